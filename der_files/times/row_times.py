"""Reading the time of each row of a table, from the columns that give it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from der_env.arrays import Floats, Ints
from der_env.model.zones import DAY, HOUR
from der_files.tables.numbers import NumberReader
from der_files.tables.table import Table
from der_files.times import dates, preamble
from der_files.times.choosing import choose_columns
from der_files.times.clock import (
    offset_in_headings,
    with_abbreviation_settled,
    with_offsets_completed,
)
from der_files.times.dates import Stamps, as_datetime
from der_files.times.periods import place_periods, read_whole_numbers
from der_files.times.time_columns import (
    DAY_WORDS,
    HOUR_WORDS,
    MINUTE_WORDS,
    MONTH_WORDS,
    column_named,
    date_part_columns,
    holds_times,
)

# Numbers without a unit are taken for times only if they all lie in one of these ranges. A Unix
# range is (lowest, highest, ticks in a second), and covers the years from 1979 to 2128.
_UNIX_RANGES = ((3e8, 5e9, 1), (3e11, 5e12, 1000))
_SPREADSHEET_RANGE = (29_000, 80_000)  # day numbers, from 1979 to 2119
_SPREADSHEET_DAY_OF_1970 = 25_569  # the number that a spreadsheet gives to 1 January 1970
_MINUTES_IN_A_DAY = 1440

# A longer gap between rows may be a whole month, since the shortest month has 28 days.
_JUST_UNDER_A_MONTH = 27 * DAY


@dataclass(frozen=True)
class Times:
    """The time of each row of a table, in the table's own order.

    Attributes:
        columns: The columns that give the times.
        stamps: The wall times, and any offsets that the cells state.
        steady: The steady times, if the file numbers the periods of each day. The numbers show any
            change of the clocks, so such a file needs no zone to be put in order.
        implied_offset: The offset from UTC that a heading or the text above it states, or 0 for
            Unix time.
    """

    columns: tuple[int, ...]
    stamps: Stamps
    steady: Floats | None = None
    implied_offset: float | None = None

    @property
    def states_zone(self) -> bool:
        return self.implied_offset is not None or not np.isnan(self.stamps.offset[0])


def read_times(
    table: Table, value_columns: list[int], *, time_column: int | None, date_column: int | None
) -> Times | None:
    """The rows' times, or ``None`` if the table has none. See ``choose_columns`` for arguments."""
    columns = choose_columns(table, value_columns, time_column=time_column, date_column=date_column)
    if not columns:
        return None
    times = _read_main_column(table, columns[0])
    if columns[-1] != columns[0]:  # A second column divides each day.
        times = _with_time_of_day(table, times, columns[-1])
    if times.implied_offset is None:
        times = replace(times, implied_offset=offset_in_headings(table, times.columns))
    if times.implied_offset is None:
        times = replace(times, implied_offset=preamble.stated_offset_of(table, times.columns[-1]))
    if preamble.is_from_pvgis(table, columns[0]):
        table.note("these are the times of PVGIS, which are in UTC, and each lies inside its hour")
        on_the_hour = Stamps.without_offsets(times.stamps.wall // HOUR * HOUR)
        times = replace(times, stamps=on_the_hour, implied_offset=0.0)
    stamps = with_abbreviation_settled(table, times.stamps)
    return replace(times, stamps=with_offsets_completed(table, stamps, times.columns[0]))


def _read_main_column(table: Table, column: int) -> Times:
    """Reads the only column of times, or the column of dates."""
    parts = date_part_columns(table)
    if column in parts:
        year, month, day = (_as_text(table, k) for k in parts)
        stamps = read_column(table, column, year + "-" + month + "-" + day, "ymd")
        return Times(tuple(parts), stamps)
    if from_numbers := _read_numbers_as_times(table, column):
        return from_numbers
    return Times((column,), read_column(table, column, table.cells(column)))


def _with_time_of_day(table: Table, days: Times, column: int) -> Times:
    """Adds to each date a time of day, an hour with its minute, or a numbered period."""
    columns = (*days.columns, column)
    midnights = days.stamps.wall
    if holds_times(table, column):
        time_of_day = read_column(table, column, table.cells(column))
        return Times(columns, replace(time_of_day, wall=midnights + time_of_day.wall))

    minute_column = column_named(table, MINUTE_WORDS)
    if minute_column is not None and table.headings[column].has(HOUR_WORDS):
        hour = read_whole_numbers(table, column, most=24, what="an hour of the day")
        minute = read_whole_numbers(table, minute_column, most=60, what="a minute")
        seconds = HOUR * hour + 60 * minute
        stamps = replace(days.stamps, wall=midnights + seconds, has_24=seconds.max() >= DAY)
        return Times((*columns, minute_column), stamps)

    wall, steady = place_periods(table, column, midnights)
    return Times(columns, replace(days.stamps, wall=wall), steady)


def _as_text(table: Table, column: int) -> pd.Series:
    """A column of whole numbers as text, without the ".0" that floats would have."""
    return table.cells(column).astype(str).str.removesuffix(".0")


def _read_numbers_as_times(table: Table, column: int) -> Times | None:
    """Reads elapsed times, Unix times or spreadsheet day numbers, if the column holds numbers."""
    if holds_times(table, column):
        return None
    numbers, unit_in_cells = NumberReader(table, [column], None).read(column)
    if np.isnan(numbers).all():
        return None
    table.refuse(np.isnan(numbers), "CELL is not a time like the others", column)

    unit = unit_in_cells or table.headings[column].unit
    if unit and unit.kind == "time":
        return Times((column,), Stamps.without_offsets((numbers * unit.factor * HOUR).round()))

    for lowest, highest, ticks_per_second in _UNIX_RANGES:
        if lowest < numbers.min() and numbers.max() < highest:
            table.note(f"column {table.name(column)} is read as Unix time, which is in UTC")
            stamps = Stamps.without_offsets((numbers / ticks_per_second).round())
            return Times((column,), stamps, implied_offset=0.0)

    first_day, last_day = _SPREADSHEET_RANGE
    has_fractions = (numbers % 1).any()
    if first_day < numbers.min() and numbers.max() < last_day and has_fractions:
        table.note(f"column {table.name(column)} is read as spreadsheet day numbers")
        minutes = ((numbers - _SPREADSHEET_DAY_OF_1970) * _MINUTES_IN_A_DAY).round()
        return Times((column,), Stamps.without_offsets(minutes * 60))

    advice = f"put one in the heading, or give {table.flag('time_column')} none and --request-hours"
    raise table.error(f"its times have no unit; {advice}", column, 0)


def read_column(table: Table, column: int, cells: pd.Series, order: str | None = None) -> Stamps:
    """Reads timestamps, and settles whether the day or the month comes first.

    Args:
        table: The table, for its options, and for notes and errors.
        column: The column that the cells belong to.
        cells: All or some of that column's cells, indexed as ``table.frame`` is.
        order: One of ``dates.ORDERS``. The default is any ``--date-order`` that the user gave.

    Raises:
        ValueError: If a cell can't be read, or if the order is open and it matters.
    """

    def error_at(k: int, problem: str) -> ValueError:
        row = table.frame.index.get_loc(cells.index[k])
        return table.error(f"{cells.iloc[k]!r} {problem}", column, row)

    readings = dates.read_stamps(cells, order or table.options.get("date_order"))
    if not np.isfinite(next(iter(readings.values())).wall).all():
        # Blame the first bad cell of the reading that gets furthest.
        bad = max(int(np.isnan(stamps.wall).argmax()) for stamps in readings.values())
        raise error_at(bad, "is not a date or time like the others (see --date-order); correct it")
    if len(readings) > 1:
        readings = _fitting_unfiltered_rows(table, column, readings)
    if len(readings) > 1:
        readings = _with_fewest_leaps(cells, readings)

    stamps, *others = readings.values()
    if others:
        unclear = int((stamps.wall != others[0].wall).argmax())
        meanings = " or ".join(
            f"{as_datetime(reading.wall[unclear]).date()} ({its_order})"
            for its_order, reading in readings.items()
        )
        same_steps = all((np.diff(stamps.wall) == np.diff(other.wall)).all() for other in others)
        dates_are_compared = table.options.get("start") is not None or column in table.filtered
        if dates_are_compared or not same_steps:
            raise error_at(unclear, f"could be {meanings}; say which with --date-order")
        table.note(
            f"{cells.iloc[unclear]!r} could be {meanings}; the steps are the same either way "
            "(see --date-order)"
        )
    return stamps


def _fitting_unfiltered_rows(
    table: Table, column: int, readings: dict[str, Stamps]
) -> dict[str, Stamps]:
    """The rows that were left out, such as by ``--where``, may show which order the file uses."""
    if len(table) >= len(table.unfiltered):
        return readings
    possible = dates.read_stamps(table.unfiltered.iloc[:, column])
    fitting = {order: stamps for order, stamps in readings.items() if order in possible}
    return fitting or readings


def _with_fewest_leaps(cells: pd.Series, readings: dict[str, Stamps]) -> dict[str, Stamps]:
    """A wrong order shows itself, since it turns each new day into a leap of a month or a year.

    That test fails for up to twelve distinct dates without times of day, since the 1st of each
    month reads just as well as twelve days of January. All the readings of such dates are kept.
    """
    has_times_of_day = any((stamps.wall % DAY).any() for stamps in readings.values())
    could_be_months = not has_times_of_day and len(cells) <= 12 and not cells.duplicated().any()
    if could_be_months:
        return readings
    leaps = {
        order: int((np.diff(np.sort(stamps.wall)) > _JUST_UNDER_A_MONTH).sum())
        for order, stamps in readings.items()
    }
    fewest = min(leaps.values())
    return {order: stamps for order, stamps in readings.items() if leaps[order] == fewest}


def month_days(table: Table) -> Ints | None:
    """Each row's 100 × month + day, if the table has a column of months, but no full dates.

    Without a column of days, the day is 0.
    """
    month_column = column_named(table, MONTH_WORDS)
    day_column = column_named(table, DAY_WORDS)
    if month_column is None or date_part_columns(table):
        return None
    days = "1" if day_column is None else _as_text(table, day_column)
    in_a_leap_year = "2000-" + _as_text(table, month_column) + "-" + days
    wall = dates.read_stamps(in_a_leap_year, "ymd")["ymd"].wall
    if np.isnan(wall).any():
        return None
    moments = pd.to_datetime(wall, unit="s")
    return np.asarray(100 * moments.month + (0 if day_column is None else moments.day), np.int64)
