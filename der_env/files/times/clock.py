"""Which zone a file's times are in, and on which clock they are then shown.

A file states its zone by offsets in its cells, by a heading such as ``Time (UTC)``, or by using
Unix time. ``--timezone`` gives the zone of a file that states none. It also sets the clock by which
days, years and times of day are counted, whatever the file's own zone is.
"""

from dataclasses import replace

import numpy as np

from der_env.files.tables.table import Table
from der_env.files.times.dates import Stamps, as_datetime, offsets_in, rules_of
from der_env.kernels.machine.arrays import Floats
from der_env.model.headings import stated_offset
from der_env.model.zones import DAY, HOUR, Zone, fill_skipped, offset_name, offsets_at_instants


def offset_in_headings(table: Table, columns: tuple[int, ...]) -> float | None:
    """The offset from UTC that the headings of these columns of times state, if they state one."""
    stated = {stated_offset(table.headings[k]) for k in columns} - {None}
    return stated.pop() if len(stated) == 1 else None


def with_abbreviation_settled(table: Table, stamps: Stamps) -> Stamps:
    """An abbreviation can have several meanings: CST is in Chicago, and also in Shanghai.

    If ``--timezone`` uses the abbreviation too, that zone's meaning holds.
    """
    if stamps.abbreviation is None:
        return stamps
    row, abbreviation = stamps.abbreviation
    correction = 0.0
    if zone := table.options.get("timezone"):
        moment = as_datetime(stamps.wall[row]).replace(tzinfo=rules_of(zone))
        if moment.tzname() == abbreviation and (meant := moment.utcoffset()) is not None:
            correction = meant.total_seconds() - stamps.offset[row]
    table.note(f"{abbreviation} is read as {offset_name(stamps.offset[row] + correction)}")
    return replace(stamps, offset=stamps.offset + correction)


def offsets_of_periods(table: Table, wall: Floats, steady: Floats) -> Floats:
    """The offsets, in ``--timezone``, of rows that are numbered within each day.

    The numbers already tell how much time has passed since the first midnight. So the zone is
    needed only to place that midnight.
    """
    zone, midnight = table.options["timezone"], wall.min() // DAY * DAY
    # A few zones change their clocks at midnight, and so skip it.
    at_first = fill_skipped(offsets_in(zone, np.array([midnight - HOUR, midnight])))[-1]
    offset = wall - (steady - at_first)
    noon = wall % DAY == DAY / 2  # far from any change of the clocks
    if (offset[noon] != offsets_at_instants(rules_of(zone), (wall - offset)[noon])).any():
        table.doubts.append(
            f"its days don't follow the clock changes of {zone}, so all its times are taken to be "
            f"in {offset_name(at_first)}, as the first is"
        )
    return offset


def on_shown_clock(wall: Floats, offset: Floats, zone: str | None) -> tuple[Floats, Zone | None]:
    """Times with their offsets, on the clock of ``zone``, or on their own if that is ``None``."""
    if np.isnan(offset).any():
        return wall, None
    if zone is None:
        return wall, Zone.of_offsets(offset)
    instants = wall - offset
    shown = offsets_at_instants(rules_of(zone), instants)
    return instants + shown, Zone(zone, shown)
