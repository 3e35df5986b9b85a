"""The site of an outage study: its devices, its critical load, and how each outage begins."""

import functools
import math
import os
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from der_env.arrays import Floats, Ints
from der_env.kernels.balance import ROUNDOFF
from der_env.model import checks, frames
from der_env.model.fleet import Fleet, is_store
from der_env.model.requests import Requests
from der_env.model.zones import HOUR
from der_files import matching
from der_studies.given import GivenSeries, GivenSupply, Supply

_DAYS_IN_COMMON_YEAR = 365
_YEARS_IN_LEAP_CYCLE = 4


def step_hours_of(demand: Requests) -> float:
    """The demand's step. If it was rounded from whole seconds, as 0.333333 h was, it is mended."""
    hours = demand.step_hours or 1.0
    exact_hours = round(HOUR * hours) / HOUR
    return exact_hours if math.isclose(hours, exact_hours, rel_tol=checks.STEP_TOLERANCE) else hours


@dataclass(frozen=True)
class Site:
    """All that an outage meets.

    Attributes:
        fleet: The stores and the generators, with the energy that they were given.
        minimum_kwh: The stored energy that must stay in each device, which the fleet leaves out.
        demand: The demand as it was given, which is already less any ``firm_kw``.
        critical_share: The share of the demand that must be served in an outage.
        critical_kw: That part of the demand at each step, and the devices' standby power.
        supply_kw: The supply at each step, with any firm supply.
        solar_centre_hours: As in ``Supply``.
        charge_share: For each start, the share of its whole capacity that each store holds. It
            is ``None`` if the stores start as they were given.
        longest_steps: The most steps for which an outage is followed.
        pairing_warnings: What was assumed in pairing the other series with the demand.
    """

    fleet: Fleet
    minimum_kwh: Floats
    demand: Requests
    critical_share: float
    critical_kw: Floats
    supply_kw: Floats
    solar_centre_hours: list[float]
    charge_share: Floats | None
    longest_steps: int
    pairing_warnings: list[str]

    @classmethod
    def of(
        cls,
        fleet: Fleet,
        demand: Requests,
        *,
        supply: GivenSupply,
        critical_share: float,
        starting_charge: GivenSeries | None,
        minimum_kwh: ArrayLike,
        longest_steps: int,
    ) -> "Site":
        """Reads and checks the arguments of these names to ``outage_study``."""
        critical_share = checks.number("critical_share", critical_share, 0.0, 1.0)
        minimum_kwh = checks.vector("minimum_kwh", minimum_kwh, len(fleet))
        in_range = (minimum_kwh >= 0) & (minimum_kwh <= checks.MAX_VALUE)
        checks.require("minimum_kwh", minimum_kwh, in_range, "zero or more", labels=fleet.names)
        paired = Supply.of(supply, demand)
        pairing_warnings = list(paired.warnings)
        charge_share = None
        if starting_charge is not None:
            if not is_store(fleet).any():
                raise ValueError("starting_charge is for stores, and the fleet has only generators")
            charge_share, charge_warnings = _charge_shares(starting_charge, demand)
            pairing_warnings += charge_warnings

        gross_kw = demand.request_kw + demand.firm_kw
        load_kw = np.where(gross_kw > 0, critical_share * gross_kw, gross_kw)
        return cls(
            fleet,
            minimum_kwh,
            demand,
            critical_share,
            critical_kw=load_kw + fleet.standby_kw.sum(),
            supply_kw=paired.total_kw + demand.firm_kw,
            solar_centre_hours=paired.solar_centre_hours,
            charge_share=charge_share,
            longest_steps=longest_steps,
            pairing_warnings=pairing_warnings,
        )

    @property
    def step_hours(self) -> float:
        return step_hours_of(self.demand)

    @property
    def n_starts(self) -> int:
        return len(self.demand)

    @property
    def whole_capacity_kwh(self) -> Floats:
        """What each device stores when it is full, with its minimum charge and before any loss."""
        return self.minimum_kwh + self.fleet.capacity_kwh

    @functools.cached_property
    def request_kw(self) -> Floats:
        """What the devices must give at each step. A negative request is a surplus."""
        return self.critical_kw - self.supply_kw

    @functools.cached_property
    def wraps(self) -> bool:
        """Whether the series is of whole years, with or without their leap days."""
        hours = self.n_starts * self.step_hours
        days = round(hours / 24)
        if abs(hours - 24 * days) > self.step_hours / 2:
            return False
        years, leap_days = divmod(days, _DAYS_IN_COMMON_YEAR)
        return years >= 1 and leap_days <= math.ceil(years / _YEARS_IN_LEAP_CYCLE)

    @functools.cached_property
    def window_steps(self) -> Ints:
        """For each start, for how many steps its outage is followed."""
        if self.wraps:
            return np.full(self.n_starts, self.longest_steps, np.int64)
        steps_to_end = self.n_starts - np.arange(self.n_starts, dtype=np.int64)
        return np.minimum(steps_to_end, self.longest_steps)

    @functools.cached_property
    def window_hours(self) -> Floats:
        return self.window_steps.astype(float) * self.step_hours

    def requests_from(self, start: int) -> Floats:
        """The requests in the window of one outage."""
        steps = start + np.arange(self.window_steps[start])
        return self.request_kw[steps % self.n_starts]

    def fleet_at(self, start: int) -> Fleet:
        """The fleet, with the energy that it has as one outage begins."""
        if self.charge_share is None:
            return self.fleet
        held_kwh = self.charge_share[start] * self.whole_capacity_kwh
        charged_kwh = np.clip(held_kwh - self.minimum_kwh, 0.0, self.fleet.capacity_kwh)
        energy_kwh = np.where(is_store(self.fleet), charged_kwh, self.fleet.energy_kwh)
        return replace(self.fleet, energy_kwh=energy_kwh)


def _charge_shares(given: GivenSeries, demand: Requests) -> tuple[Floats, list[str]]:
    """The stores' charge at each step of the demand, and any warnings about pairing the two."""
    if isinstance(given, Real):
        return np.full(len(demand), checks.number("starting_charge", given, 0.0, 1.0)), []
    if isinstance(given, Requests):
        series = given
    elif isinstance(given, os.PathLike) or frames.is_table(given) or frames.is_series(given):
        from der_files.supply import read_starting_charge

        series = read_starting_charge({"path": given}, demand)
    else:
        values = checks.vector("starting_charge", given)
        checks.require("starting_charge", values, np.isfinite(values), "a number", item="step")
        series = Requests(values)

    name = matching.name_of(series, "starting_charge")
    shares, cautions = matching.paired_kw(name, series, demand)
    is_share = (shares >= 0) & (shares <= 1 + ROUNDOFF)
    checks.require(name, shares, is_share, "a share of the capacity, from 0 to 1", item="step")
    return np.minimum(shares, 1.0), cautions
