"""How wrong are the critics of PPO and TD3? ``python benchmarks/critics.py OUT``.

Each learner is trained under OUT, with the default observation and with the full state. Its critic
is then set beside the true optimal values, in the states that its policy visits. So is a *fitted*
network of the same shape, which is trained directly on such true values. Its error is the floor:
it comes from the observation and from the network, and none of it from reinforcement learning.

The script skips the work that has finished. It prints the tables of docs/regret.md, and draws
critics.png in OUT.
"""

import multiprocessing
import runpy
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch import nn

from baselines.agents import stored
from baselines.experiments.statistics import mean_over_seeds
from baselines.experiments.stored_run import read_plan
from baselines.storage.writing import write_atomically
from der_env.render import style
from der_env.render.table import TextTable, as_text, estimate
from train.model import SB3Learner
from train.settings import Settings

OPTIMAL_SYMBOLS = {"ppo-mlp": "V*", "td3-mlp": "Q*"}  # what each learner's critic is set beside
OBSERVATIONS = {"default": False, "full": True}  # each sweep's folder, and its full_state
SEEDS = range(3)
N_DEVICES = 10
MEASURED_EPISODES = 1000  # each run has its own, so the intervals include the episodes' luck
FITTED_EPISODES = 2000
FIRST_FITTED_SEED = 10**9  # far from the measured episodes
FIT_EPOCHS = 250
FIT_BATCH_SIZE = 512
FIT_RATE = 0.01  # at its highest
VALUE_BINS = 20  # the lines in critics.png join the means of this many equally full bins
SHOWN_HOURS = 3.5  # of error, on either side of zero
BLUE, GREEN, ORANGE = "#0072b2", "#009e73", "#d55e00"

# examples/ is not a package, so the example's functions are taken from a run of its file.
CRITIC_EXAMPLE = runpy.run_path(str(Path(__file__).parents[1] / "examples/critic.py"))


def train_sweeps(out: Path) -> None:
    der_train = Path(sys.executable).with_name("der-train")
    for name, full_state in OBSERVATIONS.items():
        flags = [
            f"--algos={','.join(OPTIMAL_SYMBOLS)}",
            f"--seeds={','.join(map(str, SEEDS))}",
            f"--env-arg=full_state={full_state}",
            f"--out={out / name}",
        ]
        subprocess.run([der_train, "sweep", *flags], check=True)


def inputs_of(steps: pd.DataFrame, settings: Settings) -> torch.Tensor:
    """What the learner's critic is given at each step, with every value in [-1, 1].

    The blocks with a value for each device come first, beginning with TD3's action.
    """
    inputs = 2 * np.stack(steps["obs"]) - 1
    if settings.algo == "td3":
        inputs = np.hstack([np.stack(steps["action"]), inputs])
    return torch.tensor(inputs)


def in_another_order(inputs: torch.Tensor, settings: Settings) -> torch.Tensor:
    """The same states with their devices shuffled, which changes no optimal value.

    Without this, a network learns to recognise each fleet by its ratings, and recalls its size.
    """
    n_blocks = 3 if settings.algo == "td3" else 2
    blocks, fleet_wide = inputs.tensor_split([n_blocks * N_DEVICES], dim=1)
    shuffled = blocks.unflatten(1, (n_blocks, N_DEVICES))[..., torch.randperm(N_DEVICES)]
    return torch.hstack([shuffled.flatten(1), fleet_wide])


def fit(inputs: torch.Tensor, values: torch.Tensor, settings: Settings) -> nn.Module:
    """A new network of the critic's shape, fitted to the values by least squares."""
    activation = nn.ReLU if settings.algo == "td3" else nn.Tanh
    network = nn.Sequential(
        nn.Linear(inputs.shape[1], settings.hidden),
        activation(),
        nn.Linear(settings.hidden, settings.hidden),
        activation(),
        nn.Linear(settings.hidden, 1),
        nn.Flatten(0),
    )
    optimizer = torch.optim.Adam(network.parameters())
    n_batches = len(inputs) // FIT_BATCH_SIZE
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, FIT_RATE, FIT_EPOCHS * n_batches)
    for _ in range(FIT_EPOCHS):
        for rows in torch.randperm(len(inputs)).tensor_split(n_batches):
            optimizer.zero_grad()
            errors = network(in_another_order(inputs[rows], settings)) - values[rows]
            errors.square().mean().backward()
            optimizer.step()
            schedule.step()
    return network


