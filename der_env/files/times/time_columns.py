"""Which columns of a series give its times, what they say, and which end of a row they mark."""

import re
from dataclasses import dataclass, replace
from datetime import date, time, timedelta

import numpy as np
import pandas as pd

from der_env.files.tables.numbers import NumberReader
from der_env.files.tables.table import Table
from der_env.files.times import dates
from der_env.files.times.clock import offset_in_headings, with_abbreviation_settled
from der_env.files.times.dates import Stamps, as_datetime
from der_env.kernels.machine.arrays import Floats, Ints
from der_env.model.headings import Heading, says_end, says_start
from der_env.model.zones import DAY, HOUR

TIME_WORDS = "time timestamp datetime date datum zeit zeitstempel uhrzeit fecha hora heure"
_HOUR_WORDS = "hour hr he hb stunde"
_PARTS = (
    "year yr yyyy jahr annee ano 年",
    "month mon mo monat mois mes 月",
    "day dy dd tag jour dia 日",
)
_MINUTES = "minute min minutes minuto 分"
_TIMELIKE = r"\d[:：]\d\d|\d[-/. ／]+\w+[-/., ／]+\d|^\d\d,\d\d,\d{4}$"
_TIMELIKE += r"|(?i:[a-z]{3}.*\d.*\d|\d{8}|\d ?[ap]\.?m)"


@dataclass(frozen=True)
class Times:
    """The time of each row of a table.

    Attributes:
        columns: Those that give the times.
        stamps: The times, as written.
        steady: Elapsed seconds, where the file numbers the periods of each day. They show any
            change of the clocks, so such a file needs no zone to be put in order.
        implied_offset: From UTC, if it is stated by a heading or by the use of Unix time.
    """

    columns: tuple[int, ...]
    stamps: Stamps
    steady: Floats | None = None
    implied_offset: float | None = None

    @property
    def states_zone(self) -> bool:
        return self.implied_offset is not None or not np.isnan(self.stamps.offset[0])


def holds_times(table: Table, column: int) -> bool:
    cells = table.filled_sample(column, 20)
    if any(isinstance(cell, date | time | timedelta) for cell in cells):
        return True
    named = table.headings[column].has(TIME_WORDS)
    texts = [text for c in cells if re.search(_TIMELIKE, text := str(c).removesuffix(".0"))]
    texts = [text for text in texts if named or not re.fullmatch(r"[\d\s]*", text)]
    return bool(texts) and 2 * np.isfinite(dates.walls(texts)).sum() > len(cells)


def time_columns(table: Table) -> list[int]:
    """Every column that holds dates or times of day, or a part of a date."""
    fits, parts = table.headed(lambda h: h.kind not in ("power", "energy")), _date_parts(table)
    minutes = _named(table, _MINUTES) if parts else []
    return [k for k in fits if holds_times(table, k)] + parts + minutes


def _named(table: Table, words: str) -> list[int]:
    return table.headed(lambda h: len(h.words) == 1 and h.has(words))[:1]


def _date_parts(table: Table) -> list[int]:
    found = [k for words in _PARTS for k in _named(table, words)]
    return found if len(found) == 3 and not holds_times(table, found[2]) else []


def month_days(table: Table) -> Ints | None:
    """Each row's 100 × month + day, if the table has columns of those and none of years."""
    years, months, days = (_named(table, words) for words in _PARTS)
    if years or not (months and days):
        return None
    month, day = (table.cells(k).astype(str).str.removesuffix(".0") for k in (*months, *days))
    in_a_leap_year = dates.read_stamps("2000-" + month + "-" + day, "ymd")["ymd"].wall
    if np.isnan(in_a_leap_year).any():
        return None
    moments = pd.to_datetime(in_a_leap_year, unit="s")
    return np.asarray(100 * moments.month + moments.day, np.int64)


def is_counter(h: Heading) -> bool:
    return h.kind not in ("power", "energy") and h.has(f"{_HOUR_WORDS} period interval sp")


def _is_elapsed(heading: Heading) -> bool:
    plain = {"time", "t", "elapsed", "h", "hr", "hrs", "hour", "hours", "min", "minute", "minutes"}
    return heading.kind == "time" and heading.words <= plain | {"sec", "seconds", "of", "day"}


