"""What a column's heading says: its words, and its unit."""

import math
import re
import unicodedata
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from der_env.kernels.machine.arrays import Floats

_PREFIXES = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6, "t": 1e9}
_HOURS = {"h": 1.0, "hr": 1.0, "hrs": 1.0, "hour": 1.0, "hours": 1.0, "stunden": 1.0}
_HOURS |= dict.fromkeys(("mins", "min", "minute", "minutes"), 1 / 60)
_HOURS |= dict.fromkeys(("sec", "secs", "seconds"), 1 / 3600) | {"days": 24.0}
_ELECTRIC = re.compile(r"(?<![a-z])([kmgt]?)w(?:[ ·*-]?(h)(?:rs?|ours?)?|e(?:l|lec)?|ac)?(?![a-z])")
_SPELLED_OUT = re.compile(r"\b(kilo|mega|giga|[kmg]?)watts?(?:[ _-]?(hours?))?\b")
_SPLIT_PREFIX = re.compile(r"\b([kmgt]|kilo|mega|giga)[ .-](?=w(?:h|atts?)?\b|watt)")  # "k W"
_CAMEL_UNIT = re.compile(r"(?<=[a-z]{2})(?=(?:[kKMG]Wh?|Kwh?|Mwh?|Gwh?)(?![a-z]))")
# A unit that divides or is divided, as in "€/MWh", is not that unit.
_ALTERED = re.compile(r"/\s*[kmg]?wh?\b|wh?\s*/|\bper\b|[$€£¥]")
_OTHER_QUANTITIES = "price cost tariff rrp eur usd gbp kva mva kvar mvar kvarh voltage temperature"
_POWER_OF_TEN = r"(?:1[, .]000(?:[, .]000)?|10+|000|10(?:\^|\*\*)?[2-9]|1e\+?\d|0?[.,]0*1|1/10+)s?"
_BESIDE = rf"(?<![\d.]){_POWER_OF_TEN}\s*(?:of |[x×*] ?)?[kmg]?wh?\b"
# Outside brackets, "Feeder 10 kW" may be a name. These forms can only be multipliers.
_MULTIPLIED = re.compile(
    rf"(?:[(\['’×*]|\b(?:x|in))\s*{_BESIDE}|(?:00s?\s*|\^\d\s*|[(\[][km] )[kmg]?wh?\b|"
    rf"wh?[\s)\](\[,]*(?:[x×*]\s*{_POWER_OF_TEN}|(?:in )?['’]?1?,?000s?)(?!\d)"
)
_MULTIPLIER_WORDS = "hundred hundreds thousand thousands million millions billion billions mn bn "
_MULTIPLIER_WORDS += (
    "tsd tausend mio millionen mil miles mille milliers millones lakh crore тыс млн"
)
_NUMERALS = {"十": 10, "百": 100, "千": 1e3, "万": 1e4, "萬": 1e4, "億": 1e8, "亿": 1e8}
_NUMERALS |= {"십": 10, "백": 100, "천": 1e3, "만": 1e4, "억": 1e8}
_WATTS = {"千瓦": "kW", "兆瓦": "MW", "кВт": "kW", "МВт": "MW"}
_OTHER_SCRIPTS = re.compile(f"({'|'.join(_WATTS)})(时|時|[ ·*.-]?ч)?")
_NUMERAL = re.compile(rf"([{''.join(_NUMERALS)}]+)\s*(?=[kKMG]?[Ww])")
_PER_INTERVAL = re.compile(r"(?<=wh)\s*(?:/|per)\s*(?:interval|period|step|row)\b")
# "UTC" or "GMT" as a word of its own, as in "time_utc" and "HourUTC", and any offset after it.
_UTC = re.compile(
    r"(?:(?<![A-Z])(?:UTC|GMT)(?![A-Z])|(?<![A-Za-z])(?:utc|gmt)(?![a-z])|(?:Utc|Gmt)(?![a-z]))"
    r"(?:\s*(?P<sign>[-+−])\s*(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
)


