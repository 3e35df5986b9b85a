"""Reading a pandas Series as a trace of requests.

The Series' name gives the unit. Its index gives the step, which must be even, and a DatetimeIndex
also gives the start and the time zone. Anything less tidy is a job for ``read_requests``, and the
messages here say so. ``zones`` explains wall times and instants.
"""

import re
from datetime import date, datetime, time, timedelta
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from der_env.arrays import Array, Floats
from der_env.model import checks
from der_env.model.frames import is_pandas, named_unit
from der_env.model.headings import Heading, looks_cumulative, says_end, stated_offset
from der_env.model.skips import is_skip
from der_env.model.zones import DAY, HOUR, Zone, is_whole_days

if TYPE_CHECKING:
    import pandas as pd

_TimeIndex: TypeAlias = "pd.DatetimeIndex | pd.TimedeltaIndex"

_READER = "der_env.read_requests"
# Part of a date or a time that is written as text: "5-0" in "2025-07-20", or "7:3" in "17:30".
_TIME_AS_TEXT = re.compile(r"\d[-/.:]\d")
_SHORTEST_DAY_SECONDS = DAY - HOUR  # the day on which the clocks go forward


class Trace(NamedTuple):
    """What a Series gives for the arguments of ``Requests`` with the same names."""

    request_kw: Floats
    step_hours: float | None
    start: datetime | None
    times: Array | None = None
    zone: Zone | None = None


def trace_of(series: "pd.Series", step_hours: float | None, start: datetime | None) -> Trace:
    """A Series' requests in kW, placed in time by its index unless ``start`` is given.

    If both ``step_hours`` and the index give a step, they must agree.
    """
    values = checks.vector("requests", series)
    times = _time_index(series.index)
    index_hours = None if times is None else _step_hours(times)
    if index_hours:
        if step_hours is not None:
            checks.same_step("step_hours", step_hours, index_hours)
        step_hours = index_hours
    trace = Trace(_in_kw(series, values, step_hours), step_hours, start)
    has_dates = is_pandas(times, "DatetimeIndex") and len(series) > 0
    if start is None and has_dates:
        return _placed_in_time(trace, times, Heading.of(series.index.name))
    return trace


def _in_kw(series: "pd.Series", values: Floats, step_hours: float | None) -> Floats:
    """Convert the values from the unit in the Series' name. An energy is spread over its step."""
    unit = named_unit("the demand or supply", series, "power", "energy")
    if unit is None:
        return values
    if unit.kind == "power":
        return values * unit.factor
    if step_hours is None:
        raise ValueError(f"the Series is in {unit.name} and has no step; use {_READER}")
    if looks_cumulative(Heading.of(series.name), values):
        raise ValueError(f"the Series is in {unit.name} and may be a running total; use {_READER}")
    return values / step_hours * unit.factor


def _time_index(index: "pd.Index") -> "_TimeIndex | None":
    """A Series' index as times or durations, or ``None`` if it holds neither."""
    import pandas as pd

    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return index
    if len(index) and _may_be_a_time(index[0]):
        raise ValueError(
            f"the Series' index holds {index[0]!r}, which is no pandas time; use {_READER}"
        )
    unit = Heading.of(index.name).unit
    if unit and unit.kind == "time" and pd.api.types.is_numeric_dtype(index):
        return pd.to_timedelta(np.round(index.to_numpy() * unit.factor * HOUR), unit="s")
    return None


def _may_be_a_time(label: object) -> bool:
    """Whether a label could give a time. A tuple, from a MultiIndex, could be (date, hour)."""
    if isinstance(label, str):
        return bool(_TIME_AS_TEXT.search(label))
    return isinstance(label, tuple | date | time)


def _wall_times(times: "pd.DatetimeIndex") -> Array:
    """The times on their own local clock, as datetime64."""
    return times.tz_localize(None).to_numpy().astype("datetime64[s]")


def _gaps_seconds(times: _TimeIndex) -> Floats:
    return np.asarray((times[1:] - times[:-1]).total_seconds())


def _step_hours(times: _TimeIndex) -> float | None:
    """The even step between the times, or ``None`` if there are fewer than two."""
    if times.hasnans:
        raise ValueError("the Series' index has a missing time (NaT)")
    if len(times) < 2:
        return None
    gaps_seconds = _gaps_seconds(times)
    has_zone = getattr(times, "tz", None) is not None
    if has_zone and gaps_seconds.min() >= _SHORTEST_DAY_SECONDS and np.ptp(gaps_seconds) > 0:
        # Local days differ in length when the clocks change, but are even on the local clock.
        return _step_hours(times.tz_localize(None))

    step_seconds = np.median(gaps_seconds)
    uneven = (gaps_seconds != step_seconds) | (gaps_seconds <= 0)
    if is_pandas(times, "DatetimeIndex") and uneven.any():
        wall = _wall_times(times)
        uneven[uneven] = ~is_skip(wall[:-1][uneven], wall[1:][uneven], step_seconds)
    if uneven.any():
        k = int(uneven.argmax())
        goes_back = gaps_seconds[k] < 0
        advice = "sort it, with sort_index()" if goes_back else f"fill the gap, or see {_READER}"
        raise ValueError(
            f"the Series' times are not evenly spaced and rising: {times[k + 1]} follows "
            f"{times[k]}; {advice}"
        )
    return float(step_seconds) / HOUR


def _starts_of(ends: "pd.DatetimeIndex", step_hours: float) -> "pd.DatetimeIndex":
    """The starts of the intervals that end at these times."""
    step = timedelta(hours=step_hours)
    if ends.tz is None or not is_whole_days(step_hours):
        return ends - step
    # A local day may have 23 or 25 hours, so days are subtracted on the local clock.
    wall_starts = ends.tz_localize(None) - step
    in_summer_time = np.ones(len(ends), bool)  # the choice for a wall time that comes twice
    return wall_starts.tz_localize(ends.tz, ambiguous=in_summer_time, nonexistent="shift_forward")


def _placed_in_time(trace: Trace, times: "pd.DatetimeIndex", index_name: Heading) -> Trace:
    """Give a trace its start, and also its times and zone if the start can't imply them."""
    step_hours = trace.step_hours or 1.0
    starts = _starts_of(times, step_hours) if says_end(index_name) else times
    wall = _wall_times(starts)
    # Steps of whole days follow the local clock, and other steps follow elapsed time.
    stepped = starts.tz_localize(None) if is_whole_days(step_hours) else starts
    is_regular = np.allclose(
        _gaps_seconds(stepped), step_hours * HOUR, rtol=checks.STEP_TOLERANCE, atol=0
    )

    zone = None
    if starts.tz is None:
        offset_seconds = stated_offset(index_name)
        if offset_seconds is not None:
            zone = Zone.of_offsets(np.full(wall.size, offset_seconds))
    elif not is_regular:
        offsets = wall - _wall_times(starts.tz_convert("UTC"))
        zone = Zone(str(starts.tz), offsets.astype(float))

    return trace._replace(
        start=starts[0].to_pydatetime(warn=False), times=None if is_regular else wall, zone=zone
    )
