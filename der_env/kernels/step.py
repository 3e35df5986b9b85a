"""The physics of a step, for a batch of envs. ``state`` gives the layout of the arrays.

``log[env]`` is empty unless the env renders. Then it holds the last dispatch, followed by the
available power at each step boundary.
"""

import math

import numpy as np

from der_env.kernels import state as at
from der_env.kernels.arrays import Floats, Floats32, Ints
from der_env.kernels.balance import (
    ROUNDOFF,
    clip,
    find_shift,
    forgiven_kwh,
    greater,
    lesser,
    run_time,
)
from der_env.kernels.jit import kernel

_EMPTY_HOURS = 1e-11  # what float64 subtraction can leave in a device that has given everything


@kernel
def _request_kw(env: int, ledger: Floats, trace: Floats, rules: Floats) -> float:
    step = ledger[at.STEP, env]
    if step >= rules[at.STEPS]:
        return 0.0
    return trace[int(ledger[at.TRACE_OFFSET, env]) + int(step / rules[at.STEPS_PER_REQUEST])]


@kernel
def _observe(
    env: int, devices: Floats, ledger: Floats, trace: Floats, rules: Floats, obs: Floats32
) -> None:
    """Let due devices leave, then write the observation and the available power."""
    power, time_to_go = devices[env, at.POWER], devices[env, at.TIME_TO_GO]
    n = power.size
    step = ledger[at.STEP, env]
    per_hour = 1.0 / rules[at.TIME_SCALE]
    share = _request_kw(env, ledger, trace, rules) / ledger[at.TOTAL_KW, env]
    wide = 2 * n
    if rules[at.DEPARTS]:
        leaves, shown = devices[env, at.LEAVES_AT_STEP], obs[2 * n :]
        per_step = rules[at.STEP_HOURS] / rules[at.STAY_SCALE]
        for i in range(n):
            time_to_go[i] = time_to_go[i] if leaves[i] > step else 0.0
            shown[i] = lesser(greater(leaves[i] - step, 0.0) * per_step, 1.0)
        wide = 3 * n
    if rules[at.CHARGES]:
        for i in range(n):
            obs[2 * n + i] = lesser(devices[env, at.CAPACITY_HOURS, i] * per_hour, 1.0)
            obs[3 * n + i] = devices[env, at.ROUND_TRIP, i]
        wide = 4 * n
        angle = (ledger[at.CLOCK_HOURS, env] + step * rules[at.STEP_HOURS]) * (math.pi / 12.0)
        obs[wide + 1] = lesser(greater(-share, 0.0), 1.0)
        obs[wide + 2] = 0.5 + 0.5 * math.sin(angle)
        obs[wide + 3] = 0.5 + 0.5 * math.cos(angle)
    obs[wide] = lesser(greater(share, 0.0), 1.0)
    per_kw = 1.0 / ledger[at.LARGEST_KW, env]
    ratings = obs[n:]
    available = 0.0
    for i in range(n):
        obs[i] = lesser(time_to_go[i] * per_hour, 1.0)
        ratings[i] = power[i] * per_kw
        available += power[i] if time_to_go[i] > 0.0 else 0.0
    ledger[at.AVAILABLE_KW, env] = available


@kernel
def _record(env: int, ledger: Floats, dispatch: Floats, log: Floats) -> None:
    if log.shape[1]:
        for i in range(dispatch.size):
            log[env, i] = dispatch[i]
        failed = int(ledger[at.ENDED, env]) & at.TERMINATED
        log[env, dispatch.size + int(ledger[at.STEP, env]) + failed] = ledger[at.AVAILABLE_KW, env]


@kernel
def _balance(
    power: Floats, action: Floats32, hours: Floats, dt: float, target_kw: float
) -> tuple[float, float]:
    """For devices that can work for ``hours``: the shift of the actions that meets the target, and
    the most that they can hold for the step. Actions span 2 where fractions of a rating span 1.
    """
    per_step = 1.0 / dt
    most_kw = 0.0
    live_kw = 0.0
    leaning_kw = 0.0
    for i in range(power.size):
        live = power[i] if hours[i] > 0.0 else 0.0
        most_kw += power[i] * lesser(hours[i] * per_step, 1.0)
        live_kw += live
        leaning_kw += live * clip(action[i], -1.0, 1.0)
    if target_kw <= 0.0:
        return -1.0, most_kw
    if target_kw >= most_kw:
        return 3.0, most_kw
    guess = (2.0 * target_kw - leaning_kw) / live_kw
    shift, _ = find_shift(power, action, hours, 2 * target_kw, -1.0, 3.0, guess, 2 * per_step, 1.0)
    return shift, most_kw


@kernel
def _fraction(action: float, shift: float, steps: float) -> float:
    """The share of its rating for a device that can work for this many ``steps``."""
    return clip(0.5 * (clip(action, -1.0, 1.0) + shift), 0.0, lesser(steps, 1.0))


@kernel
def _charge(
    fleet: Floats, action: Floats32, surplus_kw: float, dt: float, dispatch: Floats
) -> None:
    power, time_to_go = fleet[at.POWER], fleet[at.TIME_TO_GO]
    capacity, round_trip = fleet[at.CAPACITY_HOURS], fleet[at.ROUND_TRIP]
    hours_to_full = dispatch  # free until the last loop
    for i in range(power.size):
        hours_to_full[i] = greater(capacity[i] - time_to_go[i], 0.0) / round_trip[i]
    shift, _ = _balance(power, action, hours_to_full, dt, surplus_kw)
    for i in range(power.size):
        fraction = _fraction(action[i], shift, hours_to_full[i] / dt)
        time_to_go[i] = lesser(time_to_go[i] + fraction * round_trip[i] * dt, capacity[i])
        dispatch[i] = -power[i] * fraction


