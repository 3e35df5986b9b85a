"""The two equations that a step solves: for the shift, and for how long a request can be served."""

import math

from der_env.arrays import Array, Floats
from der_env.kernels.machine.bounds import clip, lesser
from der_env.kernels.machine.jit import kernel
from der_env.kernels.machine.lanes import blocks, load, total, where, zeros

ROUNDOFF = 1e-9
"""Sums of float64 values that differ by less than this share are equal."""

FLOAT64_SPACING = 2.3e-16
"""The gap between 1 and the next float64, rounded up."""

# ``find_shift`` accepts a sum that misses its target by this share of it. The second part is added
# for each device, since a longer sum has more round-off.
_TOLERANCE = 1e-13
_TOLERANCE_PER_DEVICE = 1e-17
_MAX_PASSES = 240  # a backstop: ``find_shift`` then returns the shift that it has


@kernel
def served(weight: Floats, want: Array, cap: Floats, shift: float) -> tuple[float, float]:
    """``Σ weight · clip(want + shift, 0, cap)``, and its slope in the shift."""
    summed = zeros()
    slope = zeros()
    for block in blocks(weight.size):
        device_weight = load(weight, block)
        shifted = load(want, block) + shift
        clipped = clip(shifted, 0.0, load(cap, block))
        summed += device_weight * clipped
        slope = where(clipped == shifted, slope + device_weight, slope)
    return total(summed), total(slope)


@kernel
def find_shift(
    weight: Floats, want: Array, cap: Floats, target: float, low: float, high: float, guess: float
) -> tuple[float, int]:
    """The shift in [low, high] at which ``served`` equals the target.

    The sum is piecewise linear, so Newton's method is exact once it lands on the right piece. If a
    pass doesn't halve the smallest miss so far, or Newton's step would leave the bracket, the
    bracket is bisected instead. That bounds the number of passes for any input.

    Returns:
        The shift, and the number of passes over the devices.
    """
    tolerance = target * (_TOLERANCE + _TOLERANCE_PER_DEVICE * weight.size)
    shift = clip(guess, low, high)
    smallest_miss = math.inf
    for passes in range(1, _MAX_PASSES + 1):
        summed, slope = served(weight, want, cap, shift)
        miss = target - summed
        resolution = FLOAT64_SPACING * (1.0 + abs(shift))  # float64 can't place a shift more finely
        if abs(miss) <= tolerance + slope * resolution or high - low <= resolution:
            return shift, passes
        if miss > 0.0:
            low = shift
        else:
            high = shift
        shift += miss / slope  # infinite on a flat piece, and so outside the bracket
        newton_is_working = low < shift < high and abs(miss) <= 0.5 * smallest_miss
        if not newton_is_working:
            shift = 0.5 * (low + high)
        smallest_miss = lesser(smallest_miss, abs(miss))
    return shift, _MAX_PASSES


@kernel
def run_time(power: Floats, time_to_go: Floats, request_kw: float, limit_hours: float) -> float:
    """The longest ``τ ≤ limit_hours`` with ``Σ power · min(time_to_go, τ) ≥ request_kw · τ``.

    The left side less the right is concave in τ. So Newton's method, from the limit downwards,
    never overshoots, and each pass at least quarters the product of the deficit and its slope.
    """
    hours = limit_hours
    while hours > 0.0:
        emptied_kwh = 0.0  # the energy of the devices that run out within ``hours``
        lasting_kw = 0.0  # the rating of the others
        for i in range(power.size):
            lasts = time_to_go[i] >= hours
            emptied_kwh += 0.0 if lasts else power[i] * time_to_go[i]
            lasting_kw += power[i] if lasts else 0.0
        if emptied_kwh + lasting_kw * hours >= request_kw * hours * (1.0 - ROUNDOFF):
            break
        hours = emptied_kwh / (request_kw - lasting_kw)
    return hours
