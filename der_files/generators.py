"""Reading generators from a table with a row for each kind of unit.

A unit's outages are described by its mean time to failure (MTTF) and its mean time to repair
(MTTR). A file may give the forced outage rate, MTTR / (MTTF + MTTR), in place of the MTTF.
"""

from collections.abc import Callable

import numpy as np

from der_env.arrays import Floats
from der_env.model.generators import Generators
from der_env.model.labels import counted, quantity
from der_files.roles import generating_units, ignored, kinds, row_labels
from der_files.roles.choice import Column, open_table
from der_files.roles.columns import Columns
from der_files.tables.source import Readable
from der_files.where import Where

# A rate with no unit is refused from this size up, since 0.5 could mean 0.5% as well as 50%.
_AMBIGUOUS_RATE = 0.4
# A stated rate may differ from MTTR / (MTTF + MTTR) by the sum of these two tolerances.
_RATE_ABSOLUTE_TOLERANCE = 0.002
_RATE_RELATIVE_TOLERANCE = 0.05
# A unit that never fails is never repaired, but Generators needs an MTTR above zero.
_PLACEHOLDER_MTTR_HOURS = 1.0


def read_generators(
    path: Readable,
    *,
    sheet: str | None = None,
    header_row: int | str | None = None,
    delimiter: str | None = None,
    where: Where = None,
    generator_capacity_column: Column = None,
    generator_count_column: Column = None,
    mttf_column: Column = None,
    mttr_column: Column = None,
    outage_rate_column: Column = None,
    generator_unit: str | None = None,
    generator_time_unit: str | None = None,
    outage_rate_unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    explain: Callable[[str], object] | None = None,
) -> Generators:
    """Read generators from a table, such as one headed ``name,capacity_mw,mttf_hours,mttr_hours``.

    Each row must give one unit's capacity and its mean time to repair (MTTR), with either its mean
    time to failure (MTTF) or its forced outage rate. A row may count several identical units.

    A unit never fails if its rate is 0, or if the file has no rates and its MTTR is 0. Its MTTF is
    then infinite. An MTTF may also be written as ``never`` or ``inf``.

    Columns and units are recognised from the headings. The options settle what the file leaves
    open, and match the commands' flags. Each ``_column`` option takes a heading, the start of a
    heading, a column's number from 1, or ``"none"`` to use no column.

    Args:
        path: A path, an open file or a DataFrame. The file may be text such as CSV, a workbook
            (xlsx, xls or ods) or Parquet, and may be in a ``.gz`` or alone in a zip.
        sheet: The name of a workbook's sheet. It is needed only if several sheets hold numbers.
        header_row: The number of the row of headings, from 1, or ``"none"`` if the table has no
            headings. By default, the row is found from its words.
        delimiter: What separates a text file's cells: ``"tab"``, ``"space"`` or a mark such as
            ``";"``. By default, it is detected.
        where: The rows to keep, as values such as ``{"Status": "OP"}``, or as conditions such as
            ``["Fuel!=Wind", "MW>0"]``. A row must pass them all, but several values
            of one column are alternatives.
        generator_capacity_column: The power that one unit gives while it is up.
        generator_count_column: The number of identical units in each row. Without one, each row is
            one unit. A row with 0 is left out.
        mttf_column: The mean time to failure: how long a unit stays up, on average.
        mttr_column: The mean time to repair: how long an outage lasts, on average.
        outage_rate_column: The forced outage rate: the share of the time that a unit is down. If
            the file also has an MTTF, that is used, and the rate must agree with it.
        generator_unit: The unit of the capacity, if the file states none: ``"W"``, ``"kW"``,
            ``"MW"`` or ``"GW"``. It may have a multiplier, as in ``"1000 kW"``.
        generator_time_unit: The unit of the MTTF and the MTTR, if the file states none, such as
            ``"h"`` or ``"days"``.
        outage_rate_unit: ``"fraction"`` or ``"percent"``. It overrides the rate's heading.
        decimal: The decimal mark, ``"."`` or ``","``. It is needed only if no number in the file
            settles what ``1.200`` means.
        encoding: A text file's code page, such as ``"cp1251"``. UTF-8, UTF-16 and Western European
            text are recognised without it.
        explain: A function, such as ``print``, that is called with an account of how the file was
            understood.

    Returns:
        The generators, with an entry for each row that is kept, in kW and hours.

    Raises:
        ValueError: If an option or a cell is invalid, if a column that is needed is missing, or if
            the file can be read in two ways. Where it can, the message names the row, the column
            and the option that would settle it.
        FileNotFoundError: If ``path`` doesn't lead to a regular file.
        TypeError: If ``path`` is not a path, an open file or a pandas object.
        ImportError: If the file is in Parquet format, and the ``parquet`` extra is not installed.

    Warns:
        UserWarning: If another column could be meant in place of one that was chosen, or an unused
            column seems to be a status or a count. Also if rows look like wind or solar power,
            since every unit counts as firm capacity, or if zeros say that a unit never fails.
    """
    options = dict(locals())  # this comes first, while the arguments are the only local variables
    table = open_table(kinds.GENERATORS, options)
    choice = generating_units.choose(table)
    name_column = row_labels.find_name_column(table, choice.unused)
    with choice.asking():
        row_labels.refuse_labelled_total(table, choice.unused, name_column)
    columns = choice.settle()

    capacity_kw = columns.read("power")
    assert capacity_kw is not None  # generating_units.choose needs it
    mttf_hours, mttr_hours = _read_outage_hours(columns)
    count = columns.read("count")
    names = row_labels.read_names(table, name_column)
    columns.note_unused(name_column)
    units = Generators(
        capacity_kw, mttf_hours, mttr_hours, 1 if count is None else count, names=names
    )

    row_kw = capacity_kw * units.count
    ignored.warn_of_wind_and_solar(table, columns.unused, row_kw)
    _warn_of_perfect_units(columns, row_kw, mttf_hours)
    ignored.warn_of_statuses(table, columns.unused, "--generators-where")
    mean_down_kw = float(row_kw @ _outage_rate(mttf_hours, mttr_hours))
    total = f"{counted(len(units), 'generating unit')}, {quantity(units.total_kw, 'W')}"
    table.report(f"{total}, of which {quantity(mean_down_kw, 'W')} is down on average")
    return units


