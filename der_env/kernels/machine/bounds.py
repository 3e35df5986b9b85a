"""Minimum, maximum and clipping, alike for numbers and for lanes."""

from der_env.kernels.machine.jit import kernel
from der_env.kernels.machine.lanes import Lanes, where


@kernel
def lesser(a: Lanes, b: Lanes) -> Lanes:
    """``min`` of numbers or lanes, in the form that compiles to one vector instruction."""
    return where(a < b, a, b)


@kernel
def greater(a: Lanes, b: Lanes) -> Lanes:
    """``max`` of numbers or lanes, in the form that compiles to one vector instruction."""
    return where(a > b, a, b)


@kernel
def clip(value: Lanes, low: Lanes, high: Lanes) -> Lanes:
    return lesser(greater(value, low), high)
