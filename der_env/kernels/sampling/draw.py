"""Random episodes from a counter-based generator (the SplitMix64 mixing function).

The generator has no state. ``mix`` derives an episode's *key* from a seed and the episode's number.
It derives a *stream* from that key for each quantity that is drawn, and a random number from the
stream for each *position*. So an episode is the same whichever env, batch or thread plays it, and a
reset needs no Python generator. To change a stream's number or a position is to change every seeded
result.

Each ``draw_…`` kernel writes the coming episode of each env in ``envs``, from ``keys[env]``.
"""

import math

import numpy as np

from der_env.arrays import Floats, Ints, Keys, Records
from der_env.kernels import state as at
from der_env.kernels.machine.jit import kernel
from der_env.kernels.state import Switch

_GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)  # SplitMix64's increment: 2**64 / the golden ratio

# What a seed is mixed with, for each of its uses. ``outages`` takes 2.
_FOR_EPISODES = 0
_FOR_UNIFORM_ROWS = 1

# The numbers of an episode's streams. ``varied`` takes those from 32.
RATING_STREAM = 0
HOURS_STREAM = 2
_DEPARTURE_STREAM = 3
_CHARGE_EFFICIENCY_STREAM = 4
_REQUEST_STREAM = 16
_PHASE_STREAM = 17
_WINDOW_STREAM = 18
_EFFICIENCY_STREAM = 19
_EPISODE_CHOICE_STREAM = 20
REWARD_NOISE_STREAM = 21
DISTRACTOR_STREAM = 22

# With ``training_episodes=n``, an env plays the first episodes of the n seeds from this one. They
# lie far from those of scoring (from 0), of validation (from 2**40) and of training (over 2**63).
_FIRST_REPEATED_SEED = 2**62

# Rows of ``ranges``. Each row is (low, high).
_POWER_RANGE = 0
_HOURS_RANGE = 1
_EFFICIENCY_RANGE = 2
_CHARGE_EFFICIENCY_RANGE = 3

_RADIANS_PER_HOUR = math.pi / 12.0  # one turn a day
_STEP_ROUNDOFF = 1e-6  # so that a time on a step boundary isn't rounded down to the one before


@kernel
def mix(key: np.uint64, position: int) -> np.uint64:
    """The output of SplitMix64 at ``position``, for the seed ``key``. The constants are its own."""
    bits = key + (np.uint64(position) + np.uint64(1)) * _GOLDEN_GAMMA
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def uniform(stream: np.uint64, position: int) -> float:
    """A uniform number in the open interval (0, 1), so that a drawn rating is never zero."""
    top_53_bits = mix(stream, position) >> np.uint64(11)  # as many as a float64 holds
    never_zero = top_53_bits | np.uint64(1)
    return float(np.int64(never_zero)) * 2.0**-53


@kernel
def normals(stream: np.uint64, out: Floats) -> None:
    """Fill ``out`` with standard normal numbers, by Marsaglia's polar method.

    The method draws points in a square, keeps those inside the unit circle, and scales each into
    a pair of normal numbers.
    """
    # Keeping points and scaling them are separate loops, and every point is written before it is
    # tested. So neither loop has a branch to mispredict, which was measured to be faster.
    # If the size is odd, the last pair has one place: its second value is written and overwritten.
    last = out.size - 1
    filled = 0
    position = 0
    latest_second = 0.0
    while filled < out.size:
        first = 2.0 * uniform(stream, position) - 1.0
        latest_second = 2.0 * uniform(stream, position + 1) - 1.0
        out[min(filled + 1, last)] = latest_second
        out[filled] = first
        is_inside = first * first + latest_second * latest_second < 1.0
        filled += 2 if is_inside else 0
        position += 2
    for k in range(0, out.size, 2):
        first = out[k]
        second = out[k + 1] if k < last else latest_second
        radius_squared = first * first + second * second
        scale = math.sqrt(-2.0 * math.log(radius_squared) / radius_squared)
        out[min(k + 1, last)] = second * scale
        out[k] = first * scale


@kernel
def _episode_key(seed: np.uint64, number: int) -> np.uint64:
    """The key of a seed's episode with this number, counted from 0."""
    return mix(mix(seed, _FOR_EPISODES), number)


@kernel
def next_keys(envs: Ints, seeds: Keys, played: Ints, keys: Keys) -> None:
    """Give each of ``envs`` the key of its seed's next episode, and count that as ``played``."""
    for env in envs:
        keys[env] = _episode_key(seeds[env], played[env])
        played[env] += 1


@kernel
def choose_among_episodes(envs: Ints, count: int, keys: Keys) -> None:
    """Replace each of these envs' keys with that of one of ``count`` fixed episodes."""
    for env in envs:
        chosen = int(uniform(mix(keys[env], _EPISODE_CHOICE_STREAM), 0) * count)
        seed = np.uint64(_FIRST_REPEATED_SEED + chosen)
        keys[env] = _episode_key(seed, 0)


@kernel
def uniform_rows(seeds: Keys, stream: int, out: Floats) -> None:
    """Fill ``out[row]`` with uniform numbers that depend only on ``seeds[row]`` and ``stream``."""
    for row in range(out.shape[0]):
        row_stream = mix(mix(seeds[row], _FOR_UNIFORM_ROWS), stream)
        for i in range(out.shape[1]):
            out[row, i] = uniform(row_stream, i)


@kernel
def _within(bounds: Floats, stream: np.uint64, position: int) -> float:
    """A uniform number within ``bounds``, which is (low, high)."""
    low, high = bounds[0], bounds[1]
    return low + (high - low) * uniform(stream, position) if high > low else low


