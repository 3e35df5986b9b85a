"""What the wording of a heading says about its column.

Each list of words is one string with spaces between the words, as ``Heading.has`` takes it. Words
are in lower case and have no accents. Besides English, some are German, French or Spanish.

A ``fits_`` function says whether a heading makes its column a candidate for a role. A unit alone
may be enough for that. A ``says_`` function asks what the heading's words mean.

A heading ``is_other_quantity`` if no role has its quantity, as with a price or a voltage.
"""

import re
from dataclasses import replace

from der_env.model.headings import Heading, fold
from der_files.times.time_columns import TIME_WORDS

# Words in the tables of devices and generators.
_POWER = "power rating rated discharge output p pmax leistung nennleistung puissance potencia"
_ENERGY = "energy e energie energia"
_CAPACITY = "capacity kapazitat capacite capacidad nameplate size full max maximum"
_NOW = "stored current initial remaining now start starting"
_MEAN = "mean average avg actual"
_EFFICIENCY = "efficiency eff eta η wirkungsgrad rendement eficiencia rte"
_CHARGING = "charge charging"
_LEAVING = (
    "departure departures departs depart leaves leave leaving abfahrt etd plugout "
    "unplug unplugged disconnect disconnected disconnection disconnecttime checkout"
)
_STATUS = (
    "status online offline available availability active enabled connected operational "
    "retired inservice zustand betriebsstatus"
)
_COUNT = "count quantity qty anzahl"
_NOT_A_RATING = "min minimum pmin ramp"  # a generator's other figures in MW
CYCLES_AND_CELLS = "cycle cycles cell cells"  # what a table may count, other than whole units
FUEL_WORDS = "fuel diesel propane petrol gasoline"
VOLUME_UNITS = "gal gals gallon gallons litre litres liter liters"
_FUEL_PER_HOUR = re.compile(
    r"(?i)(?<![a-z])(?:gal[a-z]*|l|lit[a-z]*|kg|lbs?|m[3³]|ft[3³]|s?cf)[ _]*(?:/|per)[ _]*h"
)
APPARENT_POWER_UNITS = "kva mva"
# Headings that mean a duration only if they have exactly these words.
_BARE_DURATIONS = (
    {"hours"},
    {"h"},
    {"max", "hours"},
    {"storage", "hours"},
    {"hours", "of", "storage"},
)

# Words that head the rows' names. A column with a plain word for "name" is preferred.
PLAIN_NAME_WORDS = "name names bezeichnung nom nombre"
IDENTIFIER_WORDS = "id device battery unit asset site plant label"
NAME_WORDS = f"{PLAIN_NAME_WORDS} {IDENTIFIER_WORDS}"

# Words that head numbers which label the rows, and measure nothing.
LABELS = "id index no nr year month day week row"

# Words in the tables of series.
_LOAD = "demand load consumption last netzlast verbrauch bedarf consommation demanda"
DEMAND_WORDS = f"{_LOAD} request requests power leistung"
WEATHER_WORDS = "wind wnd onwind offwind solar sun pv rtpv photovoltaic photovoltaik csp"
_SUPPLY = (
    f"{WEATHER_WORDS} hydro supply generation generated production produced output "
    "renewable renewables erzeugung einspeisung"
)

# What a site's monitor records beside its production. Those flows are not further supplies.
OTHER_FLOWS = "import imports imported export exports exported grid battery bezug"

# By role, its heading in the storage table of the PyPSA library.
PYPSA_HEADINGS = {
    "power": "p_nom",
    "duration": "max_hours",
    "efficiency": "efficiency_dispatch",
    "charging": "efficiency_store",
}


# Units


def _has_unit_of(heading: Heading, kind: str) -> bool:
    """Whether the unit is of this kind, even if a multiplier is beside it, as in "1000 kW"."""
    if heading.multiplied:
        return heading.multiplied.kind == kind
    return heading.kind == kind


def _leaves_quantity_open(heading: Heading) -> bool:
    """Whether the heading has no unit, and names no other quantity either."""
    return heading.kind is None and not heading.is_other_quantity


def as_real_power(heading: Heading) -> Heading:
    """A heading in kVA or MVA as if it gave no unit. Any other heading is returned as it is."""
    if heading.has(APPARENT_POWER_UNITS):
        return replace(heading, is_other_quantity=False)
    return heading


# A device's power


def fits_rating(heading: Heading) -> bool:
    """Whether the column could be the power at which a device discharges."""
    is_charging_rate = heading.has(_CHARGING) and not heading.has("discharge")
    if is_charging_rate or heading.has(f"reactive factor {_EFFICIENCY}"):
        return False
    names_power = heading.has(_POWER) and not heading.has(f"{_ENERGY} date")
    return _has_unit_of(heading, "power") or (names_power and _leaves_quantity_open(heading))


def says_rating(heading: Heading) -> bool:
    """Whether a power is the most that a unit gives, and not its present or its least output."""
    return heading.has(f"{_POWER} {_CAPACITY}") and not heading.has(f"{_NOW} {_NOT_A_RATING}")


