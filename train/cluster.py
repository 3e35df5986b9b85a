"""Runs on a Dask cluster. A run travels as its folder's bytes, so workers need no shared disk."""

import contextlib
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from baselines.commands.output import write_atomically
from baselines.commands.shell import say
from der_env.model.extras import require
from train.folder import LOCK
from train.trainer import train_apart

Files = dict[str, bytes]


def pack(folder: Path) -> Files:
    paths = (path for path in folder.rglob("*") if path.is_file() and path.name != LOCK)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def unpack(files: Files, folder: Path) -> None:
    for name, content in files.items():
        path = folder / name
        if not path.resolve().is_relative_to(folder.resolve()):
            raise ValueError(f"a worker sent a file outside the run's folder: {name!r}")
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, content)


def _cancellation() -> Callable[[], bool]:
    """Dask never interrupts a running task, so the task has to ask whether it is still wanted."""
    from distributed import get_worker

    worker = get_worker()
    key = worker.get_current_task()

    def cancelled() -> bool:
        task = worker.state.tasks.get(key)
        return task is None or task.state == "cancelled" or worker.status.name.startswith("clos")

    return cancelled


def train_remotely(files: Files) -> Files:
    """What a worker does: an unfinished run's files in, the finished run's out."""
    with tempfile.TemporaryDirectory(prefix="der-train-", ignore_cleanup_errors=True) as scratch:
        unpack(files, Path(scratch))
        train_apart(Path(scratch), _cancellation(), scratch=True)
        return pack(Path(scratch))


@contextlib.contextmanager
def connect(scheduler: str) -> Iterator[Any]:
    """An executor on the cluster. Closing it cancels its tasks."""
    require("--scheduler", "dask", "distributed")
    from distributed import Client

    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise ConnectionError(f"can't reach a Dask scheduler at {scheduler}: {error}") from None
    with client:
        if not client.nthreads():
            say(f"The scheduler at {scheduler} has no workers yet; waiting for one.")
        yield client.get_executor(pure=False)
