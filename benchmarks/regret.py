"""The two experiments of docs/regret.md: ``python benchmarks/regret.py OUT``.

It trains under OUT, skipping finished runs, prints both tables, and draws both figures there.
"""

import json
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from baselines.agents import stored
from baselines.reports import plots
from der_env.render.table import Table, as_text, estimate
from train.folder import Run
from train.model import SB3Learner
from train.report import across_seeds

SWEEPS = {
    "ordinary": "--algos ppo-mlp --seeds 0-4 --steps 2000000",
    "regret": "--algos ppo-mlp --seeds 0-4 --env-arg regret=reward",
    "critics": "--algos ppo-mlp,td3 --seeds 0-2",
}
EXAMPLE = runpy.run_path(str(Path(__file__).parents[1] / "examples/critic.py"))


def credit(out: Path) -> None:
    figure, axes = plots.new_figure()
    labels = {"ordinary": "on the ordinary reward", "regret": "on the regret"}
    rows = []
    for (name, label), colour in zip(labels.items(), ("#d55e00", "#009e73"), strict=True):
        for path in sorted((out / name).glob("*-seed*")):
            curve = pd.DataFrame(Run.open(path).read_curve())
            (line,) = axes.plot(curve["steps"] / 1e6, curve["gap_closed"], c=colour, lw=1.2)
        line.set_label(label)
        score = json.loads((out / name / "scores.json").read_text())["agents"]["ppo-mlp"]
        intervals = score["gap_closed_ci"], score["gap_closed_seed_ci"]
        rows.append([label, *(estimate(score["gap_closed"], each, 4) for each in intervals)])
    axes.axhline(1, c="k", ls=":", label="ceiling")
    plots.finish(axes, xlabel="env steps (millions)", ylabel="gap closed, in validation")
    axes.legend(frameon=False, loc="lower right")
    (out / "credit.png").write_bytes(plots.as_png(figure))
    print(as_text(Table("MlpPolicy PPO", ["trained", "gap closed", "across seeds"], rows)))


def _measured(run: Run) -> pd.DataFrame:
    model = SB3Learner(run.settings, {}).model
    weights = stored.load_tensors(run.folder / stored.WEIGHTS)[0]
    model.policy.load_state_dict({name: torch.tensor(value) for name, value in weights.items()})
    return EXAMPLE["measure_sb3"](model, run.settings.reward_scale, episodes=200)


def critics(out: Path) -> None:
    figure, panels = plots.new_figure(2, sharey=True)
    columns = {}
    for axes, network, truth in zip(panels, ("ppo-mlp", "td3-mlp"), ("V*", "Q*"), strict=True):
        runs = list(map(Run.open, sorted((out / "critics").glob(f"{network}-seed*"))))
        measured = list(map(_measured, runs))
        every = pd.concat(measured).assign(excess=lambda t: t["critic"] - t["optimal"])
        axes.scatter(every["optimal"], every["excess"], s=3, c="#0072b2", alpha=0.12, lw=0)
        means = every.groupby(pd.qcut(every["optimal"], 20), observed=True).mean()
        axes.plot(means["optimal"], means["excess"], c="#d55e00", lw=2, label="critic, mean")
        own = means["policy"] - means["optimal"]
        axes.plot(means["optimal"], own, c="#009e73", lw=2, label="the policy's true value")
        axes.axhline(0, c="k", lw=1)
        title = f"{network}, discount {runs[0].settings.gamma:g}"
        plots.finish(axes, title=title, xlabel=f"{truth} (h)", ylabel=f"less {truth} (h)")
        axes.set_ylim(-np.quantile(abs(every["excess"]), 0.999), None)
        seeds = pd.DataFrame(map(EXAMPLE["summary"], measured))
        columns[network] = [
            estimate(seeds[k].mean(), across_seeds(list(seeds[k])), 2) for k in seeds
        ]
    panels[0].legend(frameon=False)
    (out / "critics.png").write_bytes(plots.as_png(figure))
    rows = [list(row) for row in zip(seeds, *columns.values(), strict=True)]
    print(as_text(Table("Critics", ["", *columns], rows)))


if __name__ == "__main__":
    folder, command = Path(sys.argv[1]), Path(sys.executable).with_name("der-train")
    for sweep, flags in SWEEPS.items():
        subprocess.run([command, "sweep", "--out", folder / sweep, *flags.split()], check=True)
    torch.set_num_threads(1)
    credit(folder)
    critics(folder)
