"""The ``der-train`` command: the flags of ``run``, ``resume``, ``sweep`` and ``ladder``.

Modules that need the ``train`` extra are imported inside the functions. So ``--help`` doesn't wait
for torch, and a user who lacks the extra is told how to install it.
"""

import contextlib
import os
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from baselines import compare
from baselines.experiments import learner_file, standard
from baselines.experiments.comparing import Results
from baselines.experiments.ladder.rungs import RUNGS, rungs_named
from baselines.experiments.learner_file import LearnerFile
from baselines.scoring.episodes import count_of
from baselines.storage.writing import check_unused, check_writable, claim_unused
from der_cli.files.options import FileOptions, with_file_options
from der_cli.shell import (
    EnvArgs,
    make_app,
    parse_episodes,
    parse_pairs,
    run_command,
    say,
    split_list,
)
from der_cli.train.config import gather, parse_algos, parse_seeds
from der_env.model.extras import require
from der_env.model.labels import counted
from train.folder import Run
from train.ladder import plan_ladder, run_ladder
from train.plans import GivenLearner, Plan, make_plans
from train.settings import Settings, resolve
from train.sweep import run_sweeps
from train.trainer import INTERRUPTED_STATUS

app = make_app("Train agents and score them against the ceiling.")

# The flags that the commands share. Each defaults to ``None``, so that a flag that was not
# given doesn't override the TOML file.
ConfigFlag = Annotated[Path | None, Option(help="A TOML file of settings. Flags override it.")]
EnvFlag = Annotated[str | None, Option(help="The env's id.", show_default="DERFleet-v0")]
StepsFlag = Annotated[
    int | None,
    Option(
        help="Env steps to train for.",
        show_default="tuned for our learners; the standard budget for your own",
    ),
]
DeviceFlag = Annotated[str | None, Option(help="The torch device.", show_default="cpu")]
EpisodesFlag = Annotated[
    str | None,
    Option(
        metavar="N|all",
        help="Episodes in the comparison, or all held-out windows once.",
        show_default="2000",
    ),
]
SetFlags = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="NAME=VALUE",
        help="Any other setting of der-train's own learners, e.g. learning_rate=0.001.",
    ),
]
AlgosFlag = Annotated[
    str | None,
    Option(
        help="With commas: ppo-set, ppo-mlp, ppo-priority, sac, td3, apg, or a file of your own "
        "that defines learn(trial), such as mine.py. mine.py:other names another function. Plain "
        "ppo is ppo-set, or ppo-priority on DERFleetVaried-v0.",
        show_default="ppo",
    ),
]
SeedsFlag = Annotated[str, Option(help="A list or a range: 0,1,2 or 0-4.")]
WorkersFlag = Annotated[
    int | None, Option(min=1, help="Local runs at a time.", show_default="one a core")
]
SchedulerFlag = Annotated[
    str | None, Option(metavar="ADDRESS", help="Train on this Dask cluster instead.")
]


@app.command()
@with_file_options
def run(
    files: FileOptions,
    config: ConfigFlag = None,
    env: EnvFlag = None,
    env_arg: EnvArgs = None,
    algo: Annotated[str | None, Option(help="ppo, sac, td3 or apg.", show_default="ppo")] = None,
    policy: Annotated[
        str | None, Option(help="set (the default for ppo), priority or mlp.")
    ] = None,
    steps: StepsFlag = None,
    seed: Annotated[int | None, Option(help="The training seed.", show_default="0")] = None,
    device: DeviceFlag = None,
    episodes: EpisodesFlag = None,
    sets: SetFlags = None,
    out: Annotated[Path | None, Option(help="A new folder.", show_default="under runs/")] = None,
) -> None:
    """Train one agent, save it, and print it beside the baselines and the ceiling."""
    if algo is not None and learner_file.is_named_by(algo):
        raise ValueError(
            f"run a learner of your own with: der-train sweep --algos {algo} --seeds 0"
        )
    _require_train_extra()
    given, inputs = gather(
        config=config,
        file_flags=files,
        env_arg_pairs=env_arg,
        set_pairs=sets,
        flags={
            "env": env,
            "algo": algo,
            "policy": policy,
            "steps": steps,
            "seed": seed,
            "device": device,
            "episodes": parse_episodes(episodes),
        },
    )
    settings = resolve(given, inputs.for_training())
    if out:
        check_unused(out)
    _check_device(settings.device)

    folder_existed = out is not None and out.exists()
    folder = out or claim_unused(Path("runs", f"{settings.env}-{settings.run_name}"))
    new_run = Run.create(folder, settings, inputs)
    say(f"Training {settings.network} on {settings.env} for {settings.steps:,} steps, in {folder}.")
    try:
        _train_and_report(folder)
    except typer.Exit:  # the user stopped the run, and may resume it
        raise
    except Exception:
        new_run.discard_if_untrained()
        if not folder_existed and not any(folder.iterdir()):
            folder.rmdir()
        raise


