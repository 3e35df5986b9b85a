"""``der-bench convert``: rewrite a series as a CSV file that reads back with no options."""

import functools
import math
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from baselines.storage.writing import check_new_file, write_new_file
from der_cli.files.options import ANY_FILE, REQUESTS, FileOptions, fields_in, with_file_options
from der_cli.shell import say
from der_files.series_file import series_as_csv

# This command takes the flags with which the others read their requests, with three exceptions.
# Its one file is an argument, so no flag names a file, or says which file it is meant for. And it
# draws no windows, so it has no --split.
_READING_OPTIONS = [
    name
    for name in fields_in(ANY_FILE) + fields_in(REQUESTS)
    if name not in ("fleet", "requests", "generators", "split") and not name.startswith("requests_")
]
_BINARY_SUFFIXES = (".xlsx", ".xls", ".ods", ".parquet", ".gz", ".zip")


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
    from der_files.requests import read_any_series

    if not math.isfinite(scale) or scale == 0:
        raise ValueError(f"--scale must be a finite number other than zero, got {scale:g}")
    if out.suffix.lower() in _BINARY_SUFFIXES:
        raise ValueError(f"--out gets CSV text, so it can't be named {out.name}; end it in .csv")
    check_new_file(out)
    series = read_any_series(file, scale, **files.given(), explain=say)
    write_new_file(out, series_as_csv(series))
    say(f"Wrote {out}.")
