"""Reading the columns of a table with a row for each device or generator."""

import numpy as np

from der_env.files.tables.numbers import NumberReader, settle_unit
from der_env.files.tables.table import Table, blanks, is_blank, joined, says_total
from der_env.kernels.machine.arrays import Flags, Floats
from der_env.model import checks
from der_env.model.headings import FRACTION, PERCENT, Unit, fold, parse_unit


class Columns:
    """Reads each role's column in the model's units, and describes what it did."""

    def __init__(
        self,
        table: Table,
        roles: dict[str, int],
        words: dict[str, str],
        decimal: str | None,
        unit_options: dict[str, str] | None = None,
    ) -> None:
        self.table, self.roles, self.words = table, roles, words
        self._options = {
            kind: f"--{kind}-unit" for kind in ("power", "energy", "time", "share")
        } | (unit_options or {})
        self.reader = NumberReader(table, list(roles.values()), decimal)
        self.described: list[str] = []

    def require(self, role: str, good: Flags, rule: str) -> None:
        if not good.all():
            row, column = int(good.argmin()), self.roles[role]
            cell = self.table.cell(row, column)
            found = "the cell is empty" if is_blank(cell) else f"the cell holds {cell!r}"
            raise self.table.error(
                f"{self.words[role]} must be {rule}, but {found}; correct it, or leave the row out "
                "with --where",
                column,
                row,
            )

    def _share_unit(self, role: str, values: Floats, stated: Unit | None) -> Unit:
        """Above 1 it must be a percentage; all below, a fraction. Anything else is open."""
        column, positive = self.roles[role], values[values > 0]
        small = positive.size > 0 and positive.max() <= 1
        if stated is PERCENT and small and not any("%" in str(c) for c in self.table.cells(column)):
            if self.table.in_workbook:  # a workbook stores a cell that shows 85% as 0.85
                problem = "a workbook keeps percentages as fractions, and these could be either"
            else:
                problem = "its heading says percent, but no value is above 1"
        elif stated or not positive.size or small:
            return stated or FRACTION
        elif positive.min() > 1 and positive.max() > 2:
            return PERCENT
        else:
            problem = f"values from {positive.min():g} to {positive.max():g} could be either"
        row = int(np.argmax(values == (positive.max() if positive.min() > 1 else positive.min())))
        if not small and positive.max() <= 2:
            row = int(values.argmax())
        raise self.table.error(
            f"{problem}; give {self._options['share']} fraction or percent", column, row
        )

    def read(
        self,
        role: str,
        kind: str,
        given: str | None,
        blank: float | None = None,
        blank_too: bool = True,
    ) -> Floats:
        table, column, option = self.table, self.roles[role], self._options[kind]
        values, in_cells = self.reader.read(column)
        if blank is not None:
            never = table.cells(column).isin([np.inf, "inf", "never"]).to_numpy()
            values[(blanks(table.cells(column)) & blank_too) | never] = blank
        self.require(role, ~np.isnan(values), "a number")
        self.require(role, values >= 0, "zero or more")
        unit = parse_unit(given, option, kind) if given else None
        if kind == "share":
            stated = in_cells or table.headings[column].unit
            unit = in_cells or unit or self._share_unit(role, values, stated)
            if unit.kind != "share":
                raise table.error(f"it is in {unit.name}, not a fraction or percent", column)
            self.require(
                role, values * unit.factor <= 1, "at most 100%" if unit is PERCENT else "at most 1"
            )
        else:
            unit = settle_unit(table, column, in_cells, unit, option, kind)
        if role in ("power", "efficiency", "charge_efficiency"):
            self.require(role, values > 0, "above zero")
        self.require(
            role, (values * unit.factor <= checks.MAX_VALUE) | (values == blank), "realistic"
        )
        self.described.append(f"{self.words[role]} is column {table.name(column)}, in {unit.name}")
        return values / 100 if unit is PERCENT else values * unit.factor

    def unused(self, name: int | None) -> list[str]:
        table, used = self.table, {*self.roles.values(), name}
        left = [table.name(k) for k, h in enumerate(table.headings) if k not in used and h.text]
        more = f" and {len(left) - 8} more" * (len(left) > 8)
        return [f"not used: {', '.join(left[:8])}{more}"] * bool(left)

    def read_count(self) -> Floats:
        values, _ = self.reader.read(self.roles["count"])
        self.require("count", (values >= 1) & (values % 1 == 0), "a whole number above zero")
        self.described.append(
            f"column {self.table.name(self.roles['count'])} counts identical units"
        )
        return values


def refuse_totals(table: Table, used: set[int], name: int | None) -> None:
    for column in sorted({0, name or 0} | used):
        cells = table.cells(column).tolist()
        # A label among the numbers is refused anyway, so only the last few get this better message.
        text = joined(cells if column in (0, name) else cells[-5:]).lower()
        hinted = any(stem in text for stem in ("tota", "sum", "somme", "gesamt", "average", "mean"))
        for row, cell in enumerate(cells if hinted else ()):
            if says_total(cell):
                leave_out = f'--where "{table.headings[column].text or column + 1}!={cell.strip()}"'
                problem = (
                    f"{cell!r} marks a totals row, not a device; leave it out with {leave_out}"
                )
                raise table.error(problem, column, row)


def read_names(table: Table, column: int) -> list[str]:
    cells = table.cells(column).tolist()
    if set(map(type, cells)) == {str}:
        return list(map(str.strip, cells))
    return [
        cell.strip() if isinstance(cell, str) else fold(cell)
        for cell in table.sample(column, len(table))
    ]
