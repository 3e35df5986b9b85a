"""The calendar years and days of a demand series."""

from dataclasses import dataclass

import numpy as np

from der_env.arrays import Array, Flags, Floats, Ints
from der_env.model.requests import Requests
from der_env.model.zones import DAY, HOUR
from der_studies.given import UNDATED_YEAR_HOURS

# A year still counts as whole if it lacks 29 February, and an hour from a change of the clocks.
_MOST_MISSING_HOURS = 25


def _undated_years_and_days(demand: Requests, step_hours: float) -> tuple[Ints, Ints]:
    """Without dates, years are numbered from 1, and each lasts 8,760 h."""
    elapsed_seconds = np.rint(HOUR * step_hours * np.arange(len(demand))).astype(np.int64)
    first_time_of_day = round(HOUR * demand.clock_hours()[0])
    years = 1 + elapsed_seconds // (HOUR * UNDATED_YEAR_HOURS)
    return years, (elapsed_seconds + first_time_of_day) // DAY


def _dated_years_and_days(times: Array, step_hours: float) -> tuple[Ints, Ints]:
    some_begin_at_midnight = (times.astype(np.int64) % DAY == 0).any()
    if step_hours >= 24 and some_begin_at_midnight:
        # After the clocks go back, steps of 24 h that began at midnight begin at 23:00.
        times = times + np.timedelta64(1, "h")
    years = 1970 + times.astype("datetime64[Y]").astype(np.int64)
    return years, times.astype("datetime64[D]").astype(np.int64)


@dataclass(frozen=True)
class Calendar:
    """Where each step of the demand falls.

    Attributes:
        year_of_step: Each step's calendar year, as an index into the next three attributes.
        labels: Each year's name, such as ``"2025"``.
        hours: How much of each year the demand covers.
        is_whole: Whether that is all of the year.
        day_of_step: Each step's calendar day, as a rising number.
        years_in_pass: How many years a pass stands for. A part of a year counts by its length, but
            a pass stands for at least one year.
    """

    year_of_step: Ints
    labels: list[str]
    hours: Floats
    is_whole: Flags
    day_of_step: Ints
    years_in_pass: float

    @classmethod
    def of(cls, demand: Requests) -> "Calendar":
        step_hours, times = demand.step_hours or 1.0, demand.wall_times()
        if times is None:
            step_years, day_of_step = _undated_years_and_days(demand, step_hours)
        else:
            step_years, day_of_step = _dated_years_and_days(times, step_hours)
        years, year_of_step, steps = np.unique(step_years, return_inverse=True, return_counts=True)
        full_hours = np.full(years.size, float(UNDATED_YEAR_HOURS))
        if times is not None:
            is_leap = (years % 4 == 0) & ((years % 100 != 0) | (years % 400 == 0))
            full_hours = np.where(is_leap, 366 * 24.0, 365 * 24.0)

        hours = step_hours * steps.astype(np.float64)
        is_whole = hours >= full_hours - _MOST_MISSING_HOURS
        if hours.sum() <= full_hours.max():  # any twelve months, with or without a leap day
            years_in_pass = 1.0
        else:
            years_in_pass = max(1.0, float(np.where(is_whole, 1.0, hours / full_hours).sum()))
        labels = [str(year) for year in years]
        return cls(
            year_of_step.astype(np.int64), labels, hours, is_whole, day_of_step, years_in_pass
        )

    def __len__(self) -> int:
        """How many calendar years the demand touches."""
        return len(self.labels)
