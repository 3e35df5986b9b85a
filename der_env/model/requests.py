"""Request signals that users supply: one trace, or windows of a long series."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike

from der_env.kernels.arrays import Floats, Ints
from der_env.model import checks


@dataclass(frozen=True, eq=False, init=False)
class Requests:
    """A fixed trace.

    Args:
        request_kw: The requests, in order. A negative one is surplus, which only
            ``DERFleetRecharge-v0`` accepts.
        step_hours: How long each holds. By default, one step of the env.
        start: When the first begins, which sets the time of day. By default, midnight.
    """

    request_kw: Floats
    step_hours: float | None
    start: datetime | None

    def __init__(
        self, request_kw: ArrayLike, step_hours: float | None = None, start: datetime | None = None
    ) -> None:
        if isinstance(request_kw, Sequence):  # before it is copied
            checks.within_limit("the length of requests", len(request_kw), checks.MAX_STEPS)
        values = checks.vector("requests", request_kw)
        checks.within_limit("the length of requests", values.size, checks.MAX_STEPS)
        if values.size == 0:
            raise ValueError("requests is empty: a trace needs at least one request")
        checks.require("requests", values, np.abs(values) <= checks.MAX_VALUE, "finite", "step")
        if step_hours is not None:
            step_hours = checks.number("step_hours", step_hours, checks.MIN_STEP_HOURS)
        if start is not None and not isinstance(start, datetime):
            raise ValueError(f"start must be a datetime, got {start!r}")
        object.__setattr__(self, "request_kw", values)
        object.__setattr__(self, "step_hours", step_hours)
        object.__setattr__(self, "start", start)

    def __len__(self) -> int:
        return self.request_kw.size

    def __repr__(self) -> str:
        return f"<Requests: {len(self)} values, peak {self.request_kw.max():g} kW>"


@dataclass(frozen=True, eq=False, repr=False)
class RequestWindows:
    """A request sampler that draws one window of a series for each episode.

    ``der_env.read_request_windows`` makes these.
    """

    series: Requests
    starts: Ints
    clock_hours: Floats
    length: int

    def __post_init__(self) -> None:
        # The kernels don't check indices.
        last = len(self.series) - self.length
        if not self.starts.size or self.starts.min() < 0 or self.starts.max() > last:
            raise ValueError("starts must name at least one window, and all inside the series")
        if self.clock_hours.shape != self.starts.shape:
            raise ValueError("clock_hours must give the time of day of each start")

    def __len__(self) -> int:
        return self.starts.size

    def __repr__(self) -> str:
        return f"<RequestWindows: {len(self)} windows of {self.length} requests>"


def refuse_surplus(request_kw: Floats) -> None:
    rule = "zero or more (only DERFleetRecharge-v0 takes a negative request, as surplus)"
    checks.require("requests", request_kw, request_kw >= 0, rule, "step")
