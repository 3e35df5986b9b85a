"""Is the ordinary reward hard because of the requests' luck, or because costs show late?

Each function below trains the example PPO on one of four rewards. An episode's survival is its
ceiling, which is pure luck, less the sum of its actions' regrets. A reward can include that luck or
leave it out, and it can charge each regret at once or only at the episode's end. ``docs/regret.md``
has the command and the results.
"""

import runpy
from collections.abc import Callable
from pathlib import Path

import gymnasium as gym
import numpy as np

from baselines import Trial
from der_env.arrays import Floats

# examples/ is not a package, so the example's function is taken from a run of its file.
learn_with_ppo = runpy.run_path(str(Path(__file__).parents[1] / "examples/ppo_torch.py"))["learn"]

Reward = Callable[[Floats, Floats, Floats], Floats]
"""A reward from a step's hours survived, its regret, and the episode's whole regret if it ended."""


class Repaid(gym.vector.VectorWrapper):
    """Replaces the reward of envs that have ``regret="info"``."""

    def __init__(self, envs: gym.vector.VectorEnv, reward: Reward) -> None:
        super().__init__(envs)
        self.reward = reward
        self.regret_so_far = np.zeros(envs.num_envs)

    def step(self, actions: Floats) -> tuple[object, Floats, object, object, dict[str, object]]:
        obs, hours, terminated, truncated, info = self.env.step(actions)
        ended = terminated | truncated
        regret = info["regret"]  # which is 0 in a step that is spent on a reset
        self.regret_so_far += regret
        whole_regret = np.where(ended, self.regret_so_far, 0.0)
        self.regret_so_far[ended] = 0.0
        return obs, self.reward(hours, regret, whole_regret), terminated, truncated, info


class RepaidTrial:
    """A trial whose vector envs have another reward."""

    def __init__(self, trial: Trial, reward: Reward) -> None:
        self.trial = trial
        self.reward = reward

    def make_vec(self, num_envs: int) -> Repaid:
        return Repaid(self.trial.make_vec(num_envs), self.reward)

    def __getattr__(self, name: str) -> object:
        return getattr(self.trial, name)


def neither(trial: Trial) -> None:
    """Minus the regret, at once. This is ``DERFleetDense-v0``."""
    learn_with_ppo(RepaidTrial(trial, lambda hours, regret, whole_regret: -regret))


def delay(trial: Trial) -> None:
    """Minus the episode's whole regret, at its end."""
    learn_with_ppo(RepaidTrial(trial, lambda hours, regret, whole_regret: -whole_regret))


def luck(trial: Trial) -> None:
    """The ordinary return, with each regret moved from the episode's end to its own step."""
    learn_with_ppo(
        RepaidTrial(trial, lambda hours, regret, whole_regret: hours - regret + whole_regret)
    )


def both(trial: Trial) -> None:
    """The ordinary reward."""
    learn_with_ppo(RepaidTrial(trial, lambda hours, regret, whole_regret: hours))
