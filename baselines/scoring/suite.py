"""Scoring agents on a fixed set of named scenarios, each against its exact ceiling."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from baselines.agents.base import Agent, Misfit
from baselines.playing.player import Player
from baselines.scoring import tables
from baselines.scoring.episodes import Episodes
from baselines.scoring.given import GivenAgents, Setting, by_name, make_players
from baselines.scoring.scores import SCORES_VERSION, Comparison, mean_and_worst
from der_env import __version__
from der_env.episodes.arguments import scenario_for
from der_env.episodes.named import NAMED
from der_env.model.estimate import UNKNOWN, Json, to_json
from der_env.model.labels import plain
from der_env.render.table import TextTable, as_html, as_text

if TYPE_CHECKING:
    import pandas as pd

SUITE_VERSION = 1
# This version's scenarios, each with its number of episodes. Row k's seeds begin at k million.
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
_ENV_ID = "DERFleet-v0"
SCORES = ("gap_closed", "robustness")
"""The scores that have a table each, and a mean and a worst value over the scenarios."""
# The overall scores of an agent that doesn't fit every row.
_NO_SCORES = to_json(
    {f"{kind}_{score}": UNKNOWN for score in SCORES for kind in ("mean", "worst")}
    | {"worst_scenario": None}
)


def first_seed(row: str) -> int:
    return list(ROWS).index(row) * _SEEDS_APART


def row_label(row: str) -> str:
    """A scenario's name in the table and the figure. A note of the table explains the star."""
    return f"{row} *" if NAMED[row].unseen else row


def _cell(scores: Json | None, name: str) -> str:
    if scores is None or scores.get(name) is None:
        return tables.NOT_MEASURED
    return tables.cell(scores, name, tables.COLUMNS["gap_closed"])


@dataclass(frozen=True, eq=False, repr=False)
class SuiteResult:
    """What ``run_suite`` returns. Printing it gives the tables.

    Attributes:
        scenarios: By scenario, the comparison of the agents that fit it.
        misfits: By agent, and then by each scenario that it doesn't fit, the reason.
    """

    scenarios: dict[str, Comparison]
    misfits: dict[str, dict[str, str]]

    @functools.cached_property
    def scores(self) -> dict[str, dict[str, Any]]:
        """By agent, its ``mean_gap_closed``, its ``worst_gap_closed`` and its ``worst_scenario``.

        It also has its ``mean_robustness`` and its ``worst_robustness``. Each figure has its 95%
        interval beside it, under a name that ends in ``_ci``. All are ``None`` for an agent that
        doesn't fit every scenario.
        """
        return {name: _NO_SCORES | self._overall(name) for name in self.misfits}

    def _overall(self, name: str) -> Json:
        if self.misfits[name]:
            return {"does_not_fit": self.misfits[name]}
        comparisons = list(self.scenarios.values())
        overall: dict[str, object] = {}
        for score in SCORES:
            if score in comparisons[0].scores[name]:  # an old pickle has no robustness
                mean, worst = mean_and_worst(comparisons, score, name)
                overall |= {f"mean_{score}": mean, f"worst_{score}": worst}
        overall["worst_scenario"] = min(
            self.scenarios, key=lambda row: self.scenarios[row].scores[name]["gap_closed"]
        )
        return to_json(overall)

    def to_dict(self) -> dict[str, Any]:
        """All the scores, as ``der-bench suite --json`` prints them.

        Returns:
            A dict that JSON can hold, with each comparison under ``scenarios``, and ``scores``
            under ``agents``.
        """
        scenarios = {
            row: {
                **comparison.to_dict(),
                "description": NAMED[row].description,
                "unseen_shape": NAMED[row].unseen,
            }
            for row, comparison in self.scenarios.items()
        }
        return {
            "format_version": SCORES_VERSION,
            "suite_version": SUITE_VERSION,
            "package_version": __version__,
            "scenarios": scenarios,
            "agents": self.scores,
        }

    def _notes(self) -> list[str]:
        notes = [
            *tables.GAP_NOTES,
            *tables.agent_notes(self.scores),
            "* A kind of scenario that DERFleetVaried-v0, where pretrained learned, never draws.",
        ]
        summaries = [comparison.to_dict() for comparison in self.scenarios.values()]
        if any("sampled_actions" in summary for summary in summaries):
            notes.append(tables.SAMPLED_NOTE)
        notes += tables.signal_notes(summaries)
        for name, reasons in self.misfits.items():
            if reasons:
                first_row, reason = next(iter(reasons.items()))
                notes.append(plain(f"– {name}, on {first_row}: {reason}"))
        warnings = [note for summary in summaries for note in tables.warning_notes(summary)]
        return notes + list(dict.fromkeys(warnings))

    def table(self, score: str = "gap_closed") -> TextTable:
        """One of the two tables that printing shows: a score in each scenario, and overall.

        Args:
            score: ``"gap_closed"`` or ``"robustness"``.
        """
        if score not in SCORES:
            raise ValueError(f"score must be 'gap_closed' or 'robustness', got {score!r}")
        rows = []
        for row, comparison in self.scenarios.items():
            cells = [_cell(comparison.scores.get(name), score) for name in self.scores]
            rows.append([row_label(row), f"{comparison.ceiling.mean():.2f}", *cells])
        for label in ("mean", "worst"):
            cells = [_cell(scores, f"{label}_{score}") for scores in self.scores.values()]
            rows.append([label, "", *cells])
        title = f"Suite version {SUITE_VERSION}: {tables.COLUMNS[score].heading}"
        headings = ["scenario", "ceiling (h)", *map(plain, self.scores)]
        notes = self._notes() if score == "gap_closed" else list(tables.ROBUSTNESS_NOTES)
        return TextTable(title, headings, rows, notes)

    def to_frame(self) -> "pd.DataFrame":
        """The scores as a table.

        Returns:
            A DataFrame with a row for each scenario and agent, and the columns of
            ``Comparison.to_frame``.
        """
        import pandas as pd

        frames = {row: comparison.to_frame() for row, comparison in self.scenarios.items()}
        return pd.concat(frames, names=["scenario"])

    def _repr_html_(self) -> str:
        return "".join(as_html(self.table(score)) for score in SCORES)

    def __repr__(self) -> str:
        return "\n\n".join(as_text(self.table(score)) for score in SCORES)


