"""Simulating the passes of an adequacy study: draw the outages, dispatch the fleet, record.

A *pass* is one run through the whole demand, with its own random outages. A *case* is one way to
meet a pass: with or without a fleet, under some rule, and with some extra demand. All cases meet
the same outages. Unlike an env's episode, a pass carries on after a shortfall.

Kernels can't allocate, so the caller provides every array, grouped in the named tuples below.
"""

from typing import NamedTuple

import numpy as np

from der_env.arrays import Flags, Floats, Ints
from der_env.kernels import state as at
from der_env.kernels.curve import energy_above
from der_env.kernels.machine.jit import called_kernel, kernel
from der_studies.adequacy.kernels.outages import BLOCK_STEPS, draw_pass
from der_studies.kernels import OUTPUT_KW, is_store, serve

# The entries of a case's outcome in one pass.
HOURS = 0  # with a shortfall
DAYS = 1  # calendar days with a shortfall
EVENTS = 2  # runs of steps with a shortfall
UNSERVED_KWH = 3
DRAINED_KWH = 4  # how much less the stores hold at the end of the pass than at its start
WORST_EVENT_KWH = 5  # the most that one event leaves unserved
WORST_EVENT_STEP = 6  # where that event begins
OUTCOME_ENTRIES = 7
YEARLY_ENTRIES = 4  # the first four entries are also kept for each calendar year

# A warm-up takes the outages of a pass whose index is so far off that no study reaches it.
_WARM_UP_INDEX_STRIDE = 2**40
_FULL_SHARE = 1.0 - 1e-13  # of its capacity: rounding can stop a store this far short of full


class Area(NamedTuple):
    """The demand and the generators, which are the same in every pass.

    Attributes:
        seed: With a pass's index, it fixes that pass's outages.
        units: A row for each generating unit, as ``Generators.units`` gives it.
        demand_kw: For each step, what the generators and the fleet must meet.
        year_of_step: Each step's calendar year, counted from 0.
        day_of_step: Each step's calendar day, as any rising number.
        step_hours: The length of a step.
        roundoff_kw: A shortfall that is no larger than this doesn't count.
    """

    seed: np.uint64
    units: Floats
    demand_kw: Floats
    year_of_step: Ints
    day_of_step: Ints
    step_hours: float
    roundoff_kw: float


class Cases(NamedTuple):
    """The ways to meet each pass. The first axis of each array is the case.

    Attributes:
        has_fleet: Whether a fleet helps. If not, the case's rule and fleet are not used.
        rule: One of the rules in ``der_studies.kernels``.
        extra_kw: A constant that is added to the demand.
        rows: (cases, rows, devices), as ``der_studies.kernels.packed`` gives them. Each case has
            its own copy of its fleet, whose charge changes as it is dispatched.
        smallest_first: (cases, devices): the devices in the order of their ratings.
        warm_ups: How many passes are played before each pass, only to set the fleets' charge.
    """

    has_fleet: Flags
    rule: Ints
    extra_kw: Floats
    rows: Floats
    smallest_first: Ints
    warm_ups: int


class Bound(NamedTuple):
    """The full fleet's capability curve, which bounds the unserved energy from below.

    Attributes:
        is_wanted: Whether to find the bound.
        level_kw: The power level at each vertex of the curve.
        energy_kwh: The most that the fleet can deliver above each level.
        asked_kwh: Working space: what a run of requests asks above each level.
        scratch: More working space, of the same size.
    """

    is_wanted: bool
    level_kw: Floats
    energy_kwh: Floats
    asked_kwh: Floats
    scratch: Floats


class Workspace(NamedTuple):
    """What each stage of a pass hands to the next.

    Attributes:
        request_kw: From the draw: at each step, the demand less the capacity that is up.
        block_peaks_kw: From the draw: the highest request in each ``BLOCK_STEPS`` steps.
        short_steps: From the dispatch: the steps with a shortfall, at the front of the array.
        short_kw: From the dispatch: the shortfall at each of those steps.
        serving: The working space that ``serve`` takes.
    """

    request_kw: Floats
    block_peaks_kw: Floats
    short_steps: Ints
    short_kw: Floats
    serving: Floats


class Records(NamedTuple):
    """The results. They must come as zeros.

    Attributes:
        outcomes: (passes, cases, ``OUTCOME_ENTRIES``).
        by_year: (passes, cases, calendar years, ``YEARLY_ENTRIES``).
        short_passes: (cases, steps): how many of the passes are short at each step.
        peak_request_kw: Each pass's highest request, before any extra demand.
        least_unserved_kwh: Each pass's bound, if that is wanted.
    """

    outcomes: Floats
    by_year: Floats
    short_passes: Ints
    peak_request_kw: Floats
    least_unserved_kwh: Floats


