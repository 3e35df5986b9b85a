"""A table: headings over columns of cells, and errors that say where they are."""

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from xlrd import colname

from der_env.kernels.machine.arrays import Flags
from der_env.model.headings import Heading, fold

NARROW = str.maketrans("．，：／－＋％−", ".,:/-+%-")  # Python itself reads full-width digits
STAMP = r"\d+[-/.]\w+[-/.]\d+[ T,]+\d\d?:\d\d.{0,40}"
_NUMBER = r"[-+−－(']?[.,]?\d[\d\s.,:/'’+．，：／－-]*(?:[eETZ][\d\s.:+Z-]*)?\)?%?"
_VALUE = re.compile(
    f"{_NUMBER}|{STAMP}|(?i:n/?a|nan|null|missing|empty|#[a-z/0]+[!?]?|#formula .*)"
)
_TOTAL = re.compile(
    r"\W*(?:(?:grand|fleet|sub|overall)[ -]?)?"
    r"(?:totals?|totale?n?|totaal|sum|summe|somme|gesamt|gesamtsumme|insgesamt|average|mean)"
    r"(?: (?:fleet|all|of all|devices|capacity|\(.*\)))*\W*",
    re.IGNORECASE,
)
_SAMPLE_ROWS = 1000  # enough to tell what a column holds, and quick in a file of any size
_MOST_PLACEHOLDERS = 5  # different ways in which one column says that it has no value


def is_blank(cell: object) -> bool:
    return isinstance(cell, str) and not cell.strip()


def is_value(cell: object) -> bool:
    """Whether a cell looks like a number, a date or a missing one, rather than a word."""
    return not isinstance(cell, str) or bool(_VALUE.fullmatch(cell.strip()))


def says_total(cell: object) -> bool:
    return isinstance(cell, str) and bool(_TOTAL.fullmatch(cell))


def blanks(cells: pd.Series) -> Flags:
    if cells.dtype != object:
        return cells.isna().to_numpy(copy=True)
    texts = cells.to_numpy()
    try:
        return np.fromiter(map(str.strip, texts), object, texts.size) == ""
    except TypeError:  # a workbook's cells
        return np.fromiter(map(is_blank, texts), bool, texts.size)


def joined(cells: list[Any]) -> str:
    """All the text in a column, to look for something in at once."""
    try:
        return "".join(cells)
    except TypeError:
        return "".join(cell for cell in cells if isinstance(cell, str))


def flag(argument: str, unusual: Mapping[str, str] | None = None) -> str:
    """The command-line flag for a reader's argument, unless it is one of the ``unusual``."""
    return (unusual or {}).get(argument, f"--{argument.replace('_', '-')}")


def header_row_advice(flags: Mapping[str, str], or_else: str = "") -> str:
    """A command applies ``--header-row`` to all its files, so this adds the file's own flag."""
    advice = f"{flag('header_row', flags)} (header_row=){or_else}"
    if own := flags.get("own_header_row"):
        advice += f"; beside other files, use {own}"
    return advice


def two_tables(first: int | None, second: int, flags: Mapping[str, str]) -> str:
    rows = f"with headings in rows {first} and {second}"
    return f"the file holds two tables, {rows}; choose one with {header_row_advice(flags)}"


def _could_be_a_number(cell: object) -> bool:
    return bool(re.fullmatch(r"\W*\d[\d\s.,'’eE+-]*[^\d:]{0,7}", str(cell).translate(NARROW)))


