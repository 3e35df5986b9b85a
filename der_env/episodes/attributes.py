"""An env's arguments as typed attributes, and as typed keyword arguments.

``arguments.ARGUMENTS`` lists the same names. A test keeps the three in step.
"""

import os
from collections.abc import Mapping, Sequence
from typing import (
    TYPE_CHECKING,
    Any,
    Generic,
    Literal,
    Self,
    TypeAlias,
    TypedDict,
    TypeVar,
    Unpack,
    overload,
)

from numpy.typing import ArrayLike

from der_env.episodes.samplers import FleetSampler, RequestSampler
from der_env.episodes.scenario import Scenario
from der_env.model.difficulties import MeterSteps
from der_env.model.fleet import Fleet
from der_env.model.requests import Requests, RequestWindows

if TYPE_CHECKING:
    import pandas as pd

Range: TypeAlias = float | Sequence[float]
"""``(low, high)``, to draw from uniformly, or one number."""

_TableOrDict: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | Mapping[str, Any]"
FleetArgument: TypeAlias = "Fleet | FleetSampler | _TableOrDict"
LoadedRequests: TypeAlias = Requests | RequestWindows | RequestSampler
RequestsArgument: TypeAlias = "LoadedRequests | ArrayLike | _TableOrDict"
RegretMode: TypeAlias = Literal["info", "reward"]


class EnvArguments(TypedDict, total=False):
    """The keyword arguments that describe an env's episodes. ``DERFleetEnv`` explains each."""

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
    regret: RegretMode | None
    reward_noise: float | None
    distractors: int | None
    training_episodes: int | None
    meter_steps: MeterSteps | None


class ConstructorArguments(EnvArguments, total=False):
    """When an env is made, two more arguments choose the defaults for the others."""

    preset: str  # the registered ids pass this
    scenario: str | None


Read = TypeVar("Read")
Written = TypeVar("Written")


class _Argument(Generic[Read, Written]):
    """An attribute that reads one argument from the scenario, and changes it when it is set."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    @overload
    def __get__(self, env: None, owner: type) -> Self: ...

    @overload
    def __get__(self, env: "HasArguments", owner: type) -> Read: ...

    def __get__(self, env: "HasArguments | None", owner: type | None = None) -> Any:
        return self if env is None else env.scenario.value_of(self._name)

    def __set__(self, env: "HasArguments", value: Written) -> None:
        change: Any = {self._name: value}
        env.change_laws(**change)


class HasArguments:
    """Gives an env each of its arguments as an attribute.

    Setting one changes the coming episodes, as ``change_laws`` does. An argument that plays no part
    in this env reads as ``None``. The subclasses declare ``fleet``, since it reads differently in a
    single env and in a vector env.
    """

    requests: _Argument[LoadedRequests | None, "RequestsArgument | None"] = _Argument()
    """The user's own requests, or ``None`` if they come from the id's distribution."""

    n_devices: _Argument[int, int] = _Argument()
    """How many devices the fleet has. It can't change."""

    power_kw: _Argument[Range | None, Range | None] = _Argument()
    """The range from which each device's rating is drawn."""

    time_to_go_hours: _Argument[Range | None, Range | None] = _Argument()
    """The range from which each device's stored energy ÷ rating is drawn."""

    efficiency: _Argument[Range | None, Range | None] = _Argument()
    """The range from which each device's discharging efficiency is drawn."""

    mean_kw_per_device: _Argument[float | None, float | None] = _Argument()
    """The mean of the normal requests, divided by the number of devices."""

    sd_kw_per_device: _Argument[float | None, float | None] = _Argument()
    """The standard deviation of the normal requests, divided by the number of devices."""

    step_hours: _Argument[float, float] = _Argument()
    """The length of a step. It can't change."""

    request_hours: _Argument[float, float | None] = _Argument()
    """How long each request holds: a whole number of steps."""

    horizon_hours: _Argument[float, float | None] = _Argument()
    """The time at which an episode is truncated."""

    departure_hours: _Argument[Range | None, Range | None] = _Argument()
    """With departures: the range of whole hours from which each device's departure is drawn."""

    charge_efficiency: _Argument[Range | None, Range | None] = _Argument()
    """With charging: the range from which each device's charging efficiency is drawn."""

    net_load: _Argument[Sequence[float] | None, Sequence[float] | None] = _Argument()
    """With charging: the daily cycle's mean, amplitude and noise, as shares of the rating."""

    time_scale_hours: _Argument[float, float] = _Argument()
    """The time-to-go that 1 stands for in the observation. It can't change."""

    stay_scale_hours: _Argument[float, float] = _Argument()
    """The time until departure that 1 stands for in the observation. It can't change."""

    regret: _Argument[RegretMode | None, RegretMode | None] = _Argument()
    """Whether each action's regret is reported, or is also the reward. It can't change."""

    reward_noise: _Argument[float | None, float | None] = _Argument()
    """The standard deviation of the noise that is added to each reward. It can't change."""

    distractors: _Argument[int | None, int | None] = _Argument()
    """How many random values are appended to each observation. It can't change."""

    training_episodes: _Argument[int | None, int | None] = _Argument()
    """How many different episodes the env plays, if their number is limited. It can't change."""

    meter_steps: _Argument[MeterSteps | None, MeterSteps | None] = _Argument()
    """The steps between two readings of the times-to-go, or ``"start"``. It can't change."""

    @property
    def scenario(self) -> Scenario:
        """The env's constants, and the distributions of its coming episodes."""
        raise NotImplementedError

    def change_laws(self, **arguments: Unpack[EnvArguments]) -> None:
        """Draw the coming episodes with other arguments. Episodes that are running go on unchanged.

        Args:
            **arguments: Any of the env's arguments. A ``fleet`` or ``requests`` replaces the
                arguments of the distribution that drew them before.

        Raises:
            TypeError: If an argument's name is unknown.
            ValueError: If a value is invalid or would have no effect, or if it would change the
                spaces, the step, the observation's scales, ``regret`` or one of the ladder's four
                arguments.
        """
        raise NotImplementedError
