"""The names and the types of an env's arguments. ``DERFleetEnv`` explains what each one means."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from der_env.arrays import Floats
from der_env.model.difficulties import MeterSteps
from der_env.model.fleet import Fleet
from der_env.model.requests import Requests, RequestWindows

if TYPE_CHECKING:
    import pandas as pd

FleetSampler: TypeAlias = Callable[[np.random.Generator], Fleet]
RequestSampler: TypeAlias = Callable[[np.random.Generator, Fleet, Floats], ArrayLike]

Range: TypeAlias = float | Sequence[float]
"""``(low, high)``, to draw from uniformly, or one number."""

_TableOrDict: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | Mapping[str, Any]"
FleetArgument: TypeAlias = "Fleet | FleetSampler | _TableOrDict"
LoadedRequests: TypeAlias = Requests | RequestWindows | RequestSampler
RequestsArgument: TypeAlias = "LoadedRequests | ArrayLike | _TableOrDict"

SIGNALS = ("regret", "energy_at_risk")
"""The arguments that each give a cost for every action. Both rest on the theorem."""
SignalMode: TypeAlias = Literal["info", "reward"]


class EnvArguments(TypedDict, total=False):
    """The keyword arguments that describe an env's episodes."""

    fleet: "FleetArgument | None"
    requests: "RequestsArgument | None"
    n_devices: int | None
    power_kw: Range | None
    time_to_go_hours: Range | None
    efficiency: Range | None
    mean_kw_per_device: float | None
    sd_kw_per_device: float | None
    step_hours: float | None
    request_hours: float | None
    horizon_hours: float | None
    departure_hours: Range | None
    charge_efficiency: Range | None
    net_load: Sequence[float] | None
    time_scale_hours: float | None
    stay_scale_hours: float | None
    full_state: bool | None
    rating_scale_kw: float | None
    regret: SignalMode | None
    energy_at_risk: SignalMode | None
    reward_noise: float | None
    distractors: int | None
    training_episodes: int | None
    meter_steps: MeterSteps | None


ARGUMENTS = tuple(EnvArguments.__annotations__)


class ConstructorArguments(EnvArguments, total=False):
    """When an env is made, two more arguments choose the defaults for the others."""

    preset: str  # the registered ids pass this
    scenario: str | None
