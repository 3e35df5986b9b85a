"""Choosing the columns that give a series' times.

The columns that the user names come first. Otherwise the order of preference is:

1. a column of full timestamps;
2. a column of dates, or columns of year, month and day, with any column that divides the day;
3. a column of bare times of day, or of elapsed time;
4. the first column whose heading or first cell merely suggests times. It may hold Unix times, and
   if it holds nothing readable, the user is told so.

If two columns are equally good, the user is asked which to use.
"""

import re
from dataclasses import dataclass, replace

import numpy as np

from der_env.model.headings import Heading, says_end
from der_env.model.zones import DAY
from der_files.tables.table import Table
from der_files.times.dates import LATEST_UNDATED_SECONDS, wall_times
from der_files.times.time_columns import (
    TIME_WORDS,
    date_part_columns,
    holds_times,
    is_counter,
    time_columns,
)

_SAMPLE_ROWS = 300  # So many rows decide whether a column has dates, times of day or both.
_ELAPSED_TIME_WORDS = {
    *("time", "t", "elapsed", "of", "day"),
    *("h", "hr", "hrs", "hour", "hours", "min", "minute", "minutes", "sec", "seconds"),
}


@dataclass(frozen=True)
class _Candidates:
    """The columns that could give the times, by what they hold.

    Attributes:
        timestamps: Dates with times of day.
        dates: Dates alone.
        date_parts: The year, the month and the day, or no column at all.
        times_of_day: Times without dates.
        counters: The numbers of hours or periods.
    """

    timestamps: list[int]
    dates: list[int]
    date_parts: list[int]
    times_of_day: list[int]
    counters: list[int]

    @property
    def have_dates(self) -> bool:
        return bool(self.dates or self.date_parts)

    @property
    def within_day(self) -> list[int]:
        """The columns that could place a row within its date."""
        return self.times_of_day or self.counters


def choose_columns(
    table: Table, value_columns: list[int], *, time_column: int | None, date_column: int | None
) -> list[int]:
    """The columns that give the times.

    Args:
        table: The series.
        value_columns: The columns of its values, which are not candidates.
        time_column: The column that the user named in ``--time-column``, if any.
        date_column: The column that the user named in ``--date-column``, if any.

    Returns:
        No column, or one, or a column of dates and then the column that divides each day. Where a
        date has three columns, the day's column stands for them all.
    """
    found = _find_candidates(table, value_columns)
    if date_column is not None:
        date_has_times = date_column in found.timestamps + found.times_of_day
        time_has_dates = time_column in found.timestamps + found.dates
        if date_has_times or time_has_dates:
            date_flag, time_flag = table.flag("date_column"), table.flag("time_column")
            raise table.error(f"{date_flag} takes bare dates, and {time_flag} then the time of day")
    found = _preferring_starts(table, found)

    if date_column is not None:
        within_day = found.within_day if time_column is None else [time_column]
        return _date_and_time(table, [date_column], within_day)
    if time_column is not None:
        return _with_named_time(table, found, time_column)
    if found.timestamps:
        return [table.only(found.timestamps, "give the time", table.flag("time_column"))]
    if found.have_dates:
        return _date_and_time(table, found.dates, found.within_day)
    return _without_dates(table, found, value_columns)


def _find_candidates(table: Table, value_columns: list[int]) -> _Candidates:
    timestamps, dates, times_of_day = [], [], []
    timed = [k for k in time_columns(table) if k not in value_columns and holds_times(table, k)]
    for column in timed:
        sample = wall_times(table.cells(column).iloc[:_SAMPLE_ROWS])
        has_dates = (np.abs(sample) > LATEST_UNDATED_SECONDS).any()
        if not has_dates:
            times_of_day.append(column)
        elif (sample % DAY > 0).any():
            timestamps.append(column)
        else:
            dates.append(column)
    return _Candidates(
        timestamps=timestamps,
        dates=dates,
        date_parts=date_part_columns(table),
        times_of_day=times_of_day,
        counters=[k for k in table.headed(is_counter) if k not in timed + value_columns],
    )


def _preferring_starts(table: Table, found: _Candidates) -> _Candidates:
    """Leaves out the columns of the intervals' ends, where the table gives their starts too."""

    def without_ends(columns: list[int]) -> list[int]:
        return [k for k in columns if not says_end(table.headings[k])]

    timestamps = without_ends(found.timestamps)
    times_of_day = without_ends(found.times_of_day)
    if timestamps or times_of_day:
        found = replace(found, timestamps=timestamps, times_of_day=times_of_day)
    if dates := without_ends(found.dates):
        found = replace(found, dates=dates)
    return found


def _with_named_time(table: Table, found: _Candidates, column: int) -> list[int]:
    """The column of ``--time-column``. If it gives only half of the time, the other half too."""
    if column in found.times_of_day + found.counters and found.have_dates:
        return _date_and_time(table, found.dates, [column])
    if column in found.dates:
        return _date_and_time(table, [column], found.within_day)
    if column in found.date_parts:
        return _date_and_time(table, [], found.within_day)
    return [column]


def _date_and_time(table: Table, dates: list[int], within_day: list[int]) -> list[int]:
    """The only column of ``dates``, and then the only column of ``within_day``, if there is any.

    If ``dates`` is empty, the date comes from the columns of year, month and day.
    """
    date_flag = f"{table.flag('date_column')} (date_column=)"
    time_flag = table.flag("time_column")
    time_of_day = []
    if within_day:
        flags = f"{time_flag}, and the date with {date_flag}" if len(dates) > 1 else time_flag
        time_of_day = [table.only(within_day, "give the time of day", flags)]
    if dates:
        return [table.only(dates, "give the date", date_flag), *time_of_day]
    _, _, day = date_part_columns(table)
    return [day, *time_of_day]


def _without_dates(table: Table, found: _Candidates, value_columns: list[int]) -> list[int]:
    """The column of times in a table where no column was seen to hold dates, if there is one."""
    elapsed = [k for k in table.headed(_is_elapsed_time) if k not in value_columns]
    if candidates := found.times_of_day or elapsed:
        return [table.only(candidates, "give the time", table.flag("time_column"))]
    for column in range(len(table.headings)):
        if column not in value_columns and _suggests_times(table, column):
            return [column]
    return []


def _is_elapsed_time(heading: Heading) -> bool:
    """``Time (h)`` is elapsed time. ``Outage (h)`` has the same unit, but is not."""
    return heading.kind == "time" and heading.words <= _ELAPSED_TIME_WORDS


def _suggests_times(table: Table, column: int) -> bool:
    heading = table.headings[column]
    if heading.has(TIME_WORDS):
        return True
    first_cell = str(table.cell(0, column))
    return not heading.unit and bool(re.search(r"\d:\d\d|\d[/.-]\d+[/.-]\d", first_cell))
