"""Finding a grid's headings, and which rows are its data."""

import itertools
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from der_env.files.tables.source import Source
from der_env.files.tables.table import STAMP, Table, blanks, flag, is_blank, is_value, two_tables
from der_env.model.headings import Heading, fold

_HEAD_ROWS = 120
_MOST_LEGEND_ROWS = 40
_REMARK = re.compile(
    r"(?i)\s*(#(?![a-z/0]+[!?]?$|formula )|\*|\W{3,}$|"
    r"(source|notes?|quelle|generated|exported|end of)\b)"
)
Recognises = Callable[[list[Heading]], int]


def _labels_the_rest(row: list[Any], below: list[list[Any]], familiar: int) -> bool:
    """Whether a row with numbers in it is headings all the same, as in ``Time,1,2`` or ``,0``."""
    valued = [k for k in range(len(row)) if below and all(is_value(r[k]) for r in below[:20])]
    numbers = [str(cell).strip().removesuffix(".0") for cell in row if is_value(cell)]
    counting = numbers == list(map(str, range(len(numbers))))  # as pandas names columns
    if 0 in valued and not is_value(row[0]):
        return not is_blank(row[0]) or counting
    if not all(number.isdecimal() for number in numbers):
        return False
    unlike = 0 in valued and not str(below[0][0]).removesuffix(".0").isdecimal()
    worded = familiar and any(not (is_value(row[k]) or is_blank(row[k])) for k in valued)
    return (counting and len(numbers) == len(row) > 1 and unlike) or bool(worded)


def _lies_over(row: list[Any], below: list[list[Any]]) -> bool:
    """Whether the next row has values, and all but an index have a cell of this row above."""
    above = [row[k] for under in below[:1] for k, cell in enumerate(under) if is_value(cell)]
    return bool(above) and not any(map(is_blank, above[is_value(below[0][0]) :]))


def _is_worded(filled: list[Any]) -> bool:
    return not any(is_value(cell) or re.match(r"\W*\d", cell) for cell in filled)


def _is_like(row: list[Any], other: list[Any]) -> bool:
    """Whether both are data: values in the same places, and a label or a timestamp in common."""
    pairs = [(str(a), str(b)) for a, b in zip(row, other, strict=True) if not is_blank(a)]
    shared = any(a == b or (re.fullmatch(STAMP, a) and re.fullmatch(STAMP, b)) for a, b in pairs)
    return shared and list(map(is_value, row)) == list(map(is_value, other))


def _is_data_under(above: list[Any], row: list[Any], recognises: Recognises) -> bool:
    """Whether a row has values right under familiar headings, whatever words it holds besides."""
    titles = [cell for cell in above if not is_blank(cell)]
    if not _is_worded(titles) or len(titles) < sum(not is_blank(cell) for cell in row):
        return False
    over_values = [title for title, cell in zip(above, row, strict=True) if is_value(cell)]
    return recognises(list(map(Heading.of, over_values))) > 0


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
        if _is_worded(filled) and familiar and len(filled) > 1 and _lies_over(row, below):
            better = begun is not None and k - begun < 10 and familiar > max([(0, 0), *ranked])[1]
            if better or (begun is None and not _is_unit_row(row)):
                ranked, begun = [], None  # all that was a preamble, even with a few values in it
        if begun is not None:
            continue
        headless = len(row) > 1 and not any(rank[0] > 1 and rank[1] for rank in ranked)
        mostly_words = familiar and values < len(filled) - 1
        is_data = (below and _is_like(row, below[0])) or (
            k > 0 and _is_data_under(head[k - 1], row, recognises)
        )
        if not values or (mostly_words and not is_data):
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
    short = [h for h in headings if h.unit and len(h.text) <= 9 and not re.search(r"\d", h.text)]
    bare = short + [h for h in headings if h.multiplied and not h.words]
    return 2 * len(bare) >= len(headings)


