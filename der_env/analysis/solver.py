"""Solving a linear program with HiGHS, in a way that Ctrl-C can stop."""

import contextlib
import threading
from typing import Any

import highspy
import numpy as np

from der_env.kernels.machine.arrays import Floats

_Status = highspy.HighsModelStatus
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
_BRIEF_VARIABLES = 3000  # solved in less time than it takes to notice
# Older releases of highspy have only the second, which then does the same.
_reset_scheduler = getattr(
    highspy.Highs, "resetThreadScheduler", highspy.Highs.resetGlobalScheduler
)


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
        while not done.wait(0.1):
            pass
    finally:
        stop.set()
        while not done.is_set():  # a moment; leaving Python while HiGHS runs would abort
            with contextlib.suppress(KeyboardInterrupt):
                done.wait()


def maximise_last(
    matrix: Any, bottom: Floats, top: Floats, most: Floats, interior: bool
) -> float | None:
    """The largest last variable with ``bottom ≤ matrix @ x ≤ top`` and ``0 ≤ x ≤ most``.

    ``None`` if there is no such x. ``matrix`` is sparse by columns. ``interior`` tries the
    interior-point method before the simplex method.
    """
    program = highspy.HighsLp()
    program.num_row_, program.num_col_ = matrix.shape
    program.col_cost_ = np.append(np.zeros(most.size - 1), -1.0)
    program.col_lower_, program.col_upper_ = np.zeros(most.size), most
    program.row_lower_, program.row_upper_ = bottom, top
    columns = program.a_matrix_
    columns.start_, columns.index_, columns.value_ = matrix.indptr, matrix.indices, matrix.data
    for method in ("ipm", "simplex") if interior else ("simplex",):
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("solver", method)
        highs.passModel(program)
        if most.size <= _BRIEF_VARIABLES:
            highs.run()
        else:
            _run_interruptibly(highs)
        status = highs.getModelStatus()
        if status == _Status.kOptimal:
            return max(0.0, -highs.getObjectiveValue())
        if status in _INFEASIBLE:
            return None
        if status == _Status.kMemoryLimit:
            raise MemoryError("the ceiling's linear program is too large for this machine")
    raise ValueError(f"HiGHS could not solve for the ceiling: {highs.modelStatusToString(status)}")
