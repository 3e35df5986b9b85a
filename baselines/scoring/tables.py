"""Scores as a table, for the terminal, for reports and for pandas."""

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, NamedTuple

from der_env.model.estimate import Estimate, Json, names_of_estimates
from der_env.model.labels import counted, plain
from der_env.render.table import TextTable, decimals_for, estimate

if TYPE_CHECKING:
    import pandas as pd

LEAST_DECIMALS = 2
"""Of a score, however wide its interval. With fewer, 0.59 could show as 1, which means optimal."""


class ScoreColumn(NamedTuple):
    heading: str
    most_decimals: int  # a score gets fewer if its interval is wide
    least_decimals: int = LEAST_DECIMALS


COLUMNS = {
    "survival_hours": ScoreColumn("survival (h)", 4, least_decimals=0),
    "unserved_kwh": ScoreColumn("unserved (kWh)", 3, least_decimals=0),
    "share_of_ceiling": ScoreColumn("share of ceiling", 3),
    "gap_closed": ScoreColumn("gap closed", 4),
    "robustness": ScoreColumn("robustness", 4),
    "beyond_time_to_go": ScoreColumn("beyond time-to-go", 3),
    "over_heuristic_hours": ScoreColumn("over heuristic (h)", 3, least_decimals=0),
}
GAP_NOTES = [
    "Gap closed is 0 for pop (proportion of power), which runs every device at the same share of "
    "its rating.",
    "It is 1 at the ceiling, which is the best that any dispatch could do in the same episodes.",
    "Brackets are 95% intervals, from a paired bootstrap over the episodes.",
]
ROBUSTNESS_NOTES = [
    "Robustness is 0 for pop, and 1 if no future could ever cost the agent more energy than it "
    "would cost optimal.",
    "It covers every future of the states that these episodes reach, and no other states.",
]
NO_RISK_NOTE = (
    "Robustness is undefined here, because pop puts no energy at risk before its first shortfall."
)
NOT_MEASURED = "–"
NOT_MEASURED_NOTE = "A dash means that the result was stored without its robustness."
# For each of the env's signals, why a learner that was rewarded by it has had help.
_SIGNAL_PHRASES = {
    "regret": "the regret, which uses the future",
    "energy_at_risk": "the energy at risk, which uses the theorem",
}
# The named agents whose names don't explain themselves. ``GAP_NOTES`` explains pop.
_AGENT_NOTES = {
    "optimal": "optimal uses the devices that could run longest first, which is proven best here.",
    "time-to-go": "time-to-go uses the devices that could run longest first.",
    "heuristic": "heuristic is der-fleet's best hand-written rule for this task.",
    "mpc": "mpc is model predictive control, which plans the coming hours on a forecast.",
    "lpf": "lpf (lowest power first) uses the devices with the smallest ratings first.",
}
SAMPLED_NOTE = "Actions were sampled, where an agent can."
_PATHS = ("fleet", "requests", "generators")  # the other entries of "files" are reading options


def _listed(values: Json) -> str:
    return plain(", ".join(f"{name}={value}" for name, value in values.items()))


def agent_notes(names: Collection[str]) -> list[str]:
    """What each of der-fleet's own agents among these is."""
    return [note for name, note in _AGENT_NOTES.items() if name in names]


def signal_notes(summaries: Sequence[Json]) -> list[str]:
    """Which agents of these comparisons were trained on one of the env's signals."""
    notes = []
    for signal, phrase in _SIGNAL_PHRASES.items():
        key = f"agents_trained_on_{signal}"
        names = dict.fromkeys(name for summary in summaries for name in summary.get(key, ()))
        if names:
            notes.append(f"Trained on {phrase}, and so not model-free: {plain(', '.join(names))}.")
    return notes


def warning_notes(summary: Json) -> list[str]:
    return [plain(f"Warning: {message}.") for message in summary.get("warnings", ())]


def longest_future_note(hours: float) -> str:
    return (
        f"Only futures of under {hours:,.6g} h count, since some devices last longer than that and "
        "an observation can't show it. The env argument time_scale_hours sets that limit, and also "
        "changes what an agent sees."
    )


def lifted_limit_note(training_episodes: int) -> str:
    return (
        f"In training, this env repeats the same {counted(training_episodes, 'episode')}. Scoring "
        "lifts that limit, and draws its episodes from other seeds."
    )


