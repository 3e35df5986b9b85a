"""Indices of risk, estimated from the outcomes of a case's passes.

LOLE is the loss of load expectation, in hours. LOLD is the same in days. EUE is the expected
unserved energy, and NEUE is EUE normalised: in parts per million of the demand.
"""

from dataclasses import dataclass

import numpy as np

from der_env.kernels.machine.arrays import Floats
from der_env.model.estimate import UNKNOWN, Estimate
from der_studies.adequacy.grid import Grid
from der_studies.adequacy.intervals import (
    estimate_mean,
    has_enough_shortfalls,
    margins_of_mean,
)
from der_studies.adequacy.kernels.passes import DAYS, EVENTS, HOURS, UNSERVED_KWH
from der_studies.adequacy.simulation import Outcomes

_WORST_SHARE = 0.05  # of the passes, or of the years, that the tail figures are the mean of
_SIGNIFICANCE = 0.05  # for a bound at 95%


@dataclass(frozen=True)
class Indices:
    """The risk in a year. ``neue_ppm`` is unknown if there is no demand."""

    lole_hours: Estimate
    lold_days: Estimate
    eue_kwh: Estimate
    events: Estimate
    neue_ppm: Estimate


@dataclass(frozen=True)
class Tail:
    """The mean loss of load and the mean unserved energy, each over its own worst 5%."""

    lole_hours: Estimate
    eue_kwh: Estimate


@dataclass(frozen=True)
class Sample:
    """How many passes had a shortfall, and whether those are enough to give intervals."""

    short_passes: int
    is_enough: bool

    @classmethod
    def of(cls, outcomes: Outcomes, grid: Grid) -> "Sample":
        unserved_kwh = outcomes[UNSERVED_KWH]
        is_enough = has_enough_shortfalls(unserved_kwh, grid.is_certain)
        return cls(int(np.count_nonzero(unserved_kwh)), is_enough)


@dataclass(frozen=True)
class AnnualRisk:
    """The risk in an average year of the demand.

    Attributes:
        indices: The estimates.
        short_year_chance_below: If no pass was short, a 95% bound on the chance of a short year.
    """

    indices: Indices
    short_year_chance_below: float | None


@dataclass(frozen=True)
class Risk:
    """The risk in one case. The first figures are for a whole pass.

    Attributes:
        sample: What the estimates rest on.
        lole_hours: The hours with a shortfall in a pass.
        eue_kwh: The unserved energy in a pass.
        events: The runs of steps with a shortfall in a pass.
        worst_passes: The tail, over passes.
        event_hours: The mean length of an event.
        annual: The risk in a year.
    """

    sample: Sample
    lole_hours: Estimate
    eue_kwh: Estimate
    events: Estimate
    worst_passes: Tail
    event_hours: Estimate
    annual: AnnualRisk


@dataclass(frozen=True)
class YearRisk:
    """The risk in one calendar year, of which the demand covers ``hours``."""

    label: str
    hours: float
    is_whole: bool
    sample: Sample
    indices: Indices


@dataclass(frozen=True)
class RiskByYear:
    """The risk in each calendar year, and the tail over whole years, if there are any."""

    years: list[YearRisk]
    worst_years: Tail


@dataclass(frozen=True)
class Energy:
    """An amount of energy, in a pass and in a year."""

    in_pass_kwh: Estimate
    in_year_kwh: Estimate

    @classmethod
    def of(cls, each_pass_kwh: Floats, sample: Sample, grid: Grid, least: float = 0.0) -> "Energy":
        each_year_kwh = each_pass_kwh / grid.calendar.years_in_pass
        return cls(
            estimate_mean(each_pass_kwh, sample.is_enough, least),
            estimate_mean(each_year_kwh, sample.is_enough, least),
        )


def _tail_values(values: Floats) -> Floats:
    """Values whose mean is that of the worst 5% of ``values``, and whose spread gives its error.

    The mean of a tail is its threshold, plus the mean excess over that threshold divided by the
    tail's share. That makes it an ordinary mean, with an ordinary interval.
    """
    threshold = np.quantile(values, 1 - _WORST_SHARE, method="inverted_cdf")
    return threshold + np.maximum(values - threshold, 0.0) / _WORST_SHARE


