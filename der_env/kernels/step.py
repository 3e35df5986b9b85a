"""Starting and stepping a batch of envs. The package's docstring says how a step flows.

The usual path is ``advance``, ``_finish_step``, and ``_dispatch_one_way``, which ends in
``dispatch.discharge``, where the energy moves. Forgiving and mending are for rare near misses that
are due to rounding, and can be skipped on a first reading.

``dispatch[env]`` is reused, so that a step needs no other working space. It holds each device's cap
from ``prepare`` until the energy is moved, or briefly a mended action, and at the end each device's
output in kW.

``log[env]`` is what the renderer needs: the last dispatch, followed by the available power at each
step boundary. It has no columns unless the env renders.
"""

import math

import numpy as np

from der_env.arrays import Flags, Floats, Floats32, Ints
from der_env.kernels.balance import FLOAT64_SPACING, run_time
from der_env.kernels.crossing import cross, crosses
from der_env.kernels.dispatch import NEUTRAL_SHIFT, charge, discharge, improve, prepare, settle
from der_env.kernels.machine import state as at
from der_env.kernels.machine.bounds import clip, greater
from der_env.kernels.machine.jit import kernel
from der_env.kernels.machine.lanes import blocks, highest, load, store, total, zeros
from der_env.kernels.observe import observe_one
from der_env.kernels.rounding import could_be_rounding, mend, write_mended

_GROUP_DEVICES = 400  # so that the envs that are stepped together stay in the fastest cache
_NEWTON_PASSES = 2  # after these, ``settle`` need only confirm most shifts

# A shortfall below this share of the request is float64's own error. Each device adds
# ``FLOAT64_SPACING`` to the share, since a longer sum has more round-off.
_NEGLIGIBLE_SHARE = 1e-11
# A shift this near to neutral suggests that the action was meant to meet the request exactly. Only
# then does a step spend a pass over the devices on ``mend``.
_NEARLY_NEUTRAL = 2e-3


@kernel
def _log_dispatch(dispatch: Floats, log: Floats) -> None:
    if log.size:
        for i in range(dispatch.size):
            log[i] = dispatch[i]


@kernel
def steps_taken(entries: Floats) -> int:
    """Unlike the ledger's ``STEP``, this counts a step that terminated the episode."""
    has_failed = int(entries[at.ENDED]) & at.TERMINATED
    return int(entries[at.STEP]) + (1 if has_failed else 0)


@kernel
def _log_available_power(entries: Floats, n_devices: int, log: Floats) -> None:
    if log.size:
        log[n_devices + steps_taken(entries)] = entries[at.AVAILABLE_KW]


@kernel
def _judge(rows: Floats, entries: Floats, constants: Floats) -> tuple[float, float]:
    """Decide how much of the step's request is met.

    A shortfall that rounding explains is forgiven, but only before the episode's ceiling. An
    episode that was forgiven a shortfall fails at the ceiling at the latest, and all that it was
    forgiven then counts as unserved. So no agent can outlast the ceiling.

    Returns:
        The hours for which the request is met, and the shortfall in kWh. Both are NaN, and nothing
        is changed, if the decision needs the ceiling and the ledger doesn't have it yet.
    """
    power, time_to_go = rows[at.POWER], rows[at.TIME_TO_GO]
    dt = constants[at.STEP_HOURS]
    request_kw = entries[at.REQUEST_KW]
    was_forgiven = entries[at.FORGIVEN_KWH] > 0.0

    short_kwh = (request_kw - entries[at.MOST_KW]) * dt
    negligible_kwh = (_NEGLIGIBLE_SHARE + FLOAT64_SPACING * power.size) * abs(request_kw) * dt
    if short_kwh <= negligible_kwh:
        if not was_forgiven:
            return dt, 0.0  # the usual case
        short_kwh = 0.0

    has_failed_before = entries[at.UNSERVED_KWH] != 0.0
    if has_failed_before:
        is_forgivable = False
    elif short_kwh == 0.0:
        is_forgivable = True
    else:
        is_forgivable = could_be_rounding(rows, request_kw, short_kwh, dt, constants[at.TIME_SCALE])

    limit_hours = dt
    if is_forgivable or was_forgiven:
        ceiling_hours = entries[at.CEILING_HOURS]
        if math.isnan(ceiling_hours):
            return math.nan, math.nan
        if is_forgivable and ceiling_hours >= (entries[at.STEP] + 1) * dt:
            entries[at.FORGIVEN_KWH] += short_kwh
            return dt, 0.0
        if ceiling_hours >= 0.0:  # it is negative if it was too slow to compute
            limit_hours = clip(ceiling_hours - entries[at.STEP] * dt, 0.0, dt)

    short_kwh += entries[at.FORGIVEN_KWH]
    entries[at.FORGIVEN_KWH] = 0.0
    return run_time(power, time_to_go, request_kw, limit_hours), short_kwh


