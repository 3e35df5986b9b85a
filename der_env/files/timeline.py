"""When each row of a series is: its time columns, its step, and its clock changes."""

import re
import zoneinfo
from dataclasses import dataclass
from datetime import date, time, timedelta

import numpy as np

from der_env.files import dates
from der_env.files.dates import DAY, Stamps, as_datetime
from der_env.files.headers import Heading
from der_env.files.numbers import NumberReader
from der_env.files.table import Table, is_blank
from der_env.kernels.arrays import Flags, Floats, Ints

TIME_WORDS = "time timestamp datetime date datum zeit zeitstempel uhrzeit fecha hora heure"
_COUNTER_WORDS = "period hour hr he interval sp stunde"
_END_WORDS = "end ending to bis until he"
HOUR = 3600


@dataclass(frozen=True)
class Timeline:
    """``slot[k]`` counts steps from the first row to row k, so a missing row leaves a jump."""

    columns: tuple[int, ...]
    slot: Ints
    wall: Floats
    offset: Floats
    step_hours: float
    dated: bool

    def breaks(self) -> Flags:
        """For each row but the first, whether it is not one step after the row before it."""
        return np.diff(self.slot) != 1


def _holds_times(table: Table, column: int) -> bool:
    cells = [row[column] for row in table.rows[:20] if not is_blank(row[column])]
    if any(isinstance(cell, date | time | timedelta) for cell in cells):
        return True
    named = table.headings[column].has(TIME_WORDS)
    texts = [str(c).removesuffix(".0") for c in cells]
    texts = [text for text in texts if named or not re.fullmatch(r"[\d\s]*", text)]
    read = (np.isfinite(dates.read_stamps(texts, order).wall).sum() for order in dates.ORDERS)
    return 2 * max(read) > len(cells)


def time_columns(table: Table) -> list[int]:
    """Every column that holds dates or times of day."""
    fits = (k for k, h in enumerate(table.headings) if h.kind not in ("power", "energy"))
    return [k for k in fits if _holds_times(table, k)]


def is_counter(heading: Heading) -> bool:
    return heading.kind not in ("power", "energy") and heading.has(_COUNTER_WORDS)


def is_elapsed(heading: Heading) -> bool:
    plain = {"time", "t", "elapsed", "h", "hr", "hrs", "hour", "hours", "min", "minute", "minutes"}
    return heading.kind == "time" and heading.words <= plain | {"sec", "seconds", "of", "day"}


def _usual_step(seconds: Floats) -> float:
    steps, counts = np.unique(np.abs(np.diff(seconds)), return_counts=True)
    counts[steps == 0] = 0
    return float(steps[counts.argmax()]) if counts.any() else 0.0


def _read_column(table: Table, column: int, order: str | None, needs_dates: bool) -> Stamps:
    cells = [int(c) if isinstance(c, float) and c.is_integer() else c for c in table.cells(column)]
    readings = {
        o: dates.read_stamps(cells, o) for o in ([order] if order else dates.possible_orders(cells))
    }
    whole = {o: stamps for o, stamps in readings.items() if np.isfinite(stamps.wall).all()}
    if not whole:
        row = max(int(np.isnan(stamps.wall).argmax()) for stamps in readings.values())
        problem = f"{cells[row]!r} is not a date or time like the others (see --date-order)"
        raise table.error(row, column, f"{problem}; correct it, or leave it out with --where")
    # A wrong order turns each midnight into a leap of a month or a year, so it shows itself, unless
    # the rows have no times of day: the 1st of each month reads as well as 12 days of January.
    leaps = {o: int((np.abs(np.diff(s.wall)) > 27 * DAY).sum()) for o, s in whole.items()}
    fewest = min(leaps.values())
    if any((stamps.wall % DAY).any() for stamps in whole.values()) or len(cells) > 12:
        whole = {o: stamps for o, stamps in whole.items() if leaps[o] == fewest}
    stamps, *others = whole.values()
    if others:
        row = int((stamps.wall != others[0].wall).argmax())
        both = " or ".join(f"{as_datetime(s.wall[row]).date()} ({o})" for o, s in whole.items())
        problem = f"{cells[row]!r} could be {both}"
        if needs_dates or any((np.diff(stamps.wall) != np.diff(s.wall)).any() for s in others):
            raise table.error(row, column, f"{problem}; say which with --date-order")
        table.notes.append(f"{problem}; the steps are the same either way (see --date-order)")
    return stamps


