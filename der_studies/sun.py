"""Checking that a solar supply, once it is paired with the demand, shines in the daytime.

A wrong time zone moves the sun against the load, and no file need show that. So this looks at the
result, whatever the files said. It catches a shift of about three hours or more.
"""

import numpy as np

from der_env.arrays import Floats
from der_env.model.requests import Requests
from der_studies.phrases import as_time_of_day

# A supply is solar if it is dark for a quarter of most days. Wind is seldom that still for so long.
_DARK_SHARE_OF_PEAK = 0.01
_DARK_SHARE_OF_DAY = 0.25
_LONGEST_STEP_HOURS = 4  # longer steps can't place the sun closely enough
# Noon on a clock strays this far from the sun's, with summer time, wide zones and tilted panels.
_EARLIEST_CENTRE_HOURS, _LATEST_CENTRE_HOURS = 10.0, 15.5


def centre_hours(supply_kw: Floats, demand: Requests) -> float | None:
    """The mean time of day of a supply's output, or ``None`` unless it looks like solar.

    Only whole days count, so that a part of a day can't move the mean.
    """
    step_hours = demand.step_hours or 1.0
    if step_hours > _LONGEST_STEP_HOURS:
        return None
    steps_in_day = round(24 / step_hours)
    steps = supply_kw.size // steps_in_day * steps_in_day
    output_kw = np.maximum(supply_kw[:steps], 0.0)
    if not output_kw.any():
        return None
    is_dark = output_kw.reshape(-1, steps_in_day) < _DARK_SHARE_OF_PEAK * output_kw.max()
    has_a_night = is_dark.mean(axis=1) >= _DARK_SHARE_OF_DAY
    if has_a_night.mean() <= 0.5:
        return None

    # Times of day lie on a circle, so that the mean of 23:00 and 01:00 is midnight.
    angles = 2 * np.pi * (demand.clock_hours()[:steps] + step_hours / 2) / 24
    mean_angle = np.arctan2(output_kw @ np.sin(angles), output_kw @ np.cos(angles))
    return float(24 * mean_angle / (2 * np.pi) % 24)


def cautions(name: str, centre_hours: float) -> list[str]:
    if _EARLIEST_CENTRE_HOURS <= centre_hours <= _LATEST_CENTRE_HOURS:
        return []
    return [
        f"{name} looks like solar, but its output centres on {as_time_of_day(centre_hours)} on the "
        "demand's clock, so the two may be in different time zones. Give the site's zone with "
        "--timezone, and the supply's with --supply-timezone, such as UTC (in Python, timezone= in "
        "each read_requests)."
    ]
