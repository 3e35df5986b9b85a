"""Record three agents as Minari datasets, and clone the best from its data alone.

Needs ``pip install "minari[hdf5]"`` and torch. The datasets go where Minari keeps them.
"""

import warnings

import gymnasium as gym
import minari
import numpy as np
import torch
from minari.data_collector import EpisodeBuffer

from baselines import evaluate, make_agent

warnings.filterwarnings("ignore", module="minari")  # it asks for an author, an email and a link
# The env ends its episodes after 48 steps by itself, but d3rlpy needs that limit in the spec.
# Your own fleet goes in as fleet=fleet.to_dict().
env = gym.make("der_env:DERFleet-v0", max_episode_steps=48)


def record(name: str, episodes: int = 400) -> minari.MinariDataset:
    agent, buffers = make_agent(name, env), []
    for seed in range(10**6, 10**6 + episodes):  # far from scoring's seeds
        observations, steps = [env.reset(seed=seed)[0]], []
        while not (steps and any(steps[-1][2:])):
            action = agent.predict(observations[-1])[0]
            obs, *outcome, _ = env.step(action)
            observations.append(obs)
            steps.append((action, *outcome))
        keys = ("actions", "rewards", "terminations", "truncations")
        columns = dict(zip(keys, map(np.array, zip(*steps, strict=True)), strict=True))
        buffers.append(EpisodeBuffer(seed=seed, observations=np.array(observations), **columns))
    return minari.create_dataset_from_buffers(
        f"der-fleet/{name}-v0", buffers, env, algorithm_name=name
    )


for name in ("optimal", "pop", "random"):
    if f"der-fleet/{name}-v0" not in minari.list_local_datasets():
        record(name)

dataset = minari.load_dataset("der-fleet/optimal-v0")
episodes = list(dataset)
seen = torch.tensor(np.concatenate([episode.observations[:-1] for episode in episodes]))
done = torch.tensor(np.concatenate([episode.actions for episode in episodes]))
torch.manual_seed(0)
layers = torch.nn.Linear(21, 128), torch.nn.ReLU(), torch.nn.Linear(128, 10)
network = torch.nn.Sequential(*layers)
optimiser = torch.optim.Adam(network.parameters(), 3e-3)
for _ in range(3000):
    rows = torch.randint(len(seen), (256,))
    optimiser.zero_grad()
    torch.nn.functional.mse_loss(network(seen[rows]), done[rows]).backward()
    optimiser.step()


def clone(obs: np.ndarray) -> np.ndarray:
    return network(torch.tensor(obs)).detach().numpy()


print(evaluate([clone, "optimal", "pop"], dataset.recover_environment(), episodes=500))
