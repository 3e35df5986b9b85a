"""The optimal dispatch for a known fleet and trace.

Each request in turn is served from the devices with the longest time-to-go, which are drawn down
towards a common level. This is the policy of Evans, Tindemans and Angeli (2018). It never looks at
later requests, and yet no dispatch leaves less energy unserved.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from der_env.arrays import Floats
from der_env.ceilings.capability import as_trace, check_stationary
from der_env.kernels.rules import NO_BLUR, water_level
from der_env.model import checks
from der_env.model.fleet import Fleet
from der_env.model.labels import device_labels
from der_env.model.requests import Requests

if TYPE_CHECKING:
    import pandas as pd

MAX_SCHEDULE_CELLS = 50_000_000  # requests × devices; a larger schedule gets no file

# These two keep floating-point error out of that file.
_NEGLIGIBLE_SHARE = 1e-9  # a shortfall below this share of the request is written as zero
_SIGNIFICANT_DIGITS = 12


@overload
def optimal_schedule(
    fleet: Fleet,
    requests: Requests | ArrayLike,
    step_hours: float | None = None,
    *,
    as_frame: Literal[False] = False,
) -> Floats: ...


@overload
def optimal_schedule(
    fleet: Fleet,
    requests: Requests | ArrayLike,
    step_hours: float | None = None,
    *,
    as_frame: Literal[True],
) -> "pd.DataFrame": ...


@overload
def optimal_schedule(
    fleet: Fleet,
    requests: Requests | ArrayLike,
    step_hours: float | None = None,
    *,
    as_frame: bool,
) -> "Floats | pd.DataFrame": ...


def optimal_schedule(
    fleet: Fleet,
    requests: Requests | ArrayLike,
    step_hours: float | None = None,
    *,
    as_frame: bool = False,
) -> "Floats | pd.DataFrame":
    """Find the best dispatch of a fleet that only discharges.

    Where a request can't be met, the fleet gives what it can and carries on, which leaves the least
    unserved energy. The rule is that of the agent ``optimal``, but here it works in float64 and not
    on float32 observations.

    Args:
        fleet: The fleet. Its ``efficiency`` is applied to its stored energy.
        requests: A ``Requests``, or a sequence in kW.
        step_hours: How long each request holds. By default, the requests' own step, or 1 h if they
            have none.
        as_frame: Whether to return a pandas DataFrame in place of an array.

    Returns:
        Each device's mean output in kW during each request, with the shape (requests, devices). A
        DataFrame has the devices' names as its columns. Its index is the requests' times, or the
        hours from the start if they have no dates.

    Raises:
        TypeError: ``fleet`` is not a ``Fleet``.
        ValueError: A device has a finite ``departure_hours``; the requests are empty, negative or
            not finite; ``step_hours`` is invalid or differs from their own step; or the schedule
            would have over 200 million values.
    """
    check_stationary(fleet)
    trace = requests if isinstance(requests, Requests) else Requests(requests, step_hours)
    request_kw, hours = as_trace(trace, step_hours)
    checks.within_limit(
        "the schedule's requests × devices",
        request_kw.size * len(fleet),
        checks.MAX_STEPS_TIMES_ENVS,
    )
    schedule_kw = _dispatch_kw(fleet, request_kw, hours)
    if not as_frame:
        return schedule_kw
    import pandas as pd

    index = replace(trace, step_hours=hours).to_frame().index
    return pd.DataFrame(schedule_kw, index=index, columns=device_labels(fleet.names, len(fleet)))


def _dispatch_kw(fleet: Fleet, request_kw: Floats, step_hours: float) -> Floats:
    # The kernel works on a batch of fleets, so its arrays here have a first axis of length 1.
    power_kw = fleet.power_kw[None].copy()
    steps_to_go = fleet.time_to_go_hours[None] / step_hours
    schedule = np.zeros((request_kw.size, len(fleet)))  # as fractions of the ratings, until the end
    for k in np.flatnonzero(request_kw):
        fraction = schedule[k : k + 1]
        cap = np.minimum(steps_to_go, 1.0)  # a device that empties within the step gives less
        water_level(power_kw, steps_to_go, cap, request_kw[k : k + 1], NO_BLUR, fraction)
        np.minimum(fraction, cap, out=fraction)  # the kernel writes 1 for a device at its cap
        steps_to_go -= fraction
    schedule *= power_kw  # in place, since the schedule may be very large
    return schedule


def schedule_rows(fleet: Fleet, requests: Requests) -> Iterator[list[str | float]]:
    """The headings and the rows of the ``schedule.csv`` that ``der-bench fleet`` writes.

    Each request has a row, with its start, what goes unserved, and each device's kW. A large
    schedule's rows are never held at once.
    """
    schedule_kw = optimal_schedule(fleet, requests)
    index = requests.to_frame().index
    start_times = None
    if index.name == "time":  # otherwise the requests have no dates
        start_times = list(index.strftime("%Y-%m-%d %H:%M:%S"))
    leading = ["start_hours", "request_kw", "unserved_kw"]
    # The times come last, so that every other column has the same place with or without them.
    trailing = [] if start_times is None else ["start_time"]
    devices = device_labels(fleet.names, len(fleet), taken=leading + trailing)
    yield [*leading, *devices, *trailing]

    step_hours = requests.step_hours or 1.0
    unserved_kw = requests.request_kw - schedule_kw.sum(axis=1)
    unserved_kw[unserved_kw < _NEGLIGIBLE_SHARE * requests.request_kw] = 0.0
    number_format = f".{_SIGNIFICANT_DIGITS}g"
    for k, outputs_kw in enumerate(schedule_kw):
        numbers = (k * step_hours, requests.request_kw[k], unserved_kw[k], *outputs_kw)
        row: list[str | float] = [float(format(number, number_format)) for number in numbers]
        if start_times is not None:
            row.append(start_times[k])
        yield row
