"""The energy at risk: how much less a fleet can deliver than one that was run optimally.

In k steps a fleet can deliver at most ``F(k) = Σ p · min(x, k Δt)``. The *deficit* is
``F*(k) - F(k)``, where ``F*`` is that of the optimal fleet, and the energy at risk is the largest
deficit over whole k. ``dynamics.energy_at_risk_kwh`` states that plainly.

These kernels add one thing. An observation shows no time-to-go beyond its time scale. So here the
optimal policy can't tell such devices apart either, and ``k Δt`` stays below that scale.
"""

import math

import numpy as np

from der_env.arrays import Floats, Records
from der_env.kernels import state as at
from der_env.kernels.balance import ROUNDOFF
from der_env.kernels.dispatch import NEUTRAL_SHIFT, discharge
from der_env.kernels.machine.bounds import clip, greater, lesser
from der_env.kernels.machine.jit import kernel
from der_env.kernels.machine.lanes import blocks, highest, load, store, total, zeros
from der_env.kernels.rules import NO_BLUR, level_one_fleet
from der_env.kernels.state import Entries

# One action


@kernel
def _risk_of_action(rows: Floats, entries: Entries, dispatch: Floats) -> float:
    """The largest deficit after a step, against the optimal step from the same state.

    ``rows`` are as the step has left them. The optimal step needn't be taken. Picture each device
    as a column, as high as its time-to-go, and draw a line at k steps. ``F(k)`` is the energy below
    the line. The optimal step draws all that it can from above the line, and only then from below.
    So the deficit is the energy that this action could have drawn from above, but drew from below:
    the lesser of what it drew from below, and what it spared above.

    The first of those rises with k, and the second falls. So the deficit is largest where they
    cross, which bisection finds.
    """
    dt, scale_hours = entries.step_hours, entries.time_scale_hours
    largest_kwh = 0.0
    low, high = 0, math.ceil(scale_hours / dt)
    while high - low > 1:
        k = (low + high) // 2
        drawn_below, spare_above = zeros(), zeros()
        for block in blocks(dispatch.size):
            rating = load(rows[at.POWER], block)
            drawn = load(dispatch, block) * dt
            # A device that was above the time scale counts as having begun the step there.
            left = lesser(rating * load(rows[at.TIME_TO_GO], block), rating * scale_hours - drawn)
            left_above = left - rating * (k * dt)
            drawn_below += clip(0.0 - left_above, 0.0, drawn)
            spare_above += clip(left_above, 0.0, rating * dt - drawn)
        below_kwh, above_kwh = total(drawn_below), total(spare_above)
        largest_kwh = greater(largest_kwh, lesser(below_kwh, above_kwh))
        if below_kwh < above_kwh:
            low = k
        else:
            high = k
    return largest_kwh


@kernel
def risks_of_actions(devices: Floats, ledger: Records, dispatch: Floats, out: Floats) -> None:
    """Write to ``out`` what each env's last action put at risk. ``dispatch`` is that step's."""
    for env in range(devices.shape[0]):
        entries = ledger[env]
        # A shortfall leaves the agent no choice. If the episode carries on, only the task's own
        # reward tells whether it was in this very step.
        fell_short = entries.terminated or entries.reward < 0.0
        if entries.sat_out or fell_short:
            out[env] = 0.0
        else:
            out[env] = _risk_of_action(devices[env], entries, dispatch[env])


# A whole episode

WORST = np.dtype([("risk_kwh", float), ("step", np.int64), ("witness_steps", np.int64)])
"""An episode's worst moment: the largest deficit, the steps done by then, and that deficit's k."""

# The two fleets, in ``worst_time_to_go[env, fleet, device]``.
OWN = 0
OPTIMAL = 1

WORK_ROWS = 5
_MOST_SWEPT_STEPS = 10_000_000  # which take 80 MB


@kernel
def _serve_optimally(rows: Floats, entries: Entries, request_kw: float, work: Floats) -> None:
    """Discharge a fleet for a step, as the optimal policy would."""
    height, cap, share = work[0], work[1], work[2]
    dt = entries.step_hours
    for block in blocks(height.size):
        shown_steps = lesser(load(rows[at.TIME_TO_GO], block), entries.time_scale_hours) * (1 / dt)
        store(height, block, shown_steps)
        store(cap, block, lesser(shown_steps, 1.0))
    level_one_fleet(rows[at.POWER], height, cap, request_kw, NO_BLUR, share)
    action, unused_dispatch = work[3], work[4]
    for block in blocks(share.size):
        store(action, block, 2.0 * load(share, block) - 1.0)
    discharge(rows, action, NEUTRAL_SHIFT, dt, unused_dispatch)


@kernel
def _add_bend(bends: Floats, steps_to_go: float, rating_kw: float) -> None:
    """At whole k, a device with 2.3 steps to go is like 70% of it with 2 steps, and 30% with 3."""
    whole = int(steps_to_go)
    later_kw = rating_kw * (steps_to_go - whole)
    bends[whole] += rating_kw - later_kw
    bends[whole + 1] += later_kw


