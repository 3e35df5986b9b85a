"""The rules by which an islanded site may be run, and the choice among them and of a reserve.

A small reserve lets the stores empty, which leaves room for the next surplus and so saves fuel. A
large one keeps their power ready for a peak that the generators can't meet alone. The choice goes
by the chance of lasting the goal, and only then by the mean. The mean alone can favour no reserve
at all, whose worst outages end within hours.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from der_env.arrays import Floats
from der_env.model.fleet import Fleet, full_hours, has_field, is_store
from der_env.model.labels import device_labels
from der_studies.json_form import Section
from der_studies.outage.kernels import OutageRule
from der_studies.outage.simulation import OutageSimulation, Outcome
from der_studies.outage.site import Site
from der_studies.outage.survival import SurvivalCurve

_FUEL_FIRST = OutageRule(reserve_hours=math.inf)
_TIME_TO_GO = OutageRule(is_one_group=True)

_RESERVES_HOURS = (0.0, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0)
_MERIT_DECIMALS = 9  # so that round-off doesn't break a tie
# Of rules that tie, the earliest of these is the best.
_IN_ORDER_OF_PREFERENCE = ("reserve", "cycle", "time-to-go", "fuel-first")


def with_reserve(hours: float | None, name: str = "reserve") -> OutageRule:
    """The rule ``reserve`` or ``cycle``. For a reserve of ``None``, time-to-go stands in."""
    if hours is None:
        return _TIME_TO_GO
    return OutageRule(reserve_hours=hours, refills=name == "reserve", cycles=name == "cycle")


def reserve_of(rule: OutageRule) -> float | None:
    """The hours that ``with_reserve`` was given, or ``None`` for any other rule."""
    return rule.reserve_hours if rule.refills or rule.cycles else None


def _merit(curve: SurvivalCurve, judged_hours: float) -> tuple[float, float]:
    """An unknown chance counts as 0, since no outage was seen to reach the goal."""
    chance = curve.chance(judged_hours) or 0.0
    return round(chance, _MERIT_DECIMALS), round(curve.mean_hours, _MERIT_DECIMALS)


def _judged_hours(window_hours: Floats, goal_hours: float) -> float:
    return min(goal_hours, float(window_hours.max()))


def best_rule(survival_hours: Mapping[str, Floats], window_hours: Floats, goal_hours: float) -> str:
    """The name of the rule with the best chance of lasting the goal, and then the best mean."""
    judged_hours = _judged_hours(window_hours, goal_hours)
    return max(
        (name for name in _IN_ORDER_OF_PREFERENCE if name in survival_hours),
        key=lambda name: _merit(SurvivalCurve.of(survival_hours[name], window_hours), judged_hours),
    )


def has_both_kinds(fleet: Fleet) -> bool:
    """Whether the fleet has stores and generators. If it hasn't, there is no reserve to choose."""
    stores = is_store(fleet)
    return bool(stores.any() and not stores.all())


class ReserveCandidate(Section, frozen=True):
    """A reserve that was tried. ``chance`` is that of lasting the judged time, if it is known."""

    reserve_hours: float | None
    chance: float | None
    least_hours: float | None
    mean_hours: float
    mean_is_lower_bound: bool

    @classmethod
    def of(cls, outcome: Outcome, judged_hours: float) -> "ReserveCandidate":
        curve = outcome.curve
        return cls(
            reserve_hours=reserve_of(outcome.rule),
            chance=curve.chance(judged_hours),
            least_hours=curve.least_hours,
            mean_hours=curve.mean_hours,
            mean_is_lower_bound=not curve.is_complete,
        )


class SetPoint(Section, frozen=True):
    """The charge at which a store has only its reserve left, with any minimum charge."""

    name: str
    stored_kwh: float
    state_of_charge: float


class ReserveChoice(Section, frozen=True):
    """The reserve that the reserve rule or the cycle rule keeps, and how it was chosen.

    Attributes:
        hours: The reserve, or ``None`` if no reserve rule beats the time-to-go rule.
        set_points: That reserve in each store, if there is one.
        chosen_on_this_series: Whether the study chose it. If not, the user gave it.
        judged_hours: The time by which reserves are judged: the goal, unless the series is shorter.
        candidates: The reserves among which it was chosen.
    """

    hours: float | None
    set_points: list[SetPoint] | None
    chosen_on_this_series: bool
    judged_hours: float
    candidates: list[ReserveCandidate]


