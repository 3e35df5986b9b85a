"""Reading requests from a table with a row for each interval."""

from collections.abc import Callable, Sequence
from datetime import date
from typing import Any

import numpy as np

from der_env.files.series import read_series
from der_env.files.tables.source import Readable
from der_env.files.times.dates import DAY, as_datetime
from der_env.files.where import Where
from der_env.kernels.machine.arrays import Flags
from der_env.model.labels import quantity
from der_env.model.requests import Requests, RequestWindows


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
        start: The timestamp of the first row to use. A gap outside the window does no harm.
        hours: The length of the window.
        stamps: ``"start"`` or ``"end"``: which end of its interval a row's time marks.
        readings: ``"interval"`` or ``"cumulative"``: a row's own energy, or a running total.
        resample: Averages onto this step, such as ``"15min"``, conserving energy.
        firm: Firm supply, as ``"41000 MW"`` or a number in the column's unit. The request is the
            demand above it, floored at 0.
        surplus: Keeps negative requests, for the ids that charge.
        explain: Is called with an account of what was understood, e.g. ``print``.

    Raises:
        ValueError: With the row, the column and the option that would settle it.
    """
    series = read_series(dict(locals()))
    first, rows = series.first_row(start), series.demand_kw.size
    stop = rows if hours is None else first + series.rows_in(hours)
    series.check_window(first, min(stop, rows), surplus)
    step, timeline = series.step_hours, series.timeline
    if stop > rows:
        left = (rows - first) * (step or 1.0)
        raise series.error(f"the file ends after {left:g} h; lower --hours", rows - 1)
    wall = timeline.wall[first:stop]
    begins = as_datetime(wall[0]) if series.timed else None
    clocks_change = series.dated and (np.diff(wall) != timeline.step).any()
    times = wall.astype(np.int64) if clocks_change else None
    requests = Requests(series.request_kw(surplus)[first:stop], step, begins, times=times)
    kw, step, when = requests.request_kw, step or 1.0, f" from {begins}" if series.dated else ""
    sizes = f"peak {quantity(kw.max(), 'W')}, total {quantity(kw.sum() * step, 'Wh')}"
    series.table.report(f"{kw.size:,} requests with a step of {step:g} h{when}, {sizes}")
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
    usual = read_requests.__kwdefaults__ or {}
    for name in options.keys() - (usual.keys() - {"start"}):
        raise TypeError(f"read_request_windows() got an unexpected keyword argument {name!r}")
    series = read_series(usual | options | {"path": path, "start": split, "explain": explain})
    seconds, border = series.locate(split, "--split")
    timeline, length, rows = series.timeline, series.rows_in(hours), series.demand_kw.size
    series.check_sign(0, rows, surplus)
    request_kw = series.request_kw(surplus)
    starts = np.flatnonzero(request_kw[: max(0, rows - length + 1)] > 0)

    def count(flags: Flags, span: int) -> Any:
        running = np.concatenate([[0], flags.cumsum()])
        return running[starts + span] - running[starts]

    whole = count(np.isnan(request_kw), length) + count(timeline.breaks(), length - 1) == 0
    later = count(seconds >= border, length)
    times = timeline.wall.astype(np.int64)
    step, table = series.step_hours, series.table
    trace = Requests(np.nan_to_num(request_kw), step, as_datetime(times[0]), times=times)
    parts = []
    for side, chosen in (("before", later == 0), ("from", later == length)):
        picked = starts[chosen & whole]
        if not picked.size:
            problem = f"{side} {split}, no window of {hours:g} h starts with demand above the firm "
            raise table.error(f"{problem}supply; see --split, --firm and --hours")
        wall = timeline.wall[picked]
        moments = wall.astype(np.int64).astype("datetime64[s]")
        parts.append(RequestWindows(trace, picked, wall % DAY / 3600, length, moments))
    table.note(f"{(~whole).sum():,} windows with a gap were left out", not whole.all())
    sides = f"{len(parts[0]):,} before {split} to train on, {len(parts[1]):,} from then on"
    table.report(f"windows of {hours:g} h with a step of {step:g} h: {sides} to score on")
    return parts[0], parts[1]
