"""A table: headings over columns of cells, and errors that say where they are.

The module also has the tests that tell a blank cell, a value and a word apart.
"""

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from xlrd import colname

from der_env.arrays import Flags
from der_env.model.headings import Heading, fold

# Turns full-width punctuation and the minus sign into ASCII. Python itself reads full-width digits.
NARROW = str.maketrans("．，：／－＋％−", ".,:/-+%-")
# A date with a time, such as "2025-07-20T17:00Z" or "20-Jul-25 5:00 PM".
TIMESTAMP = re.compile(r"\d+[-/.]\w+[-/.]\d+[ T,]+\d\d?:\d\d.{0,40}")
# Digits with the punctuation of numbers, dates and times: "-1,234.5", "(3)", "85%" or "17:30".
_DIGITS = (
    r"[-+−－(']?[.,]?\d"  # any sign or bracket, and the first digit
    r"[\d\s.,:/'’+．，：／－-]*"
    r"(?:[eETZ][\d\s.:+Z-]*)?"  # an exponent such as "e-3", or an ISO time such as "T17:00Z"
    r"\)?%?"
)
# What stands for a missing value: "n/a", "NaN", or a spreadsheet's error such as "#DIV/0!".
_MISSING = r"(?i:n/?a|nan|null|missing|empty|#[a-z/0]+[!?]?|#formula .*)"
_VALUE = re.compile(f"{_DIGITS}|{TIMESTAMP.pattern}|{_MISSING}")
# A number, perhaps with a short unit, such as "$1,200" or "7.5 kWh", but not a time of day.
_NUMBER_WITH_ANY_UNIT = re.compile(r"\W*\d[\d\s.,'’eE+-]*[^\d:]{0,7}")
# The label of a row of totals.
_TOTAL = re.compile(
    r"\W*(?:(?:grand|fleet|sub|overall)[ -]?)?"  # as in "Grand total" or "Subtotal"
    r"(?:totals?|totale?n?|totaal|sum|summe|somme|gesamt|gesamtsumme|insgesamt|average|mean)"
    r"(?: (?:fleet|all|of all|devices|capacity|\(.*\)))*\W*",  # as in "Sum of all" or "Total (MW):"
    re.IGNORECASE,
)
# A place that no letter or digit follows, such as the place after "load" in "load_mw".
_END_OF_WORD = r"(?![^\W_])"

_SAMPLE_ROWS = 1000  # enough to tell what a column holds, and quick in a file of any size
_MOST_PLACEHOLDERS = 5  # different ways in which one column says that it has no value

# How much a message shows.
_MOST_VALUES_SHOWN = 3
_MOST_CHARACTERS_OF_A_VALUE = 25
_MOST_CANDIDATES_LISTED = 25
_MOST_COLUMNS_LISTED = 60
_MOST_CHARACTERS_OF_A_LISTING = 2000


def is_blank(cell: object) -> bool:
    """Whether a cell is empty, or holds only spaces."""
    return isinstance(cell, str) and not cell.strip()


def is_value(cell: object) -> bool:
    """Whether a cell looks like a number, a date or a missing value, rather than a word."""
    return not isinstance(cell, str) or bool(_VALUE.fullmatch(cell.strip()))


def says_total(cell: object) -> bool:
    """Whether a cell labels its row as a total or an average."""
    return isinstance(cell, str) and bool(_TOTAL.fullmatch(cell))


def blanks(cells: pd.Series) -> Flags:
    """For each cell of a column, whether it is blank, or is missing from a column of numbers."""
    if cells.dtype != object:
        return cells.isna().to_numpy(copy=True)
    array = cells.to_numpy()
    try:
        # On a million cells of text, this takes about half the time of calling is_blank for each.
        return np.fromiter(map(str.strip, array), object, array.size) == ""
    except TypeError:  # a workbook's column may hold numbers and dates too
        return np.fromiter(map(is_blank, array), bool, array.size)


