"""What the lines above a table's headings say of its time zone.

A plain statement about the times, such as "time in UTC", is used. Any other zone that those lines
name may or may not be that of the times, so the user is asked.
"""

import re
import zoneinfo

from der_env.model.headings import Heading, stated_offset
from der_files.tables.table import Table

_UTC = r"(?:UTC|GMT)(?:\s*[-+]\s*\d\d?(?::?\d\d)?)?(?![\w/]|[.,]\d|\s*[-+]\s*\d)"
_ANY_TIMES = r"time|times|time ?stamps?|time ?zone"
_NAMED_ZONE = re.compile(
    r"(?P<time_of_day>\d:\d\d\s*)?"  # before a zone, as in "exported at 09:30 UTC"
    r"\b(?P<zone>(?:UTC|GMT)\b|[A-Z][a-z]+(?:/[A-Z][\w+-]+)+)"
)
_PVGIS_STAMP = re.compile(r"\d{8}:\d{4}")


def stated_offset_of(table: Table, column: int) -> float | None:
    """The offset from UTC, in seconds, that the preamble plainly gives this column of times."""
    heading = table.headings[column]
    if heading.has("local") or not heading.text:
        return None
    subject = rf"(?<![\w])(?<!local )(?:{_ANY_TIMES}|{re.escape(heading.text)})"
    statement = rf"{subject}(?:\s+(?:is|are|in|given))*[\s:=,;\"']*({_UTC})"
    zones = re.findall(statement, table.preamble, re.IGNORECASE)
    offsets = {stated_offset(Heading.of(zone)) for zone in zones}
    if len(offsets) != 1:
        return None
    table.note(f"the lines above the headings say that the times are in {zones[0]}")
    return offsets.pop()


def is_from_pvgis(table: Table, column: int) -> bool:
    """PVGIS, the European Commission's solar model, states its zone nowhere in its hourly files."""
    has_its_stamps = _PVGIS_STAMP.fullmatch(str(table.cell(0, column)).strip())
    return bool(has_its_stamps) and "Latitude (decimal degrees)" in table.preamble


def zones_named(table: Table) -> list[str]:
    """Every zone that the preamble names, other than the zone of a single moment."""
    matches = _NAMED_ZONE.finditer(table.preamble)
    names = dict.fromkeys(match["zone"] for match in matches if not match["time_of_day"])
    return [name for name in names if name in zoneinfo.available_timezones()]
