"""A table's column of demand, in kW and placed in time, with any gaps still in it."""

import math
import os
import re
from dataclasses import dataclass
from datetime import date

import numpy as np

from der_env.files import timeline as times
from der_env.files.dates import ORDERS, as_datetime
from der_env.files.headers import Heading, Unit, parse_unit
from der_env.files.numbers import NumberReader, read_number, settle_unit
from der_env.files.table import (
    Table,
    Where,
    filter_rows,
    is_blank,
    is_value,
    read_table,
    says_total,
)
from der_env.kernels.arrays import Floats
from der_env.model import checks
from der_env.model.labels import quantity

_DEMAND = "request requests demand load power consumption last netzlast verbrauch leistung bedarf"
_DEMAND += " consommation demanda"
_NOT_VALUES = "id index no nr year month day week row"


def _is_demand(heading: Heading) -> bool:
    return heading.kind in ("power", "energy") or heading.has(_DEMAND)


def recognises(headings: list[Heading]) -> int:
    return sum(_is_demand(h) or h.has(times.TIME_WORDS) for h in headings)


def _value_column(table: Table, given: str | int | None) -> int:
    if given is not None:
        return table.find(given, "--column")
    timed = times.time_columns(table)

    def numeric(column: int) -> bool:
        heading = table.headings[column]
        counts = times.is_counter(heading) or heading.has(f"{_NOT_VALUES} {times.TIME_WORDS}")
        return not counts and any(is_value(row[column]) for row in table.rows[:1000])

    free = [k for k in range(len(table.headings)) if k not in timed]
    found = [k for k in free if table.headings[k].kind in ("power", "energy")]
    found += [k for k in free if k not in found and table.headings[k].has(_DEMAND) and numeric(k)]
    if not any(table.headings[k].unit for k in found):  # a familiar word alone proves little
        found = [k for k in free if numeric(k)] or found
    if not found:
        raise table.error(
            None, None, f"no column gives demand; choose with --column ({table.listing()})"
        )
    return table.only(found, "be the demand", "--column")


def _firm_kw(firm: float | str, unit: Unit, step_hours: float | None) -> float:
    if isinstance(firm, str):
        match = re.fullmatch(r"\s*(.*?[\d.])\s*([A-Za-z]*)\s*", firm)
        value = read_number(match[1], ".") if match else math.nan
        if not match or not value >= 0 or re.fullmatch(r"\d+,\d+", match[1]):
            raise ValueError(f"--firm takes a power such as 41000MW, with no comma; got {firm!r}")
        firm, unit = value, parse_unit(match[2], "--firm", "power") if match[2] else unit
    if unit.kind == "energy" and step_hours != 1:
        raise ValueError(f"the column is in {unit.name} a row, so give --firm a unit, e.g. 50MW")
    return checks.number("--firm", firm) * unit.factor


@dataclass(frozen=True)
class Series:
    """A whole column in kW, gaps (NaN) and all."""

    table: Table
    column: int
    demand_kw: Floats
    timeline: times.Timeline | None
    step_hours: float | None
    firm_kw: float | None
    date_order: str | None

    def request_kw(self, surplus: bool) -> Floats:
        net = self.demand_kw - (self.firm_kw or 0.0)
        return net if surplus or self.firm_kw is None else np.maximum(net, 0.0)

    def rows_in(self, hours: float) -> int:
        hours = checks.number("--hours", hours, checks.MIN_STEP_HOURS)
        if self.step_hours is None:
            raise self.table.error(
                None, None, "it has no timestamps, so --hours needs --request-hours"
            )
        return checks.whole_multiple("--hours", hours, "the file's step", self.step_hours)

    def dated(self, option: str) -> times.Timeline:
        if self.timeline is None or not self.timeline.dated:
            raise self.table.error(None, None, f"{option} needs dates, and the file has none")
        return self.timeline

    def first_row(self, start: str | date | None) -> int:
        if start is None:
            return 0
        timeline = self.dated("--start")
        seconds, wanted = times.locate(timeline, start, "--start", self.date_order)
        rows = np.flatnonzero(seconds == wanted)
        if not rows.size:
            span = f"{as_datetime(timeline.wall.min())} to {as_datetime(timeline.wall.max())}"
            problem = f"no row is at --start {start}; they run from {span}"
            raise self.table.error(None, None, f"{problem}, {timeline.step_hours:g} h apart")
        if rows.size > 1:
            problem = f"--start {start} is also row {self.table.numbers[rows[0]]}; choose another "
            raise self.table.error(
                int(rows[1]), None, f"{problem}start, or one series with --where"
            )
        return int(rows[0])

    def check_window(self, first: int, stop: int, surplus: bool) -> None:
        table, timeline = self.table, self.timeline
        elsewhere = "or choose a window without it (--start, --hours)"
        if timeline and (breaks := timeline.breaks()[first : stop - 1]).any():
            row = first + 1 + int(breaks.argmax())
            before, now = (as_datetime(timeline.wall[k]) for k in (row - 1, row))
            pair = (
                f"{now} follows {before}" if timeline.dated else "its time doesn't follow the last"
            )
            cause = "rows are missing; add them"
            if now <= before:
                cause = (
                    "a time repeats or is out of order; sort the rows, pick one series with --where"
                )
            if abs(abs((now - before).total_seconds() - 3600 * timeline.step_hours) - 3600) < 1:
                cause = f"if the clocks changed, give --timezone. Otherwise {cause}"
            problem = f"{pair}, but the step is {timeline.step_hours:g} h: {cause}, {elsewhere}"
            raise table.error(row, timeline.columns[0], problem)
        if len(table.headings) == 1 and len(table.rows) == len(table.unfiltered):
            # In a lone column an empty row may be a lost value, unless every other row is empty.
            spacing = np.diff(table.numbers, prepend=table.heading_number or table.numbers[0] - 1)
            spaced = spacing[first:stop] > 1
            if spaced.any() and not (spacing.size > 2 and (spacing[1:] == 2).all()):
                raise table.error(
                    first + int(spaced.argmax()),
                    self.column,
                    "the empty row before it may be a missing value; fill it or delete it",
                )
        values = self.demand_kw[first:stop]
        if (gaps := ~(np.abs(values) <= checks.MAX_VALUE)).any():
            row = first + int(gaps.argmax())
            cell = table.rows[row][self.column]
            found = "the cell is empty" if is_blank(cell) else f"{cell!r} is not a usable number"
            raise table.error(row, self.column, f"{found}; fill the gap, {elsewhere}")
        self.check_sign(first, stop, surplus)

    def check_sign(self, first: int, stop: int, surplus: bool) -> None:
        negative = self.demand_kw[first:stop] < 0
        if negative.any() and not surplus and self.firm_kw is None:
            row = first + int(negative.argmax())
            raise self.table.error(
                row,
                self.column,
                f"{self.table.rows[row][self.column]!r} is negative; --firm 0 counts surplus as no "
                "request, and DERFleetRecharge-v0 charges from it",
            )

    def describe(self, headline: str) -> str:
        return "\n  ".join([f"{self.table.source}: {headline}", *self.table.notes])


