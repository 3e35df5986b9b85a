"""Keeping the rows that ``--where`` asks for."""

import functools
import re
from collections.abc import Mapping, Sequence
from decimal import Decimal

import numpy as np

from der_env.files.tables.numbers import NumberReader, exact_number
from der_env.files.tables.table import Table, blanks
from der_env.model.headings import fold

Where = Mapping[str, object] | Sequence[str] | str | None
_ERROR_CELL = re.compile(r"#(n/a|ref!|value!|div/0!|name\?|num!|null!|formula .*)")


def conditions(where: Where) -> list[tuple[str, bool, str]]:
    """Each as (column, whether it must be equal, value)."""
    if isinstance(where, Mapping):
        each = {k: v if isinstance(v, list | tuple | set) else [v] for k, v in where.items()}
        return [(str(column), True, fold(value)) for column in each for value in each[column]]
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
    passed, unknown = np.ones(len(table), bool), np.full(len(table), -1)
    for (column, equal), wanted in tests.items():
        cells = table.cells(column)
        folded = (
            cells.astype(object)
            .where(~blanks(cells), "")
            .map(functools.lru_cache(None, True)(fold))
        )
        numbers: set[Decimal | None] = {exact_number(value, ".") for value in wanted} - {None}
        mark = NumberReader(table, [column], None).proven_mark(column) or "." if numbers else "."
        seen = folded.unique()
        same = [
            text
            for text in seen
            if text in wanted or (numbers and exact_number(text, mark) in numbers)
        ]
        broken = folded.isin(
            [text for text in seen if _ERROR_CELL.fullmatch(text) and text not in wanted]
        ).to_numpy()
        unknown[broken] = column
        passed &= (folded.isin(same).to_numpy() == equal) | broken
        if not passed.any():
            some = ", ".join(map(repr, sorted(seen)[:20]))
            problem = (
                f"--where leaves no rows; the values here are {some}. To filter only one of two "
                "files, use --fleet-where or --requests-where"
            )
            raise table.error(problem, column)
    if (open_rows := np.flatnonzero(passed & (unknown >= 0))).size:
        row, column = int(open_rows[0]), int(unknown[open_rows[0]])
        raise table.error(
            f"the cell holds {table.cell(row, column)!r}, so --where can't decide; correct it",
            column,
            row,
        )
    if tests:
        table.notes.append(f"--where keeps {passed.sum():,} of {len(table):,} rows")
    table.keep(passed)
