"""Proximal policy optimisation (PPO) in plain torch, in one file. Copy it, and make it your own.

    der-train sweep --algos ppo_torch.py --seeds 0-4 --out runs/ppo_torch

That command calls ``learn`` once for each seed. Then it writes a table and a figure, with the
reference results in them, to ``runs/ppo_torch/comparison``. The lines that mention ``trial`` are
all that a learner needs from der-fleet.
"""

from typing import NamedTuple

import gymnasium as gym
import numpy as np
import torch
from torch import Tensor, nn

from baselines import Trial, from_torch

# These were tuned on validation episodes of DERFleetDense-v0, with the discount held fixed.
NUM_ENVS = 256
ROLLOUT_STEPS = 32  # of each env, between two updates
EPOCHS = 4  # passes over each rollout
MINIBATCHES = 4  # in each pass
LEARNING_RATE = 3e-3  # at the start; it falls to zero as the budget is spent
DISCOUNT = 0.99
GAE_LAMBDA = 0.9
CLIP = 0.2  # how far an update may move an action's probability, as a share of it
FIRST_NOISE = 1.0  # the standard deviation of the actions at the start; it is learned
HIDDEN_UNITS = 64
MOST_GRADIENT_NORM = 0.5


def network(n_inputs: int, n_outputs: int, output_gain: float) -> nn.Sequential:
    """Two hidden layers. A small ``output_gain`` makes the first outputs nearly zero."""
    first = nn.Linear(n_inputs, HIDDEN_UNITS)
    second = nn.Linear(HIDDEN_UNITS, HIDDEN_UNITS)
    last = nn.Linear(HIDDEN_UNITS, n_outputs)
    for layer, gain in ((first, 2**0.5), (second, 2**0.5), (last, output_gain)):
        nn.init.orthogonal_(layer.weight, gain)
        nn.init.zeros_(layer.bias)
    return nn.Sequential(first, nn.Tanh(), second, nn.Tanh(), last)


class Agent(nn.Module):
    """An actor and a critic. Observations lie in [0, 1], and both networks get them in [-1, 1]."""

    def __init__(self, n_observed: int, n_devices: int) -> None:
        super().__init__()
        self.actor = network(n_observed, n_devices, output_gain=0.01)
        self.critic = network(n_observed, 1, output_gain=1.0)
        self.log_noise = nn.Parameter(torch.full((n_devices,), FIRST_NOISE).log())

    def forward(self, obs: Tensor) -> Tensor:
        """The mean action, which is the one that is scored."""
        return self.actor(2 * obs - 1)

    def policy(self, obs: Tensor) -> torch.distributions.Normal:
        """The distribution that actions are drawn from in training. The env clips them."""
        return torch.distributions.Normal(self(obs), self.log_noise.exp(), validate_args=False)

    def value(self, obs: Tensor) -> Tensor:
        return self.critic(2 * obs - 1).squeeze(-1)


class Rollout(NamedTuple):
    """What the envs did between two updates. Each tensor has a row for each step of each env."""

    obs: Tensor
    actions: Tensor
    log_probabilities: Tensor
    advantages: Tensor
    value_targets: Tensor


@torch.no_grad()
def collect(agent: Agent, envs: gym.vector.VectorEnv, obs: Tensor) -> tuple[Rollout, Tensor]:
    """Play on from ``obs``. Returns the rollout, and the observations to go on from."""
    steps = []
    for _ in range(ROLLOUT_STEPS):
        policy = agent.policy(obs)
        action = policy.sample()
        next_obs, reward, terminated, truncated, info = envs.step(action.numpy())
        reward = torch.tensor(reward, dtype=torch.float32)
        if truncated.any():
            # These fleets reached the horizon without failing, so their last states still have a
            # value. The envs are reset already, and the info has their last observations.
            last_obs = torch.tensor(np.stack(info["final_obs"][truncated]))
            reward[truncated] += DISCOUNT * agent.value(last_obs)
        goes_on = torch.tensor(~(terminated | truncated))
        steps.append((obs, action, policy.log_prob(action).sum(-1), reward, goes_on))
        obs = torch.tensor(next_obs)

    # From here, each tensor's first two axes are (step, env).
    all_obs, actions, log_probabilities, rewards, goes_on = map(
        torch.stack, zip(*steps, strict=True)
    )
    values = agent.value(all_obs)

    # Generalised advantage estimation, from the last step back to the first.
    advantages = torch.zeros_like(rewards)
    next_value, next_advantage = agent.value(obs), torch.zeros(NUM_ENVS)
    for step in reversed(range(ROLLOUT_STEPS)):
        discount = DISCOUNT * goes_on[step]
        surprise = rewards[step] + discount * next_value - values[step]
        advantages[step] = surprise + discount * GAE_LAMBDA * next_advantage
        next_value, next_advantage = values[step], advantages[step]

    by_step_and_env = (all_obs, actions, log_probabilities, advantages, values + advantages)
    return Rollout(*(tensor.flatten(0, 1) for tensor in by_step_and_env)), obs


def update(agent: Agent, optimizer: torch.optim.Optimizer, rollout: Rollout) -> None:
    """Take gradient steps on PPO's clipped objective, and on the critic's error."""
    for _ in range(EPOCHS):
        for rows in torch.randperm(len(rollout.obs)).chunk(MINIBATCHES):
            batch = Rollout(*(tensor[rows] for tensor in rollout))
            advantages = batch.advantages - batch.advantages.mean()
            advantages /= advantages.std() + 1e-8

            log_probabilities = agent.policy(batch.obs).log_prob(batch.actions).sum(-1)
            ratio = (log_probabilities - batch.log_probabilities).exp()
            clipped_ratio = ratio.clamp(1 - CLIP, 1 + CLIP)
            policy_loss = -torch.min(ratio * advantages, clipped_ratio * advantages).mean()
            value_loss = 0.5 * (agent.value(batch.obs) - batch.value_targets).square().mean()

            optimizer.zero_grad()
            (policy_loss + value_loss).backward()
            nn.utils.clip_grad_norm_(agent.parameters(), MOST_GRADIENT_NORM)
            optimizer.step()


def learn(trial: Trial) -> None:
    torch.manual_seed(trial.seed)
    # In this mode, the step that ends an episode returns the first observation of the next.
    envs = trial.make_vec(NUM_ENVS, autoreset_mode="SameStep")
    # This scales the rewards so that the values stay near 1. Scores are read underneath it.
    envs = gym.wrappers.vector.NormalizeReward(envs, gamma=DISCOUNT)
    agent = Agent(envs.single_observation_space.shape[0], envs.single_action_space.shape[0])
    optimizer = torch.optim.Adam(agent.parameters(), eps=1e-5)

    first_obs, _ = envs.reset()  # the trial has seeded its envs
    obs = torch.tensor(first_obs)
    trial.report(from_torch(agent))  # so that the curve begins with the untrained agent
    while not trial.done:
        optimizer.param_groups[0]["lr"] = LEARNING_RATE * (1 - trial.steps / trial.budget)
        rollout, obs = collect(agent, envs, obs)
        update(agent, optimizer, rollout)
        trial.report(from_torch(agent))
    torch.save(agent.state_dict(), trial.folder / "weights.pt")  # comparing doesn't need them
