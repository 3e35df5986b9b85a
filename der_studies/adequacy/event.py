"""The worst shortfall of a study, replayed so that it can be drawn."""

from dataclasses import dataclass

import numpy as np
from msgspec import field

from der_env.arrays import Floats
from der_studies.adequacy.grid import Grid
from der_studies.adequacy.kernels.passes import UNSERVED_KWH, WORST_EVENT_KWH, WORST_EVENT_STEP
from der_studies.adequacy.simulation import (
    WITH_FLEET,
    WITHOUT_FLEET,
    AdequacySimulation,
    Case,
    Outcomes,
)
from der_studies.given import time_of_step
from der_studies.json_form import Section

_CONTEXT_HOURS = 12  # that are kept before the event, and after the generators recover
_MOST_CELLS_EACH_SIDE = 1_000_000  # steps × devices, before the event's start and after it


@dataclass(frozen=True)
class Event:
    """The steps around a study's worst shortfall.

    Attributes:
        year: The index of the pass that it happened in, from 0. It is not a calendar year.
        first_step: The step of the demand at which the two arrays begin.
        request_kw: At each step, the demand less the capacity that is up.
        dispatch_kw: (steps, devices): each device's output, which is negative while it charges.
    """

    year: int
    first_step: int
    request_kw: Floats
    dispatch_kw: Floats


class WorstEvent(Section, frozen=True):
    """The event with the most unserved energy.

    Attributes:
        with_fleet: Whether it is the worst with the fleet. If the fleet leaves no shortfall at all,
            it is the worst without the fleet.
        pass_index: Its pass.
        step: The step at which it begins.
        start: The date and time of that step, if the demand has dates.
        unserved_kwh: What it leaves unserved.
    """

    with_fleet: bool
    pass_index: int = field(name="pass")
    step: int
    start: str | None
    unserved_kwh: float


def find_worst_event(outcomes: dict[Case, Outcomes], grid: Grid) -> WorstEvent | None:
    """``None`` if no pass was short, even without the fleet."""
    with_fleet = bool(outcomes[WITH_FLEET][UNSERVED_KWH].any())
    searched = outcomes[WITH_FLEET if with_fleet else WITHOUT_FLEET]
    if not searched[UNSERVED_KWH].any():
        return None
    pass_index = int(searched[WORST_EVENT_KWH].argmax())
    step = int(searched[WORST_EVENT_STEP][pass_index])
    unserved_kwh = float(searched[WORST_EVENT_KWH][pass_index])
    start = time_of_step(grid.demand, step)
    return WorstEvent(with_fleet, pass_index, step, start, unserved_kwh)


def replay_around(worst: WorstEvent, simulation: AdequacySimulation) -> Event:
    """What the fleet does before, during and after the event."""
    grid, pass_index, step = simulation.grid, worst.pass_index, worst.step
    request_kw, _ = grid.draw_pass(simulation.seed, pass_index)
    steps_until_recovery = int(np.append(request_kw[step:] > 0, False).argmin())
    context_steps = max(1, round(_CONTEXT_HOURS / grid.step_hours))
    most_steps = max(1, _MOST_CELLS_EACH_SIDE // len(simulation.fleet))
    first = max(0, step - min(context_steps, most_steps))
    stop = min(grid.steps, step + min(steps_until_recovery + context_steps, most_steps))
    dispatch_kw = simulation.replay(pass_index, first, stop)
    return Event(pass_index, first, request_kw[first:stop].copy(), dispatch_kw)
