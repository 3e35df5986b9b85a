"""The figures of comparisons and of training runs."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from baselines.agents.base import Agent, Predictor
from baselines.playing.bare import play_batch
from baselines.playing.pairing import as_player
from baselines.playing.player import Player
from baselines.scoring.episodes import Episodes
from baselines.scoring.losses import REQUEST_BINS, Losses
from baselines.scoring.scores import Comparison
from baselines.scoring.tables import env_label
from der_env.arrays import Floats
from der_env.episodes.showing import snapshot
from der_env.model.labels import plot_label
from der_env.render.snapshot import Snapshot
from der_env.render.style import VERMILION, add_legend, colours, finish, new_figure

_TITLE_CHARACTERS = 52  # in each line

_MOST_CELLS = 1000  # along each side of a dispatch picture
_LEAST_DISPATCH_HOURS = 1e-3  # gives that picture some width even if no step was played

_REGRET_QUANTILES = 1001  # every tenth of a percent
_REGRET_99TH_PERCENTILE = 990  # its index among those quantiles
_REGRET_DECIMALS = 5


@dataclass(frozen=True)
class PlayedEpisode:
    """One agent's episode.

    Attributes:
        end: The episode as it was when it ended.
        shares: Each device's output as a share of its rating, as (devices, steps). The device with
            the longest initial time-to-go is first. Large fleets and long episodes are thinned out.
    """

    end: Snapshot
    shares: Floats


def replay(episodes: Episodes, agent: Player | Agent) -> PlayedEpisode:
    """Play the first of the episodes, keeping a bounded sample of its dispatch.

    The commands' agents are named, and so have no env of their own. A bare batch suits them all.
    """
    predictor = as_player(agent).agent
    if not isinstance(predictor, Predictor):
        raise TypeError("only an agent with a predict method can be replayed")
    batch, obs = episodes.start(0, 1, record=True)
    fleet = batch.episode(0).fleet()
    device_stride = math.ceil(len(fleet) / _MOST_CELLS)
    step_stride = math.ceil(episodes.scenario.steps / _MOST_CELLS)
    shown = np.argsort(-fleet.time_to_go_hours, kind="stable")[::device_stride]
    shares = [
        dispatch_kw[0, shown] / fleet.power_kw[shown]
        for step, dispatch_kw in enumerate(play_batch(predictor, batch, obs))
        if step % step_stride == 0
    ]
    return PlayedEpisode(snapshot(batch, 0), np.array(shares).T)


def available_power(episodes: Episodes, agents: Mapping[str, Player], title: str) -> Figure:
    """The paper's figure, of the first episode: available power, the request, and each failure."""
    ends = {name: replay(episodes, agent).end for name, agent in agents.items()}
    figure, axes = new_figure()
    # An episode holds only the requests that were played, so the longest one has the most.
    longest = max(ends.values(), key=lambda end: end.edges_hours.sum())
    axes.stairs(longest.request_kw, longest.edges_hours, baseline=None, color="k", label="request")

    palette = colours(list(ends))
    for name, end in ends.items():
        label = plot_label(name)
        if end.failed:
            failure_hours = end.edges_hours[-1]
            label += f", fails at {failure_hours:.2f} h"
            axes.plot(
                failure_hours,
                end.request_kw[-1],
                "X",
                markersize=10,
                color=palette[name],
                markeredgecolor="w",
            )
        axes.step(
            end.edges_hours,
            end.available_kw,
            where="post",
            color=palette[name],
            label=label,
            zorder=1,  # under the crosses that mark failures
        )
    finish(axes, title=title, xlabel="time (h)", ylabel="available power (kW)", xlim=(0, None))
    axes.yaxis.set_major_formatter("{x:,.10g}")
    add_legend(figure)
    return figure


def first_episode(
    episodes: Episodes, agents: Mapping[str, Player], comparison: Comparison
) -> Figure:
    """``available_power``, under a title that names the env as the comparison's table does."""
    label = f"{env_label(comparison.to_dict())}, seed {episodes.seed}"
    title = textwrap.fill(label, _TITLE_CHARACTERS)
    # Matplotlib would read text between dollar signs, as in a file's name, as mathematics.
    return available_power(episodes, agents, title.replace("$", r"\$"))


