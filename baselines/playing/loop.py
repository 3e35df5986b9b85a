"""The faithful way to play: a plain reset-and-step loop, in the user's own env."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from baselines.agents.base import Agent
from baselines.playing.caller import Caller
from baselines.playing.drivers import driver_for, masks_of
from baselines.playing.layers import Layer
from baselines.playing.loan import borrowed
from baselines.playing.player import Advance, EpisodeSource, UsersAgent, Watch
from baselines.playing.rounds import Round, each_env
from baselines.playing.stack import Stack
from der_env.arrays import Floats
from der_env.episodes.batch import Batch

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecNormalize

_EPISODES_REPLAYED = 5  # stray state usually shows in the first, and a slow agent pays for each


def _choose_same_windows(batches: list[Batch], expected: Batch) -> None:
    """When every window of a series is played once, the seed alone doesn't choose the episode."""
    for (batch, row), window in zip(each_env(batches), expected.pinned_windows, strict=False):
        batch.pinned_windows[row] = window


class _Loop:
    """An agent in a borrowed env. ``env`` and ``batches`` are what ``borrowed`` yields."""

    def __init__(self, caller: Caller, stack: Stack, env: Layer, batches: list[Batch]) -> None:
        self.caller = caller
        self._driver = driver_for(env)
        self.batcher = self._driver.batcher(caller)
        self._get_masks = masks_of(stack) if "action_masks" in caller.parameters else None
        self._batches = batches
        self._step_limit = stack.step_limit

    def rounds(
        self, episodes: EpisodeSource, count: int, watch: Watch | None = None
    ) -> Iterator[Floats]:
        """Plays the first ``count`` episodes, and yields the returns of each round."""
        n_envs = sum(batch.size for batch in self._batches)
        n_played = 0
        while n_played < count:
            expected, _ = episodes.start(n_played, min(n_envs, count - n_played))
            _choose_same_windows(self._batches, expected)
            obs = self._driver.reset(int(expected.seeds[0]))
            this_round = Round(self._batches, expected, self._step_limit, n_played, watch)
            self.caller.forget()

            while this_round.is_playing.any():
                action = self.batcher.act(obs, self._get_masks() if self._get_masks else None)
                if self.batcher.rows_played < n_envs:  # the agent turns out to play only one env
                    n_envs = self.batcher.rows_played
                    this_round.is_playing[n_envs:] = False
                obs, done = self._driver.step(action)
                this_round.after_step(done)

            this_round.close()
            finished = this_round.returns[:n_envs]
            n_played += finished.size
            yield finished


@dataclass(frozen=True)
class EnvPlayer:
    """A ``Player`` for an agent that could tell a bare batch from a real env.

    Attributes:
        name: The agent's name, for messages.
        agent: The agent.
        stack: The user's env. If there is none, the agent plays in a new one.
        lender: A ``VecNormalize`` whose statistics the env's own ``VecNormalize`` is to use.
        deterministic: Is passed to an agent that takes it.
        batched: Whether the agent is known to take many observations at once.
        warnings: As in ``Player``.
    """

    name: str
    agent: UsersAgent
    stack: Stack | None
    lender: "VecNormalize | None" = None
    deterministic: bool = True
    batched: bool = False
    warnings: set[str] = field(default_factory=set)

    repeatable = False  # it can't be known of a user's code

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
        """Plays in rounds of one episode in each env."""
        stack = self.stack or self._new_env(episodes, count)
        caller = Caller(self.agent, self.deterministic, self.batched)

        with borrowed(stack, self.lender) as (env, batches):
            if self.stack and stack.scenario is not episodes.scenario:
                # A trial chooses the episodes itself. The loan's end gives the env its own back.
                for batch in batches:
                    batch.use(episodes.scenario)
            loop = _Loop(caller, stack, env, batches)
            returns: list[float] = []
            for finished in loop.rounds(episodes, count, watch):
                returns += finished.tolist()
                advance(finished.size)

            if not isinstance(self.agent, Agent):  # ours keep no state that could stray
                self._check_replay(loop, episodes, returns[:_EPISODES_REPLAYED])
        if caller.misnamed_state:
            self.warnings.add(
                f"{self.name} returns a second value, which is dropped; if that is its memory, "
                f"name the parameter 'state', not {caller.misnamed_state!r}"
            )
        if stack.per_device and caller.has_reset and not loop.batcher.gives_batches:
            self.warnings.add(
                f"{self.name} has a method reset(), but all the devices share this one object; to "
                "give each a memory of its own, take and return 'state'"
            )
        return np.array(returns)

    def _check_replay(
        self, loop: _Loop, episodes: EpisodeSource, first_returns: list[float]
    ) -> None:
        """Plays the first episodes again. State that outlives an episode gives other returns."""
        try:
            second_returns = np.concatenate(list(loop.rounds(episodes, len(first_returns))))
            is_same = np.allclose(second_returns, first_returns)
        except Exception:  # it played these very episodes before, so its state is to blame
            is_same = False
        if self.deterministic and not is_same:
            self.warnings.add(
                f"{self.name} played the same episodes twice, with different results, so its score "
                "may be wrong. If it has a memory, pass an object whose reset() clears that. If it "
                "samples, score its mean action. A wrapper must draw only from its np_random"
            )
        could_differ = len(set(first_returns)) > 1  # and not, say, all last to the horizon
        is_never_told = "deterministic" not in loop.caller.parameters
        if not self.deterministic and is_same and could_differ and is_never_told:
            self.warnings.add(f"deterministic=False has no effect on {self.name}")
