"""An env's arguments as attributes, such as ``env.power_kw``, which can be read and set."""

from collections.abc import Sequence
from typing import Any, Generic, Self, TypeVar, Unpack, overload

from der_env.episodes.scenario import Scenario
from der_env.model.arguments import (
    EnvArguments,
    LoadedRequests,
    Range,
    RequestsArgument,
    SignalMode,
)
from der_env.model.difficulties import MeterSteps

Value = TypeVar("Value")


class _Argument(Generic[Value]):
    """An attribute that reads one argument from the scenario, and changes it when it is set."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    @overload
    def __get__(self, env: None, owner: type) -> Self: ...

    @overload
    def __get__(self, env: "HasArguments", owner: type) -> Value: ...

    def __get__(self, env: "HasArguments | None", owner: type | None = None) -> Any:
        return self if env is None else env.scenario.value_of(self._name)

    def __set__(self, env: "HasArguments", value: Value | None) -> None:
        change: Any = {self._name: value}
        env.change_laws(**change)


class HasArguments:
    """Gives an env each of its arguments as an attribute. ``DERFleetEnv`` explains them.

    Setting one changes the coming episodes, as ``change_laws`` does. An argument that plays no part
    in this env reads as ``None``. The subclasses declare ``fleet``, since it reads differently in a
    single env and in a vector env.

    A type checker can't derive attributes from the keywords in ``EnvArguments``, so they are listed
    again here.
    """

    n_devices = _Argument[int]()
    power_kw = _Argument[Range | None]()
    time_to_go_hours = _Argument[Range | None]()
    efficiency = _Argument[Range | None]()
    mean_kw_per_device = _Argument[float | None]()
    sd_kw_per_device = _Argument[float | None]()
    step_hours = _Argument[float]()
    request_hours = _Argument[float]()
    horizon_hours = _Argument[float]()
    departure_hours = _Argument[Range | None]()
    charge_efficiency = _Argument[Range | None]()
    net_load = _Argument[Sequence[float] | None]()
    time_scale_hours = _Argument[float]()
    stay_scale_hours = _Argument[float]()
    full_state = _Argument[bool]()
    rating_scale_kw = _Argument[float | None]()
    regret = _Argument[SignalMode | None]()
    energy_at_risk = _Argument[SignalMode | None]()
    reward_noise = _Argument[float | None]()
    distractors = _Argument[int | None]()
    training_episodes = _Argument[int | None]()
    meter_steps = _Argument[MeterSteps | None]()

    @property
    def requests(self) -> LoadedRequests | None:
        """The user's own requests, or ``None`` if they come from the id's distribution."""
        return self.scenario.value_of("requests")

    @requests.setter
    def requests(self, requests: "RequestsArgument | None") -> None:
        self.change_laws(requests=requests)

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
                spaces, the step, the observation's scales, ``full_state``, ``regret``,
                ``energy_at_risk`` or one of the ladder's four arguments.
        """
        raise NotImplementedError
