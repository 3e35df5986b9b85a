"""Reading the three columns that an ideal device lacks: charge rating, standby and no-load fuel.

A cell may be empty, or say "n/a", where a device has no such figure. A column that the user named
must make sense in every row. A column that was only recognised is left out if it doesn't, with a
warning, because it may mean something else: a generator's "standby power" is often its rating.
"""

from typing import NamedTuple

import numpy as np

from der_env.arrays import Flags, Floats
from der_env.model import checks
from der_files.roles import ignored
from der_files.roles.choice import Choice
from der_files.roles.columns import Columns
from der_files.roles.definitions import DATA_SHEET
from der_files.tables.table import blanks

_NO_FIGURE = ["n/a", "na", "none", "-", "–", "—"]


class DataSheet(NamedTuple):
    """The arguments of ``Fleet`` with these names."""

    charge_power_kw: Floats | None
    standby_kw: Floats | float
    no_load_kw: Floats | float


def read_data_sheet(
    choice: Choice, columns: Columns, unit_kw: Floats, count: Floats | float, is_store: Flags
) -> DataSheet:
    """Each row's figures, for all its ``count`` of units. ``unit_kw`` is the rating of one unit."""
    for name, role in DATA_SHEET.items():
        if not choice.stated(name):
            ignored.warn_of_data_sheet(columns.table, columns.unused, role)
    if choice.is_unaccounted_for("no_load") and not is_store.all():
        ignored.warn_of_fuel_curve(columns.table, columns.unused)

    most_no_load_kw = np.where(is_store, 0.0, checks.MAX_VALUE)
    charge_kw = _read(choice, columns, "charge_power", unit_kw, checks.MAX_VALUE, "zero or more")
    standby_kw = _read(choice, columns, "standby", 0.0, unit_kw, "from zero to the rating")
    no_load_rule = "zero or more, and zero unless the charging efficiency is 0"
    no_load_kw = _read(choice, columns, "no_load", 0.0, most_no_load_kw, no_load_rule)
    return DataSheet(
        None if charge_kw is None else charge_kw * count,
        0.0 if standby_kw is None else standby_kw * count,
        0.0 if no_load_kw is None else no_load_kw * count,
    )


def _read(
    choice: Choice,
    columns: Columns,
    name: str,
    if_empty_kw: Floats | float,
    most_kw: Floats | float,
    rule: str,
) -> Floats | None:
    """One role's values, if it has a column that makes sense. ``rule`` words their range."""
    match, role, table = columns.get(name), DATA_SHEET[name], columns.table
    if match is None or match.unit is None:
        return None
    values_kw = match.values * match.unit.factor
    if np.isnan(values_kw).any():
        cells = table.cells(match.column)
        says_none = cells.astype(str).str.strip().str.lower().isin(_NO_FIGURE).to_numpy()
        values_kw = np.where(blanks(cells) | says_none, if_empty_kw, values_kw)

    is_good = (values_kw >= 0) & (values_kw <= most_kw)
    if is_good.all():
        table.note(f"{role.words} is column {table.name(match.column)}, in {match.unit.name}")
        return values_kw
    if choice.stated(name):
        columns.require(name, is_good, rule)
    row = int(is_good.argmin())
    table.warnings.append(
        f"column {table.name(match.column)} is not used, since {role.words} must be {rule}, and "
        f"row {table.frame.index[row]} has {table.cell(row, match.column)!r}. Correct or empty "
        f"that cell, or give {table.flag(role.column_argument)} none"
    )
    return None
