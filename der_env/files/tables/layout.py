"""Finding a grid's headings, and which rows are its data."""

import itertools
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from der_env.files.tables.source import Readable, Source
from der_env.files.tables.table import Table, blanks, is_blank, is_value
from der_env.model.headings import Heading

_HEAD_ROWS = 120
_REMARK = re.compile(
    r"\s*(#(?![a-z/0]+[!?]?$|formula )|\*|(source|notes?|quelle|generated|exported|end of)\b)",
    re.IGNORECASE,
)

Recognises = Callable[[list[Heading]], int]


def _labels_the_rest(row: list[Any], below: list[list[Any]], familiar: int) -> bool:
    """Whether a row with numbers in it is headings all the same, as in ``Time,1,2`` or ``,0``."""
    valued = [
        k for k in range(len(row)) if below and all(is_value(other[k]) for other in below[:20])
    ]
    numbers = [str(cell).strip().removesuffix(".0") for cell in row if is_value(cell)]
    counting = numbers == list(map(str, range(len(numbers))))  # as pandas names columns
    if 0 in valued and not is_value(row[0]):
        return not is_blank(row[0]) or counting
    if not all(number.isdecimal() for number in numbers):
        return False
    unlike = 0 in valued and not str(below[0][0]).removesuffix(".0").isdecimal()
    return (counting and len(numbers) == len(row) > 1 and unlike) or bool(
        familiar and any(not (is_value(row[k]) or is_blank(row[k])) for k in valued)
    )


def _lies_over(row: list[Any], below: list[list[Any]]) -> bool:
    """Whether the next row has values, and all but an index have a cell of this row above."""
    above = (
        [cell for cell, under in zip(row, below[0], strict=True) if is_value(under)]
        if below
        else []
    )
    return bool(above) and not any(map(is_blank, above[is_value(below[0][0]) :]))


def _heading_row(head: list[list[Any]], recognises: Recognises) -> int | None:
    """Among the rows of words above the data: the most familiar, the widest, then the first."""
    if head[0] == ["0"] and any(str(row[0]).endswith(".0") for row in head[1:]):
        return 0  # pandas' name for a lone column, whose own zeros it would write as 0.0
    widest = max(sum(not is_blank(cell) for cell in row) for row in head)
    ranked: list[tuple[int, ...]] = []
    begun = None  # the first row that looked like data
    for k, row in enumerate(head):
        filled, below = [cell for cell in row if not is_blank(cell)], head[k + 1 :]
        values = sum(map(is_value, filled))
        familiar = recognises([Heading.of(cell) for cell in filled if not is_value(cell)])
        worded = not values and not any(re.match(r"\W*\d", cell) for cell in filled)
        if worded and familiar and len(filled) > 1 and _lies_over(row, below):
            better = begun is not None and k - begun < 10 and familiar > max([(0, 0), *ranked])[1]
            if better or (begun is None and not _is_unit_row(row)):
                ranked, begun = [], None  # all that was a preamble, even with a few values in it
        if begun is not None:
            continue
        headless = len(row) > 1 and not any(rank[0] > 1 and rank[1] for rank in ranked)
        if not values or (familiar and values < len(filled) - 1):
            remark = str(filled[0]).lstrip().startswith("#")
            ranked.append((min(len(filled), 2), familiar, len(filled), not remark, -k))
        elif headless and _lies_over(row, below) and _labels_the_rest(row, below, familiar):
            return k
        else:
            found = ranked[-1] if ranked else (0, 0, 0)
            full = len(filled) == widest or (found[1] and 1 < found[2] <= len(filled))
            key_and_value = widest == 2 and not is_value(filled[0]) and found[2] != 2
            begun = k if full and not key_and_value else None
    if not ranked:
        return None
    best = max(ranked)
    if best[2] == 1:  # a lone column, perhaps under a title: its heading is the nearest that fits
        best = max(ranked, key=lambda rank: (rank[1] > 0, -rank[4] if rank[1] else rank[4]))
    return -best[4]


