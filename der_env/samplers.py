"""Where an episode's fleet and requests come from.

A source's ``draw(batch, envs)`` writes the next episode of ``envs`` into the batch. Only those
that call a user's function loop over envs in Python.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from der_env.arrays import Floats, Ints
from der_env.fleet import Fleet
from der_env.kernels import draw
from der_env.kernels import state as at
from der_env.presets import Task
from der_env.requests import Requests, refuse_surplus

if TYPE_CHECKING:
    from der_env.batch import Batch

FleetSampler = Callable[[np.random.Generator], Fleet]
RequestSampler = Callable[[np.random.Generator, Fleet, Floats], ArrayLike]


def _generator(batch: "Batch", env: int, stream: int) -> np.random.Generator:
    return np.random.default_rng([int(batch.keys[env]), stream])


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


def _place(fleet: Fleet, batch: "Batch", envs: Ints) -> None:
    devices, scenario = batch.devices, batch.scenario
    devices[envs, at.POWER] = fleet.power_kw
    devices[envs, at.INITIAL_TIME_TO_GO] = fleet.time_to_go_hours
    if scenario.task.charges:
        devices[envs, at.CAPACITY_HOURS] = fleet.efficiency * fleet.capacity_kwh / fleet.power_kw
        devices[envs, at.ROUND_TRIP] = fleet.efficiency * fleet.charge_efficiency
    if scenario.task.departs and fleet.departure_hours is not None:
        devices[envs, at.LEAVES_AT_STEP] = np.floor(
            fleet.departure_hours / scenario.step_hours + 1e-6
        )


@dataclass(frozen=True, eq=False)
class UniformFleets:
    ranges: Floats

    def draw(self, batch: "Batch", envs: Ints) -> None:
        draw.draw_fleets(envs, batch.keys, self.ranges, batch.scenario.task.charges, batch.devices)


@dataclass(frozen=True, eq=False)
class FixedFleet:
    fleet: Fleet

    def draw(self, batch: "Batch", envs: Ints) -> None:
        _place(self.fleet, batch, envs)


@dataclass(frozen=True, eq=False)
class SampledFleets:
    sampler: FleetSampler

    def draw(self, batch: "Batch", envs: Ints) -> None:
        scenario = batch.scenario
        for env in envs:
            fleet = check_fleet_fits(self.sampler(_generator(batch, env, 0)), scenario.task)
            if len(fleet) != scenario.n_devices:
                raise ValueError(
                    f"the fleet sampler returned {len(fleet)} devices after "
                    f"{scenario.n_devices}; the number must stay the same"
                )
            _place(fleet, batch, env)


@dataclass(frozen=True, eq=False)
class NormalRequests:
    mean_kw: float
    sd_kw: float

    def draw(self, batch: "Batch", envs: Ints) -> None:
        draw.draw_normal_requests(envs, batch.keys, self.mean_kw, self.sd_kw, batch.drawn_requests)


@dataclass(frozen=True, eq=False)
class DailyRequests:
    shape: Floats

    def draw(self, batch: "Batch", envs: Ints) -> None:
        hours, out = batch.scenario.request_hours, batch.drawn_requests
        draw.draw_daily_requests(
            envs, batch.keys, self.shape, hours, batch.devices, batch.ledger, out
        )


@dataclass(frozen=True, eq=False)
class SeriesRequests:
    """Windows of one series that all envs share. A fixed trace is a series with one window."""

    series_kw: Floats
    starts: Ints
    clock_hours: Floats

    def draw(self, batch: "Batch", envs: Ints) -> None:
        draw.draw_windows(envs, batch.keys, self.starts, self.clock_hours, batch.ledger)


@dataclass(frozen=True, eq=False)
class SampledRequests:
    sampler: RequestSampler

    def draw(self, batch: "Batch", envs: Ints) -> None:
        scenario = batch.scenario
        for env in envs:
            hours = np.arange(scenario.n_requests, dtype=np.float64) * scenario.request_hours
            drawn = Requests(self.sampler(_generator(batch, env, 1), batch.fleet(env), hours))
            if len(drawn) != scenario.n_requests:
                raise ValueError(
                    f"the requests sampler returned {len(drawn)} values for "
                    f"{scenario.n_requests} start times"
                )
            if not scenario.task.charges:
                refuse_surplus(drawn.request_kw)
            batch.drawn_requests[env] = drawn.request_kw


FleetSource = UniformFleets | FixedFleet | SampledFleets
RequestSource = NormalRequests | DailyRequests | SeriesRequests | SampledRequests
