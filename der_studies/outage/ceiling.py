"""How long some of the outages could last, for a dispatcher who knew every request in advance.

That dispatcher may also charge any store from any other device, as the reserve rule does. So no
rule of any kind outlasts this ceiling.

Whether a generator runs at all is no matter for a linear program. So here a generator burns its
no-load fuel only in proportion to its output, as if it always ran at its rating. That is the least
that it could burn, so the ceiling stays an upper bound, though one that no dispatch need reach.
"""

import functools
import itertools
from dataclasses import replace

import numpy as np

from der_env.arrays import Floats, Ints
from der_env.ceilings import foresight, solver
from der_env.model import notice
from der_studies.json_form import Section
from der_studies.outage.simulation import OutageSimulation, Outcome
from der_studies.outage.site import Site
from der_studies.progress import showing_progress

_HOW_TO_SHORTEN = "lower --ceiling-starts (ceiling_starts=), for which 0 leaves the ceiling out"
_WORK = "Finding the survival with perfect foresight (see --ceiling-starts)"
_SOLVER_TOLERANCE_STEPS = 1e-6

# How much of the series' end the ceiling's starts may leave out. Within two days there is always a
# spacing at which they drift through a whole day. A short series has close starts, and needs less.
_MOST_HOURS_LEFT_OUT = 48
_MOST_SHARE_LEFT_OUT = 0.1
_SPACINGS_TRIED = _MOST_HOURS_LEFT_OUT + 1  # so that the last starts are at most an hour apart


class MeanSurvival(Section, frozen=True):
    """A rule's mean over the ceiling's starts. It is a lower bound if some outage didn't fail."""

    mean_hours: float
    mean_is_lower_bound: bool


class OutageCeiling(Section, frozen=True):
    """Perfect foresight beside the rules.

    The means are plain ones, so that they compare the same outages over the same windows.

    Attributes:
        starts: How many outages are compared.
        mean_hours: Their mean survival with perfect foresight.
        mean_is_lower_bound: Whether any of them lasted its whole window.
        lasted_whole_window: How many did.
        rules: By name, each rule's mean over the same outages.
    """

    starts: int
    mean_hours: float
    mean_is_lower_bound: bool
    lasted_whole_window: int
    rules: dict[str, MeanSurvival]

    @classmethod
    def of(
        cls, site: Site, starts: Ints, ceiling_hours: Floats, outcomes: dict[str, Outcome]
    ) -> "OutageCeiling":
        window_hours = site.window_hours[starts]
        rules = {}
        for name, outcome in outcomes.items():
            hours = outcome.survival_hours[starts]
            rules[name] = MeanSurvival(float(hours.mean()), bool((hours >= window_hours).any()))
        n_unfinished = int((ceiling_hours >= window_hours).sum())
        return cls(
            starts=starts.size,
            mean_hours=float(ceiling_hours.mean()),
            mean_is_lower_bound=n_unfinished > 0,
            lasted_whole_window=n_unfinished,
            rules=rules,
        )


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
    delivered_share = fleet.power_kw / (fleet.power_kw + fleet.efficiency * fleet.no_load_kw)
    at_best = replace(fleet, efficiency=delivered_share * fleet.efficiency)
    return foresight.foresight_hours(at_best, request_kw, site.step_hours, cross_charges=True)


def ceiling_hours(
    simulation: OutageSimulation, starts: Ints, outcomes: dict[str, Outcome]
) -> Floats:
    """The ceiling of the outage at each of these starts, within its window.

    ``outcomes`` says how long each rule lasted.
    """
    site = simulation.site
    reached_hours = np.max([each.survival_hours[starts] for each in outcomes.values()], axis=0)
    hours = site.window_hours[starts]
    is_open = reached_hours < hours  # where a rule lasted the whole window, that is the ceiling
    if not is_open.any():
        return hours

    # Some seasons take far longer than others. In a shuffled order, the first few show the pace.
    places = np.random.default_rng(0).permutation(np.flatnonzero(is_open))
    jobs = [functools.partial(_solve, site, start) for start in starts[places].tolist()]
    at_once = foresight.most_at_once(len(site.fleet), int(site.window_steps.max()))
    pace = notice.Pace(_WORK, _HOW_TO_SHORTEN)
    count_done = itertools.count(1)
    with showing_progress(
        simulation.progress, "Finding the ceilings", len(jobs), "outages"
    ) as report:

        def after_each() -> None:
            pace.record(1 / len(jobs))
            report(next(count_done))

        hours[places] = solver.side_by_side(jobs, min(simulation.threads, at_once), after_each)

    # Where a rule is perfect, the solver's answer can fall a hair short of what the rule reached.
    is_same = np.abs(hours - reached_hours) <= _SOLVER_TOLERANCE_STEPS * site.step_hours
    return np.where(is_same, reached_hours, hours)
