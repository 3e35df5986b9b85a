"""All the figures of a study, from which both its JSON and its tables are made.

Energies are those that the devices can deliver, except where a name says ``stored``.
"""

import numpy as np
from msgspec import field

from der_env.arrays import Flags
from der_env.model.fleet import Fleet, has_field, is_store, round_trip_range
from der_env.model.requests import zone_of
from der_studies.given import stated_charge_kw, time_of_step
from der_studies.json_form import Section
from der_studies.outage.ceiling import OutageCeiling
from der_studies.outage.rules import ReserveChoice
from der_studies.outage.simulation import Outcome
from der_studies.outage.site import Site
from der_studies.outage.sizing import Sizing

FORMAT_VERSION = 1

_USUAL_HOURS = (4.0, 12.0, 24.0, 48.0, 72.0, 168.0)  # each gets its chance, as the goal does
_LEFT_OUT = (
    "generators' minimum loads",
    "failures to start, and breakdowns",
    "refuelling",
    "the time and the fuel that starting a generator takes",
    "stores' self-discharge, ageing and temperature, and slower charging when nearly full",
    "surges within a step, reactive power, and an inverter that solar and stores share",
)


def left_out(fleet: Fleet) -> list[str]:
    """What a study of this fleet doesn't model."""
    lacks_no_load = (~is_store(fleet) & (fleet.no_load_kw == 0)).any()
    if lacks_no_load or not has_field(fleet, "no_load_kw"):
        return ["fuel that a generator burns at no load", *_LEFT_OUT]
    return list(_LEFT_OUT)


class DeviceTotals(Section, frozen=True):
    """The site's stores together, or its generators."""

    count: int
    power_kw: float
    given_kwh: float
    full_kwh: float
    stored_when_full_kwh: float

    @classmethod
    def of(cls, site: Site, members: Flags) -> "DeviceTotals":
        fleet = site.fleet
        efficiency = fleet.efficiency[members]
        return cls(
            count=int(members.sum()),
            power_kw=float(fleet.power_kw[members].sum()),
            given_kwh=float(efficiency @ fleet.energy_kwh[members]),
            full_kwh=float(efficiency @ fleet.capacity_kwh[members]),
            stored_when_full_kwh=float(site.whole_capacity_kwh[members].sum()),
        )


class StartingCharge(Section, frozen=True):
    """The share of its whole capacity that each store holds, over the starts."""

    least: float
    mean: float
    most: float


class OutageInputs(Section, frozen=True):
    """What was studied.

    ``starting_charge`` is ``None`` if the stores start as they were given. ``charge_kw``,
    ``standby_kw`` and ``no_load_kw`` are totals, and are absent if the fleet has no such field.
    """

    first_step: str | None
    last_step: str | None
    timezone: str | None
    critical_share: float
    critical_kwh: float
    critical_peak_kw: float
    supply_kwh: float
    net_peak_kw: float
    stores: DeviceTotals
    generators: DeviceTotals
    round_trip: list[float] | None
    starting_charge: StartingCharge | None
    minimum_stored_kwh: float
    solar_centre_hours: list[float] | None = None
    charge_kw: float | None = None
    standby_kw: float = 0.0
    no_load_kw: float = 0.0

    @classmethod
    def of(cls, site: Site) -> "OutageInputs":
        zone, stores = zone_of(site.demand), is_store(site.fleet)
        shares, charge = site.charge_share, None
        if shares is not None:
            charge = StartingCharge(float(shares.min()), float(shares.mean()), float(shares.max()))
        return cls(
            first_step=time_of_step(site.demand, 0),
            last_step=time_of_step(site.demand, -1),
            timezone=None if zone is None else zone.name,
            critical_share=site.critical_share,
            critical_kwh=float(site.critical_kw.sum() * site.step_hours),
            critical_peak_kw=float(site.critical_kw.max()),
            supply_kwh=float(site.supply_kw.sum() * site.step_hours),
            net_peak_kw=float(site.request_kw.max()),
            stores=DeviceTotals.of(site, stores),
            generators=DeviceTotals.of(site, ~stores),
            round_trip=round_trip_range(site.fleet),
            starting_charge=charge,
            minimum_stored_kwh=float(site.minimum_kwh[stores].sum()),
            solar_centre_hours=site.solar_centre_hours or None,
            charge_kw=stated_charge_kw(site.fleet),
            standby_kw=float(site.fleet.standby_kw.sum()),
            no_load_kw=float(site.fleet.efficiency @ site.fleet.no_load_kw),
        )


