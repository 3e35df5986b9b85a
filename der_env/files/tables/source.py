"""From a path, an open file or a pandas object to a grid of cells. Each is parsed once."""

import gzip
import io
import os
import zipfile
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import pandas as pd

from der_env.files.tables import text, workbook
from der_env.model import checks
from der_env.model.extras import require

MAX_FILE_BYTES = 512 * 2**20
_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".parquet")

Readable = Any  # a path, an open file, a DataFrame, a Series or a Source


@dataclass(frozen=True)
class Grid:
    """``cells`` is indexed by row number, from 1. A pandas object comes with its ``titles``."""

    name: str
    cells: pd.DataFrame
    delimiter: str | None = None
    titles: list[str] | None = None
    notes: list[str] = field(default_factory=list)
    first_widths: list[int] = field(default_factory=list)  # of a text's first rows, as written
    sheet: str | None = None

    def width(self, row_number: int) -> int:
        known = row_number <= len(self.first_widths)
        return self.first_widths[row_number - 1] if known else self.cells.shape[1]


def _from_pandas(name: str, given: Any) -> Grid:
    frame = given.to_frame("" if given.name is None else given.name) if given.ndim == 1 else given
    text.check_size(name, *frame.shape)
    levels = [frame.index.get_level_values(k) for k in range(frame.index.nlevels)]
    levels = [k for k in levels if k.name is not None or k.dtype.kind not in "iuf"]
    named = [(level.name, pd.Series(level)) for level in levels]
    titles, columns = [], {}
    for k, (title, column) in enumerate([*named, *frame.items()]):
        parts = title if isinstance(title, tuple) else ["" if title is None else title]
        titles.append(" ".join(map(str, parts)))
        if isinstance(column.dtype, pd.PeriodDtype):
            column = column.dt.to_timestamp()
        elif column.dtype.kind not in "iufmM":
            column = column.astype(object).where(column.notna(), "")
        columns[k] = column.set_axis(pd.RangeIndex(1, len(frame) + 1))
    return Grid(name, pd.DataFrame(columns), titles=titles)


def _read_parquet(name: str, data: bytes) -> Grid:
    require("A Parquet file", "parquet", "pyarrow")
    import pyarrow.parquet

    try:
        stated = pyarrow.parquet.read_metadata(io.BytesIO(data))
        text.check_size(name, stated.num_rows, stated.num_columns)
        unpacked = sum(stated.row_group(k).total_byte_size for k in range(stated.num_row_groups))
        checks.within_limit(f"{name}: its unpacked size in bytes", unpacked, MAX_FILE_BYTES)
        return _from_pandas(name, pd.read_parquet(io.BytesIO(data)))
    except (pyarrow.ArrowException, OSError) as error:
        raise ValueError(f"{name} is not a readable Parquet file: {error}") from None


def _bounded(name: str, file: IO[Any] | gzip.GzipFile) -> Any:
    content = file.read(MAX_FILE_BYTES + 1)
    if len(content) > MAX_FILE_BYTES:
        raise ValueError(f"{name} unpacks to more than {MAX_FILE_BYTES:,} bytes, above the limit")
    return content


def _unpacked(name: str, data: bytes) -> tuple[str, bytes]:
    """The table inside a .gz, or inside a zip that is no workbook."""
    try:
        if data.startswith(b"\x1f\x8b"):
            return name, _bounded(name, gzip.GzipFile(fileobj=io.BytesIO(data)))
        if not data.startswith(b"PK\x03\x04") or workbook.kind_of(data):
            return name, data
        archive = zipfile.ZipFile(io.BytesIO(data))
        files = [n for n in archive.namelist() if n[-1:] != "/" and Path(n).name[:1] != "."]
        tables = [n for n in files if n.lower().endswith(_TABLES)] or files
        tables = [n for n in tables if not n.lower().endswith(".txt")] or tables  # beside a readme
        if len(tables) != 1:
            some = ", ".join(tables[:10])
            raise ValueError(f"{name} holds {len(tables)} files ({some}); unpack the one to read")
        return f"{name}, {tables[0]}", _bounded(name, archive.open(tables[0]))
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError) as error:
        raise ValueError(f"{name} is not a readable xlsx workbook or archive: {error}") from None


class Source:
    """Holds what it has parsed, so that a command can read one file for several purposes."""

    def __init__(self, given: Readable) -> None:
        self._grids: dict[tuple[str | None, ...], Grid] = {}
        self._content: Any = given
        self.path: Path | None = None
        self.name, self._decoded = f"the {type(given).__name__}", False
        if hasattr(given, "read") and not isinstance(given, pd.DataFrame | pd.Series):
            self.name = str(getattr(given, "name", "the open file"))
            self._content = _bounded(self.name, given)
            self._decoded = isinstance(self._content, str)
            if self._decoded:
                self._content = self._content.encode(errors="replace")
        elif isinstance(given, str | os.PathLike):
            path = Path(given)
            if not path.is_file():
                problem = "is not a regular file" if path.exists() else "doesn't exist"
                raise FileNotFoundError(f"{path} {problem}")
            checks.within_limit(f"{path}: its size in bytes", path.stat().st_size, MAX_FILE_BYTES)
            self.name, self._content, self.path = str(path), path.read_bytes(), path.resolve()
        elif not isinstance(given, pd.DataFrame | pd.Series):
            kinds = "a path, an open file, a DataFrame or a Series"
            raise TypeError(f"give {kinds}, not {type(given).__name__}")
        self.is_workbook = self.is_text = False
        if isinstance(self._content, bytes):
            self.name, self._content = _unpacked(self.name, self._content)
            self.is_workbook = bool(workbook.kind_of(self._content))
            parquet = self._content[:4] == self._content[-4:] == b"PAR1"
            self.is_text = not (self.is_workbook or parquet)

    def grid(
        self, sheet: str | None, encoding: str | None, delimiter: str | None, sheet_flag: str
    ) -> Grid:
        """``sheet_flag`` is the flag that messages name for choosing a sheet."""
        if (key := (sheet, encoding, delimiter)) not in self._grids:
            self._grids[key] = self._parse(*key, sheet_flag)
        return self._grids[key]

    def _parse(
        self, sheet: str | None, encoding: str | None, delimiter: str | None, sheet_flag: str
    ) -> Grid:
        name, content = self.name, self._content
        if delimiter is not None and not self.is_text:
            raise ValueError(f"--delimiter is for text files, and {name} is not one")
        if self.is_workbook:
            cells, chosen = workbook.read_cells(name, content, sheet, sheet_flag)
            return Grid(f"{name}, sheet {chosen!r}", cells, sheet=chosen)
        if sheet is not None:
            raise ValueError(f"{sheet_flag} is for workbooks, and {name} is not one")
        if not self.is_text:
            return (_read_parquet if isinstance(content, bytes) else _from_pandas)(name, content)
        notes: list[str] = []
        encoding = "utf-8" if self._decoded else encoding
        cells, delimiter, widths = text.read_cells(name, content, encoding, delimiter, notes)
        return Grid(name, cells, delimiter, notes=notes, first_widths=widths)
