"""A whole study: the risk with and without a fleet, and the capacity that the fleet replaces."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from der_env import __version__
from der_env.analysis.adequacy import wording
from der_env.analysis.adequacy.estimates import (
    Credit,
    credit_entries,
    enough,
    half_width,
    indices,
    solve,
)
from der_env.analysis.adequacy.grid import Grid
from der_env.analysis.adequacy.simulation import Case, Simulation
from der_env.kernels import years as kernels
from der_env.kernels.machine.arrays import Floats
from der_env.kernels.machine.threads import cores
from der_env.model import checks
from der_env.model.fleet import Fleet, round_trip
from der_env.model.frames import is_table
from der_env.render.table import as_html, as_text

ADEQUACY_VERSION = 1
RULES = {"time-to-go": kernels.TIME_TO_GO, "pop": kernels.POP, "lpf": kernels.LPF}
MAX_YEARS = 2_000_000
MAX_YEAR_STEPS = 50_000_000_000
MAX_STEP_WORK = 500_000_000  # steps × devices, or × units: one year can't be interrupted
_ADDED_SHARE = 0.1  # of the fleet's rating: the size of the added store
_SHOWN_HOURS, _SHOWN_CELLS = 12, 2_000_000


@dataclass(frozen=True)
class Event:
    """The steps around one shortfall. ``dispatch_kw`` is (steps, devices)."""

    year: int
    first_step: int
    request_kw: Floats
    dispatch_kw: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Adequacy:
    """What ``adequacy_study`` returns. Printing it gives the table.

    Attributes:
        unserved_kwh: Each year's, under ``"without_fleet"`` and ``"with_fleet"``.
        shortfall_chance: Under the same keys, the share of years that are short at each step.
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


def _checked_fleet(fleet: Any) -> Fleet:
    if is_table(fleet):
        from der_env.files.fleet import read_fleet

        fleet = read_fleet(fleet)
    if not isinstance(fleet, Fleet):
        raise TypeError(f"fleet must be a der_env.Fleet or a table, got {type(fleet).__name__}")
    if fleet.departure_hours is not None and np.isfinite(fleet.departure_hours).any():
        raise ValueError("fleet has departure_hours, and in an adequacy study every store stays")
    return fleet


def _with_store(fleet: Fleet, hours: float) -> Fleet:
    """With one more, full, whose round trip is the fleet's mean."""
    power_kw, trip = _ADDED_SHARE * fleet.power_kw.sum(), round_trip(fleet)
    return Fleet(
        np.append(fleet.power_kw, power_kw),
        np.append(fleet.energy_kwh, power_kw * hours),
        np.append(fleet.efficiency, 1.0),
        capacity_kwh=np.append(fleet.capacity_kwh, power_kw * hours),
        charge_efficiency=np.append(
            fleet.charge_efficiency, min(1.0, np.average(trip, weights=fleet.power_kw))
        ),
    )


