"""Proximal policy optimisation (PPO) in plain JAX, in one file. Copy it, and make it your own.

    der-train sweep --algos ppo_jax.py --seeds 0-4 --out runs/ppo_jax

That command calls ``learn`` once for each seed. Then it writes a table and a figure, with the
reference results in them, to ``runs/ppo_jax/comparison``. It needs the extra ``jax``, and no torch.

The envs, the rollouts and the updates are all compiled into one function, ``train``. Python only
pauses it now and then, to report the agent. The method and its settings are those of
``ppo_torch.py``. To try other settings, add ``--param rate=0.001,0.003``.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from baselines import Trial
from der_env import jax_env

FIRST_NOISE = 1.0  # the standard deviation of the actions at the start; it is learned
MOST_GRADIENT_NORM = 0.5
REPORTS = 50  # the trial draws its curve from these, so there must be enough for its points

Network = list[tuple[Array, Array]]  # the weights and the biases of each layer


def new_network(key: Array, sizes: list[int], output_gain: float) -> Network:
    """``sizes`` are those of the input, of two hidden layers and of the output.

    A small ``output_gain`` makes the first outputs nearly zero.
    """
    layers = []
    for i, gain in enumerate((2**0.5, 2**0.5, output_gain)):
        draw = jax.nn.initializers.orthogonal(gain)
        weights = draw(jax.random.fold_in(key, i), (sizes[i], sizes[i + 1]))
        layers.append((weights, jnp.zeros(sizes[i + 1])))
    return layers


def output(network: Network, obs: Array) -> Array:
    """Observations lie in [0, 1], and the network gets them in [-1, 1]."""
    x = 2 * obs - 1
    for weights, biases in network[:-1]:
        x = jnp.tanh(x @ weights + biases)
    weights, biases = network[-1]
    return x @ weights + biases


class Agent(NamedTuple):
    """The actor gives the mean action, which is scored. In training, normal noise is added."""

    actor: Network
    critic: Network
    log_noise: Array

    def log_probability(self, obs: Array, action: Array) -> Array:
        """This leaves out a constant, which cancels in PPO's ratio."""
        deviation = (action - output(self.actor, obs)) * jnp.exp(-self.log_noise)
        return -0.5 * jnp.square(deviation).sum(-1) - self.log_noise.sum()

    def value(self, obs: Array) -> Array:
        return output(self.critic, obs).squeeze(-1)


class Envs(NamedTuple):
    """The envs between two steps. Each array has a row for each env."""

    obs: Array
    state: jax_env.State
    discounted_return: Array  # of the episode so far; the rewards are scaled by its spread


class Steps(NamedTuple):
    """What the envs did between two updates. The first two axes are (step, env)."""

    obs: Array
    action: Array
    reward: Array
    next_obs: Array  # before any reset
    has_failed: Array
    has_ended: Array
    discounted_return: Array


class Batch(NamedTuple):
    """What an update learns from. The first two axes are (step, env)."""

    obs: Array
    action: Array
    log_probability: Array
    advantage: Array
    value_target: Array


class Run(NamedTuple):
    """All that changes during training."""

    key: Array
    agent: Agent
    optimizer_state: optax.OptState
    envs: Envs
    moments: Array  # the number of discounted returns so far, their sum, and their sum of squares


