"""The fleet of a study: checking it, changing it, and describing it."""

from typing import Any

import numpy as np

from der_env.model import checks
from der_env.model.fleet import Fleet, round_trip
from der_env.model.frames import is_table

ADDED_SHARE = 0.1  # of the fleet's rating: the size of the added store


def checked_fleet(fleet: Any) -> Fleet:
    if is_table(fleet):
        from der_env.files.fleet import read_fleet

        fleet = read_fleet(fleet)
    if not isinstance(fleet, Fleet):
        raise TypeError(f"fleet must be a der_env.Fleet or a table, got {type(fleet).__name__}")
    if fleet.departure_hours is not None and np.isfinite(fleet.departure_hours).any():
        raise ValueError("fleet has departure_hours, and in an adequacy study every store stays")
    return fleet


def with_round_trip(fleet: Fleet, share: float) -> Fleet:
    """Only charging changes, so each store can deliver what it could."""
    share = checks.number("round_trip", share, 0.01, 1.0)
    rule = f"at least the round trip of {share:g}"
    good = fleet.efficiency >= share
    checks.require("efficiency", fleet.efficiency, good, rule, labels=fleet.names)
    return Fleet(
        fleet.power_kw,
        fleet.energy_kwh,
        fleet.efficiency,
        names=fleet.names,
        capacity_kwh=fleet.capacity_kwh,
        charge_efficiency=share / fleet.efficiency,
    )


def with_store(fleet: Fleet, hours: float) -> Fleet:
    """With one more, full, whose round trip is the fleet's mean."""
    power_kw = ADDED_SHARE * fleet.power_kw.sum()
    trip = min(1.0, np.average(round_trip(fleet), weights=fleet.power_kw))
    return Fleet(
        np.append(fleet.power_kw, power_kw),
        np.append(fleet.energy_kwh, power_kw * hours),
        np.append(fleet.efficiency, 1.0),
        capacity_kwh=np.append(fleet.capacity_kwh, power_kw * hours),
        charge_efficiency=np.append(fleet.charge_efficiency, trip),
    )


def described(fleet: Fleet) -> dict[str, Any]:
    """Energies are those that can be delivered."""
    trip = round_trip(fleet)
    return {
        "stores": len(fleet),
        "start_kwh": float(fleet.efficiency @ fleet.energy_kwh),
        "full_kwh": float(fleet.efficiency @ fleet.capacity_kwh),
        "round_trip": [float(trip.min()), float(trip.max())],
        "lossless_stores": int((trip == 1).sum()),
    }
