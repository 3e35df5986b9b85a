"""Training on the ladder: a sweep on each rung, all with the same learners and settings.

A ladder's folder has a sweep's folder for each rung, so it resumes as a sweep does. One more file
says why any runs have no result, for the report card. A card compares a learner across rungs, so a
folder holds only one version of each learner, with the same code, budget and settings throughout.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from baselines.experiments import life_cycle, standard
from baselines.experiments.ladder import record
from baselines.experiments.ladder.record import Failure
from baselines.experiments.ladder.rungs import RUNGS, Rung
from baselines.experiments.plan import Plan
from baselines.experiments.trial_file import TrialRecord
from baselines.storage.inputs import Inputs
from baselines.storage.writing import is_unused
from train.earlier import differences, earlier_runs, refuse_if_any
from train.plans import GivenLearner, add_plan, check_learners, make_plan
from train.settings import Unsuited
from train.sweep import Watch, run_sweeps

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
            plan = make_plan(learner, on_rung | {"seed": seed}, Inputs(), on_ladder=True)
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
    folder: Path, ladder: LadderPlan, *, scheduler: str | None, workers: int, watch: Watch
) -> list[Failure]:
    """Train what ``folder`` lacks. Returns the runs that failed in training this time."""
    if not record.is_in(folder) and not is_unused(folder):
        raise FileExistsError(f"{folder} holds something other than a ladder; choose a new --out")
    _check_one_version_of_each_learner(folder, ladder.all_plans)
    # This also marks the folder as a ladder's, in case training is stopped.
    _update_record(folder, tried=[], failures=ladder.unsuited)

    sweeps = {folder / env: plans for env, plans in ladder.plans.items()}
    reasons = run_sweeps(sweeps, scheduler=scheduler, workers=workers, watch=watch)
    failures = [
        Failure(plan.env, plan.variant, plan.seed, reason)
        for plan in ladder.all_plans
        if (reason := reasons.get(folder / plan.env / plan.run_name))
    ]
    _update_record(folder, tried=ladder.all_plans, failures=failures)
    return failures


def _check_one_version_of_each_learner(folder: Path, plans: Sequence[Plan]) -> None:
    """Refuse to add a run that would differ from the same learner's runs on any rung."""
    earlier: dict[Path, TrialRecord | Plan] = {}
    for rung in RUNGS:
        earlier |= earlier_runs(folder / rung.env)
    to_add = {}  # one plan stands for all of its learner's, since they share its code and budget
    for plan in plans:
        path = folder / plan.env / plan.run_name
        if path not in earlier:
            to_add[plan.name] = plan
        elif earlier[path].keeps_weights and earlier[path].episodes != plan.episodes:
            # A sweep would score the weights again on other episodes, but a card uses a run's own.
            raise ValueError(
                f"{path} was made with --episodes {earlier[path].episodes}; give that again, or "
                f"score it on others with der-bench compare --episodes {plan.episodes}"
            )

    for path, run in earlier.items():
        if namesake := to_add.get(run.name):
            if not namesake.keeps_weights:  # a grid's variants are meant to differ in these
                namesake = replace(namesake, params=run.params)
            causes = differences(run, namesake, ["budget"])
            if isinstance(run, TrialRecord):
                causes += [
                    f"{file} has changed since, and a report card needs the same code on every rung"
                    for file in namesake.changed_since(run.code_sha256)
                ]
            refuse_if_any(causes, path)


def _update_record(folder: Path, tried: Sequence[Plan], failures: Sequence[Failure]) -> None:
    """Add ``failures``, and forget why any of the runs that were ``tried`` failed earlier."""
    if not record.is_in(folder):
        record.write(folder, [])
    outdated = {(plan.env, plan.variant, plan.seed) for plan in tried}
    outdated |= {(failure.env, failure.learner, failure.seed) for failure in failures}
    with life_cycle.lock_of(folder):  # another command may be training other rungs
        earlier = record.read(folder)
        kept = [each for each in earlier if (each.env, each.learner, each.seed) not in outdated]
        record.write(folder, [*kept, *failures])
