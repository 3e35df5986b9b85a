"""The analytic agents' dispatch rules, for a batch of fleets.

Arrays are (fleets, devices), except that ``target`` is (fleets,). The target is the power to meet,
in the same unit as ``power``. A ``cap`` is the largest fraction of its rating that a device can
hold for the step.

``water_level`` and ``fill_in_order`` write the fraction of its rating that each device should run
at. They may write 1 for a device that should be at a lower cap, since the env clips it to the cap.
"""

from der_env.arrays import Floats, Ints
from der_env.kernels.balance import find_shift
from der_env.kernels.machine.bounds import clip, greater, lesser
from der_env.kernels.machine.jit import kernel

NO_BLUR = 0.0  # the ``blur`` of ``water_level`` for a float64 target, which has no rounding error

# Devices with a longer time-to-go than this top up the others.
TOP_UP_HOURS = 22.0  # tuned on validation episodes of DERFleetCrossCharge-v0


@kernel
def level_one_fleet(
    power: Floats, height: Floats, cap: Floats, target: float, blur: float, out: Floats
) -> None:
    """``water_level`` for one fleet. It solves for a shift, which is minus the level."""
    most_power, working_power, weighted_height = 0.0, 0.0, 0.0
    for i in range(power.size):
        working_rating = power[i] if cap[i] > 0.0 else 0.0
        most_power += power[i] * cap[i]
        working_power += working_rating
        weighted_height += working_rating * height[i]

    # At the level ``top`` every device is idle, and at ``bottom`` every device is at its cap.
    top, bottom = height[0], height[0]
    for i in range(power.size):
        top = greater(top, height[i])
        bottom = lesser(bottom, height[i] - cap[i])

    low_target = target * (1.0 - blur)
    high_target = target * (1.0 + blur)
    if low_target >= most_power or low_target <= 0.0:
        for i in range(power.size):
            out[i] = greater(cap[i], 1.0) if low_target > 0.0 else 0.0
        return

    guess = (low_target - weighted_height) / working_power  # exact if no working device is clipped
    low_shift, _ = find_shift(power, height, cap, low_target, low=-top, high=-bottom, guess=guess)
    if high_target < most_power:
        high_shift, _ = find_shift(
            power, height, cap, high_target, low=low_shift, high=-bottom, guess=low_shift
        )
    else:
        high_shift = 1.0 - bottom  # puts every device well past its cap

    for i in range(power.size):
        low_fraction = height[i] + low_shift
        high_fraction = height[i] + high_shift
        fraction = 0.5 * (lesser(low_fraction, cap[i]) + lesser(high_fraction, cap[i]))
        could_be_idle = low_fraction <= 0.0
        could_be_at_cap = blur > 0.0 and high_fraction >= cap[i]
        if could_be_idle:
            fraction = 0.0
        elif could_be_at_cap:
            fraction = 1.0
        out[i] = fraction


@kernel
def water_level(
    power: Floats, height: Floats, cap: Floats, target: Floats, blur: float, out: Floats
) -> None:
    """Serve from the top: ``clip(height - level, 0, cap)``, at the level that meets the target.

    With time-to-go in steps as the height, this is the policy of Evans, Tindemans and Angeli
    (2018), exact over a whole step.

    ``blur`` is the target's relative error. The level is found for the lowest and for the highest
    target within that error. A device that could be idle, or at its cap, is put exactly there, so
    that rounding doesn't drain it step after step. The others get the mean of their two fractions.
    """
    for row in range(power.shape[0]):
        level_one_fleet(power[row], height[row], cap[row], target[row], blur, out[row])


@kernel
def top_up(
    power: Floats,
    charge_power: Floats,
    time_to_go: Floats,
    capacity: Floats,
    round_trip: Floats,
    target: Floats,
    dt: float,
    out: Floats,
) -> None:
    """Write the power with which each fleet should charge to ``out``, which is (fleets,).

    The devices above ``TOP_UP_HOURS`` serve the target first. What they can spare after that tops
    up the devices below, as far as those can take it. A negative target is a surplus, and the
    result is never less than the surplus. ``capacity`` is the time-to-go of a full device, and
    ``round_trip`` is the time-to-go that it gains in an hour at its ``charge_power``.
    """
    for row in range(power.shape[0]):
        can_give, can_take = 0.0, 0.0
        for i in range(power.shape[1]):
            hours = time_to_go[row, i]
            lacking_hours = lesser(TOP_UP_HOURS, capacity[row, i]) - hours
            can_give += power[row, i] * clip((hours - TOP_UP_HOURS) / dt, 0.0, 1.0)
            steps_to_top_up = lacking_hours / (round_trip[row, i] * dt)
            can_charge = round_trip[row, i] > 0.0
            can_take += charge_power[row, i] * (
                clip(steps_to_top_up, 0.0, 1.0) if can_charge else 0.0
            )
        topping_up = lesser(can_take, can_give - target[row])
        surplus = -target[row]
        out[row] = greater(greater(topping_up, surplus), 0.0)


@kernel
def fill_in_order(power: Floats, order: Ints, cap: Floats, target: Floats, out: Floats) -> None:
    """Give each device in ``order`` as much of the target as is left, up to its cap."""
    for row in range(power.shape[0]):
        unmet = target[row]
        for i in order[row]:
            most_power = power[row, i] * cap[row, i]
            if unmet <= 0.0:
                out[row, i] = 0.0
            elif unmet >= most_power:
                out[row, i] = 1.0
            else:
                out[row, i] = unmet / power[row, i]
            unmet -= most_power
