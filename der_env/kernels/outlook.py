"""The best that a fleet can still do from the middle of an episode, for regret and true values.

The fleet's capability curve is built in the working array ``curve[row, vertex]``. Vertex j stands
for the j devices with the least time-to-go. Whatever part of a request the other devices' ratings
can't cover must come from these j, so it is taken from the energy that they have left. The requests
are taken in turn. The fleet fails when a vertex is first overdrawn, and the least unserved energy
is the largest overdraft.

The work grows as the requests that are left × the devices. For survival it stops at the failure.
"""

from der_env.arrays import Floats, Ints, Records
from der_env.kernels import state as at
from der_env.kernels.balance import ROUNDOFF
from der_env.kernels.machine.bounds import greater, lesser
from der_env.kernels.machine.jit import kernel
from der_env.kernels.machine.lanes import blocks, highest, load, store, where, zeros
from der_env.kernels.rounding import ceiling_slack_kwh, forgivable_kwh
from der_env.kernels.state import Entries

# Rows of ``curve``. Each is a sum over the vertex's devices.
_RATING_KW = 0  # the rating of the devices that are not empty
_HELD_KWH = 1  # the energy that the devices hold now
_LEFT_KWH = 2  # the energy that is left after the requests so far; negative if it is overdrawn

# After the first step, a miss of this many times what the env would forgive is overlooked.
_LENIENCY = 2.0


@kernel
def _build_curve(rows: Floats, order: Ints, curve: Floats) -> None:
    """Write the fleet's ratings and energies. ``order`` sorts its devices by time-to-go."""
    rating_kw, held_kwh = 0.0, 0.0
    curve[_RATING_KW, 0] = 0.0
    curve[_HELD_KWH, 0] = 0.0
    for j in range(order.size):
        power, hours = rows[at.POWER, order[j]], rows[at.TIME_TO_GO, order[j]]
        rating_kw += power if hours > 0.0 else 0.0
        held_kwh += power * hours
        curve[_RATING_KW, j + 1] = rating_kw
        curve[_HELD_KWH, j + 1] = held_kwh


@kernel
def _available_kw(curve: Floats) -> float:
    return curve[_RATING_KW, curve.shape[1] - 1]


@kernel
def _take_request(curve: Floats, request_kw: float, hours: float) -> float:
    """Take a request from what each vertex has left. Returns the largest overdraft, in kWh."""
    excess_kw = request_kw - _available_kw(curve)
    overdraft_kwh = zeros()
    for block in blocks(curve.shape[1]):
        needed_kw = load(curve[_RATING_KW], block) + excess_kw
        needed_kwh = where(needed_kw > ROUNDOFF * request_kw, needed_kw * hours, 0.0)
        left_kwh = load(curve[_LEFT_KWH], block) - needed_kwh
        store(curve[_LEFT_KWH], block, left_kwh)
        overdraft_kwh = greater(overdraft_kwh, 0.0 - left_kwh)
    return highest(overdraft_kwh)


@kernel
def _judge_overdraft(
    curve: Floats, request_kw: float, hours: float, entries: Entries
) -> tuple[bool, float]:
    """Decide whether the request that has just overdrawn the curve fails, and clear the overdrafts.

    At an episode's start, the rule is that of the ceiling. In mid-episode the rule is more lenient
    than the env, so that regret may show a loss late, but never shows one where there is none.

    Returns:
        Whether the miss is more than rounding could explain, and the hours of the request that are
        met before the first vertex runs out.
    """
    excess_kw = request_kw - _available_kw(curve)
    dt = entries.step_hours
    failed = False
    met_hours = hours
    for j in range(curve.shape[1]):
        overdraft_kwh = 0.0 - curve[_LEFT_KWH, j]
        needed_kw = curve[_RATING_KW, j] + excess_kw
        if overdraft_kwh <= 0.0:
            continue
        roundoff_kwh = ROUNDOFF * curve[_HELD_KWH, j]
        left_before_kwh = greater(needed_kw * hours - overdraft_kwh, 0.0)
        emptying_kw = curve[_RATING_KW, j] if left_before_kwh > roundoff_kwh else 0.0
        slack_kwh = ceiling_slack_kwh(request_kw, emptying_kw, dt)
        if entries.step > 0:
            scale_hours = entries.time_scale_hours
            slack_kwh += _LENIENCY * forgivable_kwh(request_kw, emptying_kw, dt, scale_hours)
        if overdraft_kwh > slack_kwh + roundoff_kwh:
            failed = True
        met_hours = lesser(met_hours, left_before_kwh / needed_kw)
        curve[_LEFT_KWH, j] = 0.0
    return failed, met_hours


