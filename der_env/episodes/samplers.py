"""The sources that draw each episode's fleet and requests.

Every source has ``draw(state, envs)``, which writes the next episode of each of ``envs`` into the
state. All chance comes from the env's key in ``state.keys``. Requests may also depend on the env's
fleet, which must be drawn first, or on its window in ``state.pinned``. The built-in distributions
draw in a kernel; only the sources that call a user's function loop over the envs in Python.

A source of fleets also has ``names``: the devices' names, or ``None`` unless the fleet is fixed.

A source of requests also has ``redraw(state, first, keys)``, which draws another future for a
running episode. ``state`` is a scratch copy of that one env, from ``State.copy_env``. The result is
a whole trace, of which the caller uses the requests from the index ``first`` on. Every source but
``SeriesRequests`` also accepts a state with several copies of the env, and then returns their
traces end to end. ``keys`` has a fresh random key for each copy.

Users' pickled envs hold these classes, so their names and fields must stay as they are.
"""

import math
from dataclasses import dataclass

import numpy as np

from der_env.arrays import Floats, Ints, Keys
from der_env.episodes.state import State
from der_env.kernels import state as at
from der_env.kernels.sampling import draw, varied
from der_env.model import checks
from der_env.model.arguments import FleetSampler, RequestSampler
from der_env.model.fleet import Fleet, has_departures, warn_of_unmodelled
from der_env.model.requests import Requests, RequestWindows, refuse_surplus
from der_env.model.tasks import Task

# A user's two samplers get separate random streams, so that neither affects what the other draws.
_FLEET_STREAM = 0
_REQUEST_STREAM = 1
_SCALE_TOLERANCE = 1e-9  # the share by which round-off may put a time above its scale
_CLOCK_TOLERANCE_HOURS = 1e-9  # two windows are equally near a time of day within this round-off
_LEAST_GRADED_HOURS = 1e-6  # graded times-to-go rise geometrically, so they can't start from zero


def longest_time_to_go_hours(fleet: Fleet, task: Task) -> float:
    """The longest time-to-go that any device can have: when it is full, if the task charges."""
    stored_kwh = fleet.capacity_kwh if "capacity_kwh" in task.needs else fleet.energy_kwh
    return float((fleet.efficiency * stored_kwh / fleet.power_kw).max())


def latest_departure_hours(fleet: Fleet) -> float:
    """The latest departure that the fleet states, or 0 if it states none."""
    return 0.0 if fleet.departure_hours is None else float(fleet.departure_hours.max())


def check_shown(scale_name: str, scale_hours: float, hours: float) -> None:
    """Refuse a time that the observation would clip, because it is longer than its scale."""
    if hours > scale_hours * (1 + _SCALE_TOLERANCE):
        raise ValueError(
            f"this needs times of up to {hours:g} h, and the env's observation shows at most "
            f"{scale_hours:g} h; make the env with {scale_name}={math.ceil(hours)} or more"
        )


def check_fleet_fits(fleet: object, task: Task) -> Fleet:
    """Refuse anything but a ``Fleet`` that the task can model, and return that fleet."""
    if not isinstance(fleet, Fleet):
        raise TypeError(
            "fleet must be a der_env.Fleet, a path, or a function that returns a Fleet; "
            f"got {type(fleet).__name__}"
        )
    if has_departures(fleet) and "departure_hours" not in task.needs:
        raise ValueError("fleet has departure_hours, which only DERFleetDepartures-v0 models")
    warn_of_unmodelled(fleet, "an env")
    return fleet


def _generator(state: State, env: int, stream: int) -> np.random.Generator:
    """The generator that a user's sampler gets for an env's episode."""
    return np.random.default_rng([int(state.keys[env]), stream])


@dataclass(frozen=True, eq=False)
class UniformFleets:
    """Fleets whose devices are drawn independently and uniformly.

    Attributes:
        ranges: Four rows of (low, high): the rating in kW, the stored energy ÷ the rating in hours,
            the discharging efficiency and the charging efficiency.
    """

    ranges: Floats
    names = None

    def draw(self, state: State, envs: Ints) -> None:
        charges: at.Switch = state.task.physics.charges or None
        draw.draw_fleets(envs, state.keys, self.ranges, charges, state.devices)


