"""The forecasts that ``mpc`` plans on: its own, and the checks on a user's."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from baselines.agents.base import Parts, net_request
from der_env.arrays import Array, Floats
from der_env.episodes import samplers
from der_env.episodes.scenario import Scenario

Forecast = Callable[[Array, Floats], ArrayLike]
"""From the observation and some hours from now: the request at each, as a share of the rating."""

_RADIANS_AN_HOUR = np.pi / 12
_MOST_SHARE = 10.0  # of the fleet's rating: a forecast that is higher was surely given in kW

# The last bit of NumPy's own arctan2 depends on the processor, and can change which plan MPC takes.
_arctan2 = np.vectorize(math.atan2, otypes=[float])


def _rating_kw(scenario: Scenario, seen: Parts) -> Floats | None:
    """Each fleet's rating, or its likely rating. ``None`` if the env's constants don't tell it.

    An observation shows each rating only as a share of the largest.
    """
    if isinstance(scenario.fleets, samplers.FixedFleet):
        largest_kw = scenario.fleets.fleet.power_kw.max()
    elif (range_kw := scenario.value_of("power_kw")) is not None:
        low, high = np.min(range_kw), np.max(range_kw)
        largest_kw = high - (high - low) / (scenario.n_devices + 1)  # the mean of the largest draw
    else:
        return None
    return largest_kw * seen["rating"].sum(axis=1, keepdims=True).clip(1e-12)


def expected_requests(scenario: Scenario, seen: Parts, hours: Floats, bias: float) -> Floats:
    """The mean request at each of ``hours`` from now, as (fleets, hours) shares of the rating.

    ``bias`` is added to the mean of a built-in distribution. Where the distribution is not
    known, the forecast is that the present request goes on.
    """
    source = scenario.requests
    if isinstance(source, samplers.DailyRequests):
        mean, amplitude, _ = source.shape
        clock_angle = _arctan2(2 * seen["clock_sin"] - 1, 2 * seen["clock_cos"] - 1)
        coming_angles = clock_angle[:, None] + hours * _RADIANS_AN_HOUR
        return mean + bias - amplitude * np.sin(coming_angles)
    rating_kw = _rating_kw(scenario, seen)
    if isinstance(source, samplers.NormalRequests) and rating_kw is not None:
        return np.maximum(source.mean_kw / rating_kw + bias, 0.0) * np.ones_like(hours)
    return net_request(seen)[:, None] * np.ones_like(hours)


def users_requests(scenario: Scenario, forecast: Forecast, obs: Array, hours: Floats) -> Floats:
    """What a user's forecast gives, once it is checked, as (fleets, hours)."""
    shape = (*obs.shape[:-1], hours.size)
    shares = np.asarray(forecast(obs.copy(), hours), dtype=float)
    if shares.shape != shape:
        raise ValueError(
            f"the forecast has shape {shares.shape}, not {shape}: it needs one request for "
            "each observation and each of the hours that it is given"
        )
    if not np.isfinite(shares).all():
        raise ValueError("the forecast must be finite")
    if (largest := np.abs(shares).max()) > _MOST_SHARE:
        raise ValueError(
            f"the forecast reaches {largest:g}; give shares of the fleet's rating, not kW, "
            "and clip any beyond that rating to ±1"
        )
    if not scenario.task.surplus and (shares < 0).any():
        raise ValueError(f"the forecast is negative, and {scenario.env_id} has no surplus")
    return np.atleast_2d(shares)