def _fitting_player(
    name: str, agent: object, episodes: Episodes, trust_pickle: bool, deterministic: bool
) -> Player:
    """The agent's player for one row. Raises ``Misfit`` if the agent can't play there.

    A user's function can show that it doesn't fit a fleet's size only by failing. So on a fleet of
    an unusual size it is tried for one step. At the usual size, a failure is a real error.
    """
    scenario = episodes.scenario

    def new_player() -> Player:
        return make_players({name: agent}, Setting.of(scenario), trust_pickle, deterministic)[name]

    player = new_player()
    has_usual_size = scenario.n_devices == scenario_for(_ENV_ID).n_devices
    is_our_own = isinstance(player.agent, Agent) and not player.agent.has_users_forecast
    if has_usual_size or is_our_own:
        return player
    one_step = Episodes(scenario, 2, episodes.seed, step_limit=1)
    try:  # in a player of its own, so that its warnings stay out of the real score
        new_player().play(one_step, one_step.count, advance=lambda _: None, watch=None)
    except Exception as error:
        raise Misfit(f"{type(error).__name__}: {error}") from None
    return player


def run_suite(
    agents: GivenAgents | None = None,
    *,
    progress: bool = False,
    trust_pickle: bool = False,
    deterministic: bool = True,
) -> SuiteResult:
    """Score agents on every scenario of the suite.

    ``gym.make("DERFleet-v0", scenario=name)`` makes the env of one scenario.

    Args:
        agents: As for ``evaluate``. By default, the shipped ones. An agent that doesn't fit a
            scenario's spaces gets no score there, and none overall.
        progress: Whether to show progress bars on standard error, if that is a terminal.
        trust_pickle: Allows an SB3 ``.zip`` as an agent. Loading one runs any code that it holds.
        deterministic: With ``False``, SB3 models sample their actions.

    Returns:
        A comparison for each scenario, and each agent's mean and worst gap closed and robustness.
        Print it for the tables.

    Raises:
        ValueError: If an agent fits no scenario at all, or for the reasons that ``evaluate`` has.
        TypeError: If an agent is of no kind that ``evaluate`` takes.
    """
    named = by_name(DEFAULT_AGENTS if agents is None else agents)
    episodes = {
        row: Episodes(
            scenario_for(_ENV_ID, scenario=row), count, first_seed(row), progress=progress
        )
        for row, count in ROWS.items()
    }

    # Every agent is made for every row before any plays, so that a mistake shows at once.
    players: dict[str, dict[str, Player]] = {row: {} for row in ROWS}
    misfits: dict[str, dict[str, str]] = {name: {} for name in named}
    for row in ROWS:
        for name, agent in named.items():
            try:
                player = _fitting_player(name, agent, episodes[row], trust_pickle, deterministic)
            except Misfit as error:
                misfits[name][row] = str(error)
            else:
                players[row][name] = player
    for reasons in misfits.values():
        if len(reasons) == len(ROWS):
            raise Misfit(f"an agent fits no scenario of the suite: {reasons['standard']}")

    comparisons = {
        row: episodes[row].compare(players[row], sampled_actions=not deterministic) for row in ROWS
    }
    return SuiteResult(comparisons, misfits)
