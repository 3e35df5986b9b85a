"""The suite's scenarios, each as a set of arguments for ``DERFleet-v0``.

People cite scores under these names, so a name keeps its distributions for good. The numbers in the
samplers below are the scenarios' definitions: none of them may change, and nor may the order of the
random draws. Pickled envs refer to the samplers by name, so those names must stay too.

A sampler of requests gets the start of each request in ``hours``. It draws each request as a share
of the fleet's total rating.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from der_env.arrays import Floats
from der_env.model.fleet import Fleet

_N_DEVICES = 10  # as in DERFleet-v0, so that its agents fit the fleets that are drawn here


@dataclass(frozen=True)
class Named:
    """One of the suite's scenarios.

    Attributes:
        description: A few words for tables of results.
        arguments: The env's arguments that the name stands for.
        unseen: Whether it has a shape that ``DERFleetVaried-v0`` never draws.
    """

    description: str
    arguments: dict[str, Any]
    unseen: bool = False


def _market(rng: Generator) -> Fleet:
    """Batteries of 1, 2, 4 or 8 hours, whose ratings differ by up to a hundred times."""
    power_kw = 1.5 * 10 ** rng.uniform(-2, 0, _N_DEVICES)
    time_to_go_hours = 2.0 ** np.floor(rng.uniform(0, 4, _N_DEVICES))
    return Fleet(power_kw, power_kw * time_to_go_hours)


def _giant(rng: Generator) -> Fleet:
    """Small, long batteries, of which one is replaced by a large, short one."""
    power_kw = rng.uniform(0.05, 0.25, _N_DEVICES)
    time_to_go_hours = rng.uniform(5, 10, _N_DEVICES)
    giant = int(rng.uniform(0, _N_DEVICES))
    power_kw[giant] = 1.5
    time_to_go_hours[giant] = rng.uniform(1, 3)
    return Fleet(power_kw, power_kw * time_to_go_hours)


def _spikes(rng: Generator, fleet: Fleet, hours: Floats) -> Floats:
    """A low, constant request, with a spike in a tenth of the hours."""
    is_spike = rng.random(hours.size) < 0.1
    spike_share = rng.uniform(0.5, 0.9, hours.size)
    return fleet.power_kw.sum() * np.where(is_spike, spike_share, 0.12)


def _evening(rng: Generator, fleet: Fleet, hours: Floats) -> Floats:
    """A low request with a bell-shaped peak, at the same time each day."""
    peak_hour = rng.uniform(4, 9)
    peak_share = rng.uniform(0.45, 0.85)
    hours_from_peak = (hours - peak_hour + 12) % 24 - 12  # the shorter way round the clock
    bell = np.exp(-(hours_from_peak**2) / 12)
    return fleet.power_kw.sum() * (0.08 + peak_share * bell)


def _swings(rng: Generator, fleet: Fleet, hours: Floats) -> Floats:
    """Slow swings about a third of the rating: a first-order autoregressive process."""
    swings = np.empty(hours.size)
    swing = rng.normal(0, 0.18)
    for k, noise in enumerate(rng.normal(0, 0.08, hours.size)):
        swing = 0.9 * swing + noise
        swings[k] = swing
    return fleet.power_kw.sum() * (0.33 + swings).clip(0, 1)


def _ramp(rng: Generator, fleet: Fleet, hours: Floats) -> Floats:
    """A straight climb from nothing to the full rating, where the request then stays."""
    climb_hours = rng.uniform(8, 24)
    return fleet.power_kw.sum() * np.minimum(hours / climb_hours, 1)


def _blocks(rng: Generator, fleet: Fleet, hours: Floats) -> Floats:
    """A square wave: 3 to 7 hours at a low level, then 1 to 3 hours at a high one."""
    low_hours, high_hours = np.floor(rng.uniform((3, 1), (8, 4)))
    high_share = rng.uniform(0.55, 0.85)
    low_share = rng.uniform(0.1, 0.25)
    is_high = hours % (low_hours + high_hours) >= low_hours
    return fleet.power_kw.sum() * np.where(is_high, high_share, low_share)


def _wander(rng: Generator, fleet: Fleet, hours: Floats) -> Floats:
    """A sine wave with a period of some hours, and a little noise."""
    period_hours = rng.uniform(3, 8)
    phase = rng.random()
    noise = rng.normal(0, 0.04, hours.size)
    wave = np.sin(2 * np.pi * (hours / period_hours + phase))
    return fleet.power_kw.sum() * (0.35 + 0.25 * wave + noise).clip(0, 1)


_HEAVY = {"mean_kw_per_device": 0.4, "sd_kw_per_device": 0.15}
# With a fleet sampler the time scale would grow to the horizon. This keeps DERFleet-v0's scale.
_USUAL_SCALE = {"time_scale_hours": 10}
NAMED = {
    "standard": Named("DERFleet-v0 as it is", {}),
    "heavy": Named("twice the usual request", _HEAVY),
    "spikes": Named("rare spikes of 50 to 90% of the rating", {"requests": _spikes}),
    "evening-peak": Named(
        "1, 2, 4 and 8 h batteries of very unequal size, in an evening peak",
        {"fleet": _market, "requests": _evening, **_USUAL_SCALE},
    ),
    "swings": Named("swings that last for hours", {"requests": _swings}),
    "ramp": Named("a steady climb to the full rating", {"requests": _ramp}, unseen=True),
    "blocks": Named("a square wave", {"requests": _blocks}, unseen=True),
    "one-giant": Named(
        "one large, short battery among small, long ones",
        {"fleet": _giant, "requests": _spikes, **_USUAL_SCALE},
        unseen=True,
    ),
    "3-devices": Named("3 devices", {"n_devices": 3, "requests": _spikes}),
    "1000-devices": Named("1000 devices", {"n_devices": 1000, "horizon_hours": 24, **_HEAVY}),
    "5-minutes": Named(
        "five-minute steps of a wave with a period of hours",
        {"requests": _wander, "request_hours": 1 / 12, "horizon_hours": 24},
        unseen=True,
    ),
    "40-hours": Named(
        "batteries of up to 40 h",
        {"time_to_go_hours": (0, 40), "horizon_hours": 168, "sd_kw_per_device": 0.12},
    ),
}
