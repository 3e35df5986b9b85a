"""What a column's heading says: its words, its unit, and how to read its times.

``Heading.of`` first rewrites a heading so that each unit has a single spelling: "Load (Megawatts)",
"loadMW" and "Load, MWh/h" all come to contain the word "mw". It then looks for a unit of power or
energy, and failing that for a share or a length of time. A heading gets a unit only if it plainly
names exactly one. A price per MWh, or a multiplier such as "1000 kW", is recorded apart, so that a
reader can ask the user and not guess.

The name of a pandas Series is read as a heading too, and so is a unit that is given in an option.
"""

import math
import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from der_env.arrays import Floats
from der_env.model.zones import HOUR


@dataclass(frozen=True)
class Unit:
    """A unit in which a column's values are written.

    Attributes:
        kind: "power", "energy", "time" or "share".
        factor: Multiplies a value to give kW, kWh, hours or a fraction, according to the kind.
        name: How messages write the unit.
    """

    kind: str
    factor: float
    name: str

    def times(self, multiplier: float) -> "Unit":
        """A multiple of this unit, such as 1,000 kW."""
        return Unit(self.kind, self.factor * multiplier, f"{multiplier:,.10g} {self.name}")


PERCENT = Unit("share", 0.01, "%")
FRACTION = Unit("share", 1.0, "fraction")
_TIME_UNITS = {
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "stunden"), Unit("time", 1.0, "h")),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), Unit("time", 1 / 60, "min")),
    **dict.fromkeys(("sec", "secs", "seconds"), Unit("time", 1 / 3600, "s")),
    "days": Unit("time", 24.0, "days"),
}
# Headings are compared in lower case, so "m" is always mega and never milli.
_KW_BY_PREFIX = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6, "t": 1e9}


def fold(text: object) -> str:
    """Text in a form for comparing headings and values, whatever their case, accents and spacing.

    A whole float loses its ".0", since a workbook holds the number 1 as 1.0.
    """
    if isinstance(text, float) and text.is_integer():
        text = int(text)
    decomposed = unicodedata.normalize("NFKD", str(text))
    # The category Mn holds accents, and Cf holds invisible marks such as the zero-width space.
    kept = (char for char in decomposed if unicodedata.category(char) not in ("Mn", "Cf"))
    return " ".join("".join(kept).casefold().split())


# Giving each unit a single spelling

# The place between "10" and a raised digit, as in "10³".
_BEFORE_RAISED_DIGIT = re.compile("(?<=10)(?=[²³⁴-⁹])")
_WATTS_IN_OTHER_SCRIPTS = {"千瓦": "kW", "兆瓦": "MW", "кВт": "kW", "МВт": "MW"}
# One of those units, and any sign for hours after it: "千瓦时" and "кВт·ч" are kWh.
_UNIT_IN_OTHER_SCRIPT = re.compile(f"({'|'.join(_WATTS_IN_OTHER_SCRIPTS)})(时|時|[ ·*.-]?ч)?")
# The place before a unit that is joined to a word, as in "loadMW" and "energyKwh".
_BEFORE_JOINED_UNIT = re.compile(r"(?<=[a-z]{2})(?=(?:[kKMG]Wh?|Kwh?|Mwh?|Gwh?)(?![a-z]))")
# The place between two joined words, as in "startTime".
_BETWEEN_JOINED_WORDS = re.compile(r"(?<=[a-z]{2})(?=[A-Z][a-z]{2})")
# A prefix that stands apart from its unit, as in "k w" and "mega-watt".
_SPLIT_PREFIX = re.compile(r"\b([kmgt]|kilo|mega|giga)[ .-](?=w(?:h|atts?)?\b|watt)")
# A unit in words, such as "watts" or "kilowatt hours". The groups are the prefix and the hours.
_SPELLED_OUT = re.compile(r"\b(kilo|mega|giga|[kmg]?)watts?(?:[ _-]?(hours?))?\b")
# The end of "kwh per interval" or "mwh/step", which adds nothing to the unit.
_PER_INTERVAL = re.compile(r"(?<=wh)\s*(?:/|per)\s*(?:interval|period|step|row)\b")
# The end of "mwh/h" or "kwh per hour", which is a power.
_WATT_HOURS_PER_HOUR = re.compile(r"wh\s*(?:/|per)\s*h(?:our)?\b")


