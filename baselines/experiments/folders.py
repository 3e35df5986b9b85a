"""Finding the trials and the ``der-train`` runs in users' folders, and reading their results."""

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from baselines.agents import stored
from baselines.agents.networks import load_agent
from baselines.experiments import trial_file
from baselines.experiments.ladder import record as ladder_record
from baselines.experiments.ladder.record import Failure
from baselines.experiments.problem import Problem
from baselines.experiments.result import REGRET_CAVEAT, Point, Result
from baselines.experiments.validation import Scorer
from baselines.scoring.episodes import Episodes
from baselines.storage.inputs import Inputs
from der_env.model import checks
from der_env.model.estimate import Json

FAILURE_SUFFIX = ".failed.log"
"""A sweep keeps a failed trial's output under the trial's name, with this ending."""

# These settings of a run have a field of their own in its result, or don't change what it learns.
_NOT_POOLED_BY = (
    "env",
    "env_args",
    "seed",
    "steps",
    "episodes",
    "validation_episodes",
    "validations",
    "checkpoint_seconds",
    "device",
)
_GRADIENT_CAVEAT = "learns from the model's derivative, so it is not model-free"
_PRIORITY_CAVEAT = "has part of the optimal rule built in, and learns only how to rank the devices"


@dataclass
class Found:
    """What some folders hold.

    Attributes:
        results: The result of each finished run and trial.
        unfinished: The runs that were stopped or are still training, and the trials that failed.
            A ladder's failures are not among these.
        ladder_failures: The failures of each ladder, by its folder.
    """

    results: list[Result] = field(default_factory=list)
    unfinished: list[Path] = field(default_factory=list)
    ladder_failures: dict[str, list[Failure]] = field(default_factory=dict)


def read_folders(folders: Sequence[Path], episodes: int | str | None) -> Found:
    """Read everything in and below ``folders``. What two of them share is read once.

    Args:
        folders: Where to look.
        episodes: The test episodes to score on, or ``None`` for those that each run was given.

    Raises:
        FileNotFoundError: If a folder doesn't exist, or holds no run and no trial.
        ValueError: If a run or a trial is damaged. Leaving it out could flatter its learner.
    """
    paths: dict[Path, Path] = {}
    for folder in folders:
        if not folder.is_dir():
            raise FileNotFoundError(f"{folder} is not a folder")
        inside = list(_search(folder, visited=set()))
        if not inside:
            raise FileNotFoundError(
                f"{folder} holds no finished trial and no run: there is no {trial_file.FILE_NAME} "
                f"or {stored.RECORD} in it or below it"
            )
        for path in inside:
            paths.setdefault(path.resolve(), path)

    found = Found()
    ladder_folders = []
    for path in paths.values():
        if path.name == ladder_record.FILE_NAME:
            ladder_folders.append(path.parent)
        elif path.is_file():
            found.unfinished.append(path.with_name(path.name.removesuffix(FAILURE_SUFFIX)))
        elif (path / trial_file.FILE_NAME).exists():
            found.results.append(trial_file.read(path).as_result(path, episodes))
        elif "result" in (record := stored.read_record(path)):
            found.results.append(_score_run(path, record, episodes))
        else:
            found.unfinished.append(path)
    for folder in ladder_folders:
        _add_ladder(found, folder)
    return found


def _add_ladder(found: Found, folder: Path) -> None:
    """Mark the ladder's results as its own, and add its failures."""
    rung_parent = folder.resolve()
    finished = set()
    for index, result in enumerate(found.results):
        run_folder = Path(result.folder or "").resolve()
        if run_folder.parent.parent == rung_parent:
            found.results[index] = replace(result, ladder_folder=str(folder))
            finished.add(run_folder)

    # A run may have finished at a later attempt that was then stopped before it could say so.
    by_run = {rung_parent / failure.run_path: failure for failure in ladder_record.read(folder)}
    found.ladder_failures[str(folder)] = [by_run[run] for run in by_run if run not in finished]
    found.unfinished = [path for path in found.unfinished if path.resolve() not in by_run]


