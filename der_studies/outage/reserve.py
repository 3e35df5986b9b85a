"""Choosing how much of their energy the stores should hold in reserve.

A small reserve lets the stores empty, which leaves room for the next surplus and so saves fuel. A
large one keeps their power ready for a peak that the generators can't meet alone. The choice goes
by the chance of lasting the goal, and only then by the mean. The mean alone can favour no reserve
at all, whose worst outages end within hours.
"""

from dataclasses import dataclass

from der_env.model.fleet import Fleet, full_hours, is_store
from der_studies.outage.kernels import OutageRule
from der_studies.outage.rules import TIME_TO_GO, with_reserve
from der_studies.outage.simulation import Outcome
from der_studies.outage.survival import SurvivalCurve

_RESERVES_HOURS = (0.0, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0)
_MERIT_DECIMALS = 9  # so that round-off doesn't break a tie


@dataclass(frozen=True)
class Candidate:
    """A rule that was tried. ``chance`` is that of lasting the goal, if it is known."""

    rule: OutageRule
    curve: SurvivalCurve
    chance: float | None

    @classmethod
    def of(cls, outcome: Outcome, goal_hours: float) -> "Candidate":
        return cls(outcome.rule, outcome.curve, outcome.curve.chance(goal_hours))

    @property
    def merit(self) -> tuple[float, float]:
        """An unknown chance counts as 0, since no outage was seen to reach the goal."""
        chance = self.chance or 0.0
        return round(chance, _MERIT_DECIMALS), round(self.curve.mean_hours, _MERIT_DECIMALS)


def has_both_kinds(fleet: Fleet) -> bool:
    """Whether the fleet has stores and generators. If it hasn't, every rule does the same."""
    stores = is_store(fleet)
    return bool(stores.any() and not stores.all())


def rules_to_try(fleet: Fleet) -> list[OutageRule]:
    """The time-to-go rule, and then each reserve in turn.

    The list stops at the first reserve that keeps every store full, since larger ones do the same.
    """
    longest_store_hours = full_hours(fleet)[is_store(fleet)].max()
    rules = [TIME_TO_GO]
    for hours in _RESERVES_HOURS:
        rules.append(with_reserve(hours))
        if hours >= longest_store_hours:
            break
    return rules
