"""The figures of an adequacy study."""

import calendar
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from baselines.reports.plots import finish, new_figure
from der_env.analysis.adequacy.calendar import UNDATED_YEAR_HOURS
from der_env.analysis.adequacy.event import Event
from der_env.analysis.adequacy.study import Adequacy
from der_env.model.fleet import Fleet, full_hours
from der_env.model.frames import device_labels
from der_env.model.labels import plot_label
from der_env.model.requests import Requests

_MOST_BANDS = 8


def when(study: Adequacy, demand: Requests) -> Figure:
    """Hours of shortfall a year, by month and hour of the day."""
    times, step = demand.wall_times(), demand.step_hours or 1.0
    if times is None:  # then the series is taken to begin with January
        since = step * np.arange(len(demand)) % UNDATED_YEAR_HOURS
        times = np.datetime64("2001-01-01T00:00:00") + (3600 * since).astype(int)
    inputs = study.to_dict()["inputs"]
    years, zone = inputs["calendar_years"], inputs["timezone"]
    hour_label = f"hour of the day ({zone})" if zone else "hour of the day"
    cells = 24 * (times.astype("datetime64[M]").astype(int) % 12) + demand.clock_hours().astype(int)
    grids = [
        np.bincount(cells, chance * step / years, 288).reshape(12, 24)
        for chance in study.shortfall_chance.values()
    ]
    figure, panels = new_figure(2, sharey=True)
    for axes, hours, title in zip(
        panels, grids, ("without the fleet", "with the fleet"), strict=True
    ):
        image = axes.imshow(
            hours,
            cmap="Oranges",
            vmin=0,
            vmax=hours.max() or 1,
            aspect="auto",
            extent=(0, 24, 11.5, -0.5),
        )
        axes.set(title=title, xlabel=hour_label, xticks=range(0, 25, 3))
        axes.set_yticks(range(12), calendar.month_abbr[1:])
        figure.colorbar(image, ax=axes, label="hours of shortfall a year")
    return figure


def worst_event(event: Event, fleet: Fleet, demand: Requests) -> Figure:
    """The request, with each device's output stacked under it, longest duration lowest."""
    step, times = demand.step_hours or 1.0, demand.wall_times()
    edges = step * np.arange(event.request_kw.size + 1)
    figure, axes = new_figure()
    scale, prefix = (1e-3, "M") if fleet.power_kw.sum() >= 10_000 else (1.0, "k")
    durations = full_hours(fleet)
    groups = np.array_split(np.argsort(-durations, kind="stable"), min(len(fleet), _MOST_BANDS))
    labels, below = device_labels(fleet.names, len(fleet)), np.zeros(event.request_kw.size)
    for shade, group in zip(np.linspace(0.9, 0.3, len(groups)), groups, strict=True):
        above = below + scale * event.dispatch_kw[:, group].sum(axis=1)
        span = " to ".join(dict.fromkeys(f"{hours:.2g}" for hours in durations[group][[-1, 0]]))
        label = f"{len(group):,} store{'s' * (len(group) > 1)} of {span} h"
        label = plot_label(labels[group[0]][:24]) if len(groups) == len(fleet) else label
        axes.stairs(
            above, edges, baseline=below, fill=True, color=colormaps["Blues"](shade), label=label
        )
        below = above
    asked = scale * event.request_kw
    axes.stairs(
        np.maximum(asked, below),
        edges,
        baseline=below,
        fill=True,
        color="#d55e00",
        label="unserved",
    )
    axes.stairs(asked, edges, baseline=None, color="k", label="request")
    rating = scale * fleet.power_kw.sum()
    begins = (
        f"step {event.first_step:,}"
        if times is None
        else f"{times[event.first_step].item():%d %B %Y, %H:%M}"
    )
    finish(
        axes,
        xlabel=f"hours from {begins}, in pass {event.year:,}",
        ylabel=f"power ({prefix}W); below 0 is surplus",
        xlim=(0, edges[-1]),
    )
    axes.set_ylim(max(-1.3 * rating, min(1.1 * asked.min(), 0)), 1.1 * asked.max())
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def credit_by_duration(added: dict[str, Any]) -> Figure | None:
    known = [each for each in added["durations"] if each["efc_share"] is not None]
    if not known:
        return None
    figure, axes = new_figure()
    hours, (low, high) = (
        [each["hours"] for each in known],
        100 * np.array([each["efc_share_ci"] for each in known]).T,
    )
    axes.fill_between(hours, low, high, color="#0072b2", alpha=0.2, linewidth=0)
    axes.plot(hours, [100 * each["efc_share"] for each in known], "o-", color="#0072b2")
    finish(
        axes,
        xlabel="duration of the added store (h)",
        ylabel="EFC (% of its rating)",
        xlim=(0, None),
        ylim=(0, 102),
    )
    return figure
