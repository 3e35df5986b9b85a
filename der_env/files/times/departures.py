"""Plug-out times, as hours from the start of the episode."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

from der_env.files.tables.table import Table, blanks
from der_env.files.times import dates
from der_env.files.times.clock import offset_in_headings, with_abbreviation_settled
from der_env.files.times.time_columns import holds_times, read_column
from der_env.kernels.machine.arrays import Floats
from der_env.model.headings import Heading, says_start
from der_env.model.labels import counted
from der_env.model.zones import DAY, HOUR


def _arrives(h: Heading) -> bool:
    named = h.has("arrival arrive arrives arrived ankunft connection connect connected plugin")
    return named or says_start(h) or (h.has("plug plugged") and h.has("in"))


def hours_from(table: Table, columns: list[int], when: object, option: str) -> Floats:
    """From ``when`` to each time of a column, or of a date and a clock. NaN for an empty cell."""
    order, zone = table.options.get("date_order"), table.options.get("timezone")
    hours, filled = np.full(len(table), np.nan), ~blanks(table.cells(columns[-1]))
    if not filled.any():
        return hours
    *days, stamps = (read_column(table, k, table.cells(k)[filled]) for k in columns)
    if days and ((stamps.wall > DAY).any() or (days[0].wall <= DAY).any()):
        raise table.error("it needs dates, and the other column bare times of day", columns[0])
    stamps = replace(stamps, wall=stamps.wall + sum(day.wall // DAY * DAY for day in days))
    wall, offset = stamps.wall, with_abbreviation_settled(table, stamps).offset
    if (implied := offset_in_headings(table, tuple(columns))) is not None:
        offset = np.where(np.isnan(offset), implied, offset)
    begin, ahead = dates.read_moment(when, option, order)
    bare_with_offset = (wall <= DAY) & ~np.isnan(offset) & (option == "--start")
    if option == "--start":  # a bare time of day is the first such after the start
        wall = np.where(wall <= DAY, begin + (wall - begin) % DAY, wall)
    elif ((wall <= DAY) != (begin <= DAY)).any():
        problem = f"only one of it and {when!r} has a date; two columns can be joined: DATE+TIME"
        raise table.error(problem, columns[-1])
    if zone and "departure_column" in table.options:  # a series keeps to its own clock
        ahead = dates.offsets_in(zone, np.array([begin]))[0] if np.isnan(ahead) else ahead
        distinct, which = np.unique(wall, return_inverse=True)
        offset = np.where(np.isnan(offset), dates.offsets_in(zone, distinct)[which], offset)
    elif np.isnan(ahead):  # it is on the file's own clock
        offset = np.nan_to_num(offset)
        ahead = offset[np.abs(wall - begin).argmin()]
    if np.isnan(offset - ahead).any():
        advice = f"give --timezone, or a {option} with no offset"
        raise table.error(f"its times and {option} are not on one clock; {advice}", columns[-1])
    seconds = wall - offset - begin + ahead
    hours[filled] = np.where(bare_with_offset, seconds % DAY, seconds) / HOUR
    return hours


def holds_durations(table: Table, column: int) -> bool:
    return all(isinstance(c, timedelta) for c in table.cells(column)[~blanks(table.cells(column))])


def _latest(table: Table, column: int) -> float:
    return float(np.nanmax([0, *dates.walls(table.cells(column).iloc[:1000])]))


def doubt_other_times(table: Table, columns: list[int], checked: list[int]) -> None:
    """Unused times may say who has arrived, or on which day a device leaves."""
    others = [k for k in range(len(table.headings)) if k not in columns and holds_times(table, k)]
    arrival_known = checked or table.filtered.intersection(others)
    undated = holds_times(table, columns[0]) and 0 < _latest(table, columns[0]) <= DAY
    for k in sorted(set(others) - {*checked, *table.filtered}):
        advice = [] if arrival_known else ["devices arrive then, keep those present with --where"]
        if undated and _latest(table, k) > DAY:
            advice.append("it is the departure's date, name it in --date-column (date_column=)")
        if advice:
            problem = f"column {table.shown(k)} holds times, and is not used"
            table.doubts.append(f"{problem}; if {'; if '.join(advice)}")


def _where(table: Table, columns: list[int], sign: str) -> str:
    """The option that compares these columns' times with the start."""
    joined = "+".join(table.headings[k].text or str(k + 1) for k in columns)
    return f'--where "{joined}{sign}{table.options["start"]}"'


def _has_dates(table: Table, column: int) -> bool:
    return _latest(table, column) > DAY


def _arrivals(table: Table, departure: list[int]) -> list[list[int]]:
    """Each way in which the table says when a device arrives: a column, or a date and a clock."""
    found = [k for k in table.headed(_arrives) if k not in departure and holds_times(table, k)]
    dated = [k for k in found if _has_dates(table, k)]
    if len(departure) == 1:
        return [[k] for k in found]
    if len(dated) == 1 and len(found) == 2:
        return [dated + [k for k in found if k not in dated]]
    return [[k] for k in dated]


def _refuse_late(table: Table, arrival: list[int], departure: list[int], hours: Floats) -> None:
    """``hours`` are those until each device leaves."""
    arrives = hours_from(table, arrival, table.options["start"], "--start")
    late = (arrives > 0) & (arrives < np.nan_to_num(hours, nan=np.inf))
    if not late.any():
        return
    if not _has_dates(table, departure[0]):
        # Without its date, a time of day makes a past session look like a coming one.
        timed = (k for k in range(len(table.headings)) if holds_times(table, k))
        if days := [k for k in timed if _has_dates(table, k) and not _arrives(table.headings[k])]:
            problem = "its times have no dates, so it is not known which devices are present"
            advice = f"name their dates in --date-column (date_column=); {table.listing(days)}"
            raise table.error(f"{problem}; {advice}", departure[0])
    present = _where(table, arrival, "<=")
    if (hours <= 0).any():
        present += f" {_where(table, departure, '>')}"
    problem = "this device arrives after --start, and no device can join an episode"
    count = counted(int((~late & ~(hours <= 0)).sum()), "device")
    advice = f"start later, or keep the {count} present with {present}"
    table.refuse(late, f"{problem}; {advice}", arrival[-1])


def read_departures(table: Table, columns: list[int]) -> Floats:
    """From durations, times, or dates and times. An empty cell is a device that stays."""
    cells, arrivals = table.cells(columns[-1]), []
    if len(columns) == 1 and holds_durations(table, columns[0]):
        spans = pd.to_timedelta(cells[~blanks(cells)]).dt.total_seconds()
        hours = spans.reindex(cells.index).to_numpy() / HOUR
    else:
        hours = hours_from(table, columns, table.options["start"], "--start")
        arrivals = _arrivals(table, columns)
        if left := int((hours <= 0).sum()):
            advice = f"to leave out their rows, give {_where(table, columns, '>')}"
            table.note(f"{counted(left, 'device')} left by --start; {advice}")
    for arrival in arrivals:
        _refuse_late(table, arrival, columns, hours)
    doubt_other_times(table, columns, [k for arrival in arrivals for k in arrival])
    return np.where(np.isnan(hours), np.inf, hours.clip(0))
