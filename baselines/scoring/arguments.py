"""How an env's arguments differ from its id's own, in plain values for a reader of scores."""

import numpy as np

from der_env.episodes.arguments import make_scenario
from der_env.episodes.scenario import Scenario
from der_env.model.fleet import Fleet
from der_env.model.labels import counted
from der_env.model.requests import Requests, RequestWindows

_TIMING = ("step_hours", "request_hours", "horizon_hours")


def _plain(value: object) -> object:
    """A value that JSON can hold. Anything large is described in words."""
    if isinstance(value, Fleet):
        return counted(len(value), "device")
    if isinstance(value, Requests):
        return counted(len(value), "request")
    if isinstance(value, RequestWindows):
        return counted(len(value), "window")
    if callable(value):
        return f"drawn by {getattr(value, '__name__', type(value).__name__)}"
    return np.asarray(value).tolist()


def differing_arguments(scenario: Scenario) -> dict[str, object]:
    usual = make_scenario(scenario.preset, scenario.name)

    def differs(name: str, value: object) -> bool:
        if name in ("fleet", "requests"):
            return value is not usual.given.get(name)
        if name in _TIMING and scenario.windows is not None:
            return True  # with a series, the defaults are the series' own and not the id's
        return _plain(value) != _plain(usual.value_of(name))

    return {name: _plain(value) for name, value in scenario.given.items() if differs(name, value)}
