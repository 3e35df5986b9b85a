"""The answers of ``der-bench fleet``, as figures and as sentences.

They come from the fleet's capability curve, so they hold for the best possible dispatch of a fleet
that doesn't recharge.
"""

import math

from der_env.ceilings.capability import CapabilityCurve
from der_env.model.fleet import Fleet
from der_env.model.labels import plain, quantity
from der_env.model.requests import Requests
from der_studies.json_form import Section

ANSWERS_VERSION = 1


class ConstantPower(Section, frozen=True):
    """The largest power that the fleet can hold for so many hours."""

    hours: float
    power_kw: float


class RequestAnswers(Section, frozen=True):
    """How well the fleet meets a request. ``max_multiple`` is ``None`` if nothing is requested."""

    steps: int
    step_hours: float
    peak_kw: float
    energy_kwh: float
    can_be_met: bool
    survival_hours: float
    unserved_kwh: float
    max_multiple: float | None
    unused_surplus_kwh: float


class Counterexample(Section, frozen=True):
    """A constant request that a rival meets, and when the fleet fails it."""

    request_kw: float
    hours: float
    fails_at_hours: float


class Versus(Section, frozen=True):
    """Whether a fleet meets every request that its rival does, or else a request that it fails."""

    at_least_as_capable: bool
    counterexample: Counterexample | None


class FleetAnswers(Section, frozen=True):
    """All the answers. The last three are given only for a request, or for a second fleet."""

    format_version: int
    devices: int
    power_kw: float
    energy_kwh: float
    constant_power: list[ConstantPower]
    request: RequestAnswers | None = None
    this_versus_other: Versus | None = None
    other_versus_this: Versus | None = None


def _request_answers(curve: CapabilityCurve, requests: Requests) -> RequestAnswers:
    step_hours = requests.step_hours or 1.0
    multiple = curve.max_multiple(requests)  # infinite if nothing is requested
    unused_surplus_kwh = 0.0
    if requests.surplus_kw is not None:
        unused_surplus_kwh = float(requests.surplus_kw.sum() * step_hours)
    return RequestAnswers(
        steps=len(requests),
        step_hours=step_hours,
        peak_kw=float(requests.request_kw.max()),
        energy_kwh=float(requests.request_kw.sum() * step_hours),
        can_be_met=curve.can_meet(requests),
        survival_hours=curve.survival_hours(requests),
        unserved_kwh=curve.unserved_kwh(requests),
        max_multiple=multiple if math.isfinite(multiple) else None,
        unused_surplus_kwh=unused_surplus_kwh,
    )


def _versus(curve: CapabilityCurve, rival: CapabilityCurve) -> Versus:
    request = curve.counterexample(rival)
    if request is None:
        return Versus(at_least_as_capable=True, counterexample=None)
    counterexample = Counterexample(
        request_kw=float(request.request_kw[0]),
        hours=request.step_hours or 1.0,
        fails_at_hours=curve.survival_hours(request),
    )
    return Versus(at_least_as_capable=False, counterexample=counterexample)


def answer(
    fleet: Fleet, requests: Requests | None, duration_hours: list[float], other: Fleet | None
) -> FleetAnswers:
    """What ``der-bench fleet --json`` prints, except for its ``files``.

    Args:
        fleet: The fleet that is asked about.
        requests: A request to try on the fleet, if there is one.
        duration_hours: The durations for which to find the largest constant power.
        other: A second fleet to compare with, if there is one.
    """
    curve = CapabilityCurve(fleet)
    other_curve = None if other is None else CapabilityCurve(other)
    return FleetAnswers(
        format_version=ANSWERS_VERSION,
        devices=len(fleet),
        power_kw=float(fleet.power_kw.sum()),
        energy_kwh=float(curve.energy_kwh[0]),
        constant_power=[
            ConstantPower(hours, curve.max_power_kw(hours)) for hours in duration_hours
        ],
        request=None if requests is None else _request_answers(curve, requests),
        this_versus_other=None if other_curve is None else _versus(curve, other_curve),
        other_versus_this=None if other_curve is None else _versus(other_curve, curve),
    )


def _request_sentences(request: RequestAnswers) -> list[str]:
    lines = []
    hours = request.steps * request.step_hours
    if request.can_be_met:
        lines.append(f"The request can be met for all of its {hours:g} h.")
    else:
        lines.append(
            f"The request can't be met: under the best dispatch without recharging, the fleet "
            f"fails after {request.survival_hours:.4f} h of {hours:g} h."
        )
        lines.append(f"Least unserved energy: {quantity(request.unserved_kwh, 'Wh')}.")

    multiple = request.max_multiple
    if multiple is not None:
        lines.append(f"Largest multiple of the request that can be met: {multiple:.5g}.")
        if multiple != 0 and not request.can_be_met:
            lines.append(f"Meeting all of it takes {1 / multiple:.5g} times this fleet.")

    surplus_kwh = request.unused_surplus_kwh
    if surplus_kwh:
        lines.append(
            f"The fleet doesn't recharge here, so {quantity(surplus_kwh, 'Wh')} of surplus "
            "goes unused. To use it, see der-bench run --env DERFleetRecharge-v0."
        )
    return lines


def _versus_sentence(versus: Versus, name: str, rival_name: str) -> str:
    example = versus.counterexample
    if example is None:
        return f"{name} is at least as capable as {rival_name}, for every request."
    return (
        f"{name} is not as capable as {rival_name}: {quantity(example.request_kw, 'W')} for "
        f"{example.hours:.5g} h is met by {rival_name}, and {name} fails after "
        f"{example.fails_at_hours:.5g} h."
    )


def as_sentences(answers: FleetAnswers, name: str, other_name: str) -> str:
    """The result of ``answer`` as text. The names are used only if two fleets were compared."""
    lines = []
    if answers.request:
        lines += _request_sentences(answers.request)
    lines.append("Largest constant power:")
    for entry in answers.constant_power:
        lines.append(f"  for {entry.hours:g} h: {quantity(entry.power_kw, 'W')}")
    if answers.this_versus_other and answers.other_versus_this:
        lines.append(_versus_sentence(answers.this_versus_other, name, other_name))
        lines.append(_versus_sentence(answers.other_versus_this, other_name, name))
    return "\n".join(map(plain, lines))
