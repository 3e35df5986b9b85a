"""A whole study: the risk with and without a fleet, and the capacity that the fleet replaces."""

import copy
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from der_env import __version__
from der_env.analysis.adequacy import risk, stores, wording
from der_env.analysis.adequacy.credits import Credit, entries_of, solve
from der_env.analysis.adequacy.event import Event, worst_event
from der_env.analysis.adequacy.grid import Grid
from der_env.analysis.adequacy.intervals import enough, mean_entry
from der_env.analysis.adequacy.simulation import ALONE, HELPED, LEAST, Case, Simulation
from der_env.analysis.adequacy.target import Standard, at_target
from der_env.kernels import serving
from der_env.kernels.machine.arrays import Floats
from der_env.kernels.machine.threads import cores
from der_env.kernels.years import DRAINED_KWH, KWH
from der_env.model import checks
from der_env.model.fleet import Fleet
from der_env.model.requests import zone_of
from der_env.render.table import as_html, as_text

ADEQUACY_VERSION = 1
RULES = {
    "time-to-go": serving.TIME_TO_GO,
    "heuristic": serving.TOP_UP,
    "pop": serving.POP,
    "lpf": serving.LPF,
}
MAX_YEARS = 2_000_000
MAX_YEAR_STEPS = 50_000_000_000
MAX_STEP_WORK = 500_000_000  # steps × devices, or × units: one pass can't be interrupted
_SIDES = ("without_fleet", "with_fleet")


@dataclass(frozen=True, eq=False, repr=False)
class Adequacy:
    """What ``adequacy_study`` returns. Printing it gives the table.

    Attributes:
        unserved_kwh: Each pass's, under ``"without_fleet"`` and ``"with_fleet"``.
        shortfall_chance: Under the same keys, the share of passes that are short at each step.
        worst_event: The one with the most unserved energy, with the fleet if it leaves any.
    """

    _summary: dict[str, Any]
    unserved_kwh: dict[str, Floats]
    shortfall_chance: dict[str, Floats]
    worst_event: Event | None

    def to_dict(self) -> dict[str, Any]:
        """What ``der-bench adequacy --json`` prints."""
        return copy.deepcopy(self._summary)

    def __repr__(self) -> str:
        return "\n\n".join(map(as_text, wording.tables(self._summary)))

    def _repr_html_(self) -> str:
        return "".join(map(as_html, wording.tables(self._summary)))