def read_column(table: Table, column: int, cells: pd.Series, order: str | None = None) -> Stamps:
    def error(problem: str, k: int) -> ValueError:
        row = table.frame.index.get_loc(cells.index[k])
        return table.error(f"{cells.iloc[k]!r} {problem}", column, row)

    readings = dates.read_stamps(cells, order or table.options.get("date_order"))
    if not np.isfinite(next(iter(readings.values())).wall).all():
        row = max(int(np.isnan(stamps.wall).argmax()) for stamps in readings.values())
        raise error("is not a date or time like the others (see --date-order); correct it", row)
    if len(readings) > 1 and len(table) < len(table.unfiltered):  # other rows may settle it
        whole = dates.read_stamps(table.unfiltered.iloc[:, column])
        readings = {o: stamps for o, stamps in readings.items() if o in whole} or readings
    # A wrong order turns each midnight into a leap of a month or a year, so it shows itself, unless
    # the rows have no times of day: the 1st of each month reads as well as 12 days of January.
    timed = len(readings) > 1 and any((s.wall % DAY).any() for s in readings.values())
    if timed or (len(readings) > 1 and (len(cells) > 12 or cells.duplicated().any())):
        leaps = {o: int((np.diff(np.sort(s.wall)) > 27 * DAY).sum()) for o, s in readings.items()}
        readings = {o: s for o, s in readings.items() if leaps[o] == min(leaps.values())}
    stamps, *others = readings.values()
    if others:
        row = int((stamps.wall != others[0].wall).argmax())
        both = " or ".join(f"{as_datetime(s.wall[row]).date()} ({o})" for o, s in readings.items())
        alike = all((np.diff(stamps.wall) == np.diff(s.wall)).all() for s in others)
        if table.options.get("start") is not None or column in table.filtered or not alike:
            raise error(f"could be {both}; say which with --date-order", row)
        same = "the steps are the same either way (see --date-order)"
        table.note(f"{cells.iloc[row]!r} could be {both}; {same}")
    return stamps


def _whole_numbers(table: Table, column: int, most: int, what: str) -> Floats:
    count, _ = NumberReader(table, [column], None).read(column)
    table.refuse((count % 1 != 0) | (count < 0) | (count > most), f"CELL is not {what}", column)
    return count


def _said_end(headings: list[Heading]) -> str | None:
    if any(map(says_end, headings)):
        return "end"
    return "start" if any(map(says_start, headings)) else None


def _add_periods(table: Table, column: int, days: Floats) -> tuple[Floats, Floats]:
    """Clock and steady seconds of each start, from dates and a count of periods within each day."""
    count = _whole_numbers(table, column, 1500, "a period of the day")
    heading, step_hours = table.headings[column], table.options["request_hours"]
    hourly = heading.has(_HOUR_WORDS) and not heading.has("half")
    marks, option = table.options["stamps"] or _said_end([heading]), table.flag("stamps")
    if unsure := hourly and not marks and count.min() > 1 and count.max() < 24:
        problem = f"an hour's number may be when it begins or ends; give {option} start or end"
        if table.options["start"] is not None or not _date_parts(table):
            raise table.error(problem, column)
        table.doubts.append(f"column {table.name(column)} is read as starts, but {problem}")
    first = int(marks == "end" if hourly and (marks or unsure) else count.min() > 0)
    starts, which = np.unique(days, return_inverse=True)
    lengths = np.zeros(starts.size)
    np.maximum.at(lengths, which, count - first + 1)
    per_day = 24.0 if hourly else 48.0 if heading.has("half") else 24 / (step_hours or np.inf)
    if not per_day:
        usual = np.median(lengths[:-1] if starts.size > 1 else lengths)
        per_day = min((24, 48, 96, 144, 288, 1440), key=lambda n: abs(n - usual))
        if starts.size == 1 and usual <= 24 and _date_parts(table):  # planning models' hours
            table.note("a period is taken to be 1 h; --request-hours sets another")
        elif abs(usual - per_day) > per_day / 24 or (starts.size == 1 and usual != 48):
            problem = "no whole day shows how long a period is; give --request-hours"
            raise table.error(problem, column)
    step, last = DAY / per_day, count == count.max()
    if hourly and marks == "start" and count.max() >= 24 and count.min() > 0:
        table.refuse(last, f"no hour begins at 24; these are ends, so give {option} end", column)
    # The day on which clocks change has an hour's periods more or fewer.
    if (extra := (lengths - per_day) * step).max() > HOUR:
        table.refuse(last, f"a day has only {per_day:g} periods of {step / HOUR:g} h", column)
    odd = {k: as_datetime(starts[k]) for k in np.flatnonzero(np.abs(extra) == HOUR)}
    sundays = [k for k, day in odd.items() if day.weekday() == 6 and day.month in (3, 4, 9, 10)]
    changes = [k for k in odd if extra[k] > 0 or k in sundays]
    shift = np.zeros(starts.size + 1)
    shift[np.array(changes, int) + 1] = extra[changes]
    into_day = (count - first) * step
    wall = days + into_day - np.where(into_day >= 2 * HOUR, shift[1:][which], 0.0)
    if changes and starts.size > 1:
        table.note(f"{len(changes)} days have an hour more or less: read as clock changes")
    return wall, days + into_day + shift.cumsum()[which]


