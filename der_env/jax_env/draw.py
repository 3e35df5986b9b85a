"""Drawing an episode from a JAX key, with the distributions of the Gymnasium env.

Under ``vmap``, every step also pays for a reset. So a reset draws only the fleet and a key for the
requests, and each request is derived from that key and its own number when it is needed.
"""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from der_env.jax_env.params import Devices, Params, count_requests, ranges_in_use
from der_env.model.tasks import Task

_KEY_SIZE = 2  # the 32-bit numbers in a key of the generator threefry2x32
_HOURS_IN_A_DAY = 24
_MEAN_RISING_HOUR = 12  # the daily sine rises through its mean at noon, and so peaks at 18:00
_STEP_ROUND_OFF = 3e-7  # a share, so that a time on a step's boundary isn't rounded down


class Episode(NamedTuple):
    """An episode's params, and all that they left to chance."""

    params: Params
    fleet: Devices
    clock_hours: Array  # the time of day at which it begins
    request_key: Array  # as two plain numbers, whatever kind of JAX key the user has


def episode(key: Array, params: Params, task: Task, n_devices: int) -> Episode:
    """Draw whatever ``params`` doesn't give."""
    # On a CPU, each call of JAX's generator has a high fixed cost, and a flat shape is several
    # times faster than a table. So one call draws the requests' key, the clock and the devices.
    ranges = ranges_in_use(params)
    count = _KEY_SIZE + 1 + len(ranges) * n_devices
    bits = jax.random.bits(key, (count,), jnp.uint32)
    request_key = bits[:_KEY_SIZE]
    for_clock = _uniform(bits[_KEY_SIZE])
    for_devices = _uniform(bits[_KEY_SIZE + 1 :]).reshape(len(ranges), n_devices)
    shares = dict(zip(ranges, for_devices, strict=True))

    fleet = _fleet(ranges, shares, task) if params.fleet is None else params.fleet
    if "departure_hours" in ranges:
        # A device leaves at a whole hour, which takes effect at the step boundary at or before it.
        first, last = ranges["departure_hours"]
        hour = first - 1 + jnp.ceil((last - first + 1) * shares["departure_hours"])
        stay_steps = jnp.floor(hour / params.step_hours * (1 + _STEP_ROUND_OFF))
        fleet = fleet._replace(stay_steps=stay_steps)
    clock_hours = _HOURS_IN_A_DAY * for_clock if params.clock_hours is None else params.clock_hours
    return Episode(params, fleet, clock_hours, request_key)


def all_requests_kw(episode: Episode) -> Array:
    """Each of the episode's requests."""
    numbers = jnp.arange(count_requests(episode.params))
    return jax.vmap(request_kw, in_axes=(None, 0))(episode, numbers)


def request_kw(episode: Episode, number: Array) -> Array:
    """The episode's request with this number, counted from 0."""
    params = episode.params
    if params.requests is not None:
        return params.requests.at[number].get(mode="fill", fill_value=0)  # none follows the last

    # Consecutive keys give independent numbers, as the keys of consecutive seeds do.
    key_numbers = episode.request_key + number.astype(jnp.uint32)
    key = jax.random.wrap_key_data(key_numbers, impl="threefry2x32")
    noise = jax.random.normal(key, (), jnp.float32)
    ratings_kw = episode.fleet.power_kw
    if params.net_load is None:
        per_device_kw = params.mean_kw_per_device + params.sd_kw_per_device * noise
        return jnp.maximum(ratings_kw.size * per_device_kw, 0)

    mean, amplitude, noise_sd = params.net_load
    hour = episode.clock_hours + number * (params.steps_per_request * params.step_hours)
    wave = jnp.sin(2 * jnp.pi * (hour - _MEAN_RISING_HOUR) / _HOURS_IN_A_DAY)
    return ratings_kw.sum() * (mean + amplitude * wave + noise_sd * noise)


def _fleet(ranges: Mapping[str, Array], shares: Mapping[str, Array], task: Task) -> Devices:
    """Devices that lie these shares of the way along their ranges. They start full."""
    drawn = {name: _along(ranges[name], shares[name]) for name in ranges}
    if task.fleet_law == "graded":
        # The devices run from short and efficient to long and lossy. Each has a grade from 0 to 1,
        # within its own equal part of that span. Hours rise geometrically with the grade.
        within_part = shares["time_to_go_hours"]
        grade = (jnp.arange(within_part.size) + within_part) / within_part.size
        drawn["time_to_go_hours"] = jnp.exp(_along(jnp.log(ranges["time_to_go_hours"]), grade))
        drawn["charge_efficiency"] = _along(ranges["charge_efficiency"], 1 - grade)

    hours = drawn["efficiency"] * drawn["time_to_go_hours"]
    if not task.physics.charges:
        return Devices(drawn["power_kw"], hours)
    round_trip = drawn["efficiency"] * drawn["charge_efficiency"]
    return Devices(drawn["power_kw"], hours, full_hours=hours, round_trip=round_trip)


def _uniform(bits: Array) -> Array:
    """Uniform numbers in (0, 1], so that no rating is zero. A float32 holds 24 of the 32 bits."""
    return ((bits >> 8) + 1).astype(jnp.float32) / 2**24


def _along(bounds: Array, share: Array) -> Array:
    low, high = bounds
    return low + (high - low) * share
