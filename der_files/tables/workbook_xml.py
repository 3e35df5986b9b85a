"""Making an xlsx or ods workbook safe for calamine to read.

Such a workbook is a zip of XML parts. Each part is streamed into a new zip, and two things happen
on the way:

* The workbook is measured. A small file can unpack to gigabytes. And calamine holds a sheet as a
  full rectangle, so a single far-off cell could use up the memory.
* Some cells are repaired. calamine reads an error, or a formula that was never worked out, as an
  empty cell, and it panics at a duration of millions of days. Each repair makes such a cell say
  what it is.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import IO, NamedTuple

from der_env.model import checks
from der_files.tables.text import MAX_CELLS

MAX_UNPACKED_BYTES = 2 * 2**30
MAX_UNPACK_RATIO = 200
_ALWAYS_ALLOWED_BYTES = 16 * 2**20  # a workbook may unpack to this much, whatever the ratio
_CHUNK_BYTES = 4 * 2**20
_MOST_DIGITS = 12  # of a row number; so many are far past the limits already
_UNSAVED = b"#FORMULA WITH NO SAVED VALUE"


class _Repair(NamedTuple):
    pattern: re.Pattern[bytes]
    replacement: bytes


# In xlsx, <c r="B2" t="n" s="3"><f>A1*2</f><v>7</v></c> is the cell B2, with its type, its style,
# its formula and its saved value. Every tag may have a prefix, as in <x:c>.
_XLSX_REPAIRS = (
    # An error, of the type t="e", becomes text such as "#DIV/0!".
    _Repair(re.compile(rb"""\bt=["']e["']"""), b't="str"'),
    # A formula with no saved value, such as <c r="B2"><f>A1*2</f><v/></c>, gets text for a value.
    _Repair(
        re.compile(
            rb"<(\w+:|)c"  # the cell's tag, whose prefix is group 1
            rb"""(?![^>]*\bt=["']str)"""  # a formula that gives text may rightly give none
            rb"""(\s[^>]*?\b|\s)(r=["']\w+["'])[^>]*>"""  # the cell's address is group 3
            rb"\s*<\1f\b[^>]*?(?:/>|>[^<]*</\1f>)"  # the formula
            rb"\s*(?:<\1v\s*/>|<\1v></\1v>)?"  # an empty value, or none
            rb"\s*(?=</)"
        ),
        rb'<\1c \3 t="str"><\1v>' + _UNSAVED + rb"</\1v>",
    ),
    # A huge number loses its style, so that calamine can't take it for a duration.
    _Repair(
        re.compile(
            rb"""\ss=["']\d+["']"""  # the style, s="3"
            rb"(?=[^<>]*>"  # the rest of the cell's tag
            rb"(?:<(?:\w+:)?f[^<]*(?:</[\w:]+>)?)?"  # any formula
            rb"<(?:\w+:)?v>-?(?:\d{7}|[\d.]+[eE]\+?\d))"  # a value such as 1234567 or 1.5E+20
        ),
        b"",
    ),
)
# A cell's tag, such as <c r="AB12">, with its column and row as groups. <c r="AB12"/> is empty.
_XLSX_CELL = re.compile(
    rb"""<(?:\w+:)?c\s[^>]*?\br\s*=\s*["']([A-Za-z]{1,3})(\d+)["'][^>]*(?<!/)>"""
)

_ODS_REPAIRS = (
    # An error, office:value-type="float" ... calcext:value-type="error", becomes text.
    _Repair(
        re.compile(rb'office:value-type="\w+"[^<>]*?calcext:value-type="error"'),
        b'office:value-type="string"',
    ),
    # A formula with no value, <table:table-cell table:formula="of:=A1">, gets text for a value.
    _Repair(
        re.compile(rb'(<table:table-cell(?![^>]*value-type)[^>]*table:formula="[^"]*")'),
        rb'\1 office:value-type="string" office:string-value="' + _UNSAVED + b'"',
    ),
)
# The tag that opens a sheet, a row or a cell, such as <table:table-row>, and its attributes.
_ODS_TAG = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)(\s[^>]*|)>")
# How many rows or cells a tag stands for, as in table:number-rows-repeated="1000".
_ODS_REPEATS = re.compile(rb'-repeated="(\d{1,12})')


