"""The text of one timestamp, in its usual spellings.

A cell is first split into its date and its time of day. The two parts are read separately, because
many rows share each of them, and so ``dates`` needs to read each distinct text only once.
"""

import re
from datetime import datetime, timedelta

import numpy as np

from der_env.model.headings import fold
from der_env.model.zones import DAY, HOUR
from der_files.tables.table import NARROW

EPOCH = datetime(1970, 1, 1)

# In English, German, French and Spanish, without accents.
_MONTH_NAMES = (
    "january januar janvier enero",
    "february februar fevrier febrero",
    "march marz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august aout agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember decembre diciembre",
)
# Hours ahead of UTC. Some regions use the same letters for another zone; see clock.py.
_ZONE_HOURS = {
    **{"z": 0, "utc": 0, "gmt": 0},
    **{"wet": 0, "west": 1, "bst": 1},
    **{"cet": 1, "cest": 2, "mez": 1, "mesz": 2},
    **{"eet": 2, "eest": 3},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
    **{"aest": 10, "aedt": 11},
}
_FIRST_YEAR_OF_1900S = "70"  # Years of two digits run from 1970 to 2069.
_MOST_CHARACTERS = 100  # The rest of a longer cell is ignored.
_MOST_DAYS = 400_000  # A duration up to this long can be added to EPOCH without an overflow.

_WEEKDAY = re.compile(r"\b(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\b")
_FILLER_WORD = re.compile(r"(?<=\d)(?:st|nd|rd|th)\b|\b(?:at|of|de)\b")  # as in "1st of May"
_COMPACT = re.compile(
    r"^(?!1\d{9}$)(\d{8}|\d{4}-\d\d-\d\d(?=[t ]))"  # a date, and not a Unix time
    r"[t _:]?(\d\d)(\d\d)?(\d\d)?(?=$|z|[-+]\d)"  # a time of day with no colons in it
)
_RANGE_SEPARATOR = re.compile(
    r"\s+(?:-|to|bis|à)\s+(?=\w.*\d)"  # a word or a hyphen, between spaces
    r"|\s*[–—~]\s*"  # a dash or a tilde
    r"|/(?=\d{4}-\d\d-\d\dt)"  # the slash of ISO 8601
)
_TIME_OF_DAY = re.compile(
    r"(?<![\d:])(?P<hour>\d\d?)"
    r"(?::(?P<minute>\d\d)(?::(?P<second>\d\d)(?P<fraction>[.,]\d+)?)?"
    r"\s*(?:(?P<am_pm>[ap])\.?m\b\.?)?"
    r"|\s*(?P<am_pm_after_hour>[ap])\.?m\b\.?)"  # Without minutes, am or pm is required.
    r"\s*(?:uhr)?\s*\(?(?P<zone>[a-z]{1,4})?"
    r"\s*(?:(?P<sign>[-+])(?P<offset_hours>\d\d?):?(?P<offset_minutes>\d\d)?)?\)?\s*$"
)
_REPEATED_HOUR_MARK = re.compile(r"\(?dst\)?$|\*$")


def split_stamp(cell: object) -> tuple[str, str]:
    """A cell's date and its time of day, in lower case. A part that it lacks is empty."""
    if isinstance(cell, str):
        text = cell
    elif isinstance(cell, timedelta) and abs(cell.days) < _MOST_DAYS:
        text = fold(EPOCH + cell)
    else:
        text = fold(cell)
    if not text.isascii():
        text = text.translate(NARROW)
    text = text.strip().removeprefix("'").lower()[:_MOST_CHARACTERS]
    text = _COMPACT.sub(_with_colons, text)

    colon = text.find(":")
    if colon >= 0:
        hour_begins = max(0, colon - 2)
        if colon >= 2 and not text[hour_begins].isdigit():  # The hour has only one digit.
            hour_begins += 1
        return text[:hour_begins], text[hour_begins:]
    if bare_hour := _TIME_OF_DAY.search(text):  # such as 3 pm
        return text[: bare_hour.start()], bare_hour[0]
    # Two empty parts would be read as midnight, so an empty cell gets a date that can't be read.
    return text or "?", ""


def _with_colons(compact: re.Match[str]) -> str:
    day, hour, minute, second = compact.groups(default="00")
    return f"{day} {hour}:{minute}:{second}"


def start_of_range(text: str) -> str:
    """The "A" of "A to B". A text that is not a range is returned whole."""
    return _RANGE_SEPARATOR.split(text)[0]


