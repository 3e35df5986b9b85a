"""Reading a series: a table's values in kW, placed in time, with any gaps still in them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from der_env.files.roles import intervals
from der_env.files.roles.choice import Choice, open_table
from der_env.files.roles.columns import Columns
from der_env.files.roles.kinds import FileKind
from der_env.files.series import across, filling
from der_env.files.series.whole import WholeSeries
from der_env.files.tables.table import Table, flag, says_total, two_tables
from der_env.files.times import time_columns, timeline
from der_env.files.times.clock import on_shown_clock
from der_env.files.times.dates import ORDERS, rules_of
from der_env.files.times.time_columns import Times
from der_env.files.times.timeline import Timeline
from der_env.kernels.machine.arrays import Floats, Ints
from der_env.model import checks
from der_env.model.headings import Unit, looks_cumulative, parse_amount
from der_env.model.requests import Origin
from der_env.model.zones import DAY, HOUR

# The arguments of ``read_requests`` that say how any series is read. Each may be left out.
OPTIONS = (
    *("sheet", "header_row", "delimiter", "where", "decimal", "encoding"),
    *("column", "unit", "readings", "across", "fill", "resample"),
    *("time_column", "date_column", "date_order", "timezone", "request_hours", "stamps"),
    *("start", "hours", "explain"),
)
_CHOICES = {
    "date_order": ORDERS,
    "stamps": ("start", "end"),
    "readings": ("interval", "cumulative"),
    "fill": filling.METHODS,
}


@dataclass(frozen=True)
class _Rows:
    """A table's rows in the order of time.

    Attributes:
        line: Their times. A table without times has its rows one step apart, from zero.
        values: (columns, rows), as the file has them.
        step_hours: ``None`` if neither the times nor an option give it.
        ends: Whether each time is the end of its row's interval.
    """

    line: Timeline
    values: Floats
    step_hours: float | None
    ends: bool


def _checked_options(kind: FileKind, given: Mapping[str, Any]) -> dict[str, Any]:
    options = dict.fromkeys(OPTIONS) | dict(given)
    for name, choices in _CHOICES.items():
        if options[name] not in (None, *choices):
            option = flag(name, kind.flags)
            raise ValueError(f"{option} takes {', '.join(choices)}; got {options[name]!r}")
    if options["across"] not in (None, True, False):
        raise ValueError(f"across must be True or False, got {options['across']!r}")
    if (step := options["request_hours"]) is not None:
        options["request_hours"] = checks.number("--request-hours", step, checks.MIN_STEP_HOURS)
    if options["timezone"]:
        rules_of(options["timezone"])
    if options["fill"] == "zero" and options["readings"] == "cumulative":
        raise ValueError("a running total is never zero in a gap; give --fill linear")
    return options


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


def _find_times(choice: Choice) -> tuple[Times | None, bool]:
    """The times, if there are any, and whether they are the ends of their intervals."""
    table, options, values = choice.table, choice.options, choice.found.get("values", [])
    _drop_totals(table, values)
    chosen, dated = choice.column("time"), choice.column("date")
    if choice.stated("time") and chosen is None:
        if dated is not None and "time" not in choice.found:
            raise ValueError("for a row a day, give --date-column alone, without --time-column")
        return None, False
    if not (found := time_columns.read_times(table, values, chosen, dated)):
        return None, False
    choice.found["time"] = [k for k in found.columns if k != dated]
    found, usual_step = timeline.tidied(table, found, punctual=not options["resample"])
    if options["readings"] != "cumulative":
        return found, time_columns.marks_ends(table, found, usual_step, options["stamps"])
    if options["stamps"]:
        raise ValueError("a running total is read at its own time, so leave out --stamps")
    return found, False


def _without_fillers(table: Table, line: Timeline, total: Floats) -> Timeline:
    """Some files have rows for every quarter of an hour, and values only for every half."""
    known = np.flatnonzero(~np.isnan(total[line.rows]))
    every = int(np.gcd.reduce(np.diff(known))) if known.size >= 3 else 1
    if every == 1 or known.size * every < 0.8 * line.rows.size:
        return line
    table.note(f"one row in {every} has a value, and the rows between were left out")
    return line.take(slice(known[0] % every, None, every))


def _timed_rows(table: Table, times: Times, ends: bool, values: Floats, unit: Unit) -> _Rows:
    options, total = table.options, values.sum(axis=0)
    line = timeline.arrange(table, times, ends, np.count_nonzero(np.nan_to_num(values), axis=0) > 0)
    may_have_fillers = unit.kind == "power" or options["readings"] == "cumulative"
    if may_have_fillers and not options["fill"]:  # with --fill, every empty cell is a gap
        line = _without_fillers(table, line, total)
    asked = options["request_hours"]
    if asked and line.step and not math.isclose(asked, line.step / HOUR, rel_tol=1e-4):
        # Where most rows are missing, the usual gap is several steps.
        seconds = max(1, round(asked * HOUR))
        if not options["fill"] or (np.diff(line.steady) % seconds).any():
            raise table.error(f"its rows are {line.step / HOUR:g} h apart, not --request-hours")
        line = replace(line, step=float(seconds))
    step_hours = line.step / HOUR or asked
    line = replace(line, step=line.step or HOUR * (step_hours or 1.0))
    return _Rows(line, values[:, line.rows], step_hours, ends)


def _refuse_unmarked_total(table: Table, column: int, values: Floats) -> None:
    if np.count_nonzero(values) > 4 and math.isclose(values[-1], values[:-1].sum(), rel_tol=1e-6):
        problem = "it is the sum of the rows above, so it looks like a total"
        advice = f"delete it, or, if it is not one, give {table.flag('time_column')} none"
        raise table.error(f"{problem}; {advice}", column, values.size - 1)


def _untimed_rows(columns: Columns, values: Floats, unit: Unit) -> _Rows:
    table, options = columns.table, columns.table.options
    step_hours = options["request_hours"]
    if options["stamps"]:
        raise table.error(f"it has no times, so {table.flag('stamps')} can't apply")
    if options["resample"] and not step_hours:
        raise table.error("it has no times, so --resample can't apply")
    if options["time_column"] is None:
        _refuse_unmarked_total(table, columns.matches[0].column, values.sum(axis=0))
        counters = [k for k in columns.unused if time_columns.is_counter(table.headings[k])]
        if counters and step_hours is None and unit.kind == "power":
            problem = "it doesn't say how long a row lasts; give --request-hours"
            raise table.error(problem, counters[0])
    rows, step = np.arange(values.shape[1]), HOUR * (step_hours or 1.0)
    seconds = step * rows.astype(np.float64)
    return _Rows(
        Timeline(rows, seconds, seconds * np.nan, seconds, step), values, step_hours, False
    )


def _check_blocks(table: Table, line: Timeline, has_times: bool) -> None:
    """Blocks that repeat the headings are one series only if each goes on where another ends."""
    numbers = table.frame.index.to_numpy()[line.rows]
    block = np.searchsorted(table.block_headings, numbers)
    joins = np.flatnonzero(np.diff(block))
    if not joins.size:
        return
    gaps = np.diff(line.steady)[joins]
    follows = gaps > 0 if table.options["fill"] else gaps == line.step
    interleaved = joins.size >= np.unique(block).size
    if interleaved or not (has_times and line.dated and follows.all()):
        step = joins[follows.argmin()]
        second = table.block_headings[max(block[step], block[step + 1]) - 1]
        raise table.error(two_tables(table.heading_number, second, table.flags))
    table.note(f"{joins.size + 1:,} blocks with the same headings were joined")


def _check_readings(table: Table, column: int, unit: Unit, rows: _Rows) -> None:
    """Energy needs a step, and must not be a meter's running total unless the user says so."""
    readings, total = table.options["readings"], rows.values.sum(axis=0)
    is_energy, option = unit.kind == "energy", table.flag("readings")
    if is_energy and rows.step_hours is None:
        raise table.error("energy per row needs timestamps, or --request-hours", column)
    if readings == "cumulative" and (not is_energy or total.size < 2):
        raise table.error(f"{option} cumulative needs two or more readings of energy", column)
    if readings is None and is_energy and looks_cumulative(table.headings[column], total):
        problem = f"it keeps rising, as a meter's running total does; give {option} cumulative if"
        advice = f"it is one, or {option} interval if each value is one row's energy"
        raise table.error(f"{problem} {advice}", column)