def _rows_where(cells: pd.DataFrame, test: Callable[[int, pd.Series], Any]) -> np.ndarray:
    """The rows whose every cell passes. Most fail in the first column, and aren't asked again."""
    rows = np.arange(len(cells))
    for k in range(cells.shape[1]):
        rows = rows[test(k, cells.iloc[rows, k] if k else cells.iloc[:, 0])] if rows.size else rows
    return rows


def _drop(cells: pd.DataFrame, rows: np.ndarray) -> pd.DataFrame:
    return cells.drop(cells.index[rows]) if rows.size else cells


def _earlier_table(head: list[list[Any]], top: int) -> int | None:
    """A row above the headings that has the same units, and two rows of the same kind of data."""
    kinds = [Heading.of(cell).kind for cell in head[top]]
    for k in range(top - 2) if {"power", "energy"} & set(kinds) else ():
        data = {tuple(map(is_value, row)) for row in head[k + 1 : k + 3] + head[top + 1 : top + 2]}
        if len(data) == 1 and any(*data) and [Heading.of(c).kind for c in head[k]] == kinds:
            return k
    return None


def _next_table(rows: pd.DataFrame, titles: list[Any], recognises: Recognises) -> tuple[int, ...]:
    """The row where another table begins, and that of its headings. Files that were joined end to
    end only repeat their headings, with no title."""
    title = None
    for number, row in zip(rows.index, rows.to_numpy().tolist(), strict=True):
        filled = [cell for cell in row if not is_blank(cell)] if _is_worded(row) else []
        headings = list(map(Heading.of, filled))
        familiar = recognises(headings) > 1 or any(h.kind in ("power", "energy") for h in headings)
        if len(filled) > 1 and familiar and (title or row != titles):
            return title or number, number
        title = title or number if len(filled) == 1 else None
    return ()


def _block_titles(rows: pd.DataFrame, repeats: np.ndarray) -> dict[int, list[int]]:
    """Some reports give each day a title and the headings again.

    ``repeats`` are the positions of the rows that repeat the headings. For each of them that is
    under a title, this returns the positions of that title's rows.
    """
    titles = {}
    for repeat in repeats.tolist():
        first = repeat
        while first > 0 and _is_title(rows.iloc[first - 1].tolist()):
            first -= 1
        if first < repeat:
            titles[repeat] = list(range(first, repeat))
    return titles


def _is_title(row: list[Any]) -> bool:
    filled = [cell for cell in row if not is_blank(cell)]
    return len(row) > 1 and len(filled) == 1 and _is_worded(filled)


def _legend_start(rows: pd.DataFrame, titles: list[Any]) -> int | None:
    """The position of a legend at the foot: after an empty row, lines like ``HEADING: meaning``."""
    foot = rows.iloc[-_MOST_LEGEND_ROWS:, 0]
    explained = {fold(title) for title in titles} - {""}
    for k in range(1, len(foot)):
        name, colon, _ = str(foot.iloc[k]).partition(":")
        after_empty_row = foot.index[k] - foot.index[k - 1] > 1
        if colon and after_empty_row and fold(name) in explained and _is_worded(list(foot[k:])):
            return len(rows) - len(foot) + k
    return None


