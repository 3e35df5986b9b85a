"""What the sweep's table lacks: ``python benchmarks/cross_charge.py SWEEP OUT``.

Scores ``mpc`` and foresight without cross-charging beside APG's runs, and draws top_up.png.
"""

import sys
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from baselines import evaluate, make_agent
from baselines.reports import plots
from baselines.scoring.scores import paired_estimate, resampled_means
from der_env.render.table import estimate

ID, EPISODES = "DERFleetCrossCharge-v0", 500


def one_way_foresight(seed: int) -> float:
    env: Any = gym.make(ID).unwrapped
    env.reset(seed=seed)
    same: Any = gym.make("DERFleetRecharge-v0", fleet=env.fleet, requests=env.requests_kw)
    same.reset()
    return same.unwrapped.ceiling_hours()


def show(label: str, lead: Any, per: Any = None) -> None:
    """The mean of ``lead``, over that of ``per``, with its paired interval."""
    means = resampled_means(np.array([lead, np.ones_like(lead) if per is None else per]))
    print(f"{label}: {estimate(*paired_estimate(*means.T), 3)}")


def scores(sweep: Path) -> None:
    runs = sorted(map(str, sweep.glob("apg-*-seed*")))
    result = evaluate(["mpc", "heuristic", "time-to-go", *runs], ID, episodes=EPISODES)
    print(result)
    returns, one_way = result.returns, np.array([one_way_foresight(k) for k in range(EPISODES)])
    rule = returns["time-to-go"]
    show("foresight without cross-charging (h)", one_way)
    show("  beyond time-to-go", one_way - rule, result.ceiling - rule)
    show("  over heuristic (h)", one_way - returns["heuristic"])
    show("APG over mpc (h)", np.mean([returns[run] for run in runs], axis=0) - returns["mpc"])


def play(name: str, seed: int) -> tuple[Any, Any, Any]:
    """The env after its episode, and each step's dispatch and energy."""
    env: Any = gym.make(ID).unwrapped
    agent, obs, over = make_agent(name, env), env.reset(seed=seed)[0], [False]
    dispatch, energy = [], [env.energy_kwh]
    while not any(over):
        obs, _, *over, info = env.step(agent.predict(obs)[0])
        dispatch.append(info["dispatch_kw"])
        energy.append(env.energy_kwh)
    return env, np.array(dispatch), np.array(energy)


def picture(seed: int = 2) -> bytes:
    figure = Figure(figsize=(11, 5.5), dpi=110, layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    played = {name: play(name, seed) for name in ("pretrained", "time-to-go")}
    env, dispatch, _ = played["pretrained"]
    hours, edges = env.fleet.time_to_go_hours, np.arange(len(dispatch) + 1)
    short = hours < 12
    for part in (dispatch.clip(min=0), dispatch.clip(max=0)):
        base = np.zeros(len(part))
        for group, shade in ((~short, 0.85), (short, 0.4)):
            reach = base + part[:, group].sum(axis=1)
            label = f"stores of {hours[group].min():.0f} to {hours[group].max():.0f} h"
            style = {"color": colormaps["Blues"](shade), "label": label if part.max() > 0 else None}
            top.stairs(reach, edges, baseline=base, fill=True, **style)
            base = reach
    top.stairs(env.requests_kw[: len(dispatch)], edges, baseline=None, color="k", label="request")
    plots.finish(
        top, title=f"pretrained on {ID}, seed {seed}", ylabel="output (kW); below 0 charges"
    )
    for name, colour in (("pretrained", "#009e73"), ("time-to-go", "#d55e00")):
        stored = played[name][2][:, short].sum(axis=1)
        bottom.plot(stored, c=colour, label=name)
        bottom.plot(len(stored) - 1, stored[-1], "X", c=colour, ms=10, clip_on=False)
    plots.finish(bottom, xlabel="time (h)", ylabel="in the short stores (kWh)", xlim=(0, None))
    bottom.set_ylim(bottom=0)
    for axes in (top, bottom):
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return plots.as_png(figure)


if __name__ == "__main__":
    sweep, out = map(Path, sys.argv[1:])
    (out / "top_up.png").write_bytes(picture())
    scores(sweep)
