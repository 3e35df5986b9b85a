"""Maps with a row for each month and a column for each hour of the day."""

import calendar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from der_env.arrays import Floats, Ints
from der_env.model.requests import Requests, zone_of
from der_studies.given import UNDATED_YEAR_HOURS

_MONTHS = 12
_HOURS_IN_DAY = 24
CELLS = _MONTHS * _HOURS_IN_DAY
UNDATED_NOTE = "The demand has no dates, so it is taken to begin with January."

_SECONDS_IN_HOUR = 3600
_START_OF_A_COMMON_YEAR = np.datetime64("2001-01-01T00:00:00")  # any year with no 29 February


def _months(demand: Requests) -> Ints:
    """Each step's month, from 0. A demand without dates is taken to begin with January."""
    times = demand.wall_times()
    if times is None:
        step_hours = demand.step_hours or 1.0
        hours_into_year = step_hours * np.arange(len(demand)) % UNDATED_YEAR_HOURS
        times = _START_OF_A_COMMON_YEAR + (_SECONDS_IN_HOUR * hours_into_year).astype(int)
    return times.astype("datetime64[M]").astype(int) % _MONTHS


def cell_of_step(demand: Requests) -> Ints:
    """The cell in which each step of the demand begins, as a number below ``CELLS``."""
    return _HOURS_IN_DAY * _months(demand) + demand.clock_hours().astype(int)


def draw(
    axes: Axes, by_cell: Floats, demand: Requests, colours: str, scale: tuple[float, float]
) -> AxesImage:
    """Draws a value for each cell, on a scale of (lowest, highest). A NaN is left blank."""
    lowest, highest = scale
    image = axes.imshow(
        by_cell.reshape(_MONTHS, _HOURS_IN_DAY),
        cmap=colours,
        vmin=lowest,
        vmax=highest if highest > lowest else lowest + 1,
        aspect="auto",
        extent=(0, _HOURS_IN_DAY, _MONTHS - 0.5, -0.5),  # centres each row on its month's tick
    )
    zone = zone_of(demand)
    hour_label = "hour of the day" if zone is None else f"hour of the day ({zone.name})"
    axes.set(xlabel=hour_label, xticks=range(0, _HOURS_IN_DAY + 1, 3))
    axes.set_yticks(range(_MONTHS), calendar.month_abbr[1:])
    return image
