"""Keeping the rows that ``--where`` asks for.

A row must pass every condition, except that several ``=`` conditions on one column are
alternatives. The conditions with ``=`` and ``!=`` are applied first. So they can drop rows, such as
those with an empty cell, that a comparison with ``<`` or ``>`` would refuse.
"""

import functools
import operator
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from der_env.arrays import Flags, Floats
from der_env.model.headings import fold
from der_files.tables.numbers import NumberReader, exact_number
from der_files.tables.table import Table, blanks
from der_files.times.departures import hours_from
from der_files.times.time_columns import holds_times

# Either each column's wanted value or values, or conditions as text, such as "kWh>0".
Where = Mapping[str, object] | Sequence[str] | str | None

_CONDITION = re.compile(
    r"""
    (?P<column> .*? )
    (?P<sign> [!<>]?= | [<>] (?! .*[<>=] ) )  # a bare < or > before another sign is in the heading
    (?P<value> .* )
    """,
    re.DOTALL | re.VERBOSE,
)
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
# What a spreadsheet shows where a formula failed, in lower case.
_ERROR_CELL = re.compile(r"#(n/a|ref!|value!|div/0!|name\?|num!|null!|formula .*)")
# Table.refuse puts the cell's content in place of CELL.
_UNDECIDED = "the cell holds CELL, so --where can't decide; correct it, or drop it by COLUMN!="
_MOST_VALUES_SHOWN = 20  # of a column, in one message
_NO_COLUMN = -1


class Condition(NamedTuple):
    """One test of ``--where``.

    Attributes:
        column: The column as the user named it. ``DATE+TIME`` joins two columns for a comparison.
        sign: ``=``, ``!=``, ``<``, ``<=``, ``>`` or ``>=``.
        value: The text to compare with, folded so that case, accents and spacing don't count.
    """

    column: str
    sign: str
    value: str


def conditions(where: Where) -> list[Condition]:
    """The conditions of a reader's ``where`` argument, in order."""
    if isinstance(where, Mapping):
        parsed: list[Condition] = []
        for column, wanted in where.items():
            values = wanted if isinstance(wanted, list | tuple | set) else [wanted]
            parsed += [Condition(str(column), "=", fold(value)) for value in values]
        return parsed
    if isinstance(where, str):
        return [_parse_condition(where)]
    return [_parse_condition(str(text)) for text in where or []]


def _parse_condition(text: str) -> Condition:
    match = _CONDITION.fullmatch(text)
    if not match:
        raise ValueError(f"--where takes COLUMN=VALUE, or !=, <, <=, > or >=; got {text!r}")
    return Condition(match["column"], match["sign"], fold(match["value"]))


def filter_rows(table: Table) -> None:
    """Keep the table's rows that pass its ``where`` option, and record the columns it looked at."""
    asked = conditions(table.options["where"])
    _keep_by_equality(table, [each for each in asked if each.sign not in _COMPARISONS])
    _keep_by_comparison(table, [each for each in asked if each.sign in _COMPARISONS])
    if asked:
        table.note(f"--where keeps {len(table):,} of {len(table.unfiltered):,} rows")


def _keep_by_equality(table: Table, asked: list[Condition]) -> None:
    """Apply the conditions with ``=`` and ``!=``.

    A cell with a spreadsheet's error can't be tested. Its row is refused, unless another condition
    drops the row anyway.
    """
    values_by_test: dict[tuple[int, str], set[str]] = {}
    for condition in asked:
        column = table.find(condition.column, "--where")
        values_by_test.setdefault((column, condition.sign), set()).add(condition.value)

    passed = np.ones(len(table), bool)
    column_with_error = np.full(len(table), _NO_COLUMN)
    for (column, sign), values in values_by_test.items():
        cells = _ColumnAsText(table, column)
        is_listed = cells.rows_equal_to(values)
        meets_condition = is_listed if sign == "=" else ~is_listed
        has_error = cells.rows_with_errors(other_than=values)
        column_with_error[has_error] = column
        passed &= meets_condition | has_error
        if not passed.any():
            shown = ", ".join(map(repr, sorted(cells.distinct)[:_MOST_VALUES_SHOWN]))
            problem = f"--where leaves no rows; the values here are {shown}"
            advice = "To filter only one of two files, use --fleet-where or --requests-where"
            raise table.error(f"{problem}. {advice}", column)

    tested_columns = [column for column, _ in values_by_test]
    for column in tested_columns:
        table.refuse(passed & (column_with_error == column), _UNDECIDED, column)
    table.keep(passed)
    table.selected.update(tested_columns)


class _ColumnAsText:
    """A column's cells, folded as a condition's value is. Each distinct text is tested once."""

    def __init__(self, table: Table, column: int) -> None:
        self._table = table
        self._column = column
        cells = table.cells(column)
        # The cache is typed because True and 1 are equal keys, but fold to different texts.
        cached_fold = functools.lru_cache(maxsize=None, typed=True)(fold)
        self._texts = cells.astype(object).where(~blanks(cells), "").map(cached_fold)
        self.distinct = self._texts.unique()

    def rows_equal_to(self, values: set[str]) -> Flags:
        """The rows that hold one of these values, or the same number written in another way."""
        equal = [text for text in self.distinct if text in values]
        numbers = {exact_number(value, ".") for value in values} - {None}
        if numbers:
            reader = NumberReader(self._table, [self._column], None)
            decimal_mark = reader.proven_mark(self._column) or "."
            equal += [text for text in self.distinct if exact_number(text, decimal_mark) in numbers]
        return self._texts.isin(equal).to_numpy()

    def rows_with_errors(self, other_than: set[str]) -> Flags:
        """The rows that hold a spreadsheet's error, apart from errors that a condition names."""
        errors = [
            text for text in self.distinct if _ERROR_CELL.fullmatch(text) and text not in other_than
        ]
        return self._texts.isin(errors).to_numpy()


def _keep_by_comparison(table: Table, asked: list[Condition]) -> None:
    """Apply the conditions with ``<``, ``<=``, ``>`` and ``>=``."""
    passed = np.ones(len(table), bool)
    for column_name, sign, value in asked:
        compare = _COMPARISONS[sign]
        passed &= compare(_excess(table, column_name, value), 0)
        if not passed.any():
            raise table.error(f'--where "{column_name}{sign}{value}" leaves no rows')
    table.keep(passed)


def _excess(table: Table, column_name: str, value: str) -> Floats:
    """By how much each row's number, or its time in hours, is above ``value``."""
    # A plus sign joins a date to a time of day, unless it is part of a heading.
    names = [column_name] if table.starting(column_name) else column_name.split("+", 1)
    columns = [table.find(name, "--where") for name in names]
    table.filtered.update(columns)
    if len(columns) > 1 or holds_times(table, columns[0]):
        excess = hours_from(table, columns, value, "--where")
    else:
        excess = _excess_of_numbers(table, columns[0], value)
    table.refuse(np.isnan(excess), _UNDECIDED, columns[-1])
    return excess


def _excess_of_numbers(table: Table, column: int, value: str) -> Floats:
    threshold = exact_number(value, ".")
    if threshold is None or "," in value:  # a comma could mark decimals or thousands
        problem = f"it holds no times, and --where {value!r} is not a number such as 1.5"
        raise table.error(problem, column)
    numbers, _ = NumberReader(table, [column], table.options["decimal"]).read(column)
    return numbers - float(threshold)
