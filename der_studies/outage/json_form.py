"""An outage study's findings as JSON.

Adding a key keeps the format's version. Energies are those that the devices can deliver, except
where a key says ``stored``.
"""

import numpy as np

from der_env.kernels.machine.arrays import Flags
from der_env.model.estimate import Json
from der_env.model.fleet import is_store, round_trip_range
from der_env.model.labels import device_labels
from der_env.model.requests import zone_of
from der_env.model.version import __version__
from der_studies.outage import sizing
from der_studies.outage.findings import Findings, Plan, worst_start
from der_studies.outage.reserve import Candidate, has_both_kinds
from der_studies.outage.rules import reserve_of
from der_studies.outage.simulation import Outcome
from der_studies.outage.site import Site
from der_studies.outage.survival import SurvivalCurve

FORMAT_VERSION = 1

_USUAL_HOURS = (4.0, 12.0, 24.0, 48.0, 72.0, 168.0)  # each gets its chance, as the goal does
LEFT_OUT = (
    "fuel that a generator burns at no load",
    "generators' minimum loads",
    "failures to start, and breakdowns",
    "refuelling",
)


def _time_of(site: Site, start: int) -> str | None:
    times = site.demand.wall_times()
    return None if times is None else str(times[start])


def _devices(site: Site, members: Flags) -> Json:
    fleet = site.fleet
    efficiency = fleet.efficiency[members]
    return {
        "count": int(members.sum()),
        "power_kw": float(fleet.power_kw[members].sum()),
        "given_kwh": float(efficiency @ fleet.energy_kwh[members]),
        "full_kwh": float(efficiency @ fleet.capacity_kwh[members]),
        "stored_when_full_kwh": float(site.whole_capacity_kwh[members].sum()),
    }


def _starting_charge(site: Site) -> Json | None:
    shares = site.charge_share
    if shares is None:
        return None
    return {"least": float(shares.min()), "mean": float(shares.mean()), "most": float(shares.max())}


def _inputs(site: Site) -> Json:
    fleet, dt, zone = site.fleet, site.step_hours, zone_of(site.demand)
    stores = is_store(fleet)
    return {
        "first_step": _time_of(site, 0),
        "last_step": _time_of(site, site.n_starts - 1),
        "timezone": None if zone is None else zone.name,
        "critical_share": site.critical_share,
        "critical_kwh": float(site.critical_kw.sum() * dt),
        "critical_peak_kw": float(site.critical_kw.max()),
        "supply_kwh": float(site.supply_kw.sum() * dt),
        "net_peak_kw": float(site.request_kw.max()),
        "stores": _devices(site, stores),
        "generators": _devices(site, ~stores),
        "round_trip": round_trip_range(fleet),
        "starting_charge": _starting_charge(site),
        "minimum_stored_kwh": float(site.minimum_kwh[stores].sum()),
    }


def _least_and_mean(curve: SurvivalCurve) -> Json:
    return {
        "least_hours": curve.least_hours,
        "mean_hours": curve.mean_hours,
        "mean_is_lower_bound": not curve.is_complete,
    }


def _rule(plan: Plan, outcome: Outcome) -> Json:
    site, curve = plan.site, outcome.curve
    worst = worst_start(site, outcome)
    is_unfinished = outcome.survival_hours >= site.window_hours
    has_short_window = site.window_steps < site.longest_steps
    listed_hours = sorted({*_USUAL_HOURS, plan.goal_hours})
    return {
        **_least_and_mean(curve),
        "chances": [{"hours": hours, "chance": curve.chance(hours)} for hours in listed_hours],
        "lasted_whole_outage": int((is_unfinished & ~has_short_window).sum()),
        "reached_end_of_series": int((is_unfinished & has_short_window).sum()),
        "worst_start": worst,
        "worst_start_time": None if worst is None else _time_of(site, worst),
    }


def _candidate(candidate: Candidate) -> Json:
    return {
        "reserve_hours": reserve_of(candidate.rule),
        "chance": candidate.chance,
        **_least_and_mean(candidate.curve),
    }


def _set_points(site: Site, reserve_hours: float) -> list[Json]:
    """For each store, the charge at which only its reserve is left, with any minimum charge."""
    fleet = site.fleet
    reserve_kwh = np.minimum(reserve_hours * fleet.power_kw / fleet.efficiency, fleet.capacity_kwh)
    stored_kwh = site.minimum_kwh + reserve_kwh
    whole_kwh = site.whole_capacity_kwh
    names = device_labels(fleet.names, len(fleet))
    return [
        {
            "name": names[i],
            "stored_kwh": float(stored_kwh[i]),
            "state_of_charge": float(stored_kwh[i] / whole_kwh[i]) if whole_kwh[i] > 0 else 0.0,
        }
        for i in np.flatnonzero(is_store(fleet))
    ]


def _reserve(plan: Plan, findings: Findings) -> Json | None:
    """``None`` unless the site has both stores and generators."""
    hours = findings.reserve_hours
    if not has_both_kinds(plan.site.fleet):
        return None
    return {
        "hours": hours,
        "set_points": None if hours is None else _set_points(plan.site, hours),
        "chosen_on_this_series": plan.given_reserve_hours is None,
        "judged_hours": plan.judged_hours,
        "candidates": [_candidate(candidate) for candidate in findings.candidates],
    }


def _ceiling(plan: Plan, findings: Findings) -> Json | None:
    """The means are plain ones, so that they compare the same outages over the same windows."""
    starts = plan.ceiling_starts
    if starts.size == 0:
        return None
    window_hours = plan.site.window_hours[starts]
    rules = {}
    for name, outcome in findings.outcomes.items():
        hours = outcome.survival_hours[starts]
        rules[name] = {
            "mean_hours": float(hours.mean()),
            "mean_is_lower_bound": bool((hours >= window_hours).any()),
        }
    n_unfinished = int((findings.ceiling_hours >= window_hours).sum())
    return {
        "starts": starts.size,
        "mean_hours": float(findings.ceiling_hours.mean()),
        "mean_is_lower_bound": n_unfinished > 0,
        "lasted_whole_window": n_unfinished,
        "rules": rules,
    }


def _needs(needs: sizing.Needs) -> Json:
    entries = {}
    for what, need in (("stores", needs.stores), ("fuel", needs.fuel)):
        entries[f"{what}_multiple"] = None if need is None else need.multiple
        entries[f"reserve_hours_with_{what}"] = None if need is None else reserve_of(need.rule)
    return entries


def _sizing(plan: Plan, findings: Findings) -> Json | None:
    if findings.needs is None:
        return None
    return {
        "chance": plan.wanted_chance,
        "most_multiple": sizing.MOST_MULTIPLE,
        "rules": {name: _needs(needs) for name, needs in findings.needs.items()},
    }


def study_as_json(plan: Plan, findings: Findings, cautions: list[str]) -> Json:
    site = plan.site
    return {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "starts": site.n_starts,
        "step_hours": site.step_hours,
        "hours": site.longest_steps * site.step_hours,
        "goal_hours": plan.goal_hours,
        "wraps_round": site.wraps,
        "inputs": _inputs(site),
        "left_out": list(LEFT_OUT),
        "rules": {name: _rule(plan, outcome) for name, outcome in findings.outcomes.items()},
        "reserve": _reserve(plan, findings),
        "ceiling": _ceiling(plan, findings),
        "sizing": _sizing(plan, findings),
        "warnings": cautions,
    }
