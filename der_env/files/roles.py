"""Which column of a fleet's table means what."""

from collections.abc import Callable

from der_env.files.headers import Heading
from der_env.files.table import Table

Column = str | int | None

_POWER = "power rating rated discharge output p pmax leistung nennleistung puissance potencia"
_ENERGY = "energy e energie energia"
_CAPACITY = "capacity kapazitat capacite capacidad nameplate size full max maximum"
_NOW = "stored current initial remaining now start starting"
_EFFICIENCY = "efficiency eff eta η wirkungsgrad rendement eficiencia rte"
_CHARGING = "charge charging"
_LEAVING = "departure departures departs depart leaves leave leaving"
_JUST_HOURS = ({"hours"}, {"h"})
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
    return h.kind == "power" or (h.kind is None and h.has(_POWER) and not h.has(f"{_ENERGY} date"))


def _is_amount(h: Heading) -> bool:
    unitless = h.kind is None and h.has(f"{_ENERGY} capacity kapazitat") and not h.has(_POWER)
    return h.kind == "energy" or (unitless and not h.has("type technology source"))


def _is_round_trip(h: Heading) -> bool:
    return h.has("rte") or (h.has(_EFFICIENCY) and h.has("round roundtrip"))


def _is_charging(h: Heading) -> bool:
    return h.has(_EFFICIENCY) and h.has(_CHARGING) and not h.has("discharge")


def _is_duration(h: Heading) -> bool:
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
    "duration": ("the duration", _is_duration),
    "efficiency": ("the efficiency", lambda h: h.has(_EFFICIENCY) and not _is_charging(h)),
    "charge_efficiency": ("the charging efficiency", _is_charging),
    "departure": ("the departure", lambda h: h.has(_LEAVING)),
    "count": ("the number of identical units", _is_count),
}


def _option(role: str) -> str:
    return f"--{role.replace('_', '-')}-column"


def recognises(headings: list[Heading]) -> int:
    return sum(any(test(h) for _, test in ROLES.values()) for h in headings)


def assign_roles(table: Table, given: dict[str, Column]) -> dict[str, int]:
    """The column of each role that the file has."""
    chosen = {
        role: table.find(name, _option(role))
        for role, name in given.items()
        if name is not None and str(name).lower() != "none"
    }
    amounts = {"energy", "capacity", "duration"}
    told = amounts & chosen.keys()
    for role, (words, test) in ROLES.items():
        if given[role] is not None or (role == "duration" and amounts & chosen.keys()):
            continue
        found = [k for k, h in enumerate(table.headings) if k not in chosen.values() and test(h)]
        if told and role in amounts:  # an option has chosen; only the charge now can add to it
            found = [k for k in found if says_stored(table.headings[k])]
        if found:
            chosen[role] = table.only(found, f"be {words}", _option(role))
    if not told and {"energy", "capacity"} <= chosen.keys():
        heading = table.headings[chosen["energy"]]
        if heading.has("min minimum") or not (
            says_stored(heading) or heading.words <= set(_ENERGY.split())
        ):
            both = [chosen["energy"], chosen["capacity"]]
            table.only(both, "be the energy", "--energy-column or --capacity-column")
    for role, wanted in (("power", {"power"}), ("energy", amounts)):
        if not wanted & chosen.keys():
            problem = f"no column gives {ROLES[role][0]}; choose one with {_option(role)}"
            raise table.error(None, None, f"{problem} ({table.listing()})")
    if len(set(chosen.values())) < len(chosen):
        raise table.error(None, None, "the column options give one column two meanings")
    shares = [
        k for k, h in enumerate(table.headings) if h.kind == "share" and k not in chosen.values()
    ]
    if shares and given["soc"] is None and not {"soc", "energy"} & chosen.keys():
        problem = "if this is the state of charge, name it in --soc-column; for full devices, give "
        raise table.error(None, shares[0], f"{problem}--soc-column none")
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


def find_names(table: Table, given: Column, used: set[int]) -> int | None:
    if given is not None:
        return None if str(given).lower() == "none" else table.find(given, "--name-column")
    free = [k for k, h in enumerate(table.headings) if k not in used and h.unit is None]
    for words in _NAMES:
        if found := [k for k in free if table.headings[k].has(words)]:
            return max(found, key=lambda k: len(set(table.cells(k))))
    return next(
        (k for k in free if isinstance(table.rows[0][k], str) and table.rows[0][k].strip()), None
    )
