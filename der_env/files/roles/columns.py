"""The columns that were decided on, and their values in the model's units."""

from dataclasses import dataclass

import numpy as np

from der_env.files.roles.vocabulary import NAMES, Role
from der_env.files.tables.table import Table, blanks, is_blank, joined, says_total
from der_env.kernels.machine.arrays import Flags, Floats
from der_env.model import checks
from der_env.model.headings import PERCENT, Unit, fold


@dataclass(frozen=True)
class Match:
    """``sure``: the user named the column, or the file gives both the role and the unit."""

    role: str
    column: int
    unit: Unit | None
    sure: bool
    values: Floats  # as written, with NaN where there is no number


@dataclass(frozen=True)
class Columns:
    table: Table
    roles: dict[str, Role]
    matches: list[Match]
    unused: list[int]

    def get(self, role: str) -> Match | None:
        return next((match for match in self.matches if match.role == role), None)

    def require(self, role: str, good: Flags, rule: str) -> None:
        if (match := self.get(role)) and not good.all():
            cell = self.table.cell(row := int(good.argmin()), match.column)
            found = "the cell is empty" if is_blank(cell) else f"the cell holds {cell!r}"
            problem = f"{self.roles[role].words} must be {rule}, but {found}"
            advice = "correct it, or leave the row out with --where"
            raise self.table.error(f"{problem}; {advice}", match.column, row)

    def _refuse_empty_cells(self, match: Match, values: Floats) -> None:
        """Leaving out the rows with an empty optional cell would lose their devices."""
        role, table = self.roles[match.role], self.table
        empty = np.isnan(values) & blanks(table.cells(match.column))
        if role.if_off and empty.any():
            problem = f"{role.words} is empty in {empty.sum():,} of {empty.size:,} rows"
            advice = f"fill them in, or give {table.flag(role.argument)} none to {role.if_off}"
            raise table.error(f"{problem}; {advice}", match.column, int(empty.argmax()))

    def read(self, role: str, blank: Floats | float = np.nan, never: bool = False) -> Floats | None:
        """``blank`` stands for an empty cell. With ``never``, a time may be endless."""
        if (match := self.get(role)) is None:
            return None
        cells, values, unit = self.table.cells(match.column), match.values, match.unit
        if np.isnan(values).any():
            endless = cells.isin([np.inf, "inf", "never"]).to_numpy() & never
            values = np.where(endless, np.inf, np.where(blanks(cells), blank, values))
            self._refuse_empty_cells(match, values)
        self.require(role, ~np.isnan(values), "a number")
        name = self.table.name(match.column)
        if unit is None:
            self.require(role, (values >= 1) & (values % 1 == 0), "a whole number above zero")
            self.table.note(f"column {name} counts identical units")
            return values
        self.require(role, values >= 0, "zero or more")
        if unit.kind == "share":
            self.require(
                role, values * unit.factor <= 1, f"at most {'100%' if unit is PERCENT else 1}"
            )
        if role in ("power", "efficiency", "charging"):
            self.require(role, values > 0, "above zero")
        realistic = (values * unit.factor <= checks.MAX_VALUE) | np.isinf(values)
        self.require(role, realistic, "realistic")
        self.table.note(f"{self.roles[role].words} is column {name}, in {unit.name}")
        return values / 100 if unit is PERCENT else values * unit.factor

    def read_names(self, column: int | None) -> list[str] | None:
        """Also notes the columns that are left."""
        table = self.table
        used = {column, *table.selected, *table.filtered}
        left = [table.name(k) for k in self.unused if k not in used and table.headings[k].text]
        more = f" and {len(left) - 8} more" * (len(left) > 8)
        table.note(f"names are column {table.name(column or 0)}", column is not None)
        table.note(f"not used: {', '.join(left[:8])}{more}", left)
        if column is None:
            return None
        if set(map(type, cells := table.cells(column).tolist())) != {str}:
            cells = [c if isinstance(c, str) else fold(c) for c in table.sample(column, len(table))]
        return list(map(str.strip, cells))


def find_names(table: Table, unused: list[int]) -> int | None:
    free = [k for k in unused if table.headings[k].unit is None]
    for words in NAMES:
        if found := [k for k in free if table.headings[k].has(words)]:
            return max(found, key=lambda k: table.cells(k).nunique() if len(found) > 1 else 0)
    texts = (k for k in free if isinstance(table.cell(0, k), str) and table.cell(0, k).strip())
    return next(texts, None)


def refuse_totals(table: Table, unused: list[int], name: int | None) -> None:
    for column in (k for k in range(len(table.headings)) if k in (0, name) or k not in unused):
        cells = table.cells(column).tolist()
        # A label among the numbers is refused anyway, so only the last few get this better message.
        text = joined(cells if column in (0, name) else cells[-5:]).lower()
        hinted = any(stem in text for stem in ("tota", "sum", "somme", "gesamt", "average", "mean"))
        for row, cell in enumerate(cells if hinted else ()):
            if says_total(cell):
                leave_out = f'--where "{table.headings[column].text or column + 1}!={cell.strip()}"'
                problem = f"{cell!r} marks a totals row, not a device; leave it out with"
                raise table.error(f"{problem} {leave_out}", column, row)
