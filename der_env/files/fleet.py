"""Reading a fleet from a table with a row for each device."""

from collections.abc import Callable
from datetime import date

import numpy as np

from der_env.files.roles.assign import (
    ROLES,
    Column,
    assign_roles,
    find_names,
    recognises,
    says_capacity,
    says_stored,
)
from der_env.files.roles.columns import Columns, read_names, refuse_totals
from der_env.files.tables.layout import read_table
from der_env.files.tables.source import Readable
from der_env.files.tables.table import Table
from der_env.files.tables.where import Where, filter_rows
from der_env.files.times.departures import read_departures, refuse_session_ends
from der_env.files.times.time_columns import holds_times
from der_env.kernels.machine.arrays import Floats
from der_env.model.fleet import Fleet
from der_env.model.headings import Heading, fold, parse_amount
from der_env.model.labels import quantity


def _refuse_unmarked_total(table: Table, name: int | None, power: Floats, amount: Floats) -> None:
    """A first or last row that is the sum of the others. In a tiny fleet that can be chance."""
    for row in (len(power) - 1, 0) if len(power) > 2 else ():
        label = "?" if name is None else fold(table.cell(row, name))
        hinted = not label or Heading.of(label).has("total totals sum all fleet")
        sums = all(np.isclose(2 * v[row], v.sum(), rtol=1e-4, atol=0) for v in (power, amount))
        if sums and (hinted or len(power) > 4):
            raise table.error(
                "it is the sum of the other rows, so it looks like a totals row; leave it out with "
                "--where, or, if it is a device, give --name-column (which may be 'none')",
                name,
                row,
            )


def read_fleet(
    path: Readable,
    *,
    sheet: str | None = None,
    where: Where = None,
    power_column: Column = None,
    energy_column: Column = None,
    capacity_column: Column = None,
    soc_column: Column = None,
    duration_column: Column = None,
    efficiency_column: Column = None,
    charge_efficiency_column: Column = None,
    departure_column: Column = None,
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
    match the commands' flags, settle what the file leaves open.

    Args:
        path: A path, an open file or a DataFrame.
        where: Rows to keep: ``{"State": "CA"}`` or ``["State=CA", "Name!=Total"]``.
        power_column: Like the other columns, a heading, a number from 1, or ``"none"``.
        each_power: One rating for every device, such as ``"7kW"``, if the file has none.
        each_duration: One time at full power, such as ``"2h"``, if the file gives no energy.
        start: When the episode begins. Plug-out times are counted from it.
        explain: Is called with an account of what was understood, e.g. ``print``.

    Raises:
        ValueError: With the row, the column and the option that would settle it.
    """
    table = read_table(path, sheet, encoding, recognises)
    filter_rows(table, where)
    given = (power_column, energy_column, capacity_column, soc_column, duration_column)
    given_too = (efficiency_column, charge_efficiency_column, departure_column, count_column)
    each = {}
    if each_power is not None:
        each["power"] = parse_amount(each_power, "--each-power", "power", "7kW")
    if each_duration is not None:
        each["duration"] = parse_amount(each_duration, "--each-duration", "time", "2h")
    roles = assign_roles(table, dict(zip(ROLES, given + given_too, strict=True)), set(each))
    if departure_column is None and "departure" not in roles:
        refuse_session_ends(table)
    name = find_names(table, name_column, set(roles.values()))
    refuse_totals(table, set(roles.values()), name)
    columns = Columns(table, roles, {role: words for role, (words, _) in ROLES.items()}, decimal)

    def optional(role: str, kind: str, unit: str | None) -> Floats | None:
        return columns.read(role, kind, unit) if role in roles else None

    power, hours = optional("power", "power", power_unit), optional("duration", "time", time_unit)
    energy, capacity = (optional(role, "energy", energy_unit) for role in ("energy", "capacity"))
    columns.described += [
        f"{ROLES[role][0]} of each is {value:g} {'kW' if role == 'power' else 'h'}"
        for role, value in each.items()
    ]
    power = np.full(len(table), each["power"]) if "power" in each else power
    if power is None:
        amount = "capacity" if "capacity" in roles else "energy"
        power = np.asarray(energy if capacity is None else capacity) / each["duration"]
        columns.require(amount, power > 0, "above zero")
    elif hours is not None or "duration" in each:
        capacity = power * (each["duration"] if hours is None else hours)
    soc = optional("soc", "share", share_unit)
    if capacity is None and energy is not None and soc is not None:
        heading = table.headings[roles["energy"]]
        if says_stored(heading) or (energy_column is not None and not says_capacity(heading)):
            columns.described[-1] += ", and is not needed"
        else:
            raise table.error(
                "beside a state of charge, this could be the energy stored now (give it as "
                "--energy-column, with --soc-column none) or when full (--capacity-column)",
                roles["energy"],
            )
    elif capacity is not None and energy is not None:
        columns.require("energy", energy <= capacity, "at most the capacity (see --energy-column)")
        if soc is not None:
            agree = np.abs(energy - soc * capacity) <= 0.011 * capacity
            columns.require("energy", agree, "capacity × state of charge (see --soc-column none)")
    elif capacity is not None:
        energy = capacity if soc is None else capacity * soc
        columns.described += ["no state of charge, so devices start full"] * (soc is None)
    assert energy is not None
    if name_column is None:
        _refuse_unmarked_total(table, name, power, energy if capacity is None else capacity)
    if "count" in roles:
        if count_column is None:
            problem = "it may count identical units in each row. Name it in --count-column to "
            raise table.error(
                f"{problem}multiply by it, or give --count-column none", roles["count"]
            )
        count = columns.read_count()
        power, energy = power * count, energy * count
        capacity = None if capacity is None else capacity * count

    efficiency, charging = (
        optional(r, "share", share_unit) for r in ("efficiency", "charge_efficiency")
    )
    departures, leaving = None, roles.get("departure")
    if leaving is not None and holds_times(table, leaving):
        departures = read_departures(table, leaving, start, date_order, timezone)
        columns.described.append(
            f"the departure is column {table.name(leaving)}" + f", from {start}" * bool(start)
        )
    elif leaving is not None:
        departures = columns.read("departure", "time", time_unit, np.inf)
    names = None
    if name is not None:
        names = read_names(table, name)
        columns.described.append(f"names are column {table.name(name)}")
    fleet = Fleet(
        power,
        energy,
        1.0 if efficiency is None else efficiency,
        names=names,
        departure_hours=departures,
        capacity_kwh=capacity,
        charge_efficiency=1.0 if charging is None else charging,
    )
    if explain:
        totals = f"{quantity(power.sum(), 'W')}, {quantity(energy.sum(), 'Wh')}"
        if efficiency is not None:
            totals += f" stored, {quantity(float(efficiency @ energy), 'Wh')} deliverable"
        headline = f"{table.source}: {len(fleet):,} device{'s' * (len(fleet) > 1)}, {totals}"
        explain("\n  ".join([headline, *columns.described, *table.notes, *columns.unused(name)]))
    return fleet
