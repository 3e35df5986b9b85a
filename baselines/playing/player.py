"""Asking a user's agent for actions, as a plain loop over their env would."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from baselines.playing.caller import Caller


def _pick(obs: Any, index: int | None) -> Any:
    """A row of a batch, or with ``None`` a batch of one. Wrappers may nest observations."""
    if isinstance(obs, Mapping):
        return {name: _pick(part, index) for name, part in obs.items()}
    if isinstance(obs, tuple):
        return tuple(_pick(part, index) for part in obs)
    return None if obs is None else np.asarray(obs)[index]


class Player:
    """Gives an agent one observation or a batch, whichever it turns out to take.

    ``size`` is the number of rows in the env's batches; ``None`` if it is a single env. An agent
    that takes one observation plays only the first ``alone`` rows, and the others copy it.
    """

    def __init__(self, caller: Caller, space: Any, size: int | None, alone: int = 1) -> None:
        self.caller, self._shape, self._size, self._alone = caller, space.shape, size, alone
        self._forms = [self._one_by_one, self._together]
        if size is None and not caller.predicts:
            self._forms.pop()
        elif size is not None and caller.predicts:
            self._forms.reverse()

    @property
    def width(self) -> int:
        """How many rows the agent plays, which is known after its first action."""
        return (self._size or 1) if self._forms[0] == self._together else self._alone

    def act(self, obs: Any, masks: Any) -> Any:
        if len(self._forms) == 1:
            return self._forms[0](obs, masks)
        errors = {}
        for form in self._forms:
            try:
                action = form(copy.deepcopy(obs), masks)
            except Exception as error:  # if it is a real fault, the other form fails too
                errors[form] = error
                self.caller.forget()
            else:
                self._forms = [form]
                return action
        raise errors[self._one_by_one]

    def _checked(self, action: Any, *rows: int) -> Any:
        """Where an action is one number, it may come without its axis."""
        shape = (*rows, *self._shape)
        if np.shape(action) != shape and (self._shape != (1,) or np.shape(action) != rows):
            raise ValueError(f"the agent's action has shape {np.shape(action)}, not {shape}")
        return np.reshape(action, shape)

    def _one_by_one(self, obs: Any, masks: Any) -> Any:
        if self._size is None:
            action = self.caller.ask(obs, masks)
            # What it gives is the env's to judge, unless it may be the answer to a batch.
            undecided = len(self._forms) > 1 and self._shape is not None
            if self._shape == (1,) or (undecided and np.ndim(action) > len(self._shape)):
                return self._checked(action)
            return action
        rows = range(self._alone)
        actions = [self._checked(self.caller.ask(_pick(obs, k), _pick(masks, k), k)) for k in rows]
        return np.resize(actions, (self._size, *self._shape))

    def _together(self, obs: Any, masks: Any) -> Any:
        if self._size is None:
            return self._checked(self.caller.ask(_pick(obs, None), _pick(masks, None)), 1)[0]
        return self._checked(self.caller.ask(obs, masks, count=self._size), self._size)
