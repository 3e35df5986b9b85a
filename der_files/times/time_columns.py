"""Recognising the columns that hold times, a part of a date, or a count of periods."""

import re
from datetime import date, time, timedelta

import numpy as np

from der_env.model.headings import Heading, says_end, says_start
from der_files.tables.table import Table
from der_files.times import dates

# The words by which a heading says what its column holds, in several languages.
TIME_WORDS = "time timestamp datetime date datum zeit zeitstempel uhrzeit fecha hora heure"
YEAR_WORDS = "year yr yyyy jahr annee ano 年"
MONTH_WORDS = "month mon mo monat mois mes 月"
DAY_WORDS = "day dy dd tag jour dia 日"
HOUR_WORDS = "hour hr he hb stunde"  # HE is "hour ending", and HB is "hour beginning".
MINUTE_WORDS = "minute min minutes minuto 分"
_PERIOD_WORDS = "period interval sp"  # SP is "settlement period".

_SAMPLE_CELLS = 20  # So many of a column's first cells decide whether it holds times.
_LOOKS_LIKE_A_TIME = re.compile(
    r"\d[:：]\d\d"  # 20:00
    r"|\d[-/. ／]+\w+[-/., ／]+\d"  # 2022-09-06, or 6 Sep 2022
    r"|^\d\d,\d\d,\d{4}$"  # 06,09,2022
    r"|(?i:[a-z]{3}.*\d.*\d)"  # Sep 6, 2022
    r"|\d{8}"  # 20220906
    r"|(?i:\d ?[ap]\.?m)"  # 8 pm
)


def holds_times(table: Table, column: int) -> bool:
    """Whether most of a column's first cells are dates, times of day or both.

    One cell that already has the type of a date, a time or a duration is enough. Elapsed hours and
    Unix times don't count, since their cells look like any other numbers.
    """
    cells = table.filled_sample(column, _SAMPLE_CELLS)
    if any(isinstance(cell, date | time | timedelta) for cell in cells):
        return True
    texts = [str(cell).removesuffix(".0") for cell in cells]
    texts = [text for text in texts if _LOOKS_LIKE_A_TIME.search(text)]
    if not table.headings[column].has(TIME_WORDS):
        # Digits alone, such as 20220906, are a date only if the heading says so.
        texts = [text for text in texts if not re.fullmatch(r"[\d\s]*", text)]
    if not texts:
        return False
    return bool(np.isfinite(dates.wall_times(texts)).sum() > len(cells) / 2)


def time_columns(table: Table) -> list[int]:
    """Every column that holds dates or times of day, or a part of a date."""
    possible = table.headed(lambda heading: not _is_power_or_energy(heading))
    found = [k for k in possible if holds_times(table, k)]
    if parts := date_part_columns(table):
        found += parts
        minute_column = column_named(table, MINUTE_WORDS)
        if minute_column is not None:
            found.append(minute_column)
    return found


def column_named(table: Table, words: str) -> int | None:
    """The first column whose heading is one of these words and no other word."""
    found = table.headed(lambda heading: len(heading.words) == 1 and heading.has(words))
    return found[0] if found else None


def date_part_columns(table: Table) -> list[int]:
    """The columns of the year, the month and the day, in that order, if the table has all three."""
    year = column_named(table, YEAR_WORDS)
    month = column_named(table, MONTH_WORDS)
    day = column_named(table, DAY_WORDS)
    if year is None or month is None or day is None:
        return []
    if holds_times(table, day):  # The column named "day" holds whole dates.
        return []
    return [year, month, day]


def is_counter(heading: Heading) -> bool:
    """Whether a heading says that its column numbers hours or periods."""
    return not _is_power_or_energy(heading) and heading.has(f"{HOUR_WORDS} {_PERIOD_WORDS}")


def end_named_in(headings: list[Heading]) -> str | None:
    """Which end of an interval these headings name: ``"start"``, ``"end"`` or neither."""
    if any(map(says_end, headings)):
        return "end"
    if any(map(says_start, headings)):
        return "start"
    return None


def _is_power_or_energy(heading: Heading) -> bool:
    return heading.kind in ("power", "energy")
