"""A sweep: many runs at once, on this machine or on a Dask cluster.

A sweep's folder has a subfolder for each run, and no other state. The *plans* are the settings of
the runs that the user asked for. Each plan is compared with what the folder holds, and only the
runs that are missing or unfinished are trained. So the same command resumes a stopped sweep.
"""

import contextlib
import signal
import tempfile
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Protocol

from baselines import make_agent
from baselines.agents import stored
from baselines.commands.shell import cause_of, say
from baselines.storage.inputs import Inputs
from baselines.storage.writing import new_folder
from der_env.model.labels import counted
from train import cluster
from train.folder import CHECKPOINT, Run
from train.settings import Settings
from train.trainer import train_apart

# On Windows, Ctrl-C can't interrupt a wait that has no limit, so a sweep waits in short spells.
_WAIT_SECONDS = 0.2


def run_sweep(
    folder: Path, plans: Sequence[Settings], inputs: Inputs, *, scheduler: str | None, workers: int
) -> tuple[list[Run], list[str]]:
    """Train the plans that ``folder`` has no finished run for. One run's failure stops no other.

    Args:
        folder: The sweep's folder, which need not exist.
        plans: The settings of each run. There is at least one, and all have the same task.
        inputs: Any fleet and requests, which all the runs share.
        scheduler: The address of a Dask scheduler, or ``None`` to train on this machine.
        workers: How many runs this machine trains at a time.

    Returns:
        Every finished run in the folder, planned or not, and the names of the runs that failed.
    """
    with _sigterm_as_ctrl_c():
        if (folder / stored.RECORD).exists():
            raise FileExistsError(f"{folder} is a single run, not a sweep; choose a new --out")
        runs = _earlier_runs(folder)
        to_train, failed = _sort_out_plans(folder, plans, inputs, runs)
        _check_same_task(runs, plans[-1], inputs)
        if to_train:
            with _open_backend(inputs, scheduler, workers) as backend:
                trained, failed_in_training = _train_all(folder, to_train, backend)
            runs |= trained
            failed += failed_in_training
    finished = [run for run in runs.values() if run.finished]
    return sorted(finished, key=lambda run: (run.settings.network, run.settings.seed)), failed


@contextlib.contextmanager
def _sigterm_as_ctrl_c() -> Iterator[None]:
    earlier_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, earlier_handler)


# What is left to train


def _earlier_runs(folder: Path) -> dict[str, Run]:
    """The folder's undamaged runs, by name. Damaged runs are reported, and left as they are."""
    runs = {}
    # A folder whose name begins with a dot is the draft of a run that was being created.
    for record_path in sorted(folder.glob(f"[!.]*-seed*/{stored.RECORD}")):
        run_folder = record_path.parent
        try:
            run = Run.open(run_folder)
            if run.finished:  # load all that the report will need, to find any damage now
                make_agent(run.folder, run.scoring_scenario())
                run.read_curve()
        except (ValueError, OSError) as error:
            say(f"{run_folder.name} can't be used: {error}")
        else:
            runs[run_folder.name] = run
    return runs


def _sort_out_plans(
    folder: Path, plans: Sequence[Settings], inputs: Inputs, earlier: dict[str, Run]
) -> tuple[list[Settings], list[str]]:
    """The plans that need training, and the names of those whose folder holds something else."""
    to_train = []
    blocked = []
    for settings in plans:
        name = settings.run_name
        if name in earlier:
            _check_same_run(earlier[name], settings, inputs)
            if earlier[name].finished:
                say(f"{name}: already finished, skipped")
                continue
            if (folder / name / CHECKPOINT).exists():
                say(f"{name}: resuming from its checkpoint")
        elif (folder / name).exists():
            say(f"{name}: not a usable run, and won't be overwritten; move it to train anew")
            blocked.append(name)
            continue
        to_train.append(settings)
    return to_train, blocked


@contextlib.contextmanager
def _temporary_run(settings: Settings, inputs: Inputs) -> Iterator[Run]:
    """A plan as a run in a temporary folder, to compare with stored runs or send to a cluster."""
    with tempfile.TemporaryDirectory(prefix="der-train-") as scratch:
        yield Run.create(Path(scratch), settings, inputs)


def _check_same_run(earlier: Run, plan: Settings, inputs: Inputs) -> None:
    """Refuse to take ``earlier`` for the planned run unless it is trained in the same way."""
    with _temporary_run(plan, inputs) as planned:
        same_task = earlier.task_key() == planned.task_key()
    old, new = asdict(earlier.settings), asdict(planned.settings)
    del new["episodes"]  # this setting changes only the report
    differences = [
        f"{name} is {old[name]!r}, not {new[name]!r}" for name in new if old[name] != new[name]
    ]
    if differences or not same_task:
        cause = "; ".join(differences) if differences else "other inputs"
        raise ValueError(f"{earlier.folder} holds a different run ({cause}); choose a new --out")


