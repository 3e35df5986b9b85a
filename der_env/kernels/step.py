"""The physics of a step, for a batch of envs. ``state`` gives the layout of the arrays.

``log[env]`` is empty unless the env renders. Then it holds the last dispatch, followed by the
available power at each step boundary.
"""

import math

import numpy as np

from der_env.kernels import state as at
from der_env.kernels.arrays import Flags, Floats, Floats32, Ints
from der_env.kernels.balance import ROUNDOFF, forgiven_kwh, greater, lesser, run_time
from der_env.kernels.dispatch import charge, discharge, improve, prepare, settle
from der_env.kernels.jit import kernel
from der_env.kernels.lanes import blocks, highest, load, store, total, where, zeros

_GROUP_DEVICES = 400  # the envs that are stepped together stay in the fastest cache


@kernel
def _request_kw(env: int, ledger: Floats, trace: Floats, rules: Floats) -> float:
    step = ledger[env, at.STEP]
    if step >= rules[at.STEPS]:
        return 0.0
    return trace[int(ledger[env, at.TRACE_OFFSET]) + int(step / rules[at.STEPS_PER_REQUEST])]


@kernel
def _observe(
    env: int, devices: Floats, ledger: Floats, trace: Floats, rules: Floats, obs: Floats32
) -> None:
    """Let due devices leave, then write the observation and the available power."""
    power, time_to_go = devices[env, at.POWER], devices[env, at.TIME_TO_GO]
    n = power.size
    step = ledger[env, at.STEP]
    per_hour = 1.0 / rules[at.TIME_SCALE]
    ledger[env, at.REQUEST_KW] = _request_kw(env, ledger, trace, rules)
    share = ledger[env, at.REQUEST_KW] / ledger[env, at.TOTAL_KW]
    wide = 2 * n
    if rules[at.DEPARTS]:
        leaves = devices[env, at.LEAVES_AT_STEP]
        per_step = rules[at.STEP_HOURS] / rules[at.STAY_SCALE]
        for i in blocks(n):
            steps_left = load(leaves, i) - step
            store(time_to_go, i, where(steps_left > 0.0, load(time_to_go, i), 0.0))
            store(obs[2 * n : 3 * n], i, lesser(greater(steps_left, 0.0) * per_step, 1.0))
        wide = 3 * n
    if rules[at.CHARGES]:
        capacity, round_trip = devices[env, at.CAPACITY_HOURS], devices[env, at.ROUND_TRIP]
        for i in blocks(n):
            store(obs[2 * n : 3 * n], i, lesser(load(capacity, i) * per_hour, 1.0))
            store(obs[3 * n : 4 * n], i, load(round_trip, i))
        wide = 4 * n
        angle = (ledger[env, at.CLOCK_HOURS] + step * rules[at.STEP_HOURS]) * (math.pi / 12.0)
        obs[wide + 1] = lesser(greater(-share, 0.0), 1.0)
        obs[wide + 2] = 0.5 + 0.5 * math.sin(angle)
        obs[wide + 3] = 0.5 + 0.5 * math.cos(angle)
    obs[wide] = lesser(greater(share, 0.0), 1.0)
    per_kw = 1.0 / ledger[env, at.LARGEST_KW]
    available = zeros()
    for i in blocks(n):
        rating, hours = load(power, i), load(time_to_go, i)
        store(obs[:n], i, lesser(hours * per_hour, 1.0))
        store(obs[n : 2 * n], i, rating * per_kw)
        available += where(hours > 0.0, rating, 0.0)
    ledger[env, at.AVAILABLE_KW] = total(available)


@kernel
def _record_dispatch(dispatch: Floats, log: Floats) -> None:
    for i in range(dispatch.size if log.size else 0):
        log[i] = dispatch[i]


@kernel
def _record_power(book: Floats, n_devices: int, log: Floats) -> None:
    if log.size:
        failed = int(book[at.ENDED]) & at.TERMINATED
        log[n_devices + int(book[at.STEP]) + failed] = book[at.AVAILABLE_KW]


@kernel
def _play(
    env: int, fleet: Floats, action: Floats32, ledger: Floats, rules: Floats, out: Floats
) -> None:
    """Finish the step that ``prepare`` began, and enter it in the ledger."""
    power, time_to_go, book = fleet[at.POWER], fleet[at.TIME_TO_GO], ledger[env]
    dt, step, request_kw, most_kw = (
        rules[at.STEP_HOURS],
        book[at.STEP],
        book[at.REQUEST_KW],
        book[at.MOST_KW],
    )
    shift = settle(power, action, out, request_kw, most_kw, book[at.SHIFT])
    met_hours, short_kwh = dt, 0.0
    if most_kw < request_kw * (1.0 - ROUNDOFF):
        emptying_kw = 0.0
        for i in range(power.size):
            emptying_kw += power[i] if (time_to_go[i] > 0.0) & (time_to_go[i] < dt) else 0.0
        if (request_kw - most_kw) * dt > forgiven_kwh(request_kw, emptying_kw, (step + 1) * dt):
            short_kwh = (request_kw - most_kw) * dt
            met_hours = run_time(power, time_to_go, request_kw, dt)
    if request_kw < 0.0:
        charge(fleet, action, shift, dt, out)
    else:
        discharge(fleet, action, shift, dt if rules[at.CARRIES_ON] else met_hours, out)
    book[at.SHIFT] = shift
    if book[at.UNSERVED_KWH] == 0.0:
        book[at.SURVIVAL_HOURS] = step * dt + met_hours
    book[at.UNSERVED_KWH] += short_kwh
    book[at.REWARD] = 0.0 - short_kwh if rules[at.CARRIES_ON] else met_hours
    if short_kwh > 0.0 and not rules[at.CARRIES_ON]:
        book[at.ENDED] = at.TERMINATED
    else:
        book[at.STEP] = step + 1
        if step + 1 >= rules[at.STEPS]:
            book[at.ENDED] = at.TRUNCATED
    if step + 1 >= rules[at.STEP_LIMIT]:  # as Gymnasium's TimeLimit: even on a failure
        book[at.ENDED] = int(book[at.ENDED]) | at.TRUNCATED


