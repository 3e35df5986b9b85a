"""Numbers as people write them: 1,234.5 and 1.234,5 and 1 234,5 and 85%.

The hard part is the decimal *mark*, since "1.200" may be 1.2 or 1200. The user may state the mark.
Otherwise a cell that is a number with only one of the two marks, such as "1.25", proves which the
file uses. If no cell proves it and the choice would change a value, the reader asks the user.
"""

import contextlib
import functools
import math
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from numbers import Real

import numpy as np

from der_env.arrays import Floats
from der_env.model.headings import Heading, Unit
from der_files.tables.table import NARROW, Table, joined

# With either mark, these may part groups of digits: four kinds of space, and two apostrophes.
_GROUP_SEPARATORS = " \xa0\u202f\u2009'’"
_INVISIBLE = "\u200b\u200e\u200f\ufeff"  # zero-width spaces, and marks for the direction of text
_MARK_BY_OPTION = {".": ".", ",": ",", "point": ".", "dot": ".", "comma": ",", None: None}
_CELLS_TO_CACHE = 100_000


def _number_pattern(mark: str, thousands: str) -> re.Pattern[str]:
    """A number with this decimal mark. The examples have "." as the mark and "," for thousands."""
    in_thousands = rf"[1-9]\d{{0,2}}(?:[{thousands}{_GROUP_SEPARATORS}]\d{{3}})+"  # "1,234,567"
    in_lakhs = rf"[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"  # "12,34,567"
    return re.compile(
        r"[-+]?"
        rf"(?:(?:\d+|{in_thousands}|{in_lakhs})(?:[{mark}]\d*)?"  # "12", "12." or "1,234.5"
        rf"|[{mark}]\d+)"  # ".5"
        r"(?:[eE][-+]?\d+)?"  # "e-3"
    )


_NUMBER_BY_MARK = {
    ".": _number_pattern(mark=".", thousands=","),
    ",": _number_pattern(mark=",", thousands="."),
}
# Tables for str.translate, which turn the mark into a point and delete the separators.
_TO_PYTHON_BY_MARK = {
    ".": str.maketrans(".", ".", "," + _GROUP_SEPARATORS),
    ",": str.maketrans(",", ".", "." + _GROUP_SEPARATORS),
}
# A number with a unit after it, such as "85%" or "7.5 kW".
_NUMBER_AND_SUFFIX = re.compile(r"(.*\d)\s*(%|[A-Za-z]{1,7})")


def _split_cell(cell: str) -> tuple[str, str]:
    """The number's own characters, and any unit written after them."""
    text = cell.strip()
    if not cell.isascii():
        text = text.translate(NARROW)
    text = text.strip(_INVISIBLE)
    # These are two ways in which exports keep Excel from reformatting a number: '012 and ="012".
    text = text.removeprefix("'")
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    if text.startswith("(") and text.endswith(")"):  # an accountant's negative
        text = f"-{text[1:-1]}"
    if text[-1:].isdigit():
        return text, ""
    match = _NUMBER_AND_SUFFIX.fullmatch(text)
    return (match[1], match[2]) if match else (text, "")


def read_number(text: str, mark: str) -> float:
    """The text's value, or NaN if it is not a number with this decimal mark."""
    if not _NUMBER_BY_MARK[mark].fullmatch(text):
        return math.nan
    return float(text.translate(_TO_PYTHON_BY_MARK[mark]))


def exact_number(cell: str, mark: str) -> Decimal | None:
    """The cell's value without rounding, or ``None`` if it is not a number alone, with no unit."""
    text, suffix = _split_cell(cell)
    if suffix or not _NUMBER_BY_MARK[mark].fullmatch(text):
        return None
    return Decimal(text.translate(_TO_PYTHON_BY_MARK[mark]))


def _first_proven_mark(cells: Iterable[object]) -> str | None:
    """The mark of the first cell that is a number with only one of the two marks."""
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            text, _ = _split_cell(cell)
            marks = [mark for mark, pattern in _NUMBER_BY_MARK.items() if pattern.fullmatch(text)]
            if len(marks) == 1:
                return marks[0]
    return None


def _finite_or_nan(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)


