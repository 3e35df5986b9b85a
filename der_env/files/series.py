"""A table's column of demand, in kW and placed in time, with any gaps still in it."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from der_env.files.roles import intervals
from der_env.files.roles.choice import Choice, open_table
from der_env.files.roles.vocabulary import REQUESTS, flag
from der_env.files.tables.numbers import read_number
from der_env.files.tables.table import Table, says_total
from der_env.files.times import time_columns as times
from der_env.files.times import timeline as clock
from der_env.files.times.dates import DAY, ORDERS
from der_env.files.times.demand import Demand
from der_env.files.times.time_columns import HOUR
from der_env.kernels.machine.arrays import Floats
from der_env.model import checks
from der_env.model.headings import Unit, looks_cumulative, parse_amount, parse_unit
from der_env.model.labels import quantity

_CHOICES: dict[str, tuple[str, ...]] = {"date_order": ORDERS, "stamps": ("start", "end")}
_CHOICES["readings"] = ("interval", "cumulative")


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


def _drop_totals(table: Table, columns: list[int]) -> None:
    """A total is never an interval, so where its label is in another column it can simply go."""
    if 0 in columns or len(table) < 2 or all(map(says_total, table.sample(0, 2))):
        return  # "Total" on every row is a series' label
    keep = np.ones(len(table), bool)
    for row in {0, *range(max(0, len(table) - 5), len(table))}:
        if says_total(table.cell(row, 0)):
            table.note(f"row {table.frame.index[row]} is a totals row, and was left out")
            keep[row] = False
    table.keep(keep)


def _refuse_unmarked_total(table: Table, column: int, values: Floats) -> None:
    if np.count_nonzero(values) > 4 and math.isclose(values[-1], values[:-1].sum(), rel_tol=1e-6):
        problem = "it is the sum of the rows above, so it looks like a total"
        advice = "delete it, or, if it is a request, give --time-column none"
        raise table.error(f"{problem}; {advice}", column, values.size - 1)


def _without_fillers(table: Table, line: clock.Timeline, values: Floats) -> clock.Timeline:
    """Some files have rows for every quarter of an hour, and values only for every half."""
    known = np.flatnonzero(~np.isnan(values[line.rows]))
    every = int(np.gcd.reduce(np.diff(known))) if known.size >= 3 else 1
    if every == 1 or known.size * every < 0.8 * line.rows.size:
        return line
    table.note(f"one row in {every} has a value, and the rows between were left out")
    return line.take(slice(known[0] % every, None, every))


def _is_cumulative(table: Table, column: int, unit: Unit, values: Floats, readings: Any) -> bool:
    energy = unit.kind == "energy"
    if readings == "cumulative" and (not energy or values.size < 2):
        raise table.error("--readings cumulative needs two or more readings of energy", column)
    if readings is None and energy and looks_cumulative(table.headings[column], values):
        problem = "it keeps rising, as a meter's running total does; give --readings cumulative if"
        advice = "it is one, or --readings interval if each value is one row's energy"
        raise table.error(f"{problem} {advice}", column)
    return bool(readings == "cumulative")


def _averaged(
    table: Table, line: clock.Timeline, values: Floats, unit: Unit, ends: bool, width: float
) -> tuple[clock.Timeline, Floats]:
    if cumulative := table.options["readings"] == "cumulative":  # a gap loses no energy
        line, values = line.take(~np.isnan(values)), values[~np.isnan(values)]
    if (odd := np.flatnonzero(np.diff(line.steady) <= 0)).size:
        advice = clock.one_series(table, line, odd[0] + 1)
        raise table.error(f"its time repeats; {advice}", row=line.rows[odd[0] + 1])
    if cumulative:
        starts, lengths, values = line.steady[:-1], np.diff(line.steady), np.diff(values)
        values[values < 0] = np.nan
    else:
        starts, lengths = clock.spans(line, ends, width)
    power = values * (HOUR / lengths if unit.kind == "energy" else 1.0)
    even, means = clock.resampled(line, starts, lengths, power, width)
    held = f"a row held for up to {lengths.max() / HOUR:.4g} h"
    if even.steady[0] > starts[0] or even.steady[-1] + width < starts[-1] + lengths[-1]:
        held += ", and an incomplete first or last interval was left out"
    table.note(f"averaged over each {width / HOUR:g} h; {held}")
    return even, means


def _find_times(choice: Choice, punctual: bool) -> tuple[times.Times | None, bool]:
    """The times, if there are any, and whether they are the ends of their intervals."""
    table, options, demand = choice.table, choice.options, choice.found.get("demand", [])
    _drop_totals(table, demand)
    chosen, dated = choice.column("time"), choice.column("date")
    if choice.stated("time") and chosen is None:
        if dated is not None and "time" not in choice.found:
            raise ValueError("for a row a day, give --date-column alone, without --time-column")
        return None, False
    if not (found := times.read_times(table, demand, chosen, dated)):
        return None, False
    choice.found["time"] = [k for k in found.columns if k != dated]
    found, usual = clock.tidied(table, found, punctual)
    running, stamps = options["readings"] == "cumulative", options["stamps"]
    if running and stamps:
        raise ValueError("a running total is read at its own time, so leave out --stamps")
    return found, not running and times.marks_ends(table, found, usual, stamps)


def read_series(options: Mapping[str, Any]) -> Demand:
    """``options`` are all the arguments of ``read_requests``."""
    for name, choices in _CHOICES.items():
        if options[name] not in (None, *choices):
            raise ValueError(f"{flag(name)} takes {', '.join(choices)}; got {options[name]!r}")
    step, resample, firm = options["request_hours"], options["resample"], options["firm"]
    stamps, readings = options["stamps"], options["readings"]
    width = resample and max(1, round(HOUR * parse_amount(resample, "--resample", "time", "15min")))
    if step is not None:
        step = checks.number("--request-hours", step, checks.MIN_STEP_HOURS)
    table = open_table(REQUESTS, options)
    choice, found, ends, line = intervals.choose(table), None, False, None
    with choice.asking():
        found, ends = _find_times(choice, punctual=not width)
    timed = found.columns if found else ()
    columns = choice.settle([k for k in table.headed(REQUESTS["demand"].fits) if k not in timed])
    values, stated = intervals.added_up(columns, every=not choice.options["column"])
    summed = np.array([match.column for match in columns.matches])
    blamed, index = summed[np.isnan([m.values for m in columns.matches]).argmax(axis=0)], summed[0]
    if found:
        line = clock.arrange(table, found, ends, np.nan_to_num(values) != 0)
        if stated.kind == "power" or readings == "cumulative":
            line = _without_fillers(table, line, values)
        if step and line.step and not math.isclose(step, line.step / HOUR, rel_tol=1e-4):
            raise table.error(f"its rows are {line.step / HOUR:g} h apart, not --request-hours")
        values, step = values[line.rows], line.step / HOUR or step
    elif stamps or (width and not step):
        raise table.error(f"it has no times, so --{'stamps' if stamps else 'resample'} can't apply")
    elif options["time_column"] is None:
        _refuse_unmarked_total(table, index, values)
        for k in columns.unused if step is None and stated.kind == "power" else ():
            if times.is_counter(table.headings[k]):
                raise table.error("it doesn't say how long a row lasts; give --request-hours", k)
    if stated.kind == "energy" and step is None:
        raise table.error("energy per row needs timestamps, or --request-hours", index)

    cumulative = _is_cumulative(table, index, stated, values, readings)
    firm_kw = None if firm is None else _firm_kw(firm, stated, step)
    seconds = np.arange(values.size, dtype=np.float64) * HOUR * (step or 1.0)
    line = line or clock.Timeline(np.arange(values.size), seconds, seconds * np.nan, seconds)
    line = replace(line, step=line.step or HOUR * (step or 1.0))
    if width:
        line, values = _averaged(table, line, values, stated, ends, width)
        step = width / HOUR
    else:
        if cumulative:
            used = np.where((np.diff(values) < 0) | line.breaks(), np.nan, np.diff(values))
            line = replace(line.take(slice(None, -1)), rows=line.rows[1:], step=line.step)
            values = used
        if ends:  # a date that ends an interval is its last day
            back = line.step - DAY * (line.step >= DAY and not (line.wall % DAY).any())
            line = replace(line, wall=line.wall - back)
        values = values * (1 / step if stated.kind == "energy" and step else 1.0)

    each = (" as a running total" if cumulative else " a row") * (stated.kind == "energy")
    notes = [f"demand is column {' + '.join(map(table.name, summed))}, in {stated.name}{each}"]
    notes += [f"times are column {' with '.join(map(table.name, timed))}"] * bool(timed)
    if firm_kw is not None:
        notes.append(f"the request is demand above a firm supply of {quantity(firm_kw, 'W')}")
    if step is None:
        notes.append("no timestamps, so a step of 1 h is assumed; --request-hours sets another")
    table.notes[:0] = notes
    return Demand(table, blamed, timed, values * stated.factor, line, step, firm_kw, cumulative)
