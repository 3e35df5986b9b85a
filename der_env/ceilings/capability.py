"""The capability curve: what a fleet can do, found with no simulation.

This is the E-p curve of Evans, Tindemans and Angeli (doi:10.1109/TSG.2019.2918058). For each power
level p, it gives the most energy E that the fleet can deliver above that level. A trace of requests
has a curve too: the energy that it asks for above each level. The requests can be met if, and only
if, their curve lies nowhere above the fleet's. Where it does, the widest gap between the two curves
is the least energy that must go unserved.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from der_env.arrays import Floats
from der_env.kernels import curve
from der_env.kernels.balance import ROUNDOFF
from der_env.model import checks
from der_env.model.fleet import Fleet, has_departures, warn_of_unmodelled
from der_env.model.requests import Requests, refuse_surplus

_DEFAULT_STEP_HOURS = 1.0
_LEAST_HOURS = 1e-12  # max_power_kw divides by its duration, which must be above zero
_SAME_LEAD_TOLERANCE = 1e-6  # relative: counterexamples this close to the best are as good


def vertices(power_kw: Floats, time_to_go: Floats) -> tuple[Floats, Floats]:
    """The vertices of a fleet's curve: levels in kW, rising from 0, and the kWh above each.

    Picture every device running at its rating until it is empty, stacked with the longest-lasting
    at the bottom. Level j is the rating of the lowest j devices, and the energy above that level is
    what the other devices hold. Empty devices are left out.
    """
    n_empty = time_to_go.size - np.count_nonzero(time_to_go)
    shortest_first = time_to_go.argsort()[n_empty:]
    sorted_kw = power_kw[shortest_first]
    sorted_kwh = sorted_kw * time_to_go[shortest_first]
    levels_kw = np.zeros(shortest_first.size + 1)
    energy_kwh = np.zeros(shortest_first.size + 1)
    levels_kw[1:] = sorted_kw[::-1].cumsum()
    energy_kwh[:-1] = sorted_kwh.cumsum()[::-1]
    return levels_kw, energy_kwh


def energy_above(levels: Floats, request_kw: Floats, step_hours: float) -> Floats:
    """The requests' own curve: the kWh that they ask for above each of ``levels``, in kW."""
    scratch, asked_kwh = np.empty_like(levels), np.empty_like(levels)
    curve.energy_above(levels, request_kw, step_hours, scratch, asked_kwh)
    return asked_kwh


def _survival_hours(
    levels_kw: Floats, energy_kwh: Floats, request_kw: Floats, step_hours: float, *, lenient: bool
) -> float:
    """How long a curve meets the requests.

    Only float64 round-off is overlooked, unless ``lenient``. Then so is a shortfall as small as
    float32 rounding could cause, as ``kernels.rounding`` describes.
    """
    scratch = np.empty((3, levels_kw.size))
    whole_steps, last_step_hours = curve.survival(
        levels_kw, energy_kwh, request_kw, step_hours, lenient, scratch
    )
    return whole_steps * step_hours + last_step_hours


def _meets_all(
    levels_kw: Floats, energy_kwh: Floats, request_kw: Floats, step_hours: float, *, lenient: bool
) -> bool:
    survival_hours = _survival_hours(levels_kw, energy_kwh, request_kw, step_hours, lenient=lenient)
    return survival_hours >= request_kw.size * step_hours


def _unserved_kwh(
    levels_kw: Floats, energy_kwh: Floats, request_kw: Floats, step_hours: float, *, lenient: bool
) -> float:
    """The widest gap by which the requests' curve lies above the fleet's."""
    if _meets_all(levels_kw, energy_kwh, request_kw, step_hours, lenient=lenient):
        return 0.0
    gap_kwh = energy_above(levels_kw, request_kw, step_hours) - energy_kwh
    beyond_roundoff = gap_kwh > ROUNDOFF * energy_kwh
    return float(gap_kwh[beyond_roundoff].max(initial=0.0))


def best_survival_hours(
    power_kw: Floats, time_to_go: Floats, request_kw: Floats, step_hours: float
) -> float:
    """An env's ceiling on survival. It checks nothing, and overlooks float32 rounding."""
    levels_kw, energy_kwh = vertices(power_kw, time_to_go)
    return _survival_hours(levels_kw, energy_kwh, request_kw, step_hours, lenient=True)


