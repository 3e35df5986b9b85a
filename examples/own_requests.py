"""Your own request process: a light base load with rare spikes."""

import numpy as np

import der_env
from baselines import evaluate


def spiky(rng: np.random.Generator, fleet: der_env.Fleet, hours: np.ndarray) -> np.ndarray:
    """One request in kW for each start time. Draw only from ``rng``, so that seeds repeat."""
    return fleet.power_kw.sum() * np.where(rng.random(hours.size) < 0.15, 0.7, 0.15)


print(evaluate(["optimal", "pretrained", "pop"], "DERFleet-v0", requests=spiky, episodes=500))
