"""One fleet's step where devices may charge each other.

An action is a signed share of the rating, positive to discharge. A device runs at the share
``clip(action + shift, -room, cap)``, where ``room`` and ``cap`` are the largest shares that it can
take and give throughout the step. All devices get the same shift: the one at which their net output
equals the request. So if an action charges more than it supplies, every share is raised.

Here a full rating is 1, and a shift of 0 plays the action as it was given. In ``dispatch``, those
two values are 2 and ``NEUTRAL_SHIFT``.

Counted up from ``-room``, a device's share lies between 0 and ``room + cap``, and the fleet must
deliver the request plus all that it could take. That is the one-way problem, so ``dispatch.settle``
finds the shift.
"""

from typing import NamedTuple

from der_env.arrays import Array, Floats
from der_env.kernels import state as at
from der_env.kernels.dispatch import EMPTY_HOURS, NEUTRAL_SHIFT, settle
from der_env.kernels.machine.bounds import clip, greater, lesser
from der_env.kernels.machine.jit import kernel
from der_env.kernels.machine.lanes import Block, Lanes, blocks, load, store, total, where, zeros

# A float32 action can miss the request by this share of the power that it moves.
_ACTION_ROUNDING = 2e-6
# An agent finds a device's room as the difference of two float32 times, which can be out by this
# share of the device's capacity.
_ROOM_ROUNDING = 2.5e-7


class _Totals(NamedTuple):
    """Sums over a fleet, for one step and one action."""

    take_kw: float  # the most that the fleet can take
    give_kw: float  # the most that the fleet can give
    net_kw: float  # what the action delivers with no shift
    rounding_kw: float  # how far rounding could have moved ``net_kw``


@kernel
def _steps_to_gain_an_hour(rows: Floats, block: Block, dt: float) -> Lanes:
    """The steps of charging at the full rating that add an hour to each device's time-to-go.

    A generator gets 0, which leaves it no room to charge.
    """
    round_trip = load(rows[at.ROUND_TRIP], block)
    return where(round_trip > 0.0, 1.0 / (round_trip * dt), 0.0)


@kernel
def _room_and_cap(
    rows: Floats, action: Array, block: Block, dt: float, hold_idle: bool
) -> tuple[Lanes, Lanes]:
    """The largest shares of their ratings that a block of devices can take and give.

    With ``hold_idle``, both are 0 for a device whose action is 0.
    """
    hours = load(rows[at.TIME_TO_GO], block)
    lacking_hours = load(rows[at.CAPACITY_HOURS], block) - hours
    steps_to_fill = where(
        lacking_hours > 0.0, lacking_hours * _steps_to_gain_an_hour(rows, block, dt), 0.0
    )
    limit_if_idle = 0.0 if hold_idle else 1.0
    limit = where(load(action, block) == 0.0, limit_if_idle, 1.0)
    return lesser(steps_to_fill, limit), lesser(hours * (1.0 / dt), limit)


@kernel
def _write_one_way_problem(
    rows: Floats, action: Array, dt: float, work: Floats, hold_idle: bool
) -> _Totals:
    """Write the one-way problem's actions and its caps to their rows of ``work``.

    The actions are lowered by ``NEUTRAL_SHIFT``, so that their shift is in ``settle``'s range.
    """
    take_kw, give_kw, net_kw, rounding_kw = zeros(), zeros(), zeros(), zeros()
    for block in blocks(action.size):
        rating = load(rows[at.POWER], block)
        wanted = load(action, block)
        room, cap = _room_and_cap(rows, action, block, dt, hold_idle)
        store(work[at.RAISED_ACTION], block, wanted + room - NEUTRAL_SHIFT)
        store(work[at.SPAN], block, room + cap)
        output_kw = rating * clip(wanted, 0.0 - room, cap)
        take_kw += rating * room
        give_kw += rating * cap
        net_kw += output_kw

        # An error in the room matters only for a device that charges and could fill in this step.
        nearly_full_kw = where(room < 1.0, rating, 0.0)
        filling_kw = where(wanted < 0.0, nearly_full_kw, 0.0)
        capacity_hours = load(rows[at.CAPACITY_HOURS], block)
        capacity_steps = capacity_hours * _steps_to_gain_an_hour(rows, block, dt)
        room_error_kw = where(filling_kw > 0.0, _ROOM_ROUNDING * filling_kw * capacity_steps, 0.0)
        moved_kw = greater(output_kw, 0.0 - output_kw)
        rounding_kw += _ACTION_ROUNDING * moved_kw + room_error_kw
    return _Totals(total(take_kw), total(give_kw), total(net_kw), total(rounding_kw))


@kernel
def _move_energy(
    rows: Floats, action: Array, shift: float, dt: float, hold_idle: bool, dispatch: Floats
) -> None:
    """Charge or discharge each device for a step, and write the dispatch in kW."""
    time_to_go = rows[at.TIME_TO_GO]
    for block in blocks(dispatch.size):
        room, cap = _room_and_cap(rows, action, block, dt, hold_idle)
        share = clip(load(action, block) + shift, 0.0 - room, cap)
        drain_rate = where(share < 0.0, share * load(rows[at.ROUND_TRIP], block), share)
        hours_left = lesser(
            load(time_to_go, block) - drain_rate * dt, load(rows[at.CAPACITY_HOURS], block)
        )
        store(time_to_go, block, where(hours_left > EMPTY_HOURS, hours_left, 0.0))
        # Adding zero turns a negative zero into a plain one.
        store(dispatch, block, load(rows[at.POWER], block) * share + 0.0)


@kernel
def cross(
    rows: Floats, action: Array, request_kw: float, dt: float, work: Floats, dispatch: Floats
) -> None:
    """Take a step whose request the fleet can meet in full, and write the dispatch in kW.

    If the action misses the request only by rounding, the devices that it leaves idle are held
    idle, provided that the others can meet the request. Otherwise the shift would make a rule that
    never cross-charges do so very slightly, and refill empty devices.
    """
    totals = _write_one_way_problem(rows, action, dt, work, hold_idle=False)
    miss_kw = request_kw - totals.net_kw
    guess = NEUTRAL_SHIFT + miss_kw / (totals.take_kw + totals.give_kw)
    hold_idle = abs(miss_kw) <= totals.rounding_kw
    if hold_idle:
        totals = _write_one_way_problem(rows, action, dt, work, hold_idle=True)
        others_suffice = -totals.take_kw <= request_kw <= totals.give_kw
        if not others_suffice:
            hold_idle = False
            totals = _write_one_way_problem(rows, action, dt, work, hold_idle=False)

    # ``settle`` takes 2 to be a full rating, where here it is 1. So its powers are halved.
    target_kw = 0.5 * (totals.take_kw + request_kw)
    most_kw = 0.5 * (totals.take_kw + totals.give_kw)
    raised_action, span = work[at.RAISED_ACTION], work[at.SPAN]
    one_way_shift = settle(rows[at.POWER], raised_action, span, target_kw, most_kw, guess)
    _move_energy(rows, action, one_way_shift - NEUTRAL_SHIFT, dt, hold_idle, dispatch)
