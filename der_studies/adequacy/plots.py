"""The figures of an adequacy study."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from der_env.arrays import Floats, Ints
from der_env.model.fleet import Fleet, full_hours
from der_env.model.labels import counted, device_labels, plot_label
from der_env.model.requests import Requests
from der_env.render import style
from der_studies import calendar_map
from der_studies.adequacy.credits import AddedStore
from der_studies.adequacy.event import Event
from der_studies.adequacy.study import Adequacy
from der_studies.adequacy.summary import AdequacySummary
from der_studies.json_form import from_json

_MOST_BANDS = 8  # in a stack of outputs; a larger fleet's stores are drawn in groups
_LONGEST_LABEL = 24  # characters of a store's name
_DEEPEST_SURPLUS = 1.3  # times the fleet's rating; a surplus beyond it is cut off the plot


def shortfall_by_month_and_hour(study: Adequacy, demand: Requests) -> Figure:
    """Hours of shortfall in a year, as two maps on one scale: without the fleet, and with it."""
    years = from_json(study.to_dict(), AdequacySummary).inputs.calendar_years
    step_hours = demand.step_hours or 1.0
    cell_of_step = calendar_map.cell_of_step(demand)
    maps = [
        np.bincount(cell_of_step, chance * step_hours / years, calendar_map.CELLS).astype(float)
        for chance in study.shortfall_chance.values()
    ]

    figure, panels = style.new_figure(2, sharey=True)
    scale = 0.0, float(np.max(maps))
    titles = ("without the fleet", "with the fleet")
    for axes, hours_by_cell, title in zip(panels, maps, titles, strict=True):
        image = calendar_map.draw(axes, hours_by_cell, demand, "Oranges", scale)
        axes.set(title=title)
    figure.colorbar(image, ax=panels, label="hours of shortfall a year")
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


def credit_by_duration(added_store: AddedStore) -> Figure | None:
    """The equivalent firm capacity (EFC) of one more store, against that store's duration.

    Returns:
        The figure, or ``None`` if the study found a credit for none of the durations.
    """
    credits = [each for each in added_store.durations if each.efc_share.value is not None]
    if not credits:
        return None
    duration_hours = [each.hours for each in credits]
    efc_percent = 100 * np.array([each.efc_share.value for each in credits])
    low_percent, high_percent = 100 * np.array([each.efc_share.interval for each in credits]).T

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


def sections(study: Adequacy, fleet: Fleet, demand: Requests) -> list[tuple[str, str, Figure]]:
    """The heading, the caption and the figure of each section of the report that has data."""
    shown = []
    if study.worst_event is not None:  # otherwise no pass had a shortfall
        heat_maps = shortfall_by_month_and_hour(study, demand)
        caption = "The mean for a calendar year. Both maps have the same scale."
        if not demand.dated:
            caption += f" {calendar_map.UNDATED_NOTE}"
        shown.append(("When shortfalls fall", caption, heat_maps))

        dispatch = worst_event(study.worst_event, fleet, demand)
        caption = (
            "The request is demand less the capacity that is up. The fleet follows the "
            "time-to-go rule."
        )
        shown.append(("The worst event", caption, dispatch))

    added_store = from_json(study.to_dict(), AdequacySummary).added_store
    credit_curve = credit_by_duration(added_store) if added_store else None
    if credit_curve is not None:
        caption = (
            "The firm capacity that does as much as one more store, beside this fleet. The band "
            "is a 95% interval."
        )
        shown.append(("Credit against duration", caption, credit_curve))
    return shown
