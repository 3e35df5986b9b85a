"""Choosing the columns of a fleet's table, whose roles depend on one another.

A device needs a rating and an *amount*: its stored energy, its capacity or its duration. Options
can give one rating or one duration for every device instead (``--each-power``,
``--each-duration``). Throughout, ``from_options`` names the roles that are given in that way, so it
holds "power", "duration", both or neither.
"""

from collections.abc import Sequence

from der_env.model.headings import Heading, says_end
from der_files.roles import pypsa, vocabulary
from der_files.roles.choice import Choice
from der_files.roles.definitions import DATA_SHEET, FLEET, MINIMUM_AS_ENERGY
from der_files.roles.ignored import HOW_TO_GIVE_FUEL_CURVE
from der_files.tables.table import Table
from der_files.times.departures import holds_durations
from der_files.times.time_columns import holds_times

_AMOUNTS = ("energy", "capacity", "duration")


def choose(table: Table, from_options: Sequence[str]) -> Choice:
    """The columns of a fleet's table, and the questions about them, ready to be settled."""
    choice = pypsa.start_choice(table) if pypsa.is_storage_table(table) else Choice(table, FLEET)
    _allow_minimum_in_energy(choice)

    user_named_an_amount = choice.has_any(*_AMOUNTS)
    _ask_about_hours_named_as_energy(choice)
    _search_for_rating(choice, from_options)
    _search_for_data_sheet(choice)
    _search_for_amounts(choice, user_named_an_amount)
    if not user_named_an_amount:
        _ask_about_energy_beside_capacity(choice)
    _ask_about_energy_beside_soc(choice, from_options)
    _ask_about_values_given_twice(choice, from_options)
    _need_rating(choice, from_options)
    if "duration" not in from_options:
        choice.need(*_AMOUNTS, advice=", or give all the same, as in --each-duration 2h")

    for role in ("efficiency", "charging", "departure", "count"):
        choice.search(role)
    _ask_about_unused_share(choice)
    _ask_about_round_trip(choice)
    _ask_about_guessed_count(choice)
    _ask_about_departure_times(choice)
    _ask_about_unused_end_times(choice)
    return choice


# The rating and the amounts


def _allow_minimum_in_energy(choice: Choice) -> None:
    """A minimum charge is a share of the capacity, unless its heading has a unit such as kWh."""
    column = choice.column("minimum")
    if column is not None and choice.table.headings[column].kind == "energy":
        choice.roles = FLEET | {"minimum": MINIMUM_AS_ENERGY}


def _ask_about_hours_named_as_energy(choice: Choice) -> None:
    for role in ("energy", "capacity"):
        for column in choice.found.get(role, []):
            if vocabulary.fits_duration(choice.table.headings[column]):
                choice.ask("it holds hours, not energy; name it in --duration-column", column)


def _search_for_rating(choice: Choice, from_options: Sequence[str]) -> None:
    """Beside an ``--each-`` option, a column in kVA counts only if ``--power-unit`` is given.

    A column such as "Standby (kW)" is the rating only if nothing else gives one.
    """
    allows_kva = not from_options or bool(choice.options["power_unit"])
    headings = [choice.table.headings[k] for k in choice.unused]
    plain = [vocabulary.as_real_power(each) for each in headings if not _fits_data_sheet(each)]
    has_other_rating = "power" in from_options or any(map(vocabulary.fits_rating, plain))

    def could_be_rating(heading: Heading) -> bool:
        if has_other_rating and _fits_data_sheet(heading):
            return False
        return allows_kva or not heading.is_other_quantity

    choice.search("power", only_if=could_be_rating)


def _fits_data_sheet(heading: Heading) -> bool:
    return any(role.fits(heading) for role in DATA_SHEET.values())


def _search_for_data_sheet(choice: Choice) -> None:
    """A charge rating, standby or no-load fuel must be the one such column in a unit of power."""
    headings = choice.table.headings
    for name, role in DATA_SHEET.items():
        fitting = [k for k in choice.unused if role.fits(headings[k])]
        fitting = [k for k in fitting if vocabulary.is_in_power_unit(headings[k])]
        if len(fitting) == 1:
            choice.offer(name, fitting)
    for column in choice.found.get("no_load", []):
        if vocabulary.says_fuel_rate(headings[column]):
            choice.ask(f"it is an amount of fuel, and no power. {HOW_TO_GIVE_FUEL_CURVE}", column)


def _search_for_amounts(choice: Choice, user_named_an_amount: bool) -> None:
    if user_named_an_amount:
        # The user has said how large the devices are. Only their present charge can add to that.
        choice.search("energy", only_if=vocabulary.says_stored)
    else:
        choice.search("energy")
        choice.search("capacity")
    choice.search("soc")
    if not choice.has_any(*_AMOUNTS):
        choice.search("duration")


def _ask_about_energy_beside_capacity(choice: Choice) -> None:
    """Beside a capacity, a column such as "Usable kWh" may be a second capacity, not the charge."""
    energy, capacity = choice.column("energy"), choice.column("capacity")
    if energy is None or capacity is None:
        return
    if not vocabulary.says_only_energy(choice.table.headings[energy]):
        flags = "--energy-column or --capacity-column"
        with choice.asking():
            choice.table.only([energy, capacity], "be the energy", flags)


