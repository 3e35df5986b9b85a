"""A sweep's *plans*: what it is to train, with one plan for each learner and seed.

For one of our learners a plan is a run's ``Settings``. For a user's learner it is a ``TrialPlan``.
"""

import contextlib
import itertools
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from baselines.experiments import standard
from baselines.experiments.learner_file import LearnerFile
from baselines.experiments.problem import Problem
from baselines.experiments.trial_plan import TrialPlan
from baselines.scoring.episodes import Episodes, count_of
from baselines.storage.inputs import Inputs
from der_env.episodes import ceilings
from train.folder import Run
from train.settings import Settings, check_names, resolve

Plan: TypeAlias = Settings | TrialPlan
GivenLearner: TypeAlias = dict[str, str] | LearnerFile
"""The settings that choose one of our learners, or a user's own learner."""

# The settings that apply to a user's learner too. The others are for our own learners alone.
# What our settings call ``steps``, a trial calls its ``budget``.
_FOR_TRIALS = ("env", "env_args", "steps", "episodes", "validation_episodes", "validations")
_REPLACED_BY_FLAGS = ("algo", "seed")  # --algos and --seeds override these, as in a TOML file


def make_plans(
    learners: Sequence[GivenLearner],
    seeds: Sequence[int],
    given: dict[str, Any],
    inputs: Inputs,
) -> list[Plan]:
    """A plan for each learner and seed.

    Args:
        learners: The learners.
        seeds: The training seeds.
        given: The settings that the user chose, by name.
        inputs: Any fleet and requests from files.

    Raises:
        ValueError: If a setting is invalid or would have no effect, or two learners share a name.
    """
    check_learners(learners, seeds, given)
    plans: dict[str, Plan] = {}
    for learner, seed in itertools.product(learners, seeds):
        add_plan(plans, make_plan(learner, seed, given, inputs))
    return list(plans.values())


def check_learners(
    learners: Sequence[GivenLearner], seeds: Sequence[int], given: dict[str, Any]
) -> None:
    """Refuse an empty list, and any setting that is unknown or that none of the learners uses."""
    if not learners or not seeds:
        raise ValueError("--algos and --seeds must each name at least one")
    if all(isinstance(learner, LearnerFile) for learner in learners):
        _refuse_our_learners_settings(given)
    check_names(given)


def make_plan(
    learner: GivenLearner, seed: int, given: dict[str, Any], inputs: Inputs, on_ladder: bool = False
) -> Plan:
    """One learner's plan for one seed. ``on_ladder`` is as for ``settings.resolve``."""
    if isinstance(learner, LearnerFile):
        return _plan_trial(learner, seed, given, inputs)
    return resolve(given | learner | {"seed": seed}, inputs.for_training(), on_ladder)


def add_plan(plans_by_name: dict[str, Plan], plan: Plan) -> None:
    """Add a plan to one sweep's, unless it is there already under another spelling."""
    if plans_by_name.setdefault(plan.run_name, plan) != plan:
        raise ValueError(
            f"two learners in --algos would both be stored as {plan.run_name}; rename a file"
        )


def _refuse_our_learners_settings(given: dict[str, Any]) -> None:
    if useless := [name for name in given if name not in (*_FOR_TRIALS, *_REPLACED_BY_FLAGS)]:
        raise ValueError(
            f"{', '.join(useless)} would have no effect, because a learner of your own takes only "
            f"{', '.join(_FOR_TRIALS)}. Choose its other settings in its file"
        )


def _plan_trial(
    learner: LearnerFile, seed: int, given: dict[str, Any], inputs: Inputs
) -> TrialPlan:
    """The standard protocol, except for what the user chose."""
    chosen = {name: given[name] for name in _FOR_TRIALS if name in given}
    checked = Settings(**chosen, seed=seed)  # so that the ranges are the same as for our learners
    problem = Problem.with_inputs(checked.env, checked.env_args, inputs)
    ceilings.check(problem.training)
    episodes = chosen.get("episodes", standard.scoring_episodes(problem.scoring))
    count_of(episodes, problem.scoring)  # raises for "all" if the requests have no windows
    usual_validation_episodes = standard.validation_episodes(problem.training)
    return TrialPlan(
        learner=learner,
        env=problem.training.env_id,
        env_args=checked.env_args,
        seed=seed,
        budget=chosen.get("steps", standard.budget(problem.training)),
        episodes=episodes,
        validation_episodes=chosen.get("validation_episodes", usual_validation_episodes),
        validations=checked.validations,
    )


def problem_of(plan: Plan, inputs: Inputs) -> Problem:
    return Problem.with_inputs(plan.env, plan.env_args, inputs)


def episodes_needed(plans: Sequence[Plan], inputs: Inputs) -> list[Episodes]:
    """The episodes whose ceilings the plans' trainers will need. The plans share one problem."""
    problem = problem_of(plans[0], inputs)
    most_validated = max(plan.validation_episodes for plan in plans)
    needed = [Episodes(problem.training, most_validated, standard.VALIDATION_SEED, progress=True)]
    # A trial is scored in its trainer, while our own runs are scored afterwards, by the sweep.
    tested = dict.fromkeys(plan.episodes for plan in plans if isinstance(plan, TrialPlan))
    return needed + [Episodes(problem.scoring, episodes, progress=True) for episodes in tested]


@contextlib.contextmanager
def in_temporary_folder(plan: Plan, inputs: Inputs) -> Iterator[Path]:
    """A folder from which a trainer can start the plan."""
    with tempfile.TemporaryDirectory(prefix="der-train-", ignore_cleanup_errors=True) as scratch:
        folder = Path(scratch)
        if isinstance(plan, TrialPlan):
            plan.write(folder, inputs)
        else:
            Run.create(folder, plan, inputs)
        yield folder
