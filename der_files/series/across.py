"""Tables with a row for each day and a column for each interval of it, as ``--across`` reads.

``gather`` rewrites such a table with a row for each interval, which the later stages read like any
other. Without the option, ``refuse_unasked`` stops at a table that looks as if it needed it.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from der_env.model.headings import Heading
from der_env.model.zones import DAY, HOUR
from der_files.roles.intervals import named_columns
from der_files.roles.vocabulary import LABELS
from der_files.tables.table import Table, blanks
from der_files.times.clock import offset_in_headings
from der_files.times.dates import Stamps, wall_times
from der_files.times.row_times import Times, read_times
from der_files.times.time_columns import holds_times, is_counter, time_columns

_USUAL_COUNTS = (24, 48, 96, 144, 288)  # of intervals in a day
_MOST_HEADINGS = 200  # Only so many headings are searched for times.
# The top row is taken for a row of times if at least this many of its cells, and this share of
# them, look like times.
_FEWEST_TIMES_ON_TOP = 3
_LEAST_SHARE_ON_TOP = 0.7
_SAMPLE_CELLS = 50  # So many of a column's first cells decide whether it has times of day.
_ADVICE = "if each row is a day, give --across (across=True)"

_TIME_OR_DATE = re.compile(r"\d:\d\d|\d[-/.]\d+[-/.]\d")
_TIME_OF_DAY = re.compile(r"(?i)\d\d?(?::\d\d)*\s*[ap]\.?m\b|\d\d?(?::\d\d)+")


def gather(table: Table) -> tuple[Table, Times]:
    """The same values as a table with a row for each interval, and those rows' times.

    The new table's last column holds the values. Its rows keep their numbers in the file.
    """
    if table.options["stamps"] or table.options["readings"] == "cumulative":
        option = table.flag("stamps") if table.options["stamps"] else "--readings cumulative"
        raise ValueError(f"with --across, each column is a whole interval, so leave out {option}")
    if table.heading_number is None and _top_row_holds_times(table):
        # Those times would be read as a first day of unreadable cells, which --fill would fill.
        option = f"{table.flag('header_row')} {table.frame.index[0]}"
        raise table.error(f"its top row holds times of day; to make it the headings, give {option}")
    intervals = _interval_columns(table, time_columns(table))
    _check_intervals(table, intervals)
    interval_seconds = DAY / len(intervals)

    days = _read_days(table, intervals)
    if days is None:  # The rows are taken as successive days.
        midnights = DAY * np.arange(len(table), dtype=float)
        date_columns: tuple[int, ...] = ()
    else:
        midnights = days.stamps.wall
        date_columns = days.columns
    wall = (midnights[:, None] + interval_seconds * np.arange(len(intervals))).ravel()

    # The other columns come along, so that a repeated day can be traced to what tells it apart.
    others = [k for k in range(len(table.headings)) if k not in intervals]
    gathered = _with_a_row_for_each_interval(table, intervals, others)
    gathered.note(
        f"each row is a day of {len(intervals)} intervals of {interval_seconds / HOUR:g} h"
    )
    # Without dates, the times come only from the intervals, which are now the last column.
    columns = tuple(others.index(k) for k in date_columns) or (len(others),)
    implied_offset = offset_in_headings(table, date_columns)
    return gathered, Times(columns, Stamps.without_offsets(wall), implied_offset=implied_offset)


def _with_a_row_for_each_interval(table: Table, intervals: list[int], others: list[int]) -> Table:
    """A table of the ``others``, repeated for each interval, and then one column of values."""
    value_column = len(others)
    rows = np.arange(len(table)).repeat(len(intervals))
    frame = table.frame.iloc[rows, others].set_axis(range(len(others)), axis=1)
    cells = table.frame.iloc[:, intervals].to_numpy().ravel()
    frame[value_column] = pd.Series(cells, frame.index, dtype=cells.dtype)
    headings = [*(table.headings[k] for k in others), _heading_of_all(table, intervals)]
    gathered = replace(table, headings=headings, frame=frame, unfiltered=frame)
    gathered.gathered = {value_column: [table.name(k) for k in intervals] * len(table)}
    return gathered


def _interval_columns(table: Table, date_columns: list[int]) -> list[int]:
    """The columns that the user named, or else the columns of numbers."""
    if names := named_columns(table):
        return [table.find(name, table.flag("column")) for name in names]
    free = [k for k in range(len(table.headings)) if k not in date_columns]
    empty = [k for k in free if blanks(table.cells(k)).all()]  # as solar output is, at night
    numeric = [k for k in free if k in empty or table.holds_numbers(k)]
    # Beside numbered headings, a heading without a number is an account's, a total's or the like.
    found = [k for k in numeric if _has_number(table.headings[k])]
    if not found:
        found = [k for k in numeric if not table.headings[k].has(LABELS)]
    # Empty last columns may be there for the 25th hour of a day that the file doesn't cover.
    while found and found[-1] in empty and not _divides_a_day(len(found)):
        found.pop()
    return found


def _check_intervals(table: Table, columns: list[int]) -> None:
    """Raises unless these columns could be a whole day's intervals, in order from midnight."""
    option = table.flag("column")
    if not _divides_a_day(len(columns)):
        raise table.error(
            f"--across finds {len(columns)} columns of numbers, which don't divide a day evenly; "
            f"name those of the intervals in {option}"
        )
    are_numbered = all(_has_number(table.headings[k]) for k in columns)
    if are_numbered and not (_count_up(table, columns) or _are_times_of_a_day(table, columns)):
        first, last = table.name(columns[0]), table.name(columns[-1])
        raise table.error(
            f"the headings {first} to {last} are not a whole day's intervals in order, from "
            f"midnight; --across needs them so (see {option})"
        )


