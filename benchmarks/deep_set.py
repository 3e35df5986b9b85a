"""A learner that aims at a robustness of 0.99, with no water level built in. It needs JAX.

    der-train sweep --algos deep_set.py --seeds 0-4 --out runs/deep_set

Its network serves every device alike, and lets the devices confer several times, through their
mean. Its reward is minus the energy at risk, which is an action's whole cost, so it needs no critic
and no discount. From each state it tries its action twice, with opposite noise, and moves towards
the better of the two. Both tries count as steps. It never uses the model's derivative.
``docs/robustness.md`` has the results.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from baselines import Trial
from der_env import jax_env

REPORTS = 50
WARM_UP_SHARE = 0.02  # of the updates, over which the learning rate first rises
# The env clips an action at ±1, so the reward says nothing of one that strays far beyond. A penalty
# keeps such an action within the noise's reach of mattering.
PENALTY_FROM = 1.3


class Round(NamedTuple):
    """One residual block, in which each device also hears the fleet's mean."""

    own: Array
    fleet: Array
    bias: Array
    out: Array


class Network(NamedTuple):
    first: Array
    first_bias: Array
    rounds: list[Round]
    last: Array


def new_network(key: Array, hidden: int, n_rounds: int) -> Network:
    keys = iter(jax.random.split(key, 3 * n_rounds + 3))

    def weights(n_in: int, n_out: int, gain: float = 1.0) -> Array:
        return gain * jax.random.normal(next(keys), (n_in, n_out)) / math.sqrt(n_in)

    def new_round() -> Round:
        own, fleet = weights(hidden, hidden), weights(hidden, hidden)
        return Round(own, fleet, jnp.zeros(hidden), out=weights(hidden, hidden, gain=0.5))

    return Network(
        first=weights(2, hidden),
        first_bias=weights(1, hidden, gain=0.5)[0],
        rounds=[new_round() for _ in range(n_rounds)],
        last=weights(hidden, 1, gain=0.01)[:, 0],  # so that it begins as the naive policy
    )


@functools.partial(jax.vmap, in_axes=(None, 0))
def act(network: Network, obs: Array) -> Array:
    """The actions for a batch of observations. A device's rating is only its weight in the mean."""
    time_to_go, rating = obs[:-1].reshape(2, -1)
    request = jnp.full_like(time_to_go, obs[-1])
    inputs = jnp.stack([4 * time_to_go - 2, 4 * request - 1], axis=1)  # each is now about 0 ± 1
    state = inputs @ network.first + network.first_bias
    said = jax.nn.relu(state)
    for each in network.rounds:
        fleet_mean = rating @ said / rating.sum()
        said = jax.nn.relu(state @ each.own + fleet_mean @ each.fleet + each.bias)
        state += said @ each.out
    return state @ network.last


class Run(NamedTuple):
    """All that changes in training."""

    network: Network
    optimizer_state: optax.OptState
    obs: Array
    env_states: jax_env.State


def learn(
    trial: Trial,
    *,
    rounds: int = 8,
    hidden: int = 32,
    rate: float = 3e-3,  # the learning rate at its peak; it then falls to zero
    num_envs: int = 128,
    first_noise: float = 0.3,  # the standard deviation of the actions; it falls geometrically
    last_noise: float = 0.03,
    penalty: float = 0.01,
) -> None:
    """The defaults were tuned on validation episodes, with other seeds than 0 to 4."""
    env, params = trial.make_jax(energy_at_risk="reward")
    step = jax.vmap(env.step, in_axes=(0, 0, 0, None))
    steps_per_update = 2 * num_envs
    updates = math.ceil(trial.budget / steps_per_update)
    rates = optax.warmup_cosine_decay_schedule(0, rate, int(WARM_UP_SHARE * updates), updates)
    optimizer = optax.chain(optax.clip_by_global_norm(1.0), optax.adam(rates))
    network_key, reset_key, run_key = jax.random.split(jax.random.key(trial.seed), 3)

    def update(number: Array, run: Run) -> Run:
        noise_key, step_key = jax.random.split(jax.random.fold_in(run_key, number))
        keys = jax.random.split(step_key, num_envs)
        actions, pull_back = jax.vjp(lambda network: act(network, run.obs), run.network)
        noise = first_noise * (last_noise / first_noise) ** (number / updates)
        direction = jax.random.normal(noise_key, actions.shape)

        # The episodes go on from the first try.
        obs, states, reward, *_ = step(keys, run.env_states, actions + noise * direction, params)
        _, _, other_reward, *_ = step(keys, run.env_states, actions - noise * direction, params)

        # These are the slopes of the loss in each action, and the network takes them back.
        reward_slope = ((reward - other_reward) / (2 * noise))[:, None] * direction
        penalty_slope = 2 * penalty * (actions - jnp.clip(actions, -PENALTY_FROM, PENALTY_FROM))
        (gradient,) = pull_back((penalty_slope - reward_slope) / num_envs)
        change, optimizer_state = optimizer.update(gradient, run.optimizer_state)
        return Run(optax.apply_updates(run.network, change), optimizer_state, obs, states)

    @jax.jit
    def train(run: Run, first: int, stop: int) -> Run:
        return jax.lax.fori_loop(first, stop, update, run)

    network = new_network(network_key, hidden, rounds)
    reset = jax.vmap(env.reset, in_axes=(0, None))
    run = Run(
        network, optimizer.init(network), *reset(jax.random.split(reset_key, num_envs), params)
    )
    policy, updates_done = jax.jit(act), 0
    trial.report(functools.partial(policy, run.network), batched=True, steps=0)
    while not trial.done:
        stop = min(updates_done + math.ceil(updates / REPORTS), updates)
        run, updates_done = jax.block_until_ready(train(run, updates_done, stop)), stop
        steps = updates_done * steps_per_update
        trial.report(functools.partial(policy, run.network), batched=True, steps=steps)
