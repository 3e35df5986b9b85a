"""Scores as a table, for the terminal and for reports."""

from typing import Any

from der_env.model.labels import plain
from der_env.render.table import Table, decimals_for, estimate

# Each score's heading, and the most decimals that it is worth.
COLUMNS = {
    "survival_hours": ("survival (h)", 4),
    "unserved_kwh": ("unserved (kWh)", 3),
    "share_of_ceiling": ("share of ceiling", 3),
    "gap_closed": ("gap closed", 4),
    "beyond_time_to_go": ("beyond time-to-go", 3),
    "over_heuristic_hours": ("over heuristic (h)", 3),
}
GAP_NOTE = "Gap closed: 0 is pop, 1 is the ceiling. Brackets are paired 95% bootstrap intervals."
_FILES = ("fleet", "requests", "generators")
SAMPLED_NOTE = "Actions were sampled, where an agent can."


def _listed(values: dict[str, Any]) -> str:
    return plain(", ".join(f"{name}={value}" for name, value in values.items()))


def regret_note(names: list[str]) -> str:
    listed = plain(", ".join(names))
    return f"Trained on the regret, which uses the future, and so not model-free: {listed}."


def env_label(summary: dict[str, Any]) -> str:
    """The id, with every argument that differs from the id's own."""
    paths = {name: path for name, path in summary.get("files", {}).items() if name in _FILES}
    parts = [summary.get("scenario"), _listed(summary.get("env_args", {}) | paths)]
    return summary["env"] + (f" ({', '.join(filter(None, parts))})" if any(parts) else "")


def score_table(summary: dict[str, Any]) -> Table:
    """``summary`` is ``Comparison.to_dict()``."""
    agents, episodes = summary["agents"], summary["episodes"]
    first = next(iter(agents.values()))
    unserved = "least_unserved_kwh" in summary
    keys = [key for key in COLUMNS if key in first]
    if unserved or summary["ceiling_needs_foresight"]:
        keys.remove("share_of_ceiling")
    best = summary["least_unserved_kwh" if unserved else "ceiling_hours"]
    decimals = decimals_for(first[f"{keys[0]}_ci"], COLUMNS[keys[0]][1])
    rows = [["ceiling", estimate(best, None, decimals), *[""] * (len(keys) - 1)]]
    for name, score in agents.items():
        cells = [estimate(score[key], score[f"{key}_ci"], COLUMNS[key][1]) for key in keys]
        rows.append([plain(name), *cells])
    notes = [GAP_NOTE]
    if first["gap_closed"] is None:
        notes.append("Gap closed is undefined here, because pop already reaches the ceiling.")
    if summary["ceiling_needs_foresight"]:
        notes.append("Beyond time-to-go: 0 is the time-to-go rule, 1 is the ceiling.")
        notes.append("This ceiling takes perfect foresight: no causal policy need reach it.")
    if "wrappers" in summary:
        notes.append(
            plain(f"Your agents played through {', '.join(summary['wrappers'])}. ")
            + "The shipped ones and the ceiling use the bare env."
        )
    if "trained_on_regret" in summary:
        notes.append(regret_note(summary["agents_trained_on_regret"]))
    if "sampled_actions" in summary:
        notes.append(SAMPLED_NOTE)
    if options := {k: v for k, v in summary.get("files", {}).items() if k not in _FILES}:
        notes.append(f"The files were read with {_listed(options)}.")
    env = env_label(summary)
    title = f"{env}, {episodes:,} episode{'s' * (episodes > 1)} from seed {summary['seed']}"
    if summary.get("all_windows"):
        title = f"{env}, each of {episodes:,} window{'s' * (episodes > 1)} once"
    if "max_episode_steps" in summary:
        title += f", cut at {summary['max_episode_steps']:,} steps"
    return Table(title, ["agent", *(COLUMNS[key][0] for key in keys)], rows, notes)


def as_frame(scores: dict[str, dict[str, Any]]) -> Any:
    """A row for each agent. An interval becomes two columns, ``_low`` and ``_high``."""
    import pandas as pd

    rows: dict[str, dict[str, Any]] = {name: {} for name in scores}
    for name, score in scores.items():
        for key in (key for key in score if f"{key}_ci" in score):
            low, high = score[f"{key}_ci"] or (None, None)
            rows[name] |= {key: score[key], f"{key}_low": low, f"{key}_high": high}
    return pd.DataFrame.from_dict(rows, orient="index", dtype=float).rename_axis("agent")
