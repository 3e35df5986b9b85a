"""A power engineer's questions about a fleet, answered from its capability curve."""

import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np

from baselines.commands.output import save_csv
from der_env import CapabilityCurve, Fleet, Requests, optimal_schedule
from der_env.model.frames import device_labels
from der_env.model.labels import plain, quantity

ANSWERS_VERSION = 1
MAX_SCHEDULE_CELLS = 50_000_000


def _versus(ours: CapabilityCurve, theirs: CapabilityCurve) -> dict[str, Any]:
    request = ours.counterexample(theirs)
    if request is None:
        return {"at_least_as_capable": True, "counterexample": None}
    example = {"request_kw": float(request.request_kw[0]), "hours": request.step_hours}
    example["fails_at_hours"] = ours.survival_hours(request)
    return {"at_least_as_capable": False, "counterexample": example}


def answer(
    fleet: Fleet, requests: Requests | None, durations: list[float], other: Fleet | None
) -> dict[str, Any]:
    """What ``der-bench fleet --json`` prints."""
    curve = CapabilityCurve(fleet)
    answers: dict[str, Any] = {
        "format_version": ANSWERS_VERSION,
        "devices": len(fleet),
        "power_kw": float(fleet.power_kw.sum()),
        "energy_kwh": float(curve.energy_kwh[0]),
        "constant_power": [{"hours": h, "power_kw": curve.max_power_kw(h)} for h in durations],
    }
    if requests is not None:
        step, multiple = requests.step_hours or 1.0, curve.max_multiple(requests)
        surplus_kw = np.zeros(1) if requests.surplus_kw is None else requests.surplus_kw
        answers["request"] = {
            "steps": len(requests),
            "step_hours": step,
            "peak_kw": float(requests.request_kw.max()),
            "energy_kwh": float(requests.request_kw.sum() * step),
            "can_be_met": curve.can_meet(requests),
            "survival_hours": curve.survival_hours(requests),
            "unserved_kwh": curve.unserved_kwh(requests),
            "max_multiple": multiple if math.isfinite(multiple) else None,
            "unused_surplus_kwh": float(surplus_kw.sum() * step),
        }
    if other is not None:
        theirs = CapabilityCurve(other)
        answers["this_versus_other"] = _versus(curve, theirs)
        answers["other_versus_this"] = _versus(theirs, curve)
    return answers


def as_sentences(answers: dict[str, Any], name: str, other_name: str) -> str:
    lines = []
    if request := answers.get("request"):
        hours, multiple = request["steps"] * request["step_hours"], request["max_multiple"]
        if request["can_be_met"]:
            lines.append(f"The request can be met for all of its {hours:g} h.")
        else:
            lines.append(
                f"The request can't be met: under the best dispatch without recharging, the fleet "
                f"fails after {request['survival_hours']:.4f} h of {hours:g} h."
            )
            lines.append(f"Least unserved energy: {quantity(request['unserved_kwh'], 'Wh')}.")
        if multiple is not None:
            lines.append(f"Largest multiple of the request that can be met: {multiple:.5g}.")
        if multiple and not request["can_be_met"]:
            lines.append(f"Meeting all of it takes {1 / multiple:.5g} times this fleet.")
        if surplus_kwh := request["unused_surplus_kwh"]:
            lines.append(
                f"The fleet doesn't recharge here, so {quantity(surplus_kwh, 'Wh')} of surplus "
                "goes unused. To use it, see der-bench run --env DERFleetRecharge-v0."
            )
    lines.append("Largest constant power:")
    for held in answers["constant_power"]:
        lines.append(f"  for {held['hours']:g} h: {quantity(held['power_kw'], 'W')}")
    pairs = {"this_versus_other": (name, other_name), "other_versus_this": (other_name, name)}
    for key, (a, b) in pairs.items():
        if key in answers and (example := answers[key]["counterexample"]):
            lines.append(
                f"{a} is not as capable as {b}: {quantity(example['request_kw'], 'W')} for "
                f"{example['hours']:.5g} h is met by {b}, and {a} fails after "
                f"{example['fails_at_hours']:.5g} h."
            )
        elif key in answers:
            lines.append(f"{a} is at least as capable as {b}, for every request.")
    return "\n".join(map(plain, lines))


def save_schedule(path: Path, fleet: Fleet, requests: Requests) -> None:
    """A row for each request: its start, what goes unserved, and each device's output in kW."""
    schedule, step = optimal_schedule(fleet, requests), requests.step_hours or 1.0
    headings = ["start_hours", "request_kw", "unserved_kw"]
    index = requests.to_frame().index
    # The times come last, so that every other column keeps its place.
    timed = ["start_time"] * (index.name == "time")
    headings += [*device_labels(fleet.names, len(fleet), headings + timed), *timed]
    times = index.strftime("%Y-%m-%d %H:%M:%S") if timed else index
    short = requests.request_kw - schedule.sum(axis=1)
    short[short < 1e-9 * requests.request_kw] = 0.0
    rows = (
        [float(f"{value:.12g}") for value in (k * step, requests.request_kw[k], short[k], *row)]
        + [times[k]] * len(timed)
        for k, row in enumerate(schedule)
    )
    save_csv(path, itertools.chain([headings], rows))


def save_curves(path: Path, fleets: dict[str, Fleet], requests: Requests | None) -> None:
    """The first fleet's curve against the request's, with the shortfall shaded."""
    from baselines.reports import plots
    from der_env.analysis.capability import energy_above
    from der_env.model.labels import plot_label

    figure, axes = plots.new_figure()
    curves = [CapabilityCurve(fleet) for fleet in fleets.values()]
    top = max(*(c.power_kw[-1] for c in curves), requests.request_kw.max() if requests else 0.0)
    scale, prefix = (1e-3, "M") if top >= 10_000 else (1.0, "k")
    for name, curve, colour in zip(fleets, curves, ("#0072b2", "#009e73"), strict=False):
        axes.plot(
            scale * curve.power_kw, scale * curve.energy_kwh, c=colour, label=plot_label(name)
        )
    if requests is not None:
        ours = curves[0]
        levels = np.union1d(
            np.linspace(0, top, 1000), ours.power_kw[:: 1 + ours.power_kw.size // 2000]
        )
        asked = scale * energy_above(levels, requests.request_kw.copy(), requests.step_hours or 1.0)
        held = scale * np.interp(levels, ours.power_kw, ours.energy_kwh)
        axes.plot(scale * levels, asked, color="k", label="request")
        if unserved := ours.unserved_kwh(requests):
            label = f"shortfall, at most\n{quantity(unserved, 'Wh')} deep"
            shade = {"color": "#d55e00", "alpha": 0.35, "linewidth": 0, "label": label}
            axes.fill_between(scale * levels, held, np.maximum(asked, held), **shade)
    plots.finish(
        axes,
        title="A request can be met iff its curve is nowhere above the fleet's",
        xlabel=f"power level ({prefix}W)",
        ylabel=f"energy above that level ({prefix}Wh)",
        xlim=(0, None),
        ylim=(0, None),
    )
    axes.legend(frameon=False)
    path.write_bytes(plots.as_png(figure))
