"""Reading a fleet from a table with a row for each device."""

import os
from collections.abc import Callable

import numpy as np

from der_env import checks
from der_env.arrays import Flags, Floats
from der_env.files.headers import FRACTION, PERCENT, Heading, Unit, fold, parse_unit
from der_env.files.numbers import NumberReader, settle_unit
from der_env.files.table import Table, Where, filter_rows, is_blank, read_table, says_total
from der_env.fleet import Fleet
from der_env.text import quantity

Column = str | int | None

_POWER = "power rating rated discharge output p pmax leistung nennleistung puissance potencia"
_ENERGY = "energy e energie energia"
_CAPACITY = "capacity kapazitat capacite capacidad nameplate size full max maximum"
_NOW = "stored current initial remaining now start starting"
_EFFICIENCY = "efficiency eff eta η wirkungsgrad rendement eficiencia rte"
_CHARGING = "charge charging"
_LEAVING = "departure departures departs depart leaves leave leaving"
_NAMES = ("name names bezeichnung nom nombre", "id device battery unit asset site plant label")


def _is_soc(h: Heading) -> bool:
    spelled = (
        h.has("soc ladezustand") or {"state", "charge"} <= h.words or {"charge", "level"} <= h.words
    )
    bare = h.has("charge charged") and h.kind == "share" and not h.has(_EFFICIENCY)
    return (spelled or bare) and h.kind != "energy" and not h.has("min minimum max maximum target")


def _is_power(h: Heading) -> bool:
    if h.has(f"reactive factor {_EFFICIENCY}") or (h.has(_CHARGING) and not h.has("discharge")):
        return False
    return h.kind == "power" or (h.kind is None and h.has(_POWER) and not h.has(f"{_ENERGY} date"))


def _is_amount(h: Heading) -> bool:
    unitless = h.kind is None and h.has(f"{_ENERGY} capacity kapazitat") and not h.has(_POWER)
    return h.kind == "energy" or (unitless and not h.has("type technology source"))


def _is_round_trip(h: Heading) -> bool:
    return h.has("rte") or (h.has(_EFFICIENCY) and h.has("round roundtrip"))


def _is_charging(h: Heading) -> bool:
    return h.has(_EFFICIENCY) and h.has(_CHARGING) and not h.has("discharge")


# Each role, in words, and the test for its heading.
_ROLES: dict[str, tuple[str, Callable[[Heading], bool]]] = {
    "power": ("the rating", _is_power),
    "energy": (
        "the stored energy",
        lambda h: _is_amount(h) and (h.has(_NOW) or not h.has(_CAPACITY)),
    ),
    "capacity": ("the capacity", lambda h: _is_amount(h) and h.has(_CAPACITY) and not h.has(_NOW)),
    "soc": ("the state of charge", _is_soc),
    "duration": (
        "the duration",
        lambda h: (
            not h.has(_LEAVING)
            and h.kind in ("time", None)
            and (
                h.has("duration dauer duree")
                or {"time", "go"} <= h.words
                or h.words in ({"hours"}, {"h"})
            )
        ),
    ),
    "efficiency": ("the efficiency", lambda h: h.has(_EFFICIENCY) and not _is_charging(h)),
    "charge_efficiency": ("the charging efficiency", _is_charging),
    "departure": ("the departure", lambda h: h.has(_LEAVING)),
}


def _option(role: str) -> str:
    return f"--{role.replace('_', '-')}-column"


def recognises(headings: list[Heading]) -> int:
    return sum(any(test(h) for _, test in _ROLES.values()) for h in headings)


def _assign(table: Table, given: dict[str, Column]) -> dict[str, int]:
    """The column of each role that the file has."""
    chosen = {
        role: table.find(name, _option(role))
        for role, name in given.items()
        if name is not None and str(name).lower() != "none"
    }
    amounts = {"energy", "capacity", "duration"}
    told = amounts & chosen.keys()
    for role, (words, test) in _ROLES.items():
        settled = role == "duration" and {"energy", "capacity"} & chosen.keys()
        if given[role] is not None or settled or (told and role in amounts):
            continue
        taken = chosen.values()
        found = [k for k, h in enumerate(table.headings) if k not in taken and test(h)]
        if found:
            chosen[role] = table.only(found, f"be {words}", _option(role))
    for role, wanted in (("power", {"power"}), ("energy", amounts)):
        if not wanted & chosen.keys():
            problem = f"no column gives {_ROLES[role][0]}; choose one with {_option(role)}"
            raise table.error(None, None, f"{problem} ({table.listing()})")
    if len(set(chosen.values())) < len(chosen):
        raise table.error(None, None, "the column options give one column two meanings")
    efficiency = chosen.get("efficiency")
    if (
        efficiency is not None
        and given["efficiency"] is None
        and _is_round_trip(table.headings[efficiency])
    ):
        raise table.error(
            None,
            efficiency,
            "a round trip's loss may or may not come out of the stored energy. Name this column in "
            "--efficiency-column if it does, or in --charge-efficiency-column if it doesn't",
        )
    return chosen


