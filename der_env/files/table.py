"""A file as a table: its heading row found, empty rows dropped, and ``--where`` applied."""

import itertools
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from der_env.files import text
from der_env.files.headers import Heading, fold
from der_env.model import checks

MAX_FILE_BYTES = 512 * 2**20
MAX_ROWS = 5_000_000
MAX_CELLS = 60_000_000
_HEAD_ROWS = 60

Where = Mapping[str, object] | Sequence[str] | str | None
Recognises = Callable[[list[Heading]], int]

_VALUE = re.compile(r"[-+−(']?[.,]?\d[\d\s.,:/'’+-]*(?:[eETZ][\d\s.:+Z-]*)?\)?%?")
_GAP = re.compile(r"n/?a|nan|null|missing|empty|#[a-z/0]+[!?]?", re.IGNORECASE)
_TOTAL = re.compile(
    r"\W*(?:(?:grand|fleet|sub|overall)[ -]?)?"
    r"(?:totals?|totale?n?|totaal|sum|summe|somme|gesamt|gesamtsumme|insgesamt|average|mean)"
    r"(?: (?:fleet|all|of all|devices|capacity|\(.*\)))*\W*",
    re.IGNORECASE,
)


def is_blank(cell: object) -> bool:
    return isinstance(cell, str) and not cell.strip()


def is_value(cell: object) -> bool:
    """Whether a cell looks like a number, a date or a missing one, rather than a word."""
    return not isinstance(cell, str) or any(p.fullmatch(cell.strip()) for p in (_VALUE, _GAP))


def says_total(cell: object) -> bool:
    return isinstance(cell, str) and bool(_TOTAL.fullmatch(cell))


@dataclass
class Table:
    """``numbers`` holds each row's number in the file, counted from 1 as a spreadsheet does."""

    source: str
    headings: list[Heading]
    rows: list[tuple[Any, ...]]
    numbers: list[int]
    delimiter: str | None
    notes: list[str] = field(default_factory=list)
    heading_number: int | None = None
    unfiltered: list[tuple[Any, ...]] = field(default_factory=list)

    def cells(self, column: int) -> list[Any]:
        return [row[column] for row in self.rows]

    def name(self, column: int) -> str:
        return repr(self.headings[column].text) if self.headings[column].text else str(column + 1)

    def error(self, row: int | None, column: int | None, problem: str) -> ValueError:
        place = [self.source]
        place += [] if row is None else [f"row {self.numbers[row]}"]
        place += [] if column is None else [f"column {self.name(column)}"]
        return ValueError(f"{', '.join(place)}: {problem}")

    def keep(self, rows: Sequence[int]) -> None:
        self.rows, self.numbers = [self.rows[k] for k in rows], [self.numbers[k] for k in rows]

    def listing(self) -> str:
        shown = ", ".join(self.name(k) for k in range(min(len(self.headings), 60)))
        return f"its columns are {shown[:2000]}"

    def matches(self, name: object) -> list[int]:
        return [k for k, heading in enumerate(self.headings) if fold(heading.text) == fold(name)]

    def find(self, name: str | int, option: str) -> int:
        """The column with this heading, this number, or a heading that alone starts like this."""
        found, wanted = self.matches(name), fold(name)
        if not found and wanted.isdecimal() and 1 <= int(wanted) <= len(self.headings):
            return int(wanted) - 1
        start = re.compile(re.escape(wanted) + r"(?![^\W_])")
        found = found or [k for k, h in enumerate(self.headings) if start.match(fold(h.text))]
        if not found:
            raise self.error(None, None, f"{option} {name!r} matches no column; {self.listing()}")
        return self.only(found, f"be {name!r}", option)

    def only(self, candidates: list[int], role: str, option: str) -> int:
        if len(candidates) > 1:
            names = ", ".join(f"{self.name(k)} (number {k + 1})" for k in candidates[:25])
            problem = f"the columns {names} could each {role}; choose one with {option}"
            raise self.error(None, None, problem)
        return candidates[0]

    def drop_footer(self) -> None:
        """Leave out closing remarks: last rows whose only cell starts like a note."""
        while len(self.rows) > 1 and len(self.headings) > 1:
            first, *others = [cell for cell in self.rows[-1] if not is_blank(cell)]
            remark = r"\s*(#|\*|(source|note|notes|quelle|generated|exported|end of)\b)"
            if others or is_value(first) or not re.match(remark, first, re.IGNORECASE):
                return
            self.rows.pop()
            self.notes.append(f"row {self.numbers.pop()} is a remark, and was left out")


def conditions(where: Where) -> list[tuple[str, bool, str]]:
    """Each as (column, whether it must be equal, value)."""
    if isinstance(where, Mapping):
        return [(str(column), True, fold(value)) for column, value in where.items()]
    parsed = []
    for condition in [where] if isinstance(where, str) else where or []:
        column, equals, value = str(condition).partition("=")
        if not equals:
            raise ValueError(f"--where takes COLUMN=VALUE or COLUMN!=VALUE, got {condition!r}")
        parsed.append((column.removesuffix("!"), not column.endswith("!"), fold(value)))
    return parsed


