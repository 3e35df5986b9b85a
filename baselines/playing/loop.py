"""The faithful way to play: a plain reset-and-step loop, in the user's own env."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from baselines.agents.base import Agent
from baselines.playing.caller import Caller
from baselines.playing.drivers import driver_for, masks_of
from baselines.playing.loan import borrowed
from baselines.playing.player import Advance, EpisodeSource, UsersAgent, Watch
from baselines.playing.rounds import Round, each_env
from baselines.playing.stack import Stack
from der_env.episodes.batch import Batch
from der_env.kernels.machine.arrays import Floats

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecNormalize


def _choose_same_windows(batches: list[Batch], expected: Batch) -> None:
    """When every window of a series is played once, the seed alone doesn't choose the episode."""
    for (batch, row), window in zip(each_env(batches), expected.pinned_windows, strict=False):
        batch.pinned_windows[row] = window


@dataclass(frozen=True)
class EnvPlayer:
    """A ``Player`` for an agent that could tell a bare batch from a real env.

    Attributes:
        agent: The agent.
        stack: The user's env. If there is none, the agent plays in a new one.
        lender: A ``VecNormalize`` whose statistics the env's own ``VecNormalize`` is to use.
        deterministic: Is passed to an agent that takes it.
        batched: Whether the agent is known to take many observations at once.
    """

    agent: UsersAgent
    stack: Stack | None
    lender: "VecNormalize | None" = None
    deterministic: bool = True
    batched: bool = False

    # Neither can be known of a user's code.
    repeatable = False
    trained_on_regret = False

    def announce_work(self, episodes: EpisodeSource, count: int) -> None:
        if isinstance(self.agent, Agent):
            self.agent.announce_work(count, episodes.likely_steps)

    def _new_env(self, episodes: EpisodeSource, count: int) -> Stack:
        if self.batched:
            n_envs = min(count, episodes.at_once)
            return Stack.plain_vector(episodes.scenario, episodes.step_limit, n_envs)
        return Stack.plain(episodes.scenario, episodes.step_limit)

    def play(
        self, episodes: EpisodeSource, count: int, advance: Advance, watch: Watch | None
    ) -> Floats:
        """Plays in rounds of one episode in each env. ``watch`` is told of the first batch only."""
        stack = self.stack or self._new_env(episodes, count)
        caller = Caller(self.agent, self.deterministic, self.batched)
        get_masks = masks_of(stack) if "action_masks" in caller.parameters else None
        returns, n_played = np.empty(count), 0

        with borrowed(stack, self.lender) as (env, batches):
            if self.stack and stack.scenario is not episodes.scenario:
                # A trial chooses the episodes itself. The loan's end gives the env its own back.
                for batch in batches:
                    batch.use(episodes.scenario)
            driver = driver_for(env)
            batcher = driver.batcher(caller)
            n_envs = sum(batch.size for batch in batches)
            while n_played < count:
                expected, _ = episodes.start(n_played, min(n_envs, count - n_played))
                _choose_same_windows(batches, expected)
                obs = driver.reset(int(expected.seeds[0]))
                this_round = Round(batches, expected, stack.step_limit)
                batches[0].after_step = watch
                caller.forget()

                while this_round.is_playing.any():
                    action = batcher.act(obs, get_masks() if get_masks else None)
                    if batcher.rows_played < n_envs:  # the agent turns out to play only one env
                        n_envs = batcher.rows_played
                        this_round.is_playing[n_envs:] = False
                    obs, done = driver.step(action)
                    this_round.after_step(done)

                this_round.close()
                finished = this_round.returns[:n_envs]
                returns[n_played : n_played + finished.size] = finished
                n_played += finished.size
                advance(finished.size)
        return returns
