"""Reading requests from a table with a row for each interval.

``series/`` reads the whole series, in kW. This module takes one window of it, or lists every window
that could be an episode, and subtracts any firm supply from the demand.
"""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any, Unpack

import numpy as np

from der_env.arrays import Flags, Floats, Ints
from der_env.model import checks
from der_env.model.headings import Unit
from der_env.model.labels import quantity
from der_env.model.requests import Requests, RequestWindows, floored, with_surplus
from der_files.amounts import parse_unit
from der_files.roles import kinds
from der_files.series.reading import SeriesOptions, read_series
from der_files.series.whole import WholeSeries, summary_of
from der_files.tables.numbers import read_number
from der_files.tables.source import Readable
from der_files.tables.text import MAX_ROWS
from der_files.where import Where

_FIRM = re.compile(r"\s*(?P<number>.*?[\d.])\s*(?P<unit>[A-Za-z]*)\s*")
_AMBIGUOUS_COMMA = re.compile(r"\d+,\d+")  # 41,000 could be 41 or 41000


def read_requests(
    path: Readable,
    *,
    sheet: str | None = None,
    header_row: int | str | None = None,
    delimiter: str | None = None,
    where: Where = None,
    column: str | int | Sequence[str | int] | None = None,
    unit: str | None = None,
    time_column: str | int | None = None,
    date_column: str | int | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    request_hours: float | None = None,
    start: str | date | None = None,
    hours: float | None = None,
    stamps: str | None = None,
    readings: str | None = None,
    resample: str | None = None,
    fill: str | None = None,
    across: bool = False,
    typical: bool = False,
    firm: float | str | None = None,
    surplus: bool = False,
    decimal: str | None = None,
    encoding: str | None = None,
    explain: Callable[[str], object] | None = None,
) -> Requests:
    """Read requests from a table of demand, with a row for each interval.

    The column, its unit and the step are recognised from the file. The options settle what the file
    leaves open, and match the commands' flags. Energy per interval becomes power. An option that
    names a column takes a heading, the start of a heading, or a column's number from 1.

    Args:
        path: A path, an open file, a DataFrame or a Series. The file may be text such as CSV, a
            workbook (xlsx, xls or ods) or Parquet, and may be in a ``.gz`` or alone in a zip.
        sheet: The name of a workbook's sheet. It is needed only if several sheets hold numbers.
        header_row: The number of the row of headings, from 1, or ``"none"`` if the table has no
            headings. By default, the row is found from its words.
        delimiter: What separates a text file's cells: ``"tab"``, ``"space"`` or a mark such as
            ``";"``. By default, it is detected.
        where: The rows to keep, as values such as ``{"Zone": "North"}``, or as conditions such as
            ``["Zone=North", "Time>=2025-01-01"]``. A row must pass them all, but several values
            of one column are alternatives.
        column: The column of the demand. A list of columns, or ``"all"``, is added up.
        unit: The unit of the values, if the file states none: a power from ``"W"`` to ``"GW"``, or
            an energy per row from ``"Wh"`` to ``"GWh"``. It may have a multiplier, as in
            ``"1000 kW"``.
        time_column: The column of the times, or ``"none"`` to take the rows in order without times.
        date_column: The column of the dates, if the times are bare times of day or periods.
        date_order: ``"dmy"``, ``"mdy"`` or ``"ymd"``, if the file's dates don't settle it.
        timezone: A zone such as ``"Europe/Berlin"``. It is the zone of times that state none. Days,
            years and times of day are counted on its clock, even if the file states another zone.
        request_hours: How long a row or a numbered period lasts, if the times don't say.
        start: The time of the first row to use, on the file's own clock unless it has an offset. By
            default, the window starts at the first row. A gap outside the window does no harm.
        hours: The length of the window, which must be a whole number of steps. By default, the
            window runs to the last row.
        stamps: ``"start"`` or ``"end"``: which end of its interval a row's time marks. By default,
            it is the start, unless a heading such as "Hour Ending" says otherwise.
        readings: ``"interval"`` if each value is a row's own energy, or ``"cumulative"`` if it is a
            meter's running total. It is needed if a column of energy keeps rising.
        resample: A step, such as ``"15min"``, to average the values onto. Energy is conserved.
        fill: ``"zero"`` or ``"linear"``: how to fill empty or unreadable cells and missing rows.
            ``"linear"`` refuses a gap of over a day. By default, a gap in the window is an error.
        across: Whether each row is a day, whose columns of numbers are that day's intervals.
        typical: Whether to leave out the year, so that a study pairs this series with a demand of
            any year, by month, day and time. A file with no years is paired like that anyway.
        firm: A constant supply, as text such as ``"41000 MW"``, or as a number in the unit of the
            first column of demand. The request is the demand above it, floored at 0. The result's
            ``surplus_kw`` keeps what the floor removed, for adequacy studies and envs that charge.
        surplus: Whether to allow negative requests, and apply no floor.
        decimal: The decimal mark, ``"."`` or ``","``. It is needed only if no number in the file
            settles what ``1.200`` means.
        encoding: A text file's code page, such as ``"cp1251"``. UTF-8, UTF-16 and Western European
            text are recognised without it.
        explain: A function, such as ``print``, that is called with an account of how the file was
            understood.

    Returns:
        The window's requests in kW, with their step, start and time zone where those are known.

    Raises:
        ValueError: If an option is invalid, if the file can be read in two ways, or if the window
            has a gap or is not within the file. Also if the demand is negative, and neither
            ``firm`` nor ``surplus`` is given. Where it can, the message names the row, the column
            and the option that would settle it.
        FileNotFoundError: If ``path`` doesn't lead to a regular file.
        TypeError: If ``path`` is not a path, an open file or a pandas object.
        ImportError: If the file is in Parquet format, and the ``parquet`` extra is not installed.

    Warns:
        UserWarning: If the reading is likely but not certain, as when another column could be the
            demand.
    """
    options = dict(locals())  # this comes first, while the arguments are the only local variables
    series, requests = _read_window(kinds.DEMAND, options)
    series.table.report(summary_of(requests, "request"))
    return requests


