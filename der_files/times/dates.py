"""A column of timestamps, as seconds since 1970.

One order of day, month and year must fit the whole column. So the column is read in each order, and
the readings that fit the most cells are kept. If several remain, the caller must choose.
"""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from der_env.arrays import Floats, Ints
from der_env.model.zones import DAY, HOUR
from der_files.tables.table import joined
from der_files.times import spellings
from der_files.times.spellings import EPOCH

ORDERS = ("dmy", "mdy", "ymd")
SUNDAY = 6  # as datetime.weekday() counts

# Times of day and elapsed times have no date, so they are counted from the start of 1970, and only
# their size tells them from real dates. Up to this size, which is a little over a year, a time is
# taken to have no date. The price is that dates before 5 February 1971 may not count as dates.
LATEST_UNDATED_SECONDS = 400 * DAY

_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?Z?)?")
_FEW_CELLS = 50  # A column of no more cells than this is always read cell by cell.
_WIDEST_SPREAD_OF_OFFSETS = 2 * HOUR  # Offsets that differ by more are taken for ranges.


@dataclass(frozen=True)
class Stamps:
    """The times in a column of cells.

    Attributes:
        wall: Each cell's wall time, or NaN if the cell can't be read.
        offset: The offset from UTC that each cell states, in seconds, or NaN if it states none.
        are_ranges: Whether the cells say "A to B". ``wall`` then holds each A.
        has_24: Whether any cell gives midnight as 24:00, the end of its day.
        abbreviation: The first row whose zone is given by letters such as CST, and those letters.
    """

    wall: Floats
    offset: Floats
    are_ranges: bool = False
    has_24: bool = False
    abbreviation: tuple[int, str] | None = None

    @classmethod
    def without_offsets(cls, wall: Floats) -> "Stamps":
        return cls(wall, np.full(wall.size, np.nan))


def as_datetime(seconds: float) -> datetime:
    """Seconds since 1970 as a naive datetime, clipped to the years that a datetime can hold."""
    earliest = (datetime.min - EPOCH).days * DAY
    latest = (datetime.max - EPOCH).days * DAY
    return EPOCH + timedelta(seconds=min(max(float(seconds), earliest), latest))


def read_stamps(cells: pd.Series | Sequence[object], order: str | None = None) -> dict[str, Stamps]:
    """The readings of these cells that fit the most of them, by their order of day and month.

    Args:
        cells: Text, or dates, times and durations of Python or pandas.
        order: One of ``ORDERS``, or ``None`` to try each.

    Returns:
        At least one reading. Of orders that give the same times, only the first is included.
    """
    column = cells if isinstance(cells, pd.Series) else pd.Series(cells, dtype=object)
    if column.dtype.kind in "mM":  # durations or datetimes
        return {"ymd": _from_pandas(column)}
    if len(column) > _FEW_CELLS and _looks_all_iso(column.tolist()):
        with contextlib.suppress(ValueError, TypeError):  # If pandas fails, read cell by cell.
            return {"ymd": _from_pandas(pd.to_datetime(column, format="ISO8601"))}
    return _from_text(column.tolist(), [order] if order else ORDERS)


def wall_times(cells: pd.Series | Sequence[object]) -> Floats:
    """The cells' wall times, in the first order of day and month that fits best."""
    return next(iter(read_stamps(cells).values())).wall


def read_moment(when: object, option: str, order: str | None) -> tuple[float, float]:
    """The wall time that an option gives, and its offset from UTC, which is NaN if it has none.

    Args:
        when: The option's value.
        option: Its flag, for the error.
        order: One of ``ORDERS``, or ``None`` if the user gave no ``--date-order``.

    Raises:
        ValueError: If ``when`` is not a time, or could be more than one.
    """
    stamp, *other_readings = read_stamps([when], order).values()
    if other_readings or np.isnan(stamp.wall[0]):
        raise ValueError(f"{option} '{when}' is not a clear date; write it as 2022-09-06 20:00")
    return float(stamp.wall[0]), float(stamp.offset[0])


