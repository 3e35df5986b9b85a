"""A sweep: many runs at once, on this machine or on a Dask cluster.

A sweep's folder has a subfolder for each run or trial, and no other state. Each plan is compared
with what the folder holds, and only those that are missing or unfinished are trained. So the same
command resumes a stopped sweep. The ladder is several sweeps, whose runs share the workers.
"""

import contextlib
import logging
import signal
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from baselines.experiments.folders import FAILURE_SUFFIX
from baselines.experiments.trial_plan import TrialPlan
from baselines.failures import cause_of
from baselines.scoring import ceiling_cache
from baselines.storage.inputs import Inputs
from baselines.storage.writing import claim_unused, write_atomically
from der_env.model.labels import counted
from train.backends import Backend, open_backend
from train.earlier import Earlier
from train.folder import Run, unpack
from train.plans import Plan, episodes_needed
from train.trainer import TrainerFailed, in_one_line

_log = logging.getLogger(__name__)

# On Windows, Ctrl-C can't interrupt a wait that has no limit, so a sweep waits in short spells.
_WAIT_SECONDS = 0.2
_RUNS_BEFORE_ESTIMATE = 4  # of the time left; the first few end together, and would mislead
_LEAST_MINUTES_SHOWN = 2  # a shorter estimate is mostly rounding
_BLOCKED = "its folder holds something that is not a usable run"


@dataclass(frozen=True)
class SweepContents:
    """What a sweep's folder holds at the end, whether it was planned this time or earlier.

    Attributes:
        finished_runs: Every finished run of our own learners.
        trial_episodes: The numbers of test episodes that the finished trials have. It is empty if
            no trial of a user's learner has finished.
        failed: The plans that failed, by name, each with its reason in one line.
    """

    finished_runs: list[Run]
    trial_episodes: set[int | str]
    failed: dict[str, str]


class _Job(NamedTuple):
    """A plan that needs training, with its sweep's folder, and its name in messages."""

    sweep_folder: Path
    plan: Plan
    name: str

    @property
    def folder(self) -> Path:
        return self.sweep_folder / self.plan.run_name


def run_sweeps(
    sweeps: Mapping[Path, Sequence[Plan]], inputs: Inputs, *, scheduler: str | None, workers: int
) -> dict[Path, SweepContents]:
    """Train the plans that their folder has no finished run for. One failure stops no other run.

    Args:
        sweeps: Each sweep's folder, which need not exist, with its plans. A sweep has at least one
            plan, and all its plans have the same task.
        inputs: Any fleet and requests, which all the plans share.
        scheduler: The address of a Dask scheduler, or ``None`` to train on this machine.
        workers: How many runs this machine trains at a time.

    Returns:
        What each of those folders then holds.
    """
    earlier: dict[Path, Earlier] = {}  # by each sweep's folder
    jobs: list[_Job] = []
    reasons: dict[Path, str] = {}  # by the folder of each run that failed
    with _sigterm_as_ctrl_c():
        for folder, plans in sweeps.items():
            prefix = f"{folder.name}/" if len(sweeps) > 1 else ""
            earlier[folder] = Earlier.read(folder, prefix)
            to_train, blocked = earlier[folder].sort_out(plans, inputs)
            jobs += [_Job(folder, plan, prefix + plan.run_name) for plan in to_train]
            reasons |= {folder / name: _BLOCKED for name in blocked}
        if jobs:
            with open_backend(inputs, scheduler, workers) as backend:
                reasons |= _train_all(jobs, backend, _ceilings_for_trainers(jobs, inputs))

    trained = [job for job in jobs if job.folder not in reasons]
    return {folder: _contents(earlier[folder], trained, reasons) for folder in sweeps}


