"""From a path, an open file or a pandas object to a grid of cells.

A file's format is told by its first bytes, never by its name. A gzip or zip archive is unpacked
first. What remains is a workbook, a Parquet file, or else delimited text.
"""

import gzip
import io
import os
import zipfile
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import AnyStr, Protocol, TypeAlias, TypeVar

import pandas as pd

from der_env.model import checks
from der_env.model.extras import require
from der_files.tables import text, workbook

MAX_FILE_BYTES = 512 * 2**20
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".parquet")
_GZIP_SIGNATURE = b"\x1f\x8b"
_PARQUET_SIGNATURE = b"PAR1"  # at both ends of the file
_MOST_FILES_TO_LIST = 10

_Content = TypeVar("_Content", covariant=True)


class OpenFile(Protocol[_Content]):
    """Anything that reads as a file does, in text or in bytes."""

    def read(self, size: int, /) -> _Content: ...


# What a reader takes as its file.
Readable: TypeAlias = (
    "str | os.PathLike[str] | OpenFile[str] | OpenFile[bytes] | pd.DataFrame | pd.Series | Source"
)


@dataclass(frozen=True)
class CellGrid:
    """Every cell of a file, before its headings are told from its data.

    Attributes:
        name: The file and any sheet, as messages name them.
        cells: The cells, indexed by row number, from 1.
        delimiter: What parts the cells, in a text file.
        titles: The headings of a pandas object or a Parquet file, which are not among its cells.
        notes: What to tell the user about how the file was parsed.
        first_widths: How many cells each of a text file's first rows was written with.
        sheet: The sheet's name, in a workbook.
    """

    name: str
    cells: pd.DataFrame
    delimiter: str | None = None
    titles: list[str] | None = None
    notes: list[str] = field(default_factory=list)
    first_widths: list[int] = field(default_factory=list)
    sheet: str | None = None

    def width(self, row_number: int) -> int:
        """How many cells a row was written with, or the grid's width if that is not known."""
        if row_number <= len(self.first_widths):
            return self.first_widths[row_number - 1]
        return self.cells.shape[1]


def _from_pandas(name: str, given: "pd.DataFrame | pd.Series") -> CellGrid:
    """The grid of a pandas object, with its index as the first columns."""
    if isinstance(given, pd.Series):
        frame = given.to_frame("" if given.name is None else given.name)
    else:
        frame = given
    text.check_size(name, *frame.shape)
    row_numbers = pd.RangeIndex(1, len(frame) + 1)
    titles = []
    columns = {}
    for k, (label, column) in enumerate([*_index_columns(frame.index), *frame.items()]):
        titles.append(_title(label))
        columns[k] = _as_cells(column).set_axis(row_numbers)
    return CellGrid(name, pd.DataFrame(columns), titles=titles)


def _index_columns(index: pd.Index) -> list[tuple[object, pd.Series]]:
    """Each level of an index, with its name. A level of numbers with no name only counts rows."""
    columns = []
    for k in range(index.nlevels):
        level = index.get_level_values(k)
        is_numeric = level.dtype.kind in "iuf"
        if level.name is not None or not is_numeric:
            columns.append((level.name, pd.Series(level)))
    return columns


def _title(label: object) -> str:
    """A column's label as text. The label from a MultiIndex is a tuple."""
    if isinstance(label, tuple):
        return " ".join(map(str, label))
    return "" if label is None else str(label)


def _as_cells(column: pd.Series) -> pd.Series:
    """Numbers, times and durations keep their dtype. The rest become objects, with "" for a gap."""
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if column.dtype.kind in "iufmM":
        return column
    return column.astype(object).where(column.notna(), "")


def _from_parquet(name: str, data: bytes) -> CellGrid:
    """The grid of a Parquet file, whose stated size is checked before it is unpacked."""
    require("A Parquet file", "parquet", "pyarrow")
    import pyarrow.parquet

    try:
        metadata = pyarrow.parquet.read_metadata(io.BytesIO(data))
        text.check_size(name, metadata.num_rows, metadata.num_columns)
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        unpacked_bytes = sum(group.total_byte_size for group in groups)
        checks.within_limit(f"{name}: its unpacked size in bytes", unpacked_bytes, MAX_FILE_BYTES)
        return _from_pandas(name, pd.read_parquet(io.BytesIO(data)))
    except (pyarrow.ArrowException, OSError) as error:
        raise ValueError(f"{name} is not a readable Parquet file: {error}") from None


def _is_parquet(data: bytes) -> bool:
    return data.startswith(_PARQUET_SIGNATURE) and data.endswith(_PARQUET_SIGNATURE)


def _read_path(path: Path) -> bytes:
    if not path.is_file():
        problem = "is not a regular file" if path.exists() else "doesn't exist"
        raise FileNotFoundError(f"{path} {problem}")
    checks.within_limit(f"{path}: its size in bytes", path.stat().st_size, MAX_FILE_BYTES)
    return path.read_bytes()


