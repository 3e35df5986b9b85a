"""Draws the README's animation: the naive and the optimal policy, in the same episode."""

import io
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

import der_env
from baselines import make_agent
from der_env.arrays import Floats
from der_env.render import style

SEED = 0
STEP_HOURS = 0.25
TITLES = {"pop": "naive: all batteries alike", "optimal": "optimal: longest-lasting first"}
FRAME_MS = 140
LAST_FRAME_MS = 3500
GIF_COLOURS = 48  # few, to keep the file small


class History(NamedTuple):
    """An episode. The arrays have a row for the start, and one for the end of each step."""

    hours: Floats
    time_to_go_hours: Floats
    available_kw: Floats
    request_kw: Floats


def play(agent_name: str) -> History:
    env = der_env.DERFleetEnv(step_hours=STEP_HOURS)
    agent = make_agent(agent_name, env)
    obs, _ = env.reset(seed=SEED)
    hours, energies_kwh = [0.0], [env.energy_kwh.copy()]
    has_ended = False
    while not has_ended:
        obs, _, terminated, truncated, info = env.step(agent.predict(obs)[0])
        hours.append(info["survival_hours"])
        energies_kwh.append(env.energy_kwh.copy())
        has_ended = terminated or truncated

    power_kw = env.fleet.power_kw
    time_to_go_hours = np.array(energies_kwh) / power_kw
    longest_first = np.argsort(-time_to_go_hours[0])
    requests_kw = env.requests_kw[: len(hours) - 1]
    return History(
        np.array(hours),
        time_to_go_hours[:, longest_first],
        available_kw=(time_to_go_hours > 1e-6) @ power_kw,
        request_kw=np.append(requests_kw, requests_kw[-1]),
    )


def draw(bars: Axes, lines: Axes, name: str, history: History, step: int, end_hours: float) -> None:
    last_step = history.hours.size - 1
    step = min(step, last_step)
    colour = style.colours([name])[name]
    heights = history.time_to_go_hours[step]
    bars.bar(np.arange(heights.size), heights, color=colour)
    style.finish(bars, title=TITLES[name], xlabel="ten batteries", xticks=[], ylim=(0, 10))

    so_far = slice(0, step + 1)
    hours = history.hours[so_far]
    lines.step(hours, history.available_kw[so_far], where="post", color=colour, label="available")
    lines.step(hours, history.request_kw[so_far], where="post", color="k", label="requested")
    style.finish(
        lines, xlabel="hours", xlim=(0, end_hours), ylim=(0, 1.35 * history.available_kw[0])
    )
    lines.legend(loc="upper left", ncols=2, frameon=False, fontsize=9, borderaxespad=0)
    if step == last_step:
        lines.plot(hours[-1], history.request_kw[-1], "X", color=style.VERMILION, markersize=10)
        verdict = f"fails after {hours[-1]:.1f} h"
        bars.text(0.5, 0.6, verdict, transform=bars.transAxes, ha="center", fontsize=14)


def race_gif() -> bytes:
    histories = {name: play(name) for name in TITLES}
    end_hours = 1.05 * histories["optimal"].hours[-1]
    frames = []
    for step in range(histories["optimal"].hours.size):
        figure = Figure(figsize=(7.2, 3.8), dpi=90)
        spacing = {"left": 0.09, "right": 0.98, "top": 0.92, "bottom": 0.13, "hspace": 0.3}
        panels = figure.subplots(2, 2, sharey="row", gridspec_kw=spacing)
        for (bars, lines), (name, history) in zip(panels.T, histories.items(), strict=True):
            draw(bars, lines, name, history, step, end_hours)
        panels[0, 0].set_ylabel("hours of charge")
        panels[1, 0].set_ylabel("power (kW)")
        frames.append(Image.open(io.BytesIO(style.as_png(figure))).convert("RGB"))

    palette = frames[-1].quantize(GIF_COLOURS, method=Image.Quantize.MAXCOVERAGE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    file = io.BytesIO()
    durations_ms = [FRAME_MS] * len(rest) + [LAST_FRAME_MS]
    first.save(file, "GIF", save_all=True, append_images=rest, duration=durations_ms, loop=0)
    return file.getvalue()