@kernel
def _dispatch_one_way(
    rows: Floats,
    action: Floats32,
    entries: Floats,
    constants: Floats,
    met_hours: float,
    dispatch: Floats,
) -> None:
    """Make every device serve the request, or every device absorb the surplus."""
    power = rows[at.POWER]
    dt = constants[at.STEP_HOURS]
    request_kw = entries[at.REQUEST_KW]
    caps = dispatch
    shift = settle(power, action, caps, request_kw, entries[at.MOST_KW], guess=entries[at.SHIFT])
    entries[at.SHIFT] = shift
    if request_kw < 0.0:
        charge(rows, action, shift, dt, dispatch)
        return

    # Where the theorem holds, an action that misses only by rounding is mended instead of shifted,
    # so that the optimal rule stays exact.
    is_nearly_neutral = 0.0 < abs(shift - NEUTRAL_SHIFT) < _NEARLY_NEUTRAL
    theorem_holds = not (constants[at.CHARGES] or constants[at.DEPARTS])
    if is_nearly_neutral and theorem_holds and met_hours == dt:
        can_mend, nudge = mend(power, action, caps, request_kw)
        if can_mend:
            mended_action = dispatch
            write_mended(action, nudge, mended_action)
            discharge(rows, mended_action, NEUTRAL_SHIFT, dt, dispatch)
            return

    run_hours = dt if constants[at.CARRIES_ON] else met_hours
    discharge(rows, action, shift, run_hours, dispatch)


@kernel
def _record_outcome(entries: Floats, constants: Floats, met_hours: float, short_kwh: float) -> None:
    """Write a step's totals, its reward and any ending in the ledger, and count the step."""
    step = entries[at.STEP]
    if entries[at.UNSERVED_KWH] == 0.0:
        entries[at.SURVIVAL_HOURS] = step * constants[at.STEP_HOURS] + met_hours
    entries[at.UNSERVED_KWH] += short_kwh
    entries[at.REWARD] = 0.0 - short_kwh if constants[at.CARRIES_ON] else met_hours
    if short_kwh > 0.0 and not constants[at.CARRIES_ON]:
        entries[at.ENDED] = at.TERMINATED
    else:
        entries[at.STEP] = step + 1
        if step + 1 >= entries[at.EPISODE_STEPS]:
            entries[at.ENDED] = at.TRUNCATED
    if step + 1 >= constants[at.STEP_LIMIT]:  # like Gymnasium's TimeLimit, even if the step failed
        entries[at.ENDED] = int(entries[at.ENDED]) | at.TRUNCATED


@kernel
def _finish_step(
    rows: Floats, action: Floats32, entries: Floats, constants: Floats, dispatch: Floats
) -> bool:
    """Finish the step that ``prepare`` began. Returns False if it must wait for the ceiling."""
    met_hours, short_kwh = _judge(rows, entries, constants)
    if math.isnan(met_hours):
        return False
    dt = constants[at.STEP_HOURS]
    request_kw = entries[at.REQUEST_KW]
    has_spare_power = met_hours == dt and abs(request_kw) < entries[at.MOST_KW]
    if crosses(rows) and has_spare_power:
        cross(rows, action, request_kw, dt, dispatch)
    else:
        _dispatch_one_way(rows, action, entries, constants, met_hours, dispatch)
    _record_outcome(entries, constants, met_hours, short_kwh)
    return True