def _ask_about_energy_beside_soc(choice: Choice, from_options: Sequence[str]) -> None:
    """A state of charge needs a capacity. If nothing else gives that, the energy might."""
    energy = choice.column("energy")
    capacity_is_known = choice.has_any("capacity", "duration") or "duration" in from_options
    if energy is None or not choice.has_any("soc") or capacity_is_known:
        return
    heading = choice.table.headings[energy]
    user_says_stored = choice.stated("energy") and not vocabulary.says_capacity(heading)
    if not (user_says_stored or vocabulary.says_stored(heading)):
        choice.ask(
            "beside a state of charge, this could be the energy stored now (give it as "
            "--energy-column, with --soc-column none) or when full (--capacity-column)",
            energy,
        )


def _energy_columns(choice: Choice) -> list[int]:
    """The columns of the capacity, or else of the stored energy."""
    return choice.found.get("capacity") or choice.found.get("energy", [])


def _ask_about_values_given_twice(choice: Choice, from_options: Sequence[str]) -> None:
    """An ``--each-`` option must not give what the file gives too."""
    rating_is_known = choice.has_any("power") or "power" in from_options
    for role in from_options:
        columns = choice.found.get(role, [])
        if role == "duration" and not columns and rating_is_known:
            columns = _energy_columns(choice)  # an energy and a rating imply the duration
        if columns:
            advice = f"leave out --each-{role}, or turn the column off with 'none'"
            choice.ask(f"the file has this, so {advice}", columns[0])


def _need_rating(choice: Choice, from_options: Sequence[str]) -> None:
    follows_from_duration = "duration" in from_options and bool(_energy_columns(choice))
    if choice.has_any("power") or "power" in from_options or follows_from_duration:
        return
    advice = ", or give all the same, as in --each-power 7kW"
    capacity = _capacity_without_unit(choice)
    if capacity is None:
        choice.need("power", advice=advice)
    else:
        # Lists of plants often head their ratings "Capacity", with no unit.
        choice.need("power", advice=advice, likely=[capacity])
        del choice.found["capacity"]  # so that the user isn't also asked for its unit of energy


def _capacity_without_unit(choice: Choice) -> int | None:
    """The column that was taken for the capacity, if nothing shows that it is an energy."""
    column = choice.guessed_column("capacity")
    if column is None or choice.options["energy_unit"] or choice.table.headings[column].unit:
        return None
    return column


# The optional roles


def _ask_about_unused_share(choice: Choice) -> None:
    """Before every device is taken to be full, ask whether an unused share is its charge."""
    if choice.has_any("energy") or not choice.is_unaccounted_for("soc"):
        return
    for column in choice.unused:
        heading = choice.table.headings[column]
        if heading.kind == "share" and not vocabulary.says_charge_limit(heading):
            advice = "name it in --soc-column; for full devices, give --soc-column none"
            choice.ask(f"if this is the state of charge, {advice}", column)
            return


def _ask_about_round_trip(choice: Choice) -> None:
    if choice.stated("efficiency"):
        return
    for column in choice.found.get("efficiency", []):
        if vocabulary.says_round_trip(choice.table.headings[column]):
            choice.ask(
                "a round trip's loss may or may not come out of the stored energy. Name this "
                "column in --efficiency-column if it does, or in --charge-efficiency-column if it "
                "doesn't",
                column,
            )


def _ask_about_guessed_count(choice: Choice) -> None:
    """A count multiplies the fleet, so it is used only if the user names its column."""
    column = choice.guessed_column("count")
    if column is not None:
        choice.ask(
            "it may count identical units in each row. Name it in --count-column to multiply by "
            "it, or give --count-column none",
            column,
        )


def _ask_about_departure_times(choice: Choice) -> None:
    """Departures that are times on a clock need ``--start``, and only they can take a date."""
    table = choice.table
    column = choice.column("departure")
    are_clock_times = (
        column is not None and holds_times(table, column) and not holds_durations(table, column)
    )
    if choice.has_any("date") and not are_clock_times:
        choice.ask("--date-column needs times of day in --departure-column")
    if are_clock_times and choice.options["start"] is None:
        choice.ask(
            "if these are times, say when the episode begins with --start; if they are durations, "
            "write them as hours. To ignore them, give --departure-column none",
            column,
        )


def _ask_about_unused_end_times(choice: Choice) -> None:
    """In a log of charging sessions, a session's end may be the vehicle's departure."""
    if not choice.is_unaccounted_for("departure"):
        return
    for column in choice.unused:
        if _holds_end_times(choice.table, column):
            choice.ask(
                "if devices leave at these times, name it in --departure-column, with --start; "
                "if not, give --departure-column none",
                column,
            )


def _holds_end_times(table: Table, column: int) -> bool:
    heading = table.headings[column]
    if not (says_end(heading) or heading.has("out stop stopped finish finished")):
        return False
    # A bare date, such as the end of a warranty, may come as a timestamp at midnight.
    has_time_of_day = ":" in str(table.cell(0, column)).removesuffix("00:00:00")
    return has_time_of_day and holds_times(table, column)
