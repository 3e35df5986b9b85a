"""Where an episode's fleet and requests come from.

A source's ``draw(state, envs)`` writes the next episode of ``envs`` into the state. Only those
that call a user's function loop over envs in Python.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from der_env.episodes.state import State
from der_env.kernels import draw
from der_env.kernels.arrays import Floats, Ints
from der_env.model.fleet import Fleet
from der_env.model.presets import Task
from der_env.model.requests import Requests, refuse_surplus

FleetSampler = Callable[[np.random.Generator], Fleet]
RequestSampler = Callable[[np.random.Generator, Fleet, Floats], ArrayLike]


def _generator(state: State, env: int, stream: int) -> np.random.Generator:
    return np.random.default_rng([int(state.keys[env]), stream])


def check_fleet_fits(fleet: object, task: Task) -> Fleet:
    if not isinstance(fleet, Fleet):
        raise TypeError(
            "fleet must be a der_env.Fleet, a path, or a function that returns a Fleet; "
            f"got {type(fleet).__name__}"
        )
    leaving = fleet.departure_hours
    if leaving is not None and np.isfinite(leaving).any() and not task.departs:
        raise ValueError("fleet has departure_hours, which only DERFleetDepartures-v0 models")
    return fleet


@dataclass(frozen=True, eq=False)
class UniformFleets:
    ranges: Floats
    names = None

    def draw(self, state: State, envs: Ints) -> None:
        draw.draw_fleets(envs, state.keys, self.ranges, state.task.charges, state.devices)


@dataclass(frozen=True, eq=False)
class FixedFleet:
    fleet: Fleet

    @property
    def names(self) -> tuple[str, ...] | None:
        return self.fleet.names

    def draw(self, state: State, envs: Ints) -> None:
        state.place(self.fleet, envs)


@dataclass(frozen=True, eq=False)
class SampledFleets:
    sampler: FleetSampler
    names = None

    def draw(self, state: State, envs: Ints) -> None:
        n_devices = state.devices.shape[2]
        for env in envs:
            fleet = check_fleet_fits(self.sampler(_generator(state, env, 0)), state.task)
            if len(fleet) != n_devices:
                raise ValueError(
                    f"the fleet sampler returned {len(fleet)} devices after "
                    f"{n_devices}; the number must stay the same"
                )
            state.place(fleet, env)


@dataclass(frozen=True, eq=False)
class NormalRequests:
    mean_kw: float
    sd_kw: float

    def draw(self, state: State, envs: Ints) -> None:
        draw.draw_normal_requests(envs, state.keys, self.mean_kw, self.sd_kw, state.drawn_requests)


@dataclass(frozen=True, eq=False)
class DailyRequests:
    shape: Floats

    def draw(self, state: State, envs: Ints) -> None:
        hours, out = state.request_hours, state.drawn_requests
        draw.draw_daily_requests(
            envs, state.keys, self.shape, hours, state.devices, state.ledger, out
        )


@dataclass(frozen=True, eq=False)
class SeriesRequests:
    """Windows of one series that all envs share. A fixed trace is a series with one window."""

    series_kw: Floats
    starts: Ints
    clock_hours: Floats

    def draw(self, state: State, envs: Ints) -> None:
        draw.draw_windows(envs, state.keys, self.starts, self.clock_hours, state.ledger)


@dataclass(frozen=True, eq=False)
class SampledRequests:
    sampler: RequestSampler
    names: tuple[str, ...] | None  # of a fixed fleet's devices

    def draw(self, state: State, envs: Ints) -> None:
        count = state.drawn_requests.shape[1]
        for env in envs:
            hours = np.arange(count, dtype=np.float64) * state.request_hours
            drawn = Requests(
                self.sampler(_generator(state, env, 1), state.fleet(env, self.names), hours)
            )
            if len(drawn) != count:
                raise ValueError(
                    f"the requests sampler returned {len(drawn)} values for {count} start times"
                )
            if not state.task.charges:
                refuse_surplus(drawn.request_kw)
            state.drawn_requests[env] = drawn.request_kw


FleetSource = UniformFleets | FixedFleet | SampledFleets
RequestSource = NormalRequests | DailyRequests | SeriesRequests | SampledRequests
