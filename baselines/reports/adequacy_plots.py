"""The figures of an adequacy study."""

import calendar
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from baselines.reports import style
from der_env.analysis.adequacy.calendar import UNDATED_YEAR_HOURS
from der_env.analysis.adequacy.event import Event
from der_env.analysis.adequacy.study import Adequacy
from der_env.kernels.machine.arrays import Floats, Ints
from der_env.model.fleet import Fleet, full_hours
from der_env.model.frames import device_labels
from der_env.model.labels import counted, plot_label
from der_env.model.requests import Requests

_MONTHS = 12
_HOURS_IN_DAY = 24
_SECONDS_IN_HOUR = 3600
_START_OF_A_COMMON_YEAR = np.datetime64("2001-01-01T00:00:00")  # any year with no 29 February

_MOST_BANDS = 8  # in a stack of outputs; a larger fleet's stores are drawn in groups
_LONGEST_LABEL = 24  # characters of a store's name
_DEEPEST_SURPLUS = 1.3  # times the fleet's rating; a surplus beyond it is cut off the plot


def _months(demand: Requests) -> Ints:
    """Each step's month, from 0. A demand without dates is taken to begin with January."""
    times = demand.wall_times()
    if times is None:
        step_hours = demand.step_hours or 1.0
        hours_into_year = step_hours * np.arange(len(demand)) % UNDATED_YEAR_HOURS
        times = _START_OF_A_COMMON_YEAR + (_SECONDS_IN_HOUR * hours_into_year).astype(int)
    return times.astype("datetime64[M]").astype(int) % _MONTHS


def shortfall_by_month_and_hour(study: Adequacy, demand: Requests) -> Figure:
    """Hours of shortfall in a calendar year, as two heat maps: without the fleet, and with it."""
    inputs = study.to_dict()["inputs"]
    step_hours = demand.step_hours or 1.0
    hour_label = "hour of the day"
    if inputs["timezone"]:
        hour_label += f" ({inputs['timezone']})"
    cell_of_step = _HOURS_IN_DAY * _months(demand) + demand.clock_hours().astype(int)

    figure, panels = style.new_figure(2, sharey=True)
    titles = ("without the fleet", "with the fleet")
    for axes, chance, title in zip(panels, study.shortfall_chance.values(), titles, strict=True):
        hours_by_step = chance * step_hours / inputs["calendar_years"]
        hours_by_cell = np.bincount(cell_of_step, hours_by_step, _MONTHS * _HOURS_IN_DAY)
        image = axes.imshow(
            hours_by_cell.reshape(_MONTHS, _HOURS_IN_DAY),
            cmap="Oranges",
            vmin=0,
            vmax=hours_by_cell.max() or 1,
            aspect="auto",
            extent=(0, _HOURS_IN_DAY, _MONTHS - 0.5, -0.5),  # centres each row on its month's tick
        )
        axes.set(title=title, xlabel=hour_label, xticks=range(0, _HOURS_IN_DAY + 1, 3))
        axes.set_yticks(range(_MONTHS), calendar.month_abbr[1:])
        figure.colorbar(image, ax=axes, label="hours of shortfall a year")
    return figure


def _group_label(duration_hours: Floats) -> str:
    """Such as ``3 stores of 2 to 4 h``, from those stores' durations."""
    shortest = f"{duration_hours.min():.2g}"
    longest = f"{duration_hours.max():.2g}"
    span = shortest if shortest == longest else f"{shortest} to {longest}"
    return f"{counted(duration_hours.size, 'store')} of {span} h"


def _bands(fleet: Fleet) -> list[tuple[str, Ints]]:
    """The label and the stores of each band in a stack of outputs, longest duration first."""
    duration_hours = full_hours(fleet)
    longest_first = np.argsort(-duration_hours, kind="stable")
    groups = np.array_split(longest_first, min(len(fleet), _MOST_BANDS))
    if len(fleet) > _MOST_BANDS:
        labels = [_group_label(duration_hours[group]) for group in groups]
    else:
        names = device_labels(fleet.names, len(fleet))
        labels = [plot_label(names[store][:_LONGEST_LABEL]) for store in longest_first]
    return list(zip(labels, groups, strict=True))


def _start_label(event: Event, demand: Requests) -> str:
    """The date and time of the event's first step, or its number if the demand has no dates."""
    times = demand.wall_times()
    if times is None:
        return f"step {event.first_step:,}"
    return f"{times[event.first_step].item():%d %B %Y, %H:%M}"


def worst_event(event: Event, fleet: Fleet, demand: Requests) -> Figure:
    """The request, with each store's output stacked under it, longest duration lowest."""
    edges_hours = (demand.step_hours or 1.0) * np.arange(event.request_kw.size + 1)
    rating_kw = fleet.power_kw.sum()
    scale, prefix = style.kilo_or_mega(rating_kw)
    figure, axes = style.new_figure()

    bands = _bands(fleet)
    dark_to_light = np.linspace(0.9, 0.3, len(bands))
    served = np.zeros(event.request_kw.size)  # by the bands that have been drawn so far
    for shade, (label, stores) in zip(dark_to_light, bands, strict=True):
        top = served + scale * event.dispatch_kw[:, stores].sum(axis=1)
        colour = colormaps["Blues"](shade)
        axes.stairs(top, edges_hours, baseline=served, fill=True, color=colour, label=label)
        served = top

    requested = scale * event.request_kw
    axes.stairs(
        np.maximum(requested, served),
        edges_hours,
        baseline=served,
        fill=True,
        color=style.VERMILION,
        label="unserved",
    )
    axes.stairs(requested, edges_hours, baseline=None, color="k", label="request")

    pass_number = event.year
    style.finish(
        axes,
        xlabel=f"hours from {_start_label(event, demand)}, in pass {pass_number:,}",
        ylabel=f"power ({prefix}W); below 0 is surplus",
        xlim=(0, edges_hours[-1]),
    )
    headroom = 1.1
    lowest_request = min(headroom * requested.min(), 0)
    lowest_shown = -_DEEPEST_SURPLUS * (scale * rating_kw)
    axes.set_ylim(max(lowest_shown, lowest_request), headroom * requested.max())
    style.add_legend(figure)
    return figure


def credit_by_duration(added_store: dict[str, Any]) -> Figure | None:
    """The equivalent firm capacity (EFC) of one more store, against that store's duration.

    Args:
        added_store: The entry of that name in a study's JSON.

    Returns:
        The figure, or ``None`` if the study found a credit for none of the durations.
    """
    credits = [entry for entry in added_store["durations"] if entry["efc_share"] is not None]
    if not credits:
        return None
    duration_hours = [entry["hours"] for entry in credits]
    efc_percent = [100 * entry["efc_share"] for entry in credits]
    low_percent, high_percent = 100 * np.array([entry["efc_share_ci"] for entry in credits]).T

    figure, axes = style.new_figure()
    axes.fill_between(
        duration_hours, low_percent, high_percent, color=style.BLUE, alpha=0.2, linewidth=0
    )
    axes.plot(duration_hours, efc_percent, "o-", color=style.BLUE)
    style.finish(
        axes,
        xlabel="duration of the added store (h)",
        ylabel="EFC (% of its rating)",
        xlim=(0, None),
        ylim=(0, 102),
    )
    return figure
