"""Telling a table's data from the other rows under its headings.

Those other rows are a second table, a legend at the foot, the headings again where files were
joined end to end, the titles over such repeats, and closing remarks.

``rows`` is always a DataFrame without empty rows, indexed by each row's number in the file. A
*position* counts its rows from 0. ``written`` is the table's row of headings, as it was written.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from der_env.arrays import Flags, Ints
from der_env.model.headings import fold
from der_files.tables.rows import Recognises, Row, filled_cells, headings_of, is_worded
from der_files.tables.table import blanks, is_value

_MOST_LEGEND_ROWS = 40
# The start of a closing remark.
_REMARK = re.compile(
    r"(?i)\s*("
    r"#(?![a-z/0]+[!?]?$|formula )"  # "# comment", but not a spreadsheet's error such as "#DIV/0!"
    r"|\*"  # "* estimated"
    r"|\W{3,}$"  # a rule, such as "-----"
    r"|(source|notes?|quelle|generated|exported|end of)\b"  # "Source: EIA"
    r")"
)


def _rows_where(rows: pd.DataFrame, test: Callable[[int, pd.Series], Flags]) -> Ints:
    """The positions of the rows whose every cell passes ``test(column, cells)``.

    Nearly all rows fail in the first column, so only the rest are tested in the next. On a million
    rows of five columns, that is about five times as fast as testing every cell.
    """
    positions = np.flatnonzero(test(0, rows.iloc[:, 0]))
    for column in range(1, rows.shape[1]):
        if positions.size == 0:
            break
        positions = positions[test(column, rows.iloc[positions, column])]
    return positions


def without_rows(rows: pd.DataFrame, positions: Ints) -> pd.DataFrame:
    """The rows but for those at these positions. If there are none, nothing is copied."""
    return rows.drop(rows.index[positions]) if positions.size else rows


def without_empty_rows(cells: pd.DataFrame) -> pd.DataFrame:
    if cells.empty:
        return cells
    return without_rows(cells, _rows_where(cells, lambda _, column_cells: blanks(column_cells)))


class NextTable(NamedTuple):
    """Where another table is, in row numbers. It begins at its title, or else at its headings."""

    first_row: int
    heading_row: int


def find_next_table(rows: pd.DataFrame, written: Row, recognises: Recognises) -> NextTable | None:
    """The first other table among the rows, if there is one.

    The table's own headings begin another table only under a title. Without a title, they come from
    files that were joined end to end.
    """
    title_row = None  # where the titles just above the current row begin
    for row_number, row in zip(rows.index, rows.to_numpy().tolist(), strict=True):
        if not is_worded(row):
            title_row = None
            continue
        words = filled_cells(row)
        if len(words) == 1:
            title_row = title_row or row_number
            continue
        is_mere_repeat = row == written and title_row is None
        if not is_mere_repeat and _are_headings(words, recognises):
            return NextTable(first_row=title_row or row_number, heading_row=row_number)
        title_row = None
    return None


def _are_headings(words: Row, recognises: Recognises) -> bool:
    headings = headings_of(words)
    return recognises(headings) > 1 or any(heading.is_power_or_energy for heading in headings)


def find_legend(rows: pd.DataFrame, written: Row) -> int | None:
    """The position of a legend at the foot: after an empty row, lines like ``HEADING: meaning``."""
    foot = rows.iloc[-_MOST_LEGEND_ROWS:, 0]
    headings = {fold(cell) for cell in written} - {""}
    for k in range(1, len(foot)):
        term, colon, _ = str(foot.iloc[k]).partition(":")
        explains_a_heading = colon and fold(term) in headings
        follows_empty_row = foot.index[k] - foot.index[k - 1] > 1
        if explains_a_heading and follows_empty_row and is_worded(foot.iloc[k:]):
            return len(rows) - len(foot) + k
    return None


def find_repeated_headings(rows: pd.DataFrame, written: Row) -> Ints:
    """The positions of the rows that repeat the headings."""
    return _rows_where(rows, lambda column, cells: cells.to_numpy() == written[column])


def find_block_titles(rows: pd.DataFrame, repeats: Ints) -> dict[int, list[int]]:
    """Find the titles in a report that gives each day a title and the headings again.

    Args:
        rows: The rows under the table's first headings.
        repeats: The positions of the rows that repeat the headings.

    Returns:
        For each of the ``repeats`` that is under a title, the positions of that title's rows.
    """
    titles = {}
    for repeat in repeats.tolist():
        first = repeat
        while first > 0 and _is_title(rows.iloc[first - 1].tolist()):
            first -= 1
        if first < repeat:
            titles[repeat] = list(range(first, repeat))
    return titles


def _is_title(row: Row) -> bool:
    """Whether a row of several columns has words in one cell, and nothing in the others."""
    filled = filled_cells(row)
    return len(row) > 1 and len(filled) == 1 and is_worded(filled)


def is_remark(row: Row) -> bool:
    """Whether a row's only cell is a remark, such as "Source: EIA"."""
    first, *others = filled_cells(row)
    return not others and not is_value(first) and bool(_REMARK.match(str(first)))
