"""The rules by which an islanded site may be run. ``findings`` gives them their names."""

import math

from der_studies.outage.kernels import OutageRule

FUEL_FIRST = OutageRule(reserve_hours=math.inf)
TIME_TO_GO = OutageRule(is_one_group=True)


def with_reserve(hours: float) -> OutageRule:
    return OutageRule(reserve_hours=hours, refills=True)


def reserve_of(rule: OutageRule) -> float | None:
    """The hours that ``with_reserve`` was given, or ``None`` for any other rule."""
    return rule.reserve_hours if rule.refills else None
