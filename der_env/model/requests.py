"""Request signals that users supply: one trace, or windows of a long series.

A trace is placed in time in one of two ways. Usually its ``start`` and ``step_hours`` imply the
time of every request. Where they can't, because dates are skipped or the clocks change in a way
that ``start`` doesn't know, ``times`` lists each request's wall time. ``zones`` explains wall times
and instants.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from der_env.arrays import Array, Floats, Ints
from der_env.model import checks, frames, plain, traces, zones
from der_env.model.zones import DAY, HOUR, Zone

if TYPE_CHECKING:
    import pandas as pd

# A trace that has a time of day but no date starts on this day.
_UNDATED = datetime(1970, 1, 1)


@dataclass(frozen=True, eq=False)
class Origin:
    """Where a reader found a series. It is used to pair series, and ``to_dict`` leaves it out.

    Attributes:
        name: The file, as messages name it.
        file: The file's full path and its sheet, if the file is on disk.
        columns: The numbers of the columns that were read, from 0.
        month_days: For a file with months but no full dates: 100 × month + day, for each step. A
            month or a day that is not known is 0.
        stamps: Which end of its interval a time marks, if the user said so.
        undated_zone: For a series without dates: the zone whose standard time it keeps, if known.
    """

    name: str
    file: tuple[Path, str | None] | None
    columns: tuple[int, ...]
    month_days: Ints | None
    stamps: str | None
    undated_zone: tzinfo | None = None


@dataclass(frozen=True, eq=False, init=False)
class Requests:
    """A fixed trace of power requests, or any other series of power, such as a demand or a supply.

    A trace can't be changed, but ``dataclasses.replace`` makes a changed copy. ``len(requests)`` is
    the number of requests.

    Args:
        request_kw: The requests, in order. A negative request is a surplus, which only the env ids
            that charge accept. A pandas Series is read in the unit that its name gives, and its
            index gives the step, the start and the time zone.
        step_hours: How long each request holds. By default, that is one step of the env.
        start: When the first request begins, which sets the time of day. By default, that is
            midnight. It may have a time zone, and it overrides the start of a Series.
        times: Each request's start on the local clock, as datetime64. It is needed only where the
            clocks change or dates are skipped.
        firm_kw: The constant supply that has already been taken off the demand.
        surplus_kw: For each request that was raised to zero, how far below zero it was, and zero
            for the other requests. The env ids that charge, and adequacy studies, use this surplus.
            ``dataclasses.replace`` drops it, since it would not fit other requests.
        zone: The offset from UTC of each request's time. The readers set this.
        origin: The file that the requests came from. The readers set this.

    Attributes:
        request_kw: The requests, as a read-only array of floats.
        step_hours: The step, or ``None`` if it is not known.
        start: The start of the first request, or ``None`` if it is not known.
        times: The listed times, or ``None``. ``wall_times`` also gives times that are only implied.
        firm_kw: The constant supply that was taken off.
        surplus_kw: The surplus, as a read-only array of floats, or ``None``.
        zone: The zone's ``name`` and each request's ``offset_seconds``, or ``None``. It may be
            ``None`` even though ``start`` has a time zone.
        origin: Where a reader found the requests, or ``None``.

    Raises:
        ValueError: If there are no requests or over 20 million, if a request is not a finite
            number, or if another argument is out of range or doesn't fit the requests. Also for a
            DataFrame, and for a Series whose times are not even and rising, or whose unit is
            unclear. ``read_requests`` reads such data.

    Example:
        >>> Requests([15, 20, 5], step_hours=0.5)
        <Requests: 3 values, peak 20 kW>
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
        times: ArrayLike | Sequence[datetime] | None = None,
        firm_kw: float = 0.0,
        surplus_kw: ArrayLike | None = None,
        zone: Zone | None = None,
        origin: Origin | None = None,
    ) -> None:
        if step_hours is not None:
            step_hours = checks.number("step_hours", step_hours, checks.MIN_STEP_HOURS)
        if frames.is_series(request_kw):
            trace = traces.trace_of(request_kw, step_hours, start)
            request_kw, step_hours, start = trace.request_kw, trace.step_hours, trace.start
            if times is None and zone is None:
                times, zone = trace.times, trace.zone
        elif frames.is_pandas(request_kw, "DataFrame"):
            raise ValueError(
                "requests is a DataFrame; pass one of its columns, or use read_requests"
            )
        values = _checked_requests(request_kw)
        if times is not None:
            times = _checked_times(times, values.size)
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
        """Whether the requests have dates.

        A ``start`` in 1970 gives only a time of day, since the readers put times without dates in
        that year.
        """
        if self.times is not None:
            return True
        return self.start is not None and self.start.year != _UNDATED.year

    def wall_times(self) -> Array | None:
        """When each request starts, on the local clock.

        Returns:
            A ``datetime64[s]`` array with a time for each request, or ``None`` if the requests have
            no dates. Without ``step_hours``, the requests are taken to be an hour apart.
        """
        return _wall_seconds(self).astype("datetime64[s]") if self.dated else None

    def clock_hours(self) -> Floats:
        """The time of day at which each request starts, on the local clock.

        Returns:
            For each request, the hours since midnight, in [0, 24). Without ``step_hours``, the
            requests are taken to be an hour apart.
        """
        return _wall_seconds(self) % DAY / HOUR

    def to_frame(self) -> "pd.DataFrame":
        """The requests as a table.

        Returns:
            A pandas DataFrame with the one column ``request_kw``. If the requests have dates, its
            index is each request's ``time``. Otherwise its index is the ``hours`` since the start.
        """
        import pandas as pd

        return pd.DataFrame({"request_kw": self.request_kw}, _frame_index(self))

    def to_dict(self) -> dict[str, Any]:
        """The requests in a form that JSON can hold, as a saved spec or a Minari dataset needs.

        Returns:
            A dict with ``format_version``, ``request_kw``, ``step_hours`` and ``start``, and with
            ``times``, ``zone``, ``firm_kw`` and ``surplus_kw`` where they are needed. Times are
            ISO 8601 text. ``from_dict`` reads it back, and envs accept it as ``requests``.
        """
        form: dict[str, Any] = {
            **plain.VERSION,
            "request_kw": self.request_kw.tolist(),
            "step_hours": self.step_hours,
            "start": None if self.start is None else self.start.isoformat(),
        }
        zone = zone_of(self)
        # An ISO time keeps one offset, and forgets the rules by which a zone's clocks change.
        clocks_change = zone is not None and np.ptp(zone.offset_seconds) > 0
        if self.times is not None or clocks_change:
            form["times"] = np.asarray(self.wall_times()).astype(str).tolist()
        if zone is not None and (self.zone is not None or clocks_change):
            form["zone"] = {"name": zone.name, "offset_seconds": zone.offset_seconds.tolist()}
        if self.firm_kw:
            form["firm_kw"] = self.firm_kw
        if self.surplus_kw is not None:
            form["surplus_kw"] = self.surplus_kw.tolist()
        return form

    @classmethod
    def from_dict(cls, given: Mapping[str, Any]) -> "Requests":
        """Make requests from the form that ``to_dict`` gives.

        Args:
            given: The arguments of ``Requests`` other than ``origin``, by name. Only ``request_kw``
                is needed. Times may be ISO 8601 text, and ``zone`` may be a dict.

        Returns:
            The requests.

        Raises:
            ValueError: If an entry is missing, unknown or invalid, or if ``format_version`` is
                given and is not 1.
        """
        arguments = plain.entries(
            "requests",
            given,
            needed=["request_kw"],
            optional=["step_hours", "start", "times", "firm_kw", "surplus_kw", "zone"],
        )
        if isinstance(arguments.get("start"), str):
            arguments["start"] = datetime.fromisoformat(arguments["start"])
        if isinstance(arguments.get("zone"), Mapping):
            zone = plain.entries("zone", arguments["zone"], ["name", "offset_seconds"], optional=[])
            offset_seconds = checks.vector("offset_seconds", zone["offset_seconds"])
            arguments["zone"] = Zone(str(zone["name"]), offset_seconds)
        return cls(**arguments)


