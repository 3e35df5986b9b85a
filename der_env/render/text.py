"""An episode as text: a line for each device, then the recent available power and requests."""

import numpy as np

from der_env.arrays import Floats
from der_env.render.snapshot import MOST_LABELS, Snapshot

_LABEL_WIDTH = 23
_BAR_WIDTH = 20
_SPARKLINE_STEPS = 48  # a sparkline shows only this many of the latest steps
_SPARKS = " ▁▂▃▄▅▆▇█"


def as_text(shot: Snapshot) -> str:
    """The text that the mode ``"ansi"`` returns."""
    lines = [shot.title, *_device_lines(shot), *_history_lines(shot)]
    return "\n".join(lines) + "\n"


def _device_lines(shot: Snapshot) -> list[str]:
    """A heading, then a line for each device, or in a large fleet for each group of neighbours."""
    first_heading = "device" if shot.labels else "devices, by rank"
    lines = [f"{first_heading:<{_LABEL_WIDTH}} time-to-go{'output':>34} of rating"]
    n_devices = shot.power_kw.size
    groups = np.array_split(np.arange(n_devices), min(n_devices, MOST_LABELS))
    for k, group in enumerate(groups):
        label = shot.labels[k] if shot.labels else f"{group[0] + 1}-{group[-1] + 1}"
        power_kw = shot.power_kw[group]
        hours = float(np.average(shot.time_to_go[group], weights=power_kw))
        bar = "█" * round(_BAR_WIDTH * hours / shot.longest_hours)
        output_kw = shot.dispatch_kw[group].sum()
        lines.append(
            f"{label:<{_LABEL_WIDTH}} {hours:8.2f} h {bar:<{_BAR_WIDTH}} "
            f"{output_kw:10.2f} kW {output_kw / power_kw.sum():8.0%}"
        )
    return lines


def _history_lines(shot: Snapshot) -> list[str]:
    """The available power after each step, and each step's request, on one scale."""
    top_kw = float(max(shot.available_kw.max(), shot.request_kw.max(initial=0.0))) or 1.0
    if shot.request_kw.size == 0:  # no step has been played yet
        return [_history_line("available", shot.available_kw, top_kw)]
    return [
        _history_line("available", shot.available_kw[1:], top_kw),
        _history_line("request", shot.request_kw, top_kw),
    ]


def _history_line(name: str, values_kw: Floats, top_kw: float) -> str:
    """The latest value, and a sparkline in which ``top_kw`` is the full height."""
    tallest = len(_SPARKS) - 1
    heights = np.clip(np.ceil(tallest * values_kw[-_SPARKLINE_STEPS:] / top_kw), 0, tallest)
    sparkline = "".join(_SPARKS[int(height)] for height in heights)
    return f"{name:<10}{values_kw[-1]:12,.2f} kW {sparkline}"
