"""Demand and generators together: one area's passes, and the shortfalls in them."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from der_env.analysis.adequacy.calendar import Calendar
from der_env.analysis.adequacy.supply import as_demand, total_supply_kw
from der_env.kernels.balance import ROUNDOFF
from der_env.kernels.machine.arrays import Floats, Ints
from der_env.kernels.sampling import outages
from der_env.model import checks
from der_env.model.frames import is_table
from der_env.model.generators import Generators
from der_env.model.requests import Requests, RequestWindows, floored

_MOST_SEARCH_STEPS = 3_000_000_000  # some ten seconds
_FEWEST_EVENTS = 100


@dataclass(frozen=True)
class Grid:
    """One area's demand and generators.

    Attributes:
        demand: As it was given, and so less any ``firm_kw``.
        demand_kw: That, less the other supply too: what the generators and the fleet must meet.
        doubts: Warnings about how the supply was paired with the demand.
    """

    demand: Requests
    generators: Generators
    units: Floats
    demand_kw: Floats
    step_hours: float
    doubts: list[str]

    @classmethod
    def of(cls, requests: Any, generators: Any, supply: Any = ()) -> "Grid":
        """Each may be a value, a path or a DataFrame."""
        demand = as_demand(requests)
        if is_table(generators):
            from der_env.files.generators import read_generators

            generators = read_generators(generators)
        if not isinstance(generators, Generators):
            raise TypeError(
                f"generators must be der_env.Generators or a table, got {type(generators).__name__}"
            )
        step = demand.step_hours or 1.0
        supply_kw, doubts = total_supply_kw(supply, demand)
        net_kw = demand.request_kw - supply_kw
        return cls(demand, generators, generators.units(step), net_kw, step, doubts)

    @functools.cached_property
    def calendar(self) -> Calendar:
        return Calendar.of(self.demand)

    @functools.cached_property
    def slight_kw(self) -> float:
        """A shortfall no larger is round-off, as when demand equals the capacity that is up."""
        return ROUNDOFF * min(self.generators.total_kw, float(np.abs(self.demand_kw).max()))

    @property
    def certain(self) -> bool:
        """Whether every pass is the same."""
        return not self.units[:, 1].any()

    @property
    def gross_kw(self) -> Floats:
        """The demand before any supply, firm or not, is taken off it."""
        return self.demand.request_kw + self.demand.firm_kw

    def gross_kwh(self, extra_kw: float = 0.0) -> Floats:
        """Each step's gross demand, which NEUE is a share of."""
        return self.step_hours * np.maximum(self.gross_kw + extra_kw, 0.0)

    def buffers(self) -> tuple[Floats, Floats]:
        return np.empty(self.demand_kw.size), np.empty(
            math.ceil(self.demand_kw.size / outages.BLOCK)
        )

    def year(self, seed: int, index: int) -> tuple[Floats, Floats]:
        """The request at each step, and each block's peak."""
        request_kw, peaks = self.buffers()
        outages.draw_year(np.uint64(seed), index, self.units, self.demand_kw, request_kw, peaks)
        return request_kw, peaks


def _events(grid: Grid, seed: int, first_year: int, count: int, length: int) -> tuple[Floats, Ints]:
    """The requests from the start of each event, and that step, from every other year."""
    windows: list[Floats] = []
    starts: list[int] = []
    slight, most_years = (
        grid.slight_kw,
        min(_MOST_SEARCH_STEPS // (2 * grid.demand_kw.size), 200_000),
    )
    for year in range(most_years):
        request_kw, peaks = grid.year(seed, first_year + 2 * year)
        if peaks.max() > slight:
            begins = np.flatnonzero(
                np.diff(request_kw > slight, prepend=False) & (request_kw > slight)
            )
            if (room := count - len(starts)) < begins.size:  # any of them, not the earliest
                begins = np.sort(
                    np.random.default_rng([seed, year]).choice(begins, room, replace=False)
                )
            padded = np.append(request_kw, np.zeros(length))
            windows += [padded[k : k + length].copy() for k in begins]
            starts += begins.tolist()
        if len(starts) == count:
            break
    if len(starts) < min(count, _FEWEST_EVENTS):
        raise ValueError(
            f"the generators fell short only {len(starts)} times in {most_years:,} years, which is "
            "too few to draw episodes from; check the units of the demand and the capacities"
        )
    return np.array(windows), np.array(starts)


def shortfall_windows(
    requests: Any,
    generators: Any,
    *,
    hours: float = 24,
    events: int = 5000,
    seed: int = 0,
    surplus: bool = False,
    explain: Callable[[str], object] | None = None,
) -> tuple[RequestWindows, RequestWindows]:
    """Two request samplers from a grid's shortfalls: for training, and for scoring on other years.

    A window begins as the generators fall short of demand, and its requests are demand less the
    capacity that is up. Past the end of the series they are zero.

    Args:
        requests: The demand, as for ``adequacy_study``.
        generators: The same.
        hours: The length of a window.
        events: How many windows each sampler gets, if the grid falls short often enough.
        seed: Fixes the years.
        surplus: Shows a surplus as a negative request. The ids that charge get it either way.
        explain: Is called with an account of what was drawn, e.g. ``print``.
    """
    grid = Grid.of(requests, generators)
    length = checks.whole_multiple(
        "hours",
        checks.number("hours", hours, checks.MIN_STEP_HOURS),
        "the demand's step",
        grid.step_hours,
    )
    checks.within_limit("a window's steps", length, checks.MAX_STEPS // (2 * _FEWEST_EVENTS))
    count = min(checks.whole_number("events", events), checks.MAX_STEPS // (2 * length))
    found = [_events(grid, checks.seed(seed), first, count, length) for first in (0, 1)]
    request_kw = np.concatenate([windows.ravel() for windows, _ in found])
    series = Requests(request_kw, grid.step_hours)
    if not surplus:  # an id that charges still gets the surplus
        series = floored(series)
    times, clock, parts, first = grid.demand.wall_times(), grid.demand.clock_hours(), [], 0
    for _, steps in found:
        starts, first = length * (first + np.arange(steps.size)), first + steps.size
        parts.append(
            RequestWindows(
                series, starts, clock[steps], length, None if times is None else times[steps]
            )
        )
    if explain:
        explain(
            f"Shortfall events, as windows of {hours:g} h: {len(parts[0]):,} to train on, and "
            f"{len(parts[1]):,} from other years to score on."
        )
    return parts[0], parts[1]