def measure_run(run: Path) -> pd.DataFrame:
    """The example's ``measure`` for one run, with a column ``fitted``. It is kept in a file."""
    path = run.with_name(f"{run.name}.csv")
    if path.exists():
        return pd.read_csv(path)
    torch.set_num_threads(1)
    warnings.filterwarnings("ignore", ".*behind ScaledReward")  # which changes only rewards
    settings = Settings.of(read_plan(run))
    model = SB3Learner(settings, settings.env_args).model  # which also seeds torch
    weights, _ = stored.load_tensors(run / stored.WEIGHTS)
    model.policy.load_state_dict({name: torch.tensor(value) for name, value in weights.items()})

    def play(episodes: int, first_seed: int) -> pd.DataFrame:
        return CRITIC_EXAMPLE["measure_sb3"](
            model, settings.reward_scale, episodes, first_seed=first_seed, **settings.env_args
        )

    steps = play(MEASURED_EPISODES, first_seed=settings.seed * MEASURED_EPISODES)
    examples = play(FITTED_EPISODES, FIRST_FITTED_SEED)
    mean_hours, sd_hours = examples["optimal"].mean(), examples["optimal"].std()
    standardised = torch.tensor(((examples["optimal"] - mean_hours) / sd_hours).to_numpy("float32"))
    network = fit(inputs_of(examples, settings), standardised, settings)
    with torch.no_grad():
        steps["fitted"] = mean_hours + sd_hours * network(inputs_of(steps, settings)).numpy()
    print(f"{run}: fitted to {len(examples):,} true values.")
    write_atomically(path, steps.drop(columns=["obs", "action"]).to_csv(index=False))
    return pd.read_csv(path)


def over_seeds(steps_by_seed: list[pd.DataFrame], estimator: str) -> dict[str, str]:
    """The example's summary of the column ``estimator``, with intervals over the seeds."""
    summaries = pd.DataFrame(
        CRITIC_EXAMPLE["summary"](steps.assign(critic=steps[estimator])) for steps in steps_by_seed
    )
    return {
        label: estimate(values.mean(), mean_over_seeds(list(values)).interval, 2)
        for label, values in summaries.items()
    }


def draw(axes: Axes, steps: pd.DataFrame, title: str, symbol: str) -> None:
    """The critic's and the fitted network's errors, against the optimal value."""
    excess = steps[["critic", "fitted", "policy"]].sub(steps["optimal"], axis="index")
    axes.scatter(steps["optimal"], excess["critic"], s=3, c=BLUE, alpha=0.12, lw=0)
    bins = pd.qcut(steps["optimal"], VALUE_BINS)
    middles = steps["optimal"].groupby(bins, observed=True).mean()
    by_bin = excess.groupby(bins, observed=True)
    low, high = (by_bin["fitted"].quantile(share) for share in (0.05, 0.95))
    axes.fill_between(middles, low, high, color="k", alpha=0.2, lw=0, label="fitted network, 90%")
    axes.plot(middles, by_bin["critic"].mean(), c=ORANGE, lw=2, label="critic, mean")
    axes.plot(middles, by_bin["policy"].mean(), c=GREEN, lw=2, label="the policy's true value")
    axes.axhline(0, c="k", lw=1)
    style.finish(axes, title=title, xlabel=f"{symbol} (h)", ylabel=f"less {symbol} (h)")
    axes.set_ylim(-SHOWN_HOURS, SHOWN_HOURS)


def report(out: Path) -> None:
    figure = Figure(figsize=(10, 7), dpi=110, layout="constrained")
    grid = figure.subplots(len(OPTIMAL_SYMBOLS), len(OBSERVATIONS), sharex="row", sharey=True)
    for panels, (learner, symbol) in zip(grid, OPTIMAL_SYMBOLS.items(), strict=True):
        columns = {}
        for axes, observation in zip(panels, OBSERVATIONS, strict=True):
            runs = [out / observation / f"{learner}-seed{seed}" for seed in SEEDS]
            steps_by_seed = list(map(measure_run, runs))
            title = f"{learner}, full_state={OBSERVATIONS[observation]}"
            draw(axes, pd.concat(steps_by_seed, ignore_index=True), title, symbol)
            for estimator in ("critic", "fitted"):
                columns[f"{estimator}, {observation}"] = over_seeds(steps_by_seed, estimator)
        rows = pd.DataFrame(columns).reset_index().to_numpy().tolist()
        print(as_text(TextTable(f"{learner} against {symbol}", ["", *columns], rows)), end="\n\n")
    grid[0, 1].legend(frameon=False, loc="upper right")
    (out / "critics.png").write_bytes(style.as_png(figure))


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    train_sweeps(folder)
    with multiprocessing.get_context("spawn").Pool() as pool:
        pool.map(measure_run, sorted(folder.glob("*/*-seed*/")), chunksize=1)
    report(folder)
