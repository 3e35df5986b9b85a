"""Reading a fleet from a table with a row for each device.

``roles/devices`` decides which column is which. This module combines their values. It works out
each row's rating, stored energy and capacity, sets any minimum aside, and multiplies by any count.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from der_env.arrays import Flags, Floats
from der_env.model.fleet import Fleet
from der_env.model.labels import counted, quantity
from der_files.amounts import parse_amount
from der_files.data_sheet import read_data_sheet
from der_files.roles import devices, ignored, kinds, row_labels
from der_files.roles.choice import Choice, Column, names_a_column, open_table
from der_files.roles.columns import Columns
from der_files.roles.vocabulary import says_depth_of_discharge, says_stored
from der_files.tables.source import Readable
from der_files.times.departures import read_departures, warn_of_other_times
from der_files.where import Where

# How far the stored energy may be from capacity × state of charge, as a share of the capacity.
_SOC_TOLERANCE = 0.011
_ROUNDOFF = 1e-9  # by which a device that is at its minimum charge may seem to be below it


def read_fleet(
    path: Readable,
    *,
    sheet: str | None = None,
    header_row: int | str | None = None,
    delimiter: str | None = None,
    where: Where = None,
    power_column: Column = None,
    energy_column: Column = None,
    capacity_column: Column = None,
    soc_column: Column = None,
    minimum_column: Column = None,
    reserve_column: Column = None,
    duration_column: Column = None,
    efficiency_column: Column = None,
    charge_efficiency_column: Column = None,
    charge_power_column: Column = None,
    standby_column: Column = None,
    no_load_column: Column = None,
    departure_column: Column = None,
    date_column: Column = None,
    count_column: Column = None,
    name_column: Column = None,
    power_unit: str | None = None,
    energy_unit: str | None = None,
    time_unit: str | None = None,
    share_unit: str | None = None,
    each_power: str | None = None,
    each_duration: str | timedelta | None = None,
    start: str | date | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    explain: Callable[[str], object] | None = None,
) -> Fleet:
    """Read a fleet from a table with a row for each device.

    The table must give each device's rating, and its stored energy, its capacity or its duration.
    Without a stored energy or a state of charge, devices start full.

    Columns and units are recognised from the headings. The options settle what the file leaves
    open, and match the commands' flags. Each ``_column`` option takes a heading, the start of a
    heading, a column's number from 1, or ``"none"`` to use no column. Each ``_unit`` option for a
    power, an energy or a time may have a multiplier, as in ``"1000 kW"``, and must agree with any
    unit that the file states.

    Args:
        path: A path, an open file or a DataFrame. The file may be text such as CSV, a workbook
            (xlsx, xls or ods) or Parquet, and may be in a ``.gz`` or alone in a zip.
        sheet: The name of a workbook's sheet. It is needed only if several sheets hold numbers.
        header_row: The number of the row of headings, from 1, or ``"none"`` if the table has no
            headings. By default, the row is found from its words.
        delimiter: What separates a text file's cells: ``"tab"``, ``"space"`` or a mark such as
            ``";"``. By default, it is detected.
        where: The rows to keep, as values such as ``{"State": "CA"}``, or as conditions such as
            ``["State=CA", "Name!=Total", "kWh>0"]``. A row must pass them all, but several values
            of one column are alternatives.
        power_column: The rating: the most power that each device can give.
        energy_column: The energy that each device has stored as the episode begins.
        capacity_column: The energy that each device holds when it is full.
        soc_column: The state of charge: the share of the capacity that is stored.
        minimum_column: The minimum charge: the share of each capacity that must stay in the device,
            or that energy if the heading has a unit such as kWh. A column that is headed as a depth
            of discharge gives the rest of the capacity. The fleet holds only what is above the
            minimum. No column is used as the minimum unless it is named here.
        reserve_column: Another name for ``minimum_column``.
        duration_column: How long each full device can give its rating.
        efficiency_column: The share of the stored energy that is delivered. Without one, it is 1.
        charge_efficiency_column: The share of the charging energy that is stored. Without one, it
            is 1. A device with 0 never charges: it is a generator with a tank.
        charge_power_column: The most power that each store can absorb. Without one, or where a cell
            is empty, that is its rating.
        standby_column: The power that each device draws all the time.
        no_load_column: What each generator's tank loses in an hour of running, besides its output.
        departure_column: When each device leaves: a span of time after the episode begins, or a
            time on the clock, which needs ``start``. A device whose cell is empty never leaves.
        date_column: The date of each departure, if the departures are bare times of day.
        count_column: The number of identical units in each row, which are merged into one device.
            A row with 0 is left out. No column is used as the count unless it is named here.
        name_column: The devices' names. Giving this option also accepts a first or last row that
            is the sum of the others, which would otherwise be refused as a totals row.
        power_unit: The unit of the rating: ``"W"``, ``"kW"``, ``"MW"`` or ``"GW"``. It is also
            that of the charge rating, the standby power and the no-load fuel, if they state none.
        energy_unit: The unit of the stored energy and the capacity: ``"Wh"``, ``"kWh"``, ``"MWh"``
            or ``"GWh"``.
        time_unit: The unit of the duration, and of departures that are numbers: ``"h"`` or
            ``"min"``.
        share_unit: ``"fraction"`` or ``"percent"``, for the state of charge, the minimum and the
            efficiencies. It overrides their headings. Where neither gives the unit, values that are
            all at most 1 are fractions, and values that are all above 1 are percentages.
        each_power: One rating for every device, such as ``"7kW"``, if the file has none.
        each_duration: One time at full power for every device, such as ``"2h"``. It stands in for
            the energy or the rating, whichever the file lacks.
        start: When the episode begins, such as ``"2025-03-03 20:00"``. Departures that are times on
            the clock are counted from it.
        date_order: ``"dmy"``, ``"mdy"`` or ``"ymd"``, if the file's dates don't settle it.
        timezone: The zone, such as ``"Europe/Berlin"``, of ``start`` and of the file's times, where
            they state none.
        decimal: The decimal mark, ``"."`` or ``","``. It is needed only if no number in the file
            settles what ``1.200`` means.
        encoding: A text file's code page, such as ``"cp1251"``. UTF-8, UTF-16 and Western European
            text are recognised without it.
        explain: A function, such as ``print``, that is called with an account of how the file was
            understood.

    Returns:
        A fleet with a device for each row that is kept, in the file's order, in kW and kWh.

    Raises:
        ValueError: If an option or a cell is invalid, if a column that is needed is missing, or if
            the file can be read in two ways. Where it can, the message names the row, the column
            and the option that would settle it.
        FileNotFoundError: If ``path`` doesn't lead to a regular file.
        TypeError: If ``path`` is not a path, an open file or a pandas object.
        ImportError: If the file is in Parquet format, and the ``parquet`` extra is not installed.

    Warns:
        UserWarning: If another column could be meant in place of one that was chosen. Also if an
            unused column seems to matter, as a limit on the charge, a status, a count or fuel
            would. Also if an energy seems to be a volume of fuel, if a store seems to be a
            generator, or if a device is below its minimum charge.
    """
    options = dict(locals())  # this comes first, while the arguments are the only local variables
    if reserve_column is not None:
        if minimum_column is not None:
            raise ValueError("--reserve-column is another name for --minimum-column, so give one")
        options["minimum_column"] = reserve_column
    every_device = _EveryDevice.parse(each_power, each_duration)
    table = open_table(kinds.FLEET, options)
    choice = devices.choose(table, every_device.roles)
    names_index = _choose_names(choice, name_column)
    columns = choice.settle()

    sizes = _read_sizes(columns, every_device)
    if name_column is None:
        row_labels.refuse_unlabelled_total(table, names_index, sizes.power_kw, sizes.full_kwh)
    sizes = _above_minimum(columns, sizes)
    if not choice.stated("minimum"):
        ignored.warn_of_charge_limits(table, columns.unused)
    guessed_soc = [] if choice.stated("soc") else choice.found.get("soc", [])
    ignored.warn_of_upper_limits(table, guessed_soc + columns.unused)
    ignored.warn_of_statuses(table, columns.unused, "--fleet-where")
    unit_kw = sizes.power_kw  # the rating of one unit, before any count multiplies it
    count = columns.read("count")
    if count is not None:
        sizes = sizes.times(count)

    efficiency = columns.read("efficiency")
    charge_efficiency = columns.read("charging")
    is_store = np.ones(len(table), bool) if charge_efficiency is None else charge_efficiency > 0
    _account_for_fuel(columns, is_store)
    data_sheet = read_data_sheet(
        choice, columns, unit_kw, 1.0 if count is None else count, is_store
    )
    departure_hours = _read_departure_hours(choice, columns, start)
    names = row_labels.read_names(table, names_index)
    columns.note_unused(names_index)
    fleet = Fleet(
        sizes.power_kw,
        sizes.energy_kwh,
        1.0 if efficiency is None else efficiency,
        names=names,
        departure_hours=departure_hours,
        capacity_kwh=sizes.capacity_kwh,
        charge_efficiency=1.0 if charge_efficiency is None else charge_efficiency,
        charge_power_kw=data_sheet.charge_power_kw,
        standby_kw=data_sheet.standby_kw,
        no_load_kw=data_sheet.no_load_kw,
    )
    table.report(_headline(fleet, has_efficiency=efficiency is not None))
    return fleet


@dataclass(frozen=True)
class _EveryDevice:
    """The rating and the duration that options give to every device, if they do."""

    power_kw: float | None
    duration_hours: float | None

    @classmethod
    def parse(cls, each_power: str | None, each_duration: str | timedelta | None) -> "_EveryDevice":
        power_kw = duration_hours = None
        if each_power is not None:
            power_kw = parse_amount(each_power, "--each-power", "power", "7kW")
        if each_duration is not None:
            duration_hours = parse_amount(each_duration, "--each-duration", "time", "2h")
        return cls(power_kw, duration_hours)

    @property
    def roles(self) -> list[str]:
        """The names of the roles that therefore need no column."""
        by_role = {"power": self.power_kw, "duration": self.duration_hours}
        return [role for role, value in by_role.items() if value is not None]


@dataclass(frozen=True)
class _Sizes:
    """Each row's rating, its stored energy, and its capacity if the file gives or implies one."""

    power_kw: Floats
    energy_kwh: Floats
    capacity_kwh: Floats | None

    @property
    def full_kwh(self) -> Floats:
        """The energy when full. Without a capacity, the devices are taken to be full already."""
        return self.energy_kwh if self.capacity_kwh is None else self.capacity_kwh

    def times(self, count: Floats) -> "_Sizes":
        """The sizes of each row's identical units together."""
        capacity_kwh = None if self.capacity_kwh is None else self.capacity_kwh * count
        return _Sizes(self.power_kw * count, self.energy_kwh * count, capacity_kwh)