@app.command()
def resume(folder: Annotated[Path, typer.Argument(help="The run's folder.")]) -> None:
    """Continue a stopped run from its last checkpoint. For a finished one, report it again."""
    _require_train_extra()
    Run.open(folder)  # raises if the folder holds no run, or a damaged one
    check_writable(folder)
    _train_and_report(folder)


@app.command()
@with_file_options
def sweep(
    files: FileOptions,
    out: Annotated[Path, Option(help="The sweep's folder. Runs finished there are kept.")] = Path(
        "runs/sweep"
    ),
    algos: AlgosFlag = None,
    seeds: SeedsFlag = "0-2",
    config: ConfigFlag = None,
    env: EnvFlag = None,
    env_arg: EnvArgs = None,
    steps: StepsFlag = None,
    device: DeviceFlag = None,
    episodes: EpisodesFlag = None,
    sets: SetFlags = None,
    workers: WorkersFlag = None,
    scheduler: SchedulerFlag = None,
) -> None:
    """Train each learner, ours or your own, with each seed. Then compare all that finished."""
    local_workers = _count_workers(workers, scheduler)
    check_writable(out)
    learners = _parse_learners(algos)
    given, inputs = gather(
        config=config,
        file_flags=files,
        env_arg_pairs=env_arg,
        set_pairs=sets,
        flags={"env": env, "steps": steps, "device": device, "episodes": parse_episodes(episodes)},
    )
    plans = make_plans(learners, parse_seeds(seeds), given, inputs)
    our_plans = [plan for plan in plans if isinstance(plan, Settings)]
    _check_local_device(plans, scheduler)

    with _resumable(plans):
        contents = run_sweeps({out: plans}, inputs, scheduler=scheduler, workers=local_workers)[out]
    if contents.finished_runs and our_plans:
        _report_sweep(out, contents.finished_runs, our_plans, bool(contents.trial_episodes))
    if contents.trial_episodes:
        # Our own runs can be scored again, so they take the trials' episodes, and join one table.
        counts = list(contents.trial_episodes)
        results = compare(out, episodes=counts[0] if len(counts) == 1 else None)
        _print_and_save(results, out, "The report, the tables and the figure")
    if contents.failed:
        names = ", ".join(contents.failed)
        raise ValueError(f"these runs failed: {names}. The same command tries them again")


