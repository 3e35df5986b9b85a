"""The dispatch rules, for a batch. Each writes wanted fractions of the ratings into ``out``.

All arrays are (fleets, devices) but ``target``, (fleets,), in the unit of ``power``.
"""

from der_env.kernels.balance import find_shift
from der_env.kernels.machine.arrays import Floats, Ints
from der_env.kernels.machine.bounds import clip, greater, lesser
from der_env.kernels.machine.jit import kernel

TOP_UP_HOURS = 22.0  # tuned on validation episodes of DERFleetCrossCharge-v0


@kernel
def water_level(
    power: Floats, height: Floats, cap: Floats, target: Floats, blur: float, out: Floats
) -> None:
    """Serve from the top: ``clip(height - level, 0, cap)``, at the level that meets the target.

    With time-to-go in steps as the height, this is the policy of Evans, Tindemans and Angeli
    (2018), exact over a whole step. The target is known only to the share ``blur``. A device that
    could be idle, or at its cap, within that margin is put exactly there (a cap is written as 1),
    so that rounding doesn't drain it step after step.
    """
    for row in range(power.shape[0]):
        p, h, c = power[row], height[row], cap[row]
        most, total, moment = 0.0, 0.0, 0.0
        for i in range(p.size):
            live = p[i] if c[i] > 0.0 else 0.0
            most += p[i] * c[i]
            total += live
            moment += live * h[i]
        top, bottom = h[0], h[0]
        for i in range(p.size):
            top = greater(top, h[i])
            bottom = lesser(bottom, h[i] - c[i])
        less, more = target[row] * (1.0 - blur), target[row] * (1.0 + blur)
        if less >= most or less <= 0.0:
            for i in range(p.size):
                out[row, i] = 1.0 if less > 0.0 else 0.0
            continue
        low = find_shift(p, h, c, less, -top, -bottom, (less - moment) / total)[0]
        high = 1.0 - bottom
        if more < most:
            high = find_shift(p, h, c, more, low, -bottom, low)[0]
        for i in range(p.size):
            lower, upper = h[i] + low, h[i] + high
            full = blur > 0.0 and upper >= c[i]
            middle = 0.5 * (lesser(lower, c[i]) + lesser(upper, c[i]))
            out[row, i] = 0.0 if lower <= 0.0 else 1.0 if full else middle


@kernel
def top_up(
    power: Floats,
    time_to_go: Floats,
    capacity: Floats,
    round_trip: Floats,
    target: Floats,
    dt: float,
    out: Floats,
) -> None:
    """The power to charge with, (fleets,), if long devices top up those below ``TOP_UP_HOURS``.

    It is all of any surplus, and as much more as those below can take and those above can spare.
    """
    for row in range(power.shape[0]):
        spare, wanted = 0.0, 0.0
        for i in range(power.shape[1]):
            hours = time_to_go[row, i]
            lacking = lesser(TOP_UP_HOURS, capacity[row, i]) - hours
            spare += power[row, i] * clip((hours - TOP_UP_HOURS) / dt, 0.0, 1.0)
            wanted += power[row, i] * clip(lacking / (round_trip[row, i] * dt), 0.0, 1.0)
        out[row] = greater(greater(lesser(wanted, spare - target[row]), -target[row]), 0.0)


@kernel
def fill_in_order(power: Floats, order: Ints, cap: Floats, target: Floats, out: Floats) -> None:
    """Give each device in turn as much of the target as is left. A cap is written as 1."""
    for row in range(power.shape[0]):
        left = target[row]
        for i in order[row]:
            most = power[row, i] * cap[row, i]
            out[row, i] = 0.0 if left <= 0.0 else 1.0 if left >= most else left / power[row, i]
            left -= most