def _choose_names(choice: Choice, name_option: Column) -> int | None:
    """The column of the devices' names, if there is one. Also asks about a row named "Total"."""
    table = choice.table
    column = None
    if name_option is None:
        column = row_labels.find_name_column(table, choice.unused)
    with choice.asking():
        if name_option is not None and names_a_column(name_option):
            column = table.find(name_option, "--name-column")
            choice.found["name"] = [column]  # so that it no longer counts as unused
        row_labels.refuse_labelled_total(table, choice.unused, column)
    return column


def _read_sizes(columns: Columns, every_device: _EveryDevice) -> _Sizes:
    """The sizes, from whichever columns and options give them."""
    table = columns.table
    power_kw = columns.read("power")
    duration_hours: Floats | float | None = columns.read("duration")
    energy_kwh = columns.read("energy")
    capacity_kwh = columns.read("capacity")
    soc = columns.read("soc")
    if every_device.power_kw is not None:
        power_kw = np.full(len(table), every_device.power_kw)
        table.note(f"the rating of each is {every_device.power_kw:g} kW")
    if every_device.duration_hours is not None:
        duration_hours = every_device.duration_hours
        table.note(f"the duration of each is {duration_hours:g} h")

    # Rating × duration = capacity, so the duration gives whichever of the other two is missing.
    if power_kw is None:
        full_role = "energy" if capacity_kwh is None else "capacity"
        full_kwh = energy_kwh if capacity_kwh is None else capacity_kwh
        assert full_kwh is not None and duration_hours is not None  # devices.choose needs them
        power_kw = full_kwh / duration_hours
        columns.require(full_role, power_kw > 0, "above zero")
    elif duration_hours is not None:
        capacity_kwh = power_kw * duration_hours

    stored_kwh = _stored_kwh(columns, energy_kwh, capacity_kwh, soc)
    return _Sizes(power_kw, stored_kwh, capacity_kwh)


