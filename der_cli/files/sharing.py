"""Sharing a command's flags out among the files that it reads.

Each file has a role, which is the name of the flag that gave its path: ``fleet``, ``requests``,
``generators``, ``supply`` or ``starting_charge``. ``share_out`` builds the arguments of each file's
reader in four stages, and a later stage overrides an earlier one:

1. A shared flag, such as ``--sheet``, goes to every file that it can apply to. These are the flags
   under the heading ``ANY_FILE``. This is how ``--start``, ``--timezone`` and ``--date-order``
   reach a supply, as they reach the demand and the fleet.
2. A flag under a file's own heading, such as ``--fleet-sheet`` or ``--column``, goes to that file
   alone, without the role as a prefix. A supply borrows a few of the demand's flags here.
3. The ``--supply-...`` flags go to the supply files, and the ``--starting-charge-...`` flags to the
   file of starting charges. In every other way, that file is treated as a supply is.
4. Each ``--where`` condition is added for the files that have its column.

The readers need pandas, which is slow to import, so they load only when used.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from der_cli.files.options import (
    ANY_FILE,
    FLEET,
    GENERATORS,
    NO_CHARGE_FILE,
    REQUESTS,
    ChargeOptions,
    FileOptions,
    SupplyOptions,
)

if TYPE_CHECKING:
    from der_files.tables.source import Source
    from der_files.tables.table import Table

Arguments = dict[str, Any]  # the keyword arguments of one reader

# For each role that has a single file: the heading of that file's own flags in --help.
OWN_PANELS = {"fleet": FLEET, "requests": REQUESTS, "generators": GENERATORS}

# The shared flags that concern dates and times, of which the generators' file has none.
CLOCK_OPTIONS = ("start", "date_order", "timezone")

# The demand's own flags that a supply takes too. They set a series' window, step and gaps, and a
# supply has to match the demand step for step. (``_share_across`` may withdraw ``across`` again.)
#
# The demand's other flags describe that one file, and need not be true of a supply's:
# - ``column``, ``unit``, ``time_column`` and ``stamps`` have ``--supply-...`` forms in their place.
#   If a supply is in the demand's own file, the series reader gives it the demand's ``stamps``.
# - ``readings`` has no such form. A supply that needs it must go through ``der-bench convert``.
# - ``firm`` is taken off the demand only.
_DEMAND_OPTIONS_FOR_SUPPLY = ("hours", "resample", "request_hours", "fill", "across")
_FOLLOW_DEMAND = ("supply", "starting_charge")  # the roles that take those flags


class OpenFiles:
    """Keeps a command's files, so that each is parsed once however many times it is named."""

    def __init__(self) -> None:
        self._sources: dict[Path, Source] = {}

    def open(self, path: Path) -> "Source":
        from der_files.tables.source import Source

        if path not in self._sources:
            self._sources[path] = Source(path)
        return self._sources[path]


@dataclass
class InputFile:
    """A file in one role. The same file may also be read in another, as demand and as supply.

    Attributes:
        role: The flag that named the file, without its dashes.
        source: The file's content.
        arguments: The arguments for its reader, which ``share_out`` fills in.
    """

    role: str
    source: "Source"
    arguments: Arguments = field(default_factory=dict)

    def table(self) -> "Table":
        """The file's headings and all its rows, from which to tell whether a flag applies to it."""
        from der_files.roles import kinds

        kind_by_role = {
            "fleet": kinds.FLEET,
            "requests": kinds.DEMAND,
            "generators": kinds.GENERATORS,
            "supply": kinds.SUPPLY,
            "starting_charge": kinds.STARTING_CHARGE,
        }
        return kind_by_role[self.role].read(self.arguments)


def _named_files(
    options: FileOptions, supply: SupplyOptions | None, charge: ChargeOptions, opened: OpenFiles
) -> list[InputFile]:
    files = []
    for role in OWN_PANELS:
        path = getattr(options, role)
        if path:
            files.append(InputFile(role, opened.open(path)))
    if supply is not None:
        files += [InputFile("supply", opened.open(path)) for path in supply.supply]
    if charge.starting_charge:
        own = {"column": charge.starting_charge_column, "unit": charge.starting_charge_unit}
        files.append(InputFile("starting_charge", opened.open(charge.starting_charge), own))
    return files


def _applies_to(option: str, file: InputFile) -> bool:
    """Whether a shared flag is meant for this file."""
    if option == "sheet":
        return file.source.is_workbook
    if option == "delimiter":
        return file.source.is_text
    if option == "date_column":
        return file.role == "requests"
    if option in CLOCK_OPTIONS:
        return file.role != "generators"
    return True


