"""The names of a table's devices or generators, and the totals rows that could pass for one."""

import numpy as np

from der_env.arrays import Floats
from der_env.model.headings import Heading, fold
from der_files.roles.vocabulary import IDENTIFIER_WORDS, PLAIN_NAME_WORDS
from der_files.tables.table import Table, joined, says_total

# Every label that says_total accepts contains one of these.
_TOTAL_STEMS = ("tota", "sum", "somme", "gesamt", "average", "mean")
_LAST_ROWS = 5  # of a column of numbers, in which a total's label is looked for
_SUM_TOLERANCE = 1e-4  # relative, between a row and the sum of the other rows
# In a small table, a row can be the sum of the others by chance: of two equal rows, each is.
_FEWEST_ROWS_FOR_A_HINTED_TOTAL = 3
_FEWEST_ROWS_FOR_AN_UNHINTED_TOTAL = 5


def find_name_column(table: Table, unused: list[int]) -> int | None:
    """The unused column that most likely names the rows.

    A heading such as "Name" is best, then one such as "ID", then any column that begins with text.
    Among equally good headings, the column with the most different values wins.
    """
    without_unit = [k for k in unused if table.headings[k].unit is None]
    for words in (PLAIN_NAME_WORDS, IDENTIFIER_WORDS):
        candidates = [k for k in without_unit if table.headings[k].has(words)]
        if len(candidates) == 1:
            return candidates[0]
        if candidates:
            return max(candidates, key=lambda column: table.cells(column).nunique())
    for column in without_unit:
        first_cell = table.cell(0, column)
        if isinstance(first_cell, str) and first_cell.strip():
            return column
    return None


def read_names(table: Table, name_column: int | None) -> list[str] | None:
    """Each row's name as text, or ``None`` if no column names the rows."""
    if name_column is None:
        return None
    table.note(f"names are column {table.name(name_column)}")
    names = table.cells(name_column).tolist()
    if set(map(type, names)) != {str}:
        cells = table.sample(name_column, len(table))
        names = [cell if isinstance(cell, str) else fold(cell) for cell in cells]  # 7.0 is "7"
    return list(map(str.strip, names))


def refuse_labelled_total(table: Table, unused: list[int], name_column: int | None) -> None:
    """Raise at a row with a label such as "Total", which would count every device twice."""
    for column in range(len(table.headings)):
        holds_labels = column in (0, name_column)
        if column in unused and not holds_labels:
            continue
        cells = table.cells(column).tolist()
        # A label among the numbers is refused anyway, so only the last few get this better message.
        searched = cells if holds_labels else cells[-_LAST_ROWS:]
        # One search of all the text spares most columns a test of each cell.
        text = joined(searched).lower()
        if not any(stem in text for stem in _TOTAL_STEMS):
            continue
        for row, cell in enumerate(cells):
            if says_total(cell):
                column_name = table.headings[column].text or column + 1
                problem = f"{cell!r} marks a totals row, not a device"
                advice = f'leave it out with --where "{column_name}!={cell.strip()}"'
                raise table.error(f"{problem}; {advice}", column, row)


def refuse_unlabelled_total(
    table: Table, name_column: int | None, power_kw: Floats, energy_kwh: Floats
) -> None:
    """Raise at a last or first row whose power and energy are both the sums of the other rows'."""
    n_rows = len(power_kw)
    if n_rows < _FEWEST_ROWS_FOR_A_HINTED_TOTAL:
        return
    for row in (n_rows - 1, 0):
        if not (_is_sum_of_others(power_kw, row) and _is_sum_of_others(energy_kwh, row)):
            continue
        too_many_for_chance = n_rows >= _FEWEST_ROWS_FOR_AN_UNHINTED_TOTAL
        if too_many_for_chance or _name_hints_at_total(table, name_column, row):
            problem = "it is the sum of the other rows, so it looks like a totals row"
            advice = (
                "leave it out with --where, or, if it is a device, "
                "give --name-column (which may be 'none')"
            )
            raise table.error(f"{problem}; {advice}", name_column, row)


def _is_sum_of_others(values: Floats, row: int) -> bool:
    return bool(np.isclose(2 * values[row], values.sum(), rtol=_SUM_TOLERANCE, atol=0))


def _name_hints_at_total(table: Table, name_column: int | None, row: int) -> bool:
    """Whether the row's name is empty, or has a word such as "all"."""
    if name_column is None:
        return False
    name = fold(table.cell(row, name_column))
    return not name or Heading.of(name).has("total totals sum all fleet")
