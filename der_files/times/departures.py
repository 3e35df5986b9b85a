"""A fleet's plug-out times, as hours from the start of the episode.

Wherever a function here takes ``columns``, they are one column of times, or a column of dates and
then a column of times of day.
"""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

from der_env.arrays import Flags, Floats
from der_env.model.headings import Heading, says_start
from der_env.model.labels import counted
from der_env.model.zones import DAY, HOUR
from der_files.tables.table import Table, blanks
from der_files.times.clock import offset_in_headings, offsets_in, with_abbreviation_settled
from der_files.times.dates import read_moment, wall_times
from der_files.times.row_times import read_column
from der_files.times.time_columns import holds_times

_ARRIVAL_WORDS = "arrival arrive arrives arrived ankunft connection connect connected plugin"
_SAMPLE_ROWS = 1000  # So many rows decide whether a column's times have dates.


def read_departures(table: Table, columns: list[int]) -> Floats:
    """The hours until each device leaves, from durations, times, or dates and times.

    A device with an empty cell stays, and gets infinity. One that has already left gets 0.

    Raises:
        ValueError: If a time can't be read, or if a device arrives only after ``--start``.
    """
    if len(columns) == 1 and holds_durations(table, columns[0]):
        cells = table.cells(columns[0])
        seconds = pd.to_timedelta(cells[~blanks(cells)]).dt.total_seconds()
        hours = seconds.reindex(cells.index).to_numpy() / HOUR
        arrivals = []
    else:
        hours = hours_from(table, columns, table.options["start"], "--start")
        arrivals = _arrival_columns(table, columns)
        if already_left := int((hours <= 0).sum()):
            advice = f"to leave out their rows, give {_where_option(table, columns, '>')}"
            table.note(f"{counted(already_left, 'device')} left by --start; {advice}")
    for arrival in arrivals:
        _refuse_late_arrivals(table, arrival, columns, hours)
    warn_of_other_times(table, columns, [k for arrival in arrivals for k in arrival])
    return np.where(np.isnan(hours), np.inf, hours.clip(0))


def holds_durations(table: Table, column: int) -> bool:
    """Whether every cell of a column is a ``timedelta``, or is empty."""
    cells = table.cells(column)
    return all(isinstance(cell, timedelta) for cell in cells[~blanks(cells)])


def hours_from(table: Table, columns: list[int], when: object, option: str) -> Floats:
    """The hours from an option's time to each row's time, or NaN for an empty cell.

    Args:
        table: A fleet or, for ``--where``, any table.
        columns: The columns that give the rows' times.
        when: The option's value.
        option: Its flag. For ``--start``, a time of day without a date means the first such time
            from the start on. For any other flag, both sides must have a date, or neither.
    """
    hours = np.full(len(table), np.nan)
    has_time = ~blanks(table.cells(columns[-1]))
    if not has_time.any():
        return hours
    wall, offset = _read_wall_and_offset(table, columns, has_time)
    when_wall, when_offset = read_moment(when, option, table.options.get("date_order"))

    is_undated = wall <= DAY
    if option == "--start":
        wall = np.where(is_undated, when_wall + (wall - when_wall) % DAY, wall)
    elif (is_undated != (when_wall <= DAY)).any():
        problem = f"only one of it and {when!r} has a date; two columns can be joined: DATE+TIME"
        raise table.error(problem, columns[-1])

    seconds = _seconds_after(table, wall, offset, when_wall=when_wall, when_offset=when_offset)
    if np.isnan(seconds).any():
        advice = f"give --timezone, or a {option} with no offset"
        raise table.error(f"its times and {option} are not on one clock; {advice}", columns[-1])
    if option == "--start":
        # A time of day that has an offset of its own may have been put on the wrong day above.
        seconds = np.where(is_undated & ~np.isnan(offset), seconds % DAY, seconds)
    hours[has_time] = seconds / HOUR
    return hours