def _choose(table: Table, chosen: int | None, dated: int | None, values: list[int]) -> list[int]:
    """The time column, or a column of dates and the one that divides each day."""
    heads, parts = table.headings, _date_parts(table)
    time_flag, date_flag = table.flag("time_column"), table.flag("date_column")
    found = [k for k in time_columns(table) if k not in values and holds_times(table, k)]
    samples = {k: dates.walls(table.cells(k).iloc[:300]) for k in found}
    clocks = [k for k in found if not (np.abs(samples[k]) > 400 * DAY).any()]
    days = [k for k in found if k not in clocks and not (samples[k] % DAY > 0).any()]
    full = [k for k in found if k not in clocks + days]
    if dated is not None and (dated in full + clocks or chosen in full + days):
        raise table.error(f"{date_flag} takes bare dates, and {time_flag} then the time of day")
    if any(not says_end(heads[k]) for k in full + clocks):  # a start is at hand
        full, clocks = ([k for k in kind if not says_end(heads[k])] for kind in (full, clocks))
    days = [k for k in days if not says_end(heads[k])] or days
    counters = [k for k, h in enumerate(heads) if is_counter(h) and k not in (*found, *values)]
    within = clocks or counters
    if dated is not None:
        full, days, within = [], [dated], within if chosen is None else [chosen]
    elif chosen in clocks + counters and (days or parts):
        full, within = [], [chosen]
    elif chosen is not None:
        if chosen not in days + parts:
            return [chosen]
        full, days = [], [chosen] * (chosen in days)
    if full:
        return [table.only(full, "give the time", time_flag)]
    if days or parts:
        option = f"{date_flag} (date_column=)"
        both = f"{time_flag}, and the date with {option}" if len(days) > 1 else time_flag
        finer = [table.only(within, "give the time of day", both)] if within else []
        return [table.only(days, "give the date", option) if days else parts[2], *finer]
    elapsed = clocks or [k for k, h in enumerate(heads) if _is_elapsed(h) and k not in values]
    if elapsed:
        return [table.only(elapsed, "give the time", time_flag)]
    for column, heading in enumerate(heads):
        timelike = re.search(r"\d:\d\d|\d[/.-]\d+[/.-]\d", str(table.cell(0, column)))
        if column not in values and (heading.has(TIME_WORDS) or (timelike and not heading.unit)):
            return [column]
    return []


