"""Warnings about what a table says and the model would ignore.

Nothing here changes what is read. Each warning says what would change it.
"""

import re
from typing import NamedTuple

import numpy as np

from der_env.arrays import Flags, Floats
from der_env.model.headings import Heading, fold
from der_env.model.labels import counted, quantity
from der_files.roles import vocabulary
from der_files.roles.definitions import Role
from der_files.tables.numbers import exact_number
from der_files.tables.table import Table, is_blank
from der_files.times.time_columns import holds_times

_OUT_OF_SERVICE = {"offline", "unavailable", "inactive", "disabled", "retired", "out of service"}
_MOST_STATUSES = 20  # a column with more different values is a remark or a measurement
_TECHNOLOGY_WORDS = "fuel type technology tech carrier category source resource mover kind"
_GENERATOR_NAME_WORDS = f"{vocabulary.NAME_WORDS} uid generator"
_BURNS_FUEL = re.compile(r"(?i)generator|gen.?set|diesel|propane|petrol\b|gasoline|fuel.?cell")
_HOW_TO_GIVE_FUEL = (
    "Give a generator a charging efficiency of 0, in a column such as charge_efficiency, and as "
    "its energy the electricity that its fuel yields"
)
HOW_TO_GIVE_FUEL_CURVE = (
    "For a generator that burns a + b × kW in an hour, give the tank's fuel / b as its capacity in "
    "kWh, and a / b in a column such as 'No-load fuel (kW)'"
)
_MOST_SHOWN = 5  # values of a column, in one message
_MOST_DISTINCT = 10_000  # values of a column that are looked at


def _distinct_texts(table: Table, column: int) -> list[str]:
    cells = table.cells(column).dropna().unique()[:_MOST_DISTINCT]
    return ["" if is_blank(cell) else str(cell).strip() for cell in cells]


def _numbers_in(table: Table, column: int) -> set[float]:
    """Every number that the column's cells could be, with either decimal mark."""
    texts = (text.removesuffix("%") for text in _distinct_texts(table, column))
    parsed = (exact_number(text, mark) for text in texts for mark in (".", ","))
    return {float(number) for number in parsed if number is not None}


def warn_of_charge_limits(table: Table, unused: list[int]) -> None:
    """Warns of each unused column that seems to keep some of the charge from being used."""
    for column in unused:
        heading = table.headings[column]
        if not vocabulary.says_charge_limit(heading):
            continue
        if vocabulary.says_minimum_charge(heading):
            values_without_limit = {0.0}
            meaning = "the charge that must stay"
        else:
            values_without_limit = {1.0, 100.0}  # a full discharge, as a fraction or in percent
            meaning = "the greatest depth of discharge"
        if _numbers_in(table, column) - values_without_limit:
            table.warnings.append(
                f"column {table.shown(column)} is not used, so devices may run until they are "
                f"empty. If it is {meaning}, name it in --minimum-column; if not, give "
                "--minimum-column none"
            )


def warn_of_upper_limits(table: Table, columns: list[int]) -> None:
    """Warns of each of these columns that seems to stop devices from being charged to the full."""
    for column in columns:
        is_limit = vocabulary.says_maximum_charge(table.headings[column])
        if is_limit and _numbers_in(table, column) - {1.0, 100.0}:
            table.warnings.append(
                f"column {table.shown(column)} looks like an upper limit on the charge, but stores "
                "can be charged to their whole capacity. Give as the capacity only the energy at "
                "that limit, and leave this column out"
            )


def warn_of_data_sheet(table: Table, unused: list[int], role: Role) -> None:
    """Warns of each unused column that seems to be a charge rating, standby or no-load fuel."""
    flag = table.flag(role.column_argument)
    for column in unused:
        heading = table.headings[column]
        # A column in gal/h or the like gets other advice, from warn_of_fuel_curve.
        could_have_role = role.fits(heading) and not vocabulary.says_fuel_rate(heading)
        if could_have_role and _numbers_in(table, column) - {0.0}:
            table.warnings.append(
                f"column {table.shown(column)} is not used. If it is {role.words}, give it in a "
                f"unit such as kW, and name it in {flag}; if not, give {flag} none"
            )


def warn_of_fuel_curve(table: Table, unused: list[int]) -> None:
    """For generators with no no-load fuel: warns if the table has their fuel in its own units."""
    rates = [k for k in unused if vocabulary.says_fuel_rate(table.headings[k])]
    if rates:
        table.warnings.append(
            f"column {table.name(rates[0])} is not used, so no fuel is burned at no load. "
            f"{HOW_TO_GIVE_FUEL_CURVE}"
        )


