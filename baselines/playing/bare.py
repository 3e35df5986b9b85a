"""The fast way to play: many episodes side by side in one batch, with no env around them."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from baselines.agents.base import Agent, Predictor
from baselines.playing.player import Advance, EpisodeSource, Watch
from der_env.arrays import Floats, Floats32
from der_env.episodes.batch import Batch


def play_batch(
    agent: Predictor, batch: Batch, obs: Floats32, per_device: bool = False
) -> Iterator[Floats]:
    """Plays a batch that was just reset to its end, and yields each step's dispatch.

    With ``per_device``, the agent is a policy that each device runs on its own observation.
    """
    if isinstance(agent, Agent):
        agent.begin_episodes(batch.seeds)
    n_envs, n_devices = batch.action_shape
    state, is_first_step = None, True
    while batch.running.any():
        if per_device:
            obs = batch.scenario.per_device(obs).reshape(n_envs * n_devices, -1)
        starts = np.full(len(obs), is_first_step)
        actions, state = agent.predict(obs, state=state, episode_start=starts, deterministic=True)
        if per_device:
            actions = actions.reshape(n_envs, n_devices)
        obs, dispatch = batch.step(batch.as_action(actions, batch.action_shape))
        is_first_step = False
        yield dispatch


@dataclass(frozen=True)
class BarePlayer:
    """A ``Player`` for an agent that sees nothing but its observations.

    Attributes:
        agent: One of the project's own agents, or an SB3 model with none of its user's code.
        per_device: Whether the agent is a policy that each device runs on its own observation.
        warnings: As in ``Player``.
    """

    agent: Predictor
    per_device: bool = False
    warnings: set[str] = field(default_factory=set)

    @property
    def repeatable(self) -> bool:
        return isinstance(self.agent, Agent) and self.agent.repeatable

    def announce_work(self, episodes: EpisodeSource, count: int) -> None:
        if isinstance(self.agent, Agent):
            self.agent.announce_work(count, episodes.likely_steps)

    def play(
        self, episodes: EpisodeSource, count: int, advance: Advance, watch: Watch | None
    ) -> Floats:
        plays_alone = isinstance(self.agent, Agent) and self.agent.one_episode_at_a_time
        size = 1 if plays_alone else episodes.at_once
        returns = np.empty(count)
        for first in range(0, count, size):
            batch, obs = episodes.start(first, min(size, count - first))
            # The bar moves as if every episode would reach its horizon, and catches up at the end.
            progress_in_step, progress_left = (
                batch.size / episodes.scenario.steps,
                float(batch.size),
            )
            follower = watch(batch) if watch else None
            for dispatch in play_batch(self.agent, batch, obs, self.per_device):
                if follower:
                    follower.after_step(batch, dispatch)
                advance(progress_in_step)
                progress_left -= progress_in_step
            advance(progress_left)
            returns[first : first + size] = batch.returns
            if follower:
                follower.ended(batch.everyone, first + batch.everyone)
        return returns
