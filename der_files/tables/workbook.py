"""The cells of an xlsx, ods or xls workbook. Formulas give their saved values.

calamine reads xlsx and ods, once ``workbook_xml`` has checked and repaired them. xlrd reads the
older xls, since it tells an error from an empty cell there, and calamine doesn't. Throughout,
``name`` is what messages call the file, and ``sheet_flag`` is the flag that chooses its sheet.
"""

import io
import re
import zipfile
from collections.abc import Sequence

import pandas as pd
import xlrd
from python_calamine import CalamineWorkbook

from der_env.model import checks
from der_files.tables.workbook_xml import checked_and_repaired

_Rows = Sequence[Sequence[object]]

ZIP_SIGNATURE = b"PK\x03\x04"
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"  # an xlsx workbook with a password begins so too
# xls counts dates in days. From about here, they near the year 9999, which is Python's last.
_XLS_DAYS_LIMIT = 2_900_000
_ROWS_TO_SEARCH_FOR_NUMBERS = 1000
# A number, perhaps with a short unit: "12", "-1,234.5" or "7 kW".
_NUMBER = re.compile(r"\W*\d[\d\s.,']*\w{0,3}\s*")


def kind_of(data: bytes) -> str | None:
    """The workbook's format, "xls", "xlsx" or "ods", or ``None`` if the file is no workbook."""
    if data.startswith(_XLS_SIGNATURE):
        return "xls"
    if not (data.startswith(ZIP_SIGNATURE) and zipfile.is_zipfile(io.BytesIO(data))):
        return None
    parts = zipfile.ZipFile(io.BytesIO(data)).namelist()
    if "xl/workbook.xml" in parts:
        return "xlsx"
    if "content.xml" in parts:
        return "ods"
    return None


class _XlsBook:
    """An xls workbook."""

    def __init__(self, data: bytes) -> None:
        # Without a log file of its own, xlrd would print its warnings.
        self._book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), on_demand=True)
        self.sheet_names: list[str] = self._book.sheet_names()

    def rows(self, sheet: str) -> _Rows:
        return [[self._value(cell) for cell in row] for row in self._book[sheet]]

    def _value(self, cell: xlrd.sheet.Cell) -> object:
        """A cell as a Python value. xlrd gives dates, errors and booleans as numbers."""
        if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < _XLS_DAYS_LIMIT:
            moment = xlrd.xldate_as_datetime(cell.value, self._book.datemode)
            is_time_of_day = cell.value < 1
            return moment.time() if is_time_of_day else moment
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#N/A")
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return cell.value


class _XmlBook:
    """An xlsx or ods workbook."""

    def __init__(self, name: str, data: bytes, kind: str) -> None:
        self._book = CalamineWorkbook.from_filelike(checked_and_repaired(name, data, kind))
        self.sheet_names: list[str] = self._book.sheet_names

    def rows(self, sheet: str) -> _Rows:
        # Empty rows at the top are kept, so that rows have the numbers that a spreadsheet shows.
        return self._book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)


_Book = _XlsBook | _XmlBook


def _open(name: str, data: bytes) -> _Book:
    kind = kind_of(data)
    if kind in ("xlsx", "ods"):
        return _XmlBook(name, data, kind)
    return _XlsBook(data)


def _named_sheet(name: str, book: _Book, wanted: object, sheet_flag: str) -> tuple[str, _Rows]:
    """The name and the rows of the sheet that the user named, in any letter case."""
    for sheet in book.sheet_names:
        if sheet.strip().casefold() == str(wanted).strip().casefold():
            return sheet, book.rows(sheet)
    hint = checks.suggestion(str(wanted), book.sheet_names)
    raise ValueError(f"{name} has no {sheet_flag} {wanted!r}; {hint}")


def _has_numbers(rows: _Rows) -> bool:
    first_rows = rows[:_ROWS_TO_SEARCH_FOR_NUMBERS]
    return any(_NUMBER.fullmatch(str(cell)) for row in first_rows for cell in row)


def _only_data_sheet(name: str, book: _Book, sheet_flag: str) -> tuple[str, _Rows]:
    """The name and the rows of the one sheet with numbers, or of the first sheet if none has any.

    A sheet without numbers is taken to be a cover or a page of notes.
    """
    with_numbers: list[str] = []
    chosen_sheet = ""
    chosen_rows: _Rows = []
    for sheet in book.sheet_names:
        rows = book.rows(sheet)
        if _has_numbers(rows):
            with_numbers.append(sheet)
        is_first_with_numbers = with_numbers == [sheet]
        if is_first_with_numbers or not chosen_sheet:
            chosen_sheet, chosen_rows = sheet, rows
    if len(with_numbers) > 1:
        listing = ", ".join(map(repr, with_numbers))
        raise ValueError(f"{name} has the sheets {listing}; choose with {sheet_flag}")
    return chosen_sheet, chosen_rows


def read_cells(
    name: str, data: bytes, sheet: str | None, sheet_flag: str
) -> tuple[pd.DataFrame, str]:
    """Every cell of a sheet, indexed by row number from 1, and the sheet's name.

    Raises:
        ValueError: If the workbook is damaged or too large, if it has no such ``sheet``, or if no
            ``sheet`` is given and several hold numbers.
    """
    try:
        book = _open(name, data)
        if sheet is None:
            sheet_name, rows = _only_data_sheet(name, book, sheet_flag)
        else:
            sheet_name, rows = _named_sheet(name, book, sheet, sheet_flag)
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a damaged file can raise anything, even a Rust panic
        is_our_own_message = isinstance(error, ValueError) and str(error).startswith(name)
        if is_our_own_message:
            raise
        kind = kind_of(data)
        what = "old .xls workbook, or it is protected" if kind == "xls" else f"{kind} workbook"
        raise ValueError(f"{name} is not a readable {what}: {error}") from None
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1), dtype=object), sheet_name
