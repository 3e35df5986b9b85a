"""Simulating a site that has lost the grid: how long do its stores and generators last?

The devices come in two groups, the stores and the generators. In each step, an ``OutageRule``
decides how much power is wanted of the generators, and the stores give or take the rest. Within a
group, the longest time-to-go discharges first and the shortest charges first. But if any generator
burns fuel at no load, the generators are started one at a time, so that as few run as will do.

That covers all four of the study's rules. Fuel-first is an infinite reserve. A step sees only the
present request, so a rule that used the time or a forecast would not fit here.

A generator's time-to-go is its fuel divided by its rating. Its *endurance* is shorter, since that
counts the fuel that it burns at no load too.

An outage ends as an env's episode does: in the first step whose request the devices can't hold
between them, after as much of that step as they can last.
"""

import math
from typing import NamedTuple

from der_env.arrays import Flags, Floats, Ints
from der_env.kernels import state as at
from der_env.kernels.balance import ROUNDOFF, run_time
from der_env.kernels.machine.bounds import clip, greater, lesser
from der_env.kernels.machine.jit import called_kernel, kernel
from der_env.kernels.rules import NO_BLUR, level_one_fleet
from der_studies.kernels import CHARGE_GAIN, CHARGE_KW, NO_LOAD_KW, TIME_TO_GO, serve

LEAST_RUN_HOURS = 1.0
"""Under the cycle rule, a generator that has started runs for at least this long."""

# A store that has been drawn down to its reserve can be left this far above it by round-off.
_AT_RESERVE_HOURS = 1e-9
_BISECTIONS = 50  # which place a failure to 1e-15 of a step

# The rows of ``Groups.together``.
_RATING, _HOURS, _CAP, _SHARE = range(4)
TOGETHER_ROWS = 4


class Series(NamedTuple):
    """What the outages meet. An outage may start at any step, and each array has an entry for each.

    Attributes:
        request_kw: The critical load less the supply. A negative request is a surplus.
        step_hours: The length of a step.
        window_steps: For how many steps an outage that starts here is followed. If that takes it
            past the last step, it goes on from the first.
        sets_charge: Whether the stores start at ``charge_share``. If not, they start as they are
            given.
        charge_share: The share of its whole capacity, with any minimum charge, that each store
            holds as an outage starts here.
    """

    request_kw: Floats
    step_hours: float
    window_steps: Ints
    sets_charge: bool
    charge_share: Floats


class OutageRule(NamedTuple):
    """The stores serve down to their reserve, then the generators serve, and then the reserve.

    At most one of the three switches may be on.

    Attributes:
        reserve_hours: The time-to-go that each store holds back. If it is infinite, the generators
            always serve first.
        refills: Whether the generators' spare power brings the stores back up to the reserve, in
            a step that begins with no store above it.
        is_one_group: Whether the generators instead take their turn among the stores, by their
            time-to-go. There is then no reserve.
        cycles: Whether a generator that has started runs as hard as the load and the stores'
            charging allow, for at least ``LEAST_RUN_HOURS``. It needs fuel at no load.
    """

    reserve_hours: float = 0.0
    refills: bool = False
    is_one_group: bool = False
    cycles: bool = False


class Group(NamedTuple):
    """The stores, or the generators. A group may have no devices.

    Attributes:
        rows: (rows, devices), as ``der_studies.kernels.packed`` gives them.
        work: The working space that ``serve`` takes.
    """

    rows: Floats
    work: Floats


class Groups(NamedTuple):
    """A site's devices, whose times-to-go change as an outage goes on.

    Attributes:
        stores: The group that keeps the reserve, and takes any surplus.
        generators: The group that gives what the stores hold back.
        minimum_hours: For each store, the time-to-go that lies below empty and can't be used.
        burns_at_no_load: Whether any generator does.
        run_hours: For each generator, how long it has now been running. It is kept only if
            ``burns_at_no_load``.
        is_running: Working space: whether each generator has been started in this step.
        together: Working space, (``TOGETHER_ROWS``, devices), with the stores first.
        no_order: Fills the argument of ``serve`` that lists the devices by rating. Only the
            adequacy study's lowest-power-first rule reads that list.
    """

    stores: Group
    generators: Group
    minimum_hours: Floats
    burns_at_no_load: bool
    run_hours: Floats
    is_running: Flags
    together: Floats
    no_order: Ints


# What the devices can do


@kernel
def _device_most_kw(rows: Floats, i: int, floor_hours: float, hours: float) -> float:
    """The most power that device i can hold for so many hours, without going below the floor."""
    spare_kwh = rows[at.POWER, i] * (rows[at.TIME_TO_GO, i] - floor_hours)
    return clip(spare_kwh / hours - rows[NO_LOAD_KW, i], 0.0, rows[at.POWER, i])