def _used_between(readings: Floats) -> Floats:
    """The rise of running totals from each row to the next. NaN where a meter was reset.

    Beside other meters, one that never rises counts exports, and so may fall.
    """
    used = np.diff(readings)
    was_reset = (used < 0) & (used > 0).any(axis=1, keepdims=True)
    return np.where(was_reset | (used.sum(axis=0) < 0), np.nan, used)


def _as_power(table: Table, rows: _Rows, unit: Unit) -> _Rows:
    """Each row's mean power, at the time when its interval starts."""
    line, values = rows.line, rows.values
    if table.options["readings"] == "cumulative":
        values = np.where(line.breaks(), np.nan, _used_between(values))
        line = replace(line.take(slice(None, -1)), rows=line.rows[1:], step=line.step)
    if rows.ends:
        bare_dates = line.step >= DAY and not (line.wall % DAY).any()
        # A date that ends an interval is its last day, and so a day before its end.
        line = replace(line, wall=line.wall - (line.step - DAY if bare_dates else line.step))
    if unit.kind == "energy" and rows.step_hours:
        values = values * (1 / rows.step_hours)
    return _Rows(line, values, rows.step_hours, ends=False)


def _as_averaged_power(table: Table, rows: _Rows, unit: Unit) -> _Rows:
    """The mean power in each interval of ``--resample``."""
    line, values, options = rows.line, rows.values, table.options
    width = max(1, round(HOUR * parse_amount(options["resample"], "--resample", "time", "15min")))
    if cumulative := options["readings"] == "cumulative":  # a gap loses no energy
        known = ~np.isnan(values.sum(axis=0))
        line, values = line.take(known), values[:, known]
    if (odd := np.flatnonzero(np.diff(line.steady) <= 0)).size:
        advice = timeline.one_series(table, line, odd[0] + 1)
        raise table.error(f"its time repeats; {advice}", row=line.rows[odd[0] + 1])
    if cumulative:
        starts, lengths, values = line.steady[:-1], np.diff(line.steady), _used_between(values)
    else:
        starts, lengths = timeline.spans(line, rows.ends, width)
    power = values * (HOUR / lengths if unit.kind == "energy" else 1.0)
    first_shown, _ = on_shown_clock(line.wall[:1], line.offset[:1], options["timezone"])
    shift = float(first_shown[0] - line.wall[0]) if line.dated else 0.0
    even, means = timeline.resampled(line, starts, lengths, power, width, shift)
    held = f"a row held for up to {lengths.max() / HOUR:.4g} h"
    if even.steady[0] > starts[0] or even.steady[-1] + width < starts[-1] + lengths[-1]:
        held += ", and an incomplete first or last interval was left out"
    table.note(f"averaged over each {width / HOUR:g} h; {held}")
    return _Rows(even, means, width / HOUR, ends=False)


