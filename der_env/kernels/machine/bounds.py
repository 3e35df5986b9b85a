"""Minimum, maximum and clipping that work alike on numbers and on lanes."""

from der_env.kernels.machine.jit import kernel
from der_env.kernels.machine.lanes import Lanes, where


@kernel
def lesser(first: Lanes, second: Lanes) -> Lanes:
    """``min`` of numbers or lanes, in the form that compiles to one vector instruction."""
    return where(first < second, first, second)


@kernel
def greater(first: Lanes, second: Lanes) -> Lanes:
    """``max`` of numbers or lanes, in the form that compiles to one vector instruction."""
    return where(first > second, first, second)


@kernel
def clip(value: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """The nearest number to ``value`` from ``low`` to ``high``. A NaN becomes ``low``."""
    return lesser(greater(value, low), high)
