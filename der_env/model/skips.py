"""What a series of weather years may leave out without having a gap."""

import numpy as np

from der_env.kernels.machine.arrays import Array, Flags

_DAY = np.timedelta64(1, "D")


def _place_in_year(times: Array) -> tuple[Array, Array]:
    month = times.astype("datetime64[M]")
    return month.astype(int) % 12, times - month


def _on_leap_day(times: Array) -> Flags:
    month, since = _place_in_year(times)
    return (month == 1) & (since >= 28 * _DAY)


def is_skip(before: Array, after: Array, step_seconds: float) -> Flags:
    """Whether all that is missing between two rows is 29 February, or whole years.

    The missing day need only overlap the 29th, as it does when a local day is given in UTC.
    """
    due = before + np.timedelta64(round(step_seconds), "s")
    last = after - np.timedelta64(1, "s")
    leap_day = (after - due == _DAY) & (_on_leap_day(due) | _on_leap_day(last))
    (due_month, due_since), (month, since) = _place_in_year(due), _place_in_year(after)
    return leap_day | ((after > due) & (month == due_month) & (since == due_since))