def _name_column(table: Table, given: Column, used: set[int]) -> int | None:
    if given is not None:
        return None if str(given).lower() == "none" else table.find(given, "--name-column")
    free = [k for k, h in enumerate(table.headings) if k not in used and h.unit is None]
    for words in _NAMES:
        if found := [k for k in free if table.headings[k].has(words)]:
            return max(found, key=lambda k: len(set(table.cells(k))))
    return next(
        (k for k in free if isinstance(table.rows[0][k], str) and table.rows[0][k].strip()), None
    )


class _Columns:
    """Reads each role's column in the model's units, and describes what it did."""

    def __init__(self, table: Table, roles: dict[str, int], decimal: str | None) -> None:
        self.table, self.roles = table, roles
        self.reader = NumberReader(table, list(roles.values()), decimal)
        self.described: list[str] = []

    def require(self, role: str, good: Flags, rule: str) -> None:
        if not good.all():
            row, column = int(good.argmin()), self.roles[role]
            cell = self.table.rows[row][column]
            found = "the cell is empty" if is_blank(cell) else f"the cell holds {cell!r}"
            raise self.table.error(
                row,
                column,
                f"{_ROLES[role][0]} must be {rule}, but {found}; correct it, or leave the row out "
                "with --where",
            )

    def _share_unit(self, role: str, values: Floats, stated: Unit | None) -> Unit:
        """Above 1 it must be a percentage; all below, a fraction. Anything else is open."""
        column, positive = self.roles[role], values[values > 0]
        small = positive.size > 0 and positive.max() <= 1
        if stated is PERCENT and small and not any("%" in str(c) for c in self.table.cells(column)):
            if self.table.delimiter is None:  # a workbook stores a cell that shows 85% as 0.85
                problem = "a workbook keeps percentages as fractions, and these could be either"
            else:
                problem = "its heading says percent, but no value is above 1"
        elif stated or not positive.size or small:
            return stated or FRACTION
        elif positive.min() > 1 and positive.max() > 2:
            return PERCENT
        else:
            problem = f"values from {positive.min():g} to {positive.max():g} could be either"
        row = int(np.argmax(values == (positive.max() if positive.min() > 1 else positive.min())))
        if not small and positive.max() <= 2:
            row = int(values.argmax())
        raise self.table.error(row, column, f"{problem}; give --share-unit fraction or percent")

    def read(self, role: str, kind: str, given: str | None, blank: float | None = None) -> Floats:
        table, column, option = self.table, self.roles[role], f"--{kind}-unit"
        values, in_cells = self.reader.read(column)
        if blank is not None:
            values[[is_blank(cell) for cell in table.cells(column)]] = blank
        self.require(role, ~np.isnan(values), "a number")
        self.require(role, values >= 0, "zero or more")
        unit = parse_unit(given, option, kind) if given else None
        if kind == "share":
            stated = in_cells or table.headings[column].unit
            unit = in_cells or unit or self._share_unit(role, values, stated)
            if unit.kind != "share":
                raise table.error(None, column, f"it is in {unit.name}, not a fraction or percent")
            self.require(
                role, values * unit.factor <= 1, "at most 100%" if unit is PERCENT else "at most 1"
            )
        else:
            unit = settle_unit(table, column, in_cells, unit, option, kind)
        if role in ("power", "efficiency", "charge_efficiency"):
            self.require(role, values > 0, "above zero")
        self.require(
            role, (values * unit.factor <= checks.MAX_VALUE) | (values == blank), "realistic"
        )
        self.described.append(f"{_ROLES[role][0]} is column {table.name(column)}, in {unit.name}")
        return values / 100 if unit is PERCENT else values * unit.factor


