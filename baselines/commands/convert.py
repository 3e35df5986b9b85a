"""``der-bench convert``."""

import math
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option

from baselines.commands.options import FileOptions
from baselines.commands.output import check_new_file, write_new_file
from baselines.commands.shell import say, with_file_options
from der_env.model.requests import Requests
from der_env.model.zones import iso_offset

_READING_OPTIONS = (
    *("sheet", "header_row", "delimiter", "where", "decimal", "encoding"),
    *("column", "unit", "readings", "across", "fill", "resample", "firm"),
    *("time_column", "date_column", "date_order", "timezone", "request_hours", "stamps"),
    *("start", "hours"),
)


def _time_columns(series: Requests) -> dict[str, list[str]]:
    """By heading: all that is known of the times, in a form that reads back with no option."""
    if (times := series.wall_times()) is not None:
        written = times.astype(str).tolist()
        if series.zone is not None:
            offsets = series.zone.offset_seconds.tolist()
            suffixes = {offset: iso_offset(offset) for offset in set(offsets)}
            written = [text + suffixes[x] for text, x in zip(written, offsets, strict=True)]
        return {"start_time": written}
    if series.step_hours is None:
        return {"row": [str(number) for number in range(1, len(series) + 1)]}
    hours = series.clock_hours()[0] + series.step_hours * np.arange(len(series))
    found = {"hours": [f"{value:.12g}" for value in hours]}
    month_days = series.origin.month_days if series.origin else None
    if month_days is not None and month_days.all():
        months, days = np.divmod(month_days, 100)
        found = {"month": list(map(str, months)), "day": list(map(str, days))} | found
    return found


def _as_csv(series: Requests) -> str:
    # Fifteen digits keep all that a file had, and drop the noise of converting its unit.
    columns = _time_columns(series) | {"power_kw": [f"{kw:.15g}" for kw in series.request_kw]}
    rows = [columns.keys(), *zip(*columns.values(), strict=True)]
    return "".join(",".join(row) + "\n" for row in rows)


def _convert(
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
    if out.suffix.lower() in (".xlsx", ".xls", ".ods", ".parquet", ".gz", ".zip"):
        raise ValueError(f"--out gets CSV text, so it can't be named {out.name}; end it in .csv")
    check_new_file(out)
    write_new_file(out, _as_csv(read_any_series(file, scale, **files.given(), explain=say)))
    say(f"Wrote {out}.")


convert = with_file_options(_convert, only=_READING_OPTIONS)
