"""A sweep: many runs at once, on this machine or on a Dask cluster.

A sweep's folder has a subfolder for each run or trial, and no other state. Each plan is compared
with what the folder holds, and only those that are missing or unfinished are trained. So the same
command resumes a stopped sweep.
"""

import contextlib
import signal
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from baselines.commands.shell import cause_of, say
from baselines.experiments.folders import FAILURE_SUFFIX
from baselines.experiments.trial_plan import TrialPlan
from baselines.scoring import ceiling_cache
from baselines.storage.inputs import Inputs
from baselines.storage.writing import claim_unused, write_atomically
from der_env.model.labels import counted
from train.backends import Backend, open_backend
from train.earlier import Earlier
from train.folder import Run
from train.packing import unpack
from train.plans import Plan, episodes_needed
from train.trainer import TrainerFailed

# On Windows, Ctrl-C can't interrupt a wait that has no limit, so a sweep waits in short spells.
_WAIT_SECONDS = 0.2


@dataclass(frozen=True)
class Outcome:
    """What a sweep's folder holds at the end, whether it was planned this time or earlier.

    Attributes:
        finished_runs: Every finished run of our own learners.
        trial_episodes: The numbers of test episodes that the finished trials have. It is empty if
            no trial of a user's learner has finished.
        failed: The names of the plans that failed.
    """

    finished_runs: list[Run]
    trial_episodes: set[int | str]
    failed: list[str]


def run_sweep(
    folder: Path, plans: Sequence[Plan], inputs: Inputs, *, scheduler: str | None, workers: int
) -> Outcome:
    """Train the plans that ``folder`` has no finished run for. One run's failure stops no other.

    Args:
        folder: The sweep's folder, which need not exist.
        plans: What to train. There is at least one plan, and all have the same task.
        inputs: Any fleet and requests, which all the plans share.
        scheduler: The address of a Dask scheduler, or ``None`` to train on this machine.
        workers: How many runs this machine trains at a time.
    """
    trained: list[Plan] = []
    with _sigterm_as_ctrl_c():
        earlier = Earlier.read(folder)
        to_train, failed = earlier.sort_out(plans, inputs)
        if to_train:
            with open_backend(inputs, scheduler, workers) as backend:
                ceilings = _ceilings_for_trainers(to_train, inputs)
                trained, failed_in_training = _train_all(folder, to_train, backend, ceilings)
            failed += failed_in_training

    runs = dict(earlier.runs)
    trial_episodes = {trial.episodes for trial in earlier.trials.values()}
    for plan in trained:
        if isinstance(plan, TrialPlan):
            trial_episodes.add(plan.episodes)
        else:
            runs[plan.run_name] = Run.open(folder / plan.run_name)
    finished = [run for run in runs.values() if run.finished]
    finished.sort(key=lambda run: (run.settings.network, run.settings.seed))
    return Outcome(finished, trial_episodes, failed)


@contextlib.contextmanager
def _sigterm_as_ctrl_c() -> Iterator[None]:
    earlier_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, earlier_handler)


def _ceilings_for_trainers(plans: Sequence[Plan], inputs: Inputs) -> ceiling_cache.Known:
    """Every trainer needs the same ceilings, so they are found once, here, and handed to each.

    The result has all that this process's cache holds, which may be more than these plans need.
    """
    for episodes in episodes_needed(plans, inputs):
        _ = episodes.ceiling  # which leaves them in the cache
    return ceiling_cache.export()


def _train_all(
    folder: Path, plans: Sequence[Plan], backend: Backend, ceilings: ceiling_cache.Known
) -> tuple[list[Plan], list[str]]:
    """Train every plan. Returns the plans that finished, and the names of the others."""
    folder.mkdir(parents=True, exist_ok=True)
    say(f"Training {counted(len(plans), 'run')}.")
    pending = {backend.start(folder / plan.run_name, plan, ceilings): plan for plan in plans}
    finished = []
    failed = []
    for count, future in enumerate(_as_completed(set(pending)), start=1):
        plan = pending.pop(future)  # a future from a cluster holds a run's files, so don't keep it
        failure_log = folder / f"{plan.run_name}{FAILURE_SUFFIX}"
        try:
            backend.collect(folder / plan.run_name, plan, future)
        except Exception as error:  # whatever went wrong, the other runs go on
            failed.append(plan.run_name)
            outcome = f"failed: {cause_of(error)}"
            if isinstance(plan, TrialPlan) and isinstance(error, TrainerFailed):
                outcome += "\n" + _keep_remains(error, failure_log)
        else:
            finished.append(plan)
            outcome = "finished"
            failure_log.unlink(missing_ok=True)
        say(f"[{count}/{len(plans)}] {plan.run_name}: {outcome}")
    return finished, failed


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
