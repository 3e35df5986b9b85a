"""A study as JSON. Every key of that format is written here, and nowhere else.

The keys are released, so they stay as they are. In four of them, "year" means a pass: ``years``,
``hours_per_year``, ``years_with_shortfall`` and ``events_per_year``.
"""

from der_env.model.estimate import Json, to_json
from der_env.model.fleet import is_store, round_trip, round_trip_range
from der_env.model.requests import zone_of
from der_env.model.version import __version__
from der_studies.adequacy.credits import Credit
from der_studies.adequacy.event import WorstEvent
from der_studies.adequacy.findings import Findings, Plan, Side
from der_studies.adequacy.risk import AnnualRisk, Energy, Indices, Risk, Sample, Tail
from der_studies.adequacy.stores import ADDED_SHARE
from der_studies.adequacy.target import AtTarget

FORMAT_VERSION = 1


def _inputs(plan: Plan) -> Json:
    """The fleet's energies are those that it can deliver."""
    grid, fleet = plan.grid, plan.fleet
    times, zone = grid.demand.wall_times(), zone_of(grid.demand)
    stores = is_store(fleet)
    return {
        "calendar_years": grid.calendar.years_in_pass,
        "first_step": None if times is None else str(times[0]),
        "last_step": None if times is None else str(times[-1]),
        "timezone": None if zone is None else zone.name,
        "demand_kwh": float(grid.gross_kwh().sum()),
        "peak_kw": float(grid.gross_kw.max()),
        "supply_kwh": float((grid.gross_kw - grid.demand_kw).sum() * grid.step_hours),
        "net_peak_kw": float(grid.demand_kw.max()),
        "generating_units": len(grid.generators),
        "generating_kw": grid.generators.total_kw,
        "stores": int(stores.sum()),
        "generators_with_tank": int((~stores).sum()),
        "start_kwh": float(fleet.efficiency @ fleet.energy_kwh),
        "full_kwh": float(fleet.efficiency @ fleet.capacity_kwh),
        "round_trip": round_trip_range(fleet),
        "lossless_stores": int((round_trip(fleet) == 1).sum()),
        "warm_ups": plan.warm_ups,
    }


def _credit(name: str, credit: Credit) -> Json:
    return {f"{name}_kw": credit.kw, f"{name}_share": credit.share}


def _sample(sample: Sample) -> Json:
    return {"years_with_shortfall": sample.short_passes, "too_few_shortfalls": not sample.is_enough}


def _indices(indices: Indices) -> Json:
    return {
        "lole_hours": indices.lole_hours,
        "lold_days": indices.lold_days,
        "eue_kwh": indices.eue_kwh,
        "events": indices.events,
        "neue_ppm": indices.neue_ppm,
    }


def _tail(tail: Tail) -> Json:
    return {"worst_5_percent_lole_hours": tail.lole_hours, "worst_5_percent_eue_kwh": tail.eue_kwh}


def _annual(annual: AnnualRisk) -> Json:
    return {**_indices(annual.indices), "short_year_chance_below": annual.short_year_chance_below}


def _risk(risk: Risk) -> Json:
    return {
        **_sample(risk.sample),
        "lole_hours": risk.lole_hours,
        "eue_kwh": risk.eue_kwh,
        "events_per_year": risk.events,
        **_tail(risk.worst_passes),
        "event_hours": risk.event_hours,
        "annual": _annual(risk.annual),
    }


def _side(side: Side) -> Json:
    section = _risk(side.risk)
    section["annual"] |= _tail(side.by_year.worst_years)
    section["by_year"] = {
        year.label: {
            "hours": year.hours,
            "whole": year.is_whole,
            **_sample(year.sample),
            **_indices(year.indices),
        }
        for year in side.by_year.years
    }
    return section


def _with_energy(section: Json, name: str, energy: Energy) -> Json:
    """A section of risk with one more figure, for a pass and for a year."""
    annual = section["annual"] | {name: energy.in_year_kwh}
    return section | {name: energy.in_pass_kwh, "annual": annual}


def _added_store(plan: Plan, credits: list[Credit]) -> Json:
    durations = [
        {"hours": hours, **_credit("efc", credit)}
        for hours, credit in zip(plan.added_store_hours, credits, strict=True)
    ]
    return {"power_kw": ADDED_SHARE * plan.rating_kw, "durations": durations}


def _target(found: AtTarget) -> Json:
    return {
        found.standard.name: found.standard.most_in_year,
        "shift_kw": found.shift_kw,
        "shift_without_fleet_kw": found.shift_without_fleet_kw,
        **_credit("credit", found.credit),
        "annual": None if found.annual is None else _annual(found.annual),
    }


def _worst_event(plan: Plan, event: WorstEvent) -> Json:
    times = plan.grid.demand.wall_times()
    return {
        "with_fleet": event.with_fleet,
        "pass": event.pass_index,
        "step": event.step,
        "start": None if times is None else str(times[event.step]),
        "unserved_kwh": event.unserved_kwh,
    }


def study_as_json(plan: Plan, findings: Findings, warnings: list[str]) -> Json:
    study = {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "years": plan.n_passes,
        "seed": plan.seed,
        "hours_per_year": plan.grid.steps * plan.grid.step_hours,
        "step_hours": plan.grid.step_hours,
        "fleet_power_kw": plan.rating_kw,
        "inputs": _inputs(plan),
        **_credit("efc", findings.credits.efc),
        **_credit("elcc", findings.credits.elcc),
        "with_fleet": _with_energy(_side(findings.with_fleet), "least_eue_kwh", findings.least_eue),
        "without_fleet": _side(findings.without_fleet),
    }
    if findings.rules:
        study["agents"] = {
            name: _with_energy(_risk(rule.risk), "extra_eue_kwh", rule.extra_eue)
            for name, rule in findings.rules.items()
        }
    if plan.added_store_hours:
        study["added_store"] = _added_store(plan, findings.credits.added_stores)
    if findings.at_target:
        study["target"] = _target(findings.at_target)
    event = findings.worst_event
    study["worst_event"] = None if event is None else _worst_event(plan, event)
    study["warnings"] = warnings
    return to_json(study)