def _add_periods(table: Table, column: int, days: Floats) -> tuple[Floats, Floats]:
    """Clock and steady seconds from dates and a count of periods within each day."""
    count, _ = NumberReader(table, [column], None).read(column)
    if (bad := np.isnan(count) | (count % 1 != 0) | (count < 0) | (count > 1500)).any():
        row = int(bad.argmax())
        raise table.error(row, column, f"{table.rows[row][column]!r} is not a period of the day")
    first = 0 if (count == 0).any() else 1
    starts, which = np.unique(days, return_inverse=True)
    lengths = np.zeros(starts.size)
    np.maximum.at(lengths, which, count - first + 1)
    heading = table.headings[column]
    per_day = 48 if heading.has("half") else 24
    if not heading.has("hour hr he stunde half"):
        usual = np.median(lengths[:-1] if starts.size > 1 else lengths)
        per_day = min((24, 48, 96, 144, 288, 1440), key=lambda n: abs(n - usual))
        if abs(usual - per_day) > per_day / 24 or (starts.size == 1 and usual != 48):
            problem = "no whole day shows how long a period is; give --time-column none and "
            raise table.error(None, column, f"{problem}--request-hours")
    step = DAY / per_day
    # The day on which clocks change has an hour's periods more or fewer.
    extra = (lengths - per_day) * step
    changes = [
        k for k in np.flatnonzero(np.abs(extra) == HOUR) if _is_change_day(starts[k], extra[k])
    ]
    shift = np.zeros(starts.size + 1)
    shift[np.array(changes, int) + 1] = extra[changes]
    steady = days + (count - first) * step + shift.cumsum()[which]
    into_day = (count - first) * step
    wall = days + into_day - np.where(into_day >= 2 * HOUR, shift[1:][which], 0.0)
    if changes and starts.size > 1:
        table.notes.append(f"{len(changes)} days have an hour more or less: read as clock changes")
    return wall, steady


def _is_change_day(midnight: float, extra_seconds: float) -> bool:
    day = as_datetime(midnight)
    return extra_seconds > 0 or (day.weekday() == 6 and day.month in (3, 4, 9, 10))


def _when_clocks_change(seconds: float) -> bool:
    """Most countries change their clocks early on a Sunday, in spring or autumn."""
    moment = as_datetime(seconds)
    return moment.month in (3, 4, 9, 10, 11) and moment.weekday() == 6 and moment.hour <= 4


def _undo_clock_changes(table: Table, wall: Floats, step: float) -> Floats:
    """Steady seconds from local times that give no zone."""
    jump = np.diff(wall) - step
    found = [
        int(k) + 1 for k in np.flatnonzero(np.abs(jump) == HOUR) if _when_clocks_change(wall[k + 1])
    ]
    back = [row for row in found if jump[row - 1] < 0]
    if step == HOUR:  # a row copied twice also repeats an hour
        back = [row for row in back if table.rows[row] != table.rows[row - 1]]
    forward = [row for row in found if jump[row - 1] > 0]
    # A skipped hour is a clock change if the file also repeats one; otherwise it may be a gap.
    changes = back + forward if back else []
    shift = np.zeros(wall.size)
    shift[changes] = jump[np.array(changes, int) - 1]
    if changes:
        rows = ", ".join(str(table.numbers[row]) for row in sorted(changes)[:6])
        table.notes.append(f"clock changes at row {rows}{', …' * (len(changes) > 6)}")
    return wall - shift.cumsum()


def _in_zone(wall: Floats, name: str) -> Floats:
    """Each row's offset from UTC. Of an hour that comes twice, the later rows are the second."""
    try:
        zone = zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"--timezone {name!r} is not a zone such as Europe/Berlin") from None
    again = np.concatenate([[False], wall[1:] <= np.maximum.accumulate(wall)[:-1]])
    moments = (as_datetime(s).replace(fold=int(f)) for s, f in zip(wall, again, strict=True))
    return np.array([(zone.utcoffset(m) or timedelta()).total_seconds() for m in moments])


def _choose_columns(table: Table, given: str | int | None, value_column: int) -> list[int]:
    """The time column, or a column of dates and the one that divides each day."""
    found = [k for k in time_columns(table) if k != value_column]
    heads = table.headings
    found = [k for k in found if not heads[k].has(_END_WORDS)] or found

    def sample(column: int) -> Floats:
        cells = [str(c).removesuffix(".0") for c in table.cells(column)[:300]]
        return dates.read_stamps(cells, dates.possible_orders(cells)[0]).wall

    clocks = [k for k in found if not (np.abs(sample(k)) > 400 * DAY).any()]
    days = [k for k in found if k not in clocks and not (sample(k) % DAY > 0).any()]
    full = [k for k in found if k not in clocks + days]
    counters = [k for k, h in enumerate(heads) if is_counter(h) and k not in (*found, value_column)]
    if given is not None:
        chosen = table.find(given, "--time-column")
        if chosen in clocks + counters and days:
            return [table.only(days, "give the date", "--time-column"), chosen]
        if chosen not in days:
            return [chosen]
        full, days = [], [chosen]
    if full:
        return [table.only(full, "give the time", "--time-column")]
    if days:
        within = clocks or counters
        finer = [table.only(within, "give the time of day", "--time-column")] if within else []
        return [table.only(days, "give the date", "--time-column"), *finer]
    elapsed = clocks or [k for k, h in enumerate(heads) if is_elapsed(h) and k != value_column]
    if elapsed:
        return [table.only(elapsed, "give the time", "--time-column")]
    for column, heading in enumerate(heads):
        timelike = re.search(r"\d:\d\d|\d[/.-]\d+[/.-]\d", str(table.rows[0][column]))
        if column != value_column and (heading.has(TIME_WORDS) or (timelike and not heading.unit)):
            return [column]
    return []


