"""The derivative of a step, taken backwards. ``der_env.differentiable`` hands it to torch.

Balancing is piecewise linear. Under a small change, a device that is idle stays idle, and a device
at its cap follows the cap. The other devices are *free*. They share one shift, which moves so that
the total stays at the request.

A device's *share* is its dispatch over its rating, and is negative when it charges. Its *fraction*
is the size of that share. With ``gain`` as its round trip when it charges, and 1 otherwise::

    time-to-go at the end = time-to-go at the start - share · gain · run_hours

``grad_x`` is the derivative of the loss by ``x``.
"""

from typing import NamedTuple

from der_env.arrays import Flags, Floats, Floats32
from der_env.kernels import state as at
from der_env.kernels.balance import ROUNDOFF
from der_env.kernels.machine.bounds import greater, lesser
from der_env.kernels.machine.jit import kernel

# A fraction this near to 0 or to the cap counts as being there, since a float32 action can't put a
# device there more exactly.
_AT_A_BOUND = 1e-6
# A device that runs out at the very moment of a failure must count as emptied, despite round-off.
_MOMENT_HOURS = 1e-12


class Step(NamedTuple):
    """What happened in one step of a batch. Arrays are (envs,) or (envs, devices)."""

    devices: Floats  # (envs, rows, devices); only the rows that a step never changes are read
    dt: float
    cross_charges: bool
    time_to_go: Floats  # at the step's start
    actions: Floats32  # a value outside [-1, 1] gets no gradient
    request_kw: Floats
    dispatch_kw: Floats
    run_hours: Floats  # how long the devices ran; 0 if the episode had already ended
    fell_short: Flags  # whether the step added to the unserved energy
    met_hours: Floats  # in a step that fell short, the survival time that it added


class Gradients(NamedTuple):
    """The derivatives of a loss by the quantities of a step."""

    dispatch_kw: Floats
    met_hours: Floats  # ``backward`` adds the effect of the time for which the devices ran
    short_kwh: Floats
    time_to_go: Floats  # given for the step's end, and changed to that for its start
    actions: Floats  # given as zeros, and filled in


@kernel
def _cap(
    rows: Floats, i: int, hours: float, charging: bool, run_hours: float
) -> tuple[float, float]:
    """Device i's largest fraction, and the slope by its time-to-go of its share at that cap."""
    if charging:
        per_gain = 1.0 / rows[at.ROUND_TRIP, i]
        hours_at_rating = greater(rows[at.CAPACITY_HOURS, i] - hours, 0.0) * per_gain
    else:
        per_gain = 1.0
        hours_at_rating = hours
    cap = lesser(hours_at_rating / run_hours, 1.0)
    slope = per_gain / run_hours if hours_at_rating < run_hours else 0.0
    return cap, slope


@kernel
def _share_per_action(cross_charges: bool, request_kw: float) -> float:
    """The slope of a free device's share by its action, at a fixed shift."""
    if cross_charges:
        return 1.0
    if request_kw < 0.0:
        return -0.5
    return 0.5


@kernel
def _through_dispatch(step: Step, grads: Gradients) -> None:
    """Carry the gradients back through the balancing, to the actions and the times-to-go."""
    # The loop over envs stays in this function. Outside it, the compiler would vectorise the sums
    # over devices differently, which changes the last bits of small fleets' gradients.
    for env in range(step.time_to_go.shape[0]):
        if step.run_hours[env] <= 0.0:
            continue
        rows = step.devices[env]
        power = rows[at.POWER]
        hours = step.time_to_go[env]
        dispatch_kw = step.dispatch_kw[env]
        run_hours = step.run_hours[env]
        grad_dispatch = grads.dispatch_kw[env]
        grad_hours = grads.time_to_go[env]
        grad_share = grads.actions[env]  # working space, until the second loop overwrites it

        # First, the gradient by each device's share, as if that share could change alone.
        free_kw = 0.0
        grad_shift = 0.0
        grad_run_hours = 0.0
        for i in range(power.size):
            fraction = abs(dispatch_kw[i]) / power[i]
            charging = dispatch_kw[i] < 0.0
            cap, cap_slope = _cap(rows, i, hours[i], charging, run_hours)
            gain = rows[at.ROUND_TRIP, i] if charging else 1.0
            grad_share[i] = grad_dispatch[i] * power[i] - grad_hours[i] * gain * run_hours
            if not charging:
                grad_run_hours -= fraction * (grad_hours[i] + grad_share[i] * cap_slope)
            is_free = _AT_A_BOUND < fraction < cap - _AT_A_BOUND
            if is_free:
                free_kw += power[i]
                grad_shift += grad_share[i]

        # But whatever more one device gives, the shift takes from the free devices.
        grad_free_kw = grad_shift / free_kw if free_kw > 0.0 else 0.0
        share_per_action = _share_per_action(step.cross_charges, step.request_kw[env])
        for i in range(power.size):
            fraction = abs(dispatch_kw[i]) / power[i]
            charging = dispatch_kw[i] < 0.0
            cap, cap_slope = _cap(rows, i, hours[i], charging, run_hours)
            grad_balanced_share = grad_share[i] - grad_free_kw * power[i]
            grads.actions[env, i] = 0.0
            is_at_cap = fraction >= cap - _AT_A_BOUND and fraction > 0.0
            if is_at_cap:
                grad_hours[i] += grad_balanced_share * cap_slope
            elif fraction > _AT_A_BOUND and abs(step.actions[env, i]) <= 1.0:
                grads.actions[env, i] = share_per_action * grad_balanced_share

        stopped_at_failure = run_hours < step.dt
        if stopped_at_failure:  # then the time for which the devices ran is the time that was met
            grads.met_hours[env] += grad_run_hours


@kernel
def _through_shortfall(env: int, step: Step, grads: Gradients) -> None:
    """Carry the gradients by the time met and by the shortfall back to the times-to-go.

    The request is met until the devices that run out first have given all that they hold::

        met_hours = the emptied devices' energy / (request_kw - the other devices' rating)
        short_kwh = request_kw · dt - Σ power · min(time_to_go, dt)
    """
    power = step.devices[env, at.POWER]
    hours = step.time_to_go[env]
    met_hours = step.met_hours[env]
    grad_hours = grads.time_to_go[env]

    emptied_within_hours = met_hours * (1.0 + ROUNDOFF) + _MOMENT_HOURS
    uncovered_kw = step.request_kw[env]
    for i in range(power.size):
        uncovered_kw -= power[i] if hours[i] > emptied_within_hours else 0.0

    depends_on_energy = met_hours > 0.0 and uncovered_kw > 0.0
    grad_emptied_kwh = grads.met_hours[env] / uncovered_kw if depends_on_energy else 0.0
    for i in range(power.size):
        grad_hours[i] += grad_emptied_kwh * power[i] if hours[i] <= emptied_within_hours else 0.0
        grad_hours[i] -= grads.short_kwh[env] * power[i] if hours[i] < step.dt else 0.0


@kernel
def backward(step: Step, grads: Gradients) -> None:
    """From the gradients by a step's results, write ``grads.actions`` and ``grads.time_to_go``."""
    _through_dispatch(step, grads)
    for env in range(step.time_to_go.shape[0]):
        if step.fell_short[env]:
            _through_shortfall(env, step, grads)