def _search(folder: Path, visited: set[Path]) -> Iterator[Path]:
    """The folder of each run and trial, the log of each failed trial, and each ladder's record."""
    if folder.resolve() in visited:  # a link has led back to it
        return
    visited.add(folder.resolve())
    if (folder / trial_file.FILE_NAME).exists() or (folder / stored.RECORD).exists():
        yield folder
        return
    for name in sorted(os.listdir(folder)):
        path = folder / name
        if name.startswith("."):  # such as the draft of a folder that is being written
            continue
        if path.is_dir():
            yield from _search(path, visited)
        elif name.endswith(FAILURE_SUFFIX) or name == ladder_record.FILE_NAME:
            yield path


def learning_settings(settings: Json) -> Json:
    """Those of a der-train run's settings that its seeds must share, beside the budget."""
    return {name: value for name, value in settings.items() if name not in _NOT_POOLED_BY}


def _score_run(folder: Path, record: Json, episodes: int | str | None) -> Result:
    """Play a finished run's weights. Its folder doesn't keep each test episode's return."""
    settings, inputs = record["settings"], Inputs.of_run(folder, record)
    try:
        problem = Problem.with_inputs(settings["env"], settings["env_args"], inputs)
        algo, policy = settings["algo"], settings["policy"]
        seed = checks.whole_number("seed", settings["seed"], 0)
        budget = checks.whole_number("steps", settings["steps"])
        steps = checks.whole_number("steps", record["result"]["steps"])
        seconds = checks.number("seconds", record["result"]["seconds"])
        validation_episodes = checks.whole_number(
            "validation_episodes", settings["validation_episodes"]
        )
        own_episodes = Episodes(problem.scoring, settings["episodes"])
    except KeyError as error:
        raise stored.damaged(folder / stored.RECORD, f"it has no {error}") from None
    except (TypeError, ValueError) as error:
        raise stored.damaged(folder / stored.RECORD, error) from None

    agent = load_agent(folder, problem.scoring)
    scorer = Scorer(own_episodes if episodes is None else Episodes(problem.scoring, episodes))
    returns = scorer.returns(agent)

    regret = problem.training.value_of("regret")
    caveats = []
    if regret == "reward":  # our learners never read it from the info
        caveats.append(REGRET_CAVEAT)
    if algo == "apg":
        caveats.append(_GRADIENT_CAVEAT)
    if policy == "priority":
        caveats.append(_PRIORITY_CAVEAT)
    return Result(
        learner=f"{algo}-{policy}",
        seed=seed,
        problem=problem.identify(),
        episodes=scorer.episodes.asked,
        budget=budget,
        steps=steps,
        seconds=seconds,
        score=scorer.score(returns),
        mean_return=float(returns.mean()),
        curve=_curve_of_run(folder, problem, validation_episodes),
        settings={"regret": regret, **learning_settings(settings)},
        caveats=tuple(caveats),
        folder=str(folder),
    )


def _curve_of_run(folder: Path, problem: Problem, validation_episodes: int) -> tuple[Point, ...]:
    """A run logs gap closed on every task. Where that is not the score, its returns give it."""
    if not (folder / stored.CURVE).exists():  # someone has kept only what playing the agent needs
        return ()
    scorer = None
    if not problem.training.task.solved:
        scorer = Scorer.for_validation(problem.training, validation_episodes)

    points = {}
    for row in stored.read_curve(folder):
        steps, mean_return = int(row["steps"]), row["validation_return"]
        if scorer is not None:
            score = scorer.score(np.full(validation_episodes, mean_return))
        else:
            score = None if math.isnan(row["gap_closed"]) else row["gap_closed"]
        points[steps] = Point(steps, score, mean_return)  # the last step may be logged twice
    return tuple(points.values())
