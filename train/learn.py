"""Training one of our learners, from its start or from its last checkpoint.

It runs in a trial, as a user's learner does. So the trial counts its steps, draws its curve, scores
it and stores the result. This file adds what only our learners have: checkpoints, stored weights,
and the logs that go with them.
"""

import contextlib
import gc
import logging
import signal
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from torch.utils.tensorboard import SummaryWriter

from baselines.agents import stored
from baselines.agents.base import Agent
from baselines.agents.networks import AgentSpec, network_agent
from baselines.experiments.plan import Plan, PlannedTrial, Tell
from baselines.experiments.stored_run import curve_from
from der_env.model.estimate import Json
from train import run_files
from train.apg import APG
from train.learner import Learner, learning_rate
from train.model import SB3Learner, check_device
from train.settings import Settings

_log = logging.getLogger(__name__)


def run_with_log(plan: Plan, folder: Path, tell: Tell) -> None:
    """``run_our_learner`` for a trainer, whose log gets a line for each point of the curve."""
    _log.setLevel(logging.DEBUG)
    _log.addHandler(logging.StreamHandler())
    run_our_learner(plan, folder, tell)
    gc.freeze()  # or the exit would search all that torch has imported since the start


def run_our_learner(plan: Plan, folder: Path, tell: Tell) -> None:
    """Carry out a plan, in a folder for which the caller has begun an ``attempt``.

    Raises:
        ValueError: If the checkpoint is damaged, or training diverges.
        KeyboardInterrupt: If the run is stopped by Ctrl-C or SIGTERM.
    """
    settings = Settings.of(plan)
    run_files.write_plan(folder, plan)
    check_device(settings.device)
    torch.set_num_threads(1)  # faster for networks this small, and it makes runs repeatable
    torch.distributions.Distribution.set_default_validate_args(False)

    learner_class = APG if settings.algo == "apg" else SB3Learner
    learner = learner_class(settings, settings.env_args | plan.inputs.for_training())
    trial = _CheckpointedTrial(plan, folder, tell, learner)
    with _stop_between_updates(trial), trial:
        trial.train()
    run_files.remove_checkpoint(folder)


class _CheckpointedTrial(PlannedTrial):
    """The trial of one of our learners.

    Attributes:
        stop_requested: Set this to get a checkpoint and a stop before the next update.
    """

    def __init__(self, plan: Plan, folder: Path, tell: Tell, learner: Learner) -> None:
        super().__init__(plan, folder, tell)
        self._settings = Settings.of(plan)
        self._learner = learner
        self._envs.attach(learner.env)
        self._rows: list[Json] = []  # of curve.csv
        self._earlier_seconds = 0.0  # of the attempts before this one, up to their checkpoints
        self._last_checkpoint_time = time.monotonic()
        self.stop_requested = False

    @property
    def _learning_seconds(self) -> float:
        return self._earlier_seconds + super()._learning_seconds

    def train(self) -> None:
        """Train to the end of the budget, and store the weights."""
        if (self.folder / stored.CHECKPOINT).exists():
            self._restore_checkpoint()
        tensorboard = _ResumableTensorBoard(self.folder / run_files.LOGS, self.steps)
        with contextlib.closing(Logger(None, [tensorboard])) as logger:
            self._learner.learn(logger, lambda: self._between_updates(logger))
            self._report_weights(logger)
        weights = self._learner.weights()
        run_files.write_result(self.folder, weights, self.steps, self._learning_seconds)

    def _between_updates(self, logger: Logger) -> None:
        if self._validation_is_due():
            self._report_weights(logger)
        unsaved_seconds = time.monotonic() - self._last_checkpoint_time
        if self.stop_requested or unsaved_seconds >= self._settings.checkpoint_seconds:
            self._write_checkpoint()
        if self.stop_requested:
            raise KeyboardInterrupt

    def _report_weights(self, logger: Logger) -> None:
        """Report the present weights, and log the point that the curve gets for them."""
        self.report(self._agent())
        mean_return = self._curve[-1].mean_return
        gap = self._validator.gap_closed(mean_return)  # None if there is no gap
        self._rows.append(
            {
                "steps": self.steps,
                "seconds": round(self._learning_seconds, 2),
                "gap_closed": gap,
                "validation_return": mean_return,
                "learning_rate": learning_rate(self._settings, 1 - self.steps / self.budget),
            }
        )
        run_files.write_curve(self.folder, self._rows)
        _log.debug(f"{self.steps:,} steps: mean return {mean_return:.3f}, gap closed {gap}")
        logger.record("validation/return", mean_return)
        if gap is not None:
            logger.record("validation/gap_closed", gap)
        logger.dump(self.steps)

    def _agent(self) -> Agent:
        """The present weights in the NumPy agent, which is also what plays stored weights."""
        weights = self._learner.weights()
        if not all(np.isfinite(value).all() for value in weights.values()):
            raise ValueError(f"training diverged by step {self.steps:,}; lower learning_rate")
        scenario = self._learner.scenario
        return network_agent(scenario, AgentSpec.of(self._settings.network, scenario), weights)

    def _write_checkpoint(self) -> None:
        tensors, counters = self._learner.snapshot()
        notes = counters | {"seconds": self._learning_seconds, "curve": self._rows}
        run_files.write_checkpoint(self.folder, tensors, notes)
        self._last_checkpoint_time = time.monotonic()

    def _restore_checkpoint(self) -> None:
        tensors, notes = stored.load_tensors(self.folder / stored.CHECKPOINT)
        try:
            self._learner.restore(tensors, notes)
        except (RuntimeError, ValueError, KeyError) as error:
            cause = f"its checkpoint doesn't fit its settings: {error}"
            raise stored.damaged(self.folder, cause) from None
        self._envs.counter.steps = self._learner.steps
        self._earlier_seconds = notes["seconds"]
        self._rows = notes["curve"]
        self._curve = curve_from(self._rows, self._validator)
        self._last_validation_steps = self._curve[-1].steps
        _log.info(f"Resuming from step {self.steps:,}.")


class _ResumableTensorBoard(TensorBoardOutputFormat):
    """Tells TensorBoard to drop what an earlier attempt logged after its last checkpoint."""

    def __init__(self, folder: Path, steps_done: int) -> None:
        # TensorBoard orders event files by the second in their names. The new file must come last,
        # so it can't share its second with an earlier attempt's file.
        if any(folder.glob(f"events.out.tfevents.{int(time.time())}.*")):
            time.sleep(1)
        first_dropped_step = steps_done + 1 if steps_done else 0
        # This replaces the base class's __init__, which has no way to pass purge_step.
        self.writer = SummaryWriter(str(folder), purge_step=first_dropped_step)
        self._is_closed = False


@contextlib.contextmanager
def _stop_between_updates(trial: _CheckpointedTrial) -> Iterator[None]:
    """The first Ctrl-C (or SIGTERM) asks for a checkpoint and a stop; a second stops at once."""

    def request_stop(signal_number: int, frame: object) -> None:
        if trial.stop_requested:
            raise KeyboardInterrupt
        trial.stop_requested = True

    earlier_handlers = {
        number: signal.signal(number, request_stop) for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in earlier_handlers.items():
            signal.signal(number, handler)
