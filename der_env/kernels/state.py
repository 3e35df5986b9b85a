"""What the engine knows about a batch of episodes, and where it keeps each thing.

A call into Numba costs time for each argument, so the state is packed into a few arrays:

- ``devices[env, row, device]`` has a row for each field of a device. One env's part is ``rows``.
- ``ledger[env]`` is an env's ``Entries``: every quantity of which an env has only one.
- ``trace`` has the requests of all the envs, end to end.
- ``work[row, device]`` is working space, which means nothing between steps.

Kernels import this module as ``at``, so that a row reads as ``rows[at.POWER]``.

Users' pickled envs hold all these arrays but ``work``. If you renumber a row, or change the fields
of ``Entries``, convert the released layout in ``episodes.old_pickles``.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias, get_type_hints

import numpy as np

from der_env.arrays import Floats
from der_env.model.fleet import Fleet, full_hours, round_trip, steps_stayed

# The rows of ``devices``

Pack: TypeAlias = Callable[[Fleet, float], Floats | None]
Unpack: TypeAlias = Callable[[Floats, float], Floats]


class DeviceField(NamedTuple):
    """How a field of a ``Fleet`` is kept in a row of ``devices``.

    Attributes:
        name: The field's name in ``Fleet``, which is also its name in a task's ``needs``.
        row: The row that holds it.
        pack: Makes the row from a fleet and the length of a step. It returns ``None`` if the fleet
            doesn't state the field.
        unpack: Makes the field from one env's rows and the length of a step.
    """

    name: str
    row: int
    pack: Pack
    unpack: Unpack


DEVICE_FIELDS: list[DeviceField] = []
"""The table of a device's fields. Each call of ``_add_field`` below is one entry."""

# The hours for which a device can still run at its rating. It is the one row that a step changes.
TIME_TO_GO = 0


def _add_field(name: str, pack: Pack, unpack: Unpack) -> int:
    """Give a field the next row, and return that row's number."""
    row = TIME_TO_GO + 1 + len(DEVICE_FIELDS)
    DEVICE_FIELDS.append(DeviceField(name, row, pack, unpack))
    return row


# The rating, in kW.
POWER: int = _add_field(
    "power_kw",
    pack=lambda fleet, dt: fleet.power_kw,
    unpack=lambda rows, dt: rows[POWER],
)
# The time-to-go with which the episode began.
INITIAL_TIME_TO_GO: int = _add_field(
    "energy_kwh",
    pack=lambda fleet, dt: fleet.time_to_go_hours,
    unpack=lambda rows, dt: rows[POWER] * rows[INITIAL_TIME_TO_GO],
)
# The time-to-go when the device is full.
CAPACITY_HOURS: int = _add_field(
    "capacity_kwh",
    pack=lambda fleet, dt: full_hours(fleet),
    unpack=lambda rows, dt: rows[POWER] * rows[CAPACITY_HOURS],
)
# The energy that the device can deliver for each unit that it absorbs. A generator with a tank has
# 0 here. It absorbs nothing, however empty its tank is.
ROUND_TRIP: int = _add_field(
    "charge_efficiency",
    pack=lambda fleet, dt: round_trip(fleet),
    unpack=lambda rows, dt: rows[ROUND_TRIP],
)
# The first step in which the device is gone.
LEAVES_AT_STEP: int = _add_field(
    "departure_hours",
    pack=steps_stayed,
    unpack=lambda rows, dt: rows[LEAVES_AT_STEP] * dt,
)

ROWS = 1 + len(DEVICE_FIELDS)


# The ledger


class Entries:
    """The fields of one env's record in the ledger.

    A kernel reads a field as ``ledger[env].step``. Python reads every env's as ``ledger["step"]``.
    """

    # The batch's settings, which are the same for every env.
    step_hours: float
    step_limit: float  # the step count at which any episode is truncated; infinite if there is none
    time_scale_hours: float  # the time-to-go that an observation shows as 1
    stay_scale_hours: float  # the time until departure that an observation shows as 1
    carries_on: bool  # an episode goes on after a shortfall, and is rewarded by unserved energy
    theorem_holds: bool  # no device leaves or charges

    # What is fixed when the episode begins.
    trace_offset: int  # the index in ``trace`` of the episode's first request
    window: int  # which window the episode plays, if its requests are windows of a series
    clock_hours: float  # the time of day at which the episode began
    steps: int  # the episode's length
    steps_per_request: int
    total_kw: float  # the total rating of all the devices, empty or not
    largest_kw: float  # the largest rating of any device

    # The episode so far.
    step: int  # the number of steps completed; a step that terminates the episode isn't counted
    survival_hours: float  # the time so far, up to the first shortfall
    unserved_kwh: float  # the total of the shortfalls so far
    available_kw: float  # the total rating of the devices that are not empty
    reward: float  # the last step's reward
    terminated: bool  # the fleet has failed to meet a request
    truncated: bool  # the episode has reached its horizon or the step limit
    sat_out: bool  # the episode had already ended when the batch last stepped

    # The step that comes next, or is being taken.
    request_kw: float  # a negative request is a surplus
    most_kw: float  # the most that the fleet can give throughout the step, or take of a surplus
    shift_guess: float

    # Forgiving a shortfall that is only rounding. See ``rounding.py``.
    forgiven_kwh: float  # the shortfalls that were forgiven, and so are not counted as unserved
    ceiling_hours: float  # the best survival, if ``has_ceiling``
    has_ceiling: bool  # it is found only when a near miss needs it
    ceiling_is_too_slow: bool  # it would take too long to find, so nothing is forgiven
    awaits_ceiling: bool  # the step was not taken, because it needs the ceiling


# A ledger must have this very object as its dtype. Numba accepts an equal one, such as unpickling
# makes, but must then compare every field in every call.
ENTRIES = np.dtype(list(get_type_hints(Entries).items()), align=True)


# A task's switches

Switch: TypeAlias = Literal[True] | None
"""Whether a task has some physics: ``departs``, ``charges`` or ``crosses``.

Off is ``None`` rather than ``False``, because ``None`` has a type of its own. Numba compiles a
kernel for each set of types, and leaves out all that is under ``if departs is not None`` when
``departs`` is an argument and is ``None``. So a task doesn't wait for other tasks' code to compile.
"""


# The rows of ``work``

MENDED_ACTION = 0  # see ``rounding.mend``
RAISED_ACTION = 1  # the action of the one-way problem that ``crossing`` solves
SPAN = 2  # the caps of that problem
FIRST_CAP = 3  # from here on, there is a row of caps for each env of the group being stepped