@app.command()
def ladder(
    out: Annotated[Path, Option(help="The ladder's folder. Runs finished there are kept.")] = Path(
        "runs/ladder"
    ),
    algos: AlgosFlag = None,
    rungs: Annotated[
        str | None,
        Option(
            help="With commas: dense, noise, size, horizon, distractors, data, memory, or survival "
            "for DERFleet-v0. Add -easy or -hard for one level, as in noise-hard. Ids work too.",
            show_default="all",
        ),
    ] = None,
    seeds: SeedsFlag = f"0-{standard.LADDER_SEEDS - 1}",
    steps: Annotated[
        int | None,
        Option(help="Env steps for each run.", show_default=f"{standard.LADDER_BUDGET:,}"),
    ] = None,
    device: DeviceFlag = None,
    episodes: Annotated[
        int | None,
        Option(
            help="Test episodes for each run. The reference results are on the default.",
            show_default="2000, or 1000 on the Size rungs",
        ),
    ] = None,
    sets: SetFlags = None,
    workers: WorkersFlag = None,
    scheduler: SchedulerFlag = None,
) -> None:
    """Train each learner on every rung of the ladder, and print its report card.

    Each rung adds one difficulty, such as noisy rewards, to an easy task whose optimum is known.
    """
    local_workers = _count_workers(workers, scheduler)
    check_writable(out)
    chosen_rungs = RUNGS if rungs is None else rungs_named(split_list(rungs))
    learners = _parse_learners(algos)
    flags = {"steps": steps, "device": device, "episodes": episodes}
    given = parse_pairs("--set", sets)
    given |= {name: value for name, value in flags.items() if value is not None}
    planned = plan_ladder(chosen_rungs, learners, parse_seeds(seeds), given)
    _check_local_device(planned.all_plans, scheduler)

    with _resumable(planned.all_plans):
        failures = run_ladder(out, planned, scheduler=scheduler, workers=local_workers)
    _print_and_save(compare(out), out, "The report, the tables and card.png")
    if failures:
        say(f"{counted(len(failures), 'run')} failed. The same command tries them again.")


def _count_workers(workers: int | None, scheduler: str | None) -> int:
    if workers is not None and scheduler is not None:
        raise ValueError("--workers is for a local sweep; a Dask cluster has its own")
    return workers or os.cpu_count() or 1


def _parse_learners(algos: str | None) -> Sequence[GivenLearner]:
    learners = parse_algos(algos)
    if not all(isinstance(learner, LearnerFile) for learner in learners):
        _require_train_extra()
    return learners


def _check_local_device(plans: Sequence[Plan], scheduler: str | None) -> None:
    """A cluster's devices can't be tried here."""
    device = next((plan.device for plan in plans if isinstance(plan, Settings)), "cpu")
    if scheduler is None and device != "cpu":
        _check_device(device)


@contextlib.contextmanager
def _resumable(plans: Sequence[Plan]) -> Iterator[None]:
    """If the user stops the training of these plans, say how to go on."""
    try:
        yield
    except KeyboardInterrupt:
        say("Stopped. The same command goes on from here.")
        if not all(isinstance(plan, Settings) for plan in plans):
            say("Finished runs are kept. An unfinished run of your own learner will start again.")
        raise typer.Exit(INTERRUPTED_STATUS) from None


def _require_train_extra() -> None:
    require("der-train", "train", "stable_baselines3", "torch", "tensorboard")


def _check_device(name: str) -> None:
    from train.model import check_device

    check_device(name)


def _train_and_report(folder: Path) -> None:
    from train.learn import train
    from train.report import REPORT, write_report

    try:
        trained = train(folder)
        print(write_report(folder, [trained], trained.settings.episodes))
    except KeyboardInterrupt:
        say(f"Stopped. To go on: der-train resume {shlex.quote(str(folder))}")
        raise typer.Exit(INTERRUPTED_STATUS) from None
    say(f"Saved the run in {folder}. Its report is {folder / REPORT}.")


def _report_sweep(
    folder: Path, finished: list[Run], plans: list[Settings], has_trials: bool
) -> None:
    """Score all runs on the same episodes: as many as the plan that asks for the most."""
    from train.report import REPORT, write_report

    scenario = finished[0].scoring_scenario()
    episodes = max((plan.episodes for plan in plans), key=lambda asked: count_of(asked, scenario))
    tables = write_report(folder, finished, episodes)
    if has_trials:  # the comparison's tables come next, and they have every learner
        say(f"A report on der-train's own learners alone is {folder / REPORT}.")
    else:
        print(tables)
        say(f"The report is {folder / REPORT}.")


def _print_and_save(results: Results, folder: Path, what_is_saved: str) -> None:
    from train.report import save_comparison

    print(results)
    say(f"{what_is_saved} are in {save_comparison(results, folder)}.")


def main() -> None:
    run_command(app)
