"""The model of docs/model.md as plain code, for one fleet. Start with ``step``.

The sections below follow that page, and use its symbols. Each array has a value for every device::

    p    the ratings, in kW                 P    the request, in kW; a negative one is a surplus
    x    the times-to-go, in hours          dt   the length of a step, Δt, in hours
    a    the action, from -1 to 1           tau  the hours of a step for which P is met, τ
    c    the caps                           u    the outputs, in kW; a negative one is charging

A device's *share* is its output over its rating.

Every function is pure, and takes its array library, ``xp``, from its arguments. So the same code
runs on NumPy, where a debugger can follow it, and on JAX, where it is the physics of ``jax_env``.
For JAX's sake no ``if`` looks at a value: both cases are computed, and ``xp.where`` picks one.
Nothing here checks its arguments, and every array must hold floats.

The Gymnasium envs run the same model in ``kernels``, which is far faster and forgives the rounding
of float32 actions. The tests compare the two. The ladder's regret, noise, distractors and meters
are no part of the model, and are not here.
"""

from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import numpy as np

from der_env.arrays import Array
from der_env.model.fleet import Fleet, full_hours, round_trip, steps_stayed
from der_env.model.layout import Layout
from der_env.model.tasks import Task

# A fleet and a request


class Parameters(NamedTuple):
    """What stays the same throughout an episode."""

    p: Array
    X: Array  # each device's time-to-go when it is full
    eta: Array  # η: the energy that each device can deliver for each unit that it absorbs
    stay_steps: Array  # the whole steps for which each device stays; infinite if it never leaves
    dt: float
    steps: int  # the episode is truncated after this many
    clock_hours: float = 0.0  # the time of day at which the episode begins; it is only observed

    @classmethod
    def of(cls, fleet: Fleet, dt: float, steps: int) -> "Parameters":
        """The parameters for an episode of a ``Fleet``, as NumPy arrays."""
        stay_steps = steps_stayed(fleet, dt)
        if stay_steps is None:
            stay_steps = np.full(len(fleet), np.inf)
        return cls(fleet.power_kw, full_hours(fleet), round_trip(fleet), stay_steps, dt, steps)


class State(NamedTuple):
    """What changes from step to step."""

    x: Array
    k: Array  # the number of steps completed; a step that terminates the episode isn't counted
    survival_hours: Array  # the time so far, up to the first shortfall
    unserved_kwh: Array  # the shortfalls so far, each over the whole of its step


class Outcome(NamedTuple):
    """What a step gives, besides the next state."""

    u: Array  # each device's mean output, over the time for which the step ran
    reward: Array
    terminated: Array  # whether the fleet has failed
    truncated: Array  # whether the episode has reached its horizon


def start(params: Parameters, x: Array) -> State:
    """The state in which an episode begins, with these times-to-go."""
    xp = _library(x)
    k = xp.asarray(0)
    zero = xp.zeros((), x.dtype)
    return State(depart(params, x, k), k, survival_hours=zero, unserved_kwh=zero)


def available_kw(p: Array, x: Array) -> Array:
    """The total rating of the devices that are not empty."""
    xp = _library(x)
    return xp.sum(xp.where(x > 0, p, 0))


# One step


def step(task: Task, params: Parameters, state: State, a: Array, P: Array) -> tuple[State, Outcome]:
    """Meet the request ``P`` for one step, as nearly in the way that ``a`` asks as is possible."""
    xp = _library(state.x)
    p, x, dt = params.p, state.x, params.dt
    a = xp.clip(a, -1, 1)

    # Whether the request can be met doesn't depend on the action.
    c = cap(x, dt)
    shortfall_kw = _excess(P, xp.sum(p * c))
    falls_short = shortfall_kw > 0
    tau = xp.where(falls_short, run_time(p, x, P, dt), dt)

    # The action decides who serves it.
    if task.cross_charges:
        share = cross_charging_shares(p, a, c, room(params, x), P)
    elif task.surplus:
        share = recharging_shares(p, a, c, room(params, x), P)
    else:
        share = balance(p, (a + 1) / 2, 0, c, P)

    # But a fleet that falls short has no choice. Every device gives all that it can, either until
    # the fleet fails or for the whole step.
    if task.physics.carries_on:
        run_hours, reward, terminated = dt, 0 - shortfall_kw * dt, xp.asarray(False)
    else:
        run_hours, reward, terminated = tau, tau, falls_short
    share = xp.where(falls_short, cap(x, run_hours), share)

    k = xp.where(terminated, state.k, state.k + 1)
    has_survived = state.unserved_kwh == 0
    next_state = State(
        x=depart(params, drain(params, x, share, run_hours), k),
        k=k,
        survival_hours=xp.where(has_survived, state.k * dt + tau, state.survival_hours),
        unserved_kwh=state.unserved_kwh + shortfall_kw * dt,
    )
    return next_state, Outcome(p * share, reward, terminated, truncated=k >= params.steps)


