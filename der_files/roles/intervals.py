"""Choosing the columns that hold a series' values, and bringing them to one unit.

The user may name one column, several to add up, or ``all``. Otherwise the table must have exactly
one candidate. The columns of times are chosen afterwards, in ``series/`` and ``times/``.
"""

from collections.abc import Sequence

import numpy as np

from der_env.arrays import Floats
from der_env.model.headings import Heading, Unit
from der_files.roles import vocabulary
from der_files.roles.choice import Choice
from der_files.roles.columns import Columns
from der_files.roles.definitions import Role
from der_files.roles.kinds import SUPPLY, FileKind
from der_files.roles.rivals import find_rivals
from der_files.tables.table import Table, says_total
from der_files.times import time_columns as times

# A column is taken for the total of the others if it is within this share of their sum.
_TOTAL_TOLERANCE = 0.01


def named_columns(table: Table) -> list[str | int]:
    """The columns of values that the user named one by one. For ``all``, the list is empty."""
    given = table.options["column"]
    if given is None:
        return []
    names = list(given) if isinstance(given, list | tuple) else [given]
    says_all = len(names) == 1 and str(names[0]).lower() == "all"
    if says_all and not table.starting("all"):  # a column may itself be headed "All zones"
        return []
    return names


def choose(table: Table, kind: FileKind, demands: Sequence[int] = ()) -> Choice:
    """The columns of a series' values, and the questions about them.

    Args:
        table: The series' table.
        kind: What the table is read as.
        demands: For a supply that is in the demand's own table, the columns that gave the demand.
    """
    if _has_values_in_last_column(table):
        return _choose_last_column(table, kind)
    names = named_columns(table)
    if names:
        return _choose_named_columns(table, kind, names, demands)
    return _choose_by_headings(table, kind, demands)


def _has_values_in_last_column(table: Table) -> bool:
    """Whether the table was built by ``--across``, or from a pandas Series."""
    is_pandas_series = getattr(table.options["path"], "ndim", None) == 1
    return bool(table.gathered) or (is_pandas_series and table.options["column"] is None)


def _choose_last_column(table: Table, kind: FileKind) -> Choice:
    # An empty list makes the role count as stated, so its column is never unsure.
    overrides: dict[str, object] = {"column": []}
    if table.gathered:  # these options named columns of the file, which --across has replaced
        overrides |= {"time_column": None, "date_column": None}
    choice = Choice(table, kind.roles, overrides)
    choice.found["values"] = [len(table.headings) - 1]
    return choice


def _choose_named_columns(
    table: Table, kind: FileKind, names: list[str | int], demands: Sequence[int]
) -> Choice:
    choice = Choice(table, kind.roles, overrides={"column": names})
    for column in set(demands).intersection(choice.found["values"]):
        choice.ask("it is the demand's own column, so it can't be a supply too", column)
    return choice


def _choose_by_headings(table: Table, kind: FileKind, demands: Sequence[int]) -> Choice:
    """The user has named no column, or has asked for ``all``."""
    role = kind.roles["values"]
    adds_all = bool(table.options["column"])
    # With "all", the role counts as stated, though its columns are still to be found.
    choice = Choice(table, kind.roles, overrides={"column": [] if adds_all else None})
    time_columns = times.time_columns(table)
    free = [k for k in choice.unused if k not in time_columns]
    if kind is SUPPLY:
        choice.ruled_out = _rule_out_demands(table, free, demands)
        free = [k for k in free if k not in choice.ruled_out]

    candidates = _candidates(table, free, role)
    if demands and not candidates:
        raise table.error("it has no column of supply: the demand's own column can't be one")
    if adds_all:
        _take_all(choice, candidates, free)
        if kind is SUPPLY:
            _ask_about_counting_twice(choice, candidates)
    else:
        advice = "" if role.is_share else " (repeat it, or give 'all', to add up)"
        choice.offer("values", candidates, advice=advice)
        choice.need("values")
    return choice


def _take_all(choice: Choice, candidates: list[int], free: list[int]) -> None:
    """Choose every candidate, and warn of other free columns that the user may have meant too."""
    table = choice.table
    role = choice.roles["values"]
    flag = table.flag("column")
    if not candidates:
        what = role.words.removeprefix("the ")
        raise table.error(f"{flag} all finds no {what}; {table.listing()}")
    choice.found["values"] = candidates
    left_out = [k for k in free if k not in candidates]
    for column in find_rivals(table, left_out, role):
        table.warnings.append(f"{flag} all leaves out {table.shown(column)}, which has no unit")


def _ask_about_counting_twice(choice: Choice, columns: list[int]) -> None:
    """``all`` is for separate plants, and not for one plant's power at several places."""
    table = choice.table
    headings = [table.headings[k] for k in columns]
    has_dc_and_ac = all(any(heading.has(word) for heading in headings) for word in ("dc", "ac"))
    flows = {heading.words.intersection(vocabulary.OTHER_FLOWS.split()) for heading in headings}
    if has_dc_and_ac or len(flows) > 1:
        names = ", ".join(map(table.name, columns))
        choice.ask(
            f"the columns {names} don't look like separate supplies, so 'all' may count some power "
            f"twice; name each column that is a supply in {table.flag('column')}"
        )


