"""One env's step, and the start of its episode. ``dynamics.step`` is the same physics, put plainly.

A step is ``dispatch.prepare``, then ``dispatch.improve`` as often as is useful, and then
``finish_step``. The usual path ends in ``dispatch.discharge``, where the energy moves. Forgiving
and mending are for rare near misses that are due to rounding, and can be skipped on a first
reading.
"""

from typing import NamedTuple

from der_env.arrays import Floats, Floats32
from der_env.kernels import state as at
from der_env.kernels.balance import FLOAT64_SPACING, run_time
from der_env.kernels.crossing import cross
from der_env.kernels.dispatch import NEUTRAL_SHIFT, charge, discharge, settle
from der_env.kernels.machine.bounds import clip, greater
from der_env.kernels.machine.jit import kernel
from der_env.kernels.machine.lanes import blocks, highest, load, store, total, zeros
from der_env.kernels.rounding import could_be_rounding, mend, write_mended
from der_env.kernels.state import Entries, Switch

# A shortfall below this share of the request is float64's own error. Each device adds
# ``FLOAT64_SPACING`` to the share, since a longer sum has more round-off.
_NEGLIGIBLE_SHARE = 1e-11
# A shift this near to neutral suggests that the action was meant to meet the request exactly. Only
# then does a step spend a pass over the devices on ``mend``.
_NEARLY_NEUTRAL = 2e-3


class _Verdict(NamedTuple):
    """How much of a step's request is met."""

    met_hours: float
    short_kwh: float
    needs_ceiling: bool  # if so, there is no verdict yet


@kernel
def begin_episode(rows: Floats, entries: Entries, steps: int, steps_per_request: int) -> None:
    """Start the episode that has just been drawn."""
    total_kw, largest_kw = zeros(), zeros()
    for block in blocks(rows.shape[1]):
        rating = load(rows[at.POWER], block)
        total_kw += rating
        largest_kw = greater(largest_kw, rating)
        store(rows[at.TIME_TO_GO], block, load(rows[at.INITIAL_TIME_TO_GO], block))
    entries.total_kw = total(total_kw)
    entries.largest_kw = highest(largest_kw)
    entries.steps = steps
    entries.steps_per_request = steps_per_request

    entries.step = 0
    entries.reward = entries.survival_hours = entries.unserved_kwh = entries.forgiven_kwh = 0.0
    entries.terminated = entries.truncated = entries.sat_out = False
    entries.has_ceiling = entries.ceiling_is_too_slow = entries.awaits_ceiling = False


@kernel
def steps_taken(entries: Entries) -> int:
    """Unlike ``entries.step``, this counts a step that terminated the episode."""
    return entries.step + (1 if entries.terminated else 0)


@kernel
def finish_step(
    rows: Floats,
    entries: Entries,
    charges: Switch,
    crosses: Switch,
    action: Floats32,
    cap: Floats,
    work: Floats,
    dispatch: Floats,
) -> None:
    """Judge the step, move the energy, and count the step. ``dispatch`` gets the outputs in kW.

    ``cap``, ``entries.most_kw`` and ``entries.shift_guess`` must be from ``dispatch.prepare``. If
    the step needs the episode's ceiling, this only sets ``entries.awaits_ceiling``.
    """
    verdict = _judge(rows, entries)
    entries.awaits_ceiling = verdict.needs_ceiling
    if verdict.needs_ceiling:
        return
    _move_energy(rows, entries, charges, crosses, action, cap, verdict.met_hours, work, dispatch)
    _count_step(entries, verdict)