def read_any_series(path: Readable, scale: float, **options: Any) -> Requests:
    """Demand or supply, of either sign, times ``scale``. The options are ``read_requests``'s."""
    most_rows = MAX_ROWS - 1  # one more row has the headings
    options |= {"path": path, "surplus": True}
    if options.get("hours") is None:  # otherwise only a window is written
        options["most_rows"] = most_rows
    series, unscaled = _read_window(kinds.ANY_SERIES, options)
    if len(unscaled) > most_rows:
        problem = (
            f"it makes {len(unscaled):,} rows, and a file of over {most_rows:,} can't be read back"
        )
        raise series.table.error(f"{problem}; take a part with --start and --hours")
    if scale != 1:
        series.table.note(f"the values were multiplied by {scale:g}")
    scaled_kw = unscaled.request_kw * scale + 0.0  # adding zero turns -0.0 into 0.0
    scaled = replace(unscaled, request_kw=scaled_kw, firm_kw=0.0)
    series.table.report(summary_of(scaled, "value"))
    return scaled


def _read_window(kind: kinds.FileKind, options: Mapping[str, Any]) -> tuple[WholeSeries, Requests]:
    """A file's whole series, and the requests in the window that the options choose."""
    series = read_series(kind, options)
    firm_kw = _firm_kw(series, options.get("firm"))
    window = series.window(options.get("start"), options.get("hours"))
    requests = _above_firm(series, window, firm_kw, surplus=options["surplus"])
    if options.get("typical"):
        requests = series.as_typical_year(window, requests)
    series.note_clock(requests)
    return series, requests


# Firm supply


def _firm_kw(series: WholeSeries, firm: float | str | None) -> float | None:
    """The ``firm`` option in kW. A bare number is in the unit of the series' first column."""
    if firm is None:
        return None
    if isinstance(firm, str):
        amount, own_unit = _parse_firm(firm)
    else:
        amount, own_unit = firm, None
    unit = own_unit or series.units[0]
    # An energy per row is the same number as the power only if a row lasts an hour.
    if unit.kind == "energy" and series.file_step_hours != 1:
        raise ValueError(f"the column is in {unit.name} a row, so give --firm a unit, e.g. 50MW")
    return checks.number("--firm", amount) * unit.factor


def _parse_firm(text: str) -> tuple[float, Unit | None]:
    """The number in text such as ``"41000 MW"``, and its unit if it has one."""
    invalid = ValueError(f"--firm takes a power such as 41000MW, with no comma; got {text!r}")
    match = _FIRM.fullmatch(text)
    if not match or _AMBIGUOUS_COMMA.fullmatch(match["number"]):
        raise invalid
    amount = read_number(match["number"], ".")
    if math.isnan(amount) or amount < 0:
        raise invalid
    if not match["unit"]:
        return amount, None
    return amount, parse_unit(match["unit"], "--firm", "power")


def _above_firm(
    series: WholeSeries, window: slice, firm_kw: float | None, surplus: bool
) -> Requests:
    """The demand in a window, less the firm supply. Any gap in it becomes a request of zero."""
    demand_kw = series.total_kw[window]
    if firm_kw is None:
        negative = demand_kw < 0
        if negative.any() and not surplus:
            problem = f"demand is negative ({demand_kw[negative][0]:g} kW)"
            advice = "--firm 0 counts that as no request, and DERFleetRecharge-v0 charges from it"
            raise series.error(f"{problem}; {advice}", window.start + int(negative.argmax()))
        return series.requests(window, np.nan_to_num(demand_kw))
    series.table.note(f"the request is demand above a firm supply of {quantity(firm_kw, 'W')}")
    net_kw: Floats = np.nan_to_num(demand_kw - firm_kw)
    requests = replace(series.requests(window, net_kw), firm_kw=firm_kw)
    return requests if surplus else floored(requests)


# Windows to train and score on


class WindowOptions(SeriesOptions, total=False):
    """What ``read_request_windows`` takes of ``read_requests``'s options."""

    firm: float | str | None