class ChanceOfLasting(Section, frozen=True):
    """The chance of lasting so many ``hours``, or ``None`` if no outage was followed so far."""

    hours: float
    chance: float | None


class RuleSurvival(Section, frozen=True):
    """How long the site lasts under one rule.

    Attributes:
        least_hours: The earliest failure, or ``None`` if no outage failed.
        mean_hours: The mean survival.
        mean_is_lower_bound: Whether the longest outages were never seen to fail.
        chances: The chance of lasting each of the usual times, and the goal.
        lasted_whole_outage: How many outages were survived for the longest time that is followed.
        reached_end_of_series: How many were still being survived when the series ended.
        worst_start: The start of the outage that fails soonest, or ``None`` if none fails.
        worst_start_time: Its date and time, if the demand has dates.
    """

    least_hours: float | None
    mean_hours: float
    mean_is_lower_bound: bool
    chances: list[ChanceOfLasting]
    lasted_whole_outage: int
    reached_end_of_series: int
    worst_start: int | None
    worst_start_time: str | None

    @classmethod
    def of(cls, site: Site, outcome: Outcome, goal_hours: float) -> "RuleSurvival":
        curve, failed = outcome.curve, outcome.survival_hours < site.window_hours
        worst = None
        if failed.any():
            worst = int(np.where(failed, outcome.survival_hours, np.inf).argmin())
        has_short_window = site.window_steps < site.longest_steps
        listed_hours = sorted({*_USUAL_HOURS, goal_hours})
        return cls(
            least_hours=curve.least_hours,
            mean_hours=curve.mean_hours,
            mean_is_lower_bound=not curve.is_complete,
            chances=[ChanceOfLasting(hours, curve.chance(hours)) for hours in listed_hours],
            lasted_whole_outage=int((~failed & ~has_short_window).sum()),
            reached_end_of_series=int((~failed & has_short_window).sum()),
            worst_start=worst,
            worst_start_time=None if worst is None else time_of_step(site.demand, worst),
        )


class OutageSummary(Section, frozen=True):
    """The whole of a study's JSON.

    Attributes:
        starts: How many outages there are.
        hours: The longest time for which an outage is followed.
        goal_hours: How long the site is meant to last.
        wraps_round: Whether the series is of whole years, so that its end joins its start.
        left_out: What the study doesn't model.
        rules: The survival under each rule, by its name.
        reserve: ``None`` unless the site has both stores and generators.
        ceiling: ``None`` if no start's ceiling was wanted.
        sizing: ``None`` if no chance was given to size the site for.
        best_rule: The name of the rule that did best. Release 0.4.0 didn't write it.
        cycle: As ``reserve``, for the cycle rule. It is absent if the study has no such choice.
        files: The flags that named a file or said how to read it. Only the command adds these.
    """

    format_version: int
    version: str
    starts: int
    step_hours: float
    hours: float
    goal_hours: float
    wraps_round: bool
    inputs: OutageInputs
    left_out: list[str]
    rules: dict[str, RuleSurvival]
    reserve: ReserveChoice | None
    ceiling: OutageCeiling | None
    sizing: Sizing | None
    warnings: list[str]
    best_rule: str | None = None
    cycle: ReserveChoice | None = None
    files: dict[str, object] = field(default_factory=dict)

    @property
    def advised_rule(self) -> str:
        """The rule whose instructions are given. Release 0.4.0 always advised the reserve rule."""
        return self.best_rule or "reserve"

    def choice_of(self, rule: str) -> ReserveChoice | None:
        """How a rule's reserve was chosen, if it has one."""
        return {"reserve": self.reserve, "cycle": self.cycle}.get(rule)
