"""When in its episodes, and at what requests, an agent loses against the ceiling."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.playing.bare import play
from baselines.scoring.episodes import Episodes
from der_env.episodes.regret import episode_seconds
from der_env.kernels.machine.arrays import Floats

REQUEST_BINS = 20
_MOST_TIME_BINS = 60
_MOST_SECONDS = 10.0


@dataclass(frozen=True)
class Losses:
    """An episode's mean regret, split in two ways. Each sums to the mean of ceiling less return.

    ``by_request`` has equal bins from no request to the fleet's whole rating, and so has ``steps``,
    which counts an episode's steps.
    """

    edges_hours: Floats
    by_time: Floats
    by_request: Floats
    steps: Floats


def affordable(episodes: Episodes) -> int:
    """How many of the episodes can have their regrets found in a few seconds."""
    scenario = episodes.scenario
    count = 1 if scenario.fixed else episodes.count
    return min(count, int(_MOST_SECONDS / episode_seconds(scenario))) if scenario.task.solved else 0


def losses(episodes: Episodes, agent: Any, count: int) -> Losses:
    scenario = episodes.scenario
    width = -(-scenario.steps // _MOST_TIME_BINS)
    by_time = np.zeros(-(-scenario.steps // width))
    by_request, steps = np.zeros((2, REQUEST_BINS))
    for first in range(0, count, episodes.at_once):
        batch, obs = episodes.start(first, min(episodes.at_once, count - first), regret="info")
        assert batch.regret
        shares, running = batch.request_shares(), batch.running
        for step, _ in enumerate(play(agent, batch, obs)):
            bins = np.minimum(shares * REQUEST_BINS, REQUEST_BINS - 1).astype(int)
            by_time[step // width] += batch.regret.last.sum()
            by_request += np.bincount(bins, batch.regret.last, REQUEST_BINS)
            steps += np.bincount(bins, running, REQUEST_BINS)
            shares, running = batch.request_shares(), batch.running
    edges = np.minimum(np.arange(by_time.size + 1) * width, scenario.steps) * scenario.step_hours
    return Losses(edges, by_time / count, by_request / count, steps / count)
