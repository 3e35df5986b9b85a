"""Which zone a file's times are in, and on which clock they are then shown.

A file states its zone by offsets in its cells, by a heading such as ``Time (UTC)``, or by using
Unix time. ``--timezone`` gives the zone of a file that states none. It also sets the clock by which
days, years and times of day are counted, whatever the file's own zone is.
"""

import zoneinfo
from dataclasses import replace

import numpy as np

from der_env.arrays import Floats
from der_env.model.headings import stated_offset
from der_env.model.zones import (
    DAY,
    HOUR,
    Zone,
    fill_skipped,
    offset_name,
    offsets_at_instants,
    offsets_at_wall_times,
)
from der_files.tables.table import Table
from der_files.times.dates import Stamps, as_datetime


def rules_of(zone: str, flag: str = "--timezone") -> zoneinfo.ZoneInfo:
    """The zone that this flag names. An unknown name raises a ``ValueError``."""
    try:
        return zoneinfo.ZoneInfo(zone)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError, TypeError):
        raise ValueError(f"{flag} {zone!r} is not a zone such as Europe/Berlin") from None


def offsets_in(zone: str, wall: Floats) -> Floats:
    """Each wall time's offset from UTC in the named zone, or NaN if the zone's clocks skip it."""
    return offsets_at_wall_times(rules_of(zone), wall)


def offset_in_headings(table: Table, columns: tuple[int, ...]) -> float | None:
    """The offset from UTC that the headings of these columns of times state, if they state one."""
    stated = {stated_offset(table.headings[k]) for k in columns} - {None}
    return stated.pop() if len(stated) == 1 else None


def with_abbreviation_settled(table: Table, stamps: Stamps) -> Stamps:
    """The stamps, with the offsets that their zone's abbreviation means for this user.

    An abbreviation can have several meanings: CST is in Chicago, and also in Shanghai. If
    ``--timezone`` uses the abbreviation too, that zone's meaning holds.
    """
    if stamps.abbreviation is None:
        return stamps
    row, abbreviation = stamps.abbreviation
    correction = 0.0
    if zone := table.options.get("timezone"):
        moment = as_datetime(stamps.wall[row]).replace(tzinfo=rules_of(zone))
        offset_in_zone = moment.utcoffset()
        if moment.tzname() == abbreviation and offset_in_zone is not None:
            correction = offset_in_zone.total_seconds() - stamps.offset[row]
    table.note(f"{abbreviation} is read as {offset_name(stamps.offset[row] + correction)}")
    return replace(stamps, offset=stamps.offset + correction)


def with_offsets_completed(table: Table, stamps: Stamps, column: int) -> Stamps:
    """Where only some cells state an offset, the others get theirs from ``--timezone``.

    ENTSO-E's exports, for one, name the zone only beside a change of the clocks.
    """
    zone, is_stated = table.options.get("timezone"), ~np.isnan(stamps.offset)
    if not zone or is_stated.all() or not is_stated.any():
        return stamps
    offset = np.where(is_stated, stamps.offset, fill_skipped(offsets_in(zone, stamps.wall)))
    in_zone = offsets_at_instants(rules_of(zone), stamps.wall - offset)
    problem = f"only some of the times give an offset from UTC, and CELL is not a time in {zone}"
    table.refuse(is_stated & (offset != in_zone), problem, column)
    return replace(stamps, offset=offset)


def comes_twice(zone: str, wall: float) -> bool:
    """Whether the zone's clocks show this time twice, as they go back."""
    first, second = offsets_in(zone, np.array([wall, wall]))
    return bool(abs(first - second) > 0)


def offsets_of_periods(table: Table, wall: Floats, steady: Floats) -> Floats:
    """The offsets, in ``--timezone``, of rows that are numbered within each day.

    The numbers already tell how much time has passed since the first midnight. So the zone is
    needed only to place that midnight.
    """
    zone = table.options["timezone"]
    midnight = wall.min() // DAY * DAY
    # A few zones change their clocks at midnight, and so skip it. The hour before then stands in.
    first_offset = fill_skipped(offsets_in(zone, np.array([midnight - HOUR, midnight])))[-1]
    offset = wall - (steady - first_offset)

    at_noon = wall % DAY == DAY / 2  # far from any change of the clocks
    expected_at_noon = offsets_at_instants(rules_of(zone), (wall - offset)[at_noon])
    if (offset[at_noon] != expected_at_noon).any():
        table.warnings.append(
            f"its days don't follow the clock changes of {zone}, so all its times are taken to be "
            f"in {offset_name(first_offset)}, as the first is"
        )
    return offset


def on_shown_clock(wall: Floats, offset: Floats, zone: str | None) -> tuple[Floats, Zone | None]:
    """Wall times converted to the clock of ``zone``, and that clock.

    If ``zone`` is ``None``, the times stay on their own clock. If an offset is unknown, they can't
    be converted, and no clock is returned.
    """
    if np.isnan(offset).any():
        return wall, None
    if zone is None:
        return wall, Zone.of_offsets(offset)
    instants = wall - offset
    shown_offset = offsets_at_instants(rules_of(zone), instants)
    return instants + shown_offset, Zone(zone, shown_offset)
