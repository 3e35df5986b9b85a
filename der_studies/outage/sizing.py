"""How many times its stores, or else its fuel, a site needs to last the goal with some chance."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from der_env.kernels.balance import ROUNDOFF
from der_env.model.fleet import is_store
from der_studies.outage.kernels import OutageRule
from der_studies.outage.simulation import Outcome, Simulation

MOST_MULTIPLE = 100
LIKELY_PLAYS = 25  # of all the outages, for the two searches of one row
_PARTS = 100  # a multiple is found to a hundredth, and rounded up
_MOST_PARTS = MOST_MULTIPLE * _PARTS


@dataclass(frozen=True)
class Need:
    """The least multiple that is enough, and the rule under which it is."""

    multiple: float
    rule: OutageRule


@dataclass(frozen=True)
class Needs:
    """Two ways to reach the chance, of which each is enough alone.

    A way is ``None`` if the site has no such devices, or if ``MOST_MULTIPLE`` is not enough.

    Attributes:
        stores: How many times the stores' ratings and energies it takes.
        fuel: How many times the generators' fuel it takes.
    """

    stores: Need | None
    fuel: Need | None


def _least_parts(is_enough: Callable[[float], bool], most_parts: int) -> int | None:
    """The fewest hundredths that are enough, up to ``most_parts``.

    It doubles the multiple until that is enough, and then bisects, as if more could never hurt.
    """
    too_few_parts = -1  # so that a multiple of 0 can be the answer
    enough_parts = min(_PARTS, most_parts)
    while not is_enough(enough_parts / _PARTS):
        if enough_parts == most_parts:
            return None
        too_few_parts = enough_parts
        enough_parts = min(2 * enough_parts, most_parts)

    while enough_parts - too_few_parts > 1:
        middle = (too_few_parts + enough_parts) // 2
        if is_enough(middle / _PARTS):
            enough_parts = middle
        else:
            too_few_parts = middle
    return enough_parts


def _least_need(
    is_enough: Callable[[OutageRule, float], bool], rules: Sequence[OutageRule]
) -> Need | None:
    """The least multiple under any rule. A later rule is tried only below the best so far."""
    best, most_parts = None, _MOST_PARTS
    for rule in rules:
        parts = _least_parts(functools.partial(is_enough, rule), most_parts)
        if parts is not None:
            best, most_parts = Need(parts / _PARTS, rule), parts - 1
        if parts == 0:
            break
    return best


def needs(
    simulation: Simulation, rules: Sequence[OutageRule], goal_hours: float, chance: float
) -> Needs:
    """What it takes to last ``goal_hours`` with at least this chance, under the best of the rules.

    If several rules need the same, the earliest is named.
    """
    goal_steps = math.ceil(goal_hours / simulation.site.step_hours)

    def reaches_goal(outcome: Outcome) -> bool:
        found = outcome.curve.chance(goal_hours)
        return found is not None and found >= chance - ROUNDOFF

    def stores_are_enough(rule: OutageRule, multiple: float) -> bool:
        return reaches_goal(simulation.play_resized(rule, goal_steps, stores_multiple=multiple))

    def fuel_is_enough(rule: OutageRule, multiple: float) -> bool:
        return reaches_goal(simulation.play_resized(rule, goal_steps, fuel_multiple=multiple))

    stores = is_store(simulation.site.fleet)
    return Needs(
        stores=_least_need(stores_are_enough, rules) if stores.any() else None,
        fuel=None if stores.all() else _least_need(fuel_is_enough, rules),
    )
