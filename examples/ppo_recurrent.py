"""Recurrent PPO in plain torch, with a small memory for each device. Copy it, and make it your own.

    der-train ladder --algos ppo_recurrent.py --rungs memory --out runs/recurrent

On the ladder's Memory rungs, a device's time-to-go is hidden at most steps, so an agent must keep
track of it. Here one small gated recurrent unit (GRU) serves every device, and each device has its
own state in it. So the network has to learn the bookkeeping only once, and not for each device.

Read ``ppo_torch.py`` first. This file differs in its network, and in that an update replays each
env's steps in order, so that gradients can flow back through the memory.

The keywords of ``learn`` are the main settings. To try others, add ``--param rate=0.003,0.006``.
"""

from typing import NamedTuple

import gymnasium as gym
import torch
from torch import Tensor, nn

from baselines import Trial, from_torch

FIRST_NOISE = 1.0  # the standard deviation of the actions at the start; it is learned
MOST_GRADIENT_NORM = 0.5

RATING_BLOCK = 1  # on every id, the ratings are the observation's second block
LEAST_WEIGHT = 1e-3  # of a device in the fleet's mean, since normalised ratings can be negative


class Agent(nn.Module):
    """An actor and a critic, which read the same memories.

    An observation begins with ``n_blocks`` blocks, each of which has a value for every device. The
    values after those, such as the request, concern the whole fleet. The tensors of memories have
    the shape (envs, devices, memory_units), with an axis of steps in front where there are several.
    """

    def __init__(
        self, n_observed: int, n_devices: int, n_blocks: int, hidden: int, memory_units: int
    ) -> None:
        super().__init__()
        self.n_devices, self.n_blocks = n_devices, n_blocks
        self.memory_units = memory_units
        self.read_own = nn.Linear(n_blocks, hidden)
        self.read_fleet_wide = nn.Linear(n_observed - n_blocks * n_devices, hidden)
        self.gru = nn.GRUCell(hidden, memory_units)
        self.actor = nn.Sequential(
            nn.Linear(2 * memory_units, hidden), nn.Tanh(), nn.Linear(hidden, 1)
        )
        self.critic = nn.Sequential(
            nn.Linear(memory_units, hidden), nn.Tanh(), nn.Linear(hidden, 1)
        )
        self.log_noise = nn.Parameter(torch.tensor(FIRST_NOISE).log())

    def forward(self, obs: Tensor, state: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """The mean action, which is the one that is scored, and the state for the next step.

        ``from_torch`` passes ``state`` because of its name. It is ``None`` as episodes begin.
        """
        memory = self.remember(obs, self.blank_memory(len(obs)) if state is None else state)
        return self.policy(obs, memory).mean, memory

    def blank_memory(self, n_envs: int) -> Tensor:
        return torch.zeros(n_envs, self.n_devices, self.memory_units)

    def split(self, obs: Tensor) -> tuple[Tensor, Tensor]:
        """Each device's own values, as (..., devices, blocks), and the fleet-wide values."""
        n_own = self.n_blocks * self.n_devices
        blocks = obs[..., :n_own].unflatten(-1, (self.n_blocks, self.n_devices))
        return blocks.transpose(-1, -2), obs[..., n_own:]

    def remember(self, obs: Tensor, memory: Tensor) -> Tensor:
        """Each device's memory after it has seen one more observation."""
        own, fleet_wide = self.split(2 * obs - 1)
        seen = self.read_own(own) + self.read_fleet_wide(fleet_wide).unsqueeze(1)
        # The GRU takes a row for each device of each env.
        return self.gru(seen.tanh().flatten(0, 1), memory.flatten(0, 1)).view_as(memory)

    def fleet_mean(self, obs: Tensor, memory: Tensor) -> Tensor:
        """The mean of the devices' memories, weighted by their ratings."""
        own, _ = self.split(obs)
        weight = own[..., RATING_BLOCK].clamp_min(LEAST_WEIGHT).unsqueeze(-1)
        return (weight * memory).sum(-2) / weight.sum(-2)

    def policy(self, obs: Tensor, memory: Tensor) -> torch.distributions.Normal:
        """A device's action depends on its own memory, and on the fleet's mean."""
        fleet_mean = self.fleet_mean(obs, memory).unsqueeze(-2).expand_as(memory)
        mean = self.actor(torch.cat([memory, fleet_mean], dim=-1)).squeeze(-1)
        return torch.distributions.Normal(mean, self.log_noise.exp(), validate_args=False)

    def value(self, obs: Tensor, memory: Tensor) -> Tensor:
        return self.critic(self.fleet_mean(obs, memory)).squeeze(-1)


def forget_at_resets(memory: Tensor, was_playing: Tensor) -> Tensor:
    """An env that spent its step on a reset goes on with blank memories."""
    return memory * was_playing[:, None, None]


class Rollout(NamedTuple):
    """What the envs did between two updates. Each tensor's first two axes are (step, env)."""

    obs: Tensor
    earlier_memories: Tensor  # before each observation was seen
    was_playing: Tensor  # false for a step that was spent on a reset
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
    earlier_memory: Tensor,
    rollout_steps: int,
    discount: float,
    gae_lambda: float,
) -> tuple[Rollout, Tensor, Tensor, Tensor]:
    """Play on. Returns the rollout, and the ``obs``, ``is_playing`` and memories to go on from."""
    steps = []
    for _ in range(rollout_steps):
        memory = agent.remember(obs, earlier_memory)
        policy, value = agent.policy(obs, memory), agent.value(obs, memory)
        action = policy.sample()
        log_probability = policy.log_prob(action).sum(-1)
        next_obs, reward, terminated, truncated, _ = envs.step(action.numpy())
        reward = torch.tensor(reward, dtype=torch.float32)
        failed = torch.tensor(terminated)
        steps.append(
            (obs, earlier_memory, is_playing, action, log_probability, value, reward, failed)
        )
        earlier_memory = forget_at_resets(memory, is_playing)
        obs = torch.tensor(next_obs, dtype=torch.float32)
        is_playing = torch.tensor(~(terminated | truncated))

    (
        all_obs,
        earlier_memories,
        was_playing,
        actions,
        log_probabilities,
        values,
        rewards,
        has_failed,
    ) = map(torch.stack, zip(*steps, strict=True))

    # Generalised advantage estimation, from the last step back to the first.
    advantages = torch.zeros_like(rewards)
    next_value = agent.value(obs, agent.remember(obs, earlier_memory))
    next_advantage = torch.zeros(envs.num_envs)
    for step in reversed(range(rollout_steps)):
        value_ahead = torch.where(has_failed[step], 0.0, next_value)
        surprise = rewards[step] + discount * value_ahead - values[step]
        advantage = surprise + discount * gae_lambda * next_advantage
        advantages[step] = torch.where(was_playing[step], advantage, 0.0)
        next_value, next_advantage = values[step], advantages[step]

    value_targets = values + advantages
    rollout = Rollout(
        all_obs,
        earlier_memories,
        was_playing,
        actions,
        log_probabilities,
        advantages,
        value_targets,
    )
    return rollout, obs, is_playing, earlier_memory