def _check_size(grid: Grid, fleet: Fleet, passes: int, warm_ups: int) -> None:
    steps = grid.demand_kw.size * (1 + warm_ups)
    checks.within_limit("years", passes, MAX_YEARS)
    checks.within_limit("years × steps", passes * steps, MAX_YEAR_STEPS)
    checks.within_limit("years × calendar years", passes * len(grid.calendar), 3 * MAX_YEARS)
    checks.within_limit("steps × devices", steps * len(fleet), MAX_STEP_WORK)
    outages = steps * grid.units[:, 1:].min(axis=1).sum()
    checks.within_limit("the outages in a pass", outages, MAX_STEP_WORK // 10)


def _inputs(grid: Grid, fleet: Fleet, warm_ups: int) -> dict[str, Any]:
    gross, times, zone = grid.gross_kw, grid.demand.wall_times(), zone_of(grid.demand)
    return {
        "calendar_years": grid.calendar.years,
        "first_step": None if times is None else str(times[0]),
        "last_step": None if times is None else str(times[-1]),
        "timezone": None if zone is None else zone.name,
        "demand_kwh": float(grid.gross_kwh().sum()),
        "peak_kw": float(gross.max()),
        "supply_kwh": float((gross - grid.demand_kw).sum() * grid.step_hours),
        "net_peak_kw": float(grid.demand_kw.max()),
        "generating_units": len(grid.generators),
        "generating_kw": grid.generators.total_kw,
        **stores.described(fleet),
        "warm_ups": warm_ups,
    }


def _add_kwh(found: dict[str, Any], name: str, kwh: Floats, grid: Grid, least: float = 0.0) -> None:
    """For a pass, and for a year."""
    sure = not found["too_few_shortfalls"]
    found |= mean_entry(name, kwh, sure, least)
    found["annual"] |= mean_entry(name, kwh / grid.calendar.years, sure, least)


def _credits(
    simulation: Simulation, results: dict[Case, Floats], rating_kw: float, added: list[Case]
) -> list[Credit | None]:
    """The EFC, the ELCC, and each added store's EFC."""
    grid, added_kw = simulation.grid, stores.ADDED_SHARE * rating_kw

    def search(case: Case, sign: int, most_kw: float, like: Case) -> Credit | None:
        worse = like if sign > 0 else case  # if it never falls short, there is no risk to trade
        if most_kw <= grid.slight_kw:  # the grid's round-off would hide the whole store
            return None
        if not (enough(results[like][KWH], grid.certain) and results[worse][KWH].any()):
            return None
        return Credit(case, sign, most_kw, results[case], results[like], grid.slight_kw)

    found = [search(ALONE, -1, rating_kw, HELPED), search(HELPED, 1, rating_kw, ALONE)]
    found += [search(HELPED, -1, added_kw, case) for case in added]
    solve(simulation, [credit for credit in found if credit])
    return found


def adequacy_study(
    fleet: Any,
    requests: Any,
    generators: Any,
    *,
    years: int = 10_000,
    seed: int = 0,
    agents: Sequence[str] = (),
    durations: Sequence[float] = (),
    threads: int = 1,
    progress: bool = False,
    supply: Any = (),
    target: str | None = None,
    warm_up: int = 0,
    round_trip: float | None = None,
) -> Adequacy:
    """Over random outages: how much demand goes unserved, and what the fleet is worth.

    The fleet serves what the generators can't, and recharges from a surplus, by the time-to-go
    rule. ``docs/adequacy.md`` has the method and its limits.

    Args:
        fleet: A ``Fleet``, a path or a DataFrame. It starts each pass as it is given.
        requests: The demand, which may be negative: ``Requests``, kW for each hour, a Series, a
            path or a DataFrame. Days and years are counted on its clock: to choose another, read
            it with ``read_requests(..., timezone=...)``.
        generators: ``Generators``, a path or a DataFrame.
        years: How many passes over the demand. Each depends only on ``seed`` and its index.
        agents: Of ``time-to-go``, ``heuristic`` (which cross-charges), ``pop`` and ``lpf``, those
            to compare on the same outages.
        durations: In hours. For each, the credit of one more store, a tenth of the fleet's rating.
        threads: The most threads to use. Results don't depend on it.
        progress: Shows progress on standard error.
        supply: A series that covers the demand's times, or a list of them, to take off the demand.
            Series that both have a time zone are paired by instant.
        target: A standard, such as ``"2.4h"`` or ``"0.1d"`` of lost load a year. Adds the demand
            at which it is just met, and the fleet's credit there.
        warm_up: ``True``, or how many uncounted passes set the fleet's charge before each one.
        round_trip: Gives every store this efficiency from grid to grid.
    """
    names = list(dict.fromkeys([agents] if isinstance(agents, str) else agents))
    for name in names:
        if name not in RULES:
            raise ValueError(
                f"a study can't use the agent {name!r}; {checks.suggestion(str(name), RULES)}"
            )
    passes, seed = checks.whole_number("years", years), checks.seed(seed)
    warm_ups = checks.whole_number("warm_up", +warm_up if isinstance(warm_up, bool) else warm_up, 0)
    checks.within_limit("the number of durations", len(durations), 10)
    lengths = [checks.number("durations", hours, checks.MIN_STEP_HOURS, 1e6) for hours in durations]
    threads = min(checks.whole_number("threads", threads), cores())
    fleet, grid = stores.checked_fleet(fleet), Grid.of(requests, generators, supply)
    for doubt in grid.doubts:  # before the slow work
        warnings.warn(doubt, stacklevel=2)
    fleet = fleet if round_trip is None else stores.with_round_trip(fleet, round_trip)
    standard = None if target is None else Standard.of(target, grid)
    _check_size(grid, fleet, passes, warm_ups)

    rating_kw = float(fleet.power_kw.sum())
    fleets = [fleet, *(stores.with_store(fleet, h) for h in lengths)]
    simulation = Simulation(grid, fleets, passes, seed, threads, progress, warm_ups)
    added = [HELPED._replace(fleet=k) for k in range(1, len(fleets))]
    rules = [Case(RULES[name]) for name in names]
    cases = list(dict.fromkeys([ALONE, HELPED, LEAST, *rules, *added]))
    tallies = simulation.new_tallies(passes)
    simulation.begin_stage(
        f"Finding the risk in {passes:,} passes, before the credits,", len(cases)
    )
    results = dict(zip(cases, simulation.run("risk", cases, tallies=tallies), strict=True))
    efc, elcc, *by_duration = _credits(simulation, results, rating_kw, added)

    summary: dict[str, Any] = {
        "format_version": ADEQUACY_VERSION,
        "package_version": __version__,
        "years": passes,
        "seed": seed,
        "hours_per_year": grid.demand_kw.size * grid.step_hours,
        "step_hours": grid.step_hours,
        "fleet_power_kw": rating_kw,
        "inputs": _inputs(grid, fleet, warm_ups),
        **entries_of("efc", efc),
        **entries_of("elcc", elcc),
        "with_fleet": risk.in_full(results[HELPED], tallies.yearly[:, 1], grid),
        "without_fleet": risk.in_full(results[ALONE], tallies.yearly[:, 0], grid),
    }
    _add_kwh(summary["with_fleet"], "least_eue_kwh", results[LEAST][KWH], grid)
    for name, case in zip(names, rules, strict=True):
        found = summary.setdefault("agents", {})[name] = risk.for_a_pass(results[case], grid)
        _add_kwh(found, "extra_eue_kwh", results[case][KWH] - results[HELPED][KWH], grid, -math.inf)
    if lengths:
        each = [
            {"hours": h} | entries_of("efc", c) for h, c in zip(lengths, by_duration, strict=True)
        ]
        summary["added_store"] = {"power_kw": stores.ADDED_SHARE * rating_kw, "durations": each}
    drained = {"demand": float(results[HELPED][DRAINED_KWH].mean())}
    if elcc:
        drained["elcc"] = elcc.drained_kwh
    if standard:
        summary["target"], drained["target"] = at_target(simulation, standard, rating_kw)
    event, summary["worst_event"] = worst_event(
        simulation, results[ALONE], results[HELPED], len(fleet)
    )
    summary["warnings"] = grid.doubts + wording.doubts(summary["inputs"], drained)
    for doubt in summary["warnings"][len(grid.doubts) :]:
        warnings.warn(doubt, stacklevel=2)
    return Adequacy(
        summary,
        dict(zip(_SIDES, (results[case][KWH].copy() for case in (ALONE, HELPED)), strict=True)),
        dict(zip(_SIDES, tallies.counts / passes, strict=True)),
        event,
    )
