"""Paired 95% bootstrap intervals.

The episodes are resampled with replacement, and every agent gets the same resamples. So the luck
of the episodes cancels in a difference or a ratio between agents.

Throughout, a *resampled mean* is an array. Its first entry is the mean over the episodes as they
are, and the others are the means over each resample.
"""

import numpy as np

from der_env.arrays import Floats
from der_env.model.estimate import UNKNOWN, Estimate

_RESAMPLES = 2000
_PERCENTILES = (2.5, 97.5)


def resampled_means(series: Floats) -> Floats:
    """From (series, episodes), a resampled mean for each series, as (1 + resamples, series)."""
    n_episodes = series.shape[1]
    means = np.tile(series.mean(axis=1), (1 + _RESAMPLES, 1))
    varies = np.ptp(series, axis=1) > 0  # a constant series keeps its mean exactly
    if not varies.any():
        return means
    rng, varying = np.random.default_rng(0), series[varies]
    for resample in means[1:]:
        times_drawn = np.bincount(rng.integers(n_episodes, size=n_episodes), minlength=n_episodes)
        resample[varies] = (varying * times_drawn).sum(axis=1) / n_episodes
    return means


def estimate_of(resampled: Floats) -> Estimate:
    """A resampled mean, or any function of such means, with its interval."""
    low, high = np.percentile(resampled[1:], _PERCENTILES).tolist()
    # Adding zero turns -0.0 into 0.0.
    return Estimate(float(resampled[0]) + 0.0, (low + 0.0, high + 0.0))


def estimate_of_ratio(numerator: Floats, denominator: Floats, least: float = 0.0) -> Estimate:
    """A ratio of resampled means. It is defined only where the denominator is above ``least``."""
    is_defined = denominator > least
    if not is_defined[0]:
        return UNKNOWN
    return estimate_of(numerator[is_defined] / denominator[is_defined])
