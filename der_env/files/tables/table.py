"""A table: headings over columns of cells, and errors that say where they are."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from xlrd import colname

from der_env.kernels.machine.arrays import Flags
from der_env.model.headings import Heading, fold

_VALUE = re.compile(r"[-+−(']?[.,]?\d[\d\s.,:/'’+-]*(?:[eETZ][\d\s.:+Z-]*)?\)?%?")
_STAMP = re.compile(r"\d+[-/.]\w+[-/.]\d+[ T,]+\d\d?:\d\d.{0,40}")
_GAP = re.compile(r"n/?a|nan|null|missing|empty|#[a-z/0]+[!?]?|#formula .*", re.IGNORECASE)
_TOTAL = re.compile(
    r"\W*(?:(?:grand|fleet|sub|overall)[ -]?)?"
    r"(?:totals?|totale?n?|totaal|sum|summe|somme|gesamt|gesamtsumme|insgesamt|average|mean)"
    r"(?: (?:fleet|all|of all|devices|capacity|\(.*\)))*\W*",
    re.IGNORECASE,
)


def is_blank(cell: object) -> bool:
    return isinstance(cell, str) and not cell.strip()


def is_value(cell: object) -> bool:
    """Whether a cell looks like a number, a date or a missing one, rather than a word."""
    return not isinstance(cell, str) or any(
        p.fullmatch(cell.strip()) for p in (_VALUE, _STAMP, _GAP)
    )


def says_total(cell: object) -> bool:
    return isinstance(cell, str) and bool(_TOTAL.fullmatch(cell))


def blanks(cells: pd.Series) -> Flags:
    if cells.dtype != object:
        return cells.isna().to_numpy(copy=True)
    texts = cells.to_numpy()
    try:
        return np.fromiter(map(str.strip, texts), object, texts.size) == ""
    except TypeError:  # a workbook's cells
        return np.fromiter(map(is_blank, texts), bool, texts.size)


def joined(cells: list[Any]) -> str:
    """All the text in a column, to look for something in at once."""
    try:
        return "".join(cells)
    except TypeError:
        return "".join(cell for cell in cells if isinstance(cell, str))


@dataclass
class Table:
    """``frame`` is indexed by each row's number in the file, counted as a spreadsheet does."""

    source: str
    headings: list[Heading]
    frame: pd.DataFrame
    unfiltered: pd.DataFrame
    delimiter: str | None
    notes: list[str] = field(default_factory=list)
    heading_number: int | None = None
    preamble: str = ""

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def in_workbook(self) -> bool:
        return ", sheet " in self.source

    def cells(self, column: int) -> pd.Series:
        return self.frame.iloc[:, column]

    def cell(self, row: int, column: int) -> Any:
        return self.sample(column, 1, row)[0]

    def sample(self, column: int, count: int, first: int = 0) -> list[Any]:
        """As Python's own values, with "" for a missing one."""
        cells = self.cells(column).iloc[first : first + count].tolist()
        return ["" if cell is pd.NaT or cell is pd.NA or cell != cell else cell for cell in cells]

    def holds_numbers(self, column: int) -> bool:
        return any(
            re.fullmatch(r"\W*\d[\d\s.,'’eE+-]*[^\d:]{0,7}", str(c))
            for c in self.sample(column, 1000)
        )

    def name(self, column: int) -> str:
        return repr(self.headings[column].text) if self.headings[column].text else str(column + 1)

    def error(self, problem: str, column: int | None = None, row: int | None = None) -> ValueError:
        place = [self.source]
        place += [] if row is None else [f"row {self.frame.index[row]}"]
        place += [] if column is None else [f"column {self.name(column)}"]
        if self.in_workbook and row is not None and column is not None:
            place[-1] += f" (cell {colname(column)}{self.frame.index[row]})"
        return ValueError(f"{', '.join(place)}: {problem}")

    def keep(self, rows: Flags) -> None:
        self.frame = self.frame if rows.all() else self.frame[rows]

    def listing(self, columns: Iterable[int] | None = None) -> str:
        """Every column, or those of ``columns`` that could hold an amount."""
        if columns is None:
            return (
                "its columns are "
                f"{', '.join(map(self.name, range(len(self.headings))[:60]))[:2000]}"
            )
        fit = [
            self.name(k)
            for k in list(columns)[:200]
            if self.holds_numbers(k) and not self.headings[k].foreign
        ]
        return f"it could be {' or '.join(fit[:25])}" if fit else "none looks likely"

    def matches(self, name: object) -> list[int]:
        return [k for k, heading in enumerate(self.headings) if fold(heading.text) == fold(name)]

    def find(self, name: str | int, option: str) -> int:
        """The column with this heading, this number, or a heading that alone starts like this."""
        found, wanted = self.matches(name), fold(name)
        if not found and wanted.isdecimal() and 1 <= int(wanted) <= len(self.headings):
            return int(wanted) - 1
        start = re.compile(re.escape(wanted) + r"(?![^\W_])")
        found = found or [k for k, h in enumerate(self.headings) if start.match(fold(h.text))]
        if not found:
            raise self.error(f"{option} {name!r} matches no column; {self.listing()}")
        return self.only(found, f"be {name!r}", option)

    def only(self, candidates: list[int], role: str, option: str) -> int:
        if len(candidates) > 1:
            names = ", ".join(f"{self.name(k)} (number {k + 1})" for k in candidates[:25])
            problem = f"the columns {names} could each {role}; choose one with {option}"
            raise self.error(problem)
        return candidates[0]
