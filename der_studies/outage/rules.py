"""The three rules by which an islanded site may be run, and the choice of the reserve.

A small reserve lets the stores empty, which leaves room for the next surplus and so saves fuel. A
large one keeps their power ready for a peak that the generators can't meet alone. The choice goes
by the chance of lasting the goal, and only then by the mean. The mean alone can favour no reserve
at all, whose worst outages end within hours.
"""

import math

import numpy as np

from der_env.model.fleet import Fleet, full_hours, is_store
from der_env.model.labels import device_labels
from der_studies.json_form import Section
from der_studies.outage.kernels import OutageRule
from der_studies.outage.simulation import OutageSimulation, Outcome
from der_studies.outage.site import Site

_FUEL_FIRST = OutageRule(reserve_hours=math.inf)
_TIME_TO_GO = OutageRule(is_one_group=True)

_RESERVES_HOURS = (0.0, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0)
_MERIT_DECIMALS = 9  # so that round-off doesn't break a tie


def with_reserve(hours: float | None) -> OutageRule:
    """The reserve rule. Wherever a reserve is ``None``, the time-to-go rule stands in for it."""
    return _TIME_TO_GO if hours is None else OutageRule(reserve_hours=hours, refills=True)


def reserve_of(rule: OutageRule) -> float | None:
    """The hours that ``with_reserve`` was given, or ``None`` for any other rule."""
    return rule.reserve_hours if rule.refills else None


def has_both_kinds(fleet: Fleet) -> bool:
    """Whether the fleet has stores and generators. If it hasn't, every rule does the same."""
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

    @property
    def merit(self) -> tuple[float, float]:
        """An unknown chance counts as 0, since no outage was seen to reach the goal."""
        chance = self.chance or 0.0
        return round(chance, _MERIT_DECIMALS), round(self.mean_hours, _MERIT_DECIMALS)


class SetPoint(Section, frozen=True):
    """The charge at which a store has only its reserve left, with any minimum charge."""

    name: str
    stored_kwh: float
    state_of_charge: float


class ReserveChoice(Section, frozen=True):
    """The reserve that the reserve rule keeps, and how it was chosen.

    Attributes:
        hours: The reserve, or ``None`` if none beats the time-to-go rule.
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


def _rules_to_try(fleet: Fleet) -> list[OutageRule]:
    """The time-to-go rule, and then each reserve in turn.

    The list stops at the first reserve that keeps every store full, since larger ones do the same.
    """
    longest_store_hours = full_hours(fleet)[is_store(fleet)].max()
    rules = [_TIME_TO_GO]
    for hours in _RESERVES_HOURS:
        rules.append(with_reserve(hours))
        if hours >= longest_store_hours:
            break
    return rules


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


def play_rules(
    simulation: OutageSimulation, goal_hours: float, given_reserve_hours: float | None
) -> tuple[dict[str, Outcome], ReserveChoice | None]:
    """Plays every outage under each rule, and chooses the reserve unless one is given.

    Returns:
        The outcomes by each rule's name, and the reserve. That is ``None`` unless the site has both
        stores and generators.
    """
    site = simulation.site
    named_rules = {"fuel-first": _FUEL_FIRST, "time-to-go": _TIME_TO_GO}
    if not has_both_kinds(site.fleet):
        # The rules differ only in how they split the load between the two kinds.
        return dict.fromkeys([*named_rules, "reserve"], simulation.play(_TIME_TO_GO)), None

    if given_reserve_hours is None:
        reserve_rules = _rules_to_try(site.fleet)
    else:
        reserve_rules = [with_reserve(given_reserve_hours)]
    rules = dict.fromkeys([*named_rules.values(), *reserve_rules])  # each only once
    simulation.begin_stage("Simulating the outages", likely_plays=len(rules))
    played = {rule: simulation.play(rule) for rule in rules}

    judged_hours = min(goal_hours, float(site.window_hours.max()))
    candidates = [ReserveCandidate.of(played[rule], judged_hours) for rule in reserve_rules]
    hours = max(candidates, key=lambda candidate: candidate.merit).reserve_hours
    named_rules["reserve"] = with_reserve(hours)
    reserve = ReserveChoice(
        hours=hours,
        set_points=None if hours is None else _set_points(site, hours),
        chosen_on_this_series=given_reserve_hours is None,
        judged_hours=judged_hours,
        candidates=candidates,
    )
    return {name: played[rule] for name, rule in named_rules.items()}, reserve
