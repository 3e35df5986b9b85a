"""Unused columns that could have a role, judged by their values where their headings say little.

Nothing here gives a column a role. The results are only suggested, in questions and warnings.
"""

from der_env.model.headings import Heading
from der_files.roles import vocabulary
from der_files.roles.definitions import Role
from der_files.tables.numbers import exact_number
from der_files.tables.table import Table
from der_files.times.time_columns import TIME_WORDS, is_counter

_COORDINATES = "lat lon lng latitude longitude"
_SAMPLE_CELLS = 200  # of a column, by which it is judged
_LARGEST_LIKELY_COUNT = 999  # of units in one row; years and postcodes are larger
# Among more unused columns of numbers than this, some are bound to be small and whole.
_MOST_SPARE_COLUMNS = 3


def find_rivals(table: Table, unused: list[int], role: Role) -> list[int]:
    """The unused columns that have a positive amount, and no unit that rules this role out."""
    rivals = []
    for column, heading in enumerate(table.headings):
        unit_allows_role = heading.kind is None or heading.kind in role.unit_kinds
        if column not in unused or heading.is_other_quantity or not unit_allows_role:
            continue
        if any(amount > 0 for amount in _sample_amounts(table, column)):
            rivals.append(column)
    return rivals


def find_possible_counts(table: Table, unused: list[int]) -> list[int]:
    """The unused columns that may count the identical units in each row.

    Such a column holds whole numbers. Either its heading speaks of a count, or its numbers are
    small, nothing else explains them, and the table has few other unused columns of numbers.
    """
    samples = {column: _sample_amounts(table, column) for column in unused}
    spare = {column: amounts for column, amounts in samples.items() if amounts}
    few_are_spare = len(spare) <= _MOST_SPARE_COLUMNS
    found = []
    for column, amounts in spare.items():
        are_whole = all(amount >= 0 and amount % 1 == 0 for amount in amounts)
        all_zero_or_all_one = set(amounts) in ({0}, {1})
        if not are_whole or all_zero_or_all_one:
            continue
        heading = table.headings[column]
        are_small = max(amounts) <= _LARGEST_LIKELY_COUNT
        looks_like_count = are_small and few_are_spare and not _has_another_meaning(heading)
        if looks_like_count or vocabulary.fits_unit_count(heading):
            found.append(column)
    return found


def _has_another_meaning(heading: Heading) -> bool:
    """Whether the heading explains its whole numbers as something other than a count of units."""
    return (
        heading.unit is not None
        or heading.is_other_quantity
        or heading.has(vocabulary.CYCLES_AND_CELLS)
        or heading.has(vocabulary.FUEL_WORDS)
        or heading.has(vocabulary.VOLUME_UNITS)
        or vocabulary.says_charge_limit(heading)
        or vocabulary.says_status(heading)
    )


def _sample_amounts(table: Table, column: int) -> list[float]:
    """A column's first numbers. There are none if it is mostly text, or only labels the rows."""
    cells = [str(cell) for cell in table.filled_sample(column, _SAMPLE_CELLS)]
    with_point = _numbers_among(cells, decimal_mark=".")
    with_comma = _numbers_among(cells, decimal_mark=",")
    numbers = max(with_point, with_comma, key=len)
    is_mostly_numbers = 2 * len(numbers) > len(cells)
    is_row_number = column == 0 and _counts_up(numbers)
    if not is_mostly_numbers or is_row_number or _heads_labels(table.headings[column]):
        return []
    return numbers


def _numbers_among(cells: list[str], decimal_mark: str) -> list[float]:
    parsed = (exact_number(cell, decimal_mark) for cell in cells)
    return [float(number) for number in parsed if number is not None]


def _counts_up(numbers: list[float]) -> bool:
    """Whether the numbers are 0, 1, 2 and so on, or 1, 2, 3 and so on."""
    return any(numbers == list(range(first, first + len(numbers))) for first in (0, 1))


def _heads_labels(heading: Heading) -> bool:
    """Whether the heading says that its numbers name, date or locate the rows."""
    if heading.words and heading.words <= set(vocabulary.NAME_WORDS.split()):
        return True
    if heading.unit is not None:
        return False
    if heading.has(TIME_WORDS) or is_counter(heading):
        return True
    has_label_word = heading.has(f"{vocabulary.LABELS} {_COORDINATES}")
    ends_in_id = heading.text.endswith(("Id", "ID"))
    return (has_label_word or ends_in_id) and not heading.has("of")  # "No. of units" is an amount
