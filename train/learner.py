"""What a run asks of a learner, and the learning rates that all learners share.

A learner's whole state can be written as plain tensors and JSON, so a checkpoint holds no pickle.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import torch
from stable_baselines3.common.logger import Logger

from baselines.agents.stored import Tensors
from der_env.differentiable import DifferentiableEnv
from der_env.episodes.scenario import Scenario
from der_env.sb3 import DERFleetVecEnv
from train.settings import Settings

# The learning rate stops falling at this share of its first value, so the last update still counts.
_MIN_RATE_SHARE = 0.01


def learning_rate(settings: Settings, remaining: float) -> float:
    """The learning rate when the share ``remaining`` of the run is still to come."""
    return settings.learning_rate * max(remaining, _MIN_RATE_SHARE)


def tensors_under(prefix: str, tensors: Tensors) -> Tensors:
    """The tensors whose names begin with ``prefix``, by the rest of their names."""
    return {
        name.removeprefix(prefix): tensor
        for name, tensor in tensors.items()
        if name.startswith(prefix)
    }


class Learner(ABC):
    """A training algorithm with its envs. A subclass sets every attribute, and defines ``learn``.

    Attributes:
        scenario: The scenario that the learner trains on.
        env: Its vector of envs, whose steps a trial counts.
        module: All of its networks. The names in their ``state_dict`` are those of stored weights.
        optimizers: Its optimisers, by the names that checkpoints know them by.
        steps: The env steps taken since the run began, over all envs.
        updates: The updates made since the run began.
    """

    scenario: Scenario
    env: DERFleetVecEnv | DifferentiableEnv
    module: torch.nn.Module
    optimizers: dict[str, torch.optim.Optimizer]
    steps: int
    updates: int

    @abstractmethod
    def learn(self, logger: Logger, between_updates: Callable[[], None]) -> None:
        """Train from ``self.steps`` to the run's last step.

        The first env's seed is ``self.steps``, so that a resumed run plays new episodes. A trial
        turns that into one of its own training seeds.

        Args:
            logger: Takes the algorithm's own statistics.
            between_updates: To be called before each update's episodes are played, when ``steps``
                and ``updates`` are current and a snapshot would be consistent. It may raise.
        """

    def weights(self) -> Tensors:
        """A copy of the module's ``state_dict``, as NumPy arrays."""
        state = self.module.state_dict()
        return {name: value.cpu().numpy().copy() for name, value in state.items()}

    def snapshot(self) -> tuple[Tensors, dict[str, Any]]:
        """The learner's state for a checkpoint: its tensors, and its counters for the JSON notes.

        The tensors are named ``weights/NAME`` and ``optimizer/OPTIMIZER/PARAMETER_INDEX/NAME``.
        These names, and the counters', are part of the stored format.
        """
        tensors = {f"weights/{name}": value for name, value in self.weights().items()}
        for optimizer_name, optimizer in self.optimizers.items():
            for index, parameter_state in optimizer.state_dict()["state"].items():
                for name, value in parameter_state.items():
                    tensors[f"optimizer/{optimizer_name}/{index}/{name}"] = value.cpu().numpy()
        return tensors, {"steps": self.steps, "updates": self.updates}

    def restore(self, tensors: Tensors, counters: dict[str, Any]) -> None:
        """Go back to the state that ``snapshot`` returned."""
        weights = tensors_under("weights/", tensors)
        self.module.load_state_dict({name: torch.tensor(value) for name, value in weights.items()})
        for optimizer_name, optimizer in self.optimizers.items():
            state: dict[int, dict[str, torch.Tensor]] = {}
            for key, value in tensors_under(f"optimizer/{optimizer_name}/", tensors).items():
                index, name = key.split("/")
                state.setdefault(int(index), {})[name] = torch.tensor(value)
            optimizer.load_state_dict(optimizer.state_dict() | {"state": state})
        self.steps = counters["steps"]
        self.updates = counters["updates"]
