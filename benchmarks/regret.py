"""Two experiments of docs/regret.md: ``python benchmarks/regret.py OUT``.

The first asks how much of PPO's loss comes from its reward: it trains PPO on the ordinary
reward, and on each action's exact regret. The second sets the critics of PPO and TD3 beside the
true optimal values. The script trains under OUT, skipping finished runs. Then it prints a table for
each experiment, and draws credit.png and critics.png in OUT.
"""

import json
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from matplotlib.axes import Axes

from baselines.agents import stored
from baselines.experiments.statistics import mean_over_seeds
from baselines.experiments.stored_run import read_plan
from der_env.render import style
from der_env.render.table import TextTable, as_text, estimate
from train.model import SB3Learner
from train.settings import Settings

# The flags of each sweep, by the name of its folder.
SWEEPS = {
    "ordinary": "--algos ppo-mlp --seeds 0-4 --steps 2000000",
    "regret": "--algos ppo-mlp --seeds 0-4 --env-arg regret=reward",
    "critics": "--algos ppo-mlp,td3 --seeds 0-2",
}
CRITIC_EPISODES = 200  # for each run
VALUE_BINS = 20  # the lines in critics.png join the means of this many equally full bins
SHOWN_QUANTILE = 0.999  # of the critic's absolute errors, which sets the axis's lower end
BLUE, GREEN, ORANGE = "#0072b2", "#009e73", "#d55e00"

# examples/ is not a package, so the example's functions are taken from a run of its file.
CRITIC_EXAMPLE = runpy.run_path(str(Path(__file__).parents[1] / "examples/critic.py"))


def train_sweeps(out: Path) -> None:
    der_train = Path(sys.executable).with_name("der-train")
    for name, flags in SWEEPS.items():
        subprocess.run([der_train, "sweep", "--out", out / name, *flags.split()], check=True)


def report_credit(out: Path) -> None:
    """Compare PPO's learning on the ordinary reward with that on the regret."""
    figure, axes = style.new_figure()
    rows = []
    for sweep, label, colour in (
        (out / "ordinary", "on the ordinary reward", ORANGE),
        (out / "regret", "on the regret", GREEN),
    ):
        for path in sorted(sweep.glob("*-seed*")):
            curve = pd.DataFrame(stored.read_curve(path))
            (line,) = axes.plot(curve["steps"] / 1e6, curve["gap_closed"], c=colour, lw=1.2)
        line.set_label(label)  # only the last seed's line goes in the legend

        scores = json.loads((sweep / "scores.json").read_text())["agents"]["ppo-mlp"]
        over_episodes = estimate(scores["gap_closed"], scores["gap_closed_ci"], 4)
        over_seeds = estimate(scores["gap_closed"], scores["gap_closed_seed_ci"], 4)
        rows.append([label, over_episodes, over_seeds])
    axes.axhline(1, c="k", ls=":", label="ceiling")
    style.finish(axes, xlabel="env steps (millions)", ylabel="gap closed, in validation")
    axes.legend(frameon=False, loc="lower right")
    (out / "credit.png").write_bytes(style.as_png(figure))
    print(as_text(TextTable("MlpPolicy PPO", ["trained", "gap closed", "across seeds"], rows)))


def measure_critic(run: Path) -> pd.DataFrame:
    """The critic's estimate and the true values at each step that the run's policy plays."""
    settings = Settings.of(read_plan(run))
    model = SB3Learner(settings, {}).model
    weights, _ = stored.load_tensors(run / stored.WEIGHTS)
    model.policy.load_state_dict({name: torch.tensor(value) for name, value in weights.items()})
    return CRITIC_EXAMPLE["measure_sb3"](model, settings.reward_scale, episodes=CRITIC_EPISODES)


def draw_critic(axes: Axes, steps: pd.DataFrame, title: str, optimal_symbol: str) -> None:
    """The critic's and the policy's values, less the optimal value, against the optimal value."""
    steps = steps.assign(excess=steps["critic"] - steps["optimal"])
    axes.scatter(steps["optimal"], steps["excess"], s=3, c=BLUE, alpha=0.12, lw=0)

    means = steps.groupby(pd.qcut(steps["optimal"], VALUE_BINS), observed=True).mean()
    policy_excess = means["policy"] - means["optimal"]
    axes.plot(means["optimal"], means["excess"], c=ORANGE, lw=2, label="critic, mean")
    axes.plot(means["optimal"], policy_excess, c=GREEN, lw=2, label="the policy's true value")
    axes.axhline(0, c="k", lw=1)
    style.finish(
        axes, title=title, xlabel=f"{optimal_symbol} (h)", ylabel=f"less {optimal_symbol} (h)"
    )
    axes.set_ylim(-np.quantile(abs(steps["excess"]), SHOWN_QUANTILE), None)


def summarise_seeds(steps_by_seed: list[pd.DataFrame]) -> dict[str, str]:
    """Each figure of the example's summary, as its mean and interval across the seeds."""
    summaries = pd.DataFrame([CRITIC_EXAMPLE["summary"](steps) for steps in steps_by_seed])
    return {
        label: estimate(values.mean(), mean_over_seeds(list(values)).interval, 2)
        for label, values in summaries.items()
    }


def report_critics(out: Path) -> None:
    """Compare PPO's value function with V*, and TD3's first Q function with Q*."""
    optimal_symbols = {"ppo-mlp": "V*", "td3-mlp": "Q*"}
    figure, panels = style.new_figure(2, sharey=True)
    columns = {}
    for axes, (network, symbol) in zip(panels, optimal_symbols.items(), strict=True):
        runs = sorted((out / "critics").glob(f"{network}-seed*"))
        steps_by_seed = [measure_critic(run) for run in runs]
        title = f"{network}, discount {Settings.of(read_plan(runs[0])).gamma:g}"
        draw_critic(axes, pd.concat(steps_by_seed), title, symbol)
        columns[network] = summarise_seeds(steps_by_seed)
    panels[0].legend(frameon=False)
    (out / "critics.png").write_bytes(style.as_png(figure))

    labels = list(columns["ppo-mlp"])
    rows = [[label, *(column[label] for column in columns.values())] for label in labels]
    print(as_text(TextTable("Critics", ["", *columns], rows)))


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    train_sweeps(folder)
    torch.set_num_threads(1)
    report_credit(folder)
    report_critics(folder)
