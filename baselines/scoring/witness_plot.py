"""The picture of a worst case: the agent's fleet beside the optimal one, and what each can give."""

import math
import textwrap
from typing import Protocol

import numpy as np
from matplotlib.figure import Figure

from der_env.arrays import Floats
from der_env.episodes.exposure import Moment
from der_env.model.labels import plot_label, quantity
from der_env.render import style

_MOST_DEVICES_DRAWN = 2000
_CURVE_POINTS = 300
_MOST_WITNESSES_SHOWN = 4  # the time axes end at about this many times the witness's length
_TITLE_CHARACTERS = 125  # in each line


class Finding(Protocol):
    """What the picture needs of a ``WorstCase``, whose ``str`` is the title."""

    @property
    def agent(self) -> str: ...
    @property
    def is_exposed(self) -> bool: ...
    @property
    def after_hours(self) -> float: ...
    @property
    def witness_kw(self) -> float: ...
    @property
    def witness_hours(self) -> float: ...
    @property
    def energy_at_risk_kwh(self) -> float: ...


def _staircase(power_kw: Floats, hours: Floats) -> tuple[Floats, Floats]:
    """The heights and the edges of the devices, side by side with the longest first."""
    order = np.argsort(-hours)
    stride = math.ceil(order.size / _MOST_DEVICES_DRAWN)
    edges_kw = np.append(0.0, np.cumsum(power_kw[order]))
    return hours[order][::stride], np.append(edges_kw[:-1:stride], edges_kw[-1])


def draw(found: Finding, moment: Moment, most_hours: float) -> Figure:
    """The figure of ``WorstCase.plot``. Times-to-go are cut off at ``most_hours``."""
    power_kw = moment.fleet.power_kw
    fleets = [
        ("the optimal policy", moment.optimal_time_to_go_hours, style.BLUE),
        (plot_label(found.agent), moment.time_to_go_hours, style.ORANGE),
    ]
    longest_hours = min(max(hours.max() for _, hours, _ in fleets), most_hours)
    if found.is_exposed:  # a long-lasting device must not shrink the witness to a speck
        longest_hours = min(longest_hours, _MOST_WITNESSES_SHOWN * found.witness_hours)
    end_hours = 1.1 * max(longest_hours, found.witness_hours)
    is_cut_off = any(hours.max() > end_hours for _, hours, _ in fleets)
    durations_hours = np.union1d(np.linspace(0, end_hours, _CURVE_POINTS), [found.witness_hours])
    scale, prefix = style.kilo_or_mega(power_kw.sum())

    figure, (fleet_axes, energy_axes) = style.new_figure(2)
    for label, hours, colour in fleets:
        heights_hours, edges_kw = _staircase(power_kw, hours)
        fleet_axes.stairs(heights_hours, scale * edges_kw, color=colour, fill=True, alpha=0.15)
        fleet_axes.stairs(heights_hours, scale * edges_kw, color=colour, linewidth=2, label=label)
        energy_kwh = [power_kw @ np.minimum(hours, duration) for duration in durations_hours]
        energy_axes.plot(durations_hours, scale * np.array(energy_kwh), color=colour, linewidth=2)

    if found.is_exposed:
        asked = scale * found.witness_kw * found.witness_hours
        energy_axes.plot([0, found.witness_hours], [0, asked], "k--", label="the request")
        energy_axes.vlines(
            found.witness_hours,
            asked - scale * found.energy_at_risk_kwh,
            asked,
            color=style.VERMILION,
            linewidth=4,
            label=f"at risk: {quantity(found.energy_at_risk_kwh, 'Wh')}",
            zorder=3,
        )
        energy_axes.legend(frameon=False, loc="lower right")

    style.finish(
        fleet_axes,
        title=f"The two fleets after hour {found.after_hours:,.6g}",
        xlabel=f"rating, with each fleet's longest devices first ({prefix}W)",
        ylabel="time-to-go (h), cut off at the top" if is_cut_off else "time-to-go (h)",
        xlim=(0, scale * power_kw.sum()),
        ylim=(0, end_hours),
    )
    fleet_axes.legend(frameon=False, loc="upper right")
    style.finish(
        energy_axes,
        title="The most that each can deliver from then on",
        xlabel="within this time (h)",
        ylabel=f"energy ({prefix}Wh)",
        xlim=(0, end_hours),
        ylim=(0, None),
    )
    lines = textwrap.wrap(str(found), _TITLE_CHARACTERS)
    figure.suptitle("\n".join(map(plot_label, lines)), fontsize="medium")
    return figure
