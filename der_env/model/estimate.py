"""A figure with its 95% interval, and how JSON holds one.

In every JSON result, an estimate called ``name`` takes two entries: ``name`` has its value, and
``name_ci`` has its interval as ``[low, high]``. Either may be ``null``.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

Json = dict[str, Any]

_INTERVAL_SUFFIX = "_ci"


class Margins(NamedTuple):
    """How far an interval's ends are from its estimate. They differ in size if it is skewed.

    Attributes:
        lower: The lower end less the estimate, so as a rule negative.
        upper: The upper end less the estimate.
    """

    lower: float
    upper: float

    def times(self, factor: float) -> "Margins":
        """The margins of the estimate times ``factor``. A negative factor swaps the ends."""
        return Margins(*sorted(margin * factor for margin in self))


NO_MARGINS = Margins(0.0, 0.0)


@dataclass(frozen=True)
class Estimate:
    """A figure that was estimated from a sample.

    Attributes:
        value: The estimate, or ``None`` if the figure is undefined or can't be estimated.
        interval: Its 95% interval, or ``None`` if the sample is too small to give one.
    """

    value: float | None
    interval: tuple[float, float] | None = None

    @classmethod
    def within(
        cls, value: float, margins: Margins, least: float = 0.0, most: float = math.inf
    ) -> "Estimate":
        """An estimate whose interval is cut off at the ``least`` and the ``most`` it could be."""
        return cls(value, (max(least, value + margins.lower), min(most, value + margins.upper)))

    @classmethod
    def in_json(cls, section: Mapping[str, Any], name: str) -> "Estimate":
        """The estimate that ``to_json`` wrote under this name."""
        interval = section[name + _INTERVAL_SUFFIX]
        return cls(section[name], None if interval is None else (interval[0], interval[1]))

    def times(self, factor: float) -> "Estimate":
        """The same figure in another unit. ``factor`` must be positive."""
        value = None if self.value is None else self.value * factor
        if self.interval is None:
            return Estimate(value)
        low, high = self.interval
        return Estimate(value, (low * factor, high * factor))


UNKNOWN = Estimate(None)


def names_of_estimates(section: Mapping[str, Any]) -> list[str]:
    """The estimates that one section of JSON holds, in order."""
    return [name for name in section if name + _INTERVAL_SUFFIX in section]


def to_json(section: Mapping[str, object]) -> Json:
    """A copy in which each ``Estimate``, at any depth, has become its two entries."""
    found: Json = {}
    for name, value in section.items():
        if isinstance(value, Estimate):
            found[name] = value.value
            found[name + _INTERVAL_SUFFIX] = list(value.interval) if value.interval else None
        else:
            found[name] = _part_to_json(value)
    return found


def _part_to_json(part: object) -> object:
    if isinstance(part, Mapping):
        return to_json(part)
    if isinstance(part, list):
        return [_part_to_json(item) for item in part]
    return part
