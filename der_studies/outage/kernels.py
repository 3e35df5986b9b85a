"""Simulating a site that has lost the grid: how long do its stores and generators last?

The devices come in two groups, the stores and the generators. In each step, an ``OutageRule``
decides how much power each group gives or takes. ``serve`` then shares that power within the group,
so that the longest time-to-go discharges first and the shortest charges first.

That covers all three of the study's rules. Fuel-first is an infinite reserve. For the time-to-go
rule, the caller puts every device in the group of stores, and none in the group of generators. A
step sees only the present request, so a rule that used the time or a forecast would not fit here.

An outage ends as an env's episode does: in the first step whose request the devices can't hold
between them, after as much of that step as they can last.
"""

from typing import NamedTuple

from der_env.arrays import Floats, Ints
from der_env.kernels import state as at
from der_env.kernels.balance import ROUNDOFF, run_time
from der_env.kernels.machine.bounds import clip, greater, lesser
from der_env.kernels.machine.jit import kernel
from der_studies.kernels import TIME_TO_GO, is_store, serve

# A store that has been drawn down to its reserve can be left this far above it by round-off.
_AT_RESERVE_HOURS = 1e-9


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

    Attributes:
        reserve_hours: The time-to-go that each store holds back. If it is infinite, the generators
            always serve first.
        refills: Whether the generators' spare power brings the stores back up to the reserve, in
            a step that begins with no store above it. Every device among the stores must then be
            able to charge.
        is_one_group: Whether the generators take their turn among the stores, by their time-to-go.
            The caller then groups them so, and the other two attributes must keep their defaults.
    """

    reserve_hours: float = 0.0
    refills: bool = False
    is_one_group: bool = False


class Group(NamedTuple):
    """Devices that share power by the time-to-go rule. A group may have no devices.

    Attributes:
        rows: (rows, devices), with the rows that ``kernels.state`` names.
        minimum_hours: For each device, the time-to-go that lies below empty and can't be used.
        work: The working space that ``serve`` takes.
    """

    rows: Floats
    minimum_hours: Floats
    work: Floats


class Groups(NamedTuple):
    """A site's devices, whose times-to-go change as an outage goes on.

    Attributes:
        stores: The group that keeps the reserve, and takes any surplus. Under the time-to-go rule
            it holds the generators too.
        generators: The group that gives what the stores hold back.
        together: Working space, (rows, devices of both groups), for the step that fails.
        no_order: Fills the argument of ``serve`` that lists the devices by rating. Only the
            adequacy study's lowest-power-first rule reads that list.
    """

    stores: Group
    generators: Group
    together: Floats
    no_order: Ints


@kernel
def _power_above(group: Group, floor_hours: float, dt: float) -> float:
    """The most power that a group can hold for a step, with no device going below the floor."""
    rows, most_kw = group.rows, 0.0
    for i in range(rows.shape[1]):
        spare_hours = rows[at.TIME_TO_GO, i] - floor_hours
        most_kw += rows[at.POWER, i] * clip(spare_hours / dt, 0.0, 1.0)
    return most_kw


@kernel
def _refill_kw(stores: Group, reserve_hours: float, dt: float) -> float:
    """The power that would charge the stores to the reserve, or 0 if any store is above it."""
    rows, wanted_kw = stores.rows, 0.0
    for i in range(rows.shape[1]):
        hours = rows[at.TIME_TO_GO, i]
        if hours > reserve_hours + _AT_RESERVE_HOURS:
            return 0.0
        lacking_hours = lesser(reserve_hours, rows[at.CAPACITY_HOURS, i]) - hours
        steps_to_refill = lacking_hours / (rows[at.ROUND_TRIP, i] * dt)
        wanted_kw += rows[at.POWER, i] * clip(steps_to_refill, 0.0, 1.0)
    return wanted_kw


@kernel
def _share_within(group: Group, power_kw: float, dt: float, no_order: Ints) -> None:
    """Has a group give this power for a step, or take it if it is negative."""
    if power_kw != 0.0:
        serve(TIME_TO_GO, group.rows, no_order, power_kw, dt, group.work)


@kernel
def _hours_until_failure(groups: Groups, request_kw: float, dt: float) -> float:
    """For how much of a step all the devices together can meet a request that is too large."""
    stores, generators = groups.stores.rows, groups.generators.rows
    n_stores = stores.shape[1]
    for row in (at.POWER, at.TIME_TO_GO):
        for i in range(n_stores):
            groups.together[row, i] = stores[row, i]
        for i in range(generators.shape[1]):
            groups.together[row, n_stores + i] = generators[row, i]
    return run_time(groups.together[at.POWER], groups.together[at.TIME_TO_GO], request_kw, dt)


@kernel
def take_step(groups: Groups, rule: OutageRule, request_kw: float, dt: float) -> bool:
    """Meets one request. Returns False, and changes nothing, if it can't be met."""
    stores_most_kw = _power_above(groups.stores, 0.0, dt)
    generators_most_kw = _power_above(groups.generators, 0.0, dt)
    if stores_most_kw + generators_most_kw < request_kw * (1.0 - ROUNDOFF):
        return False

    # The generators give what the stores can't from above their reserve, and any refill.
    wanted_kw = request_kw - _power_above(groups.stores, rule.reserve_hours, dt)
    if rule.refills:
        refill_kw = _refill_kw(groups.stores, rule.reserve_hours, dt)
        wanted_kw += refill_kw
    generators_kw = lesser(greater(wanted_kw, 0.0), generators_most_kw)

    _share_within(groups.generators, generators_kw, dt, groups.no_order)
    _share_within(groups.stores, request_kw - generators_kw, dt, groups.no_order)
    return True


@kernel
def _restore(group: Group, sets_charge: bool, charge_share: float) -> None:
    rows = group.rows
    for i in range(rows.shape[1]):
        if sets_charge and is_store(rows, i):
            minimum_hours = group.minimum_hours[i]
            whole_hours = minimum_hours + rows[at.CAPACITY_HOURS, i]
            rows[at.TIME_TO_GO, i] = greater(charge_share * whole_hours - minimum_hours, 0.0)
        else:
            rows[at.TIME_TO_GO, i] = rows[at.INITIAL_TIME_TO_GO, i]


@kernel
def begin_outage(groups: Groups, series: Series, start: int) -> None:
    """Gives each device the energy with which it meets an outage that starts at this step."""
    _restore(groups.stores, series.sets_charge, series.charge_share[start])
    _restore(groups.generators, series.sets_charge, series.charge_share[start])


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
