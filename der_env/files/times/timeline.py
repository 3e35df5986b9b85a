"""Putting a series' rows in order on a steady clock, and averaging them onto an even one."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from der_env.files.tables.table import Table
from der_env.files.times import dates
from der_env.files.times.clock import offsets_of_periods
from der_env.files.times.dates import as_datetime
from der_env.files.times.time_columns import Times, holds_times
from der_env.kernels.machine.arrays import Flags, Floats, Ints
from der_env.model import checks
from der_env.model.zones import DAY, HOUR, fill_skipped, offset_name

HOLE_STEPS = 1.9  # in an even series, a gap of so many steps has lost a row, and isn't just late


@dataclass(frozen=True)
class Timeline:
    """The times of a series' steps, in seconds.

    Attributes:
        rows: Each step's row of the table.
        wall: Its time, as the file writes it.
        offset: That time's offset from UTC, or NaN if the zone is not known.
        steady: Its time on a clock that never changes.
        step: The usual time from one step to the next.
    """

    rows: Ints
    wall: Floats
    offset: Floats
    steady: Floats
    step: float = 0.0

    @property
    def dated(self) -> bool:
        return bool(self.wall.min() > 400 * DAY or self.wall.min() < -DAY)

    def breaks(self) -> Flags:
        """For each row but the first, whether it is not one step after the row before it."""
        return np.diff(self.steady) != self.step

    def take(self, picks: Ints | Flags | slice) -> "Timeline":
        steady = self.steady[picks]
        parts = self.rows[picks], self.wall[picks], self.offset[picks]
        return Timeline(*parts, steady, _usual_step(steady))

    def locate(self, when: str | date, option: str, order: str | None) -> tuple[Floats, float]:
        """The rows' times and ``when``, in seconds on one clock: UTC if it gives an offset."""
        wall, offset = dates.read_moment(when, option, order)
        if np.isnan(offset):
            return self.wall, wall
        if np.isnan(self.offset).any():
            problem = f"{option} gives an offset from UTC and the file doesn't"
            raise ValueError(f"{problem}; drop it, or give --timezone")
        return self.wall - self.offset, wall - offset


def _usual_step(seconds: Floats) -> float:
    gaps = np.diff(np.sort(seconds))
    steps, counts = np.unique(gaps[gaps > 0], return_counts=True)
    return float(steps[counts.argmax()]) if counts.size else 0.0


def _punctual(table: Table, wall: Floats) -> Floats:
    """A logger's stamps, each a few seconds off, put back on their grid."""
    gaps = np.diff(np.sort(wall))
    typical = np.median(gaps) if gaps.size else 0.0
    step = 60 * round(typical / 60)
    if not step or not (gaps % 60).any() or (gaps == typical).all():
        return wall
    late = (wall + step / 2) % step - step / 2
    late -= 60 * round(np.median(late) / 60) * (abs(np.median(late)) > 60)
    near = np.abs(late) <= min(60, step / 10)
    if near.mean() < 0.8 or not late[near].any():
        return wall
    table.note(f"times up to {np.abs(late[near]).max():g} s off their step were rounded to it")
    return np.where(near, wall - late, wall)


def when_clocks_change(seconds: float) -> bool:
    """Most countries change their clocks early on a Sunday, in spring or autumn."""
    moment = as_datetime(seconds)
    return moment.month in (3, 4, 9, 10, 11) and moment.weekday() == 6 and moment.hour <= 4


def _clock_changes(table: Table, line: Timeline) -> list[int]:
    """The steps at which local times, with no zone given, look like a change of the clocks."""
    wall, step = line.wall, line.step
    jump = np.diff(wall) - step
    found = [k + 1 for k in np.flatnonzero(np.abs(jump) == HOUR) if when_clocks_change(wall[k + 1])]
    back = [k for k in found if jump[k - 1] < 0 and wall[k] in wall[max(0, k - 3600) : k]]
    if step == HOUR:  # a row copied twice also repeats an hour
        row = table.frame.iloc
        back = [k for k in back if not row[line.rows[k]].equals(row[line.rows[k - 1]])]
    # A skipped hour is a clock change if the file repeats one in the other half of the year.
    half = {k: as_datetime(wall[k]).month < 7 for k in found}
    forward = [k for k in found if jump[k - 1] > 0 and half[k] not in map(half.get, back)]
    return list(map(int, back + forward)) if back else []


def _undo_clock_changes(table: Table, line: Timeline) -> Floats:
    """Steady seconds from local times that give no zone."""
    wall, changes = line.wall, _clock_changes(table, line)
    jump, shift = np.diff(wall) - line.step, np.zeros(wall.size)
    shift[changes] = jump[np.array(changes, int) - 1]
    if changes:
        rows = ", ".join(str(table.frame.index[line.rows[row]]) for row in sorted(changes)[:6])
        table.note(f"clock changes at row {rows}{', …' * (len(changes) > 6)}")
    return wall - shift.cumsum()


