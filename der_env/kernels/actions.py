"""Checking a batch's actions, before any env takes its step."""

import numpy as np

from der_env.arrays import Floats32, Records
from der_env.kernels.machine.jit import kernel


@kernel
def in_range(actions: Floats32) -> bool:
    """Whether every action is in [-1, 1]. A NaN is not."""
    values = actions.reshape(actions.size)
    # With no early return the loop is vectorised, which was measured to be much faster.
    all_inside = True
    for i in range(values.size):
        all_inside &= abs(values[i]) <= np.float32(1.0)
    return all_inside


@kernel
def clip_actions(actions: Floats32, ledger: Records, out: Floats32) -> int:
    """Write the actions to ``out``, clipped to [-1, 1].

    Returns:
        The first running env whose action holds a NaN or an infinity, or -1 if there is none.
    """
    limit = np.float32(1.0)
    for env in range(actions.shape[0]):
        # As in ``in_range``, this loop was measured to be much faster with no early return.
        all_finite = True
        for i in range(actions.shape[1]):
            value = actions[env, i]
            all_finite &= abs(value) < np.float32(np.inf)
            raised = value if value > -limit else -limit
            out[env, i] = limit if value > limit else raised
        if not (all_finite or ledger[env].terminated or ledger[env].truncated):
            return env
    return -1
