"""One agent's energy at risk in each episode, and the score ``robustness``."""

from dataclasses import dataclass

import numpy as np

from der_env.arrays import Floats, Ints
from der_env.episodes.batch import Batch
from der_env.episodes.exposure import Exposure, Moment

NO_RISK = 1e-9
"""Robustness is undefined unless ``pop`` puts more than this share of the energy at risk."""


def robustness(risks: Floats, pop_risks: Floats) -> float | None:
    """The share of ``pop``'s energy at risk that an agent avoids, if ``pop`` has any."""
    if pop_risks.mean() <= NO_RISK:
        return None
    return float(1 - risks.mean() / pop_risks.mean())


class Risks:
    """Collects the energy at risk of an agent's episodes, as a player plays them.

    Attributes:
        shares: Each episode's largest energy at risk, as a share of its fleet's starting energy.
        worst_episode: The number of an episode with the largest share.
        worst_moment: That episode's worst moment, once any episode has ended.
        outlasts_scale: Whether any device could run for longer than an observation shows.
        met_any_step: Whether any episode got through a step, and so reached a state to judge.
    """

    def __init__(self, count: int) -> None:
        self.shares = np.full(count, np.nan)
        self.worst_episode = 0
        self.worst_moment: Moment | None = None
        self.outlasts_scale = self.met_any_step = False

    def follow(self, batch: Batch) -> "_Follower":
        """Give this method to a player as its ``Watch``. See ``baselines.playing.player``."""
        return _Follower(self, Exposure(batch))

    def collect(self, exposure: Exposure, envs: Ints, episodes: Ints) -> None:
        """Take the results of these ``episodes``, which have ended in these ``envs`` of a batch."""
        self.outlasts_scale |= exposure.outlasts_scale
        self.met_any_step = self.met_any_step or exposure.met_any_step(envs)
        shares = exposure.shares(envs)
        self.shares[episodes] = shares
        largest = int(shares.argmax())
        if self.worst_moment is None or shares[largest] > self.shares[self.worst_episode]:
            self.worst_episode = int(episodes[largest])
            self.worst_moment = exposure.moment(envs[largest])


@dataclass(frozen=True)
class _Follower:
    """Follows one batch, and passes on the result of each episode that ends there."""

    risks: Risks
    exposure: Exposure

    def after_step(self, batch: Batch, dispatch_kw: Floats) -> None:
        self.exposure.step()

    def ended(self, envs: Ints, episodes: Ints) -> None:
        self.risks.collect(self.exposure, envs, episodes)
