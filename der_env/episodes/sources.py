"""Choosing, from an env's arguments, what will draw its fleets, requests and departures.

Each ``choose_`` function takes the arguments that it needs and checks them. The classes that do
the drawing are in ``samplers``.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from der_env.arrays import Floats
from der_env.episodes import samplers
from der_env.episodes.inputs import Arguments
from der_env.kernels.sampling import varied
from der_env.model import checks
from der_env.model.fleet import Fleet
from der_env.model.requests import Requests, RequestWindows, refuse_surplus
from der_env.model.tasks import Task

_MOST_NET_LOAD = 1e3  # for each value of net_load, in multiples of the fleet's rating
_DEFAULT_REQUEST_HOURS = 1.0
_LONGEST_DEFAULT_STEP_HOURS = 1.0  # for drawn requests; a trace's default step is its own


class FleetChoice(NamedTuple):
    """A source of fleets, and what is known in advance of the fleets that it draws."""

    source: samplers.FleetSource
    n_devices: int
    longest_time_to_go_hours: float  # inf for a user's sampler, which could draw anything
    largest_rating_kw: float  # likewise


class Timing(NamedTuple):
    """How an episode is divided into steps."""

    step_hours: float
    steps: int
    steps_per_request: int


class DepartureChoice(NamedTuple):
    """When devices may leave."""

    range_hours: tuple[float, float] | None  # to draw from, or None if no departures are drawn
    latest_hours: float  # inf for a user's sampler, whose fleets may bring their own departures


def choose_fleets(arguments: Arguments) -> FleetChoice:
    """The user's fleet or fleet sampler, or else the task's built-in distribution."""
    given = arguments.take("fleet")
    if given is None:
        return _built_in_fleets(arguments)

    task = arguments.preset.task
    if callable(given):
        # The spaces need the number of devices now, and only a trial draw can tell it.
        trial = samplers.check_fleet_fits(given(np.random.default_rng(0)), task)
        choice = FleetChoice(samplers.SampledFleets(given), len(trial), math.inf, math.inf)
    else:
        fleet = _with_given_efficiencies(samplers.check_fleet_fits(given, task), arguments)
        longest_hours = samplers.longest_time_to_go_hours(fleet, task)
        largest_kw = float(fleet.power_kw.max())
        choice = FleetChoice(samplers.FixedFleet(fleet), len(fleet), longest_hours, largest_kw)

    if arguments.unused.pop("n_devices", choice.n_devices) != choice.n_devices:
        raise ValueError(
            f"n_devices differs from the {choice.n_devices} devices of fleet; leave it out"
        )
    return choice


def _built_in_fleets(arguments: Arguments) -> FleetChoice:
    task = arguments.preset.task
    n_devices = checks.whole_number("n_devices", arguments.take("n_devices"))
    checks.within_limit("n_devices", n_devices, checks.MAX_DEVICES)
    if arguments.preset.varied:
        shortest_hours, longest_hours = arguments.take_range("time_to_go_hours")
        source = samplers.VariedFleets(shortest_hours, longest_hours)
        return FleetChoice(source, n_devices, longest_hours, varied.LARGEST_KW)

    least_kw, most_kw = arguments.take_range("power_kw")
    shortest_hours, longest_hours = arguments.take_range("time_to_go_hours")
    checks.number("the top of power_kw", most_kw, checks.MIN_RATING_KW)
    efficiency = arguments.take_range("efficiency", checks.MIN_EFFICIENCY, 1.0)
    charge_efficiency = (1.0, 1.0)
    if "charge_efficiency" in task.needs:
        charge_efficiency = arguments.take_range("charge_efficiency", 0.0, 1.0)
        for end in charge_efficiency:
            if end > 0:  # 0 is a device that never charges
                checks.number("charge_efficiency", end, checks.MIN_EFFICIENCY, 1.0)
    ranges = np.array(
        [(least_kw, most_kw), (shortest_hours, longest_hours), efficiency, charge_efficiency]
    )
    if task.fleet_law == "graded":
        return FleetChoice(samplers.GradedFleets(ranges), n_devices, longest_hours, most_kw)
    return FleetChoice(samplers.UniformFleets(ranges), n_devices, longest_hours, most_kw)


def _with_given_efficiencies(fleet: Fleet, arguments: Arguments) -> Fleet:
    """Apply the arguments ``efficiency`` and ``charge_efficiency`` to a fleet that states none.

    If the fleet has its own, the argument stays unused, and so is refused later.
    """
    names = ["efficiency"]
    if "charge_efficiency" in arguments.preset.task.needs:
        names.append("charge_efficiency")
    for name in names:
        if name in arguments.unused and (getattr(fleet, name) == 1).all():
            fleet = replace(fleet, **{name: arguments.take(name)})
    return fleet


def choose_requests(
    arguments: Arguments, fleets: FleetChoice
) -> tuple[samplers.RequestSource, Timing]:
    """The source of requests, and the episode's timing, which a trace may decide."""
    given = arguments.take("requests")
    defaults = arguments.preset.defaults
    step_hours = arguments.take_given_hours("step_hours") or defaults.get("step_hours")
    request_hours = arguments.take_given_hours("request_hours")
    horizon_hours = arguments.take_given_hours("horizon_hours")

    source: samplers.RequestSource
    if given is None:
        source = _built_in_requests(arguments, fleets.n_devices)
    elif callable(given):
        source = samplers.SampledRequests(given, fleets.source.names)
    else:
        source = _series_requests(given, arguments.preset.task)

    if isinstance(source, samplers.SeriesRequests):
        if source.windows.series.step_hours is None:  # a plain sequence
            request_hours = request_hours or defaults.get("request_hours")
        timing = _series_timing(source.windows, step_hours, request_hours, horizon_hours)
    else:
        horizon_hours = horizon_hours or defaults["horizon_hours"]
        assert horizon_hours is not None  # every preset has one
        timing = _drawn_timing(step_hours, request_hours, horizon_hours)
    checks.within_limit("the number of steps", timing.steps, checks.MAX_STEPS)
    return source, timing


