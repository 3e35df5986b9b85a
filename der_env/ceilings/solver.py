"""Solving linear programs with HiGHS, alone or side by side, in a way that Ctrl-C can stop."""

import contextlib
import queue
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any

import highspy
import numpy as np

from der_env.ceilings.linear_program import LinearProgram

_Status = highspy.HighsModelStatus
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
_BRIEF_VARIABLES = 3000  # a program this small is solved before Ctrl-C would be missed
_POLL_SECONDS = 0.1
# Older releases of highspy have only resetGlobalScheduler, which there does the same job.
_reset_scheduler = getattr(
    highspy.Highs, "resetThreadScheduler", highspy.Highs.resetGlobalScheduler
)
# Only the main thread hears Ctrl-C. Each of ``side_by_side``'s threads watches this event instead.
_abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


def _stop_if_abandoned() -> None:
    abandoned = _abandoned.get()
    if abandoned is not None and abandoned.is_set():
        raise CancelledError


def _run_interruptibly(highs: highspy.Highs) -> None:
    """Python handles a signal only between instructions, so the solver gets its own thread."""
    stop, done = threading.Event(), threading.Event()

    def poll(event: Any) -> None:
        if stop.is_set():
            event.interrupt()

    def run() -> None:
        try:
            highs.run()
            _reset_scheduler(False)  # or this thread can deadlock as it ends, on Windows
        finally:
            done.set()

    highs.cbSimplexInterrupt.subscribe(poll)
    highs.cbIpmInterrupt.subscribe(poll)
    threading.Thread(target=run, name="der_env-highs").start()
    try:
        while not done.wait(_POLL_SECONDS):
            _stop_if_abandoned()
    finally:
        stop.set()
        # HiGHS stops within a moment. Leaving Python before then would abort the process.
        while not done.is_set():
            with contextlib.suppress(KeyboardInterrupt):
                done.wait()
        highs.cbSimplexInterrupt.unsubscribe(poll)
        highs.cbIpmInterrupt.unsubscribe(poll)


def run(highs: highspy.Highs) -> None:
    """Solves the program that ``highs`` holds."""
    _stop_if_abandoned()
    is_one_of_many = _abandoned.get() is not None
    if is_one_of_many:  # or each would start helper threads for half of the machine's cores
        highs.setOptionValue("threads", 1)
    if highs.getNumCol() <= _BRIEF_VARIABLES:
        highs.run()
    else:
        _run_interruptibly(highs)


def side_by_side(
    jobs: Sequence[Callable[[], float]], threads: int, after_each: Callable[[], object]
) -> list[float]:
    """The results of jobs that solve programs. HiGHS frees the GIL, so threads use every core.

    Ctrl-C, or an error in one job, stops them all within a moment.
    """
    abandoned = threading.Event()

    def do(job: Callable[[], float]) -> float:
        _abandoned.set(abandoned)
        try:
            return job()
        finally:
            _reset_scheduler(False)  # as in _run_interruptibly

    pool = ThreadPoolExecutor(threads, thread_name_prefix="der_env-programs")
    ended: queue.SimpleQueue[Future[float]] = queue.SimpleQueue()
    try:
        futures = [pool.submit(do, job) for job in jobs]
        for future in futures:
            future.add_done_callback(ended.put)
        for _ in futures:
            _next_from(ended).result()  # which raises the job's error, if it had one
            after_each()
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)
    return [future.result() for future in futures]


def _next_from(ended: queue.SimpleQueue[Future[float]]) -> Future[float]:
    while True:  # on Windows, Ctrl-C can't interrupt a wait that has no limit
        with contextlib.suppress(queue.Empty):
            return ended.get(timeout=_POLL_SECONDS)


def maximise(program: LinearProgram, variable: int, interior_point: bool) -> float | None:
    """The largest value that one variable can have, or ``None`` if the program is infeasible.

    With ``interior_point``, that method is tried first, and the simplex method only if it fails.
    """
    costs = np.zeros(program.n_variables)
    costs[variable] = -1.0
    methods = ["ipm", "simplex"] if interior_point else ["simplex"]
    for method in methods:
        highs = program.to_highs(costs)
        highs.setOptionValue("solver", method)
        run(highs)
        status = highs.getModelStatus()
        if status == _Status.kOptimal:
            return max(0.0, -highs.getObjectiveValue())
        if status in _INFEASIBLE:
            return None
        if status == _Status.kMemoryLimit:
            raise MemoryError("the ceiling's linear program is too large for this machine")
    raise ValueError(f"HiGHS could not solve for the ceiling: {highs.modelStatusToString(status)}")
