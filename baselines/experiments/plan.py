"""A *plan* is a run that ``der-train`` is going to make: one learner, with one seed.

It holds all that the run needs, so it can be pickled and sent to another process or machine. It is
no stored format. ``train.plans`` makes plans from what the user asked for.
"""

import contextlib
import os
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self, TypeAlias

from baselines.experiments import code_hashes
from baselines.experiments.code_hashes import CodeHashes
from baselines.experiments.learner_file import LearnerFile
from baselines.experiments.params import as_stored, in_a_folders_name
from baselines.experiments.problem import Problem, ProblemId
from baselines.experiments.trial import Trial
from baselines.storage.inputs import Inputs
from der_env.model.estimate import Json

Tell: TypeAlias = Callable[[Json], None]
"""Passes a message from a run to whoever started it. ``train.job.Job.hear`` reads a trial's."""

_SECONDS_BETWEEN_MESSAGES = 0.5


@dataclass(frozen=True)
class Plan:
    """One run. The attributes that are not listed here are the arguments of ``Trial``.

    Attributes:
        learner_file: The user's learner, or ``None`` for the one of ours that has this ``name``.
        params: The keywords of the user's ``learn``, or the hyperparameters of our learner.
        options: The settings of our learner that don't change what it learns, such as its device.
        inputs: Any fleet and requests from files.
    """

    name: str
    learner_file: LearnerFile | None
    params: Json
    env: str
    env_args: Json
    inputs: Inputs
    seed: int
    budget: int
    episodes: int | str
    validation_episodes: int
    validations: int
    options: Json = field(default_factory=dict)

    @property
    def keeps_weights(self) -> bool:
        """Our learners do, so their runs can be resumed, and be scored again."""
        return self.learner_file is None

    @property
    def variant(self) -> str:
        """The learner's name with any keywords of ``learn``, such as ``mine-rate=0.01``."""
        if self.learner_file and self.params:
            return f"{self.name}-{in_a_folders_name(as_stored(self.params))}"
        return self.name

    @property
    def run_name(self) -> str:
        """Its folder's name in a sweep, such as ``mine-seed0``."""
        return f"{self.variant}-seed{self.seed}"

    @property
    def problem(self) -> Problem:
        arguments = self.env_args | self.inputs.for_training()
        return Problem.of(self.env, arguments, self.inputs.held_out)

    @property
    def problem_id(self) -> ProblemId:
        return self.problem.identify()

    @property
    def regret(self) -> str | None:
        """The env's argument ``regret`` in training."""
        regret: str | None = self.problem.training.value_of("regret")
        return regret

    @property
    def energy_at_risk(self) -> str | None:
        """The env's argument ``energy_at_risk`` in training."""
        mode: str | None = self.problem.training.value_of("energy_at_risk")
        return mode

    def changed_since(self, hashes: dict[str, str]) -> list[str]:
        """The files of the user's learner that have been edited since ``hashes`` were taken."""
        if self.learner_file is None:
            return []
        return code_hashes.changed_since(hashes, self.learner_file.path.parent)


class PlannedTrial(Trial):
    """The trial of a plan, in a folder for which someone else has begun the ``attempt``.

    While it runs, it tells its ``steps``, latest ``score`` and ``warnings`` again and again.
    """

    def __init__(self, plan: Plan, folder: Path, tell: Tell) -> None:
        super().__init__(
            folder,
            name=plan.name,
            params=plan.params,
            env=plan.env,
            seed=plan.seed,
            budget=plan.budget,
            episodes=plan.episodes,
            validation_episodes=plan.validation_episodes,
            validations=plan.validations,
            held_out=plan.inputs.held_out,
            **plan.env_args | plan.inputs.for_training(),
        )
        self._tell = tell
        self._keeps_weights = plan.keeps_weights
        self._code = None
        if plan.learner_file:
            path, source = plan.learner_file.path, plan.learner_file.source
            self._code = CodeHashes(path.parent)
            # The code that runs is the plan's, even if the file has been edited since.
            self._code.by_name[path.name] = code_hashes.sha256(source)

    def _check_folder(self) -> None:
        """Whoever began the attempt has checked the folder, and holds it."""

    def _holding_folder(self) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()

    def __enter__(self) -> Self:
        super().__enter__()
        self._cleanup.enter_context(self._telling_progress())
        return self

    @contextlib.contextmanager
    def _telling_progress(self) -> Iterator[None]:
        """A thread does the telling, since a learner may go a long time between two reports."""
        ended = threading.Event()

        def tell_now() -> None:
            score = self._curve[-1].score if self._curve else None
            self._tell({"steps": self.steps, "score": score, "warnings": self._warnings})

        def keep_telling() -> None:
            while not ended.wait(_SECONDS_BETWEEN_MESSAGES):
                tell_now()

        teller = threading.Thread(target=keep_telling, daemon=True)
        teller.start()
        try:
            yield
        finally:
            ended.set()
            teller.join()
            tell_now()


def run_users_learner(plan: Plan, folder: Path, tell: Tell) -> None:
    """Carry out a plan that has a learner's file. Call this only in a process of its own."""
    assert plan.learner_file is not None
    owner = os.getppid()
    learn = plan.learner_file.load(folder)
    with PlannedTrial(plan, folder, tell) as trial:
        tell({"steps": 0})  # a learner that hangs in native code will let no thread tell anything
        learn(trial, **plan.params)
        if trial.steps < trial.budget and os.getppid() != owner:
            # The sweep was killed, and the learner caught the stop. That is not its result.
            raise KeyboardInterrupt