def _read_within_limit(name: str, file: OpenFile[AnyStr]) -> AnyStr:
    """All of a file whose size is not known beforehand."""
    content = file.read(MAX_FILE_BYTES + 1)
    if len(content) > MAX_FILE_BYTES:
        raise ValueError(f"{name} unpacks to more than {MAX_FILE_BYTES:,} bytes, above the limit")
    return content


def _table_in_zip(name: str, archive: zipfile.ZipFile) -> str:
    """The name of the archive's one table."""
    files = [
        member
        for member in archive.namelist()
        if not member.endswith("/") and not Path(member).name.startswith(".")
    ]
    likely = [member for member in files if member.lower().endswith(_TABLE_SUFFIXES)] or files
    # A text file beside another table is taken to be a readme.
    tables = [member for member in likely if not member.lower().endswith(".txt")] or likely
    if len(tables) != 1:
        listing = ", ".join(tables[:_MOST_FILES_TO_LIST])
        raise ValueError(f"{name} holds {len(tables)} files ({listing}); unpack the one to read")
    return tables[0]


def _unpacked(name: str, data: bytes) -> tuple[str, bytes]:
    """The name and the bytes of the table in an archive. Any other file is returned as it is."""
    try:
        if data.startswith(_GZIP_SIGNATURE):
            return name, _read_within_limit(name, gzip.GzipFile(fileobj=io.BytesIO(data)))
        # An xlsx or ods workbook is a zip too, but is read whole.
        if data.startswith(workbook.ZIP_SIGNATURE) and not workbook.kind_of(data):
            archive = zipfile.ZipFile(io.BytesIO(data))
            member = _table_in_zip(name, archive)
            return f"{name}, {member}", _read_within_limit(name, archive.open(member))
        return name, data
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError) as error:
        raise ValueError(f"{name} is not a readable xlsx workbook or archive: {error}") from None


class Source:
    """A file's content. It keeps each grid, so a command can read one file for several purposes.

    Attributes:
        name: The file, as messages name it.
        path: The file's full path, if it was given by a path.
        is_workbook: Whether it is an xlsx, xls or ods workbook.
        is_text: Whether it is delimited text.

    Raises:
        FileNotFoundError: If a path is not that of a regular file.
        TypeError: If it is given something other than a path, an open file or a pandas object.
        ValueError: If the file is too large, or is an archive without exactly one readable table.
    """

    def __init__(self, given: object) -> None:
        self.path: Path | None = None
        self.is_workbook = False
        self.is_text = False
        self._content: bytes | pd.DataFrame | pd.Series
        self._was_decoded = False  # whether it came as text, which is held here as UTF-8
        self._grids: dict[tuple[str | None, ...], CellGrid] = {}

        if isinstance(given, pd.DataFrame | pd.Series):
            self.name = f"the {type(given).__name__}"
            self._content = given
        elif hasattr(given, "read"):
            self.name = str(getattr(given, "name", "the open file"))
            content = _read_within_limit(self.name, given)
            self._was_decoded = isinstance(content, str)
            self._content = content.encode(errors="replace") if self._was_decoded else content
        elif isinstance(given, str | os.PathLike):
            path = Path(given)
            self.name = str(path)
            self._content = _read_path(path)
            self.path = path.resolve()
        else:
            raise TypeError(
                f"give a path, an open file, a DataFrame or a Series, not {type(given).__name__}"
            )

        if isinstance(self._content, bytes):
            self.name, self._content = _unpacked(self.name, self._content)
            self.is_workbook = workbook.kind_of(self._content) is not None
            self.is_text = not self.is_workbook and not _is_parquet(self._content)

    def grid(
        self, sheet: str | None, encoding: str | None, delimiter: str | None, sheet_flag: str
    ) -> CellGrid:
        """The file's cells. It is parsed only once for each choice of the user's options.

        Args:
            sheet: The user's ``--sheet``, if they gave it.
            encoding: Likewise their ``--encoding``.
            delimiter: Likewise their ``--delimiter``.
            sheet_flag: The flag that messages name for choosing this file's sheet.
        """
        key = (sheet, encoding, delimiter)
        if key not in self._grids:
            self._grids[key] = self._parse(sheet, encoding, delimiter, sheet_flag)
        return self._grids[key]

    def _parse(
        self, sheet: str | None, encoding: str | None, delimiter: str | None, sheet_flag: str
    ) -> CellGrid:
        name, content = self.name, self._content
        if delimiter is not None and not self.is_text:
            raise ValueError(f"--delimiter is for text files, and {name} is not one")
        if sheet is not None and not self.is_workbook:
            raise ValueError(f"{sheet_flag} is for workbooks, and {name} is not one")

        if self.is_workbook:
            cells, sheet_name = workbook.read_cells(name, content, sheet, sheet_flag)
            return CellGrid(f"{name}, sheet {sheet_name!r}", cells, sheet=sheet_name)
        if self.is_text:
            parsed = text.read_cells(
                name, content, "utf-8" if self._was_decoded else encoding, delimiter
            )
            return CellGrid(
                name,
                parsed.cells,
                delimiter=parsed.delimiter,
                notes=parsed.notes,
                first_widths=parsed.first_widths,
            )
        if isinstance(content, bytes):
            return _from_parquet(name, content)
        return _from_pandas(name, content)
