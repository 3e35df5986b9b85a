"""Proximal policy optimisation (PPO) in plain torch, in one file. Copy it, and make it your own.

    der-train sweep --algos ppo_torch.py --seeds 0-4 --out runs/ppo_torch

That command calls ``learn`` once for each seed. Then it writes a table and a figure, with the
reference results in them, to ``runs/ppo_torch/comparison``. The lines that mention ``trial`` are
all that a learner needs from der-fleet.

The keywords of ``learn`` are the main settings. To try others, add ``--param rate=0.001,0.003``.
"""

from typing import NamedTuple

import gymnasium as gym
import torch
from torch import Tensor, nn

from baselines import Trial, from_torch

FIRST_NOISE = 1.0  # the standard deviation of the actions at the start; it is learned
MOST_GRADIENT_NORM = 0.5


def network(n_inputs: int, hidden: int, n_outputs: int, output_gain: float) -> nn.Sequential:
    """Two hidden layers. A small ``output_gain`` makes the first outputs nearly zero."""
    first = nn.Linear(n_inputs, hidden)
    second = nn.Linear(hidden, hidden)
    last = nn.Linear(hidden, n_outputs)
    for layer, gain in ((first, 2**0.5), (second, 2**0.5), (last, output_gain)):
        nn.init.orthogonal_(layer.weight, gain)
        nn.init.zeros_(layer.bias)
    return nn.Sequential(first, nn.Tanh(), second, nn.Tanh(), last)


class Agent(nn.Module):
    """An actor and a critic. Observations lie in [0, 1], and both networks get them in [-1, 1]."""

    def __init__(self, n_observed: int, n_devices: int, hidden: int) -> None:
        super().__init__()
        self.actor = network(n_observed, hidden, n_devices, output_gain=0.01)
        self.critic = network(n_observed, hidden, 1, output_gain=1.0)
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
    """What the envs did between two updates. Each tensor has a row for each action of each env."""

    obs: Tensor
    actions: Tensor
    log_probabilities: Tensor
    advantages: Tensor
    value_targets: Tensor


@torch.no_grad()
def collect(
    agent: Agent,
    envs: gym.vector.VectorEnv,
    obs: Tensor,
    is_playing: Tensor,
    rollout_steps: int,
    discount: float,
    gae_lambda: float,
) -> tuple[Rollout, Tensor, Tensor]:
    """Play on. Returns the rollout, and the ``obs`` and ``is_playing`` to go on from.

    An env whose episode has just ended is not playing. It shows that episode's last observation,
    ignores the next action, and spends that step on its reset.
    """
    steps = []
    for _ in range(rollout_steps):
        policy = agent.policy(obs)
        action = policy.sample()
        log_probability = policy.log_prob(action).sum(-1)
        next_obs, reward, terminated, truncated, _ = envs.step(action.numpy())
        reward = torch.tensor(reward, dtype=torch.float32)
        steps.append((obs, is_playing, action, log_probability, reward, torch.tensor(terminated)))
        obs = torch.tensor(next_obs, dtype=torch.float32)
        is_playing = torch.tensor(~(terminated | truncated))

    # From here, each tensor's first two axes are (step, env).
    all_obs, was_playing, actions, log_probabilities, rewards, has_failed = map(
        torch.stack, zip(*steps, strict=True)
    )
    values = agent.value(all_obs)

    # Generalised advantage estimation, from the last step back to the first. A fleet that reached
    # the horizon hasn't failed, so its last observation still has a value. A reset has no
    # advantage, so none passes from one episode to the one before.
    advantages = torch.zeros_like(rewards)
    next_value, next_advantage = agent.value(obs), torch.zeros(envs.num_envs)
    for step in reversed(range(rollout_steps)):
        value_ahead = torch.where(has_failed[step], 0.0, next_value)
        surprise = rewards[step] + discount * value_ahead - values[step]
        advantage = surprise + discount * gae_lambda * next_advantage
        advantages[step] = torch.where(was_playing[step], advantage, 0.0)
        next_value, next_advantage = values[step], advantages[step]

    by_step_and_env = (all_obs, actions, log_probabilities, advantages, values + advantages)
    return Rollout(*(tensor[was_playing] for tensor in by_step_and_env)), obs, is_playing


def update(
    agent: Agent,
    optimizer: torch.optim.Optimizer,
    rollout: Rollout,
    epochs: int,
    minibatches: int,
    clip: float,
) -> None:
    """Take gradient steps on PPO's clipped objective, and on the critic's error."""
    for _ in range(epochs):
        for rows in torch.randperm(len(rollout.obs)).chunk(minibatches):
            batch = Rollout(*(tensor[rows] for tensor in rollout))
            advantages = batch.advantages - batch.advantages.mean()
            advantages /= advantages.std() + 1e-8

            log_probabilities = agent.policy(batch.obs).log_prob(batch.actions).sum(-1)
            ratio = (log_probabilities - batch.log_probabilities).exp()
            clipped_ratio = ratio.clamp(1 - clip, 1 + clip)
            policy_loss = -torch.min(ratio * advantages, clipped_ratio * advantages).mean()
            value_loss = 0.5 * (agent.value(batch.obs) - batch.value_targets).square().mean()

            optimizer.zero_grad()
            (policy_loss + value_loss).backward()
            nn.utils.clip_grad_norm_(agent.parameters(), MOST_GRADIENT_NORM)
            optimizer.step()


def learn(
    trial: Trial,
    *,
    rate: float = 3e-3,  # the learning rate at the start; it falls to zero as the budget is spent
    hidden: int = 64,  # units in each hidden layer
    num_envs: int = 256,
    rollout_steps: int = 32,  # of each env, between two updates
    epochs: int = 4,  # passes over each rollout
    minibatches: int = 4,  # in each pass
    discount: float = 0.99,
    gae_lambda: float = 0.9,
    clip: float = 0.2,  # how far an update may move an action's probability, as a share of it
) -> None:
    """The defaults were tuned on validation episodes of DERFleetDense-v0, at a fixed discount."""
    torch.manual_seed(trial.seed)
    envs = trial.make_vec(num_envs)
    # This scales the rewards so that the values stay near 1. Scores are read underneath it.
    envs = gym.wrappers.vector.NormalizeReward(envs, gamma=discount)
    # Add any wrappers of your own here. Each report passes env=envs, so they apply in scoring too.
    agent = Agent(envs.single_observation_space.shape[0], envs.single_action_space.shape[0], hidden)
    optimizer = torch.optim.Adam(agent.parameters(), eps=1e-5)

    first_obs, _ = envs.reset()  # the trial has seeded its envs
    obs = torch.tensor(first_obs, dtype=torch.float32)
    is_playing = torch.ones(num_envs, dtype=torch.bool)
    trial.report(from_torch(agent), env=envs)  # so that the curve begins with the untrained agent
    while not trial.done:
        optimizer.param_groups[0]["lr"] = rate * (1 - trial.steps / trial.budget)
        rollout, obs, is_playing = collect(
            agent, envs, obs, is_playing, rollout_steps, discount, gae_lambda
        )
        update(agent, optimizer, rollout, epochs, minibatches, clip)
        trial.report(from_torch(agent), env=envs)
    torch.save(agent.state_dict(), trial.folder / "weights.pt")  # comparing doesn't need them
