"""The unit of a column: what the file states, or else what an option gives."""

import re
import unicodedata

import numpy as np

from der_env.files.roles.vocabulary import Role
from der_env.files.tables.table import Table
from der_env.kernels.machine.arrays import Floats
from der_env.model.headings import FRACTION, PERCENT, Unit, parse_unit

# In the wrong code page, a numeral such as 万 becomes some other character.
_GLUED = re.compile(r"(?:[^\W\x00-\x7f]|[\ufffd\ue000-\uf8ff])([kKMG]?Wh?)(?![a-z])")


def _share_unit(table: Table, column: int, role: Role, values: Floats) -> Unit:
    """Above 1 it must be a percentage; all below, a fraction. Anything else is open."""
    stated, positive = table.headings[column].unit, values[values > 0]
    small = positive.size > 0 and positive.max() <= 1
    if stated is PERCENT and small:
        problem = "its heading says percent, but no value is above 1"
        if table.in_workbook:  # a workbook stores a cell that shows 85% as 0.85
            problem = "a workbook keeps percentages as fractions, and these could be either"
    elif stated or not positive.size or small:
        return stated or FRACTION
    elif positive.min() > 1 and positive.max() > 2:
        return PERCENT
    else:
        problem = f"values from {positive.min():g} to {positive.max():g} could be either"
    odd = positive.max() if positive.min() > 1 or 1 < positive.max() <= 2 else positive.min()
    advice = f"give {table.flag(role.unit)} fraction or percent"
    raise table.error(f"{problem}; {advice}", column, int(np.argmax(values == odd)))


def settle_unit(table: Table, column: int, role: Role, own: Unit | None, values: Floats) -> Unit:
    """``own`` is the unit that its cells carry."""
    heading, option, kinds = table.headings[column], table.flag(role.unit), role.kinds.split()
    given = parse_unit(text, option, *kinds) if (text := table.options[role.unit]) else None
    if role.kinds == "share":
        if (share := own or given or _share_unit(table, column, role, values)).kind != "share":
            raise table.error(f"it is in {share.name}, not a fraction or percent", column)
        return share
    if (bare := heading.multiplied) and given in (None, bare):
        problem = f"its heading puts a multiplier beside {bare.name}; give it as a number in"
        how = f"'1000 {bare.name}' if it is thousands, say, or '1 {bare.name}' if it is none"
        raise table.error(f"{problem} {option}: {how}", column)
    if heading.foreign and not (given or own):
        problem = f"its heading gives no unit of {kinds[0]}; is it the right column?"
        raise table.error(f"{problem} If so, see {option}", column)
    stated = own or heading.unit
    if stated and stated.kind not in kinds and (own or stated.kind in ("power", "energy")):
        raise table.error(f"it is in {stated.name}, not a unit of {kinds[0]}", column)
    stated = stated if stated and stated.kind in kinds else None
    glued = _GLUED.search(unicodedata.normalize("NFKC", heading.text))
    if glued and stated and stated.name.isalpha() and not own:
        if given:
            return given
        table.doubts.append(
            f"in column {table.name(column)}, unknown characters stand against {glued[1]!r}, and "
            f"may be a multiplier; check --encoding, or give {option}, such as '1000 {stated.name}'"
        )
    differs = stated and given and (stated.kind, stated.factor) != (given.kind, given.factor)
    if stated and given and differs and not role.unit_is_fallback:
        raise table.error(f"it is in {stated.name}, but {option} says {given.name}", column)
    if (unit := stated or given) is None:
        problem = f"its heading gives no unit; say which, and any multiplier, with {option}"
        raise table.error(problem, column)
    if heading.unit is PERCENT and own is None:
        table.doubts.append(
            f"column {table.name(column)} is in %, and {option} makes each 1% count as one "
            f"{unit.name}; so any multiplier must be a hundredth of what 100% stands for"
        )
    return unit
