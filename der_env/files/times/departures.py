"""Plug-out times, as hours from the start of the episode."""

from datetime import date, timedelta

import numpy as np
import pandas as pd

from der_env.files.tables.table import Table, blanks
from der_env.files.times import dates
from der_env.files.times.dates import DAY
from der_env.files.times.time_columns import HOUR, holds_times, read_column
from der_env.kernels.machine.arrays import Floats
from der_env.model.headings import Heading, says_end, says_start


def _arrives(h: Heading) -> bool:
    return h.has("arrival arrive arrives arrived ankunft connection connect connected plugin") or (
        h.has("plug plugged") and h.has("in")
    )


def refuse_session_ends(table: Table) -> None:
    """A session's end may be a vehicle's departure, under a heading that doesn't say so."""
    for column, heading in enumerate(table.headings):
        ends = says_end(heading) or heading.has("out stop stopped finish finished")
        if (
            ends
            and ":" in str(table.cell(0, column)).removesuffix("00:00:00")
            and holds_times(table, column)
        ):
            raise table.error(
                "if devices leave at these times, name it in --departure-column; if not, give "
                "--departure-column none",
                column,
            )


def _hours_from(
    table: Table, column: int, start: str | date, order: str | None, zone: str | None
) -> Floats:
    """NaN for an empty cell. A bare time of day is the first such after the start."""
    cells, hours = table.cells(column), np.full(len(table), np.nan)
    stamps = read_column(table, column, cells[filled := ~blanks(cells)], order, True)
    (begin, ahead), wall, offset = (
        dates.read_moment(start, "--start", order),
        stamps.wall,
        stamps.offset,
    )
    wall = np.where(wall <= DAY, begin + (wall - begin) % DAY, wall)
    if zone:
        ahead = dates.offsets_in(zone, np.array([begin]))[0] if np.isnan(ahead) else ahead
        distinct, which = np.unique(wall, return_inverse=True)
        offset = np.where(np.isnan(offset), dates.offsets_in(zone, distinct)[which], offset)
    elif np.isnan(ahead):  # the start is on the file's own clock
        offset = np.nan_to_num(offset)
        ahead = offset[np.abs(wall - begin).argmin()]
    if np.isnan(offset - ahead).any():
        raise table.error(
            "its times and --start are not on one clock; give --timezone, or a --start with no "
            "offset",
            column,
        )
    hours[filled] = (wall - offset - begin + ahead) / HOUR
    return hours


def read_departures(
    table: Table, column: int, start: str | date | None, order: str | None, zone: str | None
) -> Floats:
    """From a column of times or durations. An empty cell is a device that stays."""
    cells = table.cells(column)
    filled = cells[~blanks(cells)]
    if isinstance(filled.iloc[0], timedelta) and all(
        isinstance(cell, timedelta) for cell in filled
    ):
        hours = pd.to_timedelta(filled).dt.total_seconds().reindex(cells.index).to_numpy() / HOUR
        return np.where(np.isnan(hours), np.inf, hours.clip(0))
    if start is None:
        raise table.error(
            "if these are times, say when the episode begins with --start; if they are "
            "durations, write them as hours. To ignore them, give --departure-column none",
            column,
        )
    hours = _hours_from(table, column, start, order, zone)
    for other, heading in enumerate(table.headings):
        if (
            other != column
            and (_arrives(heading) or says_start(heading))
            and holds_times(table, other)
        ):
            arrival = _hours_from(table, other, start, order, zone)
            late = (arrival > 0) & (arrival < np.nan_to_num(hours, nan=np.inf))
            if late.any():
                raise table.error(
                    "this device arrives after --start, and no device can join an episode; start "
                    "later, or leave it out with --where",
                    other,
                    int(late.argmax()),
                )
    table.notes += [f"{(hours <= 0).sum():,} devices have left by --start"] * bool(
        (hours <= 0).any()
    )
    return np.where(np.isnan(hours), np.inf, hours.clip(0))
