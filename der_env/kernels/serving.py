"""One step of a fleet under a named rule, on the env's dispatch kernels, with no observation."""

from der_env.kernels.dispatch import charge, discharge, prepare, settle
from der_env.kernels.machine import state as at
from der_env.kernels.machine.arrays import Floats, Ints
from der_env.kernels.machine.jit import kernel
from der_env.kernels.rules import fill_in_order, top_up, water_level

TIME_TO_GO, POP, LPF, TOP_UP = range(4)
# work[row, device]
_ACTION, OUT, _WEIGHT, _HEIGHT, _CAP, _TARGET = range(6)
WORK_ROWS = 6


@kernel
def _choose(
    rule: int, fleet: Floats, order: Ints, request_kw: float, dt: float, work: Floats
) -> None:
    """The action of the agent of that name, from the float64 state. ``work[OUT]`` has the caps."""
    action, n = work[_ACTION], fleet.shape[1]
    work[_TARGET, 0] = abs(request_kw)
    target, found = work[_TARGET, :1], work[_ACTION : _ACTION + 1]
    weight, height, cap = (
        work[_WEIGHT : _WEIGHT + 1],
        work[_HEIGHT : _HEIGHT + 1],
        work[_CAP : _CAP + 1],
    )
    levels_charge = rule == TIME_TO_GO and request_kw < 0.0  # in time-to-go gained, from the bottom
    for i in range(n):
        gain = fleet[at.ROUND_TRIP, i] if levels_charge else 1.0
        weight[0, i], cap[0, i] = fleet[at.POWER, i] / gain, 0.5 * work[OUT, i] * gain
        height[0, i] = fleet[at.TIME_TO_GO, i] / (-dt if levels_charge else dt)
        action[i] = 0.5
    if rule == TIME_TO_GO:
        water_level(weight, height, cap, target, 0.0, found)
    elif rule == LPF:
        fill_in_order(weight, order, cap, target, found)
    for i in range(n):
        gain = fleet[at.ROUND_TRIP, i] if levels_charge else 1.0
        action[i] = 2.0 * min(action[i] / gain, 1.0) - 1.0


@kernel
def _one_way(
    rule: int, fleet: Floats, order: Ints, request_kw: float, dt: float, work: Floats
) -> float:
    action, out = work[_ACTION], work[OUT]
    _, most_kw = prepare(fleet, action, request_kw, dt, out)
    if abs(request_kw) < most_kw:  # or else every device does all that it can
        _choose(rule, fleet, order, request_kw, dt, work)
    shift = settle(fleet[at.POWER], action, out, request_kw, most_kw, 1.0)
    if request_kw < 0.0:
        charge(fleet, action, shift, dt, out)
    else:
        discharge(fleet, action, shift, dt, out)
    return request_kw - most_kw


@kernel
def _top_up_kw(fleet: Floats, request_kw: float, dt: float, work: Floats) -> float:
    work[_TARGET, 0] = request_kw
    top_up(
        fleet[at.POWER : at.POWER + 1],
        fleet[at.TIME_TO_GO : at.TIME_TO_GO + 1],
        fleet[at.CAPACITY_HOURS : at.CAPACITY_HOURS + 1],
        fleet[at.ROUND_TRIP : at.ROUND_TRIP + 1],
        work[_TARGET, :1],
        dt,
        work[OUT, :1],
    )
    return work[OUT, 0]


@kernel
def serve(
    rule: int, fleet: Floats, order: Ints, request_kw: float, dt: float, work: Floats
) -> float:
    """Returns the power that the fleet couldn't give. ``work[OUT]`` has a one-way dispatch."""
    charge_kw = 0.0
    if rule == TOP_UP:  # no device both gives and takes, so the two can happen in turn
        rule, charge_kw = TIME_TO_GO, _top_up_kw(fleet, request_kw, dt, work)
    short_kw, part_kw = 0.0, request_kw + charge_kw
    for _ in range(2 if charge_kw > 0.0 else 1):
        short_kw = max(short_kw, _one_way(rule, fleet, order, part_kw, dt, work))
        part_kw = -charge_kw
    return short_kw
