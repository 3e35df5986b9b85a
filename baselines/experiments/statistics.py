"""95% intervals over training seeds.

They are Student t intervals, since a bootstrap of so few seeds would be too narrow. All runs are
scored on the same episodes, so these intervals show the luck of training, and not that of the
episodes. A score of ``None`` is undefined, and so is any figure that it enters.
"""

import math
from collections.abc import Sequence

import numpy as np

from der_env.model.estimate import UNKNOWN, Estimate


def _t_interval(mean: float, standard_error: float, degrees_of_freedom: float) -> Estimate:
    from scipy import stats

    half_width = float(stats.t.ppf(0.975, degrees_of_freedom)) * standard_error
    return Estimate(mean, (mean - half_width, mean + half_width))


def mean_over_seeds(scores: Sequence[float | None]) -> Estimate:
    """The mean of the runs' scores. One run alone gives no interval."""
    if None in scores:
        return UNKNOWN
    values = np.array(scores, dtype=float)
    mean = float(values.mean())
    if values.size < 2:
        return Estimate(mean)
    return _t_interval(mean, float(values.std(ddof=1)) / math.sqrt(values.size), values.size - 1)


def difference(first: Sequence[float | None], second: Sequence[float | None]) -> Estimate:
    """The first learner's mean less the second's, with Welch's interval.

    Runs are not paired by seed, because one seed means nothing alike to two learners. Welch's
    interval allows the learners to differ in spread and in their number of seeds. It needs two
    seeds of each.
    """
    if None in first or None in second:
        return UNKNOWN
    samples = [np.array(scores, dtype=float) for scores in (first, second)]
    lead = float(samples[0].mean() - samples[1].mean())
    sizes = np.array([sample.size for sample in samples])
    if sizes.min() < 2:
        return Estimate(lead)
    variances_of_means = np.array([sample.var(ddof=1) for sample in samples]) / sizes
    variance = float(variances_of_means.sum())
    if variance == 0:
        return Estimate(lead, (lead, lead))
    shares = variances_of_means / variance
    degrees_of_freedom = 1 / float((shares**2 / (sizes - 1)).sum())  # Welch–Satterthwaite
    return _t_interval(lead, math.sqrt(variance), degrees_of_freedom)
