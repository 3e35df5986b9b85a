"""Where an episode's fleet and requests come from.

A source's ``draw(state, envs)`` writes the next episode of ``envs`` into the state. Only those
that call a user's function loop over envs in Python. A source of requests also has
``redraw(state, first, key)``: for a state of one env, requests that from ``first`` on are new. The
built-in laws also take copies of that env, with a key for each.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from der_env.episodes.state import State
from der_env.kernels.machine import state as at
from der_env.kernels.machine.arrays import Floats, Ints, Keys
from der_env.kernels.sampling import draw, varied
from der_env.model import checks
from der_env.model.fleet import Fleet
from der_env.model.requests import Requests, RequestWindows, refuse_surplus
from der_env.model.tasks import Task

FleetSampler = Callable[[np.random.Generator], Fleet]
RequestSampler = Callable[[np.random.Generator, Fleet, Floats], ArrayLike]


class _Independent:
    """For a source whose past says nothing of its future, or that can't tell."""

    def draw(self, state: State, envs: Ints) -> None:
        raise NotImplementedError

    def redraw(self, state: State, first: int, key: Keys) -> Floats:
        state.keys = key
        self.draw(state, np.arange(key.size))
        return state.trace


def longest_times(fleet: Fleet, task: Task) -> tuple[float, float]:
    """The longest time-to-go that a fleet can reach, and its latest departure."""
    stored = fleet.capacity_kwh if "capacity_kwh" in task.needs else fleet.energy_kwh
    latest = 0.0 if fleet.departure_hours is None else float(fleet.departure_hours.max())
    return float((fleet.efficiency * stored / fleet.power_kw).max()), latest


def check_shown(scale_name: str, scale_hours: float, hours: float) -> None:
    if hours > scale_hours * (1 + 1e-9):
        raise ValueError(
            f"this needs times of up to {hours:g} h, and the env's observation shows at most "
            f"{scale_hours:g} h; make the env with {scale_name}={math.ceil(hours)} or more"
        )


def _generator(state: State, env: int, stream: int) -> np.random.Generator:
    return np.random.default_rng([int(state.keys[env]), stream])


def check_fleet_fits(fleet: object, task: Task) -> Fleet:
    if not isinstance(fleet, Fleet):
        raise TypeError(
            "fleet must be a der_env.Fleet, a path, or a function that returns a Fleet; "
            f"got {type(fleet).__name__}"
        )
    leaving = fleet.departure_hours
    if leaving is not None and np.isfinite(leaving).any() and "departure_hours" not in task.needs:
        raise ValueError("fleet has departure_hours, which only DERFleetDepartures-v0 models")
    return fleet


@dataclass(frozen=True, eq=False)
class UniformFleets:
    ranges: Floats
    names = None

    def draw(self, state: State, envs: Ints) -> None:
        refills = "capacity_kwh" in state.task.needs
        draw.draw_fleets(envs, state.keys, self.ranges, refills, state.devices)


@dataclass(frozen=True, eq=False)
class GradedFleets:
    ranges: Floats
    names = None

    def __post_init__(self) -> None:
        checks.number("the bottom of time_to_go_hours", float(self.ranges[1, 0]), 1e-6)

    def draw(self, state: State, envs: Ints) -> None:
        draw.draw_graded_fleets(envs, state.keys, self.ranges, state.devices)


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
    scales: tuple[float, float] = (math.inf, math.inf)  # where the observation could fall short
    horizon_hours: float = math.inf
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
            for name, scale, hours in zip(
                ("time_scale_hours", "stay_scale_hours"),
                self.scales,
                longest_times(fleet, state.task),
                strict=True,
            ):
                check_shown(name, scale, min(hours, self.horizon_hours))
            state.place(fleet, env)


@dataclass(frozen=True, eq=False)
class NormalRequests(_Independent):
    mean_kw: float
    sd_kw: float

    def draw(self, state: State, envs: Ints) -> None:
        draw.draw_normal_requests(envs, state.keys, self.mean_kw, self.sd_kw, state.drawn_requests)


@dataclass(frozen=True, eq=False)
class DailyRequests:
    shape: Floats

    def draw(self, state: State, envs: Ints, noise_keys: Keys | None = None) -> None:
        keys = state.keys, state.keys if noise_keys is None else noise_keys
        arrays = state.devices, state.ledger, state.drawn_requests
        draw.draw_daily_requests(envs, *keys, self.shape, state.request_hours, *arrays)

    def redraw(self, state: State, first: int, key: Keys) -> Floats:
        self.draw(state, np.arange(key.size), key)  # at the same time of day, which agents see
        return state.trace


@dataclass(frozen=True, eq=False)
class SeriesRequests:
    """Windows of one series that all envs share. A fixed trace is a series with one window."""

    windows: RequestWindows
    starts: Ints  # these two are the windows', in the types that the kernel takes
    clock_hours: Floats

    def draw(self, state: State, envs: Ints) -> None:
        draw.draw_windows(
            envs, state.keys, state.pinned, self.starts, self.clock_hours, state.ledger
        )

    def redraw(self, state: State, first: int, key: Keys) -> Floats:
        """From another window, among those that begin closest to the same time of day."""
        others = np.flatnonzero(np.arange(self.starts.size) != state.ledger[0, at.WINDOW])
        if not others.size:
            raise ValueError(
                "these requests are one fixed trace, so there is no other future to draw; use a "
                "law, a sampler or windows of a series, or take copy.deepcopy(env) for the true one"
            )
        apart = np.abs((self.clock_hours[others] - state.ledger[0, at.CLOCK_HOURS] + 12) % 24 - 12)
        window = np.random.default_rng(key).choice(others[apart <= apart.min() + 1e-9])
        return self.windows.series.request_kw[self.starts[window] :][: state.n_requests]


@dataclass(frozen=True, eq=False)
class SampledRequests(_Independent):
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
            if not state.task.surplus:
                refuse_surplus(drawn.request_kw)
            state.drawn_requests[env] = drawn.request_kw


@dataclass(frozen=True, eq=False)
class VariedFleets:
    low_hours: float
    high_hours: float
    names = None

    def draw(self, state: State, envs: Ints) -> None:
        varied.draw_varied_fleets(envs, state.keys, self.low_hours, self.high_hours, state.devices)


class VariedRequests:
    def draw(
        self, state: State, envs: Ints, first: int = 0, noise_keys: Keys | None = None
    ) -> None:
        keys = state.keys, state.keys if noise_keys is None else noise_keys
        varied.draw_varied_requests(
            envs, *keys, first, state.request_hours, state.devices, state.drawn_requests
        )

    def redraw(self, state: State, first: int, key: Keys) -> Floats:
        self.draw(state, np.arange(key.size), min(first, state.n_requests), key)  # the same laws
        return state.trace


FleetSource = UniformFleets | GradedFleets | VariedFleets | FixedFleet | SampledFleets
RequestSource = NormalRequests | VariedRequests | DailyRequests | SeriesRequests | SampledRequests
