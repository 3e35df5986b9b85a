"""Calling an agent with those of SB3's arguments that it names, and keeping its state."""

import functools
import inspect
import sys
import warnings
from typing import Any

import numpy as np

from baselines.agents.normalised import Normalised

_USUAL = ("state", "episode_start", "deterministic")


def _with_own_signature(call: Any) -> Any:
    """A torch module is called through ``__call__``, but only its ``forward`` names arguments."""
    if isinstance(call, functools.partial):
        return functools.partial(_with_own_signature(call.func), *call.args, **call.keywords)
    torch = sys.modules.get("torch")
    module = getattr(call, "__self__", call)
    if torch is None or not isinstance(module, torch.nn.Module):
        return call
    if call is not module and call != module.__call__:  # it is another of the module's methods
        return call
    _, *parameters = inspect.signature(type(module).__call__).parameters.values()
    passes_all_on = all(each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD) for each in parameters)
    return module.forward if passes_all_on else call


def parameters_of(agent: Any) -> dict[str, Any]:
    """The default of each parameter after the observation, which itself may be named ``state``."""
    model = agent.model if isinstance(agent, Normalised) else agent
    call = getattr(model, "predict", model)
    try:
        parameters = list(inspect.signature(_with_own_signature(call)).parameters.values())[1:]
    except ValueError:  # some built-in functions don't say
        return {}
    found: dict[str, Any] = {}
    for each in parameters:
        if each.kind is each.VAR_KEYWORD and call is not model:
            found = dict.fromkeys(_USUAL) | found
        elif each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL):
            found[each.name] = None if each.default is each.empty else each.default
    bound = getattr(call, "keywords", {})  # by functools.partial
    return {name: default for name, default in found.items() if name not in bound}


class Caller:
    def __init__(self, agent: Any, deterministic: bool) -> None:
        self.predicts, self.takes = hasattr(agent, "predict"), parameters_of(agent)
        self._call = agent.predict if self.predicts else agent
        self._deterministic = deterministic
        self._names = self.takes.keys() & {*_USUAL, "action_masks"}
        self._states: dict[int, Any] = {}

    def forget(self) -> None:
        """New episodes begin."""
        self._states.clear()

    def ask(self, obs: Any, masks: Any, row: int = 0, count: int = 1) -> Any:
        """The action. Each ``row`` has a state of its own, and ``count`` episodes."""
        first = row not in self._states
        state = self.takes.get("state") if first else self._states[row]
        offered = {
            "state": state,
            "episode_start": np.full(count, first),
            "deterministic": self._deterministic,
            "action_masks": masks,
        }
        answer = self._call(obs, **{name: offered[name] for name in self._names})
        if isinstance(answer, tuple) and len(answer) == 2:
            action, second = answer
            if second is None or np.ndim(action) > 0 or "state" in self._names:
                answer, state = action, second
        if first and state is not None and "state" not in self._names:
            self._warn_of_lost_state()
        self._states[row] = state
        return answer

    def _warn_of_lost_state(self) -> None:
        if others := [name for name in self.takes if name not in self._names]:
            warnings.warn(
                "the agent returns a second value, which is dropped; to get it back at the next "
                f"step, name the parameter 'state', not {others[0]!r}",
                stacklevel=2,
            )
