"""Runs on a Dask cluster. A run travels as its folder's bytes, so workers need no shared disk."""

import contextlib
import logging
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from pathlib import Path

from baselines.experiments import trial_plan
from baselines.scoring.ceiling_cache import Known
from der_env.model.extras import require
from train.folder import Files, pack, unpack
from train.trainer import run_trial_apart, train_apart

_log = logging.getLogger(__name__)

_CONNECT_TIMEOUT_SECONDS = 10


def _cancellation_check() -> Callable[[], bool]:
    """A function that says whether the current Dask task is no longer wanted.

    Dask never interrupts a running task, so the task has to ask.
    """
    from distributed import get_worker

    worker = get_worker()
    key = worker.get_current_task()

    def cancelled() -> bool:
        task = worker.state.tasks.get(key)
        if task is None or task.state == "cancelled":
            return True
        return worker.status.name.startswith(("closing", "closed"))

    return cancelled


def train_remotely(files: Files, ceilings: Known) -> Files:
    """On a worker: from the files of an unfinished run or of a trial's plan, the finished files."""
    with tempfile.TemporaryDirectory(prefix="der-train-", ignore_cleanup_errors=True) as scratch:
        folder = Path(scratch)
        unpack(files, folder)
        if trial_plan.is_in(folder):
            return pack(run_trial_apart(folder, _cancellation_check(), ceilings))
        train_apart(folder, _cancellation_check(), ceilings, scratch=True)
        return pack(folder)


@contextlib.contextmanager
def connect(scheduler: str) -> Iterator[Executor]:
    """An executor on the cluster at ``scheduler``. Leaving the context cancels its tasks."""
    require("--scheduler", "dask", "distributed")
    from distributed import Client

    try:
        client = Client(scheduler, timeout=_CONNECT_TIMEOUT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise ConnectionError(f"can't reach a Dask scheduler at {scheduler}: {error}") from None
    with client:
        if not client.nthreads():
            _log.info(f"The scheduler at {scheduler} has no workers yet; waiting for one.")
        yield client.get_executor(pure=False)