def _month_days(table: Table, rows: _Rows) -> Ints | None:
    """For each row of a table that has months and days, and no years. 0 stands for unknown."""
    if rows.line.dated or table.turned_off("time_column"):
        return None
    found = time_columns.month_days(table)
    if found is not None and rows.ends:  # a row that ends at midnight may bear either day
        found[rows.line.rows[rows.line.wall % DAY == 0]] = 0
    return found


def _note_columns(series: WholeSeries, kind: FileKind) -> None:
    table, units = series.table, series.units
    names = " + ".join(map(table.name, series.columns))
    note = f"{kind.roles['values'].words} is column {names}, in "
    note += " and ".join(dict.fromkeys(unit.name for unit in units))
    if units[0].kind == "energy":
        note += " as a running total" if table.options["readings"] == "cumulative" else " a row"
    notes = [note]
    if timed := [k for k in series.time_columns if k not in series.columns]:
        notes.append(f"times are column {' with '.join(map(table.name, timed))}")
    if series.step_hours is None:
        notes.append("no timestamps, so a step of 1 h is assumed; --request-hours sets another")
    table.notes[:0] = notes


def read_series(
    kind: FileKind, options: Mapping[str, Any], demand: Origin | None = None
) -> WholeSeries:
    """All of a file's series.

    Args:
        kind: What the file is read as.
        options: Its ``path``, and any of ``OPTIONS``.
        demand: For a supply: where the demand came from, which may be the same file.
    """
    options = _checked_options(kind, options)
    table, times, ends = open_table(kind, options), None, False
    if options["across"]:
        _drop_totals(table, [])
        table, times = across.gather(table)
    elif getattr(options["path"], "ndim", None) != 1:  # a pandas Series has only one column
        across.refuse_unasked(table)
    if options["fill"]:
        filling.restore_empty_rows(table)

    same_file = demand is not None and demand.file is not None and demand.file == table.file
    if demand and same_file and not table.turned_off("time_column"):
        # Otherwise each row's demand would be paired with the supply of the row before it.
        table.options = options = options | {"stamps": options["stamps"] or demand.stamps}
    choice = intervals.choose(table, kind, demand.columns if demand and same_file else ())
    if times is None:
        with choice.asking():
            times, ends = _find_times(choice)
    timed = times.columns if times else ()
    columns = choice.settle([k for k in table.headed(kind.roles["values"].fits) if k not in timed])
    values, unit = intervals.in_one_unit(columns)

    if times is None:
        rows = _untimed_rows(columns, values, unit)
    else:
        rows = _timed_rows(table, times, ends, values, unit)
    _check_blocks(table, rows.line, has_times=times is not None)
    _check_readings(table, columns.matches[0].column, unit, rows)
    month_days, row_hours, filled = _month_days(table, rows), rows.step_hours, None
    states_zone = times is not None and times.states_zone
    # Whole days, and the starts of intervals that are given by their ends, are counted on the wall.
    by_wall = rows.line.step >= DAY or rows.ends
    already_local = bool(options["timezone"]) and by_wall and not states_zone
    if options["fill"]:
        for match in columns.matches:
            if np.isnan(match.values).all():
                raise table.error("it holds no number at all, so --fill has no use", match.column)
        line, values, filled = filling.fill(table, rows.line, rows.values)
        rows = replace(rows, line=line, values=values)
    rows = (_as_averaged_power if options["resample"] else _as_power)(table, rows, unit)

    series = WholeSeries(
        table,
        parts_kw=rows.values * unit.factor,
        columns=tuple(match.column for match in columns.matches),
        units=tuple(match.unit for match in columns.matches if match.unit),
        time_columns=timed,
        timeline=rows.line,
        step_hours=rows.step_hours,
        row_hours=row_hours,
        already_local=already_local,
        month_days=month_days,
        filled=filled,
    )
    _note_columns(series, kind)
    return series
