"""The constants that all of an env's episodes share, and the layout of its observations."""

import functools
import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import ArrayLike

from der_env.arrays import Array, Floats, Floats32
from der_env.episodes import samplers
from der_env.model.difficulties import NO_DIFFICULTIES, Difficulties
from der_env.model.layout import Layout
from der_env.model.requests import RequestWindows
from der_env.model.tasks import Task

# The argument that scales each block of the observation that holds a time.
_SCALE_OF_BLOCK = {
    "time_to_go": "time_scale_hours",
    "capacity": "time_scale_hours",
    "time_left": "stay_scale_hours",
}
# The arguments that are the scenario's own attributes. A fleet or requests may have settled them.
_RESOLVED_ARGUMENTS = (
    "n_devices",
    "step_hours",
    "request_hours",
    "horizon_hours",
    "time_scale_hours",
    "stay_scale_hours",
    "full_state",
    "rating_scale_kw",
)


def scale_names(task: Task) -> list[str]:
    """The arguments that scale times in this task's observation, each listed once."""
    names = [_SCALE_OF_BLOCK[block] for block in task.blocks if block in _SCALE_OF_BLOCK]
    return list(dict.fromkeys(names))


def block_scales(time_scale_hours: float, stay_scale_hours: float) -> dict[str, float]:
    """The hours that 1 stands for, in each block of the observation that holds a time."""
    hours = {"time_scale_hours": time_scale_hours, "stay_scale_hours": stay_scale_hours}
    return {block: hours[name] for block, name in _SCALE_OF_BLOCK.items()}


