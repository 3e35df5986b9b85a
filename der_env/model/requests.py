"""Request signals that users supply: one trace, or windows of a long series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from der_env.kernels.machine.arrays import Array, Floats, Ints
from der_env.model import checks, frames, plain, zones
from der_env.model.zones import DAY, HOUR, Zone


@dataclass(frozen=True, eq=False)
class Origin:
    """Where a reader found a series. It is used to pair series, and is never stored.

    Attributes:
        name: The file, as messages name it.
        file: Its full path and its sheet, if it is on disk.
        columns: The numbers of the columns that were read, from 0.
        month_days: For a file with months and days but no years: 100 × month + day, for each step.
        stamps: Which end of its interval a time marks, if the user said so.
    """

    name: str
    file: tuple[Path, str | None] | None
    columns: tuple[int, ...]
    month_days: Ints | None
    stamps: str | None


@dataclass(frozen=True, eq=False, init=False)
class Requests:
    """A fixed trace.

    A pandas Series gives its step, its start and its time zone by its index, and its unit by its
    name.

    Args:
        request_kw: The requests, in order. A negative one is surplus, which only the ids that
            charge accept.
        step_hours: How long each holds. By default, one step of the env.
        start: When the first begins, which sets the time of day. By default, midnight. It may
            have a time zone.
        times: Each one's own time, as datetime64, where the clocks change or dates are skipped.
        firm_kw: The constant supply that has already been taken off the demand.
        surplus_kw: For each request that was floored at zero, how far below zero it was. The ids
            that charge, and adequacy studies, use this surplus. ``dataclasses.replace`` drops it,
            since it would not fit other requests.
        zone: Set by the readers: the offsets from UTC of ``start`` and ``times``.
        origin: Set by the readers: the file that the requests came from.
    """

    request_kw: Floats
    step_hours: float | None
    start: datetime | None
    # Pickles from earlier releases lack these, and so get the defaults.
    times: Array | None = None
    firm_kw: float = 0.0
    surplus_kw: Floats | None = field(default=None, init=False)  # so that replace leaves it out
    zone: Zone | None = None
    origin: Origin | None = None

    def __init__(
        self,
        request_kw: ArrayLike,
        step_hours: float | None = None,
        start: datetime | None = None,
        *,
        times: ArrayLike | None = None,
        firm_kw: float = 0.0,
        surplus_kw: ArrayLike | None = None,
        zone: Zone | None = None,
        origin: Origin | None = None,
    ) -> None:
        if step_hours is not None:
            step_hours = checks.number("step_hours", step_hours, checks.MIN_STEP_HOURS)
        if frames.is_pandas(request_kw, "Series"):
            trace = frames.trace_of(request_kw, step_hours, start)
            request_kw, step_hours, start = trace.request_kw, trace.step_hours, trace.start
            if times is None and zone is None:
                times, zone = trace.times, trace.zone
        elif frames.is_pandas(request_kw, "DataFrame"):
            raise ValueError(
                "requests is a DataFrame; pass one of its columns, or use read_requests"
            )
        values = _checked_requests(request_kw)
        if times is not None:
            times = np.array(times, "datetime64[s]")
            if times.shape != values.shape:
                raise ValueError("times must give the time of each request")
        if start is not None and not isinstance(start, datetime):
            raise ValueError(f"start must be a datetime, got {start!r}")
        if zone is not None:
            zone = _checked_zone(zone, values.size)
        if surplus_kw is not None:
            surplus_kw = _checked_surplus(surplus_kw, values)
        object.__setattr__(self, "request_kw", values)
        object.__setattr__(self, "step_hours", step_hours)
        object.__setattr__(self, "start", start)
        object.__setattr__(self, "times", times)
        object.__setattr__(self, "firm_kw", checks.number("firm_kw", firm_kw))
        object.__setattr__(self, "surplus_kw", surplus_kw)
        object.__setattr__(self, "zone", zone)
        object.__setattr__(self, "origin", origin)

    def __len__(self) -> int:
        return self.request_kw.size

    def __repr__(self) -> str:
        return f"<Requests: {len(self)} values, peak {self.request_kw.max():g} kW>"

    @property
    def dated(self) -> bool:
        """Whether the requests have dates. The readers put a bare time of day in 1970."""
        return self.times is not None or (self.start is not None and self.start.year != 1970)

    def wall_times(self) -> Array | None:
        """Each request's start on the local clock, as datetime64, if there are dates."""
        return _wall_seconds(self).astype("datetime64[s]") if self.dated else None

    def clock_hours(self) -> Floats:
        """Each request's time of day."""
        return _wall_seconds(self) % DAY / HOUR

    def to_frame(self) -> Any:
        """A pandas DataFrame of ``request_kw``, by ``time`` if it has dates, or by ``hours``."""
        import pandas as pd

        hours = np.arange(len(self)) * (self.step_hours or 1.0)
        if self.times is not None:
            index = pd.DatetimeIndex(self.times, name="time")
        elif not self.dated:
            index = pd.Index(hours, name="hours")
        elif self.start and self.start.tzinfo and _steps_are_days(self):
            index = pd.DatetimeIndex(instants_of(self), tz="UTC", name="time")
            index = index.tz_convert(self.start.tzinfo)
        else:
            since_start = pd.to_timedelta((HOUR * hours).round(3), "s")
            index = (pd.Timestamp(self.start) + since_start).rename("time")
        return pd.DataFrame({"request_kw": self.request_kw}, index)

    def to_dict(self) -> dict[str, Any]:
        """A form that JSON can hold, and so a saved spec or a Minari dataset. Envs accept it."""
        found: dict[str, Any] = plain.VERSION | {
            "request_kw": self.request_kw.tolist(),
            "step_hours": self.step_hours,
            "start": self.start and self.start.isoformat(),
        }
        zone = zone_of(self)
        # An ISO time keeps one offset, and forgets the rules by which a zone's clocks change.
        clocks_change = zone is not None and np.ptp(zone.offset_seconds) > 0
        if self.times is not None or clocks_change:
            found["times"] = np.asarray(self.wall_times()).astype(str).tolist()
        if zone is not None and (self.zone is not None or clocks_change):
            found["zone"] = {"name": zone.name, "offset_seconds": zone.offset_seconds.tolist()}
        if self.firm_kw:
            found["firm_kw"] = self.firm_kw
        if self.surplus_kw is not None:
            found["surplus_kw"] = self.surplus_kw.tolist()
        return found

    @classmethod
    def from_dict(cls, given: Mapping[str, Any]) -> "Requests":
        optional = ["step_hours", "start", "times", "firm_kw", "surplus_kw", "zone"]
        found = plain.entries("requests", given, ["request_kw"], optional)
        if isinstance(found.get("start"), str):
            found["start"] = datetime.fromisoformat(found["start"])
        if isinstance(found.get("zone"), Mapping):
            zone = plain.entries("zone", found["zone"], ["name", "offset_seconds"], [])
            offsets = checks.vector("offset_seconds", zone["offset_seconds"])
            found["zone"] = Zone(str(zone["name"]), offsets)
        return cls(**found)