def _latin_symbol(match: re.Match[str]) -> str:
    watts, hours = match.groups()
    symbol = _WATTS_IN_OTHER_SCRIPTS[watts]
    return f"{symbol}h" if hours else symbol


def _abbreviation(match: re.Match[str]) -> str:
    prefix, hours = match.groups()
    return f"{prefix[:1]}wh" if hours else f"{prefix[:1]}w"


def _with_latin_symbols(text: str) -> str:
    """The text with ordinary characters for wide and raised ones, and with "kW" for "кВт"."""
    text = _BEFORE_RAISED_DIGIT.sub("^", text)  # or normalising would turn 10³ into 103
    text = unicodedata.normalize("NFKC", text)
    return _UNIT_IN_OTHER_SCRIPT.sub(_latin_symbol, text)


def _in_standard_spelling(text: str) -> str:
    """The text in lower case, with its words apart and its units abbreviated, as in "load mw"."""
    text = _BEFORE_JOINED_UNIT.sub(" ", text)
    text = _BETWEEN_JOINED_WORDS.sub(" ", text)
    text = fold(text).replace("_", " ")
    text = _SPLIT_PREFIX.sub(r"\1", text)
    text = _SPELLED_OUT.sub(_abbreviation, text)
    text = _PER_INTERVAL.sub("", text)
    return _WATT_HOURS_PER_HOUR.sub("w", text)


# Finding the unit, in text that has the standard spelling

# A run of letters: "feeder 2a" has the words "feeder" and "a".
_WORD = re.compile(r"[^\W\d]+")
# A unit of power or energy. The groups are the prefix and, for an energy, the "h".
_ELECTRIC_UNIT = re.compile(
    r"(?<![a-z])([kmgt]?)w"  # "w", "kw" or "mw", which may go on as
    r"(?:[ ·*-]?(h)(?:rs?|ours?)?"  # "kwh", "kw·h" or "kw-hrs",
    r"|e(?:l|lec)?|ac)?"  # or as "mwe", "mwel" or "mwac"
    r"(?![a-z])"
)
# A sign of money, or of a unit that divides or is divided: "€", "eur/mwh", "w/m2" or "kw per car".
_RATIO_OR_MONEY = re.compile(r"/\s*[kmg]?wh?\b|wh?\s*/|\bper\b|[$€£¥]")
_OTHER_QUANTITIES = frozenset(
    {"price", "cost", "tariff", "rrp", "eur", "usd", "gbp"}
    | {"kva", "mva", "kvar", "mvar", "kvarh", "voltage", "temperature"}
)

_POWER_OF_TEN = (
    r"(?:1[, .]000(?:[, .]000)?"  # "1,000" or "1 000 000"
    r"|10+|000"  # "100" or "000"
    r"|10(?:\^|\*\*)?[2-9]|1e\+?\d"  # "10^3" or "1e6"
    r"|0?[.,]0*1|1/10+)"  # "0.1" or "1/10"
    r"s?"  # as in "1000s"
)
# A power of ten just before a unit: "10 kw", "1000s of kwh" or "100 x mw".
_NUMBER_BEFORE_UNIT = re.compile(rf"(?<![\d.]){_POWER_OF_TEN}\s*(?:of |[x×*] ?)?[kmg]?wh?\b")
# "Feeder 10 kW" may be a name. In these forms, the number can only be a multiplier.
_MULTIPLIED_UNIT = re.compile(
    # After a bracket, a sign or "in": "(10 kw)", "x 10 kw" or "in 10 kw".
    rf"(?:[(\['’×*]|\b(?:x|in))\s*{_NUMBER_BEFORE_UNIT.pattern}|"
    # Hundreds or more, or a letter for them: "1000 kw", "10^3 kw" or "(k kwh)".
    r"(?:00s?\s*|\^\d\s*|[(\[][km] )[kmg]?wh?\b|"
    # After the unit: "kw x 100" or "kwh (in 000s)".
    rf"wh?[\s)\](\[,]*(?:[x×*]\s*{_POWER_OF_TEN}|(?:in )?['’]?1?,?000s?)(?!\d)"
)
_MULTIPLIER_WORDS = frozenset(
    {"hundred", "hundreds", "thousand", "thousands", "million", "millions", "billion", "billions"}
    | {"mn", "bn", "tsd", "tausend", "mio", "millionen", "mil", "miles", "mille", "milliers"}
    | {"millones", "lakh", "crore", "тыс", "млн"}
)
# Chinese and Japanese numerals, and then Korean numerals.
_NUMERALS = {
    **{
        "十": 10,
        "百": 100,
        "千": 1e3,
        "万": 1e4,
        "萬": 1e4,
        "億": 1e8,
        "亿": 1e8,
    },
    **{"십": 10, "백": 100, "천": 1e3, "만": 1e4, "억": 1e8},
}
# Numerals before a unit, as in "万kW" or "百万kWh". Their product is the multiplier.
# This pattern is for text that isn't folded yet, since folding takes Korean syllables apart.
_NUMERALS_BEFORE_UNIT = re.compile(rf"([{''.join(_NUMERALS)}]+)\s*(?=[kKMG]?[Ww])")