def _frame_index(requests: Requests) -> "pd.Index":
    """The index of ``Requests.to_frame``."""
    import pandas as pd

    if requests.times is not None:
        return pd.DatetimeIndex(requests.times, name="time")
    elapsed_hours = np.arange(len(requests)) * _step_hours(requests)
    if not requests.dated:
        return pd.Index(elapsed_hours, name="hours")
    start = requests.start
    if start and start.tzinfo and _steps_are_days(requests):
        in_utc = pd.DatetimeIndex(instants_of(requests), tz="UTC", name="time")
        return in_utc.tz_convert(start.tzinfo)
    elapsed = pd.to_timedelta((HOUR * elapsed_hours).round(3), "s")  # to the millisecond
    return (pd.Timestamp(start) + elapsed).rename("time")


def _checked_requests(request_kw: ArrayLike) -> Floats:
    if isinstance(request_kw, Sequence):  # a huge sequence is refused before it is copied
        checks.within_limit("the length of requests", len(request_kw), checks.MAX_STEPS)
    values = checks.vector("requests", request_kw)
    checks.within_limit("the length of requests", values.size, checks.MAX_STEPS)
    if values.size == 0:
        raise ValueError("requests is empty: a trace needs at least one request")
    checks.require("requests", values, np.abs(values) <= checks.MAX_VALUE, "finite", item="step")
    return values


