"""Tables with a row for each day and a column for each interval of it, as ``--across`` reads."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from der_env.files.roles.intervals import named_columns
from der_env.files.roles.vocabulary import LABELS
from der_env.files.tables.table import Table, blanks
from der_env.files.times import time_columns
from der_env.files.times.clock import offset_in_headings
from der_env.files.times.dates import Stamps, walls
from der_env.files.times.time_columns import Times
from der_env.kernels.machine.arrays import Floats
from der_env.model.headings import Heading
from der_env.model.zones import DAY, HOUR

_USUAL_COUNTS = (24, 48, 96, 144, 288)  # of intervals in a day
_MOST_HEADINGS = 200  # that are looked at for times
_ADVICE = "if each row is a day, give --across (across=True)"


def _has_number(heading: Heading) -> bool:
    return bool(re.search(r"\d", heading.text))


def has_times_of_day(table: Table) -> bool:
    """Whether the table's rows are plainly shorter than days."""
    for column in time_columns.time_columns(table):
        if time_columns.holds_times(table, column):
            first_times = walls(table.filled_sample(column, 50))
            if (first_times % DAY > 0).any():
                return True
    return bool(table.headed(lambda h: time_columns.is_counter(h) and not _has_number(h)))


def refuse_unasked(table: Table) -> None:
    """Without ``--across``: stops at a table whose columns seem to be times.

    Read row by row, such a table would give a plausible and wrong series. A user who names the
    columns of a table with dates knows what they hold, and is not stopped.
    """
    named, timed = named_columns(table), time_columns.time_columns(table)
    if named and timed:
        return
    top = [h.text for h in table.headings] if table.heading_number else table.frame.iloc[0].tolist()
    top = top[:_MOST_HEADINGS]
    stamps = [text for text in top if re.search(r"\d:\d\d|\d[-/.]\d+[-/.]\d", str(text))]
    if len(stamps) >= max(3, 0.7 * len(top)) and np.isfinite(walls(stamps)).sum() >= 3:
        otherwise = "otherwise transpose it, to a row for each interval"
        raise table.error(f"its times run across the rows; {_ADVICE}; {otherwise}")
    numbered = table.headed(_has_number)
    is_a_day = any(0 <= len(numbered) - usual <= usual / 24 for usual in _USUAL_COUNTS)
    if named or not is_a_day or not _count_up(table, numbered) or has_times_of_day(table):
        return
    problem = f"its {len(numbered)} numbered columns look like the intervals of a day; {_ADVICE}"
    if timed:
        raise table.error(f"{problem}; otherwise name each column in {table.flag('column')}")
    table.doubts.append(problem)  # without dates, they could as well be a network's buses


def _count_up(table: Table, columns: list[int]) -> bool:
    """Whether the numbers in these headings count up from 0 or from 1."""
    numbers = [int(re.findall(r"\d+", table.headings[k].text)[0]) for k in columns]
    return numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()


def _spell_the_clock(table: Table, columns: list[int]) -> bool:
    """Whether these headings are the starts, or the ends, of equal intervals that fill a day."""
    clocks = []
    for column in columns:
        text = table.headings[column].text
        clock = re.search(r"(?i)\d\d?(?::\d\d)*\s*[ap]\.?m\b|\d\d?(?::\d\d)+", text)
        digits = re.findall(r"\d+", text)[0].zfill(4)  # as in 0030
        clocks.append(clock[0] if clock else f"{digits[:-2]}:{digits[-2:]}")
    step, seconds = DAY / len(columns), walls(clocks)
    starts = step * np.arange(len(columns))
    return any((seconds % DAY == (starts + shift) % DAY).all() for shift in (0, step))


def _divides_a_day(count: int) -> bool:
    """Into steps that are in use: whole hours, or whole minutes that divide an hour."""
    return count > 1 and (24 % count == 0 or (count % 24 == 0 and 1440 % count == 0))


