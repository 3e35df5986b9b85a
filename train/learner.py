"""What a run asks of a learner, and a learner's whole state as plain tensors."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.logger import Logger

from baselines.agents.stored import Tensors
from der_env.episodes.scenario import Scenario
from train.settings import Settings

_LAST_RATE = 0.01  # of the first: above zero, so that the last update still counts
# Scoring counts seeds up from 0. These two ranges lie far from it and from each other.
VALIDATION_SEED = 2**40
_TRAINING_SEEDS = 2**63 + 2**32


def training_seed(seed: int, steps_done: int) -> int:
    """The first env's seed. It changes with the steps done, so a resumed run sees new episodes."""
    return _TRAINING_SEEDS + int(np.random.default_rng([seed, steps_done]).integers(2**62))


def learning_rate(settings: Settings, remaining: float) -> float:
    return settings.learning_rate * max(remaining, _LAST_RATE)


def under(prefix: str, tensors: Tensors) -> Tensors:
    return {k.removeprefix(prefix): v for k, v in tensors.items() if k.startswith(prefix)}


class Learner:
    scenario: Scenario
    module: torch.nn.Module
    optimizers: dict[str, torch.optim.Optimizer]
    steps: int
    updates: int

    def learn(self, seed: int, logger: Logger, between_updates: Callable[[], None]) -> None:
        """Go on to the run's last step, on the episodes from ``seed``."""
        raise NotImplementedError

    def weights(self) -> Tensors:
        return {
            name: value.cpu().numpy().copy() for name, value in self.module.state_dict().items()
        }

    def snapshot(self) -> tuple[Tensors, dict[str, Any]]:
        """The weights, the optimisers' moments and the counters."""
        tensors = {f"weights/{name}": value for name, value in self.weights().items()}
        for owner, optimizer in self.optimizers.items():
            for index, state in optimizer.state_dict()["state"].items():
                for name, value in state.items():
                    tensors[f"optimizer/{owner}/{index}/{name}"] = value.cpu().numpy()
        return tensors, {"steps": self.steps, "updates": self.updates}

    def restore(self, tensors: Tensors, counters: dict[str, Any]) -> None:
        self.module.load_state_dict(
            {k: torch.tensor(v) for k, v in under("weights/", tensors).items()}
        )
        for owner, optimizer in self.optimizers.items():
            state: dict[int, dict[str, torch.Tensor]] = {}
            for key, value in under(f"optimizer/{owner}/", tensors).items():
                index, name = key.split("/")
                state.setdefault(int(index), {})[name] = torch.tensor(value)
            optimizer.load_state_dict(optimizer.state_dict() | {"state": state})
        self.steps, self.updates = counters["steps"], counters["updates"]
