"""Train your own torch module through the fleet's derivative. Takes a few seconds.

Survival time jumps, so it has no useful gradient. This maximises a smooth version of it. Each step
has a margin: the power that the fleet could hold, less the request, as a share of its rating. The
step counts as passed with a chance of ``sigmoid(margin / TEMPERATURE)``.
"""

import numpy as np
import torch

from baselines import evaluate
from der_env.differentiable import DifferentiableEnv

N_DEVICES = 10  # in DERFleet-v0
N_ENVS = 128
UPDATES = 60
STEPS_PER_UPDATE = 32  # of an hour each
TEMPERATURE = 0.04
FIRST_SEED = 10**9  # evaluate counts its seeds up from 0, so train far from those

torch.manual_seed(0)
torch.set_num_threads(1)
network = torch.nn.Sequential(torch.nn.Linear(1, 16), torch.nn.SiLU(), torch.nn.Linear(16, 1))
optimiser = torch.optim.Adam(network.parameters(), lr=0.03)


def policy(obs: torch.Tensor) -> torch.Tensor:
    """Each device's action, from its own time-to-go."""
    time_to_go = obs[..., :N_DEVICES, None]  # the observation's first block, from 0 to 1
    centred = 4 * time_to_go - 2
    return network(centred).squeeze(-1).tanh()


# With carry_on, a fleet goes on after a shortfall, so that later margins have gradients too.
envs = DifferentiableEnv("DERFleet-v0", num_envs=N_ENVS, carry_on=True)
for update in range(UPDATES):
    obs, info = envs.reset(seed=FIRST_SEED + N_ENVS * update)
    survival_chance = 1.0  # of having passed every step so far
    survival_hours = 0.0
    for _ in range(STEPS_PER_UPDATE):
        survival_chance = survival_chance * torch.sigmoid(info["margin"] / TEMPERATURE)
        survival_hours = survival_hours + survival_chance
        obs, reward, terminated, truncated, info = envs.step(policy(obs.detach()))
    loss = -survival_hours.mean()
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()


def learned(obs: np.ndarray) -> np.ndarray:
    return policy(torch.tensor(obs)).detach().numpy()


print(evaluate({"learned": learned, "optimal": "optimal"}, episodes=500))