def _drop_totals(table: Table, column: int) -> None:
    """A total is never an interval, so where its label is in another column it can simply go."""
    if column == 0:
        return
    for row in sorted({0, *range(max(0, len(table.rows) - 5), len(table.rows))}, reverse=True):
        if len(table.rows) > 1 and says_total(table.rows[row][0]):
            if row > 1 and says_total(table.rows[0][0]) and says_total(table.rows[1][0]):
                return  # the label of the whole series
            table.notes.append(f"row {table.numbers[row]} is a totals row, and was left out")
            table.keep([k for k in range(len(table.rows)) if k != row])


def _refuse_unmarked_total(table: Table, column: int, values: Floats) -> None:
    if np.count_nonzero(values) > 4 and math.isclose(values[-1], values[:-1].sum(), rel_tol=1e-6):
        raise table.error(
            values.size - 1,
            column,
            "it is the sum of the rows above, so it looks like a total; delete it, or, if it is a "
            "request, give --time-column none",
        )


def read_series(
    path: str | os.PathLike[str],
    *,
    needs_dates: bool,
    sheet: str | None = None,
    where: Where = None,
    column: str | int | None = None,
    unit: str | None = None,
    time_column: str | int | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    request_hours: float | None = None,
    firm: float | str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Series:
    if date_order not in (None, *ORDERS):
        raise ValueError(f"--date-order takes {', '.join(ORDERS)}; got {date_order!r}")
    table = read_table(path, sheet, encoding, recognises)
    filter_rows(table, where)
    index = _value_column(table, column)
    _drop_totals(table, index)
    timeline = times.read_timeline(table, index, time_column, date_order, timezone, needs_dates)
    step = timeline.step_hours if timeline and timeline.step_hours else None
    if request_hours is not None:
        request_hours = checks.number("--request-hours", request_hours, checks.MIN_STEP_HOURS)
        if step and not math.isclose(step, request_hours, rel_tol=1e-4):
            raise table.error(None, None, f"its rows are {step:g} h apart, not --request-hours")
        step = step or request_hours

    timed = timeline.columns if timeline else ()
    others = [k for k, h in enumerate(table.headings) if k not in timed and _is_demand(h)]
    values, in_cells = NumberReader(table, others, decimal).read(index)
    given = parse_unit(unit, "--unit", "power", "energy") if unit else None
    found = settle_unit(table, index, in_cells, given, "--unit", "power", "energy")
    if found.kind == "energy" and step is None:
        raise table.error(None, index, "energy per row needs timestamps, or --request-hours")
    if timeline is None and time_column is None:
        _refuse_unmarked_total(table, index, values)
        counters = [k for k, h in enumerate(table.headings) if times.is_counter(h) and k != index]
        if counters and step is None:
            problem = "it doesn't say how long a row lasts; give --request-hours"
            raise table.error(None, counters[0], problem)
    per_hour = 1 / step if found.kind == "energy" and step else 1.0
    firm_kw = None if firm is None else _firm_kw(firm, found, step)
    each = " a row" * (found.kind == "energy")
    notes = [f"demand is column {table.name(index)}, in {found.name}{each}"]
    notes += [f"times are column {' with '.join(map(table.name, timed))}"] * bool(timed)
    if firm_kw is not None:
        notes.append(f"the request is demand above a firm supply of {quantity(firm_kw, 'W')}")
    if step is None:
        notes.append("no timestamps, so a step of 1 h is assumed; --request-hours sets another")
    table.notes[:0] = notes
    return Series(
        table, index, values * found.factor * per_hour, timeline, step, firm_kw, date_order
    )