def joined(cells: list[Any]) -> str:
    """All the text in a column as one string, so that a single search covers every cell."""
    try:
        return "".join(cells)  # on a million cells, about six times as fast as testing each first
    except TypeError:
        return "".join(cell for cell in cells if isinstance(cell, str))


def flag(argument: str, unusual: Mapping[str, str] | None = None) -> str:
    """The command-line flag for a reader's argument, such as ``--header-row`` for ``header_row``.

    ``unusual`` has, by argument, the flags that don't follow that rule.
    """
    if unusual and argument in unusual:
        return unusual[argument]
    return f"--{argument.replace('_', '-')}"


def header_row_advice(flags: Mapping[str, str], or_else: str = "") -> str:
    """The words with which a message names the option for the row of headings.

    A command applies ``--header-row`` to all its files, so the advice adds the file's own flag.

    Args:
        flags: The file's unusual flags.
        or_else: Another option to name, such as " or --delimiter".
    """
    advice = f"{flag('header_row', flags)} (header_row=){or_else}"
    if own_flag := flags.get("own_header_row"):
        advice += f"; beside other files, use {own_flag}"
    return advice


def two_tables(first: int | None, second: int, flags: Mapping[str, str]) -> str:
    """The message for a file with two tables, whose rows of headings have these numbers."""
    return (
        f"the file holds two tables, with headings in rows {first} and {second}; "
        f"choose one with {header_row_advice(flags)}"
    )


def _could_be_a_number(cell: object) -> bool:
    return bool(_NUMBER_WITH_ANY_UNIT.fullmatch(str(cell).translate(NARROW)))


def _is_missing(cell: object) -> bool:
    """Whether a cell is one of pandas' missing values. Only NaN differs from itself."""
    return cell is pd.NaT or cell is pd.NA or cell != cell


