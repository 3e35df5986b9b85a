"""Capacity credits at the demand as it is given.

Each credit is the constant number of kW that makes two cases leave the same energy unserved:

* The equivalent firm capacity (EFC) is the firm capacity that does as much as the fleet.
* The effective load-carrying capability (ELCC) is the extra demand that takes away all that the
  fleet gains.
* An added store's EFC is the firm capacity, beside the fleet, that does as much as that store.

**Method.** The mean unserved energy changes smoothly with the kW, and about exponentially, so a
search uses Newton's method on its logarithm. Each round plays all the passes at the present guess,
and again with a little more demand, which gives the slope. The search also keeps a bracket around
the answer, and bisects that whenever Newton's method leaves it or makes too little progress.

**Interval.** Both cases meet the same outages, so most of the chance cancels in each pass's
difference between them. The credit's interval is that of the mean difference, over the slope.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from der_env.model.estimate import NO_MARGINS, UNKNOWN, Estimate, Margins
from der_env.model.fleet import Fleet, charge_rating_kw, is_store, round_trip
from der_studies.adequacy.intervals import has_enough_shortfalls, margins_of_mean
from der_studies.adequacy.kernels.passes import DRAINED_KWH, HOURS, UNSERVED_KWH
from der_studies.adequacy.simulation import (
    WITH_FLEET,
    WITHOUT_FLEET,
    AdequacySimulation,
    Case,
    Outcomes,
)
from der_studies.json_form import Section

_ADDED_SHARE = 0.1  # an added store's rating, as a share of the fleet's
# The HTML report gives the credit of one more store at each of these durations.
REPORT_DURATIONS_HOURS = (0.5, 1, 2, 3, 4, 6, 8)

# What a search's kW stand for, as the sign with which they are added to the demand.
_EXTRA_DEMAND, _FIRM_CAPACITY = 1, -1

# These two are shares of the credit itself, since the fleet's rating may be far larger.
_TOLERANCE = 1e-6  # a search ends when it is this close, which is far inside any interval
_SLOPE_STEP = 1e-4  # short enough to give the local slope, and long enough to rise above rounding

# From here to _MOST_GROWTH, the values affect only a search's speed, so rough ones will do.
#
# The first guess takes the fleet to leave at least this share of the unserved energy, which keeps
# the logarithm finite for a fleet that leaves none.
_LEAST_SHARE_LEFT = 1e-3
_MOST_FIRST_GUESS = 0.9  # of the rating, so that the first guess lies inside the bracket
_NEWTON_MUST_LEAVE = 0.5  # at most this share of the last miss, or it is no better than bisection
# A guess grows by at most this factor in a round. Otherwise a rating that is far above the credit
# would take many bisections to come down from.
_MOST_GROWTH = 8
_MOST_ROUNDS = 80  # a guard against an endless search; a credit that needs more is unknown
_LIKELY_ROUNDS = 4  # only for the notice of how long the searches will take


@dataclass(frozen=True)
class Credit:
    """A capacity credit, in kW and as a share of the rating of the stores that earn it."""

    kw: Estimate
    share: Estimate

    @classmethod
    def of(cls, kw: float, margins: Margins, rating_kw: float) -> "Credit":
        return cls(
            Estimate.within(kw, margins, most=rating_kw),
            Estimate.within(kw / rating_kw, margins.times(1 / rating_kw), most=1.0),
        )


UNKNOWN_CREDIT = Credit(UNKNOWN, UNKNOWN)


class DurationCredit(Section, frozen=True):
    """The EFC of an added store that lasts so many ``hours``."""

    hours: float
    efc_kw: Estimate
    efc_share: Estimate


class AddedStore(Section, frozen=True):
    """The credit of one more store with the rating ``power_kw``, at each of its durations."""

    power_kw: float
    durations: list[DurationCredit]


def with_added_store(fleet: Fleet, hours: float) -> Fleet:
    """The fleet with one more store: a full one that lasts ``hours``.

    Its round trip is the mean of the other stores', weighted by rating, or 1 if there are none.
    """
    stores = is_store(fleet)
    mean_round_trip = 1.0
    if stores.any():
        by_rating = np.average(round_trip(fleet)[stores], weights=fleet.power_kw[stores])
        mean_round_trip = min(1.0, by_rating)
    power_kw = _ADDED_SHARE * fleet.power_kw.sum()
    return Fleet(
        np.append(fleet.power_kw, power_kw),
        np.append(fleet.energy_kwh, power_kw * hours),
        np.append(fleet.efficiency, 1.0),
        capacity_kwh=np.append(fleet.capacity_kwh, power_kw * hours),
        charge_efficiency=np.append(fleet.charge_efficiency, mean_round_trip),
        charge_power_kw=np.append(charge_rating_kw(fleet), power_kw),
    )


@dataclass(frozen=True)
class Credits:
    """What ``find_credits`` returns.

    Attributes:
        efc: The fleet's equivalent firm capacity.
        elcc: Its effective load-carrying capability.
        added_store: The credits of one more store, if any were wanted.
        drained_at_elcc_kwh: With the ELCC as extra demand, how much emptier the fleet ends a pass
            than it began, on average. ``None`` if there was no search for the ELCC.
    """

    efc: Credit
    elcc: Credit
    added_store: AddedStore | None
    drained_at_elcc_kwh: float | None


class _Search:
    """A search for the kW with which one case leaves as much unserved as another.

    Args:
        case: The case whose demand is moved.
        sign: ``_EXTRA_DEMAND`` or ``_FIRM_CAPACITY``.
        rating_kw: The rating of the stores that are credited. No credit is higher.
        own: The case's outcomes before its demand is moved.
        to_match: The other case's outcomes.
        roundoff_kw: The grid's round-off.

    Attributes:
        kw: The present guess.
        credit: The result. It is ``None`` until the search has ended.
        drained_kwh: At the result, how much emptier the case's fleet ends a pass than it began.
    """

    def __init__(
        self,
        case: Case,
        sign: int,
        rating_kw: float,
        own: Outcomes,
        to_match: Outcomes,
        roundoff_kw: float,
    ) -> None:
        self._case, self._sign, self._rating_kw = case, sign, rating_kw
        self._to_match_kwh = to_match[UNSERVED_KWH]
        # For a small fleet on a large grid, the grid's round-off would end the search too early.
        self._roundoff_kw = min(roundoff_kw, _TOLERANCE * rating_kw)
        self._low_kw, self._high_kw = 0.0, rating_kw
        self._last_miss_kwh = math.inf
        self.drained_kwh = 0.0

        if sign == _EXTRA_DEMAND:
            self.kw = self._first_guess_kw(without_stores=to_match, with_stores=own)
        else:
            self.kw = self._first_guess_kw(without_stores=own, with_stores=to_match)
        self.credit = Credit.of(0.0, NO_MARGINS, rating_kw) if self.kw == 0 else None

    def _first_guess_kw(self, without_stores: Outcomes, with_stores: Outcomes) -> float:
        """One step of Newton's method from zero, or zero itself if the stores save nothing.

        The slope is known there: a kW of firm capacity saves a kWh in each hour that is short.
        """
        before_kwh = float(without_stores[UNSERVED_KWH].mean())
        after_kwh = float(with_stores[UNSERVED_KWH].mean())
        short_hours = float(without_stores[HOURS].mean())
        if before_kwh - after_kwh <= self._roundoff_kw * short_hours:
            return 0.0
        ratio = before_kwh / max(after_kwh, _LEAST_SHARE_LEFT * before_kwh)
        guess_kw = math.log(ratio) * before_kwh / short_hours
        return min(guess_kw, _MOST_FIRST_GUESS * self._rating_kw)

    def cases_to_play(self) -> tuple[Case, Case]:
        """The case at the present guess, and the same with a little more demand."""
        return (
            self._case.with_extra(self._sign * self.kw),
            self._case.with_extra((self._sign + _SLOPE_STEP) * self.kw),
        )

    def advance(self, at_guess: Outcomes, with_more_demand: Outcomes) -> None:
        """Takes the outcomes of ``cases_to_play``, and either ends the search or guesses again."""
        mean_kwh = float(at_guess[UNSERVED_KWH].mean())
        wanted_kwh = float(self._to_match_kwh.mean())
        rise_kwh = float(with_more_demand[UNSERVED_KWH].mean()) - mean_kwh
        kwh_per_kw = rise_kwh / (_SLOPE_STEP * self.kw)

        if self._sign == _EXTRA_DEMAND:
            overshoots = mean_kwh > wanted_kwh
        else:
            overshoots = mean_kwh <= wanted_kwh
        if overshoots:
            self._high_kw = self.kw
        else:
            self._low_kw = self.kw

        miss_kwh = abs(mean_kwh - wanted_kwh)
        tolerance_kw = _TOLERANCE * self.kw + self._roundoff_kw
        # If nothing may go unserved, every large guess matches. Only the bracket finds the least.
        matches = wanted_kwh > 0 and miss_kwh <= tolerance_kw * kwh_per_kw
        if matches or self._high_kw - self._low_kw <= tolerance_kw:
            self._finish(at_guess, kwh_per_kw)
        else:
            self.kw = self._next_guess_kw(mean_kwh, wanted_kwh, kwh_per_kw)
            self._last_miss_kwh = miss_kwh

    def _next_guess_kw(self, mean_kwh: float, wanted_kwh: float, kwh_per_kw: float) -> float:
        highest_kw = min(self._high_kw, _MOST_GROWTH * self.kw)
        has_logarithm = min(mean_kwh, wanted_kwh, kwh_per_kw) > 0
        is_converging = abs(mean_kwh - wanted_kwh) < _NEWTON_MUST_LEAVE * self._last_miss_kwh
        if has_logarithm and is_converging:
            step_kw = self._sign * math.log(wanted_kwh / mean_kwh) * mean_kwh / kwh_per_kw
            if self._low_kw < self.kw + step_kw < highest_kw:
                return self.kw + step_kw
        return 0.5 * (self._low_kw + highest_kw)

    def _finish(self, at_guess: Outcomes, kwh_per_kw: float) -> None:
        margins_kwh = margins_of_mean(at_guess[UNSERVED_KWH] - self._to_match_kwh, paired=True)
        # If the case truly leaves more unserved, it carries less demand, or needs more capacity.
        kw_per_kwh = -self._sign / kwh_per_kw if kwh_per_kw > 0 else 0.0
        self.credit = Credit.of(self.kw, margins_kwh.times(kw_per_kwh), self._rating_kw)
        self.drained_kwh = float(at_guess[DRAINED_KWH].mean())


def _run_together(simulation: AdequacySimulation, searches: Sequence[_Search]) -> None:
    """All searches share each round, so that a pass's outages are drawn once for them all."""
    n_open = sum(search.credit is None for search in searches)
    simulation.begin_stage("Finding the capacity credits", _LIKELY_ROUNDS * 2 * n_open)
    for number in range(1, _MOST_ROUNDS + 1):
        still_open = [search for search in searches if search.credit is None]
        if not still_open:
            return
        cases = [case for search in still_open for case in search.cases_to_play()]
        label = f"capacity credit, round {number}"
        outcomes = simulation.run(label, cases, (UNSERVED_KWH, DRAINED_KWH))
        for k, search in enumerate(still_open):
            search.advance(outcomes[2 * k], outcomes[2 * k + 1])


