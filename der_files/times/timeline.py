"""The times of a series' steps, in order, each with the row of the table that it came from."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from der_env.arrays import Flags, Floats, Ints
from der_env.model.zones import DAY
from der_files.times.dates import LATEST_UNDATED_SECONDS, read_moment

# A row is on time if it is within this share of a step of when it is due.
ON_TIME_STEPS = 0.1
# A series is even if this share of its rows is on time.
EVEN_SHARE = 0.9
# In an even series, a gap of so many steps has lost a row: it is two steps, less ON_TIME_STEPS.
HOLE_STEPS = 1.9


@dataclass(frozen=True)
class Timeline:
    """The times of a series' steps, in seconds.

    A timeline begins with one step for each row of the table, at the time that the row gives. Later
    stages make new timelines: filling adds steps, the conversion to power moves ``wall`` from the
    end of each interval to its start, and resampling replaces all the steps. So ``wall`` is on the
    file's clock, but need not be a time that the file contains.

    Attributes:
        rows: Each step's position in the table, for errors. A filled step has the row before its
            gap, and a resampled step has one of the rows that were averaged.
        wall: Each step's wall time.
        offset: Each step's offset from UTC, or NaN if the zone is not known. If the file's rows are
            less than a day apart, ``wall - offset`` is the step's true instant. Rows that are a day
            or more apart follow the calendar instead. A step that is made from such a row can keep
            the row's offset across a change of the clocks, and ``wall - offset`` is then off by
            that change.
        steady: Each step's steady time, for measuring gaps. Where rows follow the calendar, it is
            the wall time, so that a day of 23 or 25 hours is no gap. Don't compare it with ``wall``
            or with another timeline's times.
        step_seconds: The usual time from one step to the next, or 0 if that is not known.
    """

    rows: Ints
    wall: Floats
    offset: Floats
    steady: Floats
    step_seconds: float = 0.0

    @property
    def dated(self) -> bool:
        """Whether the times are real dates, rather than times of day or elapsed times.

        Times without a date begin near the start of 1970; see ``LATEST_UNDATED_SECONDS``. They may
        begin up to a day before it, as when the first interval ends at 00:00.
        """
        earliest = self.wall.min()
        return bool(earliest > LATEST_UNDATED_SECONDS or earliest < -DAY)

    @property
    def lacks_offsets(self) -> bool:
        return bool(np.isnan(self.offset).all())

    def breaks(self) -> Flags:
        """For each step but the first, whether it is not ``step_seconds`` after the one before."""
        return np.diff(self.steady) != self.step_seconds

    def with_steady(self, steady: Floats) -> "Timeline":
        """The timeline with these steady times, and with ``step_seconds`` measured from them."""
        return replace(self, steady=steady, step_seconds=usual_step_seconds(steady))

    def take(self, picks: Ints | Flags | slice) -> "Timeline":
        """The chosen steps, with ``step_seconds`` measured anew from them."""
        steady = self.steady[picks]
        return Timeline(
            rows=self.rows[picks],
            wall=self.wall[picks],
            offset=self.offset[picks],
            steady=steady,
            step_seconds=usual_step_seconds(steady),
        )

    def locate(self, when: str | date, option: str, order: str | None) -> tuple[Floats, float]:
        """The steps' times and an option's time, on one clock so that they can be compared.

        They are instants if ``when`` gives an offset, and otherwise wall times. The arguments are
        those of ``dates.read_moment``.
        """
        wall, offset = read_moment(when, option, order)
        if np.isnan(offset):
            return self.wall, wall
        if np.isnan(self.offset).any():
            problem = f"{option} gives an offset from UTC and the file doesn't"
            raise ValueError(f"{problem}; drop it, or give --timezone")
        return self.wall - self.offset, wall - offset


def usual_step_seconds(seconds: Floats) -> float:
    """The most common gap between successive distinct times, or 0 if there is no gap."""
    gaps = np.diff(np.sort(seconds))
    lengths, counts = np.unique(gaps[gaps > 0], return_counts=True)
    return float(lengths[counts.argmax()]) if counts.size else 0.0
