"""The ``der-bench`` command."""

import itertools
import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from baselines import adequacy
from baselines.agents import NAMES
from baselines.command import (
    AsJson,
    EnvArgs,
    make_app,
    parse_pairs,
    print_json,
    run_command,
    say,
    split_list,
    with_file_options,
)
from baselines.evaluation import Episodes, name_agents, scenario_for
from baselines.inputs import FileOptions, read_inputs
from baselines.output import check_unused, first_unused, new_folder, save_csv
from baselines.scores import SCORES_VERSION, Comparison
from der_env.model.requests import Requests

app = make_app("Score agents against the ceiling, and find what a fleet can do.")

Out = Annotated[Path | None, Option(help="A new folder for the results and plots.")]
Seed = Annotated[int, Option(help="The first episode's seed.")]


def _save_json(path: Path, value: dict[str, Any]) -> None:
    path.write_text(json.dumps(value, indent=2, allow_nan=False) + "\n")


def _save_episodes(path: Path, comparison: Comparison) -> None:
    summary = comparison.to_dict()
    sign, unit = (-1, "unserved_kwh") if "least_unserved_kwh" in summary else (1, "hours")
    columns = {"ceiling": comparison.ceiling, **comparison.returns}
    values = [(sign * column + 0.0).tolist() for column in columns.values()]
    headings = ["seed", *(f"{name}_{unit}" for name in columns)]
    save_csv(path, itertools.chain([headings], zip(itertools.count(summary["seed"]), *values)))


@app.command()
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
        int | None, Option(help="How many to play.", show_default="1000; 100 if all are the same")
    ] = None,
    seed: Seed = 0,
    step_hours: Annotated[float | None, Option(help="The env's step.")] = None,
    env_arg: EnvArgs = None,
    trust_pickle: Annotated[
        bool, Option("--trust-pickle", help="Allow an SB3 .zip. Loading it runs its code.")
    ] = False,
    as_json: AsJson = False,
    out: Out = None,
) -> None:
    """Play agents on the same episodes, and print them beside the ceiling."""
    if out:
        check_unused(out)
    arguments = parse_pairs("--env-arg", env_arg)
    inputs = read_inputs(files, say, scenario_for(env).task.charges)
    arguments |= inputs.for_scoring() | ({} if step_hours is None else {"step_hours": step_hours})
    scenario = scenario_for(env, **arguments)
    untimed = isinstance(inputs.requests, Requests) and inputs.requests.step_hours is None
    if untimed and scenario.request_hours != 1:
        say(
            f"With the step given, each row of {files.requests} lasts {scenario.request_hours:g} h."
        )
    if (files.fleet is None) != (files.requests is None):
        say(f"No --{'requests' if files.fleet else 'fleet'}: using the random default of {env}.")
    if episodes is None:
        episodes = 100 if scenario.fixed else 1000
    played = Episodes(scenario, episodes, seed, progress=True)
    named = name_agents(None if agents is None else split_list(agents), scenario, trust_pickle)
    comparison = played.compare(named)
    if as_json:
        print_json(comparison.to_dict())
    else:
        print(comparison)
    if out:
        from baselines import plots

        replays = {name: plots.replay(played, agent) for name, agent in named.items()}
        first = plots.available_power(replays, f"{scenario.env_id}, seed {seed}")
        with new_folder(out) as draft:
            _save_json(draft / "scores.json", comparison.to_dict())
            _save_episodes(draft / "episodes.csv", comparison)
            (draft / "regret.png").write_bytes(plots.as_png(plots.regret(comparison)))
            (draft / "episode.png").write_bytes(plots.as_png(first))
        say(f"Wrote scores.json, episodes.csv, regret.png and episode.png in {out}.")


@app.command()
def paper(
    episodes: Annotated[int, Option(help="Episodes behind each mean.")] = 200,
    seed: Seed = 0,
    as_json: AsJson = False,
    out: Annotated[
        Path | None, Option(help="A new folder for the figures.", show_default="under results/")
    ] = None,
) -> None:
    """Reproduce the experiment of Evans, Tindemans and Angeli, at one-minute steps."""
    from baselines import paper as experiment
    from baselines import plots

    out = out or first_unused(Path("results/paper"))
    check_unused(out)
    results = {name: experiment.reproduce(name, episodes, seed) for name in experiment.SCENARIOS}
    summary = {"format_version": SCORES_VERSION} | {n: c.to_dict() for n, (c, _) in results.items()}
    if as_json:
        print_json(summary)
    else:
        print(*(comparison for comparison, _ in results.values()), sep="\n\n")
    with new_folder(out) as draft:
        _save_json(draft / "scores.json", summary)
        for name, (comparison, figure) in results.items():
            _save_episodes(draft / f"{name}.csv", comparison)
            (draft / f"{name}.png").write_bytes(plots.as_png(figure))
    say(f"Wrote the two figures and each episode's results in {out}.")


@app.command()
@with_file_options
def fleet(
    files: FileOptions,
    duration: Annotated[
        list[float] | None,
        Option(help="Hours to find the largest constant power for.", show_default="1, 2, 4 and 8"),
    ] = None,
    versus: Annotated[
        Path | None, Option(help="A second fleet to compare with, read with the same options.")
    ] = None,
    versus_where: Annotated[
        list[str] | None, Option(help="Picks the second fleet's rows, in place of --where.")
    ] = None,
    as_json: AsJson = False,
    out: Out = None,
) -> None:
    """Say whether a fleet can meet a request, what more it could do, and how it compares."""
    if files.fleet is None:
        raise ValueError("give the fleet's file with --fleet")
    if files.split is not None:
        raise ValueError(
            "--split is for training and scoring; here, choose one window with --start"
        )
    if out:
        check_unused(out)
    inputs = read_inputs(files, say, surplus=False)
    assert inputs.fleet is not None
    requests = inputs.requests if isinstance(inputs.requests, Requests) else None
    fleets = {files.fleet.name: inputs.fleet}
    other, other_name = None, ""
    if versus or versus_where:
        second = replace(files, fleet=versus or files.fleet, where=versus_where or files.where)
        other = read_inputs(second, say, surplus=False, fleet_only=True).fleet
        assert other is not None
        other_name = (versus or files.fleet).name
        other_name = "the second fleet" if other_name in fleets else other_name
        fleets[other_name] = other
    answers = adequacy.answer(inputs.fleet, requests, duration or [1.0, 2.0, 4.0, 8.0], other)
    if as_json:
        print_json(answers)
    else:
        print(adequacy.as_sentences(answers, files.fleet.name, other_name))
    if out:
        with new_folder(out) as draft:
            _save_json(draft / "answers.json", answers)
            adequacy.save_curves(draft / "capability.png", fleets, requests)
            if requests and len(requests) * len(inputs.fleet) > adequacy.MAX_SCHEDULE_CELLS:
                limit = f"{adequacy.MAX_SCHEDULE_CELLS:,} cells"
                say(
                    f"No schedule: it would pass {limit}. Choose a window with --start and --hours."
                )
            elif requests:
                adequacy.save_schedule(draft / "schedule.csv", inputs.fleet, requests)
        say(f"Wrote {', '.join(sorted(path.name for path in out.iterdir()))} in {out}.")


def main() -> None:
    run_command(app)