def _looks_all_iso(cells: list[object]) -> bool:
    """Whether the cells seem to share one ISO 8601 form, which pandas can read all at once."""
    first = str(cells[0])
    return bool(_ISO.fullmatch(first)) and len(joined(cells)) == len(first) * len(cells)


def _seconds_since_1970(moments: pd.Series | pd.DatetimeIndex) -> Floats:
    return np.array((moments - pd.Timestamp(EPOCH)) / pd.Timedelta(seconds=1), float).round()


def _from_pandas(cells: pd.Series) -> Stamps:
    if cells.dtype.kind == "m":  # durations
        return Stamps.without_offsets(cells.dt.total_seconds().round().to_numpy())
    wall = _seconds_since_1970(cells.dt.tz_localize(None))
    if not cells.dt.tz:
        return Stamps.without_offsets(wall)
    return Stamps(wall, wall - _seconds_since_1970(cells.dt.tz_convert(None)))


@dataclass(frozen=True)
class _DistinctTexts:
    """The dates, or the times of day, of a column, with each text listed only once.

    Attributes:
        texts: The distinct texts. Of a range, only the start is kept.
        codes: For each row, the index of its text.
        has_ranges: Whether any text was a range.
    """

    texts: list[str]
    codes: Ints
    has_ranges: bool

    @classmethod
    def of(cls, row_texts: Sequence[str]) -> "_DistinctTexts":
        codes, distinct = pd.factorize(np.array(row_texts, object))
        starts = [spellings.start_of_range(text) for text in distinct]
        return cls(starts, codes, has_ranges=starts != list(distinct))


def _from_text(cells: list[object], orders: Sequence[str]) -> dict[str, Stamps]:
    date_texts, time_texts = zip(*map(spellings.split_stamp, cells), strict=True)
    days = _DistinctTexts.of(date_texts)
    times_of_day = _read_times_of_day(_DistinctTexts.of(time_texts))
    are_ranges = times_of_day.are_ranges or days.has_ranges

    readings: dict[str, Stamps] = {}
    for order in orders:
        written = [spellings.as_year_month_day(text, order) for text in days.texts]
        midnights = _seconds_since_1970(pd.to_datetime(written, format="%Y-%m-%d", errors="coerce"))
        wall = (midnights[days.codes] + times_of_day.wall).round()
        if not any(np.array_equal(wall, other.wall, equal_nan=True) for other in readings.values()):
            readings[order] = replace(times_of_day, wall=wall, are_ranges=are_ranges)

    cells_read = {order: np.isfinite(stamps.wall).sum() for order, stamps in readings.items()}
    most = max(cells_read.values())
    return {order: stamps for order, stamps in readings.items() if cells_read[order] == most}


def _read_times_of_day(times: _DistinctTexts) -> Stamps:
    """Each row's time of day, as a wall time on 1 January 1970."""
    seconds, offsets = np.array([spellings.read_time_of_day(text) for text in times.texts]).T
    wall = seconds[times.codes]
    has_24 = DAY in seconds
    if _offsets_are_ends_of_ranges(seconds, offsets):
        return replace(Stamps.without_offsets(wall), are_ranges=True, has_24=has_24)
    return Stamps(
        wall,
        offsets[times.codes],
        are_ranges=times.has_ranges,
        has_24=has_24,
        abbreviation=_first_abbreviation(times),
    )


def _offsets_are_ends_of_ranges(seconds: Floats, offsets: Floats) -> bool:
    """``14:00-14:15`` is spelled like a time with an offset. Other rows tell the two apart.

    Such false offsets vary far more than a zone's do, or they move in step with the times.
    """
    spread = np.ptp(offsets)
    move_with_the_times = spread > 0 and np.ptp(offsets + seconds) == 0
    return bool(spread > _WIDEST_SPREAD_OF_OFFSETS or move_with_the_times)


def _first_abbreviation(times: _DistinctTexts) -> tuple[int, str] | None:
    for code, text in enumerate(times.texts):
        if letters := spellings.zone_abbreviation(text):
            first_row = int(np.argmax(times.codes == code))
            return first_row, letters
    return None
