"""Analytic policy gradient (APG): the priority network, trained through the model's own derivative.

Each update plays a batch of whole episodes in a ``DifferentiableEnv``, and takes one gradient step.
Survival time jumps, so it has no useful gradient. The objective is a smooth count of the steps
survived: each step is passed with a chance of ``sigmoid(margin / temperature)``, and the
temperature falls as training goes on. On an id that counts unserved energy, that energy is
minimised instead.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.logger import Logger
from torch.nn.functional import logsigmoid, softplus

from baselines.agents.priority import Prioritised, inputs, outputs
from der_env.differentiable import DifferentiableEnv
from der_env.model.tasks import UNSERVED_KWH
from train.learner import Learner, learning_rate
from train.priority import PriorityNetwork, input_count
from train.settings import Settings

# Once an episode's chance of survival is this low, its later steps add almost nothing to the
# objective, so the network is no longer run for that episode.
_NEGLIGIBLE_CHANCE = 1e-3
_MAX_GRADIENT_NORM = 1.0


class APG(Learner):
    """The learner for ``--algo apg``."""

    env: DifferentiableEnv

    def __init__(self, settings: Settings, env_args: dict[str, Any]) -> None:
        self.settings = settings
        self.steps = 0
        self.updates = 0
        self.env = DifferentiableEnv(settings.env, settings.n_envs, carry_on=True, **env_args)
        self.scenario = self.env.scenario
        torch.manual_seed(settings.seed)
        self.actor = PriorityNetwork(
            n_inputs=input_count(self.scenario),
            hidden=settings.hidden,
            n_outputs=outputs(self.scenario),
        )
        self.module = torch.nn.ModuleDict({"actor": self.actor})  # stored weights have this prefix
        optimizer = torch.optim.Adam(self.actor.parameters(), settings.learning_rate)
        self.optimizers = {"policy": optimizer}
        self._rule = Prioritised(self.scenario)

    def learn(self, logger: Logger, between_updates: Callable[[], None]) -> None:
        settings = self.settings
        optimizer = self.optimizers["policy"]
        reset_seed: int | None = self.steps
        while self.steps < settings.steps:
            between_updates()
            remaining = 1 - self.steps / settings.steps
            rate = learning_rate(settings, remaining)
            optimizer.param_groups[0]["lr"] = rate

            if self.scenario.task.measure == UNSERVED_KWH:
                objective = -self._unserved_hours(reset_seed)
            else:
                first, last = settings.temperature, settings.last_temperature
                temperature = last + (first - last) * remaining
                objective = self._smooth_survival_hours(reset_seed, temperature)
            reset_seed = None  # later batches continue the envs' own streams of episodes

            if objective.requires_grad:  # in an episode of one step, no action changes a margin
                optimizer.zero_grad()
                (-objective).backward()
                torch.nn.utils.clip_grad_norm_(self.module.parameters(), _MAX_GRADIENT_NORM)
                optimizer.step()
            self.updates += 1
            logger.record("train/objective", objective.item())
            logger.record("train/learning_rate", rate)
            logger.dump(self.steps)

    def _smooth_survival_hours(self, seed: int | None, temperature: float) -> torch.Tensor:
        """Play a batch of episodes, and return the mean of their smoothed survival times."""
        obs, info = self.env.reset(seed=seed)
        margins = []
        survival_chance = torch.ones(self.env.num_envs, dtype=torch.float64)
        for step in range(self.scenario.steps):
            # A step with no demand can't be failed.
            margin = info["margin"].masked_fill(info["request_kw"] <= 0, torch.inf)
            margins.append(margin)
            survival_chance = survival_chance * torch.sigmoid(margin.detach() / temperature)
            live_envs = torch.nonzero(survival_chance > _NEGLIGIBLE_CHANCE)[:, 0]
            # The first step is always played, or the run's count of steps might never advance.
            if step > 0 and len(live_envs) == 0:
                break
            obs, info = self._step(obs, live_envs)
        log_pass_chances = logsigmoid(torch.stack(margins) / temperature)  # (steps, envs)
        survival_chances = log_pass_chances.cumsum(dim=0).exp()
        return survival_chances.sum(dim=0).mean() * self.scenario.step_hours

    def _unserved_hours(self, seed: int | None) -> torch.Tensor:
        """Play a batch of episodes, and return their mean unserved energy over a fleet's rating."""
        obs, info = self.env.reset(seed=seed)
        all_envs = torch.arange(self.env.num_envs)
        for _ in range(self.scenario.steps):
            obs, info = self._step(obs, all_envs)
        rating_kw = float(self.env.vector_env.fleet[0].power_kw.sum())
        return info["unserved_kwh"].mean() / rating_kw

    def _step(
        self, obs: torch.Tensor, live_envs: torch.Tensor
    ) -> tuple[torch.Tensor, dict[str, torch.Tensor]]:
        """Step every env. Those not listed in ``live_envs`` get an action of zeros."""
        live_actions = self._actions(obs, live_envs)
        zeros = torch.zeros(self.env.num_envs, self.scenario.n_devices)
        obs, _, _, _, info = self.env.step(zeros.index_put((live_envs,), live_actions))
        self.steps += self.env.num_envs
        return obs, info

    def _actions(self, obs: torch.Tensor, live_envs: torch.Tensor) -> torch.Tensor:
        """The actions of ``live_envs``. No gradient flows into the network's inputs.

        The water level that turns priorities into actions is found in NumPy, so the actions come
        back with no gradient. They borrow that of a surrogate, which is the action before the level
        is subtracted. The level's own derivative is not lost: the env shifts all actions to meet
        the request, and that shift has the same derivative.
        """
        seen = self.scenario.decode(obs.detach().numpy()[live_envs.numpy()])
        output = self.actor(torch.from_numpy(inputs(self.scenario, seen, np.float32)))
        levelled = self._rule.actions(seen, output.detach().numpy().astype(float))
        actions = torch.from_numpy(levelled).float()
        if self.scenario.task.cross_charges:
            priority, band = output.chunk(2, dim=1)
            is_charging = actions < 0
            surrogate = priority + is_charging * softplus(band)
        else:
            surrogate = 2.0 * output  # shares from 0 to 1 are actions from -1 to 1
        return actions + (surrogate - surrogate.detach())
