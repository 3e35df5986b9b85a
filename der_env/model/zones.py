"""Time zones: how a series' clock relates to UTC.

Two kinds of time appear here and in the readers. A *wall time* is what a local clock shows. An
*instant* is a moment in UTC. They are related by ``instant = wall time − offset``. Both are counted
in seconds since 1970. pandas is slow to import, so it loads only when a function needs it.
"""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from der_env.arrays import Floats

HOUR = 3600  # in seconds
DAY = 86_400  # in seconds


@dataclass(frozen=True, eq=False)
class Zone:
    """The clock of a series whose place in time is known.

    Attributes:
        name: For output, such as ``America/Los_Angeles`` or ``UTC-08:00``.
        offset_seconds: For each step of the series, how far the clock is ahead of UTC.
    """

    name: str
    offset_seconds: Floats

    @classmethod
    def of_offsets(cls, offset_seconds: Floats) -> "Zone":
        """A zone that is named after its offsets, such as ``UTC+01:00 and UTC+02:00``."""
        return cls(" and ".join(map(offset_name, np.unique(offset_seconds))), offset_seconds)


def is_whole_days(step_hours: float) -> bool:
    """Whether a step is a whole number of days.

    Such steps follow the local clock, so the day on which the clocks change is still one step.
    Any other step is a fixed length of elapsed time.
    """
    return step_hours % 24 == 0


def offset_name(seconds: float) -> str:
    """``UTC``, or a name such as ``UTC+05:30``."""
    return "UTC" if seconds == 0 else f"UTC{iso_offset(seconds)}"


def iso_offset(seconds: float) -> str:
    """An offset as it follows an ISO 8601 time, such as ``-08:00``."""
    hours, minutes = divmod(round(abs(seconds) / 60), 60)
    sign = "-" if seconds < 0 else "+"
    return f"{sign}{hours:02d}:{minutes:02d}"


def offsets_at_instants(rules: tzinfo, instants: Floats) -> Floats:
    """The zone's offset from UTC, in seconds, at each instant."""
    import pandas as pd

    whole_seconds = instants.astype(np.int64)
    in_utc = pd.DatetimeIndex(whole_seconds.astype("datetime64[s]"), tz="UTC")
    wall = in_utc.tz_convert(rules).tz_localize(None).to_numpy().astype("datetime64[s]")
    return (wall.astype(np.int64) - whole_seconds).astype(float)


def standard_offsets(rules: tzinfo, instants: Floats) -> Floats:
    """The zone's offset without summer time at each instant: the lesser of January's and July's."""
    years, year_of_instant = np.unique(
        instants.astype(np.int64).astype("datetime64[s]").astype("datetime64[Y]"),
        return_inverse=True,
    )
    januaries = years.astype("datetime64[s]").astype(float)
    julys = januaries + 181 * DAY  # 1 July, or the day before in a leap year
    lesser = np.minimum(offsets_at_instants(rules, januaries), offsets_at_instants(rules, julys))
    return lesser[year_of_instant]


def offsets_at_wall_times(rules: tzinfo, wall: Floats) -> Floats:
    """The zone's offset from UTC at each wall time, or NaN for a time that its clocks skip.

    When the clocks go back, an hour comes twice. A time in that hour is taken as its second
    occurrence if the series has already reached that time earlier on the same day.
    """
    import pandas as pd

    day = wall // DAY
    latest_so_far = pd.Series(wall).groupby(day).cummax().groupby(day).shift()
    is_first_occurrence = ~(wall <= latest_so_far).to_numpy()
    naive = pd.to_datetime(wall, unit="s")
    local = naive.tz_localize(rules, ambiguous=is_first_occurrence, nonexistent="NaT")
    return np.array((naive - local.tz_convert(None)).total_seconds(), float).round()


def fill_skipped(offset_seconds: Floats) -> Floats:
    """Replace each NaN, for a time that the clocks skip, with the offset of the time before it.

    At the start of the series, where no time comes before, the next offset is used.
    """
    import pandas as pd

    return pd.Series(offset_seconds).ffill().bfill().to_numpy()