def _checked_requests(request_kw: ArrayLike) -> Floats:
    if isinstance(request_kw, Sequence):  # before it is copied
        checks.within_limit("the length of requests", len(request_kw), checks.MAX_STEPS)
    values = checks.vector("requests", request_kw)
    checks.within_limit("the length of requests", values.size, checks.MAX_STEPS)
    if values.size == 0:
        raise ValueError("requests is empty: a trace needs at least one request")
    checks.require("requests", values, np.abs(values) <= checks.MAX_VALUE, "finite", "step")
    return values


def _checked_zone(zone: Zone, count: int) -> Zone:
    """A zone whose clocks never change fits any number of requests."""
    if isinstance(zone, Zone) and zone.offset_seconds.shape == (count,):
        return zone
    if isinstance(zone, Zone) and np.unique(zone.offset_seconds).size == 1:
        return Zone(zone.name, np.full(count, zone.offset_seconds[0]))
    raise ValueError(
        "zone must be a reader's, with an offset for each request; to give a time zone, "
        "pass a start or a Series that has one"
    )


def _checked_surplus(surplus_kw: ArrayLike, request_kw: Floats) -> Floats:
    values = checks.vector("surplus_kw", surplus_kw, request_kw.size)
    sensible = (values >= 0) & (values <= checks.MAX_VALUE)
    checks.require("surplus_kw", values, sensible, "zero or more, and finite", "step")
    apart = (values == 0) | (request_kw == 0)
    checks.require("surplus_kw", values, apart, "zero wherever there is a request", "step")
    return values


def with_surplus(requests: Requests) -> Requests:
    """The requests as they were before any floor at zero: a surplus is a negative request."""
    if requests.surplus_kw is None:
        return requests
    return replace(requests, request_kw=requests.request_kw - requests.surplus_kw)


def floored(requests: Requests) -> Requests:
    """The reverse of ``with_surplus``: negative requests become zero, and ``surplus_kw``."""
    net_kw = requests.request_kw
    if net_kw.min() >= 0:
        return requests
    return Requests(
        np.maximum(net_kw, 0.0),
        requests.step_hours,
        requests.start,
        times=requests.times,
        firm_kw=requests.firm_kw,
        surplus_kw=np.maximum(-net_kw, 0.0),
        zone=requests.zone,
        origin=requests.origin,
    )


def _steps_are_days(requests: Requests) -> bool:
    """Such steps follow the calendar: the day on which the clocks change is still one step."""
    return (requests.step_hours or 1.0) % 24 == 0


def _wall_seconds(requests: Requests) -> Ints:
    """Each request's start on the local clock, in seconds since 1970."""
    if requests.times is not None:
        return requests.times.astype(np.int64)
    start = requests.start or datetime(1970, 1, 1)
    first = np.datetime64(start.replace(tzinfo=None), "s").astype(np.int64)
    elapsed = np.rint(np.arange(len(requests)) * HOUR * (requests.step_hours or 1.0))
    if start.tzinfo is None or _steps_are_days(requests):
        return first + elapsed.astype(np.int64)
    instants = np.floor(start.timestamp()) + elapsed
    return (instants + zones.offsets_at_instants(start.tzinfo, instants)).astype(np.int64)


def zone_of(requests: Requests) -> Zone | None:
    """The zone that a reader found, or that of ``start``. ``None`` if neither is known."""
    start = requests.start
    if requests.zone is not None or start is None or start.tzinfo is None:
        return requests.zone
    if requests.times is not None or _steps_are_days(requests):
        wall = _wall_seconds(requests).astype(float)
        offsets = zones.fill_skipped(zones.offsets_at_wall_times(start.tzinfo, wall))
    else:
        elapsed = np.rint(np.arange(len(requests)) * HOUR * (requests.step_hours or 1.0))
        offsets = zones.offsets_at_instants(start.tzinfo, start.timestamp() + elapsed)
    return Zone(str(start.tzinfo), offsets)


def instants_of(requests: Requests) -> Array | None:
    """Each request's start in UTC, as datetime64. ``None`` if the requests have no zone."""
    if (zone := zone_of(requests)) is None:
        return None
    return (_wall_seconds(requests) - zone.offset_seconds.astype(np.int64)).astype("datetime64[s]")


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
