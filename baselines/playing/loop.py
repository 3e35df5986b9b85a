"""The faithful way to play: a plain reset-and-step loop, in the user's own env."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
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

_EPISODES_REPLAYED = 5


def _choose_same_windows(batches: list[Batch], expected: Batch) -> None:
    """When every window of a series is played once, the seed alone doesn't choose the episode."""
    for (batch, row), window in zip(each_env(batches), expected.pinned_windows, strict=False):
        batch.pinned_windows[row] = window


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

        with borrowed(stack, self.lender) as (env, batches):
            if self.stack and stack.scenario is not episodes.scenario:
                # A trial chooses the episodes itself. The loan's end gives the env its own back.
                for batch in batches:
                    batch.use(episodes.scenario)
            driver = driver_for(env)
            batcher = driver.batcher(caller)

            def rounds(count: int) -> Iterator[Floats]:
                """Plays the first ``count`` episodes, and yields the returns of each round."""
                n_envs, n_played = sum(batch.size for batch in batches), 0
                while n_played < count:
                    expected, _ = episodes.start(n_played, min(n_envs, count - n_played))
                    _choose_same_windows(batches, expected)
                    obs = driver.reset(int(expected.seeds[0]))
                    this_round = Round(batches, expected, stack.step_limit)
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
                    n_played += finished.size
                    yield finished

            returns: list[float] = []
            batches[0].after_step = watch
            for finished in rounds(count):
                returns += finished.tolist()
                advance(finished.size)
            batches[0].after_step = None

            if not isinstance(self.agent, Agent):  # ours keep no state that could stray
                self._check_replay(rounds, returns[:_EPISODES_REPLAYED], caller)
        if caller.misnamed_state:
            self.warnings.add(
                f"{self.name} returns a second value, which is dropped; if that is its memory, "
                f"name the parameter 'state', not {caller.misnamed_state!r}"
            )
        if stack.per_device and caller.has_reset and not batcher.gives_batches:
            self.warnings.add(
                f"{self.name} has a method reset(), but all the devices share this one object; to "
                "give each a memory of its own, take and return 'state'"
            )
        return np.array(returns)

    def _check_replay(
        self, rounds: Callable[[int], Iterator[Floats]], first_returns: list[float], caller: Caller
    ) -> None:
        """Plays the first episodes again. State that outlives an episode gives other returns."""
        try:
            is_same = np.allclose(np.concatenate([*rounds(len(first_returns))]), first_returns)
        except Exception:  # it played these very episodes before, so its state is to blame
            is_same = False
        if self.deterministic and not is_same:
            self.warnings.add(
                f"{self.name} played the same episodes twice, with different results, so its score "
                "may be wrong. If it has a memory, pass an object whose reset() clears that. If it "
                "samples, score its mean action. A wrapper must draw only from its np_random"
            )
        could_differ = len(set(first_returns)) > 1  # and not, say, all last to the horizon
        is_never_told = "deterministic" not in caller.parameters
        if not self.deterministic and is_same and could_differ and is_never_told:
            self.warnings.add(f"deterministic=False has no effect on {self.name}")
