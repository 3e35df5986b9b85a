"""Following one episode in each of a user's envs, underneath their wrappers.

Wrappers may change the rewards, so returns are read from the batches inside. A wrapper could also
change which episode is played, or when it ends. The ceiling would then be that of another episode,
so such a wrapper is refused.
"""

import functools

import numpy as np

from baselines.playing.layers import refusal
from baselines.playing.player import Follower, Watch
from der_env.arrays import Flags, Ints
from der_env.episodes.batch import Batch

_MOST_IDLE_STEPS = 1000  # that a wrapper may take in an episode without stepping the env


def _refuse_wrapper(problem: str) -> ValueError:
    return refusal(
        f"a wrapper {problem}",
        "the env without it; for shorter episodes use max_episode_steps, and for other ones the "
        "env's arguments",
    )


def each_env(batches: list[Batch]) -> list[tuple[Batch, int]]:
    """Each env's batch, and its row there. There is one batch for all envs, or one for each."""
    return [(batch, row) for batch in batches for row in range(batch.size)]


class Round:
    """The episodes that one reset of the user's env has begun.

    Args:
        batches: The batches inside the user's env.
        expected: A bare batch with the episodes that should have begun. It may have fewer envs.
        step_limit: The step at which the env cuts an episode short, if any.
        first_episode: The number of the first expected episode.
        watch: Gets each batch that has begun an expected episode.

    Attributes:
        returns: Each expected episode's return, once it has ended.
        is_playing: For each env, whether its episode counts and has not yet ended.
    """

    def __init__(
        self,
        batches: list[Batch],
        expected: Batch,
        step_limit: int | None,
        first_episode: int,
        watch: Watch | None,
    ) -> None:
        self._batches, self._envs, self._step_limit = batches, each_env(batches), step_limit
        self._steps_left = expected.scenario.steps + _MOST_IDLE_STEPS
        self.returns = np.full(expected.size, np.nan)
        self.is_playing = np.arange(len(self._envs)) < expected.size

        for (batch, row), episode in zip(self._envs, expected.episodes(), strict=False):
            if batch.episode(row).identity() != episode.identity() or batch.steps_done[row]:
                raise _refuse_wrapper(
                    "changes which episode a seed starts or takes steps in reset, or a sampler "
                    "doesn't draw from the rng that it is given"
                )
        # A vector env may reset an episode within the step that ends it, so read it just before.
        for number, batch in enumerate(batches):
            batch.before_reset = functools.partial(self._read_returns, first_env=number)

        self._first_episode = first_episode
        self._followers: dict[Batch, Follower] = {}
        if watch:
            for batch in batches[: expected.size]:
                self._followers[batch] = watch(batch)
                batch.after_step = self._followers[batch].after_step

    def _read_returns(self, rows: Ints, first_env: int = 0) -> None:
        """Takes the returns of episodes that are over, as far as the wrappers are concerned."""
        envs = first_env + rows
        for env in envs[self.is_playing[envs]]:
            batch, row = self._envs[env]
            steps = batch.steps_done[row]
            if self._step_limit and steps > self._step_limit:
                raise _refuse_wrapper("takes several steps for each that the TimeLimit counts")
            if batch.running[row] and steps != self._step_limit:
                raise _refuse_wrapper("ends episodes early")
            self.returns[env] = batch.returns[row]
            self.is_playing[env] = False
            if follower := self._followers.get(batch):
                follower.ended(np.array([row]), np.array([self._first_episode + env]))

    def after_step(self, done: Flags | bool) -> None:
        """``done`` is what the outermost wrapper said."""
        running = np.concatenate([batch.running for batch in self._batches])
        over = np.flatnonzero(done | ~running)
        if over.size:
            self._read_returns(over)
        self._steps_left -= 1
        if self._steps_left < 0:
            raise _refuse_wrapper("takes steps without stepping the env")

    def close(self) -> None:
        for batch in self._batches:
            batch.before_reset = batch.after_step = None