@dataclass(frozen=True)
class Unit:
    """``factor`` converts to kW, kWh, hours or a fraction."""

    kind: str
    factor: float
    name: str

    def times(self, multiplier: float) -> "Unit":
        return Unit(self.kind, self.factor * multiplier, f"{multiplier:,.10g} {self.name}")


PERCENT, FRACTION = Unit("share", 0.01, "%"), Unit("share", 1.0, "fraction")


def _electric(prefix: str, hours: str | None) -> Unit:
    name = f"{prefix if prefix == 'k' else prefix.upper()}W{'h' if hours else ''}"
    return Unit("energy" if hours else "power", _PREFIXES[prefix], name)


def fold(text: object) -> str:
    """For comparing headings and values, whatever their case, accents and spacing."""
    if isinstance(text, float) and text.is_integer():
        text = int(text)
    letters = unicodedata.normalize("NFKD", str(text))
    kept = (c for c in letters if unicodedata.category(c) not in ("Mn", "Cf"))
    return " ".join("".join(kept).casefold().split())


@dataclass(frozen=True)
class Heading:
    text: str
    words: frozenset[str]
    unit: Unit | None
    multiplied: Unit | None = None  # a unit with a multiplier beside it that wasn't applied
    foreign: bool = False  # a price, say

    @classmethod
    def of(cls, cell: object) -> "Heading":
        text = " ".join(str(cell).split())
        normal = unicodedata.normalize("NFKC", re.sub("(?<=10)(?=[²³⁴-⁹])", "^", text))
        normal = _OTHER_SCRIPTS.sub(lambda match: _WATTS[match[1]] + "h" * bool(match[2]), normal)
        numeral = _NUMERAL.search(normal)
        spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]{2})", " ", _CAMEL_UNIT.sub(" ", normal))
        lower = fold(spaced).replace("_", " ")
        lower = _SPLIT_PREFIX.sub(r"\1", lower)
        lower = _SPELLED_OUT.sub(lambda m: f"{m[1][:1]}w{'h' if m[2] else ''}", lower)
        lower = re.sub(r"wh\s*(?:/|per)\s*h(?:our)?\b", "w", _PER_INTERVAL.sub("", lower))
        words = frozenset(re.findall(r"[^\W\d]+", _ELECTRIC.sub(" ", lower)))
        units = {_electric(*match.groups()) for match in _ELECTRIC.finditer(lower)}
        if _ALTERED.search(lower) or (not units and words & set(_OTHER_QUANTITIES.split())):
            return cls(text, words, None, foreign=True)
        if len(units) == 1 and (
            _MULTIPLIED.search(lower) or words & set(_MULTIPLIER_WORDS.split())
        ):
            return cls(text, words, None, multiplied=units.pop())
        if re.search(_BESIDE, lower):
            return cls(text, words, None)
        if numeral and len(units) == 1:
            return cls(
                text, words, units.pop().times(math.prod(map(_NUMERALS.__getitem__, numeral[1])))
            )
        if not units and ("%" in lower or words & {"percent", "percentage", "pct"}):
            units = {PERCENT}
        elif not units and words & {"fraction", "frac", "pu"}:
            units = {FRACTION}
        elif not units:
            timely = words - {"min"} if _min_is_minimum(words) else words
            units = {_time(_HOURS[word]) for word in timely & _HOURS.keys()}
        return cls(text, words, units.pop() if len(units) == 1 else None)

    @property
    def kind(self) -> str | None:
        return self.unit.kind if self.unit else None

    def has(self, words: str) -> bool:
        return not self.words.isdisjoint(words.split())


def _min_is_minimum(words: frozenset[str]) -> bool:
    """Whether "min" would stand for the least charge, as in ``min_soc``, and not for minutes."""
    of_charge = words & {"soc", "soe", "charge", "level", "energy", "reserve"}
    of_time = words & {"time", "duration", "to", "until", "left", "remaining", "interval"}
    return bool(of_charge) and not of_time