def _electric_unit(match: re.Match[str]) -> Unit:
    """The unit for a match of ``_ELECTRIC_UNIT``."""
    prefix, hours = match.groups()
    symbol = "kW" if prefix == "k" else f"{prefix.upper()}W"
    if hours:
        return Unit("energy", _KW_BY_PREFIX[prefix], f"{symbol}h")
    return Unit("power", _KW_BY_PREFIX[prefix], symbol)


def _min_is_minimum(words: frozenset[str]) -> bool:
    """Whether "min" would stand for the least charge, as in ``min_soc``, and not for minutes."""
    of_charge = words & {"soc", "soe", "charge", "level", "energy", "reserve"}
    of_time = words & {"time", "duration", "to", "until", "left", "remaining", "interval"}
    return bool(of_charge) and not of_time


def _share_or_time_unit(spelling: str, words: frozenset[str]) -> Unit | None:
    """The unit of a heading that names no unit of power or energy."""
    if "%" in spelling or words & {"percent", "percentage", "pct"}:
        return PERCENT
    if words & {"fraction", "frac", "pu"}:
        return FRACTION
    if _min_is_minimum(words):
        words = words - {"min"}
    units = {_TIME_UNITS[word] for word in words if word in _TIME_UNITS}
    return units.pop() if len(units) == 1 else None


@dataclass(frozen=True)
class Heading:
    """A column's heading, taken apart. ``Heading.of`` makes these.

    Attributes:
        text: The heading as it was written, with single spaces.
        words: Its words, folded, without numbers and without units of power or energy.
        unit: Its unit, if it plainly names exactly one.
        multiplied: For a heading such as "Load (1000 kW)", the unit without the multiplier.
            ``unit`` is then ``None``.
        is_other_quantity: Whether it names a quantity that the model doesn't use, such as a price.
    """

    text: str
    words: frozenset[str]
    unit: Unit | None
    multiplied: Unit | None = None
    is_other_quantity: bool = False

    @classmethod
    def of(cls, cell: object) -> "Heading":
        """Read a cell as a heading."""
        text = " ".join(str(cell).split())
        latin = _with_latin_symbols(text)
        spelling = _in_standard_spelling(latin)
        words = frozenset(_WORD.findall(_ELECTRIC_UNIT.sub(" ", spelling)))
        electric_units = set(map(_electric_unit, _ELECTRIC_UNIT.finditer(spelling)))

        names_other_quantity = not electric_units and words & _OTHER_QUANTITIES
        if _RATIO_OR_MONEY.search(spelling) or names_other_quantity:
            return cls(text, words, unit=None, is_other_quantity=True)
        has_multiplier = _MULTIPLIED_UNIT.search(spelling) or words & _MULTIPLIER_WORDS
        if has_multiplier and len(electric_units) == 1:
            return cls(text, words, unit=None, multiplied=electric_units.pop())
        may_have_multiplier = _NUMBER_BEFORE_UNIT.search(spelling)
        if may_have_multiplier or len(electric_units) > 1:
            return cls(text, words, unit=None)
        if not electric_units:
            return cls(text, words, _share_or_time_unit(spelling, words))

        unit = electric_units.pop()
        if numerals := _NUMERALS_BEFORE_UNIT.search(latin):
            unit = unit.times(math.prod(_NUMERALS[numeral] for numeral in numerals[1]))
        return cls(text, words, unit)

    @property
    def kind(self) -> str | None:
        """The kind of the heading's unit, if it has a unit."""
        return self.unit.kind if self.unit else None

    @property
    def is_power_or_energy(self) -> bool:
        return self.kind in ("power", "energy")

    def has(self, words: str) -> bool:
        """Whether the heading has any of these words, which are folded and parted by spaces."""
        return not self.words.isdisjoint(words.split())


