"""Choosing the columns of a table of generators.

A generator needs its capacity and its mean time to repair (MTTR), and either its mean time to
failure (MTTF) or its forced outage rate.
"""

from der_files.roles.choice import Choice
from der_files.roles.definitions import GENERATORS
from der_files.tables.table import Table

_WHY_A_RATE_IS_NOT_ENOUGH = (
    ". An outage rate doesn't say how long outages last, and a store's worth depends on that: "
    "it rides out many short ones, and not one long one. Add each unit's MTTR in hours"
)


def choose(table: Table) -> Choice:
    """The columns of a table of generators, and the questions about them, ready to be settled."""
    choice = Choice(table, GENERATORS)
    for role in GENERATORS:
        choice.search(role)
    choice.need("power")
    choice.need("mttr", advice=_WHY_A_RATE_IS_NOT_ENOUGH if choice.has_any("rate") else "")
    choice.need("mttf", "rate", advice="; an MTBF is MTTF + MTTR")
    _ask_about_total_beside_count(choice)
    return choice


def _ask_about_total_beside_count(choice: Choice) -> None:
    """A capacity that is already the total of a row's units must not be multiplied by the count."""
    capacity = choice.column("power")
    count_was_guessed = choice.has_any("count") and not choice.stated("count")
    if count_was_guessed and capacity is not None and choice.table.headings[capacity].has("total"):
        problem = "beside a count, the capacity must be one unit's"
        choice.ask(f"{problem}; if it is, name --generator-count-column", capacity)
