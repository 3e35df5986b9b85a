"""The forms in which a study takes its inputs, and reading each into the model's own type.

The readers need pandas, which is slow to import, so they load only when a table is given.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import numpy as np
from numpy.typing import ArrayLike

from der_env.arrays import Floats
from der_env.model.fleet import Fleet, charge_rating_kw, has_departures, has_field, is_store
from der_env.model.frames import is_table
from der_env.model.generators import Generators
from der_env.model.requests import Requests, with_surplus
from der_files import matching
from der_studies import sun

if TYPE_CHECKING:
    import pandas as pd

UNDATED_YEAR_HOURS = 8760  # the length of a year, in a demand that is given without dates

GivenTable: TypeAlias = Union[str, os.PathLike[str], "pd.DataFrame"]
GivenFleet: TypeAlias = Fleet | GivenTable
GivenGenerators: TypeAlias = Generators | GivenTable
GivenSeries: TypeAlias = Requests | ArrayLike | GivenTable
GivenSupply: TypeAlias = GivenSeries | Sequence[GivenSeries]


def as_fleet(given: GivenFleet) -> Fleet:
    if isinstance(given, Fleet):
        return given
    if not is_table(given):
        raise TypeError(f"fleet must be a der_env.Fleet or a table, got {type(given).__name__}")
    from der_files.fleet import read_fleet

    return read_fleet(given)


def check_all_stay(fleet: Fleet, study: str) -> None:
    """``study`` names the kind of study in the message, as in "an adequacy study"."""
    if has_departures(fleet):
        raise ValueError(f"fleet has departure_hours, and in {study} every store stays")


def stated_charge_kw(fleet: Fleet) -> float | None:
    """The stores' total charge rating, or ``None`` if they all charge at their ratings."""
    if not has_field(fleet, "charge_power_kw"):
        return None
    return float(charge_rating_kw(fleet)[is_store(fleet)].sum())


def as_generators(given: GivenGenerators) -> Generators:
    if isinstance(given, Generators):
        return given
    if not is_table(given):
        kind = type(given).__name__
        raise TypeError(f"generators must be der_env.Generators or a table, got {kind}")
    from der_files.generators import read_generators

    return read_generators(given)


def as_demand(given: GivenSeries) -> Requests:
    """A study's demand may be negative, so it gets back any surplus that a floor removed."""
    if isinstance(given, Requests):
        return with_surplus(given)
    if not (isinstance(given, os.PathLike) or is_table(given)):
        return Requests(given)
    from der_files.requests import read_requests

    return read_requests(given, surplus=True)


def time_of_step(demand: Requests, step: int) -> str | None:
    """When a step begins on the demand's clock, in ISO form, or ``None`` if it has no dates."""
    times = demand.wall_times()
    return None if times is None else str(times[step])


def _as_supply(given: GivenSeries, demand: Requests) -> Requests:
    """A table is read for the times of the demand, and never from the demand's own column."""
    if isinstance(given, Requests):
        return with_surplus(given)
    if not (isinstance(given, os.PathLike) or is_table(given)):
        try:
            return Requests(given)
        except ValueError as error:  # its message speaks of requests
            raise ValueError(f"a supply can't be read as a series: {error}") from None
    from der_files.supply import read_supplies

    return read_supplies([{"path": given}], demand)[0]


def _each_series(supply: GivenSupply) -> list[Any]:
    """A list of numbers is one series, and any other list holds several."""
    if not isinstance(supply, list | tuple):
        return [supply]
    holds_numbers = len(supply) > 0 and isinstance(supply[0], Real)
    return [supply] if holds_numbers else list(supply)


@dataclass(frozen=True)
class Supply:
    """All the wind, solar or hydro, paired with a demand.

    Attributes:
        total_kw: Its power at each step of the demand.
        solar_centre_hours: For each series that looks like solar, the mean time of day of its
            output, on the demand's clock.
        warnings: Any doubts about the series, or about how they were paired.
    """

    total_kw: Floats
    solar_centre_hours: list[float]
    warnings: list[str]

    @classmethod
    def of(cls, supply: GivenSupply, demand: Requests) -> "Supply":
        total_kw, centres_hours, warnings = np.zeros(len(demand)), [], []
        for number, given in enumerate(_each_series(supply), 1):
            series = _as_supply(given, demand)
            name = matching.name_of(series, f"supply {number}")
            values_kw, assumptions = matching.paired_kw(name, series, demand)
            warnings += assumptions
            if values_kw.sum() < 0:
                warnings.append(f"{name} {matching.NEGATIVE_SUPPLY}.")
            if (centre_hours := sun.centre_hours(values_kw, demand)) is not None:
                centres_hours.append(centre_hours)
                warnings += sun.cautions(name, centre_hours)
            total_kw += values_kw
        return cls(total_kw, centres_hours, warnings)
