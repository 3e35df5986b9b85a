"""Timestamps in their usual spellings. One order of day and month must fit the whole column."""

import contextlib
import re
import zoneinfo
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd

from der_env.files.tables.table import NARROW, joined
from der_env.kernels.machine.arrays import Floats
from der_env.model.headings import fold
from der_env.model.zones import DAY, offsets_at_wall_times

ORDERS = ("dmy", "mdy", "ymd")
EPOCH = datetime(1970, 1, 1)

_MONTH_NAMES = (
    "january januar janvier enero|february februar fevrier febrero|march marz mrz mars marzo|"
    "april avril abril|may mai mayo|june juni juin junio|july juli juillet julio|"
    "august aout agosto|september septembre septiembre|october oktober octobre octubre|"
    "november novembre noviembre|december dezember decembre diciembre"
)
_WEEKDAY = re.compile(r"\b(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\b")
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?Z?)?")
_COMPACT = re.compile(
    r"^(?!1\d{9}$)(\d{8}|\d{4}-\d\d-\d\d(?=[t ]))"  # a date, and not a Unix time
    r"[t _:]?(\d\d)(\d\d)?(\d\d)?(?=$|z|[-+]\d)"  # a time of day with no colons in it
)
_UNTIL = re.compile(r"\s+(?:-|to|bis|à)\s+(?=\w.*\d)|\s*[–—~]\s*|/(?=\d{4}-\d\d-\d\dt)")
_CLOCK = re.compile(
    r"(?<![\d:])(\d\d?)(?::(\d\d)(?::(\d\d)([.,]\d+)?)?\s*(?:([ap])\.?m\b\.?)?|\s*([ap])\.?m\b\.?)"
    r"\s*(?:uhr)?\s*\(?([a-z]{1,4})?\s*(?:([-+])(\d\d?):?(\d\d)?)?\)?\s*$"
)
# Hours ahead of UTC. Some regions use the same letters for another zone; see clock.py.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "bst": 1, "west": 1, "cet": 1, "mez": 1, "cest": 2}
_ZONES |= {"mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7}
_ZONES |= {"mdt": -6, "pst": -8, "pdt": -7, "aest": 10, "aedt": 11}


@dataclass(frozen=True)
class Stamps:
    """Seconds since 1970 on the clock as written, and the stated offsets from UTC. NaN: none."""

    wall: Floats
    offset: Floats
    ranges: bool = False  # each was "A to B", and A was read
    has_24: bool = False
    abbreviation: tuple[int, str] | None = None  # the first row with one such as CST, and that one


def as_datetime(seconds: float) -> datetime:
    first, last = ((limit - EPOCH).days * DAY for limit in (datetime.min, datetime.max))
    return EPOCH + timedelta(seconds=min(max(float(seconds), first), last))


def _month(word: str) -> int | None:
    months = [k for k, names in enumerate(_MONTH_NAMES.split("|"), 1) if f" {word}" in f" {names}"]
    return months[0] if len(months) == 1 and len(word) >= 3 else None


def _day(text: str, order: str) -> str:
    """A date as year-month-day, or "". ``order`` applies only where the text leaves it open."""
    if not text.strip():
        return "1970-1-1"
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b|\b(?:at|of|de)\b", " ", _WEEKDAY.sub(" ", fold(text)))
    parts = re.findall(r"\d+|[a-z]+", text.rstrip(" t"))
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    named = [k for k, part in enumerate(parts) if not part.isdigit()]
    if len(parts) != 3 or named not in ([], [0], [1]):
        return ""
    if len(parts[0]) == 4 and named != [0]:
        order = "ymd"
    elif named:
        order = "mdy" if named == [0] else "ymd" if (order, len(parts[2])) == ("ymd", 2) else "dmy"
    found = dict(zip(order, parts, strict=True))
    century = "20" if found["y"] < "70" else "19"
    year = {2: century + found["y"], 4: found["y"]}.get(len(found["y"]))
    return f"{year}-{_month(found['m']) if named else found['m']}-{found['d']}"


def _clock(text: str) -> tuple[float, float]:
    """Seconds into the day, and the offset from UTC."""
    match = _CLOCK.fullmatch(re.sub(r"\(?dst\)?$|\*$", "", text).strip())  # a repeated hour's mark
    if match is None:
        return np.nan if text else 0.0, np.nan
    hour, minute, second, fraction, half, lone_half, zone, sign, hours, minutes = match.groups()
    h, m, s = int(hour), int(minute or 0), int(second or 0)
    if half := half or lone_half:
        h = h % 12 + 12 * (half == "p") if 1 <= h <= 12 else 99
    seconds = 3600 * h + 60 * m + s + float((fraction or "0").replace(",", "."))
    if seconds > DAY or m > 59 or s > 59 or (zone and zone not in _ZONES):
        return np.nan, np.nan
    offset = 3600.0 * _ZONES[zone] if zone else np.nan
    if sign:
        offset = int(f"{sign}1") * (3600.0 * int(hours) + 60 * int(minutes or 0))
    return seconds, offset


def seconds_of(moments: Any) -> Floats:
    return np.array((moments - pd.Timestamp(EPOCH)) / pd.Timedelta(seconds=1), float).round()


def _from_pandas(cells: pd.Series) -> Stamps:
    if cells.dtype.kind == "m":
        return Stamps(cells.dt.total_seconds().round().to_numpy(), np.full(len(cells), np.nan))
    wall = seconds_of(cells.dt.tz_localize(None))
    return Stamps(wall, wall - (seconds_of(cells.dt.tz_convert(None)) if cells.dt.tz else np.nan))


def _split(cell: Any) -> tuple[str, str]:
    """A stamp's date and its time of day, each of which many rows share."""
    if not isinstance(cell, str):
        is_span = isinstance(cell, timedelta) and abs(cell.days) < 400_000
        cell = fold(EPOCH + cell if is_span else cell)
    text = cell if cell.isascii() else cell.translate(NARROW)
    text = text.strip().removeprefix("'").lower()[:100]
    text = _COMPACT.sub(lambda m: f"{m[1]} {m[2]}:{m[3] or '00'}:{m[4] or '00'}", text)
    if (colon := text.find(":")) >= 0:
        cut = max(0, colon - 2) + (colon >= 2 and not text[colon - 2].isdigit())
        return text[:cut], text[cut:]
    lone = _CLOCK.search(text)  # such as 3 pm
    return (text[: lone.start()], lone[0]) if lone else (text or "?", "")


def _each(texts: Sequence[str]) -> tuple[np.ndarray, list[str], bool]:
    """Codes and distinct texts, each cut to the start of any range, and whether any was one."""
    codes, distinct = pd.factorize(np.array(texts, object))
    starts = [_UNTIL.split(text)[0] for text in distinct]
    return codes, starts, starts != list(distinct)


def _all_iso(cells: list[Any]) -> bool:
    """Whether they seem to be in one ISO form with no offset, which pandas reads at once."""
    first = str(cells[0])
    return bool(_ISO.fullmatch(first)) and len(joined(cells)) == len(first) * len(cells)


def _first_abbreviation(codes: np.ndarray, clocks: list[str]) -> tuple[int, str] | None:
    """``clocks`` are the distinct times of day, and ``codes`` say which one each row has."""
    for code, text in enumerate(clocks):
        letters = re.search(r"([a-z]{3,4})\)?\s*$", text)
        if letters and _ZONES.get(letters[1]):
            return int(np.argmax(codes == code)), letters[1].upper()
    return None


def read_stamps(cells: Any, order: str | None = None) -> dict[str, Stamps]:
    """By order of day and month: the readings that fit the most cells, without those that agree.

    A time with no date counts from the midnight that began 1970.
    """
    cells = cells if isinstance(cells, pd.Series) else pd.Series(cells, dtype=object)
    if cells.dtype.kind in "mM":
        return {"ymd": _from_pandas(cells)}
    if len(cells) > 50 and _all_iso(cells.tolist()):
        with contextlib.suppress(ValueError, TypeError):  # then it is read cell by cell
            return {"ymd": _from_pandas(pd.to_datetime(cells, format="ISO8601"))}
    dates, clocks = zip(*map(_split, cells.tolist()), strict=True)
    (day_codes, days, day_ranges), (clock_codes, times, ranges) = _each(dates), _each(clocks)
    seconds, offset = np.array(list(map(_clock, times))).T
    stamps = Stamps(seconds[clock_codes], offset[clock_codes], ranges or day_ranges, DAY in seconds)
    stamps = replace(stamps, abbreviation=_first_abbreviation(clock_codes, times))
    spread = np.ptp(offset)  # 14:00-14:15 is a range, and no offset
    if spread > 2 * 3600 or (np.ptp(offset + seconds) == 0 and spread > 0):
        stamps = replace(stamps, offset=stamps.offset * np.nan, ranges=True, abbreviation=None)
    found: dict[bytes, tuple[str, Stamps]] = {}
    for each in [order] if order else ORDERS:
        written = [_day(day, each) for day in days]
        midnights = pd.to_datetime(written, format="%Y-%m-%d", errors="coerce")
        wall = (seconds_of(midnights)[day_codes] + stamps.wall).round()
        found.setdefault(np.nan_to_num(wall, nan=0.5).tobytes(), (each, replace(stamps, wall=wall)))
    most = max(np.isfinite(read.wall).sum() for _, read in found.values())
    return {each: read for each, read in found.values() if np.isfinite(read.wall).sum() == most}


def walls(cells: Any) -> Floats:
    """The times as written, in whichever order of day and month fits best."""
    return next(iter(read_stamps(cells).values())).wall


def read_moment(when: Any, option: str, order: str | None) -> tuple[float, float]:
    """An option's time, as (seconds on its own clock, its offset from UTC or NaN)."""
    stamp, *others = read_stamps([when], order).values()
    if others or np.isnan(stamp.wall[0]):
        raise ValueError(f"{option} '{when}' is not a clear date; write it as 2022-09-06 20:00")
    return float(stamp.wall[0]), float(stamp.offset[0])


def rules_of(zone: str) -> zoneinfo.ZoneInfo:
    try:
        return zoneinfo.ZoneInfo(zone)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError, TypeError):
        raise ValueError(f"--timezone {zone!r} is not a zone such as Europe/Berlin") from None


def offsets_in(zone: str, wall: Floats) -> Floats:
    """Each wall time's offset from UTC in the zone with this name, or NaN if it is skipped."""
    return offsets_at_wall_times(rules_of(zone), wall)
