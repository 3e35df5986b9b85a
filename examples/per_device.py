"""A rule that each device runs by itself, under PettingZoo. Needs the ``multi-agent`` extra."""

import numpy as np

from baselines import evaluate
from der_env.multi_agent import parallel_env


def local_rule(own: np.ndarray) -> np.ndarray:
    """Offer nothing below 1 h to go, and all above 4 h. ``own`` is time-to-go, rating, request."""
    return np.clip((10 * own[:1] - 2.5) / 1.5, -1, 1)


env = parallel_env("DERFleet-v0")
observations, infos = env.reset(seed=0)
while env.agents:
    actions = {device: local_rule(own) for device, own in observations.items()}
    observations, rewards, terminated, truncated, infos = env.step(actions)
print(f"Survived {infos['device_0']['survival_hours']:.2f} h of {env.ceiling_hours():.2f} h.")
print(evaluate([local_rule, "optimal"], env, episodes=2000))
