"""The closing comparison of a run or a sweep: tables, ``scores.json`` and one HTML file.

Every run and every baseline plays the same episodes. Runs that differ only in their seeds form a
group, and the table has a row for the group's mean return in each episode. Each score of a group
then has two intervals: one over the episodes, and one across the seeds.

A sweep that has trials, or a ladder, ends with what ``baselines.compare`` gives for its folder, and
``save_comparison`` saves that. Neither kind of report overwrites an earlier one with other scores.
"""

import itertools
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from baselines.agents.base import Agent
from baselines.agents.names import baseline_names, named_agent
from baselines.agents.networks import load_agent
from baselines.experiments.comparing import JSON_FILE, Results
from baselines.experiments.result import settings_that_differ
from baselines.experiments.statistics import mean_over_seeds
from baselines.reports import plots
from baselines.reports.page import as_html
from baselines.scoring import tables
from baselines.scoring.episodes import Episodes
from baselines.scoring.losses import affordable, losses
from baselines.scoring.scores import Comparison
from baselines.storage.writing import write_atomically
from der_env.kernels.machine.arrays import Floats
from der_env.model.tasks import UNSERVED_KWH, Measure
from der_env.render.table import TextTable, as_text, estimate
from train.folder import Run

REPORT = "report.html"
SCORES = "scores.json"
_COMPARISON = "comparison"  # a folder
_EACH_SEED_DECIMALS = 3

Groups = Mapping[str, Sequence[str]]
"""The names of the agents in each group, such as ``{"ppo-set": ["ppo-set-seed0", ...]}``."""
Summary = dict[str, Any]
"""The content of ``scores.json``."""
Section = tuple[str, str, Figure]
"""A figure of the HTML page, after its title and its caption."""


def write_report(folder: Path, runs: Sequence[Run], count: int | str) -> str:
    """Score finished runs of one task beside the baselines, and write the report's two files.

    Args:
        folder: Where to write. An earlier report with other scores is kept under another name.
        runs: The runs.
        count: How many episodes to play, or ``"all"`` for each held-out window once.

    Returns:
        The tables, as text for the terminal.
    """
    episodes = Episodes(runs[0].scoring_scenario(), count, progress=True)
    scenario = episodes.scenario
    runs_by_name = {run.settings.run_name: run for run in runs}
    trained = _group_over_seeds(runs_by_name)
    rule_names = baseline_names(scenario)
    groups = trained | {name: [name] for name in rule_names}

    agents = {name: load_agent(run.folder, scenario) for name, run in runs_by_name.items()}
    agents |= {name: named_agent(name, scenario) for name in rule_names}
    files = dict(scenario.paths) | runs[0].record.get("files", {})
    comparison = episodes.compare(agents, files=files)
    summary = _summary(comparison, groups, trained)

    score_tables = [tables.score_table(summary)]
    if len(runs) > 1:
        score_tables.append(_seed_table(summary, trained))
    sections = [
        _learning_section(runs_by_name, trained, summary, scenario.task.measure),
        _regret_section(comparison, groups),
    ]
    loss_episodes = affordable(episodes)
    if loss_episodes > 0:
        sections.append(_loss_section(episodes, agents, trained, loss_episodes))
    sections += _dispatch_sections(episodes, agents, trained, leading_rule=rule_names[0])

    records = {name: run.record for name, run in runs_by_name.items()}
    html = as_html(folder.resolve().name, score_tables, sections, records)
    scores_json = json.dumps(summary, indent=2, sort_keys=True) + "\n"
    _keep_earlier_report(folder, scores_json)
    write_atomically(folder / SCORES, scores_json)
    write_atomically(folder / REPORT, html)
    return "\n\n".join(as_text(table) for table in score_tables)


def _group_over_seeds(runs: Mapping[str, Run]) -> dict[str, list[str]]:
    """A group has its network's name, and any settings in which that network's runs differ."""
    settings = {name: run.settings.hyperparameters for name, run in runs.items()}
    groups: dict[str, list[str]] = {}
    for name, run in runs.items():
        network = run.settings.network
        namesakes = [settings[other] for other in runs if runs[other].settings.network == network]
        differing = ", ".join(settings_that_differ(settings[name], namesakes))
        groups.setdefault(f"{network} ({differing})" if differing else network, []).append(name)
    return groups


def _summary(comparison: Comparison, groups: Groups, trained: Groups) -> Summary:
    """What ``der-bench run --json`` would give if each group's mean were one agent.

    Each group that is ``trained`` also lists its runs' own scores, and the intervals across them.
    """
    mean_returns = {
        group: np.mean([comparison.returns[name] for name in names], axis=0)
        for group, names in groups.items()
    }
    summary = comparison.with_returns(mean_returns).to_dict()

    runs_on_regret = set(summary.get("agents_trained_on_regret", ()))
    if runs_on_regret:  # the summary's agents are groups, so name those in place of the runs
        summary["agents_trained_on_regret"] = [
            group for group, names in trained.items() if runs_on_regret.intersection(names)
        ]

    for group, names in trained.items():
        group_scores = summary["agents"][group]
        group_scores["runs"] = {name: comparison.scores[name] for name in names}
        for key in tables.COLUMNS:
            if key in group_scores:
                each_seed = [comparison.scores[name][key] for name in names]
                interval = mean_over_seeds(each_seed).interval
                group_scores[f"{key}_seed_ci"] = list(interval) if interval else None
    return summary


