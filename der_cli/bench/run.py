"""``der-bench run``: score agents on the same episodes of one env."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

from typer import Option

from baselines.agents.names import NAMES
from baselines.playing.player import Player
from baselines.scoring.episodes import Episodes
from baselines.scoring.given import Setting, make_players
from baselines.scoring.scores import Comparison, episode_rows
from baselines.storage.inputs import Inputs
from baselines.storage.writing import check_unused, json_text, new_folder, save_csv, save_json
from der_cli.files.inputs import read_inputs
from der_cli.files.options import FileOptions, with_file_options
from der_cli.shell import (
    AsJson,
    EnvArgs,
    Out,
    Seed,
    TrustPickle,
    parse_episodes,
    parse_pairs,
    printed_afterwards,
    say,
    split_list,
)
from der_env.episodes.arguments import scenario_for
from der_env.episodes.scenario import Scenario
from der_env.model.requests import Requests

_DEFAULT_EPISODES = 1000
_DEFAULT_FIXED_EPISODES = 100  # where every seed gives the same episode


def _say_assumptions(files: FileOptions, inputs: Inputs, scenario: Scenario, env: str) -> None:
    """Tell the user what was assumed where their files left something open."""
    # A row without a time lasts one step. The reader has said 1 h, so correct any other length.
    has_no_times = isinstance(inputs.requests, Requests) and inputs.requests.step_hours is None
    if has_no_times and scenario.request_hours != 1:
        say(
            f"With the step given, each row of {files.requests} lasts {scenario.request_hours:g} h."
        )
    if files.fleet is not None and files.requests is None:
        say(f"No --requests: using the random default of {env}.")
    if files.requests is not None and files.fleet is None:
        say(f"No --fleet: using the random default of {env}.")


def _write_results(
    out: Path, episodes: Episodes, agents: Mapping[str, Player], comparison: Comparison
) -> None:
    from baselines.reports import plots
    from der_env.render import style

    first_episode = plots.first_episode(episodes, agents, comparison)
    with new_folder(out) as draft:
        save_json(draft / "scores.json", comparison.to_dict())
        save_csv(draft / "episodes.csv", episode_rows(comparison))
        (draft / "regret.png").write_bytes(style.as_png(plots.regret(comparison)))
        (draft / "episode.png").write_bytes(style.as_png(first_episode))
    say(f"Wrote scores.json, episodes.csv, regret.png and episode.png in {out}.")


@with_file_options
def run(
    files: FileOptions,
    env: Annotated[str, Option(help="The env's id.")] = "DERFleet-v0",
    agents: Annotated[
        str | None,
        Option(
            help=f"With commas: {', '.join(NAMES)}, or a run's folder.",
            show_default="the analytic ones",
        ),
    ] = None,
    episodes: Annotated[
        str | None,
        Option(
            metavar="N|all",
            help="How many episodes to play, or 'all' to play each held-out window once.",
            show_default=f"{_DEFAULT_EPISODES}; {_DEFAULT_FIXED_EPISODES} if all are the same",
        ),
    ] = None,
    seed: Seed = 0,
    step_hours: Annotated[float | None, Option(help="The length of the env's step.")] = None,
    env_arg: EnvArgs = None,
    trust_pickle: TrustPickle = False,
    as_json: AsJson = False,
    out: Out = None,
) -> None:
    """Play agents on the same episodes, and print them beside the ceiling."""
    if out:
        check_unused(out)

    arguments = parse_pairs("--env-arg", env_arg)
    inputs = read_inputs(files, explain=say, surplus=scenario_for(env).task.surplus)
    arguments |= inputs.for_scoring()
    if step_hours is not None:
        arguments["step_hours"] = step_hours
    scenario = scenario_for(env, **arguments)
    _say_assumptions(files, inputs, scenario, env)

    count = parse_episodes(episodes)
    if count is None:
        count = _DEFAULT_FIXED_EPISODES if scenario.fixed else _DEFAULT_EPISODES
    scoring_episodes = Episodes(scenario, count, seed, progress=True)
    agent_names = None if agents is None else split_list(agents)
    agents_by_name = make_players(agent_names, Setting.of(scenario), trust_pickle)
    comparison = scoring_episodes.compare(agents_by_name, files=dict(scenario.paths) | inputs.files)

    printed = json_text(comparison.to_dict()) if as_json else comparison
    with printed_afterwards(printed):
        if out:
            _write_results(out, scoring_episodes, agents_by_name, comparison)
