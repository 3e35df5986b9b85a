"""The closing comparison of a run or a sweep: tables, ``scores.json`` and one HTML file."""

import itertools
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from baselines import make_agent
from baselines.agents.names import baseline_names
from baselines.commands.output import write_atomically
from baselines.reports import plots
from baselines.reports.page import as_html
from baselines.scoring import tables
from baselines.scoring.episodes import Episodes
from baselines.scoring.losses import affordable, losses
from baselines.scoring.scores import Comparison
from der_env.render.table import Table, as_text, estimate
from train.folder import Run

REPORT, SCORES = "report.html", "scores.json"
Groups = Mapping[str, Sequence[str]]


def across_seeds(values: Sequence[float | None]) -> list[float] | None:
    """The 95% Student t interval of the mean. A bootstrap of so few seeds would be too narrow."""
    if len(values) < 2 or None in values:
        return None
    scores = np.array(values, dtype=float)
    half = stats.t.ppf(0.975, scores.size - 1) * scores.std(ddof=1) / math.sqrt(scores.size)
    return [float(scores.mean() - half), float(scores.mean() + half)]


def _summary(comparison: Comparison, groups: Groups, trained: Groups) -> dict[str, Any]:
    """As ``der-bench run --json``, with each group's mean as an agent and each run under it."""
    means = {
        g: np.mean([comparison.returns[m] for m in names], axis=0) for g, names in groups.items()
    }
    summary = comparison.with_returns(means).to_dict()
    if marked := set(summary.get("agents_trained_on_regret", ())):
        summary["agents_trained_on_regret"] = [g for g in trained if marked & set(trained[g])]
    for group, names in trained.items():
        score = summary["agents"][group]
        score["runs"] = {name: comparison.scores[name] for name in names}
        for key in tables.COLUMNS.keys() & score.keys():
            score[f"{key}_seed_ci"] = across_seeds([comparison.scores[name][key] for name in names])
    return summary


def _seed_table(summary: dict[str, Any], trained: Groups) -> Table:
    agents = summary["agents"]
    keys = ["gap_closed"]
    if summary["ceiling_needs_foresight"]:
        keys = ["beyond_time_to_go", "over_heuristic_hours"]
    rows = []
    for group in trained:
        score = agents[group]
        cells = [estimate(score[k], score[f"{k}_seed_ci"], tables.COLUMNS[k][1]) for k in keys]
        each = " ".join(estimate(run[keys[0]], None, 3) for run in score["runs"].values())
        rows.append([group, str(len(score["runs"])), *cells, each])
    headings = ["agent", "seeds", *(tables.COLUMNS[key][0] for key in keys), "each seed"]
    return Table("Across seeds", headings, rows, ["Brackets are 95% Student t intervals."])


def learning_figure(runs: Mapping[str, Run], trained: Groups, summary: dict[str, Any]) -> Figure:
    rules = {name: score for name, score in summary["agents"].items() if name not in trained}
    rules.pop("optimal", None)  # it is the ceiling
    curves = {name: run.read_curve() for name, run in runs.items()}
    defined = not any(math.isnan(curve[0]["gap_closed"]) for curve in curves.values())
    if defined and rules["pop"]["gap_closed"] is not None:
        column, label = "gap_closed", "gap closed"
        levels = {"ceiling": 1.0} | {name: score["gap_closed"] for name, score in rules.items()}
    else:
        column, label = "validation_return", "mean return"
        levels = {"ceiling": summary.get("ceiling_hours", -summary.get("least_unserved_kwh", 0))}
        levels |= {n: s.get("survival_hours", -s.get("unserved_kwh", 0)) for n, s in rules.items()}
    levels.pop("lpf")  # so far below that it would flatten the curves

    def line(name: str) -> tuple[Any, Any]:
        return [row["steps"] for row in curves[name]], [row[column] for row in curves[name]]

    lines = {group: [line(name) for name in names] for group, names in trained.items()}
    return plots.learning_curves(lines, levels, label)


def _keep_earlier(folder: Path, scores: str) -> None:
    """If an earlier report had other scores, give it a number instead of replacing it."""
    if not (folder / SCORES).exists() or (folder / SCORES).read_text() == scores:
        return
    for number in itertools.count(1):
        kept = {folder / n: folder / n.replace(".", f".{number}.") for n in (REPORT, SCORES)}
        if not any(path.exists() for path in kept.values()):
            for path in filter(Path.exists, kept):
                path.rename(kept[path])
            return


def write_report(folder: Path, runs: Sequence[Run], count: int | str) -> str:
    """Score finished runs of one task beside the baselines. Returns the tables as text."""
    episodes = Episodes(runs[0].scoring_scenario(), count, progress=True)
    scenario = episodes.scenario
    named = {run.settings.run_name: run for run in runs}
    trained: dict[str, list[str]] = {}
    for name, run in named.items():
        trained.setdefault(run.settings.network, []).append(name)
    rules = baseline_names(scenario)
    agents = {name: make_agent(run.folder, scenario) for name, run in named.items()}
    agents |= {name: make_agent(name, scenario) for name in rules}
    files = dict(scenario.paths) | runs[0].record.get("files", {})
    comparison = episodes.compare(agents, files=files)
    groups = trained | {name: [name] for name in rules}
    summary = _summary(comparison, groups, trained)
    shown = [tables.score_table(summary)]
    if len(runs) > 1:
        shown.append(_seed_table(summary, trained))

    figures = [
        (
            "Learning",
            "Each line is a run, on validation episodes. Dashed levels are from the table above.",
            learning_figure(named, trained, summary),
        ),
        (
            "Regret",
            "How far each episode fell short of its own ceiling. Further left is better.",
            plots.regret(comparison, groups),
        ),
    ]
    if sample := affordable(episodes):
        lost = {
            g: [losses(episodes, agents[n], sample) for n in names] for g, names in trained.items()
        }
        caption = f"Each action's exact regret, in {sample:,} episodes. A panel sums to the loss."
        unit = "kWh" if "least_unserved_kwh" in summary else "hours"
        figures.append(("Where it is lost", caption, plots.where_lost(lost, unit)))
    best = plots.replay(episodes, agents[rules[0]])
    for group, names in trained.items():
        both = {names[0]: plots.replay(episodes, agents[names[0]]), rules[0]: best}
        caption = f"The episode with seed 0, beside {rules[0]}. An orange line marks a failure."
        figures.append((f"Dispatch of {group}", caption, plots.dispatch(both)))

    records = {name: run.record for name, run in named.items()}
    html = as_html(folder.resolve().name, shown, figures, records)
    scores = json.dumps(summary, indent=2, sort_keys=True) + "\n"
    _keep_earlier(folder, scores)
    write_atomically(folder / SCORES, scores)
    write_atomically(folder / REPORT, html)
    return "\n\n".join(map(as_text, shown))
