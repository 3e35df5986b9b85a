"""The flags that say which files a command reads, and how.

To add a flag, add a field to ``FileOptions`` that is named after the reader's argument.
``with_file_options`` turns each field into a flag, and ``sharing`` sends its value to the
right files. The field's panel decides both where ``--help`` lists it and which files get it.
"""

import functools
import inspect
from collections.abc import Callable, Collection
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Annotated, Any

import typer

# The panels: the headings under which --help lists the flags.
ANY_FILE = "Input files"
FLEET = "Reading the fleet"
REQUESTS = "Reading the requests"
GENERATORS = "Reading the generators"
SUPPLY = "Reading the supply"
CHARGE = "The starting charge"


def flag_name(option: str) -> str:
    """The flag for a field: ``--header-row`` for ``header_row``."""
    return "--" + option.replace("_", "-")


def _option(panel: str, text: str) -> Any:
    """A field that is ``None`` unless its flag is given. ``text`` is the flag's help."""
    return field(default=None, metadata={"panel": panel, "help": text})


def _list_option(panel: str, text: str) -> Any:
    """As ``_option``, for a flag that may be repeated. Without the flag, the list is empty."""
    return field(default_factory=list, metadata={"panel": panel, "help": text})


@dataclass(frozen=True)
class FileOptions:
    """The values of the flags for input files. ``der-train`` also fills them from a TOML file.

    A field in the panel ``ANY_FILE`` is a file's path, or is shared among the files. A field in
    another panel is an argument of that one file's reader, once any prefix ``fleet_``,
    ``requests_`` or ``generators_`` is taken off.
    """

    fleet: Path | None = _option(
        ANY_FILE, "A table with a row for each device: CSV, xlsx and more."
    )
    requests: Path | None = _option(ANY_FILE, "A table of requests or demand.")
    generators: Path | None = _option(
        ANY_FILE, "A table of generating units, which fail at random."
    )
    sheet: str | None = _option(ANY_FILE, "The sheet to read, in whichever file is a workbook.")
    header_row: str | None = _option(ANY_FILE, "The number of the row of headings, or 'none'.")
    delimiter: str | None = _option(
        ANY_FILE, "What separates the cells in a text file, e.g. ';', tab or space."
    )
    where: list[str] | None = _option(
        ANY_FILE, "Keep rows with COLUMN=VALUE, or !=, <, <=, >, >=, in the files with that column."
    )
    date_column: str | None = _option(
        ANY_FILE,
        "The column of dates for bare times of day: those of the requests, or else of departures.",
    )
    decimal: str | None = _option(
        ANY_FILE, "The decimal mark, '.' or ',', where a file leaves it open."
    )
    encoding: str | None = _option(
        ANY_FILE, "The code page of text that isn't Unicode, e.g. cp1251."
    )
    date_order: str | None = _option(
        ANY_FILE, "dmy, mdy or ymd, if the dates can be read in two ways."
    )
    timezone: str | None = _option(
        ANY_FILE, "The zone of times that state none, and of days and years, e.g. Europe/Berlin."
    )
    start: str | None = _option(ANY_FILE, "When the episode begins, e.g. '2022-09-06 20:00'.")

    fleet_sheet: str | None = _option(FLEET, "As --sheet, for this file alone.")
    fleet_header_row: str | None = _option(FLEET, "As --header-row, for this file alone.")
    fleet_delimiter: str | None = _option(FLEET, "As --delimiter, for this file alone.")
    fleet_date_column: str | None = _option(FLEET, "As --date-column, for this file's departures.")
    fleet_where: list[str] | None = _option(FLEET, "As --where, for this file alone.")
    power_column: str | None = _option(FLEET, "The column of ratings, by name or number.")
    energy_column: str | None = _option(FLEET, "The column of stored energy.")
    capacity_column: str | None = _option(FLEET, "The column of energy when full.")
    soc_column: str | None = _option(FLEET, "The column of state of charge, or 'none'.")
    minimum_column: str | None = _option(
        FLEET, "The column of the share of capacity that must stay, or 'none'."
    )
    reserve_column: str | None = _option(FLEET, "Another name for --minimum-column.")
    duration_column: str | None = _option(FLEET, "The column of hours at full power.")
    efficiency_column: str | None = _option(FLEET, "The column of discharge efficiency, or 'none'.")
    charge_efficiency_column: str | None = _option(
        FLEET, "The column of charging efficiency, where 0 marks a generator with a tank."
    )
    charge_power_column: str | None = _option(
        FLEET, "The column of the most power that a store can absorb, or 'none'."
    )
    standby_column: str | None = _option(
        FLEET, "The column of the power that a device always draws, or 'none'."
    )
    no_load_column: str | None = _option(
        FLEET, "The column of what a generator's tank loses besides its output, or 'none'."
    )
    departure_column: str | None = _option(
        FLEET, "The column of plug-out times or hours left, or 'none'."
    )
    count_column: str | None = _option(
        FLEET, "The column of how many identical units a row stands for, or 'none'."
    )
    name_column: str | None = _option(FLEET, "The column of device names.")
    each_power: str | None = _option(
        FLEET, "One rating for all devices, if the file has none, e.g. 7kW."
    )
    each_duration: str | None = _option(
        FLEET, "One duration for all devices, if the file gives no energy, e.g. 2h."
    )
    power_unit: str | None = _option(FLEET, "W to GW, if the header doesn't say.")
    energy_unit: str | None = _option(FLEET, "Wh to GWh, if the header doesn't say.")
    time_unit: str | None = _option(FLEET, "h or min, for durations and departures.")
    share_unit: str | None = _option(FLEET, "fraction or percent, for charge and efficiency.")

    requests_sheet: str | None = _option(REQUESTS, "As --sheet, for this file alone.")
    requests_header_row: str | None = _option(REQUESTS, "As --header-row, for this file alone.")
    requests_delimiter: str | None = _option(REQUESTS, "As --delimiter, for this file alone.")
    requests_where: list[str] | None = _option(REQUESTS, "As --where, for this file alone.")
    column: list[str] | None = _option(
        REQUESTS, "The column of demand, by name or number. Several, or 'all', are added up."
    )
    unit: str | None = _option(
        REQUESTS, "W to GW, or Wh to GWh per row, if the header doesn't say."
    )
    time_column: str | None = _option(REQUESTS, "The column of timestamps, or 'none'.")
    request_hours: float | None = _option(REQUESTS, "How long a row lasts, without timestamps.")
    stamps: str | None = _option(REQUESTS, "start or end: which end of its interval a time marks.")
    readings: str | None = _option(REQUESTS, "interval, or cumulative for a meter's running total.")
    resample: str | None = _option(REQUESTS, "Average uneven rows onto this step, e.g. 15min.")
    fill: str | None = _option(
        REQUESTS, "zero or linear: fill empty or unreadable cells, and missing rows."
    )
    across: bool | None = _option(
        REQUESTS, "Each row is a day, and its columns of numbers are its intervals."
    )
    hours: float | None = _option(
        REQUESTS, "The length of the window to read, or of each window that is drawn."
    )
    firm: str | None = _option(
        REQUESTS, "Firm supply, e.g. 41000MW; a bare number is in the column's unit."
    )
    split: str | None = _option(
        REQUESTS,
        "Draw windows of --hours: those before this date for training, and the rest for scoring.",
    )

    generators_sheet: str | None = _option(GENERATORS, "As --sheet, for this file alone.")
    generators_header_row: str | None = _option(GENERATORS, "As --header-row, for this file alone.")
    generators_delimiter: str | None = _option(GENERATORS, "As --delimiter, for this file alone.")
    generators_where: list[str] | None = _option(GENERATORS, "As --where, for this file alone.")
    generator_capacity_column: str | None = _option(GENERATORS, "The column of a unit's capacity.")
    generator_count_column: str | None = _option(
        GENERATORS, "The column of how many units a row stands for, or 'none'."
    )
    mttf_column: str | None = _option(GENERATORS, "The column of mean time to failure, or 'none'.")
    mttr_column: str | None = _option(GENERATORS, "The column of mean time to repair.")
    outage_rate_column: str | None = _option(
        GENERATORS, "The column of forced outage rate, or 'none'."
    )
    generator_unit: str | None = _option(GENERATORS, "W to GW, if the header doesn't say.")
    generator_time_unit: str | None = _option(GENERATORS, "h or days, if the header doesn't say.")
    outage_rate_unit: str | None = _option(GENERATORS, "fraction or percent.")

    def given(self, panel: str | None = None) -> dict[str, Any]:
        """The flags that were given, by field name: all of them, or only those in ``panel``."""
        values = asdict(self)
        given = {}
        for option in fields(self):
            is_given = values[option.name] not in (None, [])
            is_wanted = panel is None or option.metadata["panel"] == panel
            if is_given and is_wanted:
                given[option.name] = values[option.name]
        return given


