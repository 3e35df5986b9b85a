"""One step of a fleet under a named rule, for the studies.

An env gets an action from an agent that sees a float32 observation. A study has no agent, so here
the rule works out its action from the float64 state. The env's own dispatch kernels then take the
step, so that both have the same physics.

The rules in ``rules`` take a batch of fleets. A slice such as ``work[row : row + 1]`` is a batch of
one.
"""

import numpy as np

from der_env.arrays import Floats, Ints
from der_env.kernels import state as at
from der_env.kernels.dispatch import charge, discharge, prepare, settle
from der_env.kernels.machine.jit import called_kernel, kernel
from der_env.kernels.rules import fill_in_order, top_up, water_level
from der_env.model.fleet import Fleet, charge_rating_kw

# The rules. They are those of the agents time-to-go, pop, lpf and, with cross-charging, heuristic.
TIME_TO_GO, POP, LPF, TOP_UP = range(4)

# A study's fleet has these rows after those of an env's.
CHARGE_KW = at.ROWS  # the charge rating
CHARGE_GAIN = at.ROWS + 1  # the time-to-go that an hour at the charge rating adds
NO_LOAD_KW = at.ROWS + 2  # the deliverable energy that a generator burns in each hour of running
ROWS = at.ROWS + 3

# The rows of the working space, which has a column for each device.
_ACTION = 0
OUTPUT_KW = 1
_STEP_CAP = 2  # the caps that ``prepare`` gives
_WEIGHT, _HEIGHT, _CAP = 3, 4, 5  # the arguments of a rule
_TARGET = 6  # only its first column is used: the power that a rule shares out
WORK_ROWS = 7

_NO_SHIFT = 1.0  # the shift of an action that already meets the request


def packed(fleet: Fleet, step_hours: float) -> Floats:
    """The fleet as the kernels take it: (``ROWS``, devices)."""
    rows = np.zeros((ROWS, len(fleet)))
    for field in at.DEVICE_FIELDS:
        if (values := field.pack(fleet, step_hours)) is not None:
            rows[field.row] = values
    rows[at.TIME_TO_GO] = rows[at.INITIAL_TIME_TO_GO]
    rows[CHARGE_KW] = charge_rating_kw(fleet)
    rows[CHARGE_GAIN] = rows[at.ROUND_TRIP] * (rows[CHARGE_KW] / rows[at.POWER])
    rows[NO_LOAD_KW] = fleet.efficiency * fleet.no_load_kw
    return rows


@kernel
def is_store(rows: Floats, i: int) -> bool:
    """Whether device i can charge. If it can't, it is a generator with a tank."""
    return rows[at.ROUND_TRIP, i] > 0.0


@kernel
def _charging_gain(rows: Floats, i: int) -> float:
    """Device i's round trip, as a divisor. A generator's cap is 0, so any gain will do for it."""
    return rows[at.ROUND_TRIP, i] if is_store(rows, i) else 1.0


@kernel
def _choose_action(
    rule: int, rows: Floats, smallest_first: Ints, request_kw: float, dt: float, work: Floats
) -> None:
    """Writes the rule's action into ``work``, once ``prepare`` has written the caps there.

    The time-to-go rule discharges the fullest devices first. To charge the emptiest first, it
    turns the heights upside down, and counts a device's share in the time-to-go that it gains.
    """
    action, n_devices = work[_ACTION], rows.shape[1]
    work[_TARGET, 0] = abs(request_kw)
    target_kw, shares = work[_TARGET, :1], work[_ACTION : _ACTION + 1]
    weight = work[_WEIGHT : _WEIGHT + 1]
    height = work[_HEIGHT : _HEIGHT + 1]
    cap = work[_CAP : _CAP + 1]

    fills_emptiest = rule == TIME_TO_GO and request_kw < 0.0
    signed_dt = -dt if fills_emptiest else dt
    for i in range(n_devices):
        gain = _charging_gain(rows, i) if fills_emptiest else 1.0
        weight[0, i] = rows[at.POWER, i] / gain
        cap[0, i] = 0.5 * work[_STEP_CAP, i] * gain  # an action spans 2 where a share spans 1
        height[0, i] = rows[at.TIME_TO_GO, i] / signed_dt
        action[i] = 0.5  # equal shares are pop's action, and the other rules write over them

    if rule == TIME_TO_GO:
        water_level(weight, height, cap, target_kw, 0.0, shares)
    elif rule == LPF:
        fill_in_order(weight, smallest_first, cap, target_kw, shares)

    for i in range(n_devices):  # from shares of the ratings to actions in [-1, 1]
        gain = _charging_gain(rows, i) if fills_emptiest else 1.0
        action[i] = 2.0 * min(action[i] / gain, 1.0) - 1.0


