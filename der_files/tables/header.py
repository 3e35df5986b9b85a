"""Finding a grid's row of headings, and any row of units under it.

Files often begin with a title, or with lines such as ``Account,1234``. Unless the user names the
row of headings, the first rows are read from the top. Each row of words is a candidate, until a row
that looks like data ends the search. The best candidate is then the row of headings. Two things
complicate this:

* A preamble can look like data. So a row of familiar headings that stands right over values starts
  the search afresh, even a little after the data seemed to begin.
* Headings can be numbers, as in ``Time,1,2``. Such a row is told from data by the rows under it.

Empty rows have been dropped by now. A *position* counts the remaining rows from 0, and a *row
number* is the row's number in the file, from 1.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from der_env.model.headings import Heading
from der_files.amounts import has_digit
from der_files.tables.rows import Recognises, Row, filled_cells, headings_of, is_worded
from der_files.tables.table import TIMESTAMP, is_blank, is_value, two_tables

_ROWS_TO_SEARCH = 120
# Fewer rows than this that looked like data may yet prove to be a preamble.
_PREAMBLE_DATA_LIMIT = 10
_ROWS_TO_JUDGE_A_COLUMN = 20
_LONGEST_BARE_UNIT = 9  # in characters; a longer cell is a heading with a unit in it


@dataclass(frozen=True)
class Header:
    """The top of a table, down to where its data begins.

    Attributes:
        written: The cells of the row of headings. They are empty if the file has no such row.
        headings: Each column's heading, joined with its cell in any row of units.
        row_numbers: The numbers of the rows of headings and of units, where the file has them.
        data_position: The position of the first row under those.
        preamble: All the text above the headings.
        notes: What to tell the user about the choice.
    """

    written: Row
    headings: list[Heading]
    row_numbers: list[int]
    data_position: int
    preamble: str
    notes: list[str]


def find_header(
    name: str, cells: pd.DataFrame, stated: object, recognises: Recognises, flags: Mapping[str, str]
) -> Header:
    """Find the headings of a grid that has no empty rows.

    Args:
        name: The file, as messages name it.
        cells: The grid's cells, indexed by row number.
        stated: The user's ``header_row``: a row number, "none", or ``None`` to search.
        recognises: Counts the *familiar* headings: those that mean something in this kind of file.
        flags: This file's own command-line flags, for messages. See ``Table.flags``.

    Raises:
        ValueError: If the stated row is no row of the grid, or if the search finds two tables.
    """
    if stated is not None:
        return _header_at(cells, _stated_position(name, cells, stated), notes=[])

    head = cells.iloc[:_ROWS_TO_SEARCH].to_numpy().tolist()
    position = _search(head, recognises)
    notes = []
    if position is not None and position > 0:
        row_number = cells.index[position]
        earlier = _earlier_table(head, position)
        if earlier is not None:
            raise ValueError(f"{name}: {two_tables(cells.index[earlier], row_number, flags)}")
        notes.append(f"the headings are in row {row_number}; the rows above were left out")
    return _header_at(cells.iloc[:_ROWS_TO_SEARCH], position, notes)


def _stated_position(name: str, cells: pd.DataFrame, stated: object) -> int | None:
    """The position of the row that the user named, or ``None`` if they said that there is none."""
    text = str(stated)
    if text.lower() == "none":
        return None
    if not text.isdecimal() or int(text) not in cells.index:
        raise ValueError(
            f"{name}: --header-row takes 'none', or the number from 1 of a row that isn't empty; "
            f"got {stated!r}"
        )
    return int(cells.index.get_loc(int(text)))


def _header_at(cells: pd.DataFrame, position: int | None, notes: list[str]) -> Header:
    """The header whose row of headings is at this position, or one with empty headings."""
    if position is None:
        empty: Row = [""] * cells.shape[1]
        return Header(
            written=empty,
            headings=headings_of(empty),
            row_numbers=[],
            data_position=0,
            preamble="",
            notes=notes,
        )

    head = cells.iloc[: position + 2].to_numpy().tolist()
    written = head[position]
    titles = [str(cell) for cell in written]
    data_position = position + 1
    if data_position < len(head) and _is_unit_row(head[data_position]):
        units = [cell.strip(" -–") for cell in head[data_position]]
        titles = [f"{title} {unit}" for title, unit in zip(titles, units, strict=True)]
        data_position += 1
    return Header(
        written=written,
        headings=headings_of(map(_without_point_zero, titles)),
        row_numbers=cells.index[position:data_position].tolist(),
        data_position=data_position,
        preamble=" ".join(str(cell) for row in head[:position] for cell in row),
        notes=notes,
    )


def _without_point_zero(text: str) -> str:
    """``1`` for ``1.0``, which is how a workbook holds a whole number."""
    return text.removesuffix(".0")


@dataclass(frozen=True)
class _Candidate:
    """A row that may be the headings.

    Attributes:
        position: Where the row is.
        n_filled: How many of its cells are not blank.
        n_familiar: How many of its cells are familiar headings.
        is_comment: Whether it begins with "#".
    """

    position: int
    n_filled: int
    n_familiar: int
    is_comment: bool

    @property
    def is_familiar_row(self) -> bool:
        """Whether it has several cells, of which at least one is a familiar heading."""
        return self.n_filled > 1 and self.n_familiar > 0

    def rank(self) -> tuple[int, ...]:
        """The row with the highest rank is the likeliest to hold the headings.

        A row of several cells beats a row of one. Ties go to the row with more familiar headings,
        then to that with more cells, then to one that is no comment, and last to the higher row.
        """
        has_several_cells = self.n_filled > 1
        return (
            has_several_cells,
            self.n_familiar,
            self.n_filled,
            not self.is_comment,
            -self.position,
        )


def _search(head: list[Row], recognises: Recognises) -> int | None:
    """The position of the headings among a grid's first rows, or ``None`` if there are none."""
    if _is_unnamed_pandas_column(head):
        return 0
    most_filled = max(len(filled_cells(row)) for row in head)
    candidates: list[_Candidate] = []
    data_position = None  # where the data seems to begin

    for position, row in enumerate(head):
        below = head[position + 1 :]
        filled = filled_cells(row)
        this = _Candidate(
            position=position,
            n_filled=len(filled),
            n_familiar=recognises(headings_of(cell for cell in filled if not is_value(cell))),
            is_comment=str(filled[0]).lstrip().startswith("#"),
        )

        is_plainly_headings = this.is_familiar_row and is_worded(filled) and _lies_over(row, below)
        if is_plainly_headings and _ends_a_preamble(row, this, candidates, data_position):
            candidates = []
            data_position = None
        if data_position is not None:
            continue

        has_familiar_row = any(candidate.is_familiar_row for candidate in candidates)
        if _is_row_of_words(head, this, recognises):
            candidates.append(this)
        elif not has_familiar_row and _is_numbered_headings(row, below, this.n_familiar):
            return position
        elif _begins_the_data(filled, candidates, most_filled):
            data_position = position

    return _best_position(candidates)