def read_request_windows(
    path: Readable,
    *,
    hours: float,
    split: str | date,
    surplus: bool = False,
    explain: Callable[[str], object] | None = None,
    **options: Unpack[WindowOptions],
) -> tuple[RequestWindows, RequestWindows]:
    """Read one long series as two request samplers: for training, and for scoring on unseen days.

    A window starts at any row where the demand exceeds the firm supply, so windows overlap. Those
    with a gap are left out. Training windows end by ``split``, and scoring windows start from it,
    so the two samplers share no row.

    Args:
        path: A path, an open file, a DataFrame or a Series, as for ``read_requests``. Its times
            must have dates.
        hours: The length of each window, which must be a whole number of steps.
        split: The date or time that divides the windows, such as ``"2025-08-01"``. It is on the
            file's own clock, unless it has an offset.
        surplus: Whether to allow negative requests, and apply no floor.
        explain: A function, such as ``print``, that is called with an account of how the file was
            understood.
        **options: Any other arguments of ``read_requests``, such as ``firm``, except ``start``.

    Returns:
        The windows before ``split``, and the windows from ``split`` on. Give either to an env as
        its ``requests``, and it draws one window for each episode.

    Raises:
        ValueError: If the series has no dates, or if either side of ``split`` has no window. Also
            for any reason that ``read_requests`` has, other than a gap.
        TypeError: If an option is unknown or is ``start``, or if ``path`` is not a path, an open
            file or a pandas object.
        FileNotFoundError: If ``path`` doesn't lead to a regular file.
        ImportError: If the file is in Parquet format, and the ``parquet`` extra is not installed.

    Warns:
        UserWarning: If the reading is likely but not certain, as when another column could be the
            demand.
    """
    for name in options:
        if name not in WindowOptions.__annotations__:
            raise TypeError(f"read_request_windows() got an unexpected keyword argument {name!r}")
    # The split takes the place of the start, so that the notes say which clock it is on.
    series = read_series(
        kinds.DEMAND, {**options, "path": path, "start": split, "explain": explain}
    )
    table = series.table
    step_seconds, split_seconds = series.locate(split, "--split")
    window_steps = series.steps_in(hours)
    trace = _whole_trace(series, _firm_kw(series, options.get("firm")), surplus)

    n_windows_that_fit = max(0, len(series) - window_steps + 1)
    starts = np.flatnonzero(trace.request_kw[:n_windows_that_fit] > 0)
    has_gap = _has_gap(series, starts, window_steps)
    steps_after_split = _count_in_windows(step_seconds >= split_seconds, starts, window_steps)
    training_starts = starts[(steps_after_split == 0) & ~has_gap]
    scoring_starts = starts[(steps_after_split == window_steps) & ~has_gap]
    for side, side_starts in (("before", training_starts), ("from", scoring_starts)):
        if not side_starts.size:
            problem = f"no window of {hours:g} h starts with demand above the firm supply"
            raise table.error(f"{side} {split}, {problem}; see --split, --firm and --hours")
    training = _windows_of(trace, training_starts, window_steps)
    scoring = _windows_of(trace, scoring_starts, window_steps)

    series.note_filled(slice(0, len(series)))
    series.note_clock(trace, "--split")
    if has_gap.any():
        table.note(f"{has_gap.sum():,} windows with a gap were left out")
    table.report(
        f"windows of {hours:g} h with a step of {series.step_hours:g} h: "
        f"{len(training):,} before {split} to train on, {len(scoring):,} from then on to score on"
    )
    return training, scoring


def _whole_trace(series: WholeSeries, firm_kw: float | None, surplus: bool) -> Requests:
    """The requests of the whole series, each with its own time."""
    requests = _above_firm(series, slice(0, len(series)), firm_kw, surplus)
    # replace() would drop surplus_kw, so the floor is undone first, and applied again afterwards.
    timed = replace(with_surplus(requests), times=np.asarray(requests.wall_times()))
    return timed if surplus else floored(timed)


def _count_in_windows(flags: Flags, starts: Ints, length: int) -> Ints:
    """For each start, how many of the ``length`` flags from there on are set."""
    set_before = np.concatenate([[0], flags.cumsum()])
    return set_before[starts + length] - set_before[starts]


def _has_gap(series: WholeSeries, starts: Ints, window_steps: int) -> Flags:
    """For each window, whether it lacks a value, or has a step that doesn't follow the last."""
    missing_values = _count_in_windows(np.isnan(series.total_kw), starts, window_steps)
    # A break lies between two steps, so a window has one place fewer for them.
    breaks = _count_in_windows(series.timeline.breaks(), starts, window_steps - 1)
    return (missing_values > 0) | (breaks > 0)


def _windows_of(trace: Requests, starts: Ints, window_steps: int) -> RequestWindows:
    assert trace.times is not None  # _whole_trace gave every request its time
    return RequestWindows(
        series=trace,
        starts=starts,
        clock_hours=trace.clock_hours()[starts],
        length=window_steps,
        start_times=trace.times[starts],
    )
