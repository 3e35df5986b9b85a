"""The fleet's credit at a reliability standard.

**Method.** The *shift* is the most constant demand, of either sign, that can be added while the
standard is still met. The module ``shift`` finds it twice, with the fleet and without. The credit
is the difference.

**Intervals.** If the true risk at a shift is higher than the passes show, the true shift is lower,
by that error over the risk's slope. So a shift's interval is the risk's, divided by minus the
slope. The credit's comes from each pass's part in both errors at once. Both shifts rest on the same
outages, so those errors largely cancel, and the credit is far surer than either shift.
"""

import math

import numpy as np

from der_env.model.estimate import UNKNOWN, Estimate
from der_studies.adequacy.credits import UNKNOWN_CREDIT, Credit
from der_studies.adequacy.intervals import (
    FEWEST_SHORT_PASSES,
    has_enough_shortfalls,
    margins_of_mean,
)
from der_studies.adequacy.kernels.passes import DAYS, HOURS
from der_studies.adequacy.risk import AnnualRisk, annual_risk
from der_studies.adequacy.shift import FLOAT_RESOLUTION, Shift, find_shift
from der_studies.adequacy.simulation import WITH_FLEET, WITHOUT_FLEET, AdequacySimulation
from der_studies.adequacy.standard import Standard
from der_studies.json_form import Section

# The credit is the difference of two shifts, so each must be exact beside the fleet's rating, and
# not only beside the grid's size. A search ends within the smaller of these shares of the two.
_RATING_TOLERANCE = 1e-5
_GRID_TOLERANCE = 1e-7

# These decide only where the searches begin, so rough values will do.
_FIRST_GUESS_QUANTILE = 0.75  # without the fleet: the shift at which a quarter of passes fall short
# With the fleet: the shift found without it, plus this share of the rating or a stride, if less.
_FIRST_GUESS_CREDIT = 0.5
_STRIDE_IN_SDS = 0.5  # of the passes' peak requests, whose spread is the scale of the risk
_LEAST_STRIDE = 1e-3  # of the grid's size, for a grid whose passes all have the same peak

# Both searches together take about as long as playing all the passes this many times. The figure
# serves only the notice of how long they will take.
_LIKELY_PLAYS = 24


class AtTarget(Section, frozen=True, kw_only=True):
    """The fleet's credit at a standard. With too few short passes, all its figures are unknown.

    Attributes:
        lole_hours: The standard, if it is of hours.
        lold_days: The standard, if it is of days.
        shift_kw: The most extra demand with which the system meets it.
        shift_without_fleet_kw: The same, without the fleet.
        credit_kw: Their difference.
        credit_share: The credit as a share of the fleet's rating.
        annual: The risk with the fleet, at its shift.
    """

    lole_hours: float | None = None
    lold_days: float | None = None
    shift_kw: Estimate
    shift_without_fleet_kw: Estimate
    credit_kw: Estimate
    credit_share: Estimate
    annual: AnnualRisk | None


def _find_both_shifts(simulation: AdequacySimulation, standard: Standard) -> tuple[Shift, Shift]:
    """The shift without the fleet, and then the shift with it."""
    grid, rating_kw, peaks_kw = simulation.grid, simulation.rating_kw, simulation.peak_request_kw
    wanted_kw = min(_GRID_TOLERANCE * grid.size_kw, _RATING_TOLERANCE * rating_kw)
    tolerance_kw = max(wanted_kw, FLOAT_RESOLUTION * grid.size_kw)
    stride_kw = max(_STRIDE_IN_SDS * float(peaks_kw.std()), _LEAST_STRIDE * grid.size_kw)

    guess_kw = -float(np.quantile(peaks_kw, _FIRST_GUESS_QUANTILE))
    without_fleet = find_shift(
        simulation, WITHOUT_FLEET, standard, guess_kw, stride_kw, tolerance_kw
    )

    guess_kw = without_fleet.kw + min(_FIRST_GUESS_CREDIT * rating_kw, stride_kw)
    with_fleet = find_shift(simulation, WITH_FLEET, standard, guess_kw, stride_kw, tolerance_kw)
    return without_fleet, with_fleet


