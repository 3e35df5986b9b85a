"""The physics of a step, for a batch of envs. ``state`` gives the layout of the arrays.

``log[env]`` is empty unless the env renders. Then it holds the last dispatch, followed by the
available power at each step boundary.
"""

import math

import numpy as np

from der_env.kernels.balance import run_time
from der_env.kernels.crossing import cross, crosses
from der_env.kernels.dispatch import charge, discharge, improve, prepare, settle
from der_env.kernels.machine import state as at
from der_env.kernels.machine.arrays import Flags, Floats, Floats32, Ints
from der_env.kernels.machine.bounds import clip, greater
from der_env.kernels.machine.jit import kernel
from der_env.kernels.machine.lanes import blocks, highest, load, store, total, zeros
from der_env.kernels.observe import observe_one
from der_env.kernels.rounding import could_be_rounding, mend

_GROUP_DEVICES = 400  # the envs that are stepped together stay in the fastest cache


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
def _judge(fleet: Floats, book: Floats, rules: Floats) -> tuple[float, float]:
    """The hours for which the step's request is met and its shortfall in kWh; NaN if that takes
    the episode's ceiling, and the ledger doesn't have it yet.

    A shortfall that rounding explains is forgiven, but only before the ceiling, and an episode that
    was forgiven one ends at the ceiling at the latest. So no agent can outlast it.
    """
    power, time_to_go = fleet[at.POWER], fleet[at.TIME_TO_GO]
    dt, request_kw = rules[at.STEP_HOURS], book[at.REQUEST_KW]
    short_kwh = (request_kw - book[at.MOST_KW]) * dt
    if short_kwh <= (1e-11 + 2.3e-16 * power.size) * abs(request_kw) * dt:  # float64's own error
        if book[at.FORGIVEN_KWH] == 0.0:
            return dt, 0.0
        short_kwh = 0.0
    forgivable = book[at.UNSERVED_KWH] == 0.0 and (
        short_kwh == 0.0
        or could_be_rounding(power, time_to_go, request_kw, short_kwh, dt, rules[at.TIME_SCALE])
    )
    left_hours = dt
    if forgivable or book[at.FORGIVEN_KWH] > 0.0:
        if math.isnan(book[at.CEILING_HOURS]):
            return math.nan, math.nan
        if forgivable and book[at.CEILING_HOURS] >= (book[at.STEP] + 1) * dt:
            book[at.FORGIVEN_KWH] += short_kwh
            return dt, 0.0
        if book[at.CEILING_HOURS] >= 0.0:
            left_hours = clip(book[at.CEILING_HOURS] - book[at.STEP] * dt, 0.0, dt)
    short_kwh += book[at.FORGIVEN_KWH]
    book[at.FORGIVEN_KWH] = 0.0
    return run_time(power, time_to_go, request_kw, left_hours), short_kwh


@kernel
def _one_way(
    fleet: Floats, action: Floats32, book: Floats, rules: Floats, met_hours: float, out: Floats
) -> None:
    """Every device serves the request, or every device takes in the surplus."""
    power, dt, request_kw = fleet[at.POWER], rules[at.STEP_HOURS], book[at.REQUEST_KW]
    shift = book[at.SHIFT] = settle(
        power, action, out, request_kw, book[at.MOST_KW], book[at.SHIFT]
    )
    nearly, nudge = False, 0.0
    if 0.0 < abs(shift - 1.0) < 2e-3 and not (rules[at.CHARGES] or rules[at.DEPARTS]):
        nearly, nudge = mend(power, action, out, request_kw)  # so that the optimal rule stays exact
    if request_kw < 0.0:
        charge(fleet, action, shift, dt, out)
    elif nearly and met_hours == dt:
        for i in range(out.size):
            out[i] = action[i] + (nudge if 0.0 < action[i] + 1.0 < out[i] else 0.0)
        discharge(fleet, out, 1.0, dt, out)
    else:
        discharge(fleet, action, shift, dt if rules[at.CARRIES_ON] else met_hours, out)


