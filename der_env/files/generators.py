"""Reading generators from a table with a row for each kind of unit."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from der_env.files.roles import ignored, kinds
from der_env.files.roles.choice import Choice, Column, open_table
from der_env.files.roles.columns import Columns, find_names, refuse_totals
from der_env.files.roles.vocabulary import GENERATORS
from der_env.files.tables.source import Readable
from der_env.files.where import Where
from der_env.kernels.machine.arrays import Floats
from der_env.model.generators import Generators
from der_env.model.labels import counted, quantity


def _choose(options: Mapping[str, Any]) -> Choice:
    choice = Choice(open_table(kinds.GENERATORS, options), GENERATORS)
    for role in GENERATORS:
        choice.search(role)
    choice.need("power")
    why = ". An outage rate doesn't say how long outages last, and a store's worth depends on that:"
    why += " it rides out many short ones, and not one long one. Add each unit's MTTR in hours"
    choice.need("mttr", advice=why if "rate" in choice.found else "")
    choice.need("mttf", "rate", advice="; an MTBF is MTTF + MTTR")
    size, counted = choice.column("power"), "count" in choice.found and not choice.stated("count")
    if counted and size is not None and choice.table.headings[size].has("total"):
        problem = "beside a count, the capacity must be one unit's"
        choice.ask(f"{problem}; if it is, name --generator-count-column", size)
    return choice


def _outages(columns: Columns, unit_given: bool) -> tuple[Floats, Floats]:
    """The MTTF and the MTTR. A unit with no outages never fails, whatever zeros stand for that."""
    rate, match = columns.read("rate"), columns.get("rate")
    blank = np.nan if rate is None else np.where(rate == 0, 0.0, np.nan)
    mttr, mttf = columns.read("mttr", blank), columns.read("mttf", blank, never=True)
    assert mttr is not None
    never = mttr == 0 if rate is None else (rate == 0) & ((mttr == 0) | (mttf == 0))
    columns.require("mttr", never | (mttr > 0), "above zero")
    columns.table.note(f"units with no outages never fail: {never.sum():,} rows", never.any())
    mttr = np.where(never, 1.0, mttr)
    if mttf is None:
        assert rate is not None and match is not None
        if not (unit_given or columns.table.headings[match.column].unit):
            rule = "plainly a fraction or a percentage (see --outage-rate-unit)"
            columns.require("rate", rate < 0.4, rule)
        columns.require("rate", rate < 1, "below 100%")
        return np.divide(mttr * (1 - rate), rate, out=rate + np.inf, where=rate > 0), mttr
    mttf = np.where(never, np.inf, mttf)
    columns.require("mttf", mttf > 0, "above zero")
    if rate is not None:
        agree = np.abs(rate - mttr / (mttf + mttr)) <= 0.002 + 0.05 * rate
        columns.require("rate", agree, "MTTR / (MTTF + MTTR) (see --outage-rate-column none)")
    return mttf, mttr


def read_generators(
    path: Readable,
    *,
    sheet: str | None = None,
    header_row: int | str | None = None,
    delimiter: str | None = None,
    where: Where = None,
    generator_capacity_column: Column = None,
    generator_count_column: Column = None,
    mttf_column: Column = None,
    mttr_column: Column = None,
    outage_rate_column: Column = None,
    generator_unit: str | None = None,
    generator_time_unit: str | None = None,
    outage_rate_unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    explain: Callable[[str], object] | None = None,
) -> Generators:
    """Read a table of generators, such as one headed ``name,capacity_mw,mttf_hours,mttr_hours``.

    It must give one unit's capacity, and the MTTR with either the MTTF or a forced outage rate. It
    may count identical units. The options match the commands' flags, and work as ``read_fleet``'s.
    """
    choice = _choose(dict(locals()))
    table, name = choice.table, find_names(choice.table, choice.unused)
    with choice.asking():
        refuse_totals(table, choice.unused, name)
    columns = choice.settle()
    capacity, (mttf, mttr) = columns.read("power"), _outages(columns, bool(outage_rate_unit))
    count = columns.read("count")
    assert capacity is not None
    names = columns.read_names(name)
    units = Generators(capacity, mttf, mttr, 1 if count is None else count, names=names)
    ignored.doubt_wind_and_solar(table, columns.unused, capacity * units.count)
    ignored.doubt_statuses(table, columns.unused, "--generators-where")
    down = quantity(float((capacity * units.count) @ (mttr / (mttf + mttr))), "W")
    total = f"{counted(len(units), 'generating unit')}, {quantity(units.total_kw, 'W')}"
    table.report(f"{total}, of which {down} is down on average")
    return units
