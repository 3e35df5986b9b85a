"""Random episodes from a counter-based generator (the SplitMix64 mixing function).

Every number is a function of an episode's key, a stream and a position. So an episode is the same
whichever env, batch or thread plays it, and a reset needs no Python generator.
"""

import math

import numpy as np

from der_env.kernels.machine import state as at
from der_env.kernels.machine.arrays import Floats, Ints, Keys
from der_env.kernels.machine.jit import kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
# Streams below these belong to the rows of ``devices``.
_REQUESTS, _PHASE, _WINDOW, _EFFICIENCY = 16, 17, 18, 19


@kernel
def mix(key: np.uint64, position: int) -> np.uint64:
    z = key + (np.uint64(position) + np.uint64(1)) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def uniform(stream: np.uint64, position: int) -> float:
    """In the open interval (0, 1), so that a drawn rating is never zero."""
    return float(np.int64(mix(stream, position) >> np.uint64(11) | np.uint64(1))) * 2.0**-53


@kernel
def normals(stream: np.uint64, out: Floats) -> None:
    """Marsaglia's polar method."""
    # Rejecting points and scaling them are separate loops, so that neither has a branch to miss.
    filled, position = 0, 0
    last = 0.0  # the second of a pair, where ``out`` has no room for it
    while filled < out.size:
        a = 2.0 * uniform(stream, position) - 1.0
        last = 2.0 * uniform(stream, position + 1) - 1.0
        out[min(filled + 1, out.size - 1)] = last
        out[filled] = a
        filled += 2 * (a * a + last * last < 1.0)
        position += 2
    for k in range(0, out.size, 2):
        a, b = out[k], out[k + 1] if k + 1 < out.size else last
        radius = a * a + b * b
        scale = math.sqrt(-2.0 * math.log(radius) / radius)
        out[min(k + 1, out.size - 1)] = b * scale
        out[k] = a * scale


@kernel
def next_keys(envs: Ints, seeds: Keys, played: Ints, keys: Keys) -> None:
    """Give each of ``envs`` the key of the next episode of its seed."""
    for env in envs:
        keys[env] = mix(mix(seeds[env], 0), played[env])
        played[env] += 1


@kernel
def uniform_rows(seeds: Keys, stream: int, out: Floats) -> None:
    """Fill ``out[row]`` with uniform numbers that depend only on ``seeds[row]`` and ``stream``."""
    for row in range(out.shape[0]):
        key = mix(mix(seeds[row], 1), stream)
        for i in range(out.shape[1]):
            out[row, i] = uniform(key, i)


@kernel
def _fill(key: np.uint64, stream: int, low: float, high: float, out: Floats) -> None:
    source = mix(key, stream)
    for i in range(out.size):
        out[i] = low + (high - low) * uniform(source, i) if high > low else low


@kernel
def draw_fleets(envs: Ints, keys: Keys, ranges: Floats, charges: bool, devices: Floats) -> None:
    """``ranges`` has (low, high) for rating, hours, efficiency and charging efficiency."""
    for env in envs:
        key, fleet = keys[env], devices[env]
        hours = fleet[at.INITIAL_TIME_TO_GO]
        efficiency = fleet[at.TIME_TO_GO]  # free until the episode begins
        _fill(key, at.POWER, ranges[0, 0], ranges[0, 1], fleet[at.POWER])
        _fill(key, at.INITIAL_TIME_TO_GO, ranges[1, 0], ranges[1, 1], hours)
        _fill(key, _EFFICIENCY, ranges[2, 0], ranges[2, 1], efficiency)
        for i in range(hours.size):
            hours[i] *= efficiency[i]
        if charges:
            _fill(key, at.ROUND_TRIP, ranges[3, 0], ranges[3, 1], fleet[at.ROUND_TRIP])
            for i in range(hours.size):
                fleet[at.CAPACITY_HOURS, i] = hours[i]
                fleet[at.ROUND_TRIP, i] *= efficiency[i]


