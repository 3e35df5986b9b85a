"""Keeping the rows that ``--where`` asks for."""

import functools
import operator
import re
from collections.abc import Mapping, Sequence

import numpy as np

from der_env.files.tables.numbers import NumberReader, exact_number
from der_env.files.tables.table import Table, blanks
from der_env.files.times.departures import hours_from
from der_env.files.times.time_columns import holds_times
from der_env.kernels.machine.arrays import Floats
from der_env.model.headings import fold

Where = Mapping[str, object] | Sequence[str] | str | None
_ERROR_CELL = re.compile(r"#(n/a|ref!|value!|div/0!|name\?|num!|null!|formula .*)")
_UNDECIDED = "the cell holds CELL, so --where can't decide; correct it, or drop it by COLUMN!="
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def conditions(where: Where) -> list[tuple[str, str, str]]:
    """Each as (column, sign, value)."""
    if isinstance(where, Mapping):
        each = {k: v if isinstance(v, list | tuple | set) else [v] for k, v in where.items()}
        return [(str(column), "=", fold(value)) for column in each for value in each[column]]
    parsed = []
    for text in map(str, [where] if isinstance(where, str) else where or []):
        if not (match := re.fullmatch(r"(?s)(.*?)([!<>]?=|[<>](?!.*[<>=]))(.*)", text)):
            raise ValueError(f"--where takes COLUMN=VALUE, or !=, <, <=, > or >=; got {text!r}")
        parsed.append((match[1], match[2], fold(match[3])))
    return parsed


def _keep_equal(table: Table, tests: dict[tuple[int, bool], set[str]]) -> None:
    """Several wanted values of one column are alternatives."""
    passed, unknown = np.ones(len(table), bool), np.full(len(table), -1)
    for (column, equal), wanted in tests.items():
        cells = table.cells(column)
        folded = cells.astype(object).where(~blanks(cells), "")
        folded = folded.map(functools.lru_cache(None, True)(fold))
        numbers = {exact_number(value, ".") for value in wanted} - {None}
        mark = NumberReader(table, [column], None).proven_mark(column) or "." if numbers else "."
        seen = folded.unique()
        same = [t for t in seen if t in wanted or (numbers and exact_number(t, mark) in numbers)]
        errors = [text for text in seen if _ERROR_CELL.fullmatch(text) and text not in wanted]
        broken = folded.isin(errors).to_numpy()
        unknown[broken] = column
        passed &= (folded.isin(same).to_numpy() == equal) | broken
        if not passed.any():
            some = ", ".join(map(repr, sorted(seen)[:20]))
            advice = "To filter only one of two files, use --fleet-where or --requests-where"
            problem = f"--where leaves no rows; the values here are {some}"
            raise table.error(f"{problem}. {advice}", column)
    for column, _ in tests:
        table.refuse(passed & (unknown == column), _UNDECIDED, column)
    table.keep(passed)


def _excess(table: Table, name: str, value: str) -> Floats:
    """By how much each row's number, or time, is above ``value``."""
    names = [name] if table.starting(name) else name.split("+", 1)
    columns = [table.find(part, "--where") for part in names]
    table.filtered.update(columns)
    if len(columns) > 1 or holds_times(table, columns[0]):
        excess = hours_from(table, columns, value, "--where")
    elif "," in value or (number := exact_number(value, ".")) is None:
        problem = f"it holds no times, and --where {value!r} is not a number such as 1.5"
        raise table.error(problem, columns[0])
    else:
        reader = NumberReader(table, columns, table.options["decimal"])
        excess = reader.read(columns[0])[0] - float(number)
    table.refuse(np.isnan(excess), _UNDECIDED, columns[-1])
    return excess


def filter_rows(table: Table) -> None:
    """A row must pass every test. Equality goes first, so it can leave out what has no order."""
    asked = conditions(table.options["where"])
    tests: dict[tuple[int, bool], set[str]] = {}
    for name, sign, value in (each for each in asked if each[1] not in _ORDERS):
        tests.setdefault((table.find(name, "--where"), sign == "="), set()).add(value)
    _keep_equal(table, tests)
    table.selected.update(column for column, _ in tests)
    passed = np.ones(len(table), bool)
    for name, sign, value in (each for each in asked if each[1] in _ORDERS):
        passed &= _ORDERS[sign](_excess(table, name, value), 0)
        if not passed.any():
            raise table.error(f'--where "{name}{sign}{value}" leaves no rows')
    table.keep(passed)
    table.note(f"--where keeps {len(table):,} of {len(table.unfiltered):,} rows", asked)