def fields_in(panel: str) -> list[str]:
    """The names of the fields of ``FileOptions`` that ``--help`` lists under this heading."""
    return [option.name for option in fields(FileOptions) if option.metadata["panel"] == panel]


@dataclass(frozen=True)
class SupplyOptions:
    """The flags of a study for its supply files."""

    supply: list[Path] = _list_option(
        SUPPLY, "A series of solar, wind or hydro to take off the demand. Repeatable."
    )
    supply_column: list[str] = _list_option(
        SUPPLY, "A column to add, in each file that has it, or 'all'."
    )
    supply_unit: str | None = _option(SUPPLY, "The unit of supply columns that state none.")
    supply_sheet: str | None = _option(SUPPLY, "As --sheet, for the supply files.")
    supply_time_column: str | None = _option(SUPPLY, "As --time-column, for the supply files.")
    supply_stamps: str | None = _option(SUPPLY, "As --stamps, for the supply files.")
    supply_timezone: str | None = _option(
        SUPPLY, "The zone of the supply files that state none, if it isn't --timezone, e.g. UTC."
    )
    supply_typical: bool | None = _option(
        SUPPLY, "Pair each supply by month, day and time, so that its year can serve any other."
    )

    def given(self) -> dict[str, Any]:
        """The flags that were given, by field name, with the paths as text."""
        given = {name: value for name, value in vars(self).items() if value}
        if self.supply:
            given["supply"] = [str(path) for path in self.supply]
        return given


