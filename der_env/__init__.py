"""A fleet of batteries that must meet unknown power requests for as long as it can.

Importing this package registers the Gymnasium ids. Everything else loads when it is first used.
"""

import importlib
import sys
from typing import TYPE_CHECKING

import gymnasium

from der_env.model.presets import PRESETS as _PRESETS
from der_env.model.version import __version__ as __version__

if TYPE_CHECKING:
    from der_env.analysis.adequacy.study import adequacy_study
    from der_env.analysis.adequacy.windows import shortfall_windows
    from der_env.analysis.capability import CapabilityCurve
    from der_env.analysis.live import dispatch
    from der_env.analysis.outage.study import outage_study
    from der_env.analysis.schedule import optimal_schedule
    from der_env.env import DERFleetEnv
    from der_env.files.fleet import read_fleet
    from der_env.files.generators import read_generators
    from der_env.files.requests import read_request_windows, read_requests
    from der_env.model.fleet import Fleet
    from der_env.model.generators import Generators
    from der_env.model.requests import Requests

__all__ = [
    "CapabilityCurve",
    "DERFleetEnv",
    "Fleet",
    "Generators",
    "Requests",
    "adequacy_study",
    "dispatch",
    "optimal_schedule",
    "outage_study",
    "read_fleet",
    "read_generators",
    "read_request_windows",
    "read_requests",
    "shortfall_windows",
]

# The module that defines each name. Only old pickles look for RequestWindows here.
_HOMES = {
    "DERFleetEnv": "env",
    "CapabilityCurve": "analysis.capability",
    "Fleet": "model.fleet",
    "Generators": "model.generators",
    "adequacy_study": "analysis.adequacy.study",
    "shortfall_windows": "analysis.adequacy.windows",
    "read_generators": "files.generators",
    "Requests": "model.requests",
    "RequestWindows": "model.requests",
    "optimal_schedule": "analysis.schedule",
    "dispatch": "analysis.live",
    "outage_study": "analysis.outage.study",
    "read_fleet": "files.fleet",
    "read_request_windows": "files.requests",
    "read_requests": "files.requests",
}


if not TYPE_CHECKING:  # or a type checker would accept any name, even a misspelt one

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'der_env' has no attribute {name!r}")
        return getattr(importlib.import_module(f"der_env.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


# Pickles from 0.1.0, such as a spec that holds a fleet, look for its classes under these names.
sys.modules["der_env.fleet"] = sys.modules["der_env.requests"] = sys.modules[__name__]

# The horizon is an argument, so the env truncates itself and needs no max_episode_steps.
for _name, _preset in _PRESETS.items():
    gymnasium.register(
        _preset.env_id,
        entry_point="der_env.env:DERFleetEnv",
        vector_entry_point="der_env.vector:DERFleetVectorEnv",
        kwargs={"preset": _name},
    )
