"""Numbers as people write them: 1,234.5 and 1.234,5 and 1 234,5 and 85%."""

import contextlib
import functools
import math
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from der_env.files.tables.table import NARROW, Table, joined
from der_env.kernels.machine.arrays import Floats
from der_env.model.headings import Heading, Unit

_SPACES = " \xa0\u202f\u2009'’"


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group}{_SPACES}]\d{{3}})+"
    grouped += rf"|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"  # in lakhs
    return re.compile(rf"[-+]?(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_CLEANERS = {m: str.maketrans(m, ".", other + _SPACES) for m, other in (".,", ",.")}
_SUFFIX = re.compile(r"(.*\d)\s*(%|[A-Za-z]{1,7})")


def _tidy(cell: str) -> tuple[str, str]:
    """The number's own characters, and any unit written after them."""
    text = cell.strip() if cell.isascii() else cell.strip().translate(NARROW)
    text = text.strip("\u200b\u200e\u200f\ufeff").removeprefix("'")
    if text.startswith('="') and text.endswith('"'):  # how exports keep Excel from reformatting
        text = text[2:-1]
    if text.startswith("(") and text.endswith(")"):  # an accountant's negative
        text = f"-{text[1:-1]}"
    if text[-1:].isdigit():
        return text, ""
    match = _SUFFIX.fullmatch(text)
    return (match[1], match[2]) if match else (text, "")


def read_number(text: str, mark: str) -> float:
    """NaN if it is not a number with this decimal mark."""
    return float(text.translate(_CLEANERS[mark])) if _PATTERNS[mark].fullmatch(text) else math.nan


def exact_number(cell: str, mark: str) -> Decimal | None:
    text, suffix = _tidy(cell)
    fits = not suffix and _PATTERNS[mark].fullmatch(text)
    return Decimal(text.translate(_CLEANERS[mark])) if fits else None


def _proven_mark(cells: Iterable[Any]) -> str | None:
    """The mark of the first cell that is a number with only one of the two."""
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            text = _tidy(cell)[0]
            fits = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)]
            if len(fits) == 1:
                return fits[0]
    return None


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)


class NumberReader:
    """Reads a table's numbers. Any of ``columns`` can settle the decimal mark for the others."""

    def __init__(self, table: Table, columns: Sequence[int], decimal: str | None) -> None:
        names = {".": ".", ",": ",", "point": ".", "dot": ".", "comma": ",", None: None}
        if decimal not in names:
            raise ValueError(f"--decimal takes '.' or ',', got {decimal!r}")
        self.table, self.columns, self.decimal = table, columns, names[decimal]

    def proven_mark(self, column: int) -> str | None:
        others = (self.table.unfiltered.iloc[:, k] for k in (column, *self.columns))
        marks = (_proven_mark(cells.to_numpy()) for cells in others if cells.dtype == object)
        return self.decimal or next(filter(None, marks), None)

    def _mark(self, column: int, cells: list[Any]) -> str:
        if mark := self.proven_mark(column):
            return mark
        for row, cell in enumerate(cells):
            text = _tidy(cell)[0] if isinstance(cell, str) else ""
            point, comma = read_number(text, "."), read_number(text, ",")
            # Where commas part the cells, a bare point is a decimal point.
            plain = self.table.delimiter == "," and "," not in text
            if abs(point - comma) > 0 and not plain:
                both = f"{cell!r} is {point:g} with --decimal . but {comma:g} with --decimal ,"
                raise self.table.error(f"{both} and nothing in the file settles it", column, row)
        return "."

    def read(self, column: int) -> tuple[Floats, Unit | None]:
        """The values, with NaN where there is no number, and the unit if the cells carry one."""
        found = self.table.cells(column)
        if found.dtype.kind in "iuf":
            return _finite(found.to_numpy(float, na_value=np.nan)), None
        cells = found.tolist()
        text = joined(cells)
        mark = self._mark(column, cells) if "." in text or "," in text else "."
        if mark == "." and "_" not in text and set(map(type, cells)) <= {str, float}:
            with contextlib.suppress(ValueError):
                return _finite(found.to_numpy().astype(float)), None

        @functools.lru_cache(100_000, typed=True)
        def parse(cell: Any) -> tuple[float, str]:
            if isinstance(cell, str):
                digits, suffix = _tidy(cell)
                return read_number(digits, mark), suffix.lower()
            is_number = isinstance(cell, Real | Decimal) and type(cell) is not bool
            return float(cell) if is_number else math.nan, ""

        parsed = list(map(parse, cells))
        values = _finite(np.array([value for value, _ in parsed]))
        first_with: dict[str, int] = {}
        for row in np.flatnonzero(~np.isnan(values)).tolist():
            first_with.setdefault(parsed[row][1], row)
        stated = self.table.headings[column].unit
        units = {Heading.of(suffix).unit if suffix else stated for suffix in first_with}
        for suffix, row in first_with.items():
            if suffix and (len(units) > 1 or None in units or stated not in (None, *units)):
                cell = self.table.cell(row, column)
                problem = f"{cell!r} doesn't share one known unit with the rest of its column"
                raise self.table.error(problem, column, row)
        return values, units.pop() if any(first_with) else None
