"""Test a series of requests against a fleet's capability curve, with no simulation.

The curve is given by its vertices: ``energy[j]`` is the most that the fleet can deliver above the
power level ``levels[j]``, in kWh and kW. Levels rise from 0 to the available power. Requests can be
met if and only if they ask for no more than that above any level. The fleet's curve is linear
between vertices and the requests' curve is convex, so only the vertices need checking.
"""

from der_env.arrays import Floats
from der_env.kernels.balance import ROUNDOFF
from der_env.kernels.machine.bounds import greater, lesser
from der_env.kernels.machine.jit import kernel
from der_env.kernels.rounding import ceiling_slack_kwh


@kernel
def _highest_level_below(levels: Floats, request_kw: float) -> int:
    """The index of the highest level that a positive request passes by more than round-off."""
    low, high = 0, levels.size - 1
    while low < high:
        middle = (low + high + 1) // 2
        if levels[middle] * (1.0 + ROUNDOFF) < request_kw:
            low = middle
        else:
            high = middle - 1
    return low


@kernel
def energy_above(levels: Floats, requests: Floats, dt: float, counts: Floats, out: Floats) -> None:
    """Write the energy that ``requests`` ask above each level to ``out``.

    Each request is first entered at the highest level below it. A sweep from the top then adds to
    each level what is asked above the next. That takes O(requests · log levels + levels).
    ``counts`` is working space, for the hours of the requests that are entered at each level.
    """
    for j in range(levels.size):
        counts[j] = 0.0
        out[j] = 0.0
    for request_kw in requests:
        if request_kw > 0.0:
            j = _highest_level_below(levels, request_kw)
            counts[j] += dt
            out[j] += (request_kw - levels[j]) * dt
    hours_above = 0.0
    for j in range(levels.size - 2, -1, -1):
        hours_above += counts[j + 1]
        out[j] += out[j + 1] + hours_above * (levels[j + 1] - levels[j])


@kernel
def _fits(energy: Floats, used: Floats, asked: Floats) -> bool:
    """Whether every level can give the energy that is ``asked``, on top of what is ``used``."""
    for j in range(energy.size):
        if asked[j] > 0.0 and used[j] + asked[j] > energy[j] * (1.0 + ROUNDOFF):
            return False
    return True


@kernel
def _judge_step(
    levels: Floats,
    energy: Floats,
    used: Floats,
    asked: Floats,
    request_kw: float,
    dt: float,
    lenient: bool,
) -> tuple[bool, float]:
    """For one step that doesn't fit: whether it counts as failed, and the hours that are met."""
    failed = False
    met_hours = dt
    for j in range(levels.size):
        left_kwh = greater(energy[j] - used[j], 0.0)
        roundoff_kwh = energy[j] * ROUNDOFF
        asks_too_much = asked[j] > left_kwh + roundoff_kwh
        asks_of_empty_devices = asked[j] > 0.0 and left_kwh == 0.0
        if asks_too_much or asks_of_empty_devices:
            met_hours = lesser(met_hours, dt * left_kwh / asked[j])
            emptying_kw = levels[-1] - levels[j] if left_kwh > roundoff_kwh else 0.0
            slack_kwh = ceiling_slack_kwh(request_kw, emptying_kw, dt)
            if not lenient or asked[j] - left_kwh > slack_kwh:
                failed = True
    return failed, met_hours


@kernel
def survival(
    levels: Floats, energy: Floats, requests: Floats, dt: float, lenient: bool, scratch: Floats
) -> tuple[int, float]:
    """How long a fleet with this curve can meet ``requests``, each of which lasts a step.

    The search tries a stretch of steps at a time, at first all of them. It takes a stretch that
    fits under the curve, and halves one that doesn't, until a single step doesn't fit. If that
    step's miss can be overlooked, the search goes on, with stretches that double while they fit.

    Only float64 round-off is overlooked, unless ``lenient`` adds the slack of an env's ceiling.
    ``scratch`` is working space of shape (3, vertices).

    Returns:
        The number of whole steps that can be met, and the hours that can be met of the next step.
    """
    counts = scratch[0]
    asked = scratch[1]  # the energy above each level in the stretch that is being tried
    used = scratch[2]  # the energy above each level in the steps that have been met
    for j in range(levels.size):
        used[j] = 0.0

    steps_met = 0
    stretch = requests.size
    growing = True
    while steps_met < requests.size:
        stretch = min(stretch, requests.size - steps_met)
        energy_above(levels, requests[steps_met : steps_met + stretch], dt, counts, asked)
        if not _fits(energy, used, asked):
            if stretch > 1:
                stretch = (stretch + 1) // 2
                growing = False
                continue
            request_kw = requests[steps_met]
            failed, met_hours = _judge_step(levels, energy, used, asked, request_kw, dt, lenient)
            if failed:
                return steps_met, met_hours
            growing = True
        for j in range(levels.size):
            used[j] += asked[j]
        steps_met += stretch
        if growing:
            stretch *= 2
    return steps_met, 0.0
