"""Scores with paired 95% bootstrap intervals."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from baselines.scoring import tables
from der_env import __version__
from der_env.episodes.scenario import Scenario
from der_env.kernels.machine.arrays import Floats
from der_env.render.table import as_html, as_text

SCORES_VERSION = 1
_RESAMPLES = 2000
_NO_GAP = 1e-6  # of the ceiling: a smaller gap is rounding

Estimate = tuple[float | None, list[float] | None]


def resampled_means(series: Floats) -> Floats:
    """(1 + resamples, rows): each row's mean, then its means over the same resampled episodes."""
    episodes = series.shape[1]
    rng = np.random.default_rng(0)
    means = np.tile(series.mean(axis=1), (1 + _RESAMPLES, 1))
    varied = np.ptp(series, axis=1) > 0
    rows = series[varied]
    for k in range(1, 1 + _RESAMPLES * bool(varied.any())):
        counts = np.bincount(rng.integers(episodes, size=episodes), minlength=episodes)
        means[k, varied] = (rows * counts).sum(axis=1) / episodes
    return means


def paired_estimate(means: Floats, per: Floats | None = None, least: float = 0.0) -> Estimate:
    """A mean, or a ratio of means that is undefined unless its denominator exceeds ``least``."""
    if per is not None:
        if per[0] <= least:
            return None, None
        means = means[per > least] / per[per > least]
    return float(means[0]) + 0.0, (np.percentile(means[1:], [2.5, 97.5]) + 0.0).tolist()


def gap_closed(returns: Floats, pop: Floats, ceiling: Floats) -> float | None:
    gap = (ceiling - pop).mean()
    return float((returns - pop).mean() / gap) if gap > _NO_GAP * abs(ceiling.mean()) else None


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What ``evaluate`` returns. Printing it gives the table.

    Attributes:
        ceiling: The best return in each episode: hours, or minus the unserved kWh.
        returns: By agent, its return in each episode.
        scores: By agent, the figures under ``agents`` in ``der-bench run --json``.
    """

    _scenario: Scenario
    _seed: int
    ceiling: Floats
    returns: dict[str, Floats]
    _references: dict[str, Floats]
    _chosen: dict[str, Any] = field(default_factory=dict)  # how the episodes differ from the usual

    def with_returns(self, returns: dict[str, Floats]) -> "Comparison":
        """The same episodes and yardsticks, for other returns."""
        return replace(self, returns=returns)

    @functools.cached_property
    def _means(self) -> Floats:
        """Of the ceiling, the yardsticks and the agents: the mean, then its resamples."""
        series = np.array([self.ceiling, *self._references.values(), *self.returns.values()])
        return resampled_means(series).T

    def _gaps(self, name: str) -> Floats:
        ceiling, pop = self._means[:2]
        return (self._means[1 + len(self._references) + list(self.returns).index(name)] - pop) / (
            ceiling - pop
        )

    @functools.cached_property
    def scores(self) -> dict[str, dict[str, Any]]:
        ceiling, *means = self._means
        rules = dict(zip(self._references, means, strict=False))
        least, measure = _NO_GAP * abs(ceiling[0]), self._scenario.task.measure
        scores: dict[str, dict[str, Any]] = {}
        for name, agent in zip(self.returns, means[len(rules) :], strict=True):
            found = {
                measure.total: paired_estimate(measure.sign * agent),
                # Undefined where the best return is not above zero, as with unserved energy.
                "share_of_ceiling": paired_estimate(agent, ceiling),
            }
            found["gap_closed"] = paired_estimate(
                agent - rules["pop"], ceiling - rules["pop"], least
            )
            if "heuristic" in rules:
                rule = rules["time-to-go"]
                found["beyond_time_to_go"] = paired_estimate(agent - rule, ceiling - rule, least)
                found["over_heuristic_hours"] = paired_estimate(agent - rules["heuristic"])
            scores[name] = {}
            for key, (value, interval) in found.items():
                scores[name] |= {key: value, f"{key}_ci": interval}
        return scores

    def to_dict(self) -> dict[str, Any]:
        """What ``der-bench run --json`` prints."""
        task, mean = self._scenario.task, float(self.ceiling.mean())
        return {
            "format_version": SCORES_VERSION,
            "package_version": __version__,
            "env": self._scenario.env_id,
            "episodes": self.ceiling.size,
            "seed": int(self._seed),
            **self._chosen,
            "ceiling_needs_foresight": not task.solved,
            task.measure.bound: task.measure.sign * mean + 0.0,
            "agents": self.scores,
        }

    def to_frame(self) -> Any:
        """The scores as a pandas DataFrame, with a row for each agent."""
        return tables.as_frame(self.scores)

    def returns_frame(self) -> Any:
        """The ceiling and each agent's return as a pandas DataFrame, with a row for each seed."""
        import pandas as pd

        seeds = pd.Index([self._seed + k for k in range(self.ceiling.size)], name="seed")
        return pd.DataFrame(
            np.array([self.ceiling, *self.returns.values()]).T, seeds, ["ceiling", *self.returns]
        )

    def _repr_html_(self) -> str:
        return as_html(tables.score_table(self.to_dict()))

    def __repr__(self) -> str:
        return as_text(tables.score_table(self.to_dict()))


def overall_gaps(comparisons: Sequence[Comparison], name: str) -> dict[str, Estimate]:
    """An agent's mean and worst gap closed, over comparisons on separate episodes."""
    gaps = np.array([comparison._gaps(name) for comparison in comparisons])
    return {
        "mean_gap_closed": paired_estimate(gaps.mean(axis=0)),
        "worst_gap_closed": paired_estimate(gaps.min(axis=0)),
    }
