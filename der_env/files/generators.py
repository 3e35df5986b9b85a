"""Reading generators from a table with a row for each kind of unit."""

from collections.abc import Callable

import numpy as np

from der_env.files.roles.assign import ROLES, Column, find_names
from der_env.files.roles.columns import Columns, read_names, refuse_totals
from der_env.files.tables.layout import read_table
from der_env.files.tables.source import Readable
from der_env.files.tables.table import Table
from der_env.files.tables.where import Where, filter_rows
from der_env.kernels.machine.arrays import Floats
from der_env.model.generators import Generators
from der_env.model.headings import Heading
from der_env.model.labels import quantity


def _is_capacity(h: Heading) -> bool:
    named = h.kind is None and not h.foreign and h.has("capacity size")
    return (named or ROLES["power"][1](h)) and not h.has("min minimum pmin ramp")


def _is_rate(h: Heading) -> bool:
    spelled = {"outage", "rate"} <= h.words and not h.has("planned maintenance scheduled")
    return (
        spelled
        or h.has("efor eford unavailability")
        or h.words - {"rate", "percent", "pct", "fraction", "pu"} == {"for"}
    )


def _is_count(h: Heading) -> bool:
    return ROLES["count"][1](h) or (h.has("units") and h.unit is None) or h.words == {"n"}


# Each role: its words, its option, and the test for its heading.
_ROLES: dict[str, tuple[str, str, Callable[[Heading], bool]]] = {
    "mttf": (
        "the MTTF",
        "--mttf-column",
        lambda h: (
            h.has("mttf") or (h.has("time") and h.has("failure fail") and not h.has("between"))
        ),
    ),
    "mttr": (
        "the MTTR",
        "--mttr-column",
        lambda h: h.has("mttr") or (h.has("repair") and not h.has("rate cost")),
    ),
    "rate": ("the forced outage rate", "--outage-rate-column", _is_rate),
    "power": ("a unit's capacity", "--generator-capacity-column", _is_capacity),
    "count": ("the number of units", "--generator-count-column", _is_count),
}
_UNIT_OPTIONS = {
    "power": "--generator-unit",
    "time": "--generator-time-unit",
    "share": "--outage-rate-unit",
}


def recognises(headings: list[Heading]) -> int:
    return sum(any(test(h) for _, _, test in _ROLES.values()) for h in headings)


def _assign(table: Table, given: dict[str, Column]) -> dict[str, int]:
    roles = {
        role: table.find(name, _ROLES[role][1])
        for role, name in given.items()
        if name is not None and str(name).lower() != "none"
    }
    for role, (words, option, test) in _ROLES.items():
        found = [k for k, h in enumerate(table.headings) if k not in roles.values() and test(h)]
        if given[role] is None and found:
            roles[role] = table.only(
                [k for k in found if table.holds_numbers(k)] or found, f"be {words}", option
            )
    if "rate" in roles and "mttr" not in roles:
        raise table.error(
            "an outage rate doesn't say how long outages last, and a store's worth depends on "
            "that: "
            "it rides out many short ones, and not one long one. Add each unit's MTTR in hours",
            roles["rate"],
        )
    free = [k for k in range(len(table.headings)) if k not in roles.values()]
    for role, either in (("power", {"power"}), ("mttr", {"mttr"}), ("mttf", {"mttf", "rate"})):
        if not either & roles.keys():
            words, option, _ = _ROLES[role]
            also = " or a forced outage rate (an MTBF is MTTF + MTTR)" * (role == "mttf")
            raise table.error(
                f"no column gives {words}{also}; choose one with {option} ({table.listing(free)})"
            )
    if "count" in roles and given["count"] is None and table.headings[roles["power"]].has("total"):
        raise table.error(
            "beside a count, the capacity must be one unit's; if it is, name "
            "--generator-count-column",
            roles["power"],
        )
    return roles


def _mttf_hours(
    columns: Columns, mttr: Floats, time_unit: str | None, rate_unit: str | None
) -> Floats:
    mttf = (
        columns.read("mttf", "time", time_unit, np.inf, blank_too=False)
        if "mttf" in columns.roles
        else None
    )
    if mttf is not None:
        columns.require("mttf", mttf > 0, "above zero")
    if "rate" not in columns.roles:
        assert mttf is not None
        return mttf
    rate, heading = (
        columns.read("rate", "share", rate_unit),
        columns.table.headings[columns.roles["rate"]],
    )
    if mttf is not None:
        agree = np.abs(rate - mttr / (mttf + mttr)) <= 0.002 + 0.05 * rate
        columns.require("rate", agree, "MTTR / (MTTF + MTTR) (see --outage-rate-column none)")
        return mttf
    if not (rate_unit or heading.unit):
        columns.require(
            "rate", rate < 0.4, "plainly a fraction or a percentage (see --outage-rate-unit)"
        )
    columns.require("rate", rate < 1, "below 100%")
    return np.divide(mttr * (1 - rate), rate, out=np.full(rate.size, np.inf), where=rate > 0)


def read_generators(
    path: Readable,
    *,
    sheet: str | None = None,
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
    """Read a table of generators, such as one headed ``name,capacity_mw,mttf_hours,mttr_hours``.

    It must give one unit's capacity, and the MTTR with either the MTTF or a forced outage rate. It
    may count identical units. The options match the commands' flags, and work as ``read_fleet``'s.
    """
    table = read_table(path, sheet, encoding, recognises)
    filter_rows(table, where)
    given = (
        mttf_column,
        mttr_column,
        outage_rate_column,
        generator_capacity_column,
        generator_count_column,
    )
    roles = _assign(table, dict(zip(_ROLES, given, strict=True)))
    name = find_names(table, None, set(roles.values()))
    refuse_totals(table, set(roles.values()), name)
    columns = Columns(
        table,
        roles,
        {role: words for role, (words, _, _) in _ROLES.items()},
        decimal,
        _UNIT_OPTIONS,
    )
    capacity, mttr = (
        columns.read("power", "power", generator_unit),
        columns.read("mttr", "time", generator_time_unit),
    )
    columns.require("mttr", mttr > 0, "above zero")
    generators = Generators(
        capacity,
        _mttf_hours(columns, mttr, generator_time_unit, outage_rate_unit),
        mttr,
        columns.read_count() if "count" in roles else 1,
        names=None if name is None else read_names(table, name),
    )
    if explain:
        down = (capacity * generators.count) @ (mttr / (generators.mttf_hours + mttr))
        headline = (
            f"{table.source}: {len(generators):,} generating units, "
            f"{quantity(generators.total_kw, 'W')}, of which {quantity(float(down), 'W')} is down "
            "on average"
        )
        explain("\n  ".join([headline, *columns.described, *columns.unused(name), *table.notes]))
    return generators
