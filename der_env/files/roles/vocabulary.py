"""The roles that a column can play in each kind of file, and the headings that fit them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from der_env.files.times.time_columns import TIME_WORDS
from der_env.model.headings import Heading, fold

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
PYPSA = {"power": "p_nom", "duration": "max_hours", "efficiency": "efficiency_dispatch"}
PYPSA |= {"charging": "efficiency_store"}
_STATUS = "status online offline available availability active enabled connected operational "
_STATUS += "retired inservice zustand betriebsstatus"
_COUNT = "count quantity qty anzahl"
NAMES = ("name names bezeichnung nom nombre", "id device battery unit asset site plant label")
LOAD_WORDS = "demand load consumption last netzlast verbrauch bedarf consommation demanda"
DEMAND_WORDS = f"{LOAD_WORDS} request requests power leistung"
WEATHER_WORDS = "wind wnd onwind offwind solar sun pv rtpv photovoltaic photovoltaik csp"
SUPPLY_WORDS = f"{WEATHER_WORDS} hydro supply generation generated production produced output "
SUPPLY_WORDS += "renewable renewables erzeugung einspeisung"
LABELS = "id index no nr year month day week row"


def _is_soc(h: Heading) -> bool:
    pairs = ({"so", "c"}, {"state", "charge"}, {"charge", "level"})
    spelled = h.has("soc ladezustand") or any(pair <= h.words for pair in pairs)
    bare = h.has("charge charged") and h.kind == "share" and not h.has(_EFFICIENCY)
    is_a_limit = h.has("min minimum max maximum target") or says_reserve(h)
    return (spelled or bare) and h.kind != "energy" and not is_a_limit


def says_reserve(h: Heading) -> bool:
    """Whether a heading suggests the charge that a device must keep."""
    if h.kind in ("power", "time") or h.foreign or h.has(f"p power {_EFFICIENCY}"):
        return False
    of_charge = h.has("soc so soe charge level energy") or h.kind in ("share", "energy")
    least = h.has("min minimum floor lower") and of_charge
    return least or h.has("reserve reserved backup socmin minsoc")


def says_depth_of_discharge(h: Heading) -> bool:
    return h.has("dod") or {"depth", "discharge"} <= h.words


def limits_charge(h: Heading) -> bool:
    """Whether a heading suggests that a device may not be emptied."""
    return says_reserve(h) or says_depth_of_discharge(h)


def says_status(h: Heading) -> bool:
    """Whether a heading suggests that a row may be out of service."""
    spelled_out = {"in", "service"} <= h.words or {"operating", "state"} <= h.words
    says_when = h.has(f"year month since {TIME_WORDS}")
    return h.unit is None and not says_when and (h.has(_STATUS) or spelled_out)


def _is_power(h: Heading) -> bool:
    if h.has(f"reactive factor {_EFFICIENCY}") or (h.has(_CHARGING) and not h.has("discharge")):
        return False
    named = h.has(_POWER) and not h.has(f"{_ENERGY} date")
    return (h.multiplied or h).kind == "power" or (named and h.kind is None and not h.foreign)


def _is_amount(h: Heading) -> bool:
    named = h.has(f"{_ENERGY} capacity kapazitat") and not h.has(f"{_POWER} type technology source")
    return (h.multiplied or h).kind == "energy" or (named and h.kind is None and not h.foreign)


def is_round_trip(h: Heading) -> bool:
    return h.has("rte") or (h.has(_EFFICIENCY) and h.has("round roundtrip"))


def _is_charging(h: Heading) -> bool:
    named = h.has(_EFFICIENCY) and h.has(_CHARGING) and not h.has("discharge")
    return named or fold(h.text) == PYPSA["charging"]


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


def _fits_energy(h: Heading) -> bool:
    return _is_amount(h) and not says_capacity(h)


def _fits_capacity(h: Heading) -> bool:
    return _is_amount(h) and says_capacity(h)


def _is_efficiency(h: Heading) -> bool:
    return h.has(_EFFICIENCY) and not _is_charging(h)


def says_only_energy(h: Heading) -> bool:
    return not h.has("min minimum") and (says_stored(h) or h.words <= set(_ENERGY.split()))


def _is_size(h: Heading) -> bool:
    named = h.kind is None and not h.foreign and h.has("capacity size")
    return (named or _is_power(h)) and not h.has("min minimum pmin ramp")


def _is_mttf(h: Heading) -> bool:
    return h.has("mttf") or (h.has("time") and h.has("failure fail") and not h.has("between"))


def _is_mttr(h: Heading) -> bool:
    return h.has("mttr") or (h.has("repair") and not h.has("rate cost"))


def _is_rate(h: Heading) -> bool:
    spelled = {"outage", "rate"} <= h.words and not h.has("planned maintenance scheduled")
    short = h.words - {"rate", "percent", "pct", "fraction", "pu"} == {"for"}
    return spelled or short or h.has("efor eford unavailability")


def counts_units(h: Heading) -> bool:
    return _is_count(h) or (h.has("units") and h.unit is None) or h.words == {"n"}


def _is_demand(h: Heading) -> bool:
    return h.kind in ("power", "energy") or h.has(DEMAND_WORDS)


def _says_demand(h: Heading) -> bool:
    return h.has(f"{DEMAND_WORDS} {_ENERGY}")


def says_load(h: Heading) -> bool:
    """Whether a heading speaks of demand, and not of supply as "Solar load factor" does."""
    return h.has(LOAD_WORDS) and not h.has(SUPPLY_WORDS)


def _is_any_series(h: Heading) -> bool:
    return _is_demand(h) or h.has(SUPPLY_WORDS)


def _says_supply(h: Heading) -> bool:
    return h.has(f"{SUPPLY_WORDS} power leistung {_ENERGY}") and not says_load(h)


def _says_any_series(h: Heading) -> bool:
    return _says_demand(h) or _says_supply(h)


def _says_rating(h: Heading) -> bool:
    return h.has(f"{_POWER} {_CAPACITY}") and not h.has(f"{_NOW} min minimum pmin ramp")


def _says_energy(h: Heading) -> bool:
    return h.has(f"{_ENERGY} {_NOW} soc") and not h.has("min minimum")


@dataclass(frozen=True)
class Role:
    """What a column can mean.

    Attributes:
        words: How messages name the role.
        argument: The reader's argument that names its column.
        fits: Whether a heading could be this role's.
        kinds: The kinds of unit that it can be in, with spaces between them.
        unit: The reader's argument that gives its unit.
        says: Where a unit alone makes a heading fit: whether its words name the role too.
        if_off: For an optional role, what follows from turning its column off.
        unit_is_fallback: Whether the ``unit`` argument is only for columns that state no unit. If
            not, a column that states another unit is an error.
    """

    words: str
    argument: str
    fits: Callable[[Heading], bool] = lambda h: False
    kinds: str = ""
    unit: str = ""
    says: Callable[[Heading], bool] = lambda h: True
    if_off: str = ""
    unit_is_fallback: bool = False


_KWH, _HOURS, _SHARE = ("energy", "energy_unit"), ("time", "time_unit"), ("share", "share_unit")
_RATE = "share", "outage_rate_unit"
_SIZE, _LASTING = ("power", "generator_unit"), ("time", "generator_time_unit")
_LOSSLESS, _ONE_EACH = "leave out this loss for every device", "take each row as one unit"
FLEET = {
    "power": Role("the rating", "power_column", _is_power, "power", "power_unit", _says_rating),
    "energy": Role("the stored energy", "energy_column", _fits_energy, *_KWH, _says_energy),
    "capacity": Role("the capacity", "capacity_column", _fits_capacity, *_KWH),
    "soc": Role(
        "the state of charge", "soc_column", _is_soc, *_SHARE, if_off="start every device full"
    ),
    "reserve": Role(
        "the reserve", "reserve_column", kinds="share", unit="share_unit", if_off="keep no reserve"
    ),
    "duration": Role("the duration", "duration_column", is_duration, *_HOURS),
    "efficiency": Role(
        "the efficiency", "efficiency_column", _is_efficiency, *_SHARE, if_off=_LOSSLESS
    ),
    "charging": Role(
        "the charging efficiency",
        "charge_efficiency_column",
        _is_charging,
        *_SHARE,
        if_off=_LOSSLESS,
    ),
    "departure": Role("the departure", "departure_column", _is_departure, *_HOURS),
    "date": Role("the departure's date", "date_column"),
    "count": Role("the number of identical units", "count_column", _is_count, if_off=_ONE_EACH),
}
GENERATORS = {
    "mttf": Role("the MTTF", "mttf_column", _is_mttf, *_LASTING),
    "mttr": Role("the MTTR", "mttr_column", _is_mttr, *_LASTING),
    "rate": Role("the forced outage rate", "outage_rate_column", _is_rate, *_RATE),
    "power": Role("a unit's capacity", "generator_capacity_column", _is_size, *_SIZE, _says_rating),
    "count": Role("the number of units", "generator_count_column", counts_units, if_off=_ONE_EACH),
}
_TIMES = {
    "time": Role("the time", "time_column", lambda h: h.has(TIME_WORDS)),
    "date": Role("the date", "date_column"),
}
_SERIES = "power energy", "unit"
DEMAND = {"values": Role("the demand", "column", _is_demand, *_SERIES, _says_demand), **_TIMES}
# One --supply-unit serves several files, some of which may state their own.
SUPPLY = {
    "values": Role(
        "the supply", "column", _is_any_series, *_SERIES, _says_supply, unit_is_fallback=True
    ),
    **_TIMES,
}
ANY_SERIES = {
    "values": Role("the series", "column", _is_any_series, *_SERIES, _says_any_series),
    **_TIMES,
}


def as_real(h: Heading) -> Heading:
    """An apparent power, in kVA or MVA, as if its heading gave no unit."""
    return replace(h, foreign=False) if h.has("kva mva") else h


def recognised(roles: dict[str, Role], headings: list[Heading]) -> int:
    return sum(any(role.fits(as_real(h)) for role in roles.values()) for h in headings)
