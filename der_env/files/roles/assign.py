"""Which column of a fleet's table means what."""

from collections.abc import Callable

from der_env.files.tables.table import Table
from der_env.model.headings import Heading, fold

Column = str | int | None

_POWER = "power rating rated discharge output p pmax leistung nennleistung puissance potencia"
_ENERGY = "energy e energie energia"
_CAPACITY = "capacity kapazitat capacite capacidad nameplate size full max maximum"
_NOW = "stored current initial remaining now start starting"
_EFFICIENCY = "efficiency eff eta η wirkungsgrad rendement eficiencia rte"
_CHARGING = "charge charging"
_LEAVING = "departure departures departs depart leaves leave leaving abfahrt etd plugout "
_LEAVING += "unplug unplugged disconnect disconnected disconnection disconnecttime checkout"
_JUST_HOURS = ({"hours"}, {"h"}, {"max", "hours"}, {"storage", "hours"}, {"hours", "of", "storage"})
# PyPSA's storage table has dozens of columns with our words in them. Only these mean what we do.
_PYPSA = {"power": "p_nom", "duration": "max_hours", "efficiency": "efficiency_dispatch"}
_PYPSA |= {"charge_efficiency": "efficiency_store"}
_COUNT = "count quantity qty anzahl"
_NAMES = ("name names bezeichnung nom nombre", "id device battery unit asset site plant label")


def _is_soc(h: Heading) -> bool:
    spelled = (
        h.has("soc ladezustand")
        or {"so", "c"} <= h.words
        or {"state", "charge"} <= h.words
        or {"charge", "level"} <= h.words
    )
    bare = h.has("charge charged") and h.kind == "share" and not h.has(_EFFICIENCY)
    return (spelled or bare) and h.kind != "energy" and not h.has("min minimum max maximum target")


def _is_power(h: Heading) -> bool:
    if h.has(f"reactive factor {_EFFICIENCY}") or (h.has(_CHARGING) and not h.has("discharge")):
        return False
    return (h.multiplied or h).kind == "power" or (
        not h.foreign and h.kind is None and h.has(_POWER) and not h.has(f"{_ENERGY} date")
    )


def _is_amount(h: Heading) -> bool:
    unitless = (
        h.kind is None
        and not h.foreign
        and h.has(f"{_ENERGY} capacity kapazitat")
        and not h.has(_POWER)
    )
    return (h.multiplied or h).kind == "energy" or (
        unitless and not h.has("type technology source")
    )


def _is_round_trip(h: Heading) -> bool:
    return h.has("rte") or (h.has(_EFFICIENCY) and h.has("round roundtrip"))


def _is_charging(h: Heading) -> bool:
    if fold(h.text) == _PYPSA["charge_efficiency"]:
        return True
    return h.has(_EFFICIENCY) and h.has(_CHARGING) and not h.has("discharge")


def _is_departure(h: Heading) -> bool:
    return h.has(_LEAVING) or (h.has("plug plugged check") and h.has("out"))


def is_duration(h: Heading) -> bool:
    named = h.has("duration dauer duree") or {"time", "go"} <= h.words
    return h.kind in ("time", None) and not h.has(_LEAVING) and (named or h.words in _JUST_HOURS)


def _is_count(h: Heading) -> bool:
    counted = {"number", "of"} <= h.words and h.has("units devices batteries")
    return h.unit is None and (counted or (h.has(_COUNT) and not h.has("cycle cycles cell cells")))


def says_stored(h: Heading) -> bool:
    """Whether an energy column is plainly about now, rather than when full."""
    return h.has(f"{_NOW} soc")


def says_capacity(h: Heading) -> bool:
    return h.has(_CAPACITY) and not says_stored(h)


# Each role, in words, and the test for its heading.
ROLES: dict[str, tuple[str, Callable[[Heading], bool]]] = {
    "power": ("the rating", _is_power),
    "energy": ("the stored energy", lambda h: _is_amount(h) and not says_capacity(h)),
    "capacity": ("the capacity", lambda h: _is_amount(h) and says_capacity(h)),
    "soc": ("the state of charge", _is_soc),
    "duration": ("the duration", is_duration),
    "efficiency": ("the efficiency", lambda h: h.has(_EFFICIENCY) and not _is_charging(h)),
    "charge_efficiency": ("the charging efficiency", _is_charging),
    "departure": ("the departure", _is_departure),
    "count": ("the number of identical units", _is_count),
}


def _option(role: str) -> str:
    return f"--{role.replace('_', '-')}-column"


def recognises(headings: list[Heading]) -> int:
    return sum(any(test(h) for _, test in ROLES.values()) for h in headings)


def _plausible(table: Table, role: str, columns: list[int]) -> list[int]:
    """A column of yes and no is a flag, and of several columns only those with numbers count."""
    flags = {"true", "false", "yes", "no", "y", "n"}
    columns = [
        k
        for k in columns
        if not {fold(c) for c in table.sample(k, 100)} - {""} <= flags
        or (not any(table.sample(k, 100)) and not isinstance(table.cell(0, k), bool))
    ]
    return [k for k in columns if role == "departure" or table.holds_numbers(k)] or columns


