"""``der-bench convert``: rewrite a series as a CSV file that reads back with no options."""

import functools
import math
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option

from baselines.commands.options import FileOptions
from baselines.commands.shell import say, with_file_options
from baselines.storage.writing import check_new_file, write_new_file
from der_env.kernels.machine.arrays import Array
from der_env.model.requests import Requests
from der_env.model.zones import Zone, iso_offset

# The fields of ``FileOptions`` that apply to a single series.
_READING_OPTIONS = (
    *("sheet", "header_row", "delimiter", "where", "decimal", "encoding"),
    *("column", "unit", "readings", "across", "fill", "resample", "firm"),
    *("time_column", "date_column", "date_order", "timezone", "request_hours", "stamps"),
    *("start", "hours"),
)
_BINARY_SUFFIXES = (".xlsx", ".xls", ".ods", ".parquet", ".gz", ".zip")

Columns = dict[str, list[str]]  # each column's cells, by its heading


def _iso_times(wall_times: Array, zone: Zone | None) -> list[str]:
    """The times in ISO form, each with its offset from UTC if the zone is known."""
    texts = wall_times.astype(str).tolist()
    if zone is None:
        return texts
    offsets = zone.offset_seconds.tolist()
    suffixes = {offset: iso_offset(offset) for offset in set(offsets)}
    return [text + suffixes[offset] for text, offset in zip(texts, offsets, strict=True)]


def _month_and_day_columns(series: Requests) -> Columns:
    """For a file that gave every row a month and a day, but no year. Otherwise, no columns."""
    month_days = series.origin.month_days if series.origin else None
    if month_days is None or not month_days.all():  # 0 stands for an unknown day
        return {}
    months, days = np.divmod(month_days, 100)  # each value is 100 × month + day
    return {"month": list(map(str, months)), "day": list(map(str, days))}


def _time_columns(series: Requests) -> Columns:
    """All that is known of the times: dates, or else elapsed hours, or else only the order."""
    wall_times = series.wall_times()
    if wall_times is not None:
        return {"start_time": _iso_times(wall_times, series.zone)}
    if series.step_hours is None:
        return {"row": [str(number) for number in range(1, len(series) + 1)]}
    hours = series.clock_hours()[0] + series.step_hours * np.arange(len(series))
    return _month_and_day_columns(series) | {"hours": [f"{value:.12g}" for value in hours]}


def _as_csv(series: Requests) -> str:
    # Fifteen digits keep all that a file had, and drop the noise of converting its unit.
    columns = _time_columns(series) | {"power_kw": [f"{kw:.15g}" for kw in series.request_kw]}
    rows = [columns.keys(), *zip(*columns.values(), strict=True)]
    return "".join(",".join(row) + "\n" for row in rows)


@functools.partial(with_file_options, only=_READING_OPTIONS)
def convert(
    files: FileOptions,
    file: Annotated[Path, Argument(help="A table with a series of demand or of supply.")],
    out: Annotated[Path, Option(help="The new CSV file.", show_default=False)],
    scale: Annotated[
        float, Option(help="Multiplies the values: by a plant's size, say, or by -1.")
    ] = 1.0,
) -> None:
    """Rewrite one series as a plain CSV file, in kW and with ISO times.

    The other commands read that file with no options. Negative values are kept.
    """
    from der_env.files.requests import read_any_series

    if not math.isfinite(scale) or scale == 0:
        raise ValueError(f"--scale must be a finite number other than zero, got {scale:g}")
    if out.suffix.lower() in _BINARY_SUFFIXES:
        raise ValueError(f"--out gets CSV text, so it can't be named {out.name}; end it in .csv")
    check_new_file(out)
    series = read_any_series(file, scale, **files.given(), explain=say)
    write_new_file(out, _as_csv(series))
    say(f"Wrote {out}.")
