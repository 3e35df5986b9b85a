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
    """A ``Watch`` that collects the energy at risk of an agent's episodes.

    Attributes:
        shares: Each episode's largest energy at risk, as a share of its fleet's starting energy.
        worst_episode: The number of the first episode with the largest share.
        worst_moment: That episode's worst moment, once any episode has ended.
        outlasts_scale: Whether any device could run for longer than an observation shows.
    """

    def __init__(self, count: int) -> None:
        self.shares = np.full(count, np.nan)
        self.worst_episode = 0
        self.worst_moment: Moment | None = None
        self.outlasts_scale = False

    def follow(self, batch: Batch) -> "_Follower":
        return _Follower(self, Exposure(batch))

    def collect(self, exposure: Exposure, rows: Ints, episodes: Ints) -> None:
        """Take the results of these ``episodes``, which have ended in these ``rows``."""
        self.outlasts_scale |= exposure.outlasts_scale
        shares = exposure.shares(rows)
        self.shares[episodes] = shares
        largest = int(shares.argmax())
        if self.worst_moment is None or shares[largest] > self.shares[self.worst_episode]:
            self.worst_episode = int(episodes[largest])
            self.worst_moment = exposure.moment(rows[largest])


@dataclass(frozen=True)
class _Follower:
    risks: Risks
    exposure: Exposure

    def after_step(self, batch: Batch, dispatch_kw: Floats) -> None:
        self.exposure.step()

    def ended(self, rows: Ints, episodes: Ints) -> None:
        self.risks.collect(self.exposure, rows, episodes)