def as_year_month_day(text: str, order: str) -> str:
    """A date in the form ``2022-9-6``, or "" if the text is not spelled as a date.

    The caller checks that the date exists. An empty text gives 1 January 1970.

    Args:
        text: The date, as ``split_stamp`` gives it.
        order: Such as ``"dmy"``. It applies only where the text itself leaves the order open.
    """
    if not text.strip():
        return "1970-1-1"
    text = _FILLER_WORD.sub(" ", _WEEKDAY.sub(" ", fold(text)))
    parts = re.findall(r"\d+|[a-z]+", text.rstrip(" t"))  # In ISO 8601, a T follows the date.
    if len(parts) == 1 and len(parts[0]) == len("yyyymmdd"):
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    word_positions = [k for k, part in enumerate(parts) if not part.isdigit()]
    if len(parts) != 3 or word_positions not in ([], [0], [1]):
        return ""

    by_letter = dict(zip(_order_of(parts, order), parts, strict=True))
    year = _full_year(by_letter["y"])
    month = _month_number(by_letter["m"]) if word_positions else by_letter["m"]
    if year is None or month is None:
        return ""
    return f"{year}-{month}-{by_letter['d']}"


def _order_of(parts: list[str], preferred: str) -> str:
    """The order of a date's three parts. A month's name or a year of four digits may settle it."""
    first, middle, last = parts
    if not first.isdigit():  # May 6 2022
        return "mdy"
    if len(first) == 4:  # 2022-05-06
        return "ymd"
    if middle.isdigit():  # 06/05/22
        return preferred
    if preferred == "ymd" and len(last) == 2:  # 22 May 06
        return "ymd"
    return "dmy"  # 6 May 2022


def _full_year(digits: str) -> str | None:
    if len(digits) == 4:
        return digits
    if len(digits) == 2:
        century = "20" if digits < _FIRST_YEAR_OF_1900S else "19"
        return century + digits
    return None


def _month_number(word: str) -> int | None:
    """The one month with a name that begins with this word, of at least three letters."""
    months = [k for k, names in enumerate(_MONTH_NAMES, 1) if f" {word}" in f" {names}"]
    return months[0] if len(months) == 1 and len(word) >= 3 else None


def read_time_of_day(text: str) -> tuple[float, float]:
    """The seconds since midnight, and the offset from UTC in seconds.

    The offset is NaN if the text states none. Both are NaN if the text can't be read. An empty text
    is midnight, and 24:00 is allowed.
    """
    if not text:
        return 0.0, np.nan
    match = _TIME_OF_DAY.fullmatch(_REPEATED_HOUR_MARK.sub("", text).strip())
    if match is None:
        return np.nan, np.nan
    seconds = _seconds_since_midnight(match)
    has_unknown_zone = match["zone"] and match["zone"] not in _ZONE_HOURS
    if seconds is None or has_unknown_zone:
        return np.nan, np.nan
    return seconds, _offset_seconds(match)


def _seconds_since_midnight(match: re.Match[str]) -> float | None:
    """``None`` for a time that no clock shows."""
    hour = int(match["hour"])
    minute = int(match["minute"] or 0)
    second = int(match["second"] or 0)
    fraction = float((match["fraction"] or "0").replace(",", "."))
    if am_pm := match["am_pm"] or match["am_pm_after_hour"]:
        if not 1 <= hour <= 12:
            return None
        hour %= 12
        if am_pm == "p":
            hour += 12
    seconds = HOUR * hour + 60 * minute + second + fraction
    if seconds > DAY or minute > 59 or second > 59:
        return None
    return seconds


def _offset_seconds(match: re.Match[str]) -> float:
    """An offset in digits takes precedence over a zone's letters, as in ``UTC+2``."""
    if match["sign"]:
        size = float(HOUR * int(match["offset_hours"]) + 60 * int(match["offset_minutes"] or 0))
        return -size if match["sign"] == "-" else size
    if match["zone"]:
        return float(HOUR * _ZONE_HOURS[match["zone"]])
    return np.nan


def zone_abbreviation(time_of_day: str) -> str | None:
    """The letters, such as ``CST``, that end a time of day, unless their offset is zero."""
    letters = re.search(r"([a-z]{3,4})\)?\s*$", time_of_day)
    if letters and _ZONE_HOURS.get(letters[1], 0) != 0:
        return letters[1].upper()
    return None
