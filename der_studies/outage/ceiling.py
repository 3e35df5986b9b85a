"""How long some of the outages could last, for a dispatcher who knew every request in advance.

That dispatcher may also charge any store from any other device, as the reserve rule does. So no
rule of any kind outlasts this ceiling.
"""

import functools

import numpy as np

from der_env.ceilings import foresight, solver
from der_env.kernels.machine.arrays import Floats, Ints
from der_env.model import notice
from der_studies.outage.site import Site

_HOW_TO_SHORTEN = "lower --ceiling-starts (ceiling_starts=), for which 0 leaves the ceiling out"
_STARTS_TIMED = 8  # how many outages are examined to estimate the time that they all will take
_SOLVER_TOLERANCE_STEPS = 1e-6

# How much of the series' end the ceiling's starts may leave out. Within two days there is always a
# spacing at which they drift through a whole day. A short series has close starts, and needs less.
_MOST_HOURS_LEFT_OUT = 48
_MOST_SHARE_LEFT_OUT = 0.1
_SPACINGS_TRIED = _MOST_HOURS_LEFT_OUT + 1  # so that the last starts are at most an hour apart


def _evenly_spaced(last: float, count: int) -> Ints:
    return np.linspace(0, last, count).round().astype(np.int64)


def _bunching(starts: Ints, step_hours: float) -> float:
    """How unevenly the starts fall over the time of day, from 0 for evenly to nearly 1.

    The starts' times of day are put in order, and each is compared with where it would be if they
    were spread evenly. An even spread has the same difference for every start, wherever in the day
    it begins. So the measure is the range of those differences.
    """
    shares_of_day = np.sort(starts * step_hours % 24) / 24
    shares_if_even = np.arange(starts.size) / starts.size
    differences = shares_of_day - shares_if_even
    return float(differences.max() - differences.min())


def choose_starts(site: Site, wanted: int) -> Ints:
    """``wanted`` evenly spaced starts, or all of them if there are no more.

    A spacing near a whole number of days would put every start at one time of day, and survival
    depends greatly on that. So a few spacings are tried, by moving the last start a little earlier.
    The one that covers the times of day most evenly is used.
    """
    last = site.n_starts - 1
    if wanted >= site.n_starts:
        return np.arange(site.n_starts, dtype=np.int64)
    if wanted <= 1:
        return _evenly_spaced(last, wanted)
    most_steps_earlier = min(
        _MOST_HOURS_LEFT_OUT / site.step_hours,
        _MOST_SHARE_LEFT_OUT * site.n_starts,
        site.n_starts - wanted,  # any more, and two starts would be the same
    )
    lasts = np.linspace(last, last - most_steps_earlier, _SPACINGS_TRIED)
    choices = (_evenly_spaced(each, wanted) for each in lasts)
    return min(choices, key=lambda starts: _bunching(starts, site.step_hours))


def check_size(site: Site) -> None:
    try:
        foresight.check_size(len(site.fleet), int(site.window_steps.max()))
    except ValueError as too_large:
        advice = (
            "lower --hours, or leave the ceiling out with --ceiling-starts 0 (ceiling_starts=0)"
        )
        raise ValueError(f"{too_large}; {advice}") from None


def _solve(site: Site, start: int) -> float:
    fleet, request_kw = site.fleet_at(start), site.requests_from(start)
    return foresight.foresight_hours(fleet, request_kw, site.step_hours, cross_charges=True)


def _likely_seconds(site: Site, start: int) -> float:
    fleet, request_kw = site.fleet_at(start), site.requests_from(start)
    return foresight.likely_seconds(fleet, request_kw, site.step_hours, cross_charges=True)


def _announce(site: Site, starts: Ints, threads: int) -> None:
    timed = starts[_evenly_spaced(starts.size - 1, min(_STARTS_TIMED, starts.size))].tolist()
    seconds_each = np.mean([_likely_seconds(site, start) for start in timed])
    work = "Finding the survival with perfect foresight (see --ceiling-starts)"
    notice.expect(work, float(seconds_each) * starts.size / threads, _HOW_TO_SHORTEN)


def ceiling_hours(site: Site, starts: Ints, reached_hours: Floats, threads: int) -> Floats:
    """The ceiling of the outage at each of these starts, within its window.

    Args:
        site: The site.
        starts: The starts.
        reached_hours: For each of them, the longest that any rule lasted.
        threads: The most threads to use.
    """
    hours = site.window_hours[starts]
    is_open = reached_hours < hours  # where a rule lasted the whole window, that is the ceiling
    if not is_open.any():
        return hours

    open_starts = starts[is_open]
    at_once = foresight.most_at_once(len(site.fleet), int(site.window_steps.max()))
    threads = min(threads, at_once)
    _announce(site, open_starts, threads)
    jobs = [functools.partial(_solve, site, start) for start in open_starts.tolist()]
    hours[is_open] = solver.side_by_side(jobs, threads, after_each=lambda: None)

    # Where a rule is perfect, the solver's answer can fall a hair short of what the rule reached.
    is_same = np.abs(hours - reached_hours) <= _SOLVER_TOLERANCE_STEPS * site.step_hours
    return np.where(is_same, reached_hours, hours)