def _stored_kwh(
    columns: Columns, energy_kwh: Floats | None, capacity_kwh: Floats | None, soc: Floats | None
) -> Floats:
    """The energy at the start. If the file gives it in more than one way, they must agree."""
    table = columns.table
    if energy_kwh is None:
        assert capacity_kwh is not None  # devices.choose needs an energy, a capacity or a duration
        if soc is None:
            table.note("no state of charge, so devices start full")
            return capacity_kwh
        return capacity_kwh * soc
    if capacity_kwh is None:
        if soc is not None:
            table.note("the state of charge is not needed")
        return energy_kwh
    fits = energy_kwh <= capacity_kwh
    columns.require("energy", fits, "at most the capacity (see --energy-column)")
    if soc is not None:
        agrees = np.abs(energy_kwh - soc * capacity_kwh) <= _SOC_TOLERANCE * capacity_kwh
        columns.require("energy", agrees, "capacity × state of charge (see --soc-column none)")
    return energy_kwh


def _above_minimum(columns: Columns, sizes: _Sizes) -> _Sizes:
    """The stored energy and the capacity that are left to use, once each minimum is set aside."""
    match = columns.get("minimum")
    minimum_kwh = _read_minimum_kwh(columns, sizes)
    if match is None or minimum_kwh is None:
        return sizes
    if says_depth_of_discharge(columns.table.headings[match.column]):
        columns.require("minimum", match.values > 0, "a depth of discharge above zero")
        columns.table.note("that is a depth of discharge, so the rest of the capacity must stay")
        minimum_kwh = np.maximum(sizes.full_kwh - minimum_kwh, 0.0)
    n_below = int((sizes.energy_kwh < minimum_kwh * (1 - _ROUNDOFF)).sum())
    if n_below:
        columns.table.warnings.append(
            f"the charge is below the minimum in {counted(n_below, 'device')}. Each counts as "
            "exactly at its minimum, so once it charges, it can give energy that it never had"
        )
    return replace(
        sizes,
        energy_kwh=np.maximum(sizes.energy_kwh - minimum_kwh, 0.0),
        capacity_kwh=None if sizes.capacity_kwh is None else sizes.capacity_kwh - minimum_kwh,
    )