def _is_unnamed_pandas_column(head: list[Row]) -> bool:
    """Whether the first row is the "0" with which pandas heads a lone column that has no name.

    In a column that writes whole numbers as "2.0", a zero that was data would be "0.0".
    """
    return head[0] == ["0"] and any(str(row[0]).endswith(".0") for row in head[1:])


def _lies_over(row: Row, below: list[Row]) -> bool:
    """Whether the next row has values, and this row has a cell over each of them.

    The first column needs no cell over it, since pandas writes no heading for its index.
    """
    if not below:
        return False
    value_columns = [k for k, cell in enumerate(below[0]) if is_value(cell)]
    return bool(value_columns) and not any(is_blank(row[k]) for k in value_columns if k > 0)


def _ends_a_preamble(
    row: Row, this: _Candidate, candidates: list[_Candidate], data_position: int | None
) -> bool:
    """Whether a row that looks plainly like headings makes all the rows above it a preamble."""
    if data_position is None:
        return not _is_unit_row(row)  # units belong to the candidate above them
    n_familiar_to_beat = max(candidates, key=_Candidate.rank).n_familiar if candidates else 0
    is_near = this.position - data_position < _PREAMBLE_DATA_LIMIT
    return is_near and this.n_familiar > n_familiar_to_beat


def _is_row_of_words(head: list[Row], this: _Candidate, recognises: Recognises) -> bool:
    """Whether a row has no values, or has familiar words and is not data despite its values."""
    position = this.position
    row = head[position]
    n_values = sum(map(is_value, row))
    if n_values == 0:
        return True
    n_words = this.n_filled - n_values
    if this.n_familiar == 0 or n_words < 2:
        return False
    if position + 1 < len(head) and _are_alike(row, head[position + 1]):
        return False
    return position == 0 or not _is_data_under(head[position - 1], row, recognises)


def _are_alike(row: Row, other: Row) -> bool:
    """Whether two rows are both data: they have values in the same places, and a cell in common.

    Any two timestamps in one column count as a cell in common.
    """
    if _value_pattern(row) != _value_pattern(other):
        return False
    for cell, other_cell in zip(map(str, row), map(str, other), strict=True):
        are_timestamps = TIMESTAMP.fullmatch(cell) and TIMESTAMP.fullmatch(other_cell)
        if are_timestamps or (cell == other_cell and not is_blank(cell)):
            return True
    return False


