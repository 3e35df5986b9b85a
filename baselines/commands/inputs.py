"""A command's fleet and request files: the options for reading them, and what was read."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from der_env.model.fleet import Fleet
from der_env.model.requests import Requests, RequestWindows

_BOTH, _FLEET, _REQUESTS = "Input files", "Reading the fleet", "Reading the requests"


def _option(panel: str, text: str) -> Any:
    return field(default=None, metadata={"panel": panel, "help": text})


@dataclass(frozen=True)
class FileOptions:
    """Each field is a flag. Those under a file's own heading are its reader's arguments."""

    fleet: Path | None = _option(_BOTH, "A CSV, TSV or xlsx file with a row for each device.")
    requests: Path | None = _option(_BOTH, "A CSV, TSV or xlsx file of requests or demand.")
    sheet: str | None = _option(_BOTH, "The sheet to read, in whichever file is a workbook.")
    where: list[str] | None = _option(
        _BOTH, "Keep rows with COLUMN=VALUE, or COLUMN!=VALUE, in the files with that column."
    )
    decimal: str | None = _option(
        _BOTH, "The decimal mark, '.' or ',', where a file leaves it open."
    )
    encoding: str | None = _option(_BOTH, "The code page of text that isn't Unicode, e.g. cp1251.")

    fleet_sheet: str | None = _option(_FLEET, "Its sheet, if both files are workbooks.")
    power_column: str | None = _option(_FLEET, "The column of ratings, by name or number.")
    energy_column: str | None = _option(_FLEET, "The column of stored energy.")
    capacity_column: str | None = _option(_FLEET, "The column of energy when full.")
    soc_column: str | None = _option(_FLEET, "The column of state of charge, or 'none'.")
    duration_column: str | None = _option(_FLEET, "The column of hours at full power.")
    efficiency_column: str | None = _option(
        _FLEET, "The column of discharge efficiency, or 'none'."
    )
    charge_efficiency_column: str | None = _option(_FLEET, "The column of charging efficiency.")
    departure_column: str | None = _option(_FLEET, "The column of hours until leaving, or 'none'.")
    count_column: str | None = _option(_FLEET, "The column of identical units a row, or 'none'.")
    name_column: str | None = _option(_FLEET, "The column of device names.")
    power_unit: str | None = _option(_FLEET, "W to GW, if the header doesn't say.")
    energy_unit: str | None = _option(_FLEET, "Wh to GWh, if the header doesn't say.")
    time_unit: str | None = _option(_FLEET, "h or min, for durations and departures.")
    share_unit: str | None = _option(_FLEET, "fraction or percent, for charge and efficiency.")

    requests_sheet: str | None = _option(_REQUESTS, "Its sheet, if both files are workbooks.")
    column: str | None = _option(_REQUESTS, "The column of demand, by name or number.")
    unit: str | None = _option(
        _REQUESTS, "W to GW, or Wh to GWh per row, if the header doesn't say."
    )
    time_column: str | None = _option(_REQUESTS, "The column of timestamps, or 'none'.")
    date_order: str | None = _option(_REQUESTS, "dmy, mdy or ymd, where dates read two ways.")
    timezone: str | None = _option(_REQUESTS, "The zone of local timestamps, e.g. Europe/Berlin.")
    request_hours: float | None = _option(_REQUESTS, "How long a row lasts, without timestamps.")
    start: str | None = _option(_REQUESTS, "The first row to use, e.g. '2022-09-06 20:00'.")
    hours: float | None = _option(_REQUESTS, "The length of the window.")
    firm: str | None = _option(
        _REQUESTS, "Firm supply, e.g. 41000MW; a bare number is in the column's unit."
    )
    split: str | None = _option(
        _REQUESTS, "Draw windows of --hours: before this date to train, from it on to score."
    )

    def given(self, panel: str | None = None) -> dict[str, Any]:
        fields = self.__dataclass_fields__
        return {
            name: value
            for name, value in asdict(self).items()
            if value not in (None, []) and panel in (None, fields[name].metadata["panel"])
        }


@dataclass(frozen=True)
class Inputs:
    fleet: Fleet | None = None
    requests: Requests | RequestWindows | None = None
    held_out: RequestWindows | None = None

    def for_training(self) -> dict[str, Any]:
        both = {"fleet": self.fleet, "requests": self.requests}
        return {name: value for name, value in both.items() if value is not None}

    def for_scoring(self) -> dict[str, Any]:
        return self.for_training() | ({"requests": self.held_out} if self.held_out else {})


def _is_workbook(path: Path) -> bool:
    from der_env.files.workbook import is_workbook

    return Path(path).is_file() and is_workbook(Path(path))


def _shared_options(options: FileOptions, paths: dict[str, Path]) -> dict[str, dict[str, Any]]:
    """For each file, those of the shared options that are meant for it."""
    from der_env.files import roles, series
    from der_env.files.table import conditions, read_table

    shared: dict[str, dict[str, Any]] = {
        name: {"decimal": options.decimal, "encoding": options.encoding, "sheet": None, "where": []}
        for name in paths
    }
    books = [name for name, path in paths.items() if _is_workbook(path)]
    for name in books or paths:
        shared[name]["sheet"] = options.sheet
    for name in paths:
        shared[name]["sheet"] = getattr(options, f"{name}_sheet") or shared[name]["sheet"]
    wanted = [options.where] if isinstance(options.where, str) else options.where or []
    tables = {}
    if wanted and len(paths) > 1:
        for name, reader in (("fleet", roles), ("requests", series)):
            sheet = shared[name]["sheet"]
            tables[name] = read_table(paths[name], sheet, options.encoding, reader.recognises)
    for text, (column, _, _) in zip(wanted, conditions(wanted), strict=True):
        having = [name for name, table in tables.items() if table.matches(column)]
        if tables and not having:
            listings = "; ".join(f"{t.source}: {t.listing()}" for t in tables.values())
            raise ValueError(f"--where {column!r} is the heading of no column. {listings}")
        for name in having or paths:
            shared[name]["where"].append(text)
    return shared


def read_inputs(
    options: FileOptions, explain: Callable[[str], object], surplus: bool, fleet_only: bool = False
) -> Inputs:
    """Read the files that the options name. ``explain`` is told what was understood."""
    paths = {name: path for name in ("fleet", "requests") if (path := getattr(options, name))}
    for panel, needed in (
        (_FLEET, {"fleet"}),
        (_REQUESTS, {"requests"}),
        (_BOTH, {"fleet", "requests"}),
    ):
        if options.given(panel) and not needed & paths.keys():
            flag = next(iter(options.given(panel))).replace("_", "-")
            raise ValueError(f"--{flag} needs a file: give --{' or --'.join(sorted(needed))}")
    if not paths:
        return Inputs()
    from der_env import read_fleet, read_request_windows, read_requests

    shared = _shared_options(options, paths)

    def arguments(name: str, panel: str) -> dict[str, Any]:
        own = {key: value for key, value in options.given(panel).items() if key != f"{name}_sheet"}
        return {"path": paths[name], "explain": explain, **shared[name], **own}

    fleet = read_fleet(**arguments("fleet", _FLEET)) if "fleet" in paths else None
    if "requests" not in paths or fleet_only:
        return Inputs(fleet)
    if options.split is None:
        return Inputs(fleet, read_requests(**arguments("requests", _REQUESTS), surplus=surplus))
    if options.hours is None or options.start is not None:
        raise ValueError("--split draws windows: give their length with --hours, and no --start")
    return Inputs(fleet, *read_request_windows(**arguments("requests", _REQUESTS), surplus=surplus))