def replay(agent: Agent, rollout: Rollout) -> Tensor:
    """The memories that the present weights give at each step, with their gradients."""
    memories = []
    earlier_memory = rollout.earlier_memories[0]
    for obs, was_playing in zip(rollout.obs, rollout.was_playing, strict=True):
        memories.append(agent.remember(obs, earlier_memory))
        earlier_memory = forget_at_resets(memories[-1], was_playing)
    return torch.stack(memories)


def update(
    agent: Agent,
    optimizer: torch.optim.Optimizer,
    rollout: Rollout,
    epochs: int,
    minibatches: int,
    clip: float,
) -> None:
    """Take gradient steps on PPO's clipped objective, and on the critic's error."""
    n_envs = rollout.obs.shape[1]
    for _ in range(epochs):
        for some_envs in torch.randperm(n_envs).chunk(minibatches):
            in_order = Rollout(*(tensor[:, some_envs] for tensor in rollout))
            # Once the memories are replayed, the order no longer matters, and the resets can go.
            memories = replay(agent, in_order)[in_order.was_playing]
            batch = Rollout(*(tensor[in_order.was_playing] for tensor in in_order))
            advantages = batch.advantages - batch.advantages.mean()
            advantages /= advantages.std() + 1e-8

            log_probabilities = agent.policy(batch.obs, memories).log_prob(batch.actions).sum(-1)
            ratio = (log_probabilities - batch.log_probabilities).exp()
            clipped_ratio = ratio.clamp(1 - clip, 1 + clip)
            policy_loss = -torch.min(ratio * advantages, clipped_ratio * advantages).mean()
            errors = agent.value(batch.obs, memories) - batch.value_targets
            value_loss = 0.5 * errors.square().mean()

            optimizer.zero_grad()
            (policy_loss + value_loss).backward()
            nn.utils.clip_grad_norm_(agent.parameters(), MOST_GRADIENT_NORM)
            optimizer.step()


def learn(
    trial: Trial,
    *,
    rate: float = 6e-3,  # the learning rate at the start; it falls to zero as the budget is spent
    hidden: int = 16,  # units in each hidden layer
    memory_units: int = 8,  # for each device
    num_envs: int = 256,
    rollout_steps: int = 32,  # of each env, between two updates; gradients flow back no further
    epochs: int = 4,  # passes over each rollout
    minibatches: int = 4,  # in each pass; a minibatch has all the steps of some of the envs
    discount: float = 0.99,
    gae_lambda: float = 0.8,
    clip: float = 0.2,  # how far an update may move an action's probability, as a share of it
) -> None:
    """``rate`` and ``gae_lambda`` were tuned on validation episodes of DERFleetMemoryHard-v0."""
    torch.manual_seed(trial.seed)
    envs = trial.make_vec(num_envs)
    envs = gym.wrappers.vector.NormalizeReward(envs, gamma=discount)
    # Add any wrappers of your own here. Each report passes env=envs, so they apply in scoring too.
    first_obs, _ = envs.reset()  # the trial has seeded its envs

    scenario = envs.unwrapped.scenario
    # Any of the bare env's observations shows its parts. A wrapper may have appended values.
    parts = scenario.decode(envs.unwrapped.single_observation_space.low)
    # A block is a part with a value for each device. Distractors belong to no device.
    blocks = [name for name, part in parts.items() if part.ndim == 1 and name != "distractors"]
    agent = Agent(first_obs.shape[1], scenario.n_devices, len(blocks), hidden, memory_units)
    optimizer = torch.optim.Adam(agent.parameters(), eps=1e-5)

    obs = torch.tensor(first_obs, dtype=torch.float32)
    is_playing = torch.ones(num_envs, dtype=torch.bool)
    memory = agent.blank_memory(num_envs)
    trial.report(from_torch(agent), env=envs)  # so that the curve begins with the untrained agent
    while not trial.done:
        optimizer.param_groups[0]["lr"] = rate * (1 - trial.steps / trial.budget)
        rollout, obs, is_playing, memory = collect(
            agent, envs, obs, is_playing, memory, rollout_steps, discount, gae_lambda
        )
        update(agent, optimizer, rollout, epochs, minibatches, clip)
        trial.report(from_torch(agent), env=envs)
    torch.save(agent.state_dict(), trial.folder / "weights.pt")  # comparing doesn't need them
