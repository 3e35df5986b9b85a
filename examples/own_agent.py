"""Score your own agent: any function of the observation will do."""

import gymnasium as gym
import numpy as np

from baselines import evaluate

env = gym.make("der_env:DERFleet-v0")
decode = env.unwrapped.scenario.decode  # splits an observation into named parts, with times in h


def longer_half(observation: np.ndarray) -> np.ndarray:
    """Prefer the half of the devices with the longest time-to-go."""
    hours = decode(observation)["time_to_go"]
    return np.where(hours >= np.median(hours), 1.0, -1.0)


result = evaluate([longer_half, "optimal", "pop"], env, episodes=500)
print(result)
lost_hours = result.ceiling - result.returns["longer_half"]  # episode k has the seed k
print(f"It loses most in the episode with seed {lost_hours.argmax()}.")
