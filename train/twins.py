"""Twin episodes: less noise in PPO's advantages, and no bias.

Most of the spread in a return comes from the requests, which no action changes. So several envs
play the same episode side by side, each with its own exploration, and an action is judged against
the other twins at the same moment (common random numbers, with a leave-one-out baseline).
"""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.buffers import RolloutBuffer

from der_env.kernels.machine.arrays import Array, Floats32
from der_env.sb3 import DERFleetVecEnv


class TwinVecEnv(DERFleetVecEnv):
    """Each ``twins`` neighbouring envs play the same episodes.

    An env that ends early waits for its twins: each step until then gives its last observation, no
    reward, and ``done`` again.
    """

    def __init__(self, env_id: str, num_envs: int, twins: int, **kwargs: Any) -> None:
        super().__init__(env_id, num_envs, **kwargs)
        self.twins = twins

    def reset(self) -> Floats32:
        self._seeds = [self._seeds[env // self.twins] for env in range(self.num_envs)]
        return super().reset()

    def step_wait(self) -> tuple[Floats32, Array, Array, list[dict[str, Any]]]:
        batch = self._batch
        obs, dispatch = batch.step(batch.as_action(self._actions, batch.action_shape))
        reward, (terminated, truncated) = batch.reward.astype(np.float32), batch.endings()
        ended = terminated | truncated
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for env in np.flatnonzero(truncated & ~terminated):
            infos[env] = {"terminal_observation": obs[env].copy(), "TimeLimit.truncated": True}
        over = ended.reshape(-1, self.twins).all(axis=1).repeat(self.twins)
        batch.reset(np.flatnonzero(over), obs, dispatch)
        return obs, reward, ended, infos


class TwinBuffer(RolloutBuffer):
    """Takes the twins' mean advantage off each advantage. The critic's targets don't change."""

    def __init__(self, *args: Any, twins: int, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.twins = twins

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: Array) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        ends = np.vstack([self.episode_starts[1:], dones]) != 0
        waiting = (self.episode_starts != 0) & ends & (self.rewards == 0)
        own = np.where(waiting, 0.0, self.advantages).reshape(self.buffer_size, -1, self.twins)
        others = (own.sum(axis=2, keepdims=True) - own) / (self.twins - 1)
        self.advantages = np.where(waiting, 0.0, (own - others).reshape(waiting.shape))