@dataclass(frozen=True, eq=False)
class Scenario:
    """An env's constants and distributions: what an agent may know before an episode is drawn.

    An env makes its own scenario from its arguments, and shows it as ``env.unwrapped.scenario``.
    A scenario never changes. Changing an env's arguments gives the env a new one.

    Users need ``n_devices``, ``step_hours``, ``horizon_hours``, the scales and ``decode``,
    which later releases keep. The other members serve the package itself.

    Attributes:
        preset: The name of the preset that gave the task and the defaults.
        name: The suite's scenario that the argument ``scenario`` named. It is ``None`` if none was
            named, or once an argument has been changed.
        given: The arguments that were given, with files already read.
        used: The arguments that were given, and the defaults that had an effect.
        env_id: The Gymnasium id, such as ``"DERFleet-v0"``.
        task: The physics, the parts of the observation, and how an episode is scored.
        n_devices: The number of devices in every episode's fleet.
        step_hours: The length of a step.
        steps: The number of steps in an episode that lasts to its horizon.
        steps_per_request: The number of steps for which each request holds.
        time_scale_hours: The time-to-go, or the capacity, that an observation shows as 1.
        stay_scale_hours: The time until a device leaves that an observation shows as 1.
        fleets: What draws each episode's fleet.
        requests: What draws each episode's requests.
        departure_hours: The (first, last) whole hours from which departures are drawn, or ``None``
            if none are drawn.
        paths: The name and the path of each argument that was read from a file.
        difficulties: What makes learning harder, as on the ladder, or easier.
        rating_scale_kw: With ``full_state``, the largest rating that an observation shows as 1.
    """

    preset: str
    name: str | None
    given: dict[str, Any]
    used: dict[str, Any]
    env_id: str
    task: Task
    n_devices: int
    step_hours: float
    steps: int
    steps_per_request: int
    time_scale_hours: float
    stay_scale_hours: float
    fleets: samplers.FleetSource
    requests: samplers.RequestSource
    departure_hours: tuple[float, float] | None
    paths: tuple[tuple[str, str], ...] = ()
    difficulties: Difficulties = NO_DIFFICULTIES
    rating_scale_kw: float | None = None

    @property
    def horizon_hours(self) -> float:
        """The time at which an episode is truncated."""
        return self.steps * self.step_hours

    @property
    def request_hours(self) -> float:
        """How long each request holds."""
        return self.steps_per_request * self.step_hours

    @property
    def n_requests(self) -> int:
        """The number of requests in an episode. The horizon may cut the last one short."""
        return math.ceil(self.steps / self.steps_per_request)

    @property
    def full_state(self) -> bool:
        """Whether the observation has the parts ``largest_rating`` and ``elapsed``."""
        return self.difficulties.full_state

    @property
    def how_observed(self) -> dict[str, object]:
        """The arguments that decide what an observation of a given episode looks like."""
        return {
            "time_scale_hours": self.time_scale_hours,
            "stay_scale_hours": self.stay_scale_hours,
            "distractors": self.difficulties.distractors,
            "meter_steps": self.difficulties.meter_steps,
            "full_state": self.full_state,
            "rating_scale_kw": self.rating_scale_kw,
        }

    @functools.cached_property
    def layout(self) -> Layout:
        """The parts of an observation: the task's, and any that the difficulties add."""
        return self.difficulties.layout(self.task)

    @property
    def observation_size(self) -> int:
        """The number of values in one env's observation."""
        return self.layout.size(self.n_devices)

    @property
    def fixed(self) -> bool:
        """Whether every seed gives the same episode, with the same observations."""
        return self.has_one_episode and not self.difficulties.distractors

    @property
    def has_one_episode(self) -> bool:
        """Whether every seed gives the same fleet and the same requests."""
        return (
            isinstance(self.fleets, samplers.FixedFleet)
            and isinstance(self.requests, samplers.SeriesRequests)
            and self.requests.starts.size == 1
            and self.departure_hours is None
        )

    @property
    def windows(self) -> RequestWindows | None:
        """The windows that episodes play, or ``None`` if each episode draws its own requests.

        A fixed trace counts as a series with one window.
        """
        return self.requests.windows if isinstance(self.requests, samplers.SeriesRequests) else None

    def value_of(self, name: str) -> Any:
        """Look up the value that one of the env's arguments has.

        Args:
            name: The argument's name, such as ``"power_kw"``.

        Returns:
            The value that was given, or the default that was used in its place. It is ``None`` if
            the argument plays no part: ``power_kw``, for example, if a fleet was given.
        """
        if name in _RESOLVED_ARGUMENTS:
            return getattr(self, name)
        return self.used.get(name)

    def spaces(self) -> tuple[Space[Floats32], Space[Floats32]]:
        """Make one env's spaces.

        Returns:
            The observation space, in [0, 1], and the action space, in [-1, 1]. Both are float32.
        """
        observations: Space[Any] = Box(0.0, 1.0, (self.observation_size,), np.float32)
        actions: Space[Any] = Box(-1.0, 1.0, (self.n_devices,), np.float32)
        # A wrapper that changes the observations passes the action space on as it is. So SetPolicy
        # can notice such a wrapper, by comparing this size with the observation space that it gets.
        actions.der_fleet_observation_size = self.observation_size  # type: ignore[attr-defined]
        # Two layouts can have the same size. The note is a plain dict, since users' zips hold it.
        actions.der_fleet_layout = asdict(self.layout)  # type: ignore[attr-defined]
        return observations, actions

    def per_device(self, obs: Array) -> Array:
        """Rearrange observations into a row for each device, as that device's own agent sees it.

        Args:
            obs: One observation or a batch of them, with the shape (..., observation_size).

        Returns:
            An array with the shape (..., n_devices, values). Each row has the device's value in
            each block, followed by the fleet-wide values and any distractors. All keep the
            observation's scales.
        """
        batch_shape = obs.shape[:-1]
        n_fleet_wide = len(self.layout.fleet_wide) + self.layout.distractors
        blocks = obs[..., :-n_fleet_wide].reshape(*batch_shape, -1, self.n_devices)
        fleet_wide = np.broadcast_to(
            obs[..., None, -n_fleet_wide:], (*batch_shape, self.n_devices, n_fleet_wide)
        )
        return np.concatenate([blocks.swapaxes(-1, -2), fleet_wide], axis=-1)

    def decode(self, observation: ArrayLike) -> dict[str, Floats]:
        """Split an observation into its named parts, with times in hours.

        Args:
            observation: One observation or a batch of them, with the shape (..., observation_size).

        Returns:
            A float64 array for each part. These parts have the shape (..., n_devices):

            - ``time_to_go``: the hours for which each device could run at its rating.
            - ``rating``: each device's rating, as a share of the largest.
            - ``time_left``, with departures: the hours until each device leaves.
            - ``capacity``, with charging: each device's time-to-go when it is full, in hours.
            - ``efficiency``, with charging: the energy delivered for each unit that is absorbed.
            - ``last_output``, with ``meter_steps``: each device's output in the last step, as a
              share of its rating.

            These parts have one value for each observation:

            - ``request``: the power requested, as a share of the whole fleet's rating.
            - ``surplus``, with charging: the power on offer, as a share of the same rating.
            - ``clock_sin`` and ``clock_cos``, with charging: the sine and the cosine of the time of
              day, each as (value + 1) / 2.
            - ``metered``, with ``meter_steps``: 1 if this observation shows the times-to-go, and 0
              if it has zeros in their place.
            - ``largest_rating``, with ``full_state``: the fleet's largest rating, as a share of
              ``rating_scale_kw``.
            - ``elapsed``, with ``full_state``: the time so far, as a share of the horizon.

            With ``distractors``, the part of that name has the shape (..., distractors).

            An observation is clipped to [0, 1], so no time exceeds its scale.

        Raises:
            ValueError: The last axis doesn't have ``observation_size`` values.
        """
        obs = np.asarray(observation)
        if obs.shape[-1:] != (self.observation_size,):
            raise ValueError(
                f"observation has shape {obs.shape}, but this env's has "
                f"{self.observation_size} values"
            )
        scales = block_scales(self.time_scale_hours, self.stay_scale_hours)
        parts = {}
        start = 0
        for name in self.layout.blocks:
            block = obs[..., start : start + self.n_devices]
            parts[name] = np.multiply(block, scales.get(name, 1.0), dtype=float)
            start += self.n_devices
        for index, name in enumerate(self.layout.fleet_wide, start):
            parts[name] = obs[..., index].astype(float)
        if self.layout.distractors:
            parts["distractors"] = obs[..., -self.layout.distractors :].astype(float)
        return parts
