"""``der-bench run``."""

import itertools
import textwrap
from pathlib import Path
from typing import Annotated

from typer import Option

from baselines.agents.names import NAMES
from baselines.commands.inputs import read_inputs
from baselines.commands.options import FileOptions
from baselines.commands.output import check_unused, new_folder, save_csv, save_json
from baselines.commands.shell import (
    AsJson,
    EnvArgs,
    Out,
    Seed,
    TrustPickle,
    parse_episodes,
    parse_pairs,
    print_json,
    say,
    split_list,
    with_file_options,
)
from baselines.scoring.episodes import Episodes
from baselines.scoring.evaluation import name_agents
from baselines.scoring.scores import Comparison
from baselines.scoring.tables import env_label
from der_env.episodes.arguments import scenario_for
from der_env.model.requests import Requests


def save_episodes(path: Path, comparison: Comparison) -> None:
    summary = comparison.to_dict()
    sign, unit = (-1, "unserved_kwh") if "least_unserved_kwh" in summary else (1, "hours")
    columns = {"ceiling": comparison.ceiling, **comparison.returns}
    values = [(sign * column + 0.0).tolist() for column in columns.values()]
    counters = {"seed": itertools.count(summary["seed"])}
    if summary.get("all_windows"):
        counters["window"] = itertools.count()
    headings = [*counters, *(f"{name}_{unit}" for name in columns)]
    save_csv(path, itertools.chain([headings], zip(*counters.values(), *values, strict=False)))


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
            help="How many to play, or all held-out windows once.",
            show_default="1000; 100 if all are the same",
        ),
    ] = None,
    seed: Seed = 0,
    step_hours: Annotated[float | None, Option(help="The env's step.")] = None,
    env_arg: EnvArgs = None,
    trust_pickle: TrustPickle = False,
    as_json: AsJson = False,
    out: Out = None,
) -> None:
    """Play agents on the same episodes, and print them beside the ceiling."""
    if out:
        check_unused(out)
    arguments = parse_pairs("--env-arg", env_arg)
    inputs = read_inputs(files, say, scenario_for(env).task.surplus)
    arguments |= inputs.for_scoring() | ({} if step_hours is None else {"step_hours": step_hours})
    scenario = scenario_for(env, **arguments)
    untimed = isinstance(inputs.requests, Requests) and inputs.requests.step_hours is None
    if untimed and scenario.request_hours != 1:
        say(
            f"With the step given, each row of {files.requests} lasts {scenario.request_hours:g} h."
        )
    if (files.fleet is None) != (files.requests is None):
        say(f"No --{'requests' if files.fleet else 'fleet'}: using the random default of {env}.")
    count = parse_episodes(episodes)
    if count is None:
        count = 100 if scenario.fixed else 1000
    played = Episodes(scenario, count, seed, progress=True)
    named = name_agents(None if agents is None else split_list(agents), scenario, trust_pickle)
    comparison = played.compare(named, files=dict(scenario.paths) | inputs.files)
    if as_json:
        print_json(comparison.to_dict())
    else:
        print(comparison)
    if out:
        from baselines.reports import plots

        replays = {name: plots.replay(played, agent) for name, agent in named.items()}
        title = textwrap.fill(f"{env_label(comparison.to_dict())}, seed {seed}", 52)
        first = plots.available_power(replays, title.replace("$", r"\$"))
        with new_folder(out) as draft:
            save_json(draft / "scores.json", comparison.to_dict())
            save_episodes(draft / "episodes.csv", comparison)
            (draft / "regret.png").write_bytes(plots.as_png(plots.regret(comparison)))
            (draft / "episode.png").write_bytes(plots.as_png(first))
        say(f"Wrote scores.json, episodes.csv, regret.png and episode.png in {out}.")
