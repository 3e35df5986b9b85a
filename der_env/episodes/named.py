"""The suite's scenarios. A name keeps its laws for good: scores under it are cited."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from der_env.kernels.machine.arrays import Floats
from der_env.model.fleet import Fleet


@dataclass(frozen=True)
class Named:
    """``unseen`` marks a shape that ``DERFleetVaried-v0`` never draws."""

    description: str
    arguments: dict[str, Any]
    unseen: bool = False


def _market(rng: Generator) -> Fleet:
    power = 1.5 * 10 ** rng.uniform(-2, 0, 10)
    return Fleet(power, power * 2.0 ** np.floor(rng.uniform(0, 4, 10)))


def _giant(rng: Generator) -> Fleet:
    power, hours = rng.uniform(0.05, 0.25, 10), rng.uniform(5, 10, 10)
    giant = int(rng.uniform(0, 10))
    power[giant], hours[giant] = 1.5, rng.uniform(1, 3)
    return Fleet(power, power * hours)


def _spikes(rng: Generator, fleet: Fleet, hours: Floats) -> Floats:
    rare = rng.random(hours.size) < 0.1
    return fleet.power_kw.sum() * np.where(rare, rng.uniform(0.5, 0.9, hours.size), 0.12)


def _evening(rng: Generator, fleet: Fleet, hours: Floats) -> Floats:
    bump = np.exp(-(((hours - rng.uniform(4, 9) + 12) % 24 - 12) ** 2) / 12)
    return fleet.power_kw.sum() * (0.08 + rng.uniform(0.45, 0.85) * bump)


def _swings(rng: Generator, fleet: Fleet, hours: Floats) -> Floats:
    share, swing = np.empty(hours.size), rng.normal(0, 0.18)
    for k, noise in enumerate(rng.normal(0, 0.08, hours.size)):
        share[k] = swing = 0.9 * swing + noise
    return fleet.power_kw.sum() * (0.33 + share).clip(0, 1)


def _ramp(rng: Generator, fleet: Fleet, hours: Floats) -> Floats:
    return fleet.power_kw.sum() * np.minimum(hours / rng.uniform(8, 24), 1)


def _blocks(rng: Generator, fleet: Fleet, hours: Floats) -> Floats:
    low_hours, high_hours = np.floor(rng.uniform((3, 1), (8, 4)))
    high = hours % (low_hours + high_hours) >= low_hours
    return fleet.power_kw.sum() * np.where(high, rng.uniform(0.55, 0.85), rng.uniform(0.1, 0.25))


def _wander(rng: Generator, fleet: Fleet, hours: Floats) -> Floats:
    wave = np.sin(2 * np.pi * (hours / rng.uniform(3, 8) + rng.random()))
    return fleet.power_kw.sum() * (0.35 + 0.25 * wave + rng.normal(0, 0.04, hours.size)).clip(0, 1)


_HEAVY = {"mean_kw_per_device": 0.4, "sd_kw_per_device": 0.15}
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
