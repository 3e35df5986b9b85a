"""The ``der-train`` command."""

import itertools
import os
import re
import shlex
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from baselines.commands.inputs import Inputs, read_inputs
from baselines.commands.options import FileOptions
from baselines.commands.output import check_unused, check_writable, claim_unused
from baselines.commands.shell import (
    EnvArgs,
    make_app,
    parse_episodes,
    parse_pairs,
    run_command,
    say,
    split_list,
    with_file_options,
)
from baselines.scoring.episodes import count_of
from der_env.episodes.arguments import scenario_for
from der_env.model import checks
from der_env.model.extras import require
from train.folder import Run
from train.settings import Settings, read_toml, resolve

app = make_app("Train agents and score them against the ceiling.")

Config = Annotated[Path | None, Option(help="A TOML file of settings. Flags override it.")]
Env = Annotated[str | None, Option(help="The env's id.", show_default="DERFleet-v0")]
Steps = Annotated[int | None, Option(help="Env steps to train for.", show_default="tuned")]
Device = Annotated[str | None, Option(help="The torch device.", show_default="cpu")]
Count = Annotated[
    str | None,
    Option(
        metavar="N|all",
        help="Episodes in the comparison, or all held-out windows once.",
        show_default="2000",
    ),
]
Sets = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Any other setting, e.g. learning_rate=0.001."),
]
_MOST_SEEDS = 1000


def _require_extra() -> None:
    require("der-train", "train", "stable_baselines3", "torch", "tensorboard", "filelock")


def _table(given: dict[str, Any], name: str) -> dict[str, Any]:
    table = given.pop(name, {})
    if not isinstance(table, dict):
        raise ValueError(f"{name} must be a table: write [{name}] above its entries")
    return table


def _gather(
    files: FileOptions,
    config: Path | None,
    env_arg: list[str] | None,
    sets: list[str] | None,
    **flags: Any,
) -> tuple[dict[str, Any], Inputs]:
    """The settings from the TOML file and the flags, and the input files that they name."""
    _require_extra()
    given = read_toml(config) if config else {}
    env_args, stated = _table(given, "env_args"), _table(given, "files")
    for name in stated:
        if name not in (known := FileOptions.__dataclass_fields__):
            raise ValueError(f"unknown entry {name!r} in [files]; {checks.suggestion(name, known)}")
    env_args |= parse_pairs("--env-arg", env_arg)
    for name in ("fleet", "requests", "generators"):
        if isinstance(env_args.get(name), str):  # the run would depend on that file staying put
            raise ValueError(f"give the {name} file with --{name}, or in the TOML file's [files]")
        if config and name in stated:
            stated[name] = config.parent / str(stated[name])
    given |= parse_pairs("--set", sets) | {k: v for k, v in flags.items() if v is not None}
    given["env_args"] = env_args
    task = scenario_for(str(given.get("env", Settings.env))).task
    return given, read_inputs(replace(FileOptions(**stated), **files.given()), say, task.surplus)


def _train_and_report(folder: Path) -> None:
    from train.learn import train
    from train.report import REPORT, write_report

    try:
        run = train(folder)
        print(write_report(folder, [run], run.settings.episodes))
    except KeyboardInterrupt:
        say(f"Stopped. To go on: der-train resume {shlex.quote(str(folder))}")
        raise typer.Exit(130) from None
    say(f"Saved the run in {folder}. Its report is {folder / REPORT}.")


@app.command()
@with_file_options
def run(
    files: FileOptions,
    config: Config = None,
    env: Env = None,
    env_arg: EnvArgs = None,
    algo: Annotated[str | None, Option(help="ppo, sac, td3 or apg.", show_default="ppo")] = None,
    policy: Annotated[
        str | None, Option(help="set (the default for ppo), priority or mlp.")
    ] = None,
    steps: Steps = None,
    seed: Annotated[int | None, Option(help="The training seed.", show_default="0")] = None,
    device: Device = None,
    episodes: Count = None,
    sets: Sets = None,
    out: Annotated[Path | None, Option(help="A new folder.", show_default="under runs/")] = None,
) -> None:
    """Train one agent, save it, and print it beside the baselines and the ceiling."""
    flags = {"env": env, "algo": algo, "policy": policy, "steps": steps, "seed": seed}
    given, inputs = _gather(
        files, config, env_arg, sets, device=device, episodes=parse_episodes(episodes), **flags
    )
    settings = resolve(given, inputs.for_training())
    if out:
        check_unused(out)
    from train.model import check_device

    check_device(settings.device)
    existed = out is not None and out.exists()
    out = out or claim_unused(Path("runs", f"{settings.env}-{settings.run_name}"))
    created = Run.create(out, settings, inputs)
    say(f"Training {settings.network} on {settings.env} for {settings.steps:,} steps, in {out}.")
    try:
        _train_and_report(out)
    except typer.Exit:
        raise
    except Exception:
        created.discard_if_untrained()
        if not existed and not any(out.iterdir()):
            out.rmdir()
        raise


