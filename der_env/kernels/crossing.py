"""One fleet's step where devices may charge each other.

An action is a signed share of the rating, and a device runs at ``clip(action + shift, -room,
cap)``. Counted up from ``-room``, that is the one-way problem, so the same kernel balances it.
"""

from der_env.kernels.dispatch import EMPTY_HOURS, settle
from der_env.kernels.machine import state as at
from der_env.kernels.machine.arrays import Array, Floats
from der_env.kernels.machine.bounds import clip, greater, lesser
from der_env.kernels.machine.jit import kernel
from der_env.kernels.machine.lanes import Lanes, blocks, load, store, total, where, zeros

_ROUNDING = 2e-6  # of the power that an action moves: what float32 can miss a request by
_BLUR = 2.5e-7  # of a capacity: what the difference of two float32 times can be out by


@kernel
def crosses(fleet: Floats) -> bool:
    return fleet.shape[0] > at.RAISED_ACTION


@kernel
def _steps_to_gain_an_hour(fleet: Floats, i: Lanes, dt: float) -> Lanes:
    return 1.0 / (load(fleet[at.ROUND_TRIP], i) * dt)


@kernel
def _bounds(
    fleet: Floats, action: Array, i: Lanes, dt: float, hold_idle: bool
) -> tuple[Lanes, Lanes]:
    """The largest shares of their ratings that a block of devices can take and give."""
    hours = load(fleet[at.TIME_TO_GO], i)
    lacking = load(fleet[at.CAPACITY_HOURS], i) - hours
    room = where(lacking > 0.0, lacking * _steps_to_gain_an_hour(fleet, i, dt), 0.0)
    most = where(load(action, i) == 0.0, 0.0 if hold_idle else 1.0, 1.0)
    return lesser(room, most), lesser(hours * (1.0 / dt), most)


@kernel
def _raise(
    fleet: Floats, action: Array, dt: float, hold_idle: bool, span: Floats
) -> tuple[float, float, float, float]:
    """Write the one-way problem's actions and caps.

    Returns, in kW, what the fleet can take and give, the action's net power, and how far off
    rounding could have put that.
    """
    can_take, can_give, net, doubt = zeros(), zeros(), zeros(), zeros()
    for i in blocks(span.size):
        rating, wanted = load(fleet[at.POWER], i), load(action, i)
        room, cap = _bounds(fleet, action, i, dt, hold_idle)
        store(fleet[at.RAISED_ACTION], i, wanted + room - 1.0)
        store(span, i, room + cap)
        output = rating * clip(wanted, 0.0 - room, cap)
        can_take += rating * room
        can_give += rating * cap
        net += output
        filling = where(wanted < 0.0, where(room < 1.0, rating, 0.0), 0.0)
        steps = load(fleet[at.CAPACITY_HOURS], i) * _steps_to_gain_an_hour(fleet, i, dt)
        doubt += _ROUNDING * greater(output, 0.0 - output) + where(
            filling > 0.0, _BLUR * filling * steps, 0.0
        )
    return total(can_take), total(can_give), total(net), total(doubt)


@kernel
def cross(fleet: Floats, action: Array, request_kw: float, dt: float, out: Floats) -> None:
    """Take a step whose request the fleet can meet in full, and write the dispatch.

    If the action misses the request only by rounding, the devices that it leaves idle stay so.
    Otherwise a rule that never cross-charges would do it by a trace, and refill empty devices.
    """
    take_kw, give_kw, net_kw, doubt_kw = _raise(fleet, action, dt, False, out)
    guess = 1.0 + (request_kw - net_kw) / (take_kw + give_kw)
    hold_idle = abs(request_kw - net_kw) <= doubt_kw
    if hold_idle:
        take_kw, give_kw, _, _ = _raise(fleet, action, dt, True, out)
        if not -take_kw <= request_kw <= give_kw:
            hold_idle = False
            take_kw, give_kw, _, _ = _raise(fleet, action, dt, False, out)
    power, time_to_go, raised = fleet[at.POWER], fleet[at.TIME_TO_GO], fleet[at.RAISED_ACTION]
    target_kw, most_kw = 0.5 * (take_kw + request_kw), 0.5 * (take_kw + give_kw)
    shift = settle(power, raised, out, target_kw, most_kw, guess) - 1.0
    for i in blocks(out.size):
        room, cap = _bounds(fleet, action, i, dt, hold_idle)
        share = clip(load(action, i) + shift, 0.0 - room, cap)
        drawn = where(share < 0.0, share * load(fleet[at.ROUND_TRIP], i), share)
        left = lesser(load(time_to_go, i) - drawn * dt, load(fleet[at.CAPACITY_HOURS], i))
        store(time_to_go, i, where(left > EMPTY_HOURS, left, 0.0))
        store(out, i, load(power, i) * share + 0.0)
