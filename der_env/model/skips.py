"""What a series of weather years may leave out without having a gap.

Such a series may have years of 365 days, and so no 29 February, and its years need not follow each
other. Neither kind of skip is missing data.
"""

import numpy as np

from der_env.arrays import Array, Flags

_DAY = np.timedelta64(1, "D")
_FEBRUARY = 1  # months count from 0


def _place_in_year(times: Array) -> tuple[Array, Array]:
    """Each time's month, counted from 0, and how long after the month's start it is."""
    month_start = times.astype("datetime64[M]")
    return month_start.astype(int) % 12, times - month_start


def _on_leap_day(times: Array) -> Flags:
    month, into_month = _place_in_year(times)
    return (month == _FEBRUARY) & (into_month >= 28 * _DAY)


def _at_same_place_in_year(times: Array, others: Array) -> Flags:
    month, into_month = _place_in_year(times)
    other_month, into_other_month = _place_in_year(others)
    return (month == other_month) & (into_month == into_other_month)


def is_skip(before: Array, after: Array, step_seconds: float) -> Flags:
    """For each pair of rows, whether all that is missing between them is 29 February, or years.

    The missing day need only overlap the 29th, as it does when a local day is given in UTC.

    Args:
        before: The time of each pair's first row, as datetime64.
        after: The time of each pair's second row.
        step_seconds: The series' step.
    """
    first_missing = before + np.timedelta64(round(step_seconds), "s")
    last_missing = after - np.timedelta64(1, "s")
    skips_one_day = after - first_missing == _DAY
    skips_leap_day = skips_one_day & (_on_leap_day(first_missing) | _on_leap_day(last_missing))
    skips_whole_years = (after > first_missing) & _at_same_place_in_year(first_missing, after)
    return skips_leap_day | skips_whole_years
