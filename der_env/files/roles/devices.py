"""How the roles of a fleet's table depend on one another."""

from dataclasses import replace

from der_env.files.roles import vocabulary as words
from der_env.files.roles.choice import Choice
from der_env.files.roles.vocabulary import FLEET, PYPSA
from der_env.files.tables.table import Table
from der_env.files.times.departures import holds_durations
from der_env.files.times.time_columns import holds_times
from der_env.model.headings import fold, says_end

_AMOUNTS = {"energy", "capacity", "duration"}
_NOW_OR_FULL = "beside a state of charge, this could be the energy stored now (give it as "
_NOW_OR_FULL += "--energy-column, with --soc-column none) or when full (--capacity-column)"
_NO_START = "if these are times, say when the episode begins with --start; if they are "
_NO_START += "durations, write them as hours. To ignore them, give --departure-column none"
_ROUND_TRIP = "a round trip's loss may or may not come out of the stored energy. Name this column "
_ROUND_TRIP += "in --efficiency-column if it does, or in --charge-efficiency-column if it doesn't"
_COUNT = "it may count identical units in each row. Name it in --count-column to multiply by it, "
_COUNT += "or give --count-column none"


def _as_pypsa(table: Table) -> Choice:
    def varies(name: str, usual: str) -> bool:
        cells = (cell for k in table.matches(name) for cell in table.cells(k).unique())
        return bool({fold(cell).removesuffix(".0") for cell in cells} - {"", usual})

    options = table.options
    own = {FLEET[role].argument: name for role, name in PYPSA.items() if table.matches(name)}
    unnamed = (role.argument for role in FLEET.values() if options[role.argument] is None)
    choice = Choice(table, FLEET, **{name: own.get(name, "none") for name in unnamed})
    if options["power_column"] is None and varies("p_nom_opt", "0"):
        choice.ask("'p_nom' and 'p_nom_opt' could each be the rating; choose with --power-column")
    if varies("p_max_pu", "1"):
        choice.ask("'p_max_pu' limits the ratings; fold it into p_nom and max_hours")
    stored = table.matches("state_of_charge_initial")
    if stored and options["energy_column"] is options["soc_column"] is None:
        advice = "name it in --energy-column; for full devices, give --soc-column none"
        choice.ask(f"to start from this energy, {advice}", stored[0])
    return choice


def _unitless_capacity(choice: Choice) -> list[int]:
    """Lists of plants often head their ratings "Capacity", with no unit."""
    column = choice.column("capacity")
    if column is None or choice.stated("capacity") or choice.options["energy_unit"]:
        return []
    return [column] if choice.table.headings[column].unit is None else []


def _find_amounts(choice: Choice, each: set[str]) -> None:
    """An option has given ``each`` of these for all devices."""
    headings, found = choice.table.headings, choice.found
    told = _AMOUNTS & found.keys()
    for k in (*found.get("energy", ()), *found.get("capacity", ())):
        if words.is_duration(headings[k]):
            choice.ask("it holds hours, not energy; name it in --duration-column", k)
    needed = not each or choice.options["power_unit"]
    choice.search("power", lambda k: needed or not headings[k].foreign)
    for role in ("energy", "capacity"):  # to a named amount, only the charge now can add
        choice.search(role, lambda k: not told or words.says_stored(headings[k]))
    choice.search("soc")
    choice.search("duration", lambda k: not _AMOUNTS & found.keys())
    energy, capacity = choice.column("energy"), choice.column("capacity")
    if not told and energy is not None and capacity is not None:
        if not words.says_only_energy(headings[energy]):
            either = "--energy-column or --capacity-column"
            with choice.asking():
                choice.table.only([energy, capacity], "be the energy", either)
    elif energy is not None and "soc" in found and not {"capacity", "duration"} & {*found, *each}:
        named = choice.stated("energy") and not words.says_capacity(headings[energy])
        if not (named or words.says_stored(headings[energy])):
            choice.ask(_NOW_OR_FULL, energy)
    stores = found.get("capacity") or found.get("energy")
    for role in each:
        implied = stores if role == "duration" and "power" in {*found, *each} else None
        if columns := found.get(role) or implied:
            advice = f"leave out --each-{role}, or turn the column off with 'none'"
            choice.ask(f"the file has this, so {advice}", columns[0])
    if "power" not in each and not ("duration" in each and stores):
        likely = _unitless_capacity(choice) if "power" not in found else []
        choice.need("power", advice=", or give all the same, as in --each-power 7kW", likely=likely)
        if likely:  # so that it is not also asked about as an energy
            del found["capacity"]
    if "duration" not in each:
        advice = ", or give all the same, as in --each-duration 2h"
        choice.need("energy", "capacity", "duration", advice=advice)


def _ask_departures(choice: Choice) -> None:
    table, column = choice.table, choice.column("departure")
    timed = column is not None and holds_times(table, column) and not holds_durations(table, column)
    if "date" in choice.found and not timed:
        choice.ask("--date-column needs times of day in --departure-column")
    if timed and choice.options["start"] is None:
        choice.ask(_NO_START, column)
    for k in () if "departure" in choice.found or choice.stated("departure") else choice.unused:
        heading = table.headings[k]  # a session's end may be a vehicle's departure
        ends = says_end(heading) or heading.has("out stop stopped finish finished")
        if ends and ":" in str(table.cell(0, k)).removesuffix("00:00:00") and holds_times(table, k):
            problem = "if devices leave at these times, name it in --departure-column, with --start"
            choice.ask(f"{problem}; if not, give --departure-column none", k)


def choose(table: Table, each: set[str]) -> Choice:
    pypsa = table.matches("p_nom") and table.matches("max_hours")
    choice = _as_pypsa(table) if pypsa else Choice(table, FLEET)
    if (k := choice.column("reserve")) is not None and table.headings[k].kind == "energy":
        in_energy = replace(FLEET["reserve"], kinds="energy", unit="energy_unit")
        choice.roles = FLEET | {"reserve": in_energy}
    _find_amounts(choice, each)
    for role in ("efficiency", "charging", "departure", "count"):
        choice.search(role)
    shares = [k for k in choice.unused if table.headings[k].kind == "share"]
    shares = [k for k in shares if not words.limits_charge(table.headings[k])]
    if shares and not choice.stated("soc") and not {"soc", "energy"} & choice.found.keys():
        advice = "name it in --soc-column; for full devices, give --soc-column none"
        choice.ask(f"if this is the state of charge, {advice}", shares[0])
    for k in () if choice.stated("efficiency") else choice.found.get("efficiency", ()):
        if words.is_round_trip(table.headings[k]):
            choice.ask(_ROUND_TRIP, k)
    if choice.column("count") is not None and not choice.stated("count"):
        choice.ask(_COUNT, choice.column("count"))
    _ask_departures(choice)
    return choice