def _read_minimum_kwh(columns: Columns, sizes: _Sizes) -> Floats | None:
    """Each device's minimum charge as an energy, or ``None`` if no column gives one."""
    match = columns.get("minimum")
    minimum = columns.read("minimum")
    if match is None or minimum is None:
        return None
    if not columns.roles["minimum"].is_share:
        if sizes.capacity_kwh is not None:
            columns.require("minimum", minimum <= sizes.capacity_kwh, "at most the capacity")
        return minimum
    if sizes.capacity_kwh is None and _may_be_part_full(columns):
        problem = (
            "a minimum is a share of the capacity, and the file gives only the energy stored now"
        )
        advice = "name the capacity in --capacity-column, or give the minimum in kWh"
        raise columns.table.error(f"{problem}; {advice}", match.column)
    return minimum * sizes.full_kwh


def _may_be_part_full(columns: Columns) -> bool:
    """Whether the file suggests that its energies are less than the devices' capacities."""
    if columns.get("soc") is not None:
        return True
    energy = columns.get("energy")
    return energy is not None and says_stored(columns.table.headings[energy.column])


def _account_for_fuel(columns: Columns, is_store: Flags) -> None:
    """Notes the generators, and warns of fuel that is given in a way that the model can't use."""
    table = columns.table
    ignored.warn_of_unmarked_generators(table, columns.unused, is_store)
    if is_store.all():
        ignored.warn_of_fuel(table, columns.unused)
    else:
        generators = counted(int((~is_store).sum()), "generator")
        table.note(f"a charging efficiency of 0 marks {generators} with a tank, never charged")
    for match in columns.matches:
        if match.role in ("energy", "capacity"):
            ignored.warn_of_volume(table, match.column)


def _read_departure_hours(
    choice: Choice, columns: Columns, start: str | date | None
) -> Floats | None:
    """The hours until each device leaves, or ``None`` if no column gives departures."""
    table = columns.table
    departure_columns = choice.found.get("date", []) + choice.found.get("departure", [])
    if not departure_columns:
        return None
    written_as_numbers = columns.read("departure", if_blank=np.inf, allow_never=True)
    if written_as_numbers is not None:
        warn_of_other_times(table, departure_columns, [])
        return written_as_numbers
    note = f"the departure is column {' with '.join(map(table.name, departure_columns))}"
    if start:
        note += f", from {start}"
    table.note(note)
    return read_departures(table, departure_columns)


def _headline(fleet: Fleet, has_efficiency: bool) -> str:
    """The totals of the devices that are there as the episode begins."""
    if fleet.departure_hours is None:
        present = np.ones(len(fleet), bool)
    else:
        present = fleet.departure_hours > 0
    n_present = int(present.sum())
    energy_kwh = fleet.energy_kwh[present]
    text = counted(n_present, "device")
    if n_present < len(fleet):
        text += f" present (of {len(fleet):,})"
    text += f", {quantity(fleet.power_kw[present].sum(), 'W')}, {quantity(energy_kwh.sum(), 'Wh')}"
    if has_efficiency:
        deliverable_kwh = float(fleet.efficiency[present] @ energy_kwh)
        text += f" stored, {quantity(deliverable_kwh, 'Wh')} deliverable"
    return text
