"""A year of random outages, and the request that it leaves for a fleet."""

import math

import numpy as np

from der_env.kernels.machine.arrays import Floats
from der_env.kernels.machine.bounds import greater
from der_env.kernels.machine.jit import called_kernel, kernel
from der_env.kernels.sampling.draw import mix, uniform

BLOCK = 32  # steps, which a full fleet skips together when none of them asks for anything
_YEARS = 2  # a stream of the seed


@kernel
def _spell(stream: np.uint64, position: int, log_staying: float, most: int) -> int:
    """How many steps a unit stays as it is: the same law as a draw at every step."""
    steps = math.log(uniform(stream, position)) / log_staying
    return 1 + int(steps) if 0.0 <= steps < most else most


@called_kernel
def draw_year(
    seed: np.uint64, year: int, units: Floats, demand: Floats, request: Floats, peaks: Floats
) -> float:
    """Write demand less the capacity that is up, and each block's peak. Returns the year's peak.

    ``units`` has each one's capacity, and its chances in a step to fail and to be repaired.
    """
    key, steps = mix(mix(seed, _YEARS), year), demand.size
    for step in range(steps):
        request[step] = 0.0  # first, the capacity that goes down at each step
    up_kw = 0.0
    for unit in range(units.shape[0]):
        capacity, fails, mends = units[unit, 0], units[unit, 1], units[unit, 2]
        stream, position, step = mix(key, unit), 1, 0
        up = uniform(stream, 0) < mends / (fails + mends)
        up_kw += capacity if up else 0.0
        stays_up, stays_down = math.log1p(-fails), math.log1p(-mends)
        while fails > 0.0:
            step += _spell(stream, position, stays_up if up else stays_down, steps)
            if step >= steps:
                break
            request[step] += capacity if up else -capacity
            up, position = not up, position + 1
    highest = -math.inf
    for block in range(peaks.size):
        peak = -math.inf
        changes, wanted = request[block * BLOCK : (block + 1) * BLOCK], demand[block * BLOCK :]
        for k in range(changes.size):
            up_kw -= changes[k]
            changes[k] = wanted[k] - up_kw
            peak = greater(peak, changes[k])
        peaks[block], highest = peak, greater(highest, peak)
    return highest
