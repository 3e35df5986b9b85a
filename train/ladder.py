"""Training on the ladder: a sweep on each rung, all with the same learners and settings.

A ladder's folder has a sweep's folder for each rung, so it resumes as a sweep does. One more file
says why any runs have no result, for the report card. A card compares a learner across rungs, so a
folder holds only one version of each learner, with the same code, budget and settings throughout.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from baselines.experiments import standard
from baselines.experiments.ladder import record
from baselines.experiments.ladder.record import Failure
from baselines.experiments.ladder.rungs import RUNGS, Rung
from baselines.experiments.trial_plan import TrialPlan
from baselines.storage.inputs import Inputs
from baselines.storage.writing import is_unused
from train.earlier import Earlier, differences_between, different_run
from train.plans import GivenLearner, Plan, add_plan, check_learners, make_plan
from train.settings import Settings, Unsuited
from train.sweep import run_sweeps

# The settings that ``--set`` may not give, each with the flag that chooses it instead.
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

    plans: dict[str, dict[str, Plan]] = {}  # by rung, and then by name
    unsuited = []
    for rung, learner, seed in itertools.product(rungs, learners, seeds):
        on_rung = {"steps": standard.LADDER_BUDGET, **given, "env": rung.env, "env_args": {}}
        try:
            plan = make_plan(learner, seed, on_rung, Inputs(), on_ladder=True)
        except Unsuited as refusal:
            unsuited.append(Failure(rung.env, refusal.network, seed, str(refusal)))
        else:
            add_plan(plans.setdefault(rung.env, {}), plan)
    if not plans:
        first = unsuited[0]
        raise ValueError(f"{first.learner} can't run on these rungs: {first.reason}")
    plans_by_rung = {env: list(by_name.values()) for env, by_name in plans.items()}
    return LadderPlan(plans_by_rung, list(dict.fromkeys(unsuited)))


def run_ladder(
    folder: Path, ladder: LadderPlan, *, scheduler: str | None, workers: int
) -> list[Failure]:
    """Train what ``folder`` lacks. Returns the runs that failed in training this time."""
    if not record.is_in(folder) and not is_unused(folder):
        raise FileExistsError(f"{folder} holds something other than a ladder; choose a new --out")
    _check_one_version_of_each_learner(folder, ladder.all_plans)
    # This also marks the folder as a ladder's, in case training is stopped.
    _update_record(folder, tried=[], failures=ladder.unsuited)

    sweeps = {folder / env: plans for env, plans in ladder.plans.items()}
    contents = run_sweeps(sweeps, Inputs(), scheduler=scheduler, workers=workers)
    failures = []
    for plan in ladder.all_plans:
        reason = contents[folder / plan.env].failed.get(plan.run_name)
        if reason is not None:
            failures.append(Failure(plan.env, _learner_of(plan), plan.seed, reason))
    _update_record(folder, tried=ladder.all_plans, failures=failures)
    return failures


def _learner_of(plan: Plan) -> str:
    return plan.learner.name if isinstance(plan, TrialPlan) else plan.network


def _check_one_version_of_each_learner(folder: Path, plans: Sequence[Plan]) -> None:
    """Refuse to add a run that would differ from the same learner's runs on any rung."""
    by_env = {rung.env: Earlier.read(folder / rung.env, f"{rung.env}/") for rung in RUNGS}
    for plan in plans:
        if isinstance(plan, Settings):
            _check_same_episodes(by_env[plan.env], plan)
            for earlier in by_env.values():
                _check_same_learner_of_ours(earlier, plan)
        elif plan.run_name not in by_env[plan.env].trials:  # a finished trial is only skipped
            for earlier in by_env.values():
                _check_same_users_learner(earlier, plan)


def _check_same_episodes(earlier: Earlier, plan: Settings) -> None:
    """A sweep would score our run again on other episodes, but a card uses the run's own."""
    run = earlier.runs.get(plan.run_name)
    if run is not None and run.settings.episodes != plan.episodes:
        raise ValueError(
            f"{run.folder} was made with --episodes {run.settings.episodes}; give that again, or "
            f"score it on others with der-bench compare --episodes {plan.episodes}"
        )


def _check_same_users_learner(earlier: Earlier, plan: TrialPlan) -> None:
    """Refuse a learner that ran on this rung with other code, or with another budget."""
    for name, trial in earlier.trials.items():
        if trial.name != plan.learner.name:
            continue
        causes = differences_between({"budget": trial.budget}, {"budget": plan.budget})
        causes += [
            f"{file} has changed since, and a report card needs the same code on every rung"
            for file in plan.learner.changed_since(trial.code_sha256)
        ]
        if causes:
            raise different_run(earlier.folder / name, causes)


def _check_same_learner_of_ours(earlier: Earlier, plan: Settings) -> None:
    """Refuse a learner that ran on this rung with other settings."""
    for run in earlier.runs.values():
        if run.settings.network != plan.network:
            continue
        causes = differences_between(run.settings.hyperparameters, plan.hyperparameters)
        if causes:
            raise different_run(run.folder, causes)


def _update_record(folder: Path, tried: Sequence[Plan], failures: Sequence[Failure]) -> None:
    """Add ``failures``, and forget why any of the runs that were ``tried`` failed earlier."""
    earlier = record.read(folder) if record.is_in(folder) else []
    outdated = {(plan.env, _learner_of(plan), plan.seed) for plan in tried}
    outdated |= {(failure.env, failure.learner, failure.seed) for failure in failures}
    kept = [each for each in earlier if (each.env, each.learner, each.seed) not in outdated]
    record.write(folder, [*kept, *failures])