def filter_rows(table: Table, where: Where) -> None:
    """A row must pass every column's test. Several wanted values of one column are alternatives."""
    tests: dict[tuple[int, bool], set[str]] = {}
    for name, equal, value in conditions(where):
        tests.setdefault((table.find(name, "--where"), equal), set()).add(value)
    before = len(table.rows)
    for (column, equal), wanted in tests.items():
        cells = table.cells(column)
        folded = {cell: fold(cell) for cell in set(cells)}
        table.keep([k for k, cell in enumerate(cells) if (folded[cell] in wanted) == equal])
        if not table.rows:
            some = ", ".join(map(repr, sorted(set(folded.values()))[:20]))
            raise table.error(None, column, f"--where leaves no rows; the values here are {some}")
    if tests:
        table.notes.append(f"--where keeps {len(table.rows):,} of {before:,} rows")


def _heading_row(head: list[tuple[int, list[Any]]], recognises: Recognises) -> int | None:
    """Among the rows of words at the top, the widest; of those the most familiar, then the last."""
    widest = max(sum(not is_blank(cell) for cell in row) for _, row in head)
    ranked = []
    for k, (_, row) in enumerate(head):
        filled = [cell for cell in row if not is_blank(cell)]
        values = sum(map(is_value, filled))
        familiar = recognises([Heading.of(cell) for cell in row if not is_value(cell)])
        if not values or (familiar and values < len(filled) - 1):
            remark = str(filled[0]).lstrip().startswith("#")
            ranked.append((min(len(filled), 2), familiar, len(filled), not remark, -k))
        else:
            found = ranked[-1] if ranked else (0, 0, 0)
            full = len(filled) == widest or (found[1] and 1 < found[2] <= len(filled))
            key_and_value = widest == 2 and not is_value(filled[0]) and found[2] != 2
            if full and not key_and_value:
                break  # the data has begun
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
    bare = [h for h in headings if h.unit and len(h.text) <= 9 and not re.search(r"\d", h.text)]
    return 2 * len(bare) >= len(headings)


def _raw_rows(
    path: Path, sheet: str | None, encoding: str | None, notes: list[str]
) -> tuple[Iterator[list[Any]], str, str | None]:
    from der_env.files import workbook

    if not path.is_file():
        problem = "is not a regular file" if path.exists() else "doesn't exist"
        raise FileNotFoundError(f"{path} {problem}")
    checks.within_limit(f"{path}: its size in bytes", path.stat().st_size, MAX_FILE_BYTES)
    if workbook.is_workbook(path):
        rows, name = workbook.read_rows(path, sheet)
        return rows, f"{path}, sheet {name!r}", None
    if sheet is not None:
        raise ValueError(f"--sheet is for workbooks, and {path} is a text file")
    rows, delimiter = text.read_rows(path, encoding, notes)
    return rows, str(path), delimiter


def read_table(
    path: str | os.PathLike[str], sheet: str | None, encoding: str | None, recognises: Recognises
) -> Table:
    """``recognises`` counts the headings that mean something, to tell their row from a title."""
    notes: list[str] = []
    raw, source, delimiter = _raw_rows(Path(path), sheet, encoding, notes)
    filled = ((k, row) for k, row in enumerate(raw, 1) if not all(map(is_blank, row)))
    head = list(itertools.islice(filled, _HEAD_ROWS))
    if not head:
        raise ValueError(f"{source} is empty")
    top = _heading_row(head, recognises)
    titles = [""] * max(len(row) for _, row in head) if top is None else head[top][1]
    body = head if top is None else head[top + 1 :]
    heading_number = None if top is None else head[top][0]
    if top is not None and body and _is_unit_row(body[0][1]):
        heading_number, units = body.pop(0)
        titles = [
            f"{a} {b.strip(' -–')}" for a, b in itertools.zip_longest(titles, units, fillvalue="")
        ]
    if top:
        notes.append(f"the headings are in row {head[top][0]}; the rows above were left out")
    table = Table(
        source, [Heading.of(cell) for cell in titles], [], [], delimiter, notes, heading_number
    )
    width, most = len(titles), min(MAX_ROWS, MAX_CELLS // len(titles))
    for number, row in itertools.chain(body, filled):
        if len(row) != width:
            if not all(map(is_blank, row[width:])):
                raise ValueError(
                    f"{source}, row {number}: it has {len(row)} cells under {width} headings; "
                    f"put quotes around any cell that holds {delimiter!r}"
                )
            row = row[:width] + [""] * (width - len(row))
        if top is None or row != titles:  # files joined end to end repeat their headings
            table.rows.append(tuple(row))  # the garbage collector soon stops tracking tuples
            table.numbers.append(number)
        if len(table.rows) > most:
            raise ValueError(
                f"{source} is above the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells"
            )
    if not table.rows:
        raise ValueError(f"{source} has no rows of data under its headings")
    table.drop_footer()
    table.unfiltered = table.rows
    return table
