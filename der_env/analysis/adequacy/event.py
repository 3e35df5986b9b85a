"""The worst shortfall of a study."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from der_env.analysis.adequacy.simulation import Simulation
from der_env.kernels.machine.arrays import Floats
from der_env.kernels.years import KWH, WORST_KWH, WORST_STEP

_SHOWN_HOURS, _SHOWN_CELLS = 12, 2_000_000


@dataclass(frozen=True)
class Event:
    """The steps around one shortfall. ``year`` is the pass; the dispatch is (steps, devices)."""

    year: int
    first_step: int
    request_kw: Floats
    dispatch_kw: Floats


def worst_event(
    simulation: Simulation, alone: Floats, helped: Floats, n_devices: int
) -> tuple[Event | None, dict[str, Any] | None]:
    """With the fleet if it leaves any shortfall. Also as the JSON has it."""
    with_fleet, grid = bool(helped[KWH].any()), simulation.grid
    worst = helped if with_fleet else alone
    if not worst[KWH].any():
        return None, None
    index = int(worst[WORST_KWH].argmax())
    start, request_kw = int(worst[WORST_STEP, index]), grid.year(simulation.seed, index)[0]
    lasting = int(np.append(request_kw[start:] > 0, False).argmin())
    around = max(1, round(_SHOWN_HOURS / grid.step_hours))
    most = max(1, _SHOWN_CELLS // (2 * n_devices))
    first = max(0, start - min(around, most))
    stop = min(request_kw.size, start + min(lasting + around, most))
    dispatch_kw, times = simulation.replay(index, first, stop), grid.demand.wall_times()
    return Event(index, first, request_kw[first:stop].copy(), dispatch_kw[:, :n_devices]), {
        "with_fleet": with_fleet,
        "pass": index,
        "step": start,
        "start": None if times is None else str(times[start]),
        "unserved_kwh": float(worst[WORST_KWH, index]),
    }
