"""Train your own torch module through the fleet's derivative. A few seconds."""

import torch

from baselines import evaluate
from der_env.differentiable import DifferentiableEnv

torch.manual_seed(0)
torch.set_num_threads(1)
network = torch.nn.Sequential(torch.nn.Linear(1, 16), torch.nn.SiLU(), torch.nn.Linear(16, 1))
optimiser = torch.optim.Adam(network.parameters(), 0.03)


def policy(obs: torch.Tensor) -> torch.Tensor:
    """Each device's action, from its own time-to-go."""
    return network(4 * obs[..., :10, None] - 2).squeeze(-1).tanh()


envs = DifferentiableEnv("DERFleet-v0", num_envs=128, carry_on=True)
for update in range(60):
    obs, info = envs.reset(seed=10**9 + 128 * update)  # far from scoring's seeds
    chance, hours = 1.0, 0.0
    for _ in range(32):
        chance = chance * torch.sigmoid(info["margin"] / 0.04)  # of having come this far
        hours = hours + chance
        obs, reward, terminated, truncated, info = envs.step(policy(obs.detach()))
    optimiser.zero_grad()
    (-hours.mean()).backward()
    optimiser.step()

agents = {"learned": lambda obs: policy(torch.tensor(obs)).detach().numpy(), "optimal": "optimal"}
print(evaluate(agents, episodes=500))
