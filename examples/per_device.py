"""A rule that each device runs by itself, under PettingZoo. Needs the ``multi-agent`` extra."""

import numpy as np

from baselines import evaluate
from der_env.multi_agent import parallel_env

TIME_SCALE_HOURS = 10  # DERFleet-v0 shows time-to-go as a share of this


def local_rule(observation: np.ndarray) -> np.ndarray:
    """Offer nothing (-1) below 1 h to go, and everything (1) above 4 h, with a ramp in between.

    A device observes its own time-to-go, its own rating, and the fleet's request.
    """
    hours_to_go = TIME_SCALE_HOURS * observation[:1]
    return np.clip((hours_to_go - 2.5) / 1.5, -1, 1)


env = parallel_env("DERFleet-v0")
observations, infos = env.reset(seed=0)
while env.agents:
    actions = {device: local_rule(obs) for device, obs in observations.items()}
    observations, rewards, terminated, truncated, infos = env.step(actions)
print(f"Survived {infos['device_0']['survival_hours']:.2f} h of {env.ceiling_hours():.2f} h.")
print(evaluate([local_rule, "optimal"], env, episodes=2000))