def _built_in_requests(arguments: Arguments, n_devices: int) -> samplers.RequestSource:
    if arguments.preset.varied:
        return samplers.VariedRequests()
    if arguments.preset.task.request_law == "daily":
        return samplers.DailyRequests(_checked_net_load(arguments.take("net_load")))
    mean_kw = checks.number("mean_kw_per_device", arguments.take("mean_kw_per_device"))
    sd_kw = checks.number("sd_kw_per_device", arguments.take("sd_kw_per_device"))
    return samplers.NormalRequests(mean_kw * n_devices, sd_kw * n_devices)


def _checked_net_load(given: object) -> Floats:
    net_load = checks.vector("net_load", given)
    if net_load.size == 3 and (np.abs(net_load) <= _MOST_NET_LOAD).all():
        _mean, amplitude, noise = net_load
        if amplitude >= 0 and noise >= 0:
            return net_load.copy()
    raise ValueError("net_load must be (mean, amplitude >= 0, noise >= 0), all finite")


def _series_requests(given: Requests | RequestWindows, task: Task) -> samplers.SeriesRequests:
    windows = given if isinstance(given, RequestWindows) else _as_one_window(given)
    if not task.surplus:
        refuse_surplus(windows.series.request_kw)
    return samplers.SeriesRequests(
        windows, starts=windows.starts.astype(np.int64), clock_hours=windows.clock_hours.copy()
    )


def _as_one_window(trace: Requests) -> RequestWindows:
    """A fixed trace, as a series whose only window is the whole of it."""
    start = trace.start
    clock_hours = 0.0 if start is None else start.hour + start.minute / 60 + start.second / 3600
    return RequestWindows(
        trace, starts=np.zeros(1, np.int64), clock_hours=np.array([clock_hours]), length=len(trace)
    )


def _drawn_timing(
    step_hours: float | None, request_hours: float | None, horizon_hours: float
) -> Timing:
    """The timing of requests that are drawn for each episode, as many as the horizon needs."""
    request_hours = request_hours or _DEFAULT_REQUEST_HOURS
    step_hours = step_hours or min(request_hours, _LONGEST_DEFAULT_STEP_HOURS)
    step_hours, steps_per_request = _divide_request(request_hours, step_hours)
    return Timing(step_hours, _steps_in(horizon_hours, step_hours), steps_per_request)


def _series_timing(
    windows: RequestWindows,
    step_hours: float | None,
    request_hours: float | None,
    horizon_hours: float | None,
) -> Timing:
    """The timing of windows of a series. An episode plays a whole window, or up to the horizon."""
    spacing_hours = windows.series.step_hours
    if spacing_hours and request_hours:
        checks.same_step("request_hours", request_hours, spacing_hours)
    request_hours = spacing_hours or request_hours or step_hours or _DEFAULT_REQUEST_HOURS
    step_hours, steps_per_request = _divide_request(request_hours, step_hours or request_hours)

    window_steps = windows.length * steps_per_request
    if horizon_hours is None:
        return Timing(step_hours, window_steps, steps_per_request)
    steps = _steps_in(horizon_hours, step_hours)
    if steps > window_steps:
        raise ValueError(
            f"horizon_hours is {horizon_hours:g}, but requests last {window_steps * step_hours:g} h"
        )
    return Timing(step_hours, steps, steps_per_request)


def _divide_request(request_hours: float, step_hours: float) -> tuple[float, int]:
    """The step, corrected so that it divides a request exactly, and the steps in a request."""
    steps_per_request = checks.whole_multiple(
        "request_hours", request_hours, "step_hours", step_hours
    )
    return request_hours / steps_per_request, steps_per_request


def _steps_in(horizon_hours: float, step_hours: float) -> int:
    checks.within_limit("horizon_hours / step_hours", horizon_hours / step_hours, checks.MAX_STEPS)
    return checks.whole_multiple("horizon_hours", horizon_hours, "step_hours", step_hours)


def choose_departures(arguments: Arguments, fleets: samplers.FleetSource) -> DepartureChoice:
    """Departures are drawn if the task has them, unless a fixed fleet states its own."""
    if "departure_hours" not in arguments.preset.task.needs:
        return DepartureChoice(range_hours=None, latest_hours=0.0)
    if isinstance(fleets, samplers.FixedFleet) and fleets.fleet.departure_hours is not None:
        return DepartureChoice(None, samplers.latest_departure_hours(fleets.fleet))

    first, last = arguments.take_range("departure_hours")
    if not (first.is_integer() and last.is_integer()):
        raise ValueError(f"departure_hours must be whole hours, got ({first:g}, {last:g})")
    latest_hours = math.inf if isinstance(fleets, samplers.SampledFleets) else last
    return DepartureChoice((first, last), latest_hours)
