"""Analytic policy gradient: the priority network, trained through the model's own derivative.

Survival time jumps, so it has no useful gradient. The objective is a smooth count of the steps
survived: each is passed with a chance of ``sigmoid(margin / temperature)``, and the temperature
falls as training goes on. On an id that counts unserved energy, the objective is that energy.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.logger import Logger

from baselines.agents.priority import Prioritised, inputs, outputs
from der_env.differentiable import DifferentiableEnv
from der_env.model.tasks import UNSERVED_KWH
from train.learner import Learner, learning_rate
from train.priority import PriorityNetwork, input_count
from train.settings import Settings

_NEGLIGIBLE = 1e-3  # an episode with no more chance of getting this far is played no further


class APG(Learner):
    def __init__(self, settings: Settings, arguments: dict[str, Any]) -> None:
        self.settings, self.steps, self.updates = settings, 0, 0
        self.envs = DifferentiableEnv(settings.env, settings.n_envs, carry_on=True, **arguments)
        self.scenario = self.envs.scenario
        torch.manual_seed(settings.seed)
        shape = input_count(self.scenario), settings.hidden, outputs(self.scenario)
        actor = self.actor = PriorityNetwork(*shape)
        self.module = torch.nn.ModuleDict({"actor": actor})
        self.optimizers = {"policy": torch.optim.Adam(actor.parameters(), settings.learning_rate)}
        self._rule = Prioritised(self.scenario)

    def _action(self, obs: torch.Tensor, wanted: torch.Tensor) -> torch.Tensor:
        """For the envs that are still ``wanted``. No gradient flows into the network's inputs."""
        seen = self.scenario.decode(obs.detach().numpy()[wanted.numpy()])
        priority = self.actor(torch.from_numpy(inputs(self.scenario, seen, np.float32)))
        action = torch.from_numpy(
            self._rule.actions(seen, priority.detach().numpy().astype(float))
        ).float()
        if self.scenario.task.cross_charges:
            serving, band = priority.chunk(2, dim=1)
            moves = serving + (action < 0) * torch.nn.functional.softplus(band)
        else:
            moves = 2.0 * priority
        # The water level and the env's own shift have the same derivative, so the env supplies it.
        action = action + (moves - moves.detach())
        return torch.zeros(self.envs.action_space.shape or ()).index_put((wanted,), action)

    def _objective(self, seed: int | None, temperature: float) -> torch.Tensor:
        """Play one batch of episodes."""
        obs, info = self.envs.reset(seed=seed)
        counts_energy = self.scenario.task.measure == UNSERVED_KWH
        margins, chance = [], torch.ones(self.envs.num_envs, dtype=torch.float64)
        for step in range(self.scenario.steps):
            if not counts_energy:
                margins.append(info["margin"].masked_fill(info["request_kw"] <= 0, torch.inf))
                chance = chance * torch.sigmoid(margins[-1].detach() / temperature)
            wanted = torch.nonzero(chance > _NEGLIGIBLE)[:, 0]
            if step and not len(wanted):
                break
            obs, _, _, _, info = self.envs.step(self._action(obs, wanted))
            self.steps += self.envs.num_envs
        if counts_energy:
            rating = float(self.envs.vector_env.fleet[0].power_kw.sum())
            return -info["unserved_kwh"].mean() / rating
        passed = torch.nn.functional.logsigmoid(torch.stack(margins) / temperature)
        return passed.cumsum(dim=0).exp().sum(dim=0).mean() * self.scenario.step_hours

    def learn(self, seed: int, logger: Logger, between_updates: Callable[[], None]) -> None:
        s, optimizer = self.settings, self.optimizers["policy"]
        first: int | None = seed
        while self.steps < s.steps:
            between_updates()
            remaining = 1 - self.steps / s.steps
            optimizer.param_groups[0]["lr"] = rate = learning_rate(s, remaining)
            temperature = s.last_temperature + (s.temperature - s.last_temperature) * remaining
            objective, first = self._objective(first, temperature), None
            if objective.requires_grad:  # in an episode of one step, no action changes a margin
                optimizer.zero_grad()
                (-objective).backward()
                torch.nn.utils.clip_grad_norm_(self.module.parameters(), 1.0)
                optimizer.step()
            self.updates += 1
            logger.record("train/objective", objective.item())
            logger.record("train/learning_rate", rate)
            logger.dump(self.steps)
