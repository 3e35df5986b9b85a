"""Finding a timeline's steady times, by taking the changes of the clocks out of its wall times.

The evidence is used in this order: the offsets that the file states, then ``--timezone``, and then
the look of the wall times themselves, where an hour repeats early on a Sunday in spring or autumn.
"""

from dataclasses import replace

import numpy as np

from der_env.arrays import Flags, Floats
from der_env.model.zones import DAY, HOUR, fill_skipped
from der_files.tables.table import Table
from der_files.times.clock import offsets_in
from der_files.times.dates import SUNDAY, as_datetime
from der_files.times.timeline import Timeline, usual_step_seconds

_MONTHS_OF_CHANGES = (3, 4, 9, 10, 11)
_LAST_HOUR_OF_CHANGES = 4
_MOST_ROWS_IN_AN_HOUR = 3600  # one for each second
_MOST_SHOWN = 6  # rows, in one note


def clocks_may_change_at(wall: float) -> bool:
    """Most countries change their clocks early on a Sunday, in spring or autumn."""
    moment = as_datetime(wall)
    return (
        moment.month in _MONTHS_OF_CHANGES
        and moment.weekday() == SUNDAY
        and moment.hour <= _LAST_HOUR_OF_CHANGES
    )


def with_steady_times(
    table: Table, timeline: Timeline, *, stamps_are_ends: bool, is_nonzero: Flags
) -> Timeline:
    """The timeline with its steady times and its step, and with any offsets from ``--timezone``.

    The keyword arguments are those of ``ordering.put_in_order``.
    """
    wall = timeline.wall
    step_seconds = usual_step_seconds(wall)
    if timeline.lacks_offsets and timeline.dated and table.options["timezone"]:
        return _in_given_zone(
            table, timeline, step_seconds, stamps_are_ends=stamps_are_ends, is_nonzero=is_nonzero
        )
    if timeline.lacks_offsets and timeline.dated and step_seconds <= HOUR:
        return timeline.with_steady(_without_apparent_changes(table, timeline, step_seconds))
    instants = wall - np.nan_to_num(timeline.offset)
    # Days follow the calendar, unless the file keeps them to exactly 24 h through a clock change.
    follows_calendar = step_seconds >= DAY and not (np.diff(instants) == step_seconds).all()
    return timeline.with_steady(wall if follows_calendar else instants)


def _in_given_zone(
    table: Table,
    timeline: Timeline,
    step_seconds: float,
    *,
    stamps_are_ends: bool,
    is_nonzero: Flags,
) -> Timeline:
    """Places local times in ``--timezone``, and drops placeholders in the hour that it skips."""
    wall = timeline.wall
    # If the clocks go from 02:00 to 03:00, the end of the hour from 01:00 may be written as either.
    # The file doesn't say which, so both are tried, and the one with fewer breaks is kept.
    lookup_times = [wall - step_seconds, wall] if stamps_are_ends else [wall]
    attempts = []
    for lookup_wall in lookup_times:
        offset = offsets_in(table.options["timezone"], lookup_wall)
        is_skipped = np.isnan(offset)
        is_placeholder = is_skipped & ~is_nonzero[timeline.rows]
        offset = fill_skipped(offset)
        # If the zone skips every one of the times, the steady times are unknown, like the offsets.
        follows_calendar = step_seconds >= DAY and not is_skipped.all()
        steady = wall if follows_calendar else wall - offset
        attempts.append(replace(timeline, offset=offset, steady=steady).take(~is_placeholder))
    best = min(attempts, key=lambda attempt: attempt.breaks().sum())
    if best.rows.size < wall.size:
        table.note("empty rows in the hour that the clocks skip were left out")
    return best


def _without_apparent_changes(table: Table, timeline: Timeline, step_seconds: float) -> Floats:
    """Steady times from local times whose zone is not known."""
    wall = timeline.wall
    changes = apparent_changes(table, timeline, step_seconds)
    jump_seconds = np.zeros(wall.size)
    for k in changes:
        jump_seconds[k] = wall[k] - wall[k - 1] - step_seconds
    if changes:
        shown = [str(table.frame.index[timeline.rows[k]]) for k in changes[:_MOST_SHOWN]]
        if len(changes) > _MOST_SHOWN:
            shown.append("…")
        table.note(f"clock changes at row {', '.join(shown)}")
    return wall - jump_seconds.cumsum()


def apparent_changes(table: Table, timeline: Timeline, step_seconds: float) -> list[int]:
    """The indices, in order, of the steps before which the clocks seem to have changed."""
    wall = timeline.wall
    jump_seconds = np.diff(wall) - step_seconds

    def after_jumps_of(seconds: int) -> list[int]:
        after_jump = np.flatnonzero(jump_seconds == seconds) + 1
        return [k for k in after_jump.tolist() if clocks_may_change_at(wall[k])]

    def repeats_a_time(k: int) -> bool:
        return wall[k] in wall[max(0, k - _MOST_ROWS_IN_AN_HOUR) : k]

    def copies_previous_row(k: int) -> bool:
        return table.frame.iloc[timeline.rows[k]].equals(table.frame.iloc[timeline.rows[k - 1]])

    def in_first_half_of_year(k: int) -> bool:
        return as_datetime(wall[k]).month <= 6

    back = [k for k in after_jumps_of(-HOUR) if repeats_a_time(k)]
    if step_seconds == HOUR:  # A row that was copied twice also repeats an hour.
        back = [k for k in back if not copies_previous_row(k)]
    if not back:
        return []
    # A skipped hour may be just a gap. It is a clock change only if the clocks go back in the other
    # half of the year, and never in the same half.
    halves_with_back = {in_first_half_of_year(k) for k in back}
    forward = [k for k in after_jumps_of(HOUR) if in_first_half_of_year(k) not in halves_with_back]
    return sorted(back + forward)
