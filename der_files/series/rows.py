"""A table's raw values in the order of time, and the checks that they make one series."""

import math
from dataclasses import dataclass, replace

import numpy as np

from der_env.arrays import Floats
from der_env.model.headings import Unit, looks_cumulative
from der_env.model.zones import HOUR
from der_files.roles.columns import Columns
from der_files.tables.table import Table, two_tables
from der_files.times.ordering import put_in_order
from der_files.times.row_times import Times
from der_files.times.time_columns import is_counter
from der_files.times.timeline import Timeline

_STEP_TOLERANCE = 1e-4  # Relative, so that a minute may be written as 0.016667 hours.
# Rows are taken for fillers only if the regular pattern of values spans this share of the table.
_LEAST_SHARE_IN_PATTERN = 0.8
# A last row is taken for a total only if so many values are nonzero. Among very few, one may be the
# sum of the others by chance.
_FEWEST_VALUES_WITH_TOTAL = 5


@dataclass(frozen=True)
class RawRows:
    """A table's values in the order of time, before they are turned into power.

    Attributes:
        timeline: Their times. A table without times has its rows one step apart, from zero.
        values: (columns, steps), with NaN for a gap. They are what the file holds: power, each
            row's energy, or a meter's running total.
        unit: The unit of all the values.
        step_hours: The length of a step, or ``None`` if neither the times nor an option give it.
        stamps_are_ends: Whether each time is the end of its row's interval, rather than the start.
    """

    timeline: Timeline
    values: Floats
    unit: Unit
    step_hours: float | None
    stamps_are_ends: bool


def is_running_total(table: Table) -> bool:
    """Whether the user said that the values are the readings of a meter."""
    return table.options["readings"] == "cumulative"


def timed_rows(
    table: Table, times: Times, values: Floats, unit: Unit, *, stamps_are_ends: bool
) -> RawRows:
    """The rows of a table with times. ``values`` is (columns, rows), in the table's order."""
    is_nonzero = np.count_nonzero(np.nan_to_num(values), axis=0) > 0
    timeline = put_in_order(table, times, stamps_are_ends=stamps_are_ends, is_nonzero=is_nonzero)
    may_have_fillers = unit.kind == "power" or is_running_total(table)
    if may_have_fillers and not table.options["fill"]:  # With --fill, every empty cell is a gap.
        timeline = _without_fillers(table, timeline, values.sum(axis=0))

    if timeline.step_seconds:
        timeline = _with_requested_step(table, timeline)
        step_hours = timeline.step_seconds / HOUR
    else:  # A single row shows no step.
        step_hours = table.options["request_hours"]
        timeline = replace(timeline, step_seconds=_step_seconds(step_hours))
    return RawRows(timeline, values[:, timeline.rows], unit, step_hours, stamps_are_ends)


def _step_seconds(step_hours: float | None) -> float:
    """A step of unknown length is taken to be an hour."""
    return HOUR * (step_hours or 1.0)


def _without_fillers(table: Table, timeline: Timeline, total: Floats) -> Timeline:
    """Drops empty rows that come in a regular pattern.

    Some files have rows for every quarter of an hour, and values only for every half.
    """
    known = np.flatnonzero(~np.isnan(total[timeline.rows]))
    if known.size < 3:  # too few to show a pattern
        return timeline
    spacing = int(np.gcd.reduce(np.diff(known)))
    if spacing == 1 or known.size * spacing < _LEAST_SHARE_IN_PATTERN * timeline.rows.size:
        return timeline
    table.note(f"one row in {spacing} has a value, and the rows between were left out")
    return timeline.take(slice(known[0] % spacing, None, spacing))


def _with_requested_step(table: Table, timeline: Timeline) -> Timeline:
    """Checks that ``--request-hours`` agrees with the times.

    Where most rows are missing, the usual gap is several steps. So with ``--fill``, the option may
    also give a shorter step, if every gap is a whole number of such steps.
    """
    requested_hours = table.options["request_hours"]
    measured_hours = timeline.step_seconds / HOUR
    if requested_hours is None:
        return timeline
    if math.isclose(requested_hours, measured_hours, rel_tol=_STEP_TOLERANCE):
        return timeline
    requested_seconds = max(1, round(requested_hours * HOUR))
    if not table.options["fill"] or (np.diff(timeline.steady) % requested_seconds).any():
        raise table.error(f"its rows are {measured_hours:g} h apart, not --request-hours")
    return replace(timeline, step_seconds=float(requested_seconds))