def _checked_times(times: ArrayLike | Sequence[datetime], n_requests: int) -> Array:
    wall_times = np.array(times, "datetime64[s]")
    if wall_times.shape != (n_requests,):
        raise ValueError("times must give the time of each request")
    return wall_times


def _checked_zone(zone: object, n_requests: int) -> Zone:
    """The zone, with an offset for each request. One with a constant offset fits any number."""
    if isinstance(zone, Zone):
        if zone.offset_seconds.shape == (n_requests,):
            return zone
        if np.unique(zone.offset_seconds).size == 1:
            return Zone(zone.name, np.full(n_requests, zone.offset_seconds[0]))
    raise ValueError(
        "zone must be a reader's, with an offset for each request; to give a time zone, "
        "pass a start or a Series that has one"
    )


def _checked_surplus(surplus_kw: ArrayLike, request_kw: Floats) -> Floats:
    values = checks.vector("surplus_kw", surplus_kw, request_kw.size)
    in_range = (values >= 0) & (values <= checks.MAX_VALUE)
    checks.require("surplus_kw", values, in_range, "zero or more, and finite", item="step")
    not_both = (values == 0) | (request_kw == 0)
    checks.require("surplus_kw", values, not_both, "zero wherever there is a request", item="step")
    return values


def with_surplus(requests: Requests) -> Requests:
    """The requests as they were before any floor at zero: a surplus is a negative request."""
    if requests.surplus_kw is None:
        return requests
    return replace(requests, request_kw=requests.request_kw - requests.surplus_kw)


def floored(requests: Requests) -> Requests:
    """The reverse of ``with_surplus``: a negative request becomes zero, with a ``surplus_kw``."""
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


def _step_hours(requests: Requests) -> float:
    """The step by which times are worked out: an hour, if the requests don't know their own."""
    return requests.step_hours or 1.0


def _steps_are_days(requests: Requests) -> bool:
    return zones.is_whole_days(_step_hours(requests))


def _elapsed_seconds(requests: Requests) -> Floats:
    """The whole seconds from the first request's start to each request's start."""
    return np.rint(np.arange(len(requests)) * HOUR * _step_hours(requests))


def _wall_seconds(requests: Requests) -> Ints:
    """Each request's start on the local clock, in seconds since 1970."""
    if requests.times is not None:
        return requests.times.astype(np.int64)
    start = requests.start or _UNDATED
    first_wall = np.datetime64(start.replace(tzinfo=None), "s").astype(np.int64)
    if start.tzinfo is None or _steps_are_days(requests):
        return first_wall + _elapsed_seconds(requests).astype(np.int64)
    instants = np.floor(start.timestamp()) + _elapsed_seconds(requests)
    return (instants + zones.offsets_at_instants(start.tzinfo, instants)).astype(np.int64)


def zone_of(requests: Requests) -> Zone | None:
    """The zone that a reader found, or else the zone of ``start``, or else ``None``."""
    if requests.zone is not None:
        return requests.zone
    start = requests.start
    if start is None or start.tzinfo is None:
        return None
    if requests.times is not None or _steps_are_days(requests):
        wall = _wall_seconds(requests).astype(float)
        offsets = zones.fill_skipped(zones.offsets_at_wall_times(start.tzinfo, wall))
    else:
        instants = start.timestamp() + _elapsed_seconds(requests)
        offsets = zones.offsets_at_instants(start.tzinfo, instants)
    return Zone(str(start.tzinfo), offsets)


