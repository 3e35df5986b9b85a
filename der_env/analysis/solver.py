"""Solving a linear program with HiGHS, in a way that Ctrl-C can stop."""

import contextlib
import threading
from typing import Any

import highspy
import numpy as np
from scipy import sparse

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
        highs.cbSimplexInterrupt.unsubscribe(poll)
        highs.cbIpmInterrupt.unsubscribe(poll)


def matrix_of(*entries: tuple[Any, Any, Any]) -> sparse.csc_array:
    """From (rows, columns, values), each three of which broadcast together."""
    spread = [np.broadcast_arrays(*entry) for entry in entries]
    rows, columns, values = (np.concatenate([e[k].ravel() for e in spread]) for k in range(3))
    return sparse.csc_array((values, (rows.astype(np.int32), columns.astype(np.int32))))


def load(
    matrix: sparse.csc_array, cost: Any = 0.0, most: Any = 0.0, bottom: Any = 0.0, top: Any = 0.0
) -> highspy.Highs:
    """A solver for the least ``cost @ x``, with ``bottom ≤ matrix @ x ≤ top``, ``0 ≤ x ≤ most``."""
    program = highspy.HighsLp()
    program.num_row_, program.num_col_ = matrix.shape
    by_row, by_column = map(np.zeros, matrix.shape)
    program.col_cost_ = by_column + cost
    program.col_lower_, program.col_upper_ = by_column, by_column + most
    program.row_lower_, program.row_upper_ = by_row + bottom, by_row + top
    columns = program.a_matrix_
    columns.start_, columns.index_, columns.value_ = matrix.indptr, matrix.indices, matrix.data
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.passModel(program)
    return highs


def run(highs: highspy.Highs) -> None:
    if highs.getNumCol() <= _BRIEF_VARIABLES:
        highs.run()
    else:
        _run_interruptibly(highs)


def maximise_last(
    matrix: sparse.csc_array, bottom: Floats, top: Floats, most: Floats, interior: bool
) -> float | None:
    """The largest last variable with ``bottom ≤ matrix @ x ≤ top`` and ``0 ≤ x ≤ most``.

    ``None`` if there is no such x. ``interior`` tries the interior-point method first.
    """
    cost = np.append(np.zeros(most.size - 1), -1.0)
    for method in ("ipm", "simplex") if interior else ("simplex",):
        highs = load(matrix, cost, most, bottom, top)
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