def _value_pattern(row: Row) -> list[bool]:
    """For each cell, whether it is a value."""
    return [is_value(cell) for cell in row]


def _is_data_under(above: Row, row: Row, recognises: Recognises) -> bool:
    """Whether a row has values right under familiar headings, whatever words it holds besides."""
    titles = filled_cells(above)
    if not is_worded(titles) or len(titles) < len(filled_cells(row)):
        return False
    over_values = [title for title, cell in zip(above, row, strict=True) if is_value(cell)]
    return recognises(headings_of(over_values)) > 0


def _is_numbered_headings(row: Row, below: list[Row], n_familiar: int) -> bool:
    """Whether a row with numbers in it is headings all the same, as in ``Time,1,2`` or ``,0``."""
    if len(row) < 2 or not _lies_over(row, below):
        return False
    sample = below[:_ROWS_TO_JUDGE_A_COLUMN]
    value_columns = [k for k in range(len(row)) if all(is_value(under[k]) for under in sample)]
    first_column_has_values = 0 in value_columns
    numbers = [_without_point_zero(str(cell).strip()) for cell in row if is_value(cell)]
    counts_from_zero = numbers == [str(k) for k in range(len(numbers))]  # as pandas names columns

    # A word over a first column of values, as in "Time,1,2", or a blank over an index, as in ",0".
    if first_column_has_values and not is_value(row[0]):
        return not is_blank(row[0]) or counts_from_zero
    if not all(number.isdecimal() for number in numbers):
        return False

    # Nothing but "0,1,2", where the value right under the "0" is not written in digits alone.
    if first_column_has_values and counts_from_zero and len(numbers) == len(row):
        has_whole_number_below = _without_point_zero(str(below[0][0])).isdecimal()
        if not has_whole_number_below:
            return True

    # Familiar headings beside the numbers, with a word over some column of values.
    has_word_over_values = any(not is_value(row[k]) and not is_blank(row[k]) for k in value_columns)
    return n_familiar > 0 and has_word_over_values


def _begins_the_data(filled: Row, candidates: list[_Candidate], most_filled: int) -> bool:
    """Whether a row with values in it is the first row of data, and not a line of the preamble.

    Args:
        filled: The row's cells that are not blank.
        candidates: The candidates above the row.
        most_filled: The most cells that any of the grid's first rows fills.
    """
    last = candidates[-1] if candidates else None
    # In a file of two columns, a line such as "Account,1234" is as wide as the data.
    is_under_two_headings = last is not None and last.n_filled == 2
    is_key_and_value = most_filled == 2 and not is_value(filled[0]) and not is_under_two_headings
    if is_key_and_value:
        return False
    fills_the_headings = last is not None and last.is_familiar_row and len(filled) >= last.n_filled
    return len(filled) == most_filled or fills_the_headings


def _best_position(candidates: list[_Candidate]) -> int | None:
    if not candidates:
        return None
    best = max(candidates, key=_Candidate.rank)
    if best.n_filled > 1:
        return best.position
    # In a lone column, a title looks like a heading. The familiar row nearest the data is taken.
    familiar = [candidate for candidate in candidates if candidate.n_familiar > 0]
    return familiar[-1].position if familiar else candidates[0].position


def _is_unit_row(row: Row) -> bool:
    """Whether a row has no values, and at least half of its cells are bare units, such as "[MW]".

    Cells that are empty, or that hold only a dash or brackets, are not counted.
    """
    if any(map(is_value, row)):
        return False
    headings = headings_of(cell for cell in row if str(cell).strip(" -–[]()"))
    n_bare_units = sum(map(_is_bare_unit, headings))
    return 2 * n_bare_units >= len(headings)


def _is_bare_unit(heading: Heading) -> bool:
    if heading.multiplied:
        return not heading.words
    is_short = len(heading.text) <= _LONGEST_BARE_UNIT
    return heading.unit is not None and is_short and not has_digit(heading.text)


def _earlier_table(head: list[Row], position: int) -> int | None:
    """The position of another table's headings, above the headings at ``position``.

    Such a row has the same kinds of unit, and two rows of the same kind of data under it.
    """
    headings = headings_of(head[position])
    if not any(heading.is_power_or_energy for heading in headings):
        return None
    kinds = [heading.kind for heading in headings]
    first_data_row = head[position + 1 : position + 2]  # a list, which is empty if there is none
    for earlier in range(position - 2):
        data_rows = head[earlier + 1 : earlier + 3] + first_data_row
        pattern, *other_patterns = map(_value_pattern, data_rows)
        has_like_data = any(pattern) and all(other == pattern for other in other_patterns)
        if has_like_data and [heading.kind for heading in headings_of(head[earlier])] == kinds:
            return earlier
    return None