@kernel
def _survival_ahead(curve: Floats, entries: Entries, requests: Floats) -> float:
    """The most hours that can still be survived."""
    first_step, end_step = entries.step, entries.steps
    steps_per_request = entries.steps_per_request
    dt = entries.step_hours

    step = first_step
    index = first_step // steps_per_request
    while step < end_step:
        stop = min((index + 1) * steps_per_request, end_step)
        request_kw = requests[index]
        hours = (stop - step) * dt
        overdraft_kwh = _take_request(curve, request_kw, hours) if request_kw > 0.0 else 0.0
        if overdraft_kwh > 0.0:
            failed, met_hours = _judge_overdraft(curve, request_kw, hours, entries)
            if failed:
                return (step - first_step) * dt + met_hours
        step = stop
        index += 1
    return (end_step - first_step) * dt


@kernel
def _unserved_ahead(curve: Floats, entries: Entries, requests: Floats, gamma: float) -> float:
    """The least energy, in kWh, that must still go unserved, discounted by ``gamma`` each step."""
    step, end_step = entries.step, entries.steps
    steps_per_request = entries.steps_per_request

    index = step // steps_per_request
    discount = 1.0
    unserved_kwh = 0.0
    discounted_kwh = 0.0
    while step < end_step:
        next_request_step = (index + 1) * steps_per_request
        # With no discount, all the steps of a request can be taken at once.
        stop = step + 1 if gamma < 1.0 else min(next_request_step, end_step)
        request_kw = requests[index]
        hours = (stop - step) * entries.step_hours
        overdraft_kwh = _take_request(curve, request_kw, hours) if request_kw > 0.0 else 0.0
        discounted_kwh += discount * greater(overdraft_kwh - unserved_kwh, 0.0)
        unserved_kwh = greater(overdraft_kwh, unserved_kwh)
        discount *= gamma
        step = stop
        if step == next_request_step:
            index += 1
    return discounted_kwh


@kernel
def _best_return_ahead(curve: Floats, entries: Entries, requests: Floats, gamma: float) -> float:
    """The hours that can still be survived, or minus the least unserved kWh.

    Only unserved energy is discounted here. Discounted survival follows from the hours alone.
    """
    if entries.terminated:
        return 0.0
    for block in blocks(curve.shape[1]):
        store(curve[_LEFT_KWH], block, load(curve[_HELD_KWH], block))
    if entries.carries_on:
        return 0.0 - _unserved_ahead(curve, entries, requests, gamma)
    return _survival_ahead(curve, entries, requests)


@kernel
def remaining(
    envs: Ints,
    order: Ints,
    devices: Floats,
    ledger: Records,
    trace: Floats,
    curve: Floats,
    out: Floats,
) -> None:
    """Write to ``out[k]`` the best return that ``envs[k]`` can still earn on its own requests.

    ``order[k]`` sorts that env's devices by time-to-go. ``curve`` is working space of shape
    (3, devices + 1).
    """
    for k in range(envs.size):
        entries = ledger[envs[k]]
        requests = trace[entries.trace_offset :]
        _build_curve(devices[envs[k]], order[k], curve)
        out[k] = _best_return_ahead(curve, entries, requests, gamma=1.0)


@kernel
def remaining_in_futures(
    order: Ints,
    devices: Floats,
    ledger: Records,
    futures: Floats,
    gamma: float,
    curve: Floats,
    out: Floats,
) -> None:
    """Write to ``out[env, k]`` the best return that ``env`` could still earn on ``futures[k]``.

    Each future has the requests of a whole episode. ``gamma`` discounts unserved energy, but not
    survival. ``order`` and ``curve`` are as in ``remaining``.
    """
    for env in range(devices.shape[0]):
        _build_curve(devices[env], order[env], curve)
        for k in range(futures.shape[0]):
            out[env, k] = _best_return_ahead(curve, ledger[env], futures[k], gamma)
