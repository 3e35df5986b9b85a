"""A request against a capability curve, with no simulation.

The curve is given by its vertices: ``energy[j]`` is the most that the fleet can deliver above the
power level ``levels[j]``. Levels rise from 0 to the available power. The fleet's curve is linear
between vertices and a request's is convex, so only the vertices need checking.
"""

from der_env.kernels.balance import ROUNDOFF
from der_env.kernels.machine.arrays import Floats
from der_env.kernels.machine.bounds import greater, lesser
from der_env.kernels.machine.jit import kernel
from der_env.kernels.rounding import ceiling_slack_kwh


@kernel
def energy_above(levels: Floats, requests: Floats, dt: float, counts: Floats, out: Floats) -> None:
    """The energy that ``requests`` ask above each level, in O(requests · log levels + levels)."""
    last = levels.size - 1
    for j in range(last + 1):
        counts[j] = 0.0
        out[j] = 0.0
    for request in requests:
        if request > 0.0:
            low, high = 0, last  # the highest level that the request clearly passes
            while low < high:
                middle = (low + high + 1) // 2
                if levels[middle] * (1.0 + ROUNDOFF) < request:
                    low = middle
                else:
                    high = middle - 1
            counts[low] += dt
            out[low] += (request - levels[low]) * dt
    hours_above = 0.0
    for j in range(last - 1, -1, -1):
        hours_above += counts[j + 1]
        out[j] += out[j + 1] + hours_above * (levels[j + 1] - levels[j])


@kernel
def survival(
    levels: Floats, energy: Floats, requests: Floats, dt: float, lenient: bool, scratch: Floats
) -> tuple[int, float]:
    """The whole steps that can be met, and the hours of the next. ``scratch`` is (3, vertices).

    Takes steps in blocks that double while they fit and halve when they don't. Only float64
    round-off is overlooked, unless it is ``lenient``, as an env's ceiling is.
    """
    counts, asked, used = scratch[0], scratch[1], scratch[2]
    for j in range(levels.size):
        used[j] = 0.0
    done, block, growing = 0, requests.size, True
    while done < requests.size:
        block = min(block, requests.size - done)
        energy_above(levels, requests[done : done + block], dt, counts, asked)
        over = 0
        for j in range(levels.size):
            over += (asked[j] > 0.0) & (used[j] + asked[j] > energy[j] * (1.0 + ROUNDOFF))
        if over and block > 1:
            block, growing = (block + 1) // 2, False
            continue
        if over:
            hours, missed = dt, False
            for j in range(levels.size):
                left = greater(energy[j] - used[j], 0.0)
                if asked[j] > left + energy[j] * ROUNDOFF or (asked[j] > 0.0 and left == 0.0):
                    hours = lesser(hours, dt * left / asked[j])
                    emptying_kw = levels[-1] - levels[j] if left > energy[j] * ROUNDOFF else 0.0
                    slack = ceiling_slack_kwh(requests[done], emptying_kw, dt)
                    missed |= not lenient or asked[j] - left > slack
            if missed:
                return done, hours
            growing = True
        for j in range(levels.size):
            used[j] += asked[j]
        done += block
        block = 2 * block if growing else block
    return done, 0.0