def _warn_of_perfect_units(columns: Columns, row_kw: Floats, mttf_hours: Floats) -> None:
    """Files also write zeros where they have no figures. Only the word "never" leaves no doubt."""
    is_from_zeros = np.isinf(mttf_hours)
    if match := columns.get("mttf"):
        is_from_zeros &= ~columns.says_never(match)
    if is_from_zeros.any():
        total = quantity(float(row_kw[is_from_zeros].sum()), "W")
        columns.table.warnings.append(
            f"{total}, in {counted(int(is_from_zeros.sum()), 'row')}, never fails, since its "
            "outages are given as zero. Give its real figures, or, if that is meant, write its "
            "MTTF as never"
        )


def _outage_rate(mttf_hours: Floats, mttr_hours: Floats) -> Floats:
    return mttr_hours / (mttf_hours + mttr_hours)


def _read_outage_hours(columns: Columns) -> tuple[Floats, Floats]:
    """Each row's MTTF and MTTR. A unit that never fails has an infinite MTTF."""
    rate = columns.read("rate")
    # A unit whose rate is zero may leave its times empty.
    if_blank = np.nan if rate is None else np.where(rate == 0, 0.0, np.nan)
    mttr_hours = columns.read("mttr", if_blank=if_blank)
    assert mttr_hours is not None  # generating_units.choose needs it
    mttf_hours = columns.read("mttf", if_blank=if_blank, allow_never=True)

    # Files write zeros for the times of a unit that has no outages.
    never_fails = mttr_hours == 0
    if rate is not None:
        if mttf_hours is not None:
            never_fails |= mttf_hours == 0
        never_fails &= rate == 0
    columns.require("mttr", never_fails | (mttr_hours > 0), "above zero")
    mttr_hours = np.where(never_fails, _PLACEHOLDER_MTTR_HOURS, mttr_hours)

    if mttf_hours is None:
        assert rate is not None  # generating_units.choose needs an MTTF or a rate
        return _mttf_from_rate(columns, rate, mttr_hours), mttr_hours
    mttf_hours = np.where(never_fails, np.inf, mttf_hours)
    columns.require("mttf", mttf_hours > 0, "above zero")
    if rate is not None:
        tolerance = _RATE_ABSOLUTE_TOLERANCE + _RATE_RELATIVE_TOLERANCE * rate
        agrees = np.abs(rate - _outage_rate(mttf_hours, mttr_hours)) <= tolerance
        columns.require("rate", agrees, "MTTR / (MTTF + MTTR) (see --outage-rate-column none)")
    return mttf_hours, mttr_hours


def _mttf_from_rate(columns: Columns, rate: Floats, mttr_hours: Floats) -> Floats:
    """MTTF = MTTR × (1 - rate) / rate, which is infinite where the rate is zero."""
    table = columns.table
    match = columns.get("rate")
    assert match is not None
    unit_is_known = table.options["outage_rate_unit"] or table.headings[match.column].unit
    if not unit_is_known:
        rule = "plainly a fraction or a percentage (see --outage-rate-unit)"
        columns.require("rate", rate < _AMBIGUOUS_RATE, rule)
    columns.require("rate", rate < 1, "below 100%")
    return np.divide(mttr_hours * (1 - rate), rate, out=np.full_like(rate, np.inf), where=rate > 0)
