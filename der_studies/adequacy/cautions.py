"""Warnings that a study's figures may be biased."""

from der_env.model.fleet import is_store
from der_env.model.labels import quantity
from der_studies.adequacy.findings import Findings, Plan

_MUCH_EMPTIER = 0.1  # of the energy that the fleet starts with
_NEARLY_WHOLE_YEARS = 0.02  # about a week


def _free_energy(plan: Plan, findings: Findings) -> list[str]:
    """A fleet that starts each pass fuller than it ends gets energy that no generator gave it."""
    drained_kwh = {"the demand as given": findings.drained_kwh}
    if findings.credits.drained_at_elcc_kwh is not None:
        drained_kwh["the ELCC's demand"] = findings.credits.drained_at_elcc_kwh
    if findings.at_target:
        drained_kwh["the target"] = findings.at_target.drained_kwh
    place, most_kwh = max(drained_kwh.items(), key=lambda item: item[1])

    stores = is_store(plan.fleet)
    start_kwh = float(plan.fleet.efficiency[stores] @ plan.fleet.energy_kwh[stores])
    if not most_kwh > _MUCH_EMPTIER * start_kwh > 0:
        return []
    cure = "repeat --warm-up (warm_up=2)" if plan.warm_ups else "use --warm-up (warm_up=True)"
    return [
        f"At {place}, the fleet ends a pass with {quantity(most_kwh, 'Wh')} less than it began, on "
        f"average. That free energy flatters it: {cure}."
    ]


def _part_years(plan: Plan) -> list[str]:
    years = plan.grid.calendar.years_in_pass
    if abs(years - round(years)) <= _NEARLY_WHOLE_YEARS:
        return []
    return [
        f"The demand spans {years:.2f} years. A part counts by its length, whatever its season, so "
        "figures for a year may be biased: give whole years."
    ]


def _one_tank_for_years(plan: Plan) -> list[str]:
    years = plan.grid.calendar.years_in_pass
    if is_store(plan.fleet).all() or years <= 1 + _NEARLY_WHOLE_YEARS:
        return []
    return [
        f"The fleet's generators get one tank of fuel for a whole pass, which is {years:.3g} "
        "years. To refuel them every year, study one year at a time."
    ]


def cautions_for(plan: Plan, findings: Findings) -> list[str]:
    return _free_energy(plan, findings) + _part_years(plan) + _one_tank_for_years(plan)
