"""A fleet through whole passes over the demand. It carries on after a shortfall."""

import numpy as np

from der_env.kernels.curve import energy_above
from der_env.kernels.machine import state as at
from der_env.kernels.machine.arrays import Floats, Ints
from der_env.kernels.machine.jit import kernel
from der_env.kernels.sampling.outages import BLOCK, draw_year
from der_env.kernels.serving import OUT, serve

# cases[case, entry]: a way to meet a pass. It adds a constant to the demand.
RULE, FLEET, EXTRA_KW = range(3)
# Beside the rules of ``serving``. The second is a bound on KWH, and takes no EXTRA_KW.
NO_FLEET, LEAST = -1, -2
# results[pass, case, entry]. The first ones are also kept for each calendar year.
HOURS, DAYS, EVENTS, KWH, DRAINED_KWH, WORST_KWH, WORST_STEP = range(7)
YEARLY, RESULTS = 4, 7
# dates[row, step]
YEAR, DAY = range(2)
# curve[row, vertex]: the full fleet's capability curve, and working space
LEVEL_KW, ENERGY_KWH, _COUNTS, _ASKED = range(4)
CURVE_ROWS = 4
_WARM_UPS_APART = 2**40  # their outages are those of passes that no study reaches


@kernel
def _is_full(fleet: Floats) -> bool:
    lacking = False
    for i in range(fleet.shape[1]):
        lacking |= fleet[at.TIME_TO_GO, i] < fleet[at.CAPACITY_HOURS, i] * (1.0 - 1e-13)
    return not lacking


@kernel
def _stored_kwh(fleet: Floats) -> float:
    stored = 0.0
    for i in range(fleet.shape[1]):
        stored += fleet[at.POWER, i] * fleet[at.TIME_TO_GO, i]
    return stored


@kernel
def _least_kwh(request: Floats, peaks: Floats, dt: float, slight_kw: float, curve: Floats) -> float:
    """What a full fleet must leave unserved, summed over the runs of shortfall."""
    least, stop = 0.0, 0
    for block in range(peaks.size):
        if peaks[block] <= 0.0:
            continue
        for first in range(block * BLOCK, min((block + 1) * BLOCK, request.size)):
            if first < stop or request[first] <= 0.0:
                continue
            stop = first + 1
            while stop < request.size and request[stop] > 0.0:
                stop += 1
            energy_above(curve[LEVEL_KW], request[first:stop], dt, curve[_COUNTS], curve[_ASKED])
            excess = 0.0
            for j in range(curve.shape[1]):
                excess = max(excess, curve[_ASKED, j] - curve[ENERGY_KWH, j])
            least += excess if excess > slight_kw * dt * (stop - first) else 0.0
    return least


@kernel
def _add(tally: Floats, dt: float, days: float, events: float, kwh: float) -> None:
    tally[HOURS] += dt
    tally[DAYS] += days
    tally[EVENTS] += events
    tally[KWH] += kwh


@kernel
def _play_pass(
    case: Floats,
    fleet: Floats,
    order: Ints,
    request: Floats,
    peaks: Floats,
    dates: Ints,
    dt: float,
    slight_kw: float,
    work: Floats,
    result: Floats,
    yearly: Floats,
    counts: Ints,
    log_from: int,
    log: Floats,
) -> None:
    """Add to a pass's ``result``. A shortfall of ``slight_kw`` is round-off.

    Unless they are empty, ``yearly`` gains the same for each calendar year, ``counts`` gains one at
    each step with a shortfall, and ``log`` gets each device's output from the step ``log_from`` on.
    """
    rule, extra_kw = int(case[RULE]), case[EXTRA_KW]
    full, began_kwh = rule == NO_FLEET or _is_full(fleet), _stored_kwh(fleet)
    last_short, event_start, event_kwh = -2, 0, 0.0
    for block in range(peaks.size):
        if full and peaks[block] + extra_kw <= 0.0:
            continue
        for step in range(block * BLOCK, min((block + 1) * BLOCK, request.size)):
            short_kw = request[step] + extra_kw
            if full and short_kw <= 0.0:
                continue
            if rule != NO_FLEET:
                short_kw = serve(rule, fleet, order, short_kw, dt, work)
                full = _is_full(fleet)
                for i in range(fleet.shape[1] if 0 <= step - log_from < log.shape[0] else 0):
                    log[step - log_from, i] = work[OUT, i]
            if short_kw <= slight_kw:
                continue
            begins = step > last_short + 1
            if begins:
                event_start, event_kwh = step, 0.0
            same_day = last_short >= 0 and dates[DAY, step] <= dates[DAY, last_short]
            days, events = 0.0 if same_day else max(1.0, dt / 24.0), 1.0 if begins else 0.0
            last_short, event_kwh = step, event_kwh + short_kw * dt
            _add(result, dt, days, events, short_kw * dt)
            if event_kwh > result[WORST_KWH]:
                result[WORST_KWH], result[WORST_STEP] = event_kwh, event_start
            if yearly.size:
                _add(yearly[dates[YEAR, step]], dt, days, events, short_kw * dt)
            if counts.size:
                counts[step] += 1
    result[DRAINED_KWH] = began_kwh - _stored_kwh(fleet)


@kernel
def play_passes(
    seed: np.uint64,
    passes: Ints,
    warm_ups: int,
    units: Floats,
    demand: Floats,
    dates: Ints,
    dt: float,
    slight_kw: float,
    cases: Floats,
    fleets: Floats,
    orders: Ints,
    curve: Floats,
    request: Floats,
    peaks: Floats,
    work: Floats,
    results: Floats,
    highest: Floats,
    yearly: Floats,
    counts: Ints,
    log_from: int,
    log: Floats,
) -> None:
    """Meet each of ``passes`` in every way. Each case has its own row of ``fleets``.

    ``yearly``, as (passes, cases, years, entries), and ``counts`` are for the first two cases.
    """
    for k in range(passes.size):
        for c in range(cases.shape[0]):
            for i in range(fleets.shape[2]):
                fleets[c, at.TIME_TO_GO, i] = fleets[c, at.INITIAL_TIME_TO_GO, i]
        for before in range(warm_ups, -1, -1):
            index = passes[k] + before * _WARM_UPS_APART
            highest[k] = draw_year(seed, index, units, demand, request, peaks)
            for c in range(cases.shape[0]):
                for entry in range(RESULTS):
                    results[k, c, entry] = 0.0
                if before and cases[c, RULE] < 0:
                    continue
                if cases[c, RULE] == LEAST:
                    results[k, c, KWH] = _least_kwh(request, peaks, dt, slight_kw, curve)
                    continue
                tallied = c < 2 and not before
                _play_pass(
                    cases[c],
                    fleets[c],
                    orders[c : c + 1],
                    request,
                    peaks,
                    dates,
                    dt,
                    slight_kw,
                    work,
                    results[k, c],
                    yearly[k, c] if tallied else yearly[k, 0, :0],
                    counts[c] if tallied else counts[0, :0],
                    log_from,
                    log[:0] if before else log,
                )