@kernel
def _move_energy(
    rows: Floats,
    entries: Entries,
    charges: Switch,
    crosses: Switch,
    action: Floats32,
    cap: Floats,
    met_hours: float,
    work: Floats,
    dispatch: Floats,
) -> None:
    """Share the request out among the devices, and charge or discharge each one by its share."""
    power, request_kw, dt = rows[at.POWER], entries.request_kw, entries.step_hours
    is_met = met_hours == dt
    if crosses is not None and is_met and abs(request_kw) < entries.most_kw:
        cross(rows, action, request_kw, dt, work, dispatch)
        return

    # Either every device absorbs the surplus, or every device serves the request.
    shift = settle(power, action, cap, request_kw, entries.most_kw, entries.shift_guess)
    if charges is not None and request_kw < 0.0:
        charge(rows, action, cap, shift, dt, dispatch)
        return

    # Where the theorem holds, an action that misses only by rounding is mended instead of shifted,
    # so that the optimal rule stays exact.
    is_nearly_neutral = 0.0 < abs(shift - NEUTRAL_SHIFT) < _NEARLY_NEUTRAL
    if is_nearly_neutral and entries.theorem_holds and is_met:
        can_mend, nudge = mend(power, action, cap, request_kw)
        if can_mend:
            write_mended(action, cap, nudge, work[at.MENDED_ACTION])
            discharge(rows, work[at.MENDED_ACTION], NEUTRAL_SHIFT, dt, dispatch)
            return

    run_hours = dt if entries.carries_on else met_hours
    discharge(rows, action, shift, run_hours, dispatch)


@kernel
def _judge(rows: Floats, entries: Entries) -> _Verdict:
    """Decide how much of the step's request is met.

    A shortfall that rounding explains is forgiven, but only before the episode's ceiling. An
    episode that was forgiven a shortfall fails at the ceiling at the latest, and all that it was
    forgiven then counts as unserved. So no agent can outlast the ceiling. This function keeps that
    account, in ``entries.forgiven_kwh``.
    """
    power, time_to_go = rows[at.POWER], rows[at.TIME_TO_GO]
    request_kw, dt = entries.request_kw, entries.step_hours
    was_forgiven = entries.forgiven_kwh > 0.0
    fully_met = _Verdict(met_hours=dt, short_kwh=0.0, needs_ceiling=False)

    short_kwh = (request_kw - entries.most_kw) * dt
    negligible_kwh = (_NEGLIGIBLE_SHARE + FLOAT64_SPACING * power.size) * abs(request_kw) * dt
    if short_kwh <= negligible_kwh:
        if not was_forgiven:
            return fully_met  # the usual case
        short_kwh = 0.0

    has_failed_before = entries.unserved_kwh != 0.0
    if has_failed_before:
        is_forgivable = False
    elif short_kwh == 0.0:
        is_forgivable = True
    else:
        scale_hours = entries.time_scale_hours
        is_forgivable = could_be_rounding(rows, request_kw, short_kwh, dt, scale_hours)

    limit_hours = dt
    if (is_forgivable or was_forgiven) and not entries.ceiling_is_too_slow:
        if not entries.has_ceiling:
            return _Verdict(met_hours=0.0, short_kwh=0.0, needs_ceiling=True)
        if is_forgivable and entries.ceiling_hours >= (entries.step + 1) * dt:
            entries.forgiven_kwh += short_kwh
            return fully_met
        limit_hours = clip(entries.ceiling_hours - entries.step * dt, 0.0, dt)

    short_kwh += entries.forgiven_kwh
    entries.forgiven_kwh = 0.0
    met_hours = run_time(power, time_to_go, request_kw, limit_hours)
    return _Verdict(met_hours, short_kwh, needs_ceiling=False)


@kernel
def _count_step(entries: Entries, verdict: _Verdict) -> None:
    """Write a step's totals, its reward and any ending in the ledger."""
    step = entries.step
    if entries.unserved_kwh == 0.0:
        entries.survival_hours = step * entries.step_hours + verdict.met_hours
    entries.unserved_kwh += verdict.short_kwh
    entries.reward = 0.0 - verdict.short_kwh if entries.carries_on else verdict.met_hours

    entries.terminated = verdict.short_kwh > 0.0 and not entries.carries_on
    if not entries.terminated:
        entries.step = step + 1
    # Like Gymnasium's TimeLimit, the step limit truncates even a step that failed.
    entries.truncated = entries.step >= entries.steps or step + 1 >= entries.step_limit
