"""A sweep: many runs at once, on this machine or on a Dask cluster.

A sweep's folder has a subfolder for each run, and no other state. Each plan is compared with what
its subfolder holds, and only those that are missing or unfinished are trained. So the same command
resumes a stopped sweep. The ladder is several sweeps, whose runs share the workers.
"""

import contextlib
import functools
import logging
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from pathlib import Path
from typing import TypeAlias

from baselines.experiments import life_cycle, standard
from baselines.experiments.ladder import record as ladder_record
from baselines.experiments.plan import Plan, Tell
from baselines.experiments.trial_file import TrialRecord
from baselines.failures import cause_of
from baselines.scoring import ceiling_cache
from baselines.scoring.episodes import Episodes
from der_env.model.labels import counted
from train import cluster, watchdog
from train.apart import LOG, Failure, train_apart
from train.earlier import check_can_take, earlier_run, earlier_runs
from train.job import Job

_log = logging.getLogger(__name__)

Watch: TypeAlias = Callable[[Sequence[Job]], None]
"""Is given the jobs that are training, several times a second."""
_Train: TypeAlias = Callable[
    [Plan, Path, ceiling_cache.Known, Tell, Callable[[], bool]], Failure | None
]

# On Windows, Ctrl-C can't interrupt a wait that has no limit, so a sweep waits in short spells.
_WAIT_SECONDS = 0.2
_QUEUED_ON_CLUSTER = 64  # runs beyond its workers' threads, so that new workers find work
_RUNS_BEFORE_ESTIMATE = 4  # of the time left; the first few end together, and would mislead
_LEAST_MINUTES_SHOWN = 2  # a shorter estimate is mostly rounding


def run_sweeps(
    sweeps: Mapping[Path, Sequence[Plan]], *, scheduler: str | None, workers: int, watch: Watch
) -> dict[Path, str]:
    """Train the plans that their folder has no finished run for. One failure stops no other run.

    Args:
        sweeps: Each sweep's folder, which need not exist, with its plans. A sweep has at least one
            plan, and all its plans have the same problem.
        scheduler: The address of a Dask scheduler, or ``None`` to train on this machine.
        workers: How many runs this machine trains at a time.
        watch: Shows the progress.

    Returns:
        For the folder of each run that failed, the reason in one line.

    Raises:
        ValueError: If a folder holds a damaged run, a planned run with other settings, or a run on
            another problem. Nothing has been trained then.
    """
    with _sigterm_as_ctrl_c(), contextlib.ExitStack() as stack:
        jobs = []
        for folder, plans in sweeps.items():
            jobs += _jobs_left(folder, plans, prefix=f"{folder.name}/" if len(sweeps) > 1 else "")
        if not jobs:
            return {}

        train: _Train = train_apart
        if scheduler:
            client = stack.enter_context(cluster.connect(scheduler))
            train = functools.partial(cluster.train_on_cluster, client)
            workers = sum(client.nthreads().values()) + _QUEUED_ON_CLUSTER
        for job in jobs:  # from now on a table names the run, however the sweep ends
            life_cycle.mark_as_planned(job.folder, job.plan.keeps_weights)
        for plan in {job.folder.parent: job.plan for job in jobs}.values():
            find_ceilings(plan)
        return _train_all(jobs, train, workers, watch)


def _jobs_left(folder: Path, plans: Sequence[Plan], prefix: str) -> list[Job]:
    """``prefix`` goes before a run's name in messages, if there are several sweeps."""
    if life_cycle.holds_a_run(folder):
        raise FileExistsError(f"{folder} is a single run, not a sweep; choose a new --out")
    if ladder_record.is_in(folder):
        raise FileExistsError(f"{folder} holds a ladder, not a sweep; choose a new --out")
    earlier = earlier_runs(folder)
    jobs = []
    for plan in plans:
        job = Job(plan, folder / plan.run_name, prefix + plan.run_name)
        run = earlier.get(job.folder)
        check_can_take(job.folder, run, plan)
        if isinstance(run, TrialRecord):
            _log.info(f"{job.name}: already finished, skipped")
            continue
        if run is not None:
            _log.info(f"{job.name}: resuming from its checkpoint")
        jobs.append(job)

    problem_id = plans[0].problem_id
    by_learner = {plan.name: plan for plan in plans}
    for path, run in earlier.items():  # the report covers everything in the folder
        if run.problem_id != problem_id:
            raise ValueError(f"{path} is a run on another task; choose a new --out")
        if isinstance(run, TrialRecord) and run.name in by_learner:
            _warn_if_unlike(by_learner[run.name], run, prefix + path.name)
    return jobs


