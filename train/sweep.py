"""Many runs at once, here or on a Dask cluster."""

import contextlib
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import asdict
from pathlib import Path
from typing import Any

from baselines import make_agent
from baselines.agents import stored
from baselines.commands.inputs import Inputs
from baselines.commands.output import new_folder
from baselines.commands.shell import cause_of, say
from train import cluster
from train.folder import CHECKPOINT, Run
from train.settings import Settings
from train.trainer import train_apart

# A way to train: one function starts a run, and the other takes its result to the run's folder.
Trainers = tuple[Callable[[Settings], Future[Any]], Callable[[Path, Any], None]]


@contextlib.contextmanager
def _here(folder: Path, inputs: Inputs, workers: int) -> Iterator[Trainers]:
    """Each run trains in its own folder, so that a stopped one can go on from its checkpoint."""
    stop = threading.Event()

    def train(settings: Settings) -> None:
        path = folder / settings.run_name
        created = None if path.exists() else Run.create(path, settings, inputs)
        try:
            train_apart(path, stop.is_set)
        finally:
            if created:
                created.discard_if_untrained()
                with contextlib.suppress(OSError):
                    path.rmdir()

    pool = ThreadPoolExecutor(workers)
    try:
        yield lambda settings: pool.submit(train, settings), lambda path, result: None
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def _on_cluster(folder: Path, inputs: Inputs, scheduler: str) -> Iterator[Trainers]:
    def start(settings: Settings) -> Future[Any]:
        if (path := folder / settings.run_name).exists():
            return executor.submit(cluster.train_remotely, cluster.pack(path))
        with _planned(settings, inputs) as run:
            return executor.submit(cluster.train_remotely, cluster.pack(run.folder))

    def keep(path: Path, files: cluster.Files) -> None:
        if path.exists():  # the record goes last, so that a run that says it finished is whole
            record = {stored.RECORD: files.pop(stored.RECORD)}
            cluster.unpack(files | record, path)
            (path / CHECKPOINT).unlink(missing_ok=True)
        else:
            with new_folder(path) as draft:
                cluster.unpack(files, draft)

    with cluster.connect(scheduler) as executor:
        yield start, keep


@contextlib.contextmanager
def _planned(settings: Settings, inputs: Inputs) -> Iterator[Run]:
    with tempfile.TemporaryDirectory(prefix="der-train-") as scratch:
        yield Run.create(Path(scratch), settings, inputs)


@contextlib.contextmanager
def _sigterm_as_ctrl_c() -> Iterator[None]:
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _as_they_end(pending: set[Future[Any]]) -> Iterator[Future[Any]]:
    while pending:  # on Windows, Ctrl-C can't interrupt a wait that has no limit
        done, pending = wait(pending, 0.2, FIRST_COMPLETED)
        yield from done


def _check_same(done: Run, wanted: Run) -> None:
    old, new = asdict(done.settings), asdict(wanted.settings)
    changed = [
        f"{k} is {old[k]!r}, not {new[k]!r}" for k in new if k != "episodes" and old[k] != new[k]
    ]
    if changed or done.task_key() != wanted.task_key():
        raise ValueError(
            f"{done.folder} holds a different run ({'; '.join(changed) or 'other inputs'}); "
            "choose a new --out"
        )


def _earlier_runs(folder: Path) -> dict[str, Run]:
    """The sweep's runs that are whole. The others are reported, and left as they are."""
    runs = {}
    for record in sorted(folder.glob(f"[!.]*-seed*/{stored.RECORD}")):
        try:
            run = Run.open(record.parent)
            if run.finished:
                make_agent(run.folder, run.scoring_scenario())
                run.read_curve()
        except (ValueError, OSError) as error:
            say(f"{record.parent.name} can't be used: {error}")
        else:
            runs[run.folder.name] = run
    return runs


def _missing(
    folder: Path, plans: Sequence[Settings], inputs: Inputs, earlier: dict[str, Run]
) -> tuple[list[Settings], list[str]]:
    """The plans that still need training, and the names of those whose folder is in the way."""
    jobs, blocked = [], []
    for settings in plans:
        name = settings.run_name
        with _planned(settings, inputs) as wanted:
            task = wanted.task_key()
            if name in earlier:
                _check_same(earlier[name], wanted)
        if name not in earlier and (folder / name).exists():
            say(f"{name}: not a usable run, and won't be overwritten; move it to train anew")
            blocked.append(name)
        elif name in earlier and earlier[name].finished:
            say(f"{name}: already finished, skipped")
        else:
            if (folder / name / CHECKPOINT).exists():
                say(f"{name}: resuming from its checkpoint")
            jobs.append(settings)
    for other in earlier.values():
        if other.task_key() != task:
            raise ValueError(f"{other.folder} is a run on another task; choose a new --out")
    return jobs, blocked


@_sigterm_as_ctrl_c()
def sweep(
    folder: Path, plans: Sequence[Settings], inputs: Inputs, scheduler: str | None, workers: int
) -> tuple[list[Run], list[str]]:
    """Train what is missing. Returns the folder's finished runs, and the failed ones' names."""
    if (folder / stored.RECORD).exists():
        raise FileExistsError(f"{folder} is a single run, not a sweep; choose a new --out")
    runs = _earlier_runs(folder)
    jobs, failed = _missing(folder, plans, inputs, runs)
    if jobs:
        trainers = (
            _on_cluster(folder, inputs, scheduler) if scheduler else _here(folder, inputs, workers)
        )
        with trainers as (start, keep):
            folder.mkdir(parents=True, exist_ok=True)
            say(f"Training {len(jobs)} run{'s' * (len(jobs) > 1)}.")
            futures = {start(settings): settings.run_name for settings in jobs}
            for count, future in enumerate(_as_they_end(set(futures)), 1):
                name = futures.pop(future)
                try:
                    keep(folder / name, future.result())
                    runs[name], outcome = Run.open(folder / name), "finished"
                except Exception as error:  # whatever went wrong, the other runs go on
                    failed.append(name)
                    outcome = f"failed: {cause_of(error)}"
                say(f"[{count}/{len(jobs)}] {name}: {outcome}")
    finished = [run for run in runs.values() if run.finished]
    return sorted(finished, key=lambda run: (run.settings.network, run.settings.seed)), failed