@dataclass
class Table:
    """A file's data, and what the readers have learned of it so far.

    In the methods, ``row`` and ``column`` are positions in ``frame``, from 0. Messages give a row's
    number in the file, as a spreadsheet counts it, which is the index of ``frame``.

    Attributes:
        source: The file and any sheet, as messages name them.
        options: The reader's arguments, by name.
        headings: Each column's heading.
        frame: The cells of the rows that are still in use.
        unfiltered: The cells of all the rows of data, before ``keep`` left any out.
        delimiter: What parts the cells, in a text file.
        notes: How the file was understood, for ``report`` to explain.
        heading_number: The number of the row of headings, or of the row of units under it. It is
            ``None`` if the file has no such row.
        preamble: All the text above the headings.
        warnings: The warnings for ``report`` to give.
        unsure: For each column whose role was guessed, the question to ask if it has a bad cell.
        rivalled: The unsure columns whose role another column could have.
        filtered: The columns that ``--where`` has compared with a number or a time.
        selected: The columns in which ``--where`` has picked values.
        flags: By reader's argument, the flags for this file that don't follow the usual rule.
        file: The file's full path and its sheet, if the file is on disk.
        block_headings: The numbers of the rows that repeated the headings under a title.
        gathered: For a column that was gathered from several of the file's columns, the name of the
            column that each row came from.
        next_table: Takes a row's number. If another table begins at that row, it gives the number
            of that table's row of headings.
    """

    source: str
    options: Mapping[str, Any]
    headings: list[Heading]
    frame: pd.DataFrame
    unfiltered: pd.DataFrame
    delimiter: str | None
    notes: list[str] = field(default_factory=list)
    heading_number: int | None = None
    preamble: str = ""
    warnings: list[str] = field(default_factory=list)
    unsure: dict[int, str] = field(default_factory=dict)
    rivalled: set[int] = field(default_factory=set)
    filtered: set[int] = field(default_factory=set)
    selected: set[int] = field(default_factory=set)
    flags: Mapping[str, str] = field(default_factory=dict)
    file: tuple[Path, str | None] | None = None
    block_headings: list[int] = field(default_factory=list)
    gathered: dict[int, Sequence[str]] = field(default_factory=dict)
    next_table: Callable[[int], int | None] = lambda row_number: None

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def in_workbook(self) -> bool:
        return ", sheet " in self.source

    # The reader's options

    def flag(self, argument: str) -> str:
        """The flag that sets a reader's argument for this file."""
        return flag(argument, self.flags)

    def turned_off(self, argument: str) -> bool:
        """Whether the user gave the word ``none`` for an argument that names a column."""
        given = self.options[argument]
        return given is not None and str(given).lower() == "none"

    # Cells

    def cells(self, column: int) -> pd.Series:
        return self.frame.iloc[:, column]

    def cell(self, row: int, column: int) -> Any:
        """One cell as a Python value, or "" if it is missing."""
        return self.sample(column, count=1, first=row)[0]

    def sample(self, column: int, count: int, first: int = 0) -> list[Any]:
        """Up to ``count`` cells from the row ``first``, as Python values, with "" for a gap."""
        cells = self.cells(column).iloc[first : first + count].tolist()
        return ["" if _is_missing(cell) else cell for cell in cells]

    def filled_sample(self, column: int, count: int) -> list[Any]:
        """Up to ``count`` of the first cells that aren't empty, however far down they begin."""
        filled = [cell for cell in self.sample(column, _SAMPLE_ROWS) if not is_blank(cell)]
        if filled or len(self) <= _SAMPLE_ROWS:
            return filled[:count]
        cells = self.cells(column)
        return list(cells[~blanks(cells)].iloc[:count].tolist())

    def holds_numbers(self, column: int) -> bool:
        """Whether any of a column's first cells, or first different cells, could be a number."""
        first_cells = self.sample(column, _SAMPLE_ROWS)
        if any(map(_could_be_a_number, first_cells)):
            return True
        # A plant that was built late has blanks, or a word such as MISSING, before its first value.
        has_only_placeholders = len(set(map(str, first_cells))) <= _MOST_PLACEHOLDERS
        if not has_only_placeholders:
            return False
        return any(map(_could_be_a_number, self.cells(column).unique()[:_SAMPLE_ROWS]))

    def keep(self, rows: Flags) -> None:
        """Leave out of ``frame`` each row whose flag is false."""
        if not rows.all():
            self.frame = self.frame[rows]

    # Finding columns

    def headed(self, test: Callable[[Heading], object]) -> list[int]:
        """The columns whose headings pass a test."""
        return [k for k, heading in enumerate(self.headings) if test(heading)]

    def matches(self, name: object) -> list[int]:
        """The columns with this heading, whatever its case, accents and spacing."""
        return self.headed(lambda heading: fold(heading.text) == fold(name))

    def starting(self, name: object) -> list[int]:
        """The columns whose headings begin with these whole words."""
        start = re.compile(re.escape(fold(name)) + _END_OF_WORD)
        return self.headed(lambda heading: start.match(fold(heading.text)))

    def find(self, name: str | int, option: str) -> int:
        """The column that the user named in an option.

        ``name`` is tried as a whole heading, then as a number from 1, then as a heading's start.

        Raises:
            ValueError: If it names no column, or several.
        """
        columns = self.matches(name)
        if not columns:
            number = fold(name)
            if number.isdecimal() and 1 <= int(number) <= len(self.headings):
                return int(number) - 1
            columns = self.starting(name)
        if not columns:
            raise self.error(f"{option} {name!r} matches no column; {self.listing()}")
        return self.only(columns, f"be {name!r}", option)

    def only(self, candidates: list[int], role: str, option: str) -> int:
        """The one column among the candidates, of which there must be at least one.

        Args:
            candidates: The columns.
            role: The words that follow "could each" in the message, such as "give the time".
            option: The flag with which the user can choose.

        Raises:
            ValueError: If there are several candidates.
        """
        if len(candidates) > 1:
            listed = candidates[:_MOST_CANDIDATES_LISTED]
            names = ", ".join(f"{self.name(k)} (number {k + 1})" for k in listed)
            raise self.error(f"the columns {names} could each {role}; choose one with {option}")
        return candidates[0]

    # Parts of messages

    def name(self, column: int) -> str:
        """A column's heading in quotes, or its number from 1 if it has no heading."""
        text = self.headings[column].text
        return repr(text) if text else str(column + 1)

    def shown(self, column: int) -> str:
        """A column's name and its first values, such as ``'Load' (1.5, 2, 2.5, …)``."""
        cells = self.filled_sample(column, _MOST_VALUES_SHOWN + 1)
        values = [str(cell)[:_MOST_CHARACTERS_OF_A_VALUE] for cell in cells[:_MOST_VALUES_SHOWN]]
        if len(cells) > _MOST_VALUES_SHOWN:
            values.append("…")
        return f"{self.name(column)} ({', '.join(values)})"

    def listing(self, likely: Sequence[int] = ()) -> str:
        """The end of a message about a missing column: the ``likely`` columns, or else them all."""
        if likely and any(heading.text for heading in self.headings):
            return f"it could be {' or '.join(map(self.name, likely[:_MOST_CANDIDATES_LISTED]))}"
        n_listed = min(len(self.headings), _MOST_COLUMNS_LISTED)
        names = ", ".join(map(self.name, range(n_listed)))[:_MOST_CHARACTERS_OF_A_LISTING]
        or_else = " or --delimiter (delimiter=)" if self.delimiter else ""
        advice = header_row_advice(self.flags, or_else)
        return f"its columns are {names}; if they aren't, give {advice}"

    # Errors, notes and warnings

    def error(self, problem: str, column: int | None = None, row: int | None = None) -> ValueError:
        """An error to raise, which names the file, and the row and the column if they are given.

        A bad row may have a deeper cause: another table begins there, or the column was a wrong
        guess. The message then says so.
        """
        place = self._place(column, row)
        if row is not None:
            other_heading_number = self.next_table(self.frame.index[row])
            if other_heading_number is not None:
                problem = two_tables(self.heading_number, other_heading_number, self.flags)
            elif column is not None and self._may_be_the_wrong_column(row, column):
                problem = f"{self.unsure[column]} If it is right: {problem}"
        return ValueError(f"{place}: {problem}")

    def _place(self, column: int | None, row: int | None) -> str:
        """Where a problem is, such as ``load.csv, row 7, column 'MW'``."""
        if row is None:
            return self.source if column is None else f"{self.source}, column {self.name(column)}"
        row_number = self.frame.index[row]
        place = f"{self.source}, row {row_number}"
        if column is None:
            return place
        if column in self.gathered:
            return f"{place}, column {self.gathered[column][row]}"
        place += f", column {self.name(column)}"
        if self.in_workbook:
            place += f" (cell {colname(column)}{row_number})"
        return place

    def _may_be_the_wrong_column(self, row: int, column: int) -> bool:
        """Whether a bad cell suggests that an unsure column was a wrong guess.

        Any column may have an empty cell, so an empty cell counts only if the column has rivals.
        """
        if column not in self.unsure:
            return False
        return column in self.rivalled or not is_blank(self.cell(row, column))

    def refuse(self, bad: Flags, problem: str, column: int | None) -> None:
        """Raise an error at the first ``bad`` row, if there is one.

        The word ``CELL`` in ``problem`` is replaced with that row's cell in ``column``, or with its
        first cell if ``column`` is ``None``.
        """
        if bad.any():
            row = int(bad.argmax())
            cell = self.cell(row, 0 if column is None else column)
            raise self.error(problem.replace("CELL", repr(cell), 1), column, row)

    def note(self, text: str, when: object = True) -> None:
        """Add a line to the explanation, if ``when`` is true."""
        if when:
            self.notes.append(text)

    def report(self, headline: str) -> None:
        """Pass the headline and the notes to the user's ``explain``, and give the warnings.

        Call this from the public reader itself, so that a warning points at the user's own line.
        """
        if explain := self.options["explain"]:
            distinct_notes = dict.fromkeys(self.notes)
            explain("\n  ".join([f"{self.source}: {headline}", *distinct_notes]))
        for warning in self.warnings:
            warnings.warn(f"{self.source}: {warning}", stacklevel=3)
