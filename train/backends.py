"""Where a sweep's plans are trained: in processes on this machine, or on a Dask cluster."""

import contextlib
import shutil
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from baselines.agents import stored
from baselines.experiments.trial_plan import TrialPlan
from baselines.scoring.ceiling_cache import Known
from baselines.storage.inputs import Inputs
from baselines.storage.writing import new_folder
from train import cluster
from train.folder import CHECKPOINT, Files, Run, pack, unpack
from train.plans import Plan, in_temporary_folder
from train.settings import Settings
from train.trainer import run_trial_apart, train_apart


class Backend(Protocol):
    """Trains plans. What a future holds is the backend's own affair."""

    def start(self, folder: Path, plan: Plan, ceilings: Known) -> Future[Any]:
        """Queue a plan. If ``folder`` exists, the unfinished run there is resumed."""

    def collect(self, folder: Path, plan: Plan, future: Future[Any]) -> None:
        """Leave the finished run or trial in ``folder``, or raise the error that ended it."""


@dataclass(frozen=True)
class _LocalBackend:
    """Each of the pool's threads only starts a trainer's process, and waits for it."""

    inputs: Inputs
    pool: Executor
    stop: threading.Event

    def start(self, folder: Path, plan: Plan, ceilings: Known) -> Future[None]:
        if isinstance(plan, TrialPlan):
            return self.pool.submit(self._run_trial, folder, plan, ceilings)
        return self.pool.submit(self._train_run, folder, plan, ceilings)

    def collect(self, folder: Path, plan: Plan, future: Future[None]) -> None:
        future.result()

    def _train_run(self, folder: Path, settings: Settings, ceilings: Known) -> None:
        """A run trains in its own folder, so that it can resume from its checkpoint."""
        new_run = None if folder.exists() else Run.create(folder, settings, self.inputs)
        try:
            train_apart(folder, self.stop.is_set, ceilings, scratch=False)
        finally:
            if new_run is not None:
                new_run.discard_if_untrained()
                with contextlib.suppress(OSError):  # the folder stays unless it is now empty
                    folder.rmdir()

    def _run_trial(self, folder: Path, plan: TrialPlan, ceilings: Known) -> None:
        """A trial can't resume, so it gets its folder in the sweep only once it has finished."""
        with in_temporary_folder(plan, self.inputs) as plan_folder:
            trial_folder = run_trial_apart(plan_folder, self.stop.is_set, ceilings)
            with new_folder(folder) as draft:
                shutil.copytree(trial_folder, draft, symlinks=True, dirs_exist_ok=True)


@dataclass(frozen=True)
class _ClusterBackend:
    """Sends each plan's files to a Dask worker, and writes the files that come back."""

    inputs: Inputs
    executor: Executor

    def start(self, folder: Path, plan: Plan, ceilings: Known) -> Future[Files]:
        if folder.exists():
            files = pack(folder)
        else:
            with in_temporary_folder(plan, self.inputs) as plan_folder:
                files = pack(plan_folder)
        return self.executor.submit(cluster.train_remotely, files, ceilings)

    def collect(self, folder: Path, plan: Plan, future: Future[Files]) -> None:
        files = future.result()
        was_resumed = isinstance(plan, Settings) and folder.exists()
        if was_resumed:
            # The record is written last, so that a run that says it finished is whole.
            record = files.pop(stored.RECORD)
            unpack(files, folder)
            unpack({stored.RECORD: record}, folder)
            (folder / CHECKPOINT).unlink(missing_ok=True)
        else:
            with new_folder(folder) as draft:
                unpack(files, draft)


@contextlib.contextmanager
def open_backend(inputs: Inputs, scheduler: str | None, workers: int) -> Iterator[Backend]:
    """Leaving the context stops any plans that are still queued or training."""
    if scheduler:
        with cluster.connect(scheduler) as executor:
            yield _ClusterBackend(inputs, executor)
    else:
        pool = ThreadPoolExecutor(workers)
        stop = threading.Event()
        try:
            yield _LocalBackend(inputs, pool, stop)
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
