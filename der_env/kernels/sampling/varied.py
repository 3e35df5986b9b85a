"""The fleets and requests of ``DERFleetVaried-v0``.

Each episode first draws the parameters of its distributions, and then draws its devices and its
requests from those distributions. The numbers in this file define the env, so a change to any of
them needs a new ``-vN`` in its id.
"""

import math
from typing import NamedTuple

import numpy as np

from der_env.arrays import Floats, Ints, Keys
from der_env.kernels import state as at
from der_env.kernels.machine.bounds import clip
from der_env.kernels.machine.jit import kernel
from der_env.kernels.sampling.draw import (
    HOURS_STREAM,
    RATING_STREAM,
    mix,
    normals,
    rating_kw,
    uniform,
)

# The numbers of an episode's streams, beside those in ``draw``.
_FLEET_PARAMETER_STREAM = 32
_REQUEST_PARAMETER_STREAM = 33
_NOISE_STREAM = 34
_SPIKE_STREAM = 35

LARGEST_KW = 1.5  # the top of the range of ratings, as on the other ids
_CHANCE_OF_TIES = 0.4  # that a fleet has only a few different times-to-go
_FIRST_KIND_POSITION = 5  # in the stream of a fleet's parameters, after the five others

# The shapes that an episode's requests can have. They are equally likely.
_NOISY = 0  # independent normal requests
_SPIKY = 1  # a low base with random spikes
_PEAKED = 2  # a low base with a daily peak
_SWINGING = 3  # normal requests, each of which is correlated with the one before
_N_SHAPES = 4

_LOWEST_SPIKE = 0.6  # spikes are uniform from this share of the top to all of it
_BASE_NOISE = 0.2  # the relative standard deviation of the requests between spikes
_PEAKED_NOISE = 0.05  # the relative standard deviation of requests with a daily peak


class _RequestParameters(NamedTuple):
    """An episode's distribution of requests. Powers are shares of the fleet's rating."""

    shape: int
    mean: float  # of noisy or swinging requests
    sd: float  # of noisy or swinging requests
    top: float  # the height of the highest spike, or of the daily peak
    base: float  # the request between spikes, or away from the daily peak
    spike_chance: float  # for each request
    correlation: float  # of a swinging request with the one before
    peak_hour: float  # counted from the episode's start
    half_width_hours: float  # from the top of the daily peak to its foot


@kernel
def _between(stream: np.uint64, position: int, low: float, high: float) -> float:
    return low + (high - low) * uniform(stream, position)


@kernel
def draw_varied_fleets(
    envs: Ints, keys: Keys, low_hours: float, high_hours: float, devices: Floats
) -> None:
    """Draw log-uniform ratings, and times-to-go in a random part of the given range of hours."""
    for env in envs:
        parameters = mix(keys[env], _FLEET_PARAMETER_STREAM)
        rating_stream = mix(keys[env], RATING_STREAM)
        hours_stream = mix(keys[env], HOURS_STREAM)

        log_rating_span = _between(parameters, 0, low=0.0, high=5.0)  # e**5 is about 150
        # The ends of this fleet's part of the range of hours, as shares of that range. The clipping
        # makes many fleets reach the range's own ends.
        longest = min(1.0, _between(parameters, 1, low=0.2, high=1.4))
        shortest = longest * max(0.0, _between(parameters, 2, low=-0.5, high=0.5))
        # A fleet with ties has 2 to 5 kinds of device, with one time-to-go for each kind.
        n_kinds = int(_between(parameters, 3, low=2.0, high=6.0))
        has_ties = uniform(parameters, 4) < _CHANCE_OF_TIES

        for i in range(devices.shape[2]):
            rating_share = math.exp(-log_rating_span * uniform(rating_stream, i))
            devices[env, at.POWER, i] = LARGEST_KW * rating_share
            place = uniform(hours_stream, i)  # from the shortest, 0, to the longest, 1
            if has_ties:
                kind = int(place * n_kinds)
                place = uniform(parameters, _FIRST_KIND_POSITION + kind)
            share = shortest + (longest - shortest) * place
            devices[env, at.INITIAL_TIME_TO_GO, i] = low_hours + (high_hours - low_hours) * share


