"""Episodes that first draw their own laws, for ``DERFleetVaried-v0``."""

import math

import numpy as np

from der_env.kernels.machine import state as at
from der_env.kernels.machine.arrays import Floats, Ints, Keys
from der_env.kernels.machine.bounds import clip
from der_env.kernels.machine.jit import kernel
from der_env.kernels.sampling.draw import mix, normals, rating_kw, uniform

_FLEET_LAW, _REQUEST_LAW, _NOISE, _SPIKES = 32, 33, 34, 35  # streams
_NOISY, _SPIKY, _PEAKED, _SWINGING = range(4)
_LARGEST_KW = 1.5


@kernel
def _between(law: np.uint64, position: int, low: float, high: float) -> float:
    return low + (high - low) * uniform(law, position)


@kernel
def draw_varied_fleets(
    envs: Ints, keys: Keys, low_hours: float, high_hours: float, devices: Floats
) -> None:
    for env in envs:
        law = mix(keys[env], _FLEET_LAW)
        ratings, durations = mix(keys[env], at.POWER), mix(keys[env], at.INITIAL_TIME_TO_GO)
        inequality = _between(law, 0, 0.0, 5.0)
        longest = min(1.0, _between(law, 1, 0.2, 1.4))
        shortest = longest * max(0.0, _between(law, 2, -0.5, 0.5))
        kinds = int(_between(law, 3, 2.0, 6.0)) if uniform(law, 4) < 0.4 else 0
        for i in range(devices.shape[2]):
            devices[env, at.POWER, i] = _LARGEST_KW * math.exp(-inequality * uniform(ratings, i))
            place = uniform(durations, i)
            if kinds:  # devices of one kind are tied
                place = uniform(law, 5 + int(place * kinds))
            share = shortest + (longest - shortest) * place
            devices[env, at.INITIAL_TIME_TO_GO, i] = low_hours + (high_hours - low_hours) * share


@kernel
def draw_varied_requests(
    envs: Ints,
    keys: Keys,
    noise_keys: Keys,
    first: int,
    request_hours: float,
    devices: Floats,
    requests: Floats,
) -> None:
    """Draws from the request ``first`` on. ``keys`` give the laws, and no more."""
    for env in envs:
        rating = rating_kw(devices, env)
        law, spikes, row = (
            mix(keys[env], _REQUEST_LAW),
            mix(noise_keys[env], _SPIKES),
            requests[env],
        )
        shape = int(_between(law, 0, 0.0, 4.0))
        level = 0.1 * 6.0 ** uniform(law, 1)
        spread = level * _between(law, 2, 0.15, 0.8)
        top = _between(law, 3, max(level, 0.35), 1.0)
        base = top * _between(law, 4, 0.0, 0.4)
        rarity, memory = _between(law, 5, 0.05, 0.3), _between(law, 6, 0.6, 0.95) ** request_hours
        peak_hour, half_width = _between(law, 7, 0.0, 24.0), _between(law, 8, 2.0, 10.0)
        last = row[first - 1] / rating if first else level
        normals(mix(noise_keys[env], _NOISE), row[first:])
        for k in range(first, row.size):
            noise = row[k]
            if shape == _NOISY or (shape == _SWINGING and k == 0):
                share = level + spread * noise
            elif shape == _SWINGING:
                share = (
                    level + memory * (last - level) + spread * math.sqrt(1.0 - memory**2) * noise
                )
            elif shape == _SPIKY:
                luck = uniform(spikes, k) / rarity
                share = top * (0.6 + 0.4 * luck) if luck < 1.0 else base * (1.0 + 0.2 * noise)
            else:
                days = (k * request_hours - peak_hour) / 24.0
                away = 24.0 * (days - math.floor(days + 0.5)) / half_width
                share = (base + (top - base) * max(0.0, 1.0 - away**2) ** 2) * (1.0 + 0.05 * noise)
            last = clip(share, 0.0, 1.0)
            row[k] = rating * last