def _numeric_times(table: Table, column: int) -> Times | None:
    """From a column of elapsed time, Unix times or spreadsheet day numbers."""

    def found(seconds: Floats, implied_offset: float | None = None) -> Times:
        return Times((column,), Stamps(seconds, seconds * np.nan), implied_offset=implied_offset)

    if holds_times(table, column):
        return None
    values, unit = NumberReader(table, [column], None).read(column)
    if np.isnan(values).all():
        return None
    table.refuse(np.isnan(values), "CELL is not a time like the others", column)
    unit = unit or table.headings[column].unit
    if unit and unit.kind == "time":
        return found((values * unit.factor * HOUR).round())
    for low, high, per_second in ((3e8, 5e9, 1), (3e11, 5e12, 1000)):
        if low < values.min() and values.max() < high:
            table.note(f"column {table.name(column)} is read as Unix time, which is in UTC")
            return found((values / per_second).round(), implied_offset=0.0)
    if values.min() > 29_000 and values.max() < 80_000 and (values % 1).any():
        table.note(f"column {table.name(column)} is read as spreadsheet day numbers")
        return found(((values - 25_569) * 1440).round() * 60)
    problem = "its times have no unit; put one in the heading, or give"
    raise table.error(f"{problem} {table.flag('time_column')} none and --request-hours", column, 0)


def read_times(table: Table, used: list[int], chosen: int | None, day: int | None) -> Times | None:
    """``None`` if the table has no times. The user has named ``chosen`` and ``day``."""
    if not (columns := _choose(table, chosen, day, used)):
        return None
    found = _times_in(table, columns)
    if found.implied_offset is None:
        found = replace(found, implied_offset=offset_in_headings(table, found.columns))
    return replace(found, stamps=with_abbreviation_settled(table, found.stamps))


def _times_in(table: Table, columns: list[int]) -> Times:
    """From a column of times, or from a column of dates and the one that divides each day."""
    main, finer, parts = columns[0], columns[-1], _date_parts(table)
    if main in parts:
        year, month, day = (table.cells(k).astype(str).str.removesuffix(".0") for k in parts)
        stamps = read_column(table, main, year + "-" + month + "-" + day, "ymd")
        columns = parts + columns[1:]
    elif numeric := _numeric_times(table, main):
        if finer == main:
            return numeric
        stamps = numeric.stamps
    else:
        stamps = read_column(table, main, table.cells(main))
    if finer == main:
        return Times(tuple(columns), stamps)
    if holds_times(table, finer):
        clock = read_column(table, finer, table.cells(finer))
        return Times(tuple(columns), replace(clock, wall=stamps.wall + clock.wall))
    if (minutes := _named(table, _MINUTES)) and table.headings[finer].has(_HOUR_WORDS):
        hour = _whole_numbers(table, finer, 24, "an hour of the day")
        seconds = HOUR * hour + 60 * _whole_numbers(table, minutes[0], 60, "a minute")
        stamps = replace(stamps, wall=stamps.wall + seconds, has_24=seconds.max() >= DAY)
        return Times((*columns, *minutes), stamps)
    wall, steady = _add_periods(table, finer, stamps.wall)
    return Times(tuple(columns), replace(stamps, wall=wall), steady)


def marks_ends(table: Table, times: Times, step: float, marks: str | None) -> bool:
    """Whether each stamp is the end of its row's interval. Says which, and asks if in doubt."""
    headings = [table.headings[k] for k in times.columns]
    stamps, wall, option = times.stamps, times.stamps.wall, table.flag("stamps")
    if times.steady is not None or stamps.ranges:
        if stamps.ranges and marks == "end":
            raise table.error(
                f"each time gives both ends, so leave out {option}", times.columns[-1]
            )
        what = "range" if stamps.ranges else "numbered period"
        table.note(f"each row is placed at the start of its {what}")
        return False
    said = marks or _said_end(headings)
    late = 0 < wall.min() % DAY == step and wall.max() % DAY == 0 and wall.min() > DAY
    market = r"(?i)settlement.?(date|time)|interval.?datetime"
    ending = r"(?i)(hour|interval|period)[ -]end|end of (the |each )?(hour|interval|period)"
    hints = {
        "a day runs to 24:00": stamps.has_24,
        "the days begin one step after midnight, and end at it": late,
        "markets stamp settlement at the end": re.search(market, headings[-1].text),
        "the rows above the headings speak of ends": re.search(ending, table.preamble),
    }
    if said is None and 0 < step < DAY and (hint := next(filter(hints.get, hints), None)):
        problem = f"these may be the ends of the intervals, since {hint}"
        raise table.error(f"{problem}; give {option} end or {option} start", times.columns[-1])
    see = "" if marks else f" (see {option})"
    table.note(f"each time is the {said or 'start'} of its interval{see}")
    return said == "end"