@kernel
def draw_fleets(envs: Ints, keys: Keys, ranges: Floats, charges: Switch, devices: Floats) -> None:
    """Draw each quantity of each device uniformly from its row of ``ranges``.

    A device's efficiency is folded into its time-to-go and its round trip. If the fleet
    ``charges``, its devices start full.
    """
    for env in envs:
        key, rows = keys[env], devices[env]
        for i in range(rows.shape[1]):
            efficiency = _within(ranges[_EFFICIENCY_RANGE], mix(key, _EFFICIENCY_STREAM), i)
            hours = _within(ranges[_HOURS_RANGE], mix(key, HOURS_STREAM), i) * efficiency
            rows[at.POWER, i] = _within(ranges[_POWER_RANGE], mix(key, RATING_STREAM), i)
            rows[at.INITIAL_TIME_TO_GO, i] = hours
            if charges is not None:
                stream = mix(key, _CHARGE_EFFICIENCY_STREAM)
                charge_efficiency = _within(ranges[_CHARGE_EFFICIENCY_RANGE], stream, i)
                rows[at.CAPACITY_HOURS, i] = hours
                rows[at.ROUND_TRIP, i] = charge_efficiency * efficiency


@kernel
def draw_graded_fleets(envs: Ints, keys: Keys, ranges: Floats, devices: Floats) -> None:
    """Draw full devices that range from short and efficient to long and lossy.

    Each device has a grade from 0 to 1, drawn within its own equal part of that span. Across their
    ``ranges``, hours rise geometrically with the grade, and charging efficiency falls linearly.
    """
    shortest, longest = ranges[_HOURS_RANGE, 0], ranges[_HOURS_RANGE, 1]
    worst, best = ranges[_CHARGE_EFFICIENCY_RANGE, 0], ranges[_CHARGE_EFFICIENCY_RANGE, 1]
    growth = math.log(longest / shortest)
    n_devices = devices.shape[2]
    for env in envs:
        key, rows = keys[env], devices[env]
        for i in range(n_devices):
            efficiency = _within(ranges[_EFFICIENCY_RANGE], mix(key, _EFFICIENCY_STREAM), i)
            grade = (i + uniform(mix(key, HOURS_STREAM), i)) / n_devices
            hours = efficiency * shortest * math.exp(growth * grade)
            rows[at.POWER, i] = _within(ranges[_POWER_RANGE], mix(key, RATING_STREAM), i)
            rows[at.INITIAL_TIME_TO_GO, i] = hours
            rows[at.CAPACITY_HOURS, i] = hours
            rows[at.ROUND_TRIP, i] = efficiency * (best - (best - worst) * grade)


@kernel
def draw_departures(
    envs: Ints, keys: Keys, first: float, last: float, step_hours: float, devices: Floats
) -> None:
    """Draw each device's departure as a whole hour from ``first`` to ``last``, both included.

    The departure is stored as the step boundary at or before that hour.
    """
    for env in envs:
        stream = mix(keys[env], _DEPARTURE_STREAM)
        for i in range(devices.shape[2]):
            hour = first + math.floor((last - first + 1.0) * uniform(stream, i))
            devices[env, at.LEAVES_AT_STEP, i] = math.floor(hour / step_hours + _STEP_ROUNDOFF)


@kernel
def draw_normal_requests(
    envs: Ints, keys: Keys, mean_kw: float, sd_kw: float, requests: Floats
) -> None:
    """Draw independent normal requests, floored at 0."""
    for env in envs:
        row = requests[env]
        normals(mix(keys[env], _REQUEST_STREAM), row)
        for k in range(row.size):
            row[k] = max(mean_kw + sd_kw * row[k], 0.0)


@kernel
def rating_kw(devices: Floats, env: int) -> float:
    """The total rating of an env's fleet, which the ledger gets only when the episode begins."""
    total_kw = 0.0
    for i in range(devices.shape[2]):
        total_kw += devices[env, at.POWER, i]
    return total_kw


@kernel
def draw_daily_requests(
    envs: Ints,
    keys: Keys,
    noise_keys: Keys,
    shape: Floats,
    request_hours: float,
    devices: Floats,
    ledger: Records,
    requests: Floats,
) -> None:
    """Draw requests that follow a noisy daily sine, from a random time of day.

    ``shape`` is the sine's mean, its amplitude and the noise's standard deviation, as shares of the
    fleet's rating. ``keys`` give the time of day and ``noise_keys`` the noise, so that another
    future can be drawn for the same time of day.
    """
    for env in envs:
        total_kw = rating_kw(devices, env)
        phase_hours = 24.0 * uniform(mix(keys[env], _PHASE_STREAM), 0)
        # The sine peaks at a phase of 6 h, and the clock is set so that this is 18:00.
        ledger[env].clock_hours = (phase_hours + 12.0) % 24.0
        row = requests[env]
        normals(mix(noise_keys[env], _REQUEST_STREAM), row)
        for k in range(row.size):
            wave = math.sin((k * request_hours + phase_hours) * _RADIANS_PER_HOUR)
            mean, amplitude, noise_sd = shape[0], shape[1], shape[2]
            row[k] = total_kw * (mean + amplitude * wave + noise_sd * row[k])


@kernel
def draw_windows(
    envs: Ints, keys: Keys, pinned: Ints, starts: Ints, clocks: Floats, ledger: Records
) -> None:
    """Choose the window of a series that each env plays: ``pinned[env]``, or any if that is -1.

    ``starts`` has each window's first index in the trace, and ``clocks`` its time of day in hours.
    """
    for env in envs:
        window = pinned[env]
        if window < 0:
            window = int(uniform(mix(keys[env], _WINDOW_STREAM), 0) * starts.size)
        ledger[env].window = window
        ledger[env].trace_offset = starts[window]
        ledger[env].clock_hours = clocks[window]