def _seed_table(summary: Summary, trained: Groups) -> TextTable:
    """How each network's main scores vary with the training seed."""
    if summary["ceiling_needs_foresight"]:
        keys = ["beyond_time_to_go", "over_heuristic_hours"]
    else:
        keys = ["gap_closed"]
    headings, decimals = zip(*(tables.COLUMNS[key] for key in keys), strict=True)

    rows = []
    for group in trained:
        scores = summary["agents"][group]
        means = [
            estimate(scores[key], scores[f"{key}_seed_ci"], most_decimals)
            for key, most_decimals in zip(keys, decimals, strict=True)
        ]
        each_seed = [
            estimate(run_scores[keys[0]], None, _EACH_SEED_DECIMALS)
            for run_scores in scores["runs"].values()
        ]
        rows.append([group, str(len(each_seed)), *means, " ".join(each_seed)])
    notes = ["Brackets are 95% Student t intervals."]
    return TextTable("Across seeds", ["agent", "seeds", *headings, "each seed"], rows, notes)


def _learning_section(
    runs: Mapping[str, Run], trained: Groups, summary: Summary, measure: Measure
) -> Section:
    """Each run's learning curve, against level lines for the rules and the ceiling."""
    rule_scores = {
        name: scores for name, scores in summary["agents"].items() if name not in trained
    }
    rule_scores.pop("optimal", None)  # its line would lie on the ceiling's
    rule_scores.pop("lpf")  # its line is so far below that it would flatten the curves
    curves = {name: run.read_curve() for name, run in runs.items()}

    # Gap closed is undefined on episodes in which pop already reaches the ceiling.
    validation_has_gap = not any(math.isnan(curve[0]["gap_closed"]) for curve in curves.values())
    scoring_has_gap = rule_scores["pop"]["gap_closed"] is not None
    if validation_has_gap and scoring_has_gap:
        column, label = "gap_closed", "gap closed"
        levels = {"ceiling": 1.0}
        levels |= {name: scores["gap_closed"] for name, scores in rule_scores.items()}
    else:
        column, label = "validation_return", "mean return"
        levels = {"ceiling": measure.sign * summary[measure.bound]}
        for name, scores in rule_scores.items():
            levels[name] = measure.sign * scores[measure.total]

    def points(name: str) -> tuple[Floats, Floats]:
        steps = np.array([row["steps"] for row in curves[name]])
        return steps, np.array([row[column] for row in curves[name]])

    lines = {group: [points(name) for name in names] for group, names in trained.items()}
    caption = "Each line is a run, on validation episodes. Dashed levels are from the table above."
    return "Learning", caption, plots.learning_curves(lines, levels, label)


def _regret_section(comparison: Comparison, groups: Groups) -> Section:
    caption = "How far each episode fell short of its own ceiling. Further left is better."
    return "Regret", caption, plots.regret(comparison, groups)


def _loss_section(
    episodes: Episodes, agents: Mapping[str, Agent], trained: Groups, count: int
) -> Section:
    """At which times and requests each run loses its return, in the first ``count`` episodes."""
    losses_by_group = {
        group: [losses(episodes, agents[name], count) for name in names]
        for group, names in trained.items()
    }
    unit = "kWh" if episodes.scenario.task.measure == UNSERVED_KWH else "hours"
    caption = f"Each action's exact regret, in {count:,} episodes. A panel sums to the loss."
    return "Where it is lost", caption, plots.where_lost(losses_by_group, unit)


def _dispatch_sections(
    episodes: Episodes, agents: Mapping[str, Agent], trained: Groups, leading_rule: str
) -> list[Section]:
    """For each network, how its first run dispatches one episode, beside the leading rule."""
    rule_replay = plots.replay(episodes, agents[leading_rule])
    caption = f"The episode with seed 0, beside {leading_rule}. An orange line marks a failure."
    sections = []
    for group, names in trained.items():
        first_run = names[0]
        replays = {first_run: plots.replay(episodes, agents[first_run]), leading_rule: rule_replay}
        sections.append((f"Dispatch of {group}", caption, plots.dispatch(replays)))
    return sections


def save_comparison(results: Results, sweep_folder: Path) -> Path:
    """Save ``results`` in ``comparison/``, and return that folder.

    An earlier comparison with other results becomes ``comparison.1``, ``comparison.2`` and so on.
    """
    folder = sweep_folder / _COMPARISON
    if folder.exists():
        if _holds(folder, results):
            return folder
        numbered = (folder.with_name(f"{_COMPARISON}.{number}") for number in itertools.count(1))
        folder.rename(next(path for path in numbered if not path.exists()))
    results.save(folder)
    return folder


def _holds(folder: Path, results: Results) -> bool:
    try:
        return bool(json.loads((folder / JSON_FILE).read_bytes()) == results.to_dict())
    except (OSError, ValueError):
        return False


def _keep_earlier_report(folder: Path, scores_json: str) -> None:
    """If an earlier report had other scores, rename its files to ``report.1.html`` and so on."""
    earlier_scores = folder / SCORES
    if not earlier_scores.exists() or earlier_scores.read_text() == scores_json:
        return
    paths = [folder / REPORT, folder / SCORES]
    for number in itertools.count(1):
        new_paths = [path.with_stem(f"{path.stem}.{number}") for path in paths]
        if not any(path.exists() for path in new_paths):
            break
    for path, new_path in zip(paths, new_paths, strict=True):
        if path.exists():
            path.rename(new_path)