def _reserves_to_try(fleet: Fleet) -> list[float]:
    """The list stops at the first reserve that keeps every store full. Larger ones do the same."""
    longest_store_hours = full_hours(fleet)[is_store(fleet)].max()
    reserves_hours = []
    for hours in _RESERVES_HOURS:
        reserves_hours.append(hours)
        if hours >= longest_store_hours:
            break
    return reserves_hours


def _set_points(site: Site, reserve_hours: float) -> list[SetPoint]:
    fleet = site.fleet
    reserve_kwh = np.minimum(reserve_hours * fleet.power_kw / fleet.efficiency, fleet.capacity_kwh)
    stored_kwh = site.minimum_kwh + reserve_kwh
    whole_kwh = site.whole_capacity_kwh
    names = device_labels(fleet.names, len(fleet))
    return [
        SetPoint(
            name=names[i],
            stored_kwh=float(stored_kwh[i]),
            state_of_charge=float(stored_kwh[i] / whole_kwh[i]) if whole_kwh[i] > 0 else 0.0,
        )
        for i in np.flatnonzero(is_store(fleet))
    ]


def _variants(fleet: Fleet, given_reserve_hours: float | None) -> dict[str, list[OutageRule]]:
    """By each rule's name, the forms of it among which the study chooses."""
    if has_both_kinds(fleet):
        if given_reserve_hours is None:
            reserves_hours = _reserves_to_try(fleet)
            reserve_rules = [_TIME_TO_GO, *map(with_reserve, reserves_hours)]
        else:
            reserves_hours = [given_reserve_hours]
            reserve_rules = [with_reserve(given_reserve_hours)]
        fuel_first = _FUEL_FIRST
    else:  # the first three rules differ only in how the two kinds split the load
        reserves_hours = [0.0]
        reserve_rules = [_TIME_TO_GO]
        fuel_first = _TIME_TO_GO
    variants = {"fuel-first": [fuel_first], "time-to-go": [_TIME_TO_GO], "reserve": reserve_rules}
    if has_field(fleet, "no_load_kw"):  # otherwise running a generator hard saves nothing
        variants["cycle"] = [with_reserve(hours, "cycle") for hours in reserves_hours]
    return variants


class PlayedRules(NamedTuple):
    """Each attribute is by the rules' names.

    Attributes:
        outcomes: How long each rule lasts, in the best of its forms.
        variants: All the forms of each rule, with the best first.
        choices: How the reserves of ``reserve`` and of any ``cycle`` were chosen. It is empty
            unless the site has both stores and generators.
    """

    outcomes: dict[str, Outcome]
    variants: dict[str, tuple[OutageRule, ...]]
    choices: dict[str, ReserveChoice]


def play_rules(
    simulation: OutageSimulation, goal_hours: float, given_reserve_hours: float | None
) -> PlayedRules:
    """Plays every outage under each rule, and chooses the reserves unless one is given."""
    site = simulation.site
    variants = _variants(site.fleet, given_reserve_hours)
    distinct = dict.fromkeys(rule for rules in variants.values() for rule in rules)
    played = {}
    with simulation.stage("Simulating the outages", len(distinct), "rules") as part_is_done:
        for rule in distinct:
            played[rule] = simulation.play(rule)
            part_is_done()

    judged_hours = _judged_hours(site.window_hours, goal_hours)
    found = PlayedRules(outcomes={}, variants={}, choices={})
    for name, rules in variants.items():
        best = max(rules, key=lambda rule: _merit(played[rule].curve, judged_hours))
        found.outcomes[name] = played[best]
        found.variants[name] = (best, *(rule for rule in rules if rule != best))
        if name in ("reserve", "cycle") and has_both_kinds(site.fleet):
            hours = reserve_of(best)
            found.choices[name] = ReserveChoice(
                hours=hours,
                set_points=None if hours is None else _set_points(site, hours),
                chosen_on_this_series=given_reserve_hours is None,
                judged_hours=judged_hours,
                candidates=[ReserveCandidate.of(played[rule], judged_hours) for rule in rules],
            )
    return found
