"""The flags that say which files a command reads, and how."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

# The headings under which --help lists the flags.
ANY_FILE = "Input files"
FLEET = "Reading the fleet"
REQUESTS = "Reading the requests"
GENERATORS = "Reading the generators"
SUPPLY = "Reading the supply"


def _option(panel: str, text: str) -> Any:
    return field(default=None, metadata={"panel": panel, "help": text})


@dataclass(frozen=True)
class FileOptions:
    """Each field is a flag. Those under a file's own heading are its reader's arguments."""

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
        ANY_FILE, "What parts the cells of text: e.g. ';', tab or space."
    )
    where: list[str] | None = _option(
        ANY_FILE, "Keep rows with COLUMN=VALUE, or !=, <, <=, >, >=, in the files with that column."
    )
    date_column: str | None = _option(
        ANY_FILE, "The dates beside bare times: of requests, or else of departures."
    )
    decimal: str | None = _option(
        ANY_FILE, "The decimal mark, '.' or ',', where a file leaves it open."
    )
    encoding: str | None = _option(
        ANY_FILE, "The code page of text that isn't Unicode, e.g. cp1251."
    )
    date_order: str | None = _option(ANY_FILE, "dmy, mdy or ymd, where dates read two ways.")
    timezone: str | None = _option(
        ANY_FILE, "The zone of times that state none, and of days and years, e.g. Europe/Berlin."
    )
    start: str | None = _option(ANY_FILE, "When the episode begins, e.g. '2022-09-06 20:00'.")

    fleet_sheet: str | None = _option(FLEET, "Its sheet, if both files are workbooks.")
    fleet_header_row: str | None = _option(FLEET, "As --header-row, for this file alone.")
    fleet_delimiter: str | None = _option(FLEET, "As --delimiter, for this file alone.")
    fleet_date_column: str | None = _option(FLEET, "The dates of departures, beside --requests.")
    fleet_where: list[str] | None = _option(FLEET, "As --where, for this file alone.")
    power_column: str | None = _option(FLEET, "The column of ratings, by name or number.")
    energy_column: str | None = _option(FLEET, "The column of stored energy.")
    capacity_column: str | None = _option(FLEET, "The column of energy when full.")
    soc_column: str | None = _option(FLEET, "The column of state of charge, or 'none'.")
    reserve_column: str | None = _option(
        FLEET, "The column of the share of capacity that must stay, or 'none'."
    )
    duration_column: str | None = _option(FLEET, "The column of hours at full power.")
    efficiency_column: str | None = _option(FLEET, "The column of discharge efficiency, or 'none'.")
    charge_efficiency_column: str | None = _option(FLEET, "The column of charging efficiency.")
    departure_column: str | None = _option(
        FLEET, "The column of plug-out times or hours left, or 'none'."
    )
    count_column: str | None = _option(FLEET, "The column of identical units a row, or 'none'.")
    name_column: str | None = _option(FLEET, "The column of device names.")
    each_power: str | None = _option(FLEET, "One rating for all, if the file has none, e.g. 7kW.")
    each_duration: str | None = _option(
        FLEET, "One duration for all, if it gives no energy, e.g. 2h."
    )
    power_unit: str | None = _option(FLEET, "W to GW, if the header doesn't say.")
    energy_unit: str | None = _option(FLEET, "Wh to GWh, if the header doesn't say.")
    time_unit: str | None = _option(FLEET, "h or min, for durations and departures.")
    share_unit: str | None = _option(FLEET, "fraction or percent, for charge and efficiency.")

    requests_sheet: str | None = _option(REQUESTS, "Its sheet, if both files are workbooks.")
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
    hours: float | None = _option(REQUESTS, "The length of the window, or of each drawn one.")
    firm: str | None = _option(
        REQUESTS, "Firm supply, e.g. 41000MW; a bare number is in the column's unit."
    )
    split: str | None = _option(
        REQUESTS, "Draw windows of --hours: before this date to train, from it on to score."
    )

    generators_sheet: str | None = _option(GENERATORS, "Its sheet, if other files are workbooks.")
    generators_header_row: str | None = _option(GENERATORS, "As --header-row, for this file alone.")
    generators_delimiter: str | None = _option(GENERATORS, "As --delimiter, for this file alone.")
    generators_where: list[str] | None = _option(GENERATORS, "As --where, for this file alone.")
    generator_capacity_column: str | None = _option(GENERATORS, "The column of a unit's capacity.")
    generator_count_column: str | None = _option(
        GENERATORS, "The column of units a row, or 'none'."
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
        fields = self.__dataclass_fields__
        return {
            name: value
            for name, value in asdict(self).items()
            if value not in (None, []) and panel in (None, fields[name].metadata["panel"])
        }


@dataclass(frozen=True)
class SupplyOptions:
    """The flags of ``der-bench adequacy`` for its supply files."""

    supply: list[Path]
    supply_column: list[str]
    supply_unit: str | None
    supply_sheet: str | None
    supply_time_column: str | None
    supply_stamps: str | None

    def given(self) -> dict[str, Any]:
        found = {name: value for name, value in vars(self).items() if value}
        return found | ({"supply": list(map(str, self.supply))} if self.supply else {})