def says_charge_rating(heading: Heading) -> bool:
    """Whether the words suggest the most power that a store can absorb."""
    is_about_charging = heading.has(_CHARGING) and not heading.has(f"discharge {_EFFICIENCY}")
    is_a_power = _has_unit_of(heading, "power") or (heading.has("power") and heading.kind is None)
    return is_about_charging and is_a_power and not heading.has(f"{_NOW} {_NOT_A_RATING} {_MEAN}")


def says_standby(heading: Heading) -> bool:
    """A generator's "standby rating" is another thing: the most that it gives in an emergency."""
    is_named = heading.has("standby parasitic auxiliary aux") or {"stand", "by"} <= heading.words
    is_a_loss = not heading.has("rating rated prime output") and not says_no_load(heading)
    return is_named and is_a_loss and (_has_unit_of(heading, "power") or heading.kind is None)


def says_no_load(heading: Heading) -> bool:
    says_idling = heading.has("idle idling") and heading.has(FUEL_WORDS)
    return heading.has("noload") or {"no", "load"} <= heading.words or says_idling


def says_fuel_rate(heading: Heading) -> bool:
    """Whether a column is in a unit such as gal/h, as a generator's data sheet gives its fuel."""
    is_per_hour = _FUEL_PER_HOUR.search(heading.text) or heading.has("gph lph cfh scfh")
    return bool(is_per_hour) and not _has_unit_of(heading, "power")


def is_in_power_unit(heading: Heading) -> bool:
    return _has_unit_of(heading, "power")


# A device's energy


def _fits_any_energy(heading: Heading) -> bool:
    """Whether the column could be an energy: either what is stored now, or the capacity."""
    has_energy_word = heading.has(f"{_ENERGY} capacity kapazitat")
    # "Power capacity" and "Energy source" have such a word, and are no energies.
    names_energy = has_energy_word and not heading.has(f"{_POWER} type technology source")
    return _has_unit_of(heading, "energy") or (names_energy and _leaves_quantity_open(heading))


def fits_stored_energy(heading: Heading) -> bool:
    return _fits_any_energy(heading) and not says_capacity(heading)


def fits_capacity(heading: Heading) -> bool:
    return _fits_any_energy(heading) and says_capacity(heading)


def says_stored(heading: Heading) -> bool:
    """Whether an energy is plainly what is stored now, rather than when the device is full."""
    return heading.has(f"{_NOW} soc")


def says_capacity(heading: Heading) -> bool:
    """Whether an energy is plainly what the device holds when it is full."""
    return heading.has(_CAPACITY) and not says_stored(heading)


def says_energy(heading: Heading) -> bool:
    """Whether the words name the stored energy. In "Throughput kWh", only the unit does."""
    return heading.has(f"{_ENERGY} {_NOW} soc") and not heading.has("min minimum")


def says_only_energy(heading: Heading) -> bool:
    """Whether an energy is what is stored now, or has no word that could make it anything else."""
    has_no_other_word = heading.words <= set(_ENERGY.split())
    return (says_stored(heading) or has_no_other_word) and not heading.has("min minimum")


def fits_duration(heading: Heading) -> bool:
    """Whether the column could be the time for which a device can give its full power."""
    if heading.kind not in ("time", None) or heading.has(_LEAVING):
        return False
    says_time_to_go = {"time", "go"} <= heading.words
    return (
        heading.has("duration dauer duree") or says_time_to_go or heading.words in _BARE_DURATIONS
    )


# A device's state of charge, and the limits on it


def fits_state_of_charge(heading: Heading) -> bool:
    is_a_limit = heading.has("min minimum max maximum target") or says_minimum_charge(heading)
    if is_a_limit or heading.kind == "energy":
        return False
    word_pairs = ({"so", "c"}, {"state", "charge"}, {"charge", "level"})
    is_named = heading.has("soc ladezustand") or any(pair <= heading.words for pair in word_pairs)
    is_share_charged = (
        heading.has("charge charged") and heading.kind == "share" and not heading.has(_EFFICIENCY)
    )
    return is_named or is_share_charged


def says_minimum_charge(heading: Heading) -> bool:
    """Whether a heading suggests the charge that a device must keep."""
    if heading.kind in ("power", "time") or heading.is_other_quantity:
        return False
    if heading.has(f"p power {_EFFICIENCY}"):
        return False
    is_charge = heading.has("soc so soe charge level energy") or heading.kind in ("share", "energy")
    is_least_charge = is_charge and heading.has("min minimum floor lower")
    return is_least_charge or heading.has("reserve reserved backup socmin minsoc")


def says_maximum_charge(heading: Heading) -> bool:
    """Whether a heading suggests the share of its capacity above which a device is not charged."""
    is_charge = (
        heading.has("soc") or {"so", "c"} <= heading.words or {"state", "charge"} <= heading.words
    )
    is_upper = heading.has("upper max maximum limit") and not says_minimum_charge(heading)
    return is_charge and is_upper and heading.kind in ("share", None)