def instants_of(requests: Requests) -> Array | None:
    """Each request's start in UTC, as datetime64, or ``None`` if the requests have no zone."""
    zone = zone_of(requests)
    if zone is None:
        return None
    return (_wall_seconds(requests) - zone.offset_seconds.astype(np.int64)).astype("datetime64[s]")


@dataclass(frozen=True, eq=False, repr=False)
class RequestWindows:
    """Windows of a long series. An env that gets these as ``requests`` draws one for each episode.

    ``der_env.read_request_windows`` and ``der_env.shortfall_windows`` make these. Windows are
    numbered from 0, and may overlap. ``len(windows)`` is the number of windows.

    Attributes:
        series: The whole series that the windows are cut from.
        starts: For each window, the position in ``series`` of its first request.
        clock_hours: For each window, the time of day at which it starts, in hours since midnight.
        length: The number of requests in every window.
        start_times: For each window, when it starts on the series' local clock, as datetime64. It
            is ``None`` if those times are not known.

    Raises:
        ValueError: If there is no window, if a window extends outside the series, or if
            ``clock_hours`` or ``start_times`` doesn't have an entry for each window.
    """

    series: Requests
    starts: Ints
    clock_hours: Floats
    length: int
    start_times: Array | None = None

    def __post_init__(self) -> None:
        # The kernels don't check indices, so a window outside the series must be refused here.
        last_start = len(self.series) - self.length
        if not self.starts.size or self.starts.min() < 0 or self.starts.max() > last_start:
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
        """When a window starts.

        Args:
            window: The window's number, from 0.

        Returns:
            The window's entry in ``start_times``, which has no time zone. Without ``start_times``,
            a window at the very start of the series has the series' ``start``, and any other window
            has ``None``.

        Raises:
            IndexError: If there is no such window.
        """
        if self.start_times is not None:
            return self.start_times[window].astype("datetime64[us]").item()
        return self.series.start if self.starts[window] == 0 else None

    def to_dict(self) -> dict[str, Any]:
        """The windows in a form that JSON can hold, as a saved spec or a Minari dataset needs.

        Returns:
            A dict with an entry for each attribute, and a ``format_version``. It holds the whole
            series. ``from_dict`` reads it back, and envs accept it as ``requests``.
        """
        start_times = None if self.start_times is None else self.start_times.astype(str).tolist()
        return {
            **plain.VERSION,
            "series": self.series.to_dict(),
            "starts": self.starts.tolist(),
            "clock_hours": self.clock_hours.tolist(),
            "length": self.length,
            "start_times": start_times,
        }

    @classmethod
    def from_dict(cls, given: Mapping[str, Any]) -> "RequestWindows":
        """Make windows from the form that ``to_dict`` gives.

        Args:
            given: The attributes by name, with ``series`` in the form of ``Requests.to_dict``. Only
                ``start_times`` may be left out.

        Returns:
            The windows.

        Raises:
            ValueError: If an entry is missing, unknown or invalid, or if ``format_version`` is
                given and is not 1.
        """
        form = plain.entries(
            "windows",
            given,
            needed=["series", "starts", "clock_hours", "length"],
            optional=["start_times"],
        )
        series = Requests.from_dict(form["series"])
        starts = [checks.whole_number("starts", start, least=0) for start in form["starts"]]
        start_times = form.get("start_times")
        return cls(
            series=series,
            starts=np.array(starts, np.int64),
            clock_hours=checks.vector("clock_hours", form["clock_hours"]),
            length=checks.whole_number("length", form["length"]),
            start_times=None if start_times is None else np.array(start_times, "datetime64[s]"),
        )


def refuse_surplus(request_kw: Floats) -> None:
    """Raise ``ValueError`` at the first negative request, for a caller that can't charge."""
    rule = (
        "zero or more (a negative request is surplus, for an id that charges: DERFleetRecharge-v0)"
    )
    checks.require("requests", request_kw, request_kw >= 0, rule, item="step")
