"""An episode as text."""

import numpy as np

from der_env.kernels.machine.arrays import Floats
from der_env.render.snapshot import MOST_LABELS, Snapshot

_TEXT_WIDTH = 48


def _sparkline(values: Floats, top: float) -> str:
    heights = np.clip(np.ceil(8 * values[-_TEXT_WIDTH:] / top), 0, 8)
    return "".join(" ▁▂▃▄▅▆▇█"[int(height)] for height in heights)


def as_text(shot: Snapshot) -> str:
    """One line a device, or, for a large fleet, one a group of neighbours."""
    n = shot.power_kw.size
    lines = [shot.title, f"{'device' if shot.labels else 'devices, by rank':<23} time-to-go"]
    lines[-1] += f"{'output':>34} of rating"
    for k, group in enumerate(np.array_split(np.arange(n), min(n, MOST_LABELS))):
        label = shot.labels[k] if shot.labels else f"{group[0] + 1}-{group[-1] + 1}"
        power = shot.power_kw[group]
        hours = float(np.average(shot.time_to_go[group], weights=power))
        bar = "█" * round(20 * hours / shot.longest_hours)
        output = shot.dispatch_kw[group].sum()
        lines.append(
            f"{label:<23} {hours:8.2f} h {bar:<20} {output:10.2f} kW {output / power.sum():8.0%}"
        )
    top = float(max(shot.available_kw.max(), shot.request_kw.max(initial=0.0))) or 1.0
    available = shot.available_kw[-shot.request_kw.size :]
    for name, values in (("available", available), ("request", shot.request_kw)):
        if values.size:
            lines.append(f"{name:<10}{values[-1]:12,.2f} kW {_sparkline(values, top)}")
    return "\n".join(lines) + "\n"
