"""Timestamps in their usual spellings. One order of day and month must fit the whole column."""

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np

from der_env.files.headers import fold
from der_env.kernels.arrays import Floats

ORDERS = ("ymd", "dmy", "mdy")
DAY = 86_400
EPOCH = datetime(1970, 1, 1)

_MONTH_NAMES = (
    "january januar janvier enero|february februar fevrier febrero|march marz mrz mars marzo|"
    "april avril abril|may mai mayo|june juni juin junio|july juli juillet julio|"
    "august aout agosto|september septembre septiembre|october oktober octobre octubre|"
    "november novembre noviembre|december dezember decembre diciembre"
)
_WEEKDAY = re.compile(r"\b(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\b")
_CLOCK = re.compile(
    r"(?<![\d:])(\d\d?)(?::(\d\d)(?::(\d\d)([.,]\d+)?)?\s*(?:([ap])\.?m\b\.?)?|\s*([ap])\.?m\b\.?)"
    r"\s*(?:uhr)?\s*\(?([a-z]{1,4})?\s*(?:([-+])(\d\d?):?(\d\d)?)?\)?\s*$"
)
# Only differences within a file matter, so an abbreviation that two regions share does no harm.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "bst": 1, "west": 1, "cet": 1, "mez": 1, "cest": 2}
_ZONES |= {"mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7}
_ZONES |= {"mdt": -6, "pst": -8, "pdt": -7, "aest": 10, "aedt": 11}


@dataclass(frozen=True)
class Stamps:
    """Seconds since 1970 on the clock as written, and the stated offsets from UTC. NaN: none."""

    wall: Floats
    offset: Floats


def as_datetime(seconds: float) -> datetime:
    first, last = ((limit - EPOCH).days * DAY for limit in (datetime.min, datetime.max))
    return EPOCH + timedelta(seconds=min(max(float(seconds), first), last))


def _month(word: str) -> int | None:
    months = [
        k
        for k, names in enumerate(_MONTH_NAMES.split("|"), 1)
        if len(word) >= 3 and any(name.startswith(word) for name in names.split())
    ]
    return months[0] if len(months) == 1 else None


@functools.lru_cache(maxsize=8192)
def _day(text: str, order: str) -> float:
    """Seconds from 1970 to a date, or NaN. ``order`` applies only where the text leaves it open."""
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b|\b(?:at|of|de)\b", " ", _WEEKDAY.sub(" ", fold(text)))
    parts = re.findall(r"\d+|[a-z]+", text.rstrip(" t"))
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    named = [k for k, part in enumerate(parts) if not part.isdigit()]
    if len(parts) != 3 or named not in ([], [0], [1]):
        return np.nan
    if len(parts[0]) == 4 and named != [0]:
        order = "ymd"
    elif named:
        order = "mdy" if named == [0] else "ymd" if (order, len(parts[2])) == ("ymd", 2) else "dmy"
    found = dict(zip(order, parts, strict=True))
    if len(found["y"]) not in (2, 4):
        return np.nan
    try:
        year, month = int(found["y"]), _month(found["m"]) if named else int(found["m"])
        year += 0 if len(found["y"]) == 4 else 2000 if year < 70 else 1900
        return (datetime(year, month or 0, int(found["d"])) - EPOCH).total_seconds()
    except (ValueError, OverflowError):
        return np.nan


def _clock(match: re.Match[str]) -> tuple[float, float]:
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


def _stamp(cell: Any, order: str) -> tuple[float, float]:
    if isinstance(cell, str):
        text = cell.strip().removeprefix("'")
        if len(text) >= 10 and text[4] in "-012" and (text[4] == "-" or text[8] == "T"):
            try:  # noqa: SIM105 (suppress() is slow, and this runs for every row)
                cell = datetime.fromisoformat(text)
            except ValueError:
                pass
    if isinstance(cell, datetime):
        ahead = cell.utcoffset()
        wall = (cell.replace(tzinfo=None) - EPOCH).total_seconds()
        return wall, np.nan if ahead is None else ahead.total_seconds()
    if isinstance(cell, date):
        return float((cell - EPOCH.date()).days * DAY), np.nan
    if isinstance(cell, timedelta):
        return cell.total_seconds(), np.nan
    text = str(cell).strip().removeprefix("'").lower()
    if len(text) > 80:
        return np.nan, np.nan
    text = text.partition(" - ")[0] if text.count(":") > 1 else text  # an interval: its start
    if compact := re.fullmatch(r"(\d{8})[ _]?(\d\d)(\d\d)(\d\d)?", text):
        text = f"{compact[1]} {compact[2]}:{compact[3]}:{compact[4] or '00'}"
    match = _CLOCK.search(text)
    if match is None:
        return _day(text, order), np.nan
    seconds, offset = _clock(match)
    before = text[: match.start()].strip()
    return seconds + (_day(before, order) if before else 0.0), offset


def read_stamps(cells: Sequence[Any], order: str) -> Stamps:
    """A time with no date counts from the midnight that began 1970."""
    pairs = np.array([_stamp(cell, order) for cell in cells], dtype=float).reshape(-1, 2)
    return Stamps(pairs[:, 0].round(), pairs[:, 1])


def possible_orders(cells: Sequence[Any]) -> list[str]:
    """The orders that read the most of a sample of the cells, without those that agree."""
    sample = [*cells[:50], *cells[:: max(1, len(cells) // 500)], *cells[-50:]]
    readings = {order: read_stamps(sample, order).wall for order in ("dmy", "mdy", "ymd")}
    most = max(np.isfinite(wall).sum() for wall in readings.values())
    distinct: dict[bytes, str] = {}
    for order, wall in readings.items():
        if np.isfinite(wall).sum() == most:
            distinct.setdefault(wall.tobytes(), order)
    return list(distinct.values())
