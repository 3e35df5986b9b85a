"""Training one run to its end, from its start or from its last checkpoint."""

import contextlib
import signal
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import torch
from rich.console import Console
from rich.progress import Progress, TextColumn
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from torch.utils.tensorboard import SummaryWriter

from baselines import make_agent
from baselines.agents import stored
from baselines.agents.networks import AgentSpec, network_agent
from baselines.scoring.episodes import Episodes
from baselines.scoring.scores import gap_closed
from train.apg import APG
from train.folder import CHECKPOINT, LOCK, LOGS, Curve, Run
from train.learner import VALIDATION_SEED, Learner, learning_rate, training_seed
from train.model import SB3Learner, check_device


class _Board(TensorBoardOutputFormat):
    """Tells TensorBoard to drop what an earlier attempt logged after the checkpoint."""

    def __init__(self, folder: Path, steps_done: int) -> None:
        if any(folder.glob(f"events.out.tfevents.{int(time.time())}.*")):
            time.sleep(1)  # the files are read in the order of the second in their names
        self.writer = SummaryWriter(str(folder), purge_step=steps_done + 1 if steps_done else 0)
        self._is_closed = False


class _Watcher:
    """Between updates: validates, writes checkpoints, moves the bar, and stops when asked."""

    def __init__(
        self, run: Run, learner: Learner, logger: Logger, curve: Curve, seconds: float
    ) -> None:
        self.run, self.learner, self.logger, self.curve = run, learner, logger, curve
        validation = self.validation = Episodes(
            learner.scenario, run.settings.validation_episodes, VALIDATION_SEED
        )
        self.pop = validation.returns(make_agent("pop", validation.scenario))
        self.ceiling = replace(validation, progress=True).ceiling
        self.stop_asked = False
        self.saved_at = time.monotonic()
        self.began = self.saved_at - seconds
        console = Console(stderr=True)
        self.bar = Progress(
            *Progress.get_default_columns(), TextColumn("{task.fields[score]}"), console=console
        )
        self.task = self.bar.add_task("training", total=run.settings.steps, score="")

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.began

    def between_updates(self) -> None:
        settings, steps = self.run.settings, self.learner.steps
        self.bar.update(self.task, completed=steps)
        point = steps * settings.validations // settings.steps
        if (
            not self.curve
            or point > self.curve[-1]["steps"] * settings.validations // settings.steps
        ):
            self.validate()
        if self.stop_asked or time.monotonic() - self.saved_at >= settings.checkpoint_seconds:
            tensors, counters = self.learner.snapshot()
            notes = counters | {"seconds": self.seconds, "curve": self.curve}
            self.run.write_checkpoint(tensors, notes)
            self.saved_at = time.monotonic()
        if self.stop_asked:
            raise KeyboardInterrupt

    def validate(self) -> None:
        settings, steps, scenario = (
            self.run.settings,
            self.learner.steps,
            self.validation.scenario,
        )
        weights = self.learner.weights()
        if not all(np.isfinite(value).all() for value in weights.values()):
            raise ValueError(f"training diverged by step {steps:,}; lower learning_rate")
        agent = network_agent(scenario, AgentSpec.of(settings.network, scenario), weights)
        returns = self.validation.returns(agent)
        gap = gap_closed(returns, self.pop, self.ceiling)
        self.curve.append(
            {
                "steps": steps,
                "seconds": round(self.seconds, 2),
                "gap_closed": gap,
                "validation_return": float(returns.mean()),
                "learning_rate": learning_rate(settings, 1 - steps / settings.steps),
            }
        )
        self.run.write_curve(self.curve)
        self.logger.record("validation/return", returns.mean())
        if gap is not None:
            self.logger.record("validation/gap_closed", gap)
        self.logger.dump(steps)
        score = f"return {returns.mean():.2f}" if gap is None else f"gap closed {gap:.3f}"
        self.bar.update(self.task, completed=steps, score=score)
        if not self.bar.console.is_terminal:
            print(
                f"{steps:>12,} steps  {self.seconds:5.0f} s  {score}", file=sys.stderr, flush=True
            )


@contextlib.contextmanager
def _stop_between_updates(watcher: _Watcher) -> Iterator[None]:
    """The first Ctrl-C (or SIGTERM) asks for a checkpoint and a stop; a second stops at once."""

    def ask(number: int, frame: object) -> None:
        if watcher.stop_asked:
            raise KeyboardInterrupt
        watcher.stop_asked = True

    before = {number: signal.signal(number, ask) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _learn(run: Run) -> None:
    settings = run.settings
    check_device(settings.device)
    torch.set_num_threads(1)  # faster for networks this small, and it makes runs repeatable
    torch.distributions.Distribution.set_default_validate_args(False)

    learner = (APG if settings.algo == "apg" else SB3Learner)(settings, run.training_args())
    notes: dict[str, Any] = {"curve": [], "seconds": 0.0}
    if (run.folder / CHECKPOINT).exists():
        tensors, notes = stored.load_tensors(run.folder / CHECKPOINT)
        try:
            learner.restore(tensors, notes)
        except (RuntimeError, ValueError, KeyError) as error:
            raise stored.damaged(
                run.folder, f"its checkpoint doesn't fit its settings: {error}"
            ) from None
        print(f"Resuming from step {learner.steps:,}.", file=sys.stderr)

    with contextlib.closing(Logger(None, [_Board(run.folder / LOGS, learner.steps)])) as logger:
        watcher = _Watcher(run, learner, logger, notes["curve"], notes["seconds"])
        with watcher.bar, _stop_between_updates(watcher):
            learner.learn(
                training_seed(settings.seed, learner.steps), logger, watcher.between_updates
            )
            watcher.validate()
    steps, seconds = learner.steps, watcher.seconds
    result = {
        "steps": steps,
        "seconds": round(seconds, 1),
        "steps_per_second": round(steps / seconds),
    }
    run.finish(learner.weights(), result)


def train(folder: Path) -> Run:
    """Train the run in ``folder`` unless it has finished, and return it."""
    stored.read_record(folder)  # before a lock file is left in some other folder
    try:
        with filelock.FileLock(folder / LOCK, timeout=0):
            if not (run := Run.open(folder)).finished:
                _learn(run)
    except filelock.Timeout:
        raise ValueError(f"{folder} is being trained by another process") from None
    return Run.open(folder)