@kernel
def _swap_ratings(rows: Floats) -> None:
    """Puts the charge ratings where the env's kernels look for the ratings, or puts them back.

    Those kernels know only one rating. To them, a store with a charge rating of its own is a device
    of that rating, which gains ``CHARGE_GAIN`` hours of time-to-go in each hour at full power.
    """
    for i in range(rows.shape[1]):
        if rows[at.POWER, i] != rows[CHARGE_KW, i]:  # otherwise the gains are equal too
            for row, other in ((at.POWER, CHARGE_KW), (at.ROUND_TRIP, CHARGE_GAIN)):
                rows[row, i], rows[other, i] = rows[other, i], rows[row, i]


@kernel
def _serve_one_way(
    rule: int, rows: Floats, smallest_first: Ints, request_kw: float, dt: float, work: Floats
) -> float:
    """A step in which all devices discharge, or all charge. Returns the shortfall in kW."""
    action, cap, output_kw = work[_ACTION], work[_STEP_CAP], work[OUTPUT_KW]
    if request_kw < 0.0:
        _swap_ratings(rows)
    _, most_kw = prepare(rows, action, request_kw, dt, cap)
    if abs(request_kw) < most_kw:  # otherwise every device does all that it can, under any rule
        _choose_action(rule, rows, smallest_first, request_kw, dt, work)
    shift = settle(rows[at.POWER], action, cap, request_kw, most_kw, _NO_SHIFT)
    if request_kw < 0.0:
        charge(rows, action, cap, shift, dt, output_kw)
        _swap_ratings(rows)
    else:
        discharge(rows, action, shift, dt, output_kw)
    return max(0.0, request_kw - most_kw)


@kernel
def _top_up_kw(rows: Floats, request_kw: float, dt: float, work: Floats) -> float:
    """The power with which the top-up rule charges the devices that are short of time."""
    work[_TARGET, 0] = request_kw
    top_up(
        rows[at.POWER : at.POWER + 1],
        rows[CHARGE_KW : CHARGE_KW + 1],
        rows[at.TIME_TO_GO : at.TIME_TO_GO + 1],
        rows[at.CAPACITY_HOURS : at.CAPACITY_HOURS + 1],
        rows[CHARGE_GAIN : CHARGE_GAIN + 1],
        work[_TARGET, :1],
        dt,
        work[OUTPUT_KW, :1],
    )
    return work[OUTPUT_KW, 0]


@called_kernel
def _serve_with_top_up(
    rows: Floats, smallest_first: Ints, request_kw: float, dt: float, work: Floats
) -> float:
    """No device both gives and takes, so the giving and the taking can happen in turn."""
    charge_kw = _top_up_kw(rows, request_kw, dt, work)
    short_kw = _serve_one_way(TIME_TO_GO, rows, smallest_first, request_kw + charge_kw, dt, work)
    if charge_kw > 0.0:
        _serve_one_way(TIME_TO_GO, rows, smallest_first, -charge_kw, dt, work)
    return short_kw


@kernel
def serve(
    rule: int, rows: Floats, smallest_first: Ints, request_kw: float, dt: float, work: Floats
) -> float:
    """Takes one step of ``dt`` hours, and returns the power that the fleet couldn't give.

    A negative request is a surplus to charge from. ``smallest_first`` is (1, devices): the devices
    in the order of their ratings. ``work`` is (``WORK_ROWS``, devices). Under every rule but
    ``TOP_UP``, ``work[OUTPUT_KW]`` then holds the dispatch.
    """
    if rule == TOP_UP:
        return _serve_with_top_up(rows, smallest_first, request_kw, dt, work)
    return _serve_one_way(rule, rows, smallest_first, request_kw, dt, work)