def _steadied(table: Table, line: Timeline, ends: bool, filled: Flags) -> Timeline:
    """With clock changes taken out, by the rows' offsets, by the zone, or by the look of them."""
    wall, offset, step = line.wall, line.offset, _usual_step(line.wall)
    line, local = replace(line, steady=wall, step=step), np.isnan(offset).all()
    if (zone := table.options["timezone"]) and local:
        # An "hour ending" is named after its start's clock; a plain end is on the clock of its own.
        options = []
        for before in (step, 0.0) if ends else (0.0,):
            offset = dates.offsets_in(zone, wall - before)
            real = ~np.isnan(offset) | filled[line.rows]  # the rest hold the skipped hour's place
            offset = fill_skipped(offset)
            steady = wall - offset * (step < DAY)
            options.append(replace(line, offset=offset, steady=steady).take(real))
        best = min(options, key=lambda option: option.breaks().sum())
        if best.rows.size < wall.size:
            table.note("empty rows in the hour that the clocks skip were left out")
        return best
    if local and line.dated and step <= HOUR:
        return replace(line, steady=_undo_clock_changes(table, line)).take(slice(None))
    instants = wall - np.nan_to_num(offset)
    # Days follow the calendar, unless the file keeps them to exactly 24 h through a clock change.
    by_calendar = step >= DAY and not (np.diff(instants) == step).all()
    return replace(line, steady=wall if by_calendar else instants).take(slice(None))


def _without_copies(table: Table, line: Timeline) -> Timeline:
    """Overlapping downloads repeat whole rows. So may a clock change, so those rows stay."""
    if not line.dated or (np.diff(line.steady) > 0).all():
        return line
    keys = pd.DataFrame({"time": line.steady, "offset": line.offset})
    repeats = keys.index[keys.duplicated(keep=False)]
    repeats = repeats[[not when_clocks_change(wall) for wall in line.wall[repeats]]]
    copies = repeats[keys.iloc[repeats].duplicated()]
    few = 0 < copies.size <= 0.7 * len(keys)  # more are a day's rows that give only its date
    if not few or table.frame.iloc[repeats].duplicated().sum() < copies.size:
        return line
    table.note(f"{copies.size:,} rows were identical to earlier ones, and were left out")
    return line.take(~keys.index.isin(copies))


def one_series(table: Table, line: Timeline, k: int) -> str:
    """Advice on a row whose time came before: what tells the two apart, if anything does."""
    pair = line.rows[[int(np.argmax(line.wall[:k] == line.wall[k])), k]]
    one, other = table.frame.iloc[pair].astype(str).to_numpy()
    labels = [c for c in table.headed(lambda h: not h.unit) if one[c] != other[c]]
    labels = [c for c in labels if c not in table.unsure and not holds_times(table, c)]
    if not labels:
        return "delete the copy, or, if the clocks changed, give --timezone"
    label = min(labels, key=lambda c: table.cells(c).nunique())
    values, name = table.cells(label).unique()[:10], table.headings[label].text or label + 1
    listed = f"column {table.name(label)} holds {', '.join(map(repr, map(str, values)))}"
    return f'{listed}, so pick one series, as in --where "{name}={one[label]}" (or see --timezone)'


def _with_implied_offset(table: Table, times: Times, line: Timeline) -> Timeline:
    """With the offset that a heading states, unless the times themselves show it to be wrong."""
    if times.implied_offset is None or not line.dated or not np.isnan(line.offset).all():
        return line
    even = replace(line, step=_usual_step(line.wall))
    if times.steady is None:
        changing = even.step <= HOUR and bool(_clock_changes(table, even))
    else:
        changing = bool((line.wall != line.steady).any())
    if changing:
        stated = offset_name(times.implied_offset)
        table.doubts.append(
            f"its times should be in {stated}, but their clock changes with the seasons, so they "
            "are read as local times"
        )
        return line
    return replace(line, offset=np.full(line.wall.size, times.implied_offset))