def cap(x: Array, hours: float) -> Array:
    """``c = min(1, x / Δt)``: the largest share that each device can hold for so many hours."""
    xp = _library(x)
    return _ratio(xp.minimum(x, hours), hours)


def balance(p: Array, wanted: Array, least: Array | float, most: Array, P: Array) -> Array:
    """The shares ``clip(wanted + λ, least, most)``, at the shift λ whose outputs add up to ``P``.

    If no shift reaches ``P``, these are the shares that come nearest to it.
    """
    xp = _library(wanted)
    shift = _search(p, wanted, least, most, is_too_low=lambda _shift, total_kw: total_kw < P)
    share = xp.clip(wanted + shift, least, most)

    # The search tells which devices are *free*, or at neither bound. They all move together, to
    # make up what is still missing. That also gives the result its gradient.
    is_free = (least < share) & (share < most)
    missing_kw = P - xp.sum(p * share)
    correction = _ratio(missing_kw, xp.sum(p * is_free))
    return xp.clip(share + is_free * correction, least, most)


def run_time(p: Array, x: Array, P: Array, dt: float) -> Array:
    """For a step that falls short: the longest time τ for which ``Σ p · min(x, τ) ≥ P · τ``."""
    xp = _library(x)

    def can_last(tau: Array, given_kwh: Array) -> Array:
        return _excess(P * tau, given_kwh) == 0

    # The search tells which devices run out. Until τ, they must supply all that the others can't.
    runs_out = x < _search(p, 0, 0, xp.minimum(x, dt), is_too_low=can_last)
    return _ratio(xp.sum(p * x * runs_out), P - xp.sum(p * ~runs_out))


def drain(params: Parameters, x: Array, share: Array, hours: float) -> Array:
    """The times-to-go after running at these shares. A device that charges keeps η of its input."""
    xp = _library(x)
    used_hours = xp.where(share < 0, params.eta * share, share) * hours
    return xp.minimum(_excess(x, used_hours), params.X)


# The optimal policy over a step


def optimal_action(params: Parameters, x: Array, P: Array) -> Array:
    """The action whose shares are ``clip((x - z) / Δt, 0, c)``, at the water level z that meets P.

    It is optimal where no device leaves or charges.
    """
    dt = params.dt
    share = balance(params.p, x / dt, 0, cap(x, dt), P)  # its shift is -z / Δt
    return 2 * share - 1


# The capability curve


def capability_curve(p: Array, x: Array) -> tuple[Array, Array]:
    """The curve's corners: levels of power in kW, and the kWh that the fleet can give above each.

    Stack the devices, with the longest time-to-go at the bottom. Each level is the top of a device,
    or 0, and the energy above it is all that the higher devices hold.
    """
    xp = _library(x)
    longest_first = xp.argsort(-x)
    rating_kw, held_kwh = p[longest_first], (p * x)[longest_first]
    zero = xp.zeros(1, x.dtype)
    level_kw = xp.concatenate([zero, xp.cumsum(rating_kw)])
    energy_kwh = xp.concatenate([xp.cumsum(held_kwh[::-1])[::-1], zero])
    return level_kw, energy_kwh