def cell(scores: Json, name: str, column: ScoreColumn) -> str:
    """One of an agent's scores, with its interval."""
    if name not in scores:
        return NOT_MEASURED
    score = Estimate.in_json(scores, name)
    return estimate(score.value, score.interval, column.most_decimals, column.least_decimals)


def env_label(summary: Json) -> str:
    """The id, with every argument that differs from the id's own."""
    paths = {name: path for name, path in summary.get("files", {}).items() if name in _PATHS}
    details = [summary.get("scenario"), _listed(summary.get("env_args", {}) | paths)]
    listed = ", ".join(detail for detail in details if detail)
    return f"{summary['env']} ({listed})" if listed else summary["env"]


def _title(summary: Json) -> str:
    env, episodes = env_label(summary), summary["episodes"]
    if summary.get("all_windows"):
        title = f"{env}, each of {counted(episodes, 'window')} once"
    else:
        title = f"{env}, {counted(episodes, 'episode')} from seed {summary['seed']}"
    if "max_episode_steps" in summary:
        title += f", cut at {summary['max_episode_steps']:,} steps"
    return title


def _robustness_notes(scores: Json) -> list[str]:
    if "robustness" not in scores:
        return [NOT_MEASURED_NOTE]
    return [NO_RISK_NOTE] if scores["robustness"] is None else ROBUSTNESS_NOTES


def _notes(summary: Json) -> list[str]:
    notes = [*GAP_NOTES, *agent_notes(summary["agents"])]
    if any(scores["gap_closed"] is None for scores in summary["agents"].values()):
        notes.append("Gap closed is undefined here, because pop already reaches the ceiling.")
    if summary["ceiling_needs_foresight"]:
        notes.append("Beyond time-to-go is 0 for the rule time-to-go, and 1 at the ceiling.")
        notes.append("This ceiling takes perfect foresight, so no real policy need reach it.")
    else:
        notes += _robustness_notes(next(iter(summary["agents"].values())))
    if "longest_future_hours" in summary:
        notes.append(longest_future_note(summary["longest_future_hours"]))
    if "training_episodes_lifted" in summary:
        notes.append(lifted_limit_note(summary["training_episodes_lifted"]))
    if "wrappers" in summary:
        wrappers = plain(", ".join(summary["wrappers"]))
        notes.append(
            f"Your agents played through {wrappers}. The shipped ones and the ceiling use the "
            "bare env."
        )
    notes += signal_notes([summary])
    if "sampled_actions" in summary:
        notes.append(SAMPLED_NOTE)
    options = {
        name: value for name, value in summary.get("files", {}).items() if name not in _PATHS
    }
    if options:
        notes.append(f"The files were read with {_listed(options)}.")
    return notes + warning_notes(summary)


def score_table(summary: Json) -> TextTable:
    """``summary`` is what ``Comparison.to_dict`` returns."""
    first_agent = next(iter(summary["agents"].values()))
    counts_unserved = "least_unserved_kwh" in summary
    shown = [name for name in COLUMNS if name in first_agent]
    if not summary["ceiling_needs_foresight"] and "robustness" not in shown:
        shown.append("robustness")  # with dashes
    if counts_unserved or summary["ceiling_needs_foresight"]:
        shown.remove("share_of_ceiling")

    # The ceiling stands above the agents' returns, with as many decimals as the first of those.
    total, *others = shown
    ceiling = summary["least_unserved_kwh" if counts_unserved else "ceiling_hours"]
    first_interval = Estimate.in_json(first_agent, total).interval
    decimals = decimals_for(first_interval, COLUMNS[total].most_decimals)
    rows = [["ceiling", estimate(ceiling, None, decimals), *("" for _ in others)]]
    for agent, scores in summary["agents"].items():
        cells = [cell(scores, name, COLUMNS[name]) for name in shown]
        rows.append([plain(agent), *cells])
    headings = ["agent", *(COLUMNS[name].heading for name in shown)]
    return TextTable(_title(summary), headings, rows, _notes(summary))


def as_frame(scores_by_agent: dict[str, Json]) -> "pd.DataFrame":
    """A row for each agent. An interval becomes two columns, ``_low`` and ``_high``."""
    import pandas as pd

    rows: dict[str, Json] = {agent: {} for agent in scores_by_agent}
    for agent, scores in scores_by_agent.items():
        for name in names_of_estimates(scores):
            score = Estimate.in_json(scores, name)
            low, high = score.interval or (None, None)
            rows[agent] |= {name: score.value, f"{name}_low": low, f"{name}_high": high}
    return pd.DataFrame.from_dict(rows, orient="index", dtype=float).rename_axis("agent")
