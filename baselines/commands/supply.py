"""Reading the files of ``der-bench adequacy --supply``."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from baselines.commands.inputs import FileOptions
from der_env.model.requests import Requests

# A supply file is read as the demand is, where these apply to it.
_ALWAYS = (
    "decimal",
    "encoding",
    "date_order",
    "timezone",
    "start",
    "header_row",
    "hours",
    "resample",
    "request_hours",
)
_OWN_FLAGS = re.compile(r"(?<![\w-])--(?=(column|unit|sheet|time-column|stamps)\b)")


@dataclass(frozen=True)
class SupplyOptions:
    supply: list[Path]
    supply_column: list[str]
    supply_unit: str | None
    supply_sheet: str | None
    supply_time_column: str | None
    supply_stamps: str | None

    def given(self) -> dict[str, Any]:
        found = {name: value for name, value in vars(self).items() if value}
        return found | ({"supply": list(map(str, self.supply))} if self.supply else {})


def _reworded(text: object) -> str:
    """The reader speaks of demand, and of its flags."""
    text = _OWN_FLAGS.sub("--supply-", str(text))
    return re.sub(r"\bdemand(?= is col|;| \(rep)", "supply", text).replace(
        " requests with", " values with"
    )


def _arguments(path: Path, own: SupplyOptions, files: FileOptions) -> dict[str, Any]:
    """Named columns and conditions count in each file that has them."""
    from der_env.files.roles import vocabulary
    from der_env.files.tables.layout import read_table
    from der_env.files.tables.source import Source
    from der_env.files.where import conditions

    source = Source(path)
    given = {name: getattr(files, name) for name in _ALWAYS} | {
        "path": source,
        "sheet": (own.supply_sheet or files.sheet) if source.is_workbook else None,
        "delimiter": files.delimiter if source.is_text else None,
        "unit": own.supply_unit,
        "time_column": own.supply_time_column,
        "stamps": own.supply_stamps,
    }
    table = read_table(given, partial(vocabulary.recognised, vocabulary.REQUESTS))
    columns = [
        name
        for name in own.supply_column
        if len(own.supply) == 1 or name.lower() == "all" or name.isdecimal() or table.starting(name)
    ]
    named = zip(files.where or [], conditions(files.where), strict=True)
    where = [text for text, (column, _, _) in named if table.matches(column)]
    return given | {"column": columns or None, "where": where}


def read_supply(
    own: SupplyOptions, files: FileOptions, demand: Requests, explain: Callable[[str], object]
) -> list[Requests]:
    from der_env import read_requests
    from der_env.analysis.adequacy.supply import check_times
    from der_env.files.roles.vocabulary import flag

    if own.given() and not own.supply:
        raise ValueError(f"{flag(next(iter(own.given())))} needs a file: give --supply")
    if len({path.resolve() for path in own.supply}) < len(own.supply):
        raise ValueError("--supply names a file twice; for several columns, repeat --supply-column")
    try:
        with warnings.catch_warnings(record=True) as doubts:
            each = [_arguments(path, own, files) for path in own.supply]
            for name in own.supply_column:
                if not any(name in (given["column"] or ()) for given in each):
                    raise ValueError(f"--column {name!r} matches no column of a supply file")
            if own.supply_sheet and not any(given["sheet"] for given in each):
                raise ValueError("--sheet needs a supply file that is a workbook")
            found = [
                read_requests(**given, surplus=True, explain=lambda text: explain(_reworded(text)))
                for given in each
            ]
    except ValueError as error:
        raise ValueError(_reworded(error)) from None
    for doubt in doubts:
        warnings.warn(_reworded(doubt.message), stacklevel=2)
    for path, series in zip(own.supply, found, strict=True):
        check_times(str(path), series, demand)
    return found