def least_unserved_kwh(
    power_kw: Floats, time_to_go: Floats, request_kw: Floats, step_hours: float
) -> float:
    """An env's bound on unserved energy. It checks nothing, and overlooks float32 rounding."""
    levels_kw, energy_kwh = vertices(power_kw, time_to_go)
    return _unserved_kwh(levels_kw, energy_kwh, request_kw, step_hours, lenient=True)


def as_trace(requests: Requests | ArrayLike, step_hours: float | None) -> tuple[Floats, float]:
    """Checked requests in kW, and how long each holds: their own step, the given one, or 1 h."""
    trace = requests if isinstance(requests, Requests) else Requests(requests, step_hours)
    refuse_surplus(trace.request_kw)
    own_hours = trace.step_hours
    if step_hours is not None:
        step_hours = checks.number("step_hours", step_hours, checks.MIN_STEP_HOURS)
        if own_hours:
            checks.same_step("step_hours", step_hours, own_hours)
    return trace.request_kw.copy(), own_hours or step_hours or _DEFAULT_STEP_HOURS


def check_stationary(fleet: object) -> None:
    """Refuse anything but a ``Fleet`` whose devices never leave."""
    if not isinstance(fleet, Fleet):
        raise TypeError(f"fleet must be a der_env.Fleet, got {type(fleet).__name__}")
    if has_departures(fleet):
        raise ValueError(
            "fleet has departure_hours, but the capability curve holds only for devices that "
            "stay; use DERFleetDepartures-v0"
        )
    warn_of_unmodelled(fleet, "the capability curve")