def _parse_cells(cells: list[object], mark: str) -> tuple[Floats, dict[str, int]]:
    """Read cells one by one.

    Returns:
        The values, with NaN where there is no finite number. Also, for each suffix that follows a
        number, the first row that has it. Suffixes are in lower case, and a bare number has "".
    """

    # On a million cells with a thousand different values, the cache makes this about six times as
    # fast. It is typed, since True equals 1.
    @functools.lru_cache(_CELLS_TO_CACHE, typed=True)
    def parse(cell: object) -> tuple[float, str]:
        if isinstance(cell, str):
            text, suffix = _split_cell(cell)
            return read_number(text, mark), suffix.lower()
        if isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
            return float(cell), ""
        return math.nan, ""

    parsed = list(map(parse, cells))
    values = _finite_or_nan(np.array([value for value, _ in parsed]))
    first_row_by_suffix: dict[str, int] = {}
    for row in np.flatnonzero(~np.isnan(values)).tolist():
        _, suffix = parsed[row]
        first_row_by_suffix.setdefault(suffix, row)
    return values, first_row_by_suffix


class NumberReader:
    """Reads the numbers in a table's columns.

    Args:
        table: The table.
        columns: Columns of numbers. Any of them can prove the decimal mark for the others.
        decimal: The user's ``--decimal``, if they gave it.
    """

    def __init__(self, table: Table, columns: Sequence[int], decimal: str | None) -> None:
        if decimal not in _MARK_BY_OPTION:
            raise ValueError(f"--decimal takes '.' or ',', got {decimal!r}")
        self.table = table
        self.columns = columns
        self.stated_mark = _MARK_BY_OPTION[decimal]

    def read(self, column: int) -> tuple[Floats, Unit | None]:
        """The values, with NaN where there is no number, and the unit if the cells carry one.

        Raises:
            ValueError: If the decimal mark is in doubt, or the cells' units are unknown or mixed.
        """
        series = self.table.cells(column)
        if series.dtype.kind in "iuf":  # a pandas object's integers or floats
            return _finite_or_nan(series.to_numpy(float, na_value=np.nan)), None
        cells = series.tolist()
        text = joined(cells)
        has_marks = "." in text or "," in text
        mark = self._mark(column, cells) if has_marks else "."

        # NumPy reads plain numbers faster than _parse_cells, by up to ten times. But it would take
        # "1_000" and True for numbers, and it fails at a cell such as "1,000" or "7 kW".
        if mark == "." and "_" not in text and set(map(type, cells)) <= {str, float}:
            with contextlib.suppress(ValueError):
                return _finite_or_nan(series.to_numpy().astype(float)), None

        values, first_row_by_suffix = _parse_cells(cells, mark)
        return values, self._unit_in_cells(column, first_row_by_suffix)

    def proven_mark(self, column: int) -> str | None:
        """The mark that the user stated, or that this column proves, or that another column does.

        Rows that ``--where`` left out count too.
        """
        if self.stated_mark:
            return self.stated_mark
        for witness in (column, *self.columns):
            cells = self.table.unfiltered.iloc[:, witness]
            mark = _first_proven_mark(cells.to_numpy()) if cells.dtype == object else None
            if mark:
                return mark
        return None

    def _mark(self, column: int, cells: list[object]) -> str:
        """The mark to read a column with. If none is proven, the choice must change no value."""
        if mark := self.proven_mark(column):
            return mark
        for row, cell in enumerate(cells):
            if not isinstance(cell, str):
                continue
            text, _ = _split_cell(cell)
            # Where commas part the cells, a bare point is a decimal point.
            if self.table.delimiter == "," and "," not in text:
                continue
            with_point, with_comma = read_number(text, "."), read_number(text, ",")
            if abs(with_point - with_comma) > 0:  # false if either is NaN, unlike !=
                problem = (
                    f"{cell!r} is {with_point:g} with --decimal . but {with_comma:g} with "
                    "--decimal , and nothing in the file settles it"
                )
                raise self.table.error(problem, column, row)
        return "."

    def _unit_in_cells(self, column: int, first_row_by_suffix: dict[str, int]) -> Unit | None:
        """The unit that a column's cells carry, or ``None`` if all its numbers are bare.

        A bare number is in the heading's unit. Every number must be in the same known unit, which
        must be the heading's if the heading has one.
        """
        rows_with_suffix = [row for suffix, row in first_row_by_suffix.items() if suffix]
        if not rows_with_suffix:
            return None
        heading_unit = self.table.headings[column].unit
        units = {Heading.of(suffix).unit for suffix in first_row_by_suffix if suffix}
        if heading_unit is not None or "" in first_row_by_suffix:
            units.add(heading_unit)
        if len(units) > 1 or None in units:
            row = rows_with_suffix[0]
            cell = self.table.cell(row, column)
            problem = f"{cell!r} doesn't share one known unit with the rest of its column"
            raise self.table.error(problem, column, row)
        return units.pop()
