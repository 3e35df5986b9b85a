"""Deciding the unit of a column.

A unit can come from three places: the cells ("7 kW"), the heading ("Power (kW)"), or an option
(``--power-unit kW``). Here, the file's own unit is *stated*, and the option's unit is *given*.

A power, an energy or a time is in its stated unit, or else in the given unit. If the two differ,
that is an error, unless the option is only a fallback. For a share, the cells come first, then the
option, and then the heading and the size of the values.
"""

import re
import unicodedata

import numpy as np

from der_env.arrays import Floats
from der_env.model.headings import FRACTION, PERCENT, Unit
from der_files.amounts import parse_unit
from der_files.roles.definitions import Role
from der_files.tables.table import Table

# A character outside ASCII, directly before a unit such as kW. In the wrong code page, a numeral
# such as 万 (ten thousand) becomes some other character, and its multiplier would be lost.
_UNKNOWN_PREFIX = re.compile(r"(?:[^\W\x00-\x7f]|[\ufffd\ue000-\uf8ff])([kKMG]?Wh?)(?![a-z])")
# Shares up to this size could be fractions that are too large, so they don't prove percentages.
_LARGEST_MISTAKEN_FRACTION = 2


def settle_unit(
    table: Table, column: int, role: Role, unit_in_cells: Unit | None, values: Floats
) -> Unit:
    """The unit of a column that has this role and these values.

    Raises:
        ValueError: If the unit is missing, ambiguous or of the wrong kind, or if the file and the
            option disagree.
    """
    given = None
    if text := table.options[role.unit_argument]:
        given = parse_unit(text, table.flag(role.unit_argument), *role.unit_kinds)
    if not role.is_share:
        return _physical_unit(table, column, role, unit_in_cells, given)
    unit = unit_in_cells or given or _infer_share_unit(table, column, role, values)
    if unit.kind != "share":
        raise table.error(f"it is in {unit.name}, not a fraction or percent", column)
    return unit


def _infer_share_unit(table: Table, column: int, role: Role, values: Floats) -> Unit:
    """The unit that a share's heading states, or else the unit that its values show.

    Values that are all at most 1 are fractions, and values that are all above 1 are percentages.
    Zeros fit both.
    """
    stated = table.headings[column].unit
    positive = values[values > 0]
    if not positive.size:
        return stated or FRACTION
    smallest, largest = positive.min(), positive.max()

    def ambiguity(problem: str, suspect_value: float) -> ValueError:
        advice = f"give {table.flag(role.unit_argument)} fraction or percent"
        return table.error(f"{problem}; {advice}", column, int(np.argmax(values == suspect_value)))

    if stated is PERCENT and largest <= 1:
        if table.in_workbook:  # a workbook stores a cell that shows 85% as 0.85
            problem = "a workbook keeps percentages as fractions, and these could be either"
        else:
            problem = "its heading says percent, but no value is above 1"
        raise ambiguity(problem, smallest)
    if stated:
        return stated
    if largest <= 1:
        return FRACTION
    problem = f"values from {smallest:g} to {largest:g} could be either"
    if largest <= _LARGEST_MISTAKEN_FRACTION:
        raise ambiguity(problem, largest)
    if smallest <= 1:
        raise ambiguity(problem, smallest)
    return PERCENT


def _physical_unit(
    table: Table, column: int, role: Role, unit_in_cells: Unit | None, given: Unit | None
) -> Unit:
    """The unit of a power, an energy or a time."""
    heading = table.headings[column]
    flag = table.flag(role.unit_argument)
    _refuse_unknown_multiplier(table, column, given, flag)
    if heading.is_other_quantity and given is None and unit_in_cells is None:
        problem = f"its heading gives no unit of {role.unit_kinds[0]}; is it the right column?"
        raise table.error(f"{problem} If so, see {flag}", column)
    stated = _stated_unit(table, column, role, unit_in_cells)

    # A unit's name has more than letters once a multiplier is understood, as in "10,000 kW".
    if stated and unit_in_cells is None and stated.name.isalpha():
        prefixed = _UNKNOWN_PREFIX.search(unicodedata.normalize("NFKC", heading.text))
        if prefixed and given:
            return given  # the option supplies the multiplier that the heading may have lost
        if prefixed:
            table.warnings.append(
                f"in column {table.name(column)}, unknown characters stand against "
                f"{prefixed[1]!r}, and may be a multiplier; check --encoding, or give {flag}, "
                f"such as '1000 {stated.name}'"
            )

    if stated and given and not is_same_unit(stated, given) and not role.unit_is_fallback:
        raise table.error(f"it is in {stated.name}, but {flag} says {given.name}", column)
    unit = stated or given
    if unit is None:
        problem = f"its heading gives no unit; say which, and any multiplier, with {flag}"
        raise table.error(problem, column)
    if heading.unit is PERCENT and unit_in_cells is None:
        table.warnings.append(
            f"column {table.name(column)} is in %, and {flag} makes each 1% count as one "
            f"{unit.name}; so any multiplier must be a hundredth of what 100% stands for"
        )
    return unit


def is_same_unit(first: Unit, second: Unit) -> bool:
    """Whether two units are equal but for their names, as MW and 1000 kW are."""
    return first.kind == second.kind and first.factor == second.factor


def _refuse_unknown_multiplier(table: Table, column: int, given: Unit | None, flag: str) -> None:
    """A heading such as "kW (000s)" needs an option that spells its multiplier out."""
    bare_unit = table.headings[column].multiplied
    if bare_unit is None:
        return
    if given is None or given == bare_unit:
        name = bare_unit.name
        problem = f"its heading puts a multiplier beside {name}"
        examples = f"'1000 {name}' if it is thousands, say, or '1 {name}' if it is none"
        raise table.error(f"{problem}; give it as a number in {flag}: {examples}", column)


def _stated_unit(table: Table, column: int, role: Role, unit_in_cells: Unit | None) -> Unit | None:
    """The unit of the cells, or else of the heading, if it is of a kind that suits the role."""
    stated = unit_in_cells or table.headings[column].unit
    if stated is None or stated.kind in role.unit_kinds:
        return stated
    if unit_in_cells or stated.kind in ("power", "energy"):
        raise table.error(f"it is in {stated.name}, not a unit of {role.unit_kinds[0]}", column)
    # A time or a share in a heading need not be the unit, as in "Demand, 15 min".
    return None
