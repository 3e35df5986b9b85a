"""Tests on a grid's rows, which the searches for the headings and for the data share."""

import re
from collections.abc import Callable, Iterable

from der_env.model.headings import Heading
from der_files.tables.table import is_blank, is_value

# A text file's cells are strings. A workbook's may also be numbers, dates, times or booleans.
Row = list[object]
# Counts the headings that are *familiar*: those that mean something in the kind of file being read.
Recognises = Callable[[list[Heading]], int]

# A digit with nothing but punctuation before it, as in "7 kW" or "(3) Notes".
_LEADING_DIGIT = re.compile(r"\W*\d")


def filled_cells(row: Iterable[object]) -> Row:
    return [cell for cell in row if not is_blank(cell)]


def is_worded(cells: Iterable[object]) -> bool:
    """Whether no cell is a value, or even begins with a number."""
    return not any(is_value(cell) or _LEADING_DIGIT.match(str(cell)) for cell in cells)


def headings_of(cells: Iterable[object]) -> list[Heading]:
    return [Heading.of(cell) for cell in cells]
