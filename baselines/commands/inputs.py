"""A command's fleet and request files: the options for reading them, and what was read."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from der_env.model.fleet import Fleet
from der_env.model.generators import Generators
from der_env.model.requests import Requests, RequestWindows

_BOTH, _FLEET, _REQUESTS = "Input files", "Reading the fleet", "Reading the requests"
_GENERATORS = "Reading the generators"
_CLOCK = {"start", "date_order", "timezone"}  # these mean nothing to generators
_PANELS = {"fleet": _FLEET, "requests": _REQUESTS, "generators": _GENERATORS}


def _option(panel: str, text: str) -> Any:
    return field(default=None, metadata={"panel": panel, "help": text})


@dataclass(frozen=True)
class FileOptions:
    """Each field is a flag. Those under a file's own heading are its reader's arguments."""

    fleet: Path | None = _option(_BOTH, "A table with a row for each device: CSV, xlsx and more.")
    requests: Path | None = _option(_BOTH, "A table of requests or demand.")
    generators: Path | None = _option(_BOTH, "A table of generating units, which fail at random.")
    sheet: str | None = _option(_BOTH, "The sheet to read, in whichever file is a workbook.")
    header_row: str | None = _option(_BOTH, "The number of the row of headings, or 'none'.")
    delimiter: str | None = _option(_BOTH, "What parts the cells of text: e.g. ';', tab or space.")
    where: list[str] | None = _option(
        _BOTH, "Keep rows with COLUMN=VALUE, or !=, <, <=, >, >=, in the files with that column."
    )
    date_column: str | None = _option(
        _BOTH, "The dates beside bare times: of requests, or else of departures."
    )
    decimal: str | None = _option(
        _BOTH, "The decimal mark, '.' or ',', where a file leaves it open."
    )
    encoding: str | None = _option(_BOTH, "The code page of text that isn't Unicode, e.g. cp1251.")
    date_order: str | None = _option(_BOTH, "dmy, mdy or ymd, where dates read two ways.")
    timezone: str | None = _option(_BOTH, "The zone of local timestamps, e.g. Europe/Berlin.")
    start: str | None = _option(_BOTH, "When the episode begins, e.g. '2022-09-06 20:00'.")

    fleet_sheet: str | None = _option(_FLEET, "Its sheet, if both files are workbooks.")
    fleet_header_row: str | None = _option(_FLEET, "As --header-row, for this file alone.")
    fleet_delimiter: str | None = _option(_FLEET, "As --delimiter, for this file alone.")
    fleet_date_column: str | None = _option(_FLEET, "The dates of departures, beside --requests.")
    fleet_where: list[str] | None = _option(_FLEET, "As --where, for this file alone.")
    power_column: str | None = _option(_FLEET, "The column of ratings, by name or number.")
    energy_column: str | None = _option(_FLEET, "The column of stored energy.")
    capacity_column: str | None = _option(_FLEET, "The column of energy when full.")
    soc_column: str | None = _option(_FLEET, "The column of state of charge, or 'none'.")
    duration_column: str | None = _option(_FLEET, "The column of hours at full power.")
    efficiency_column: str | None = _option(
        _FLEET, "The column of discharge efficiency, or 'none'."
    )
    charge_efficiency_column: str | None = _option(_FLEET, "The column of charging efficiency.")
    departure_column: str | None = _option(
        _FLEET, "The column of plug-out times or hours left, or 'none'."
    )
    count_column: str | None = _option(_FLEET, "The column of identical units a row, or 'none'.")
    name_column: str | None = _option(_FLEET, "The column of device names.")
    each_power: str | None = _option(_FLEET, "One rating for all, if the file has none, e.g. 7kW.")
    each_duration: str | None = _option(
        _FLEET, "One duration for all, if it gives no energy, e.g. 2h."
    )
    power_unit: str | None = _option(_FLEET, "W to GW, if the header doesn't say.")
    energy_unit: str | None = _option(_FLEET, "Wh to GWh, if the header doesn't say.")
    time_unit: str | None = _option(_FLEET, "h or min, for durations and departures.")
    share_unit: str | None = _option(_FLEET, "fraction or percent, for charge and efficiency.")

    requests_sheet: str | None = _option(_REQUESTS, "Its sheet, if both files are workbooks.")
    requests_header_row: str | None = _option(_REQUESTS, "As --header-row, for this file alone.")
    requests_delimiter: str | None = _option(_REQUESTS, "As --delimiter, for this file alone.")
    requests_where: list[str] | None = _option(_REQUESTS, "As --where, for this file alone.")
    column: list[str] | None = _option(
        _REQUESTS, "The column of demand, by name or number. Several, or 'all', are added up."
    )
    unit: str | None = _option(
        _REQUESTS, "W to GW, or Wh to GWh per row, if the header doesn't say."
    )
    time_column: str | None = _option(_REQUESTS, "The column of timestamps, or 'none'.")
    request_hours: float | None = _option(_REQUESTS, "How long a row lasts, without timestamps.")
    stamps: str | None = _option(_REQUESTS, "start or end: which end of its interval a time marks.")
    readings: str | None = _option(
        _REQUESTS, "interval, or cumulative for a meter's running total."
    )
    resample: str | None = _option(_REQUESTS, "Average uneven rows onto this step, e.g. 15min.")
    hours: float | None = _option(_REQUESTS, "The length of the window, or of each drawn one.")
    firm: str | None = _option(
        _REQUESTS, "Firm supply, e.g. 41000MW; a bare number is in the column's unit."
    )
    split: str | None = _option(
        _REQUESTS, "Draw windows of --hours: before this date to train, from it on to score."
    )

    generators_sheet: str | None = _option(_GENERATORS, "Its sheet, if other files are workbooks.")
    generators_header_row: str | None = _option(
        _GENERATORS, "As --header-row, for this file alone."
    )
    generators_delimiter: str | None = _option(_GENERATORS, "As --delimiter, for this file alone.")
    generators_where: list[str] | None = _option(_GENERATORS, "As --where, for this file alone.")
    generator_capacity_column: str | None = _option(_GENERATORS, "The column of a unit's capacity.")
    generator_count_column: str | None = _option(
        _GENERATORS, "The column of units a row, or 'none'."
    )
    mttf_column: str | None = _option(_GENERATORS, "The column of mean time to failure, or 'none'.")
    mttr_column: str | None = _option(_GENERATORS, "The column of mean time to repair.")
    outage_rate_column: str | None = _option(
        _GENERATORS, "The column of forced outage rate, or 'none'."
    )
    generator_unit: str | None = _option(_GENERATORS, "W to GW, if the header doesn't say.")
    generator_time_unit: str | None = _option(_GENERATORS, "h or days, if the header doesn't say.")
    outage_rate_unit: str | None = _option(_GENERATORS, "fraction or percent.")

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
    generators: Generators | None = None
    files: dict[str, Any] = field(default_factory=dict)  # their paths and options, for reports

    def for_training(self) -> dict[str, Any]:
        both = {"fleet": self.fleet, "requests": self.requests}
        return {name: value for name, value in both.items() if value is not None}

    def for_scoring(self) -> dict[str, Any]:
        return self.for_training() | ({"requests": self.held_out} if self.held_out else {})


def _listed(conditions: str | list[str] | None) -> list[str]:
    return [conditions] if isinstance(conditions, str) else list(conditions or [])


def _arguments(options: FileOptions, sources: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """For each file, its reader's arguments: its own options, and the shared ones meant for it."""
    from der_env.files.roles import vocabulary
    from der_env.files.tables.layout import read_table
    from der_env.files.where import conditions

    shared = {k: v for k, v in options.given(_BOTH).items() if k not in (*_PANELS, "where")}
    # Some are meant only for the files that they can apply to, if there are any.
    meant = {
        "sheet": [name for name, source in sources.items() if source.is_workbook],
        "delimiter": [name for name, source in sources.items() if source.is_text],
        "date_column": ["requests" if "requests" in sources else "fleet"],
    }
    found: dict[str, dict[str, Any]] = {}
    for name, source in sources.items():
        given = {k: v for k, v in shared.items() if name in (meant.get(k) or sources)}
        given |= {k.removeprefix(f"{name}_"): v for k, v in options.given(_PANELS[name]).items()}
        found[name] = given | {"path": source, "where": _listed(given.get("where"))}
    for name in _CLOCK:
        found.get("generators", {}).pop(name, None)
    tables = {}
    if options.where and len(sources) > 1:
        roles = {
            "fleet": vocabulary.FLEET,
            "requests": vocabulary.REQUESTS,
            "generators": vocabulary.GENERATORS,
        }
        for name in sources:
            tables[name] = read_table(found[name], partial(vocabulary.recognised, roles[name]))
    for text, (column, _, _) in zip(_listed(options.where), conditions(options.where), strict=True):
        names = column, column.partition("+")[0]
        having = [name for name, table in tables.items() if any(map(table.matches, names))]
        if tables and not having:
            listings = "; ".join(f"{t.source}: {t.listing()}" for t in tables.values())
            raise ValueError(f"--where {column!r} is the heading of no column. {listings}")
        for name in having or sources:
            found[name]["where"].append(text)
    return found


