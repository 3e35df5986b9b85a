"""Your own request process: a light base load with rare spikes."""

import numpy as np

import der_env
from baselines import evaluate

BASE_SHARE = 0.15  # of the fleet's rating
SPIKE_SHARE = 0.7
SPIKE_CHANCE = 0.15  # in each step


def spiky(rng: np.random.Generator, fleet: der_env.Fleet, hours: np.ndarray) -> np.ndarray:
    """One request in kW for each start time. Draw only from ``rng``, so that seeds repeat."""
    is_spike = rng.random(hours.size) < SPIKE_CHANCE
    return fleet.power_kw.sum() * np.where(is_spike, SPIKE_SHARE, BASE_SHARE)


print(evaluate(["optimal", "pretrained", "pop"], "DERFleet-v0", requests=spiky, episodes=500))
