"""Pairing a typical year with a dated demand, by month, day and time of day.

A *typical year* has months, days and times, but no year, as PVWatts writes its solar output. Its
clock keeps standard time all year. So each step of the demand is put on that clock, and looks up
the supply there. A step's *place* in the year is one number: (100 × month + day) days, plus its
time of day, in seconds.
"""

import math
import zoneinfo
from calendar import month_name
from datetime import tzinfo

import numpy as np

from der_env.arrays import Array, Ints
from der_env.model.requests import Requests, zone_of
from der_env.model.zones import DAY, HOUR, is_whole_days, standard_offsets

_LEAP_DAY = 229
_JANUARY_AND_JULY = (1, 7)
_GIVE_ZONE = "Give the site's zone with --timezone (timezone=), such as America/New_York"


def month_days_of(times: Array) -> Ints:
    """100 × month + day, for each ``datetime64``."""
    months = times.astype("datetime64[M]")
    month_numbers = months.astype(np.int64) % 12 + 1
    day_numbers = (times.astype("datetime64[D]") - months).astype(np.int64) + 1
    return 100 * month_numbers + day_numbers


def day_name(month_day: int) -> str:
    """``20 July`` for 720, and ``July`` for 700."""
    month, day = divmod(month_day, 100)
    return f"{day} {month_name[month]}" if day else month_name[month]


def places_of(name: str, supply: Requests) -> Ints | None:
    """The place of each step of a supply without dates, or ``None`` unless it is a typical year.

    A typical year has months, days and times of day, and comes to no place twice.
    """
    month_days = supply.origin.month_days if supply.origin else None
    has_times_of_day = supply.start is not None  # whose date is only a placeholder
    if month_days is None or month_days.size != len(supply) or not has_times_of_day:
        return None
    # A row that ends at midnight has no known date. It belongs with the row before it.
    latest_known = np.maximum.accumulate(np.where(month_days > 0, np.arange(len(supply)), 0))
    month_days = month_days[latest_known]
    seconds = np.rint(supply.clock_hours() * HOUR).astype(np.int64)
    places = month_days * DAY + seconds
    has_days = (month_days % 100).any()
    if not has_days or np.unique(places).size < places.size:
        return None

    begins_day = np.diff(month_days) != 0
    if (seconds[1:][begins_day] >= HOUR * (supply.step_hours or 1.0)).any():
        raise ValueError(
            f"the dates of {name} don't change at midnight. If its hours run from 1 to 24, they "
            "are the ends of their intervals, so give --supply-stamps end (stamps=)"
        )
    return places


def _on_supply_clock(name: str, supply: Requests, demand: Requests) -> tuple[Ints, list[str]]:
    """The demand's times on the supply's clock, and a warning if that took an assumption."""
    wall = np.asarray(demand.wall_times()).astype(np.int64)
    if is_whole_days(demand.step_hours or 1.0):
        return wall, []
    supply_zone = supply.origin.undated_zone if supply.origin else None
    demand_zone = zone_of(demand)
    if demand_zone is None:
        return wall, _doubts_without_zone(name, supply_zone, demand)

    instants = wall - demand_zone.offset_seconds
    is_place = "/" in demand_zone.name and demand_zone.name in zoneinfo.available_timezones()
    if supply_zone is not None or is_place:
        clock = supply_zone or zoneinfo.ZoneInfo(demand_zone.name)
        return (instants + standard_offsets(clock, instants)).astype(np.int64), []

    # Only the demand's own offsets are known. If it has two, the lesser is standard time.
    standard = (instants + demand_zone.offset_seconds.min()).astype(np.int64)
    if np.ptp(demand_zone.offset_seconds) > 0:
        return standard, []
    return standard, [_assumed(name, f"as if {demand_zone.name} were local standard time")]


def _doubts_without_zone(name: str, supply_zone: tzinfo | None, demand: Requests) -> list[str]:
    """A demand with no zone is taken to keep standard time. This raises if it plainly doesn't."""
    times = np.asarray(demand.wall_times())
    jump_seconds = np.diff(times.astype(np.int64)) - round(HOUR * (demand.step_hours or 1.0))
    if (np.abs(jump_seconds) == HOUR).any():
        raise ValueError(
            f"{name} is a typical year, whose clock never changes, but the demand's clock changes "
            f"with the seasons. {_GIVE_ZONE}"
        )
    if supply_zone is not None:
        return [_assumed(name, f"though it is in {supply_zone}")]
    if np.isin(_JANUARY_AND_JULY, month_days_of(times) // 100).all():
        return []  # any summer time would have shown
    return [_assumed(name, "which is wrong if that is on summer time")]


def _assumed(name: str, doubt: str) -> str:
    pairing = f"{name} is a typical year, and is paired with the demand's own clock"
    return f"{pairing}, {doubt}. {_GIVE_ZONE}."


def paired_steps(
    name: str, supply: Requests, places: Ints, demand: Requests
) -> tuple[Ints, list[str]]:
    """The supply's step for each step of the demand, and any warning. See ``places_of``."""
    times, warnings = _on_supply_clock(name, supply, demand)
    month_days = month_days_of(times.astype("datetime64[s]"))
    if _LEAP_DAY not in places // DAY:
        month_days[month_days == _LEAP_DAY] -= 1
    wanted = month_days * DAY + times % DAY

    order = np.argsort(places)
    steps = order[np.searchsorted(places[order], wanted).clip(max=places.size - 1)]
    is_missing = places[steps] != wanted
    if is_missing.any():
        raise _lacks(name, supply, places, int(wanted[is_missing][0]))
    return steps, warnings


def _lacks(name: str, supply: Requests, places: Ints, wanted: int) -> ValueError:
    month_day, seconds = divmod(wanted, DAY)
    when = f"{seconds // HOUR:02d}:{seconds % HOUR // 60:02d} on {day_name(month_day)}"
    step_seconds = round(HOUR * (supply.step_hours or 1.0))
    shared_seconds = math.gcd(step_seconds, DAY, wanted - int(places[0]))
    if shared_seconds < min(step_seconds, DAY):
        advice = f"Put both on steps that line up, with --resample {shared_seconds / 60:g}min"
    else:
        advice = "Check any --supply-stamps, or keep only the demand that it covers, with --where"
    return ValueError(
        f"{name} is a typical year with no step at {when}, standard time, which the demand needs. "
        f"{advice}"
    )
