"""``adequacy_study``: checking its arguments, running its stages, and what it returns."""

import copy
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from der_env.arrays import Floats
from der_env.kernels.machine.threads import cores
from der_env.model import checks
from der_env.model.estimate import Json
from der_env.model.fleet import Fleet, is_store, unmodelled
from der_env.model.version import __version__
from der_env.render.table import as_html, as_text
from der_studies import kernels
from der_studies.adequacy import wording
from der_studies.adequacy.cautions import cautions_for
from der_studies.adequacy.credits import find_credits, with_added_store
from der_studies.adequacy.event import Event, find_worst_event, replay_around
from der_studies.adequacy.grid import Grid
from der_studies.adequacy.kernels.passes import DRAINED_KWH, UNSERVED_KWH
from der_studies.adequacy.risk import risk_of_rule, risk_of_system
from der_studies.adequacy.simulation import WITH_FLEET, WITHOUT_FLEET, AdequacySimulation, Case
from der_studies.adequacy.standard import Standard
from der_studies.adequacy.summary import FORMAT_VERSION, AdequacyInputs, AdequacySummary
from der_studies.adequacy.target import find_credit_at_target
from der_studies.given import (
    GivenFleet,
    GivenGenerators,
    GivenSeries,
    GivenSupply,
    as_fleet,
    check_all_stay,
)
from der_studies.json_form import as_json

# The dispatch rules that a study can compare, by the names of the agents that follow them.
_RULES = {
    "time-to-go": kernels.TIME_TO_GO,
    "heuristic": kernels.TOP_UP,
    "pop": kernels.POP,
    "lpf": kernels.LPF,
}

# These two limit the memory, since results are kept for each pass and for each of its years.
_MOST_PASSES = 2_000_000
_MOST_SIMULATED_YEARS = 6_000_000
_MOST_SIMULATED_STEPS = 50_000_000_000  # this limits the whole study's time
# These two limit the time of one pass, which Ctrl-C can't interrupt.
_MOST_DEVICE_STEPS_IN_PASS = 500_000_000
_MOST_OUTAGES_IN_PASS = 50_000_000

_MOST_DURATIONS = 10
_LONGEST_DURATION_HOURS = 1e6


@dataclass(frozen=True, eq=False, repr=False)
class Adequacy:
    """What ``adequacy_study`` returns. Printing it gives the tables, and ``to_dict`` the figures.

    Attributes:
        unserved_kwh: Under ``"without_fleet"`` and ``"with_fleet"``, each pass's unserved energy.
        shortfall_chance: Under the same keys, the share of the passes that are short at each step.
        worst_event: The event with the most unserved energy: with the fleet, or without it if the
            fleet leaves no shortfall. It is ``None`` if no pass was short.
    """

    _summary: Json
    unserved_kwh: dict[str, Floats]
    shortfall_chance: dict[str, Floats]
    worst_event: Event | None

    def to_dict(self) -> dict[str, Any]:
        """All the figures, as ``der-bench adequacy --json`` prints them.

        Returns:
            A new dict that JSON can hold. Beside each estimate ``name``, ``name_ci`` has its 95%
            interval. Either is ``None`` where too few passes were short to tell.
        """
        return copy.deepcopy(self._summary)

    def __repr__(self) -> str:
        return "\n\n".join(map(as_text, wording.tables(self._summary)))

    def _repr_html_(self) -> str:
        return "".join(map(as_html, wording.tables(self._summary)))


def _checked_rule_names(agents: Sequence[str]) -> list[str]:
    names = [agents] if isinstance(agents, str) else list(dict.fromkeys(agents))
    for name in names:
        if name not in _RULES:
            hint = checks.suggestion(str(name), _RULES)
            raise ValueError(f"a study can't use the agent {name!r}; {hint}")
    return names


def _checked_durations(durations: Sequence[float]) -> list[float]:
    checks.within_limit("the number of durations", len(durations), _MOST_DURATIONS)
    return [
        checks.number("durations", hours, checks.MIN_STEP_HOURS, _LONGEST_DURATION_HOURS)
        for hours in durations
    ]


