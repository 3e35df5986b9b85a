"""The root problems of one step: who serves the request, and for how long it can be served."""

import math

from der_env.kernels.machine.arrays import Array, Floats
from der_env.kernels.machine.bounds import clip, lesser
from der_env.kernels.machine.jit import kernel
from der_env.kernels.machine.lanes import blocks, load, total, where, zeros

ROUNDOFF = 1e-9
"""Sums of float64 values that differ by less than this share are equal."""

_MAX_PASSES = 240


@kernel
def served(weight: Floats, want: Array, cap: Floats, shift: float) -> tuple[float, float]:
    """``Σ weight · clip(want + shift, 0, cap)``, and its slope in the shift."""
    summed, moving = zeros(), zeros()
    for i in blocks(weight.size):
        share, level = load(weight, i), load(want, i) + shift
        held = clip(level, 0.0, load(cap, i))
        summed += share * held
        moving = where(held == level, moving + share, moving)
    return total(summed), total(moving)


@kernel
def find_shift(
    weight: Floats, want: Array, cap: Floats, target: float, low: float, high: float, guess: float
) -> tuple[float, int]:
    """The shift in [low, high] at which ``served`` equals the target.

    The sum is piecewise linear, so Newton's method is exact once it lands on the right piece. A
    pass that doesn't halve the smallest miss so far is followed by a bisection, which bounds their
    number for any input. Returns the shift and the number of passes over the devices.
    """
    slack = target * (1e-13 + 1e-17 * weight.size)
    shift = clip(guess, low, high)
    smallest_miss = math.inf
    for done in range(1, _MAX_PASSES + 1):
        summed, slope = served(weight, want, cap, shift)
        miss = target - summed
        resolution = 2.3e-16 * (1.0 + abs(shift))
        if abs(miss) <= slack + slope * resolution or high - low <= resolution:
            return shift, done
        if miss > 0.0:
            low = shift
        else:
            high = shift
        shift += miss / slope
        if not (low < shift < high and abs(miss) <= 0.5 * smallest_miss):
            shift = 0.5 * (low + high)
        smallest_miss = lesser(smallest_miss, abs(miss))
    return shift, _MAX_PASSES


@kernel
def run_time(power: Floats, time_to_go: Floats, request_kw: float, limit: float) -> float:
    """The longest ``τ ≤ limit`` with ``Σ power · min(time_to_go, τ) ≥ request_kw · τ``.

    The surplus is concave in τ, so Newton's method from the right never overshoots, and each pass
    at least quarters the product of the deficit and its slope.
    """
    hours = limit
    while hours > 0.0:
        spent_kwh = 0.0
        lasting_kw = 0.0
        for i in range(power.size):
            lasts = time_to_go[i] >= hours
            spent_kwh += 0.0 if lasts else power[i] * time_to_go[i]
            lasting_kw += power[i] if lasts else 0.0
        if spent_kwh + lasting_kw * hours >= request_kw * hours * (1.0 - ROUNDOFF):
            break
        hours = spent_kwh / (request_kw - lasting_kw)
    return hours