def _refuse_totals(table: Table, used: set[int], name: int | None) -> None:
    for column in sorted({0, name or 0} | used):
        for row, cell in enumerate(table.cells(column)):
            if says_total(cell):
                leave_out = f'--where "{table.headings[column].text or column + 1}!={cell.strip()}"'
                problem = (
                    f"{cell!r} marks a totals row, not a device; leave it out with {leave_out}"
                )
                raise table.error(row, column, problem)


def _refuse_unmarked_total(table: Table, name: int | None, power: Floats, amount: Floats) -> None:
    """A first or last row that is the sum of the others, and has no name of its own."""
    for row in (len(power) - 1, 0) if len(power) > 2 else ():
        label = fold(table.rows[row][name]) if name is not None else None
        sums = all(np.isclose(2 * v[row], v.sum(), rtol=1e-4, atol=0) for v in (power, amount))
        unnamed = label == "" or (label is None and len(power) > 3)
        if sums and (unnamed or Heading.of(label).has("total totals sum all fleet")):
            problem = (
                "it is the sum of the other rows, so it looks like a totals row; leave it out "
            )
            raise table.error(row, name, f"{problem}with --where, or give it a device's name")


def read_fleet(
    path: str | os.PathLike[str],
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
    name_column: Column = None,
    power_unit: str | None = None,
    energy_unit: str | None = None,
    time_unit: str | None = None,
    share_unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    explain: Callable[[str], object] | None = None,
) -> Fleet:
    """Read a CSV, TSV or xlsx file with a row for each device.

    It must give each rating, and the stored energy, or the capacity (with a state of charge, else
    full), or the duration. Columns and units are recognised from the headings; the options, which
    match the commands' flags, settle what the file leaves open.

    Args:
        path: The file.
        where: Rows to keep: ``{"State": "CA"}`` or ``["State=CA", "Name!=Total"]``.
        power_column: Like the other columns, a heading, a number from 1, or ``"none"``.
        explain: Is called with an account of what was understood, e.g. ``print``.

    Raises:
        ValueError: With the row, the column and the option that would settle it.
    """
    table = read_table(path, sheet, encoding, recognises)
    filter_rows(table, where)
    given = (power_column, energy_column, capacity_column, soc_column, duration_column)
    given_too = (efficiency_column, charge_efficiency_column, departure_column)
    roles = _assign(table, dict(zip(_ROLES, given + given_too, strict=True)))
    name = _name_column(table, name_column, set(roles.values()))
    _refuse_totals(table, set(roles.values()), name)
    columns = _Columns(table, roles, decimal)

    def optional(role: str, kind: str, unit: str | None) -> Floats | None:
        return columns.read(role, kind, unit) if role in roles else None

    power = columns.read("power", "power", power_unit)
    energy, capacity = (optional(role, "energy", energy_unit) for role in ("energy", "capacity"))
    if "duration" in roles:
        capacity = power * columns.read("duration", "time", time_unit)
    soc = optional("soc", "share", share_unit)
    if capacity is None and energy is not None and soc is not None:
        if table.headings[roles["energy"]].has(_NOW) or energy_column is not None:
            columns.described[-1] += ", and is not needed"
        else:
            raise table.error(
                None,
                roles["energy"],
                "beside a state of charge, this could be the energy stored now (name it in "
                "--energy-column) or when full (name it in --capacity-column)",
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
    _refuse_unmarked_total(table, name, power, energy if capacity is None else capacity)

    efficiency, charging = (
        optional(r, "share", share_unit) for r in ("efficiency", "charge_efficiency")
    )
    departures = (
        columns.read("departure", "time", time_unit, np.inf) if "departure" in roles else None
    )
    names = None
    if name is not None:
        names = [c.strip() if isinstance(c, str) else fold(c) for c in table.cells(name)]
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
            totals += f" stored, {quantity(efficiency @ energy, 'Wh')} deliverable"
        headline = f"{table.source}: {len(fleet):,} device{'s' * (len(fleet) > 1)}, {totals}"
        used = {*roles.values(), name}
        unused = [table.name(k) for k, h in enumerate(table.headings) if k not in used and h.text]
        more = f" and {len(unused) - 8} more" * (len(unused) > 8)
        table.notes += [f"not used: {', '.join(unused[:8])}{more}"] * bool(unused)
        explain("\n  ".join([headline, *columns.described, *table.notes]))
    return fleet