@kernel
def _draw_request_parameters(key: np.uint64, request_hours: float) -> _RequestParameters:
    stream = mix(key, _REQUEST_PARAMETER_STREAM)
    shape = int(_N_SHAPES * uniform(stream, 0))
    mean = 0.1 * 6.0 ** uniform(stream, 1)  # log-uniform from 0.1 to 0.6
    sd = mean * _between(stream, 2, low=0.15, high=0.8)
    top = _between(stream, 3, low=max(mean, 0.35), high=1.0)
    base = top * _between(stream, 4, low=0.0, high=0.4)
    spike_chance = _between(stream, 5, low=0.05, high=0.3)
    hourly_correlation = _between(stream, 6, low=0.6, high=0.95)
    return _RequestParameters(
        shape=shape,
        mean=mean,
        sd=sd,
        top=top,
        base=base,
        spike_chance=spike_chance,
        correlation=hourly_correlation**request_hours,
        peak_hour=_between(stream, 7, low=0.0, high=24.0),
        half_width_hours=_between(stream, 8, low=2.0, high=10.0),
    )


@kernel
def _swinging_share(parameters: _RequestParameters, previous: float, noise: float) -> float:
    """A step of a first-order autoregressive process with the episode's mean and deviation."""
    mean, correlation = parameters.mean, parameters.correlation
    carried_over = correlation * (previous - mean)
    return mean + carried_over + parameters.sd * math.sqrt(1.0 - correlation**2) * noise


@kernel
def _spiky_share(parameters: _RequestParameters, spike_draw: float, noise: float) -> float:
    """The uniform ``spike_draw`` decides both whether there is a spike and how high it is."""
    height = spike_draw / parameters.spike_chance
    if height < 1.0:
        return parameters.top * (_LOWEST_SPIKE + (1.0 - _LOWEST_SPIKE) * height)
    return parameters.base * (1.0 + _BASE_NOISE * noise)


@kernel
def _peaked_share(parameters: _RequestParameters, hour: float, noise: float) -> float:
    """The base, with a smooth bump around the peak hour of each day."""
    days = (hour - parameters.peak_hour) / 24.0
    days_from_nearest_peak = days - math.floor(days + 0.5)
    half_widths_from_peak = 24.0 * days_from_nearest_peak / parameters.half_width_hours
    bump = max(0.0, 1.0 - half_widths_from_peak**2) ** 2
    expected = parameters.base + (parameters.top - parameters.base) * bump
    return expected * (1.0 + _PEAKED_NOISE * noise)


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
    """Draw each env's requests from the index ``first`` on, between 0 and the fleet's rating.

    ``keys`` give the distribution's parameters and ``noise_keys`` everything else, so that another
    future can be drawn from the same distribution.
    """
    for env in envs:
        total_kw = rating_kw(devices, env)
        parameters = _draw_request_parameters(keys[env], request_hours)
        shape = parameters.shape
        spike_stream = mix(noise_keys[env], _SPIKE_STREAM)
        row = requests[env]
        previous = row[first - 1] / total_kw if first else parameters.mean
        normals(mix(noise_keys[env], _NOISE_STREAM), row[first:])
        for k in range(first, row.size):
            noise = row[k]
            if shape == _NOISY or (shape == _SWINGING and k == 0):
                share = parameters.mean + parameters.sd * noise
            elif shape == _SWINGING:
                share = _swinging_share(parameters, previous, noise)
            elif shape == _SPIKY:
                share = _spiky_share(parameters, uniform(spike_stream, k), noise)
            else:  # _PEAKED
                share = _peaked_share(parameters, k * request_hours, noise)
            share = clip(share, 0.0, 1.0)
            row[k] = total_kw * share
            previous = share
