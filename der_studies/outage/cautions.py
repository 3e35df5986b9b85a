"""Warnings that a study's inputs may not mean what the user meant."""

import re

import numpy as np

from der_env.kernels.balance import ROUNDOFF
from der_env.model.fleet import is_store
from der_env.model.labels import counted, device_labels, quantity
from der_studies.outage.site import Site

_SOUNDS_LIKE_GENERATOR = re.compile("diesel|genset|generator|propane", re.IGNORECASE)


def _share_of_net_demand(site: Site) -> list[str]:
    if site.critical_share == 1 or (site.demand.request_kw + site.demand.firm_kw).min() >= 0:
        return []
    return [
        "The demand is negative at times, so it seems to be net of the site's own supply. The "
        "critical share was applied to its positive values only, which can be far from a share of "
        "the load. Give the load and the supply as separate series."
    ]


def _chargeable_generator(site: Site) -> list[str]:
    """A device that is named like a generator would be refuelled by a surplus."""
    fleet = site.fleet
    if fleet.names is None:
        return []
    for name, charges in zip(fleet.names, is_store(fleet), strict=True):
        if charges and _SOUNDS_LIKE_GENERATOR.search(name):
            return [
                f"The device {name!r} counts as a store, so a surplus refills it. If it burns "
                "fuel, give it a charging efficiency of 0."
            ]
    return []


def _lossy_generator(site: Site) -> list[str]:
    """If a generator's energy is already electricity, its engine's efficiency counts twice."""
    fleet = site.fleet
    lossy = np.flatnonzero(~is_store(fleet) & (fleet.efficiency < 1))
    if lossy.size == 0:
        return []
    first = lossy[0]
    name = device_labels(fleet.names, len(fleet))[first]
    efficiency, fuel_kwh = fleet.efficiency[first], fleet.energy_kwh[first]
    return [
        f"The generator {name!r} has an efficiency of {100 * efficiency:.3g}%, so its "
        f"{quantity(fuel_kwh, 'Wh')} yield only {quantity(efficiency * fuel_kwh, 'Wh')}. If its "
        "energy is already the electricity that the fuel yields, give it an efficiency of 100%."
    ]


def _charge_below_minimum(site: Site) -> list[str]:
    if site.charge_share is None:
        return []
    has_minimum = is_store(site.fleet) & (site.minimum_kwh > 0)
    minimum_shares = site.minimum_kwh[has_minimum] / site.whole_capacity_kwh[has_minimum]
    n_below = int((site.charge_share < minimum_shares.max(initial=0.0) - ROUNDOFF).sum())
    if n_below == 0:
        return []
    return [
        f"In {counted(n_below, 'outage')}, the starting charge is below a store's minimum charge. "
        "That store starts at its minimum, so it recovers sooner than it really would."
    ]


def cautions_for(site: Site) -> list[str]:
    return [
        *site.pairing_warnings,
        *_share_of_net_demand(site),
        *_chargeable_generator(site),
        *_lossy_generator(site),
        *_charge_below_minimum(site),
    ]
