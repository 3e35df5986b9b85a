"""A table's column of demand, in kW and placed in time, with any gaps still in it."""

import math
import re
from dataclasses import replace

import numpy as np

from der_env.files.tables.layout import read_table
from der_env.files.tables.numbers import NumberReader, read_number, settle_unit
from der_env.files.tables.source import Readable
from der_env.files.tables.table import Table, says_total
from der_env.files.tables.where import Where, filter_rows
from der_env.files.times import time_columns as times
from der_env.files.times import timeline as clock
from der_env.files.times.dates import DAY, ORDERS, read_stamps
from der_env.files.times.demand import Demand
from der_env.files.times.time_columns import HOUR
from der_env.kernels.machine.arrays import Floats
from der_env.model import checks
from der_env.model.headings import Heading, Unit, looks_cumulative, parse_amount, parse_unit
from der_env.model.labels import quantity

_DEMAND = "request requests demand load power consumption last netzlast verbrauch leistung bedarf"
_DEMAND += " consommation demanda"
_NOT_VALUES = "id index no nr year month day week row"


def _is_demand(heading: Heading) -> bool:
    return heading.kind in ("power", "energy") or heading.has(_DEMAND)


def recognises(headings: list[Heading]) -> int:
    return sum(_is_demand(h) or h.has(times.TIME_WORDS) for h in headings)


def _refuse_times_across(table: Table) -> None:
    texts = (
        [heading.text for heading in table.headings]
        if table.heading_number
        else table.frame.iloc[0].tolist()
    )
    stamps = [text for text in texts[:200] if re.search(r"\d:\d\d|\d[-/.]\d+[-/.]\d", str(text))]
    if (
        len(stamps) >= max(3, 0.7 * len(texts[:200]))
        and np.isfinite(next(iter(read_stamps(stamps).values())).wall).sum() >= 3
    ):
        raise table.error(
            "its times run across the rows; transpose it, so that each interval has a row"
        )


def _value_column(table: Table, given: str | int | None) -> int:
    timed, heads = times.time_columns(table), table.headings
    if given is None or not timed:
        _refuse_times_across(table)
    if given is not None:
        return table.find(given, "--column")

    def numeric(column: int) -> bool:
        counts = times.is_counter(heads[column]) or heads[column].has(
            f"{_NOT_VALUES} {times.TIME_WORDS}"
        )
        return not (counts or heads[column].foreign) and table.holds_numbers(column)

    free = [k for k in range(len(heads)) if k not in timed]
    found = [k for k in free if heads[k].kind in ("power", "energy") or heads[k].multiplied]
    found = [k for k in found if table.holds_numbers(k)] or found
    found += [k for k in free if k not in found and heads[k].has(_DEMAND) and numeric(k)]
    if not any(heads[k].unit for k in found):  # a familiar word alone proves little
        found = [k for k in free if numeric(k)] or found or free[: len(free) == 1]
    if not found:
        raise table.error(f"no column gives demand; choose with --column ({table.listing(free)})")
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


def _drop_totals(table: Table, column: int) -> None:
    """A total is never an interval, so where its label is in another column it can simply go."""
    if column == 0 or len(table) < 2 or all(map(says_total, table.sample(0, 2))):  # a series' label
        return
    keep = np.ones(len(table), bool)
    for row in {0, *range(max(0, len(table) - 5), len(table))}:
        if says_total(table.cell(row, 0)):
            table.notes.append(f"row {table.frame.index[row]} is a totals row, and was left out")
            keep[row] = False
    table.keep(keep)


def _refuse_unmarked_total(table: Table, column: int, values: Floats) -> None:
    if np.count_nonzero(values) > 4 and math.isclose(values[-1], values[:-1].sum(), rel_tol=1e-6):
        raise table.error(
            "it is the sum of the rows above, so it looks like a total; delete it, or, if it is a "
            "request, give --time-column none",
            column,
            values.size - 1,
        )


def _without_fillers(table: Table, line: clock.Timeline, values: Floats) -> clock.Timeline:
    """Some files have rows for every quarter of an hour, and values only for every half."""
    known = np.flatnonzero(~np.isnan(values[line.rows]))
    every = int(np.gcd.reduce(np.diff(known))) if known.size >= 3 else 1
    if every == 1 or known.size * every < 0.8 * line.rows.size:
        return line
    table.notes.append(f"one row in {every} has a value, and the rows between were left out")
    return line.take(slice(known[0] % every, None, every))


def _is_cumulative(
    table: Table, column: int, unit: Unit, values: Floats, readings: str | None
) -> bool:
    if readings == "cumulative" and (unit.kind != "energy" or values.size < 2):
        raise table.error("--readings cumulative needs two or more readings of energy", column)
    if (
        readings is None
        and unit.kind == "energy"
        and looks_cumulative(table.headings[column], values)
    ):
        raise table.error(
            "it keeps rising, as a meter's running total does; give --readings cumulative if it is "
            "one, or --readings interval if each value is one row's energy",
            column,
        )
    return readings == "cumulative"