@kernel
def _deficit_by_sweep(
    power: Floats, own: Floats, optimal: Floats, dt: float, last_k: int, bends: Floats
) -> tuple[float, int]:
    """Try every k in turn. ``bends[k]`` gets the amount by which the deficit's slope falls at k."""
    for k in range(last_k + 2):
        bends[k] = 0.0
    for i in range(power.size):
        _add_bend(bends, lesser(optimal[i] * (1 / dt), float(last_k)), power[i])
        _add_bend(bends, lesser(own[i] * (1 / dt), float(last_k)), -power[i])

    largest_kwh, largest_k = 0.0, 0
    deficit_kwh, slope_kw = 0.0, 0.0
    for k in range(1, last_k + 1):
        slope_kw -= bends[k - 1]
        deficit_kwh += slope_kw * dt
        if deficit_kwh > largest_kwh * (1.0 + ROUNDOFF):  # of equal deficits, the soonest
            largest_kwh, largest_k = deficit_kwh, k
    return largest_kwh, largest_k


@kernel
def _deficit_at_corners(
    power: Floats, own: Floats, optimal: Floats, dt: float, last_k: int
) -> tuple[float, int]:
    """Try only each k beside an optimal time-to-go. Between those, the deficit is convex."""
    largest_kwh, largest_k = 0.0, 0
    for i in range(power.size):
        whole = int(lesser(optimal[i] / dt, float(last_k)))
        for k in range(whole, min(whole + 1, last_k) + 1):
            deficit = zeros()
            for block in blocks(power.size):
                hours = lesser(load(optimal, block), k * dt) - lesser(load(own, block), k * dt)
                deficit += load(power, block) * hours
            deficit_kwh = total(deficit)
            is_larger = deficit_kwh > largest_kwh * (1.0 + ROUNDOFF)
            is_equal_and_sooner = deficit_kwh > largest_kwh * (1.0 - ROUNDOFF) and k < largest_k
            if is_larger or is_equal_and_sooner:
                largest_kwh, largest_k = deficit_kwh, k
    return largest_kwh, largest_k


@kernel
def most_swept_steps(n_devices: int) -> int:
    """A sweep of this many steps takes about as long as trying every device's corners."""
    return min(n_devices * n_devices // 4, _MOST_SWEPT_STEPS)


@kernel
def _largest_deficit(
    power: Floats, own: Floats, optimal: Floats, entries: Entries, bends: Floats
) -> tuple[float, int]:
    """The largest deficit in kWh, and its k, by whichever way is the quicker."""
    dt = entries.step_hours
    longest = zeros()
    for block in blocks(power.size):
        longest = greater(longest, load(optimal, block))
    # Once the optimal fleet would be empty, the deficit can only fall.
    steps_until_empty = math.ceil(lesser(highest(longest), entries.time_scale_hours) / dt)
    last_k_below_scale = math.ceil(entries.time_scale_hours / dt) - 1
    last_k = min(steps_until_empty, last_k_below_scale)
    if last_k <= most_swept_steps(power.size):
        return _deficit_by_sweep(power, own, optimal, dt, last_k, bends)
    return _deficit_at_corners(power, own, optimal, dt, last_k)


@kernel
def follow_episodes(
    devices: Floats,
    ledger: Records,
    trace: Floats,
    optimal_devices: Floats,
    work: Floats,
    bends: Floats,
    worst: Records,
    worst_time_to_go: Floats,
) -> None:
    """After a step, take the optimal fleets through it too, and keep each env's worst moment.

    An env is followed until its first shortfall. ``optimal_devices`` is like ``devices``, for the
    optimal fleets. ``work``, of shape (``WORK_ROWS``, devices), is working space. So
    is ``bends``, which has two more entries than the longest sweep has steps.
    """
    for env in range(devices.shape[0]):
        entries = ledger[env]
        if entries.sat_out or entries.unserved_kwh > 0.0:
            continue
        own, optimal = devices[env, at.TIME_TO_GO], optimal_devices[env, at.TIME_TO_GO]
        request_kw = trace[entries.trace_offset + (entries.step - 1) // entries.steps_per_request]
        _serve_optimally(optimal_devices[env], entries, request_kw, work)

        deficit_kwh, k = _largest_deficit(devices[env, at.POWER], own, optimal, entries, bends)
        record = worst[env]
        if deficit_kwh > record.risk_kwh * (1.0 + ROUNDOFF):  # of equal moments, the first
            record.risk_kwh, record.step, record.witness_steps = deficit_kwh, entries.step, k
            for block in blocks(own.size):
                store(worst_time_to_go[env, OWN], block, load(own, block))
                store(worst_time_to_go[env, OPTIMAL], block, load(optimal, block))
