"""How long some of the outages could last, for a dispatcher who knew every request in advance.

That dispatcher may also charge any store from any other device, as the reserve rule does. So no
rule of any kind outlasts this ceiling.
"""

import functools

import numpy as np

from der_env.analysis import foresight, notice, solver
from der_env.analysis.outage.site import Site
from der_env.kernels.machine.arrays import Floats, Ints

_HOW_TO_SHORTEN = "lower --ceiling-starts (ceiling_starts=), for which 0 leaves the ceiling out"
_STARTS_TIMED = 8  # how many outages are examined to estimate the time that they all will take
_SOLVER_TOLERANCE_STEPS = 1e-6


def evenly_spaced(n_starts: int, wanted: int) -> Ints:
    """``wanted`` of the starts, from the first to the last, or all of them if there are no more.

    Since both ends are taken, the spacing is seldom a whole number of days. So the starts fall at
    all times of day, even when 365 are taken from a year.
    """
    return np.linspace(0, n_starts - 1, min(wanted, n_starts)).round().astype(np.int64)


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
    timed = starts[evenly_spaced(starts.size, _STARTS_TIMED)].tolist()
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