@kernel
def _is_full(rows: Floats) -> bool:
    """Whether every store is full, so that a surplus would change nothing."""
    lacks_charge = False
    for i in range(rows.shape[1]):
        has_room = rows[at.TIME_TO_GO, i] < rows[at.CAPACITY_HOURS, i] * _FULL_SHARE
        lacks_charge |= has_room & is_store(rows, i)
    return not lacks_charge


@kernel
def _stored_kwh(rows: Floats) -> float:
    """The energy in the stores, without the fuel in any tanks."""
    stored_kwh = 0.0
    for i in range(rows.shape[1]):
        if is_store(rows, i):
            stored_kwh += rows[at.POWER, i] * rows[at.TIME_TO_GO, i]
    return stored_kwh


@kernel
def _draw(area: Area, pass_index: int, space: Workspace) -> float:
    """Writes the pass's requests into the workspace, and returns the highest."""
    return draw_pass(
        area.seed, pass_index, area.units, area.demand_kw, space.request_kw, space.block_peaks_kw
    )


@called_kernel
def _dispatch(area: Area, cases: Cases, case: int, first: int, stop: int, space: Workspace) -> int:
    """Meets the requests from the step ``first`` up to ``stop``.

    Writes the shortfalls into the workspace, and returns how many there are. In most steps the
    generators are enough and the fleet is full, so nothing happens. Such steps are skipped, a whole
    block at a time where possible.
    """
    has_fleet, rule, extra_kw = cases.has_fleet[case], cases.rule[case], cases.extra_kw[case]
    rows, smallest_first = cases.rows[case], cases.smallest_first[case : case + 1]
    can_charge = has_fleet and not _is_full(rows)
    n_short = 0
    for block in range(first // BLOCK_STEPS, (stop + BLOCK_STEPS - 1) // BLOCK_STEPS):
        if not can_charge and space.block_peaks_kw[block] + extra_kw <= 0.0:
            continue
        for step in range(max(block * BLOCK_STEPS, first), min((block + 1) * BLOCK_STEPS, stop)):
            short_kw = space.request_kw[step] + extra_kw
            if not can_charge and short_kw <= 0.0:
                continue
            if has_fleet:
                short_kw = serve(
                    rule, rows, smallest_first, short_kw, area.step_hours, space.serving
                )
                can_charge = not _is_full(rows)
            if short_kw > area.roundoff_kw:
                space.short_steps[n_short] = step
                space.short_kw[n_short] = short_kw
                n_short += 1
    return n_short


@kernel
def _add_to_yearly_entries(
    totals: Floats, hours: float, unserved_kwh: float, begins_day: bool, begins_event: bool
) -> None:
    """``totals`` may be one year's row, which is shorter than a pass's outcome.

    So an entry that only the outcome has belongs in ``_record``.
    """
    totals[HOURS] += hours
    totals[UNSERVED_KWH] += unserved_kwh
    if begins_day:
        totals[DAYS] += max(1.0, hours / 24.0)  # a step may last several days
    if begins_event:
        totals[EVENTS] += 1.0


@kernel
def _record(
    area: Area, space: Workspace, n_short: int, outcome: Floats, by_year: Floats, short_passes: Ints
) -> None:
    """Adds up the shortfalls that ``_dispatch`` has just found, for one case in one pass."""
    event_step, event_kwh = 0, 0.0
    for k in range(n_short):
        step, unserved_kwh = space.short_steps[k], space.short_kw[k] * area.step_hours
        begins_event, begins_day = True, True
        if k > 0:
            last_short_step = space.short_steps[k - 1]
            begins_event = step > last_short_step + 1
            begins_day = area.day_of_step[step] > area.day_of_step[last_short_step]

        its_year = by_year[area.year_of_step[step]]
        _add_to_yearly_entries(outcome, area.step_hours, unserved_kwh, begins_day, begins_event)
        _add_to_yearly_entries(its_year, area.step_hours, unserved_kwh, begins_day, begins_event)
        short_passes[step] += 1

        if begins_event:
            event_step, event_kwh = step, 0.0
        event_kwh += unserved_kwh
        if event_kwh > outcome[WORST_EVENT_KWH]:
            outcome[WORST_EVENT_KWH] = event_kwh
            outcome[WORST_EVENT_STEP] = event_step


@kernel
def _least_in_run_kwh(area: Area, bound: Bound, request_kw: Floats) -> float:
    """A full fleet must leave unserved the most by which the requests' curve is above its own."""
    energy_above(bound.level_kw, request_kw, area.step_hours, bound.scratch, bound.asked_kwh)
    excess_kwh = 0.0
    for j in range(bound.level_kw.size):
        excess_kwh = max(excess_kwh, bound.asked_kwh[j] - bound.energy_kwh[j])
    roundoff_kwh = area.roundoff_kw * area.step_hours * request_kw.size
    return excess_kwh if excess_kwh > roundoff_kwh else 0.0


@called_kernel
def _least_unserved_kwh(area: Area, bound: Bound, space: Workspace) -> float:
    """What is unserved even if the fleet is full again for each run of positive requests."""
    request_kw, steps = space.request_kw, space.request_kw.size
    least_kwh, run_stop = 0.0, 0
    for block in range(space.block_peaks_kw.size):
        if space.block_peaks_kw[block] <= 0.0:
            continue
        for step in range(block * BLOCK_STEPS, min((block + 1) * BLOCK_STEPS, steps)):
            begins_run = step >= run_stop and request_kw[step] > 0.0
            if begins_run:
                run_stop = step + 1
                while run_stop < steps and request_kw[run_stop] > 0.0:
                    run_stop += 1
                least_kwh += _least_in_run_kwh(area, bound, request_kw[step:run_stop])
    return least_kwh


@kernel
def _refuel(rows: Floats) -> None:
    for i in range(rows.shape[1]):
        if not is_store(rows, i):
            rows[at.TIME_TO_GO, i] = rows[at.INITIAL_TIME_TO_GO, i]


@called_kernel
def _set_starting_charge(area: Area, cases: Cases, pass_index: int, space: Workspace) -> None:
    """Each fleet starts as it was given, and then goes through any warm-up passes.

    A warm-up only sets the stores' charge, so each tank gets its fuel back after it.
    """
    n_cases, _, n_devices = cases.rows.shape
    for case in range(n_cases):
        for i in range(n_devices):
            cases.rows[case, at.TIME_TO_GO, i] = cases.rows[case, at.INITIAL_TIME_TO_GO, i]
    for passes_before in range(cases.warm_ups, 0, -1):
        _draw(area, pass_index + passes_before * _WARM_UP_INDEX_STRIDE, space)
        for case in range(n_cases):
            if cases.has_fleet[case]:
                _dispatch(area, cases, case, 0, area.demand_kw.size, space)
                _refuel(cases.rows[case])


@kernel
def play_passes(
    area: Area, cases: Cases, bound: Bound, pass_indices: Ints, space: Workspace, records: Records
) -> None:
    """Meets each of the passes in each of the cases."""
    for k, pass_index in enumerate(pass_indices):
        _set_starting_charge(area, cases, pass_index, space)
        records.peak_request_kw[k] = _draw(area, pass_index, space)

        for case in range(cases.rows.shape[0]):
            began_with_kwh = _stored_kwh(cases.rows[case])
            n_short = _dispatch(area, cases, case, 0, area.demand_kw.size, space)

            outcome, by_year = records.outcomes[k, case], records.by_year[k, case]
            _record(area, space, n_short, outcome, by_year, records.short_passes[case])
            outcome[DRAINED_KWH] = began_with_kwh - _stored_kwh(cases.rows[case])

        if bound.is_wanted:
            records.least_unserved_kwh[k] = _least_unserved_kwh(area, bound, space)


@kernel
def replay_pass(
    area: Area, cases: Cases, pass_index: int, first: int, space: Workspace, dispatch_kw: Floats
) -> None:
    """Fills ``dispatch_kw``, as (steps, devices), from the step ``first`` of one pass on.

    ``cases`` must hold one case, with a fleet.
    """
    case, output_kw = 0, space.serving[OUTPUT_KW]
    _set_starting_charge(area, cases, pass_index, space)
    _draw(area, pass_index, space)
    _dispatch(area, cases, case, 0, first, space)
    for row in range(dispatch_kw.shape[0]):
        for i in range(output_kw.size):
            output_kw[i] = 0.0  # for a step that is skipped
        _dispatch(area, cases, case, first + row, first + row + 1, space)
        for i in range(output_kw.size):
            dispatch_kw[row, i] = output_kw[i]
