"""Training one run to its end, from its start or from its last checkpoint.

The learner owns the training loop, and calls ``_Monitor.between_updates`` before each update. The
monitor does whatever is the same for every algorithm: it validates, writes checkpoints, shows
progress, and stops the run when the user asks.
"""

import contextlib
import signal
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import filelock
import numpy as np
import torch
from rich.console import Console
from rich.progress import Progress, TextColumn
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from torch.utils.tensorboard import SummaryWriter

from baselines.agents import stored
from baselines.agents.networks import AgentSpec, network_agent
from baselines.experiments import validation
from baselines.experiments.standard import training_seed
from der_env.kernels.machine.arrays import Floats
from train.apg import APG
from train.folder import CHECKPOINT, LOCK, LOGS, Curve, Run
from train.learner import Learner, learning_rate
from train.model import SB3Learner, check_device


def train(folder: Path) -> Run:
    """Train the run in ``folder`` unless it has finished, and return the finished run.

    Raises:
        FileNotFoundError: If the folder holds no run.
        ValueError: If the run is damaged, another process is training it, or training diverges.
        KeyboardInterrupt: If the run is stopped by Ctrl-C or SIGTERM.
    """
    stored.read_record(folder)  # so that no lock file is left in a folder that holds no run
    try:
        with filelock.FileLock(folder / LOCK, timeout=0):
            run = Run.open(folder)
            if not run.finished:
                _learn(run)
    except filelock.Timeout:
        raise ValueError(f"{folder} is being trained by another process") from None
    return Run.open(folder)


def _learn(run: Run) -> None:
    settings = run.settings
    check_device(settings.device)
    torch.set_num_threads(1)  # faster for networks this small, and it makes runs repeatable
    torch.distributions.Distribution.set_default_validate_args(False)

    learner_class = APG if settings.algo == "apg" else SB3Learner
    learner = learner_class(settings, settings.env_args | run.inputs.for_training())
    curve, earlier_seconds = _restore_any_checkpoint(run, learner)

    tensorboard = _ResumableTensorBoard(run.folder / LOGS, learner.steps)
    with contextlib.closing(Logger(None, [tensorboard])) as logger:
        monitor = _Monitor(run, learner, logger, curve=curve, earlier_seconds=earlier_seconds)
        with monitor.progress, _stop_between_updates(monitor):
            seed = training_seed(settings.seed, learner.steps)
            learner.learn(seed, logger, monitor.between_updates)
            monitor.validate()

    seconds = monitor.seconds
    result = {
        "steps": learner.steps,
        "seconds": round(seconds, 1),
        "steps_per_second": round(learner.steps / seconds),
    }
    run.finish(learner.weights(), result)


def _restore_any_checkpoint(run: Run, learner: Learner) -> tuple[Curve, float]:
    """Load the run's checkpoint, if it has one. Returns the curve and the seconds so far."""
    if not (run.folder / CHECKPOINT).exists():
        return [], 0.0
    tensors, notes = stored.load_tensors(run.folder / CHECKPOINT)
    try:
        learner.restore(tensors, notes)
    except (RuntimeError, ValueError, KeyError) as error:
        cause = f"its checkpoint doesn't fit its settings: {error}"
        raise stored.damaged(run.folder, cause) from None
    print(f"Resuming from step {learner.steps:,}.", file=sys.stderr)
    return notes["curve"], notes["seconds"]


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


class _Monitor:
    """Validates, writes checkpoints, shows progress, and stops the run when asked.

    Attributes:
        progress: The progress bar. It is shown while it is entered as a context.
        stop_requested: Set this to get a checkpoint and a stop before the next update.
    """

    def __init__(
        self, run: Run, learner: Learner, logger: Logger, *, curve: Curve, earlier_seconds: float
    ) -> None:
        self._run = run
        self._learner = learner
        self._logger = logger
        self._curve = curve
        self.stop_requested = False

        self._scorer = validation.Scorer.for_validation(
            learner.scenario, run.settings.validation_episodes
        )

        now = time.monotonic()
        self._last_checkpoint_time = now
        self._start_time = now - earlier_seconds

        columns = (*Progress.get_default_columns(), TextColumn("{task.fields[score]}"))
        self.progress = Progress(*columns, console=Console(stderr=True))
        self._bar = self.progress.add_task("training", total=run.settings.steps, score="")

    @property
    def seconds(self) -> float:
        """The time spent training, including earlier attempts up to their checkpoints."""
        return time.monotonic() - self._start_time

    def between_updates(self) -> None:
        self.progress.update(self._bar, completed=self._learner.steps)
        if self._validation_is_due():
            self.validate()
        unsaved_seconds = time.monotonic() - self._last_checkpoint_time
        if self.stop_requested or unsaved_seconds >= self._run.settings.checkpoint_seconds:
            self._write_checkpoint()
        if self.stop_requested:
            raise KeyboardInterrupt

    def _validation_is_due(self) -> bool:
        settings = self._run.settings
        last_point_steps = self._curve[-1]["steps"] if self._curve else None
        return validation.is_due(
            self._learner.steps, last_point_steps, settings.steps, settings.validations
        )

    def _write_checkpoint(self) -> None:
        tensors, counters = self._learner.snapshot()
        notes = counters | {"seconds": self.seconds, "curve": self._curve}
        self._run.write_checkpoint(tensors, notes)
        self._last_checkpoint_time = time.monotonic()

    def validate(self) -> None:
        """Score the present weights, and add the score to the curve, the log and the display."""
        settings = self._run.settings
        steps = self._learner.steps
        returns = self._validation_returns()
        mean_return = float(returns.mean())
        gap = self._scorer.gap_closed(returns)  # None if there is no gap

        self._curve.append(
            {
                "steps": steps,
                "seconds": round(self.seconds, 2),
                "gap_closed": gap,
                "validation_return": mean_return,
                "learning_rate": learning_rate(settings, 1 - steps / settings.steps),
            }
        )
        self._run.write_curve(self._curve)

        self._logger.record("validation/return", mean_return)
        if gap is not None:
            self._logger.record("validation/gap_closed", gap)
        self._logger.dump(steps)

        score = f"return {mean_return:.2f}" if gap is None else f"gap closed {gap:.3f}"
        self.progress.update(self._bar, completed=steps, score=score)
        if not self.progress.console.is_terminal:  # no bar moves in a file, so write a line
            line = f"{steps:>12,} steps  {self.seconds:5.0f} s  {score}"
            print(line, file=sys.stderr, flush=True)

    def _validation_returns(self) -> Floats:
        """Play the present weights with the NumPy agent, as the closing comparison will."""
        weights = self._learner.weights()
        if not all(np.isfinite(value).all() for value in weights.values()):
            steps = self._learner.steps
            raise ValueError(f"training diverged by step {steps:,}; lower learning_rate")
        scenario = self._learner.scenario
        spec = AgentSpec.of(self._run.settings.network, scenario)
        return self._scorer.returns(network_agent(scenario, spec, weights))


@contextlib.contextmanager
def _stop_between_updates(monitor: _Monitor) -> Iterator[None]:
    """The first Ctrl-C (or SIGTERM) asks for a checkpoint and a stop; a second stops at once."""

    def request_stop(signal_number: int, frame: object) -> None:
        if monitor.stop_requested:
            raise KeyboardInterrupt
        monitor.stop_requested = True

    earlier_handlers = {
        number: signal.signal(number, request_stop) for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in earlier_handlers.items():
            signal.signal(number, handler)
