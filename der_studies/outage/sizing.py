"""How many times its stores, or else its fuel, a site needs to last the goal with some chance."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from der_env.kernels.balance import ROUNDOFF
from der_env.model.fleet import is_store
from der_studies.json_form import Section
from der_studies.outage.kernels import OutageRule
from der_studies.outage.rules import PlayedRules, reserve_of
from der_studies.outage.simulation import OutageSimulation, Outcome

_MOST_MULTIPLE = 100
# How many times a search plays all the outages, for estimating its time. A rule's first search
# takes about ten plays. Most later ones take two, since they need only beat the best size so far.
_LIKELY_PLAYS = 5
_PARTS = 100  # a multiple is found to a hundredth, and rounded up
_MOST_PARTS = _MOST_MULTIPLE * _PARTS


class Needs(Section, frozen=True):
    """Two ways to reach the chance under one rule, of which each is enough alone.

    A multiple is ``None`` if the site has no such devices, or if ``_MOST_MULTIPLE`` is too few.

    Attributes:
        stores_multiple: How many times the stores' ratings, energies and standby power it takes.
        reserve_hours_with_stores: The reserve with which that is enough, if the rule keeps one.
        fuel_multiple: How many times the generators' fuel it takes.
        reserve_hours_with_fuel: The reserve with which that is enough, if the rule keeps one.
    """

    stores_multiple: float | None
    reserve_hours_with_stores: float | None
    fuel_multiple: float | None
    reserve_hours_with_fuel: float | None


class Sizing(Section, frozen=True):
    """What each rule needs, to last the goal with this ``chance``, up to the ``most_multiple``."""

    chance: float
    most_multiple: int
    rules: dict[str, Needs]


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


def _least_multiple(
    is_enough: Callable[[OutageRule, float], bool],
    rules: Sequence[OutageRule],
    after_each: Callable[[], None],
) -> tuple[float | None, float | None]:
    """The least multiple that is enough under any of the rules, and that rule's reserve.

    A later rule is tried only below the best so far. So of rules that tie, the earliest is named.
    """
    multiple, reserve_hours, most_parts = None, None, _MOST_PARTS
    for rule in rules:
        parts = _least_parts(functools.partial(is_enough, rule), most_parts)
        after_each()
        if parts is not None:
            multiple, reserve_hours = parts / _PARTS, reserve_of(rule)
            most_parts = parts - 1
        if parts == 0:
            break
    return multiple, reserve_hours


def _needs(
    simulation: OutageSimulation,
    rules: Sequence[OutageRule],
    goal_hours: float,
    chance: float,
    after_each: Callable[[], None],
) -> Needs:
    """What it takes to last ``goal_hours`` with at least this chance, under the best rule."""
    goal_steps = math.ceil(goal_hours / simulation.site.step_hours)

    def reaches_goal(outcome: Outcome) -> bool:
        found = outcome.curve.chance(goal_hours)
        return found is not None and found >= chance - ROUNDOFF

    def stores_are_enough(rule: OutageRule, multiple: float) -> bool:
        return reaches_goal(simulation.play_resized(rule, goal_steps, stores_multiple=multiple))

    def fuel_is_enough(rule: OutageRule, multiple: float) -> bool:
        return reaches_goal(simulation.play_resized(rule, goal_steps, fuel_multiple=multiple))

    stores = is_store(simulation.site.fleet)
    stores_multiple = reserve_with_stores = fuel_multiple = reserve_with_fuel = None
    if stores.any():
        stores_multiple, reserve_with_stores = _least_multiple(stores_are_enough, rules, after_each)
    if not stores.all():
        fuel_multiple, reserve_with_fuel = _least_multiple(fuel_is_enough, rules, after_each)
    return Needs(stores_multiple, reserve_with_stores, fuel_multiple, reserve_with_fuel)


def size_site(
    simulation: OutageSimulation, played: PlayedRules, goal_hours: float, chance: float
) -> Sizing:
    """What the site needs under each rule.

    Another reserve may suit a site of another size, so every form of a rule is tried again.
    """
    distinct = dict.fromkeys(played.variants.values())
    kinds_of_device = np.unique(is_store(simulation.site.fleet)).size
    searches = kinds_of_device * sum(map(len, distinct))
    with simulation.stage("Sizing the site", searches, "searches", _LIKELY_PLAYS) as after_each:
        found = {
            rules: _needs(simulation, rules, goal_hours, chance, after_each) for rules in distinct
        }
    needs = {name: found[rules] for name, rules in played.variants.items()}
    return Sizing(chance, _MOST_MULTIPLE, needs)