def _numeric_times(table: Table, column: int) -> Floats | None:
    """Seconds from a column of elapsed time, Unix times or spreadsheet day numbers."""
    if _holds_times(table, column):
        return None
    values, unit = NumberReader(table, [column], None).read(column)
    if np.isnan(values).all():
        return None
    if np.isnan(values).any():
        row = int(np.isnan(values).argmax())
        raise table.error(row, column, f"{table.rows[row][column]!r} is not a time like the others")
    unit = unit or table.headings[column].unit
    if unit and unit.kind == "time":
        return (values * unit.factor * HOUR).round()
    for low, high, per_second in ((3e8, 5e9, 1), (3e11, 5e12, 1000)):
        if low < values.min() and values.max() < high:
            table.notes.append(f"column {table.name(column)} is read as Unix time")
            return (values / per_second).round()
    if values.min() > 29_000 and values.max() < 80_000 and (values % 1).any():
        table.notes.append(f"column {table.name(column)} is read as spreadsheet day numbers")
        return ((values - 25_569) * 1440).round() * 60
    problem = "its times have no unit; put one in the heading, or give --time-column none"
    raise table.error(0, column, f"{problem} and --request-hours")


def read_timeline(
    table: Table,
    value_column: int,
    column: str | int | None,
    order: str | None,
    zone: str | None,
    needs_dates: bool,
) -> Timeline | None:
    """``None`` if the table has no times. Rows that run newest first are turned round in place."""
    columns = (
        []
        if column and str(column).lower() == "none"
        else _choose_columns(table, column, value_column)
    )
    if not columns:
        return None
    main = columns[0]
    offset = np.full(len(table.rows), np.nan)
    steady = None
    if (wall := _numeric_times(table, main)) is None:
        stamps = _read_column(table, main, order, needs_dates)
        wall, offset = stamps.wall, stamps.offset
    if len(columns) == 2 and _holds_times(table, columns[1]):
        stamps = _read_column(table, columns[1], order, needs_dates)
        wall, offset = wall + stamps.wall, stamps.offset
    elif len(columns) == 2:
        wall, steady = _add_periods(table, columns[1], wall)
    dated = bool(wall.min() > 400 * DAY or wall.min() < -DAY)
    if not dated and wall.max() <= DAY:  # times of day alone start again at each midnight
        wall = wall + DAY * np.concatenate([[0], np.cumsum(np.diff(wall) < -DAY / 2)])
    if wall[0] > wall[-1] and np.median(np.diff(wall)) < 0:
        table.keep(range(len(wall) - 1, -1, -1))
        table.notes.append("the rows run newest first, and were reversed")
        wall, offset, steady = wall[::-1], offset[::-1], None if steady is None else steady[::-1]

    if np.isnan(offset).any() and not np.isnan(offset).all():
        row = int((np.isnan(offset) != np.isnan(offset[0])).argmax())
        raise table.error(row, main, "only some of the times give an offset from UTC")
    if steady is None:
        if zone and np.isnan(offset).all():
            offset = _in_zone(wall, zone)
        steady = wall - np.nan_to_num(offset)
        if _usual_step(wall) >= DAY:
            steady = wall
        elif np.isnan(offset).all() and dated and _usual_step(wall) <= HOUR:
            steady = _undo_clock_changes(table, wall, _usual_step(wall))
    step = _usual_step(steady)
    if step == 0 and steady.size > 1:
        raise table.error(1, main, "every row has the same time; see --time-column and --where")
    slot = (steady - steady[0]) / (step or 1)
    # A row off the grid gets a slot that follows no other, so it breaks any window that holds it.
    slot = np.where(slot % 1 == 0, slot, -2 * np.arange(2, slot.size + 2))
    return Timeline(tuple(columns), slot.astype(np.int64), wall, offset, step / HOUR, dated)


def locate(
    timeline: Timeline, when: str | date, option: str, order: str | None
) -> tuple[Floats, float]:
    """The rows' times and ``when``, in seconds on one clock: UTC if ``when`` gives an offset."""
    orders = [order] if order else dates.possible_orders([when])
    stamp = dates.read_stamps([when], orders[0])
    if len(orders) > 1 or np.isnan(stamp.wall[0]):
        raise ValueError(
            f"{option} {str(when)!r} is not a clear date; write it as 2022-09-06 20:00"
        )
    if np.isnan(stamp.offset[0]):
        return timeline.wall, float(stamp.wall[0])
    if np.isnan(timeline.offset).any():
        raise ValueError(
            f"{option} gives an offset from UTC and the file doesn't; drop it, or give --timezone"
        )
    return timeline.wall - timeline.offset, float(stamp.wall[0] - stamp.offset[0])
