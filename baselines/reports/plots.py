"""The figures of comparisons, runs and fleets."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from baselines.playing.bare import play
from baselines.playing.loop import InEnv
from baselines.scoring.episodes import Episodes
from baselines.scoring.losses import REQUEST_BINS, Losses
from baselines.scoring.scores import Comparison
from der_env.episodes.showing import snapshot
from der_env.kernels.machine.arrays import Floats
from der_env.model.labels import plot_label
from der_env.render.snapshot import Snapshot

# Colours that stay apart under colour blindness. Each baseline keeps its own in every figure.
_FIXED = {"optimal": "#0072b2", "time-to-go": "#0072b2", "pop": "#e69f00", "lpf": "#cc79a7"}
_FIXED |= {"random": "#999999", "heuristic": "#56b4e9", "mpc": "#882255"}
_OTHERS = ("#009e73", "#d55e00", "#5d3a9b", "#7f5200", "#117777", "#aa3377")
_MOST_CELLS = 1000  # along each side of a dispatch picture


def colours(names: Sequence[str]) -> dict[str, str]:
    others = [name for name in names if name not in _FIXED]
    return _FIXED | {name: _OTHERS[k % len(_OTHERS)] for k, name in enumerate(others)}


def new_figure(columns: int = 1, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(8 if columns == 1 else 11, 4.2), dpi=110, layout="constrained")
    return figure, figure.subplots(1, columns, **options)


def finish(axes: Any, **labels: Any) -> None:
    axes.set(**labels)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.2)


def as_png(figure: Figure) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format="png", metadata={"Software": None})
    return file.getvalue()


@dataclass(frozen=True)
class Replay:
    """One agent's episode: how it ended, and its dispatch as (devices, steps) shares of rating."""

    end: Snapshot
    shares: Floats


