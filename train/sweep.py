"""Many runs at once, here or on a Dask cluster.

A run travels as the bytes of its folder, so workers need no shared disk. Each trains in a process
of its own: a crash takes down nothing else, and no two runs share torch's random state.
"""

import contextlib
import itertools
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from dataclasses import asdict
from pathlib import Path

from baselines import make_agent
from baselines.agents import stored
from baselines.commands.inputs import Inputs
from baselines.commands.output import new_folder, write_atomically
from baselines.commands.shell import say
from der_env.model.extras import require
from train.folder import Run
from train.settings import Settings

Files = dict[str, bytes]
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def _pack(folder: Path) -> Files:
    paths = (path for path in folder.rglob("*") if path.is_file() and path.name != ".lock")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def _unpack(files: Files, folder: Path) -> None:
    for name, content in files.items():
        path = folder / name
        if not path.resolve().is_relative_to(folder.resolve()):
            raise ValueError(f"a worker sent a file outside the run's folder: {name!r}")
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, content)


def train_remotely(files: Files) -> Files:
    """What a worker does: an untrained run's files in, the finished run's out."""
    with tempfile.TemporaryDirectory(prefix="der-train-") as scratch:
        folder = Path(scratch, "run")
        _unpack(files, folder)
        process = subprocess.run(
            [sys.executable, "-m", "train.learn", str(folder)],
            cwd=scratch,  # away from any train.py of the user's
            env=os.environ | _ONE_THREAD,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
        if process.returncode:
            last = process.stderr.strip().rpartition("\n")[2]
            raise RuntimeError(f"exit status {process.returncode}: {last}")
        return _pack(folder)


@contextlib.contextmanager
def _executor(scheduler: str | None, workers: int) -> Iterator[Executor]:
    if scheduler is None:
        pool = ThreadPoolExecutor(workers)
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)
        return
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


def _finished_runs(folder: Path) -> dict[str, Run]:
    """The sweep's earlier runs that are whole. The others are reported, and left as they are."""
    runs = {}
    for record in sorted(folder.glob(f"[!.]*-seed*/{stored.RECORD}")):
        try:
            run = Run.open(record.parent)
            make_agent(run.folder, run.scoring_scenario())
            run.read_curve()
        except (ValueError, OSError) as error:
            say(f"{record.parent.name} can't be used: {error}")
        else:
            runs[run.folder.name] = run
    return runs


def sweep(
    folder: Path, plans: Sequence[Settings], inputs: Inputs, scheduler: str | None, workers: int
) -> tuple[list[Run], list[str]]:
    """Train what is missing. Returns the folder's finished runs, and the failed ones' names."""
    if (folder / stored.RECORD).exists():
        raise FileExistsError(f"{folder} is a single run, not a sweep; choose a new --out")
    finished, failed, jobs = _finished_runs(folder), [], {}
    with tempfile.TemporaryDirectory(prefix="der-train-") as scratch:
        for settings in plans:
            name = settings.run_name
            wanted = Run.create(Path(scratch, name), settings, inputs)
            if name in finished:
                _check_same(finished[name], wanted)
                say(f"{name}: already finished, skipped")
            elif (folder / name).exists():
                say(f"{name}: not a finished run, and won't be overwritten; move it to train anew")
                failed.append(name)
            else:
                jobs[name] = _pack(wanted.folder)
        for other in finished.values():
            if other.task_key() != wanted.task_key():
                raise ValueError(f"{other.folder} is a run on another task; choose a new --out")

    folder.mkdir(parents=True, exist_ok=True)
    if jobs:
        with _executor(scheduler, workers) as executor:
            say(f"Training {len(jobs)} run{'s' * (len(jobs) > 1)}.")
            futures = {executor.submit(train_remotely, files): name for name, files in jobs.items()}
            for count, future in zip(itertools.count(1), as_completed(futures)):
                name = futures.pop(future)
                try:
                    with new_folder(folder / name) as draft:
                        _unpack(future.result(), draft)
                    finished[name], outcome = Run.open(folder / name), "finished"
                except Exception as error:  # whatever went wrong, the other runs go on
                    failed.append(name)
                    outcome = f"failed: {error or type(error).__name__}"
                say(f"[{count}/{len(jobs)}] {name}: {outcome}")
    return sorted(
        finished.values(), key=lambda run: (run.settings.network, run.settings.seed)
    ), failed
