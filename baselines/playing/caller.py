"""Calling a user's agent with those of SB3's arguments that it names, and keeping its state."""

import functools
import inspect
import sys
from collections.abc import Callable
from inspect import Parameter
from typing import Any

import numpy as np

from baselines.agents.normalised import Normalised
from baselines.agents.torch_module import TorchAgent
from baselines.playing.player import UsersAgent

_SB3_ARGUMENTS = ("state", "episode_start", "deterministic")
_OFFERED = (*_SB3_ARGUMENTS, "action_masks")
_STARRED = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def _function_of(agent: Any) -> Callable[..., Any]:
    return getattr(agent, "predict", agent)


def _with_own_signature(call: Callable[..., Any]) -> Callable[..., Any]:
    """A torch module is called through ``__call__``, but only its ``forward`` names arguments."""
    if isinstance(call, functools.partial):
        return functools.partial(_with_own_signature(call.func), *call.args, **call.keywords)
    torch = sys.modules.get("torch")
    module = getattr(call, "__self__", call)
    if torch is None or not isinstance(module, torch.nn.Module):
        return call
    is_another_method = call is not module and call != module.__call__
    if is_another_method:
        return call
    _, *parameters = inspect.signature(type(module).__call__).parameters.values()
    passes_all_on = all(parameter.kind in _STARRED for parameter in parameters)
    return module.forward if passes_all_on else call


def parameters_of(agent: UsersAgent) -> dict[str, object]:
    """The parameters that an agent takes after the observation, each with its default or ``None``.

    The first parameter is always the observation, even if it is named ``state``.
    """
    model = agent.model if isinstance(agent, Normalised) else agent
    call = _function_of(model)
    try:
        parameters = list(inspect.signature(_with_own_signature(call)).parameters.values())[1:]
    except ValueError:  # some built-in functions have no signature
        return {}
    defaults: dict[str, object] = {}
    # A predict method with **kwargs most likely passes them on to an SB3 model.
    if hasattr(model, "predict") and any(p.kind is Parameter.VAR_KEYWORD for p in parameters):
        defaults = dict.fromkeys(_SB3_ARGUMENTS)
    for parameter in parameters:
        if parameter.kind not in _STARRED:
            has_default = parameter.default is not Parameter.empty
            defaults[parameter.name] = parameter.default if has_default else None
    already_bound = getattr(call, "keywords", {})  # by functools.partial
    return {name: default for name, default in defaults.items() if name not in already_bound}


def _reset_of(agent: UsersAgent) -> Callable[[], object] | None:
    """The agent's method ``reset``, if it has one that needs no argument."""
    owner = agent.module if isinstance(agent, TorchAgent) else agent
    reset: Any = getattr(owner, "reset", None)
    try:
        inspect.signature(reset).bind()
    except (TypeError, ValueError):
        return None
    return reset


class Caller:
    """Calls one agent.

    Attributes:
        has_predict: Whether the agent has a ``predict`` method, rather than being a function.
        has_reset: Whether it has a method ``reset``, which ``forget`` calls.
        batched: Whether the agent is known to take many observations at once.
        parameters: What ``parameters_of`` gives for it.
    """

    def __init__(self, agent: UsersAgent, deterministic: bool, batched: bool = False) -> None:
        self.batched = batched
        self.has_predict = hasattr(agent, "predict")
        self.parameters = parameters_of(agent)
        self._drops_state = False
        self._call, self._reset = _function_of(agent), _reset_of(agent)
        self._deterministic = deterministic
        self.has_reset = self._reset is not None
        self._wanted = [name for name in _OFFERED if name in self.parameters]
        self._states: dict[int, object] = {}  # by row, once that row has had its first step

    def forget(self) -> None:
        """Drops the agent's states, and has it drop any of its own, since new episodes begin."""
        self._states.clear()
        if self._reset:
            self._reset()

    def ask(self, obs: Any, masks: Any, row: int = 0, n_envs: int = 1) -> Any:
        """The agent's action.

        Args:
            obs: One observation, or a batch.
            masks: The action masks that go with it, or ``None``.
            row: Tells apart the calls that are made in one step, since each has its own state.
            n_envs: How many observations ``obs`` holds.
        """
        is_first_step = row not in self._states
        state = self.parameters.get("state") if is_first_step else self._states[row]
        offered = {
            "state": state,
            "episode_start": np.full(n_envs, is_first_step),
            "deterministic": self._deterministic,
            "action_masks": masks,
        }
        answer = self._call(obs, **{name: offered[name] for name in self._wanted})
        action, state = answer if self._is_action_and_state(answer) else (answer, state)
        self._drops_state |= state is not None and "state" not in self._wanted
        self._states[row] = state
        return action

    def _is_action_and_state(self, answer: object) -> bool:
        """A pair of numbers may also be the action of a fleet of two devices."""
        if not isinstance(answer, tuple) or len(answer) != 2:
            return False
        first, second = answer
        return second is None or np.ndim(first) > 0 or "state" in self._wanted

    @property
    def misnamed_state(self) -> str | None:
        """The parameter that is probably meant for the state, if a state was dropped."""
        others = [name for name in self.parameters if name not in self._wanted]
        return others[0] if others and self._drops_state else None
