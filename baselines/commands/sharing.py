"""Sharing a command's flags out among the files that it reads.

A flag such as ``--fleet-sheet`` is for one file. A flag such as ``--sheet`` is for every file that
it can apply to. The readers need pandas, which is slow to import, so they load only when used.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from baselines.commands import options as panels
from baselines.commands.options import FileOptions, SupplyOptions

if TYPE_CHECKING:
    from der_env.files.tables.source import Source
    from der_env.files.tables.table import Table

# By the flag that names each file: the heading of its own flags.
OWN_PANELS = {"fleet": panels.FLEET, "requests": panels.REQUESTS, "generators": panels.GENERATORS}
CLOCK_OPTIONS = {"start", "date_order", "timezone"}
_DEMAND_OPTIONS_FOR_SUPPLY = ("hours", "resample", "request_hours", "fill", "across")


class OpenFiles:
    """Each file is parsed once, however many times a command names it."""

    def __init__(self) -> None:
        self._sources: dict[Path, Source] = {}

    def open(self, path: Path) -> "Source":
        from der_env.files.tables.source import Source

        if path not in self._sources:
            self._sources[path] = Source(path)
        return self._sources[path]


@dataclass
class InputFile:
    """``role`` is the flag that named the file, and ``arguments`` are for its reader."""

    role: str
    source: "Source"
    arguments: dict[str, Any] = field(default_factory=dict)

    def table(self) -> "Table":
        """Its headings and all its rows, to see which flags it can take."""
        from der_env.files.roles import kinds

        by_role = {
            "fleet": kinds.FLEET,
            "requests": kinds.DEMAND,
            "generators": kinds.GENERATORS,
            "supply": kinds.SUPPLY,
        }
        return by_role[self.role].read(self.arguments)


def _takers(option: str, files: list[InputFile]) -> list[InputFile]:
    """The files that a shared flag is for."""
    able = files
    if option == "sheet":
        able = [file for file in files if file.source.is_workbook]
    elif option == "delimiter":
        able = [file for file in files if file.source.is_text]
    elif option == "date_column":
        able = [file for file in files if file.role == "requests"]
    elif option in CLOCK_OPTIONS:
        able = [file for file in files if file.role != "generators"]
    return able or files  # if no file can take it, a reader says why


def _listed(conditions: str | list[str] | None) -> list[str]:
    return [conditions] if isinstance(conditions, str) else list(conditions or [])


def _share_conditions(where: list[str], files: list[InputFile]) -> None:
    """Each condition is for the files that have its column."""
    from der_env.files.where import conditions

    if len(files) == 1:
        files[0].arguments["where"] += where
        return
    tables = [file.table() for file in files] if where else []
    for text, (column, _, _) in zip(where, conditions(where), strict=True):
        names = column, column.partition("+")[0]  # DATE+TIME joins two columns
        having = [k for k, table in enumerate(tables) if any(map(table.matches, names))]
        if not having:
            listings = "; ".join(f"{table.source}: {table.listing()}" for table in tables)
            raise ValueError(f"--where {column!r} is the heading of no column. {listings}")
        for k in having:
            files[k].arguments["where"].append(text)


def _share_across(series: list[InputFile]) -> None:
    """Among several series, ``--across`` is for those whose rows have no times of day."""
    from der_env.files.series.across import has_times_of_day

    by_interval = [file for file in series if has_times_of_day(file.table())]
    if len(by_interval) < len(series):
        for file in by_interval:
            file.arguments["across"] = False


def _share_supply_options(own: SupplyOptions, files: list[InputFile]) -> None:
    """A named column counts in each supply file that has it."""
    if own.supply_sheet and not any(file.source.is_workbook for file in files):
        raise ValueError("--supply-sheet needs a supply file that is a workbook")
    unused = list(own.supply_column)
    for file in files:
        if own.supply_sheet and file.source.is_workbook:
            file.arguments["sheet"] = own.supply_sheet
        columns = own.supply_column
        if len(files) > 1 and columns:
            table = file.table()
            columns = [
                c for c in columns if c.lower() == "all" or c.isdecimal() or table.starting(c)
            ]
        unused = [name for name in unused if name not in columns]
        file.arguments |= {
            "column": columns or None,
            "unit": own.supply_unit,
            "time_column": own.supply_time_column,
            "stamps": own.supply_stamps,
        }
    if unused:
        raise ValueError(f"--supply-column {unused[0]!r} matches no column of a supply file")


def share_out(
    options: FileOptions, opened: OpenFiles, supply: SupplyOptions | None = None
) -> list[InputFile]:
    """Each file that the options name, with the arguments for its reader."""
    named = [(role, path) for role in OWN_PANELS if (path := getattr(options, role))]
    named += [("supply", path) for path in (supply.supply if supply else [])]
    files = [InputFile(role, opened.open(path)) for role, path in named]
    for option, value in options.given(panels.ANY_FILE).items():
        if option not in (*OWN_PANELS, "where"):
            for file in _takers(option, files):
                file.arguments[option] = value
    for file in files:
        if file.role == "supply":
            own = {name: getattr(options, name) for name in _DEMAND_OPTIONS_FOR_SUPPLY}
        else:
            own = options.given(OWN_PANELS[file.role])
        file.arguments |= {name.removeprefix(f"{file.role}_"): value for name, value in own.items()}
        file.arguments |= {"path": file.source, "where": _listed(file.arguments.get("where"))}
    if supply and supply.supply:
        _share_supply_options(supply, [file for file in files if file.role == "supply"])
        if options.across:
            _share_across([file for file in files if file.role in ("requests", "supply")])
    _share_conditions(_listed(options.where), files)
    return files