@kernel
def _power_above(group: Group, floor_hours: float, hours: float) -> float:
    total_kw = 0.0
    for i in range(group.rows.shape[1]):
        total_kw += _device_most_kw(group.rows, i, floor_hours, hours)
    return total_kw


@kernel
def most_kw(groups: Groups, hours: float) -> float:
    """The most power that all the devices together can hold for so many hours."""
    return _power_above(groups.stores, 0.0, hours) + _power_above(groups.generators, 0.0, hours)


@kernel
def _charging_kw(stores: Group, top_hours: float, dt: float) -> float:
    """The most power that the stores can take for a step, with none going above ``top_hours``."""
    rows, taken_kw = stores.rows, 0.0
    for i in range(rows.shape[1]):
        lacking_hours = lesser(top_hours, rows[at.CAPACITY_HOURS, i]) - rows[at.TIME_TO_GO, i]
        steps_to_fill = lacking_hours / (rows[CHARGE_GAIN, i] * dt)
        taken_kw += rows[CHARGE_KW, i] * clip(steps_to_fill, 0.0, 1.0)
    return taken_kw


@kernel
def _endurance_hours(rows: Floats, i: int) -> float:
    """How long device i could run at its rating, with the fuel that it burns at no load."""
    power_kw = rows[at.POWER, i]
    return rows[at.TIME_TO_GO, i] * (power_kw / (power_kw + rows[NO_LOAD_KW, i]))


@kernel
def _put_together(groups: Groups, dt: float) -> None:
    """Writes each device's rating, endurance and cap in ``groups.together``."""
    together, column = groups.together, 0
    for rows in (groups.stores.rows, groups.generators.rows):
        for i in range(rows.shape[1]):
            together[_RATING, column] = rows[at.POWER, i]
            together[_HOURS, column] = _endurance_hours(rows, i)
            together[_CAP, column] = _device_most_kw(rows, i, 0.0, dt) / rows[at.POWER, i]
            column += 1


@called_kernel
def _hours_until_failure(groups: Groups, request_kw: float, dt: float) -> float:
    """For how much of a step all the devices together can meet a request that is too large."""
    if not groups.burns_at_no_load:
        _put_together(groups, dt)
        return run_time(groups.together[_RATING], groups.together[_HOURS], request_kw, dt)
    met_hours, failed_hours = 0.0, dt
    for _ in range(_BISECTIONS):
        hours = 0.5 * (met_hours + failed_hours)
        if most_kw(groups, hours) >= request_kw:
            met_hours = hours
        else:
            failed_hours = hours
    return met_hours


# What a rule wants of the generators


@kernel
def _generators_turn_kw(groups: Groups, request_kw: float, dt: float) -> float:
    """What the generators give if all the devices share a request by their time-to-go."""
    if request_kw <= 0.0 or groups.generators.rows.shape[1] == 0:
        return 0.0
    _put_together(groups, dt)
    rating, height = groups.together[_RATING], groups.together[_HOURS]
    cap, share = groups.together[_CAP], groups.together[_SHARE]
    for column in range(height.size):
        height[column] /= dt
    level_one_fleet(rating, height, cap, request_kw, NO_BLUR, share)
    generators_kw = 0.0
    for column in range(groups.stores.rows.shape[1], rating.size):
        generators_kw += rating[column] * lesser(share[column], cap[column])
    return generators_kw


@kernel
def _is_any_above(stores: Group, reserve_hours: float) -> bool:
    longest_hours = 0.0
    for i in range(stores.rows.shape[1]):
        longest_hours = greater(longest_hours, stores.rows[at.TIME_TO_GO, i])
    return longest_hours > reserve_hours + _AT_RESERVE_HOURS


@kernel
def _wanted_kw(groups: Groups, rule: OutageRule, request_kw: float, dt: float) -> float:
    """What the stores can't give from above their reserve, and any refill of that reserve."""
    if rule.is_one_group:
        return _generators_turn_kw(groups, request_kw, dt)
    wanted_kw = request_kw - _power_above(groups.stores, rule.reserve_hours, dt)
    if rule.refills and not _is_any_above(groups.stores, rule.reserve_hours):
        wanted_kw += _charging_kw(groups.stores, rule.reserve_hours, dt)
    return wanted_kw


# Running the devices


@kernel
def _share_within(group: Group, power_kw: float, dt: float, no_order: Ints) -> None:
    """Has a group give this power for a step, or take it if it is negative."""
    if power_kw != 0.0:
        serve(TIME_TO_GO, group.rows, no_order, power_kw, dt, group.work)


