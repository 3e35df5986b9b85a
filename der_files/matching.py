"""Pairing a supply with the demand, step by step.

How two series are paired depends on what they both know of their times:

* If both have a zone, they are paired by instant.
* If both have dates, but not both a zone, they are paired by wall time.
* If the demand has dates, and the supply is a typical year, see ``typical_year``.
* Otherwise they are paired by position, and whatever they do say of their times must agree.

A supply with dates may extend beyond the demand, at either end. Throughout, ``name`` is what
messages call the supply.
"""

import math

import numpy as np

from der_env.arrays import Array, Floats, Ints
from der_env.model import checks
from der_env.model.requests import Requests, instants_of, zone_of
from der_files import typical_year
from der_files.typical_year import day_name, month_days_of

# A warning, to follow the name of a supply.
NEGATIVE_SUPPLY = (
    "is negative overall, so it adds to the demand. If it writes generation with a minus sign, "
    "turn it round with der-bench convert --scale -1"
)


def name_of(series: Requests, otherwise: str) -> str:
    """What messages call a series: its file's name, or ``otherwise`` if no reader made it."""
    return series.origin.name if series.origin else otherwise


def _mismatch(name: str, problem: str) -> ValueError:
    return ValueError(f"the times of {name} must match the demand's: {problem}")


def _as_option(hours: float) -> str:
    return f"{hours:g}h" if hours % 1 == 0 else f"{60 * hours:g}min"


def check_step(name: str, step_hours: float | None, demand: Requests) -> None:
    """Refuse a supply's step if it differs from the demand's. An unknown step is taken to fit."""
    demand_hours = demand.step_hours or 1.0
    if step_hours is None or math.isclose(step_hours, demand_hours, rel_tol=checks.STEP_TOLERANCE):
        return
    shorter, longer = map(_as_option, sorted([step_hours, demand_hours]))
    raise _mismatch(
        name,
        f"it has steps of {step_hours:g} h, and the demand of {demand_hours:g} h; "
        f"average both onto one with --resample {longer} (resample=), "
        f"or keep the peaks with --resample {shorter}",
    )


def first_step(supply_times: Array, demand_times: Array) -> int | None:
    """The supply's step at which the demand begins, or ``None`` if the supply lacks that time."""
    candidates = np.flatnonzero(supply_times == demand_times[0]).tolist()
    # When the clocks go back, a wall time comes twice. The times that follow tell which is meant.
    for first in candidates:
        if np.array_equal(supply_times[first : first + demand_times.size], demand_times):
            return first
    return candidates[0] if candidates else None


def _shared_steps(name: str, supply_times: Array, demand_times: Array, *, in_utc: bool) -> slice:
    """The supply's steps that have the demand's times. Both are instants, or both wall times."""
    first = first_step(supply_times, demand_times)
    if first is None or supply_times.size - first < demand_times.size:
        raise _mismatch(name, _different_spans(supply_times, demand_times, in_utc))
    steps = slice(first, first + demand_times.size)
    differs = supply_times[steps] != demand_times
    if differs.any():
        k = int(differs.argmax())
        supply_time = _shown(supply_times[steps][k], in_utc)
        demand_time = _shown(demand_times[k], in_utc)
        raise _mismatch(name, f"it has {supply_time} where the demand has {demand_time}")
    return steps


def _shown(time: np.datetime64, in_utc: bool) -> str:
    return f"{time} UTC" if in_utc else f"{time}"


def _different_spans(supply_times: Array, demand_times: Array, in_utc: bool) -> str:
    """The problem with a supply that doesn't cover the demand, and what to do about it."""
    advice = "Choose a window that both cover, with --start and --hours, or with --where"
    # The times are starts, so those of a year of daily steps span only 364 days.
    covers_a_year = supply_times[-1] - supply_times[0] >= np.timedelta64(364, "D")
    if hours := _step_if_out_of_line(supply_times, demand_times):
        advice = (
            "Its steps begin partway through the demand's, so check the zones of both, and then "
            f"average them onto the same steps with --resample {_as_option(hours)}. {advice}"
        )
    elif covers_a_year:
        advice += ". To use its year for any other, give --supply-typical (typical=True)"
    return (
        f"they cover different {'instants' if in_utc else 'times'}. "
        f"It begins at {_shown(supply_times[0], in_utc)} "
        f"where the demand begins at {_shown(demand_times[0], in_utc)}, "
        f"and its last step is at {_shown(supply_times[-1], in_utc)} "
        f"where the demand's is at {_shown(demand_times[-1], in_utc)}. {advice}"
    )