def untimed_rows(columns: Columns, values: Floats, unit: Unit) -> RawRows:
    """The rows of a table without times, one step apart. ``values`` is (columns, rows)."""
    table = columns.table
    step_hours = table.options["request_hours"]
    if table.options["stamps"]:
        raise table.error(f"it has no times, so {table.flag('stamps')} can't apply")
    if table.options["resample"] and not step_hours:
        raise table.error("it has no times, so --resample can't apply")
    if table.options["time_column"] is None:  # "--time-column none" says to take the rows as given.
        _refuse_unmarked_total(table, columns.matches[0].column, values.sum(axis=0))
        counters = [k for k in columns.unused if is_counter(table.headings[k])]
        if counters and step_hours is None and unit.kind == "power":
            problem = "it doesn't say how long a row lasts; give --request-hours"
            raise table.error(problem, counters[0])

    rows = np.arange(values.shape[1])
    step_seconds = _step_seconds(step_hours)
    seconds = step_seconds * rows.astype(np.float64)
    timeline = Timeline(
        rows=rows,
        wall=seconds,
        offset=np.full(rows.size, np.nan),
        steady=seconds,
        step_seconds=step_seconds,
    )
    return RawRows(timeline, values, unit, step_hours, stamps_are_ends=False)


def _refuse_unmarked_total(table: Table, column: int, values: Floats) -> None:
    if np.count_nonzero(values) < _FEWEST_VALUES_WITH_TOTAL:
        return
    if math.isclose(values[-1], values[:-1].sum(), rel_tol=1e-6):
        problem = "it is the sum of the rows above, so it looks like a total"
        advice = f"delete it, or, if it is not one, give {table.flag('time_column')} none"
        raise table.error(f"{problem}; {advice}", column, values.size - 1)


def check_blocks(table: Table, timeline: Timeline, *, has_times: bool) -> None:
    """Blocks that repeat the headings are one series only if each goes on where another ends."""
    row_numbers = table.frame.index.to_numpy()[timeline.rows]
    block_of_step = np.searchsorted(table.block_headings, row_numbers)
    joins = np.flatnonzero(np.diff(block_of_step))  # the steps after which another block follows
    if not joins.size:
        return
    gaps = np.diff(timeline.steady)[joins]
    continues = gaps > 0 if table.options["fill"] else gaps == timeline.step_seconds
    are_interleaved = joins.size >= np.unique(block_of_step).size
    if are_interleaved or not (has_times and timeline.dated and continues.all()):
        bad_join = joins[continues.argmin()]
        lower_block = max(block_of_step[bad_join], block_of_step[bad_join + 1])
        # Block 0 is under the table's own headings, which block_headings doesn't list.
        its_heading_row = table.block_headings[lower_block - 1]
        raise table.error(two_tables(table.heading_number, its_heading_row, table.flags))
    table.note(f"{joins.size + 1:,} blocks with the same headings were joined")


def check_readings(table: Table, column: int, rows: RawRows) -> None:
    """Energy needs a step, and must not be a meter's running total unless the user says so."""
    option = table.flag("readings")
    is_energy = rows.unit.kind == "energy"
    total = rows.values.sum(axis=0)
    if is_energy and rows.step_hours is None:
        raise table.error("energy per row needs timestamps, or --request-hours", column)
    if is_running_total(table) and (not is_energy or total.size < 2):
        raise table.error(f"{option} cumulative needs two or more readings of energy", column)
    is_unsettled = is_energy and table.options["readings"] is None
    if is_unsettled and looks_cumulative(table.headings[column], total):
        raise table.error(
            f"it keeps rising, as a meter's running total does; give {option} cumulative if it is "
            f"one, or {option} interval if each value is one row's energy",
            column,
        )
