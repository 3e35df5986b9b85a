"""The series of a study: its demand, and the wind, solar or hydro that is taken off it."""

from numbers import Real
from typing import Any

import numpy as np

from der_env.kernels.machine.arrays import Floats
from der_env.model import matching
from der_env.model.frames import is_table
from der_env.model.requests import Requests, with_surplus


def as_demand(given: Any) -> Requests:
    """From values, a path or a DataFrame. It may be negative, and is never floored."""
    if is_table(given):
        from der_env.files.requests import read_requests

        return read_requests(given, surplus=True)
    return with_surplus(given) if isinstance(given, Requests) else Requests(given)


def _as_supply(given: Any, demand: Requests) -> Requests:
    if is_table(given):
        from der_env.files.supply import read_supplies

        return read_supplies([{"path": given}], demand)[0]
    return with_surplus(given) if isinstance(given, Requests) else Requests(given)


def total_supply_kw(supply: Any, demand: Requests) -> tuple[Floats, list[str]]:
    """The supply at each step of the demand, and the warnings about it.

    ``supply`` is one series, in any form that the demand takes, or a list of them.
    """
    several = isinstance(supply, list | tuple) and not any(isinstance(x, Real) for x in supply[:1])
    total_kw, doubts = np.zeros(len(demand)), []
    for number, given in enumerate(supply if several else [supply], 1):
        series = _as_supply(given, demand)
        name = matching.name_of(series, f"supply {number}")
        values_kw, assumptions = matching.paired_kw(name, series, demand)
        doubts += assumptions
        if values_kw.sum() < 0:
            doubts.append(f"{name} {matching.NEGATIVE_SUPPLY}.")
        total_kw += values_kw
    return total_kw, doubts
