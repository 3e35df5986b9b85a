"""Which columns of a series hold its demand."""

import re

import numpy as np

from der_env.files.roles.choice import Choice
from der_env.files.roles.columns import Columns
from der_env.files.roles.rivals import rivals
from der_env.files.roles.vocabulary import DEMAND, LABELS, REQUESTS
from der_env.files.tables.table import Table, says_total
from der_env.files.times import time_columns as times
from der_env.files.times.dates import walls
from der_env.kernels.machine.arrays import Floats
from der_env.model.headings import Unit


def _refuse_times_across(table: Table) -> None:
    row = [h.text for h in table.headings] if table.heading_number else table.frame.iloc[0].tolist()
    stamps = [text for text in row[:200] if re.search(r"\d:\d\d|\d[-/.]\d+[-/.]\d", str(text))]
    many = len(stamps) >= max(3, 0.7 * len(row[:200]))
    if many and np.isfinite(walls(stamps)).sum() >= 3:
        raise table.error("its times run across the rows; transpose it, to a row for each interval")


def _candidates(table: Table, free: list[int]) -> list[int]:
    def numeric(k: int) -> bool:
        counts = times.is_counter(heads[k]) or heads[k].has(f"{LABELS} {times.TIME_WORDS}")
        return not (counts or heads[k].foreign) and table.holds_numbers(k)

    heads = table.headings
    found = [k for k in free if heads[k].kind in ("power", "energy") or heads[k].multiplied]
    found = [k for k in found if table.holds_numbers(k)] or found
    found += [k for k in free if k not in found and heads[k].has(DEMAND) and numeric(k)]
    if any(heads[k].unit for k in found):  # a familiar word alone proves little
        return found
    apparent = [k for k in free if heads[k].has("kva mva") and heads[k].has(DEMAND)]
    return [k for k in free if numeric(k)] or found or apparent or free[: len(free) == 1]


def choose(table: Table) -> Choice:
    given, timed = table.options["column"], times.time_columns(table)
    names = list(given) if isinstance(given, list | tuple) else [given] * (given is not None)
    every = [str(name).lower() for name in names] == ["all"] and not table.starting("all")
    is_series = getattr(table.options["path"], "ndim", None) == 1 and not names
    if not is_series and not (names and timed):
        _refuse_times_across(table)
    choice = Choice(table, REQUESTS, column=[] if every or is_series else names or None)
    free = [k for k in choice.unused if k not in timed]
    if is_series:
        choice.found["demand"] = [len(table.headings) - 1]
    elif every:
        if not (found := _candidates(table, free)):
            raise table.error(f"--column all finds no demand; {table.listing()}")
        choice.found["demand"] = found
        for k in rivals(table, [k for k in free if k not in found], REQUESTS["demand"]):
            table.doubts.append(f"--column all leaves out {table.shown(k)}, which has no unit")
    elif not names:
        choice.offer("demand", _candidates(table, free), " (repeat it, or give 'all', to add up)")
    choice.need("demand")
    return choice


def added_up(columns: Columns, every: bool) -> tuple[Floats, Unit]:
    """The demand, in the unit of its first column. With ``every``, the user named none."""
    table, matches = columns.table, columns.matches
    first, *others = units = [match.unit for match in matches if match.unit]
    if any(unit.kind != first.kind for unit in others):
        raise table.error("--column can't add power to energy; name columns of one kind")
    parts = [m.values * (u.factor / first.factor) for m, u in zip(matches, units, strict=True)]
    total = np.sum(parts, axis=0)
    named = [any(map(says_total, table.headings[match.column].words)) for match in matches]
    for k, part in enumerate(parts) if every and others else ():
        is_sum = len(parts) > 2 and np.nansum(abs(total - 2 * part)) < 0.01 * np.nansum(abs(part))
        if is_sum or (named[k] and not all(named)):
            problem = "it looks like the total of the others; name it, or each part, in --column"
            raise table.error(problem, matches[k].column)
    return total, first
