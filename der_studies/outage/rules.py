"""The rules by which an islanded site may be run. ``findings`` gives them their names."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Rule:
    """How the load is split between the stores and the generators.

    Attributes:
        reserve_hours: The time-to-go that each store holds back while generators can serve.
        refills: Whether the generators' spare power brings the stores back up to their reserve.
        is_one_group: Whether the generators take their turn among the stores, by their time-to-go.
            The other two attributes must then keep their defaults.
    """

    reserve_hours: float = 0.0
    refills: bool = False
    is_one_group: bool = False


FUEL_FIRST = Rule(reserve_hours=math.inf)
TIME_TO_GO = Rule(is_one_group=True)


def with_reserve(hours: float) -> Rule:
    return Rule(reserve_hours=hours, refills=True)


def reserve_of(rule: Rule) -> float | None:
    """The hours that ``with_reserve`` was given, or ``None`` for any other rule."""
    return rule.reserve_hours if rule.refills else None