def _time(hours: float) -> Unit:
    return Unit("time", hours, {1.0: "h", 24.0: "days", 1 / 60: "min"}.get(hours, "s"))


def parse_unit(text: str, option: str, *kinds: str) -> Unit:
    """A unit, perhaps after a multiplier, as in ``1000 kW``."""
    multiplier = re.match(r"\s*(\d+(?:\.\d+)?(?:e\d+)?)\s*(?=[A-Za-z])", str(text))
    if multiplier and float(multiplier[1]) > 0:
        return parse_unit(text[multiplier.end() :], option, *kinds).times(float(multiplier[1]))
    heading = Heading.of(text)
    if (
        re.search(r"\d", heading.text)
        or heading.unit is None
        or heading.kind not in kinds
        or len(heading.words) > 1
    ):
        choices = {
            "power": "W, kW, MW, GW",
            "energy": "Wh, kWh, MWh, GWh",
            "time": "h, min",
            "share": "fraction, percent",
        }
        raise ValueError(f"{option} takes {', '.join(choices[k] for k in kinds)}; got {text!r}")
    return heading.unit


def parse_amount(given: object, option: str, kind: str, example: str) -> float:
    """A positive amount with its unit, such as ``7kW`` or ``90min``, in kW or hours."""
    if isinstance(given, timedelta) and kind == "time":
        given = f"{given.total_seconds()} sec"
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*([A-Za-z]+)\s*", str(given))
    short = {"s": "sec", "d": "days", "day": "days"}
    unit = match and Heading.of(short.get(match[2].lower(), match[2])).unit
    if not (match and unit and unit.kind == kind and float(match[1]) > 0):
        raise ValueError(
            f"{option} takes an amount with its unit, such as {example}; got {given!r}"
        )
    return float(match[1]) * unit.factor


def says_end(heading: Heading) -> bool:
    """Whether a column of times says that they are the ends of their intervals."""
    words = "end ending ended ends endtime enddatetime to bis until till he ende fin fim fine eind"
    glued = any(
        re.fullmatch("(hour|interval|period|time|date)end(ing|time)?", w) for w in heading.words
    )
    return (glued or heading.has(words)) and not says_start(heading)


def says_start(heading: Heading) -> bool:
    return heading.has(
        "start starting starttime begin beginning from von hb anfang beginn debut inicio"
    )


def stated_offset(heading: Heading) -> float | None:
    """The offset from UTC, in seconds, that a heading such as ``Time (UTC+1)`` gives its times.

    ``None`` if it gives none, or if it speaks of a clock that changes, as ``GMT/BST`` does.
    """
    found = list(_UTC.finditer(heading.text))
    if len(found) != 1 or heading.has("bst dst cest summer daylight"):
        return None
    (match,) = found
    if re.match(r"\s*(?:/|or\b|[-+−]\s*\d|[.,]\d)", heading.text[match.end() :]):
        return None
    if match["sign"] is None:
        return 0.0
    seconds = 3600.0 * int(match["hours"]) + 60.0 * int(match["minutes"] or 0)
    return seconds if match["sign"] == "+" else -seconds


def looks_cumulative(heading: Heading, energy: Floats) -> bool:
    """Whether energies could be a meter's running total, which only rises, but for its resets."""
    known = energy[np.isfinite(energy)]
    change = np.diff(known)
    rises, resets = (change > 0).sum(), (known[1:] < 0.1 * known[:-1]).sum()
    falls = (change < 0).sum()
    named = heading.has(
        "cumulative cumulated register reading odometer counter zahlerstand lifetime"
    )
    high = known.size > 3 and known[0] > 5 * change[change > 0].sum()  # for how little it moves
    if rises and falls == resets <= rises / 3 and (named or high):
        return True
    return bool(rises >= 6 * max(falls, 1))
