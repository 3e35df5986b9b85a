"""How much of PPO's loss comes from its reward? ``python benchmarks/regret.py OUT``.

It trains PPO under OUT on the ordinary reward, and on each action's exact regret, skipping finished
runs. Then it prints the table of docs/regret.md, and draws credit.png in OUT.
"""

import json
import subprocess
import sys
from pathlib import Path

import pandas as pd

from baselines.agents import stored
from der_env.render import style
from der_env.render.table import TextTable, as_text, estimate

# The flags of each sweep, by the name of its folder.
SWEEPS = {
    "ordinary": "--algos ppo-mlp --seeds 0-4 --steps 2000000",
    "regret": "--algos ppo-mlp --seeds 0-4 --env-arg regret=reward",
}
GREEN, ORANGE = "#009e73", "#d55e00"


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


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    train_sweeps(folder)
    report_credit(folder)
