"""Draw the generator outages of one pass through a series, and the request that they leave.

Each generating unit is a Markov chain that is either up or down, with a fixed chance in each step
of changing. The time for which a unit stays as it is has a geometric distribution. So that time is
drawn directly, which takes one random number for each change, not one for each step.
"""

import math

import numpy as np

from der_env.arrays import Floats
from der_env.kernels.machine.bounds import greater
from der_env.kernels.machine.jit import called_kernel, kernel
from der_env.kernels.sampling.draw import mix, uniform

# The steps in a block. A full fleet skips a whole block if none of its steps asks for anything.
BLOCK_STEPS = 32

_FOR_OUTAGES = 2  # what a seed is mixed with; ``draw`` lists its other uses

# Columns of ``units[unit, column]``.
_CAPACITY_KW = 0
_FAILURE_CHANCE = 1  # in each step for which the unit is up
_REPAIR_CHANCE = 2  # in each step for which the unit is down


@kernel
def _steps_to_change(stream: np.uint64, position: int, log_stay_chance: float, limit: int) -> int:
    """Draw the number of steps for which a unit stays as it is, up to ``limit``."""
    steps = math.log(uniform(stream, position)) / log_stay_chance
    return 1 + int(steps) if 0.0 <= steps < limit else limit


@kernel
def _draw_outages(key: np.uint64, units: Floats, lost_kw: Floats) -> float:
    """Write the capacity that fails at each step, less the capacity that is repaired.

    Each unit starts up or down with its long-run chances. Returns the capacity that starts up.
    """
    n_steps = lost_kw.size
    for step in range(n_steps):
        lost_kw[step] = 0.0
    initial_kw = 0.0
    for unit in range(units.shape[0]):
        capacity_kw = units[unit, _CAPACITY_KW]
        failure_chance = units[unit, _FAILURE_CHANCE]
        repair_chance = units[unit, _REPAIR_CHANCE]
        stream = mix(key, unit)
        is_up = uniform(stream, 0) < repair_chance / (failure_chance + repair_chance)
        initial_kw += capacity_kw if is_up else 0.0
        if failure_chance == 0.0:
            continue

        log_stay_up, log_stay_down = math.log1p(-failure_chance), math.log1p(-repair_chance)
        position = 1
        step = 0
        while True:
            log_stay_chance = log_stay_up if is_up else log_stay_down
            step += _steps_to_change(stream, position, log_stay_chance, n_steps)
            if step >= n_steps:
                break
            lost_kw[step] += capacity_kw if is_up else -capacity_kw
            is_up = not is_up
            position += 1
    return initial_kw


@called_kernel
def draw_pass(
    seed: np.uint64, pass_index: int, units: Floats, demand: Floats, request: Floats, peaks: Floats
) -> float:
    """Draw the outages of one pass, which depend only on ``seed``, ``pass_index`` and ``units``.

    Writes to ``request`` each step's demand less the capacity that is up, and to ``peaks`` the
    highest request of each block of ``BLOCK_STEPS`` steps. Returns the highest request of the
    whole pass. All are in kW.
    """
    key = mix(mix(seed, _FOR_OUTAGES), pass_index)
    lost_kw = request[: demand.size]  # each step's loss is read just before its request replaces it
    up_kw = _draw_outages(key, units, lost_kw)

    pass_peak_kw = -math.inf
    for block in range(peaks.size):
        first, stop = block * BLOCK_STEPS, (block + 1) * BLOCK_STEPS
        block_request, block_demand = request[first:stop], demand[first:]
        block_lost_kw = block_request
        peak_kw = -math.inf
        for k in range(block_request.size):
            up_kw -= block_lost_kw[k]
            block_request[k] = block_demand[k] - up_kw
            peak_kw = greater(peak_kw, block_request[k])
        peaks[block] = peak_kw
        pass_peak_kw = greater(pass_peak_kw, peak_kw)
    return pass_peak_kw
