"""The mean of the coming requests, as far as the env's constants tell it."""

import numpy as np

from baselines.agents.rules import Parts, net_request
from der_env.episodes import samplers
from der_env.episodes.scenario import Scenario
from der_env.kernels.machine.arrays import Floats


def _rating_kw(scenario: Scenario, seen: Parts) -> Floats | None:
    """Each fleet's rating, or its likely one: an observation shows only shares of the largest."""
    if isinstance(scenario.fleets, samplers.FixedFleet):
        largest_kw = scenario.fleets.fleet.power_kw.max()
    elif (drawn_kw := scenario.value_of("power_kw")) is not None:
        low, high = np.min(drawn_kw), np.max(drawn_kw)
        largest_kw = high - (high - low) / (scenario.n_devices + 1)
    else:
        return None
    return largest_kw * seen["rating"].sum(axis=1, keepdims=True).clip(1e-12)


def expected_requests(scenario: Scenario, seen: Parts, hours: Floats, hope: float) -> Floats:
    """(fleets, hours), as shares of the rating. With no known law, the present request persists."""
    law = scenario.requests
    if isinstance(law, samplers.DailyRequests):
        clock = np.arctan2(2 * seen["clock_sin"] - 1, 2 * seen["clock_cos"] - 1)
        return law.shape[0] - hope - law.shape[1] * np.sin(clock[:, None] + hours * (np.pi / 12))
    rating_kw = _rating_kw(scenario, seen)
    if isinstance(law, samplers.NormalRequests) and rating_kw is not None:
        return np.maximum(law.mean_kw / rating_kw - hope, 0.0) * np.ones_like(hours)
    return net_request(seen)[:, None] * np.ones_like(hours)
