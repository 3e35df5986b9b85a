"""A whole series of demand, and the checks on a window of it."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from der_env.files.tables.table import Table, is_blank, is_value
from der_env.files.times.dates import as_datetime
from der_env.files.times.timeline import Timeline, one_series, when_clocks_change
from der_env.kernels.machine.arrays import Floats, Ints
from der_env.model import checks
from der_env.model.skips import is_skip

_ELSEWHERE = "or choose a window without it (--start, --hours)"


@dataclass(frozen=True)
class Demand:
    """In kW, gaps (NaN) and all. ``blamed`` has each row's column of demand, or its bad one."""

    table: Table
    blamed: Ints
    timed: tuple[int, ...]
    demand_kw: Floats
    timeline: Timeline
    step_hours: float | None
    firm_kw: float | None
    cumulative: bool

    def error(self, problem: str, k: int, column: int | None = None) -> ValueError:
        row = int(self.timeline.rows[k])
        return self.table.error(problem, int(self.blamed[row]) if column is None else column, row)

    def request_kw(self, surplus: bool) -> Floats:
        net = self.demand_kw - (self.firm_kw or 0.0)
        return net if surplus or self.firm_kw is None else np.maximum(net, 0.0)

    def rows_in(self, hours: float) -> int:
        hours = checks.number("--hours", hours, checks.MIN_STEP_HOURS)
        if self.step_hours is None:
            raise self.table.error("it has no timestamps, so --hours needs --request-hours")
        return checks.whole_multiple("--hours", hours, "the file's step", self.step_hours)

    @property
    def dated(self) -> bool:
        return bool(self.timed) and self.timeline.dated

    def locate(self, when: str | date, option: str) -> tuple[Floats, float]:
        if not self.dated:
            raise self.table.error(f"{option} needs dates, and the file has none")
        return self.timeline.locate(when, option, self.table.options["date_order"])

    def first_row(self, start: str | date | None) -> int:
        if start is None:
            return 0
        seconds, wanted = self.locate(start, "--start")
        rows, wall = np.flatnonzero(seconds == wanted), self.timeline.wall
        if not rows.size:
            span = f"from {as_datetime(wall.min())} to {as_datetime(wall.max())}"
            apart = f"{self.timeline.step / 3600:g} h apart"
            raise self.table.error(f"no row is at --start {start}; they start {span}, {apart}")
        if rows.size > 1:
            advice = f"choose another start, or {one_series(self.table, self.timeline, rows[1])}"
            raise self.error(f"--start {start} is also an earlier row; {advice}", rows[1])
        return int(rows[0])

    def _refuse_break(self, k: int) -> None:
        line = self.timeline
        before, now = as_datetime(line.wall[k - 1]), as_datetime(line.wall[k])
        pair = f"{now} follows {before}" if line.dated else "its time doesn't follow the last"
        gap = line.steady[k] - line.steady[k - 1]
        cause = "rows are missing; add them"
        if gap <= 0:
            cause = f"a time repeats; {one_series(self.table, line, k)}"
        elif gap % line.step:
            cause = "the rows are uneven; average them with --resample, such as --resample 15min"
        if gap - line.step == 3600 and np.isnan(line.offset[k]):
            cause = f"if the clocks changed, give --timezone. Otherwise {cause}"
        problem = f"{pair}, but the step is {line.step / 3600:g} h: {cause}, {_ELSEWHERE}"
        raise self.error(problem, k, self.timed[0])

    def _refuse_gap(self, k: int) -> None:
        row = int(self.timeline.rows[k])
        cell = self.table.cell(row, self.blamed[row])
        found = "the cell is empty" if is_blank(cell) else f"{cell!r} is not a usable number"
        if is_value(cell) and any(map(str.isdigit, str(cell))) and "#" not in str(cell):
            if self.cumulative:
                found = "the running total falls here, or an earlier reading is missing or late"
            elif any(note.startswith("averaged") for note in self.table.notes):
                found = "rows are missing after it"
        skipped = self.dated and when_clocks_change(self.timeline.wall[k])
        hint = "if the clocks skip this time, give --timezone. Otherwise " * skipped
        raise self.error(f"{found}; {hint}fill the gap, {_ELSEWHERE}", k)

    def _check_breaks(self, rows: Ints) -> None:
        if not rows.size:
            return
        wall = self.timeline.wall.astype(np.int64).astype("datetime64[s]")
        skips = self.dated & is_skip(wall[rows - 1], wall[rows], self.timeline.step)
        if not skips.all():
            self._refuse_break(int(rows[skips.argmin()]))
        resumed = ", ".join(map(str, wall[rows[:6]].astype("datetime64[D]")))
        more = ", …" * (rows.size > 6)
        self.table.note(f"29 February or whole years are skipped before {resumed}{more}")

    def check_window(self, first: int, stop: int, surplus: bool) -> None:
        table = self.table
        if self.timed:
            self._check_breaks(first + 1 + np.flatnonzero(self.timeline.breaks()[first : stop - 1]))
        if len(table.headings) == 1 and len(table) == len(table.unfiltered):
            # In a lone column an empty row may be a lost value, unless every other row is empty.
            numbers = table.frame.index.to_numpy()
            spacing = np.diff(numbers, prepend=table.heading_number or numbers[0] - 1)
            spaced, alternate = spacing > 1, spacing.size > 2 and (spacing[1:] == 2).all()
            if not alternate and (stop == self.demand_kw.size or spaced[:stop].any()):
                problem = "the empty row before it may be a missing value; fill it or delete it"
                table.refuse(spaced, problem, 0)
        if (gaps := ~(np.abs(self.demand_kw[first:stop]) <= checks.MAX_VALUE)).any():
            self._refuse_gap(first + int(gaps.argmax()))
        self.check_sign(first, stop, surplus)

    def check_sign(self, first: int, stop: int, surplus: bool) -> None:
        negative = self.demand_kw[first:stop] < 0
        if negative.any() and not surplus and self.firm_kw is None:
            k = first + int(negative.argmax())
            advice = "--firm 0 counts that as no request, and DERFleetRecharge-v0 charges from it"
            raise self.error(f"demand is negative ({self.demand_kw[k]:g} kW); {advice}", k)