def _column_number(letters: bytes) -> int:
    """1 for A, 26 for Z, 27 for AA, and so on."""
    number = 0
    for letter in letters.upper():
        number = 26 * number + letter - ord("A") + 1
    return number


class _XlsxPart:
    """One XML part of an xlsx workbook, with the last row and column that have a cell so far."""

    def __init__(self) -> None:
        self.n_rows = 0
        self.n_columns = 0

    def measure(self, xml: bytes) -> None:
        """Take in the part's next chunk."""
        addresses = _XLSX_CELL.findall(xml)
        if addresses:
            columns = {letters for letters, _ in addresses}
            self.n_columns = max(self.n_columns, *map(_column_number, columns))
            self.n_rows = max(self.n_rows, *(int(row[:_MOST_DIGITS]) for _, row in addresses))

    def repaired(self, xml: bytes) -> bytes:
        has_cells = self.n_rows > 0  # other parts, such as the styles, are left alone
        return _with_repairs(xml, _XLSX_REPAIRS) if has_cells else xml


class _OdsPart:
    """One XML part of an ods workbook, with the last row and column that have a value so far.

    Cells have no addresses in this format, so the rows and cells are counted as they go by.
    """

    def __init__(self) -> None:
        self.n_rows = 0
        self.n_columns = 0
        self._row = 0
        self._column = 0

    def measure(self, xml: bytes) -> None:
        """Take in the part's next chunk."""
        for tag, attributes in _ODS_TAG.findall(xml):
            repeats = _ODS_REPEATS.search(attributes)
            count = int(repeats[1]) if repeats else 1
            if tag == b"table":
                self._row = 0
                self._column = 0
            elif tag == b"table-row":
                self._row += count
                self._column = 0
            else:
                self._column += count
                if b"value-type" in attributes:
                    self.n_rows = max(self.n_rows, self._row)
                    self.n_columns = max(self.n_columns, self._column)

    def repaired(self, xml: bytes) -> bytes:
        return _with_repairs(xml, _ODS_REPAIRS)


def _with_repairs(xml: bytes, repairs: tuple[_Repair, ...]) -> bytes:
    for pattern, replacement in repairs:
        xml = pattern.sub(replacement, xml)
    return xml


def _chunks_of_whole_rows(file: IO[bytes]) -> Iterator[bytes]:
    """The file in chunks that end where a row does, so that no cell is split between two."""
    rest = b""
    while chunk := file.read(_CHUNK_BYTES):
        rows, row_end, rest = (rest + chunk).rpartition(b"row>")
        yield rows + row_end
    yield rest


def _check_unpacked_size(name: str, archive: zipfile.ZipFile, packed_bytes: int) -> None:
    """Check the sizes that the zip states.

    A false size is caught when the part is read: zipfile stops at that size, and checks the CRC.
    """
    allowed_by_ratio = max(_ALWAYS_ALLOWED_BYTES, MAX_UNPACK_RATIO * packed_bytes)
    allowed_bytes = min(MAX_UNPACKED_BYTES, allowed_by_ratio)
    unpacked_bytes = sum(member.file_size for member in archive.infolist())
    checks.within_limit(f"{name}: its unpacked size in bytes", unpacked_bytes, allowed_bytes)


def checked_and_repaired(name: str, data: bytes, kind: str) -> io.BytesIO:
    """A repaired copy of a workbook whose ``kind`` is "xlsx" or "ods".

    Raises:
        ValueError: If the workbook unpacks to too many bytes, or a sheet spans too many cells.
    """
    archive = zipfile.ZipFile(io.BytesIO(data))
    _check_unpacked_size(name, archive, len(data))
    repaired = io.BytesIO()
    with zipfile.ZipFile(repaired, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy:
        for member in archive.namelist():
            part = _XlsxPart() if kind == "xlsx" else _OdsPart()
            with archive.open(member) as original, copy.open(member, "w") as out:
                for xml in _chunks_of_whole_rows(original):
                    part.measure(xml)
                    n_cells = part.n_rows * part.n_columns
                    checks.within_limit(f"{name}: a sheet's rows × columns", n_cells, MAX_CELLS)
                    out.write(part.repaired(xml))
    repaired.seek(0)
    return repaired
