"""Request signals that users supply: one trace, or windows of a long series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from der_env.kernels.machine.arrays import Array, Floats, Ints
from der_env.model import checks, frames, plain


@dataclass(frozen=True, eq=False, init=False)
class Requests:
    """A fixed trace.

    Args:
        request_kw: The requests, in order. A negative one is surplus, which only the ids that
            charge accept.
        step_hours: How long each holds. By default, one step of the env.
        start: When the first begins, which sets the time of day. By default, midnight.
        times: Each one's own time, as datetime64, where the clocks change or dates are skipped.

    A pandas Series gives its step and start by its index, and its unit by its name.
    """

    request_kw: Floats
    step_hours: float | None
    start: datetime | None
    times: Array | None = None

    def __init__(
        self,
        request_kw: ArrayLike,
        step_hours: float | None = None,
        start: datetime | None = None,
        *,
        times: ArrayLike | None = None,
    ) -> None:
        if step_hours is not None:
            step_hours = checks.number("step_hours", step_hours, checks.MIN_STEP_HOURS)
        if frames.is_pandas(request_kw, "Series"):
            request_kw, step_hours, start, own = frames.trace_of(request_kw, step_hours, start)
            times = own if times is None else times
        elif frames.is_pandas(request_kw, "DataFrame"):
            raise ValueError(
                "requests is a DataFrame; pass one of its columns, or use read_requests"
            )
        if isinstance(request_kw, Sequence):  # before it is copied
            checks.within_limit("the length of requests", len(request_kw), checks.MAX_STEPS)
        values = checks.vector("requests", request_kw)
        checks.within_limit("the length of requests", values.size, checks.MAX_STEPS)
        if values.size == 0:
            raise ValueError("requests is empty: a trace needs at least one request")
        checks.require("requests", values, np.abs(values) <= checks.MAX_VALUE, "finite", "step")
        if (
            times is not None
            and np.shape(times := np.array(times, "datetime64[s]")) != values.shape
        ):
            raise ValueError("times must give the time of each request")
        if start is not None and not isinstance(start, datetime):
            raise ValueError(f"start must be a datetime, got {start!r}")
        object.__setattr__(self, "request_kw", values)
        object.__setattr__(self, "step_hours", step_hours)
        object.__setattr__(self, "start", start)
        object.__setattr__(self, "times", times)

    def __len__(self) -> int:
        return self.request_kw.size

    def __repr__(self) -> str:
        return f"<Requests: {len(self)} values, peak {self.request_kw.max():g} kW>"

    @property
    def dated(self) -> bool:
        """The readers put a bare time of day in 1970."""
        return self.times is not None or (self.start is not None and self.start.year != 1970)

    def _wall(self) -> Array:
        first = np.datetime64((self.start or datetime(1970, 1, 1)).replace(tzinfo=None), "s")
        if self.times is None and self.start and self.start.tzinfo:
            return frames.on_the_wall(self.to_frame().index)
        seconds = np.rint(np.arange(len(self)) * 3600 * (self.step_hours or 1.0)).astype(np.int64)
        return first + seconds if self.times is None else self.times

    def wall_times(self) -> Array | None:
        """Each request's start on the local clock, as datetime64, if there are dates."""
        return self._wall() if self.dated else None

    def clock_hours(self) -> Floats:
        """Each request's time of day."""
        return self._wall().astype(np.int64) % 86_400 / 3600

    def to_frame(self) -> Any:
        """A pandas DataFrame of ``request_kw``, by ``time`` if it has dates, or by ``hours``."""
        import pandas as pd

        hours = np.arange(len(self)) * (self.step_hours or 1.0)
        index = pd.Index(hours, name="hours")
        if self.times is not None:
            index = pd.DatetimeIndex(self.times, name="time")
        elif self.dated:
            index = (
                pd.Timestamp(self.start) + pd.to_timedelta((3600 * hours).round(3), "s")
            ).rename("time")
        return pd.DataFrame({"request_kw": self.request_kw}, index)

    def to_dict(self) -> dict[str, Any]:
        """A form that JSON can hold, and so a saved spec or a Minari dataset. Envs accept it."""
        start = self.start and self.start.isoformat()
        times = {} if self.times is None else {"times": self.times.astype(str).tolist()}
        return (
            plain.VERSION
            | times
            | {
                "request_kw": self.request_kw.tolist(),
                "step_hours": self.step_hours,
                "start": start,
            }
        )

    @classmethod
    def from_dict(cls, given: Mapping[str, Any]) -> "Requests":
        found = plain.entries("requests", given, ["request_kw"], ["step_hours", "start", "times"])
        if isinstance(found.get("start"), str):
            found["start"] = datetime.fromisoformat(found["start"])
        return cls(**found)


@dataclass(frozen=True, eq=False, repr=False)
class RequestWindows:
    """A request sampler that draws one window of a series for each episode.

    ``der_env.read_request_windows`` makes these.
    """

    series: Requests
    starts: Ints
    clock_hours: Floats
    length: int
    start_times: Array | None = None  # datetime64, on the series' own clock

    def __post_init__(self) -> None:
        # The kernels don't check indices.
        last = len(self.series) - self.length
        if not self.starts.size or self.starts.min() < 0 or self.starts.max() > last:
            raise ValueError("starts must name at least one window, and all inside the series")
        if self.clock_hours.shape != self.starts.shape:
            raise ValueError("clock_hours must give the time of day of each start")
        if self.start_times is not None and self.start_times.shape != self.starts.shape:
            raise ValueError("start_times must give the time of each start")

    def __len__(self) -> int:
        return self.starts.size

    def __repr__(self) -> str:
        return f"<RequestWindows: {len(self)} windows of {self.length} requests>"

    def start_time(self, window: int) -> datetime | None:
        if self.start_times is not None:
            return self.start_times[window].astype("datetime64[us]").item()
        return self.series.start if self.starts[window] == 0 else None

    def to_dict(self) -> dict[str, Any]:
        """A form that JSON can hold, and so a saved spec or a Minari dataset. Envs accept it."""
        return plain.VERSION | {
            "series": self.series.to_dict(),
            "starts": self.starts.tolist(),
            "clock_hours": self.clock_hours.tolist(),
            "length": self.length,
            "start_times": None
            if self.start_times is None
            else self.start_times.astype(str).tolist(),
        }

    @classmethod
    def from_dict(cls, given: Mapping[str, Any]) -> "RequestWindows":
        found = plain.entries(
            "windows", given, ["series", "starts", "clock_hours", "length"], ["start_times"]
        )
        times = found.get("start_times")
        return cls(
            Requests.from_dict(found["series"]),
            np.array([checks.whole_number("starts", k, 0) for k in found["starts"]], np.int64),
            checks.vector("clock_hours", found["clock_hours"]),
            checks.whole_number("length", found["length"]),
            None if times is None else np.array(times, "datetime64[s]"),
        )


def refuse_surplus(request_kw: Floats) -> None:
    rule = (
        "zero or more (a negative request is surplus, for an id that charges: DERFleetRecharge-v0)"
    )
    checks.require("requests", request_kw, request_kw >= 0, rule, "step")
