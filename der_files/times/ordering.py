"""Putting a series' rows in the order of time.

Copied rows are dropped, and a file that runs newest first is reversed. The rows then get their
offsets and steady times. They are sorted only if they are still out of order, and only if that
leaves no two at the same time. Gaps and repeated times stay, for the caller to judge.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from der_env.arrays import Flags, Ints
from der_env.model.zones import DAY, HOUR, offset_name
from der_files.tables.table import Table
from der_files.times import clock_changes
from der_files.times.clock import comes_twice, offsets_of_periods
from der_files.times.row_times import Times
from der_files.times.time_columns import holds_times
from der_files.times.timeline import Timeline, usual_step_seconds

# If more than this share of the rows repeat an earlier time, none is dropped. Such a file probably
# has many rows a day, and gives only the date of each.
_LARGEST_SHARE_OF_COPIES = 0.7
_MOST_SHOWN = 10  # labels, in one piece of advice


def put_in_order(
    table: Table, times: Times, *, stamps_are_ends: bool, is_nonzero: Flags
) -> Timeline:
    """The table's rows in the order of time.

    Args:
        table: The series.
        times: The time of each of its rows.
        stamps_are_ends: Whether each time is the end of its row's interval.
        is_nonzero: For each row of the table, whether it has a value that is neither 0 nor missing.
            A row without one, at a time that ``--timezone`` skips, is a placeholder and is dropped.
    """
    wall, offset = times.stamps.wall, times.stamps.offset
    steady = wall if times.steady is None else times.steady
    timeline = _without_copies(table, times, Timeline(np.arange(wall.size), wall, offset, steady))
    is_unlike_first = np.isnan(offset) != np.isnan(offset[0])
    advice = f"give their zone with {table.flag('timezone')}"
    problem = f"only some of the times give an offset from UTC; {advice}"
    table.refuse(is_unlike_first, problem, times.columns[0])
    if wall[0] > wall[-1] and np.median(np.diff(wall)) < 0:
        table.note("the rows run newest first, and were reversed")
        timeline = timeline.take(slice(None, None, -1))

    has_periods = times.steady is not None
    timeline = _with_implied_offset(table, times, timeline)
    if has_periods and table.options["timezone"] and timeline.lacks_offsets:
        offset_in_zone = offsets_of_periods(table, timeline.wall, timeline.steady)
        timeline = replace(timeline, offset=offset_in_zone)

    def steadied(steps: Timeline) -> Timeline:
        if has_periods:  # Numbered periods have their steady times already, and lack only the step.
            return steps.with_steady(steps.steady)
        return clock_changes.with_steady_times(
            table, steps, stamps_are_ends=stamps_are_ends, is_nonzero=is_nonzero
        )

    result = steadied(timeline)
    if (np.diff(result.steady) < 0).any():
        # Sort by day first, since only the file's order within a day tells apart the two
        # occurrences of an hour that the clocks repeat.
        by_day = steadied(timeline.take(_order_by_day(timeline, stamps_are_ends)))
        by_time = by_day.take(np.argsort(by_day.steady, kind="stable"))
        if (np.diff(by_time.steady) != 0).all():
            table.note("the rows were out of order, and were sorted")
            result = by_time
    if result.step_seconds == 0 and result.rows.size > 1:
        problem = f"every row has the same time; see {table.flag('time_column')} and --where"
        raise table.error(problem, times.columns[0], 1)
    return result


def _order_by_day(timeline: Timeline, stamps_are_ends: bool) -> Ints:
    # An interval that ends at midnight belongs to the day before, as its last second does.
    within_interval = timeline.wall - 1 if stamps_are_ends else timeline.wall
    return np.argsort(within_interval // DAY, kind="stable")


def _may_be_clock_change(table: Table, times: Times, repeated: Ints) -> Flags:
    """For each of these rows, whose times repeat, whether the clocks could have gone back."""
    wall = times.stamps.wall[repeated]
    may_be = np.array([clock_changes.clocks_may_change_at(time) for time in wall], bool)
    may_be &= np.isnan(times.stamps.offset[repeated])
    if times.implied_offset is not None:
        # A heading's offset may be wrong, so trust it only if rows are copied at other times too.
        return may_be if may_be.all() else np.zeros_like(may_be)
    if zone := table.options["timezone"]:
        # If the times are ends, the repeated hour is the one that holds the second before.
        may_be[may_be] = [comes_twice(zone, t) or comes_twice(zone, t - 1) for t in wall[may_be]]
    return may_be


def _without_copies(table: Table, row_times: Times, timeline: Timeline) -> Timeline:
    """Drops the rows that overlapping downloads repeat, or none if any two at one time differ.

    A change of the clocks may repeat rows too, so rows at such a time stay. The timeline must still
    have every row of the table, in the table's order.
    """
    if not timeline.dated or (np.diff(timeline.steady) > 0).all():
        return timeline
    times = pd.DataFrame({"time": timeline.steady, "offset": timeline.offset})
    repeated = times.index[times.duplicated(keep=False)]
    repeated = repeated[~_may_be_clock_change(table, row_times, repeated.to_numpy())]
    copies = repeated[times.iloc[repeated].duplicated()]  # all but the first row of each time
    if not 0 < copies.size <= _LARGEST_SHARE_OF_COPIES * len(times):
        return timeline
    some_differ = table.frame.iloc[repeated].duplicated().sum() < copies.size
    if some_differ:
        return timeline
    table.note(f"{copies.size:,} rows were identical to earlier ones, and were left out")
    return timeline.take(~times.index.isin(copies))


def _with_implied_offset(table: Table, times: Times, timeline: Timeline) -> Timeline:
    """Gives every step ``times.implied_offset``, unless the times show that offset to be wrong."""
    if times.implied_offset is None or not timeline.dated or not timeline.lacks_offsets:
        return timeline
    if _shows_clock_changes(table, times, timeline):
        stated = offset_name(times.implied_offset)
        table.warnings.append(
            f"its times should be in {stated}, but their clock changes with the seasons, so they "
            "are read as local times"
        )
        return timeline
    return replace(timeline, offset=np.full(timeline.wall.size, times.implied_offset))


def _shows_clock_changes(table: Table, times: Times, timeline: Timeline) -> bool:
    if times.steady is not None:
        return bool((timeline.wall != timeline.steady).any())
    step_seconds = usual_step_seconds(timeline.wall)
    if step_seconds > HOUR:
        return False
    return bool(clock_changes.apparent_changes(table, timeline, step_seconds))


def advice_on_repeat(table: Table, timeline: Timeline, step: int) -> str:
    """What the user can do about the step with this index, whose time an earlier step has too.

    The table may hold several series, such as one for each zone. So if a column of labels tells the
    two rows apart, the advice is to pick one label with ``--where``.
    """
    walls, counts = np.unique(timeline.wall, return_counts=True)
    if timeline.dated and all(map(clock_changes.clocks_may_change_at, walls[counts > 1])):
        return (
            "if the clocks went back, give --timezone with a zone whose clocks change, such as "
            "America/Denver; otherwise delete the copy"
        )
    earlier_step = int(np.argmax(timeline.wall[:step] == timeline.wall[step]))
    both_rows = table.frame.iloc[timeline.rows[[earlier_step, step]]]
    earlier_cells, later_cells = both_rows.astype(str).to_numpy()
    unitless = table.headed(lambda heading: not heading.unit)
    differing = [k for k in unitless if earlier_cells[k] != later_cells[k]]
    label_columns = [k for k in differing if k not in table.unsure and not holds_times(table, k)]
    if not label_columns:
        return "delete the copy, or, if the clocks changed, give --timezone"

    column = min(label_columns, key=lambda k: table.cells(k).nunique())
    labels = ", ".join(repr(str(label)) for label in table.cells(column).unique()[:_MOST_SHOWN])
    name = table.headings[column].text or column + 1
    return (
        f"column {table.name(column)} holds {labels}, so pick one series, as in "
        f'--where "{name}={earlier_cells[column]}" (or see --timezone)'
    )
