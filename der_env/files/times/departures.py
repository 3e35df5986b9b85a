"""Plug-out times, as hours from the start of the episode."""

from datetime import timedelta

import numpy as np
import pandas as pd

from der_env.files.tables.table import Table, blanks
from der_env.files.times import dates
from der_env.files.times.dates import DAY
from der_env.files.times.time_columns import HOUR, holds_times, read_column
from der_env.kernels.machine.arrays import Floats
from der_env.model.headings import Heading, says_start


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
    wall, offset = stamps.wall + sum(day.wall // DAY * DAY for day in days), stamps.offset
    begin, ahead = dates.read_moment(when, option, order)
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
    hours[filled] = (wall - offset - begin + ahead) / HOUR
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


def read_departures(table: Table, columns: list[int]) -> Floats:
    """From durations, times, or dates and times. An empty cell is a device that stays."""
    cells, start, arrivals = table.cells(columns[-1]), table.options["start"], []
    if len(columns) == 1 and holds_durations(table, columns[0]):
        spans = pd.to_timedelta(cells[~blanks(cells)]).dt.total_seconds()
        hours = spans.reindex(cells.index).to_numpy() / HOUR
    else:
        hours = hours_from(table, columns, start, "--start")
        arrivals = [k for k in table.headed(_arrives) if k not in columns and holds_times(table, k)]
        table.note(f"{(hours <= 0).sum():,} devices have left by --start", (hours <= 0).any())
    each = [[k] for k in arrivals if len(columns) == 1 or _latest(table, k) > DAY]
    if len(each) == 1 and len(arrivals) == 2:  # the arrival has a date and a clock too
        each[0] += [k for k in arrivals if k not in each[0]]
    for other in each:
        arrival = hours_from(table, other, start, "--start")
        late = (arrival > 0) & (arrival < np.nan_to_num(hours, nan=np.inf))
        present = f'--where "{"+".join(table.headings[k].text for k in other)}<={start}"'
        problem = "this device arrives after --start, and no device can join an episode"
        table.refuse(late, f"{problem}; start later, or keep the others with {present}", other[-1])
    doubt_other_times(table, columns, [k for other in each for k in other])
    return np.where(np.isnan(hours), np.inf, hours.clip(0))