def _read_wall_and_offset(table: Table, columns: list[int], rows: Flags) -> tuple[Floats, Floats]:
    """The wall times of these rows, and the offsets that their cells or the headings state."""
    stamps = read_column(table, columns[0], table.cells(columns[0])[rows])
    if len(columns) > 1:
        days = stamps.wall
        time_of_day = read_column(table, columns[1], table.cells(columns[1])[rows])
        if (time_of_day.wall > DAY).any() or (days <= DAY).any():
            raise table.error("it needs dates, and the other column bare times of day", columns[0])
        stamps = replace(time_of_day, wall=time_of_day.wall + days // DAY * DAY)
    offset = with_abbreviation_settled(table, stamps).offset
    heading_offset = offset_in_headings(table, tuple(columns))
    if heading_offset is not None:
        offset = np.where(np.isnan(offset), heading_offset, offset)
    return stamps.wall, offset


def _seconds_after(
    table: Table, wall: Floats, offset: Floats, *, when_wall: float, when_offset: float
) -> Floats:
    """How long after an option's time each row's time is, or NaN if a needed offset is unknown."""
    zone = table.options.get("timezone")
    # Only a fleet's reader has this option. A series keeps to its own clock, even with --timezone.
    is_fleet = "departure_column" in table.options
    if zone and is_fleet:
        if np.isnan(when_offset):
            when_offset = offsets_in(zone, np.array([when_wall]))[0]
        # Each distinct time is looked up once, since a second lookup of a time in the hour that the
        # clocks repeat would give its second occurrence.
        distinct, which = np.unique(wall, return_inverse=True)
        offset = np.where(np.isnan(offset), offsets_in(zone, distinct)[which], offset)
    elif np.isnan(when_offset):
        # The option is on the file's own clock, so it takes the offset of the nearest row.
        offset = np.nan_to_num(offset)
        when_offset = offset[np.abs(wall - when_wall).argmin()]
    return wall - offset - when_wall + when_offset


def warn_of_other_times(table: Table, columns: list[int], checked: list[int]) -> None:
    """Warns of unused columns of times, which may give arrivals or the departures' dates.

    Args:
        table: The fleet.
        columns: The columns of its departures.
        checked: The columns of arrivals, which have already been compared with ``--start``.
    """
    others = [k for k in _columns_of_times(table) if k not in columns]
    arrivals_are_known = bool(checked or table.filtered.intersection(others))
    departures_lack_dates = (
        holds_times(table, columns[0]) and 0 < _latest_wall(table, columns[0]) <= DAY
    )
    for column in others:
        if column in checked or column in table.filtered:
            continue
        advice = []
        if not arrivals_are_known:
            advice.append("if devices arrive then, keep those present with --where")
        if departures_lack_dates and _has_dates(table, column):
            advice.append("if it is the departure's date, name it in --date-column (date_column=)")
        if advice:
            problem = f"column {table.shown(column)} holds times, and is not used"
            table.warnings.append("; ".join([problem, *advice]))


def _columns_of_times(table: Table) -> list[int]:
    return [k for k in range(len(table.headings)) if holds_times(table, k)]


def _latest_wall(table: Table, column: int) -> float:
    """The latest wall time in a column's first rows, or 0 if they have no later one."""
    return float(np.nanmax([0, *wall_times(table.cells(column).iloc[:_SAMPLE_ROWS])]))


def _has_dates(table: Table, column: int) -> bool:
    return _latest_wall(table, column) > DAY


def _says_arrival(heading: Heading) -> bool:
    says_plug_in = heading.has("plug plugged") and heading.has("in")
    return heading.has(_ARRIVAL_WORDS) or says_start(heading) or says_plug_in


def _arrival_columns(table: Table, departure: list[int]) -> list[list[int]]:
    """Each way in which the table says when a device arrives: one column, or a date and a time."""
    found = [k for k in table.headed(_says_arrival) if k not in departure and holds_times(table, k)]
    if len(departure) == 1:
        return [[k] for k in found]
    dated = [k for k in found if _has_dates(table, k)]
    undated = [k for k in found if k not in dated]
    if len(dated) == 1 and len(undated) == 1:
        return [dated + undated]
    return [[k] for k in dated]


def _refuse_late_arrivals(
    table: Table, arrival: list[int], departure: list[int], departure_hours: Floats
) -> None:
    """Raises if a device arrives between ``--start`` and its departure."""
    arrival_hours = hours_from(table, arrival, table.options["start"], "--start")
    is_late = (arrival_hours > 0) & (arrival_hours < np.nan_to_num(departure_hours, nan=np.inf))
    if not is_late.any():
        return
    if not _has_dates(table, departure[0]):
        _refuse_unused_dates(table, departure[0])

    has_left = departure_hours <= 0
    options = _where_option(table, arrival, "<=")
    if has_left.any():
        options += f" {_where_option(table, departure, '>')}"
    present = counted(int((~is_late & ~has_left).sum()), "device")
    problem = "this device arrives after --start, and no device can join an episode"
    advice = f"start later, or keep the {present} present with {options}"
    table.refuse(is_late, f"{problem}; {advice}", arrival[-1])


def _refuse_unused_dates(table: Table, departure_column: int) -> None:
    """Raises if another column could give the dates that the departures lack.

    Without its date, a time of day makes a past charging session look like a coming one.
    """
    dated = [k for k in _columns_of_times(table) if _has_dates(table, k)]
    candidates = [k for k in dated if not _says_arrival(table.headings[k])]
    if candidates:
        problem = "its times have no dates, so it is not known which devices are present"
        advice = f"name their dates in --date-column (date_column=); {table.listing(candidates)}"
        raise table.error(f"{problem}; {advice}", departure_column)


def _where_option(table: Table, columns: list[int], sign: str) -> str:
    """The option that compares these columns' times with ``--start``."""
    names = "+".join(table.headings[k].text or str(k + 1) for k in columns)
    return f'--where "{names}{sign}{table.options["start"]}"'
