"""Reading a fleet from a table with a row for each device."""

from collections.abc import Callable
from datetime import date

import numpy as np

from der_env.files.roles import devices, ignored, kinds
from der_env.files.roles.choice import Column, open_table
from der_env.files.roles.columns import Columns, find_names, refuse_totals
from der_env.files.roles.vocabulary import FLEET, says_stored
from der_env.files.tables.source import Readable
from der_env.files.tables.table import Table
from der_env.files.times.departures import doubt_other_times, read_departures
from der_env.files.where import Where
from der_env.kernels.machine.arrays import Floats
from der_env.model.fleet import Fleet
from der_env.model.headings import Heading, fold, parse_amount
from der_env.model.labels import counted, quantity


def _refuse_unmarked_total(table: Table, name: int | None, power: Floats, amount: Floats) -> None:
    """A first or last row that is the sum of the others. In a tiny fleet that can be chance."""
    for row in (len(power) - 1, 0) if len(power) > 2 else ():
        label = "?" if name is None else fold(table.cell(row, name))
        hinted = not label or Heading.of(label).has("total totals sum all fleet")
        sums = all(np.isclose(2 * v[row], v.sum(), rtol=1e-4, atol=0) for v in (power, amount))
        if sums and (hinted or len(power) > 4):
            problem = "it is the sum of the other rows, so it looks like a totals row; leave it out"
            advice = "with --where, or, if it is a device, give --name-column (which may be 'none')"
            raise table.error(f"{problem} {advice}", name, row)


def _amounts(columns: Columns, each: dict[str, float]) -> tuple[Floats, Floats, Floats | None]:
    """The rating, the stored energy and any capacity."""
    table, (power, hours) = columns.table, map(columns.read, ("power", "duration"))
    energy, capacity, soc = map(columns.read, ("energy", "capacity", "soc"))
    power = np.full(len(table), each["power"]) if "power" in each else power
    for role, value in each.items():
        table.note(f"{FLEET[role].words} of each is {value:g} {'kW' if role == 'power' else 'h'}")
    if power is None:
        power = np.asarray(energy if capacity is None else capacity) / each["duration"]
        columns.require("energy" if capacity is None else "capacity", power > 0, "above zero")
    elif hours is not None or "duration" in each:
        capacity = power * (each["duration"] if hours is None else hours)
    if energy is None:
        assert capacity is not None
        table.note("no state of charge, so devices start full", soc is None)
        return power, capacity if soc is None else capacity * soc, capacity
    if capacity is None:
        table.note("the state of charge is not needed", soc is not None)
        return power, energy, None
    columns.require("energy", energy <= capacity, "at most the capacity (see --energy-column)")
    if soc is not None:
        agree = np.abs(energy - soc * capacity) <= 0.011 * capacity
        columns.require("energy", agree, "capacity × state of charge (see --soc-column none)")
    return power, energy, capacity


def _above_reserve(
    columns: Columns, energy: Floats, capacity: Floats | None
) -> tuple[Floats, Floats | None]:
    """The stored energy and the capacity that are left to use, once each reserve is set aside."""
    table, match, reserve = columns.table, columns.get("reserve"), columns.read("reserve")
    if match is None or reserve is None:
        return energy, capacity
    full = energy if capacity is None else capacity
    if match.unit and match.unit.kind == "share":
        stored = columns.get("energy")
        part_full = columns.get("soc") or (stored and says_stored(table.headings[stored.column]))
        if capacity is None and part_full:
            problem = "a reserve is a share of the capacity, and the file gives only the energy"
            advice = "name the capacity in --capacity-column, or give the reserve in kWh"
            raise table.error(f"{problem} stored now; {advice}", match.column)
        reserve = reserve * full
    elif capacity is not None:
        columns.require("reserve", reserve <= capacity, "at most the capacity")
    if below := int((energy < reserve).sum()):
        table.note(f"devices below their reserve count as empty: {below:,}")
    usable = np.maximum(energy - reserve, 0.0)
    return usable, None if capacity is None else capacity - reserve


