"""How an env's arguments differ from its id's, in plain values for a reader of scores."""

from typing import Any

import numpy as np

from der_env.episodes.arguments import make_scenario
from der_env.episodes.scenario import Scenario
from der_env.model.fleet import Fleet
from der_env.model.requests import Requests, RequestWindows

_TIMING = ("step_hours", "request_hours", "horizon_hours")  # a series brings its own defaults


def _plain(value: Any) -> Any:
    for kind, noun in ((Fleet, "device"), (Requests, "request"), (RequestWindows, "window")):
        if isinstance(value, kind):
            return f"{len(value):,} {noun}{'s' * (len(value) != 1)}"
    if callable(value):
        return f"drawn by {getattr(value, '__name__', type(value).__name__)}"
    return np.asarray(value).tolist()


def differing_arguments(scenario: Scenario) -> dict[str, Any]:
    usual = make_scenario(scenario.preset, scenario.name)
    found = {}
    for name, value in scenario.given.items():
        if name in ("fleet", "requests"):
            differs = value is not usual.given.get(name)
        else:
            differs = _plain(value) != _plain(usual.value_of(name))
        if differs or (name in _TIMING and scenario.windows is not None):
            found[name] = _plain(value)
    return found