def _rule_out_demands(table: Table, free: list[int], demands: Sequence[int]) -> list[int]:
    """The columns that can't be supply: those that gave the demand, and those headed as demand."""
    loads = [k for k in free if vocabulary.says_load(table.headings[k]) and k not in demands]
    others = [k for k in free if k not in loads and k not in demands]
    if loads and not any(_holds_amounts(table, k) for k in others):
        # A file of one series was given as supply on purpose, whatever its heading.
        problem = f"column {table.name(loads[0])} is read as supply, though it sounds like demand"
        table.warnings.append(f"{problem}; if it is supply, name it in {table.flag('column')}")
        return list(demands)
    return [*loads, *demands]


def _candidates(table: Table, free: list[int], role: Role) -> list[int]:
    """The free columns that could hold the values, by the best evidence that the table has."""
    if role.is_share:
        return _candidates_for_share(table, free, role)
    headings = table.headings
    by_heading = _candidates_by_heading(table, free, role)
    # A unit of time is no evidence. PVGIS heads the sun's height "H_sun", which reads as hours.
    if any(headings[k].kind not in (None, "time") for k in by_heading):
        return by_heading
    # Without a unit, a familiar word proves little, so any column of amounts is as good.
    with_amounts = [k for k in free if _holds_amounts(table, k)]
    if with_amounts:
        return with_amounts
    if by_heading:
        return by_heading
    in_apparent_power = [k for k in free if _is_demand_in_apparent_power(headings[k])]
    if in_apparent_power:
        return in_apparent_power
    return free if len(free) == 1 else []


def _candidates_for_share(table: Table, free: list[int], role: Role) -> list[int]:
    """The free columns whose words fit the role, or else the only free column."""
    by_words = [k for k in free if role.fits(table.headings[k])]
    if by_words:
        return by_words
    return free if len(free) == 1 else []


def _candidates_by_heading(table: Table, free: list[int], role: Role) -> list[int]:
    """The columns with a unit of power or energy, and then those whose words fit the role."""
    headings = table.headings
    by_unit = [k for k in free if headings[k].kind in ("power", "energy") or headings[k].multiplied]
    # If none of them holds numbers, they all stay, so that the user hears what is wrong.
    by_unit = [k for k in by_unit if table.holds_numbers(k)] or by_unit
    by_words = [
        k for k in free if k not in by_unit and role.fits(headings[k]) and _holds_amounts(table, k)
    ]
    return by_unit + by_words


def _is_demand_in_apparent_power(heading: Heading) -> bool:
    return heading.has(vocabulary.APPARENT_POWER_UNITS) and heading.has(vocabulary.DEMAND_WORDS)


def _holds_amounts(table: Table, column: int) -> bool:
    """Whether a column holds numbers that are not labels, times or, say, prices."""
    heading = table.headings[column]
    is_label = times.is_counter(heading) or heading.has(f"{vocabulary.LABELS} {times.TIME_WORDS}")
    is_other_quantity = heading.is_other_quantity or heading.has("speed")  # as of the wind
    return not is_label and not is_other_quantity and table.holds_numbers(column)


def in_one_unit(columns: Columns) -> tuple[Floats, Unit]:
    """The values as (columns, rows), all in the first column's unit, and that unit."""
    table, matches = columns.table, columns.matches
    units = [match.unit for match in matches if match.unit]
    first_unit = units[0]
    if any(unit.kind != first_unit.kind for unit in units):
        flag = table.flag("column")
        raise table.error(f"{flag} can't add power to energy; name columns of one kind")
    parts = np.array(
        [
            match.values * (unit.factor / first_unit.factor)
            for match, unit in zip(matches, units, strict=True)
        ]
    )
    adds_all = len(matches) > 1 and not named_columns(table)
    if adds_all:
        _refuse_total_among(table, [match.column for match in matches], parts)
    return parts, first_unit


def _refuse_total_among(table: Table, columns: list[int], parts: Floats) -> None:
    """Adding up all the columns would count everything twice, if one is the others' total."""
    total = parts.sum(axis=0)
    headed_total = [any(map(says_total, table.headings[k].words)) for k in columns]
    for column, part, is_headed_total in zip(columns, parts, headed_total, strict=True):
        # Of two columns that are alike, each would be the total of the other.
        values_say_total = len(parts) > 2 and _is_half_of(part, total)
        # If every heading has the word, as "North total" and "South total" do, it tells nothing.
        heading_says_total = is_headed_total and not all(headed_total)
        if values_say_total or heading_says_total:
            problem = "it looks like the total of the others"
            advice = f"name it, or each part, in {table.flag('column')}"
            raise table.error(f"{problem}; {advice}", column)


def _is_half_of(part: Floats, total: Floats) -> bool:
    """Whether one column is about the sum of all the others, in the rows that have no gap."""
    difference = np.nansum(abs(total - 2 * part))
    size = np.nansum(abs(part[~np.isnan(total)]))
    return bool(difference < _TOTAL_TOLERANCE * size)