@kernel
def draw_graded_fleets(envs: Ints, keys: Keys, ranges: Floats, devices: Floats) -> None:
    """Full devices, from short and efficient to long and lossy. ``ranges`` is as above.

    Each has a grade from 0 to 1, drawn within its own equal part of that span. Hours rise
    geometrically with the grade, and charging efficiency falls linearly.
    """
    shortest, longest, worst, best = ranges[1, 0], ranges[1, 1], ranges[3, 0], ranges[3, 1]
    growth = math.log(longest / shortest)
    for env in envs:
        key, fleet = keys[env], devices[env]
        hours, efficiency = fleet[at.INITIAL_TIME_TO_GO], fleet[at.ROUND_TRIP]
        _fill(key, at.POWER, ranges[0, 0], ranges[0, 1], fleet[at.POWER])
        _fill(key, at.INITIAL_TIME_TO_GO, 0.0, 1.0, hours)
        _fill(key, _EFFICIENCY, ranges[2, 0], ranges[2, 1], efficiency)
        for i in range(hours.size):
            grade = (i + hours[i]) / hours.size
            hours[i] = efficiency[i] * shortest * math.exp(growth * grade)
            fleet[at.CAPACITY_HOURS, i] = hours[i]
            efficiency[i] *= best - (best - worst) * grade


@kernel
def draw_departures(
    envs: Ints, keys: Keys, first: float, last: float, step_hours: float, devices: Floats
) -> None:
    """Whole hours from ``first`` to ``last``, as the step boundary at or before each."""
    for env in envs:
        leaves = devices[env, at.LEAVES_AT_STEP]
        _fill(keys[env], at.LEAVES_AT_STEP, 0.0, last - first + 1.0, leaves)
        for i in range(leaves.size):
            leaves[i] = math.floor((first + math.floor(leaves[i])) / step_hours + 1e-6)


@kernel
def draw_normal_requests(
    envs: Ints, keys: Keys, mean_kw: float, sd_kw: float, requests: Floats
) -> None:
    for env in envs:
        row = requests[env]
        normals(mix(keys[env], _REQUESTS), row)
        for k in range(row.size):
            row[k] = max(mean_kw + sd_kw * row[k], 0.0)


@kernel
def rating_kw(devices: Floats, env: int) -> float:
    rating = 0.0
    for i in range(devices.shape[2]):
        rating += devices[env, at.POWER, i]
    return rating


@kernel
def draw_daily_requests(
    envs: Ints,
    keys: Keys,
    noise_keys: Keys,
    shape: Floats,
    request_hours: float,
    devices: Floats,
    ledger: Floats,
    requests: Floats,
) -> None:
    """``shape`` is a daily sine's mean, amplitude and noise, as shares of the fleet's rating."""
    for env in envs:
        rating = rating_kw(devices, env)
        phase = 24.0 * uniform(mix(keys[env], _PHASE), 0)
        ledger[env, at.CLOCK_HOURS] = (phase + 12.0) % 24.0  # puts the peak at 18:00
        row = requests[env]
        normals(mix(noise_keys[env], _REQUESTS), row)
        for k in range(row.size):
            wave = math.sin((k * request_hours + phase) * (math.pi / 12.0))
            row[k] = rating * (shape[0] + shape[1] * wave + shape[2] * row[k])


@kernel
def draw_windows(
    envs: Ints, keys: Keys, pinned: Ints, starts: Ints, clocks: Floats, ledger: Floats
) -> None:
    """An env plays the window that is ``pinned`` for it, or where that is -1, any."""
    for env in envs:
        pick = int(uniform(mix(keys[env], _WINDOW), 0) * starts.size)
        pick = pick if pinned[env] < 0 else pinned[env]
        ledger[env, at.WINDOW] = pick
        ledger[env, at.TRACE_OFFSET] = starts[pick]
        ledger[env, at.CLOCK_HOURS] = clocks[pick]
