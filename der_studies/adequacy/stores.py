"""The fleet of a study: checking it, and making the variants of it that a study compares."""

import numpy as np

from der_env.model import checks
from der_env.model.fleet import Fleet, is_store, round_trip

ADDED_SHARE = 0.1  # an added store's rating, as a share of the fleet's


def with_round_trip(fleet: Fleet, share: float) -> Fleet:
    """The fleet with one efficiency from grid to grid.

    Only the charging efficiency changes, so each store can still deliver what it could. A generator
    with a tank stays as it is.
    """
    share = checks.number("round_trip", share, 0.01, 1.0)
    rule = f"at least the round trip of {share:g}"
    is_reachable = (fleet.efficiency >= share) | ~is_store(fleet)
    checks.require("efficiency", fleet.efficiency, is_reachable, rule, labels=fleet.names)
    return Fleet(
        fleet.power_kw,
        fleet.energy_kwh,
        fleet.efficiency,
        names=fleet.names,
        capacity_kwh=fleet.capacity_kwh,
        charge_efficiency=np.where(is_store(fleet), share / fleet.efficiency, 0.0),
    )


def _mean_round_trip(fleet: Fleet) -> float:
    """The stores' mean round trip, weighted by rating. It is 1 if the fleet has no stores."""
    stores = is_store(fleet)
    if not stores.any():
        return 1.0
    return min(1.0, np.average(round_trip(fleet)[stores], weights=fleet.power_kw[stores]))


def with_added_store(fleet: Fleet, hours: float) -> Fleet:
    """The fleet with one more store: a full one that lasts ``hours``, with the mean round trip."""
    power_kw = ADDED_SHARE * fleet.power_kw.sum()
    return Fleet(
        np.append(fleet.power_kw, power_kw),
        np.append(fleet.energy_kwh, power_kw * hours),
        np.append(fleet.efficiency, 1.0),
        capacity_kwh=np.append(fleet.capacity_kwh, power_kw * hours),
        charge_efficiency=np.append(fleet.charge_efficiency, _mean_round_trip(fleet)),
    )
