"""When in its episodes, and at what requests, an agent loses against the ceiling."""

import math
from dataclasses import dataclass

import numpy as np

from baselines.agents.base import Predictor
from baselines.playing.bare import play_batch
from baselines.scoring.episodes import Episodes
from der_env.arrays import Floats
from der_env.episodes.regret import episode_seconds

REQUEST_BINS = 20
_MOST_TIME_BINS = 60
_MOST_SECONDS = 10.0  # that a report may spend on this


@dataclass(frozen=True)
class Losses:
    """An episode's mean regret, split in two ways. Each way sums to the ceiling less the return.

    Attributes:
        edges_hours: The edges of the bins of time.
        by_time: The regret in each bin of time.
        by_request: The regret in each of ``REQUEST_BINS`` equal bins, from no request to the
            fleet's whole rating.
        steps: How many of an episode's steps fall in each of those bins of requests.
    """

    edges_hours: Floats
    by_time: Floats
    by_request: Floats
    steps: Floats


def affordable(episodes: Episodes) -> int:
    """How many of the episodes can have their regrets found in a few seconds."""
    scenario = episodes.scenario
    if not scenario.task.solved:
        return 0
    distinct = 1 if scenario.fixed else episodes.count
    return min(distinct, int(_MOST_SECONDS / episode_seconds(scenario)))


def losses(episodes: Episodes, agent: Predictor, count: int) -> Losses:
    """Plays the first ``count`` episodes, and sorts each step's regret into bins."""
    scenario = episodes.scenario
    steps_in_bin = math.ceil(scenario.steps / _MOST_TIME_BINS)
    by_time = np.zeros(math.ceil(scenario.steps / steps_in_bin))
    by_request, steps = np.zeros(REQUEST_BINS), np.zeros(REQUEST_BINS)
    for batch, obs in episodes.batches(count, regret="info"):
        assert batch.regret
        # A step's regret goes with the request that it met, so these are read before each step.
        request_shares, running = batch.request_shares(), batch.running
        for step, _ in enumerate(play_batch(agent, batch, obs)):
            bins = np.minimum(request_shares * REQUEST_BINS, REQUEST_BINS - 1).astype(int)
            by_time[step // steps_in_bin] += batch.regret.last.sum()
            by_request += np.bincount(bins, weights=batch.regret.last, minlength=REQUEST_BINS)
            steps += np.bincount(bins, weights=running, minlength=REQUEST_BINS)
            request_shares, running = batch.request_shares(), batch.running
    edges_steps = np.minimum(np.arange(by_time.size + 1) * steps_in_bin, scenario.steps)
    edges_hours = edges_steps * scenario.step_hours
    return Losses(edges_hours, by_time / count, by_request / count, steps / count)
