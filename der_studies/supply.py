"""Adding up the wind, solar or hydro that is taken off a study's demand."""

from numbers import Real
from typing import Any

import numpy as np

from der_env.kernels.machine.arrays import Floats
from der_env.model.requests import Requests
from der_files import matching
from der_studies.given import GivenSupply, as_supply


def _each_series(supply: GivenSupply) -> list[Any]:
    """A list of numbers is one series, and any other list holds several."""
    if not isinstance(supply, list | tuple):
        return [supply]
    holds_numbers = len(supply) > 0 and isinstance(supply[0], Real)
    return [supply] if holds_numbers else list(supply)


def total_supply_kw(supply: GivenSupply, demand: Requests) -> tuple[Floats, list[str]]:
    """The supply at each step of the demand, and any warnings about it."""
    total_kw, warnings = np.zeros(len(demand)), []
    for number, given in enumerate(_each_series(supply), 1):
        series = as_supply(given, demand)
        name = matching.name_of(series, f"supply {number}")
        values_kw, assumptions = matching.paired_kw(name, series, demand)
        warnings += assumptions
        if values_kw.sum() < 0:
            warnings.append(f"{name} {matching.NEGATIVE_SUPPLY}.")
        total_kw += values_kw
    return total_kw, warnings