class CapabilityCurve:
    """Exact answers about what a fleet can do under the best possible dispatch.

    The curve gives, for each power level, the most energy that the fleet can deliver above that
    level. It is linear between its vertices. The answers need no simulation, and hold for a fleet
    that only discharges, starting from its stored energy.

    Args:
        fleet: The fleet. Its ``efficiency`` is applied to its stored energy.

    Attributes:
        power_kw: The power levels at the curve's vertices. They rise from 0 to the total rating of
            the devices that are not empty.
        energy_kwh: The most energy that the fleet can deliver above each level. It falls from all
            the deliverable energy to 0.

    Raises:
        TypeError: ``fleet`` is not a ``Fleet``.
        ValueError: A device has a finite ``departure_hours``.

    Example:
        >>> curve = CapabilityCurve(Fleet(power_kw=[10, 10], energy_kwh=[40, 20]))
        >>> curve.can_meet([20, 20, 10])
        True
        >>> curve.survival_hours([20, 20, 20])
        2.0
    """

    power_kw: Floats
    energy_kwh: Floats

    def __init__(self, fleet: Fleet) -> None:
        check_stationary(fleet)
        self.power_kw, self.energy_kwh = vertices(fleet.power_kw, fleet.time_to_go_hours)
        self._fleet = fleet

    def survival_hours(
        self, requests: Requests | ArrayLike, step_hours: float | None = None
    ) -> float:
        """Find the longest time for which the fleet can meet the requests.

        Args:
            requests: A ``Requests``, or a sequence in kW.
            step_hours: How long each request holds. By default, the requests' own step, or 1 h if
                they have none.

        Returns:
            The hours until the first shortfall, which may fall within a step. If every request can
            be met, the length of all the requests.

        Raises:
            ValueError: The requests are empty, negative or not finite, or ``step_hours`` is invalid
                or differs from their own step.
        """
        request_kw, hours = as_trace(requests, step_hours)
        return _survival_hours(self.power_kw, self.energy_kwh, request_kw, hours, lenient=False)

    def can_meet(self, requests: Requests | ArrayLike, step_hours: float | None = None) -> bool:
        """Tell whether some dispatch meets every request.

        Args:
            requests: A ``Requests``, or a sequence in kW.
            step_hours: How long each request holds. By default, the requests' own step, or 1 h if
                they have none.

        Returns:
            True if the fleet can meet all the requests in full.

        Raises:
            ValueError: The requests are empty, negative or not finite, or ``step_hours`` is invalid
                or differs from their own step.
        """
        request_kw, hours = as_trace(requests, step_hours)
        return _meets_all(self.power_kw, self.energy_kwh, request_kw, hours, lenient=False)

    def unserved_kwh(
        self, requests: Requests | ArrayLike, step_hours: float | None = None
    ) -> float:
        """Find the least energy that goes unserved, if the fleet carries on after a shortfall.

        Args:
            requests: A ``Requests``, or a sequence in kW.
            step_hours: How long each request holds. By default, the requests' own step, or 1 h if
                they have none.

        Returns:
            The unserved energy in kWh over all the requests. It is 0 if they can all be met.

        Raises:
            ValueError: The requests are empty, negative or not finite, or ``step_hours`` is invalid
                or differs from their own step.
        """
        request_kw, hours = as_trace(requests, step_hours)
        return _unserved_kwh(self.power_kw, self.energy_kwh, request_kw, hours, lenient=False)

    def max_power_kw(self, hours: float) -> float:
        """Find the largest constant power that the fleet can hold for a given time.

        Args:
            hours: How long the power must be held.

        Returns:
            The power in kW.

        Raises:
            ValueError: ``hours`` is not a finite number above zero.
        """
        hours = checks.number("hours", hours, _LEAST_HOURS)
        # A constant request asks (request - level) × hours above a level, so each vertex limits it.
        return float((self.power_kw + self.energy_kwh / hours).min())

    def max_multiple(
        self, requests: Requests | ArrayLike, step_hours: float | None = None
    ) -> float:
        """Find the largest factor by which the requests can be multiplied and still be met.

        Args:
            requests: A ``Requests``, or a sequence in kW.
            step_hours: How long each request holds. By default, the requests' own step, or 1 h if
                they have none.

        Returns:
            The factor. It is below 1 if the requests can't be met as they are, and ``inf`` if they
            are all zero.

        Raises:
            ValueError: The requests are empty, negative or not finite, or ``step_hours`` is invalid
                or differs from their own step.
        """
        request_kw, hours = as_trace(requests, step_hours)
        if not request_kw.any():
            return math.inf
        # For every k, the k largest requests must fit in what the fleet can deliver in k steps.
        durations_hours = hours * np.arange(1, request_kw.size + 1, dtype=np.float64)
        asked_kwh = hours * np.sort(request_kw)[::-1].cumsum()
        return float((self._deliverable_kwh(durations_hours) / asked_kwh).min())

    def covers(self, other: "CapabilityCurve") -> bool:
        """Tell whether this fleet can meet every trace of requests that another fleet can.

        Args:
            other: The other fleet's curve.

        Returns:
            True if this curve lies nowhere below the other. If it is False, ``counterexample``
            gives a request that shows why.
        """
        return self.counterexample(other) is None

    def counterexample(self, other: "CapabilityCurve") -> Requests | None:
        """Find a request that another fleet can meet and this fleet can't.

        Args:
            other: The other fleet's curve.

        Returns:
            A single constant request, whose ``step_hours`` is its duration, or ``None`` if this
            fleet covers the other. The duration is one at which the other fleet's relative lead is
            greatest, and the power is the most that the other fleet can hold for that long.
        """
        # Each fleet's deliverable energy is linear in the duration between its devices'
        # times-to-go. So if the other fleet leads at any duration, it leads at one of those.
        durations_hours = np.union1d(self._fleet.time_to_go_hours, other._fleet.time_to_go_hours)
        durations_hours = np.maximum(durations_hours, checks.MIN_STEP_HOURS)
        own_kwh = self._deliverable_kwh(durations_hours)
        other_kwh = other._deliverable_kwh(durations_hours)
        both_kwh = np.maximum(other_kwh + own_kwh, np.finfo(float).tiny)  # both may be empty
        lead = (other_kwh - own_kwh) / both_kwh
        if lead.max() <= ROUNDOFF:
            return None
        nearly_best = np.flatnonzero(lead >= lead.max() * (1 - _SAME_LEAD_TOLERANCE))
        longest = nearly_best[-1]
        hours = float(durations_hours[longest])
        return Requests([other_kwh[longest] / hours], hours)

    def _deliverable_kwh(self, durations_hours: Floats) -> Floats:
        """The most energy that the fleet can deliver within each duration.

        This is the sum over the devices of min(energy, rating × duration). The devices that outlast
        the duration give their rating throughout, and the others give all their energy. Both sums
        are at the vertex whose index is the number of outlasting devices.
        """
        time_to_go_hours = np.sort(self._fleet.time_to_go_hours)
        n_emptied = np.searchsorted(time_to_go_hours, durations_hours, side="right")
        n_outlasting = time_to_go_hours.size - n_emptied
        return self.energy_kwh[n_outlasting] + self.power_kw[n_outlasting] * durations_hours
