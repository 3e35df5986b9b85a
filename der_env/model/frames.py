"""pandas objects as arguments and as results. pandas itself loads only if one is made."""

import logging
import os
import re
import sys
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from typing import Any

import numpy as np

from der_env.kernels.machine.arrays import Array, Floats
from der_env.model import checks
from der_env.model.headings import Heading, Unit, looks_cumulative, says_end
from der_env.model.skips import is_skip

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


def _step_hours(times: Any) -> float | None:
    if times.hasnans:
        raise ValueError("the Series' index has a missing time (NaT)")
    if len(times) < 2:
        return None
    gaps = (times[1:] - times[:-1]).total_seconds().to_numpy()
    if getattr(times, "tz", None) and gaps.min() >= 23 * 3600:  # days, across a clock change
        return _step_hours(times.tz_localize(None))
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
    return float(step) / 3600


def trace_of(
    series: Any, step_hours: float | None, start: datetime | None
) -> tuple[Floats, float | None, datetime | None, Array | None]:
    """A Series' requests in kW, with its index's step and start, and its times if they skip."""
    values, times, wall = checks.vector("requests", series), _times(series.index), None
    if times is not None and (step := _step_hours(times)):
        if step_hours is not None and not np.isclose(step, step_hours, rtol=1e-4, atol=0):
            raise ValueError(f"step_hours is {step_hours:g}, but the requests are {step:g} h apart")
        step_hours = step
    if is_pandas(times, "DatetimeIndex") and len(times) and start is None:
        before = timedelta(hours=(step_hours or 1.0) * says_end(Heading.of(series.index.name)))
        start = (times[0] - before).to_pydatetime(warn=False)
        if times[-1] - times[0] > timedelta(hours=(step_hours or 1.0) * (len(times) - 1) + 23):
            wall = on_the_wall(times - before)
    unit = _named_unit("requests", series, "power", "energy")
    if unit and unit.kind == "energy":
        if step_hours is None or looks_cumulative(Heading.of(series.name), values):
            problem = "may be a running total" if step_hours else "has no step"
            raise ValueError(f"the Series is in {unit.name} and {problem}; use {_READER}")
        values = values / step_hours
    return values * (unit.factor if unit else 1.0), step_hours, start, wall


def device_labels(names: Sequence[str] | None, count: int, taken: Sequence[str] = ()) -> list[str]:
    """A distinct label for each device: its name, with its number where that is not enough."""
    labels, seen = [], set(taken)
    for k, name in enumerate(names or [""] * count, 1):
        name = name or f"device {k}"
        labels.append(f"{name} (device {k})" if name in seen else name)
        seen.add(name)
    return labels