def _step_if_out_of_line(supply_times: Array, demand_times: Array) -> float | None:
    """The hours in a step, if the supply's steps begin between those of the demand."""
    if demand_times.size < 2 or demand_times[1] <= demand_times[0]:
        return None
    step = demand_times[1] - demand_times[0]
    is_out_of_line = (supply_times[0] - demand_times[0]) % step > np.timedelta64(0)
    return float(step / np.timedelta64(1, "h")) if is_out_of_line else None


def _month_days(series: Requests) -> Ints | None:
    """Each step's 100 × month + day, or ``None`` if the series has no months.

    A month or a day that is not known is 0.
    """
    times = series.wall_times()
    if times is None:
        from_file = series.origin.month_days if series.origin else None
        return from_file if from_file is not None and from_file.size == len(series) else None
    return month_days_of(times)


def _check_positions(name: str, supply: Requests, demand: Requests) -> None:
    """Refuse to pair by position if the lengths, the days or the first times of day differ."""
    if len(supply) != len(demand):
        raise _mismatch(name, f"it has {len(supply):,} steps, and the demand {len(demand):,}")
    supply_days, demand_days = _month_days(supply), _month_days(demand)
    if supply_days is not None and demand_days is not None:
        both_have_days = (supply_days % 100 > 0) & (demand_days % 100 > 0)
        months_differ = supply_days // 100 != demand_days // 100
        differs = np.where(both_have_days, supply_days != demand_days, months_differ)
        differs &= (supply_days > 0) & (demand_days > 0)
        if differs.any():
            supply_day = day_name(supply_days[differs][0])
            demand_day = day_name(demand_days[differs][0])
            raise _mismatch(name, f"it has {supply_day} where the demand has {demand_day}")
    if supply.start and demand.start and supply.clock_hours()[0] != demand.clock_hours()[0]:
        problem = f"it begins at {supply.start:%H:%M}, and the demand at {demand.start:%H:%M}"
        raise _mismatch(name, problem)


def _position_warnings(name: str, supply: Requests, demand: Requests) -> list[str]:
    """A warning if a file without dates is paired with a series that has dates."""
    if not supply.dated and not demand.dated:
        return []
    undated = demand if supply.dated else supply
    # A plain array has no dates by its nature, but a file may have lost them.
    if undated.origin is None:
        return []
    undated_name = "the demand" if supply.dated else name
    return [
        f"{name} is paired with the demand by position, since {undated_name} has no full dates. "
        "Check that both begin at the same time."
    ]


def _wall_clock_warning(name: str, zone_name: str, *, supply_has_zone: bool) -> str:
    """The warning for two series with dates, of which only one has a zone."""
    with_zone = name if supply_has_zone else "the demand"
    without_zone = "the demand" if supply_has_zone else name
    flag = "--timezone" if supply_has_zone else "--supply-timezone"
    return (
        f"{name} is paired with the demand by wall clock, since {with_zone} is in {zone_name} and "
        f"{without_zone} has no time zone. Give its zone with {flag} (timezone=)."
    )


def paired_kw(name: str, supply: Requests, demand: Requests) -> tuple[Floats, list[str]]:
    """The supply at each step of the demand, and a warning if pairing them took an assumption.

    Raises:
        ValueError: If the supply's steps or times don't match the demand's.
    """
    check_step(name, supply.step_hours, demand)
    supply_wall, demand_wall = supply.wall_times(), demand.wall_times()
    if supply_wall is None and demand_wall is not None:
        places = typical_year.places_of(name, supply)
        if places is not None:
            looked_up, warnings = typical_year.paired_steps(name, supply, places, demand)
            return supply.request_kw[looked_up], warnings
    if supply_wall is None or demand_wall is None:
        _check_positions(name, supply, demand)
        return supply.request_kw, _position_warnings(name, supply, demand)

    supply_zone, demand_zone = zone_of(supply), zone_of(demand)
    if supply_zone and demand_zone:
        supply_instants = np.asarray(instants_of(supply))
        demand_instants = np.asarray(instants_of(demand))
        steps = _shared_steps(name, supply_instants, demand_instants, in_utc=True)
        return supply.request_kw[steps], []

    only_zone = supply_zone or demand_zone
    if only_zone is None:
        steps = _shared_steps(name, supply_wall, demand_wall, in_utc=False)
        return supply.request_kw[steps], []

    warning = _wall_clock_warning(name, only_zone.name, supply_has_zone=supply_zone is not None)
    try:
        steps = _shared_steps(name, supply_wall, demand_wall, in_utc=False)
    except ValueError as mismatch:
        raise ValueError(f"{mismatch}. The cause may be that {warning}") from None
    return supply.request_kw[steps], [warning]
