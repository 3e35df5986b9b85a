"""Choosing the columns of a storage table from the PyPSA library.

That table has dozens of columns whose headings have words such as "efficiency" or "p", and only
four of them mean what the roles do. So those four are taken by name, and no heading is searched.
"""

from der_env.model.headings import fold
from der_files.roles.choice import Choice
from der_files.roles.definitions import FLEET
from der_files.roles.vocabulary import PYPSA_HEADINGS
from der_files.tables.table import Table


def is_storage_table(table: Table) -> bool:
    return bool(table.matches("p_nom") and table.matches("max_hours"))


def start_choice(table: Table) -> Choice:
    """A choice in which every role is stated, with questions about what the roles leave out."""
    options = table.options
    choice = Choice(table, FLEET, overrides=_column_options(table))
    if options["power_column"] is None and _has_other_values(table, "p_nom_opt", default="0"):
        choice.ask("'p_nom' and 'p_nom_opt' could each be the rating; choose with --power-column")
    if _has_other_values(table, "p_max_pu", default="1"):
        choice.ask("'p_max_pu' limits the ratings; fold it into p_nom and max_hours")
    initial_energy = table.matches("state_of_charge_initial")
    if initial_energy and options["energy_column"] is None and options["soc_column"] is None:
        advice = "name it in --energy-column; for full devices, give --soc-column none"
        choice.ask(f"to start from this energy, {advice}", initial_energy[0])
    return choice


def _column_options(table: Table) -> dict[str, str]:
    """For each column option that the user left out, PyPSA's heading, or else ``none``."""
    options = {}
    for name, role in FLEET.items():
        if table.options[role.column_argument] is not None:
            continue
        if name in PYPSA_HEADINGS and table.matches(PYPSA_HEADINGS[name]):
            options[role.column_argument] = PYPSA_HEADINGS[name]
        else:
            options[role.column_argument] = "none"
    return options


def _has_other_values(table: Table, heading: str, default: str) -> bool:
    """Whether a column with this heading has a cell that is neither empty nor the default."""
    cells = (cell for column in table.matches(heading) for cell in table.cells(column).unique())
    values = {fold(cell).removesuffix(".0") for cell in cells}
    return bool(values - {"", default})
