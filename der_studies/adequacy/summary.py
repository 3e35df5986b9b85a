"""All the figures of a study, from which both its JSON and its tables are made."""

from msgspec import field

from der_env.model.estimate import Estimate
from der_env.model.fleet import Fleet, is_store, round_trip, round_trip_range
from der_env.model.requests import zone_of
from der_studies.adequacy.credits import AddedStore
from der_studies.adequacy.event import WorstEvent
from der_studies.adequacy.grid import Grid
from der_studies.adequacy.risk import Risk
from der_studies.adequacy.target import AtTarget
from der_studies.given import stated_charge_kw, time_of_step
from der_studies.json_form import Section

FORMAT_VERSION = 1


class AdequacyInputs(Section, frozen=True, kw_only=True, omit_defaults=False):
    """What was studied. The fleet's energies are those that it can deliver.

    The defaults are only for a pickled study from 0.3.0, which lacks those two figures.
    """

    calendar_years: float
    first_step: str | None
    last_step: str | None
    timezone: str | None = None
    demand_kwh: float
    peak_kw: float
    supply_kwh: float
    solar_centre_hours: list[float] | None = None
    net_peak_kw: float
    generating_units: int
    generating_kw: float
    stores: int
    generators_with_tank: int = 0
    start_kwh: float
    full_kwh: float
    round_trip: list[float] | None
    lossless_stores: int
    charge_kw: float | None = None
    warm_ups: int

    @classmethod
    def of(cls, grid: Grid, fleet: Fleet, warm_ups: int) -> "AdequacyInputs":
        zone, stores = zone_of(grid.demand), is_store(fleet)
        return cls(
            calendar_years=grid.calendar.years_in_pass,
            first_step=time_of_step(grid.demand, 0),
            last_step=time_of_step(grid.demand, -1),
            timezone=None if zone is None else zone.name,
            demand_kwh=float(grid.gross_kwh().sum()),
            peak_kw=float(grid.gross_kw.max()),
            supply_kwh=float((grid.gross_kw - grid.demand_kw).sum() * grid.step_hours),
            solar_centre_hours=grid.supply.solar_centre_hours or None,
            net_peak_kw=float(grid.demand_kw.max()),
            generating_units=len(grid.generators),
            generating_kw=grid.generators.total_kw,
            stores=int(stores.sum()),
            generators_with_tank=int((~stores).sum()),
            start_kwh=float(fleet.efficiency @ fleet.energy_kwh),
            full_kwh=float(fleet.efficiency @ fleet.capacity_kwh),
            round_trip=round_trip_range(fleet),
            lossless_stores=int((round_trip(fleet) == 1).sum()),
            charge_kw=stated_charge_kw(fleet),
            warm_ups=warm_ups,
        )


class AdequacySummary(Section, frozen=True, kw_only=True):
    """The whole of a study's JSON.

    The credits ``efc`` and ``elcc`` are at the demand as it is given, each in kW and as a share of
    the fleet's rating.

    Attributes:
        with_fleet: The system with the fleet, under the time-to-go rule.
        without_fleet: The system alone.
        rules: By name, the dispatch rules that were compared.
        added_store: The credits of one more store, if any durations were given.
        target: The credit at a standard, if one was given.
        worst_event: ``None`` if no pass was short.
        files: The flags that named a file or said how to read it. Only the command adds these.
    """

    format_version: int
    package_version: str
    n_passes: int = field(name="years")
    seed: int
    hours_in_pass: float = field(name="hours_per_year")
    step_hours: float
    fleet_power_kw: float
    inputs: AdequacyInputs
    efc_kw: Estimate
    efc_share: Estimate
    elcc_kw: Estimate
    elcc_share: Estimate
    with_fleet: Risk
    without_fleet: Risk
    rules: dict[str, Risk] = field(name="agents", default_factory=dict)
    added_store: AddedStore | None = None
    target: AtTarget | None = None
    worst_event: WorstEvent | None
    warnings: list[str]
    files: dict[str, object] = field(default_factory=dict)