def _averaged(
    table: Table,
    line: clock.Timeline,
    values: Floats,
    unit: Unit,
    ends: bool,
    cumulative: bool,
    width: float,
) -> tuple[clock.Timeline, Floats]:
    if cumulative:  # a missing reading loses no energy
        line, values = line.take(~np.isnan(values)), values[~np.isnan(values)]
    if (odd := np.flatnonzero(np.diff(line.steady) <= 0)).size:
        raise table.error(
            "its time repeats; pick one series with --where, or give --timezone",
            row=int(line.rows[odd[0] + 1]),
        )
    if cumulative:
        starts, lengths, values = line.steady[:-1], np.diff(line.steady), np.diff(values)
        values[values < 0] = np.nan
    else:
        starts, lengths = clock.spans(line, ends, width)
    power = values * (HOUR / lengths if unit.kind == "energy" else 1.0)
    even, means = clock.resampled(line, starts, lengths, power, width)
    note = (
        f"averaged over each {width / HOUR:g} h; a row held for up to {lengths.max() / HOUR:.4g} h"
    )
    partial = even.steady[0] > starts[0] or even.steady[-1] + width < starts[-1] + lengths[-1]
    table.notes.append(
        note + ", and an incomplete first or last interval was left out" * bool(partial)
    )
    return even, means


def _check_choice(option: str, value: str | None, *choices: str) -> None:
    if value not in (None, *choices):
        raise ValueError(f"{option} takes {', '.join(choices)}; got {value!r}")


def read_series(
    path: Readable,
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
    stamps: str | None = None,
    readings: str | None = None,
    resample: str | None = None,
    firm: float | str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Demand:
    _check_choice("--date-order", date_order, *ORDERS)
    _check_choice("--stamps", stamps, "start", "end")
    _check_choice("--readings", readings, "interval", "cumulative")
    width = resample and max(1, round(HOUR * parse_amount(resample, "--resample", "time", "15min")))
    step = (
        None
        if request_hours is None
        else checks.number("--request-hours", request_hours, checks.MIN_STEP_HOURS)
    )
    table = read_table(path, sheet, encoding, recognises)
    filter_rows(table, where)
    is_series = getattr(path, "ndim", None) == 1 and column is None
    index = len(table.headings) - 1 if is_series else _value_column(table, column)
    _drop_totals(table, index)
    found = times.read_times(table, index, time_column, date_order, needs_dates, step, stamps)
    timed = found.columns if found else ()
    others = [k for k, h in enumerate(table.headings) if k not in timed and _is_demand(h)]
    values, in_cells = NumberReader(table, others, decimal).read(index)
    given = parse_unit(unit, "--unit", "power", "energy") if unit else None
    stated = settle_unit(table, index, in_cells, given, "--unit", "power", "energy")

    line, ends = None, False
    if found:
        found, usual = clock.tidied(table, found, punctual=not width)
        if readings == "cumulative" and stamps:
            raise ValueError("a running total is read at its own time, so leave out --stamps")
        ends = readings != "cumulative" and times.marks_ends(table, found, usual, stamps)
        line = clock.arrange(table, found, timezone, ends, np.nan_to_num(values) != 0)
        if stated.kind == "power" or readings == "cumulative":
            line = _without_fillers(table, line, values)
        if step and line.step and not math.isclose(step, line.step / HOUR, rel_tol=1e-4):
            raise table.error(f"its rows are {line.step / HOUR:g} h apart, not --request-hours")
        values, step = values[line.rows], line.step / HOUR or step
    elif stamps or (width and not step):
        raise table.error(
            f"it has no times, so {'--stamps' if stamps else '--resample'} can't apply"
        )
    elif time_column is None:
        _refuse_unmarked_total(table, index, values)
        counters = [k for k, h in enumerate(table.headings) if times.is_counter(h) and k != index]
        if counters and step is None and stated.kind == "power":
            raise table.error(
                "it doesn't say how long a row lasts; give --request-hours", counters[0]
            )
    if stated.kind == "energy" and step is None:
        raise table.error("energy per row needs timestamps, or --request-hours", index)

    cumulative = _is_cumulative(table, index, stated, values, readings)
    firm_kw = None if firm is None else _firm_kw(firm, stated, step)
    seconds = np.arange(values.size, dtype=np.float64) * HOUR * (step or 1.0)
    line = line or clock.Timeline(np.arange(values.size), seconds, seconds * np.nan, seconds)
    line = replace(line, step=line.step or HOUR * (step or 1.0))
    if width:
        (line, values), step = (
            _averaged(table, line, values, stated, ends, cumulative, width),
            width / HOUR,
        )
    else:
        if cumulative:
            used = np.where((np.diff(values) < 0) | line.breaks(), np.nan, np.diff(values))
            line, values = (
                replace(line.take(slice(None, -1)), rows=line.rows[1:], step=line.step),
                used,
            )
        if ends:  # a date that ends an interval is its last day
            back = line.step - DAY * (line.step >= DAY and not (line.wall % DAY).any())
            line = replace(line, wall=line.wall - back)
        values = values * (1 / step if stated.kind == "energy" and step else 1.0)

    each = (" as a running total" if cumulative else " a row") * (stated.kind == "energy")
    notes = [f"demand is column {table.name(index)}, in {stated.name}{each}"]
    notes += [f"times are column {' with '.join(map(table.name, timed))}"] * bool(timed)
    if firm_kw is not None:
        notes.append(f"the request is demand above a firm supply of {quantity(firm_kw, 'W')}")
    if step is None:
        notes.append("no timestamps, so a step of 1 h is assumed; --request-hours sets another")
    table.notes[:0] = notes
    return Demand(
        table, index, timed, values * stated.factor, line, step, firm_kw, date_order, cumulative
    )