def _with_round_trip(fleet: Fleet, share: float) -> Fleet:
    """The fleet with one efficiency from grid to grid.

    Only the charging efficiency changes, so each store can still deliver what it could. A generator
    with a tank stays as it is.
    """
    share = checks.number("round_trip", share, 0.01, 1.0)
    rule = f"at least the round trip of {share:g}"
    is_reachable = (fleet.efficiency >= share) | ~is_store(fleet)
    checks.require("efficiency", fleet.efficiency, is_reachable, rule, labels=fleet.names)
    return replace(
        fleet, charge_efficiency=np.where(is_store(fleet), share / fleet.efficiency, 0.0)
    )


def _check_size(grid: Grid, fleet: Fleet, n_passes: int, warm_ups: int) -> None:
    """The messages say "years" for the number of passes, since that is the argument's name."""
    steps_played = grid.steps * (1 + warm_ups)  # for each pass that counts
    simulated_years = n_passes * len(grid.calendar)
    _, chance_to_fail, chance_of_repair = grid.units.T
    outages_in_step = np.minimum(chance_to_fail, chance_of_repair).sum()  # at most, on average

    checks.within_limit("years", n_passes, _MOST_PASSES)
    checks.within_limit("years × steps", n_passes * steps_played, _MOST_SIMULATED_STEPS)
    checks.within_limit("years × calendar years", simulated_years, _MOST_SIMULATED_YEARS)
    device_steps = steps_played * len(fleet)
    checks.within_limit("steps × devices", device_steps, _MOST_DEVICE_STEPS_IN_PASS)
    outages = steps_played * outages_in_step
    checks.within_limit("the outages in a pass", outages, _MOST_OUTAGES_IN_PASS)


