"""Pairing a supply with the demand, step by step.

How two series are paired depends on what they both know of their times:

* If both have a zone, they are paired by instant.
* If both have dates, but not both a zone, they are paired by wall time.
* Otherwise they are paired by position, and whatever they do say of their times must agree.

A supply with dates may reach beyond the demand, at either end.
"""

import math
from calendar import month_name

import numpy as np

from der_env.kernels.machine.arrays import Array, Floats, Ints
from der_env.model.requests import Requests, instants_of, zone_of

NEGATIVE_SUPPLY = (
    "is negative overall, so it adds to the demand. If it writes generation with a minus sign, "
    "turn it round with der-bench convert --scale -1"
)


def name_of(series: Requests, otherwise: str) -> str:
    return series.origin.name if series.origin else otherwise


def _mismatch(name: str, problem: str) -> ValueError:
    return ValueError(f"the times of {name} must match the demand's: {problem}")


def check_step(name: str, step_hours: float | None, demand: Requests) -> None:
    """A supply that doesn't know its step is taken to have the demand's."""
    wanted = demand.step_hours or 1.0
    if step_hours is None or math.isclose(step_hours, wanted, rel_tol=1e-4):
        return
    longer = max(step_hours, wanted)
    width = f"{longer:g}h" if longer % 1 == 0 else f"{60 * longer:g}min"
    problem = f"it has steps of {step_hours:g} h, and the demand of {wanted:g} h"
    raise _mismatch(name, f"{problem}; average both onto one with --resample {width} (resample=)")


def first_step(own: Array, wanted: Array) -> int | None:
    """Where the times ``wanted`` begin among a supply's ``own``. ``None`` if they never do."""
    candidates = np.flatnonzero(own == wanted[0]).tolist()
    # When the clocks go back, a wall time comes twice.
    fitting = (k for k in candidates if np.array_equal(own[k : k + wanted.size], wanted))
    return next(fitting, candidates[0] if candidates else None)


def _shared_steps(name: str, own: Array, wanted: Array, clock: str) -> slice:
    """The supply's steps that have the times ``wanted``. ``clock`` follows a time in messages."""
    first = first_step(own, wanted)
    if first is None or own.size - first < wanted.size:
        problem = f"they cover different {'instants' if clock else 'times'}. It begins at "
        problem += f"{own[0]}{clock} where the demand begins at {wanted[0]}{clock}, and its last "
        problem += f"step is at {own[-1]}{clock} where the demand's is at {wanted[-1]}{clock}"
        advice = "Choose a window that both cover, with --start and --hours"
        if own.size == wanted.size > 1 and 0 < abs(own[0] - wanted[0]) < wanted[1] - wanted[0]:
            advice = "To pair them by position all the same, give --supply-time-column none"
        raise _mismatch(name, f"{problem}. {advice}")
    steps = slice(first, first + wanted.size)
    if (differ := own[steps] != wanted).any():
        k = int(differ.argmax())
        problem = f"it has {own[steps][k]}{clock} where the demand has {wanted[k]}{clock}"
        raise _mismatch(name, problem)
    return steps


def _month_days(series: Requests) -> Ints | None:
    """Each step's 100 × month + day, with 0 where it is not known."""
    if (times := series.wall_times()) is None:
        found = series.origin.month_days if series.origin else None
        return found if found is not None and found.size == len(series) else None
    months = times.astype("datetime64[M]")
    days = (times.astype("datetime64[D]") - months).astype(np.int64) + 1
    return 100 * (months.astype(np.int64) % 12 + 1) + days


def _check_positions(name: str, supply: Requests, demand: Requests) -> None:
    if len(supply) != len(demand):
        raise _mismatch(name, f"it has {len(supply):,} steps, and the demand {len(demand):,}")
    own, wanted = _month_days(supply), _month_days(demand)
    if own is not None and wanted is not None:
        differ = (own != wanted) & (own > 0) & (wanted > 0)
        if differ.any():
            pair = own[differ][0], wanted[differ][0]
            ours, theirs = (f"{code % 100} {month_name[code // 100]}" for code in pair)
            raise _mismatch(name, f"it has {ours} where the demand has {theirs}")
    if supply.start and demand.start and supply.clock_hours()[0] != demand.clock_hours()[0]:
        problem = f"it begins at {supply.start:%H:%M}, and the demand at {demand.start:%H:%M}"
        raise _mismatch(name, problem)


def paired_kw(name: str, supply: Requests, demand: Requests) -> tuple[Floats, list[str]]:
    """The supply at each step of the demand, and a warning if pairing them took an assumption."""
    check_step(name, supply.step_hours, demand)
    own, wanted = supply.wall_times(), demand.wall_times()
    if own is None or wanted is None:
        _check_positions(name, supply, demand)
        undated, which = (supply, name) if own is None else (demand, "the demand")
        # A plain array has no dates by its nature, but a file may have lost them.
        if (own is None and wanted is None) or undated.origin is None:
            return supply.request_kw, []
        return supply.request_kw, [
            f"{name} is paired with the demand by position, since {which} has no full dates. "
            "Check that both begin at the same time."
        ]

    own_zone, demand_zone = zone_of(supply), zone_of(demand)
    if own_zone and demand_zone:
        own, wanted = (np.asarray(instants_of(series)) for series in (supply, demand))
        return supply.request_kw[_shared_steps(name, own, wanted, " UTC")], []
    if (zone := own_zone or demand_zone) is None:
        return supply.request_kw[_shared_steps(name, own, wanted, "")], []
    zoned, naive = (name, "the demand") if own_zone else ("the demand", name)
    assumption = (
        f"{name} is paired with the demand by wall clock, since {zoned} is in {zone.name} and "
        f"{naive} has no time zone. Give its zone with --timezone (timezone=), or, if that is not "
        "the study's zone, first with der-bench convert."
    )
    try:
        return supply.request_kw[_shared_steps(name, own, wanted, "")], [assumption]
    except ValueError as mismatch:
        raise ValueError(f"{mismatch}. The cause may be that {assumption}") from None
