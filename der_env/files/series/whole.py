"""All of a file's series, gaps included, and taking a checked window from it."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from der_env.files.series.filling import Filled, is_double_spaced
from der_env.files.tables.table import Table, is_blank, is_value
from der_env.files.times.clock import on_shown_clock
from der_env.files.times.dates import as_datetime, offsets_in, read_moment
from der_env.files.times.timeline import Timeline, one_series, when_clocks_change
from der_env.kernels.machine.arrays import Floats, Ints
from der_env.model import checks
from der_env.model.headings import Unit
from der_env.model.labels import counted, quantity
from der_env.model.requests import Origin, Requests
from der_env.model.skips import is_skip
from der_env.model.zones import DAY, HOUR, Zone

_ELSEWHERE = "or choose a window without it (--start, --hours)"
_A_LEAP_YEAR = 2000
_MOST_SHOWN = 6  # dates, in one note


@dataclass(frozen=True)
class WholeSeries:
    """A value in kW for each step, with NaN where there is a gap.

    Attributes:
        table: The table that it was read from.
        parts_kw: (columns, steps): each of the columns that are added up.
        columns: Those columns' numbers in the table.
        units: And their units, as the file has them.
        time_columns: The columns that give the times. There may be none.
        timeline: Each step's time, as the file writes it, and its row of the table.
        step_hours: ``None`` if neither the file nor an option gives it.
        row_hours: The step that the file itself has, before any ``--resample``.
        already_local: Whether the wall times are final, and on the clock of ``--timezone``.
        month_days: As for ``Origin``, but for each row of the table.
        filled: What ``--fill`` has filled, if it was given.
    """

    table: Table
    parts_kw: Floats
    columns: tuple[int, ...]
    units: tuple[Unit, ...]
    time_columns: tuple[int, ...]
    timeline: Timeline
    step_hours: float | None
    row_hours: float | None
    already_local: bool
    month_days: Ints | None
    filled: Filled | None

    def __len__(self) -> int:
        return self.parts_kw.shape[1]

    @property
    def total_kw(self) -> Floats:
        return self.parts_kw.sum(axis=0)

    @property
    def dated(self) -> bool:
        return bool(self.time_columns) and self.timeline.dated

    def error(self, problem: str, step: int, column: int | None = None) -> ValueError:
        """An error that names this step's row, and by default the column that is to blame."""
        column = self._blamed(step) if column is None else column
        return self.table.error(problem, column, int(self.timeline.rows[step]))

    def _blamed(self, step: int) -> int:
        return self.columns[int(np.isnan(self.parts_kw[:, step]).argmax())]

    def steps_in(self, hours: float) -> int:
        hours = checks.number("--hours", hours, checks.MIN_STEP_HOURS)
        if self.step_hours is None:
            raise self.table.error("it has no timestamps, so --hours needs --request-hours")
        return checks.whole_multiple("--hours", hours, "the file's step", self.step_hours)

    def locate(self, when: str | date, option: str) -> tuple[Floats, float]:
        """The steps' times and an option's time, in seconds on one clock."""
        if not self.dated:
            raise self.table.error(f"{option} needs dates, and the file has none")
        return self.timeline.locate(when, option, self.table.options["date_order"])

    def _first_step(self, start: str | date) -> int:
        seconds, wanted = self.locate(start, "--start")
        steps, wall = np.flatnonzero(seconds == wanted), self.timeline.wall
        if not steps.size:
            span = f"from {as_datetime(wall.min())} to {as_datetime(wall.max())}"
            apart = f"{self.timeline.step / HOUR:g} h apart"
            raise self.table.error(f"no row is at --start {start}; they start {span}, {apart}")
        if steps.size > 1:
            advice = f"choose another start, or {one_series(self.table, self.timeline, steps[1])}"
            raise self.error(f"--start {start} is also an earlier row; {advice}", steps[1])
        return int(steps[0])

    def window(self, start: str | date | None, hours: float | None) -> slice:
        """The steps that ``--start`` and ``--hours`` choose, once they are checked."""
        first = 0 if start is None else self._first_step(start)
        stop = len(self) if hours is None else first + self.steps_in(hours)
        self.check(slice(first, min(stop, len(self))))
        if stop > len(self):
            left = (len(self) - first) * (self.step_hours or 1.0)
            raise self.error(f"the file ends after {left:g} h; lower --hours", len(self) - 1)
        return slice(first, stop)

    def check(self, window: slice) -> None:
        """Refuses a window with a gap in it, and notes what was filled there."""
        if self.time_columns:
            breaks = self.timeline.breaks()[window.start : window.stop - 1]
            self._check_breaks(window.start + 1 + np.flatnonzero(breaks))
        self._check_empty_rows(window)
        if (gaps := ~(np.abs(self.total_kw[window]) <= checks.MAX_VALUE)).any():
            self._refuse_gap(window.start + int(gaps.argmax()))
        self._doubt_skipped_days(window)
        self.note_filled(window)

    def _doubt_skipped_days(self, window: slice) -> None:
        """Rows with a month and a day, but no year, are read in turn, whatever their day is."""
        if self.month_days is None or self.timeline.step > DAY:
            return
        codes = self.month_days[self.timeline.rows[window]]
        codes = codes[codes > 0]
        for k in np.flatnonzero(np.diff(codes)).tolist():
            before, after = (date(_A_LEAP_YEAR, *divmod(code, 100)) for code in codes[k : k + 2])
            without_leap_day = (codes[k], codes[k + 1]) == (228, 301)
            if (after - before).days % 366 != 1 and not without_leap_day:
                self.table.doubts.append(
                    f"{after.day} {after:%B} follows {before.day} {before:%B}, but with no year "
                    "the rows are read as if no day were missing; add a column of years"
                )
                return

    def note_filled(self, window: slice) -> None:
        if self.filled:
            steady, step = self.timeline.steady[window], self.timeline.step
            stop = np.inf if window.stop == len(self) else steady[-1] + step
            self.table.note(self.filled.note(-np.inf if window.start == 0 else steady[0], stop))

    def _how_to_fill(self) -> str:
        if self.filled is None:
            return "give --fill zero or --fill linear (fill=), correct the file"
        if self.filled.method == "linear":
            rule = "--fill linear needs a value on each side of a gap, and a gap of at most a day"
            return f"{rule}, so correct the file"
        return "correct the file"

    def _check_breaks(self, steps: Ints) -> None:
        """``steps`` are those that don't come one step after the step before them."""
        if not steps.size:
            return
        wall = self.timeline.wall.astype(np.int64).astype("datetime64[s]")
        skips = self.dated & is_skip(wall[steps - 1], wall[steps], self.timeline.step)
        if not skips.all():
            self._refuse_break(int(steps[skips.argmin()]))
        resumed = ", ".join(map(str, wall[steps[:_MOST_SHOWN]].astype("datetime64[D]")))
        more = ", …" if steps.size > _MOST_SHOWN else ""
        self.table.note(f"29 February or whole years are skipped before {resumed}{more}")

    def _refuse_skipped_time(self, step: int) -> None:
        """A time that ``--timezone`` skips, just before this step, would look like a repeat."""
        zone, wall = self.table.options["timezone"], self.timeline.wall[step - 1 : step]
        if zone and self.dated and np.isnan(offsets_in(zone, wall)[0]):
            problem = f"{as_datetime(wall[0])} doesn't exist in {zone}, whose clocks skip it"
            advice = (
                "if its value is only a placeholder, empty the cell. If the file's clock never "
                "changes, first give it that fixed zone: der-bench convert FILE --timezone UTC"
            )
            raise self.error(f"{problem}; {advice}", step - 1, self.time_columns[0])

    def _refuse_break(self, step: int) -> None:
        self._refuse_skipped_time(step)
        line = self.timeline
        before, now = as_datetime(line.wall[step - 1]), as_datetime(line.wall[step])
        pair = f"{now} follows {before}" if line.dated else "its time doesn't follow the last"
        gap = line.steady[step] - line.steady[step - 1]
        if gap <= 0:
            cause = f"a time repeats; {one_series(self.table, line, step)}"
        elif gap % line.step:
            cause = "the rows are uneven; average them with --resample, such as --resample 15min"
        else:
            cause = f"rows are missing; {self._how_to_fill()}"
        if gap - line.step == HOUR and np.isnan(line.offset[step]):
            cause = f"if the clocks changed, give --timezone. Otherwise {cause}"
        problem = f"{pair}, but the step is {line.step / HOUR:g} h: {cause}, {_ELSEWHERE}"
        raise self.error(problem, step, self.time_columns[0])

    def _check_empty_rows(self, window: slice) -> None:
        """In a table of one column, an empty row may be a lost value."""
        table = self.table
        if len(table.headings) > 1 or len(table) < len(table.unfiltered) or is_double_spaced(table):
            return
        numbers = table.frame.index.to_numpy()
        after_empty_row = np.diff(numbers, prepend=table.heading_number or numbers[0] - 1) > 1
        if window.stop == len(self) or after_empty_row[: window.stop].any():
            problem = "the empty row before it may be a missing value; delete it, or give --fill"
            table.refuse(after_empty_row, problem, 0)

    def _refuse_gap(self, step: int) -> None:
        options = self.table.options
        cell = self.table.cell(int(self.timeline.rows[step]), self._blamed(step))
        is_number = is_value(cell) and any(map(str.isdigit, str(cell))) and "#" not in str(cell)
        if is_blank(cell):
            found = "the cell is empty"
        elif is_number and options["readings"] == "cumulative":
            found = "the running total falls here, or an earlier reading is missing or late"
        elif is_number and (options["resample"] or self.filled):
            found = "rows are missing after it"
        else:
            found = f"{cell!r} is not a usable number"
        advice = f"{self._how_to_fill()}, {_ELSEWHERE}"
        if self.dated and when_clocks_change(self.timeline.wall[step]):
            advice = f"if the clocks skip this time, give --timezone. Otherwise {advice}"
        raise self.error(f"{found}; {advice}", step)

    def clock(self, window: slice) -> tuple[Floats, Zone | None]:
        """The window's wall times on the clock that counts days and years, and that clock."""
        wall, offset = self.timeline.wall[window], self.timeline.offset[window]
        if not self.dated:
            return wall, None
        if self.already_local:
            return wall, Zone(self.table.options["timezone"], offset)
        return on_shown_clock(wall, offset, self.table.options["timezone"])

    def requests(self, window: slice, values_kw: Floats) -> Requests:
        """These values, with the times of a window."""
        wall, zone = self.clock(window)
        irregular = self.dated and (np.diff(wall) != self.timeline.step).any()
        month_days = (
            None if self.month_days is None else self.month_days[self.timeline.rows[window]]
        )
        table, stamps = self.table, self.table.options["stamps"]
        return Requests(
            values_kw,
            self.step_hours,
            as_datetime(wall[0]) if self.time_columns else None,
            times=wall.astype(np.int64) if irregular else None,
            zone=zone,
            origin=Origin(table.source, table.file, self.columns, month_days, stamps),
        )

    def note_clock(self, requests: Requests, option: str = "--start") -> None:
        """Says on which clock days are counted, and that ``option`` is not on it, if it isn't."""
        if requests.zone is None:
            return
        self.table.note(f"days and times of day are those of {requests.zone.name}")
        start, first = self.table.options["start"], slice(0, 1)
        if start is None or self.clock(first)[0][0] == self.timeline.wall[0]:
            return
        if np.isnan(read_moment(start, option, self.table.options["date_order"])[1]):
            own = Zone.of_offsets(self.timeline.offset).name
            self.table.note(f"{option} is on the file's own clock ({own}), as it has no offset")


def summary_of(requests: Requests, noun: str) -> str:
    """The first line of the account of a series. ``noun`` is what each value is."""
    kw, step = requests.request_kw, requests.step_hours or 1.0
    when = f" from {requests.start}" if requests.dated else ""
    sizes = f"peak {quantity(kw.max(), 'W')}, total {quantity(kw.sum() * step, 'Wh')}"
    return f"{counted(kw.size, noun)} with a step of {step:g} h{when}, {sizes}"