@app.command()
def resume(folder: Annotated[Path, typer.Argument(help="The run's folder.")]) -> None:
    """Continue a stopped run from its last checkpoint. For a finished one, report it again."""
    _require_extra()
    Run.open(folder)
    check_writable(folder)
    _train_and_report(folder)


def _seeds(text: str) -> list[int]:
    seeds: list[int] = []
    for part in split_list(text):
        match = re.fullmatch(r"(\d+)(?:-(\d+))?", part)
        if not match or int(match[1]) > int(match[2] or match[1]):
            raise ValueError(f"--seeds takes a list or a range, such as 0,1,2 or 0-4; got {part!r}")
        first, last = int(match[1]), int(match[2] or match[1])
        checks.within_limit("the number of seeds", len(seeds) + last - first + 1, _MOST_SEEDS)
        seeds += range(first, last + 1)
    return list(dict.fromkeys(seeds))


@app.command()
@with_file_options
def sweep(
    files: FileOptions,
    out: Annotated[Path, Option(help="The sweep's folder. Runs finished there are kept.")] = Path(
        "runs/sweep"
    ),
    algos: Annotated[
        str | None,
        Option(
            help="From ppo, ppo-mlp, ppo-priority, sac, td3 and apg, with commas.",
            show_default="ppo",
        ),
    ] = None,
    seeds: Annotated[str, Option(help="A list or a range: 0,1,2 or 0-4.")] = "0-2",
    config: Config = None,
    env: Env = None,
    env_arg: EnvArgs = None,
    steps: Steps = None,
    device: Device = None,
    episodes: Count = None,
    sets: Sets = None,
    workers: Annotated[
        int | None, Option(min=1, help="Local runs at a time.", show_default="one a core")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Train on this Dask cluster instead.")
    ] = None,
) -> None:
    """Train algorithms × seeds, and compare every finished run in the folder."""
    if workers is not None and scheduler is not None:
        raise ValueError("--workers is for a local sweep; a Dask cluster has its own")
    check_writable(out)
    flags = {"env": env, "steps": steps, "device": device, "episodes": parse_episodes(episodes)}
    given, inputs = _gather(files, config, env_arg, sets, **flags)
    choices: list[dict[str, str]] = [{}]
    if algos is not None:
        choices = [
            dict(zip(("algo", "policy"), name.split("-", 1), strict=False))
            for name in split_list(algos)
        ]
    plans = [
        resolve(given | choice | {"seed": seed}, inputs.for_training())
        for choice, seed in itertools.product(choices, _seeds(seeds))
    ]
    if not plans:
        raise ValueError("--algos and --seeds must each name at least one")
    from train import sweep as sweeps
    from train.report import REPORT, write_report

    if scheduler is None and plans[0].device != "cpu":
        from train.model import check_device

        check_device(plans[0].device)
    try:
        runs, failed = sweeps.sweep(out, plans, inputs, scheduler, workers or os.cpu_count() or 1)
    except KeyboardInterrupt:
        say("Stopped. The same command goes on from here.")
        raise typer.Exit(130) from None
    if runs:
        print(
            write_report(
                out,
                runs,
                max(
                    plans, key=lambda plan: count_of(plan.episodes, runs[0].scoring_scenario())
                ).episodes,
            )
        )
        say(f"The report is {out / REPORT}.")
    if failed:
        raise ValueError(
            f"these runs failed: {', '.join(failed)}. The same command tries them again"
        )


def main() -> None:
    run_command(app)