@kernel
def in_range(actions: Floats32) -> bool:
    flat, outside = actions.reshape(actions.size), False
    for i in range(flat.size):
        outside |= not abs(flat[i]) <= np.float32(1.0)
    return not outside


@kernel
def clip_actions(actions: Floats32, ledger: Floats, out: Floats32) -> int:
    """Returns the first running env whose action holds a NaN or an infinity, or -1."""
    one = np.float32(1.0)
    for env in range(actions.shape[0]):
        bad = False
        for i in range(actions.shape[1]):
            value = actions[env, i]
            bad |= not abs(value) < np.float32(np.inf)
            out[env, i] = one if value > one else value if value > -one else -one
        if bad and not ledger[env, at.ENDED]:
            return env
    return -1


@kernel
def advance(
    first: int,
    stop: int,
    actions: Floats32,
    devices: Floats,
    ledger: Floats,
    trace: Floats,
    rules: Floats,
    log: Floats,
    obs: Floats32,
    dispatch: Floats,
) -> None:
    """Step the envs ``first`` to ``stop``; those that have ended are only observed.

    One small fleet's step is a chain of operations that each wait for the last. So a group of envs
    goes through each stage together, and the processor overlaps their chains.
    """
    group = max(1, _GROUP_DEVICES // actions.shape[1])
    for start in range(max(first, 0), stop, group):
        envs = range(max(start, 0), min(start + group, stop))
        for env in envs:
            ledger[env, at.SHIFT], ledger[env, at.MOST_KW] = prepare(
                devices[env],
                actions[env],
                ledger[env, at.REQUEST_KW],
                rules[at.STEP_HOURS],
                dispatch[env],
            )
        for _ in range(2):  # after which most shifts need only be confirmed
            for env in envs:
                ledger[env, at.SHIFT] = improve(
                    devices[env, at.POWER],
                    actions[env],
                    dispatch[env],
                    ledger[env, at.REQUEST_KW],
                    ledger[env, at.SHIFT],
                )
        for env in envs:
            if ledger[env, at.ENDED]:
                ledger[env, at.REWARD] = 0.0
                for i in blocks(dispatch.shape[1]):
                    store(dispatch[env], i, zeros())
            else:
                _play(env, devices[env], actions[env], ledger, rules, dispatch[env])
                _record_dispatch(dispatch[env], log[env])
        for env in envs:
            _observe(env, devices, ledger, trace, rules, obs[env])
            _record_power(ledger[env], dispatch.shape[1], log[env])


@kernel
def begin(
    envs: Ints,
    devices: Floats,
    ledger: Floats,
    trace: Floats,
    rules: Floats,
    log: Floats,
    obs: Floats32,
    dispatch: Floats,
) -> None:
    """Start the episodes that have just been drawn into ``envs``."""
    for env in envs:
        power, time_to_go = devices[env, at.POWER], devices[env, at.TIME_TO_GO]
        summed, largest = zeros(), zeros()
        for i in blocks(power.size):
            summed += load(power, i)
            largest = greater(largest, load(power, i))
            store(time_to_go, i, load(devices[env, at.INITIAL_TIME_TO_GO], i))
            store(dispatch[env], i, zeros())
        for row in range(at.STEP + 1):
            ledger[env, row] = 0.0
        ledger[env, at.TOTAL_KW] = total(summed)
        ledger[env, at.LARGEST_KW] = highest(largest)
        _observe(env, devices, ledger, trace, rules, obs[env])
        _record_dispatch(dispatch[env], log[env])
        _record_power(ledger[env], dispatch.shape[1], log[env])


@kernel
def observe(devices: Floats, ledger: Floats, trace: Floats, rules: Floats, obs: Floats32) -> None:
    """Write every env's observation as it stands."""
    for env in range(devices.shape[0]):
        _observe(env, devices, ledger, trace, rules, obs[env])


@kernel
def endings(ledger: Floats, terminated: Flags, truncated: Flags) -> None:
    for env in range(terminated.size):
        ended = int(ledger[env, at.ENDED])
        terminated[env], truncated[env] = ended & at.TERMINATED, ended & at.TRUNCATED