@dataclass(frozen=True)
class ChargeOptions:
    """The flags of an outage study for a file of starting charges. None need be given."""

    starting_charge: Path | None = None
    starting_charge_column: str | None = None
    starting_charge_unit: str | None = None

    def given(self) -> dict[str, str]:
        """The flags that were given, by field name, as text."""
        return {name: str(value) for name, value in vars(self).items() if value}


NO_CHARGE_FILE = ChargeOptions()


# From fields to flags

# ``with_file_options`` replaces these parameters with a flag for each field, in this order.
_FLAG_GROUPS: dict[str, type[FileOptions | SupplyOptions]] = {
    "supply_options": SupplyOptions,
    "files": FileOptions,
}


def _flag_parameters(
    group: type[FileOptions | SupplyOptions],
    only: Collection[str] | None,
    without: Collection[str],
    listed: Collection[str] | None,
) -> list[inspect.Parameter]:
    """For each field of the group that is wanted, a parameter that Typer makes a flag."""
    parameters = []
    for option in fields(group):
        if option.name in without or (only is not None and option.name not in only):
            continue
        panel = option.metadata["panel"] if listed is None else ANY_FILE
        flag = typer.Option(
            flag_name(option.name),  # spelled out, so that a switch has no --no- form
            help=option.metadata["help"],
            rich_help_panel=panel if only is None else "Reading the series",
            hidden=listed is not None and option.name not in listed,
        )
        parameters.append(
            inspect.Parameter(
                option.name,
                inspect.Parameter.KEYWORD_ONLY,
                default=None,
                annotation=Annotated[option.type, flag],
            )
        )
    return parameters


def with_file_options(
    command: Callable[..., None],
    only: Collection[str] | None = None,
    without: Collection[str] = (),
    listed: Collection[str] | None = None,
) -> Callable[..., None]:
    """Give a command the flags for input files, without its having to list them.

    Typer makes a flag of each parameter in a function's signature, and has no way to share a group
    of flags. So this returns a wrapper whose signature has a parameter for each field of
    ``FileOptions``. The wrapper gathers their values into one ``FileOptions`` for the command.
    It does the same for ``SupplyOptions``, if the command takes those.

    Args:
        command: A function with the parameter ``files: FileOptions``. A study also has the
            parameter ``supply_options: SupplyOptions``.
        only: For a command that reads a single series: the names of the fields that it takes.
            ``--help`` then lists them under one heading.
        without: The names of any fields that the command has no use for.
        listed: The names of the fields that ``--help`` shows, if that is not all of them.
    """
    signature = inspect.signature(command)
    groups = {name: group for name, group in _FLAG_GROUPS.items() if name in signature.parameters}
    flags = {name: _flag_parameters(group, only, without, listed) for name, group in groups.items()}

    @functools.wraps(command)
    def wrapper(**values: object) -> None:
        for name, group in groups.items():
            given: dict[str, Any] = {}
            for flag in flags[name]:
                value = values.pop(flag.name)
                if value is not None:  # otherwise the field keeps its default
                    given[flag.name] = value
            values[name] = group(**given)
        command(**values)

    parameters = [each for each in signature.parameters.values() if each.name not in groups]
    for group_flags in flags.values():
        parameters += group_flags
    wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper
