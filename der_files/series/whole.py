"""All of a file's series, gaps included, and taking a checked window from it.

A *window* is a slice of steps, and an argument named ``step`` is the index of one. A *break* is a
step that doesn't come one step's length after the step before it.
"""

from dataclasses import dataclass, replace
from datetime import date, timedelta, timezone, tzinfo

import numpy as np

from der_env.arrays import Floats, Ints
from der_env.model import checks
from der_env.model.headings import Unit
from der_env.model.labels import counted, quantity
from der_env.model.requests import Origin, Requests
from der_env.model.skips import is_skip
from der_env.model.zones import DAY, HOUR, Zone, standard_offsets
from der_files.series.filling import Filled, advice_on_gap, empty_rows_may_be_gaps
from der_files.series.rows import is_running_total
from der_files.tables.table import Table, is_blank, is_value
from der_files.times.clock import offsets_in, on_shown_clock, rules_of
from der_files.times.clock_changes import clocks_may_change_at
from der_files.times.dates import as_datetime, read_moment
from der_files.times.ordering import advice_on_repeat
from der_files.times.timeline import Timeline
from der_files.typical_year import month_days_of

_OR_ANOTHER_WINDOW = "or choose a window without it (--start, --hours, --where)"
_A_LEAP_YEAR = 2000
_MOST_SHOWN = 6  # dates, in one note


