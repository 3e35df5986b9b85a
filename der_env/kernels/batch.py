"""The kernels that ``episodes.batch.Batch`` calls to start and to step its envs.

There is no physics here: only the order in which the envs go through the stages of a step.
"""

import numpy as np

from der_env.arrays import Floats, Floats32, Ints, Records
from der_env.kernels import state as at
from der_env.kernels.dispatch import improve, prepare
from der_env.kernels.machine.jit import kernel
from der_env.kernels.machine.lanes import blocks, store, zeros
from der_env.kernels.observe import observe_one
from der_env.kernels.state import Entries, Switch
from der_env.kernels.step import begin_episode, finish_step

_GROUP_DEVICES = 400  # so that the envs that are stepped together stay in the fastest cache
_NEWTON_PASSES = 2  # after these, ``settle`` need only confirm most shifts


def new_work(n_devices: int) -> Floats:
    """The working space for ``advance``. Threads that step at the same time each need their own."""
    group_size = max(1, _GROUP_DEVICES // n_devices)
    return np.empty((at.FIRST_CAP + group_size, n_devices))


@kernel
def begin(
    envs: Ints,
    steps: int,
    steps_per_request: int,
    devices: Floats,
    ledger: Records,
    trace: Floats,
    departs: Switch,
    charges: Switch,
    obs: Floats32,
    dispatch: Floats,
) -> None:
    """Start the episodes that have just been drawn into ``envs``, and observe them."""
    for env in envs:
        begin_episode(devices[env], ledger[env], steps, steps_per_request)
        observe_one(devices[env], ledger[env], trace, departs, charges, obs[env])
        for block in blocks(dispatch.shape[1]):
            store(dispatch[env], block, zeros())


@kernel
def advance(
    first: int,
    stop: int,
    actions: Floats32,
    devices: Floats,
    ledger: Records,
    trace: Floats,
    departs: Switch,
    charges: Switch,
    crosses: Switch,
    work: Floats,
    obs: Floats32,
    dispatch: Floats,
) -> bool:
    """Step the envs in ``range(first, stop)``. An env that has ended is only observed.

    One small fleet's step is a chain of operations that each wait for the last. So a group of envs
    goes through each stage together, and the processor overlaps their chains. That was measured to
    be faster than stepping one env at a time.

    Returns:
        Whether any env was left as it was, with ``awaits_ceiling`` set. The caller must write the
        ceiling of each such env in the ledger, and call again for that env.
    """
    entries: Entries
    caps = work[at.FIRST_CAP :]
    group_size = caps.shape[0]
    any_awaits = False
    for start in range(first, stop, group_size):
        group = range(start, min(start + group_size, stop))

        for env in group:
            entries = ledger[env]
            entries.sat_out = entries.terminated or entries.truncated
            if not entries.sat_out:
                entries.shift_guess, entries.most_kw = prepare(
                    devices[env],
                    actions[env],
                    entries.request_kw,
                    entries.step_hours,
                    caps[env - start],
                )

        if crosses is None:  # ``cross`` makes its own guess
            for _ in range(_NEWTON_PASSES):
                for env in group:
                    entries = ledger[env]
                    if not entries.sat_out:
                        entries.shift_guess = improve(
                            devices[env, at.POWER],
                            actions[env],
                            caps[env - start],
                            entries.request_kw,
                            entries.shift_guess,
                        )

        for env in group:
            entries = ledger[env]
            if entries.sat_out:
                entries.reward = 0.0
                for block in blocks(dispatch.shape[1]):
                    store(dispatch[env], block, zeros())
            else:
                finish_step(
                    devices[env],
                    entries,
                    charges,
                    crosses,
                    actions[env],
                    caps[env - start],
                    work,
                    dispatch[env],
                )
                any_awaits |= entries.awaits_ceiling

        for env in group:
            observe_one(devices[env], ledger[env], trace, departs, charges, obs[env])
    return any_awaits


@kernel
def observe(
    devices: Floats, ledger: Records, trace: Floats, departs: Switch, charges: Switch, obs: Floats32
) -> None:
    """Write every env's observation as it stands."""
    for env in range(devices.shape[0]):
        observe_one(devices[env], ledger[env], trace, departs, charges, obs[env])
