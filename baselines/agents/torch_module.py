"""An agent made of a user's torch module. Importing this file doesn't import torch."""

import contextlib
import inspect
import itertools
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from baselines.agents.base import Predictor
from der_env.arrays import Array

if TYPE_CHECKING:
    import torch


@contextlib.contextmanager
def _in_eval_mode(module: "torch.nn.Module") -> Iterator[None]:
    """Each part gets its own mode back afterwards, since a user may have frozen only some."""
    modes = [(part, part.training) for part in module.modules()]
    module.eval()
    try:
        yield
    finally:
        # ``train`` also sets the mode of every part inside. Those come later in this list, so each
        # then gets its own mode.
        for part, was_training in modes:
            if part.training != was_training:
                part.train(was_training)


def _as_input(values: Array, module: "torch.nn.Module") -> "torch.Tensor":
    """A tensor on the module's device. Real numbers also get the type of the module's weights."""
    import torch

    tensor = torch.tensor(values)
    for weights in itertools.chain(module.parameters(), module.buffers()):
        if weights.is_floating_point():
            dtype = weights.dtype if tensor.is_floating_point() else tensor.dtype
            return tensor.to(weights.device, dtype)
    return tensor


def _parameter_names(module: "torch.nn.Module") -> list[str]:
    """The parameters of a module's ``forward``."""
    from torch.nn.parallel import DataParallel, DistributedDataParallel

    if isinstance(module, DataParallel | DistributedDataParallel):  # these pass everything on
        return _parameter_names(module.module)
    try:
        return list(inspect.signature(module.forward).parameters)
    except ValueError:  # a traced module has no signature
        return []


class TorchAgent:
    """What ``from_torch`` returns. It holds the module itself, so it follows further training."""

    def __init__(self, module: "torch.nn.Module") -> None:
        self.module = module
        self._names_after_obs = _parameter_names(module)[1:]

    def predict(
        self,
        observation: Array,
        state: object = None,
        episode_start: Array | None = None,
        deterministic: bool = True,
    ) -> tuple[Array, object]:
        """The action for one observation, or the actions for a batch. See ``Predictor``."""
        import torch

        if isinstance(observation, dict | tuple):
            raise TypeError(
                "from_torch takes observations that are arrays; for a dict or a tuple, write a "
                "function that calls your module, and pass batched=True"
            )
        is_one_observation = np.ndim(observation) == 1
        obs = np.atleast_2d(observation)
        if episode_start is None:
            episode_start = np.full(len(obs), state is None)
        offered = {"state": state, "deterministic": deterministic}
        if "episode_start" in self._names_after_obs:
            offered["episode_start"] = _as_input(np.atleast_1d(episode_start), self.module)
        wanted = {name: offered[name] for name in self._names_after_obs if name in offered}

        with torch.no_grad(), _in_eval_mode(self.module):
            answer = self.module(_as_input(obs, self.module), **wanted)
        actions, state = self._actions_and_state(answer)
        return (actions[0] if is_one_observation else actions), state

    def _actions_and_state(self, answer: object) -> tuple[Array, object]:
        import torch

        state = None
        if "state" in self._names_after_obs and isinstance(answer, tuple) and len(answer) == 2:
            answer, state = answer
        if not isinstance(answer, torch.Tensor):
            raise TypeError(
                f"the module returned a {type(answer).__name__}, and from_torch needs one tensor "
                "of actions. Pass the part that gives the actions, such as the actor. A recurrent "
                "module may return (actions, state) if its forward has a parameter named 'state'"
            )
        if answer.is_floating_point():  # NumPy has no bfloat16, and the env takes float32 anyway
            answer = answer.float()
        return answer.detach().cpu().numpy(), state


def from_torch(module: "torch.nn.Module") -> Predictor:
    """Make an agent of a torch module that takes and returns tensors.

    The agent calls the module in evaluation mode, without gradients, and on the module's own
    device. It leaves the module's mode as it was. It doesn't copy the module, so it always plays
    with the present weights. ``evaluate`` and ``Trial.report`` give it many observations at once,
    with no need for ``batched=True``.

    Args:
        module: Takes observations with a row for each env, and returns a row of actions for each.
            It is also given ``state``, ``episode_start`` and ``deterministic``, if its ``forward``
            has parameters with those names. A recurrent module takes ``state``, which is ``None``
            as episodes begin, and returns ``(actions, state)``. A module that keeps its state on
            itself needs a method ``reset()``, which scoring calls as episodes begin.
            ``episode_start`` is a boolean tensor with a value for each env.

    Returns:
        An agent with Stable-Baselines3's ``predict``, which takes and returns NumPy arrays.

    Raises:
        TypeError: If ``module`` is not a ``torch.nn.Module``.
    """
    torch = sys.modules.get("torch")  # whoever has a module has imported torch
    if torch is None or not isinstance(module, torch.nn.Module):
        raise TypeError(
            f"from_torch takes a torch.nn.Module, got a {type(module).__name__}. A function of "
            "NumPy arrays is an agent as it is"
        )
    return TorchAgent(module)