def read_inputs(
    options: FileOptions,
    explain: Callable[[str], object],
    surplus: bool,
    fleet_only: bool = False,
    opened: dict[Path, Any] | None = None,
    as_events: bool = True,
) -> Inputs:
    """Read the files that the options name. ``explain`` is told what was understood.

    ``opened`` keeps each file that was parsed, for a later call that names it again. With
    generators, the requests become their shortfalls, unless ``as_events`` is off.
    """
    files = json.loads(json.dumps(options.given(), default=str))  # paths, and TOML's dates
    return replace(_read(options, explain, surplus, fleet_only, opened, as_events), files=files)


def _read(
    options: FileOptions,
    explain: Callable[[str], object],
    surplus: bool,
    fleet_only: bool,
    opened: dict[Path, Any] | None,
    as_events: bool,
) -> Inputs:
    paths = {name: path for name in _PANELS if (path := getattr(options, name))}
    for panel, needed in (
        (_FLEET, {"fleet"}),
        (_REQUESTS, {"requests"}),
        (_GENERATORS, {"generators"}),
        (_BOTH, {"fleet", "requests"}),
    ):
        if options.given(panel) and not needed & paths.keys():
            flag = next(iter(options.given(panel))).replace("_", "-")
            raise ValueError(f"--{flag} needs a file: give --{' or --'.join(sorted(needed))}")
    if "generators" in paths and "requests" not in paths:
        raise ValueError("--generators needs the demand that they serve: give --requests")
    if not paths:
        return Inputs()
    from der_env import (
        read_fleet,
        read_generators,
        read_request_windows,
        read_requests,
        shortfall_windows,
    )
    from der_env.files.tables.source import Source

    opened = {} if opened is None else opened
    opened |= {path: Source(path) for path in set(paths.values()) - opened.keys()}
    arguments = _arguments(options, {name: opened[path] for name, path in paths.items()})
    fleet = read_fleet(**arguments["fleet"], explain=explain) if "fleet" in paths else None
    if fleet and "requests" not in paths and fleet.departure_hours is None:
        compares = any("<" in text or ">" in text for text in arguments["fleet"]["where"])
        idle = {"start"} if compares else _CLOCK
        for name in arguments["fleet"].keys() & idle:
            raise ValueError(
                f"--{name.replace('_', '-')} needs --requests, or a fleet with plug-out times"
            )
    if "requests" not in paths or fleet_only:
        return Inputs(fleet)
    given: dict[str, Any] = arguments["requests"] | {"surplus": surplus, "explain": explain}
    if "generators" in paths:
        if options.split is not None:
            raise ValueError(
                "--split has no use with --generators: training and scoring draw separate years"
            )
        units = read_generators(**arguments["generators"], explain=explain)
        hours = given.pop("hours", 24) if as_events else None
        given["surplus"] = True
        demand = read_requests(**given)
        if hours is None:
            return Inputs(fleet, demand, generators=units)
        return Inputs(
            fleet, *shortfall_windows(demand, units, hours=hours, surplus=surplus, explain=explain)
        )
    if options.split is None:
        return Inputs(fleet, read_requests(**given))
    if options.hours is None or options.start is not None:
        raise ValueError("--split draws windows: give their length with --hours, and no --start")
    return Inputs(fleet, *read_request_windows(**given))