def _interval_columns(table: Table, dates: list[int]) -> list[int]:
    """The columns that the user named, or else the columns of numbers."""
    if names := named_columns(table):
        return [table.find(name, table.flag("column")) for name in names]
    free = [k for k in range(len(table.headings)) if k not in dates]
    empty = [k for k in free if blanks(table.cells(k)).all()]  # as solar output is, at night
    numbers = [k for k in free if k in empty or table.holds_numbers(k)]
    # Beside numbered headings, one without a number is an account's, a total's or the like.
    found = [k for k in numbers if _has_number(table.headings[k])]
    found = found or [k for k in numbers if not table.headings[k].has(LABELS)]
    while found and found[-1] in empty and not _divides_a_day(len(found)):
        found.pop()  # kept for the 25th hour of a day that the file doesn't cover
    return found


def _check_intervals(table: Table, columns: list[int]) -> None:
    option = table.flag("column")
    if not _divides_a_day(len(columns)):
        problem = f"--across finds {len(columns)} columns of numbers, which don't divide a day"
        raise table.error(f"{problem} evenly; name those of the intervals in {option}")
    numbered = all(_has_number(table.headings[k]) for k in columns)
    if numbered and not (_count_up(table, columns) or _spell_the_clock(table, columns)):
        first, last = table.name(columns[0]), table.name(columns[-1])
        problem = f"the headings {first} to {last} are not a whole day's intervals in order"
        raise table.error(f"{problem}, from midnight; --across needs them so (see {option})")


def _heading_of_all(table: Table, columns: list[int]) -> Heading:
    headings = [table.headings[k] for k in columns]
    with_unit = [h for h in headings if h.kind in ("power", "energy") or h.multiplied]
    if len({h.unit or h.multiplied for h in with_unit}) > 1:
        raise table.error("--across needs one unit for all the intervals of a day")
    first, last = (table.headings[k].text or k + 1 for k in (columns[0], columns[-1]))
    model = with_unit[0] if with_unit else Heading.of("")
    return replace(model, text=f"{first} to {last}", words=frozenset())


def _days(table: Table, intervals: list[int]) -> Times | None:
    """Each row's midnight, if the table has dates."""
    named = table.options["date_column"] or table.options["time_column"]
    if table.turned_off("time_column") or table.turned_off("date_column"):
        return None
    chosen = None if named is None else table.find(named, table.flag("date_column"))
    if chosen is None and not time_columns.time_columns(table):
        return None
    found = time_columns.read_times(table, intervals, None, chosen)
    if found and (found.stamps.wall % DAY).any():
        raise table.error("--across needs a row for each day, and these have times of day")
    return found


def gather(table: Table) -> tuple[Table, Times]:
    """The same values as a table with a row for each interval, and those rows' times.

    The new table's last column holds the values. Its rows keep their numbers in the file.
    """
    if table.options["stamps"] or table.options["readings"] == "cumulative":
        option = table.flag("stamps") if table.options["stamps"] else "--readings cumulative"
        raise ValueError(f"with --across, each column is a whole interval, so leave out {option}")
    intervals = _interval_columns(table, time_columns.time_columns(table))
    _check_intervals(table, intervals)
    days, count = _days(table, intervals), len(intervals)
    midnights: Floats = days.stamps.wall if days else DAY * np.arange(len(table), dtype=float)
    wall = (midnights[:, None] + DAY / count * np.arange(count)).ravel()

    # The other columns come along, so that a repeated day can be traced to what tells it apart.
    others = [k for k in range(len(table.headings)) if k not in intervals]
    rows = np.arange(len(table)).repeat(count)
    frame = table.frame.iloc[rows, others].set_axis(range(len(others)), axis=1)
    cells = table.frame.iloc[:, intervals].to_numpy().ravel()
    frame[len(others)] = pd.Series(cells, dtype=cells.dtype).set_axis(frame.index).array
    headings = [*(table.headings[k] for k in others), _heading_of_all(table, intervals)]
    gathered = replace(table, headings=headings, frame=frame, unfiltered=frame)
    gathered.gathered = {len(others): [table.name(k) for k in intervals] * len(table)}
    gathered.note(f"each row is a day of {count} intervals of {DAY / count / HOUR:g} h")
    dated = days.columns if days else ()
    stamps = Stamps(wall, np.full(wall.size, np.nan))
    columns = tuple(others.index(k) for k in dated) or (len(others),)
    implied = offset_in_headings(table, dated)
    return gathered, Times(columns, stamps, implied_offset=implied)