# Headings of times

# "he" and "hb" stand for "hour ending" and "hour beginning".
_END_WORDS = "end ending ended ends endtime enddatetime to bis until till he ende fin fim fine eind"
_START_WORDS = "start starting starttime begin beginning from von hb anfang beginn debut inicio"
# Two words for an end that are written as one, such as "hourending" or "intervalend".
_JOINED_END_WORDS = re.compile("(hour|interval|period|time|date)end(ing|time)?")
# "UTC" or "GMT" as a word of its own, and any offset after it.
_UTC = re.compile(
    r"(?:(?<![A-Z])(?:UTC|GMT)(?![A-Z])"  # "HourUTC"
    r"|(?<![A-Za-z])(?:utc|gmt)(?![a-z])"  # "time_utc"
    r"|(?:Utc|Gmt)(?![a-z]))"  # "timeUtc"
    r"(?:\s*(?P<sign>[-+−])\s*(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"  # "+1" or " - 05:30"
)
# What follows "UTC+1" in "UTC+1/+2", "UTC+1 or +2", "UTC+1 +2" or "UTC+1.5".
_MORE_AFTER_OFFSET = re.compile(r"\s*(?:/|or\b|[-+−]\s*\d|[.,]\d)")


def says_end(heading: Heading) -> bool:
    """Whether a column of times says that they are the ends of their intervals."""
    mentions_end = heading.has(_END_WORDS) or any(map(_JOINED_END_WORDS.fullmatch, heading.words))
    return mentions_end and not says_start(heading)


def says_start(heading: Heading) -> bool:
    """Whether a column of times says that they are the starts of their intervals."""
    return heading.has(_START_WORDS)


def stated_offset(heading: Heading) -> float | None:
    """The offset from UTC, in seconds, that a heading such as ``Time (UTC+1)`` gives its times.

    The result is ``None`` if the heading gives no single offset, or if it speaks of a clock that
    changes, as ``GMT/BST`` does.
    """
    mentions = list(_UTC.finditer(heading.text))
    if len(mentions) != 1 or heading.has("bst dst cest summer daylight"):
        return None
    (match,) = mentions
    if _MORE_AFTER_OFFSET.match(heading.text[match.end() :]):
        return None
    if match["sign"] is None:
        return 0.0
    seconds = float(HOUR * int(match["hours"]) + 60 * int(match["minutes"] or 0))
    return seconds if match["sign"] == "+" else -seconds


# Headings of a meter's running total

_REGISTER_WORDS = "cumulative cumulated register reading odometer counter zahlerstand lifetime"
_RESET_SHARE = 0.1  # a fall to less than this share of the last reading is the meter's reset
_MIN_RISES_PER_RESET = 3
_MIN_RISES_PER_FALL = 6  # with so many, the values count as a running total under any heading
# Readings start high if the first is over this multiple of all their rises together.
_HIGH_START_MULTIPLE = 5
_MIN_READINGS_TO_START_HIGH = 4


def looks_cumulative(heading: Heading, energy: Floats) -> bool:
    """Whether energies could be a meter's running total, and not each interval's own energy.

    A running total falls only when the meter is reset. Values that do so are enough if the heading
    names a register, or if they start high for how little they move. Otherwise the values must rise
    far more often than they fall.
    """
    readings = energy[np.isfinite(energy)]
    changes = np.diff(readings)
    n_rises = (changes > 0).sum()
    n_falls = (changes < 0).sum()
    n_resets = (readings[1:] < _RESET_SHARE * readings[:-1]).sum()

    rises_but_for_resets = (
        n_rises > 0 and n_falls == n_resets and n_resets <= n_rises / _MIN_RISES_PER_RESET
    )
    starts_high = (
        readings.size >= _MIN_READINGS_TO_START_HIGH
        and readings[0] > _HIGH_START_MULTIPLE * changes[changes > 0].sum()
    )
    if rises_but_for_resets and (heading.has(_REGISTER_WORDS) or starts_high):
        return True
    return bool(n_rises >= _MIN_RISES_PER_FALL * max(n_falls, 1))
