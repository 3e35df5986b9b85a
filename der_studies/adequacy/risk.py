"""Indices of risk, estimated from the outcomes of a case's passes.

LOLE is the loss of load expectation, in hours. LOLD is the same in days. EUE is the expected
unserved energy, and NEUE is EUE normalised: in parts per million of the demand.
"""

import math

import numpy as np
from msgspec import field
from msgspec.structs import asdict, replace

from der_env.arrays import Floats
from der_env.model.estimate import UNKNOWN, Estimate
from der_studies.adequacy.grid import Grid
from der_studies.adequacy.intervals import (
    estimate_mean,
    has_enough_shortfalls,
    margins_of_mean,
)
from der_studies.adequacy.kernels.passes import DAYS, EVENTS, HOURS, UNSERVED_KWH
from der_studies.adequacy.simulation import WITH_FLEET, Assessment, Case, Outcomes
from der_studies.json_form import Section

_WORST_SHARE = 0.05  # of the passes, or of the years, that the tail figures are the mean of
_SIGNIFICANCE = 0.05  # for a bound at 95%
_ROUNDOFF = 1e-9  # of a pass's unserved energy: two rules that are closer than this did the same


class Indices(Section, frozen=True, kw_only=True):
    """The risk in a year. ``neue_ppm`` is unknown if there is no demand."""

    lole_hours: Estimate
    lold_days: Estimate
    eue_kwh: Estimate
    events: Estimate
    neue_ppm: Estimate


class YearRisk(Indices, frozen=True):
    """The risk in one calendar year. In JSON, these fields come before the keyword-only indices.

    Attributes:
        hours: How much of the year the demand covers.
        is_whole: Whether that is all of it.
        short_passes: How many passes had a shortfall in this year.
        too_few_shortfalls: Whether those are too few to give intervals.
    """

    hours: float
    is_whole: bool = field(name="whole")
    short_passes: int = field(name="years_with_shortfall")
    too_few_shortfalls: bool


class AnnualRisk(Indices, frozen=True, kw_only=True):
    """The risk in an average year of the demand.

    Attributes:
        short_year_chance_below: If no pass was short, a 95% bound on the chance of a short year.
        worst_5_percent_lole_hours: The mean loss of load in the whole years that have the most.
            It is given wherever ``Risk.by_year`` is.
        worst_5_percent_eue_kwh: The same for the unserved energy.
        least_eue_kwh: As in ``Risk``, for a year.
        extra_eue_kwh: As in ``Risk``, for a year.
    """

    short_year_chance_below: float | None
    worst_5_percent_lole_hours: Estimate | None = None
    worst_5_percent_eue_kwh: Estimate | None = None
    least_eue_kwh: Estimate | None = None
    extra_eue_kwh: Estimate | None = None


class Risk(Section, frozen=True):
    """The risk in one case. Its own estimates are for a whole pass.

    Attributes:
        short_passes: How many passes had a shortfall.
        too_few_shortfalls: Whether those are too few to give intervals.
        lole_hours: The hours with a shortfall.
        eue_kwh: The unserved energy.
        events: The runs of steps with a shortfall.
        worst_5_percent_lole_hours: The mean loss of load in the passes that have the most.
        worst_5_percent_eue_kwh: The same for the unserved energy.
        event_hours: The mean length of an event.
        annual: The risk in an average year.
        by_year: The risk in each calendar year, by its name. A compared rule has none.
        least_eue_kwh: For the system with the fleet, a bound on the unserved energy that no
            dispatch without cross-charging beats.
        extra_eue_kwh: For a compared rule, how much more it leaves unserved than time-to-go.
    """

    short_passes: int = field(name="years_with_shortfall")
    too_few_shortfalls: bool
    lole_hours: Estimate
    eue_kwh: Estimate
    events: Estimate = field(name="events_per_year")
    worst_5_percent_lole_hours: Estimate
    worst_5_percent_eue_kwh: Estimate
    event_hours: Estimate
    annual: AnnualRisk
    by_year: dict[str, YearRisk] = field(default_factory=dict)
    least_eue_kwh: Estimate | None = None
    extra_eue_kwh: Estimate | None = None


def _tail_values(values: Floats) -> Floats:
    """Values whose mean is that of the worst 5% of ``values``, and whose spread gives its error.

    The mean of a tail is its threshold, plus the mean excess over that threshold divided by the
    tail's share. That makes it an ordinary mean, with an ordinary interval.
    """
    threshold = np.quantile(values, 1 - _WORST_SHARE, method="inverted_cdf")
    return threshold + np.maximum(values - threshold, 0.0) / _WORST_SHARE


def _indices(outcomes: Outcomes, years: float, demand_kwh: float, is_enough: bool) -> Indices:
    """``outcomes`` and ``demand_kwh`` are totals over so many ``years``."""

    def in_a_year(entry: int) -> Estimate:
        return estimate_mean(outcomes[entry] / years, is_enough)

    neue_ppm = UNKNOWN
    if demand_kwh > 0:
        neue_ppm = estimate_mean(1e6 * outcomes[UNSERVED_KWH] / demand_kwh, is_enough)
    return Indices(
        lole_hours=in_a_year(HOURS),
        lold_days=in_a_year(DAYS),
        eue_kwh=in_a_year(UNSERVED_KWH),
        events=in_a_year(EVENTS),
        neue_ppm=neue_ppm,
    )


