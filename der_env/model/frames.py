"""pandas objects as arguments and as results. pandas itself loads only if one is made."""

import logging
import os
import re
import sys
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from typing import Any, NamedTuple

import numpy as np

from der_env.kernels.machine.arrays import Array, Floats
from der_env.model import checks
from der_env.model.headings import Heading, Unit, looks_cumulative, says_end, stated_offset
from der_env.model.skips import is_skip
from der_env.model.zones import DAY, HOUR, Zone

_READER = "der_env.read_requests"


def is_pandas(value: object, *kinds: str) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, tuple(getattr(pandas, kind) for kind in kinds))


def is_table(value: object) -> bool:
    """Whether it is for one of the readers."""
    return isinstance(value, str | os.PathLike) or is_pandas(value, "DataFrame")


def _named_unit(argument: str, series: Any, *kinds: str) -> Unit | None:
    heading = Heading.of("" if series.name is None else series.name)
    unit = heading.unit
    if heading.multiplied or (unit and unit.kind in ("power", "energy") and unit.kind not in kinds):
        raise ValueError(
            f"{argument} is a Series named {series.name!r}, which is not plainly a unit of "
            f"{kinds[0]}; "
            "if its values are in the argument's own unit, pass series.rename(None)"
        )
    if unit is None or unit.kind not in kinds:
        return None
    if unit.factor != 1:  # a Series keeps its name when it is multiplied
        logging.getLogger("der_env").warning(
            f"{argument} is read in {unit.name}, from its name {series.name!r}. If you have "
            "converted it already, pass series.rename(None)."
        )
    return unit


def device_values(argument: str, given: Any, kind: str) -> Any:
    """A fleet's argument in the model's unit, if it is a named Series or holds durations."""
    first = given[0] if isinstance(given, list | tuple) and given else given
    timed = getattr(getattr(first, "dtype", None), "kind", "") == "m" or isinstance(
        first, timedelta
    )
    if kind == "time" and timed:
        import pandas as pd

        hours = np.asarray(pd.to_timedelta(given) / pd.Timedelta(hours=1))
        return np.where(np.isnan(hours), np.inf, hours)
    unit = _named_unit(argument, given, kind) if is_pandas(given, "Series") else None
    return checks.vector(argument, given) * unit.factor if unit else given


def check_aligned(arguments: Sequence[Any]) -> None:
    indexes = [given.index for given in arguments if is_pandas(given, "Series")]
    for index in indexes[1:]:
        if not index.equals(indexes[0]) and set(index) == set(indexes[0]):
            raise ValueError(
                "the fleet's Series list the same devices in different orders; align them first"
            )


def _times(index: Any) -> Any:
    """A Series' index as a DatetimeIndex or TimedeltaIndex; ``None`` if it holds no times."""
    import pandas as pd

    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return index
    first = index[0] if len(index) else None
    if isinstance(first, tuple | date | time) or (
        isinstance(first, str) and re.search(r"\d[-/.:]\d", first)
    ):
        raise ValueError(
            f"the Series' index holds {first!r}, which is no pandas time; use {_READER}"
        )
    unit = Heading.of(index.name).unit
    if unit and unit.kind == "time" and pd.api.types.is_numeric_dtype(index):
        return pd.to_timedelta(np.round(index.to_numpy() * unit.factor * 3600), unit="s")
    return None


def on_the_wall(times: Any) -> Array:
    """A DatetimeIndex as datetime64, on its own clock."""
    return times.tz_localize(None).to_numpy().astype("datetime64[s]")


def _gaps_seconds(times: Any) -> Floats:
    return np.asarray((times[1:] - times[:-1]).total_seconds())