def adequacy_study(
    fleet: GivenFleet,
    requests: GivenSeries,
    generators: GivenGenerators,
    *,
    years: int = 10_000,
    seed: int = 0,
    agents: Sequence[str] = (),
    durations: Sequence[float] = (),
    threads: int = 1,
    progress: bool = False,
    supply: GivenSupply = (),
    target: str | None = None,
    warm_up: int = 0,
    round_trip: float | None = None,
) -> Adequacy:
    """Find how much demand goes unserved as generators fail at random, and what a fleet is worth.

    The study makes many passes over the demand, each with its own outages. The fleet serves what
    the generators can't, and recharges from any surplus, by the time-to-go rule.
    ``docs/adequacy.md`` has the method and its limits.

    Args:
        fleet: A ``Fleet``, a path or a DataFrame. It starts each pass as it is given.
        requests: The demand, which may be negative: ``Requests``, kW for each hour, a Series, a
            path or a DataFrame. Days and years are counted on its clock. To choose another clock,
            read it with ``read_requests(..., timezone=...)``.
        generators: ``Generators``, a path or a DataFrame.
        years: How many passes to make. Each covers the whole demand, however many years that spans.
        seed: Fixes the outages. A pass depends only on the seed and its own index.
        agents: The dispatch rules to compare on the same outages, from ``time-to-go``,
            ``heuristic`` (which cross-charges), ``pop`` and ``lpf``.
        durations: Up to ten durations, in hours. For each, the study finds the credit of one more
            store, whose rating is a tenth of the fleet's.
        threads: The most threads to use. Results don't depend on it.
        progress: Whether to show progress on standard error.
        supply: Wind, solar or hydro to take off the demand: one series that covers the demand's
            times, or a list of them. Series that both have a time zone are paired by instant.
        target: A reliability standard, such as ``"2.4h"`` or ``"0.1d"`` of lost load a year. The
            study then also finds the demand at which it is just met, and the fleet's credit there.
        warm_up: How many extra passes to play before each pass, only so that the stores start at a
            typical charge. ``True`` means one.
        round_trip: One efficiency, from grid to grid, for every store. It sets their charging
            efficiencies.

    Returns:
        The risk with and without the fleet, and the fleet's capacity credits. Print it for the
        tables, or call its ``to_dict`` for the figures.

    Raises:
        ValueError: If a file can't be read, an argument is out of range, a supply doesn't match
            the demand's times, the fleet has departures, or the study is above a limit of size.
        TypeError: If an input is of none of the forms above.

    Warns:
        UserWarning: If pairing a supply with the demand took an assumption, if the fleet ends a
            pass much emptier than it began, or if the demand ends part way through a later year.
    """
    rule_names = _checked_rule_names(agents)
    n_passes = checks.whole_number("years", years)
    seed = checks.seed(seed)
    if isinstance(warm_up, bool):
        warm_up = int(warm_up)
    warm_ups = checks.whole_number("warm_up", warm_up, 0)
    added_store_hours = _checked_durations(durations)
    threads = min(checks.whole_number("threads", threads), cores())

    fleet = as_fleet(fleet)
    check_all_stay(fleet, "an adequacy study")
    grid = Grid.of(requests, generators, supply)
    about_inputs = grid.supply.warnings + unmodelled(
        fleet, "an adequacy study", ["charge_power_kw"]
    )
    for message in about_inputs:  # before the slow work
        warnings.warn(message, stacklevel=2)
    if round_trip is not None:
        fleet = _with_round_trip(fleet, round_trip)
    standard = None if target is None else Standard.of(target, grid)
    _check_size(grid, fleet, n_passes, warm_ups)

    fleets = [fleet, *(with_added_store(fleet, hours) for hours in added_store_hours)]
    simulation = AdequacySimulation(grid, fleets, n_passes, seed, threads, progress, warm_ups)
    rule_cases = {name: Case(rule=_RULES[name]) for name in rule_names}
    added_cases = {Case(fleet=k): hours for k, hours in enumerate(added_store_hours, start=1)}
    assessment = simulation.assess([*rule_cases.values(), *added_cases])
    outcomes = assessment.outcomes
    drained_kwh = {"the demand as given": float(outcomes[WITH_FLEET][DRAINED_KWH].mean())}

    credits = find_credits(simulation, outcomes, added_cases)
    if credits.drained_at_elcc_kwh is not None:
        drained_kwh["the ELCC's demand"] = credits.drained_at_elcc_kwh
    at_target = None
    if standard:
        at_target, drained_at_target_kwh = find_credit_at_target(simulation, standard)
        drained_kwh["the target"] = drained_at_target_kwh
    worst_event = find_worst_event(outcomes, grid)

    cautions = cautions_for(simulation, drained_kwh)
    for message in cautions:
        warnings.warn(message, stacklevel=2)
    summary = AdequacySummary(
        format_version=FORMAT_VERSION,
        package_version=__version__,
        n_passes=n_passes,
        seed=seed,
        hours_in_pass=grid.steps * grid.step_hours,
        step_hours=grid.step_hours,
        fleet_power_kw=simulation.rating_kw,
        inputs=AdequacyInputs.of(grid, fleet, warm_ups),
        efc_kw=credits.efc.kw,
        efc_share=credits.efc.share,
        elcc_kw=credits.elcc.kw,
        elcc_share=credits.elcc.share,
        with_fleet=risk_of_system(assessment, WITH_FLEET, grid),
        without_fleet=risk_of_system(assessment, WITHOUT_FLEET, grid),
        rules={name: risk_of_rule(assessment, case, grid) for name, case in rule_cases.items()},
        added_store=credits.added_store,
        target=at_target,
        worst_event=worst_event,
        warnings=about_inputs + cautions,
    )
    sides = {"without_fleet": WITHOUT_FLEET, "with_fleet": WITH_FLEET}
    return Adequacy(
        as_json(summary),
        unserved_kwh={name: outcomes[case][UNSERVED_KWH].copy() for name, case in sides.items()},
        shortfall_chance={
            name: assessment.short_passes[case] / n_passes for name, case in sides.items()
        },
        worst_event=replay_around(worst_event, simulation) if worst_event else None,
    )
