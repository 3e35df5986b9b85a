"""Which episodes the JAX env plays: the env's arguments, as a tree of arrays."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from der_env import dynamics
from der_env.episodes import samplers
from der_env.episodes.scenario import Scenario
from der_env.model import checks
from der_env.model.fleet import Fleet
from der_env.model.layout import Layout
from der_env.model.tasks import Task

# Each device draws a value from each range, which is (low, high).
_RANGES = ("power_kw", "time_to_go_hours", "efficiency", "charge_efficiency", "departure_hours")
_MOMENTS = ("mean_kw_per_device", "sd_kw_per_device", "net_load")  # of the requests
DRAWN_FROM = (*_RANGES, *_MOMENTS)

MOST_STEPS = 200_000
"""Each step rounds the times-to-go to float32. After this many, the survival can be 0.1% out."""

NEVER_LEAVES = 1e9
"""The ``stay_steps`` of a device that never leaves. Infinity would make some gradients NaN."""


class Devices(NamedTuple):
    """A fleet as an episode begins. Each array has a value for every device.

    Attributes:
        power_kw: The ratings.
        time_to_go_hours: The energy that each device can deliver, divided by its rating.
        full_hours: With charging, each device's time-to-go when it is full. So it must be at least
            ``time_to_go_hours``.
        round_trip: With charging, the energy that each device delivers for each unit absorbed.
        stay_steps: With departures, the whole steps for which each device stays. It is ``None`` if
            the env is to draw them.
    """

    power_kw: Array
    time_to_go_hours: Array
    full_hours: Array | None = None
    round_trip: Array | None = None
    stay_steps: Array | None = None


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class Params:
    """The distributions of the episodes, or a given fleet and requests. ``make`` returns one.

    This is a pytree of float32 arrays, so ``vmap`` can play many distributions or chosen episodes
    at once. Most fields are the arguments of the same names, which ``DERFleetEnv`` explains. A
    range is an array of (low, high). A field that plays no part is ``None``, as ``power_kw`` is if
    a fleet is given.

    Attributes:
        max_steps_in_episode: The steps up to the horizon. Like the next two, it is a plain number,
            on which the compiled code depends, so it can't differ within one ``vmap``.
        steps_per_request: The steps for which each request holds.
        step_hours: The length of a step.
        fleet: The fleet of every episode, or ``None`` if each draws its own.
        requests: The requests of every episode in kW, or ``None`` if each draws its own.
        clock_hours: The time of day at which given requests begin.
    """

    max_steps_in_episode: int = field(metadata={"static": True})
    steps_per_request: int = field(metadata={"static": True})
    step_hours: float = field(metadata={"static": True})

    fleet: Devices | None = None
    power_kw: Array | None = None
    time_to_go_hours: Array | None = None
    efficiency: Array | None = None
    charge_efficiency: Array | None = None
    departure_hours: Array | None = None

    requests: Array | None = None
    clock_hours: Array | None = None
    mean_kw_per_device: Array | None = None
    sd_kw_per_device: Array | None = None
    net_load: Array | None = None

    time_scale_hours: Array
    stay_scale_hours: Array
    rating_scale_kw: Array | None = None

    def replace(self, **changes: object) -> Self:
        """A copy with some fields changed. It works under ``jit``, so it can't check their values.

        Args:
            **changes: New values for the arrays that are in use, or for ``max_steps_in_episode``.
                One number stands for both ends of a range.

        Returns:
            The copy.

        Raises:
            TypeError: If a value is of the wrong kind.
            ValueError: If a name is not that of a field that can be replaced.
        """
        in_use = [name for name, value in vars(self).items() if value is not None]
        allowed = [name for name in in_use if name not in ("step_hours", "steps_per_request")]
        new_values: dict[str, Any] = {}
        for name, value in changes.items():
            if name not in allowed:
                raise ValueError(
                    f"{name} can't be replaced in these params, which have only "
                    f"{', '.join(allowed)}; for anything else, call jax_env.make again"
                )
            if name == "max_steps_in_episode":
                new_values[name] = checks.whole_number(name, value)
                checks.within_limit(name, new_values[name], MOST_STEPS)
            elif name == "fleet" and self.fleet is not None:
                new_values[name] = _fleet_like(self.fleet, value)
            else:
                new_values[name] = _field_array(name, value)
        return dataclasses.replace(self, **new_values)


def _fleet_like(old: Devices, new: object) -> Devices:
    if not isinstance(new, Devices):
        raise TypeError(
            "params.fleet must be a jax_env.Devices; to play a Fleet, take the params of "
            "jax_env.make(..., fleet=...)"
        )
    old_names, new_names = list(_arrays_of(old)), list(_arrays_of(new))
    if new_names != old_names:
        raise ValueError(
            f"these params need a fleet with {', '.join(old_names)}, and this one has "
            f"{', '.join(new_names)}"
        )
    return Devices(**{name: _float32(name, getattr(new, name)) for name in new_names})


def _arrays_of(fleet: Devices) -> dict[str, Array]:
    """The fields that the fleet has, by name."""
    return {name: array for name, array in fleet._asdict().items() if array is not None}


def _field_array(name: str, value: object) -> Array:
    array = _float32(name, value)
    return jnp.stack([array, array]) if name in _RANGES and array.ndim == 0 else array


def _float32(name: str, value: object) -> Array:
    try:
        return jnp.asarray(value, jnp.float32)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be numbers, got {type(value).__name__}") from None


def params_of(scenario: Scenario) -> Params:
    """The params that give the episodes of a scenario."""
    values = {name: scenario.value_of(name) for name in (*DRAWN_FROM, *dynamics.Scales._fields)}
    fleet = None
    if isinstance(scenario.fleets, samplers.FixedFleet):
        fleet = _devices_of(scenario.fleets.fleet, scenario)
        values["efficiency"] = values["charge_efficiency"] = None  # the fleet has taken them in
    if scenario.windows is not None:
        first = scenario.windows.starts[0]
        values["requests"] = scenario.windows.series.request_kw[first : first + scenario.n_requests]
        values["clock_hours"] = scenario.windows.clock_hours[0]
    return Params(
        max_steps_in_episode=scenario.steps,
        steps_per_request=scenario.steps_per_request,
        step_hours=scenario.step_hours,
        fleet=fleet,
        **{name: _field_array(name, value) for name, value in values.items() if value is not None},
    )


def _devices_of(fleet: Fleet, scenario: Scenario) -> Devices:
    model = dynamics.Parameters.of(fleet, scenario.step_hours, scenario.steps)
    arrays = {"power_kw": model.p, "time_to_go_hours": fleet.time_to_go_hours}
    if scenario.task.physics.charges:
        arrays |= {"full_hours": model.X, "round_trip": model.eta}
    if scenario.task.physics.departs and scenario.departure_hours is None:  # none are drawn
        arrays["stay_steps"] = np.minimum(model.stay_steps, NEVER_LEAVES)
    return Devices(**{name: _float32(name, array) for name, array in arrays.items()})


def with_given_episode(params: Params, fleet: Devices, requests: Array, clock: Array) -> Params:
    """Params with the same steps and scales, which draw nothing."""
    nothing_drawn: dict[str, Any] = dict.fromkeys(DRAWN_FROM)
    return dataclasses.replace(
        params, fleet=fleet, requests=requests, clock_hours=clock, **nothing_drawn
    )


def ranges_in_use(params: Params) -> dict[str, Array]:
    """The ranges from which each device draws a value, by name."""
    return {name: getattr(params, name) for name in _RANGES if getattr(params, name) is not None}


def count_requests(params: Params) -> int:
    """The number of requests in an episode. The horizon may cut the last one short."""
    return math.ceil(params.max_steps_in_episode / params.steps_per_request)


def check_fit(params: Params, task: Task, layout: Layout, n_devices: int) -> None:
    """Refuse params that an env would misread. Shapes are known while JAX compiles the code."""
    if not isinstance(params, Params):
        raise TypeError(f"params must be those of jax_env.make, got {type(params).__name__}")
    fleet_arrays = {} if params.fleet is None else _arrays_of(params.fleet)
    has_charging = params.charge_efficiency is not None or "round_trip" in fleet_arrays
    has_departures = params.departure_hours is not None or "stay_steps" in fleet_arrays
    if (has_charging, has_departures) != (task.physics.charges, task.physics.departs):
        raise ValueError(f"these params were made for another task than this env's, {task.name}")
    if "largest_rating" in layout.fleet_wide and params.rating_scale_kw is None:
        raise ValueError("this env has full_state, so its params must be made with that too")

    for name, bounds in ranges_in_use(params).items():
        check_shape(f"params.{name}", bounds, (2,))
    for name in ("mean_kw_per_device", "sd_kw_per_device", "clock_hours", *dynamics.Scales._fields):
        check_shape(f"params.{name}", getattr(params, name), ())
    check_shape("params.net_load", params.net_load, (3,))  # the mean, the amplitude and the noise
    check_shape("params.requests", params.requests, (count_requests(params),))
    for name, array in fleet_arrays.items():
        check_shape(f"params.fleet.{name}", array, (n_devices,))


def check_shape(name: str, array: Array | None, shape: tuple[int, ...]) -> None:
    if array is not None and jnp.shape(array) != shape:
        hint = "; to play several at once, use jax.vmap" if jnp.ndim(array) > len(shape) else ""
        raise ValueError(
            f"{name} has the shape {jnp.shape(array)}, and one episode needs {shape}{hint}"
        )
