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
    from der_env.ceilings.capability import CapabilityCurve
    from der_env.env import DERFleetEnv
    from der_env.model.fleet import Fleet
    from der_env.model.generators import Generators
    from der_env.model.requests import Requests
    from der_files.fleet import read_fleet
    from der_files.generators import read_generators
    from der_files.requests import read_request_windows, read_requests
    from der_studies.adequacy.study import adequacy_study
    from der_studies.adequacy.windows import shortfall_windows
    from der_studies.capability.schedule import optimal_schedule
    from der_studies.live import dispatch
    from der_studies.outage.study import outage_study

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

# The module that defines each name.
_HOMES = {
    "CapabilityCurve": "der_env.ceilings.capability",
    "DERFleetEnv": "der_env.env",
    "Fleet": "der_env.model.fleet",
    "Generators": "der_env.model.generators",
    "Requests": "der_env.model.requests",
    "adequacy_study": "der_studies.adequacy.study",
    "dispatch": "der_studies.live",
    "optimal_schedule": "der_studies.capability.schedule",
    "outage_study": "der_studies.outage.study",
    "read_fleet": "der_files.fleet",
    "read_generators": "der_files.generators",
    "read_request_windows": "der_files.requests",
    "read_requests": "der_files.requests",
    "shortfall_windows": "der_studies.adequacy.windows",
    # Only pickles from earlier releases look for the rest here, by way of _OLD_PATHS.
    "Adequacy": "der_studies.adequacy.study",
    "Dispatch": "der_studies.live",
    "Estimate": "der_env.model.estimate",
    "Event": "der_studies.adequacy.event",
    "OutageStudy": "der_studies.outage.study",
    "Replay": "der_studies.outage.simulation",
    "RequestWindows": "der_env.model.requests",
}


if not TYPE_CHECKING:  # or a type checker would accept any name, even a misspelt one

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'der_env' has no attribute {name!r}")
        return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


# The paths under which pickles from earlier releases look for names that have moved since. This
# module stands in for each of them, and hands the name on. Python needs a path's parents too.
_OLD_PATHS = [
    "der_env.fleet",
    "der_env.requests",
    "der_env.analysis",
    "der_env.analysis.adequacy",
    "der_env.analysis.adequacy.event",
    "der_env.analysis.adequacy.study",
    "der_env.analysis.adequacy.windows",
    "der_env.analysis.capability",
    "der_env.analysis.estimate",
    "der_env.analysis.live",
    "der_env.analysis.outage",
    "der_env.analysis.outage.simulation",
    "der_env.analysis.outage.study",
    "der_env.analysis.schedule",
    "der_env.files",
    "der_env.files.fleet",
    "der_env.files.generators",
    "der_env.files.requests",
]
for _path in _OLD_PATHS:
    sys.modules[_path] = sys.modules[__name__]

# The horizon is an argument, so the env truncates itself and needs no max_episode_steps.
for _name, _preset in _PRESETS.items():
    gymnasium.register(
        _preset.env_id,
        entry_point="der_env.env:DERFleetEnv",
        vector_entry_point="der_env.vector:DERFleetVectorEnv",
        kwargs={"preset": _name},
    )
