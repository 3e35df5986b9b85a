"""Running the stages of a study, and all that they find."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from der_env.kernels.machine.arrays import Floats
from der_env.model.fleet import Fleet
from der_studies import kernels
from der_studies.adequacy.credits import Credits, find_credits
from der_studies.adequacy.event import WorstEvent, find_worst_event
from der_studies.adequacy.grid import Grid
from der_studies.adequacy.kernels.passes import DRAINED_KWH, UNSERVED_KWH
from der_studies.adequacy.risk import Energy, Risk, RiskByYear, risk_by_year, risk_of
from der_studies.adequacy.simulation import (
    WITH_FLEET,
    WITHOUT_FLEET,
    Assessment,
    Case,
    Simulation,
)
from der_studies.adequacy.standard import Standard
from der_studies.adequacy.stores import with_added_store
from der_studies.adequacy.target import AtTarget, find_credit_at_target

# The dispatch rules that a study can compare, by the names of the agents that follow them.
RULES = {
    "time-to-go": kernels.TIME_TO_GO,
    "heuristic": kernels.TOP_UP,
    "pop": kernels.POP,
    "lpf": kernels.LPF,
}


@dataclass(frozen=True)
class Plan:
    """The checked arguments of ``adequacy_study``.

    Attributes:
        grid: The demand and the generators.
        fleet: The stores.
        n_passes: How many passes to simulate.
        seed: Fixes their outages.
        warm_ups: How many passes are played before each pass, only to set the fleet's charge.
        rule_names: The ``RULES`` to compare.
        added_store_hours: The duration of each added store whose credit is wanted.
        standard: The standard at which the credit is wanted, if any.
    """

    grid: Grid
    fleet: Fleet
    n_passes: int
    seed: int
    warm_ups: int
    rule_names: Sequence[str]
    added_store_hours: Sequence[float]
    standard: Standard | None

    @property
    def rating_kw(self) -> float:
        return float(self.fleet.power_kw.sum())


@dataclass(frozen=True)
class Side:
    """The system with the fleet, or without it, at the demand as it is given.

    Attributes:
        risk: In a pass, and in an average year.
        by_year: In each calendar year.
        unserved_kwh: For each pass.
        shortfall_chance: For each step, the share of the passes that are short.
    """

    risk: Risk
    by_year: RiskByYear
    unserved_kwh: Floats
    shortfall_chance: Floats


@dataclass(frozen=True)
class RuleRisk:
    """The risk under a dispatch rule, and how much more it leaves unserved than time-to-go."""

    risk: Risk
    extra_eue: Energy


@dataclass(frozen=True)
class Findings:
    """All that a study finds.

    Attributes:
        without_fleet: The system alone.
        with_fleet: The system with the fleet, under the time-to-go rule.
        least_eue: A bound on the unserved energy that no dispatch without cross-charging beats.
        rules: By name, the rules that were compared.
        credits: The capacity credits at the demand as it is given.
        at_target: The credit at a standard, if one was given.
        worst_event: ``None`` if no pass was short.
        drained_kwh: How much emptier the fleet ends a pass than it began, on average.
    """

    without_fleet: Side
    with_fleet: Side
    least_eue: Energy
    rules: dict[str, RuleRisk]
    credits: Credits
    at_target: AtTarget | None
    worst_event: WorstEvent | None
    drained_kwh: float


def _side(assessment: Assessment, case: Case, plan: Plan) -> Side:
    outcomes = assessment.outcomes[case]
    return Side(
        risk_of(outcomes, plan.grid),
        risk_by_year(outcomes, assessment.by_year[case], plan.grid),
        unserved_kwh=outcomes[UNSERVED_KWH].copy(),
        shortfall_chance=assessment.short_passes[case] / plan.n_passes,
    )


def _rule_risk(assessment: Assessment, case: Case, grid: Grid) -> RuleRisk:
    outcomes = assessment.outcomes[case]
    risk = risk_of(outcomes, grid)
    extra_kwh = outcomes[UNSERVED_KWH] - assessment.outcomes[WITH_FLEET][UNSERVED_KWH]
    return RuleRisk(risk, Energy.of(extra_kwh, risk.sample, grid, least=-math.inf))


def carry_out(plan: Plan, threads: int, progress: bool) -> Findings:
    """Runs the three stages: the risk, the credits, and the credit at any standard."""
    grid = plan.grid
    larger_fleets = [with_added_store(plan.fleet, hours) for hours in plan.added_store_hours]
    fleets = [plan.fleet, *larger_fleets]
    simulation = Simulation(
        grid, fleets, plan.n_passes, plan.seed, threads, progress, plan.warm_ups
    )
    rule_cases = {name: Case(rule=RULES[name]) for name in plan.rule_names}
    added_store_cases = [Case(fleet=k) for k in range(1, len(fleets))]

    assessment = simulation.assess([*rule_cases.values(), *added_store_cases])
    credits = find_credits(simulation, assessment.outcomes, plan.rating_kw, added_store_cases)
    at_target = None
    if plan.standard:
        at_target = find_credit_at_target(simulation, plan.standard, plan.rating_kw)

    with_fleet = _side(assessment, WITH_FLEET, plan)
    return Findings(
        without_fleet=_side(assessment, WITHOUT_FLEET, plan),
        with_fleet=with_fleet,
        least_eue=Energy.of(assessment.least_unserved_kwh, with_fleet.risk.sample, grid),
        rules={name: _rule_risk(assessment, case, grid) for name, case in rule_cases.items()},
        credits=credits,
        at_target=at_target,
        worst_event=find_worst_event(simulation, assessment.outcomes),
        drained_kwh=float(assessment.outcomes[WITH_FLEET][DRAINED_KWH].mean()),
    )
