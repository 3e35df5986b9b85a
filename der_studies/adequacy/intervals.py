"""95% intervals for a mean over passes, most of which are zero and a few large.

Such a sample is far from normal: with few short passes, its mean is more often too low than too
high. So the interval is Student's t interval with two changes. Only the passes that aren't zero
count as degrees of freedom, and Hall's transformation corrects for skewness (P. Hall, "On the
removal of skewness by transformation", J. R. Statist. Soc. B 54, 1992).
"""

import math

import numpy as np

from der_env.arrays import Floats
from der_env.model.estimate import NO_MARGINS, Estimate, Margins

FEWEST_SHORT_PASSES = 20  # with fewer, a study gives no interval and no credit

_NORMAL_QUANTILE = 1.959964  # at 97.5%
_ROUNDOFF_SPREAD = 1e-12  # of the largest value: a smaller spread means that all passes are alike


def has_enough_shortfalls(each_pass: Floats, is_certain: bool) -> bool:
    """Whether an interval would mean something. If no unit ever fails, one pass is exact."""
    return is_certain or int(np.count_nonzero(each_pass)) >= FEWEST_SHORT_PASSES


def _t_quantile(degrees_of_freedom: float) -> float:
    """At 97.5%, from the first term of its expansion about the normal quantile."""
    z = _NORMAL_QUANTILE
    return z + (z**3 + z) / (4 * max(1.0, degrees_of_freedom))


def _halls_margin(quantile: float, skewness: float, standard_error: float) -> float:
    """The true mean less the sample's, where the transformed t statistic equals ``quantile``.

    With ``x = quantile - skewness / 6``, the inverse of Hall's transformation is
    ``3 (cbrt(1 + skewness · x) - 1) / skewness``. The form here is equal to that, and also holds
    where the skewness is zero.
    """
    x = quantile - skewness / 6
    root = math.cbrt(1 + skewness * x)
    return -standard_error * 3 * x / (root * root + root + 1)


def margins_of_mean(each_pass: Floats, paired: bool = False) -> Margins:
    """How far the interval of the mean of these values reaches below and above that mean.

    Args:
        each_pass: One value for each pass.
        paired: Whether the values are differences between two cases. Those have large values of
            both signs, which skewness doesn't show. So they get Satterthwaite's degrees of freedom,
            which count only the passes that matter to the variance.
    """
    n_passes = each_pass.size
    deviations = each_pass - each_pass.mean()
    sd = float(deviations.std())
    if n_passes < 2 or sd <= _ROUNDOFF_SPREAD * float(np.abs(each_pass).max()):
        return NO_MARGINS

    degrees_of_freedom = float(np.count_nonzero(each_pass) - 1)
    if paired:
        kurtosis = float(np.mean((deviations / sd) ** 4))
        degrees_of_freedom = min(degrees_of_freedom, 2 * n_passes / kurtosis)
    t = _t_quantile(degrees_of_freedom)
    skewness_of_mean = float(np.mean((deviations / sd) ** 3)) / math.sqrt(n_passes)
    standard_error = sd / math.sqrt(n_passes - 1)
    return Margins(
        lower=_halls_margin(t, skewness_of_mean, standard_error),
        upper=_halls_margin(-t, skewness_of_mean, standard_error),
    )


def estimate_mean(each_pass: Floats, with_interval: bool, least: float = 0.0) -> Estimate:
    """The mean over the passes. ``least`` is the lowest that the true mean could be."""
    mean = float(each_pass.mean())
    if not with_interval:
        return Estimate(mean)
    return Estimate.within(mean, margins_of_mean(each_pass), least)