def _headline(fleet: Fleet, has_efficiency: bool) -> str:
    """The totals of the devices that are there as the episode begins."""
    leaves = fleet.departure_hours
    present = np.ones(len(fleet), bool) if leaves is None else leaves > 0
    count, energy = int(present.sum()), fleet.energy_kwh[present]
    text = counted(count, "device")
    if count < len(fleet):
        text += f" present (of {len(fleet):,})"
    text += f", {quantity(fleet.power_kw[present].sum(), 'W')}, {quantity(energy.sum(), 'Wh')}"
    if has_efficiency:
        text += f" stored, {quantity(float(fleet.efficiency[present] @ energy), 'Wh')} deliverable"
    return text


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
    reserve_column: Column = None,
    duration_column: Column = None,
    efficiency_column: Column = None,
    charge_efficiency_column: Column = None,
    departure_column: Column = None,
    date_column: Column = None,
    count_column: Column = None,
    name_column: Column = None,
    power_unit: str | None = None,
    energy_unit: str | None = None,
    time_unit: str | None = None,
    share_unit: str | None = None,
    each_power: str | None = None,
    each_duration: str | None = None,
    start: str | date | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    explain: Callable[[str], object] | None = None,
) -> Fleet:
    """Read a table with a row for each device.

    It must give each rating, and the stored energy, or the capacity (with a state of charge, else
    full), or the duration. Columns and units are recognised from the headings; the options, which
    match the commands' flags, settle what the file leaves open. A choice that is unsure, where
    another column could be meant, gets a ``UserWarning``.

    Args:
        path: A path, an open file or a DataFrame.
        where: Rows to keep: ``{"State": "CA"}`` or ``["State=CA", "Name!=Total", "kWh>0"]``.
        power_column: Like the other columns, a heading, a number from 1, or ``"none"``.
        reserve_column: The share of each capacity that must stay in the device, or that energy if
            the heading has a unit such as kWh. The fleet holds only what is above it.
        date_column: The date of each departure, if that is a bare time of day.
        each_power: One rating for every device, such as ``"7kW"``, if the file has none.
        each_duration: One time at full power, such as ``"2h"``, if the file gives no energy.
        start: When the episode begins. Plug-out times are counted from it.
        explain: Is called with an account of what was understood, e.g. ``print``.

    Raises:
        ValueError: With the row, the column and the option that would settle it.
    """
    options, each = dict(locals()), {}
    if each_power is not None:
        each["power"] = parse_amount(each_power, "--each-power", "power", "7kW")
    if each_duration is not None:
        each["duration"] = parse_amount(each_duration, "--each-duration", "time", "2h")
    table = open_table(kinds.FLEET, options)
    choice = devices.choose(table, set(each))
    name = find_names(table, choice.unused) if name_column is None else None
    with choice.asking():
        if name_column is not None and str(name_column).lower() != "none":
            name = table.find(name_column, "--name-column")
            choice.found["name"] = [name]
        refuse_totals(table, choice.unused, name)
    columns = choice.settle()
    power, energy, capacity = _amounts(columns, each)
    if name_column is None:
        _refuse_unmarked_total(table, name, power, energy if capacity is None else capacity)
    energy, capacity = _above_reserve(columns, energy, capacity)
    if not choice.stated("reserve"):
        ignored.doubt_reserves(table, columns.unused)
    ignored.doubt_statuses(table, columns.unused, "--fleet-where")
    if (count := columns.read("count")) is not None:
        power, energy = power * count, energy * count
        capacity = None if capacity is None else capacity * count
    efficiency, charging = columns.read("efficiency"), columns.read("charging")
    departures = columns.read("departure", blank=np.inf, never=True)
    leaving = choice.found.get("date", []) + choice.found.get("departure", [])
    if departures is not None:
        doubt_other_times(table, leaving, [])
    elif leaving:
        named, when = " with ".join(map(table.name, leaving)), f", from {start}" * bool(start)
        table.note(f"the departure is column {named}{when}")
        departures = read_departures(table, leaving)
    fleet = Fleet(
        power,
        energy,
        1.0 if efficiency is None else efficiency,
        names=columns.read_names(name),
        departure_hours=departures,
        capacity_kwh=capacity,
        charge_efficiency=1.0 if charging is None else charging,
    )
    table.report(_headline(fleet, has_efficiency=efficiency is not None))
    return fleet