@kernel
def _play(fleet: Floats, action: Floats32, book: Floats, rules: Floats, out: Floats) -> bool:
    """Finish the step that ``prepare`` began, unless it has to wait for the episode's ceiling."""
    met_hours, short_kwh = _judge(fleet, book, rules)
    if math.isnan(met_hours):
        return False
    dt, step, request_kw = rules[at.STEP_HOURS], book[at.STEP], book[at.REQUEST_KW]
    if crosses(fleet) and met_hours == dt and abs(request_kw) < book[at.MOST_KW]:
        cross(fleet, action, request_kw, dt, out)
    else:  # a fleet with no power to spare has none to pass around
        _one_way(fleet, action, book, rules, met_hours, out)
    if book[at.UNSERVED_KWH] == 0.0:
        book[at.SURVIVAL_HOURS] = step * dt + met_hours
    book[at.UNSERVED_KWH] += short_kwh
    book[at.REWARD] = 0.0 - short_kwh if rules[at.CARRIES_ON] else met_hours
    if short_kwh > 0.0 and not rules[at.CARRIES_ON]:
        book[at.ENDED] = at.TERMINATED
    else:
        book[at.STEP] = step + 1
        if step + 1 >= book[at.EPISODE_STEPS]:
            book[at.ENDED] = at.TRUNCATED
    if step + 1 >= rules[at.STEP_LIMIT]:  # as Gymnasium's TimeLimit: even on a failure
        book[at.ENDED] = int(book[at.ENDED]) | at.TRUNCATED
    return True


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
) -> int:
    """Step the envs ``first`` to ``stop``; those that have ended are only observed.

    Returns ``stop``, or an env that needs its ceiling in the ledger: call again from there.

    One small fleet's step is a chain of operations that each wait for the last. So a group of envs
    goes through each stage together, and the processor overlaps their chains.
    """
    group = max(1, _GROUP_DEVICES // actions.shape[1])
    for start in range(max(first, 0), stop, group):
        envs = range(max(start, 0), min(start + group, stop))
        for env in envs:
            if ledger[env, at.ENDED]:
                continue
            ledger[env, at.SHIFT], ledger[env, at.MOST_KW] = prepare(
                devices[env],
                actions[env],
                ledger[env, at.REQUEST_KW],
                rules[at.STEP_HOURS],
                dispatch[env],
            )
        # Two passes, after which most shifts need only be confirmed. ``cross`` finds its own.
        for _ in range(0 if crosses(devices[envs.start]) else 2):
            for env in envs:
                if ledger[env, at.ENDED]:
                    continue
                ledger[env, at.SHIFT] = improve(
                    devices[env, at.POWER],
                    actions[env],
                    dispatch[env],
                    ledger[env, at.REQUEST_KW],
                    ledger[env, at.SHIFT],
                )
        reached = envs.stop
        for env in envs:
            if ledger[env, at.ENDED]:
                ledger[env, at.REWARD] = 0.0
                for i in blocks(dispatch.shape[1]):
                    store(dispatch[env], i, zeros())
            elif _play(devices[env], actions[env], ledger[env], rules, dispatch[env]):
                _record_dispatch(dispatch[env], log[env])
            else:
                reached = env
                break
        for env in range(start, reached):
            observe_one(env, devices, ledger, trace, rules, obs[env])
            _record_power(ledger[env], dispatch.shape[1], log[env])
        if reached < envs.stop:
            return reached
    return stop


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
        ledger[env, at.FORGIVEN_KWH], ledger[env, at.CEILING_HOURS] = 0.0, math.nan
        ledger[env, at.EPISODE_STEPS] = rules[at.STEPS]
        ledger[env, at.EPISODE_STEPS_PER_REQUEST] = rules[at.STEPS_PER_REQUEST]
        ledger[env, at.TOTAL_KW] = total(summed)
        ledger[env, at.LARGEST_KW] = highest(largest)
        observe_one(env, devices, ledger, trace, rules, obs[env])
        _record_dispatch(dispatch[env], log[env])
        _record_power(ledger[env], dispatch.shape[1], log[env])


@kernel
def endings(ledger: Floats, terminated: Flags, truncated: Flags) -> None:
    for env in range(terminated.size):
        ended = int(ledger[env, at.ENDED])
        terminated[env], truncated[env] = ended & at.TERMINATED, ended & at.TRUNCATED
