"""Runs on a Dask cluster. A run's folder travels as bytes, so workers need no shared disk."""

import contextlib
import functools
import logging
import os
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, TypeAlias

from baselines.experiments import life_cycle
from baselines.experiments.plan import Plan, Tell
from baselines.scoring.ceiling_cache import Known
from baselines.storage.writing import write_atomically
from der_env.model.extras import require
from train import run_files
from train.apart import LOG, Failure, train_apart

if TYPE_CHECKING:
    from distributed import Client

_log = logging.getLogger(__name__)

_CONNECT_TIMEOUT_SECONDS = 10
_POLL_SECONDS = 0.2  # how often a sweep asks whether it has been stopped
_STOP_SECONDS = 30  # for a worker to end a stopped run, and to send its files

Files: TypeAlias = dict[str, bytes | PurePosixPath]
"""By its path within a folder, the content of each file, or the target of a link."""


@contextlib.contextmanager
def connect(scheduler: str) -> Iterator["Client"]:
    """A client of the cluster at ``scheduler``. Leaving the context cancels its tasks."""
    require("--scheduler", "dask", "distributed")
    from distributed import Client

    try:
        client = Client(scheduler, timeout=_CONNECT_TIMEOUT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise ConnectionError(f"can't reach a Dask scheduler at {scheduler}: {error}") from None
    with client:
        if not client.nthreads():
            _log.info(f"The scheduler at {scheduler} has no workers yet; waiting for one.")
        yield client


def train_on_cluster(
    client: "Client",
    plan: Plan,
    folder: Path,
    ceilings: Known,
    tell: Tell,
    is_stopped: Callable[[], bool],
) -> Failure | None:
    """As ``train_apart``, on a worker. However the run ends, its files are copied to ``folder``."""
    from distributed import Event

    channel = f"der-fleet-{uuid.uuid4().hex}"  # names the topic of its messages, and its stop
    has_begun = False

    def hear(event: tuple[float, dict[str, object]]) -> None:
        nonlocal has_begun
        has_begun = True
        tell(event[1])

    client.subscribe_topic(channel, hear)
    files = pack(folder) if life_cycle.has_checkpoint(folder) else {}
    # A partial hides the arguments from Dask, which would take any tuple in them for a task.
    task = functools.partial(_train_on_worker, plan, files, ceilings, channel)
    future = client.submit(task, key=channel)
    while not future.done() and not is_stopped():
        time.sleep(_POLL_SECONDS)
    if not future.done():
        Event(channel, client).set()
        if not has_begun:
            future.cancel()
            return Failure("it was stopped")

    # The worker returns a failure as a value, since Dask would cut a long error short.
    failure: Failure | None
    failure, files = future.result(timeout=_STOP_SECONDS if is_stopped() else None)
    files.pop(life_cycle.MARK, None)
    if failure:
        unpack(files, folder)
        return failure
    with life_cycle.rescued_by(lambda elsewhere: unpack(files, elsewhere)):
        unpack(files, folder)
    (folder / life_cycle.MARK).unlink()
    if plan.keeps_weights:
        run_files.remove_checkpoint(folder)
    return None


def _train_on_worker(
    plan: Plan, files: Files, ceilings: Known, channel: str
) -> tuple[Failure | None, Files]:
    from distributed import Event, get_worker

    worker = get_worker()
    stop = Event(channel)

    def is_stopped() -> bool:
        """Dask never interrupts a running task, so the task has to ask."""
        task = worker.state.tasks.get(channel)
        is_unwanted = task is None or task.state == "cancelled"
        return is_unwanted or worker.status.name.startswith(("closing", "closed")) or stop.is_set()

    # Dask clears a worker's own folder, even after that worker was killed.
    with tempfile.TemporaryDirectory(
        prefix="der-train-", dir=worker.local_directory, ignore_cleanup_errors=True
    ) as scratch:
        folder = Path(scratch)
        unpack(files, folder)
        life_cycle.mark(folder, plan.keeps_weights)
        worker.log_event(channel, {"log": f"{folder / LOG} on {worker.address}"})
        tell = functools.partial(worker.log_event, channel)
        return train_apart(plan, folder, ceilings, tell, is_stopped), pack(folder)


def pack(folder: Path) -> Files:
    """A run's files. A link within its folder stays a link, and one to elsewhere is copied."""
    folder = folder.resolve()
    files: Files = {}
    for path in folder.rglob("*"):
        name = path.relative_to(folder).as_posix()
        target = Path(os.path.realpath(path))
        if path.is_symlink() and target.is_relative_to(folder):
            files[name] = PurePosixPath(Path(os.path.relpath(target, path.parent)).as_posix())
        elif path.is_file() and name != life_cycle.LOCK:
            files[name] = path.read_bytes()
    return files


def unpack(files: Files, folder: Path) -> None:
    for name, content in files.items():
        path = folder / name
        if not Path(os.path.realpath(path)).is_relative_to(folder.resolve()):
            raise ValueError(f"a worker sent a file outside the run's folder: {name!r}")
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, bytes):
            write_atomically(path, content)
        elif not path.is_symlink():
            path.symlink_to(content)