@dataclass(frozen=True, eq=False)
class GradedFleets:
    """Fleets whose devices run from short and efficient to long and lossy.

    Attributes:
        ranges: As for ``UniformFleets``.
    """

    ranges: Floats
    names = None

    def __post_init__(self) -> None:
        shortest_hours = float(self.ranges[1, 0])
        checks.number("the bottom of time_to_go_hours", shortest_hours, _LEAST_GRADED_HOURS)

    def draw(self, state: State, envs: Ints) -> None:
        draw.draw_graded_fleets(envs, state.keys, self.ranges, state.devices)


@dataclass(frozen=True, eq=False)
class VariedFleets:
    """Fleets that each come from a distribution of their own, with times-to-go in these bounds."""

    low_hours: float
    high_hours: float
    names = None

    def draw(self, state: State, envs: Ints) -> None:
        varied.draw_varied_fleets(envs, state.keys, self.low_hours, self.high_hours, state.devices)


@dataclass(frozen=True, eq=False)
class FixedFleet:
    """The same fleet in every episode."""

    fleet: Fleet

    @property
    def names(self) -> tuple[str, ...] | None:
        return self.fleet.names

    def draw(self, state: State, envs: Ints) -> None:
        state.place(self.fleet, envs)


@dataclass(frozen=True, eq=False)
class SampledFleets:
    """Fleets from a user's function. Each is checked as it is drawn.

    Attributes:
        sampler: The user's function.
        scales: The env's ``time_scale_hours`` and ``stay_scale_hours``. A fleet is refused if the
            observation would clip one of its times.
        horizon_hours: The episode's length. A scale that is at least this long refuses no fleet.
    """

    sampler: FleetSampler
    scales: tuple[float, float] = (math.inf, math.inf)
    horizon_hours: float = math.inf
    names = None

    def draw(self, state: State, envs: Ints) -> None:
        n_devices = state.devices.shape[2]
        for env in envs:
            rng = _generator(state, env, _FLEET_STREAM)
            fleet = check_fleet_fits(self.sampler(rng), state.task)
            if len(fleet) != n_devices:
                raise ValueError(
                    f"the fleet sampler returned {len(fleet)} devices after "
                    f"{n_devices}; the number must stay the same"
                )
            self._check_times_shown(fleet, state.task)
            state.place(fleet, env)

    def _check_times_shown(self, fleet: Fleet, task: Task) -> None:
        time_scale_hours, stay_scale_hours = self.scales
        longest_hours = min(longest_time_to_go_hours(fleet, task), self.horizon_hours)
        latest_hours = min(latest_departure_hours(fleet), self.horizon_hours)
        check_shown("time_scale_hours", time_scale_hours, longest_hours)
        check_shown("stay_scale_hours", stay_scale_hours, latest_hours)


class _Independent:
    """A source of requests that redraws a future as a fresh episode's, whatever the past was.

    That is exact if requests are independent. For a user's sampler it is all that can be done.
    """

    def draw(self, state: State, envs: Ints) -> None:
        raise NotImplementedError

    def redraw(self, state: State, first: int, keys: Keys) -> Floats:
        state.keys = keys
        self.draw(state, np.arange(keys.size))
        return state.trace


@dataclass(frozen=True, eq=False)
class NormalRequests(_Independent):
    """Independent normal requests for the whole fleet, floored at zero."""

    mean_kw: float
    sd_kw: float

    def draw(self, state: State, envs: Ints) -> None:
        draw.draw_normal_requests(envs, state.keys, self.mean_kw, self.sd_kw, state.drawn_requests)


