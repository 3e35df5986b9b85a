"""Twin episodes: less noise in PPO's advantages, and no bias.

Most of the spread in a return comes from the requests, which no action changes. So several envs
play the same episode side by side, each with its own exploration, and an action is judged against
the other twins at the same moment (common random numbers, with a leave-one-out baseline).
"""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.buffers import RolloutBuffer

from der_env.arrays import Array, Floats32
from der_env.sb3 import DERFleetVecEnv


class TwinVecEnv(DERFleetVecEnv):
    """Envs in groups of ``twins`` neighbours. All the envs in a group play the same episodes.

    An env that ends early waits for the rest of its group. Each step until then gives its last
    observation, no reward, and ``done`` again.
    """

    def __init__(self, env_id: str, num_envs: int, twins: int, **kwargs: Any) -> None:
        super().__init__(env_id, num_envs, **kwargs)
        self.twins = twins

    def reset(self) -> Floats32:
        # SB3 gave each env a seed of its own. All the envs of group k take the k-th seed instead.
        self._seeds = [self._seeds[env // self.twins] for env in range(self.num_envs)]
        return super().reset()

    def step_wait(self) -> tuple[Floats32, Array, Array, list[dict[str, Any]]]:
        # The vector env would reset each env as soon as it ends, so the batch is stepped directly.
        batch = self._batch
        obs, dispatch = batch.step(batch.as_action(self._actions, batch.action_shape))
        reward = batch.reward.astype(np.float32)
        terminated, truncated = batch.endings()
        done = terminated | truncated

        # At a time limit, PPO adds the value of the last observation to the reward.
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for env in np.flatnonzero(truncated & ~terminated):
            infos[env] = {"terminal_observation": obs[env].copy(), "TimeLimit.truncated": True}

        group_done = done.reshape(-1, self.twins).all(axis=1)
        envs_to_reset = np.flatnonzero(group_done.repeat(self.twins))
        batch.reset(envs_to_reset, obs, dispatch)  # writes their first observations into obs
        return obs, reward, done, infos


class TwinBuffer(RolloutBuffer):
    """Subtracts the other twins' mean advantage from each advantage.

    The critic's targets don't change. A step spent waiting for a twin has an advantage of zero.
    """

    def __init__(self, *args: Any, twins: int, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.twins = twins

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: Array) -> None:
        super().compute_returns_and_advantage(last_values, dones)

        # To SB3, a step spent waiting looks like a whole episode of one step, with no reward.
        starts_episode = self.episode_starts != 0  # (steps, envs)
        ends_episode = np.vstack([self.episode_starts[1:], dones]) != 0
        waiting = starts_episode & ends_episode & (self.rewards == 0)

        by_group = (self.buffer_size, -1, self.twins)
        own = np.where(waiting, 0.0, self.advantages).reshape(by_group)
        mean_of_others = (own.sum(axis=2, keepdims=True) - own) / (self.twins - 1)
        relative = (own - mean_of_others).reshape(waiting.shape)
        self.advantages = np.where(waiting, 0.0, relative)
