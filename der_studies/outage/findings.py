"""Running the stages of an outage study."""

from dataclasses import dataclass

import numpy as np

from der_env.kernels.machine.arrays import Floats, Ints
from der_studies.outage import ceiling, reserve, sizing
from der_studies.outage.kernels import OutageRule
from der_studies.outage.reserve import Candidate
from der_studies.outage.rules import FUEL_FIRST, TIME_TO_GO, reserve_of, with_reserve
from der_studies.outage.simulation import Outcome, Replay, Simulation
from der_studies.outage.site import Site


@dataclass(frozen=True)
class Plan:
    """What the user asked for, once it is checked.

    Attributes:
        site: The site.
        goal_hours: How long the site is meant to last.
        given_reserve_hours: The reserve to use, or ``None`` if the study is to choose one.
        ceiling_starts: The starts whose ceilings are wanted. There may be none.
        wanted_chance: The chance of lasting the goal to size the site for, or ``None``.
    """

    site: Site
    goal_hours: float
    given_reserve_hours: float | None
    ceiling_starts: Ints
    wanted_chance: float | None

    @property
    def judged_hours(self) -> float:
        """The time by which reserves are judged: the goal, unless the series is shorter."""
        return min(self.goal_hours, float(self.site.window_hours.max()))


@dataclass(frozen=True)
class Findings:
    """What a study finds. Each dict has an entry for each rule's name.

    Attributes:
        outcomes: How long each outage lasts.
        candidates: The rules among which the reserve rule was chosen.
        ceiling_hours: The ceiling at each of the plan's ``ceiling_starts``.
        needs: What the site needs for the wanted chance, or ``None`` if none was given.
        worst_outage: The earliest failure under the reserve rule, or ``None`` if it never fails.
    """

    outcomes: dict[str, Outcome]
    candidates: list[Candidate]
    ceiling_hours: Floats
    needs: dict[str, sizing.Needs] | None
    worst_outage: Replay | None

    @property
    def reserve_hours(self) -> float | None:
        """The reserve that is kept, or ``None`` if the reserve rule is the time-to-go rule."""
        return reserve_of(self.outcomes["reserve"].rule)


def worst_start(site: Site, outcome: Outcome) -> int | None:
    """The start of the outage that fails soonest, or ``None`` if none fails."""
    failed = outcome.survival_hours < site.window_hours
    if not failed.any():
        return None
    return int(np.where(failed, outcome.survival_hours, np.inf).argmin())


def _play_rules(simulation: Simulation, plan: Plan) -> tuple[dict[str, Outcome], list[Candidate]]:
    """The outcomes by each rule's name, and the candidates for the reserve rule."""
    fleet = plan.site.fleet
    if not reserve.has_both_kinds(fleet):
        # These three rules differ only in how they split the load between the two kinds.
        only = simulation.play(TIME_TO_GO)
        return {"fuel-first": only, "time-to-go": only, "reserve": only}, []

    if plan.given_reserve_hours is None:
        reserve_rules = reserve.rules_to_try(fleet)
    else:
        reserve_rules = [with_reserve(plan.given_reserve_hours)]
    rules = dict.fromkeys([FUEL_FIRST, TIME_TO_GO, *reserve_rules])  # each only once
    simulation.begin_stage("Simulating the outages", likely_plays=len(rules))
    played = {rule: simulation.play(rule) for rule in rules}

    candidates = [Candidate.of(played[rule], plan.judged_hours) for rule in reserve_rules]
    chosen = max(candidates, key=lambda candidate: candidate.merit).rule
    outcomes = {
        "fuel-first": played[FUEL_FIRST],
        "time-to-go": played[TIME_TO_GO],
        "reserve": played[chosen],
    }
    return outcomes, candidates


def _size_site(
    simulation: Simulation,
    rules_by_name: dict[str, tuple[OutageRule, ...]],
    plan: Plan,
    chance: float,
) -> dict[str, sizing.Needs]:
    searches = dict.fromkeys(rules_by_name.values())  # each only once
    simulation.begin_stage("Sizing the site", likely_plays=sizing.LIKELY_PLAYS * len(searches))
    found = {rules: sizing.needs(simulation, rules, plan.goal_hours, chance) for rules in searches}
    return {name: found[rules] for name, rules in rules_by_name.items()}


def carry_out(plan: Plan, threads: int) -> Findings:
    site, starts = plan.site, plan.ceiling_starts
    simulation = Simulation(site, threads)
    outcomes, candidates = _play_rules(simulation, plan)

    reached_hours = np.max([each.survival_hours[starts] for each in outcomes.values()], axis=0)
    ceiling_hours = ceiling.ceiling_hours(site, starts, reached_hours, threads)

    needs = None
    if plan.wanted_chance is not None:
        rules_by_name: dict[str, tuple[OutageRule, ...]] = {
            name: (outcome.rule,) for name, outcome in outcomes.items()
        }
        # Another reserve may suit a site of another size, so every candidate is tried again.
        chosen = outcomes["reserve"].rule
        rules_by_name["reserve"] += tuple(each.rule for each in candidates if each.rule != chosen)
        needs = _size_site(simulation, rules_by_name, plan, plan.wanted_chance)

    start = worst_start(site, outcomes["reserve"])
    worst_outage = None if start is None else simulation.replay(outcomes["reserve"], start)
    return Findings(outcomes, candidates, ceiling_hours, needs, worst_outage)
