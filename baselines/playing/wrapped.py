"""Playing an agent through a user's wrappers. Returns are read underneath them all."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from baselines.playing.loan import borrowed
from baselines.playing.player import Caller, Player
from baselines.playing.stack import Stack, is_normaliser
from der_env.episodes.batch import Batch
from der_env.kernels.machine.arrays import Flags, Floats, Ints

Rows = list[tuple[Batch, int]]
_MOST_IDLE_STEPS = 1000  # of a wrapper, without one of the env


@dataclass(frozen=True)
class Wrapped:
    """An agent that sees the env through ``stack``. ``normaliser`` has its own statistics."""

    agent: Any
    stack: Stack
    normaliser: Any = None


def _refuse(problem: str) -> ValueError:
    return ValueError(
        f"evaluate can't score this env faithfully: a wrapper {problem}. Pass the env without it; "
        "for shorter episodes use max_episode_steps, and for other ones the env's arguments"
    )


class _Round:
    """Follows one episode in each of ``rows``, which a vector env resets as soon as it ends."""

    def __init__(self, rows: Rows, expected: Batch, step_limit: int | None) -> None:
        self.rows, self.step_limit = rows[: expected.size], step_limit
        self.returns = np.full(expected.size, np.nan)
        self.playing = np.arange(len(rows)) < expected.size
        self.most_steps = expected.scenario.steps + _MOST_IDLE_STEPS
        for k, (batch, row) in enumerate(self.rows):
            if (
                batch.episode(row).identity() != expected.episode(k).identity()
                or batch.steps_done[row]
            ):
                raise _refuse("changes which episode a seed starts, or takes steps in reset")
            batch.before_reset = functools.partial(self._note, batch)

    def _note(self, batch: Batch, envs: Ints) -> None:
        """The episodes of ``envs`` are over, as far as the wrappers go."""
        running, steps, returns = batch.running, batch.steps_done, batch.returns
        for k, (owner, row) in enumerate(self.rows):
            if owner is batch and self.playing[k] and row in envs:
                if self.step_limit and steps[row] > self.step_limit:
                    raise _refuse("takes several steps for each that the TimeLimit counts")
                if running[row] and steps[row] != self.step_limit:
                    raise _refuse("ends episodes early")
                self.returns[k], self.playing[k] = returns[row], False

    def after_step(self, done: Flags) -> None:
        for k in np.flatnonzero(self.playing):
            batch, row = self.rows[k]
            if done[k] or not batch.running[row]:
                self._note(batch, np.array([row]))
        self.most_steps -= 1
        if self.most_steps < 0:
            raise _refuse("takes steps without stepping the env")

    def close(self) -> None:
        for batch, _ in self.rows:
            batch.before_reset = None


def _begin(
    env: Any, agent: Any, seed: int
) -> tuple[Any, Callable[[Any, Flags], tuple[Any, Flags]]]:
    """Reset any kind of env. Returns the observation, and a function that plays one step."""
    if isinstance(env, gym.Env):
        caller, state, first = Caller(agent), None, True

        def step_one(obs: Any, playing: Flags) -> tuple[Any, Flags]:
            nonlocal state, first
            (action, state), first = caller.ask(obs, state, first), False
            obs, _, terminated, truncated, _ = env.step(action)
            return obs, np.array([terminated or truncated])

        return env.reset(seed=seed)[0], step_one

    from_gym = isinstance(env, gym.vector.VectorEnv)
    space = env.single_action_space if from_gym else env.action_space
    if space.shape is None:
        raise ValueError(
            f"evaluate can't batch actions of {space}; pass a single env with the same wrappers"
        )
    player = Player(agent, (env.num_envs, *space.shape), space.dtype)

    def step_all(obs: Any, playing: Flags) -> tuple[Any, Flags]:
        actions = player.act(obs, playing)
        if not from_gym:
            obs, _, done, _ = env.step(actions)
            return obs, done
        obs, _, terminated, truncated, _ = env.step(actions)
        done = terminated | truncated
        if done.any() and env.metadata.get("autoreset_mode") is gym.vector.AutoresetMode.DISABLED:
            obs, _ = env.reset(options={"reset_mask": done})
        return obs, done

    if from_gym:
        return env.reset(seed=seed)[0], step_all
    env.seed(seed)
    return env.reset(), step_all


def play_wrapped(
    wrapped: Wrapped,
    count: int,
    start: Callable[[int, int], Batch],
    advance: Callable[[int], None],
    watch: Callable[[Batch, Floats], None] | None = None,
) -> Floats:
    """The returns of ``count`` episodes. ``start(first, size)`` begins them in a bare batch.

    ``watch`` is told of each step of the first env's batch, and its dispatch.
    """
    returns = np.empty(count)
    with borrowed(wrapped.stack) as (env, rows):
        if wrapped.normaliser is not None:
            layer = next(filter(is_normaliser, wrapped.stack.outer))
            for name in ("obs_rms", "norm_obs", "norm_obs_keys", "clip_obs", "epsilon"):
                setattr(layer, name, getattr(wrapped.normaliser, name, None))
        for first in range(0, count, len(rows)):
            expected = start(first, min(len(rows), count - first))
            for (batch, row), window in zip(rows, expected.pinned_windows, strict=False):
                batch.pinned_windows[row] = window
            obs, step = _begin(env, wrapped.agent, int(expected.seeds[0]))
            episodes = _Round(rows, expected, wrapped.stack.step_limit)
            rows[0][0].after_step = watch
            while episodes.playing.any():
                obs, done = step(obs, episodes.playing)
                episodes.after_step(done)
            episodes.close()
            returns[first : first + len(rows)] = episodes.returns
            advance(expected.size)
    return returns
