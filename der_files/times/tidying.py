"""Mending wall times that don't say quite what they mean, before the rows are put in order."""

from dataclasses import replace

import numpy as np

from der_env.arrays import Floats
from der_env.model.zones import DAY, HOUR
from der_files.tables.table import Table
from der_files.times.dates import Stamps

_MINUTE = 60
_LEAST_SHARE_NEAR_GRID = 0.8  # If fewer times are near the grid, none is rounded to it.


def with_midnights_mended(stamps: Stamps) -> Stamps:
    """Moves to the next day the times that have passed midnight without a new date."""
    wall = stamps.wall
    are_times_of_day = wall.min() >= -DAY and wall.max() <= DAY
    if are_times_of_day:
        passes_midnight = np.diff(wall) < -DAY / 2
        days_passed = np.concatenate([[0], np.cumsum(passes_midnight)])
        wall = wall + DAY * days_passed

    # A day's rows may close with its own date and 00:00, which then means 24:00.
    gaps = np.diff(wall, prepend=wall[0])
    follows_last_hour = (gaps > -DAY) & (gaps <= HOUR - DAY)
    means_24 = (wall % DAY == 0) & follows_last_hour
    return replace(
        stamps,
        wall=np.where(means_24, wall + DAY, wall),
        has_24=bool(stamps.has_24 or means_24.any()),
    )


def rounded_to_grid(table: Table, stamps: Stamps) -> Stamps:
    """Puts a logger's times, which may each be a few seconds off, back on their grid.

    The grid's step is the median gap, in whole minutes. A time is moved by at most a minute, and by
    at most a tenth of the step.
    """
    wall = stamps.wall
    gaps = np.diff(np.sort(wall))
    median_gap = np.median(gaps) if gaps.size else 0.0
    step_seconds = _MINUTE * round(median_gap / _MINUTE)
    if step_seconds == 0:
        return stamps
    is_already_regular = not (gaps % _MINUTE).any() or (gaps == median_gap).all()
    if is_already_regular:
        return stamps

    late_seconds = _seconds_after_grid(wall, step_seconds)
    is_near = np.abs(late_seconds) <= min(_MINUTE, step_seconds / 10)
    if is_near.mean() < _LEAST_SHARE_NEAR_GRID or not late_seconds[is_near].any():
        return stamps
    furthest = np.abs(late_seconds[is_near]).max()
    table.note(f"times up to {furthest:g} s off their step were rounded to it")
    return replace(stamps, wall=np.where(is_near, wall - late_seconds, wall))


def _seconds_after_grid(wall: Floats, step_seconds: int) -> Floats:
    """How late each time is for the nearest point of the grid. An early time gives a negative."""
    late_seconds = (wall + step_seconds / 2) % step_seconds - step_seconds / 2
    typical = np.median(late_seconds)
    if abs(typical) > _MINUTE:  # The grid itself is shifted, as for hourly rows at ten past.
        late_seconds -= _MINUTE * round(typical / _MINUTE)
    return late_seconds