def _warn_if_unlike(plan: Plan, run: TrialRecord, name: str) -> None:
    """``run`` is of the plan's learner, with any seed and parameters."""
    if changed := plan.changed_since(run.code_sha256):
        _log.info(
            f"warning: {', '.join(changed)} changed after {name} ran. To keep the versions apart, "
            "choose a new --out"
        )
    if not run.keeps_weights and run.episodes != plan.episodes:
        _log.info(f"warning: {name} had --episodes {run.episodes}, so new runs get another table")


def find_ceilings(plan: Plan) -> None:
    """Put the ceilings that a plan needs in this process's cache, from which trainers get them."""
    problem = plan.problem
    validation = Episodes(
        problem.training, plan.validation_episodes, standard.VALIDATION_SEED, progress=True
    )
    for episodes in (validation, Episodes(problem.scoring, plan.episodes, progress=True)):
        _ = episodes.ceiling


@contextlib.contextmanager
def _sigterm_as_ctrl_c() -> Iterator[None]:
    earlier_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, earlier_handler)


def _train_all(jobs: Sequence[Job], train: _Train, workers: int, watch: Watch) -> dict[Path, str]:
    """Each of the pool's threads only hands a job to a trainer, and waits for it."""
    _log.info(f"Training {counted(len(jobs), 'run')}.")
    start_time = time.monotonic()
    ceilings, stop = ceiling_cache.export(), threading.Event()
    reasons: dict[Path, str] = {}
    first_with: dict[Failure, str] = {}
    pool = ThreadPoolExecutor(workers)
    try:
        pending = {pool.submit(_train_one, job, train, ceilings, stop): job for job in jobs}
        while pending:
            watch([job for job in pending.values() if job.has_begun])
            for future in wait(pending, _WAIT_SECONDS, FIRST_COMPLETED).done:
                job, failure = pending.pop(future), future.result()
                n_ended = len(jobs) - len(pending)
                if failure:
                    reasons[job.folder] = failure.reason
                    first_name = first_with.setdefault(failure, job.name)
                    ending = _failure_in_words(job, failure, first_name)
                else:
                    seconds_so_far = time.monotonic() - start_time
                    ending = "finished" + _time_left(seconds_so_far, n_ended, len(jobs))
                _log.info(f"[{n_ended}/{len(jobs)}] {job.name}: {ending}")
    finally:
        stop.set()
        watch([])
        pool.shutdown(cancel_futures=True)
    return reasons


def _train_one(
    job: Job, train: _Train, ceilings: ceiling_cache.Known, stop: threading.Event
) -> Failure | None:
    """If another sweep is training the same run, wait for it, and then take its result."""
    has_waited = False
    while not stop.is_set():
        try:
            earlier = earlier_run(job.folder)
            check_can_take(job.folder, earlier, job.plan)
            if isinstance(earlier, TrialRecord):
                _warn_if_unlike(job.plan, earlier, job.name)
                return None
            if watchdog.has_processes_in(str(job.folder.resolve())):  # of a sweep that was killed
                raise life_cycle.InUse
            with life_cycle.attempt(job.folder, job.plan.keeps_weights):
                if train is train_apart:  # on a cluster, the worker says where the log is
                    job.hear({"log": str(job.folder / LOG)})
                return train(job.plan, job.folder, ceilings, job.hear, stop.is_set)
        except life_cycle.InUse:
            if not has_waited:
                _log.info(f"{job.name}: another process is training it; waiting for that")
            has_waited = True
            stop.wait(1)
        except Exception as error:  # whatever went wrong, the other runs go on
            return Failure(cause_of(error))
    return Failure("it was stopped")


def _failure_in_words(job: Job, failure: Failure, first_to_fail_so: str) -> str:
    """A traceback is shown only for the first of the runs that have it."""
    if "\n" not in failure.traceback:
        words = f"failed: {failure.reason}"
    elif first_to_fail_so == job.name:
        words = f"failed:\n{failure.traceback}"
    else:
        words = f"failed as {first_to_fail_so} did: {failure.reason}"
    return f"{words}\nIts log and its files are in {job.folder}."


def _time_left(seconds_so_far: float, n_ended: int, n_jobs: int) -> str:
    """The end of a line of progress, if minutes are left. It assumes that all runs are alike."""
    minutes = round(seconds_so_far / n_ended * (n_jobs - n_ended) / 60)
    if n_ended < _RUNS_BEFORE_ESTIMATE or minutes < _LEAST_MINUTES_SHOWN:
        return ""
    return f"; about {minutes} minutes are left"
