"""From what the user asked for to *plans*, with one plan for each learner, variant and seed."""

import itertools
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, TypeAlias

from baselines.experiments import standard
from baselines.experiments.learner_file import LearnerFile
from baselines.experiments.params import as_stored
from baselines.experiments.plan import Plan
from baselines.experiments.problem import Problem
from baselines.experiments.stored_run import plan_from_settings
from baselines.scoring.episodes import count_of
from baselines.storage.inputs import Inputs
from der_env.episodes import ceilings
from der_env.model.estimate import Json
from train.apart import LOG, Task, run_apart
from train.settings import Settings, check_names, resolve


@dataclass(frozen=True)
class UsersLearner:
    """A function in a user's file, with one value for each of its keywords that the user chose."""

    file: LearnerFile
    params: Json


GivenLearner: TypeAlias = dict[str, str] | UsersLearner
"""The settings that choose one of our learners, or a user's own learner."""

# The settings that apply to a user's learner too. The others are for our own learners alone.
# What our settings call ``steps``, a trial calls its ``budget``.
_FOR_TRIALS = ("env", "env_args", "steps", "episodes", "validation_episodes", "validations")
_REPLACED_BY_FLAGS = ("algo", "seed")  # --algos and --seeds override these, as in a TOML file


def with_grid(
    learners: Sequence[dict[str, str] | LearnerFile], grid: Mapping[str, Sequence[object]]
) -> list[GivenLearner]:
    """Each of the user's learners with each combination of the grid's values, and each of ours.

    Raises:
        ValueError: If a value can't be recorded, or a learner doesn't take the grid's keywords.
    """
    variants = [
        dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())
    ]
    for params in variants:
        as_stored(params)
    if grid and not any(isinstance(learner, LearnerFile) for learner in learners):
        raise ValueError(
            "--param gives keywords to a learner of your own, and --algos names none. Our "
            "learners' settings are chosen with --set"
        )
    given: list[GivenLearner] = []
    for learner in learners:
        if isinstance(learner, LearnerFile):
            _check_keywords(learner, variants[0])
            given += [UsersLearner(learner, params) for params in variants]
        else:
            given.append(learner)
    return given


def _check_keywords(learner: LearnerFile, params: Json) -> None:
    """Only importing a file shows what its function takes, so a process of its own does that.

    A file that can't be imported is let through. A cluster's workers may have what it needs, and
    otherwise its runs fail at once, with the traceback.
    """
    if not params:
        return
    messages: list[Json] = []
    with tempfile.TemporaryDirectory(prefix="der-train-", ignore_cleanup_errors=True) as scratch:
        function = "baselines.experiments.learner_file:check_keywords"
        task = Task(function, (learner, params, Path(scratch)), ceilings={})
        run_apart(task, Path(scratch, LOG), messages.append, is_stopped=lambda: False)
    for message in messages:
        if "refusal" in message:
            raise ValueError(message["refusal"])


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
        add_plan(plans, make_plan(learner, given | {"seed": seed}, inputs))
    return list(plans.values())


def check_learners(
    learners: Sequence[GivenLearner], seeds: Sequence[int], given: dict[str, Any]
) -> None:
    """Refuse an empty list, and any setting that is unknown or that none of the learners uses."""
    if not learners or not seeds:
        raise ValueError("--algos and --seeds must each name at least one")
    if all(isinstance(learner, UsersLearner) for learner in learners):
        _refuse_our_learners_settings(given)
    check_names(given)


def make_plan(
    learner: GivenLearner, given: dict[str, Any], inputs: Inputs, on_ladder: bool = False
) -> Plan:
    """One learner's plan, for the seed in ``given``. ``on_ladder`` is as for ``resolve``."""
    if isinstance(learner, UsersLearner):
        return _plan_users_learner(learner, given, inputs)
    settings = resolve(given | learner, inputs.for_training(), on_ladder)
    return plan_from_settings(asdict(settings), inputs)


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
            f"{', '.join(_FOR_TRIALS)}. Give its own settings with --param"
        )


def _plan_users_learner(learner: UsersLearner, given: dict[str, Any], inputs: Inputs) -> Plan:
    """The standard protocol, except for what the user chose."""
    chosen = {name: given[name] for name in (*_FOR_TRIALS, "seed") if name in given}
    checked = Settings(**chosen)  # so that the ranges are the same as for our learners
    problem = Problem.of(checked.env, checked.env_args | inputs.for_training(), inputs.held_out)
    ceilings.check(problem.training)
    episodes = chosen.get("episodes", standard.scoring_episodes(problem.scoring))
    count_of(episodes, problem.scoring)  # raises for "all" if the requests have no windows
    usual_validation_episodes = standard.validation_episodes(problem.training)
    return Plan(
        name=learner.file.name,
        learner_file=learner.file,
        params=learner.params,
        env=problem.training.env_id,
        env_args=checked.env_args,
        inputs=inputs,
        seed=checked.seed,
        budget=chosen.get("steps", standard.budget(problem.training)),
        episodes=episodes,
        validation_episodes=chosen.get("validation_episodes", usual_validation_episodes),
        validations=checked.validations,
    )
