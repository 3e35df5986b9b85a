"""Which columns of a series hold its values."""

from collections.abc import Sequence

import numpy as np

from der_env.files.roles.choice import Choice
from der_env.files.roles.columns import Columns
from der_env.files.roles.kinds import SUPPLY, FileKind
from der_env.files.roles.rivals import rivals
from der_env.files.roles.vocabulary import DEMAND_WORDS, LABELS, Role, says_load
from der_env.files.tables.table import Table, says_total
from der_env.files.times import time_columns as times
from der_env.kernels.machine.arrays import Floats
from der_env.model.headings import Unit


def named_columns(table: Table) -> list[str | int]:
    """Those that the user named one by one. There are none if they asked for ``all``."""
    given = table.options["column"]
    if given is None:
        return []
    names = list(given) if isinstance(given, list | tuple) else [given]
    means_all = [str(name).lower() for name in names] == ["all"] and not table.starting("all")
    return [] if means_all else names


def _holds_amounts(table: Table, column: int) -> bool:
    heading = table.headings[column]
    counts = times.is_counter(heading) or heading.has(f"{LABELS} {times.TIME_WORDS}")
    return not (counts or heading.foreign) and table.holds_numbers(column)


def _candidates(table: Table, free: list[int], role: Role) -> list[int]:
    heads = table.headings
    found = [k for k in free if heads[k].kind in ("power", "energy") or heads[k].multiplied]
    found = [k for k in found if table.holds_numbers(k)] or found
    found += [
        k for k in free if k not in found and role.fits(heads[k]) and _holds_amounts(table, k)
    ]
    if any(heads[k].unit for k in found):  # a familiar word alone proves little
        return found
    amounts = [k for k in free if _holds_amounts(table, k)]
    apparent = [k for k in free if heads[k].has("kva mva") and heads[k].has(DEMAND_WORDS)]
    only_one = free if len(free) == 1 else []
    return amounts or found or apparent or only_one


def _not_supply(table: Table, free: list[int], demands: Sequence[int]) -> list[int]:
    """The columns that the demand was read from, and those whose headings speak of demand."""
    loads = [k for k in free if says_load(table.headings[k]) and k not in demands]
    if loads and not any(_holds_amounts(table, k) for k in free if k not in (*loads, *demands)):
        # A file of one series was given as supply on purpose, whatever its heading.
        problem = f"column {table.name(loads[0])} is read as supply, though it sounds like demand"
        table.doubts.append(f"{problem}; if it is supply, name it in {table.flag('column')}")
        return list(demands)
    return [*loads, *demands]


def choose(table: Table, kind: FileKind, demands: Sequence[int] = ()) -> Choice:
    """``demands`` are, for a supply, the columns of the same table that gave the demand."""
    role, option, names = kind.roles["values"], table.flag("column"), named_columns(table)
    has_one_column = bool(table.gathered) or (
        getattr(table.options["path"], "ndim", None) == 1 and table.options["column"] is None
    )
    if has_one_column:  # a pandas Series, or what --across has gathered
        unnamed = {"time_column": None, "date_column": None} if table.gathered else {}
        choice = Choice(table, kind.roles, column=[], **unnamed)
        choice.found["values"] = [len(table.headings) - 1]
        return choice
    adds_all = bool(table.options["column"]) and not names
    choice = Choice(table, kind.roles, column=[] if adds_all else names or None)
    for column in set(demands).intersection(choice.found.get("values", ())):
        choice.ask("it is the demand's own column, so it can't be a supply too", column)
    if names:
        choice.need("values")
        return choice
    timed = times.time_columns(table)
    free = [k for k in choice.unused if k not in timed]
    if kind is SUPPLY:
        choice.ruled_out = _not_supply(table, free, demands)
        free = [k for k in free if k not in choice.ruled_out]
    found = _candidates(table, free, role)
    if demands and not found:
        raise table.error("it has no column of supply: the demand's own column can't be one")
    if not adds_all:
        choice.offer("values", found, " (repeat it, or give 'all', to add up)")
    elif found:
        choice.found["values"] = found
        for k in rivals(table, [k for k in free if k not in found], role):
            table.doubts.append(f"{option} all leaves out {table.shown(k)}, which has no unit")
    else:
        what = role.words.removeprefix("the ")
        raise table.error(f"{option} all finds no {what}; {table.listing()}")
    choice.need("values")
    return choice


def in_one_unit(columns: Columns) -> tuple[Floats, Unit]:
    """The values as (columns, rows), all in the first column's unit, and that unit."""
    table, matches, option = columns.table, columns.matches, columns.table.flag("column")
    first, *others = units = [match.unit for match in matches if match.unit]
    if any(unit.kind != first.kind for unit in others):
        raise table.error(f"{option} can't add power to energy; name columns of one kind")
    parts = np.array(
        [m.values * (u.factor / first.factor) for m, u in zip(matches, units, strict=True)]
    )
    if others and not named_columns(table):
        _refuse_total_among(table, [match.column for match in matches], parts)
    return parts, first


def _refuse_total_among(table: Table, columns: list[int], parts: Floats) -> None:
    """Adding up all the columns would count everything twice, if one is the others' total."""
    total = parts.sum(axis=0)
    named = [any(map(says_total, table.headings[k].words)) for k in columns]
    for column, part, says_so in zip(columns, parts, named, strict=True):
        difference = np.nansum(abs(total - 2 * part))
        size = np.nansum(abs(part[~np.isnan(total)]))
        if (len(parts) > 2 and difference < 0.01 * size) or (says_so and not all(named)):
            problem = "it looks like the total of the others; name it, or each part, in"
            raise table.error(f"{problem} {table.flag('column')}", column)