def _divides_a_day(count: int) -> bool:
    """Whether so many intervals are whole hours each, or whole minutes that divide an hour."""
    if count <= 1:
        return False
    are_whole_hours = 24 % count == 0
    divide_an_hour = count % 24 == 0 and (24 * 60) % count == 0
    return are_whole_hours or divide_an_hour


def _has_number(heading: Heading) -> bool:
    return bool(re.search(r"\d", heading.text))


def _first_digits(heading: Heading) -> str:
    return re.findall(r"\d+", heading.text)[0]


def _count_up(table: Table, columns: list[int]) -> bool:
    """Whether the numbers in these headings count up from 0 or from 1."""
    numbers = [int(_first_digits(table.headings[k])) for k in columns]
    return numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()


def _are_times_of_a_day(table: Table, columns: list[int]) -> bool:
    """Whether these headings are the starts, or the ends, of equal intervals that fill a day."""
    seconds = wall_times([_time_of_day_in(table.headings[k]) for k in columns]) % DAY
    interval_seconds = DAY / len(columns)
    starts = interval_seconds * np.arange(len(columns))
    ends = (starts + interval_seconds) % DAY
    return bool((seconds == starts).all() or (seconds == ends).all())


def _time_of_day_in(heading: Heading) -> str:
    if written := _TIME_OF_DAY.search(heading.text):
        return written[0]
    digits = _first_digits(heading).zfill(4)  # as in 0030
    return f"{digits[:-2]}:{digits[-2:]}"


def _heading_of_all(table: Table, columns: list[int]) -> Heading:
    """A heading for the gathered values, with the unit that any of their own headings gives."""
    headings = [table.headings[k] for k in columns]
    with_unit = [
        heading for heading in headings if heading.kind in ("power", "energy") or heading.multiplied
    ]
    if len({heading.unit or heading.multiplied for heading in with_unit}) > 1:
        raise table.error("--across needs one unit for all the intervals of a day")
    first, last = (table.headings[k].text or k + 1 for k in (columns[0], columns[-1]))
    template = with_unit[0] if with_unit else Heading.of("")
    return replace(template, text=f"{first} to {last}", words=frozenset())


def _read_days(table: Table, intervals: list[int]) -> Times | None:
    """Each row's midnight, if the table has dates."""
    if table.turned_off("time_column") or table.turned_off("date_column"):
        return None
    name = table.options["date_column"] or table.options["time_column"]
    date_column = None if name is None else table.find(name, table.flag("date_column"))
    if date_column is None and not time_columns(table):
        return None
    days = read_times(table, intervals, time_column=None, date_column=date_column)
    if days is not None and (days.stamps.wall % DAY).any():
        raise table.error("--across needs a row for each day, and these have times of day")
    return days


def refuse_unasked(table: Table) -> None:
    """Without ``--across``: stops at a table whose columns seem to be times.

    Read row by row, such a table would give a plausible and wrong series. A user who names the
    columns of a table with dates knows what they hold, and is not stopped.
    """
    are_columns_named = bool(named_columns(table))
    has_times = bool(time_columns(table))
    if are_columns_named and has_times:
        return
    if _top_row_holds_times(table):
        otherwise = "otherwise transpose it, to a row for each interval"
        raise table.error(f"its times run across the rows; {_ADVICE}; {otherwise}")

    numbered = table.headed(_has_number)
    if are_columns_named or not _number_a_day(table, numbered) or has_times_of_day(table):
        return
    problem = f"its {len(numbered)} numbered columns look like the intervals of a day; {_ADVICE}"
    if has_times:
        raise table.error(f"{problem}; otherwise name each column in {table.flag('column')}")
    table.warnings.append(problem)  # Without dates, the columns could as well be a network's buses.


def _top_row_holds_times(table: Table) -> bool:
    """The top row is the headings, or the first row of a table without headings."""
    if table.heading_number:
        top = [heading.text for heading in table.headings[:_MOST_HEADINGS]]
    else:
        top = table.frame.iloc[0].tolist()[:_MOST_HEADINGS]
    timelike = [cell for cell in top if _TIME_OR_DATE.search(str(cell))]
    if len(timelike) < max(_FEWEST_TIMES_ON_TOP, _LEAST_SHARE_ON_TOP * len(top)):
        return False
    return bool(np.isfinite(wall_times(timelike)).sum() >= _FEWEST_TIMES_ON_TOP)


def _number_a_day(table: Table, columns: list[int]) -> bool:
    """Whether these headings count through a day's intervals, and at most one hour more."""
    is_usual_count = any(0 <= len(columns) - usual <= usual / 24 for usual in _USUAL_COUNTS)
    return is_usual_count and _count_up(table, columns)


def has_times_of_day(table: Table) -> bool:
    """Whether the table's rows are plainly shorter than days."""
    for column in time_columns(table):
        if holds_times(table, column):
            first_times = wall_times(table.filled_sample(column, _SAMPLE_CELLS))
            if (first_times % DAY > 0).any():
                return True
    return bool(table.headed(lambda heading: is_counter(heading) and not _has_number(heading)))