def learn(
    trial: Trial,
    *,
    rate: float = 3e-3,  # the learning rate at the start; it falls to zero as the budget is spent
    hidden: int = 64,  # units in each hidden layer
    num_envs: int = 256,
    rollout_steps: int = 32,  # of each env, between two updates
    epochs: int = 4,  # passes over each rollout
    minibatches: int = 4,  # in each pass; they must divide num_envs
    discount: float = 0.99,
    gae_lambda: float = 0.9,
    clip: float = 0.2,  # how far an update may move an action's probability, as a share of it
) -> None:
    env, params = trial.make_jax()
    steps_per_update = num_envs * rollout_steps
    updates = math.ceil(trial.budget / steps_per_update)
    schedule = optax.linear_schedule(rate, 0, updates * epochs * minibatches)
    optimizer = optax.chain(
        optax.clip_by_global_norm(MOST_GRADIENT_NORM), optax.adam(schedule, eps=1e-5)
    )

    @jax.jit
    def begin(key: Array) -> Run:
        key, actor_key, critic_key, envs_key = jax.random.split(key, 4)
        sizes = [env.observation_space().shape[0], hidden, hidden]
        agent = Agent(
            actor=new_network(actor_key, [*sizes, env.n_devices], output_gain=0.01),
            critic=new_network(critic_key, [*sizes, 1], output_gain=1.0),
            log_noise=jnp.log(FIRST_NOISE * jnp.ones(env.n_devices)),
        )
        obs, state = jax.vmap(env.reset, (0, None))(jax.random.split(envs_key, num_envs), params)
        envs = Envs(obs, state, jnp.zeros(num_envs))
        return Run(key, agent, optimizer.init(agent), envs, moments=jnp.zeros(3))

    def play(key: Array, agent: Agent, envs: Envs) -> tuple[Envs, Steps]:
        """One rollout. The env clips each action, and resets an episode that has ended."""

        def step(envs: Envs, chance: tuple[Array, Array]) -> tuple[Envs, Steps]:
            noise, keys = chance
            action = output(agent.actor, envs.obs) + jnp.exp(agent.log_noise) * noise
            obs, state, reward, terminated, truncated, info = jax.vmap(env.step, (0, 0, 0, None))(
                keys, envs.state, action, params
            )
            has_ended = terminated | truncated
            so_far = discount * envs.discounted_return + reward
            next_obs = info["final_observation"]
            taken = Steps(envs.obs, action, reward, next_obs, terminated, has_ended, so_far)
            return Envs(obs, state, jnp.where(has_ended, 0, so_far)), taken

        noise_key, envs_key = jax.random.split(key)
        # On a CPU, a flat draw compiles seconds sooner than one that has the final shape.
        noise = jax.random.normal(noise_key, (steps_per_update * env.n_devices,))
        noise = noise.reshape(rollout_steps, num_envs, env.n_devices)
        keys = jax.random.split(envs_key, steps_per_update).reshape(rollout_steps, num_envs)
        return jax.lax.scan(step, envs, (noise, keys))

    def estimate_advantages(agent: Agent, steps: Steps, reward_scale: Array) -> Batch:
        """Generalised advantage estimation, from the last step back to the first."""
        # A fleet that reached the horizon hasn't failed, so its last observation still has a value.
        value = agent.value(steps.obs)
        value_ahead = jnp.where(steps.has_failed, 0, agent.value(steps.next_obs))
        td_error = steps.reward / reward_scale + discount * value_ahead - value

        def step_back(later: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
            td_error, has_ended = step
            advantage = td_error + discount * gae_lambda * jnp.where(has_ended, 0, later)
            return advantage, advantage

        by_step = (td_error, steps.has_ended)
        _, advantage = jax.lax.scan(step_back, jnp.zeros(num_envs), by_step, reverse=True)
        log_probability = agent.log_probability(steps.obs, steps.action)
        return Batch(steps.obs, steps.action, log_probability, advantage, value + advantage)

    def loss(agent: Agent, batch: Batch) -> Array:
        """PPO's clipped objective, and the critic's error."""
        advantage = (batch.advantage - batch.advantage.mean()) / (batch.advantage.std() + 1e-8)
        ratio = jnp.exp(agent.log_probability(batch.obs, batch.action) - batch.log_probability)
        clipped_ratio = jnp.clip(ratio, 1 - clip, 1 + clip)
        policy_loss = -jnp.minimum(ratio * advantage, clipped_ratio * advantage).mean()
        return policy_loss + 0.5 * jnp.square(agent.value(batch.obs) - batch.value_target).mean()

    def update(run: Run) -> Run:
        """Play a rollout, and take a gradient step on each of its minibatches."""
        key, play_key, shuffle_key = jax.random.split(run.key, 3)
        envs, steps = play(play_key, run.agent, run.envs)

        # Scale the rewards so that the values stay near 1, as Gymnasium's NormalizeReward does.
        returns = steps.discounted_return
        moments = run.moments + jnp.array([returns.size, returns.sum(), jnp.square(returns).sum()])
        _, mean, mean_square = moments / moments[0]
        reward_scale = jnp.sqrt(jnp.maximum(mean_square - mean**2, 1e-8))
        batch = estimate_advantages(run.agent, steps, reward_scale)

        def descend(run: Run, chosen: Array) -> tuple[Run, None]:
            minibatch = jax.tree.map(lambda array: jax.lax.collapse(array[:, chosen], 0, 2), batch)
            gradient = jax.grad(loss)(run.agent, minibatch)
            change, optimizer_state = optimizer.update(gradient, run.optimizer_state)
            agent = optax.apply_updates(run.agent, change)
            return run._replace(agent=agent, optimizer_state=optimizer_state), None

        # A minibatch has all the steps of some of the envs, since JAX shuffles slowly on a CPU.
        shuffled_envs = jax.random.uniform(shuffle_key, (epochs, num_envs)).argsort()
        run, _ = jax.lax.scan(descend, run, shuffled_envs.reshape(epochs * minibatches, -1))
        return run._replace(key=key, envs=envs, moments=moments)

    @jax.jit
    def train(run: Run, count: int) -> Run:
        return jax.lax.fori_loop(0, count, lambda _, run: update(run), run)

    # The trial scores the agent on the Gymnasium env. It can't count compiled steps, so we say.
    mean_action = jax.jit(output)
    run, updates_done = begin(jax.random.key(trial.seed)), 0
    trial.report(functools.partial(mean_action, run.agent.actor), batched=True, steps=0)
    while not trial.done:
        count = min(math.ceil(updates / REPORTS), updates - updates_done)
        run = jax.block_until_ready(train(run, count))  # or the time would count as scoring
        updates_done += count
        policy = functools.partial(mean_action, run.agent.actor)
        trial.report(policy, batched=True, steps=updates_done * steps_per_update)
    np.savez(trial.folder / "weights.npz", *jax.tree.leaves(run.agent))