def _share_common_options(options: FileOptions, files: list[InputFile]) -> None:
    for option, value in options.given(ANY_FILE).items():
        if option in OWN_PANELS or option == "where":
            continue  # the files' paths, and the conditions, which are shared last
        recipients = [file for file in files if _applies_to(option, file)]
        # A flag that is meant for no file goes to all, whose readers use it or say why they can't.
        # So without requests, --date-column gives the dates of the fleet's departures.
        for file in recipients or files:
            file.arguments[option] = value


def _as_list(conditions: str | list[str] | None) -> list[str]:
    """A new list of the conditions. A TOML file may give a single one as plain text."""
    if isinstance(conditions, str):
        return [conditions]
    return list(conditions or [])


def _add_own_options(options: FileOptions, file: InputFile) -> None:
    """Add the flags that are for this file alone. After this, ``file.table()`` can read it."""
    if file.role in _FOLLOW_DEMAND:
        own = {name: getattr(options, name) for name in _DEMAND_OPTIONS_FOR_SUPPLY}
    else:
        own = options.given(OWN_PANELS[file.role])
    for name, value in own.items():
        file.arguments[name.removeprefix(f"{file.role}_")] = value
    file.arguments["path"] = file.source
    file.arguments["where"] = _as_list(file.arguments.get("where"))


def _columns_in(file: InputFile, columns: list[str]) -> list[str]:
    """Those of the columns that a file has. ``all``, or a column's number, goes to every file."""
    table = file.table()
    return [
        column
        for column in columns
        if column.lower() == "all" or column.isdecimal() or table.starting(column)
    ]


def _share_supply_options(options: SupplyOptions, files: list[InputFile]) -> None:
    """Give the ``--supply-...`` flags to the supply files. A column is for each that has it."""
    if options.supply_sheet and not any(file.source.is_workbook for file in files):
        raise ValueError("--supply-sheet needs a supply file that is a workbook")
    used_columns = set()
    for file in files:
        if options.supply_sheet and file.source.is_workbook:
            file.arguments["sheet"] = options.supply_sheet
        columns = options.supply_column
        if columns and len(files) > 1:  # the reader of a lone file reports a missing column itself
            columns = _columns_in(file, columns)
        used_columns.update(columns)
        file.arguments |= {
            "column": columns or None,
            "unit": options.supply_unit,
            "time_column": options.supply_time_column,
            "stamps": options.supply_stamps,
            "own_timezone": options.supply_timezone,
            "typical": options.supply_typical,
        }
        if options.supply_typical:  # which keeps its own clock, and not that of the demand
            file.arguments.pop("timezone", None)
    for column in options.supply_column:
        if column not in used_columns:
            raise ValueError(f"--supply-column {column!r} matches no column of a supply file")


def _share_across(series: list[InputFile]) -> None:
    """Withdraw ``--across`` from the series whose rows have times of day, and so are not days.

    If that is every series, the flag stays with them all, so that it isn't silently ignored.
    """
    from der_files.series.across import has_times_of_day

    timed_series = [file for file in series if has_times_of_day(file.table())]
    if len(timed_series) < len(series):
        for file in timed_series:
            file.arguments["across"] = False


def _has_column(table: "Table", column: str) -> bool:
    """Whether a condition's column is in a table. ``DATE+TIME`` may name two joined columns."""
    first_part = column.partition("+")[0]
    return bool(table.matches(column) or table.matches(first_part))


def _share_conditions(where: list[str], files: list[InputFile]) -> None:
    """Give each ``--where`` condition to the files that have its column."""
    from der_files.where import conditions

    if not where:
        return
    if len(files) == 1:  # the reader of a lone file reports a missing column itself
        files[0].arguments["where"] += where
        return
    tables = [file.table() for file in files]
    for text, (column, _, _) in zip(where, conditions(where), strict=True):
        recipients = [
            file for file, table in zip(files, tables, strict=True) if _has_column(table, column)
        ]
        if not recipients:
            listings = "; ".join(f"{table.source}: {table.listing()}" for table in tables)
            raise ValueError(f"--where {column!r} is the heading of no column. {listings}")
        for file in recipients:
            file.arguments["where"].append(text)


def share_out(
    options: FileOptions,
    opened: OpenFiles,
    supply: SupplyOptions | None = None,
    charge: ChargeOptions = NO_CHARGE_FILE,
) -> list[InputFile]:
    """Each file that the options name, with the arguments for its reader.

    Raises:
        ValueError: If a condition, or a supply's sheet or column, fits none of the files.
    """
    files = _named_files(options, supply, charge, opened)
    _share_common_options(options, files)
    for file in files:
        _add_own_options(options, file)
    if supply is not None and supply.supply:
        _share_supply_options(supply, [file for file in files if file.role == "supply"])
    followers = [file for file in files if file.role in _FOLLOW_DEMAND]
    if options.across and followers:
        _share_across([file for file in files if file.role == "requests"] + followers)
    _share_conditions(_as_list(options.where), files)
    return files
