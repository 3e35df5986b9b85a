"""Record three agents as Minari datasets, and clone the best from its data alone.

Needs ``pip install "minari[hdf5]"`` and torch. The datasets go where Minari keeps them.
"""

import warnings
from collections.abc import Callable

import gymnasium as gym
import minari
import numpy as np
import torch
from minari.data_collector import EpisodeBuffer

from baselines import evaluate, make_agent

FIRST_SEED = 10**9  # evaluate counts its seeds up from 0, so record far from those
UPDATES = 3000
BATCH_SIZE = 256

warnings.filterwarnings("ignore", module="minari")  # Minari asks for an author, an email and a link
# The env ends its episodes after 48 steps by itself, but d3rlpy needs that limit in the spec.
# Your own fleet goes in as fleet=fleet.to_dict().
env = gym.make("der_env:DERFleet-v0", max_episode_steps=48)


def record_episode(predict: Callable, seed: int) -> EpisodeBuffer:
    """Play one episode with an agent's ``predict``."""
    obs, _ = env.reset(seed=seed)
    observations = [obs]  # there is one more of these than of steps
    actions, rewards, terminations, truncations = [], [], [], []
    terminated = truncated = False
    while not (terminated or truncated):
        action, _ = predict(obs)
        obs, reward, terminated, truncated, _ = env.step(action)
        observations.append(obs)
        actions.append(action)
        rewards.append(reward)
        terminations.append(terminated)
        truncations.append(truncated)
    return EpisodeBuffer(
        seed=seed,
        observations=np.array(observations),
        actions=np.array(actions),
        rewards=np.array(rewards),
        terminations=np.array(terminations),
        truncations=np.array(truncations),
    )


def record(name: str, episodes: int = 400) -> minari.MinariDataset:
    """Save the episodes of the agent ``name`` as the dataset ``der-fleet/NAME-v0``."""
    agent = make_agent(name, env)
    buffers = [record_episode(agent.predict, FIRST_SEED + k) for k in range(episodes)]
    return minari.create_dataset_from_buffers(
        f"der-fleet/{name}-v0", buffers, env, algorithm_name=name
    )


def fit_network(dataset: minari.MinariDataset) -> torch.nn.Module:
    """Behaviour cloning: fit the recorded actions to the observations by least squares."""
    episodes = list(dataset)
    # No action follows an episode's last observation.
    observations = torch.tensor(np.concatenate([episode.observations[:-1] for episode in episodes]))
    actions = torch.tensor(np.concatenate([episode.actions for episode in episodes]))

    torch.manual_seed(0)
    network = torch.nn.Sequential(
        torch.nn.Linear(observations.shape[1], 128),
        torch.nn.ReLU(),
        torch.nn.Linear(128, actions.shape[1]),
    )
    optimiser = torch.optim.Adam(network.parameters(), lr=3e-3)
    for _ in range(UPDATES):
        rows = torch.randint(len(observations), (BATCH_SIZE,))
        loss = torch.nn.functional.mse_loss(network(observations[rows]), actions[rows])
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
    return network


for name in ("optimal", "pop", "random"):
    if f"der-fleet/{name}-v0" not in minari.list_local_datasets():
        record(name)

dataset = minari.load_dataset("der-fleet/optimal-v0")
network = fit_network(dataset)


def clone(obs: np.ndarray) -> np.ndarray:
    return network(torch.tensor(obs)).detach().numpy()


print(evaluate([clone, "optimal", "pop"], dataset.recover_environment(), episodes=500))