def _is_unit_row(row: list[Any]) -> bool:
    if any(map(is_value, row)):
        return False
    headings = [Heading.of(cell) for cell in row if cell.strip(" -–[]()")]
    bare = [
        h
        for h in headings
        if h.multiplied or (h.unit and len(h.text) <= 9 and not re.search(r"\d", h.text))
    ]
    bare = [h for h in bare if h.unit or not h.words]
    return 2 * len(bare) >= len(headings)


def _rows_where(cells: pd.DataFrame, test: Callable[[int, pd.Series], Any]) -> np.ndarray:
    """The rows whose every cell passes. Most fail in the first column, and aren't asked again."""
    rows = np.arange(len(cells))
    for k in range(cells.shape[1]):
        rows = rows[test(k, cells.iloc[rows, k] if k else cells.iloc[:, 0])] if rows.size else rows
    return rows


def _drop(cells: pd.DataFrame, rows: np.ndarray) -> pd.DataFrame:
    return cells.drop(cells.index[rows]) if rows.size else cells


def read_table(
    given: Readable, sheet: str | None, encoding: str | None, recognises: Recognises
) -> Table:
    """``recognises`` counts the headings that mean something, to tell their row from a title."""
    grid = (given if isinstance(given, Source) else Source(given)).grid(sheet, encoding)
    cells, source = grid.cells, grid.name
    if grid.titles is None:
        cells = _drop(cells, _rows_where(cells, lambda _, column: blanks(column)))
    if cells.empty:
        raise ValueError(f"{source} is empty")
    if grid.titles is not None:
        return Table(source, list(map(Heading.of, grid.titles)), cells, cells, None)
    used = cells.shape[1]
    while all(map(is_blank, (last := cells.iloc[:, used - 1].to_numpy())[last != ""])):
        used -= 1
    head, notes = cells.iloc[:_HEAD_ROWS, :used].to_numpy().tolist(), list(grid.notes)
    top = _heading_row(head, recognises)
    titles, first = ([""] * used, 0) if top is None else (head[top], top + 1)
    repeated = _rows_where(
        cells.iloc[first:, :used], lambda k, column: column.to_numpy() == titles[k]
    )
    if top is not None and first < len(head) and _is_unit_row(head[first]):
        titles = [f"{a} {b.strip(' -–')}" for a, b in zip(titles, head[first], strict=True)]
        first, repeated = first + 1, repeated - 1
    if top:
        notes.append(f"the headings are in row {cells.index[top]}; the rows above were left out")
    body = _drop(
        cells.iloc[first:, :used], repeated
    )  # files joined end to end repeat their headings
    preamble = " ".join(map(str, itertools.chain(*head[: top or 0])))
    headings = [Heading.of(str(cell).removesuffix(".0")) for cell in titles]
    table = Table(
        source,
        headings,
        body,
        body,
        grid.delimiter,
        notes,
        int(cells.index[first - 1]) if first else None,
        preamble,
    )
    if body.empty:
        raise ValueError(f"{source} has no rows of data under its headings")
    widths = [] if top is None else [grid.width(row) for row in cells.index[top:first]]
    _trim(table, max(widths, default=used))
    return table


def _trim(table: Table, width: int) -> None:
    """Refuse cells under no heading, and leave out closing remarks."""
    for column in range(width, len(table.headings)):
        if (stray := ~blanks(table.cells(column))).any():
            problem = (
                f"it has {column + 1} cells under {width} headings; put quotes around any cell "
                f"that holds {table.delimiter!r}"
            )
            raise table.error(problem, row=int(stray.argmax()))
    table.headings, table.frame = table.headings[:width], table.frame.iloc[:, :width]
    while len(table) > 1 and len(table.headings) > 1:
        first, *others = [cell for cell in table.frame.iloc[-1] if not is_blank(cell)]
        if others or is_value(first) or not _REMARK.match(first):
            break
        table.notes.append(f"row {table.frame.index[-1]} is a remark, and was left out")
        table.frame = table.frame.iloc[:-1]
    table.unfiltered = table.frame
