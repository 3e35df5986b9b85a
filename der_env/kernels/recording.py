"""Keeping what a picture of an episode needs, and the state itself forgets."""

from der_env.arrays import Floats, Ints, Records
from der_env.kernels.machine.jit import kernel
from der_env.kernels.step import steps_taken


@kernel
def record(
    envs: Ints, ledger: Records, dispatch: Floats, last_dispatch: Floats, available_kw: Floats
) -> None:
    """Note the step or the reset that each of ``envs`` has just taken, unless it sat out."""
    for env in envs:
        entries = ledger[env]
        if not entries.sat_out:
            available_kw[env, steps_taken(entries)] = entries.available_kw
            for i in range(dispatch.shape[1]):
                last_dispatch[env, i] = dispatch[env, i]
