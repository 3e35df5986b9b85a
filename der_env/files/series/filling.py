"""Filling a series' gaps, as ``--fill`` asks: empty cells, unreadable cells and missing rows."""

from dataclasses import dataclass, replace

import numpy as np

from der_env.files.tables.table import Table
from der_env.files.times.dates import as_datetime, rules_of
from der_env.files.times.timeline import HOLE_STEPS, Timeline, when_clocks_change
from der_env.kernels.machine.arrays import Flags, Floats, Ints
from der_env.model import checks
from der_env.model.labels import counted
from der_env.model.skips import is_skip
from der_env.model.zones import DAY, HOUR, offsets_at_instants

METHODS = ("zero", "linear")
# A straight line over a longer gap would flatten a whole daily peak.
LONGEST_LINEAR_GAP = DAY


@dataclass(frozen=True)
class Filled:
    """When the filled values are, in steady seconds, so that a window can count its own."""

    method: str
    cells: Floats
    rows: Floats

    def note(self, first: float, stop: float) -> str:
        """What was filled from the time ``first`` up to ``stop``."""
        cells, rows = (int(((at >= first) & (at < stop)).sum()) for at in (self.cells, self.rows))
        how = "with zero" if self.method == "zero" else "by linear interpolation"
        found = {"empty or unreadable cell": cells, "missing row": rows}
        what = " and ".join(counted(count, noun) for noun, count in found.items() if count)
        return f"filled {what} {how}" if what else "--fill found no gap"


def restore_empty_rows(table: Table) -> None:
    """In a table of one column, an empty row is a missing value, unless every other row is one."""
    numbers = table.frame.index
    if len(table.headings) > 1 or len(table) < len(table.unfiltered) or is_double_spaced(table):
        return
    first = numbers[0] if table.heading_number is None else table.heading_number + 1
    table.frame = table.unfiltered = table.frame.reindex(
        range(first, numbers[-1] + 1), fill_value=""
    )


def is_double_spaced(table: Table) -> bool:
    return len(table) > 2 and bool((np.diff(table.frame.index) == 2).all())


def _keeps_to_its_step(gaps_in_steps: Floats) -> bool:
    """Whether nine gaps in ten are a whole number of steps, give or take a tenth of a step."""
    on_time = np.abs(gaps_in_steps - np.rint(gaps_in_steps)) <= 0.1
    return bool(on_time.sum() >= 0.9 * on_time.size)


def _missing_after(line: Timeline, method: str, resampling: bool) -> Ints:
    """How many rows are missing after each row but the last, in the gaps that can be filled."""
    gaps = np.diff(line.steady)
    if not resampling:
        is_hole = (gaps % line.step == 0) & (gaps > line.step)
    elif _keeps_to_its_step(gaps / line.step):
        is_hole = gaps >= HOLE_STEPS * line.step
    else:  # in an uneven series a row holds until the next, so none is ever missing
        is_hole = np.zeros(gaps.size, bool)
    if line.dated:
        wall = line.wall.astype(np.int64).astype("datetime64[s]")
        is_hole[is_hole] = ~is_skip(wall[:-1][is_hole], wall[1:][is_hole], line.step)
    if method == "linear":
        is_hole &= gaps - line.step <= LONGEST_LINEAR_GAP
    return np.where(is_hole, np.rint(gaps / line.step) - 1, 0).astype(np.int64)


def _doubt_clock_changes(table: Table, line: Timeline, missing: Ints) -> None:
    for k in np.flatnonzero((missing * line.step == HOUR) & np.isnan(line.offset[:-1])):
        if line.dated and when_clocks_change(line.wall[k + 1]):
            table.doubts.append(
                f"the hour before {as_datetime(line.wall[k + 1])} was filled in; if the clocks "
                "skipped it, give --timezone"
            )


def _with_missing_rows(line: Timeline, missing: Ints) -> tuple[Timeline, Ints, Flags]:
    """The longer timeline, the old row that each of its rows is or follows, and which are new."""
    checks.within_limit("the number of rows to fill", missing.sum(), checks.MAX_STEPS)
    copies = np.append(missing, 0) + 1
    source = np.arange(copies.size).repeat(copies)
    steps_after = np.arange(source.size) - (copies.cumsum() - copies)[source]
    later = steps_after * line.step
    longer = Timeline(
        line.rows[source],
        line.wall[source] + later,
        line.offset[source],
        line.steady[source] + later,
        line.step,
    )
    return longer, source, steps_after > 0


def _with_clock_changes(table: Table, line: Timeline, is_new: Flags) -> Timeline:
    """New rows have the offset of the row before their gap, but the clocks may change within it."""
    old = np.flatnonzero(~is_new)
    changes = (np.diff(old) > 1) & (np.abs(np.diff(line.offset[old])) > 0)
    wall, offset, zone = line.wall.copy(), line.offset.copy(), table.options["timezone"]
    for before, after in zip(old[:-1][changes], old[1:][changes], strict=True):
        gap, instants = slice(before + 1, after), (wall - offset)[before + 1 : after]
        found = offsets_at_instants(rules_of(zone), instants) if zone else None
        if found is None or not np.isin(found, offset[[before, after]]).all():
            table.note(
                f"the clocks changed in the gap before {as_datetime(wall[after])}, whose filled "
                "rows keep the earlier clock (see --timezone)"
            )
            continue
        offset[gap] = found
        if line.step < DAY:  # longer steps follow the calendar
            wall[gap] = instants + found
    return replace(line, wall=wall, offset=offset)


def _interpolated(line: Timeline, values: Floats) -> Floats:
    """NaN stays in a gap that is too long, or that has no value on one of its sides."""
    known, gaps = ~np.isnan(values), np.flatnonzero(np.isnan(values))
    times = np.concatenate([[-np.inf], line.steady[known], [np.inf]])
    following = known.cumsum()[gaps] + 1  # each gap's next known value, as an index into times
    lasts = times[following] - times[following - 1] - line.step
    gaps = gaps[lasts <= LONGEST_LINEAR_GAP]
    result = values.copy()
    if gaps.size:
        result[gaps] = np.interp(line.steady[gaps], line.steady[known], values[known])
    return result


def fill(table: Table, line: Timeline, values: Floats) -> tuple[Timeline, Floats, Filled]:
    """``values`` is (columns, rows of ``line``). Each column is filled by itself.

    A gap that can't be filled stays, since it does no harm outside the window that is used.
    """
    method, resampling = table.options["fill"], bool(table.options["resample"])
    missing = _missing_after(line, method, resampling)
    _doubt_clock_changes(table, line, missing)
    line, source, is_new = _with_missing_rows(line, missing)
    line = _with_clock_changes(table, line, is_new)
    values = np.where(is_new, np.nan, values[:, source])
    if method == "zero":
        result = np.nan_to_num(values)
    else:
        result = np.array([_interpolated(line, column) for column in values])
    _, rows_of_cells = np.nonzero(np.isnan(values) & ~np.isnan(result) & ~is_new)
    return line, result, Filled(method, line.steady[rows_of_cells], line.steady[is_new])