def says_depth_of_discharge(heading: Heading) -> bool:
    """Whether a column is the share that may be used. "100 - DoD" and its like are the reverse."""
    is_named = heading.has("dod") or {"depth", "discharge"} <= heading.words
    is_reverse = heading.has("remaining") or any(map(str.isdigit, heading.text))
    return is_named and not is_reverse and not says_minimum_charge(heading)


def says_charge_limit(heading: Heading) -> bool:
    """Whether a heading suggests that a device may not be emptied."""
    return says_minimum_charge(heading) or says_depth_of_discharge(heading)


# A device's efficiencies


def fits_charge_efficiency(heading: Heading) -> bool:
    is_about_charging = heading.has(_CHARGING) and not heading.has("discharge")
    if heading.has(_EFFICIENCY) and is_about_charging:
        return True
    return fold(heading.text) == PYPSA_HEADINGS["charging"]


def fits_discharge_efficiency(heading: Heading) -> bool:
    return heading.has(_EFFICIENCY) and not fits_charge_efficiency(heading)


def says_round_trip(heading: Heading) -> bool:
    return heading.has("rte") or (heading.has(_EFFICIENCY) and heading.has("round roundtrip"))


# Which devices or generators are there, and how many


def fits_departure(heading: Heading) -> bool:
    says_plug_out = heading.has("plug plugged check") and heading.has("out")
    return heading.has(_LEAVING) or says_plug_out


def says_status(heading: Heading) -> bool:
    """Whether a heading suggests that a row may be out of service."""
    says_when = heading.has(f"year month since {TIME_WORDS}")
    if heading.unit is not None or says_when:
        return False
    word_pairs = ({"in", "service"}, {"operating", "state"})
    return heading.has(_STATUS) or any(pair <= heading.words for pair in word_pairs)


def fits_device_count(heading: Heading) -> bool:
    """Whether the column could be the number of identical devices in each row."""
    if heading.unit is not None:
        return False
    says_number_of = {"number", "of"} <= heading.words and heading.has("units devices batteries")
    says_count = heading.has(_COUNT) and not heading.has(CYCLES_AND_CELLS)
    return says_number_of or says_count


def fits_unit_count(heading: Heading) -> bool:
    """As ``fits_device_count``, but a bare "Units" or "N" fits too."""
    says_units = heading.has("units") and heading.unit is None
    return fits_device_count(heading) or says_units or heading.words == {"n"}


# A generator's size and outages


def fits_generator_capacity(heading: Heading) -> bool:
    """Whether the column could be one unit's capacity, which for a generator is a power."""
    names_size = heading.has("capacity size") and _leaves_quantity_open(heading)
    return (names_size or fits_rating(heading)) and not heading.has(_NOT_A_RATING)


def fits_mttf(heading: Heading) -> bool:
    """Whether the column could be the mean time to failure.

    The time *between* failures doesn't fit, since it includes the time to repair.
    """
    is_spelled_out = heading.has("time") and heading.has("failure fail")
    return heading.has("mttf") or (is_spelled_out and not heading.has("between"))


def fits_mttr(heading: Heading) -> bool:
    """Whether the column could be the mean time to repair."""
    return heading.has("mttr") or (heading.has("repair") and not heading.has("rate cost"))


def fits_outage_rate(heading: Heading) -> bool:
    """Whether the column could be the forced outage rate (FOR)."""
    is_planned = heading.has("planned maintenance scheduled")
    is_spelled_out = {"outage", "rate"} <= heading.words and not is_planned
    # "For" is also an ordinary word, so it counts only where it stands alone.
    is_abbreviated = heading.words - {"rate", "percent", "pct", "fraction", "pu"} == {"for"}
    return is_spelled_out or is_abbreviated or heading.has("efor eford unavailability")


# Series


def fits_time(heading: Heading) -> bool:
    return heading.has(TIME_WORDS)


def fits_demand(heading: Heading) -> bool:
    return heading.kind in ("power", "energy") or heading.has(DEMAND_WORDS)


def fits_any_series(heading: Heading) -> bool:
    return fits_demand(heading) or heading.has(_SUPPLY)


def says_demand(heading: Heading) -> bool:
    """Whether the words suit a demand. A plain "Power" or "Energy" does."""
    return heading.has(f"{DEMAND_WORDS} {_ENERGY}")


def says_load(heading: Heading) -> bool:
    """Whether a heading speaks of demand, and not of supply as "Solar load factor" does."""
    return heading.has(_LOAD) and not heading.has(_SUPPLY)


def says_supply(heading: Heading) -> bool:
    """Whether the words suit a supply. A plain "Power" or "Energy" does."""
    return heading.has(f"{_SUPPLY} power leistung {_ENERGY}") and not says_load(heading)


def says_any_series(heading: Heading) -> bool:
    return says_demand(heading) or says_supply(heading)