@dataclass
class Table:
    """``frame`` is indexed by each row's number in the file, counted as a spreadsheet does."""

    source: str
    options: Mapping[str, Any]  # the reader's arguments, by name
    headings: list[Heading]
    frame: pd.DataFrame
    unfiltered: pd.DataFrame
    delimiter: str | None
    notes: list[str] = field(default_factory=list)
    heading_number: int | None = None
    preamble: str = ""
    doubts: list[str] = field(default_factory=list)  # to warn of
    unsure: dict[int, str] = field(default_factory=dict)  # by column, what to ask at a bad cell
    rivalled: set[int] = field(default_factory=set)  # the unsure columns that have rivals
    filtered: set[int] = field(default_factory=set)  # the columns that --where has compared
    selected: set[int] = field(default_factory=set)  # those in which --where has picked values
    flags: Mapping[str, str] = field(default_factory=dict)  # as for the function flag
    file: tuple[Path, str | None] | None = None  # its full path and its sheet, if it is on disk
    block_headings: list[int] = field(default_factory=list)  # rows that repeat them under a title
    # For a column that was gathered from several of the file's: which of those each row came from.
    gathered: dict[int, Sequence[str]] = field(default_factory=dict)
    next_table: Callable[[int], int | None] = lambda row_number: None  # if one begins there

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def in_workbook(self) -> bool:
        return ", sheet " in self.source

    def flag(self, argument: str) -> str:
        """The flag that sets a reader's argument for this file."""
        return flag(argument, self.flags)

    def turned_off(self, argument: str) -> bool:
        """Whether the user gave ``none`` for this column."""
        return self.options[argument] is not None and str(self.options[argument]).lower() == "none"

    def headed(self, test: Callable[[Heading], object]) -> list[int]:
        return [k for k, heading in enumerate(self.headings) if test(heading)]

    def cells(self, column: int) -> pd.Series:
        return self.frame.iloc[:, column]

    def cell(self, row: int, column: int) -> Any:
        return self.sample(column, 1, row)[0]

    def sample(self, column: int, count: int, first: int = 0) -> list[Any]:
        """As Python's own values, with "" for a missing one."""
        cells = self.cells(column).iloc[first : first + count].tolist()
        return ["" if cell is pd.NaT or cell is pd.NA or cell != cell else cell for cell in cells]

    def filled_sample(self, column: int, count: int) -> list[Any]:
        """The first cells that aren't empty, however far down the column they begin."""
        found = [cell for cell in self.sample(column, _SAMPLE_ROWS) if not is_blank(cell)]
        if found or len(self) <= _SAMPLE_ROWS:
            return found[:count]
        cells = self.cells(column)
        return list(cells[~blanks(cells)].iloc[:count].tolist())

    def holds_numbers(self, column: int) -> bool:
        first = self.sample(column, _SAMPLE_ROWS)
        if any(map(_could_be_a_number, first)):
            return True
        # A plant that was built late has blanks, or a word such as MISSING, before its first value.
        only_placeholders = len(set(map(str, first))) <= _MOST_PLACEHOLDERS
        later = self.cells(column).unique()[:_SAMPLE_ROWS] if only_placeholders else []
        return any(map(_could_be_a_number, later))

    def name(self, column: int) -> str:
        return repr(self.headings[column].text) if self.headings[column].text else str(column + 1)

    def error(self, problem: str, column: int | None = None, row: int | None = None) -> ValueError:
        place = [self.source]
        place += [] if row is None else [f"row {self.frame.index[row]}"]
        if row is not None and column in self.gathered:
            place.append(f"column {self.gathered[column][row]}")
        elif column is not None:
            place.append(f"column {self.name(column)}")
            if self.in_workbook and row is not None:
                place[-1] += f" (cell {colname(column)}{self.frame.index[row]})"
        if row is not None and (heading := self.next_table(self.frame.index[row])):
            problem = two_tables(self.heading_number, heading, self.flags)
        elif row is not None and column is not None and self._may_be_the_wrong_column(row, column):
            problem = f"{self.unsure[column]} If it is right: {problem}"
        return ValueError(f"{', '.join(place)}: {problem}")

    def _may_be_the_wrong_column(self, row: int, column: int) -> bool:
        """A bad cell casts doubt on an unsure column. An empty one does only if it has rivals."""
        if column not in self.unsure:
            return False
        return column in self.rivalled or not is_blank(self.cell(row, column))

    def refuse(self, bad: Flags, problem: str, column: int | None) -> None:
        """Raise at the first bad row, if there is one. ``CELL`` stands for what it holds."""
        if bad.any():
            row = int(bad.argmax())
            cell = repr(self.cell(row, column or 0))
            raise self.error(problem.replace("CELL", cell, 1), column, row)

    def note(self, text: str, when: object = True) -> None:
        if when:
            self.notes.append(text)

    def report(self, headline: str) -> None:
        """Say what was understood, and warn the reader's caller of each doubt."""
        if explain := self.options["explain"]:
            explain("\n  ".join([f"{self.source}: {headline}", *dict.fromkeys(self.notes)]))
        for doubt in self.doubts:
            warnings.warn(f"{self.source}: {doubt}", stacklevel=3)

    def shown(self, column: int) -> str:
        """Its name and its first values."""
        values = [str(cell)[:25] for cell in self.filled_sample(column, 4)]
        return f"{self.name(column)} ({', '.join(values[:3])}{', …' * (len(values) > 3)})"

    def keep(self, rows: Flags) -> None:
        self.frame = self.frame if rows.all() else self.frame[rows]

    def listing(self, likely: Sequence[int] = ()) -> str:
        if likely and self.headed(lambda h: h.text):
            return f"it could be {' or '.join(map(self.name, likely[:25]))}"
        every = ", ".join(map(self.name, range(len(self.headings))[:60]))[:2000]
        split = " or --delimiter (delimiter=)" if self.delimiter else ""
        return (
            f"its columns are {every}; if they aren't, give {header_row_advice(self.flags, split)}"
        )

    def matches(self, name: object) -> list[int]:
        return self.headed(lambda h: fold(h.text) == fold(name))

    def starting(self, name: object) -> list[int]:
        start = re.compile(re.escape(fold(name)) + r"(?![^\W_])")
        return self.headed(lambda h: start.match(fold(h.text)))

    def find(self, name: str | int, option: str) -> int:
        """The column with this heading, this number, or a heading that alone starts like this."""
        found, wanted = self.matches(name), fold(name)
        if not found and wanted.isdecimal() and 1 <= int(wanted) <= len(self.headings):
            return int(wanted) - 1
        if not (found := found or self.starting(name)):
            raise self.error(f"{option} {name!r} matches no column; {self.listing()}")
        return self.only(found, f"be {name!r}", option)

    def only(self, candidates: list[int], role: str, option: str) -> int:
        if len(candidates) > 1:
            names = ", ".join(f"{self.name(k)} (number {k + 1})" for k in candidates[:25])
            problem = f"the columns {names} could each {role}; choose one with {option}"
            raise self.error(problem)
        return candidates[0]