def _stated_row(given: object, cells: pd.DataFrame, source: str) -> int | None:
    if str(given).lower() == "none":
        return None
    if not str(given).isdecimal() or int(str(given)) not in cells.index:
        problem = "takes 'none', or the number from 1 of a row that isn't empty"
        raise ValueError(f"{source}: --header-row {problem}; got {given!r}")
    return int(cells.index.get_loc(int(str(given))))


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
    """
    path, stated = options["path"], options.get("header_row")
    opened = path if isinstance(path, Source) else Source(path)
    sheet, encoding, delimiter = map(options.get, ("sheet", "encoding", "delimiter"))
    grid = opened.grid(sheet, encoding, delimiter, flag("sheet", flags))
    file = None if opened.path is None else (opened.path, grid.sheet)
    cells, source = grid.cells, grid.name
    if grid.titles is None:
        cells = _drop(cells, _rows_where(cells, lambda _, column: blanks(column)))
    if cells.empty:
        raise ValueError(f"{source} is empty")
    if grid.titles is not None:
        if stated is not None:
            raise ValueError(f"{source} has its own headings, so leave out --header-row")
        headings = list(map(Heading.of, grid.titles))
        return Table(source, options, headings, cells, cells, None, flags=flags, file=file)
    used = cells.shape[1]
    while all(map(is_blank, (last := cells.iloc[:, used - 1].to_numpy())[last != ""])):
        used -= 1
    cells, notes = cells.iloc[:, :used], list(grid.notes)
    top = None if stated is None else _stated_row(stated, cells, source)
    head = cells.iloc[: (top or 0) + _HEAD_ROWS].to_numpy().tolist()
    if stated is None and (top := _heading_row(head, recognises)):
        if (earlier := _earlier_table(head, top)) is not None:
            problem = two_tables(cells.index[earlier], cells.index[top], flags)
            raise ValueError(f"{source}: {problem}")
        notes.append(f"the headings are in row {cells.index[top]}; the rows above were left out")
    written, first = ([""] * used, 0) if top is None else (head[top], top + 1)
    titles = written
    if top is not None and first < len(head) and _is_unit_row(head[first]):
        titles = [f"{a} {b.strip(' -–')}" for a, b in zip(written, head[first], strict=True)]
        first += 1
    rows = cells.iloc[first:]
    if stated is not None and (found := _next_table(rows, written, recognises)):
        notes.append(f"another table begins at row {found[0]}, and was left out")
        rows = rows.loc[: found[0] - 1]
    if (legend := _legend_start(rows, written)) is not None:
        notes.append(f"a legend begins at row {rows.index[legend]}, and was left out")
        rows = rows.iloc[:legend]
    repeats = _rows_where(rows, lambda k, column: column.to_numpy() == written[k])
    blocks = _block_titles(rows, repeats) if join_blocks else {}
    body = _drop(rows, np.concatenate([repeats, *blocks.values()]))
    if body.empty:
        raise ValueError(f"{source} has no rows of data under its headings; see --header-row")

    def next_table(number: int) -> int | None:
        found = _next_table(rows.loc[number : number + 8], written, recognises)
        return found[1] if found and found[0] == number else None

    headings = [Heading.of(str(cell).removesuffix(".0")) for cell in titles]
    table = Table(
        source, options, headings, body, body, grid.delimiter, notes, flags=flags, file=file
    )
    table.block_headings = rows.index[list(blocks)].tolist()
    table.next_table = next_table
    table.heading_number = int(cells.index[first - 1]) if first else None
    table.preamble = " ".join(map(str, itertools.chain(*head[: top or 0])))
    widths = [] if top is None else [grid.width(row) for row in cells.index[top:first]]
    _trim(table, max(widths, default=used))
    return table


def _trim(table: Table, width: int) -> None:
    """Refuse cells under no heading, and leave out closing remarks."""
    for column in range(width, len(table.headings)):
        problem = f"it has {column + 1} cells under {width} headings; put quotes around any cell"
        advice = f"that holds {table.delimiter!r}, or give --header-row or --delimiter"
        table.refuse(~blanks(table.cells(column)), f"{problem} {advice}", None)
    table.headings, table.frame = table.headings[:width], table.frame.iloc[:, :width]
    while len(table) > 1 and len(table.headings) > 1:
        first, *others = [cell for cell in table.frame.iloc[-1] if not is_blank(cell)]
        if others or is_value(first) or not _REMARK.match(first):
            break
        table.note(f"row {table.frame.index[-1]} is a remark, and was left out")
        table.frame = table.frame.iloc[:-1]
    table.unfiltered = table.frame