def replay(episodes: Episodes, agent: Any) -> Replay:
    """Play the first of the episodes, keeping a bounded sample of its dispatch."""
    agent = agent.agent if isinstance(agent, InEnv) else agent  # a zip with its user's own layers
    batch, obs = episodes.start(0, 1, record=True)
    fleet, scenario = batch.episode(0).fleet(), episodes.scenario
    shown = np.argsort(-fleet.time_to_go_hours, kind="stable")[:: -(-len(fleet) // _MOST_CELLS)]
    every = -(-scenario.steps // _MOST_CELLS)
    shares = [
        dispatch[0, shown] / fleet.power_kw[shown]
        for step, dispatch in enumerate(play(agent, batch, obs))
        if step % every == 0
    ]
    return Replay(snapshot(batch, 0), np.array(shares).T)


def available_power(replays: Mapping[str, Replay], title: str) -> Figure:
    """The paper's figure: available power under each policy, the request, and each failure."""
    figure, axes = new_figure()
    longest = max((r.end for r in replays.values()), key=lambda end: end.edges_hours.sum())
    axes.stairs(longest.request_kw, longest.edges_hours, baseline=None, color="k", label="request")
    palette = colours(list(replays))
    for name, played in replays.items():
        end, label = played.end, plot_label(name)
        if end.failed:
            label += f", fails at {end.edges_hours[-1]:.2f} h"
            axes.plot(end.edges_hours[-1], end.request_kw[-1], "X", ms=10, c=palette[name], mec="w")
        style = {"where": "post", "color": palette[name], "label": label, "zorder": 1}
        axes.step(end.edges_hours, end.available_kw, **style)
    finish(axes, title=title, xlabel="time (h)", ylabel="available power (kW)", xlim=(0, None))
    axes.yaxis.set_major_formatter("{x:,.10g}")
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def dispatch(replays: Mapping[str, Replay]) -> Figure:
    figure, grid = new_figure(len(replays), sharex=True, sharey=True, squeeze=False)
    for axes, (name, played) in zip(grid[0], replays.items(), strict=True):
        end = played.end
        step = end.edges_hours[1] if end.request_kw.size > 1 else end.edges_hours[-1]
        image = axes.imshow(
            100 * played.shares,
            cmap="RdBu" if end.charges else "Blues",
            vmin=-100 * end.charges,
            vmax=100,
            aspect="auto",
            interpolation="nearest",
            extent=(0, max(end.request_kw.size * step, 1e-3), end.power_kw.size + 0.5, 0.5),
        )
        if end.failed:
            axes.axvspan(end.edges_hours[-1], end.horizon_hours, color="w")
            axes.axvline(end.edges_hours[-1], color="#d55e00")
        axes.set(title=f"{plot_label(name)}: {end.title.partition(': ')[2]}", xlabel="time (h)")
    latest = max(played.end.edges_hours[-1] for played in replays.values())
    grid[0, 0].set(xlim=(0, 1.03 * latest or 1), ylabel="device, by first time-to-go (1: longest)")
    figure.colorbar(image, ax=grid, label="output (% of rating)")
    return figure


def regret(comparison: Comparison, groups: Mapping[str, Sequence[str]] | None = None) -> Figure:
    """The distribution of the ceiling minus the return. A group's agents are pooled."""
    groups = groups or {name: [name] for name in comparison.returns}
    figure, axes = new_figure()
    palette, shares = colours(list(groups)), np.linspace(0, 1, 1001)
    widest = 0.0
    for name, members in groups.items():
        lost = np.concatenate([comparison.ceiling - comparison.returns[m] for m in members])
        ranked = np.quantile(lost.round(5), shares, method="inverted_cdf")
        axes.plot(ranked, 100 * shares, color=palette[name], label=plot_label(name))
        widest = max(widest, ranked[-11])
    unit = "kWh more unserved" if "least_unserved_kwh" in comparison.to_dict() else "hours lost"
    finish(axes, xlabel=f"regret: {unit} against the ceiling", ylabel="episodes with no more (%)")
    axes.set_xlim(-0.02 * (widest or 1), 1.02 * (widest or 1))
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def where_lost(groups: Mapping[str, Sequence[Losses]], unit: str) -> Figure:
    """Regret by the time of the action, and by its request. A group's agents are averaged."""
    figure, (when, asked) = new_figure(2)
    palette, percent = colours(list(groups)), np.linspace(0, 100, REQUEST_BINS + 1)
    every = [each for members in groups.values() for each in members]
    steps, shade = np.mean([each.steps for each in every], axis=0), asked.twinx()
    shade.stairs(steps, percent, fill=True, color="k", alpha=0.1, label="steps")
    shade.set_ylabel("steps in an episode (shaded)")
    for name, members in groups.items():
        by_time = np.mean([each.by_time for each in members], axis=0)
        when.stairs(
            by_time, members[0].edges_hours, color=palette[name], lw=2, label=plot_label(name)
        )
        by_request = np.mean([each.by_request for each in members], axis=0)
        asked.stairs(by_request, percent, color=palette[name], lw=2)
    finish(when, xlabel="time of the action (h)", ylabel=f"{unit} lost in an episode")
    finish(asked, xlabel="request (% of the fleet's rating)", xlim=(0, 100))
    when.legend(frameon=False)
    return figure


def learning_curves(
    curves: Mapping[str, Sequence[tuple[Floats, Floats]]], levels: Mapping[str, float], label: str
) -> Figure:
    """A line for each run's (steps, score), coloured by group, against level lines."""
    figure, axes = new_figure()
    palette = colours(list(curves)) | {"ceiling": "k"}
    for name, level in levels.items():
        axes.axhline(level, color=palette[name], linestyle="--", linewidth=1, label=name)
    for name, runs in curves.items():
        for k, (steps, scores) in enumerate(runs):
            shown = None if k else plot_label(name)
            axes.plot(steps, scores, color=palette[name], linewidth=1.3, alpha=0.85, label=shown)
    finish(axes, xlabel="environment steps", ylabel=label, xlim=(0, None))
    axes.xaxis.set_major_formatter(EngFormatter())
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def suite(summary: Mapping[str, Any]) -> Figure:
    """Each agent's gap closed in each row of ``SuiteResult.to_dict()``, with its interval."""
    rows, names = summary["scenarios"], list(summary["agents"])
    figure, axes = new_figure()
    figure.set_figheight(1.2 + 0.4 * len(rows))
    palette, lowest = colours(names), -0.5
    for k, name in enumerate(names):
        offset = 0.6 * ((k + 0.5) / len(names) - 0.5)
        found = [
            (y + offset, row["agents"][name])
            for y, row in enumerate(rows.values())
            if name in row["agents"]
        ]
        for y, score in found:
            gap, label = score["gap_closed"], plot_label(name) if y == found[0][0] else None
            axes.plot(score["gap_closed_ci"], [y, y], color=palette[name])
            axes.plot(
                max(gap, lowest),
                y,
                "o" if gap > lowest else "<",
                ms=5,
                c=palette[name],
                label=label,
            )
    labels = [name + " *" * row["unseen_shape"] for name, row in rows.items()]
    axes.set_yticks(range(len(rows)), labels)
    least = min(axes.dataLim.x0, 0.99)
    left = max(least, lowest)
    margin = 0.03 * (1 - left)
    finish(
        axes,
        xlabel="gap closed" + f" (a triangle is below {lowest})" * bool(least < lowest),
        xlim=(left - margin, 1 + margin),
        ylim=(len(rows) - 0.5, -0.5),
    )
    figure.legend(loc="outside right upper", frameon=False)
    return figure