@kernel
def _prepare_group(
    envs: range, actions: Floats32, devices: Floats, ledger: Floats, dt: float, caps: Floats
) -> None:
    """For each running env, write the caps, and the ledger's ``MOST_KW`` and guess at ``SHIFT``."""
    for env in envs:
        if not ledger[env, at.ENDED]:
            request_kw = ledger[env, at.REQUEST_KW]
            guess, most_kw = prepare(devices[env], actions[env], request_kw, dt, caps[env])
            ledger[env, at.SHIFT] = guess
            ledger[env, at.MOST_KW] = most_kw
    if crosses(devices[envs.start]):
        return  # ``cross`` makes its own guess
    for _ in range(_NEWTON_PASSES):
        for env in envs:
            if not ledger[env, at.ENDED]:
                power = devices[env, at.POWER]
                request_kw = ledger[env, at.REQUEST_KW]
                guess = ledger[env, at.SHIFT]
                ledger[env, at.SHIFT] = improve(power, actions[env], caps[env], request_kw, guess)


@kernel
def advance(
    first: int,
    stop: int,
    actions: Floats32,
    devices: Floats,
    ledger: Floats,
    trace: Floats,
    constants: Floats,
    log: Floats,
    obs: Floats32,
    dispatch: Floats,
) -> int:
    """Step the envs in ``range(first, stop)``. An env that has ended is only observed.

    One small fleet's step is a chain of operations that each wait for the last. So a group of envs
    goes through each stage together, and the processor overlaps their chains. That was measured to
    be faster than stepping one env at a time.

    Returns:
        ``stop`` if every env was stepped. Otherwise, the first env that was not, because it needs
        its ceiling. The caller must write that in the ledger, and call again from that env.
    """
    n_devices = actions.shape[1]
    group_size = max(1, _GROUP_DEVICES // n_devices)
    for start in range(first, stop, group_size):
        envs = range(start, min(start + group_size, stop))
        _prepare_group(envs, actions, devices, ledger, constants[at.STEP_HOURS], dispatch)

        first_unfinished = envs.stop
        for env in envs:
            if ledger[env, at.ENDED]:
                ledger[env, at.REWARD] = 0.0
                for block in blocks(n_devices):
                    store(dispatch[env], block, zeros())
                continue
            finished = _finish_step(
                devices[env], actions[env], ledger[env], constants, dispatch[env]
            )
            if not finished:
                first_unfinished = env
                break
            _log_dispatch(dispatch[env], log[env])

        for env in range(envs.start, first_unfinished):
            observe_one(devices[env], ledger[env], trace, constants, obs[env])
            _log_available_power(ledger[env], n_devices, log[env])
        if first_unfinished < envs.stop:
            return first_unfinished
    return stop


@kernel
def begin(
    envs: Ints,
    devices: Floats,
    ledger: Floats,
    trace: Floats,
    constants: Floats,
    log: Floats,
    obs: Floats32,
    dispatch: Floats,
) -> None:
    """Start the episodes that have just been drawn into ``envs``, and observe them."""
    for env in envs:
        rows, entries = devices[env], ledger[env]
        n_devices = rows.shape[1]
        total_kw, largest_kw = zeros(), zeros()
        for block in blocks(n_devices):
            rating = load(rows[at.POWER], block)
            total_kw += rating
            largest_kw = greater(largest_kw, rating)
            store(rows[at.TIME_TO_GO], block, load(rows[at.INITIAL_TIME_TO_GO], block))
            store(dispatch[env], block, zeros())

        for entry in range(at.STEP + 1):  # the reward, the ending, the totals and the step count
            entries[entry] = 0.0
        entries[at.FORGIVEN_KWH] = 0.0
        entries[at.CEILING_HOURS] = math.nan
        entries[at.EPISODE_STEPS] = constants[at.STEPS]
        entries[at.EPISODE_STEPS_PER_REQUEST] = constants[at.STEPS_PER_REQUEST]
        entries[at.TOTAL_KW] = total(total_kw)
        entries[at.LARGEST_KW] = highest(largest_kw)

        observe_one(rows, entries, trace, constants, obs[env])
        _log_dispatch(dispatch[env], log[env])
        _log_available_power(entries, n_devices, log[env])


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
def clip_actions(actions: Floats32, ledger: Floats, out: Floats32) -> int:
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
        if not all_finite and not ledger[env, at.ENDED]:
            return env
    return -1


@kernel
def endings(ledger: Floats, terminated: Flags, truncated: Flags) -> None:
    """Unpack each env's entry ``ENDED`` into Gymnasium's two flags."""
    for env in range(terminated.size):
        ended = int(ledger[env, at.ENDED])
        terminated[env] = ended & at.TERMINATED
        truncated[env] = ended & at.TRUNCATED
