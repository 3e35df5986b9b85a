"""Making a table of a file: its headings, over just those rows and columns that are data."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from der_files.tables import body
from der_files.tables.header import Header, find_header
from der_files.tables.rows import Recognises, Row, headings_of
from der_files.tables.source import CellGrid, Source
from der_files.tables.table import Table, blanks, flag, is_blank

# When a bad row may be another table's title, its headings are sought this many rows further down.
_MOST_TITLE_ROWS = 8


def read_table(
    options: Mapping[str, Any], recognises: Recognises, flags: Mapping[str, str], join_blocks: bool
) -> Table:
    """A file's headings and its rows of data.

    Args:
        options: A reader's arguments, by name.
        recognises: Counts the headings that mean something, to tell their row from a title.
        flags: The unusual flags that messages about this file name.
        join_blocks: Whether blocks that repeat the headings under a title are one table. The
            caller must then check that they belong together; see ``Table.block_headings``.

    Raises:
        ValueError: If the file can't be parsed, has no data, or doesn't hold one plain table.
    """
    given = options["path"]
    source = given if isinstance(given, Source) else Source(given)
    grid = source.grid(
        sheet=options.get("sheet"),
        encoding=options.get("encoding"),
        delimiter=options.get("delimiter"),
        sheet_flag=flag("sheet", flags),
    )
    cells = body.without_empty_rows(grid.cells) if grid.titles is None else grid.cells
    if cells.empty:
        raise ValueError(f"{grid.name} is empty")

    # The table begins as the whole grid, and is then cut down to the data.
    table = Table(
        source=grid.name,
        options=options,
        headings=[],
        frame=cells,
        unfiltered=cells,
        delimiter=grid.delimiter,
        notes=list(grid.notes),
        flags=flags,
        file=None if source.path is None else (source.path, grid.sheet),
    )
    if grid.titles is not None:
        if options.get("header_row") is not None:
            raise ValueError(f"{grid.name} has its own headings, so leave out --header-row")
        table.headings = headings_of(grid.titles)
        return table

    _drop_empty_columns(table)
    header = _take_header(table, recognises)
    _cut_off_foot(table, header.written, recognises)
    # This sees the rows while they still include repeated headings and their titles.
    table.next_table = functools.partial(_next_table_at, table.frame, header.written, recognises)
    _drop_repeated_headings(table, header.written, join_blocks)
    if table.frame.empty:
        raise ValueError(f"{grid.name} has no rows of data under its headings; see --header-row")
    _drop_columns_without_headings(table, grid, header)
    _drop_closing_remarks(table)
    table.unfiltered = table.frame
    return table


def _drop_empty_columns(table: Table) -> None:
    """Drop the empty columns at the right, such as the spare ones that a text file is given."""
    width = table.frame.shape[1]
    while _is_empty_column(table.cells(width - 1)):
        width -= 1
    table.frame = table.frame.iloc[:, :width]


def _is_empty_column(column: pd.Series) -> bool:
    cells = column.to_numpy()
    # NumPy rules out the cells that are "". On a million rows, that is about nine times as fast as
    # testing every cell in Python.
    return all(map(is_blank, cells[cells != ""]))


def _take_header(table: Table, recognises: Recognises) -> Header:
    """Give the table its headings, and leave it only the rows under them."""
    stated = table.options.get("header_row")
    header = find_header(table.source, table.frame, stated, recognises, table.flags)
    table.headings = header.headings
    table.heading_number = header.row_numbers[-1] if header.row_numbers else None
    table.preamble = header.preamble
    table.notes += header.notes
    table.frame = table.frame.iloc[header.data_position :]
    return header


def _cut_off_foot(table: Table, written: Row, recognises: Recognises) -> None:
    """End the table where a legend begins, or, if the user chose this table, where another does."""
    if table.options.get("header_row") is not None:
        other = body.find_next_table(table.frame, written, recognises)
        if other is not None:
            table.note(f"another table begins at row {other.first_row}, and was left out")
            table.frame = table.frame.loc[: other.first_row - 1]
    legend = body.find_legend(table.frame, written)
    if legend is not None:
        table.note(f"a legend begins at row {table.frame.index[legend]}, and was left out")
        table.frame = table.frame.iloc[:legend]


def _next_table_at(
    rows: pd.DataFrame, written: Row, recognises: Recognises, row_number: int
) -> int | None:
    """If another table begins at exactly this row, the number of its row of headings."""
    nearby = rows.loc[row_number : row_number + _MOST_TITLE_ROWS]
    other = body.find_next_table(nearby, written, recognises)
    if other is None or other.first_row != row_number:
        return None
    return other.heading_row


def _drop_repeated_headings(table: Table, written: Row, join_blocks: bool) -> None:
    """Drop the rows that repeat the headings, and, if blocks are joined, the titles over them."""
    rows = table.frame
    repeats = body.find_repeated_headings(rows, written)
    titles_by_repeat = body.find_block_titles(rows, repeats) if join_blocks else {}
    table.block_headings = rows.index[list(titles_by_repeat)].tolist()
    table.frame = body.without_rows(rows, np.concatenate([repeats, *titles_by_repeat.values()]))


def _drop_columns_without_headings(table: Table, grid: CellGrid, header: Header) -> None:
    """Drop the columns beyond the end of the row of headings. They must have nothing in them."""
    n_columns = len(table.headings)
    width = max(map(grid.width, header.row_numbers), default=n_columns)
    for column in range(width, n_columns):
        problem = (
            f"it has {column + 1} cells under {width} headings; put quotes around any cell "
            f"that holds {table.delimiter!r}, or give --header-row or --delimiter"
        )
        table.refuse(~blanks(table.cells(column)), problem, column=None)
    table.headings = table.headings[:width]
    table.frame = table.frame.iloc[:, :width]


def _drop_closing_remarks(table: Table) -> None:
    """Drop remarks from the end. In a lone column, a remark can't be told from a bad value."""
    if len(table.headings) <= 1:
        return
    while len(table) > 1 and body.is_remark(list(table.frame.iloc[-1])):
        table.note(f"row {table.frame.index[-1]} is a remark, and was left out")
        table.frame = table.frame.iloc[:-1]
