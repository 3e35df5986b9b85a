"""What a column's heading says: its words, and its unit."""

import re
import unicodedata
from dataclasses import dataclass

_PREFIXES = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6, "t": 1e9}
_HOURS = {"h": 1.0, "hr": 1.0, "hrs": 1.0, "hour": 1.0, "hours": 1.0, "stunden": 1.0}
_HOURS |= dict.fromkeys(("mins", "min", "minute", "minutes"), 1 / 60)
_HOURS |= dict.fromkeys(("sec", "secs", "seconds"), 1 / 3600) | {"days": 24.0}
_ELECTRIC = re.compile(r"(?<![a-z])([kmgt]?)w(?:[ ·*-]?(h)(?:rs?|ours?)?|e|ac)?(?![a-z])")
_SPELLED_OUT = re.compile(r"\b(kilo|mega|giga|[kmg]?)watts?(?:[ _-]?(hours?))?\b")
_SPLIT_PREFIX = re.compile(r"\b([kmgt]|kilo|mega|giga)[ .-](?=w(?:h|atts?)?\b|watt)")  # "k W"
_CAMEL_UNIT = re.compile(r"(?<=[a-z]{2})(?=(?:[kKMG]Wh?|Kwh?|Mwh?|Gwh?)(?![a-z]))")
# A unit that something else multiplies or divides, as in "€/MWh" or "x100 kW", is not that unit.
_ALTERED = re.compile(
    r"/\s*[kmg]?wh?\b|wh?\s*/|\bper\b|[$€£]|"
    r"(?<![\d.])(?:10+|000|10\^?\d|1e\d)s?\s*(?:of )?[kmg]?wh?\b"
)
_ALTERED_WORDS = {"thousand", "thousands", "million", "millions"}
_PER_INTERVAL = re.compile(r"(?<=wh)\s*(?:/|per)\s*(?:interval|period|step|row)\b")


@dataclass(frozen=True)
class Unit:
    """``factor`` converts to kW, kWh, hours or a fraction."""

    kind: str
    factor: float
    name: str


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

    @classmethod
    def of(cls, cell: object) -> "Heading":
        text = " ".join(str(cell).split())
        spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]{2})", " ", _CAMEL_UNIT.sub(" ", text))
        lower = fold(spaced).replace("_", " ")
        lower = _SPLIT_PREFIX.sub(r"\1", lower)
        lower = _SPELLED_OUT.sub(lambda m: f"{m[1][:1]}w{'h' if m[2] else ''}", lower)
        lower = re.sub(r"wh\s*(?:/|per)\s*h(?:our)?\b", "w", _PER_INTERVAL.sub("", lower))
        words = frozenset(re.findall(r"[^\W\d]+", _ELECTRIC.sub(" ", lower)))
        units = {_electric(*match.groups()) for match in _ELECTRIC.finditer(lower)}
        if _ALTERED.search(lower) or words & _ALTERED_WORDS:
            return cls(text, words, None)
        if not units and ("%" in lower or words & {"percent", "percentage", "pct"}):
            units = {PERCENT}
        elif not units and words & {"fraction", "frac", "pu"}:
            units = {FRACTION}
        elif not units:
            units = {_time(_HOURS[word]) for word in words & _HOURS.keys()}
        return cls(text, words, units.pop() if len(units) == 1 else None)

    @property
    def kind(self) -> str | None:
        return self.unit.kind if self.unit else None

    def has(self, words: str) -> bool:
        return not self.words.isdisjoint(words.split())


def _time(hours: float) -> Unit:
    return Unit("time", hours, {1.0: "h", 24.0: "days", 1 / 60: "min"}.get(hours, "s"))


def parse_unit(text: str, option: str, *kinds: str) -> Unit:
    heading = Heading.of(text)
    if heading.unit is None or heading.kind not in kinds or len(heading.words) > 1:
        choices = {
            "power": "W, kW, MW, GW",
            "energy": "Wh, kWh, MWh, GWh",
            "time": "h, min",
            "share": "fraction, percent",
        }
        raise ValueError(f"{option} takes {', '.join(choices[k] for k in kinds)}; got {text!r}")
    return heading.unit