def _step_hours(times: Any) -> float | None:
    if times.hasnans:
        raise ValueError("the Series' index has a missing time (NaT)")
    if len(times) < 2:
        return None
    gaps = _gaps_seconds(times)
    if getattr(times, "tz", None) and gaps.min() >= DAY - HOUR and np.ptp(gaps) > 0:
        return _step_hours(times.tz_localize(None))  # local days, across a change of the clocks
    step = np.median(gaps)
    odd = (gaps != step) | (gaps <= 0)
    if is_pandas(times, "DatetimeIndex") and odd.any():
        wall = on_the_wall(times)
        odd[odd] = ~is_skip(wall[:-1][odd], wall[1:][odd], step)
    if odd.any():
        k = int(odd.argmax())
        cure = "sort it, with sort_index()" if gaps[k] < 0 else f"fill the gap, or see {_READER}"
        raise ValueError(
            f"the Series' times are not evenly spaced and rising: {times[k + 1]} follows "
            f"{times[k]}; {cure}"
        )
    return float(step) / HOUR


class Trace(NamedTuple):
    """What a Series gives for the arguments of ``Requests``."""

    request_kw: Floats
    step_hours: float | None
    start: datetime | None
    times: Array | None = None
    zone: Zone | None = None


def _starts_of(times: Any, step_hours: float) -> Any:
    """The starts of the intervals that end at these times."""
    step = timedelta(hours=step_hours)
    if times.tz is None or step_hours % 24:
        return times - step
    days_before = times.tz_localize(None) - step  # a local day may have 23 or 25 hours
    summer = np.ones(len(times), bool)
    return days_before.tz_localize(times.tz, ambiguous=summer, nonexistent="shift_forward")


def _placed_in_time(trace: Trace, times: Any, heading: Heading) -> Trace:
    """With the start of a DatetimeIndex, and its times and zone if the start can't imply them."""
    step_hours = trace.step_hours or 1.0
    if says_end(heading):
        times = _starts_of(times, step_hours)
    wall = on_the_wall(times)
    # Steps of whole days follow the local clock, and shorter steps follow elapsed time.
    stepped = times.tz_localize(None) if step_hours % 24 == 0 else times
    regular = np.allclose(_gaps_seconds(stepped), step_hours * HOUR, rtol=1e-4, atol=0)
    zone = None
    if times.tz is None and (offset := stated_offset(heading)) is not None:
        zone = Zone.of_offsets(np.full(wall.size, offset))
    elif times.tz is not None and not regular:
        offsets = wall - on_the_wall(times.tz_convert("UTC"))
        zone = Zone(str(times.tz), offsets.astype(float))
    start = times[0].to_pydatetime(warn=False)
    return trace._replace(start=start, times=None if regular else wall, zone=zone)


def trace_of(series: Any, step_hours: float | None, start: datetime | None) -> Trace:
    """A Series' requests in kW, placed in time by its index unless ``start`` is given."""
    values, times = checks.vector("requests", series), _times(series.index)
    if times is not None and (step := _step_hours(times)):
        if step_hours is not None and not np.isclose(step, step_hours, rtol=1e-4, atol=0):
            raise ValueError(f"step_hours is {step_hours:g}, but the requests are {step:g} h apart")
        step_hours = step
    unit = _named_unit("the demand or supply", series, "power", "energy")
    if unit and unit.kind == "energy":
        if step_hours is None or looks_cumulative(Heading.of(series.name), values):
            problem = "may be a running total" if step_hours else "has no step"
            raise ValueError(f"the Series is in {unit.name} and {problem}; use {_READER}")
        values = values / step_hours
    trace = Trace(values * (unit.factor if unit else 1.0), step_hours, start)
    if is_pandas(times, "DatetimeIndex") and len(times) and start is None:
        return _placed_in_time(trace, times, Heading.of(series.index.name))
    return trace


def device_labels(names: Sequence[str] | None, count: int, taken: Sequence[str] = ()) -> list[str]:
    """A distinct label for each device: its name, with its number where that is not enough."""
    labels, seen = [], set(taken)
    for k, name in enumerate(names or [""] * count, 1):
        name = name or f"device {k}"
        labels.append(f"{name} (device {k})" if name in seen else name)
        seen.add(name)
    return labels
