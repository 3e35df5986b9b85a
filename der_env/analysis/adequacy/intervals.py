"""95% intervals for a mean over passes, most of which are zero and a few large."""

import math
from typing import Any

import numpy as np

from der_env.kernels.machine.arrays import Floats

FEWEST_SHORT = 20  # passes with a shortfall, for an interval to mean something
_Z = 1.959964

Reach = tuple[float, float]  # from an estimate to the two ends of its interval


def enough(each_pass: Floats, certain: bool) -> bool:
    return certain or int(np.count_nonzero(each_pass)) >= FEWEST_SHORT


def reach(each_pass: Floats, paired: bool = False) -> Reach:
    """Student's t on the passes that aren't zero, with Hall's transformation for skewness.

    P. Hall, "On the removal of skewness by transformation", J. R. Statist. Soc. B 54 (1992).
    ``paired`` differences have large values of both signs, which skewness doesn't show. So they get
    Satterthwaite's degrees of freedom, which count only the passes that matter to the variance.
    """
    n, spread = each_pass.size, each_pass - each_pass.mean()
    if n < 2 or (sd := float(spread.std())) <= 1e-12 * float(np.abs(each_pass).max()):
        return 0.0, 0.0
    skew = float(np.mean((spread / sd) ** 3)) / math.sqrt(n)
    freedom = float(np.count_nonzero(each_pass) - 1)
    if paired:
        freedom = min(freedom, 2 * n / float(np.mean((spread / sd) ** 4)))
    t = _Z + (_Z**3 + _Z) / (4 * max(1.0, freedom))

    def end(quantile: float) -> float:
        moved = quantile - skew / 6
        root = math.cbrt(1 + skew * moved)
        return -sd / math.sqrt(n - 1) * 3 * moved / (root * root + root + 1)

    return end(t), end(-t)


def scaled(ends: Reach, factor: float) -> Reach:
    low, high = sorted(end * factor for end in ends)
    return low, high


def entry(
    name: str, value: float | None, ends: Reach | None, least: float = 0.0, most: float = math.inf
) -> dict[str, Any]:
    """A figure and its ``_ci``, as the JSON has them."""
    if value is None or ends is None:
        return {name: value, f"{name}_ci": None}
    return {name: value, f"{name}_ci": [max(least, value + ends[0]), min(most, value + ends[1])]}


def mean_entry(name: str, each_pass: Floats, sure: bool, least: float = 0.0) -> dict[str, Any]:
    return entry(name, float(each_pass.mean()), reach(each_pass) if sure else None, least)