def _result(search: _Search | None) -> Credit:
    if search is None or search.credit is None:
        return UNKNOWN_CREDIT
    return search.credit


def find_credits(
    simulation: AdequacySimulation, outcomes: dict[Case, Outcomes], added_hours: dict[Case, float]
) -> Credits:
    """The fleet's two credits, and those of any added stores.

    Args:
        simulation: The passes.
        outcomes: Each case's outcomes at the demand as it is given.
        added_hours: For each case that has an added store, that store's duration.
    """
    grid, rating_kw = simulation.grid, simulation.rating_kw

    def begin(case: Case, sign: int, most_kw: float, to_match: Case) -> _Search | None:
        """A search, unless the passes can't tell this credit."""
        without_stores = to_match if sign == _EXTRA_DEMAND else case
        has_risk_to_trade = outcomes[without_stores][UNSERVED_KWH].any()
        is_known = has_enough_shortfalls(outcomes[to_match][UNSERVED_KWH], grid.is_certain)
        is_lost_in_roundoff = most_kw <= grid.roundoff_kw
        if is_lost_in_roundoff or not (is_known and has_risk_to_trade):
            return None
        return _Search(case, sign, most_kw, outcomes[case], outcomes[to_match], grid.roundoff_kw)

    efc = begin(WITHOUT_FLEET, _FIRM_CAPACITY, rating_kw, to_match=WITH_FLEET)
    elcc = begin(WITH_FLEET, _EXTRA_DEMAND, rating_kw, to_match=WITHOUT_FLEET)
    added_kw = _ADDED_SHARE * rating_kw
    added_efcs = [begin(WITH_FLEET, _FIRM_CAPACITY, added_kw, case) for case in added_hours]
    _run_together(simulation, [search for search in (efc, elcc, *added_efcs) if search])

    durations = [
        DurationCredit(hours, credit.kw, credit.share)
        for hours, credit in zip(added_hours.values(), map(_result, added_efcs), strict=True)
    ]
    return Credits(
        _result(efc),
        _result(elcc),
        added_store=AddedStore(added_kw, durations) if durations else None,
        drained_at_elcc_kwh=elcc.drained_kwh if elcc else None,
    )
