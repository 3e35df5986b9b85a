"""Times that are given as a date and a number: hours 1 to 24, say, or settlement periods 1 to 48.

Three things are worked out in turn: the number of a day's first period, how many periods a usual
day has, and on which days the clocks change. Such a day has an hour's periods more or fewer.
"""

import numpy as np

from der_env.arrays import Floats
from der_env.model.headings import Heading
from der_env.model.zones import DAY, HOUR
from der_files.tables.numbers import NumberReader
from der_files.tables.table import Table
from der_files.times.dates import SUNDAY, as_datetime
from der_files.times.time_columns import HOUR_WORDS, date_part_columns, end_named_in

_USUAL_PERIODS_PER_DAY = (24, 48, 96, 144, 288, 1440)  # of 60, 30, 15, 10, 5 and 1 minutes
_HIGHEST_NUMBER = 1500  # the minutes in a day of 25 hours
_CLOCKS_CHANGE_AT = 2 * HOUR  # The numbers don't say when in the day, so 02:00 is assumed.
_MONTHS_OF_SHORT_DAYS = (3, 4, 9, 10)  # spring, north and south of the equator


def read_whole_numbers(table: Table, column: int, *, most: int, what: str) -> Floats:
    """A column of whole numbers from 0 to ``most``. An error says that a cell is not ``what``."""
    numbers, _ = NumberReader(table, [column], None).read(column)
    is_bad = (numbers % 1 != 0) | (numbers < 0) | (numbers > most)
    table.refuse(is_bad, f"CELL is not {what}", column)
    return numbers


def place_periods(table: Table, column: int, midnights: Floats) -> tuple[Floats, Floats]:
    """The wall time and the steady time at which each row's period starts.

    Args:
        table: The series.
        column: The column of the periods' numbers.
        midnights: The wall time at which each row's date begins.
    """
    numbers = read_whole_numbers(table, column, most=_HIGHEST_NUMBER, what="a period of the day")
    periods_before = numbers - _first_number(table, column, numbers)

    days, day_of_row = np.unique(midnights, return_inverse=True)
    periods_in_day = np.zeros(days.size)
    np.maximum.at(periods_in_day, day_of_row, periods_before + 1)
    usual_periods = _periods_per_day(table, column, periods_in_day)
    period_seconds = DAY / usual_periods
    extra_seconds = (periods_in_day - usual_periods) * period_seconds
    if extra_seconds.max() > HOUR:
        problem = f"a day has only {usual_periods:g} periods of {period_seconds / HOUR:g} h"
        table.refuse(numbers == numbers.max(), problem, column)

    gained_in_day = _gained_by_clock_changes(table, days, extra_seconds)
    gained_before_day = gained_in_day.cumsum() - gained_in_day
    into_day = periods_before * period_seconds
    gained_so_far = np.where(into_day >= _CLOCKS_CHANGE_AT, gained_in_day[day_of_row], 0.0)
    wall = midnights + into_day - gained_so_far
    steady = midnights + into_day + gained_before_day[day_of_row]
    return wall, steady


def _counts_hours(heading: Heading) -> bool:
    return heading.has(HOUR_WORDS) and not heading.has("half")


def _first_number(table: Table, column: int, numbers: Floats) -> int:
    """The number, 0 or 1, of the period that starts at midnight."""
    heading = table.headings[column]
    if _counts_hours(heading):
        # An hour is numbered by the time when it begins, from 0, or when it ends, from 1.
        marks = table.options["stamps"] or end_named_in([heading])
        if marks == "end":
            return 1
        if marks == "start":
            _refuse_hours_1_to_24(table, column, numbers)
            return 0
        if numbers.min() > 1 and numbers.max() < 24:
            _report_unclear_hours(table, column)
            return 0
    return 1 if numbers.min() > 0 else 0


def _refuse_hours_1_to_24(table: Table, column: int, numbers: Floats) -> None:
    """Hours that are said to be starts can't run to 24, unless a day of 25 hours starts from 0."""
    if numbers.max() >= 24 and numbers.min() > 0:
        problem = f"no hour begins at 24; these are ends, so give {table.flag('stamps')} end"
        table.refuse(numbers == numbers.max(), problem, column)


def _report_unclear_hours(table: Table, column: int) -> None:
    """Raises an error, or only warns if the date has three columns and there is no ``--start``."""
    option = table.flag("stamps")
    problem = f"an hour's number may be when it begins or ends; give {option} start or end"
    if table.options["start"] is not None or not date_part_columns(table):
        raise table.error(problem, column)
    table.warnings.append(f"column {table.name(column)} is read as starts, but {problem}")


def _periods_per_day(table: Table, column: int, periods_in_day: Floats) -> float:
    """How many periods a usual day has: by the heading, by ``--request-hours``, or by the rows."""
    heading = table.headings[column]
    if _counts_hours(heading):
        return 24
    if heading.has("half"):
        return 48
    if period_hours := table.options["request_hours"]:
        return 24 / period_hours

    is_single_day = periods_in_day.size == 1
    # The file may stop partway through its last day.
    typical = np.median(periods_in_day if is_single_day else periods_in_day[:-1])
    nearest = min(_USUAL_PERIODS_PER_DAY, key=lambda count: abs(count - typical))
    if is_single_day and typical <= 24 and date_part_columns(table):
        # Planning models write their hours as a year, a month, a day and a period.
        table.note("a period is taken to be 1 h; --request-hours sets another")
        return nearest
    is_over_an_hour_off = abs(typical - nearest) > nearest / 24
    may_be_part_of_a_day = is_single_day and typical != 48
    if is_over_an_hour_off or may_be_part_of_a_day:
        raise table.error("no whole day shows how long a period is; give --request-hours", column)
    return nearest


def _gained_by_clock_changes(table: Table, days: Floats, extra_seconds: Floats) -> Floats:
    """The seconds that each day gains by a change of the clocks: an hour, minus an hour, or 0.

    A day with an hour too many is always a clock change. A day with an hour too few may just lack
    rows, so it counts only on a Sunday in spring.
    """
    gained = np.zeros(days.size)
    for k in np.flatnonzero(np.abs(extra_seconds) == HOUR):
        day = as_datetime(days[k])
        is_spring_sunday = day.weekday() == SUNDAY and day.month in _MONTHS_OF_SHORT_DAYS
        if extra_seconds[k] > 0 or is_spring_sunday:
            gained[k] = extra_seconds[k]
    changes = np.count_nonzero(gained)
    if changes and days.size > 1:
        table.note(f"{changes} days have an hour more or less: read as clock changes")
    return gained
