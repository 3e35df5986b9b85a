"""The ``der-train`` command: the flags of ``run``, ``resume``, ``sweep`` and ``ladder``.

Modules that need the ``train`` extra are imported inside the functions. So ``--help`` doesn't wait
for torch, and a user who lacks the extra is told how to install it.
"""

import contextlib
import functools
import os
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from baselines import compare
from baselines.experiments import learner_file, life_cycle, standard
from baselines.experiments.ladder.rungs import RUNGS, rungs_named
from baselines.experiments.learner_file import LearnerFile
from baselines.experiments.plan import Plan
from baselines.experiments.stored_run import read_plan
from baselines.storage.writing import check_unused, check_writable, claim_unused
from der_cli.files.options import FileOptions, with_file_options
from der_cli.shell import (
    EnvArgs,
    make_app,
    parse_episodes,
    parse_pairs,
    printed_afterwards,
    run_command,
    say,
    split_list,
)
from der_cli.train.config import gather, parse_algos, parse_grid, parse_seeds
from der_cli.train.progress import progress_display
from der_env.model.estimate import Json
from der_env.model.extras import require
from der_env.model.labels import counted
from train.job import Job
from train.ladder import plan_ladder, run_ladder
from train.plans import GivenLearner, make_plan, make_plans, with_grid
from train.report import Report
from train.run_files import write_plan
from train.sweep import find_ceilings, run_sweeps

app = make_app("Train agents and score them against the ceiling.")

_INTERRUPTED_STATUS = 130  # by the shells' convention, 128 plus the number of SIGINT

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
ParamFlags = Annotated[
    list[str] | None,
    Option(
        "--param",
        metavar="NAME=VALUES",
        help="A keyword of your learn(trial, ...), e.g. hidden=128. Several values make a grid, "
        "e.g. rate=0.001,0.003.",
    ),
]
SeedsFlag = Annotated[str, Option(help="A list or a range: 0,1,2 or 0-4.")]
WorkersFlag = Annotated[
    int | None, Option(min=1, help="Local runs at a time.", show_default="one a core")
]
SchedulerFlag = Annotated[
    str | None, Option(metavar="ADDRESS", help="Train on this Dask cluster instead.")
]

# Dozens of flags say how to read input files. They all work here, but --help lists only these.
_with_file_options = functools.partial(
    with_file_options, listed=("fleet", "requests", "firm", "hours", "split")
)
_MORE_FILE_FLAGS = (
    "The other flags for input files, such as --column and --unit, work here too. "
    "der-bench run --help lists them."
)


@app.command(epilog=_MORE_FILE_FLAGS)
@_with_file_options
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
    plan = make_plan({}, given, inputs)
    if out and life_cycle.has_checkpoint(out) and not life_cycle.is_finished(out):
        raise FileExistsError(
            f"{out} holds a stopped run, and won't be overwritten; choose a new --out, or go on "
            f"with: {_resume_command(out)}"
        )
    if out and not life_cycle.is_marked(out):
        check_unused(out)
    _check_devices([plan])

    folder = out or claim_unused(Path("runs", f"{plan.env}-{plan.run_name}"))
    say(f"Training {plan.name} on {plan.env} for {plan.budget:,} steps, in {folder}.")
    _train_and_report(plan, folder)


@app.command()
def resume(folder: Annotated[Path, typer.Argument(help="The run's folder.")]) -> None:
    """Continue a stopped run from its last checkpoint. For a finished one, report it again."""
    _require_train_extra()
    if life_cycle.holds_a_run(folder) and not life_cycle.keeps_weights(folder):
        raise ValueError(
            f"{folder} is a run of your own learner, which has no checkpoint. Its sweep's command "
            "starts it again"
        )
    if any(map(life_cycle.holds_a_run, folder.glob("*-seed*"))):
        raise ValueError(f"{folder} is a sweep. To resume it, give its der-train sweep again")
    plan = read_plan(folder)
    check_writable(folder)
    _train_and_report(plan, folder)


