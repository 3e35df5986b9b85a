"""The cells of an xlsx, ods or xls workbook. Formulas give their saved values."""

import io
import re
import zipfile
from collections.abc import Callable, Iterator
from typing import IO, Any

import pandas as pd
import xlrd
from python_calamine import CalamineWorkbook

from der_env.files.tables.text import MAX_CELLS
from der_env.model import checks

MAX_UNPACKED_BYTES = 2 * 2**30
MAX_UNPACK_RATIO = 200
_SMALL_BYTES = 16 * 2**20
_UNSAVED = b"#FORMULA WITH NO SAVED VALUE"
_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br\s*=\s*["']([A-Za-z]{1,3})(\d+)["'][^>]*(?<!/)>""")
# calamine reads an error, or a formula that was never worked out, as an empty cell, and panics at a
# duration of millions of days. Each of these edits makes such a cell say what it is.
_REPAIRS = {
    "xlsx": (
        (rb"""\bt=["']e["']""", b't="str"'),
        (
            rb"""<(\w+:|)c(?![^>]*\bt=["']str)(\s[^>]*?\b|\s)(r=["']\w+["'])[^>]*>\s*<\1f\b[^>]*?(?:/>|>[^<]*</\1f>)"""
            rb"\s*(?:<\1v\s*/>|<\1v></\1v>)?\s*(?=</)",
            rb'<\1c \3 t="str"><\1v>' + _UNSAVED + rb"</\1v>",
        ),
        (
            rb"""\ss=["']\d+["'](?=[^<>]*>(?:<(?:\w+:)?f[^<]*(?:</[\w:]+>)?)?<(?:\w+:)?v>-?(?:\d{7}|[\d.]+[eE]\+?\d))""",
            b"",
        ),
    ),
    "ods": (
        (
            rb'office:value-type="\w+"[^<>]*?calcext:value-type="error"',
            b'office:value-type="string"',
        ),
        (
            rb'(<table:table-cell(?![^>]*value-type)[^>]*table:formula="[^"]*")',
            rb'\1 office:value-type="string" office:string-value="' + _UNSAVED + b'"',
        ),
    ),
}


def kind_of(data: bytes) -> str | None:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return "xls"
    if not (data.startswith(b"PK\x03\x04") and zipfile.is_zipfile(io.BytesIO(data))):
        return None
    parts = zipfile.ZipFile(io.BytesIO(data)).namelist()
    return "xlsx" if "xl/workbook.xml" in parts else "ods" if "content.xml" in parts else None


def _whole_rows(file: IO[bytes]) -> Iterator[bytes]:
    tail = b""
    while chunk := file.read(2**22):
        ended, mark, tail = (tail + chunk).rpartition(b"row>")
        yield ended + mark
    yield tail


def _xlsx_extent(xml: bytes, extent: list[int]) -> None:
    if cells := _CELL.findall(xml):
        last = max({cell[0].upper() for cell in cells}, key=lambda name: (len(name), name))
        extent[0] = max(extent[0], *(int(cell[1][:12]) for cell in cells))
        extent[1] = max(extent[1], sum((c - 64) * 26**k for k, c in enumerate(reversed(last))))


def _ods_extent(xml: bytes, extent: list[int]) -> None:
    """Rows and cells may be marked as repeated. The last two entries are the position so far."""
    tags = rb"<table:(table|table-row|(?:covered-)?table-cell)(\s[^>]*|)>"
    for tag, attributes in re.findall(tags, xml):
        repeated = re.search(rb'-repeated="(\d{1,12})', attributes)
        times = int(repeated[1]) if repeated else 1
        if tag.endswith(b"cell"):
            extent[3] += times
            if b"value-type" in attributes:
                extent[:2] = max(extent[0], extent[2]), max(extent[1], extent[3])
        else:
            extent[2:] = extent[2] + times if tag.endswith(b"row") else 0, 0


def _checked_and_repaired(name: str, data: bytes, kind: str) -> io.BytesIO:
    """Refuses a workbook that would unpack, or spread out, to far more than its size suggests."""
    archive, repaired = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO()
    allowed = min(MAX_UNPACKED_BYTES, max(_SMALL_BYTES, MAX_UNPACK_RATIO * len(data)))
    unpacked = sum(part.file_size for part in archive.infolist())
    checks.within_limit(f"{name}: its unpacked size in bytes", unpacked, allowed)
    with zipfile.ZipFile(repaired, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy:
        for part in archive.namelist():
            extent = [0, 0, 0, 0]
            # Reading it here also proves the stated size: zipfile stops there and checks the CRC.
            with archive.open(part) as file, copy.open(part, "w") as out:
                for xml in _whole_rows(file):
                    (_xlsx_extent if kind == "xlsx" else _ods_extent)(xml, extent)
                    # The reader holds a sheet as a full rectangle, so one far-off cell is enough.
                    cells = extent[0] * extent[1]
                    checks.within_limit(f"{name}: a sheet's rows × columns", cells, MAX_CELLS)
                    for old, new in _REPAIRS[kind] if extent[0] or kind == "ods" else ():
                        xml = re.sub(old, new, xml)
                    out.write(xml)
    repaired.seek(0)
    return repaired


def _xls_cell(cell: Any, book: Any) -> Any:
    if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < 2_900_000:
        moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
        return moment.time() if cell.value < 1 else moment
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code.get(cell.value, "#N/A")
    return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value


def _sheets(name: str, data: bytes) -> tuple[list[str], Callable[[str], list[list[Any]]]]:
    if (kind := str(kind_of(data))) == "xls":  # xlrd, unlike calamine, tells an error from a blank
        old = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), on_demand=True)
        return old.sheet_names(), lambda s: [[_xls_cell(c, old) for c in row] for row in old[s]]
    book = CalamineWorkbook.from_filelike(_checked_and_repaired(name, data, kind))
    return book.sheet_names, lambda s: book.get_sheet_by_name(s).to_python(skip_empty_area=False)


def _pick(name: str, data: bytes, sheet: str | None, option: str) -> tuple[list[list[Any]], str]:
    names, rows_of = _sheets(name, data)
    if sheet is not None:
        same = [n for n in names if n.strip().casefold() == str(sheet).strip().casefold()]
        if not same:
            hint = checks.suggestion(str(sheet), names)
            raise ValueError(f"{name} has no {option} {sheet!r}; {hint}")
        return rows_of(same[0]), same[0]
    found: list[str] = []
    chosen: tuple[list[list[Any]], str] = [], ""
    for each in names:  # a sheet with no numbers is a cover or a page of notes
        rows = rows_of(each)
        cells = (str(cell) for row in rows[:1000] for cell in row)
        if any(re.fullmatch(r"\W*\d[\d\s.,']*\w{0,3}\s*", cell) for cell in cells):
            found.append(each)
        if found == [each] or not chosen[1]:
            chosen = rows, each
    if len(found) > 1:
        sheets = ", ".join(map(repr, found))
        raise ValueError(f"{name} has the sheets {sheets}; choose with {option}")
    return chosen


def read_cells(name: str, data: bytes, sheet: str | None, option: str) -> tuple[pd.DataFrame, str]:
    """Every row from the sheet's first, and the sheet's name. ``option`` is the sheet's flag."""
    try:
        rows, chosen = _pick(name, data, sheet, option)
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a damaged file can raise anything, even a Rust panic
        if isinstance(error, ValueError) and str(error).startswith(name):
            raise
        kind = kind_of(data)
        what = "old .xls workbook, or it is protected" if kind == "xls" else f"{kind} workbook"
        raise ValueError(f"{name} is not a readable {what}: {error}") from None
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1), dtype=object), chosen
