"""Warnings that a study's figures may be biased."""

from der_env.model.fleet import Fleet, is_store
from der_env.model.labels import quantity
from der_studies.adequacy.simulation import AdequacySimulation

_MUCH_EMPTIER = 0.1  # of the energy that the fleet starts with
_NEARLY_WHOLE_YEARS = 0.02  # about a week


def _free_energy(fleet: Fleet, warm_ups: int, drained_kwh: dict[str, float]) -> list[str]:
    """A fleet that starts each pass fuller than it ends gets energy that no generator gave it."""
    place, most_kwh = max(drained_kwh.items(), key=lambda item: item[1])

    stores = is_store(fleet)
    start_kwh = float(fleet.efficiency[stores] @ fleet.energy_kwh[stores])
    if not most_kwh > _MUCH_EMPTIER * start_kwh > 0:
        return []
    cure = "repeat --warm-up (warm_up=2)" if warm_ups else "use --warm-up (warm_up=True)"
    return [
        f"At {place}, the fleet ends a pass with {quantity(most_kwh, 'Wh')} less than it began, on "
        f"average. That free energy flatters it: {cure}."
    ]


def _part_years(years: float) -> list[str]:
    if abs(years - round(years)) <= _NEARLY_WHOLE_YEARS:
        return []
    return [
        f"The demand spans {years:.2f} years. A part counts by its length, whatever its season, so "
        "figures for a year may be biased: give whole years."
    ]


def _one_tank_for_years(fleet: Fleet, years: float) -> list[str]:
    if is_store(fleet).all() or years <= 1 + _NEARLY_WHOLE_YEARS:
        return []
    return [
        f"The fleet's generators get one tank of fuel for a whole pass, which is {years:.3g} "
        "years. To refuel them every year, study one year at a time."
    ]


def cautions_for(simulation: AdequacySimulation, drained_kwh: dict[str, float]) -> list[str]:
    """The warnings about a study whose passes have been played.

    Args:
        simulation: The passes.
        drained_kwh: How much emptier the fleet ends a pass than it began, on average, at each
            demand that was studied. The keys name those demands, to follow the word "at".
    """
    fleet, years = simulation.fleet, simulation.grid.calendar.years_in_pass
    return [
        *_free_energy(fleet, simulation.warm_ups, drained_kwh),
        *_part_years(years),
        *_one_tank_for_years(fleet, years),
    ]