def _check_same_task(earlier: dict[str, Run], plan: Settings, inputs: Inputs) -> None:
    """The report covers every run in the folder, so all must be on the plans' task."""
    with _temporary_run(plan, inputs) as planned:
        task_key = planned.task_key()
    for run in earlier.values():
        if run.task_key() != task_key:
            raise ValueError(f"{run.folder} is a run on another task; choose a new --out")


# Training it


class _Backend(Protocol):
    """Where runs are trained. What a future holds is the backend's own affair."""

    def start(self, run_folder: Path, settings: Settings) -> Future[Any]:
        """Queue a run. If ``run_folder`` exists, the unfinished run there is resumed."""

    def collect(self, run_folder: Path, future: Future[Any]) -> None:
        """Leave the finished run in ``run_folder``, or raise the error that ended it."""


@dataclass(frozen=True)
class _LocalBackend:
    """Trains each run in its own folder, so that a stopped run can resume from its checkpoint.

    Each of the pool's threads only starts a trainer's process, and waits for it.
    """

    inputs: Inputs
    pool: Executor
    stop: threading.Event

    def start(self, run_folder: Path, settings: Settings) -> Future[None]:
        return self.pool.submit(self._train, run_folder, settings)

    def collect(self, run_folder: Path, future: Future[None]) -> None:
        future.result()

    def _train(self, run_folder: Path, settings: Settings) -> None:
        new_run = None if run_folder.exists() else Run.create(run_folder, settings, self.inputs)
        try:
            train_apart(run_folder, self.stop.is_set)
        finally:
            if new_run is not None:
                new_run.discard_if_untrained()
                with contextlib.suppress(OSError):  # the folder stays unless it is now empty
                    run_folder.rmdir()


@dataclass(frozen=True)
class _ClusterBackend:
    """Sends each run's files to a Dask worker, and writes the files that come back."""

    inputs: Inputs
    executor: Executor

    def start(self, run_folder: Path, settings: Settings) -> Future[cluster.Files]:
        if run_folder.exists():
            files = cluster.pack(run_folder)
        else:
            with _temporary_run(settings, self.inputs) as run:
                files = cluster.pack(run.folder)
        return self.executor.submit(cluster.train_remotely, files)

    def collect(self, run_folder: Path, future: Future[cluster.Files]) -> None:
        files = future.result()
        if run_folder.exists():
            # The record is written last, so that a run that says it finished is whole.
            record = files.pop(stored.RECORD)
            cluster.unpack(files, run_folder)
            cluster.unpack({stored.RECORD: record}, run_folder)
            (run_folder / CHECKPOINT).unlink(missing_ok=True)
        else:
            with new_folder(run_folder) as draft:
                cluster.unpack(files, draft)


@contextlib.contextmanager
def _open_backend(inputs: Inputs, scheduler: str | None, workers: int) -> Iterator[_Backend]:
    """Leaving the context stops any runs that are still queued or training."""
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


def _train_all(
    folder: Path, plans: Sequence[Settings], backend: _Backend
) -> tuple[dict[str, Run], list[str]]:
    """Train every plan. Returns the runs that finished, by name, and the names of the others."""
    folder.mkdir(parents=True, exist_ok=True)
    say(f"Training {counted(len(plans), 'run')}.")
    names = {backend.start(folder / plan.run_name, plan): plan.run_name for plan in plans}
    finished = {}
    failed = []
    for count, future in enumerate(_as_completed(set(names)), start=1):
        name = names.pop(future)  # a future from a cluster holds a run's files, so don't keep it
        try:
            backend.collect(folder / name, future)
            finished[name] = Run.open(folder / name)
            outcome = "finished"
        except Exception as error:  # whatever went wrong, the other runs go on
            failed.append(name)
            outcome = f"failed: {cause_of(error)}"
        say(f"[{count}/{len(plans)}] {name}: {outcome}")
    return finished, failed


def _as_completed(pending: set[Future[Any]]) -> Iterator[Future[Any]]:
    """Like ``concurrent.futures.as_completed``, but Ctrl-C interrupts it on every system."""
    while pending:
        done, pending = wait(pending, timeout=_WAIT_SECONDS, return_when=FIRST_COMPLETED)
        yield from done
