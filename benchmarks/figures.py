"""Draws learning.png and priority.png: ``python benchmarks/figures.py LEADERBOARD OUT``."""

import json
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
from matplotlib import colormaps

from baselines import make_agent
from baselines.reports import plots
from train.folder import Run

SWEEPS = {
    "default": "DERFleet-v0",
    "varied": "varied",
    "departures": "departures",
    "recharge": "recharge",
}


def learning(folder: Path) -> bytes:
    """Every run's validation curve, as the gap that is still open, against wall time."""
    figure, panels = plots.new_figure(len(SWEEPS), sharex=True, sharey=True)
    palette = plots.colours(
        ["ppo-set", "apg-priority", "ppo-mlp", "sac-mlp", "td3-mlp", "ppo-priority"]
    )
    lines = {}
    for axes, (name, title) in zip(panels, SWEEPS.items(), strict=True):
        for path in sorted((folder / name).glob("*-seed*")):
            run = Run.open(path)
            curve, network = run.read_curve()[1:], run.settings.network
            left = np.maximum([1 - row["gap_closed"] for row in curve], 2e-5)
            style = {"c": palette[network], "lw": 1.2, "ls": "--" if "priority" in network else "-"}
            (lines[network],) = axes.loglog([row["seconds"] for row in curve], left, **style)
        agents = json.loads((folder / name / "scores.json").read_text())["agents"]
        if "heuristic" in agents:
            lines["heuristic"] = axes.axhline(1 - agents["heuristic"]["gap_closed"], c="k", ls=":")
        plots.finish(axes, title=title, xlabel="training time (s)")
    panels[0].set_ylabel("gap still open (lower is better)")
    figure.legend(lines.values(), lines.keys(), loc="outside right upper", frameon=False)
    return plots.as_png(figure)


def priority() -> bytes:
    """The shipped recharge network's priority for one device, put into many running fleets."""
    envs = gym.make_vec("DERFleetRecharge-v0", 400)
    agent, obs = make_agent("pretrained", envs), envs.reset(seed=2**40)[0]
    for _ in range(30):
        obs = envs.step(agent.predict(obs)[0])[0]
    seen, hours = envs.scenario.decode(obs), np.linspace(0.1, 8, 40)
    figure, panels = plots.new_figure(2)
    for axes, title, rows in zip(
        panels, ("discharging", "charging"), (seen["request"] > 0, seen["surplus"] > 0), strict=True
    ):
        for efficiency, shade in zip(
            (0.35, 0.5, 0.65, 0.8, 0.95), np.linspace(0.35, 1, 5), strict=True
        ):
            ahead = []
            for time_to_go in hours:
                probe = {name: part[rows].copy() for name, part in seen.items()}
                for name, value in (
                    ("time_to_go", time_to_go),
                    ("capacity", 8),
                    ("efficiency", efficiency),
                    ("rating", 0),
                ):
                    probe[name][:, 0] = value
                found = agent.priority(probe)
                ahead.append((found[:, 0] - found[:, 1:].mean(axis=1)).mean())
            axes.plot(hours, ahead, c=colormaps["Blues"](shade), label=f"{efficiency:.0%}")
        plots.finish(
            axes,
            title=title,
            xlabel="time-to-go of an 8 h device (h)",
            ylabel="priority, less the fleet's mean",
        )
    figure.legend(
        *panels[0].get_legend_handles_labels(),
        title="efficiency",
        loc="outside right upper",
        frameon=False,
    )
    return plots.as_png(figure)


if __name__ == "__main__":
    leaderboard, out = map(Path, sys.argv[1:])
    (out / "learning.png").write_bytes(learning(leaderboard))
    (out / "priority.png").write_bytes(priority())
