"""Training on the ladder: a sweep on each rung, all with the same learners and settings.

A ladder's folder has a sweep's folder for each rung, so it resumes as a sweep does. Its one file of
its own says why any runs have no result, for the report card.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from baselines.agents import stored
from baselines.experiments import standard
from baselines.experiments.ladder import record
from baselines.experiments.ladder.record import Failure
from baselines.experiments.ladder.rungs import Rung
from baselines.experiments.trial_plan import TrialPlan
from baselines.storage.inputs import Inputs
from baselines.storage.writing import is_unused
from train.folder import Run
from train.plans import GivenLearner, Plan, add_plan, check_learners, make_plan
from train.settings import Settings, Unsuited
from train.sweep import run_sweeps

_SET_BY_THE_LADDER = {"env": "--rungs", "env_args": "--rungs", "seed": "--seeds", "algo": "--algos"}


@dataclass(frozen=True)
class LadderPlan:
    """What a ladder is to train.

    Attributes:
        plans: The runs to train, by their rung's id.
        unsuited: The runs that are not even begun, since their learner can't run on their rung.
    """

    plans: dict[str, list[Plan]]
    unsuited: list[Failure]

    @property
    def all_plans(self) -> list[Plan]:
        return [plan for plans in self.plans.values() for plan in plans]


def plan_ladder(
    rungs: Sequence[Rung],
    learners: Sequence[GivenLearner],
    seeds: Sequence[int],
    given: dict[str, Any],
) -> LadderPlan:
    """A plan for each rung, learner and seed. ``given`` has the settings that the user chose.

    Raises:
        ValueError: If a setting is invalid, or no learner can run on any of the rungs.
    """
    for name, flag in _SET_BY_THE_LADDER.items():
        if name in given:
            raise ValueError(f"the ladder sets {name} itself; choose with {flag}")
    check_learners(learners, seeds, given)

    plans: dict[str, list[Plan]] = {}
    unsuited = []
    for rung, learner, seed in itertools.product(rungs, learners, seeds):
        on_rung = {"steps": standard.LADDER_BUDGET, **given, "env": rung.env, "env_args": {}}
        try:
            plan = make_plan(learner, seed, on_rung, Inputs(), on_ladder=True)
        except Unsuited as refusal:
            unsuited.append(Failure(rung.env, refusal.network, seed, str(refusal)))
        else:
            add_plan(plans.setdefault(rung.env, []), plan)
    if not plans:
        first = unsuited[0]
        raise ValueError(f"{first.learner} can't run on these rungs: {first.reason}")
    return LadderPlan(plans, list(dict.fromkeys(unsuited)))


def run_ladder(
    folder: Path, ladder: LadderPlan, *, scheduler: str | None, workers: int
) -> list[Failure]:
    """Train what ``folder`` lacks. Returns the runs that failed in training this time."""
    if not record.is_in(folder) and not is_unused(folder):
        raise FileExistsError(f"{folder} holds something other than a ladder; choose a new --out")
    for plan in ladder.all_plans:
        _check_same_episodes(folder, plan)
    _update_record(folder, tried=[], failures=ladder.unsuited)

    sweeps = {folder / env: plans for env, plans in ladder.plans.items()}
    outcomes = run_sweeps(sweeps, Inputs(), scheduler=scheduler, workers=workers)
    failures = []
    for plan in ladder.all_plans:
        reason = outcomes[folder / plan.env].failed.get(plan.run_name)
        if reason is not None:
            learner = plan.learner.name if isinstance(plan, TrialPlan) else plan.network
            failures.append(Failure(plan.env, learner, plan.seed, reason))
    _update_record(folder, tried=ladder.all_plans, failures=failures)
    return failures


def _check_same_episodes(folder: Path, plan: Plan) -> None:
    """The card scores a run on the episodes that it was first given, and would ignore others."""
    run_folder = folder / plan.env / plan.run_name
    if isinstance(plan, Settings) and (run_folder / stored.RECORD).exists():
        earlier = Run.open(run_folder).settings.episodes
        if earlier != plan.episodes:
            raise ValueError(
                f"{run_folder} was made with --episodes {earlier}; give that again, or score it on "
                f"others with: der-bench compare {folder} --episodes {plan.episodes}"
            )


def _update_record(folder: Path, tried: Sequence[Plan], failures: Sequence[Failure]) -> None:
    """Add ``failures``, and forget why any of the runs that were ``tried`` failed earlier."""
    earlier = record.read(folder) if record.is_in(folder) else []
    outdated = {f"{plan.env}/{plan.run_name}" for plan in tried}
    outdated |= {failure.run_path for failure in failures}
    kept = [failure for failure in earlier if failure.run_path not in outdated]
    record.write(folder, [*kept, *failures])
