"""Bring an env to the start of its next step, and write what the agent sees there.

An observation is flat, with values in [0, 1]. Its first parts have one value for each device, and
the fleet-wide values follow. docs/env.md defines each part::

    plain:       time-to-go | rating | request
    departures:  time-to-go | rating | time left | request
    charging:    time-to-go | rating | capacity | efficiency | request, surplus, clock sin, cos
"""

import math

from der_env.arrays import Floats, Floats32
from der_env.kernels import state as at
from der_env.kernels.machine.bounds import clip, greater, lesser
from der_env.kernels.machine.jit import kernel
from der_env.kernels.machine.lanes import blocks, load, store, total, where, zeros
from der_env.kernels.state import Entries, Switch

_RADIANS_PER_HOUR = math.pi / 12.0  # one turn a day


@kernel
def _coming_request_kw(entries: Entries, trace: Floats) -> float:
    """The request of the coming step, or 0 after the last step."""
    step = entries.step
    if step >= entries.steps:
        return 0.0
    request_index = int(step / entries.steps_per_request)
    return trace[entries.trace_offset + request_index]


@kernel
def _depart(rows: Floats, entries: Entries, time_left_obs: Floats32) -> None:
    """Empty the devices that have left by this step, and write the time that the others stay."""
    time_to_go = rows[at.TIME_TO_GO]
    scale_per_step = entries.step_hours / entries.stay_scale_hours
    for block in blocks(time_to_go.size):
        steps_left = load(rows[at.LEAVES_AT_STEP], block) - float(entries.step)
        store(time_to_go, block, where(steps_left > 0.0, load(time_to_go, block), 0.0))
        store(time_left_obs, block, lesser(greater(steps_left, 0.0) * scale_per_step, 1.0))


@kernel
def observe_one(
    rows: Floats, entries: Entries, trace: Floats, departs: Switch, charges: Switch, obs: Floats32
) -> None:
    """Write one env's observation.

    This also changes the state. Devices that are due to leave do so, and the ledger gets the coming
    request and the available power. A second call changes nothing more.
    """
    power, time_to_go = rows[at.POWER], rows[at.TIME_TO_GO]
    size = power.size
    scale_per_hour = 1.0 / entries.time_scale_hours
    entries.request_kw = _coming_request_kw(entries, trace)
    request_share = entries.request_kw / entries.total_kw

    fleet_wide = 2 * size  # the index of the first fleet-wide value
    if departs is not None:
        _depart(rows, entries, obs[2 * size : 3 * size])
        fleet_wide = 3 * size
    if charges is not None:
        capacity_obs, efficiency_obs = obs[2 * size : 3 * size], obs[3 * size : 4 * size]
        for block in blocks(size):
            capacity_hours = load(rows[at.CAPACITY_HOURS], block)
            store(capacity_obs, block, lesser(capacity_hours * scale_per_hour, 1.0))
            store(efficiency_obs, block, load(rows[at.ROUND_TRIP], block))
        fleet_wide = 4 * size
        angle = (entries.clock_hours + entries.step * entries.step_hours) * _RADIANS_PER_HOUR
        obs[fleet_wide + 1] = clip(-request_share, 0.0, 1.0)  # the surplus
        obs[fleet_wide + 2] = 0.5 + 0.5 * math.sin(angle)
        obs[fleet_wide + 3] = 0.5 + 0.5 * math.cos(angle)
    obs[fleet_wide] = clip(request_share, 0.0, 1.0)

    # The times-to-go come last, since a departure empties its device.
    time_to_go_obs, rating_obs = obs[:size], obs[size : 2 * size]
    scale_per_kw = 1.0 / entries.largest_kw
    available_kw = zeros()
    for block in blocks(size):
        rating, hours = load(power, block), load(time_to_go, block)
        store(time_to_go_obs, block, lesser(hours * scale_per_hour, 1.0))
        store(rating_obs, block, rating * scale_per_kw)
        available_kw += where(hours > 0.0, rating, 0.0)
    entries.available_kw = total(available_kw)
