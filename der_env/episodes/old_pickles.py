"""Converting the arrays in envs that were pickled by 0.4.0 and earlier releases.

Those releases kept the ledger and the constants as plain floats, and had the rows of ``devices`` in
another order. Nothing but unpickling uses this file.
"""

import numpy as np

from der_env.arrays import Array, Floats, Records
from der_env.kernels import state as at
from der_env.model.tasks import Task

# The old ledger's columns, in their order. All but ``ended`` are still fields of ``Entries``.
_COLUMNS = """
    reward ended available_kw survival_hours unserved_kwh step trace_offset clock_hours total_kw
    largest_kw request_kw most_kw shift_guess forgiven_kwh ceiling_hours steps steps_per_request
    window
""".split()  # noqa: SIM905
_TERMINATED_BIT, _TRUNCATED_BIT = 1, 2  # of ``ended``
_CARRIES_ON_CONSTANT = 6


def devices(old: Floats, task: Task) -> Floats:
    """Move each row to its present place. A cross-charging task's working row is dropped."""
    rows = [at.POWER, at.TIME_TO_GO, at.INITIAL_TIME_TO_GO]
    if task.physics.departs:
        rows += [at.LEAVES_AT_STEP]
    if task.physics.charges:
        rows += [at.CAPACITY_HOURS, at.ROUND_TRIP]
    n_envs, _, n_devices = old.shape
    new = np.zeros((n_envs, max(rows) + 1, n_devices))
    new[:, rows] = old[:, : len(rows)]
    return new


def ledger(old: Array) -> Records:
    """Turn each env's floats into a record. A stored ceiling is found again if a step needs it."""
    columns = dict(zip(_COLUMNS, old.T, strict=True))
    ended = columns.pop("ended").astype(int)
    columns["steps_per_request"] = np.minimum(columns["steps_per_request"], columns["steps"])
    new = np.zeros(len(old), at.ENTRIES)
    for name, values in columns.items():
        new[name] = values
    new["terminated"] = ended & _TERMINATED_BIT
    new["truncated"] = ended & _TRUNCATED_BIT
    return new


def carries_on(old_constants: Floats) -> bool:
    """The one constant that doesn't follow from the batch's scenario."""
    return bool(old_constants[_CARRIES_ON_CONSTANT])
