"""The optimal dispatch for a known fleet and trace."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from der_env.analysis.capability import as_trace, check_stationary
from der_env.kernels.rules import water_level
from der_env.model import checks
from der_env.model.fleet import Fleet
from der_env.model.frames import device_labels
from der_env.model.requests import Requests


def optimal_schedule(
    fleet: Fleet,
    requests: Requests | ArrayLike,
    step_hours: float | None = None,
    *,
    as_frame: bool = False,
) -> Any:
    """Each device's mean output in kW during each request, as (requests, devices).

    Where a request can't be met the fleet gives what it can, which leaves the least unserved
    energy. The rule works here on the float64 state, not on float32 observations. ``as_frame``
    gives a pandas DataFrame, with the requests' times and the devices' names.
    """
    check_stationary(fleet)
    trace = requests if isinstance(requests, Requests) else Requests(requests, step_hours)
    request_kw, hours = as_trace(trace, step_hours)
    checks.within_limit(
        "the schedule's requests × devices",
        request_kw.size * len(fleet),
        checks.MAX_STEPS_TIMES_ENVS,
    )
    power, steps_to_go = fleet.power_kw[None].copy(), fleet.time_to_go_hours[None] / hours
    schedule = np.zeros((request_kw.size, len(fleet)))
    for k in np.flatnonzero(request_kw):
        cap, fraction = np.minimum(steps_to_go, 1.0), schedule[k : k + 1]
        water_level(power, steps_to_go, cap, request_kw[k : k + 1], 0.0, fraction)
        np.minimum(fraction, cap, out=fraction)
        steps_to_go -= fraction
    schedule *= power
    if not as_frame:
        return schedule
    import pandas as pd

    index = replace(trace, step_hours=hours).to_frame().index
    return pd.DataFrame(schedule, index, device_labels(fleet.names, len(fleet)))