@dataclass(frozen=True, eq=False)
class DailyRequests:
    """A daily sine wave with noise, which starts at a random time of day.

    Attributes:
        shape: The wave's mean, amplitude and noise, as shares of the fleet's rating.
    """

    shape: Floats

    def draw(self, state: State, envs: Ints) -> None:
        self._draw(state, envs, noise_keys=state.keys)

    def redraw(self, state: State, first: int, keys: Keys) -> Floats:
        """Only the noise is new. The time of day stays, since agents can see it."""
        self._draw(state, np.arange(keys.size), noise_keys=keys)
        return state.trace

    def _draw(self, state: State, envs: Ints, noise_keys: Keys) -> None:
        draw.draw_daily_requests(
            envs,
            state.keys,
            noise_keys,
            self.shape,
            state.request_hours,
            state.devices,
            state.ledger,
            state.drawn_requests,
        )


class VariedRequests:
    """Requests that come from another distribution in each episode, which agents don't see."""

    def draw(self, state: State, envs: Ints) -> None:
        self._draw(state, envs, first=0, noise_keys=state.keys)

    def redraw(self, state: State, first: int, keys: Keys) -> Floats:
        """Only the noise is new. The episode's distribution stays, and continues from the past."""
        first = min(first, state.n_requests)
        self._draw(state, np.arange(keys.size), first=first, noise_keys=keys)
        return state.trace

    def _draw(self, state: State, envs: Ints, first: int, noise_keys: Keys) -> None:
        varied.draw_varied_requests(
            envs,
            state.keys,
            noise_keys,
            first,
            state.request_hours,
            state.devices,
            state.drawn_requests,
        )


@dataclass(frozen=True, eq=False)
class SeriesRequests:
    """Windows of one series that all envs share. A fixed trace is a series with one window.

    Attributes:
        windows: The series and its windows.
        starts: ``windows.starts``, in the type that the kernel takes.
        clock_hours: ``windows.clock_hours``, likewise.
    """

    windows: RequestWindows
    starts: Ints
    clock_hours: Floats

    def draw(self, state: State, envs: Ints) -> None:
        draw.draw_windows(
            envs, state.keys, state.pinned, self.starts, self.clock_hours, state.ledger
        )

    def redraw(self, state: State, first: int, keys: Keys) -> Floats:
        """Another window, drawn from those that begin nearest to this episode's time of day."""
        entries = state.ledger[0]
        others = np.flatnonzero(np.arange(self.starts.size) != entries["window"])
        if not others.size:
            raise ValueError(
                "these requests are one fixed trace, so there is no other future to draw; use a "
                "built-in distribution, a sampler or windows of a series, or take "
                "copy.deepcopy(env) for the true future"
            )
        later_hours = self.clock_hours[others] - entries["clock_hours"]
        apart_hours = np.abs((later_hours + 12) % 24 - 12)  # the shorter way round the clock
        nearest = others[apart_hours <= apart_hours.min() + _CLOCK_TOLERANCE_HOURS]
        start = self.starts[np.random.default_rng(keys).choice(nearest)]
        return self.windows.series.request_kw[start : start + state.n_requests]


@dataclass(frozen=True, eq=False)
class SampledRequests(_Independent):
    """Requests from a user's function. Each trace is checked as it is drawn.

    Attributes:
        sampler: The user's function.
        names: The names of a fixed fleet's devices. The function gets a fleet that is rebuilt from
            the state, which holds no names.
    """

    sampler: RequestSampler
    names: tuple[str, ...] | None

    def draw(self, state: State, envs: Ints) -> None:
        count = state.drawn_requests.shape[1]
        for env in envs:
            start_hours = np.arange(count, dtype=np.float64) * state.request_hours
            rng = _generator(state, env, _REQUEST_STREAM)
            drawn = Requests(self.sampler(rng, state.fleet(env, self.names), start_hours))
            if len(drawn) != count:
                raise ValueError(
                    f"the requests sampler returned {len(drawn)} values for {count} start times"
                )
            if not state.task.surplus:
                refuse_surplus(drawn.request_kw)
            state.drawn_requests[env] = drawn.request_kw


FleetSource = UniformFleets | GradedFleets | VariedFleets | FixedFleet | SampledFleets
RequestSource = NormalRequests | VariedRequests | DailyRequests | SeriesRequests | SampledRequests
