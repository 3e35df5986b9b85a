"""The columns that were decided on, and their values in the model's units."""

from dataclasses import dataclass

import numpy as np

from der_env.arrays import Flags, Floats
from der_env.model import checks
from der_env.model.headings import PERCENT, Unit
from der_files.roles.definitions import Role
from der_files.tables.table import Table, blanks, is_blank

_NEVER_CELLS = [np.inf, "inf", "never"]  # how a cell says that a time never comes
_MOST_UNUSED_SHOWN = 8  # columns, in one note


@dataclass(frozen=True)
class Match:
    """A column that has a role.

    Attributes:
        role: The role's name.
        column: The column's index in the table.
        unit: The unit of its values, or ``None`` for a count.
        values: Its numbers as they are written, with NaN where a cell holds no number.
    """

    role: str
    column: int
    unit: Unit | None
    values: Floats


@dataclass(frozen=True)
class Columns:
    """A table whose columns are settled.

    Attributes:
        table: The table, with the rows that are kept.
        roles: The roles that its columns could have, by name.
        matches: The columns of numbers that have a role. Columns of times are not among them.
        unused: The columns that have no role.
    """

    table: Table
    roles: dict[str, Role]
    matches: list[Match]
    unused: list[int]

    def get(self, role: str) -> Match | None:
        """The column of numbers with this role, if there is one."""
        return next((match for match in self.matches if match.role == role), None)

    def require(self, role: str, good: Flags, rule: str) -> None:
        """Raise at the first row that is not ``good``, if this role has a column.

        ``rule`` ends a sentence such as "the rating must be ...".
        """
        match = self.get(role)
        if match is None or good.all():
            return
        row = int(good.argmin())
        cell = self.table.cell(row, match.column)
        found = "the cell is empty" if is_blank(cell) else f"the cell holds {cell!r}"
        problem = f"{self.roles[role].words} must be {rule}, but {found}"
        advice = "correct it, or leave the row out with --where"
        raise self.table.error(f"{problem}; {advice}", match.column, row)

    def read(
        self, role: str, *, if_blank: Floats | float = np.nan, allow_never: bool = False
    ) -> Floats | None:
        """A role's values in kW, kWh, hours or fractions, or ``None`` if it has no column.

        This also notes which column was read, so the order of the calls is the order of the notes.

        Args:
            role: The role's name.
            if_blank: The value of an empty cell, for all rows or for each. NaN refuses the cell.
            allow_never: Whether a cell may say "never" or "inf", for an infinite time.

        Raises:
            ValueError: At the first cell that holds no number, or a number that the role can't be.
        """
        match = self.get(role)
        if match is None:
            return None
        values = match.values
        if np.isnan(values).any():
            values = self._fill_in(match, if_blank, allow_never)
            self._refuse_empty_optional_cells(match, values)
        self.require(role, ~np.isnan(values), "a number")

        column_name = self.table.name(match.column)
        unit = match.unit
        if unit is None:
            self.require(role, (values >= 1) & (values % 1 == 0), "a whole number above zero")
            self.table.note(f"column {column_name} counts identical units")
            return values
        self._check_range(role, values, unit)
        self.table.note(f"{self.roles[role].words} is column {column_name}, in {unit.name}")
        if unit is PERCENT:
            return values / 100  # 35 / 100 is 0.35, but 35 * 0.01 is 0.35000000000000003
        return values * unit.factor

    def _fill_in(self, match: Match, if_blank: Floats | float, allow_never: bool) -> Floats:
        """The column's numbers, with values for the cells that are empty or say "never"."""
        cells = self.table.cells(match.column)
        values = np.where(blanks(cells), if_blank, match.values)
        if allow_never:
            values = np.where(self.says_never(match), np.inf, values)
        return values

    def says_never(self, match: Match) -> Flags:
        """For each row, whether its cell in this column says that a time never comes."""
        return self.table.cells(match.column).isin(_NEVER_CELLS).to_numpy()

    def _refuse_empty_optional_cells(self, match: Match, values: Floats) -> None:
        """The usual advice, to leave the row out, would lose a device over an optional value."""
        role = self.roles[match.role]
        empty = np.isnan(values) & blanks(self.table.cells(match.column))
        if role.if_off and empty.any():
            flag = self.table.flag(role.column_argument)
            problem = f"{role.words} is empty in {empty.sum():,} of {empty.size:,} rows"
            advice = f"fill them in, or give {flag} none to {role.if_off}"
            raise self.table.error(f"{problem}; {advice}", match.column, int(empty.argmax()))

    def _check_range(self, role: str, values: Floats, unit: Unit) -> None:
        self.require(role, values >= 0, "zero or more")
        converted = values * unit.factor
        if unit.kind == "share":
            whole = "100%" if unit is PERCENT else "1"
            self.require(role, converted <= 1, f"at most {whole}")
        if self.roles[role].must_be_positive:
            self.require(role, values > 0, "above zero")
        self.require(role, (converted <= checks.MAX_VALUE) | np.isinf(values), "realistic")

    def note_unused(self, name_column: int | None) -> None:
        """Note the columns that have no role, don't name the rows, and don't serve ``--where``."""
        table = self.table
        otherwise_used = {name_column, *table.selected, *table.filtered}
        names = [
            table.name(column)
            for column in self.unused
            if column not in otherwise_used and table.headings[column].text
        ]
        if not names:
            return
        listed = ", ".join(names[:_MOST_UNUSED_SHOWN])
        if len(names) > _MOST_UNUSED_SHOWN:
            listed += f" and {len(names) - _MOST_UNUSED_SHOWN} more"
        table.note(f"not used: {listed}")