def ceiling_hours(p: Array, x: Array, requests: Array, hours: Array | float) -> Array:
    """The longest survival: the moment at which the requests' curve first crosses the fleet's.

    ``hours`` is how long the requests hold: one number, or one for each. Like the optimal action,
    this holds where no device leaves or charges.
    """
    xp = _library(x)
    level_kw, energy_kwh = capability_curve(p, x)

    # These arrays have a row for each request, and a column for each level.
    lasts_hours = xp.broadcast_to(hours, requests.shape)[:, None]
    above_kw = _excess(requests[:, None], level_kw)
    asked_so_far_kwh = xp.cumsum(above_kw * lasts_hours, axis=0)
    overdrawn_kwh = _excess(asked_so_far_kwh, energy_kwh)
    met_before_overdraft_kwh = xp.maximum(above_kw * lasts_hours - overdrawn_kwh, 0)
    met_hours = xp.where(overdrawn_kwh > 0, _ratio(met_before_overdraft_kwh, above_kw), lasts_hours)
    return -_largest(-xp.sum(met_hours, axis=0))  # at the level that runs out first


def least_unserved_kwh(p: Array, x: Array, requests: Array, hours: Array | float) -> Array:
    """The most by which the requests' curve is above the fleet's. See ``ceiling_hours``."""
    xp = _library(x)
    level_kw, energy_kwh = capability_curve(p, x)
    lasts_hours = xp.broadcast_to(hours, requests.shape)[:, None]
    asked_kwh = xp.sum(_excess(requests[:, None], level_kw) * lasts_hours, axis=0)
    return _largest(_excess(asked_kwh, energy_kwh))


# The energy at risk


def energy_at_risk_kwh(p: Array, x: Array, optimal_x: Array, dt: float) -> Array:
    """The largest ``F*(k) - F(k)`` over whole steps k, where ``F(k) = Σ p · min(x, k Δt)``.

    ``F*`` is that of the same devices with ``optimal_x``. It is concave, and so is ``F``. So their
    difference is convex between the corners of ``F*``, and is largest at a step beside one.
    """
    xp = _library(x)
    whole_steps = xp.floor(optimal_x / dt)
    hours = xp.concatenate([whole_steps, whole_steps + 1])[:, None] * dt
    gap_kwh = xp.sum(p * (xp.minimum(optimal_x, hours) - xp.minimum(x, hours)), axis=1)
    return xp.maximum(_largest(gap_kwh), 0)


# Tasks beyond the theorem


def depart(params: Parameters, x: Array, k: Array) -> Array:
    """The times-to-go once ``k`` steps are done. A device that has left counts as empty."""
    xp = _library(x)
    return xp.where(k < params.stay_steps, x, 0)


def room(params: Parameters, x: Array) -> Array:
    """``r = min(1, (X - x) / (η Δt))``: the largest share that each device can absorb for a step.

    It is 0 for a generator, whose η is 0.
    """
    hours_until_full = _ratio(params.X - x, params.eta)
    return cap(hours_until_full, params.dt)


def recharging_shares(p: Array, a: Array, c: Array, r: Array, P: Array) -> Array:
    """Either every device serves the request, or every device absorbs the surplus."""
    xp = _library(a)
    most = xp.where(P < 0, r, c)
    return xp.sign(P) * balance(p, (a + 1) / 2, 0, most, xp.abs(P))


def cross_charging_shares(p: Array, a: Array, c: Array, r: Array, P: Array) -> Array:
    """``clip(a + λ, -r, c)``: some devices may charge while others discharge."""
    return balance(p, a, -r, c, P)


# The observation


class Scales(NamedTuple):
    """What an observation shows as 1. An env has these as its arguments of the same names."""

    time_scale_hours: float  # a time-to-go
    stay_scale_hours: float  # the time until a departure
    rating_scale_kw: float  # with ``full_state``, the largest rating


