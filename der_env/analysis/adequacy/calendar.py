"""The calendar years and days of a demand series."""

from dataclasses import dataclass

import numpy as np

from der_env.kernels.machine.arrays import Flags, Floats, Ints
from der_env.kernels.years import YEAR
from der_env.model.requests import Requests

UNDATED_YEAR_HOURS = 8760
_SPARE_HOURS = 25  # that a whole year may lack: 29 February, and a change of the clocks


@dataclass(frozen=True)
class Calendar:
    """``dates`` has each step's year, as an index into the other arrays, and its day."""

    dates: Ints
    labels: list[str]
    hours: Floats
    whole: Flags
    years: float  # how many a pass stands for: a part counts by its share, and the least is 1

    @classmethod
    def of(cls, demand: Requests) -> "Calendar":
        dt, times = demand.step_hours or 1.0, demand.wall_times()
        if times is None:
            seconds = np.rint(3600 * dt * np.arange(len(demand))).astype(np.int64)
            numbers = 1 + seconds // (3600 * UNDATED_YEAR_HOURS)
            days = (seconds + round(3600 * demand.clock_hours()[0])) // 86_400
        else:
            if dt >= 24 and (times.astype(np.int64) % 86_400 == 0).any():
                # After the clocks go back, steps of 24 h that began at midnight begin at 23:00.
                times = times + np.timedelta64(1, "h")
            numbers = 1970 + times.astype("datetime64[Y]").astype(np.int64)
            days = times.astype("datetime64[D]").astype(np.int64)
        labels, year, steps = np.unique(numbers, return_inverse=True, return_counts=True)
        length = np.full(labels.size, float(UNDATED_YEAR_HOURS))
        if times is not None:
            length += 24 * ((labels % 4 == 0) & ((labels % 100 != 0) | (labels % 400 == 0)))
        hours = dt * steps.astype(np.float64)
        whole = hours >= length - _SPARE_HOURS
        years = max(1.0, float(np.where(whole, 1.0, hours / length).sum()))
        if hours.sum() <= length.max():  # any twelve months, with or without a leap day
            years = 1.0
        return cls(np.array([year, days], np.int64), list(map(str, labels)), hours, whole, years)

    def __len__(self) -> int:
        return len(self.labels)

    def by_year(self, values: Floats) -> Floats:
        """The sum of a value for each step."""
        return np.bincount(self.dates[YEAR], values).astype(float)
