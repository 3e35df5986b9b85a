"""Reading a series: a table's values in kW, placed in time, with any gaps still in them.

``read_series`` runs the stages that this package's docstring lists.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta, timezone, tzinfo
from typing import Any, TypedDict

import numpy as np

from der_env.arrays import Ints
from der_env.model import checks
from der_env.model.requests import Origin
from der_env.model.zones import DAY
from der_files.roles import intervals
from der_files.roles.choice import Choice, open_table
from der_files.roles.columns import Columns
from der_files.roles.kinds import SUPPLY, FileKind
from der_files.series import across, filling
from der_files.series.power import mean_power
from der_files.series.rows import (
    RawRows,
    check_blocks,
    check_readings,
    is_running_total,
    timed_rows,
    untimed_rows,
)
from der_files.series.whole import WholeSeries
from der_files.tables.table import Table, flag, says_total
from der_files.times import preamble, row_times, tidying
from der_files.times.clock import rules_of
from der_files.times.dates import ORDERS
from der_files.times.interval_ends import marks_ends
from der_files.times.row_times import Times
from der_files.where import Where

_CHOICES = {
    "date_order": ORDERS,
    "stamps": ("start", "end"),
    "readings": ("interval", "cumulative"),
    "fill": tuple(filling.METHODS),
}
# The commands give these options. ``own_timezone`` is a ``timezone`` that was given for this file
# alone, and ``most_rows`` is a limit on the steps that ``--resample`` may make.
_INNER_OPTIONS = ("own_timezone", "most_rows")
_LAST_ROWS_WITH_TOTALS = 5  # Totals are looked for in so many last rows, and in the first row.


class SeriesOptions(TypedDict, total=False):
    """The arguments of ``read_requests`` that say how any series is read."""

    sheet: str | None
    header_row: int | str | None
    delimiter: str | None
    where: Where
    column: str | int | Sequence[str | int] | None
    unit: str | None
    time_column: str | int | None
    date_column: str | int | None
    date_order: str | None
    timezone: str | None
    request_hours: float | None
    stamps: str | None
    readings: str | None
    resample: str | None
    fill: str | None
    across: bool
    decimal: str | None
    encoding: str | None


def read_series(
    kind: FileKind, options: Mapping[str, Any], demand: Origin | None = None
) -> WholeSeries:
    """All of a file's series.

    Args:
        kind: What the file is read as.
        options: Its ``path``, any ``SeriesOptions``, and any ``start``, ``hours`` or ``explain``.
        demand: For a supply: where the demand came from, which may be the same file.

    Raises:
        ValueError: If an option is wrong, or the file can't be read in just one way. A gap is no
            error yet; see ``WholeSeries.check``.
    """
    table, times = _open(kind, _checked_options(kind, options))
    demand_columns: tuple[int, ...] = ()
    if demand is not None and demand.file is not None and demand.file == table.file:
        demand_columns = demand.columns
        _inherit_stamps(table, demand)

    choice = intervals.choose(table, kind, demand_columns)
    stamps_are_ends = False
    if times is None:
        with choice.asking():  # Keeps any error, to raise it with the others in choice.settle.
            times, stamps_are_ends = _find_times(choice)
    time_columns = times.columns if times else ()
    could_hold_values = table.headed(kind.roles["values"].fits)
    columns = choice.settle([k for k in could_hold_values if k not in time_columns])

    if times is not None and not times.states_zone and not demand_columns:
        _ask_about_zones_in_preamble(table, is_supply=kind is SUPPLY)
    rows = _raw_rows(columns, times, stamps_are_ends=stamps_are_ends)
    month_days = _month_days(table, rows)
    filled = None
    if table.options["fill"]:
        _refuse_empty_columns(columns)
        rows, filled = filling.fill(table, rows)
    power = mean_power(table, rows)

    series = WholeSeries(
        table,
        parts_kw=power.parts_kw,
        columns=tuple(match.column for match in columns.matches),
        units=tuple(match.unit for match in columns.matches if match.unit),
        time_columns=time_columns,
        timeline=power.timeline,
        step_hours=power.step_hours,
        file_step_hours=rows.step_hours,
        keeps_wall_times=_keeps_wall_times(table, times, rows),
        month_days=month_days,
        undated_zone=None if rows.timeline.dated else _stated_zone(table, times),
        filled=filled,
    )
    _note_columns(series, kind)
    return series


def _checked_options(kind: FileKind, given: Mapping[str, Any]) -> dict[str, Any]:
    """The given options, with ``None`` for each that was left out."""
    names = [*SeriesOptions.__annotations__, "start", "hours", "explain", *_INNER_OPTIONS]
    options = dict.fromkeys(names) | dict(given)
    for name, choices in _CHOICES.items():
        if options[name] not in (None, *choices):
            option = flag(name, kind.flags)
            raise ValueError(f"{option} takes {', '.join(choices)}; got {options[name]!r}")
    for name in ("across", "typical"):
        if options.get(name) not in (None, True, False):
            raise ValueError(f"{name} must be True or False, got {options[name]!r}")
    if options["request_hours"] is not None:
        options["request_hours"] = checks.number(
            "--request-hours", options["request_hours"], checks.MIN_STEP_HOURS
        )
    if options["own_timezone"]:
        rules_of(options["own_timezone"], flag("timezone", kind.flags))
        options["timezone"] = options["own_timezone"]
    if options["timezone"]:
        rules_of(options["timezone"])  # raises if there is no such zone
    if options["fill"] and options["readings"] == "cumulative":
        problem = filling.METHODS[options["fill"]].unfit_for_totals
        if problem is not None:
            raise ValueError(problem)
    return options


def _open(kind: FileKind, options: Mapping[str, Any]) -> tuple[Table, Times | None]:
    """The table, with a row for each interval, and its times if ``--across`` has made them."""
    table = open_table(kind, options)
    if options["across"]:
        _drop_totals(table, value_columns=[])
        return across.gather(table)
    is_one_dimensional = getattr(options["path"], "ndim", None) == 1  # as a pandas Series is
    if not is_one_dimensional:
        across.refuse_unasked(table)
    if options["fill"]:
        filling.restore_empty_rows(table)
    return table, None


def _inherit_stamps(table: Table, demand: Origin) -> None:
    """A supply in the demand's own file takes the demand's ``--stamps``, unless it has its own.

    Otherwise each row's demand would be paired with the supply of the row before it.
    """
    if not table.turned_off("time_column"):
        table.options = {**table.options, "stamps": table.options["stamps"] or demand.stamps}


def _drop_totals(table: Table, value_columns: list[int]) -> None:
    """Drops rows that the first column labels as totals, since a total is never an interval."""
    if 0 in value_columns or len(table) < 2:
        return
    if all(map(says_total, table.sample(0, 2))):  # "Total" on every row is the series' own label.
        return
    keep = np.ones(len(table), bool)
    last_rows = range(max(0, len(table) - _LAST_ROWS_WITH_TOTALS), len(table))
    for row in {0, *last_rows}:
        if says_total(table.cell(row, 0)):
            table.note(f"row {table.frame.index[row]} is a totals row, and was left out")
            keep[row] = False
    table.keep(keep)


def _find_times(choice: Choice) -> tuple[Times | None, bool]:
    """The times, if there are any, and whether they are the ends of their intervals."""
    table = choice.table
    value_columns = choice.found.get("values", [])
    _drop_totals(table, value_columns)
    time_column = choice.column("time")
    date_column = choice.column("date")
    if choice.stated("time") and time_column is None:
        # The user gave "none", or else a wrong name, of which the choice will complain.
        is_turned_off = "time" not in choice.found
        if is_turned_off and date_column is not None:
            raise ValueError("for a row a day, give --date-column alone, without --time-column")
        return None, False

    times = row_times.read_times(
        table, value_columns, time_column=time_column, date_column=date_column
    )
    if times is None:
        return None, False
    choice.found["time"] = [k for k in times.columns if k != date_column]
    stamps = tidying.with_midnights_mended(times.stamps)
    if not choice.options["resample"]:  # Resampling can use uneven times as they are.
        stamps = tidying.rounded_to_grid(table, stamps)
    times = replace(times, stamps=stamps)

    if not is_running_total(table):
        return times, marks_ends(table, times)
    if choice.options["stamps"]:
        raise ValueError("a running total is read at its own time, so leave out --stamps")
    return times, False


def _ask_about_zones_in_preamble(table: Table, *, is_supply: bool) -> None:
    """For times that state no zone. A supply in the wrong zone is always a wrong answer."""
    named, given = preamble.zones_named(table), table.options["timezone"]
    if not named or table.options["own_timezone"] or given in named:
        return
    question = (
        f"the lines above the headings name {' and '.join(named)}, which may be the zone of the "
        f"times; give their zone with {table.flag('timezone')} (timezone=)"
    )
    if is_supply:
        raise table.error(question)
    if not given:
        table.warnings.append(question)


def _stated_zone(table: Table, times: Times | None) -> tzinfo | None:
    """The zone that a heading or the preamble states, or else that of ``--timezone``."""
    if times is not None and times.implied_offset is not None:
        return timezone(timedelta(seconds=times.implied_offset))
    return rules_of(table.options["timezone"]) if table.options["timezone"] else None


def _raw_rows(columns: Columns, times: Times | None, *, stamps_are_ends: bool) -> RawRows:
    table = columns.table
    values, unit = intervals.in_one_unit(columns)
    if times is None:
        rows = untimed_rows(columns, values, unit)
    else:
        rows = timed_rows(table, times, values, unit, stamps_are_ends=stamps_are_ends)
    check_blocks(table, rows.timeline, has_times=times is not None)
    check_readings(table, columns.matches[0].column, rows)
    return rows


def _month_days(table: Table, rows: RawRows) -> Ints | None:
    """``WholeSeries.month_days``, for a table that has months, but no full dates."""
    if rows.timeline.dated or table.turned_off("time_column"):
        return None
    month_days = row_times.month_days(table)
    if month_days is not None and rows.stamps_are_ends:
        # A row that ends at midnight may bear the date of either day, so its date is unknown.
        ends_at_midnight = rows.timeline.wall % DAY == 0
        month_days[rows.timeline.rows[ends_at_midnight]] = 0
    return month_days


def _refuse_empty_columns(columns: Columns) -> None:
    for match in columns.matches:
        if np.isnan(match.values).all():
            problem = "it holds no number at all, so --fill has no use"
            raise columns.table.error(problem, match.column)


def _keeps_wall_times(table: Table, times: Times | None, rows: RawRows) -> bool:
    """Decides ``WholeSeries.keeps_wall_times``, which says what it means."""
    states_zone = times is not None and times.states_zone
    is_in_given_zone = bool(table.options["timezone"]) and not states_zone
    is_counted_on_the_wall = rows.timeline.step_seconds >= DAY or rows.stamps_are_ends
    return is_in_given_zone and is_counted_on_the_wall


def _note_columns(series: WholeSeries, kind: FileKind) -> None:
    """Begins the account of the reading with the columns that were used."""
    table = series.table
    names = " + ".join(map(table.name, series.columns))
    units = " and ".join(dict.fromkeys(unit.name for unit in series.units))
    values_note = f"{kind.roles['values'].words} is column {names}, in {units}"
    if series.units[0].kind == "energy":
        values_note += " as a running total" if is_running_total(table) else " a row"
    notes = [values_note]
    if time_columns := [k for k in series.time_columns if k not in series.columns]:
        notes.append(f"times are column {' with '.join(map(table.name, time_columns))}")
    if series.step_hours is None:
        notes.append("no timestamps, so a step of 1 h is assumed; --request-hours sets another")
    table.notes[:0] = notes
