"""The priority network in torch, and what Stable-Baselines3's (SB3's) PPO needs to train it.

``baselines.agents.priority`` describes the network, and runs it without torch. It finds the layers
in stored weights by their attribute names here, so those names can't change.

The network's input is ``features``, of shape (fleets, devices, inputs), with the columns that
``baselines.agents.features`` makes. The first is the device's share of the fleet's rating. The
second is a measure of its time-to-go that has no upper bound. Most others run from about -1 to 1.
"""

from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn
from torch import nn
from torch.nn.functional import silu

from baselines.agents.priority import Prioritised, inputs, outputs
from der_env.arrays import Array
from der_env.episodes.scenario import Scenario

# The columns of ``features``.
_SHARE = slice(0, 1)
_TIME_TO_GO = slice(1, 2)
_BOUNDED = slice(2, None)
_ALL_BUT_SHARE = slice(1, None)

_VALUE_WIDTH = 64  # of the critic's layers that follow the mean over the fleet
_LOG_TIME_OFFSET = 1.5  # the critic sees log(1 + time-to-go) less this
_PRIORITY_BOUND = 1e9  # priorities are unbounded, but SB3 needs an action space with finite bounds


def input_count(scenario: Scenario) -> int:
    """The number of features of each device, found by making them for a dummy observation."""
    seen = scenario.decode(np.ones((1, scenario.observation_size)))
    return inputs(scenario, seen).shape[2]


class PriorityNetwork(nn.Module):
    """Gives each device ``n_outputs`` numbers: its priority and, with cross-charging, its band.

    The last layers start at zero, so an untrained network gives all devices the same priority.
    """

    def __init__(self, n_inputs: int, hidden: int, n_outputs: int) -> None:
        super().__init__()
        self.first = nn.Linear(n_inputs - _BOUNDED.start, hidden)
        self.own = nn.Linear(hidden, hidden)
        self.fleet = nn.Linear(hidden, hidden, bias=False)
        self.head = nn.Linear(hidden, n_outputs, bias=False)
        self.linear = nn.Linear(n_inputs - _ALL_BUT_SHARE.start, n_outputs, bias=False)
        nn.init.zeros_(self.head.weight)
        nn.init.zeros_(self.linear.weight)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        """A row for each fleet: every device's priority, then any bands."""
        encoded = silu(self.first(features[..., _BOUNDED]))
        fleet_mean = (features[..., _SHARE] * encoded).sum(dim=1, keepdim=True)
        mixed = silu(self.own(encoded) + self.fleet(fleet_mean))
        # The unbounded time-to-go reaches the output only through the linear path.
        by_device = self.head(mixed) + self.linear(features[..., _ALL_BUT_SHARE])
        return by_device.transpose(1, 2).flatten(1)


class _ActorAndCritic(nn.Module):
    """The priority network and a critic, with the methods of SB3's ``MlpExtractor``."""

    def __init__(self, n_inputs: int, hidden: int, n_outputs: int) -> None:
        super().__init__()
        self.actor = PriorityNetwork(n_inputs, hidden, n_outputs)
        self.critic = nn.Linear(n_inputs - _ALL_BUT_SHARE.start, hidden)
        self.value = nn.Sequential(
            nn.Linear(hidden, _VALUE_WIDTH),
            nn.SiLU(),
            nn.Linear(_VALUE_WIDTH, _VALUE_WIDTH),
            nn.SiLU(),
        )

    def forward(self, features: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(features), self.forward_critic(features)

    def forward_actor(self, features: torch.Tensor) -> torch.Tensor:
        return self.actor(features)

    def forward_critic(self, features: torch.Tensor) -> torch.Tensor:
        log_time = torch.log1p(features[..., _TIME_TO_GO]) - _LOG_TIME_OFFSET
        encoded = self.critic(torch.cat([log_time, features[..., _BOUNDED]], dim=2)).relu()
        fleet_mean = (features[..., _SHARE] * encoded).sum(dim=1)
        return self.value(fleet_mean)


class PriorityPolicy(ActorCriticPolicy):
    """A policy for a ``PriorityVecEnv``. Its actions are priorities, with Gaussian exploration.

    SB3 would flatten each observation, and lose the axis of devices. The three public methods here
    are overridden to hand the observation to the networks as it is.
    """

    def __init__(self, *args: Any, hidden: int, **kwargs: Any) -> None:
        self.hidden = hidden  # before the base class's __init__, which calls _build
        super().__init__(*args, **kwargs)

    def extract_features(
        self, obs: PyTorchObs, features_extractor: BaseFeaturesExtractor | None = None
    ) -> torch.Tensor:
        assert isinstance(obs, torch.Tensor)  # only a Dict space gives anything else
        return obs

    def predict_values(self, obs: PyTorchObs) -> torch.Tensor:
        return self.value_net(self.mlp_extractor.forward_critic(self.extract_features(obs)))

    def get_distribution(self, obs: PyTorchObs) -> Distribution:
        priorities = self.mlp_extractor.forward_actor(self.extract_features(obs))
        return self._get_action_dist_from_latent(priorities)

    def _build(self, lr_schedule: Schedule) -> None:
        assert self.observation_space.shape and self.action_space.shape
        n_devices, n_inputs = self.observation_space.shape
        n_outputs = self.action_space.shape[0] // n_devices
        networks = _ActorAndCritic(n_inputs, self.hidden, n_outputs)
        self.mlp_extractor = networks  # type: ignore[assignment]
        self.action_net = nn.Identity()  # the actor's output is already the mean action
        self.value_net = nn.Linear(_VALUE_WIDTH, 1)
        # All devices share one standard deviation, so no parameter depends on the fleet's size.
        self.log_std = nn.Parameter(torch.full((1,), float(self.log_std_init)))
        optimizer_arguments = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **optimizer_arguments)


class PriorityVecEnv(VecEnvWrapper):
    """Shows the network's features as the observation, and takes priorities as the action."""

    def __init__(self, venv: VecEnv, scenario: Scenario) -> None:
        features_shape = (scenario.n_devices, input_count(scenario))
        priorities_shape = (outputs(scenario) * scenario.n_devices,)
        super().__init__(
            venv,
            observation_space=Box(-np.inf, np.inf, features_shape, np.float32),
            action_space=Box(-_PRIORITY_BOUND, _PRIORITY_BOUND, priorities_shape, np.float32),
        )
        self._scenario = scenario
        self._rule = Prioritised(scenario)

    def _observe(self, obs: VecEnvObs) -> Array:
        """The features of ``obs``. The decoded observation is kept for the next action."""
        self._seen = self._scenario.decode(np.asarray(obs))
        return inputs(self._scenario, self._seen, np.float32)

    def reset(self) -> Array:
        return self._observe(self.venv.reset())

    def step_async(self, actions: Array) -> None:
        priorities = actions.astype(float)
        self.venv.step_async(self._rule.actions(self._seen, priorities))

    def step_wait(self) -> VecEnvStepReturn:
        obs, reward, done, infos = self.venv.step_wait()
        for info in infos:
            if "terminal_observation" in info:  # PPO asks its critic for the value of this one too
                seen = self._scenario.decode(info["terminal_observation"][np.newaxis])
                info["terminal_observation"] = inputs(self._scenario, seen, np.float32)[0]
        return self._observe(obs), reward, done, infos