def _indices(outcomes: Outcomes, years: float, demand_kwh: float, sample: Sample) -> Indices:
    """``outcomes`` and ``demand_kwh`` are totals over so many ``years``."""

    def in_a_year(entry: int) -> Estimate:
        return estimate_mean(outcomes[entry] / years, sample.is_enough)

    neue_ppm = UNKNOWN
    if demand_kwh > 0:
        neue_ppm = estimate_mean(1e6 * outcomes[UNSERVED_KWH] / demand_kwh, sample.is_enough)
    return Indices(
        lole_hours=in_a_year(HOURS),
        lold_days=in_a_year(DAYS),
        eue_kwh=in_a_year(UNSERVED_KWH),
        events=in_a_year(EVENTS),
        neue_ppm=neue_ppm,
    )


def annual_risk(outcomes: Outcomes, grid: Grid, extra_kw: float = 0.0) -> AnnualRisk:
    """``extra_kw`` is the extra demand with which the outcomes were found."""
    sample, years_in_pass = Sample.of(outcomes, grid), grid.calendar.years_in_pass
    indices = _indices(outcomes, years_in_pass, float(grid.gross_kwh(extra_kw).sum()), sample)
    if sample.short_passes or grid.is_certain:
        return AnnualRisk(indices, None)
    # With any higher chance, so many years in a row would seldom all be without a shortfall.
    simulated_years = years_in_pass * outcomes[UNSERVED_KWH].size
    return AnnualRisk(indices, 1 - _SIGNIFICANCE ** (1 / simulated_years))


def _event_hours(outcomes: Outcomes, sample: Sample) -> Estimate:
    """A ratio of two means, whose interval comes from making the ratio linear."""
    hours, events = outcomes[HOURS], outcomes[EVENTS]
    if not (sample.is_enough and events.any()):
        return UNKNOWN
    mean_hours = float(hours.sum() / events.sum())
    margins = margins_of_mean(hours - mean_hours * events, paired=True)
    return Estimate.within(mean_hours, margins.times(1 / float(events.mean())))


def risk_of(outcomes: Outcomes, grid: Grid) -> Risk:
    sample = Sample.of(outcomes, grid)
    return Risk(
        sample,
        lole_hours=estimate_mean(outcomes[HOURS], sample.is_enough),
        eue_kwh=estimate_mean(outcomes[UNSERVED_KWH], sample.is_enough),
        events=estimate_mean(outcomes[EVENTS], sample.is_enough),
        worst_passes=Tail(
            estimate_mean(_tail_values(outcomes[HOURS]), sample.is_enough),
            estimate_mean(_tail_values(outcomes[UNSERVED_KWH]), sample.is_enough),
        ),
        event_hours=_event_hours(outcomes, sample),
        annual=annual_risk(outcomes, grid),
    )


def _worst_years(outcomes: Outcomes, by_year: Floats, grid: Grid) -> Tail:
    calendar, sample = grid.calendar, Sample.of(outcomes, grid)

    def tail_of(entry: int) -> Estimate:
        if calendar.years_in_pass == 1:  # the pass is the year, even if it crosses a new year
            whole_years = outcomes[entry][:, None]
        else:
            whole_years = by_year[:, calendar.is_whole, entry]
        if whole_years.size == 0:
            return UNKNOWN
        # The years of a pass share their stores, so only whole passes are independent samples.
        return estimate_mean(_tail_values(whole_years).mean(axis=1), sample.is_enough)

    return Tail(tail_of(HOURS), tail_of(UNSERVED_KWH))


def risk_by_year(outcomes: Outcomes, by_year: Floats, grid: Grid) -> RiskByYear:
    """``by_year`` is (passes, calendar years, entries), for the same case as ``outcomes``."""
    calendar, years = grid.calendar, []
    demands_kwh = calendar.sum_by_year(grid.gross_kwh()).tolist()
    for y, label in enumerate(calendar.labels):
        in_year: Outcomes = dict(enumerate(by_year[:, y].T))
        sample = Sample.of(in_year, grid)
        indices = _indices(in_year, 1.0, demands_kwh[y], sample)
        hours, is_whole = float(calendar.hours[y]), bool(calendar.is_whole[y])
        years.append(YearRisk(label, hours, is_whole, sample, indices))
    return RiskByYear(years, _worst_years(outcomes, by_year, grid))