@dataclass(frozen=True)
class WholeSeries:
    """A value in kW for each step, with NaN where there is a gap.

    Attributes:
        table: The table that the series was read from.
        parts_kw: (columns, steps): each of the columns that are added up.
        columns: Those columns' numbers in the table.
        units: Those columns' units, as the file has them.
        time_columns: The columns that give the times. There may be none.
        timeline: When each step starts, on the file's clock, and its row of the table.
        step_hours: The length of a step, or ``None`` if neither the file nor an option gives it.
        file_step_hours: What ``step_hours`` was before any ``--resample``. A column of energy
            gives the energy in this many hours.
        keeps_wall_times: Whether ``clock`` shows the wall times as they are, rather than converting
            each instant, ``wall - offset``, to ``--timezone``. It is true where the file is already
            in that zone, because it states none, and a conversion could move a time by an hour.
            That can happen in two cases. If the rows are a day or more apart, ``wall - offset``
            need not be a true instant; see ``Timeline.offset``. If the file gives the ends of its
            intervals, the instant is true, but a start that was counted back across a change of the
            clocks still has the offset of its end.
        month_days: For a file with months but no full dates: 100 × month + day for each row of the
            table. A month or a day that is not known is 0.
        undated_zone: For a file without dates: its zone, if the file or an option gives one.
        filled: What ``--fill`` has filled, or ``None`` if the option was not given.
    """

    table: Table
    parts_kw: Floats
    columns: tuple[int, ...]
    units: tuple[Unit, ...]
    time_columns: tuple[int, ...]
    timeline: Timeline
    step_hours: float | None
    file_step_hours: float | None
    keeps_wall_times: bool
    month_days: Ints | None
    undated_zone: tzinfo | None
    filled: Filled | None

    def __len__(self) -> int:
        return self.parts_kw.shape[1]

    @property
    def total_kw(self) -> Floats:
        return self.parts_kw.sum(axis=0)

    @property
    def dated(self) -> bool:
        """Whether the steps have real dates."""
        return bool(self.time_columns) and self.timeline.dated

    def error(self, problem: str, step: int, column: int | None = None) -> ValueError:
        """An error that names this step's row, and by default the column that is to blame."""
        column = self._blamed_column(step) if column is None else column
        return self.table.error(problem, column, int(self.timeline.rows[step]))

    def _blamed_column(self, step: int) -> int:
        """The first column with a gap at this step, or else the first column."""
        return self.columns[int(np.isnan(self.parts_kw[:, step]).argmax())]

    # Choosing a window

    def window(self, start: str | date | None, hours: float | None) -> slice:
        """The steps that ``--start`` and ``--hours`` choose, once they are checked."""
        first = 0 if start is None else self._first_step(start)
        stop = len(self) if hours is None else first + self.steps_in(hours)
        self.check(slice(first, min(stop, len(self))))
        if stop > len(self):
            hours_left = (len(self) - first) * (self.step_hours or 1.0)
            raise self.error(f"the file ends after {hours_left:g} h; lower --hours", len(self) - 1)
        return slice(first, stop)

    def steps_in(self, hours: float) -> int:
        """The number of steps in ``--hours``, which must be whole."""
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
        step_times, start_time = self.locate(start, "--start")
        steps = np.flatnonzero(step_times == start_time)
        if not steps.size:
            wall = self.timeline.wall
            span = f"from {as_datetime(wall.min())} to {as_datetime(wall.max())}"
            apart = f"{self.timeline.step_seconds / HOUR:g} h apart"
            raise self.table.error(f"no row is at --start {start}; they start {span}, {apart}")
        if steps.size > 1:
            advice = advice_on_repeat(self.table, self.timeline, steps[1])
            problem = f"--start {start} is also an earlier row"
            raise self.error(f"{problem}; choose another start, or {advice}", steps[1])
        return int(steps[0])

    # Checking a window

    def check(self, window: slice) -> None:
        """Refuses a window with a gap in it, and notes what was filled there."""
        if self.time_columns:
            self._check_breaks(window)
        self._check_empty_rows(window)
        is_usable = np.abs(self.total_kw[window]) <= checks.MAX_VALUE  # false for NaN, too
        if not is_usable.all():
            raise self._bad_value_error(window.start + int(is_usable.argmin()))
        self._warn_of_skipped_days(window)
        self.note_filled(window)

    def _check_breaks(self, window: slice) -> None:
        """Refuses any break but a missing 29 February or missing whole years, which it notes."""
        is_break = self.timeline.breaks()[window.start : window.stop - 1]
        breaks = window.start + 1 + np.flatnonzero(is_break)
        if not breaks.size:
            return
        wall = self.timeline.wall.astype(np.int64).astype("datetime64[s]")
        is_allowed = self.dated & is_skip(
            wall[breaks - 1], wall[breaks], self.timeline.step_seconds
        )
        if not is_allowed.all():
            step = int(breaks[is_allowed.argmin()])
            self._refuse_nonexistent_time(step - 1)
            raise self._break_error(step)
        shown = [str(day) for day in wall[breaks[:_MOST_SHOWN]].astype("datetime64[D]")]
        if breaks.size > _MOST_SHOWN:
            shown.append("…")
        self.table.note(f"29 February or whole years are skipped before {', '.join(shown)}")

    def _refuse_nonexistent_time(self, step: int) -> None:
        """Raises if ``--timezone`` skips this step's time, which would look like a repeat."""
        zone = self.table.options["timezone"]
        wall = self.timeline.wall[step]
        if zone and self.dated and np.isnan(offsets_in(zone, np.array([wall]))[0]):
            problem = f"{as_datetime(wall)} doesn't exist in {zone}, whose clocks skip it"
            advice = (
                "if its value is only a placeholder, empty the cell. If the file's clock never "
                f"changes, {self._advice_on_fixed_clock(wall)}"
            )
            raise self.error(f"{problem}; {advice}", step, self.time_columns[0])

    def _advice_on_fixed_clock(self, wall: float) -> str:
        """How to read a file that keeps the standard time of ``--timezone`` all year."""
        rules = rules_of(self.table.options["timezone"])
        hours_ahead = standard_offsets(rules, np.array([wall]))[0] / HOUR
        if hours_ahead % 1:  # The time zone database has fixed zones only for whole hours.
            return "leave out --timezone"
        fixed_zone = f"Etc/GMT{-int(hours_ahead):+d}"  # whose sign is the reverse of the usual one
        flag = self.table.flag("timezone")
        return f"give its zone: {flag} {fixed_zone} for standard time, or {flag} UTC for UTC"

    def _break_error(self, step: int) -> ValueError:
        timeline = self.timeline
        step_seconds = timeline.step_seconds
        gap_seconds = timeline.steady[step] - timeline.steady[step - 1]
        if gap_seconds <= 0:
            cause = f"a time repeats; {advice_on_repeat(self.table, timeline, step)}"
        elif gap_seconds % step_seconds:
            cause = "the rows are uneven; average them with --resample, such as --resample 15min"
        else:
            cause = f"rows are missing; {advice_on_gap(self.filled)}"
        lacks_an_hour = gap_seconds - step_seconds == HOUR
        if lacks_an_hour and np.isnan(timeline.offset[step]):
            cause = f"if the clocks changed, give --timezone. Otherwise {cause}"
        clocks_went_back = timeline.offset[step - 1] - timeline.offset[step] == HOUR
        if lacks_an_hour and clocks_went_back and self.table.options["timezone"]:
            advice = self._advice_on_fixed_clock(timeline.wall[step])
            cause = f"if the file's clock never changes, {advice}. Otherwise {cause}"

        if timeline.dated:
            earlier, later = map(as_datetime, timeline.wall[step - 1 : step + 1])
            found = f"{later} follows {earlier}"
        else:
            found = "its time doesn't follow the last"
        problem = f"{found}, but the step is {step_seconds / HOUR:g} h"
        return self.error(f"{problem}: {cause}, {_OR_ANOTHER_WINDOW}", step, self.time_columns[0])

    def _check_empty_rows(self, window: slice) -> None:
        """Refuses an empty row that may be a lost value, unless it comes after the window."""
        table = self.table
        if not empty_rows_may_be_gaps(table):
            return
        row_numbers = table.frame.index.to_numpy()
        number_before_first = table.heading_number or row_numbers[0] - 1
        follows_empty_row = np.diff(row_numbers, prepend=number_before_first) > 1
        if window.stop == len(self) or follows_empty_row[: window.stop].any():
            # With --across, an empty row is a whole day, which --fill doesn't put back.
            other_remedy = "write its values" if table.gathered else "give --fill"
            problem = "the empty row before it may be a missing value"
            table.refuse(follows_empty_row, f"{problem}; delete it, or {other_remedy}", 0)

    def _bad_value_error(self, step: int) -> ValueError:
        """The error for a step whose value is NaN or too large. Its cell shows the likely cause."""
        cell = self.table.cell(int(self.timeline.rows[step]), self._blamed_column(step))
        if is_blank(cell):
            found = "the cell is empty"
        elif _looks_like_a_number(cell) and is_running_total(self.table):
            found = "the running total falls here, or an earlier reading is missing or late"
        elif _looks_like_a_number(cell) and (self.table.options["resample"] or self.filled):
            found = "rows are missing after it"
        else:
            found = f"{cell!r} is not a usable number"
        advice = f"{advice_on_gap(self.filled)}, {_OR_ANOTHER_WINDOW}"
        if self.dated and clocks_may_change_at(self.timeline.wall[step]):
            advice = f"if the clocks skip this time, give --timezone. Otherwise {advice}"
        return self.error(f"{found}; {advice}", step)

    def _warn_of_skipped_days(self, window: slice) -> None:
        """Rows with a month and a day, but no year, are read in turn, even if a day is missing."""
        month_days = self._month_days_in(window)
        if month_days is None or self.timeline.step_seconds > DAY:
            return
        known = month_days[month_days % 100 > 0]
        for k in np.flatnonzero(np.diff(known)).tolist():
            before, after = (date(_A_LEAP_YEAR, *divmod(code, 100)) for code in known[k : k + 2])
            if not _may_be_next_day(before, after):
                self.table.warnings.append(
                    f"{after.day} {after:%B} follows {before.day} {before:%B}, but with no year "
                    "the rows are read as if no day were missing; add a column of years"
                )
                return

    def _month_days_in(self, window: slice) -> Ints | None:
        if self.month_days is None:
            return None
        return self.month_days[self.timeline.rows[window]]

    def note_filled(self, window: slice) -> None:
        """Notes what ``--fill`` filled in a window.

        A window at either end of the series also counts what lies beyond that end, such as the last
        reading of a running total, which begins no step.
        """
        if self.filled is None:
            return
        steady = self.timeline.steady[window]
        first = -np.inf if window.start == 0 else steady[0]
        stop = np.inf if window.stop == len(self) else steady[-1] + self.timeline.step_seconds
        self.table.note(self.filled.note(first, stop))

    # Giving a window its times

    def clock(self, window: slice) -> tuple[Floats, Zone | None]:
        """The window's wall times on the clock that counts days and years, and that clock."""
        wall, offset = self.timeline.wall[window], self.timeline.offset[window]
        if not self.dated:
            return wall, None
        if self.keeps_wall_times:
            return wall, Zone(self.table.options["timezone"], offset)
        return on_shown_clock(wall, offset, self.table.options["timezone"])

    def requests(self, window: slice, values_kw: Floats) -> Requests:
        """These values, with the times of a window."""
        wall, zone = self.clock(window)
        start = as_datetime(wall[0]) if self.time_columns else None
        if start is not None and self.month_days is not None and wall[0] < 0:
            start = as_datetime(wall[0] % DAY)  # since a start in 1969 would count as a real date
        # Each step's time is stored only if the start and the step don't already give it.
        is_irregular = self.dated and (np.diff(wall) != self.timeline.step_seconds).any()
        origin = Origin(
            name=self.table.source,
            file=self.table.file,
            columns=self.columns,
            month_days=self._month_days_in(window),
            stamps=self.table.options["stamps"],
            undated_zone=self.undated_zone,
        )
        return Requests(
            values_kw,
            self.step_hours,
            start,
            times=wall.astype(np.int64) if is_irregular else None,
            zone=zone,
            origin=origin,
        )

    def as_typical_year(self, window: slice, requests: Requests) -> Requests:
        """The window's requests without their year, in the standard time of the file's clock."""
        if not self.dated:
            if self.month_days is None or not self.time_columns:
                raise self.table.error("a typical year needs months, days and times of day")
            return requests
        steps = self.timeline.take(window)
        # Summer time puts a clock further ahead of steady time than standard time does.
        standard = steps.steady + (steps.wall - steps.steady).min()
        month_days = month_days_of(standard.astype(np.int64).astype("datetime64[s]"))
        if np.unique(month_days * DAY + standard % DAY).size < standard.size:
            raise self.table.error(
                "a typical year can't be longer than a year; pick one with --where"
            )
        zone = None
        if not steps.lacks_offsets:
            zone = timezone(timedelta(seconds=steps.offset.min()))
        self.table.note("the year is left out, so that it can serve as a typical year")
        assert requests.origin is not None  # WholeSeries.requests gave it one
        return Requests(
            requests.request_kw,
            requests.step_hours,
            as_datetime(standard[0] % DAY),
            firm_kw=requests.firm_kw,
            surplus_kw=requests.surplus_kw,
            origin=replace(requests.origin, month_days=month_days, undated_zone=zone),
        )

    def note_clock(self, requests: Requests, option: str = "--start") -> None:
        """Notes on which clock days are counted, and whether ``option`` is read on another."""
        if requests.zone is None:
            return
        self.table.note(f"days and times of day are those of {requests.zone.name}")
        start = self.table.options["start"]
        if start is None:
            return
        shown_wall, _ = self.clock(slice(0, 1))
        if shown_wall[0] == self.timeline.wall[0]:  # The file's own clock is the one shown.
            return
        _, start_offset = read_moment(start, option, self.table.options["date_order"])
        if np.isnan(start_offset):
            own_zone = Zone.of_offsets(self.timeline.offset).name
            self.table.note(
                f"{option} is on the file's own clock ({own_zone}), as it has no offset"
            )


def _looks_like_a_number(cell: object) -> bool:
    """A spreadsheet's error, such as ``#DIV/0!``, has a digit too, but doesn't count."""
    text = str(cell)
    return is_value(cell) and any(map(str.isdigit, text)) and "#" not in text


def _may_be_next_day(before: date, after: date) -> bool:
    """Whether one day of a leap year could follow the other in a year that is not known."""
    skips_leap_day = (before.month, before.day, after.month, after.day) == (2, 28, 3, 1)
    return (after - before).days % 366 == 1 or skips_leap_day


def summary_of(requests: Requests, noun: str) -> str:
    """The first line of the account of a series. ``noun`` is what each value is."""
    values_kw = requests.request_kw
    step_hours = requests.step_hours or 1.0
    when = f" from {requests.start}" if requests.dated else ""
    peak = quantity(values_kw.max(), "W")
    total = quantity(values_kw.sum() * step_hours, "Wh")
    count = counted(values_kw.size, noun)
    return f"{count} with a step of {step_hours:g} h{when}, peak {peak}, total {total}"
