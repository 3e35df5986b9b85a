"""The ``schedule.csv`` of ``der-bench fleet``: the best dispatch of a fleet for a request."""

from collections.abc import Iterator

from der_env.model.fleet import Fleet
from der_env.model.labels import device_labels
from der_env.model.requests import Requests
from der_studies.capability.schedule import optimal_schedule

MAX_SCHEDULE_CELLS = 50_000_000  # requests × devices; a larger schedule is not written

# These two keep floating-point error out of the file.
_NEGLIGIBLE_SHARE = 1e-9  # a shortfall below this share of the request is written as zero
_SIGNIFICANT_DIGITS = 12


def _start_times(requests: Requests) -> list[str] | None:
    """When each request begins, or ``None`` if the requests have no dates."""
    index = requests.to_frame().index
    if index.name != "time":
        return None
    return list(index.strftime("%Y-%m-%d %H:%M:%S"))


def schedule_rows(fleet: Fleet, requests: Requests) -> Iterator[list[str | float]]:
    """The headings, and a row for each request: its start, what goes unserved, each device's kW.

    A large schedule's rows are never held at once.
    """
    schedule_kw = optimal_schedule(fleet, requests)
    start_times = _start_times(requests)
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
