"""The figures of an outage study."""

import numpy as np
from matplotlib.figure import Figure

from der_env.arrays import Floats
from der_env.render import style
from der_studies import calendar_map
from der_studies.json_form import from_json
from der_studies.outage.simulation import Replay
from der_studies.outage.study import OutageStudy, advised_worst_outage
from der_studies.outage.summary import OutageSummary
from der_studies.outage.survival import SurvivalCurve
from der_studies.outage.wording import describe_start

_COLOURS = {
    "fuel-first": style.VERMILION,
    "time-to-go": style.BLUE,
    "reserve": style.GREEN,
    "cycle": style.ORANGE,
}
# These differ so that equal curves all show.
_LINE_WIDTHS = {"fuel-first": 4, "time-to-go": 2.5, "reserve": 1.2, "cycle": 1.8}


def _rules_that_differ(study: OutageStudy) -> dict[str, str]:
    """The label of each rule to draw. Without both stores and generators, one stands for all."""
    summary = from_json(study.to_dict(), OutageSummary)
    if summary.reserve is None:
        return {summary.advised_rule: "any rule"}
    labels = {name: name for name in summary.rules}
    for name in labels:
        if choice := summary.choice_of(name):
            reserve = "the same as time-to-go" if choice.hours is None else f"{choice.hours:g} h"
            labels[name] = f"{name} ({reserve})"
    return labels


def survival_curves(study: OutageStudy) -> Figure:
    """The chance of lasting at least so long, under each rule."""
    figure, axes = style.new_figure()
    goal_hours = from_json(study.to_dict(), OutageSummary).goal_hours
    for rule, label in _rules_that_differ(study).items():
        curve = SurvivalCurve.of(study.survival_hours[rule], study.window_hours)
        hours, percent = np.append(0.0, curve.hours), 100 * np.append(1.0, curve.chance_after)
        axes.step(
            hours,
            percent,
            where="post",
            color=_COLOURS[rule],
            linewidth=_LINE_WIDTHS[rule],
            label=label,
        )
    axes.axvline(goal_hours, color="k", linestyle=":", label=f"the goal ({goal_hours:g} h)")
    style.finish(
        axes,
        xlabel="hours since the grid failed",
        ylabel="chance that the site is still served (%)",
        xlim=(0, None),
        ylim=(0, 102),
    )
    style.add_legend(figure)
    return figure


def mean_hours_by_cell(study: OutageStudy, rule: str) -> Floats:
    """The mean survival of the outages that start in each cell of the map.

    It is NaN if no outage starts there, or if the series ends too soon for the mean to be known.
    """
    cell_of_start = calendar_map.cell_of_step(study.requests)
    longest_hours = study.window_hours.max()
    means = np.full(calendar_map.CELLS, np.nan)
    for cell in np.unique(cell_of_start):
        starts = cell_of_start == cell
        curve = SurvivalCurve.of(study.survival_hours[rule][starts], study.window_hours[starts])
        if curve.is_complete or curve.longest_hours == longest_hours:
            means[cell] = curve.mean_hours
    return means


def survival_by_month_and_hour(study: OutageStudy) -> Figure:
    """Maps of the mean survival on one scale: under fuel-first, and under the best rule."""
    labels = _rules_that_differ(study)
    shown = ("fuel-first", from_json(study.to_dict(), OutageSummary).advised_rule)
    means = {rule: mean_hours_by_cell(study, rule) for rule in labels if rule in shown}
    all_means = np.concatenate(list(means.values()))
    known = all_means[~np.isnan(all_means)]
    scale = (float(known.min()), float(known.max())) if known.size else (0.0, 1.0)
    figure, panels = style.new_figure(len(means), sharey=True, squeeze=False)
    for axes, (rule, by_cell) in zip(panels[0], means.items(), strict=True):
        image = calendar_map.draw(axes, by_cell, study.requests, "viridis", scale)
        axes.set(title=labels[rule])
    figure.colorbar(image, ax=panels[0], label="mean survival (h)")
    return figure


def worst_outage(replay: Replay, step_hours: float, full_stores_kwh: float) -> Figure:
    """The load against the power that the devices can give, and the energy that they have left."""
    edges_hours = step_hours * np.arange(replay.request_kw.size + 1)
    scale, prefix = style.kilo_or_mega(max(replay.most_kw.max(), replay.request_kw.max()))
    figure, (power, energy) = style.new_figure(2, sharex=True)

    for values_kw, colour, label in (
        (replay.request_kw, "k", "critical load less supply"),
        (replay.most_kw, style.GREEN, "the most that the devices can give"),
    ):
        power.stairs(scale * values_kw, edges_hours, baseline=None, color=colour, label=label)
    step_starts = edges_hours[:-1]
    for left_kwh, whole_kwh, colour, label in (
        (replay.fuel_kwh, replay.fuel_kwh[0], style.VERMILION, "fuel, of that at the start"),
        (replay.stored_kwh, full_stores_kwh, style.BLUE, "stores, of their usable capacity"),
    ):
        if whole_kwh > 0:
            energy.plot(step_starts, 100 * left_kwh / whole_kwh, ".-", color=colour, label=label)
    power.axvline(replay.survival_hours, color="k", linestyle=":")
    energy.axvline(replay.survival_hours, color="k", linestyle=":", label="the failure")

    xlabel = "hours since the grid failed"
    style.finish(power, xlabel=xlabel, ylabel=f"power ({prefix}W); below 0 is surplus")
    style.finish(energy, xlabel=xlabel, ylabel="energy left (%)", ylim=(0, 102))
    style.add_legend(figure)
    return figure


def sections(study: OutageStudy) -> list[tuple[str, str, Figure]]:
    """The heading, the caption and the figure of each section of the report."""
    summary = from_json(study.to_dict(), OutageSummary)
    curves_caption = "Every start in the series counts as equally likely."
    map_caption = "Each cell is the mean of the outages that start in that month and hour."
    if any(each.lasted_whole_outage for each in summary.rules.values()):
        map_caption += f" An outage counts for at most {summary.hours:g} h."
    if not summary.wraps_round:
        map_caption += " A blank cell has no outage, or is too near the end of the series to tell."
    if not study.requests.dated:
        map_caption += f" {calendar_map.UNDATED_NOTE}"
    shown = [
        ("The chance of lasting", curves_caption, survival_curves(study)),
        ("When an outage is hardest", map_caption, survival_by_month_and_hour(study)),
    ]

    rule = summary.advised_rule
    replay, step_hours, inputs = advised_worst_outage(study), summary.step_hours, summary.inputs
    if replay is not None:
        when = describe_start(replay.start, summary.rules[rule].worst_start_time, step_hours)
        caption = f"It starts at {when}, and the site lasts {replay.survival_hours:,.1f} h"
        caption += f" under the {rule} rule." if summary.reserve else "."
        figure = worst_outage(replay, step_hours, inputs.stores.full_kwh)
        shown.append(("The worst outage", caption, figure))
    return shown
