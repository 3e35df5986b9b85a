"""A whole series of demand, and the checks on a window of it."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from der_env.files.tables.table import Table, is_blank, is_value
from der_env.files.times.dates import as_datetime
from der_env.files.times.timeline import Timeline
from der_env.kernels.machine.arrays import Floats
from der_env.model import checks

_ELSEWHERE = "or choose a window without it (--start, --hours)"


@dataclass(frozen=True)
class Demand:
    """In kW, gaps (NaN) and all. ``timed`` are the columns of times, if there are any."""

    table: Table
    column: int
    timed: tuple[int, ...]
    demand_kw: Floats
    timeline: Timeline
    step_hours: float | None
    firm_kw: float | None
    date_order: str | None
    cumulative: bool

    def error(self, problem: str, column: int | None = None, row: int = 0) -> ValueError:
        return self.table.error(problem, column, int(self.timeline.rows[row]))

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
        return self.timeline.locate(when, option, self.date_order)

    def first_row(self, start: str | date | None) -> int:
        if start is None:
            return 0
        seconds, wanted = self.locate(start, "--start")
        rows, wall = np.flatnonzero(seconds == wanted), self.timeline.wall
        if not rows.size:
            problem = (
                f"no row is at --start {start}; they start from {as_datetime(wall.min())} to "
                f"{as_datetime(wall.max())}"
            )
            raise self.table.error(f"{problem}, {self.timeline.step / 3600:g} h apart")
        if rows.size > 1:
            problem = (
                f"--start {start} is also row "
                f"{self.table.frame.index[self.timeline.rows[rows[0]]]}; choose another "
            )
            raise self.error(f"{problem}start, or one series with --where", row=rows[1])
        return int(rows[0])

    def _refuse_break(self, k: int) -> None:
        line = self.timeline
        before, now = as_datetime(line.wall[k - 1]), as_datetime(line.wall[k])
        pair = f"{now} follows {before}" if line.dated else "its time doesn't follow the last"
        gap = line.steady[k] - line.steady[k - 1]
        cause = "rows are missing; add them"
        if gap <= 0:
            cause = "a time repeats; delete the copy, pick one series with --where"
        elif gap % line.step:
            cause = "the rows are uneven; average them with --resample, such as --resample 15min"
        if abs(gap - line.step) == 3600 and np.isnan(line.offset[k]):
            cause = f"if the clocks changed, give --timezone. Otherwise {cause}"
        raise self.error(
            f"{pair}, but the step is {line.step / 3600:g} h: {cause}, {_ELSEWHERE}",
            self.timed[0],
            k,
        )

    def _refuse_gap(self, k: int) -> None:
        cell = self.table.cell(int(self.timeline.rows[k]), self.column)
        found = "the cell is empty" if is_blank(cell) else f"{cell!r} is not a usable number"
        if is_value(cell) and any(map(str.isdigit, str(cell))) and "#" not in str(cell):
            if self.cumulative:
                found = (
                    "the running total falls here, or a reading before it is missing or off its "
                    "step"
                )
            elif any(note.startswith("averaged") for note in self.table.notes):
                found = "rows are missing after it"
        moment = as_datetime(self.timeline.wall[k])
        skipped = (
            self.dated
            and moment.weekday() == 6
            and moment.month in (3, 4, 9, 10)
            and moment.hour < 4
        )
        hint = "if the clocks skip this time, give --timezone. Otherwise " * skipped
        raise self.error(f"{found}; {hint}fill the gap, {_ELSEWHERE}", self.column, k)

    def check_window(self, first: int, stop: int, surplus: bool) -> None:
        table = self.table
        if self.timed and (breaks := self.timeline.breaks()[first : stop - 1]).any():
            self._refuse_break(first + 1 + int(breaks.argmax()))
        if len(table.headings) == 1 and len(table) == len(table.unfiltered):
            # In a lone column an empty row may be a lost value, unless every other row is empty.
            numbers = table.frame.index.to_numpy()
            spacing = np.diff(numbers, prepend=table.heading_number or numbers[0] - 1)
            if (spaced := spacing > 1).any() and not (
                spacing.size > 2 and (spacing[1:] == 2).all()
            ):
                problem = "the empty row before it may be a missing value; fill it or delete it"
                if stop == self.demand_kw.size or spaced[:stop].any():
                    raise table.error(problem, self.column, int(spaced.argmax()))
        if (gaps := ~(np.abs(self.demand_kw[first:stop]) <= checks.MAX_VALUE)).any():
            self._refuse_gap(first + int(gaps.argmax()))
        self.check_sign(first, stop, surplus)

    def check_sign(self, first: int, stop: int, surplus: bool) -> None:
        negative = self.demand_kw[first:stop] < 0
        if negative.any() and not surplus and self.firm_kw is None:
            k = first + int(negative.argmax())
            problem = (
                f"demand is negative ({self.demand_kw[k]:g} kW); --firm 0 counts surplus as no "
                "request, and "
            )
            raise self.error(f"{problem}DERFleetRecharge-v0 charges from it", self.column, k)

    def describe(self, headline: str) -> str:
        return "\n  ".join([f"{self.table.source}: {headline}", *dict.fromkeys(self.table.notes)])
