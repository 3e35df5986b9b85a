"""The priority network in torch, and what SB3's PPO needs to train it.

``baselines.agents.priority`` describes the network, and runs it without torch.
"""

from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn
from torch import nn
from torch.nn.functional import silu

from baselines.agents.priority import Prioritised, inputs, outputs
from der_env.episodes.scenario import Scenario
from der_env.kernels.machine.arrays import Array

_ANY_PRIORITY = 1e9  # SB3 needs bounds


def input_count(scenario: Scenario) -> int:
    return inputs(scenario, scenario.decode(np.ones((1, scenario.observation_size)))).shape[2]


class PriorityNetwork(nn.Module):
    """From (fleets, devices, inputs) to (fleets, outputs × devices). It starts with all equal."""

    def __init__(self, count: int, hidden: int, outputs: int) -> None:
        super().__init__()
        self.first, self.own = nn.Linear(count - 2, hidden), nn.Linear(hidden, hidden)
        self.fleet = nn.Linear(hidden, hidden, bias=False)
        self.head, self.linear = (
            nn.Linear(hidden, outputs, bias=False),
            nn.Linear(count - 1, outputs, bias=False),
        )
        for last in (self.head, self.linear):
            nn.init.zeros_(last.weight)

    def forward(self, given: torch.Tensor) -> torch.Tensor:
        each = silu(self.first(given[..., 2:]))
        pooled = (given[..., :1] * each).sum(dim=1, keepdim=True)
        mixed = silu(self.own(each) + self.fleet(pooled))
        return (self.head(mixed) + self.linear(given[..., 1:])).transpose(1, 2).flatten(1)


class _ActorAndCritic(nn.Module):
    """In place of SB3's ``MlpExtractor``."""

    latent_dim_vf = 64

    def __init__(self, count: int, hidden: int, outputs: int) -> None:
        super().__init__()
        self.actor = PriorityNetwork(count, hidden, outputs)
        self.critic = nn.Linear(count - 1, hidden)
        self.value = nn.Sequential(nn.Linear(hidden, 64), nn.SiLU(), nn.Linear(64, 64), nn.SiLU())

    def forward(self, given: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(given), self.forward_critic(given)

    def forward_actor(self, given: torch.Tensor) -> torch.Tensor:
        return self.actor(given)

    def forward_critic(self, given: torch.Tensor) -> torch.Tensor:
        bounded = torch.cat([torch.log1p(given[..., 1:2]) - 1.5, given[..., 2:]], dim=2)
        return self.value((given[..., :1] * self.critic(bounded).relu()).sum(dim=1))


class PriorityPolicy(ActorCriticPolicy):
    """Its actions are priorities, with Gaussian exploration. It plays a ``PriorityVecEnv``."""

    def __init__(self, *args: Any, hidden: int, **kwargs: Any) -> None:
        self.hidden = hidden
        super().__init__(*args, **kwargs)

    def extract_features(self, obs: Any, features_extractor: Any = None) -> torch.Tensor:
        return obs

    def predict_values(self, obs: Any) -> torch.Tensor:
        return self.value_net(self.mlp_extractor.forward_critic(obs))

    def get_distribution(self, obs: Any) -> Any:
        return self._get_action_dist_from_latent(self.mlp_extractor.forward_actor(obs))

    def _build(self, lr_schedule: Schedule) -> None:
        (n, count), (size,) = self.observation_space.shape or (), self.action_space.shape or ()
        self.mlp_extractor = _ActorAndCritic(count, self.hidden, size // n)  # type: ignore[assignment]
        self.action_net, self.value_net = nn.Identity(), nn.Linear(_ActorAndCritic.latent_dim_vf, 1)
        self.log_std = nn.Parameter(torch.full((1,), float(self.log_std_init)))
        self.optimizer = self.optimizer_class(
            self.parameters(), **{"lr": lr_schedule(1), **self.optimizer_kwargs}
        )


class PriorityVecEnv(VecEnvWrapper):
    """Shows the network's inputs, and takes priorities."""

    def __init__(self, venv: VecEnv, scenario: Scenario) -> None:
        n = scenario.n_devices
        super().__init__(
            venv,
            Box(-np.inf, np.inf, (n, input_count(scenario)), np.float32),
            Box(-_ANY_PRIORITY, _ANY_PRIORITY, (outputs(scenario) * n,), np.float32),
        )
        self._rule = Prioritised(scenario)

    def _show(self, obs: Any) -> Array:
        self._seen = self._rule.scenario.decode(obs)
        return inputs(self._rule.scenario, self._seen, np.float32)

    def reset(self) -> Array:
        return self._show(self.venv.reset())

    def step_async(self, actions: Array) -> None:
        self.venv.step_async(self._rule.actions(self._seen, actions.astype(float)))

    def step_wait(self) -> VecEnvStepReturn:
        obs, reward, done, infos = self.venv.step_wait()
        for info in infos:
            if "terminal_observation" in info:
                info["terminal_observation"] = self._show(info["terminal_observation"][None])[0]
        return self._show(obs), reward, done, infos
