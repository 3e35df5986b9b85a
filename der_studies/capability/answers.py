"""The answers of ``der-bench fleet``, as JSON and as sentences.

They come from the fleet's capability curve, so they hold for the best possible dispatch of a fleet
that doesn't recharge. The sentences are written from the JSON, so the two always agree.
"""

import math
from typing import Any

from der_env.ceilings.capability import CapabilityCurve
from der_env.model.fleet import Fleet
from der_env.model.labels import plain, quantity
from der_env.model.requests import Requests

ANSWERS_VERSION = 1


def _request_answers(curve: CapabilityCurve, requests: Requests) -> dict[str, Any]:
    step_hours = requests.step_hours or 1.0
    multiple = curve.max_multiple(requests)  # infinite if nothing is requested
    unused_surplus_kwh = 0.0
    if requests.surplus_kw is not None:
        unused_surplus_kwh = float(requests.surplus_kw.sum() * step_hours)
    return {
        "steps": len(requests),
        "step_hours": step_hours,
        "peak_kw": float(requests.request_kw.max()),
        "energy_kwh": float(requests.request_kw.sum() * step_hours),
        "can_be_met": curve.can_meet(requests),
        "survival_hours": curve.survival_hours(requests),
        "unserved_kwh": curve.unserved_kwh(requests),
        "max_multiple": multiple if math.isfinite(multiple) else None,
        "unused_surplus_kwh": unused_surplus_kwh,
    }


def _versus(curve: CapabilityCurve, rival: CapabilityCurve) -> dict[str, Any]:
    """Whether a fleet meets every request that its rival does, or else a request that it fails."""
    request = curve.counterexample(rival)
    if request is None:
        return {"at_least_as_capable": True, "counterexample": None}
    counterexample = {
        "request_kw": float(request.request_kw[0]),
        "hours": request.step_hours,
        "fails_at_hours": curve.survival_hours(request),
    }
    return {"at_least_as_capable": False, "counterexample": counterexample}


def answer(
    fleet: Fleet, requests: Requests | None, duration_hours: list[float], other: Fleet | None
) -> dict[str, Any]:
    """What ``der-bench fleet --json`` prints, except for its ``files``.

    Args:
        fleet: The fleet that is asked about.
        requests: A request to try on the fleet, if there is one.
        duration_hours: The durations for which to find the largest constant power.
        other: A second fleet to compare with, if there is one.
    """
    curve = CapabilityCurve(fleet)
    answers: dict[str, Any] = {
        "format_version": ANSWERS_VERSION,
        "devices": len(fleet),
        "power_kw": float(fleet.power_kw.sum()),
        "energy_kwh": float(curve.energy_kwh[0]),
        "constant_power": [
            {"hours": hours, "power_kw": curve.max_power_kw(hours)} for hours in duration_hours
        ],
    }
    if requests is not None:
        answers["request"] = _request_answers(curve, requests)
    if other is not None:
        other_curve = CapabilityCurve(other)
        answers["this_versus_other"] = _versus(curve, other_curve)
        answers["other_versus_this"] = _versus(other_curve, curve)
    return answers


def _request_sentences(request: dict[str, Any]) -> list[str]:
    lines = []
    hours = request["steps"] * request["step_hours"]
    if request["can_be_met"]:
        lines.append(f"The request can be met for all of its {hours:g} h.")
    else:
        lines.append(
            f"The request can't be met: under the best dispatch without recharging, the fleet "
            f"fails after {request['survival_hours']:.4f} h of {hours:g} h."
        )
        lines.append(f"Least unserved energy: {quantity(request['unserved_kwh'], 'Wh')}.")

    multiple = request["max_multiple"]
    if multiple is not None:
        lines.append(f"Largest multiple of the request that can be met: {multiple:.5g}.")
        if multiple != 0 and not request["can_be_met"]:
            lines.append(f"Meeting all of it takes {1 / multiple:.5g} times this fleet.")

    surplus_kwh = request["unused_surplus_kwh"]
    if surplus_kwh:
        lines.append(
            f"The fleet doesn't recharge here, so {quantity(surplus_kwh, 'Wh')} of surplus "
            "goes unused. To use it, see der-bench run --env DERFleetRecharge-v0."
        )
    return lines


def _versus_sentence(versus: dict[str, Any], name: str, rival_name: str) -> str:
    if versus["at_least_as_capable"]:
        return f"{name} is at least as capable as {rival_name}, for every request."
    example = versus["counterexample"]
    return (
        f"{name} is not as capable as {rival_name}: {quantity(example['request_kw'], 'W')} for "
        f"{example['hours']:.5g} h is met by {rival_name}, and {name} fails after "
        f"{example['fails_at_hours']:.5g} h."
    )


def as_sentences(answers: dict[str, Any], name: str, other_name: str) -> str:
    """The result of ``answer`` as text. The names are used only if two fleets were compared."""
    lines = []
    if "request" in answers:
        lines += _request_sentences(answers["request"])
    lines.append("Largest constant power:")
    for entry in answers["constant_power"]:
        lines.append(f"  for {entry['hours']:g} h: {quantity(entry['power_kw'], 'W')}")
    if "this_versus_other" in answers:
        lines.append(_versus_sentence(answers["this_versus_other"], name, other_name))
        lines.append(_versus_sentence(answers["other_versus_this"], other_name, name))
    return "\n".join(map(plain, lines))