def _draw_dispatch(axes: Axes, name: str, played: PlayedEpisode) -> AxesImage:
    """Draw one agent's panel of ``dispatch``, and return the image for the colour bar."""
    end = played.end
    end_hours = end.edges_hours[-1]
    n_steps = end.request_kw.size
    step_hours = end.edges_hours[1] if n_steps > 1 else end_hours
    width_hours = max(n_steps * step_hours, _LEAST_DISPATCH_HOURS)
    image = axes.imshow(
        100 * played.shares,
        cmap="RdBu" if end.charges else "Blues",
        vmin=-100 if end.charges else 0,
        vmax=100,
        aspect="auto",
        interpolation="nearest",
        extent=(0, width_hours, end.power_kw.size + 0.5, 0.5),  # numbers the devices from 1
    )
    if end.failed:
        # The last step is drawn whole, so cover the part of it that comes after the failure.
        axes.axvspan(end_hours, end.horizon_hours, color="w")
        axes.axvline(end_hours, color=VERMILION)
    _env_id, _, outcome = end.title.partition(": ")
    axes.set(title=f"{plot_label(name)}: {outcome}", xlabel="time (h)")
    return image


def dispatch(replays: Mapping[str, PlayedEpisode]) -> Figure:
    """A heat map of every device's output over time, with a panel for each agent."""
    figure, grid = new_figure(len(replays), sharex=True, sharey=True, squeeze=False)
    panels = grid[0]
    for axes, (name, played) in zip(panels, replays.items(), strict=True):
        image = _draw_dispatch(axes, name, played)
    latest_hours = max(played.end.edges_hours[-1] for played in replays.values())
    right_hours = 1.03 * latest_hours if latest_hours else 1
    panels[0].set(xlim=(0, right_hours), ylabel="device, by first time-to-go (1: longest)")
    figure.colorbar(image, ax=grid, label="output (% of rating)")  # all panels have the same scale
    return figure


def regret(comparison: Comparison, groups: Mapping[str, Sequence[str]] | None = None) -> Figure:
    """The cumulative distribution of each episode's regret: its ceiling minus the return.

    Args:
        comparison: The episodes' ceilings and returns.
        groups: For each line's label, the agents whose episodes it pools. By default, each agent
            has a line of its own.
    """
    groups = groups or {name: [name] for name in comparison.returns}
    figure, axes = new_figure()
    palette = colours(list(groups))
    probabilities = np.linspace(0, 1, _REGRET_QUANTILES)
    # The axis ends at the largest 99th percentile, so that a few outliers don't squeeze the rest.
    largest_shown = 0.0
    for name, members in groups.items():
        regrets = np.concatenate(
            [comparison.ceiling - comparison.returns[member] for member in members]
        )
        # Without rounding, the axis would magnify an optimal agent's floating-point errors.
        rounded = regrets.round(_REGRET_DECIMALS)
        quantiles = np.quantile(rounded, probabilities, method="inverted_cdf")
        axes.plot(quantiles, 100 * probabilities, color=palette[name], label=plot_label(name))
        largest_shown = max(largest_shown, quantiles[_REGRET_99TH_PERCENTILE])

    unit = "kWh more unserved" if "least_unserved_kwh" in comparison.to_dict() else "hours lost"
    finish(axes, xlabel=f"regret: {unit} against the ceiling", ylabel="episodes with no more (%)")
    width = largest_shown or 1
    axes.set_xlim(-0.02 * width, 1.02 * width)
    add_legend(figure)
    return figure


def where_lost(groups: Mapping[str, Sequence[Losses]], unit: str) -> Figure:
    """Regret by the time of the action, and by the size of its request.

    Args:
        groups: For each line's label, the losses of the agents that it averages.
        unit: The unit of the regret, for the axis.
    """
    figure, (time_axes, request_axes) = new_figure(2)
    edges_percent = np.linspace(0, 100, REQUEST_BINS + 1)

    # Shade how often each size of request comes, over all the agents.
    step_counts = [losses.steps for members in groups.values() for losses in members]
    mean_steps = np.mean(step_counts, axis=0)
    count_axes = request_axes.twinx()
    count_axes.stairs(mean_steps, edges_percent, fill=True, color="k", alpha=0.1, label="steps")
    count_axes.set_ylabel("steps in an episode (shaded)")

    palette = colours(list(groups))
    for name, members in groups.items():
        colour = palette[name]
        edges_hours = members[0].edges_hours
        by_time = np.mean([losses.by_time for losses in members], axis=0)
        by_request = np.mean([losses.by_request for losses in members], axis=0)
        time_axes.stairs(by_time, edges_hours, color=colour, linewidth=2, label=plot_label(name))
        request_axes.stairs(by_request, edges_percent, color=colour, linewidth=2)
    finish(time_axes, xlabel="time of the action (h)", ylabel=f"{unit} lost in an episode")
    finish(request_axes, xlabel="request (% of the fleet's rating)", xlim=(0, 100))
    time_axes.legend(frameon=False)
    return figure
