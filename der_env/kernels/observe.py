"""What the agent sees."""

import math

from der_env.kernels.machine import state as at
from der_env.kernels.machine.arrays import Floats, Floats32
from der_env.kernels.machine.bounds import greater, lesser
from der_env.kernels.machine.jit import kernel
from der_env.kernels.machine.lanes import blocks, load, store, total, where, zeros


@kernel
def _request_kw(env: int, ledger: Floats, trace: Floats) -> float:
    step = ledger[env, at.STEP]
    if step >= ledger[env, at.EPISODE_STEPS]:
        return 0.0
    return trace[
        int(ledger[env, at.TRACE_OFFSET]) + int(step / ledger[env, at.EPISODE_STEPS_PER_REQUEST])
    ]


@kernel
def observe_one(
    env: int, devices: Floats, ledger: Floats, trace: Floats, rules: Floats, obs: Floats32
) -> None:
    """Let due devices leave, then write the observation and the available power."""
    power, time_to_go = devices[env, at.POWER], devices[env, at.TIME_TO_GO]
    n = power.size
    step = ledger[env, at.STEP]
    per_hour = 1.0 / rules[at.TIME_SCALE]
    ledger[env, at.REQUEST_KW] = _request_kw(env, ledger, trace)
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
def observe(devices: Floats, ledger: Floats, trace: Floats, rules: Floats, obs: Floats32) -> None:
    """Write every env's observation as it stands."""
    for env in range(devices.shape[0]):
        observe_one(env, devices, ledger, trace, rules, obs[env])
