"""A fleet through whole years, on the env's dispatch kernels. It carries on after a shortfall."""

import numpy as np

from der_env.kernels.dispatch import charge, discharge, prepare, settle
from der_env.kernels.laws.outages import BLOCK, draw_year
from der_env.kernels.machine import state as at
from der_env.kernels.machine.arrays import Floats, Ints
from der_env.kernels.machine.jit import kernel
from der_env.kernels.rules import fill_in_order, water_level

NO_FLEET, TIME_TO_GO, POP, LPF = range(4)
# cases[case, entry]: a way to meet a year. It adds a constant to the demand.
RULE, FLEET, EXTRA_KW = range(3)
# results[year, case, entry]
HOURS, KWH, EVENTS, WORST_KWH, WORST_STEP = range(5)
RESULTS = 5
# work[row, device]
_ACTION, _OUT, _WEIGHT, _HEIGHT, _CAP, _TARGET = range(6)
WORK_ROWS = 6


@kernel
def _choose(
    rule: int, fleet: Floats, order: Ints, request_kw: float, dt: float, work: Floats
) -> None:
    """The action of the agent of that name, from the float64 state. ``work[_OUT]`` has the caps."""
    action, n = work[_ACTION], fleet.shape[1]
    work[_TARGET, 0] = abs(request_kw)
    target, found = work[_TARGET, :1], work[_ACTION : _ACTION + 1]
    weight, height, cap = (
        work[_WEIGHT : _WEIGHT + 1],
        work[_HEIGHT : _HEIGHT + 1],
        work[_CAP : _CAP + 1],
    )
    levels_charge = rule == TIME_TO_GO and request_kw < 0.0  # in time-to-go gained, from the bottom
    for i in range(n):
        gain = fleet[at.ROUND_TRIP, i] if levels_charge else 1.0
        weight[0, i], cap[0, i] = fleet[at.POWER, i] / gain, 0.5 * work[_OUT, i] * gain
        height[0, i] = fleet[at.TIME_TO_GO, i] / (-dt if levels_charge else dt)
        action[i] = 0.5
    if rule == TIME_TO_GO:
        water_level(weight, height, cap, target, 0.0, found)
    elif rule == LPF:
        fill_in_order(weight, order, cap, target, found)
    for i in range(n):
        gain = fleet[at.ROUND_TRIP, i] if levels_charge else 1.0
        action[i] = 2.0 * min(action[i] / gain, 1.0) - 1.0


@kernel
def _serve(
    rule: int, fleet: Floats, order: Ints, request_kw: float, dt: float, work: Floats
) -> float:
    """One step. Returns the power that the fleet couldn't give."""
    action, out = work[_ACTION], work[_OUT]
    _, most_kw = prepare(fleet, action, request_kw, dt, out)
    if abs(request_kw) < most_kw:  # or else every device does all that it can
        _choose(rule, fleet, order, request_kw, dt, work)
    shift = settle(fleet[at.POWER], action, out, request_kw, most_kw, 1.0)
    if request_kw < 0.0:
        charge(fleet, action, shift, dt, out)
    else:
        discharge(fleet, action, shift, dt, out)
    return request_kw - most_kw


@kernel
def _is_full(fleet: Floats) -> bool:
    lacking = False
    for i in range(fleet.shape[1]):
        lacking |= fleet[at.TIME_TO_GO, i] < fleet[at.CAPACITY_HOURS, i] * (1.0 - 1e-13)
    return not lacking


@kernel
def play_year(
    case: Floats,
    fleets: Floats,
    orders: Ints,
    request: Floats,
    peaks: Floats,
    dt: float,
    slight_kw: float,
    work: Floats,
    result: Floats,
    counts: Ints,
    log_from: int,
    log: Floats,
) -> None:
    """Write a year's ``result``. A shortfall of ``slight_kw`` is round-off.

    Unless they are empty, ``counts`` gains one at each step with a shortfall, and ``log`` gets each
    device's output from the step ``log_from`` on.
    """
    rule, which, extra_kw = int(case[RULE]), int(case[FLEET]), case[EXTRA_KW]
    fleet, order = fleets[which], orders[which : which + 1]
    for i in range(fleet.shape[1]):
        fleet[at.TIME_TO_GO, i] = fleet[at.INITIAL_TIME_TO_GO, i]
    for entry in range(RESULTS):
        result[entry] = 0.0
    full = rule == NO_FLEET or _is_full(fleet)
    last_short, event_start, event_kwh = -2, 0, 0.0
    for block in range(peaks.size):
        if full and peaks[block] + extra_kw <= 0.0:
            continue
        for step in range(block * BLOCK, min((block + 1) * BLOCK, request.size)):
            short_kw = request[step] + extra_kw
            if full and short_kw <= 0.0:
                continue
            if rule != NO_FLEET:
                short_kw = _serve(rule, fleet, order, short_kw, dt, work)
                full = _is_full(fleet)
                for i in range(fleet.shape[1] if 0 <= step - log_from < log.shape[0] else 0):
                    log[step - log_from, i] = work[_OUT, i]
            if short_kw > slight_kw:
                if step > last_short + 1:
                    result[EVENTS] += 1.0
                    event_start, event_kwh = step, 0.0
                last_short, event_kwh = step, event_kwh + short_kw * dt
                result[HOURS] += dt
                result[KWH] += short_kw * dt
                if event_kwh > result[WORST_KWH]:
                    result[WORST_KWH], result[WORST_STEP] = event_kwh, event_start
                if counts.size:
                    counts[step] += 1


@kernel
def play_years(
    seed: np.uint64,
    years: Ints,
    units: Floats,
    demand: Floats,
    cases: Floats,
    fleets: Floats,
    orders: Ints,
    dt: float,
    slight_kw: float,
    request: Floats,
    peaks: Floats,
    work: Floats,
    counts: Ints,
    results: Floats,
    highest: Floats,
) -> None:
    """Meet each of ``years`` in every way. ``results`` is (years, cases, entries)."""
    for k in range(years.size):
        highest[k] = draw_year(seed, years[k], units, demand, request, peaks)
        for c in range(cases.shape[0]):
            tally = counts[c] if c < counts.shape[0] else counts[0, :0]
            play_year(
                cases[c],
                fleets,
                orders,
                request,
                peaks,
                dt,
                slight_kw,
                work,
                results[k, c],
                tally,
                0,
                work[:0],
            )
