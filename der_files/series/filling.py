"""Filling a series' gaps, as ``--fill`` asks: empty cells, unreadable cells and missing rows.

Each missing row first becomes a step whose values are NaN, and a ``FillMethod`` then replaces the
NaNs. A gap that can't be filled stays, since it does no harm outside the window that is used.

The values are still raw here (see ``rows.RawRows``). They may be power, energy or a running total,
in the file's unit, and their times may be the ends of their intervals. So a straight line through a
running total spreads the gap's energy evenly, and a zero would look like a meter's reset.

To add a method, add it to ``METHODS``, since no code tests for a method's name. Then describe it
wherever ``--fill`` is documented.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from der_env.arrays import Flags, Floats, Ints
from der_env.model import checks
from der_env.model.labels import counted
from der_env.model.skips import is_skip
from der_env.model.zones import DAY, HOUR, offsets_at_instants
from der_files.series.rows import RawRows
from der_files.tables.table import Table
from der_files.times.clock import rules_of
from der_files.times.clock_changes import clocks_may_change_at
from der_files.times.dates import as_datetime
from der_files.times.timeline import EVEN_SHARE, HOLE_STEPS, ON_TIME_STEPS, Timeline

# A straight line over a longer gap would flatten a whole daily peak.
_LONGEST_LINEAR_GAP_SECONDS = DAY


@dataclass(frozen=True)
class FillMethod:
    """One choice of ``--fill``.

    Attributes:
        fill_values: Takes the timeline and the raw values, as (columns, steps), and returns new
            values. It fills each column separately, and leaves NaN where it can't fill.
        longest_gap_seconds: A longer run of missing rows gets no steps, and so stays a gap.
        description: Completes the note "filled 3 missing rows …".
        limits: Tells the user why a gap was not filled, or is ``None`` if the method has no limits.
        unfit_for_totals: Why the method can't fill a running total, or ``None`` if it can.
    """

    fill_values: Callable[[Timeline, Floats], Floats]
    longest_gap_seconds: float
    description: str
    limits: str | None
    unfit_for_totals: str | None


def _fill_with_zero(timeline: Timeline, values: Floats) -> Floats:
    return np.nan_to_num(values)


def _fill_linearly(timeline: Timeline, values: Floats) -> Floats:
    return np.array([_interpolated(timeline, column) for column in values])


def _interpolated(timeline: Timeline, column: Floats) -> Floats:
    """NaN stays in a gap that is too long, or that has no value on one of its sides."""
    known = ~np.isnan(column)
    unknown = np.flatnonzero(~known)
    # The infinities make a gap at the very start or end too long to fill.
    known_times = np.concatenate([[-np.inf], timeline.steady[known], [np.inf]])
    previous = known.cumsum()[unknown]  # where in known_times each unknown value's gap begins
    gap_seconds = known_times[previous + 1] - known_times[previous] - timeline.step_seconds
    fillable = unknown[gap_seconds <= _LONGEST_LINEAR_GAP_SECONDS]
    result = column.copy()
    if fillable.size:
        steady = timeline.steady
        result[fillable] = np.interp(steady[fillable], steady[known], column[known])
    return result


METHODS = {
    "zero": FillMethod(
        fill_values=_fill_with_zero,
        longest_gap_seconds=math.inf,
        description="with zero",
        limits=None,
        unfit_for_totals="a running total is never zero in a gap; give --fill linear",
    ),
    "linear": FillMethod(
        fill_values=_fill_linearly,
        longest_gap_seconds=_LONGEST_LINEAR_GAP_SECONDS,
        description="by linear interpolation",
        limits="--fill linear needs a value on each side of a gap, and a gap of at most a day",
        unfit_for_totals=None,
    ),
}


@dataclass(frozen=True)
class Filled:
    """A record of what was filled and when, so that a window can report only its own share.

    Attributes:
        method: How the gaps were filled.
        cell_times: The steady time of each empty or unreadable cell that was filled.
        row_times: The steady time of each missing row that was added.
    """

    method: FillMethod
    cell_times: Floats
    row_times: Floats

    def note(self, first: float, stop: float) -> str:
        """Says what was filled from the steady time ``first`` up to, but not at, ``stop``."""
        parts = []
        for noun, times in (
            ("empty or unreadable cell", self.cell_times),
            ("missing row", self.row_times),
        ):
            if count := int(((times >= first) & (times < stop)).sum()):
                parts.append(counted(count, noun))
        if not parts:
            return "--fill found no gap"
        return f"filled {' and '.join(parts)} {self.method.description}"


def advice_on_gap(filled: Filled | None) -> str:
    """What the user can do about a gap that is left. ``filled`` is ``None`` without ``--fill``."""
    if filled is None:
        choices = " or ".join(f"--fill {name}" for name in METHODS)
        return f"give {choices} (fill=), correct the file"
    if filled.method.limits is not None:
        return f"{filled.method.limits}, so correct the file"
    return "correct the file"


def empty_rows_may_be_gaps(table: Table) -> bool:
    """Whether an empty row of the file, which the table has dropped, may be a missing value.

    That is so in a table of one column, unless rows were filtered out or the file is double-spaced.
    """
    if len(table.headings) > 1 or len(table) < len(table.unfiltered):
        return False
    is_double_spaced = len(table) > 2 and (np.diff(table.frame.index) == 2).all()
    return not is_double_spaced


def restore_empty_rows(table: Table) -> None:
    """Puts back in the table the empty rows that may be missing values, so that they get filled."""
    if not empty_rows_may_be_gaps(table):
        return
    row_numbers = table.frame.index
    first = row_numbers[0] if table.heading_number is None else table.heading_number + 1
    table.frame = table.frame.reindex(range(first, row_numbers[-1] + 1), fill_value="")
    table.unfiltered = table.frame


def fill(table: Table, rows: RawRows) -> tuple[RawRows, Filled]:
    """The rows with their gaps filled by the method of ``--fill``, and a record of that."""
    method = METHODS[table.options["fill"]]
    missing = _missing_after(rows.timeline, method, resampling=bool(table.options["resample"]))
    _warn_of_skipped_hours(table, rows.timeline, missing)
    timeline, source, is_new = _with_missing_rows(rows.timeline, missing)
    timeline = _with_clock_changes(table, timeline, is_new)

    with_gaps = np.where(is_new, np.nan, rows.values[:, source])
    values = method.fill_values(timeline, with_gaps)
    _, steps_of_cells = np.nonzero(np.isnan(with_gaps) & ~np.isnan(values) & ~is_new)
    record = Filled(
        method, cell_times=timeline.steady[steps_of_cells], row_times=timeline.steady[is_new]
    )
    return replace(rows, timeline=timeline, values=values), record


def _missing_after(timeline: Timeline, method: FillMethod, *, resampling: bool) -> Ints:
    """How many rows are missing after each row but the last, in the gaps that can be filled."""
    step_seconds = timeline.step_seconds
    gaps = np.diff(timeline.steady)
    if not resampling:
        is_hole = (gaps % step_seconds == 0) & (gaps > step_seconds)
    elif _keeps_to_its_step(gaps / step_seconds):
        is_hole = gaps >= HOLE_STEPS * step_seconds
    else:  # In an uneven series a row holds until the next, so no row is ever missing.
        is_hole = np.zeros(gaps.size, bool)
    if timeline.dated:  # A missing 29 February or a missing whole year is no hole.
        wall = timeline.wall.astype(np.int64).astype("datetime64[s]")
        holes = np.flatnonzero(is_hole)
        is_hole[holes] = ~is_skip(wall[holes], wall[holes + 1], step_seconds)
    is_hole &= gaps - step_seconds <= method.longest_gap_seconds
    return np.where(is_hole, np.rint(gaps / step_seconds) - 1, 0).astype(np.int64)


def _keeps_to_its_step(gaps_in_steps: Floats) -> bool:
    """Whether nearly every gap is close to a whole number of steps."""
    on_time = np.abs(gaps_in_steps - np.rint(gaps_in_steps)) <= ON_TIME_STEPS
    return bool(on_time.sum() >= EVEN_SHARE * on_time.size)


def _warn_of_skipped_hours(table: Table, timeline: Timeline, missing: Ints) -> None:
    """Where the zone is not known, a missing hour may be the hour that the clocks skipped."""
    lacks_an_hour = missing * timeline.step_seconds == HOUR
    for before in np.flatnonzero(lacks_an_hour & np.isnan(timeline.offset[:-1])):
        wall_after = timeline.wall[before + 1]
        if timeline.dated and clocks_may_change_at(wall_after):
            table.warnings.append(
                f"the hour before {as_datetime(wall_after)} was filled in; if the clocks "
                "skipped it, give --timezone"
            )


def _with_missing_rows(timeline: Timeline, missing: Ints) -> tuple[Timeline, Ints, Flags]:
    """Adds ``missing[k]`` steps after each step ``k``.

    Returns:
        The longer timeline, and two arrays with an entry for each of its steps: the index of the
        old step that it is or follows, and whether it is new.
    """
    checks.within_limit("the number of rows to fill", missing.sum(), checks.MAX_STEPS)
    copies = np.append(missing, 0) + 1
    source = np.arange(copies.size).repeat(copies)
    first_copy = copies.cumsum() - copies
    steps_after_source = np.arange(source.size) - first_copy[source]
    seconds_after_source = steps_after_source * timeline.step_seconds
    longer = Timeline(
        rows=timeline.rows[source],
        wall=timeline.wall[source] + seconds_after_source,
        offset=timeline.offset[source],
        steady=timeline.steady[source] + seconds_after_source,
        step_seconds=timeline.step_seconds,
    )
    return longer, source, steps_after_source > 0


def _with_clock_changes(table: Table, timeline: Timeline, is_new: Flags) -> Timeline:
    """Corrects the new steps in any gap within which the clocks changed.

    New steps begin with the offset of the row before their gap. Only ``--timezone`` can say when in
    the gap that offset ends, and only if the zone uses the same offsets as the file.
    """
    zone = table.options["timezone"]
    wall, offset = timeline.wall.copy(), timeline.offset.copy()
    old = np.flatnonzero(~is_new)
    # An unknown offset is NaN, for which "> 0" is false, whereas "!= 0" would be true.
    spans_a_change = (np.diff(old) > 1) & (np.abs(np.diff(offset[old])) > 0)
    for before, after in zip(old[:-1][spans_a_change], old[1:][spans_a_change], strict=True):
        gap = slice(before + 1, after)
        instants = wall[gap] - offset[gap]
        in_zone = offsets_at_instants(rules_of(zone), instants) if zone else None
        if in_zone is None or not np.isin(in_zone, offset[[before, after]]).all():
            table.note(
                f"the clocks changed in the gap before {as_datetime(wall[after])}, whose filled "
                "rows keep the earlier clock (see --timezone)"
            )
            continue
        offset[gap] = in_zone
        if timeline.step_seconds < DAY:  # Longer steps follow the calendar.
            wall[gap] = instants + in_zone
    return replace(timeline, wall=wall, offset=offset)
