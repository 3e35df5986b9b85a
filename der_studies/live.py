"""The dispatch for one request, now, for a controller that follows a live signal."""

from dataclasses import dataclass

import numpy as np

from der_env.arrays import Floats
from der_env.kernels.balance import ROUNDOFF
from der_env.kernels.rules import NO_BLUR, water_level
from der_env.model import checks
from der_env.model.fleet import (
    Fleet,
    charge_rating_kw,
    has_departures,
    round_trip,
    warn_of_unmodelled,
)

_SHORTEST_STEP_HOURS = 0.1 / 3600 * (1 - checks.STEP_TOLERANCE)  # 0.1 s, however it is rounded
# A height is a time-to-go, in blends. Above this one, float64 couldn't place the level finely, so
# such devices count as equal. At the shortest step, it is a time-to-go of three years.
_TALLEST = 1e9


@dataclass(frozen=True, eq=False)
class Dispatch:
    """What ``dispatch`` returns. Both attributes are negative when the request is to charge.

    Attributes:
        output_kw: The power that each device should hold through the step.
        short_kw: The part of the request that the fleet can't meet. It is 0 if the request is met.
    """

    output_kw: Floats
    short_kw: float


def _shares(weight_kw: Floats, height: Floats, cap: Floats, target_kw: float) -> Floats:
    """``clip(height - level, 0, cap)``, at the level where its sum by weight is the target."""
    shares, targets_kw = np.empty_like(cap), np.array([target_kw])
    # The kernel works on a batch of fleets, so each array gets a first axis of length 1.
    water_level(weight_kw[None], height[None], cap[None], targets_kw, NO_BLUR, shares[None])
    return np.minimum(shares, cap, out=shares)  # the kernel writes 1 for a device at its cap


def _short_kw(target_kw: float, most_kw: float) -> float:
    is_met = most_kw >= target_kw * (1.0 - ROUNDOFF)
    return 0.0 if is_met else target_kw - most_kw


def _discharge(fleet: Fleet, request_kw: float, hours: float, blend_hours: float) -> Dispatch:
    time_to_go = fleet.time_to_go_hours
    cap = np.minimum(time_to_go / hours, 1.0)
    power_kw = fleet.power_kw.copy()  # a read-only array would make Numba compile the kernel again
    height = time_to_go / blend_hours
    np.minimum(height, _TALLEST, out=height)
    output_kw = power_kw * _shares(power_kw, height, cap, request_kw)
    return Dispatch(output_kw, _short_kw(request_kw, float(power_kw @ cap)))


def _charge(fleet: Fleet, surplus_kw: float, hours: float, blend_hours: float) -> Dispatch:
    """The emptiest devices rise together, so one that loses more must take more.

    A device that takes ``u`` kW rises by ``u * round_trips / rating`` steps of time-to-go. The
    level is found for those rises. So ``cap`` is the most that each device can rise, and
    ``weight_kw`` turns a rise back into kW.

    Arrays are changed in place, since making new ones takes most of the time for a large fleet.
    """
    round_trips = round_trip(fleet)
    cap = fleet.capacity_kwh - fleet.energy_kwh
    cap *= fleet.efficiency
    cap /= fleet.power_kw
    cap /= hours  # now the time-to-go that each device lacks, in steps
    most_kw = charge_rating_kw(fleet)
    np.minimum(cap, round_trips * most_kw / fleet.power_kw, out=cap)
    round_trips[round_trips == 0] = 1.0  # a generator's cap is now 0, so any divisor will do
    weight_kw = fleet.power_kw / round_trips
    height = fleet.time_to_go_hours
    height /= -blend_hours
    np.maximum(height, -_TALLEST, out=height)

    output_kw = _shares(weight_kw, height, cap, surplus_kw)
    output_kw *= weight_kw
    np.minimum(output_kw, most_kw, out=output_kw)  # round-off must not exceed a rating
    np.subtract(0.0, output_kw, out=output_kw)  # negating would give an idle device -0.0
    return Dispatch(output_kw, 0.0 - _short_kw(surplus_kw, float(weight_kw @ cap)))


def dispatch(
    fleet: Fleet, request_kw: float, hours: float, blend_hours: float | None = None
) -> Dispatch:
    """Share one request among a fleet's devices, by the time-to-go rule.

    A device's time-to-go is how long it could run at its rating. To discharge, the devices with the
    longest time-to-go serve first. For a fleet that only discharges, no other rule meets the
    requests for longer. To charge, the devices with the shortest time-to-go take the power first.
    No device charges another, and ``fleet`` itself is not changed.

    Args:
        fleet: The devices, with the energy that they hold now. To charge, they need a
            ``capacity_kwh``, since a device without one counts as full. None is asked to take more
            than its ``charge_power_kw``.
        request_kw: The power that the fleet is asked to give. A negative request is to charge.
        hours: How long the outputs will be held, such as ``4 / 3600`` for four seconds. The
            shortest step is 0.1 s. No device is asked for more than it can hold for this long.
        blend_hours: Devices whose times-to-go are within this much of each other share the work.
            Give it if the devices report a rounded charge, which would otherwise switch them fully
            on and off as the readings change. It must be at least ``hours``. A few times the
            rounding of the time-to-go is enough, and more than that shortens the fleet's survival.

    Returns:
        Each device's output, and the part of the request that can't be met.

    Raises:
        TypeError: If ``fleet`` is not a ``Fleet``.
        ValueError: If a number is out of range, or if a device has a finite ``departure_hours``.

    Warns:
        UserWarning: If the fleet has ``standby_kw`` or ``no_load_kw``, which are left out.

    Example:
        >>> fleet = Fleet(power_kw=[10, 10], energy_kwh=[40, 20])
        >>> dispatch(fleet, 15, hours=0.25)
        Dispatch(output_kw=array([10.,  5.]), short_kw=0.0)
    """
    if not isinstance(fleet, Fleet):
        raise TypeError(f"fleet must be a der_env.Fleet, got {type(fleet).__name__}")
    if has_departures(fleet):
        raise ValueError(
            "fleet has departure_hours, which the time-to-go rule can't allow for; give a fleet of "
            "the devices that are there now, without departure_hours"
        )
    warn_of_unmodelled(fleet, "dispatch", ["charge_power_kw"])
    request_kw = checks.number("request_kw", request_kw, least=-checks.MAX_VALUE)
    hours = checks.number("hours", hours)
    if hours < _SHORTEST_STEP_HOURS:
        raise ValueError(f"hours must be at least 0.1 s, which is 0.1 / 3600; got {hours!r}")
    blend_hours = hours if blend_hours is None else checks.number("blend_hours", blend_hours)
    if blend_hours < hours:
        raise ValueError(
            f"blend_hours ({blend_hours:g}) must be at least the step ({hours:g} h); leave it out, "
            "since a step that long already blends the devices"
        )

    if request_kw < 0:
        return _charge(fleet, -request_kw, hours, blend_hours)
    return _discharge(fleet, request_kw, hours, blend_hours)