@kernel
def _discharge(
    fleet: Floats,
    action: Floats32,
    request_kw: float,
    rules: Floats,
    end_hours: float,
    dispatch: Floats,
) -> tuple[float, float]:
    """Serve a request. Returns the hours for which it was met, and the step's shortfall in kWh."""
    power, time_to_go = fleet[at.POWER], fleet[at.TIME_TO_GO]
    dt = rules[at.STEP_HOURS]
    shift, most_kw = _balance(power, action, time_to_go, dt, request_kw)
    met_hours, short_kwh = dt, 0.0
    if most_kw < request_kw * (1.0 - ROUNDOFF):
        emptying_kw = 0.0
        for i in range(power.size):
            emptying_kw += power[i] if (time_to_go[i] > 0.0) & (time_to_go[i] < dt) else 0.0
        if (request_kw - most_kw) * dt > forgiven_kwh(request_kw, emptying_kw, end_hours):
            short_kwh = (request_kw - most_kw) * dt
            met_hours = run_time(power, time_to_go, request_kw, dt)
    run_hours = dt if rules[at.CARRIES_ON] else met_hours
    per_run = 1.0 / run_hours if run_hours > 0.0 else 0.0
    for i in range(power.size):
        fraction = _fraction(action[i], shift, time_to_go[i] * per_run)
        left = time_to_go[i] - fraction * run_hours
        time_to_go[i] = left if left > _EMPTY_HOURS else 0.0
        dispatch[i] = power[i] * fraction
    return met_hours, short_kwh


@kernel
def first_bad_action(actions: Floats32, ledger: Floats) -> int:
    """The first running env whose action holds a NaN or an infinity, or -1."""
    for env in range(actions.shape[0]):
        bad = 0
        for i in range(actions.shape[1]):
            bad += not abs(actions[env, i]) < np.float32(np.inf)
        if bad and not ledger[at.ENDED, env]:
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
) -> int:
    """Step the envs ``first`` to ``stop``; those that have ended are only observed.

    Returns -1, or, with nothing changed, the first env with a bad action. A caller that splits the
    batch must ask ``first_bad_action`` itself.
    """
    if stop - first == actions.shape[0]:
        bad = first_bad_action(actions, ledger)
        if bad >= 0:
            return bad
    dt = rules[at.STEP_HOURS]
    for env in range(first, stop):
        running = not ledger[at.ENDED, env]
        if running:
            step = ledger[at.STEP, env]
            request = _request_kw(env, ledger, trace, rules)
            met_hours, short_kwh = dt, 0.0
            if request < 0.0:
                _charge(devices[env], actions[env], -request, dt, dispatch[env])
            else:
                met_hours, short_kwh = _discharge(
                    devices[env],
                    actions[env],
                    request,
                    rules,
                    (step + 1) * dt,
                    dispatch[env],
                )
            if ledger[at.UNSERVED_KWH, env] == 0.0:
                ledger[at.SURVIVAL_HOURS, env] = step * dt + met_hours
            ledger[at.UNSERVED_KWH, env] += short_kwh
            ledger[at.REWARD, env] = 0.0 - short_kwh if rules[at.CARRIES_ON] else met_hours
            if short_kwh > 0.0 and not rules[at.CARRIES_ON]:
                ledger[at.ENDED, env] = at.TERMINATED
            else:
                ledger[at.STEP, env] = step + 1
                if step + 1 >= rules[at.STEPS]:
                    ledger[at.ENDED, env] = at.TRUNCATED
            if step + 1 >= rules[at.STEP_LIMIT]:  # as Gymnasium's TimeLimit: even on a failure
                ledger[at.ENDED, env] = int(ledger[at.ENDED, env]) | at.TRUNCATED
        else:
            ledger[at.REWARD, env] = 0.0
            for i in range(dispatch.shape[1]):
                dispatch[env, i] = 0.0
        _observe(env, devices, ledger, trace, rules, obs[env])
        if running:
            _record(env, ledger, dispatch[env], log)
    return -1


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
        total = 0.0
        largest = 0.0
        for i in range(devices.shape[2]):
            total += devices[env, at.POWER, i]
            largest = greater(largest, devices[env, at.POWER, i])
        for i in range(devices.shape[2]):
            devices[env, at.TIME_TO_GO, i] = devices[env, at.INITIAL_TIME_TO_GO, i]
            dispatch[env, i] = 0.0
        for row in range(at.STEP + 1):
            ledger[row, env] = 0.0
        ledger[at.TOTAL_KW, env] = total
        ledger[at.LARGEST_KW, env] = largest
        _observe(env, devices, ledger, trace, rules, obs[env])
        _record(env, ledger, dispatch[env], log)


@kernel
def observe(devices: Floats, ledger: Floats, trace: Floats, rules: Floats, obs: Floats32) -> None:
    """Write every env's observation as it stands."""
    for env in range(devices.shape[0]):
        _observe(env, devices, ledger, trace, rules, obs[env])
