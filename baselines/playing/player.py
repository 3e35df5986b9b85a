"""Asking any kind of agent for actions."""

import inspect
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.agents.rules import Random
from der_env.episodes.batch import Batch
from der_env.kernels.machine.arrays import Array, Flags, Floats, Floats32


@dataclass(frozen=True)
class PerDevice:
    """One policy that every device runs on its own observation."""

    policy: Any


class Caller:
    """Calls an agent with those of SB3's arguments that it takes."""

    def __init__(self, agent: Any) -> None:
        self.predicts = hasattr(agent, "predict")
        self._call = agent.predict if self.predicts else agent
        self._takes: set[str] = set()
        if self.predicts:
            parameters = inspect.signature(self._call).parameters
            open_ended = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
            names = {"state", "episode_start", "deterministic"}
            self._takes = names if open_ended else names & set(parameters)

    def ask(self, obs: Any, state: Any, first: bool, count: int = 1) -> tuple[Any, Any]:
        """The action and the agent's next state."""
        offered = {"state": state, "episode_start": np.full(count, first), "deterministic": True}
        answer = self._call(obs, **{name: offered[name] for name in self._takes})
        pair = isinstance(answer, tuple) and len(answer) == 2
        if pair and (answer[1] is None or np.ndim(answer[0]) > 0 or "state" in self._takes):
            return answer
        return answer, None


def _pick(obs: Any, index: Any) -> Any:
    """Part of a batch of observations, which wrappers may have made dicts or tuples of."""
    if isinstance(obs, Mapping):
        return {name: _pick(part, index) for name, part in obs.items()}
    return tuple(_pick(part, index) for part in obs) if isinstance(obs, tuple) else obs[index]


class Player:
    """Gets a batch's actions from any agent: all at once if it can, else one at a time."""

    def __init__(self, agent: Any, shape: tuple[int, ...], dtype: Any = float) -> None:
        self._caller, self._shape, self._dtype = Caller(agent), shape, dtype
        self._batched, self._first = self._caller.predicts, True
        self._state, self._states = None, [None] * shape[0]

    def _fits(self, action: Any, shape: tuple[int, ...]) -> bool:
        """Where an action is one number, it may come without its axis."""
        return np.shape(action) == shape or (
            self._shape[1:] == (1,) and np.shape(action) == shape[:-1]
        )

    def act(self, obs: Any, running: Flags) -> Array:
        count = self._shape[0]
        if self._batched:
            try:
                shown = _pick(obs, np.arange(count)) if self._first else obs  # a trial gets a copy
                actions, self._state = self._caller.ask(shown, self._state, self._first, count)
                self._batched = not self._first or np.shape(actions) == self._shape
            except Exception:  # asked again below, where a real fault will surface
                if not self._first:
                    raise
                self._batched = False
        if not self._batched:
            actions = np.zeros(self._shape, self._dtype)
            for env in np.flatnonzero(running):
                action, self._states[env] = self._caller.ask(
                    _pick(obs, env), self._states[env], self._first
                )
                if not self._fits(action, self._shape[1:]):
                    raise ValueError(
                        f"the agent's action has shape {np.shape(action)}, not {self._shape[1:]}"
                    )
                actions[env] = action
        self._first = False
        return actions


def play(agent: Any, batch: Batch, obs: Floats32) -> Iterator[Floats]:
    """Play a batch that was just reset to its end, yielding each step's dispatch."""
    if isinstance(agent, Random):
        agent.follow(batch.seeds)
    shape, n, local = batch.action_shape, batch.scenario.n_devices, isinstance(agent, PerDevice)
    player = Player(agent.policy, (batch.size * n, 1)) if local else Player(agent, shape)
    while (running := batch.running).any():
        if local:
            views = batch.scenario.per_device(obs).reshape(batch.size * n, -1)
            actions = np.reshape(player.act(views, running.repeat(n)), shape)
        else:
            actions = player.act(obs, running)
        obs, dispatch = batch.step(batch.as_action(actions, shape))
        yield dispatch
