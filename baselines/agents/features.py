"""What the priority network is shown of each device. Most inputs run from about -1 to 1."""

import numpy as np

from baselines.agents.rules import Parts, net_request
from der_env.kernels.machine.arrays import Floats


def _last(values: Floats, span: Floats | float) -> Floats:
    """The last ``span`` of a time, from -1 to 1."""
    return np.minimum(values * (2.0 / span), 2.0) - 1.0


def discharging(seen: Parts, step_hours: float) -> list[Floats]:
    """The share of the rating, the steps to go, then bounded ones.

    The steps to go reach the output only through the linear path. Past the last few, then, nothing
    depends on how many there are, so what is learned holds for longer batteries and shorter steps.
    """
    steps, rating = seen["time_to_go"] / step_hours, seen["rating"]
    share = rating / rating.sum(axis=1, keepdims=True).clip(1e-12)
    return [share, steps, _last(steps, 1), _last(steps, 4), 4 * seen["request"][:, None] - 1]


def leaving(seen: Parts, step_hours: float) -> list[Floats]:
    steps, left = seen["time_to_go"] / step_hours, seen["time_left"] / step_hours
    hours = (
        _last(seen["time_to_go"], 10),
        _last(seen["time_left"], 32),
        _last(seen["time_left"], 10),
    )
    return [*hours, _last(left, 2), _last(left, 4), _last(steps, np.maximum(left, 1e-6))]


def charging(seen: Parts, step_hours: float) -> list[Floats]:
    room = np.maximum(seen["capacity"] - seen["time_to_go"], 0.0) / step_hours
    surplus, gain = seen["surplus"][:, None], 4 * seen["efficiency"] - 2.6
    sign, hours = np.where(surplus > 0, -1.0, 1.0), _last(seen["time_to_go"], 10)
    columns = [hours, _last(seen["capacity"], 10), _last(room, 1), _last(room, 4), gain]
    columns += [sign, sign * hours, sign * gain, 4 * surplus - 1]
    return columns + [2 * seen[name][:, None] - 1 for name in ("clock_sin", "clock_cos")]


def crossing(seen: Parts, step_hours: float) -> list[Floats]:
    """Times span minutes to weeks here, so they are shown by their logarithms."""
    share, steps, *last, _ = discharging(seen, step_hours)
    hours, capacity = np.log1p(seen["time_to_go"]), np.log1p(seen["capacity"])
    room = np.maximum(seen["capacity"] - seen["time_to_go"], 0.0) / step_hours
    net = net_request(seen)[:, None]
    margin = (share * np.minimum(steps, 1.0)).sum(axis=1, keepdims=True) - net
    columns = [share, hours, *last, hours / 2 - 1, capacity / 2 - 1, _last(room, 1)]
    columns += [4 * seen["efficiency"] - 2.9, 2 * net - 0.5, 2 * margin - 1]
    return columns + [2 * seen[name][:, None] - 1 for name in ("clock_sin", "clock_cos")]
