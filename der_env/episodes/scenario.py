"""The constants that all of an env's episodes share."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space

from der_env.episodes import samplers
from der_env.kernels.machine.arrays import Array, Floats
from der_env.model.requests import RequestWindows
from der_env.model.tasks import Task

# The argument that scales each block of the observation that holds a time.
_SCALES = {
    "time_to_go": "time_scale_hours",
    "capacity": "time_scale_hours",
    "time_left": "stay_scale_hours",
}


def scale_names(task: Task) -> list[str]:
    return list(dict.fromkeys(_SCALES[block] for block in task.blocks if block in _SCALES))


def block_scales(time_scale_hours: float, stay_scale_hours: float) -> dict[str, float]:
    """The hours that 1 stands for, in each block of the observation that holds a time."""
    hours = {"time_scale_hours": time_scale_hours, "stay_scale_hours": stay_scale_hours}
    return {block: hours[name] for block, name in _SCALES.items()}


@dataclass(frozen=True, eq=False)
class Scenario:
    """What an agent may know before an episode is drawn."""

    preset: str
    name: str | None  # of the suite's scenario that it began as
    given: dict[str, Any]  # the arguments, with files already read
    used: dict[str, Any]  # and with the defaults that had an effect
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
    paths: tuple[tuple[str, str], ...] = ()  # each argument that was read from a file, and its path

    @property
    def horizon_hours(self) -> float:
        return self.steps * self.step_hours

    @property
    def request_hours(self) -> float:
        return self.steps_per_request * self.step_hours

    @property
    def n_requests(self) -> int:
        return math.ceil(self.steps / self.steps_per_request)

    @property
    def observation_size(self) -> int:
        return self.task.observation_size(self.n_devices)

    @property
    def fixed(self) -> bool:
        """Whether every seed gives the same episode."""
        return (
            isinstance(self.fleets, samplers.FixedFleet)
            and isinstance(self.requests, samplers.SeriesRequests)
            and self.requests.starts.size == 1
            and self.departure_hours is None
        )

    @property
    def windows(self) -> RequestWindows | None:
        """Of the series that the requests come from, if they do. A fixed trace is one window."""
        return self.requests.windows if isinstance(self.requests, samplers.SeriesRequests) else None

    def value_of(self, name: str) -> Any:
        """An argument's value, or ``None`` where it plays no part."""
        settled = ("n_devices", "step_hours", "request_hours", "horizon_hours", *_SCALES.values())
        return getattr(self, name) if name in settled else self.used.get(name)

    def spaces(self) -> tuple[Space[Any], Space[Any]]:
        """One env's observation and action spaces."""
        actions = Box(-1.0, 1.0, (self.n_devices,), np.float32)
        # A wrapper that changes observations keeps this space, so SetPolicy can tell that it did.
        actions.der_fleet_observation_size = self.observation_size  # type: ignore[attr-defined]
        return Box(0.0, 1.0, (self.observation_size,), np.float32), actions

    def per_device(self, obs: Array) -> Array:
        """(..., devices, values): each device's value in each block, then the fleet-wide ones."""
        lead, n, wide = obs.shape[:-1], self.n_devices, len(self.task.fleet_wide)
        own = obs[..., :-wide].reshape(*lead, -1, n).swapaxes(-1, -2)
        return np.concatenate([own, np.broadcast_to(obs[..., None, -wide:], (*lead, n, wide))], -1)

    def decode(self, observation: Array) -> dict[str, Floats]:
        """An observation, or a batch of them, by name and with times in hours.

        ``rating`` is each device's share of the largest rating. ``request`` and ``surplus`` are
        shares of the whole fleet's rating.
        """
        obs = np.asarray(observation)
        if obs.shape[-1:] != (self.observation_size,):
            raise ValueError(
                f"observation has shape {obs.shape}, but this env's has "
                f"{self.observation_size} values"
            )
        n, blocks = self.n_devices, self.task.blocks
        scales = block_scales(self.time_scale_hours, self.stay_scale_hours)
        parts = {
            name: np.multiply(obs[..., k * n : (k + 1) * n], scales.get(name, 1.0), dtype=float)
            for k, name in enumerate(blocks)
        }
        for k, name in enumerate(self.task.fleet_wide, len(blocks) * n):
            parts[name] = obs[..., k].astype(float)
        return parts
