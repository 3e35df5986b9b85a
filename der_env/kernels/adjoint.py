"""The derivative of a step, taken backwards.

Balancing is piecewise linear. A device that is idle stays so, one at its cap follows the cap, and
the others share one shift, which moves so that the total stays at the request.
"""

from der_env.kernels.balance import ROUNDOFF
from der_env.kernels.crossing import crosses
from der_env.kernels.machine import state as at
from der_env.kernels.machine.arrays import Floats, Floats32
from der_env.kernels.machine.bounds import greater, lesser
from der_env.kernels.machine.jit import kernel

_AT_A_BOUND = 1e-6  # of a rating: a float32 action can't put a device there more exactly

# facts[env, entry]: what happened in the step.
REQUEST_KW, RUN_HOURS, MET_HOURS, SHORT = range(4)


@kernel
def _cap(
    fleet: Floats, i: int, hours: float, charging: bool, run_hours: float
) -> tuple[float, float]:
    """A device's largest fraction, and the derivative in its time-to-go of its share there."""
    slope = 1.0 / fleet[at.ROUND_TRIP, i] if charging else 1.0
    left = greater(fleet[at.CAPACITY_HOURS, i] - hours, 0.0) * slope if charging else hours
    return lesser(left / run_hours, 1.0), slope / run_hours if left < run_hours else 0.0


@kernel
def backward(
    devices: Floats,
    dt: float,
    facts: Floats,
    actions: Floats32,
    before: Floats,
    dispatch: Floats,
    by_dispatch: Floats,
    by_met: Floats,
    by_short: Floats,
    by_hours: Floats,
    by_action: Floats,
) -> None:
    """``by_…`` is a loss's derivative by that quantity. ``before`` is the time-to-go at the start.

    ``by_hours`` comes for the step's end, and leaves for its start. ``by_action`` comes as zeros.
    """
    for env in range(before.shape[0]):
        fleet, power, hours, grad = devices[env], devices[env, at.POWER], before[env], by_hours[env]
        request_kw, run, met = facts[env, REQUEST_KW], facts[env, RUN_HOURS], facts[env, MET_HOURS]
        short = facts[env, SHORT] > 0.0
        # An action's effect on a device's signed share of its rating.
        per_action = 1.0 if crosses(fleet) else -0.5 if request_kw < 0.0 else 0.5
        by_share = by_action[env]  # until the last loop
        free_kw, pull, by_run = 0.0, 0.0, 0.0
        for i in range(power.size if run > 0.0 else 0):
            fraction, charging = abs(dispatch[env, i]) / power[i], dispatch[env, i] < 0.0
            cap, slope = _cap(fleet, i, hours[i], charging, run)
            gain = fleet[at.ROUND_TRIP, i] if charging else 1.0
            by_share[i] = by_dispatch[env, i] * power[i] - grad[i] * gain * run
            if not charging:
                by_run -= fraction * (grad[i] + by_share[i] * slope)
            if _AT_A_BOUND < fraction < cap - _AT_A_BOUND:
                free_kw += power[i]
                pull += by_share[i]
        pull = (
            pull / free_kw if free_kw > 0.0 else 0.0
        )  # the derivative by a kW of the free devices
        for i in range(power.size if run > 0.0 else 0):
            fraction, charging = abs(dispatch[env, i]) / power[i], dispatch[env, i] < 0.0
            cap, slope = _cap(fleet, i, hours[i], charging, run)
            net, by_share[i] = by_share[i] - pull * power[i], 0.0
            if fraction >= cap - _AT_A_BOUND and fraction > 0.0:
                grad[i] += net * slope
            elif fraction > _AT_A_BOUND and abs(actions[env, i]) <= 1.0:
                by_action[env, i] = per_action * net
        if short:
            # The request is met until the devices that run out first have given what they hold.
            lacking_kw, spent = request_kw, met * (1.0 + ROUNDOFF) + 1e-12  # some just at the end
            for i in range(power.size):
                lacking_kw -= power[i] if hours[i] > spent else 0.0
            by_end = by_met[env] + (by_run if run < dt else 0.0)
            by_end = by_end / lacking_kw if met > 0.0 and lacking_kw > 0.0 else 0.0
            for i in range(power.size):
                grad[i] += by_end * power[i] if hours[i] <= spent else 0.0
                grad[i] -= by_short[env] * power[i] if hours[i] < dt else 0.0
