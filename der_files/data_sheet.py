"""Reading the three figures that an ideal device lacks: charge rating, standby and no-load fuel.

A cell may be empty where a device has no such figure. A column that the user didn't name is used
only if all its cells make sense, and otherwise there is a warning.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from der_env.arrays import Flags, Floats
from der_files.roles import ignored
from der_files.roles.choice import Choice
from der_files.roles.columns import Columns
from der_files.roles.definitions import DATA_SHEET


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

    def read(
        name: str, if_blank: float, is_good: Callable[[Floats], Flags], rule: str
    ) -> Floats | None:
        if (match := columns.get(name)) is None:
            return None
        table, n_notes = columns.table, len(columns.table.notes)
        try:
            values_kw = columns.read(name, if_blank=if_blank)
            assert values_kw is not None
            columns.require(name, is_good(values_kw), rule)
        except ValueError as error:
            if choice.stated(name):
                raise
            del table.notes[n_notes:]  # which said that the column was read
            problem = str(error).removeprefix(f"{table.source}, ").partition("; correct it")[0]
            flag = table.flag(DATA_SHEET[name].column_argument)
            table.warnings.append(
                f"column {table.name(match.column)} is not used, because of {problem}. Correct it, "
                f"or give {flag} none"
            )
            return None
        return values_kw * count

    charge_kw = read("charge_power", np.inf, lambda kw: kw >= 0, "zero or more")
    standby_kw = read("standby", 0.0, lambda kw: kw < unit_kw, "less than the rating")
    no_load_kw = read(
        "no_load", 0.0, lambda kw: (kw == 0) | ~is_store, "0 unless the charging efficiency is 0"
    )
    if charge_kw is not None:  # A store with an empty cell charges at its rating.
        charge_kw = np.where(np.isinf(charge_kw), unit_kw * count, charge_kw)
    return DataSheet(
        charge_kw,
        0.0 if standby_kw is None else standby_kw,
        0.0 if no_load_kw is None else no_load_kw,
    )
