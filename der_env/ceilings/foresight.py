"""The ceiling where no optimal policy is known: the longest survival with perfect foresight.

**Method.** A fleet can fail only in a step with demand. For any such step, the linear program in
``foresight_program`` tells whether the fleet must fail before it, fails within it, or can get past
it. The search bisects over those steps until it finds the one in which the fleet fails.

Programs are slow, so two cheap estimates choose where to look. One battery as large as the whole
fleet gives a step that the fleet can't get past. And for a large fleet, the ceiling of a coarse
copy is usually in the right step, so that one large program is enough. The search moves away from
that guess in doubling strides, so a wrong guess costs time and never changes the answer.
"""

import numpy as np

from der_env.arrays import Floats, Ints
from der_env.ceilings.foresight_program import INTERIOR_POINT_DEVICES, last_step_share
from der_env.model import checks
from der_env.model.fleet import Fleet, charge_rating_kw, is_store, round_trip

MAX_DEVICE_STEPS = 500_000
# A program's memory grows with its devices × steps. Together, those that are solved at the same
# time are no larger than four of the largest that is allowed.
_MOST_DEVICE_STEPS_AT_ONCE = 4 * MAX_DEVICE_STEPS

_WHOLE_STEP = 1.0 - 1e-7  # a share this large is the whole step, within the solver's tolerance
_CLEARLY_EMPTY = -1e-6  # of the capacity: a smaller overdraft could be rounding
_STEP_ROUNDING = 1e-9  # so that a time on a step's boundary counts as in that step
_GROUPS = 6  # a coarse fleet has this many groups, each split into up to this many devices

# A fit to the times on one server core: one program of n devices × steps takes
# _SECONDS_EACH · n + _SECONDS_AT_POWER · n ** _SIZE_POWER.
_SECONDS_EACH, _SECONDS_AT_POWER, _SIZE_POWER = 1e-5, 4e-7, 1.5
_BISECTION_COST = 2.0  # a search without a guess costs as much as this many of its largest program
_CROSS_CHARGING_COST = 4.5


def _demands_worth_trying(fleet: Fleet, request_kw: Floats, step_hours: float) -> int:
    """How many steps of demand it takes to empty one battery that is better than the fleet.

    That battery has all the stores' energy and capacity, their best efficiency, and unlimited
    power. Whatever it lacks is made up from the generators' fuel, for as long as that lasts.
    """
    stores = is_store(fleet)
    capacity_kwh = float(fleet.efficiency[stores] @ fleet.capacity_kwh[stores])
    stored_kwh = float(fleet.efficiency[stores] @ fleet.energy_kwh[stores])
    fuel_kwh = float(fleet.efficiency[~stores] @ fleet.energy_kwh[~stores])
    clearly_empty_kwh = _CLEARLY_EMPTY * (capacity_kwh + fuel_kwh)
    best_round_trip = float(round_trip(fleet).max())
    demands = 0
    for request_kwh in (request_kw * step_hours).tolist():
        if request_kwh > 0:
            demands += 1
            stored_kwh -= request_kwh
        else:
            stored_kwh -= best_round_trip * request_kwh
        stored_kwh = min(capacity_kwh, stored_kwh)
        if stored_kwh < 0:
            burned_kwh = min(-stored_kwh, fuel_kwh)
            fuel_kwh -= burned_kwh
            stored_kwh += burned_kwh
        if stored_kwh < clearly_empty_kwh:
            break
    return demands


def _coarse(fleet: Fleet) -> Fleet:
    """A small fleet that lasts about as long, in which devices that are alike have become one.

    Devices are grouped first by when they leave, or else by efficiency, and then by time-to-go.
    """
    power_kw, round_trips, departure_hours = (
        fleet.power_kw,
        round_trip(fleet),
        fleet.departure_hours,
    )
    by_trait = np.argsort(round_trips if departure_hours is None else departure_hours)
    merged_into = np.empty(len(fleet), int)
    for group, members in enumerate(np.array_split(by_trait, _GROUPS)):
        by_hours = members[np.argsort(fleet.time_to_go_hours[members])]
        merged_into[by_hours] = group * _GROUPS + np.arange(members.size) * _GROUPS // members.size

    def summed(values: Floats) -> Floats:
        return np.bincount(merged_into, values).astype(float)

    def averaged(values: Floats) -> Floats:
        return summed(power_kw * values) / summed(power_kw)

    return Fleet(
        summed(power_kw),
        summed(fleet.efficiency * fleet.energy_kwh),
        capacity_kwh=summed(fleet.efficiency * fleet.capacity_kwh),
        charge_efficiency=np.minimum(averaged(round_trips), 1.0),
        charge_power_kw=summed(charge_rating_kw(fleet)),
        departure_hours=None if departure_hours is None else averaged(departure_hours),
    )


def check_size(n_devices: int, steps: int) -> None:
    what = "devices × steps of the ceiling's linear program"
    checks.within_limit(what, n_devices * steps, MAX_DEVICE_STEPS)


def most_at_once(n_devices: int, steps: int) -> int:
    """How many programs of this size there is memory to solve at the same time."""
    return max(1, _MOST_DEVICE_STEPS_AT_ONCE // (n_devices * steps))


def likely_seconds(
    fleet: Fleet, request_kw: Floats, step_hours: float, cross_charges: bool
) -> float:
    """Roughly how long ``foresight_hours`` takes."""
    demands = _demands_worth_trying(fleet, request_kw, step_hours)
    if demands == 0:
        return 0.0
    last_step = int(np.flatnonzero(request_kw > 0)[demands - 1])
    size = len(fleet) * (last_step + 1)
    seconds = _SECONDS_EACH * size + _SECONDS_AT_POWER * size**_SIZE_POWER
    if len(fleet) < INTERIOR_POINT_DEVICES:
        seconds *= _BISECTION_COST
    if cross_charges:
        seconds *= _CROSS_CHARGING_COST
    return seconds


def foresight_hours(
    fleet: Fleet, request_kw: Floats, step_hours: float, cross_charges: bool
) -> float:
    """The longest survival for a dispatcher who knows every request and departure in advance."""
    # The search counts steps with demand. The fleet meets the first `low` of them, and not more
    # than the first `high`.
    demand_steps: Ints = np.flatnonzero(request_kw > 0)
    low, high = 0, _demands_worth_trying(fleet, request_kw, step_hours)
    probe, stride = high - 1, high
    # A coarse copy adds devices together, and its sums must still be valid in a Fleet.
    sizes = fleet.power_kw + charge_rating_kw(fleet) + fleet.capacity_kwh
    can_be_merged = sizes.sum() < checks.MAX_VALUE
    if len(fleet) >= INTERIOR_POINT_DEVICES and can_be_merged:
        guess_hours = foresight_hours(_coarse(fleet), request_kw, step_hours, cross_charges)
        guess_step = int(guess_hours / step_hours + _STEP_ROUNDING)
        probe, stride = min(probe, int(np.searchsorted(demand_steps, guess_step))), 1

    while low < high:
        step = int(demand_steps[probe])
        share = last_step_share(fleet, request_kw[: step + 1], step_hours, cross_charges)
        if share is None:  # the fleet fails earlier
            high = probe
            probe = max(probe - stride, (low + high) // 2)
        elif share < _WHOLE_STEP:
            return (step + share) * step_hours
        else:
            low = probe + 1
            probe = min(probe + stride, (low + high) // 2)
        stride *= 2

    if low == demand_steps.size:  # every request is met
        return request_kw.size * step_hours
    return int(demand_steps[low]) * step_hours