def _contents(
    earlier: Earlier, trained: Sequence[_Job], reasons: Mapping[Path, str]
) -> SweepContents:
    """One sweep's contents. ``trained`` and ``reasons`` may also have other sweeps' runs."""
    runs = dict(earlier.runs)
    trial_episodes = {trial.episodes for trial in earlier.trials.values()}
    for job in trained:
        if job.sweep_folder != earlier.folder:
            continue
        if isinstance(job.plan, TrialPlan):
            trial_episodes.add(job.plan.episodes)
        else:
            runs[job.plan.run_name] = Run.open(job.folder)
    finished = [run for run in runs.values() if run.finished]
    finished.sort(key=lambda run: (run.settings.network, run.settings.seed))
    failed = {path.name: why for path, why in reasons.items() if path.parent == earlier.folder}
    return SweepContents(finished, trial_episodes, failed)


@contextlib.contextmanager
def _sigterm_as_ctrl_c() -> Iterator[None]:
    earlier_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, earlier_handler)


def _ceilings_for_trainers(jobs: Sequence[_Job], inputs: Inputs) -> ceiling_cache.Known:
    """Every trainer needs the same ceilings, so they are found once, here, and handed to each.

    The result has all that this process's cache holds, which may be more than these plans need.
    """
    for folder in dict.fromkeys(job.sweep_folder for job in jobs):
        plans = [job.plan for job in jobs if job.sweep_folder == folder]
        for episodes in episodes_needed(plans, inputs):
            _ = episodes.ceiling  # which leaves them in the cache
    return ceiling_cache.export()


def _train_all(
    jobs: Sequence[_Job], backend: Backend, ceilings: ceiling_cache.Known
) -> dict[Path, str]:
    """Train every job. Returns the reason for each failure, by the folder of its run."""
    for job in jobs:
        job.sweep_folder.mkdir(parents=True, exist_ok=True)
    _log.info(f"Training {counted(len(jobs), 'run')}.")
    start_time = time.monotonic()
    pending = {backend.start(job.folder, job.plan, ceilings): job for job in jobs}
    reasons = {}
    first_with_cause: dict[str, str] = {}  # a long traceback is shown only once
    for count, future in enumerate(_as_completed(set(pending)), start=1):
        job = pending.pop(future)  # a future from a cluster holds a run's files, so don't keep it
        failure_log = job.sweep_folder / f"{job.plan.run_name}{FAILURE_SUFFIX}"
        try:
            backend.collect(job.folder, job.plan, future)
        except Exception as error:  # whatever went wrong, the other runs go on
            cause = cause_of(error)
            reasons[job.folder] = in_one_line(cause)
            first = first_with_cause.setdefault(cause, job.name)
            has_traceback = "\n" in cause
            if has_traceback and first != job.name:
                ending = f"failed as {first} did: {reasons[job.folder]}"
            else:
                ending = f"failed: {cause}"
            if isinstance(job.plan, TrialPlan) and isinstance(error, TrainerFailed):
                ending += "\n" + _keep_remains(error, failure_log)
        else:
            ending = "finished" + _time_left(time.monotonic() - start_time, count, len(jobs))
            failure_log.unlink(missing_ok=True)
        _log.info(f"[{count}/{len(jobs)}] {job.name}: {ending}")
    return reasons


def _time_left(seconds_so_far: float, n_ended: int, n_jobs: int) -> str:
    """The end of a line of progress, if minutes are left. It assumes that all runs are alike."""
    minutes = round(seconds_so_far / n_ended * (n_jobs - n_ended) / 60)
    if n_ended < _RUNS_BEFORE_ESTIMATE or minutes < _LEAST_MINUTES_SHOWN:
        return ""
    return f"; about {minutes} minutes are left"


def _keep_remains(failure: TrainerFailed, log: Path) -> str:
    """Keep what a failed trial printed and saved. Returns a sentence that says where."""
    write_atomically(log, failure.output)
    if not failure.saved_files:
        return f"All that it printed is in {log}."
    files_folder = claim_unused(log.with_suffix(".files"))
    unpack(failure.saved_files, files_folder)
    return f"All that it printed is in {log}, and the files that it saved are in {files_folder}."


def _as_completed(pending: set[Future[Any]]) -> Iterator[Future[Any]]:
    """Like ``concurrent.futures.as_completed``, but Ctrl-C interrupts it on every system."""
    while pending:
        done, pending = wait(pending, timeout=_WAIT_SECONDS, return_when=FIRST_COMPLETED)
        yield from done
