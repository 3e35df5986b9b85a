"""The rows of an xlsx workbook."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook

from der_env.model import checks

MAX_UNPACKED_BYTES = 2 * 2**30
MAX_UNPACK_RATIO = 200
MAX_CELLS = 60_000_000
_SMALL_BYTES = 16 * 2**20
_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br\s*=\s*["']([A-Za-z]{1,3})(\d+)["'][^>]*(?<!/)>""")


def _check_size(path: Path) -> None:
    """Refuse a workbook that would unpack, or spread out, to far more than its size suggests."""
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(part.file_size for part in archive.infolist())
        allowed = min(MAX_UNPACKED_BYTES, max(_SMALL_BYTES, MAX_UNPACK_RATIO * path.stat().st_size))
        checks.within_limit(f"{path}: its unpacked size in bytes", unpacked, allowed)
        for part in archive.infolist():
            # Reading it here also proves the stated size: zipfile stops there and checks the CRC.
            rows, letters, tail = 0, {b"A"}, b""
            with archive.open(part) as file:
                while chunk := file.read(2**22):
                    if cells := _CELL.findall(tail + chunk):
                        letters.update(cell[0] for cell in cells)
                        rows = max(rows, *(int(cell[1][:12]) for cell in cells))
                    tail = chunk[-500:]
            last = max(letters, key=lambda name: (len(name), name.upper())).upper()
            columns = sum((letter - 64) * 26**k for k, letter in enumerate(reversed(last)))
            # The reader holds a sheet as a full rectangle, so one stray far-off cell is enough.
            checks.within_limit(f"{path}: a sheet's rows × columns", rows * columns, MAX_CELLS)


def _has_numbers(sheet: Any) -> bool:
    """A sheet with none is a cover or a page of notes."""
    cells = (str(cell) for row in sheet.to_python(nrows=1000) for cell in row)
    return any(re.fullmatch(r"\W*\d[\d\s.,']*\w{0,3}\s*", cell) for cell in cells)


def _pick(path: Path, book: Any, sheet: str | None) -> Any:
    names = book.sheet_names
    if not names:
        raise ValueError(f"{path} has no sheets")
    if sheet is not None:
        for name in names:
            if name.strip().casefold() == str(sheet).strip().casefold():
                return book.get_sheet_by_name(name)
        raise ValueError(f"{path} has no --sheet {sheet!r}; {checks.suggestion(str(sheet), names)}")
    if len(names) > 1:
        names = [name for name in names if _has_numbers(book.get_sheet_by_name(name))] or names[:1]
    if len(names) > 1:
        raise ValueError(
            f"{path} has the sheets {', '.join(map(repr, names))}; choose with --sheet"
        )
    return book.get_sheet_by_name(names[0])


def is_workbook(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"\xd0\xcf\x11\xe0":
        raise ValueError(f"{path} is an old .xls or a protected workbook; save it as xlsx or CSV")
    return start == b"PK\x03\x04"


def read_rows(path: Path, sheet: str | None) -> tuple[Iterator[list[Any]], str]:
    """Every row from the sheet's first, and the sheet's name. Formulas give their saved values."""
    try:
        _check_size(path)
        with zipfile.ZipFile(path) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                raise ValueError(f"{path} is a zip archive, not an xlsx workbook; save it as xlsx")
        with path.open("rb") as file:
            chosen = _pick(path, CalamineWorkbook.from_filelike(file), sheet)
        return iter(chosen.to_python(skip_empty_area=False)), chosen.name
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, CalamineError) as error:
        raise ValueError(f"{path} is not a readable xlsx workbook: {error}") from None
