"""Putting a fleet's devices into the array that the studies' kernels take."""

import numpy as np

from der_env.kernels.machine import state as at
from der_env.kernels.machine.arrays import Floats
from der_env.model.fleet import Fleet, full_hours, round_trip

ROWS = at.ROUND_TRIP + 1


def packed(fleet: Fleet) -> Floats:
    """The fleet as (``ROWS``, devices), with the rows that ``kernels.machine.state`` names."""
    rows = np.empty((ROWS, len(fleet)))
    rows[at.POWER] = fleet.power_kw
    rows[at.TIME_TO_GO] = rows[at.INITIAL_TIME_TO_GO] = fleet.time_to_go_hours
    rows[at.CAPACITY_HOURS] = full_hours(fleet)
    rows[at.ROUND_TRIP] = round_trip(fleet)
    return rows