@app.command(epilog=_MORE_FILE_FLAGS)
@_with_file_options
def sweep(
    files: FileOptions,
    out: Annotated[Path, Option(help="The sweep's folder. Runs finished there are kept.")] = Path(
        "runs/sweep"
    ),
    algos: AlgosFlag = None,
    param: ParamFlags = None,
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
    learners = _parse_learners(algos, param)
    given, inputs = gather(
        config=config,
        file_flags=files,
        env_arg_pairs=env_arg,
        set_pairs=sets,
        flags={"env": env, "steps": steps, "device": device, "episodes": parse_episodes(episodes)},
    )
    plans = make_plans(learners, parse_seeds(seeds), given, inputs)
    if scheduler is None:  # a cluster's devices can't be tried here
        _check_devices(plans)

    with _resumable(plans), progress_display() as watch:
        failed = run_sweeps({out: plans}, scheduler=scheduler, workers=local_workers, watch=watch)
    if report := Report.of_sweep(out, plans[0]):
        _save_and_print(report)
    if failed:
        names = ", ".join(sorted(folder.name for folder in failed))
        raise ValueError(f"these runs failed: {names}. The same command tries them again")


@app.command()
def ladder(
    out: Annotated[Path, Option(help="The ladder's folder. Runs finished there are kept.")] = Path(
        "runs/ladder"
    ),
    algos: AlgosFlag = None,
    param: ParamFlags = None,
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
    learners = _parse_learners(algos, param)
    flags = {"steps": steps, "device": device, "episodes": episodes}
    given = parse_pairs("--set", sets)
    given |= {name: value for name, value in flags.items() if value is not None}
    planned = plan_ladder(chosen_rungs, learners, parse_seeds(seeds), given)
    if scheduler is None:  # a cluster's devices can't be tried here
        _check_devices(planned.all_plans)

    with _resumable(planned.all_plans), progress_display() as watch:
        failures = run_ladder(out, planned, scheduler=scheduler, workers=local_workers, watch=watch)
    _save_and_print(Report(out, compare(out)))
    if failures:
        say(f"{counted(len(failures), 'run')} failed. The same command tries them again.")


def _count_workers(workers: int | None, scheduler: str | None) -> int:
    if workers is not None and scheduler is not None:
        raise ValueError("--workers is for a local sweep; a Dask cluster has its own")
    return workers or os.cpu_count() or 1


def _parse_learners(algos: str | None, param_pairs: list[str] | None) -> list[GivenLearner]:
    learners = parse_algos(algos)
    if not all(isinstance(learner, LearnerFile) for learner in learners):
        _require_train_extra()
    return with_grid(learners, parse_grid(param_pairs))


def _require_train_extra() -> None:
    require("der-train", "train", "stable_baselines3", "torch", "tensorboard")


def _check_devices(plans: Sequence[Plan]) -> None:
    """Trying a device imports torch, so the CPU is taken on trust."""
    for device in {plan.options.get("device", "cpu") for plan in plans} - {"cpu"}:
        from train.model import check_device

        check_device(device)


@contextlib.contextmanager
def _resumable(plans: Sequence[Plan]) -> Iterator[None]:
    """If the user stops the training of these plans, say how to go on."""
    try:
        yield
    except KeyboardInterrupt:
        say("Stopped. Every run's log and files are kept. The same command goes on from here.")
        if any(plan.learner_file for plan in plans):
            say("An unfinished run of your own learner will start again.")
        raise typer.Exit(_INTERRUPTED_STATUS) from None


def _resume_command(folder: Path) -> str:
    return f"der-train resume {shlex.quote(str(folder))}"


def _train_and_report(plan: Plan, folder: Path) -> None:
    """One run has nothing to be kept apart from, so it trains in this process."""
    try:
        if not life_cycle.is_finished(folder):
            with life_cycle.attempt(folder, with_weights=True):
                write_plan(folder, plan)  # so that it can be resumed, however soon it is stopped
                _train_here(Job(plan, folder, plan.run_name))
        _save_and_print(Report.of_run(folder))
    except KeyboardInterrupt:
        say(f"Stopped. To go on: {_resume_command(folder)}")
        raise typer.Exit(_INTERRUPTED_STATUS) from None


def _train_here(job: Job) -> None:
    from train.learn import run_our_learner

    find_ceilings(job.plan)
    with progress_display() as watch:

        def tell(message: Json) -> None:
            job.hear(message)
            watch([job])

        run_our_learner(job.plan, job.folder, tell)


def _save_and_print(report: Report) -> None:
    with printed_afterwards(report):
        page = report.save()
    say(f"The report is {page}.")


def main() -> None:
    run_command(app)
