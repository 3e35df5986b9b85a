"""Giving a user's agent one observation or a batch, whichever it turns out to take.

An agent that its user has called ``batched`` always gets a batch. Otherwise, a plain function in a
single env always gets one observation. In every other case the agent may take either form, and
nothing says which. So at the first step the likelier form is tried, and if that fails, the other.
The form that works is then kept.
"""

import copy
import enum
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from baselines.playing.caller import Caller


class _Form(enum.Enum):
    ONE_BY_ONE = enum.auto()
    BATCH = enum.auto()


def _indexed(obs: Any, index: int | None) -> Any:
    """``obs[index]``, also for the dicts and tuples that wrappers may make of an observation."""
    if isinstance(obs, Mapping):
        return {name: _indexed(part, index) for name, part in obs.items()}
    if isinstance(obs, tuple):
        return tuple(_indexed(part, index) for part in obs)
    return None if obs is None else np.asarray(obs)[index]


def _as_batch_of_one(obs: Any) -> Any:
    return _indexed(obs, np.newaxis)


class Batcher:
    """Turns an env's observations into the actions that it takes.

    Args:
        caller: Calls the agent.
        action_space: The space of one row's action.
        n_rows: How many rows the env's observations have, or ``None`` for a single env.
        rows_in_env: How many of the rows make up one env. With PettingZoo, each device is a row.
    """

    def __init__(
        self, caller: Caller, action_space: gym.Space[Any], n_rows: int | None, rows_in_env: int = 1
    ) -> None:
        self._caller, self._action_shape = caller, action_space.shape
        self._n_rows, self._rows_in_env = n_rows, rows_in_env
        # The forms that are still possible, with the likelier first.
        if caller.batched:
            self._forms = [_Form.BATCH]
        elif n_rows is None and not caller.has_predict:
            self._forms = [_Form.ONE_BY_ONE]
        elif n_rows is not None and caller.has_predict:
            self._forms = [_Form.BATCH, _Form.ONE_BY_ONE]
        else:
            self._forms = [_Form.ONE_BY_ONE, _Form.BATCH]

    @property
    def gives_batches(self) -> bool:
        """Whether the agent gets all the rows in one call. That is known after its first action."""
        return self._forms[0] is _Form.BATCH

    @property
    def rows_played(self) -> int:
        """How many rows the agent really plays. That is known only after its first action.

        An agent that takes one observation may keep a state of its own, so it plays only the first
        env. The other envs get copies of its actions, and are not scored.
        """
        if self.gives_batches:
            return self._n_rows or 1
        return self._rows_in_env

    def act(self, obs: Any, masks: Any) -> Any:
        if len(self._forms) == 1:
            return self._act_in(self._forms[0], obs, masks)
        errors = {}
        for form in self._forms:
            try:
                action = self._act_in(form, copy.deepcopy(obs), masks)  # it may change its input
            except Exception as error:  # if the agent has a real fault, the other form fails too
                errors[form] = error
                self._caller.forget()
            else:
                self._forms = [form]
                return action
        if repr(errors[_Form.BATCH]) != repr(errors[_Form.ONE_BY_ONE]):
            note = f"Given a batch of observations, the agent raised {errors[_Form.BATCH]!r}."
            errors[_Form.ONE_BY_ONE].add_note(note)
        raise errors[_Form.ONE_BY_ONE]

    def _act_in(self, form: _Form, obs: Any, masks: Any) -> Any:
        if self._n_rows is None and form is _Form.ONE_BY_ONE:
            return self._act_in_single_env(obs, masks)
        if self._n_rows is None:
            actions = self._caller.ask(_as_batch_of_one(obs), _as_batch_of_one(masks))
            return self._checked(actions, n_rows=1)[0]
        if form is _Form.BATCH:
            return self._checked(self._caller.ask(obs, masks, n_envs=self._n_rows), self._n_rows)
        first_env = [
            self._checked(self._caller.ask(_indexed(obs, row), _indexed(masks, row), row))
            for row in range(self._rows_in_env)
        ]
        return np.resize(first_env, (self._n_rows, *first_env[0].shape))

    def _act_in_single_env(self, obs: Any, masks: Any) -> Any:
        """The action is the env's to judge, as in a plain loop, with two exceptions."""
        action, shape = self._caller.ask(obs, masks), self._action_shape
        may_lack_its_axis = shape == (1,)
        is_undecided = len(self._forms) > 1
        looks_like_a_batch = is_undecided and shape is not None and np.ndim(action) > len(shape)
        return self._checked(action) if may_lack_its_axis or looks_like_a_batch else action

    def _checked(self, action: Any, n_rows: int | None = None) -> Any:
        """One action, or ``n_rows`` of them. An action that is one number may lack its own axis."""
        if self._action_shape is None:
            raise TypeError("actions whose space has no shape can't be batched")
        rows = () if n_rows is None else (n_rows,)
        shape = (*rows, *self._action_shape)
        lacks_its_axis = self._action_shape == (1,) and np.shape(action) == rows
        if np.shape(action) != shape and not lacks_its_axis:
            problem = f"the agent's action has shape {np.shape(action)}, not {shape}"
            if self._caller.batched:
                problem += "; a batched agent takes a row for each env, and returns one for each"
            raise ValueError(problem)
        return np.reshape(action, shape)
