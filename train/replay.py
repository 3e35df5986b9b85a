"""What stored weights add to a report: scores beside the rules, and where the agents lose.

A user's trial keeps no agent, so only the runs of our own learners can be played again. Every run
and every rule plays the same episodes. Runs that differ only in their seeds form a *group*, and the
table has a row for the group's mean return in each episode.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from baselines.agents import stored
from baselines.agents.base import Agent
from baselines.agents.names import baseline_names, named_agent
from baselines.agents.networks import load_agent
from baselines.experiments.boards import make_rows
from baselines.experiments.comparing import Appendix
from baselines.experiments.result import Result
from baselines.experiments.statistics import mean_over_seeds
from baselines.experiments.stored_run import read_plan
from baselines.reports import plots
from baselines.scoring import tables
from baselines.scoring.episodes import Episodes
from baselines.scoring.losses import affordable, losses
from baselines.scoring.scores import Comparison
from baselines.scoring.witness import find_worst_case
from der_env.arrays import Floats
from der_env.episodes.arguments import scenario_for
from der_env.model.arguments import SIGNALS
from der_env.model.estimate import Json, names_of_estimates
from der_env.model.tasks import UNSERVED_KWH

Groups = Mapping[str, Sequence[str]]
"""The names of the agents in each group, such as ``{"ppo-set": ["ppo-set-seed0", ...]}``."""
Section = tuple[str, str, Figure]
"""A figure of the HTML page, after its title and its caption."""


def replay(title: str, runs: Sequence[Result], count: int | str) -> tuple[Json, Appendix]:
    """Play the weights of finished runs of one problem, beside the rules.

    Args:
        title: The title of the report's page.
        runs: The runs.
        count: How many episodes to play, or ``"all"`` for each held-out window once.

    Returns:
        The content of ``scores.json``, and what the page gains.
    """
    folders = {_name_of(run): Path(run.folder or "") for run in runs}
    plan = read_plan(folders[_name_of(runs[0])])
    # These are the test episodes of ``plan.problem``, but they keep the name of a suite's scenario.
    arguments = plan.env_args | plan.inputs.for_scoring()
    for name in SIGNALS:
        arguments.pop(name, None)
    scenario = scenario_for(plan.env, **arguments)
    episodes = Episodes(scenario, count, progress=True)

    trained = {row.label: [_name_of(run) for run in row.runs] for row in make_rows(runs)}
    rule_names = baseline_names(scenario)
    groups = trained | {name: [name] for name in rule_names}
    agents = {name: load_agent(folder, scenario) for name, folder in folders.items()}
    agents |= {name: named_agent(name, scenario) for name in rule_names}
    comparison = episodes.compare(agents, files=plan.inputs.files)
    summary = _summary(comparison, groups, trained)

    sections = [_regret_section(comparison, groups)]
    loss_episodes = affordable(episodes)
    if loss_episodes > 0:
        sections.append(_loss_section(episodes, agents, trained, loss_episodes))
    if scenario.task.solved:
        sections += _worst_case_sections(episodes, agents, trained)
    sections += _dispatch_sections(episodes, agents, trained, leading_rule=rule_names[0])
    records = {name: stored.read_record(folder) for name, folder in folders.items()}
    return summary, Appendix(title, [tables.score_table(summary)], sections, records)


def _name_of(run: Result) -> str:
    return f"{run.learner}-seed{run.seed}"


def _summary(comparison: Comparison, groups: Groups, trained: Groups) -> Json:
    """What ``der-bench run --json`` would give if each group's mean were one agent.

    Each group that is ``trained`` also lists its runs' own scores, and the intervals across them.
    """

    def by_group(by_agent: Mapping[str, Floats]) -> dict[str, Floats]:
        return {
            group: np.mean([by_agent[name] for name in names], axis=0)
            for group, names in groups.items()
        }

    mean_risks = by_group(comparison.energy_at_risk) if comparison.energy_at_risk else None
    summary = comparison.with_returns(by_group(comparison.returns), mean_risks).to_dict()

    for signal in SIGNALS:
        key = f"agents_trained_on_{signal}"
        if runs := set(summary.get(key, ())):  # the summary's agents are groups, so name those
            summary[key] = [group for group, names in trained.items() if runs.intersection(names)]

    for group, names in trained.items():
        group_scores = summary["agents"][group]
        group_scores["runs"] = {name: comparison.scores[name] for name in names}
        for key in names_of_estimates(group_scores):
            each_seed = [comparison.scores[name][key] for name in names]
            interval = mean_over_seeds(each_seed).interval
            group_scores[f"{key}_seed_ci"] = list(interval) if interval else None
    return summary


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


def _worst_case_sections(
    episodes: Episodes, agents: Mapping[str, Agent], trained: Groups
) -> list[Section]:
    """For each network, the moment at which its first run is most exposed."""
    sections = []
    for group, (first_run, *_) in trained.items():
        found = find_worst_case(episodes, first_run, agents[first_run])
        sections.append((f"Worst case of {group}", str(found), found.plot()))
    return sections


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