@kernel
def _next_to_start(groups: Groups, dt: float) -> int:
    """Of the generators that could start, the one that could run longest, or -1 if none could."""
    rows, best = groups.generators.rows, -1
    for i in range(rows.shape[1]):
        can_start = not groups.is_running[i] and _device_most_kw(rows, i, 0.0, dt) > 0.0
        if can_start and (best < 0 or _endurance_hours(rows, i) > _endurance_hours(rows, best)):
            best = i
    return best


@kernel
def _run_generator(groups: Groups, i: int, asked_kw: float, dt: float) -> float:
    """Runs generator i for a step, and returns as much of the power as it can give."""
    rows = groups.generators.rows
    output_kw = clip(asked_kw, 0.0, _device_most_kw(rows, i, 0.0, dt))
    burned_hours = (output_kw + rows[NO_LOAD_KW, i]) * dt / rows[at.POWER, i]
    rows[at.TIME_TO_GO, i] = greater(rows[at.TIME_TO_GO, i] - burned_hours, 0.0)
    groups.is_running[i] = True
    groups.run_hours[i] += dt
    return output_kw


@called_kernel
def _run_one_at_a_time(
    groups: Groups, cycles: bool, wanted_kw: float, request_kw: float, dt: float
) -> float:
    """Starts generators until they give the power that is wanted. Returns what they give."""
    rows = groups.generators.rows
    limit_kw = wanted_kw
    if cycles:
        limit_kw = request_kw + _charging_kw(groups.stores, math.inf, dt)

    given_kw, rating_kw = 0.0, 0.0
    for i in range(rows.shape[1]):
        rating_kw += rows[at.POWER, i]
        groups.is_running[i] = False
        has_just_started = 0.0 < groups.run_hours[i] < LEAST_RUN_HOURS * (1.0 - ROUNDOFF)
        if cycles and has_just_started and _device_most_kw(rows, i, 0.0, dt) > 0.0:
            given_kw += _run_generator(groups, i, limit_kw - given_kw, dt)

    # Round-off must not start a generator, which would then burn a whole step's fuel.
    while wanted_kw - given_kw > ROUNDOFF * rating_kw:
        i = _next_to_start(groups, dt)
        if i < 0:
            break
        given_kw += _run_generator(groups, i, limit_kw - given_kw, dt)

    for i in range(rows.shape[1]):
        if not groups.is_running[i]:
            groups.run_hours[i] = 0.0
    return given_kw


@kernel
def take_step(groups: Groups, rule: OutageRule, request_kw: float, dt: float) -> bool:
    """Meets one request. Returns False, and changes nothing, if it can't be met."""
    generators_most_kw = _power_above(groups.generators, 0.0, dt)
    if _power_above(groups.stores, 0.0, dt) + generators_most_kw < request_kw * (1.0 - ROUNDOFF):
        return False

    wanted_kw = clip(_wanted_kw(groups, rule, request_kw, dt), 0.0, generators_most_kw)
    if groups.burns_at_no_load:
        generators_kw = _run_one_at_a_time(groups, rule.cycles, wanted_kw, request_kw, dt)
    else:
        generators_kw = wanted_kw
        _share_within(groups.generators, generators_kw, dt, groups.no_order)
    _share_within(groups.stores, request_kw - generators_kw, dt, groups.no_order)
    return True


@kernel
def begin_outage(groups: Groups, series: Series, start: int) -> None:
    """Gives each device the energy with which it meets an outage that starts at this step."""
    stores, generators = groups.stores.rows, groups.generators.rows
    for i in range(stores.shape[1]):
        hours = stores[at.INITIAL_TIME_TO_GO, i]
        if series.sets_charge:
            whole_hours = groups.minimum_hours[i] + stores[at.CAPACITY_HOURS, i]
            hours = greater(series.charge_share[start] * whole_hours - groups.minimum_hours[i], 0.0)
        stores[at.TIME_TO_GO, i] = hours
    for i in range(generators.shape[1]):
        generators[at.TIME_TO_GO, i] = generators[at.INITIAL_TIME_TO_GO, i]
        groups.run_hours[i] = 0.0


@kernel
def _survival_hours(groups: Groups, rule: OutageRule, series: Series, start: int) -> float:
    dt, step = series.step_hours, start
    begin_outage(groups, series, start)
    for steps_met in range(series.window_steps[start]):
        request_kw = series.request_kw[step]
        if not take_step(groups, rule, request_kw, dt):
            return steps_met * dt + _hours_until_failure(groups, request_kw, dt)
        step += 1
        if step == series.request_kw.size:
            step = 0
    return series.window_steps[start] * dt


@kernel
def play_outages(
    groups: Groups, rule: OutageRule, series: Series, first: int, stop: int, out: Floats
) -> None:
    """For each start from ``first`` up to ``stop``, writes the hours survived to ``out[start]``."""
    for start in range(first, stop):
        out[start] = _survival_hours(groups, rule, series, start)
