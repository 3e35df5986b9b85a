"""Scores, from the returns of several agents on the same episodes."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from baselines.scoring import tables
from baselines.scoring.bootstrap import estimate_of, estimate_of_ratio, resampled_means
from baselines.scoring.risks import NO_RISK
from der_env import __version__
from der_env.arrays import Floats
from der_env.episodes.scenario import Scenario
from der_env.model.estimate import Estimate, to_json
from der_env.model.tasks import UNSERVED_KWH
from der_env.render.table import as_html, as_text

if TYPE_CHECKING:
    import pandas as pd

SCORES_VERSION = 1
_NO_GAP = 1e-6  # of the ceiling: a smaller gap is only rounding


def gap_closed(returns: Floats, pop: Floats, ceiling: Floats) -> float | None:
    """The share of the gap from ``pop`` to the ceiling that is closed, if there is a gap."""
    gap = (ceiling - pop).mean()
    if gap <= _NO_GAP * abs(ceiling.mean()):
        return None
    return float((returns - pop).mean() / gap)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What ``evaluate`` returns. Printing it gives the table of scores.

    Attributes:
        ceiling: The best possible return in each episode: hours, or minus the unserved kWh.
        returns: By agent, its return in each episode.
        energy_at_risk: By agent, its largest energy at risk in each episode, as a share of the
            fleet's starting energy. It is ``None`` where no optimal policy is known.
    """

    _scenario: Scenario
    _seed: int
    ceiling: Floats
    returns: dict[str, Floats]
    _references: dict[str, Floats]  # the returns of the rules that scores are measured from
    _chosen: dict[str, Any] = field(default_factory=dict)  # more entries for ``to_dict``
    # A comparison that was pickled by 0.4.0 or earlier has these defaults.
    energy_at_risk: dict[str, Floats] | None = None
    _pop_risks: Floats | None = None

    def with_returns(
        self, returns: dict[str, Floats], energy_at_risk: dict[str, Floats] | None = None
    ) -> "Comparison":
        """Score other returns on the same episodes.

        Args:
            returns: By agent, its return in each of this comparison's episodes.
            energy_at_risk: The same agents' energies at risk. Without them there is no robustness.

        Returns:
            A comparison with the same ceiling, and with these results in place of its own.
        """
        return replace(self, returns=returns, energy_at_risk=energy_at_risk)

    @functools.cached_property
    def _means(self) -> Floats:
        """The resampled means of the ceiling, of each reference rule, and of each agent.

        Any energies at risk follow: each agent's, and last that of ``pop``.
        """
        series = [self.ceiling, *self._references.values(), *self.returns.values()]
        if self.energy_at_risk and self._pop_risks is not None:
            series += [*(self.energy_at_risk[name] for name in self.returns), self._pop_risks]
        return resampled_means(np.array(series)).T

    def _ceiling_mean(self) -> Floats:
        return self._means[0]

    def _reference_mean(self, name: str) -> Floats:
        return self._means[1 + list(self._references).index(name)]

    def _agent_mean(self, name: str) -> Floats:
        return self._means[1 + len(self._references) + list(self.returns).index(name)]

    def _risk_mean(self, name: str) -> Floats:
        first = 1 + len(self._references) + len(self.returns)
        return self._means[first + list(self.returns).index(name)]

    def _parts_of(self, score: str, name: str) -> tuple[Floats, Floats]:
        """The resampled numerator and denominator of an agent's gap closed or robustness."""
        if score == "robustness":
            pop_risk = self._means[-1]
            return pop_risk - self._risk_mean(name), pop_risk
        pop = self._reference_mean("pop")
        return self._agent_mean(name) - pop, self._ceiling_mean() - pop

    def _estimates(self, name: str) -> dict[str, Estimate]:
        agent, ceiling = self._agent_mean(name), self._ceiling_mean()
        measure = self._scenario.task.measure

        def share_of_gap_from(reference: str) -> Estimate:
            rule = self._reference_mean(reference)
            return estimate_of_ratio(agent - rule, ceiling - rule, _NO_GAP * abs(ceiling[0]))

        estimates = {
            measure.total: estimate_of(measure.sign * agent),
            # This is undefined where the best return is not above zero, as with unserved energy.
            "share_of_ceiling": estimate_of_ratio(agent, ceiling),
            "gap_closed": share_of_gap_from("pop"),
        }
        if self.energy_at_risk and self._pop_risks is not None:
            estimates["robustness"] = estimate_of_ratio(
                *self._parts_of("robustness", name), NO_RISK
            )
            estimates["energy_at_risk"] = estimate_of(self._risk_mean(name))
        if "heuristic" in self._references:
            estimates["beyond_time_to_go"] = share_of_gap_from("time-to-go")
            estimates["over_heuristic_hours"] = estimate_of(
                agent - self._reference_mean("heuristic")
            )
        return estimates

    @functools.cached_property
    def scores(self) -> dict[str, dict[str, Any]]:
        """By agent, its scores, such as ``gap_closed``. ``docs/model.md`` defines them.

        Beside each score ``name``, ``name_ci`` has its 95% interval. Both are ``None`` where the
        score is undefined.
        """
        return {name: to_json(self._estimates(name)) for name in self.returns}

    def to_dict(self) -> dict[str, Any]:
        """The scores and how they were got, as ``der-bench run --json`` prints them.

        Returns:
            A dict that JSON can hold. ``scores`` is under its key ``agents``.
        """
        task = self._scenario.task
        mean_ceiling = task.measure.sign * float(self.ceiling.mean())
        return {
            "format_version": SCORES_VERSION,
            "package_version": __version__,
            "env": self._scenario.env_id,
            "episodes": self.ceiling.size,
            "seed": int(self._seed),
            **self._chosen,
            "ceiling_needs_foresight": not task.solved,
            task.measure.bound: mean_ceiling + 0.0,  # never -0.0
            "agents": self.scores,
        }

    def to_frame(self) -> "pd.DataFrame":
        """The scores as a table.

        Returns:
            A DataFrame with a row for each agent. A score's interval is in two more columns, whose
            names end in ``_low`` and ``_high``.
        """
        return tables.as_frame(self.scores)

    def returns_frame(self) -> "pd.DataFrame":
        """Each episode's result, as a table.

        Returns:
            A DataFrame with a row for each episode's seed, a column ``ceiling``, and a column for
            each agent's return.
        """
        import pandas as pd

        seeds = pd.Index([self._seed + k for k in range(self.ceiling.size)], name="seed")
        values = np.array([self.ceiling, *self.returns.values()]).T
        return pd.DataFrame(values, index=seeds, columns=["ceiling", *self.returns])

    def _repr_html_(self) -> str:
        return as_html(tables.score_table(self.to_dict()))

    def __repr__(self) -> str:
        return as_text(tables.score_table(self.to_dict()))


def episode_rows(comparison: Comparison) -> list[Iterable[object]]:
    """A CSV file's headings, then each episode's seed, its ceiling and each agent's result."""
    measure, count = comparison._scenario.task.measure, comparison.ceiling.size
    unit = "unserved_kwh" if measure == UNSERVED_KWH else "hours"
    first_seed = int(comparison._seed)
    columns: dict[str, Sequence[float]] = {"seed": range(first_seed, first_seed + count)}
    if comparison._chosen.get("all_windows"):
        columns["window"] = range(count)
    for name, returns in {"ceiling": comparison.ceiling, **comparison.returns}.items():
        columns[f"{name}_{unit}"] = (measure.sign * returns + 0.0).tolist()  # never -0.0
    return [columns.keys(), *zip(*columns.values(), strict=True)]


def mean_and_worst(
    comparisons: Sequence[Comparison], score: str, name: str
) -> tuple[Estimate, Estimate]:
    """An agent's ``gap_closed`` or ``robustness``, over comparisons that share no episodes."""
    resampled = [np.divide(*comparison._parts_of(score, name)) for comparison in comparisons]
    return estimate_of(np.mean(resampled, axis=0)), estimate_of(np.min(resampled, axis=0))
