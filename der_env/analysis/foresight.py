"""The ceiling where no optimal policy is known: a linear program that sees the whole episode."""

import numpy as np

from der_env.analysis.solver import matrix_of, maximise_last
from der_env.kernels.machine.arrays import Floats
from der_env.model import checks
from der_env.model.fleet import Fleet, full_hours, round_trip

MAX_DEVICE_STEPS = 500_000
_INTERIOR_DEVICES = 60  # from here on, the interior-point method is faster than the simplex method
_GROUPS = 6  # a coarse fleet has up to this many squared devices


def _last_step_share(fleet: Fleet, request_kw: Floats, dt: float, crosses: bool) -> float | None:
    """The largest share of the last step that can be met after all earlier ones, else ``None``.

    The variables are each device's work in each move, in steps at its rating; its charge after
    each run, in the same unit; and the share. A step has one move, the way of its request, and a
    run is all the steps until that turns, so a bound at the run's end is enough. If the fleet
    ``crosses``, each step is a run, and all but the last have a move the other way too.

    Surplus may be spilled, and a device may make both moves at once. Neither is possible in the
    env, and neither gains anything: more charge never hurts.
    """
    steps, n, power = request_kw.size, len(fleet), fleet.power_kw
    surplus = request_kw < 0
    step = np.concatenate([np.arange(steps - 1 if crosses else 0), np.arange(steps)])  # of a move
    against = np.arange(step.size) < step.size - steps
    run = step if crosses else np.concatenate([[0], np.cumsum(surplus[1:] != surplus[:-1])])
    work = np.arange(step.size * n).reshape(-1, n)
    charge = work.size + np.arange((run[-1] + 1) * n).reshape(-1, n)
    share = work.size + charge.size
    stock = steps + np.arange(charge.size).reshape(-1, n)  # rows after one balance row per step
    flat_out = steps + charge.size + np.arange(n)

    scale = np.maximum(np.abs(request_kw), 1e-6 * power.sum())
    wanted = np.abs(request_kw) / scale
    drain = np.where((surplus[step] != against)[:, None], -round_trip(fleet), 1.0)
    matrix = matrix_of(
        (step[:, None], work, power / np.where(against, -scale[step], scale[step])[:, None]),
        (steps - 1, share, -wanted[-1]),
        (stock[run], work, drain),
        (stock, charge, 1.0),
        (stock[1:], charge[:-1], -1.0),
        (flat_out, work[-1], 1.0),
        (flat_out, share, -1.0),
    )
    top = np.zeros(flat_out[-1] + 1)
    top[: steps - 1] = wanted[:-1]
    top[stock[0]] = fleet.time_to_go_hours / dt
    bottom = top.copy()
    bottom[np.flatnonzero(surplus)] = bottom[flat_out] = -np.inf

    most = np.ones(share + 1)
    most[charge] = full_hours(fleet) / dt
    if fleet.departure_hours is not None:
        most[work] = step[:, None] + 1 <= fleet.departure_hours / dt + 1e-6
    return maximise_last(matrix, bottom, top, most, interior=n >= _INTERIOR_DEVICES)


def _demands_worth_trying(fleet: Fleet, request_kw: Floats, dt: float) -> int:
    """How many steps of demand it takes to exhaust one battery that is at least as good."""
    capacity = float(fleet.efficiency @ fleet.capacity_kwh)
    stored = float(fleet.efficiency @ fleet.energy_kwh)
    gain = float(round_trip(fleet).max())
    count = 0
    for energy in (request_kw * dt).tolist():
        count += energy > 0
        stored = min(capacity, stored - (energy if energy > 0 else gain * energy))
        if stored < -1e-6 * capacity:
            break
    return count


def _coarse(fleet: Fleet) -> Fleet:
    """A small fleet that lasts about as long: devices that are alike become one."""
    power, gain = fleet.power_kw, round_trip(fleet)
    leaves = fleet.departure_hours
    kind = np.empty(len(fleet), int)
    for k, alike in enumerate(
        np.array_split(np.argsort(gain if leaves is None else leaves), _GROUPS)
    ):
        by_hours = alike[np.argsort(fleet.time_to_go_hours[alike])]
        kind[by_hours] = k * _GROUPS + np.arange(alike.size) * _GROUPS // alike.size

    def summed(values: Floats) -> Floats:
        return np.bincount(kind, values).astype(float)

    return Fleet(
        summed(power),
        summed(fleet.efficiency * fleet.energy_kwh),
        capacity_kwh=summed(fleet.efficiency * fleet.capacity_kwh),
        charge_efficiency=np.minimum(summed(power * gain) / summed(power), 1.0),
        departure_hours=None if leaves is None else summed(power * leaves) / summed(power),
    )


def check_size(n_devices: int, steps: int) -> None:
    what = "devices × steps of the ceiling's linear program"
    checks.within_limit(what, n_devices * steps, MAX_DEVICE_STEPS)


def likely_seconds(fleet: Fleet, request_kw: Floats, step_hours: float, crosses: bool) -> float:
    """Roughly how long ``foresight_hours`` takes, from a fit to its times on one server core."""
    count = _demands_worth_trying(fleet, request_kw, step_hours)
    size = len(fleet) * (int(np.flatnonzero(request_kw > 0)[count - 1]) + 1 if count else 0)
    solves = 1.0 if len(fleet) >= _INTERIOR_DEVICES else 2.0  # in units of the largest
    solves *= 4.5 if crosses else 1.0
    return solves * (4e-7 * size**1.5 + 1e-5 * size)


def foresight_hours(fleet: Fleet, request_kw: Floats, step_hours: float, crosses: bool) -> float:
    """The longest survival for a dispatcher who knows every request and departure in advance."""
    # The fleet can only fail in a step with demand. Search for the first that it can't meet.
    demands = np.flatnonzero(request_kw > 0)
    low, high = 0, _demands_worth_trying(fleet, request_kw, step_hours)
    probe, stride = high - 1, high
    if (
        len(fleet) >= _INTERIOR_DEVICES
        and fleet.power_kw.sum() + fleet.capacity_kwh.sum() < checks.MAX_VALUE
    ):
        # A guess decides only where to look first. It is usually right, so one solve is enough.
        guess = foresight_hours(_coarse(fleet), request_kw, step_hours, crosses) / step_hours
        probe, stride = min(probe, int(np.searchsorted(demands, int(guess + 1e-9)))), 1
    while low < high:
        step = int(demands[probe])
        share = _last_step_share(fleet, request_kw[: step + 1], step_hours, crosses)
        if share is None:
            high = probe
            probe = max(probe - stride, (low + high) // 2)
        elif share < 1.0 - 1e-7:
            return (step + share) * step_hours
        else:
            low = probe + 1
            probe = min(probe + stride, (low + high) // 2)
        stride *= 2
    return (int(demands[low]) if low < demands.size else request_kw.size) * step_hours
