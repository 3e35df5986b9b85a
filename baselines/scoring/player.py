"""Asking any kind of agent for actions."""

import inspect
from collections.abc import Iterator
from typing import Any

import numpy as np

from baselines.agents.rules import Random
from der_env.episodes.batch import Batch
from der_env.kernels.arrays import Array, Flags, Floats, Floats32


class _Player:
    """Gets a batch's actions from any agent: all at once if it can, else one at a time."""

    def __init__(self, agent: Any, batch: Batch) -> None:
        self._shape = batch.action_shape
        self._state, self._first = None, True
        self._batched = hasattr(agent, "predict")
        self._call = agent.predict if self._batched else agent
        self._takes: set[str] = set()
        if self._batched:
            parameters = inspect.signature(self._call).parameters
            open_ended = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
            names = {"state", "episode_start", "deterministic"}
            self._takes = names if open_ended else names & set(parameters)
        if isinstance(agent, Random):
            agent.follow(batch.seeds)

    def _ask(self, obs: Floats32, state: Any) -> tuple[Any, Any]:
        starts = np.full(len(obs) if obs.ndim == 2 else 1, self._first)
        offered = {"state": state, "episode_start": starts, "deterministic": True}
        answer = self._call(obs, **{name: offered[name] for name in self._takes})
        pair = isinstance(answer, tuple) and len(answer) == 2 and np.ndim(answer[0]) > 0
        return answer if pair else (answer, None)

    def act(self, obs: Floats32, running: Flags) -> Array:
        if self._first:
            self._states = [None] * len(obs)
        if self._batched:
            try:
                actions, self._state = self._ask(obs.copy() if self._first else obs, self._state)
                self._batched = not self._first or np.shape(actions) == self._shape
            except Exception:  # asked again below, where a real fault will surface
                if not self._first:
                    raise
                self._batched = False
        if not self._batched:
            actions = np.zeros(self._shape)
            for env in np.flatnonzero(running):
                action, self._states[env] = self._ask(obs[env], self._states[env])
                if np.shape(action) != self._shape[1:]:
                    raise ValueError(
                        f"the agent's action has shape {np.shape(action)}, not {self._shape[1:]}"
                    )
                actions[env] = action
        self._first = False
        return actions


def play(agent: Any, batch: Batch, obs: Floats32) -> Iterator[Floats]:
    """Play a batch that was just reset to its end, yielding each step's dispatch."""
    player = _Player(agent, batch)
    while (running := batch.running).any():
        obs, dispatch = batch.step(batch.as_action(player.act(obs, running), batch.action_shape))
        yield dispatch