def warn_of_unmarked_generators(table: Table, unused: list[int], is_store: Flags) -> None:
    """Warns if a row's type or name says that it is a generator, but it counts as a store."""
    for column in _columns_that_tell_technology(table, unused):
        texts = table.cells(column)[is_store].unique()[:_MOST_DISTINCT]
        found = [text for text in texts if isinstance(text, str) and _BURNS_FUEL.search(text)]
        if found:
            shown = ", ".join(map(repr, found[:_MOST_SHOWN]))
            table.warnings.append(
                f"{shown} in column {table.name(column)} sounds like a generator, but counts as a "
                f"store that can be recharged. {_HOW_TO_GIVE_FUEL}"
            )
            return


def warn_of_volume(table: Table, energy_column: int) -> None:
    """Warns if a column that is read as energy seems to hold volumes of fuel."""
    if table.headings[energy_column].has(vocabulary.VOLUME_UNITS):
        table.warnings.append(
            f"column {table.name(energy_column)} is read as energy in every row, and no volume is "
            f"converted. {_HOW_TO_GIVE_FUEL}"
        )


def warn_of_fuel(table: Table, unused: list[int]) -> None:
    """For a fleet with no generator: warns of each unused column that seems to hold fuel."""
    for column in unused:
        heading = table.headings[column]
        is_amount_of_fuel = heading.has(vocabulary.FUEL_WORDS) and not heading.is_other_quantity
        if is_amount_of_fuel and _numbers_in(table, column) - {0.0}:
            table.warnings.append(
                f"column {table.shown(column)} is not used, and every row counts as a store that "
                f"can be recharged. {_HOW_TO_GIVE_FUEL}"
            )


def warn_of_statuses(table: Table, unused: list[int], own_where_flag: str) -> None:
    """Warns of each unused column that seems to say that some rows are out of service.

    ``own_where_flag`` is the form of ``--where`` that filters this file alone.
    """
    used_by_where = table.selected | table.filtered
    for column in unused:
        heading = table.headings[column]
        if column in used_by_where or not vocabulary.says_status(heading):
            continue
        if holds_times(table, column):
            continue
        spellings = {fold(text): text for text in _distinct_texts(table, column)}
        has_several_statuses = 1 < len(spellings) <= _MOST_STATUSES
        says_out_of_service = not _OUT_OF_SERVICE.isdisjoint(spellings)
        if has_several_statuses or says_out_of_service:
            shown = ", ".join(map(repr, list(spellings.values())[:_MOST_SHOWN]))
            how_many = "several values" if len(spellings) > 1 else "the value"
            table.warnings.append(
                f"column {table.name(column)} has {how_many} ({shown}) and is not used, so every "
                f'row counts as in service. Keep those that are with --where "{heading.text}=VALUE"'
                f" (beside other files, {own_where_flag})"
            )


class _WeatherCells(NamedTuple):
    """The cells of one column that name wind or solar power: their rows, and their values."""

    column: int
    rows: Flags
    values: list[str]


def _weather_cells(table: Table, column: int) -> _WeatherCells:
    cells = table.cells(column)
    texts = [cell for cell in cells.unique() if isinstance(cell, str)]
    values = [text for text in texts if Heading.of(text).has(vocabulary.WEATHER_WORDS)]
    return _WeatherCells(column, cells.isin(values).to_numpy(), values)


def _columns_that_tell_technology(table: Table, unused: list[int]) -> list[int]:
    """The columns of fuels or technologies. Without any, the names and all other text.

    Names are only a last resort, since a coal plant may be named Wind Gap.
    """
    with_text = [k for k in unused if not table.holds_numbers(k)]
    technologies = [k for k in with_text if table.headings[k].has(_TECHNOLOGY_WORDS)]
    if technologies:
        return technologies
    names = [k for k in unused if table.headings[k].has(_GENERATOR_NAME_WORDS)]
    return with_text + [k for k in names if k not in with_text]


def _flags_to_leave_out(table: Table, found: list[_WeatherCells]) -> str:
    """The flags that filter on the column which finds the most rows, with the fewest values."""
    best = max(found, key=lambda cells: (cells.rows.sum(), -len(cells.values)))
    column_name = table.headings[best.column].text or best.column + 1
    flags = [f'--generators-where "{column_name}!={value}"' for value in best.values[:_MOST_SHOWN]]
    if len(best.values) > _MOST_SHOWN:
        flags.append("and so on")
    return " ".join(flags)


def warn_of_wind_and_solar(table: Table, unused: list[int], row_kw: Floats) -> None:
    """Warns of generators that depend on the weather. ``row_kw`` is each row's capacity."""
    found = [_weather_cells(table, k) for k in _columns_that_tell_technology(table, unused)]
    if not any(cells.rows.any() for cells in found):
        return
    rows = np.any([cells.rows for cells in found], axis=0)
    total = quantity(float(row_kw[rows].sum()), "W")
    table.warnings.append(
        f"{total} of wind or solar, in {counted(int(rows.sum()), 'row')}, counts as firm capacity, "
        f"day and night. Leave it out with {_flags_to_leave_out(table, found)}, and give its "
        "output with --supply"
    )
