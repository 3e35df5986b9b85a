"""Series of wind, solar or hydro, which are taken off the demand."""

import math
from numbers import Real
from typing import Any

import numpy as np

from der_env.kernels.machine.arrays import Floats
from der_env.model.frames import is_table
from der_env.model.requests import Requests


def as_series(given: Any) -> Requests:
    """Demand or supply, from values, a path or a DataFrame. It may be negative."""
    if is_table(given):
        from der_env.files.requests import read_requests

        return read_requests(given, surplus=True)
    return given if isinstance(given, Requests) else Requests(given)


def _span(series: Requests) -> str:
    step = f" of {series.step_hours:g} h" if series.step_hours else ""
    return f"{len(series):,} steps{step}" + f" from {series.start}" * (series.start is not None)


def check_times(name: str, series: Requests, demand: Requests) -> None:
    """What only one of the two says of its times is taken to hold for both."""
    steps = series.step_hours or demand.step_hours or 1.0, demand.step_hours or 1.0
    problem = f"it has {_span(series)}, and the demand {_span(demand)}"
    same = len(series) == len(demand) and math.isclose(*steps, rel_tol=1e-4)
    starts = series.start, demand.start
    if same and all(start and start.tzinfo for start in starts) and series.times is demand.times:
        same = starts[0] == starts[1]
    elif same and (own := series.wall_times()) is not None and demand.dated:
        wanted = np.asarray(demand.wall_times())
        k = int((own != wanted).argmax())
        same, problem = own[k] == wanted[k], f"it has {own[k]} where the demand has {wanted[k]}"
    elif same and all(starts):
        same = series.clock_hours()[0] == demand.clock_hours()[0]
    if not same:
        raise ValueError(f"the times of {name} must match the demand's: {problem}")


def total_supply_kw(supply: Any, demand: Requests) -> Floats:
    """``supply`` is one series, in any form that the demand takes, or a list of them."""
    several = isinstance(supply, list | tuple) and not any(isinstance(x, Real) for x in supply[:1])
    total = np.zeros(len(demand))
    for number, given in enumerate(supply if several else [supply], 1):
        series = as_series(given)
        check_times(f"supply {number}", series, demand)
        total += series.request_kw
    return total
