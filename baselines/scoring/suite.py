"""Scoring agents on a fixed set of named scenarios, each against its exact ceiling."""

import functools
from dataclasses import dataclass
from typing import Any

from baselines.agents.rules import Agent, Misfit
from baselines.scoring import tables
from baselines.scoring.episodes import Episodes
from baselines.scoring.evaluation import by_name, name_agents
from baselines.scoring.scores import SCORES_VERSION, Comparison, overall_gaps
from der_env import __version__
from der_env.episodes.arguments import scenario_for
from der_env.episodes.named import NAMED
from der_env.model.labels import plain
from der_env.render.table import Table, as_html, as_text, estimate

SUITE_VERSION = 1
# The rows of this version, with their episodes. Row k counts its seeds from k million.
ROWS = {
    "standard": 2000,
    "heavy": 1000,
    "spikes": 1000,
    "evening-peak": 1000,
    "swings": 1000,
    "ramp": 1000,
    "blocks": 1000,
    "one-giant": 1000,
    "3-devices": 1000,
    "1000-devices": 100,
    "5-minutes": 500,
    "40-hours": 500,
}
DEFAULT_AGENTS = ("optimal", "pretrained", "pop", "lpf", "random")
_SEEDS_APART = 1_000_000


@dataclass(frozen=True, eq=False, repr=False)
class SuiteResult:
    """What ``run_suite`` returns. Printing it gives the table.

    Attributes:
        scenarios: By row, the comparison of the agents that fit it.
        misfits: By agent and row, why it doesn't fit.
        scores: By agent, its mean and worst gap closed; ``None`` unless it fits every row.
    """

    scenarios: dict[str, Comparison]
    misfits: dict[str, dict[str, str]]

    @functools.cached_property
    def scores(self) -> dict[str, dict[str, Any]]:
        scores: dict[str, dict[str, Any]] = {}
        for name, misfits in self.misfits.items():
            keys = ("mean_gap_closed", "worst_gap_closed")
            scores[name] = dict.fromkeys([*keys, *(f"{key}_ci" for key in keys), "worst_scenario"])
            if misfits:
                scores[name]["does_not_fit"] = misfits
                continue
            for key, (value, interval) in overall_gaps(list(self.scenarios.values()), name).items():
                scores[name] |= {key: value, f"{key}_ci": interval}
            gaps = {row: found.scores[name]["gap_closed"] for row, found in self.scenarios.items()}
            scores[name]["worst_scenario"] = min(gaps, key=gaps.__getitem__)
        return scores

    def to_dict(self) -> dict[str, Any]:
        """What ``der-bench suite --json`` prints."""
        return {
            "format_version": SCORES_VERSION,
            "suite_version": SUITE_VERSION,
            "package_version": __version__,
            "scenarios": {
                row: found.to_dict()
                | {"description": NAMED[row].description, "unseen_shape": NAMED[row].unseen}
                for row, found in self.scenarios.items()
            },
            "agents": self.scores,
        }

    def table(self) -> Table:
        def cell(score: dict[str, Any] | None, key: str) -> str:
            if score is None or score[key] is None:
                return "–"
            return estimate(score[key], score[f"{key}_ci"], 4)

        rows = [
            [
                row + " *" * NAMED[row].unseen,
                f"{found.ceiling.mean():.2f}",
                *(cell(found.scores.get(name), "gap_closed") for name in self.scores),
            ]
            for row, found in self.scenarios.items()
        ]
        for label in ("mean", "worst"):
            rows.append(
                [label, "", *(cell(score, f"{label}_gap_closed") for score in self.scores.values())]
            )
        notes = [tables.GAP_NOTE, "* A shape that DERFleetVaried-v0 never draws."]
        if any("sampled_actions" in found.to_dict() for found in self.scenarios.values()):
            notes.append(tables.SAMPLED_NOTE)
        summaries = [found.to_dict() for found in self.scenarios.values()]
        if marked := [
            name for each in summaries for name in each.get("agents_trained_on_regret", ())
        ]:
            notes.append(tables.regret_note(list(dict.fromkeys(marked))))
        notes += [
            plain(f"– {name}, on {row}: {why}")
            for name, each in self.misfits.items()
            for row, why in list(each.items())[:1]
        ]
        headings = ["scenario", "ceiling (h)", *map(plain, self.scores)]
        return Table(f"Suite version {SUITE_VERSION}: gap closed", headings, rows, notes)

    def to_frame(self) -> Any:
        """The scores as a pandas DataFrame, with a row for each scenario and agent."""
        import pandas as pd

        return pd.concat(
            {row: found.to_frame() for row, found in self.scenarios.items()}, names=["scenario"]
        )

    def _repr_html_(self) -> str:
        return as_html(self.table())

    def __repr__(self) -> str:
        return as_text(self.table())


def _tried(name: str, agent: Any, episodes: Episodes, usual: bool, **options: Any) -> Any:
    """The agent, ready to play. A function can say that it doesn't fit only by failing."""
    (ready,) = name_agents({name: agent}, episodes.scenario, **options).values()
    if not usual and not isinstance(ready, Agent):
        try:
            Episodes(episodes.scenario, 2, episodes.seed, step_limit=1).returns(ready)
        except Exception as error:
            raise Misfit(f"{type(error).__name__}: {error}") from None
    return ready


def run_suite(
    agents: Any = None,
    *,
    progress: bool = False,
    trust_pickle: bool = False,
    deterministic: bool = True,
) -> SuiteResult:
    """Score agents on every scenario of the suite.

    ``gym.make("DERFleet-v0", scenario=name)`` makes a row's env.

    Args:
        agents: As for ``evaluate``; by default the shipped ones. One that doesn't fit a row's
            spaces gets no score there, and none overall.
        progress: Shows progress bars on standard error, if that is a terminal.
        trust_pickle: Allows an SB3 ``.zip`` as an agent. Loading one runs any code that it holds.
        deterministic: With ``False``, SB3 models sample their actions.
    """
    given = {
        str(k): agent for k, agent in by_name(DEFAULT_AGENTS if agents is None else agents).items()
    }
    usual = scenario_for("DERFleet-v0").n_devices
    misfits: dict[str, dict[str, str]] = {name: {} for name in given}
    plans = {}
    for k, (row, count) in enumerate(ROWS.items()):
        episodes = Episodes(
            scenario_for("DERFleet-v0", scenario=row), count, k * _SEEDS_APART, progress=progress
        )
        ready = {}
        for name, agent in given.items():
            try:
                ready[name] = _tried(
                    name,
                    agent,
                    episodes,
                    episodes.scenario.n_devices == usual,
                    trust_pickle=trust_pickle,
                    deterministic=deterministic,
                )
            except Misfit as error:
                misfits[name][row] = str(error)
        plans[row] = episodes, ready
    for each in misfits.values():
        if len(each) == len(ROWS):
            raise Misfit(f"an agent fits no scenario of the suite: {each['standard']}")
    return SuiteResult(
        {
            row: episodes.compare(ready, sampled_actions=not deterministic)
            for row, (episodes, ready) in plans.items()
        },
        misfits,
    )