def _pypsa_columns(table: Table, given: dict[str, Column]) -> dict[str, Column]:
    def varies(name: str, usual: object) -> bool:
        return any(
            {fold(c).removesuffix(".0") for c in table.cells(k).unique()} - {"", usual}
            for k in table.matches(name)
        )

    if given["power"] is None and varies("p_nom_opt", "0"):
        table.only(
            table.matches("p_nom") + table.matches("p_nom_opt"), "be the rating", "--power-column"
        )
    if varies("p_max_pu", "1"):
        raise table.error(
            "it limits the ratings; fold it into p_nom and max_hours", table.matches("p_max_pu")[0]
        )
    if given["energy"] is given["soc"] is None and (
        stored := table.matches("state_of_charge_initial")
    ):
        problem = (
            "to start from this energy, name it in --energy-column; for full devices, give "
            "--soc-column none"
        )
        raise table.error(problem, stored[0])
    own = {role: name for role, name in _PYPSA.items() if table.matches(name)}
    return {role: own.get(role, "none") if name is None else name for role, name in given.items()}


def assign_roles(table: Table, given: dict[str, Column], supplied: set[str]) -> dict[str, int]:
    """The column of each role that the file has. An option has ``supplied`` the others."""
    if table.matches("p_nom") and table.matches("max_hours"):
        given = _pypsa_columns(table, given)
    chosen = {
        role: table.find(name, _option(role))
        for role, name in given.items()
        if name is not None and str(name).lower() != "none"
    }
    amounts = {"energy", "capacity", "duration"}
    for role in chosen.keys() & {"energy", "capacity"}:
        if is_duration(table.headings[chosen[role]]):
            raise table.error(
                "it holds hours, not energy; name it in --duration-column", chosen[role]
            )
    told = amounts & chosen.keys()
    for role, (words, test) in ROLES.items():
        if given[role] is not None or (role == "duration" and amounts & chosen.keys()):
            continue
        found = [k for k, h in enumerate(table.headings) if k not in chosen.values() and test(h)]
        if told and role in amounts:  # an option has chosen; only the charge now can add to it
            found = [k for k in found if says_stored(table.headings[k])]
        if found := _plausible(table, role, found):
            chosen[role] = table.only(found, f"be {words}", _option(role))
    if not told and {"energy", "capacity"} <= chosen.keys():
        heading = table.headings[chosen["energy"]]
        if heading.has("min minimum") or not (
            says_stored(heading) or heading.words <= set(_ENERGY.split())
        ):
            both = [chosen["energy"], chosen["capacity"]]
            table.only(both, "be the energy", "--energy-column or --capacity-column")
    have, free = (
        chosen.keys() | supplied,
        [k for k in range(len(table.headings)) if k not in chosen.values()],
    )
    for role in supplied:
        if role in chosen or (
            role == "duration" and "power" in have and chosen.keys() & {"capacity", "energy"}
        ):
            column = chosen.get(role, chosen.get("capacity", chosen.get("energy")))
            raise table.error(
                f"the file has this, so leave out --each-{role}, or turn the column off with "
                "'none'",
                column,
            )
    if "power" not in have and not ("duration" in supplied and have & {"capacity", "energy"}):
        fits = [k for k in free if table.headings[k].kind in (None, "power")]
        raise table.error(
            f"no column gives the rating; choose one with --power-column ({table.listing(fits)}), "
            "or give all the same, as in --each-power 7kW"
        )
    if not have & amounts:
        fits = [k for k in free if table.headings[k].kind in (None, "energy", "time")]
        raise table.error(
            "no column gives the stored energy; choose a column of energy with --energy-column "
            "or of "
            f"hours with --duration-column ({table.listing(fits)}), or give all the same, as in "
            "--each-duration 2h"
        )
    if len(set(chosen.values())) < len(chosen):
        raise table.error("the column options give one column two meanings")
    shares = [
        k for k, h in enumerate(table.headings) if h.kind == "share" and k not in chosen.values()
    ]
    if shares and given["soc"] is None and not {"soc", "energy"} & chosen.keys():
        problem = "if this is the state of charge, name it in --soc-column; for full devices, give "
        raise table.error(f"{problem}--soc-column none", shares[0])
    efficiency = chosen.get("efficiency")
    if (
        efficiency is not None
        and given["efficiency"] is None
        and _is_round_trip(table.headings[efficiency])
    ):
        raise table.error(
            "a round trip's loss may or may not come out of the stored energy. Name this column in "
            "--efficiency-column if it does, or in --charge-efficiency-column if it doesn't",
            efficiency,
        )
    return chosen


def find_names(table: Table, given: Column, used: set[int]) -> int | None:
    if given is not None:
        return None if str(given).lower() == "none" else table.find(given, "--name-column")
    free = [k for k, h in enumerate(table.headings) if k not in used and h.unit is None]
    for words in _NAMES:
        if found := [k for k in free if table.headings[k].has(words)]:
            return max(found, key=lambda k: table.cells(k).nunique() if len(found) > 1 else 0)
    return next(
        (k for k in free if isinstance(table.cell(0, k), str) and table.cell(0, k).strip()), None
    )
