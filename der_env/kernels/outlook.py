"""The best that a fleet can still do from the middle of an episode.

Its capability curve is held in ``curve``. Vertex j stands for the j devices with the least time to
go: their rating, the energy that they hold, and how much of that is left as requests are taken in
turn. A request needs of them what the other devices' ratings can't cover. So the cost is the
requests that are left × the devices, and survival stops counting where the fleet would fail.
"""

from der_env.kernels.balance import ROUNDOFF
from der_env.kernels.machine import state as at
from der_env.kernels.machine.arrays import Floats, Ints
from der_env.kernels.machine.bounds import greater, lesser
from der_env.kernels.machine.jit import kernel
from der_env.kernels.machine.lanes import blocks, highest, load, store, where, zeros
from der_env.kernels.rounding import ceiling_slack_kwh, forgivable_kwh

_RATING, _HELD, _LEFT = range(3)


@kernel
def _trace_curve(fleet: Floats, order: Ints, curve: Floats) -> None:
    rating_kw, held_kwh = 0.0, 0.0
    curve[_RATING, 0], curve[_HELD, 0] = 0.0, 0.0
    for j in range(order.size):
        power, hours = fleet[at.POWER, order[j]], fleet[at.TIME_TO_GO, order[j]]
        rating_kw += where(hours > 0.0, power, 0.0)
        held_kwh += power * hours
        curve[_RATING, j + 1], curve[_HELD, j + 1] = rating_kw, held_kwh


@kernel
def _take(curve: Floats, request_kw: float, hours: float) -> float:
    """Take a request from what is left. Returns the worst overdraft, in kWh."""
    beyond_kw, worst = request_kw - curve[_RATING, curve.shape[1] - 1], zeros()
    for j in blocks(curve.shape[1]):
        needed = load(curve[_RATING], j) + beyond_kw
        left = load(curve[_LEFT], j) - where(needed > ROUNDOFF * request_kw, needed * hours, 0.0)
        store(curve[_LEFT], j, left)
        worst = greater(worst, 0.0 - left)
    return highest(worst)


@kernel
def _fails_after(curve: Floats, request_kw: float, hours: float, rules: Floats, step: int) -> float:
    """How long an overdrawn request is met, or -1 if the env could put the miss down to rounding.

    At the start this is the ceiling's rule. Later it is more lenient than the env, so that a loss
    may be seen late, and is never seen where there is none.
    """
    beyond_kw, dt = request_kw - curve[_RATING, curve.shape[1] - 1], rules[at.STEP_HOURS]
    met_hours, missed = hours, False
    for j in range(curve.shape[1]):
        overdraft, needed = 0.0 - curve[_LEFT, j], curve[_RATING, j] + beyond_kw
        if overdraft <= 0.0:
            continue
        blur, before = ROUNDOFF * curve[_HELD, j], greater(needed * hours - overdraft, 0.0)
        emptying_kw = curve[_RATING, j] if before > blur else 0.0
        slack = ceiling_slack_kwh(request_kw, emptying_kw, dt)
        if step:
            slack += 2.0 * forgivable_kwh(request_kw, emptying_kw, dt, rules[at.TIME_SCALE])
        missed |= overdraft > slack + blur
        met_hours = lesser(met_hours, before / needed)
        curve[_LEFT, j] = 0.0
    return met_hours if missed else -1.0


@kernel
def _ahead(curve: Floats, book: Floats, requests: Floats, rules: Floats, gamma: float) -> float:
    """The hours that can still be survived, or minus the least unserved kWh, discounted."""
    step, last = int(book[at.STEP]), int(book[at.EPISODE_STEPS])
    held, dt = int(book[at.EPISODE_STEPS_PER_REQUEST]), rules[at.STEP_HOURS]
    if int(book[at.ENDED]) & at.TERMINATED:
        return 0.0
    for j in blocks(curve.shape[1]):
        store(curve[_LEFT], j, load(curve[_HELD], j))
    by_step = rules[at.CARRIES_ON] != 0.0 and gamma < 1.0
    now, index, weight, unserved_kwh, loss = step, step // held, 1.0, 0.0, 0.0
    while now < last:
        stop = now + 1 if by_step else min((index + 1) * held, last)
        request_kw, hours = requests[index], (stop - now) * dt
        overdraft = _take(curve, request_kw, hours) if request_kw > 0.0 else 0.0
        if rules[at.CARRIES_ON]:
            loss += weight * greater(overdraft - unserved_kwh, 0.0)
            unserved_kwh, weight = greater(overdraft, unserved_kwh), weight * gamma
        elif overdraft > 0.0:
            met_hours = _fails_after(curve, request_kw, hours, rules, step)
            if met_hours >= 0.0:
                return (now - step) * dt + met_hours
        now = stop
        index += now == (index + 1) * held
    return 0.0 - loss if rules[at.CARRIES_ON] else (last - step) * dt


@kernel
def remaining(
    envs: Ints,
    order: Ints,
    devices: Floats,
    ledger: Floats,
    trace: Floats,
    rules: Floats,
    curve: Floats,
    out: Floats,
) -> None:
    """For each of ``envs``, with its own requests. ``order`` sorts its devices by time-to-go."""
    for k in range(envs.size):
        book = ledger[envs[k]]
        _trace_curve(devices[envs[k]], order[k], curve)
        out[k] = _ahead(curve, book, trace[int(book[at.TRACE_OFFSET]) :], rules, 1.0)


@kernel
def remaining_in_futures(
    order: Ints,
    devices: Floats,
    ledger: Floats,
    futures: Floats,
    rules: Floats,
    gamma: float,
    curve: Floats,
    out: Floats,
) -> None:
    """``out[env, f]`` is for that env's state with the requests ``futures[f]``."""
    for env in range(devices.shape[0]):
        _trace_curve(devices[env], order[env], curve)
        for f in range(futures.shape[0]):
            out[env, f] = _ahead(curve, ledger[env], futures[f], rules, gamma)
