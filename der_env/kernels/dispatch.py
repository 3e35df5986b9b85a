"""One fleet's step: from an action and a request to each device's output.

``fleet`` is one env's rows of ``devices``. Actions lie in [-1, 1], so they span 2 where fractions
of a rating span 1: a device runs at ``clip(action + shift, 0, cap) / 2`` of its rating.
"""

from der_env.kernels.balance import find_shift, served
from der_env.kernels.machine import state as at
from der_env.kernels.machine.arrays import Array, Floats
from der_env.kernels.machine.bounds import clip, greater, lesser
from der_env.kernels.machine.jit import kernel
from der_env.kernels.machine.lanes import blocks, load, store, total, where, zeros

_ALL_IDLE, _ALL_FULL = -1.0, 3.0  # shifts
EMPTY_HOURS = 1e-11  # what float64 subtraction can leave in a device that has given everything


@kernel
def prepare(
    fleet: Floats, action: Array, request_kw: float, dt: float, cap: Floats
) -> tuple[float, float]:
    """Write each device's cap. Returns a guess at the shift, and the most power for the step."""
    power = fleet[at.POWER]
    most, live, leaning = zeros(), zeros(), zeros()
    for i in blocks(power.size):
        rating, hours = load(power, i), load(fleet[at.TIME_TO_GO], i)
        if request_kw < 0.0:
            room = greater(load(fleet[at.CAPACITY_HOURS], i) - hours, 0.0)
            hours = where(room > 0.0, room / load(fleet[at.ROUND_TRIP], i), 0.0)
        held = lesser(hours * (2.0 / dt), 2.0)
        store(cap, i, held)
        working = where(hours > 0.0, rating, 0.0)
        most += rating * held
        live += working
        leaning += working * load(action, i)
    return (2.0 * abs(request_kw) - total(leaning)) / total(live), 0.5 * total(most)


@kernel
def improve(power: Floats, action: Array, cap: Floats, request_kw: float, guess: float) -> float:
    """One step of Newton's method, with no branch that depends on the data."""
    summed, slope = served(power, action, cap, guess)
    better = guess + (2.0 * abs(request_kw) - summed) / slope
    return where((better > _ALL_IDLE) & (better < _ALL_FULL), better, guess)


@kernel
def settle(
    power: Floats, action: Array, cap: Floats, request_kw: float, most_kw: float, guess: float
) -> float:
    """The shift that meets the request, or comes closest."""
    target_kw = abs(request_kw)
    if target_kw == 0.0:
        return _ALL_IDLE
    if target_kw >= most_kw:
        return _ALL_FULL
    return find_shift(power, action, cap, 2.0 * target_kw, _ALL_IDLE, _ALL_FULL, guess)[0]


@kernel
def charge(fleet: Floats, action: Array, shift: float, dt: float, out: Floats) -> None:
    """``out`` comes with the caps, and leaves with the dispatch."""
    time_to_go = fleet[at.TIME_TO_GO]
    for i in blocks(out.size):
        fraction = 0.5 * clip(load(action, i) + shift, 0.0, load(out, i))
        hours = load(time_to_go, i) + fraction * load(fleet[at.ROUND_TRIP], i) * dt
        store(time_to_go, i, lesser(hours, load(fleet[at.CAPACITY_HOURS], i)))
        store(out, i, 0.0 - load(fleet[at.POWER], i) * fraction)


@kernel
def discharge(fleet: Floats, action: Array, shift: float, run_hours: float, out: Floats) -> None:
    """Run for ``run_hours``, and write the dispatch."""
    time_to_go = fleet[at.TIME_TO_GO]
    per_run = 1.0 / run_hours if run_hours > 0.0 else 0.0
    for i in blocks(out.size):
        hours = load(time_to_go, i)
        fraction = clip(0.5 * (load(action, i) + shift), 0.0, lesser(hours * per_run, 1.0))
        left = hours - fraction * run_hours
        store(time_to_go, i, where(left > EMPTY_HOURS, left, 0.0))
        store(out, i, load(fleet[at.POWER], i) * fraction)
