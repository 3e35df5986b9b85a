"""Warnings about what a table says and the model would ignore.

Nothing here changes what is read. Each warning names the option that would.
"""

import numpy as np

from der_env.files.roles.vocabulary import (
    NAMES,
    WEATHER_WORDS,
    limits_charge,
    says_reserve,
    says_status,
)
from der_env.files.tables.numbers import exact_number
from der_env.files.tables.table import Table, is_blank
from der_env.files.times.time_columns import holds_times
from der_env.kernels.machine.arrays import Flags, Floats
from der_env.model.headings import Heading, fold
from der_env.model.labels import counted, quantity

_OUT_OF_SERVICE = {"offline", "unavailable", "inactive", "disabled", "retired", "out of service"}
_MOST_STATUSES = 20  # a column with more different values is a remark or a measurement
_TECHNOLOGY_WORDS = "fuel type technology tech carrier category source resource mover kind"
_MOST_SHOWN = 5  # values of a column, in one message
_MOST_DISTINCT = 10_000  # values of a column that are looked at


def _distinct(table: Table, column: int) -> list[str]:
    cells = table.cells(column).dropna().unique()[:_MOST_DISTINCT]
    return ["" if is_blank(cell) else str(cell).strip() for cell in cells]


def _numbers_in(table: Table, column: int) -> set[float]:
    texts = (text.removesuffix("%") for text in _distinct(table, column))
    read = (exact_number(text, mark) for text in texts for mark in ".,")
    return {float(number) for number in read if number is not None}


def doubt_reserves(table: Table, unused: list[int]) -> None:
    """Warns of each unused column that seems to keep some of the charge from being used."""
    for column in (k for k in unused if limits_charge(table.headings[k])):
        if says_reserve(table.headings[column]):
            harmless, advice = {0.0}, "If it is the charge that must stay, name it in"
        else:
            harmless = {1.0, 100.0}
            advice = "If it is a depth of discharge, name a column of the remaining share in"
        if _numbers_in(table, column) - harmless:
            table.doubts.append(
                f"column {table.shown(column)} is not used, so devices may run until they are "
                f"empty. {advice} --reserve-column; if not, give --reserve-column none"
            )


def doubt_statuses(table: Table, unused: list[int], own_where: str) -> None:
    """Warns of each unused column that seems to say that some rows are out of service.

    ``own_where`` is the flag that filters this file alone.
    """
    looked_at = table.selected | table.filtered
    for column in unused:
        heading = table.headings[column]
        if column in looked_at or not says_status(heading) or holds_times(table, column):
            continue
        values = {fold(text): text for text in _distinct(table, column)}
        if 1 < len(values) <= _MOST_STATUSES or values.keys() & _OUT_OF_SERVICE:
            shown = ", ".join(map(repr, list(values.values())[:_MOST_SHOWN]))
            how_many = "several values" if len(values) > 1 else "the value"
            table.doubts.append(
                f"column {table.name(column)} has {how_many} ({shown}) and is not used, so every "
                f'row counts as in service. Keep those that are with --where "{heading.text}=VALUE"'
                f" (beside other files, {own_where})"
            )


def _wind_and_solar(table: Table, column: int) -> tuple[Flags, list[str]]:
    """The rows whose cell in this column names wind or solar power, and those cells' values."""
    cells = table.cells(column)
    texts = [cell for cell in cells.unique() if isinstance(cell, str)]
    named = [text for text in texts if Heading.of(text).has(WEATHER_WORDS)]
    return cells.isin(named).to_numpy(), named


def doubt_wind_and_solar(table: Table, unused: list[int], row_kw: Floats) -> None:
    """Warns of generators whose output depends on the weather. ``row_kw`` is each row's capacity.

    A column of fuels or technologies decides, if there is one: a coal plant may be named Wind Gap.
    """
    with_words = [k for k in unused if not table.holds_numbers(k)]
    technologies = [k for k in with_words if table.headings[k].has(_TECHNOLOGY_WORDS)]
    names = [k for k in unused if table.headings[k].has(f"{' '.join(NAMES)} uid generator")]
    found = {k: _wind_and_solar(table, k) for k in technologies or [*with_words, *names]}
    if not any(rows.any() for rows, _ in found.values()):
        return
    column = max(found, key=lambda k: (found[k][0].sum(), -len(found[k][1])))
    rows, values = np.any([rows for rows, _ in found.values()], axis=0), found[column][1]
    heading = table.headings[column].text or column + 1
    leave_out = " ".join(f'--generators-where "{heading}!={x}"' for x in values[:_MOST_SHOWN])
    if len(values) > _MOST_SHOWN:
        leave_out += " and so on"
    total = quantity(float(row_kw[rows].sum()), "W")
    table.doubts.append(
        f"{total} of wind or solar, in {counted(int(rows.sum()), 'row')}, counts as firm capacity, "
        f"day and night. Leave it out with {leave_out}, and give its output with --supply"
    )