def _estimate_shift(shift: Shift) -> Estimate:
    margins = margins_of_mean(shift.each_pass).times(-1 / shift.slope)
    return Estimate.within(shift.kw, margins, least=-math.inf)


def _can_tell_credit(
    simulation: AdequacySimulation, standard: Standard, without_fleet: Shift
) -> bool:
    """Whether enough passes would notice if the demand rose by the fleet's whole rating.

    Risk rises in jumps, one for each shortfall that a pass gains. If a fleet's whole rating spans
    only a few jumps, its credit is the luck of those few, and its interval wouldn't show that.
    """
    if simulation.rating_kw <= simulation.grid.roundoff_kw:
        return False
    if simulation.grid.is_certain:
        return True
    raised = WITHOUT_FLEET.with_extra(without_fleet.kw + simulation.rating_kw)
    (outcomes,) = simulation.run("target", [raised], [standard.entry])
    passes_that_notice = np.count_nonzero(outcomes[standard.entry] != without_fleet.each_pass)
    return int(passes_that_notice) >= FEWEST_SHORT_PASSES


def _estimate_credit(without_fleet: Shift, with_fleet: Shift, rating_kw: float) -> Credit:
    credit_kw = min(max(with_fleet.kw - without_fleet.kw, 0.0), rating_kw)
    # Lost load without the fleet lowers that shift, and so raises the credit. With it, the reverse.
    raises_kw = without_fleet.each_pass / without_fleet.slope
    lowers_kw = with_fleet.each_pass / with_fleet.slope
    return Credit.of(credit_kw, margins_of_mean(raises_kw - lowers_kw, paired=True), rating_kw)


def _risk_at(simulation: AdequacySimulation, with_fleet: Shift) -> AnnualRisk:
    """The search kept only the standard's own figure, so the short passes are played once more."""
    short_passes = np.flatnonzero(with_fleet.each_pass)
    (played,) = simulation.run("target", [WITH_FLEET.with_extra(with_fleet.kw)], among=short_passes)
    outcomes = {entry: np.zeros(simulation.n_passes) for entry in played}
    for entry, values in played.items():
        outcomes[entry][short_passes] = values
    return annual_risk(outcomes, simulation.grid, with_fleet.kw)


def find_credit_at_target(
    simulation: AdequacySimulation, standard: Standard
) -> tuple[AtTarget, float]:
    """Call this after ``simulation.assess``, whose peak requests give the first guess.

    Returns:
        The figures, and how many kWh emptier the fleet ends a pass at its shift than it began, on
        average. That is 0 if the shift is unknown.
    """
    simulation.begin_stage("Finding the credit at the target", _LIKELY_PLAYS)
    without_fleet, with_fleet = _find_both_shifts(simulation, standard)
    shifts_are_known = all(
        has_enough_shortfalls(shift.each_pass, simulation.grid.is_certain)
        for shift in (without_fleet, with_fleet)
    )
    credit = UNKNOWN_CREDIT
    if shifts_are_known and _can_tell_credit(simulation, standard, without_fleet):
        credit = _estimate_credit(without_fleet, with_fleet, simulation.rating_kw)

    found = AtTarget(
        lole_hours=standard.most_in_year if standard.entry == HOURS else None,
        lold_days=standard.most_in_year if standard.entry == DAYS else None,
        shift_kw=_estimate_shift(with_fleet) if shifts_are_known else UNKNOWN,
        shift_without_fleet_kw=_estimate_shift(without_fleet) if shifts_are_known else UNKNOWN,
        credit_kw=credit.kw,
        credit_share=credit.share,
        annual=_risk_at(simulation, with_fleet) if shifts_are_known else None,
    )
    drained_kwh = with_fleet.drained_kwh if shifts_are_known else 0.0
    return found, drained_kwh
