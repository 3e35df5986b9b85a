"""Evolution strategies in NumPy, in one file. Copy it, and make it your own. It needs no torch.

    der-train sweep --algos evolution.py --env DERFleetCrossCharge-v0 --seeds 0-4 --out runs/es

One small network serves every device: it takes that device's part of the observation, and gives
that device's action. Each generation tries many small changes to the network's weights, all on the
same episodes, and moves the weights towards the changes that lasted longest. It learns from the
episodes' returns alone, so it is model-free.

The keywords of ``learn`` are the main settings. To try others, add ``--param rate=0.02,0.05``.
"""

from collections.abc import Callable

import gymnasium as gym
import numpy as np

from baselines import Trial

Decode = Callable[[np.ndarray], dict[str, np.ndarray]]
"""Splits observations into named parts, such as ``time_to_go`` and ``request``."""


def device_inputs(obs: np.ndarray, decode: Decode) -> np.ndarray:
    """From (envs, observation), what each device's network gets, as (envs, devices, inputs)."""
    # A part has a value for each device, or else one for the fleet, which every device is given.
    parts = [part.reshape(len(obs), -1) for part in decode(obs).values()]
    inputs = np.stack(np.broadcast_arrays(*parts), axis=-1)
    # Times are in hours. The logarithm shows a short time finely, and keeps a long one small.
    # The sign is for wrappers that make values negative.
    return np.sign(inputs, dtype=np.float32) * np.log1p(np.abs(inputs), dtype=np.float32)


def act(weights: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """The actions of several networks at once, each for its own share of the envs.

    Args:
        weights: (networks, inputs + 2, hidden units). Each network has a row for each input, then a
            row of biases, and then a row of output weights.
        inputs: (envs, devices, inputs). The first network plays the first envs, and so on.

    Returns:
        The actions, as (envs, devices). The env clips them to [-1, 1].
    """
    n_envs, n_devices, n_inputs = inputs.shape
    by_network = inputs.reshape(len(weights), -1, n_inputs)
    activations = np.tanh(by_network @ weights[:, :n_inputs] + weights[:, [n_inputs]])
    outputs = (activations @ weights[:, n_inputs + 1, :, None]).reshape(n_envs, n_devices)
    # Only the differences between the devices' actions matter to the env, unless they are clipped.
    return outputs - outputs.mean(axis=1, keepdims=True)


def mean_returns(
    candidates: np.ndarray, envs: gym.vector.VectorEnv, decode: Decode, seeds: list[int]
) -> np.ndarray:
    """Each candidate's mean return. All play the same episodes, so that luck favours none."""
    obs, _ = envs.reset(seed=seeds * len(candidates))
    returns = np.zeros(envs.num_envs)
    is_playing = np.ones(envs.num_envs, bool)
    while is_playing.any():
        obs, reward, terminated, truncated, _ = envs.step(
            act(candidates, device_inputs(obs, decode))
        )
        returns += reward * is_playing  # an env that has ended starts an episode that we ignore
        is_playing &= ~(terminated | truncated)
    return returns.reshape(len(candidates), len(seeds)).mean(axis=1)


class Adam:
    """Turns noisy gradients into steps of about 1 for each weight."""

    MEAN_DECAY = 0.9
    SQUARE_DECAY = 0.999

    def __init__(self) -> None:
        self.mean, self.square, self.count = 0.0, 0.0, 0

    def step(self, gradient: np.ndarray) -> np.ndarray:
        self.count += 1
        self.mean += (1 - self.MEAN_DECAY) * (gradient - self.mean)
        self.square += (1 - self.SQUARE_DECAY) * (gradient**2 - self.square)
        mean = self.mean / (1 - self.MEAN_DECAY**self.count)
        square = self.square / (1 - self.SQUARE_DECAY**self.count)
        return mean / (np.sqrt(square) + 1e-8)


def learn(
    trial: Trial,
    *,
    rate: float = 0.05,  # the learning rate at the start; it falls to zero as the budget is spent
    hidden: int = 8,  # units in the hidden layer
    pairs: int = 16,  # of candidates: each random change is once added and once subtracted
    episodes: int = 2,  # that each candidate plays in a generation
    noise: float = 0.1,  # the standard deviation of the changes
) -> None:
    """The defaults were tuned on validation episodes of DERFleetCrossCharge-v0."""
    rng = np.random.default_rng(trial.seed)
    envs = trial.make_vec(2 * pairs * episodes)
    # Add any wrappers of your own here. Each report passes env=envs, so they apply in scoring too.
    # One that changes the observation's size also needs a change to device_inputs.
    decode = envs.unwrapped.scenario.decode

    n_inputs = device_inputs(envs.observation_space.sample(), decode).shape[-1]
    weights = rng.normal(0, n_inputs**-0.5, (n_inputs + 2, hidden)).astype(np.float32)
    weights[-2:] = 0  # with no output weights, the first network treats every device alike
    adam = Adam()

    def agent(obs: np.ndarray) -> np.ndarray:
        return act(weights[None], device_inputs(obs, decode))

    trial.report(agent, env=envs, batched=True)  # so that the curve begins untrained
    while not trial.done:
        present_rate = rate * (1 - trial.steps / trial.budget)
        changes = noise * rng.standard_normal((pairs, *weights.shape), np.float32)
        candidates = np.concatenate([weights + changes, weights - changes])
        # A trial's envs take any seed to mean one of its training episodes.
        seeds = rng.integers(2**60, size=episodes).tolist()
        with_change, against_change = np.split(mean_returns(candidates, envs, decode, seeds), 2)

        # Only the sign of each comparison is used, so one lucky episode can't outweigh the rest.
        gradient = np.tensordot(np.sign(with_change - against_change), changes, axes=1)
        weights += present_rate * adam.step(gradient)
        trial.report(agent, env=envs, batched=True)
    np.save(trial.folder / "weights.npy", weights)  # comparing doesn't need them