def _event_hours(outcomes: Outcomes, is_enough: bool) -> Estimate:
    """A ratio of two means, whose interval comes from making the ratio linear."""
    hours, events = outcomes[HOURS], outcomes[EVENTS]
    if not (is_enough and events.any()):
        return UNKNOWN
    mean_hours = float(hours.sum() / events.sum())
    margins = margins_of_mean(hours - mean_hours * events, paired=True)
    return Estimate.within(mean_hours, margins.times(1 / float(events.mean())))


def annual_risk(outcomes: Outcomes, grid: Grid, extra_kw: float = 0.0) -> AnnualRisk:
    """``extra_kw`` is the extra demand with which the outcomes were found."""
    unserved_kwh, years_in_pass = outcomes[UNSERVED_KWH], grid.calendar.years_in_pass
    is_enough = has_enough_shortfalls(unserved_kwh, grid.is_certain)
    indices = _indices(outcomes, years_in_pass, float(grid.gross_kwh(extra_kw).sum()), is_enough)
    chance_below = None
    if not (unserved_kwh.any() or grid.is_certain):
        # With any higher chance, so many years in a row would seldom all be without a shortfall.
        simulated_years = years_in_pass * unserved_kwh.size
        chance_below = 1 - _SIGNIFICANCE ** (1 / simulated_years)
    return AnnualRisk(**asdict(indices), short_year_chance_below=chance_below)


def _risk(outcomes: Outcomes, grid: Grid) -> Risk:
    """The figures that every case has."""
    hours, unserved_kwh = outcomes[HOURS], outcomes[UNSERVED_KWH]
    is_enough = has_enough_shortfalls(unserved_kwh, grid.is_certain)
    return Risk(
        short_passes=int(np.count_nonzero(unserved_kwh)),
        too_few_shortfalls=not is_enough,
        lole_hours=estimate_mean(hours, is_enough),
        eue_kwh=estimate_mean(unserved_kwh, is_enough),
        events=estimate_mean(outcomes[EVENTS], is_enough),
        worst_5_percent_lole_hours=estimate_mean(_tail_values(hours), is_enough),
        worst_5_percent_eue_kwh=estimate_mean(_tail_values(unserved_kwh), is_enough),
        event_hours=_event_hours(outcomes, is_enough),
        annual=annual_risk(outcomes, grid),
    )


def _risk_by_year(by_year: Floats, grid: Grid) -> dict[str, YearRisk]:
    """``by_year`` is (passes, calendar years, entries)."""
    calendar = grid.calendar
    demands_kwh = np.bincount(calendar.year_of_step, grid.gross_kwh()).tolist()
    years = {}
    for y, label in enumerate(calendar.labels):
        in_year: Outcomes = dict(enumerate(by_year[:, y].T))
        is_enough = has_enough_shortfalls(in_year[UNSERVED_KWH], grid.is_certain)
        years[label] = YearRisk(
            hours=float(calendar.hours[y]),
            is_whole=bool(calendar.is_whole[y]),
            short_passes=int(np.count_nonzero(in_year[UNSERVED_KWH])),
            too_few_shortfalls=not is_enough,
            **asdict(_indices(in_year, 1.0, demands_kwh[y], is_enough)),
        )
    return years


def risk_of_system(assessment: Assessment, case: Case, grid: Grid) -> Risk:
    """The risk in the case ``WITH_FLEET`` or ``WITHOUT_FLEET``."""
    outcomes, by_year, calendar = assessment.outcomes[case], assessment.by_year[case], grid.calendar
    risk = _risk(outcomes, grid)
    is_enough = not risk.too_few_shortfalls

    def in_worst_years(entry: int) -> Estimate:
        if calendar.years_in_pass == 1:  # the pass is the year, even if it crosses a new year
            whole_years = outcomes[entry][:, None]
        else:
            whole_years = by_year[:, calendar.is_whole, entry]
        if whole_years.size == 0:
            return UNKNOWN
        # The years of a pass share their stores, so only whole passes are independent samples.
        return estimate_mean(_tail_values(whole_years).mean(axis=1), is_enough)

    least_in_pass = least_in_year = None
    if case.has_fleet:
        least_kwh = assessment.least_unserved_kwh
        least_in_pass = estimate_mean(least_kwh, is_enough)
        least_in_year = estimate_mean(least_kwh / calendar.years_in_pass, is_enough)

    annual = replace(
        risk.annual,
        worst_5_percent_lole_hours=in_worst_years(HOURS),
        worst_5_percent_eue_kwh=in_worst_years(UNSERVED_KWH),
        least_eue_kwh=least_in_year,
    )
    years = _risk_by_year(by_year, grid)
    return replace(risk, annual=annual, by_year=years, least_eue_kwh=least_in_pass)


def risk_of_rule(assessment: Assessment, case: Case, grid: Grid) -> Risk:
    """The risk under a dispatch rule that is compared with time-to-go."""
    outcomes = assessment.outcomes[case]
    risk = _risk(outcomes, grid)
    is_enough = not risk.too_few_shortfalls
    usual_kwh = assessment.outcomes[WITH_FLEET][UNSERVED_KWH]
    extra_kwh = outcomes[UNSERVED_KWH] - usual_kwh
    # The interval counts the passes that differ. Round-off would make that count vary by machine.
    extra_kwh[np.abs(extra_kwh) <= _ROUNDOFF * usual_kwh] = 0.0
    in_pass = estimate_mean(extra_kwh, is_enough, least=-math.inf)
    in_year = estimate_mean(extra_kwh / grid.calendar.years_in_pass, is_enough, least=-math.inf)
    annual = replace(risk.annual, extra_eue_kwh=in_year)
    return replace(risk, annual=annual, extra_eue_kwh=in_pass)