def arrange(table: Table, times: Times, ends: bool, filled: Flags) -> Timeline:
    """The rows in the order of time. ``filled`` says which have a value other than 0."""
    wall, offset = times.stamps.wall, times.stamps.offset
    steady = wall if times.steady is None else times.steady
    line = _without_copies(table, Timeline(np.arange(wall.size), wall, offset, steady))
    unlike = np.isnan(offset) != np.isnan(offset[0])
    table.refuse(unlike, "only some of the times give an offset from UTC", times.columns[0])
    if wall[0] > wall[-1] and np.median(np.diff(wall)) < 0:
        table.note("the rows run newest first, and were reversed")
        line = line.take(slice(None, None, -1))
    line = _with_implied_offset(table, times, line)
    if times.steady is not None and table.options["timezone"] and np.isnan(line.offset).all():
        line = replace(line, offset=offsets_of_periods(table, line.wall, line.steady))

    def steadied(line: Timeline) -> Timeline:
        if times.steady is None:
            return _steadied(table, line, ends, filled)
        return line.take(slice(None))

    placed = steadied(line)
    if (np.diff(placed.steady) < 0).any():
        # Days first: within one, only the file's order tells the two halves of a repeated hour.
        by_day = steadied(line.take(np.argsort((line.wall - ends) // DAY, kind="stable")))
        ordered = by_day.take(np.argsort(by_day.steady, kind="stable"))
        if np.diff(ordered.steady).all():
            table.note("the rows were out of order, and were sorted")
            placed = ordered
    if placed.step == 0 and placed.rows.size > 1:
        problem = f"every row has the same time; see {table.flag('time_column')} and --where"
        raise table.error(problem, times.columns[0], 1)
    return placed


def tidied(table: Table, times: Times, punctual: bool) -> tuple[Times, float]:
    """With bare times of day counted on through midnight and late stamps rounded; and the step."""
    wall = times.stamps.wall
    if wall.min() >= -DAY and wall.max() <= DAY:
        wall = wall + DAY * np.concatenate([[0], np.cumsum(np.diff(wall) < -DAY / 2)])
    # A day's rows may close with its own date and 00:00, which then means 24:00.
    gaps = np.diff(wall, prepend=wall[0])
    closing = (wall % DAY == 0) & (gaps > -DAY) & (gaps <= HOUR - DAY)
    wall, has_24 = wall + DAY * closing, times.stamps.has_24 or closing.any()
    wall = _punctual(table, wall) if punctual else wall
    stamps = replace(times.stamps, wall=wall, has_24=bool(has_24))
    return replace(times, stamps=stamps), _usual_step(wall)


def is_even(line: Timeline) -> bool:
    """Whether nine rows in ten come one step after the last, give or take a tenth of a step."""
    gaps = np.diff(line.steady)
    return bool(gaps.size > 0 and np.mean(np.abs(gaps - line.step) <= 0.1 * line.step) >= 0.9)


def spans(line: Timeline, ends: bool, width: float) -> tuple[Floats, Floats]:
    """When each row of an uneven series begins, and how long it holds: until the next, as a rule.

    In a series that is even but for holes, a row lasts no longer than the usual step.
    """
    steady, gaps, even = line.steady, np.diff(line.steady), is_even(line)
    gaps = np.where(even & (gaps >= HOLE_STEPS * line.step), line.step, gaps)
    to_edge = (line.wall[0] % width if ends else -line.wall[-1] % width) or width
    lengths = np.insert(gaps, 0 if ends else gaps.size, line.step if even else to_edge)
    return steady - lengths * ends, lengths


def resampled(
    line: Timeline, starts: Floats, lengths: Floats, power: Floats, width: float, shift: float
) -> tuple[Timeline, Floats]:
    """The mean power in each whole interval of ``width`` seconds; NaN where a part is unknown.

    ``power`` is (columns, rows). The intervals are counted from midnight on a clock that is
    ``shift`` seconds ahead of the file's.
    """
    clock = line.wall - line.steady
    first = starts[0] + -(starts[0] + clock[0] + shift) % width
    count = int((starts[-1] + lengths[-1] - first) // width)
    if count < 1:
        raise ValueError("the rows don't cover one whole interval of --resample")
    checks.within_limit("the number of resampled rows", count, checks.MAX_STEPS)
    edges = first + width * np.arange(count + 1)
    cuts = np.unique(np.concatenate([edges, starts, starts + lengths]).clip(edges[0], edges[-1]))
    held = np.searchsorted(starts, cuts[:-1], side="right") - 1
    energy = np.where(cuts[:-1] < (starts + lengths)[held], power[:, held], np.nan) * np.diff(cuts)
    pieces = np.searchsorted(cuts, edges[:-1])
    # A gap is blamed on the row that it lies in.
    blamed = np.maximum.reduceat(np.where(np.isnan(energy).any(axis=0), held, -1), pieces)
    source = np.where(blamed >= 0, blamed, held[pieces])
    even = replace(line.take(source), wall=edges[:-1] + clock[source], steady=edges[:-1])
    return replace(even, step=width), np.add.reduceat(energy, pieces, axis=1) / width