def _worst_event(simulation: Simulation, results: Floats, n_devices: int) -> Event | None:
    """``results`` are without the fleet, and with it."""
    worst = results[1] if results[1, kernels.KWH].any() else results[0]
    if not worst[kernels.KWH].any():
        return None
    year, grid = int(worst[kernels.WORST_KWH].argmax()), simulation.grid
    start, reach = (
        int(worst[kernels.WORST_STEP, year]),
        max(1, round(_SHOWN_HOURS / grid.step_hours)),
    )
    lasting = int(np.append(grid.year(simulation.seed, year)[0][start:] > 0, False).argmin())
    most = max(1, _SHOWN_CELLS // (2 * n_devices))
    first = max(0, start - min(reach, most))
    stop = min(grid.demand_kw.size, start + min(lasting + reach, most))
    request_kw, dispatch_kw = simulation.replay(year, first, stop)
    return Event(year, first, request_kw, dispatch_kw[:, :n_devices])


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
) -> Adequacy:
    """Over years of random outages: how much demand goes unserved, and what the fleet is worth.

    A year is one pass over the demand. The fleet serves what the generators can't, and recharges
    from a surplus, by the time-to-go rule. ``docs/adequacy.md`` has the method and its limits.

    Args:
        fleet: A ``Fleet``, a path or a DataFrame. It starts each year as it is given.
        requests: The demand, which may be negative: ``Requests``, kW for each hour, a Series, a
            path or a DataFrame.
        generators: ``Generators``, a path or a DataFrame.
        years: How many to simulate. A year depends only on ``seed`` and its index.
        agents: Of ``time-to-go``, ``pop`` and ``lpf``, those to compare on the same years.
        durations: In hours. For each, the credit of one more store, a tenth of the fleet's rating.
        threads: The most threads to use. Results don't depend on it.
        progress: Shows progress on standard error.
    """
    names = list(dict.fromkeys([agents] if isinstance(agents, str) else agents))
    for name in names:
        if name not in RULES:
            raise ValueError(
                f"a study can't use the agent {name!r}; {checks.suggestion(str(name), RULES)}"
            )
    years, seed = checks.whole_number("years", years), checks.seed(seed)
    checks.within_limit("years", years, MAX_YEARS)
    checks.within_limit("the number of durations", len(durations), 10)
    lengths = [checks.number("durations", hours, checks.MIN_STEP_HOURS, 1e6) for hours in durations]
    threads = min(checks.whole_number("threads", threads), cores())
    fleet, grid = _checked_fleet(fleet), Grid.of(requests, generators)
    steps, rating_kw = grid.demand_kw.size, float(fleet.power_kw.sum())
    checks.within_limit("years × steps", years * steps, MAX_YEAR_STEPS)
    checks.within_limit("steps × devices", steps * len(fleet), MAX_STEP_WORK)
    checks.within_limit(
        "the outages in a year", steps * grid.units[:, 1:].min(axis=1).sum(), MAX_STEP_WORK // 10
    )

    simulation = Simulation(
        grid, [fleet, *(_with_store(fleet, h) for h in lengths)], years, seed, threads, progress
    )
    alone, helped = Case(kernels.NO_FLEET), Case(kernels.TIME_TO_GO)
    added = [Case(kernels.TIME_TO_GO, k) for k in range(1, len(lengths) + 1)]
    cases = list(dict.fromkeys([alone, helped, *(Case(RULES[name]) for name in names), *added]))
    results = simulation.run("years", cases)
    kwh = dict(zip(cases, results[:, kernels.KWH], strict=True))

    def search(case: Case, sign: int, most_kw: float, like: Case, needed: Case) -> Credit | None:
        """``needed`` must fall short at all, or there is no risk to trade."""
        return (
            Credit(case, sign, most_kw, kwh[like])
            if enough(kwh[like], grid.certain) and kwh[needed].any()
            else None
        )

    efc, elcc = (
        search(alone, -1, rating_kw, helped, alone),
        search(helped, 1, rating_kw, alone, alone),
    )
    stores = [search(helped, -1, _ADDED_SHARE * rating_kw, case, helped) for case in added]
    solve(simulation, [credit for credit in (efc, elcc, *stores) if credit])

    summary: dict[str, Any] = {
        "format_version": ADEQUACY_VERSION,
        "package_version": __version__,
        "years": years,
        "seed": seed,
        "hours_per_year": steps * grid.step_hours,
        "step_hours": grid.step_hours,
        "fleet_power_kw": rating_kw,
        **credit_entries("efc", efc),
        **credit_entries("elcc", elcc),
        "with_fleet": indices(results[1], grid.certain),
        "without_fleet": indices(results[0], grid.certain),
    }
    for name in names:
        case = Case(RULES[name])
        found, more = indices(results[cases.index(case)], grid.certain), kwh[case] - kwh[helped]
        mean, half = float(more.mean()), half_width(more)
        interval = None if found["too_few_shortfalls"] else [mean - half, mean + half]
        summary.setdefault("agents", {})[name] = found | {
            "extra_eue_kwh": mean,
            "extra_eue_kwh_ci": interval,
        }
    if lengths:
        each = [
            {"hours": h, **credit_entries("efc", c)} for h, c in zip(lengths, stores, strict=True)
        ]
        summary["added_store"] = {"power_kw": _ADDED_SHARE * rating_kw, "durations": each}
    sides = ("without_fleet", "with_fleet")
    return Adequacy(
        summary,
        dict(zip(sides, results[:2, kernels.KWH].copy(), strict=True)),
        dict(zip(sides, simulation.counts / years, strict=True)),
        _worst_event(simulation, results[:2], len(fleet)),
    )
