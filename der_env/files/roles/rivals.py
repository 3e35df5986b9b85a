"""Unused columns that could play a part. Their values tell, where their headings don't."""

from der_env.files.roles.vocabulary import (
    LABELS,
    NAMES,
    Role,
    counts_units,
    limits_charge,
    says_status,
)
from der_env.files.tables.numbers import exact_number
from der_env.files.tables.table import Table
from der_env.files.times.time_columns import TIME_WORDS, is_counter

_COORDINATES = "lat lon lng latitude longitude"
_MOST_UNITS = 999  # in a row; years and postcodes are larger
_FEW_SPARE = 3  # among more columns of numbers, some are bound to be small and whole


def _amounts(table: Table, column: int) -> list[float]:
    """Its first values, if they are numbers that do more than label or number the rows."""
    heading = table.headings[column]
    cells = [str(cell) for cell in table.filled_sample(column, 200)]
    read = ([exact_number(cell, mark) for cell in cells] for mark in ".,")
    values = max(([float(x) for x in each if x is not None] for each in read), key=len)
    naming = bool(heading.words) and heading.words <= set(" ".join(NAMES).split())
    timing = heading.unit is None and (heading.has(TIME_WORDS) or is_counter(heading))
    label = heading.has(f"{LABELS} {_COORDINATES}") or heading.text.endswith(("Id", "ID"))
    label = naming or timing or (label and not heading.has("of") and not heading.unit)
    in_turn = any(values == list(range(first, first + len(values))) for first in (0, 1))
    return [] if label or (in_turn and column == 0) or 2 * len(values) <= len(cells) else values


def rivals(table: Table, unused: list[int], role: Role) -> list[int]:
    kinds = (None, *role.kinds.split())
    fit = table.headed(lambda h: h.kind in kinds and not h.foreign)
    return [k for k in fit if k in unused and max(_amounts(table, k), default=0) > 0]


def may_count(table: Table, unused: list[int]) -> list[int]:
    """Those whose heading says so, and in a narrow table any with small whole numbers."""
    numbers = {k: values for k in unused if (values := _amounts(table, k))}
    found = []
    for k, values in numbers.items():
        heading = table.headings[k]
        explained = heading.unit or heading.foreign or heading.has("cycle cycles cell cells")
        explained = explained or limits_charge(heading) or says_status(heading)
        small = not explained and max(values) <= _MOST_UNITS and len(numbers) <= _FEW_SPARE
        whole = all(value >= 0 and value % 1 == 0 for value in values)
        if whole and (small or counts_units(heading)) and set(values) not in ({0}, {1}):
            found.append(k)
    return found
