"""Reading requests from a table with a row for each interval."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from der_env.files.roles import kinds
from der_env.files.series.reading import OPTIONS, read_series
from der_env.files.series.whole import WholeSeries, summary_of
from der_env.files.tables.numbers import read_number
from der_env.files.tables.source import Readable
from der_env.files.where import Where
from der_env.kernels.machine.arrays import Flags, Floats, Ints
from der_env.model import checks
from der_env.model.headings import parse_unit
from der_env.model.labels import quantity
from der_env.model.requests import Requests, RequestWindows, floored, with_surplus


def _firm_kw(series: WholeSeries, firm: float | str | None) -> float | None:
    """A bare number is in the unit of the series' first column."""
    if firm is None:
        return None
    unit = series.units[0]
    if isinstance(firm, str):
        match = re.fullmatch(r"\s*(.*?[\d.])\s*([A-Za-z]*)\s*", firm)
        value = read_number(match[1], ".") if match else math.nan
        if not match or not value >= 0 or re.fullmatch(r"\d+,\d+", match[1]):
            raise ValueError(f"--firm takes a power such as 41000MW, with no comma; got {firm!r}")
        firm, unit = value, parse_unit(match[2], "--firm", "power") if match[2] else unit
    if unit.kind == "energy" and series.row_hours != 1:
        raise ValueError(f"the column is in {unit.name} a row, so give --firm a unit, e.g. 50MW")
    return checks.number("--firm", firm) * unit.factor


def _above_firm(
    series: WholeSeries, window: slice, firm_kw: float | None, surplus: bool
) -> Requests:
    """The demand in a window, less the firm supply. Any gap in it becomes a request of zero."""
    demand_kw = series.total_kw[window]
    if firm_kw is None:
        if not surplus and (negative := demand_kw < 0).any():
            problem = f"demand is negative ({demand_kw[negative][0]:g} kW)"
            advice = "--firm 0 counts that as no request, and DERFleetRecharge-v0 charges from it"
            raise series.error(f"{problem}; {advice}", window.start + int(negative.argmax()))
        return series.requests(window, np.nan_to_num(demand_kw))
    series.table.note(f"the request is demand above a firm supply of {quantity(firm_kw, 'W')}")
    net_kw: Floats = np.nan_to_num(demand_kw - firm_kw)
    requests = replace(series.requests(window, net_kw), firm_kw=firm_kw)
    return requests if surplus else floored(requests)


def _read_window(kind: kinds.FileKind, options: Mapping[str, Any]) -> tuple[WholeSeries, Requests]:
    series = read_series(kind, options)
    firm_kw = _firm_kw(series, options.get("firm"))
    window = series.window(options.get("start"), options.get("hours"))
    requests = _above_firm(series, window, firm_kw, options["surplus"])
    series.note_clock(requests)
    return series, requests


def read_any_series(path: Readable, scale: float, **options: Any) -> Requests:
    """Demand or supply, of either sign, times ``scale``. The options are ``read_requests``'s."""
    series, found = _read_window(kinds.ANY_SERIES, options | {"path": path, "surplus": True})
    series.table.note(f"the values were multiplied by {scale:g}", scale != 1)
    found = replace(found, request_kw=found.request_kw * scale + 0.0, firm_kw=0.0)  # with no -0.0
    series.table.report(summary_of(found, "value"))
    return found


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
    firm: float | str | None = None,
    surplus: bool = False,
    decimal: str | None = None,
    encoding: str | None = None,
    explain: Callable[[str], object] | None = None,
) -> Requests:
    """Read a table with a row for each interval.

    The column, its unit and the step are recognised from the file; the options, which match the
    commands' flags, settle what it leaves open. Energy per interval becomes power.

    Args:
        path: A path, an open file, a DataFrame or a Series.
        column: The demand's. A list of columns, or ``"all"``, is added up.
        timezone: Such as ``"Europe/Berlin"``. It is the zone of times that state none. Days, years
            and times of day are counted on its clock, even if the file states another zone.
        start: The timestamp of the first row to use, on the file's own clock unless it has an
            offset. A gap outside the window does no harm.
        hours: The length of the window.
        stamps: ``"start"`` or ``"end"``: which end of its interval a row's time marks.
        readings: ``"interval"`` or ``"cumulative"``: a row's own energy, or a running total.
        resample: Averages onto this step, such as ``"15min"``, conserving energy.
        fill: ``"zero"`` or ``"linear"``: fills empty or unreadable cells and missing rows.
            ``"linear"`` refuses a gap of over a day.
        across: Each row is a day, and its columns of numbers are that day's intervals.
        firm: Firm supply, as ``"41000 MW"`` or a number in the column's unit. The request is the
            demand above it, floored at 0. The result keeps what the floor removed, and the ids that
            charge and adequacy studies use it.
        surplus: Allows negative requests, and applies no floor.
        explain: Is called with an account of what was understood, e.g. ``print``.

    Raises:
        ValueError: With the row, the column and the option that would settle it.
    """
    series, requests = _read_window(kinds.DEMAND, dict(locals()))
    series.table.report(summary_of(requests, "request"))
    return requests


def read_request_windows(
    path: Readable,
    *,
    hours: float,
    split: str | date,
    surplus: bool = False,
    explain: Callable[[str], object] | None = None,
    **options: Any,
) -> tuple[RequestWindows, RequestWindows]:
    """Two request samplers from one long series: for training, and for scoring on unseen days.

    A window lasts ``hours``, starts at a row where demand exceeds the firm supply, and has no gap.
    Training windows end by the ``split`` date and the others start from it, so they share no row.
    The other options are those of ``read_requests``, without ``start``.
    """
    for name in options.keys() - ({*OPTIONS, "firm"} - {"start"}):
        raise TypeError(f"read_request_windows() got an unexpected keyword argument {name!r}")
    series = read_series(kinds.DEMAND, options | {"path": path, "start": split, "explain": explain})
    seconds, border = series.locate(split, "--split")
    everything, length, table = slice(0, len(series)), series.steps_in(hours), series.table
    trace = _above_firm(series, everything, _firm_kw(series, options.get("firm")), surplus)
    times = np.asarray(trace.wall_times())
    timed = replace(with_surplus(trace), times=times)
    trace = timed if surplus else floored(timed)
    starts = np.flatnonzero(trace.request_kw[: max(0, len(series) - length + 1)] > 0)

    def in_each_window(flags: Flags, span: int) -> Ints:
        running = np.concatenate([[0], flags.cumsum()])
        return running[starts + span] - running[starts]

    gaps = in_each_window(np.isnan(series.total_kw), length)
    whole = gaps + in_each_window(series.timeline.breaks(), length - 1) == 0
    steps_after_split, clock_hours = in_each_window(seconds >= border, length), trace.clock_hours()
    parts = []
    for side, chosen in (("before", steps_after_split == 0), ("from", steps_after_split == length)):
        picked = starts[chosen & whole]
        if not picked.size:
            problem = f"{side} {split}, no window of {hours:g} h starts with demand above the firm "
            raise table.error(f"{problem}supply; see --split, --firm and --hours")
        parts.append(RequestWindows(trace, picked, clock_hours[picked], length, times[picked]))
    series.note_filled(everything)
    series.note_clock(trace, "--split")
    table.note(f"{(~whole).sum():,} windows with a gap were left out", not whole.all())
    sides = f"{len(parts[0]):,} before {split} to train on, {len(parts[1]):,} from then on"
    step = series.step_hours
    table.report(f"windows of {hours:g} h with a step of {step:g} h: {sides} to score on")
    return parts[0], parts[1]
