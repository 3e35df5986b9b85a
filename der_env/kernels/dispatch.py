"""One fleet's one-way step: from an action and a request to each device's output.

In a one-way step, either every device serves the request, or every device absorbs the surplus. Call
``prepare``, then ``improve`` as often as is useful, then ``settle``, and then ``discharge`` or
``charge``. ``rows`` is one env's part of ``devices``.

Actions lie in [-1, 1], so they span 2 where fractions of a rating span 1. Caps and shifts are in
the actions' unit, and that is the reason for each factor of 2 or 0.5 in this file. A device runs at
this fraction of its rating::

    clip(action + shift, 0, cap) / 2

So a cap of 2 is the full rating, and a shift of 1 plays the action as it was given. In the notation
of docs/model.md, ``cap = 2c`` and ``shift = 1 + 2λ``.
"""

from der_env.arrays import Array, Floats
from der_env.kernels import state as at
from der_env.kernels.balance import find_shift, served
from der_env.kernels.machine.bounds import clip, greater, lesser
from der_env.kernels.machine.jit import kernel
from der_env.kernels.machine.lanes import blocks, load, store, total, where, zeros

_SHIFT_ALL_IDLE = -1.0  # brings even the highest action down to 0
NEUTRAL_SHIFT = 1.0  # runs each device as its action asks
_SHIFT_ALL_FULL = 3.0  # brings even the lowest action up to the full rating

EMPTY_HOURS = 1e-11  # what float64 subtraction can leave in a device that has given everything


@kernel
def prepare(
    rows: Floats, action: Array, request_kw: float, dt: float, cap: Floats
) -> tuple[float, float]:
    """Write each device's cap: on discharging, or on charging if the request is a surplus.

    Returns:
        A guess at the shift, which is exact if no working device is clipped; and the most power,
        in kW, that the fleet can give or take throughout the step.
    """
    power = rows[at.POWER]
    capped_kw = zeros()
    working_kw = zeros()
    unshifted_kw = zeros()
    for block in blocks(power.size):
        rating = load(power, block)
        hours_at_rating = load(rows[at.TIME_TO_GO], block)  # until the device is empty
        if request_kw < 0.0:  # or, when it charges, until it is full
            room = greater(load(rows[at.CAPACITY_HOURS], block) - hours_at_rating, 0.0)
            round_trip = load(rows[at.ROUND_TRIP], block)
            hours_at_rating = where(round_trip > 0.0, room / round_trip, 0.0)
        device_cap = lesser(hours_at_rating * (2.0 / dt), 2.0)
        store(cap, block, device_cap)
        working_rating = where(hours_at_rating > 0.0, rating, 0.0)
        capped_kw += rating * device_cap
        working_kw += working_rating
        unshifted_kw += working_rating * load(action, block)
    guess = (2.0 * abs(request_kw) - total(unshifted_kw)) / total(working_kw)
    return guess, 0.5 * total(capped_kw)


@kernel
def improve(power: Floats, action: Array, cap: Floats, request_kw: float, guess: float) -> float:
    """The guess at the shift after a step of Newton's method, unless that step goes astray."""
    summed, slope = served(power, action, cap, guess)
    better = guess + (2.0 * abs(request_kw) - summed) / slope
    if _SHIFT_ALL_IDLE < better < _SHIFT_ALL_FULL:
        return better
    return guess


@kernel
def settle(
    power: Floats, action: Array, cap: Floats, request_kw: float, most_kw: float, guess: float
) -> float:
    """The shift that meets the request, or comes closest. ``most_kw`` is from ``prepare``."""
    target_kw = abs(request_kw)
    if target_kw == 0.0:
        return _SHIFT_ALL_IDLE
    if target_kw >= most_kw:
        return _SHIFT_ALL_FULL
    shift, _ = find_shift(
        power, action, cap, 2.0 * target_kw, low=_SHIFT_ALL_IDLE, high=_SHIFT_ALL_FULL, guess=guess
    )
    return shift


@kernel
def charge(
    rows: Floats, action: Array, cap: Floats, shift: float, dt: float, dispatch: Floats
) -> None:
    """Charge the devices for a step, and write their outputs in kW, which are negative."""
    time_to_go = rows[at.TIME_TO_GO]
    for block in blocks(dispatch.size):
        fraction = 0.5 * clip(load(action, block) + shift, 0.0, load(cap, block))
        hours = load(time_to_go, block) + fraction * load(rows[at.ROUND_TRIP], block) * dt
        store(time_to_go, block, lesser(hours, load(rows[at.CAPACITY_HOURS], block)))
        store(dispatch, block, 0.0 - load(rows[at.POWER], block) * fraction)


@kernel
def discharge(
    rows: Floats, action: Array, shift: float, run_hours: float, dispatch: Floats
) -> None:
    """Discharge the devices for ``run_hours``, and write their outputs in kW.

    A fleet that fails runs for less than a step, so the caps are worked out again for that time.
    """
    time_to_go = rows[at.TIME_TO_GO]
    per_run_hour = 1.0 / run_hours if run_hours > 0.0 else 0.0
    for block in blocks(dispatch.size):
        hours = load(time_to_go, block)
        largest_fraction = lesser(hours * per_run_hour, 1.0)
        fraction = clip(0.5 * (load(action, block) + shift), 0.0, largest_fraction)
        hours_left = hours - fraction * run_hours
        store(time_to_go, block, where(hours_left > EMPTY_HOURS, hours_left, 0.0))
        store(dispatch, block, load(rows[at.POWER], block) * fraction)
