"""The energy at risk: how much less a fleet can deliver than one that was run optimally.

In k steps a fleet can deliver at most ``F(k) = Σ p · min(x, k Δt)``. The *gap* is ``F*(k) - F(k)``,
where ``F*`` is that of the optimal fleet, and the energy at risk is the largest gap over whole k.
``dynamics.energy_at_risk_kwh`` is the same, put plainly.

An observation shows no time-to-go beyond its time scale. So here the optimal policy can't tell
such devices apart either, and k stops short of that scale.
"""

import math

import numpy as np

from der_env.arrays import Floats, Records
from der_env.kernels import state as at
from der_env.kernels.balance import ROUNDOFF
from der_env.kernels.dispatch import discharge
from der_env.kernels.machine.bounds import clip, greater, lesser
from der_env.kernels.machine.jit import kernel
from der_env.kernels.machine.lanes import blocks, highest, load, store, total, zeros
from der_env.kernels.rules import NO_BLUR, level_one_fleet
from der_env.kernels.state import Entries

# One action


@kernel
def _risk_of_action(rows: Floats, entries: Entries, dispatch: Floats) -> float:
    """The largest gap after one step, against the optimal step from the same state.

    The optimal step needn't be taken. Picture each device as a column, as high as its time-to-go,
    and draw a line at k steps. The gap there is the lesser of two energies: what the action drew
    from below the line, and what it could still have drawn from above it. The first rises with k,
    and the second falls. So the gap is largest where they cross, which bisection finds.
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
        fell_short = entries.terminated or entries.reward < 0.0  # which left the agent no choice
        if entries.sat_out or fell_short:
            out[env] = 0.0
        else:
            out[env] = _risk_of_action(devices[env], entries, dispatch[env])


# A whole episode

WORST = np.dtype([("risk_kwh", float), ("step", np.int64), ("witness_steps", np.int64)])
"""An episode's worst moment: the largest gap, the steps done by then, and that gap's k."""

# The two fleets, in ``worst_time_to_go[env, fleet, device]``.
OWN = 0
OPTIMAL = 1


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
    for block in blocks(share.size):
        store(share, block, 2.0 * load(share, block))  # to the unit of the actions
    discharge(rows, share, 0.0, dt, dispatch=height)  # the heights are no longer needed


@kernel
def _add_bend(bends: Floats, steps_to_go: float, rating_kw: float) -> None:
    """At whole k, a device with 2.3 steps to go is like 70% of it with 2 steps, and 30% with 3."""
    whole = int(steps_to_go)
    later_kw = rating_kw * (steps_to_go - whole)
    bends[whole] += rating_kw - later_kw
    bends[whole + 1] += later_kw


@kernel
def _gap_by_sweep(
    power: Floats, own: Floats, optimal: Floats, dt: float, last_k: int, bends: Floats
) -> tuple[float, int]:
    """Try every k in turn. ``bends[k]`` gets the amount by which the gap's slope falls at k."""
    for k in range(last_k + 2):
        bends[k] = 0.0
    for i in range(power.size):
        _add_bend(bends, lesser(optimal[i] * (1 / dt), float(last_k)), power[i])
        _add_bend(bends, lesser(own[i] * (1 / dt), float(last_k)), -power[i])

    largest_kwh, largest_k = 0.0, 0
    gap_kwh, slope_kw = 0.0, 0.0
    for k in range(1, last_k + 1):
        slope_kw -= bends[k - 1]
        gap_kwh += slope_kw * dt
        if gap_kwh > largest_kwh * (1.0 + ROUNDOFF):  # of equal gaps, the soonest
            largest_kwh, largest_k = gap_kwh, k
    return largest_kwh, largest_k


@kernel
def _gap_at_corners(
    power: Floats, own: Floats, optimal: Floats, dt: float, last_k: int
) -> tuple[float, int]:
    """Try only the k beside the optimal fleet's times-to-go. Between those, the gap is convex."""
    largest_kwh, largest_k = 0.0, 0
    for i in range(power.size):
        whole = int(lesser(optimal[i] / dt, float(last_k)))
        for k in range(whole, min(whole + 1, last_k) + 1):
            gap = zeros()
            for block in blocks(power.size):
                hours = lesser(load(optimal, block), k * dt) - lesser(load(own, block), k * dt)
                gap += load(power, block) * hours
            gap_kwh = total(gap)
            margin = -ROUNDOFF if k < largest_k else ROUNDOFF  # of equal gaps, the soonest
            if gap_kwh > largest_kwh * (1.0 + margin):
                largest_kwh, largest_k = gap_kwh, k
    return largest_kwh, largest_k


@kernel
def _largest_gap(
    power: Floats, own: Floats, optimal: Floats, entries: Entries, bends: Floats
) -> tuple[float, int]:
    """The largest gap in kWh, and its k. It is found by a sweep if that fits in ``bends``."""
    dt = entries.step_hours
    longest = zeros()
    for block in blocks(power.size):
        longest = greater(longest, load(optimal, block))
    last_k = min(
        math.ceil(lesser(highest(longest), entries.time_scale_hours) / dt),
        math.ceil(entries.time_scale_hours / dt) - 1,
    )
    if last_k + 2 <= bends.size:
        return _gap_by_sweep(power, own, optimal, dt, last_k, bends)
    return _gap_at_corners(power, own, optimal, dt, last_k)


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

    An env is followed until its first shortfall. ``optimal_devices`` has the optimal fleets' rows
    of times-to-go and of ratings. ``work``, of shape (3, devices), and ``bends`` are working space.
    """
    for env in range(devices.shape[0]):
        entries = ledger[env]
        if entries.sat_out or entries.unserved_kwh > 0.0:
            continue
        own, optimal = devices[env, at.TIME_TO_GO], optimal_devices[env, at.TIME_TO_GO]
        request_kw = trace[entries.trace_offset + (entries.step - 1) // entries.steps_per_request]
        _serve_optimally(optimal_devices[env], entries, request_kw, work)

        gap_kwh, k = _largest_gap(devices[env, at.POWER], own, optimal, entries, bends)
        record = worst[env]
        if gap_kwh > record.risk_kwh * (1.0 + ROUNDOFF):  # of equal moments, the first
            record.risk_kwh, record.step, record.witness_steps = gap_kwh, entries.step, k
            for block in blocks(own.size):
                store(worst_time_to_go[env, OWN], block, load(own, block))
                store(worst_time_to_go[env, OPTIMAL], block, load(optimal, block))
