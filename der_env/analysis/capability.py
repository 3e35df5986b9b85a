"""The capability curve: what a fleet can do, found with no simulation.

This is the E-p curve of Evans, Tindemans and Angeli (doi:10.1109/TSG.2019.2918058): the energy
above each power level. A request can be met iff its curve lies nowhere above the fleet's.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from der_env.kernels import curve
from der_env.kernels.balance import ROUNDOFF
from der_env.kernels.machine.arrays import Floats
from der_env.model import checks
from der_env.model.fleet import Fleet
from der_env.model.requests import Requests, refuse_surplus


def vertices(power_kw: Floats, time_to_go: Floats) -> tuple[Floats, Floats]:
    """Above the rating of the longest-lasting devices, only the others' energy is left."""
    order = time_to_go.argsort()[time_to_go.size - np.count_nonzero(time_to_go) :]
    power = power_kw[order]
    levels, energy = np.zeros(order.size + 1), np.zeros(order.size + 1)
    power[::-1].cumsum(out=levels[1:])
    (power * time_to_go[order]).cumsum(out=energy[-2::-1] if order.size else energy[:0])
    return levels, energy


def energy_above(levels: Floats, request_kw: Floats, step_hours: float) -> Floats:
    out = np.empty_like(levels)
    curve.energy_above(levels, request_kw, step_hours, np.empty_like(levels), out)
    return out


def _survival(
    levels: Floats, energy: Floats, request_kw: Floats, step_hours: float, lenient: bool = False
) -> float:
    scratch = np.empty((3, levels.size))
    steps, part = curve.survival(levels, energy, request_kw, step_hours, lenient, scratch)
    return steps * step_hours + part


def _unserved(
    levels: Floats, energy: Floats, request_kw: Floats, step_hours: float, lenient: bool = False
) -> float:
    if _survival(levels, energy, request_kw, step_hours, lenient) >= request_kw.size * step_hours:
        return 0.0
    excess = energy_above(levels, request_kw, step_hours) - energy
    return float(excess[excess > ROUNDOFF * energy].max(initial=0.0))


def best_survival_hours(
    power_kw: Floats, time_to_go: Floats, request_kw: Floats, step_hours: float
) -> float:
    return _survival(*vertices(power_kw, time_to_go), request_kw, step_hours, lenient=True)


def least_unserved_kwh(
    power_kw: Floats, time_to_go: Floats, request_kw: Floats, step_hours: float
) -> float:
    return _unserved(*vertices(power_kw, time_to_go), request_kw, step_hours, lenient=True)


def as_trace(requests: Requests | ArrayLike, step_hours: float | None) -> tuple[Floats, float]:
    """Checked requests in kW, and how long each holds: their own step, the given one, or 1 h."""
    trace = requests if isinstance(requests, Requests) else Requests(requests, step_hours)
    refuse_surplus(trace.request_kw)
    if step_hours is not None:
        step_hours = checks.number("step_hours", step_hours, checks.MIN_STEP_HOURS)
        if not math.isclose(step_hours, trace.step_hours or step_hours, rel_tol=1e-4):
            raise ValueError(
                f"step_hours is {step_hours:g}, but the requests are {trace.step_hours:g} h apart"
            )
    return trace.request_kw.copy(), trace.step_hours or step_hours or 1.0


def check_stationary(fleet: Fleet) -> None:
    if not isinstance(fleet, Fleet):
        raise TypeError(f"fleet must be a der_env.Fleet, got {type(fleet).__name__}")
    if fleet.departure_hours is not None and np.isfinite(fleet.departure_hours).any():
        raise ValueError(
            "fleet has departure_hours, but the capability curve holds only for devices that "
            "stay; use DERFleetDepartures-v0"
        )


class CapabilityCurve:
    """Exact answers about a fleet under the best possible dispatch.

    ``requests`` is a ``Requests``, or a sequence in kW whose values hold ``step_hours`` (1 h) each.

    Attributes:
        power_kw: The power levels at the curve's vertices, rising from 0.
        energy_kwh: The most energy that the fleet can deliver above each level.
    """

    def __init__(self, fleet: Fleet) -> None:
        check_stationary(fleet)
        self.power_kw, self.energy_kwh = vertices(fleet.power_kw, fleet.time_to_go_hours)
        self._fleet = fleet

    def survival_hours(
        self, requests: Requests | ArrayLike, step_hours: float | None = None
    ) -> float:
        """When the fleet fails; the length of the requests if it doesn't."""
        return _survival(self.power_kw, self.energy_kwh, *as_trace(requests, step_hours))

    def can_meet(self, requests: Requests | ArrayLike, step_hours: float | None = None) -> bool:
        """Whether some dispatch meets every request."""
        request_kw, hours = as_trace(requests, step_hours)
        return (
            _survival(self.power_kw, self.energy_kwh, request_kw, hours) >= request_kw.size * hours
        )

    def unserved_kwh(
        self, requests: Requests | ArrayLike, step_hours: float | None = None
    ) -> float:
        """The least energy that goes unserved if the fleet carries on after a shortfall."""
        return _unserved(self.power_kw, self.energy_kwh, *as_trace(requests, step_hours))

    def max_power_kw(self, hours: float) -> float:
        """The largest constant power that the fleet can hold for ``hours``."""
        hours = checks.number("hours", hours, 1e-12)
        return float((self.power_kw + self.energy_kwh / hours).min())

    def max_multiple(
        self, requests: Requests | ArrayLike, step_hours: float | None = None
    ) -> float:
        """The largest factor on the requests that can be met; ``inf`` if they are all zero."""
        request_kw, hours = as_trace(requests, step_hours)
        if not request_kw.any():
            return math.inf
        durations = hours * np.arange(1, request_kw.size + 1, dtype=np.float64)
        asked_kwh = hours * np.sort(request_kw)[::-1].cumsum()
        return float((self._deliverable_kwh(durations) / asked_kwh).min())

    def covers(self, other: "CapabilityCurve") -> bool:
        """Whether this fleet can meet every request that the other can."""
        return self.counterexample(other) is None

    def counterexample(self, other: "CapabilityCurve") -> Requests | None:
        """A constant request that the other fleet meets and this one doesn't, if there is one."""
        # The deliverable energies are linear between these durations, so one of them shows it.
        durations = np.union1d(self._fleet.time_to_go_hours, other._fleet.time_to_go_hours)
        durations = np.maximum(durations, checks.MIN_STEP_HOURS)
        ours, theirs = self._deliverable_kwh(durations), other._deliverable_kwh(durations)
        lead = (theirs - ours) / np.maximum(theirs + ours, np.finfo(float).tiny)
        if lead.max() <= ROUNDOFF:
            return None
        best = np.flatnonzero(lead >= lead.max() * (1 - 1e-6))[-1]
        return Requests([theirs[best] / durations[best]], float(durations[best]))

    def _deliverable_kwh(self, durations: Floats) -> Floats:
        """``Σ min(E, p · duration)`` for each duration."""
        hours = np.sort(self._fleet.time_to_go_hours)
        outlasting = hours.size - np.searchsorted(hours, durations, side="right")
        return self.energy_kwh[outlasting] + self.power_kw[outlasting] * durations
