"""The plain reset-and-step loop, in a user's env. Returns are read underneath all its wrappers."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.playing.caller import Caller
from baselines.playing.drivers import driver_for, masks_of
from baselines.playing.layers import refusal
from baselines.playing.loan import borrowed
from baselines.playing.stack import Stack
from der_env.episodes.batch import Batch
from der_env.kernels.machine.arrays import Floats, Ints

_MOST_IDLE_STEPS = 1000  # of a wrapper, without one of the env


@dataclass(frozen=True)
class InEnv:
    """An agent that plays in ``stack``, or without one in a new env.

    ``normaliser`` lends its statistics to the stack's ``VecNormalize``.
    """

    agent: Any
    stack: Stack | None
    normaliser: Any = None
    deterministic: bool = True


def _refuse(problem: str) -> ValueError:
    return refusal(
        f"a wrapper {problem}",
        "the env without it; for shorter episodes use max_episode_steps, and for other ones the "
        "env's arguments",
    )


class _Round:
    """Follows one episode in each env of ``batches``. A vector env resets it as soon as it ends."""

    def __init__(self, batches: list[Batch], expected: Batch, step_limit: int | None) -> None:
        self.batches, self.step_limit = batches, step_limit
        self.rows = [(batch, row) for batch in batches for row in range(batch.size)]
        self.returns = np.full(expected.size, np.nan)
        self.playing = np.arange(len(self.rows)) < expected.size
        self.most_steps = expected.scenario.steps + _MOST_IDLE_STEPS
        for (batch, row), episode in zip(self.rows, expected.episodes(), strict=False):
            if batch.episode(row).identity() != episode.identity() or batch.steps_done[row]:
                raise _refuse(
                    "changes which episode a seed starts or takes steps in reset, or a sampler "
                    "doesn't draw from the rng that it is given"
                )
        for k, batch in enumerate(batches):  # several batches have one env each
            batch.before_reset = functools.partial(self._note, offset=k)

    def _note(self, envs: Ints, offset: int = 0) -> None:
        """The episodes of ``envs`` are over, as far as the wrappers go."""
        for k in envs[self.playing[envs + offset]] + offset:
            batch, row = self.rows[k]
            steps = batch.steps_done[row]
            if self.step_limit and steps > self.step_limit:
                raise _refuse("takes several steps for each that the TimeLimit counts")
            if batch.running[row] and steps != self.step_limit:
                raise _refuse("ends episodes early")
            self.returns[k], self.playing[k] = batch.returns[row], False

    def after_step(self, done: Any) -> None:
        running = np.concatenate([batch.running for batch in self.batches])
        if (over := np.flatnonzero(done | ~running)).size:
            self._note(over)
        self.most_steps -= 1
        if self.most_steps < 0:
            raise _refuse("takes steps without stepping the env")

    def close(self) -> None:
        for batch in self.batches:
            batch.before_reset = None


def play_in_env(
    entry: InEnv,
    stack: Stack,
    count: int,
    start: Callable[[int, int], Batch],
    advance: Callable[[int], None],
    watch: Callable[[Batch, Floats], None] | None = None,
) -> Floats:
    """The returns of ``count`` episodes. ``start(first, size)`` begins them in a bare batch.

    ``watch`` is told of each step of the first env's batch, and its dispatch.
    """
    returns, first = np.empty(count), 0
    caller = Caller(entry.agent, entry.deterministic)
    masks = masks_of(stack) if "action_masks" in caller.takes else None
    with borrowed(stack, entry.normaliser) as (env, batches):
        driver = driver_for(env)
        player = driver.player(caller)
        rows = [(batch, row) for batch in batches for row in range(batch.size)]
        size = len(rows)
        while first < count:
            expected = start(first, min(size, count - first))
            for (batch, row), window in zip(rows, expected.pinned_windows, strict=False):
                batch.pinned_windows[row] = window
            obs = driver.reset(int(expected.seeds[0]))
            episodes = _Round(batches, expected, stack.step_limit)
            batches[0].after_step = watch
            caller.forget()
            while episodes.playing.any():
                action = player.act(obs, masks() if masks else None)
                if player.width < size:  # it takes one observation, so it plays one env
                    size, episodes.playing[player.width :] = player.width, False
                obs, done = driver.step(action)
                episodes.after_step(done)
            episodes.close()
            played = episodes.returns[:size]
            returns[first : first + played.size] = played
            first += played.size
            advance(played.size)
    return returns
