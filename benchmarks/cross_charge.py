"""The results on cross-charging that a sweep's own table lacks.

``python benchmarks/cross_charge.py SWEEP OUT`` scores the APG runs in the folder SWEEP beside
``mpc``, and beside perfect foresight without cross-charging. It also draws top_up.png in OUT.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import gymnasium as gym
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from baselines import evaluate, make_agent
from baselines.scoring.bootstrap import estimate_of_ratio, resampled_means
from der_env.arrays import Flags, Floats
from der_env.env import DERFleetEnv
from der_env.render import style
from der_env.render.table import estimate

ENV_ID = "DERFleetCrossCharge-v0"
EPISODES = 500
SHORT_STORE_HOURS = 12  # the picture groups the stores that start with less time-to-go than this
AGENT_COLOURS = {"pretrained": "#009e73", "time-to-go": "#d55e00"}


def make_env(env_id: str, **arguments: object) -> DERFleetEnv:
    env = gym.make(env_id, **arguments).unwrapped
    assert isinstance(env, DERFleetEnv)
    return env


def ceiling_without_cross_charging(seed: int) -> float:
    """The ceiling in hours for this seed's fleet and requests, if no device may charge another."""
    env = make_env(ENV_ID)
    env.reset(seed=seed)
    restricted = make_env("DERFleetRecharge-v0", fleet=env.fleet, requests=env.requests_kw)
    restricted.reset()
    return restricted.ceiling_hours()


def print_mean(label: str, values: Floats, divided_by: Floats | None = None) -> None:
    """Print the mean of ``values``, over that of any ``divided_by``, with its paired interval."""
    if divided_by is None:
        divided_by = np.ones_like(values)
    numerators, denominators = resampled_means(np.array([values, divided_by])).T
    ratio = estimate_of_ratio(numerators, denominators)
    print(f"{label}: {estimate(ratio.value, ratio.interval, 3)}")


def print_scores(sweep: Path) -> None:
    runs = sorted(str(path) for path in sweep.glob("apg-*-seed*"))
    result = evaluate(["mpc", "heuristic", "time-to-go", *runs], ENV_ID, episodes=EPISODES)
    print(result)

    returns = result.returns
    foresight = np.array([ceiling_without_cross_charging(seed) for seed in range(EPISODES)])
    time_to_go = returns["time-to-go"]
    apg = np.mean([returns[run] for run in runs], axis=0)
    print_mean("foresight without cross-charging (h)", foresight)
    print_mean("  beyond time-to-go", foresight - time_to_go, result.ceiling - time_to_go)
    print_mean("  over heuristic (h)", foresight - returns["heuristic"])
    print_mean("APG over mpc (h)", apg - returns["mpc"])


class Trajectory(NamedTuple):
    """One agent's episode. Its steps last an hour each."""

    time_to_go_hours: Floats  # of each device, at the start
    requests_kw: Floats  # (steps,)
    dispatch_kw: Floats  # (steps, devices)
    energy_kwh: Floats  # (steps + 1, devices)


def play(agent_name: str, seed: int) -> Trajectory:
    env = make_env(ENV_ID)
    agent = make_agent(agent_name, env)
    obs, _ = env.reset(seed=seed)
    dispatch_kw = []
    energy_kwh = [env.energy_kwh]
    terminated = truncated = False
    while not (terminated or truncated):
        action, _ = agent.predict(obs)
        obs, _, terminated, truncated, info = env.step(action)
        dispatch_kw.append(info["dispatch_kw"])
        energy_kwh.append(env.energy_kwh)
    return Trajectory(
        time_to_go_hours=env.fleet.time_to_go_hours,
        requests_kw=env.requests_kw[: len(dispatch_kw)],
        dispatch_kw=np.array(dispatch_kw),
        energy_kwh=np.array(energy_kwh),
    )


def draw_dispatch(axes: Axes, episode: Trajectory, is_short: Flags) -> None:
    """Stack the long and the short stores' output above zero, and their charging below it."""
    edges = np.arange(len(episode.dispatch_kw) + 1)
    discharging_kw = episode.dispatch_kw.clip(min=0)
    charging_kw = episode.dispatch_kw.clip(max=0)
    for flow_kw in (discharging_kw, charging_kw):
        in_legend = flow_kw.max() > 0  # so that each group is listed once, for its discharging
        base_kw = np.zeros(len(flow_kw))
        for group, shade in ((~is_short, 0.85), (is_short, 0.4)):
            stacked_kw = base_kw + flow_kw[:, group].sum(axis=1)
            hours = episode.time_to_go_hours[group]
            label = f"stores of {hours.min():.0f} to {hours.max():.0f} h"
            axes.stairs(
                stacked_kw,
                edges,
                baseline=base_kw,
                fill=True,
                color=colormaps["Blues"](shade),
                label=label if in_legend else None,
            )
            base_kw = stacked_kw
    axes.stairs(episode.requests_kw, edges, baseline=None, color="k", label="request")


def draw_stored_energy(axes: Axes, episodes: dict[str, Trajectory], is_short: Flags) -> None:
    """The energy in the short stores under each agent, with a cross where its episode ends."""
    for name, colour in AGENT_COLOURS.items():
        stored_kwh = episodes[name].energy_kwh[:, is_short].sum(axis=1)
        axes.plot(stored_kwh, c=colour, label=name)
        axes.plot(len(stored_kwh) - 1, stored_kwh[-1], "X", c=colour, ms=10, clip_on=False)


def top_up_png(seed: int = 2) -> bytes:
    """How the pretrained agent tops up short stores from long ones, in one episode."""
    episodes = {name: play(name, seed) for name in AGENT_COLOURS}
    is_short = episodes["pretrained"].time_to_go_hours < SHORT_STORE_HOURS

    figure = Figure(figsize=(11, 5.5), dpi=110, layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    draw_dispatch(top, episodes["pretrained"], is_short)
    title = f"pretrained on {ENV_ID}, seed {seed}"
    style.finish(top, title=title, ylabel="output (kW); below 0 charges")
    draw_stored_energy(bottom, episodes, is_short)
    style.finish(bottom, xlabel="time (h)", ylabel="in the short stores (kWh)", xlim=(0, None))
    bottom.set_ylim(bottom=0)
    for axes in (top, bottom):
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return style.as_png(figure)


if __name__ == "__main__":
    sweep, out = map(Path, sys.argv[1:])
    (out / "top_up.png").write_bytes(top_up_png())
    print_scores(sweep)