def observe(
    layout: Task | Layout, scales: Scales, params: Parameters, state: State, P: Array
) -> Array:
    """What the agent sees before a step with the request ``P``. docs/env.md defines each part.

    ``layout`` names the parts, in their order. A task is the layout of its own observations.
    """
    xp = _library(state.x)
    p, k, dt = params.p, state.k, params.dt
    request_share = xp.where(k < params.steps, P, 0) / xp.sum(p)  # none follows the last step
    clock_angle = 2 * xp.pi * (params.clock_hours + k * dt) / 24
    parts = {
        "time_to_go": state.x / scales.time_scale_hours,
        "rating": p / _largest(p),
        "time_left": (params.stay_steps - k) * dt / scales.stay_scale_hours,
        "capacity": params.X / scales.time_scale_hours,
        "efficiency": params.eta,
        "request": request_share,
        "surplus": -request_share,
        "clock_sin": (xp.sin(clock_angle) + 1) / 2,
        "clock_cos": (xp.cos(clock_angle) + 1) / 2,
        "largest_rating": _largest(p) / scales.rating_scale_kw,
        "elapsed": k / params.steps,
    }
    shown = xp.hstack([parts[name] for name in (*layout.blocks, *layout.fleet_wide)])
    return xp.clip(shown, 0, 1)


# Arithmetic

# Two sums count as equal if they are within this many of their type's smallest relative steps. In
# float64 that is 4e-15 of their size, and in float32 it is 2e-6.
_ROUND_OFF_STEPS = 16
# Trying every corner takes n² operations for n devices. Up to here, JAX does that faster than it
# bisects.
_FEW_DEVICES = 16


def _library(array: Array) -> ModuleType:
    """NumPy or ``jax.numpy``, whichever the array is from. NumPy 1's arrays don't say."""
    return array.__array_namespace__() if hasattr(array, "__array_namespace__") else np


def _excess(amount: Array, limit: Array) -> Array:
    """``max(amount - limit, 0)``, but 0 if the two differ only by round-off.

    So ratings of 0.1 and 0.7 kW can meet a request of 0.8 kW, though their sum is a hair less.
    """
    difference = amount - limit
    xp = _library(difference)
    round_off = _ROUND_OFF_STEPS * xp.finfo(difference.dtype).eps * limit
    return xp.where(difference <= round_off, 0, difference)


def _ratio(top: Array, bottom: Array | float) -> Array:
    """``top / bottom``, or 0 unless ``bottom`` is positive. Its gradient is finite there too."""
    xp = _library(top)
    is_positive = bottom > 0
    return xp.where(is_positive, top / xp.where(is_positive, bottom, 1), 0)


def _search(
    p: Array,
    base: Array | float,
    least: Array | float,
    most: Array,
    is_too_low: Callable[[Array, Array], Array],
) -> Array:
    """Look for the number t at which ``is_too_low(t, Σ p · clip(base + t, least, most))`` ends.

    That sum has a *corner* wherever a device reaches a bound, and is straight in between. The
    result is some point of the right straight piece, on which the caller can then solve exactly.
    It has no gradient.
    """
    xp = _library(p)
    base, least, most = xp.broadcast_arrays(base, least, most)
    corners = xp.concatenate([least - base, most - base])
    margin = (xp.max(corners) - xp.min(corners)) / 2  # for the flat piece at each end
    low, high = xp.min(corners) - margin, xp.max(corners) + margin

    if p.size <= _FEW_DEVICES:
        # Try all the corners at once.
        totals = sum(p[i] * xp.clip(base[i] + corners, least[i], most[i]) for i in range(p.size))
        too_low = is_too_low(corners, xp.asarray(totals))
        corner_below = xp.max(xp.where(too_low, corners, low))
        corner_above = xp.min(xp.where(too_low, high, corners))
        return _without_gradient((corner_below + corner_above) / 2)

    # Bisect, with a pass for each bit of the type's precision, and one for the margins.
    width = high - low
    for _ in range(xp.finfo(width.dtype).nmant + 2):
        width = width / 2
        trial = high - width
        total = xp.sum(p * xp.clip(base + trial, least, most))
        high = xp.where(is_too_low(trial, total), high, trial)
    return _without_gradient(high)


# JAX's compiler may compute a value twice, and round it differently each time. The gradient of its
# ``max`` and ``min`` then finds no entry that equals the result, and is NaN. The next two functions
# keep gradients away from those.


def _largest(values: Array) -> Array:
    """The largest of the values, taken by its index."""
    xp = _library(values)
    return values[xp.argmax(values)]


def _without_gradient(value: Array) -> Array:
    """The value, rounded far too finely to matter. Rounding has no gradient, in any library."""
    xp = _library(value)
    return xp.round(value * 2.0**64) / 2.0**64
