"""The inputs of the priority network: what it is shown of each device.

Each public group below takes a decoded observation and returns a list of columns. A column has the
shape (fleets, devices), or (fleets, 1) if all of a fleet's devices see the same value.
``agents.tasks`` says which groups each task uses, and ``agents.priority`` stacks their columns.

**The shipped weights and users' saved runs depend on the order of the columns and on every constant
here.** A change to either raises no error, but makes those networks play badly. For the same
reason, the constants are written out and don't follow the arguments of the env that is played.

The network treats a task's columns in three ways:

- Column 0 is the device's share of the fleet's rating. It only weights the mean over the fleet.
- Column 1 is the time-to-go, with no upper bound. It reaches the output through a linear path only.
- The other columns also feed the hidden layers. They are shifted and scaled to run from about -1
  to 1 on the task's default episodes, whose ranges are in ``der_env.model.presets``.

Requests and surpluses are shares of the fleet's rating.
"""

import numpy as np

from baselines.agents.base import Parts, net_request
from der_env.arrays import Floats

SHARE_COLUMN = 0
LINEAR_COLUMNS = slice(1, None)
HIDDEN_COLUMNS = slice(2, None)

# The tops of the default ranges of time-to-go and of departure times.
_LONGEST_TIME_TO_GO_HOURS = 10
_LONGEST_STAY_HOURS = 32

# These floors prevent a division by zero.
_LEAST_TOTAL_RATING = 1e-12
_LEAST_STEPS_LEFT = 1e-6


def rating_shares(seen: Parts) -> Floats:
    """Each device's share of its fleet's total rating."""
    rating = seen["rating"]
    return rating / rating.sum(axis=1, keepdims=True).clip(_LEAST_TOTAL_RATING)


def _ramp(times: Floats, span: Floats | float) -> Floats:
    """Rises from -1 at a time of zero to 1 at ``span``, and stays at 1 for longer times.

    A short span thus shows how near a device is to a limit, and hides differences far from it.
    """
    return np.minimum(times * (2.0 / span), 2.0) - 1.0


def _steps_of_room(seen: Parts, step_hours: float) -> Floats:
    """The time-to-go that each device lacks to be full, in steps.

    Unlike ``base.room_in_steps``, this ignores the losses of charging.
    """
    return np.maximum(seen["capacity"] - seen["time_to_go"], 0.0) / step_hours


def _time_of_day(seen: Parts) -> list[Floats]:
    """The sine and the cosine of the clock, which the observation holds as values from 0 to 1."""
    return [2 * seen["clock_sin"][:, None] - 1, 2 * seen["clock_cos"][:, None] - 1]


def discharging(seen: Parts, step_hours: float) -> list[Floats]:
    """The first five inputs of every task but cross-charging.

    Times are counted in steps, and the hidden layers see only a device's last four. Beyond those,
    the time-to-go acts through the linear path alone, so what is learned also holds for longer
    batteries and shorter steps.
    """
    steps_to_go = seen["time_to_go"] / step_hours
    return [
        rating_shares(seen),
        steps_to_go,
        # Below one step, the device can't hold its rating until the step ends.
        _ramp(steps_to_go, 1),
        # The device will soon be empty.
        _ramp(steps_to_go, 4),
        # The request, which is 0 at a quarter of the rating: about the mean on DERFleet-v0.
        4 * seen["request"][:, None] - 1,
    ]


def leaving(seen: Parts, step_hours: float) -> list[Floats]:
    """The six inputs that follow those of ``discharging``, where devices depart."""
    steps_to_go = seen["time_to_go"] / step_hours
    steps_left = seen["time_left"] / step_hours
    return [
        # The time-to-go and the time until departure, each over its whole default range.
        _ramp(seen["time_to_go"], _LONGEST_TIME_TO_GO_HOURS),
        _ramp(seen["time_left"], _LONGEST_STAY_HOURS),
        # The time until departure again, on the same scale as the time-to-go.
        _ramp(seen["time_left"], _LONGEST_TIME_TO_GO_HOURS),
        # The device leaves within two steps, or within four.
        _ramp(steps_left, 2),
        _ramp(steps_left, 4),
        # The share of its stay for which the device could run. At 1, it can't empty before leaving.
        _ramp(steps_to_go, np.maximum(steps_left, _LEAST_STEPS_LEFT)),
    ]


def charging(seen: Parts, step_hours: float) -> list[Floats]:
    """The eleven inputs that follow those of ``discharging``, where a surplus recharges devices."""
    time_to_go = _ramp(seen["time_to_go"], _LONGEST_TIME_TO_GO_HOURS)
    steps_of_room = _steps_of_room(seen, step_hours)
    # This is 0 at an efficiency of 0.65, the middle of the default range of 0.35 to 0.95.
    efficiency = 4 * seen["efficiency"] - 2.6
    surplus = seen["surplus"][:, None]
    direction = np.where(surplus > 0, -1.0, 1.0)
    return [
        # The time-to-go now and when full, each over its whole default range.
        time_to_go,
        _ramp(seen["capacity"], _LONGEST_TIME_TO_GO_HOURS),
        # The device is within one step of being full, or within four.
        _ramp(steps_of_room, 1),
        _ramp(steps_of_room, 4),
        efficiency,
        # The direction is -1 while charging. With these products, even the linear path can rank
        # devices one way for discharging and another way for charging.
        direction,
        direction * time_to_go,
        direction * efficiency,
        # The surplus, on the same scale as the request.
        4 * surplus - 1,
        *_time_of_day(seen),
    ]


def cross_charging(seen: Parts, step_hours: float) -> list[Floats]:
    """All twelve inputs of cross-charging.

    Times span minutes to weeks in this task, so they are shown by their logarithms.
    """
    share = rating_shares(seen)
    steps_to_go = seen["time_to_go"] / step_hours
    log_time_to_go = np.log1p(seen["time_to_go"])
    log_capacity = np.log1p(seen["capacity"])
    request = net_request(seen)[:, None]
    available = (share * np.minimum(steps_to_go, 1.0)).sum(axis=1, keepdims=True)
    spare = available - request
    return [
        share,
        log_time_to_go,
        # The device is within one step of being empty, or within four.
        _ramp(steps_to_go, 1),
        _ramp(steps_to_go, 4),
        # The time-to-go now and when full: -1 at zero, and 1.5 at the default's longest, 150 h.
        log_time_to_go / 2 - 1,
        log_capacity / 2 - 1,
        # The device is within one step of being full.
        _ramp(_steps_of_room(seen, step_hours), 1),
        # This is 0 at an efficiency of 0.725, the middle of the default range of 0.5 to 0.95.
        4 * seen["efficiency"] - 2.9,
        # The request, less any surplus. This is 0 at the default's mean, a quarter of the rating.
        2 * request - 0.5,
        # The power that the fleet could hold for this step beyond the request: -1 if there is none.
        2 * spare - 1,
        *_time_of_day(seen),
    ]
