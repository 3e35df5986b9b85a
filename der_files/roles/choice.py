"""Choosing a table's columns, and asking all that is open about them in one error.

``Choice`` has the steps that every kind of file shares. The package's docstring puts them in order.
"""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from der_env.model.headings import Heading, Unit, fold
from der_files.roles.columns import Columns, Match
from der_files.roles.definitions import Role
from der_files.roles.kinds import FileKind
from der_files.roles.rivals import find_possible_counts, find_rivals
from der_files.roles.units import settle_unit
from der_files.roles.vocabulary import as_real_power
from der_files.tables.numbers import NumberReader
from der_files.tables.table import Table, header_row_advice
from der_files.times.time_columns import holds_times
from der_files.where import filter_rows

# How a user names a column: by its heading or the start of it, by its number from 1, or "none".
Column = str | int | None

_YES_OR_NO = {"true", "false", "yes", "no", "y", "n"}
_YES_OR_NO_SAMPLE_ROWS = 100  # looked at to tell whether a column holds only yes or no
_MOST_RIVALS_SHOWN = 5  # in one message


def open_table(kind: FileKind, options: Mapping[str, Any]) -> Table:
    """The rows that ``--where`` keeps. ``options`` are a reader's arguments, by name."""
    table = kind.read(options)
    filter_rows(table)
    return table


def names_a_column(given: object) -> bool:
    """Whether a column's option names a column, and is neither left out nor ``none``."""
    return given is not None and str(given).lower() != "none"


def _holds_yes_or_no(table: Table, column: int) -> bool:
    cells = table.sample(column, _YES_OR_NO_SAMPLE_ROWS)
    texts = {fold(cell) for cell in cells} - {""}
    has_a_value = any(cells) or isinstance(cells[0], bool)  # any() alone would miss all False
    return has_a_value and texts <= _YES_OR_NO


def _is_self_explanatory(role: Role, heading: Heading, unit_in_cells: Unit | None) -> bool:
    """Whether the file itself gives both a column's role and its unit."""
    unit_kind = unit_in_cells.kind if unit_in_cells else heading.kind
    gives_unit = not role.needs_stated_unit or unit_kind in role.unit_kinds
    # A heading that is only a unit, such as "kW", has no word that could mean something else.
    gives_role = not heading.words or role.is_named_by(heading)
    return gives_unit and gives_role


class Choice:
    """The columns that have been given roles so far, and the questions that are still open.

    A new choice has the columns that the user named. Add to them with ``search`` and ``offer``, say
    what the file must have with ``need``, and finish with ``settle``.

    Args:
        table: The table whose columns are chosen.
        roles: The roles that its columns can have, by name.
        overrides: Values to use in place of some of the reader's arguments.

    Attributes:
        options: The reader's arguments, with the overrides.
        found: The columns of each role, by the role's name. A role with no candidate is absent. An
            ambiguous role has all its candidates. The list is empty if the user named a column that
            doesn't exist, so that ``need`` doesn't ask about that role a second time.
        ruled_out: Columns that must not be suggested in place of an unsure column.
    """

    def __init__(
        self, table: Table, roles: dict[str, Role], overrides: Mapping[str, object] | None = None
    ) -> None:
        self.table = table
        self.roles = roles
        self.options: dict[str, Any] = {**table.options, **(overrides or {})}
        self.found: dict[str, list[int]] = {}
        self.ruled_out: list[int] = []
        self._questions: list[str] = []
        self._ambiguous_roles: set[str] = set()
        self._reported_rivals: set[int] = set()
        for name in roles:
            self._take_named_columns(name)

    def _take_named_columns(self, name: str) -> None:
        """Give a role the columns that the user named for it, if there are any."""
        role = self.roles[name]
        given = self.options[role.column_argument]
        if not names_a_column(given):
            return
        column_names = given if role.takes_several_columns else [given]
        self.found[name] = []
        for column_name in column_names:
            with self.asking():
                self.found[name].append(self.table.find(column_name, self._column_flag(role)))

    def _column_flag(self, role: Role) -> str:
        return self.table.flag(role.column_argument)

    # What is known so far

    def stated(self, name: str) -> bool:
        """Whether the user named this role's column, or turned the role off."""
        return self.options[self.roles[name].column_argument] is not None

    def is_unaccounted_for(self, name: str) -> bool:
        """Whether this role has no candidate, and the user has said nothing about it."""
        return name not in self.found and not self.stated(name)

    def has_any(self, *names: str) -> bool:
        """Whether any of these roles has a candidate, or a column that the user named."""
        return any(name in self.found for name in names)

    def column(self, name: str) -> int | None:
        """This role's column, if it has exactly one."""
        found = self.found.get(name, [])
        return found[0] if len(found) == 1 else None

    def guessed_column(self, name: str) -> int | None:
        """This role's column, if it has exactly one and the user didn't name it."""
        return None if self.stated(name) else self.column(name)

    @property
    def unused(self) -> list[int]:
        """The columns that have no role, and are no candidate for one."""
        used = {column for columns in self.found.values() for column in columns}
        return [column for column in range(len(self.table.headings)) if column not in used]

    # Questions

    def ask(self, problem: str, column: int | None = None) -> None:
        """Add a question for ``settle`` to raise. It is about ``column``, if that is given."""
        self._questions.append(str(self.table.error(problem, column)))

    @contextlib.contextmanager
    def asking(self) -> Iterator[None]:
        """A ``ValueError`` within this block ends the block, and becomes one of the questions."""
        try:
            yield
        except ValueError as error:
            self._questions.append(str(error))

    def need(self, *names: str, advice: str = "", likely: Sequence[int] = ()) -> None:
        """Ask for one of these roles, if the file has none of them.

        The question suggests the ``likely`` columns, or else any unused columns that could fit. It
        ends with ``advice``, which must begin with its own punctuation.
        """
        if self.has_any(*names):
            return
        roles = [self.roles[name] for name in names]
        possible = {k for role in roles for k in find_rivals(self.table, self.unused, role)}
        suggestions = self.table.listing(likely or sorted(possible))
        missing = " or ".join(role.words for role in roles)
        flags = " or ".join(self._column_flag(role) for role in roles)
        self.ask(f"no column gives {missing}; choose one with {flags} ({suggestions}){advice}")

    # Finding candidates

    def search(self, name: str, only_if: Callable[[Heading], bool] | None = None) -> None:
        """Offer a role the unused columns whose headings fit it and satisfy any ``only_if``.

        The values of a demand or a supply are not found here, but in ``roles.intervals``.
        """
        role = self.roles[name]
        table = self.table
        allowed = [k for k in self.unused if only_if is None or only_if(table.headings[k])]
        candidates = self._that_fit(role, allowed)
        candidates = [k for k in candidates if not _holds_yes_or_no(table, k)]
        if role.holds == "numbers":
            # If no candidate holds numbers, they all stay, so that the user hears what is wrong.
            candidates = [k for k in candidates if table.holds_numbers(k)] or candidates
        self.offer(name, candidates)

    def _that_fit(self, role: Role, columns: list[int]) -> list[int]:
        """If no heading fits a role that is a power, an apparent power in kVA or MVA will do."""
        headings = self.table.headings
        fitting = [k for k in columns if role.fits(headings[k])]
        if not fitting and role.unit_kinds == ("power",):
            return [k for k in columns if role.fits(as_real_power(headings[k]))]
        return fitting

    def offer(self, name: str, candidates: list[int], advice: str = "") -> None:
        """Give a role its candidates, unless the user has stated it.

        If there are several, the user is asked to choose. ``advice`` follows the flag in that
        question.
        """
        if not candidates or self.stated(name):
            return
        self.found[name] = candidates
        if len(candidates) == 1:
            return
        self._ambiguous_roles.add(name)
        role = self.roles[name]
        if self._will_lack_unit(role, candidates):
            advice += f", and its unit with {self.table.flag(role.unit_argument)}"
        with self.asking():  # With several candidates, ``only`` raises the question.
            self.table.only(candidates, f"be {role.words}", self._column_flag(role) + advice)

    def _will_lack_unit(self, role: Role, candidates: list[int]) -> bool:
        """Whether the unit would be the next question, whichever candidate the user chose."""
        if not role.needs_stated_unit or self.options[role.unit_argument]:
            return False
        return not any(self.table.headings[k].unit for k in candidates)

    # Settling

    def settle(self, numbers: list[int] | None = None) -> Columns:
        """Parse each chosen column and decide its unit. Rows that count zero units are dropped.

        Args:
            numbers: The columns whose cells may show which decimal mark the file uses. By default,
                they are the chosen columns.

        Raises:
            ValueError: With all the questions, if there are any.
        """
        chosen = self._chosen_columns()
        columns = [column for _, column in chosen]
        if len(set(columns)) < len(columns):
            self.ask("the column options give one column two meanings")
        reader = NumberReader(self.table, numbers or columns, self.options["decimal"])

        matches = []
        for name, column in _with_count_first(chosen):
            if self._is_read_as_times(name, column):
                continue
            with self.asking():
                match = self._match(name, column, reader)
                if name == "count":
                    match = self._drop_rows_without_units(match)
                matches.append(match)

        self._warn_of_possible_counts()
        if self._questions:
            raise ValueError(self._all_questions())
        return Columns(self.table, self.roles, matches, self.unused)

    def _chosen_columns(self) -> list[tuple[str, int]]:
        """Each role's name with each of its columns, apart from the roles that are ambiguous."""
        return [
            (name, column)
            for name in self.roles
            if name not in self._ambiguous_roles
            for column in self.found.get(name, [])
        ]

    def _is_read_as_times(self, name: str, column: int) -> bool:
        holds = self.roles[name].holds
        if holds == "numbers or times":
            return holds_times(self.table, column)
        return holds == "times"

    def _match(self, name: str, column: int, reader: NumberReader) -> Match:
        """A chosen column's numbers and unit."""
        role = self.roles[name]
        heading = self.table.headings[column]
        values, unit_in_cells = reader.read(column)
        is_sure = self.stated(name) or _is_self_explanatory(role, heading, unit_in_cells)
        if not is_sure:
            self._mark_unsure(role, column)
        unit = None
        if role.unit_kinds:
            unit = settle_unit(self.table, column, role, unit_in_cells, values)
        return Match(role=name, column=column, unit=unit, values=values)

    def _mark_unsure(self, role: Role, column: int) -> None:
        """Have errors in this column ask whether it is the right one, and warn of any rivals."""
        table = self.table
        flag = self._column_flag(role)
        table.unsure[column] = f"is this {role.words}? If not, name another in {flag}."
        rivals = find_rivals(table, self._possible_rivals(), role)
        if not rivals:
            return
        alternatives = " or ".join(map(table.shown, rivals[:_MOST_RIVALS_SHOWN]))
        table.unsure[column] += f" It could be {alternatives}."
        table.rivalled.add(column)
        table.warnings.append(
            f"{role.words} is taken from column {table.shown(column)}, "
            f"but could be {alternatives}; say which with {flag}"
        )
        self._reported_rivals.update(rivals)

    def _possible_rivals(self) -> list[int]:
        """The unused columns that aren't ruled out, or headed as a share such as an efficiency."""
        excluded = set(self.ruled_out)
        for role in self.roles.values():
            if role.is_share:
                excluded.update(self.table.headed(role.fits))
        return [column for column in self.unused if column not in excluded]

    def _drop_rows_without_units(self, count: Match) -> Match:
        """Drop the rows whose count is zero, from the table and from the count's own values.

        If every count is zero, the rows stay, and ``Columns.read`` refuses the first of them.
        """
        has_units = count.values != 0
        if has_units.all() or not has_units.any():
            return count
        self.table.note(f"{(~has_units).sum():,} rows count no units, and were left out")
        self.table.keep(has_units)
        return replace(count, values=count.values[has_units])

    def _warn_of_possible_counts(self) -> None:
        """Where the file could count identical units, and no heading was recognised as doing so."""
        if "count" not in self.roles or not self.is_unaccounted_for("count"):
            return
        flag = self._column_flag(self.roles["count"])
        not_yet_reported = [k for k in self.unused if k not in self._reported_rivals]
        for column in find_possible_counts(self.table, not_yet_reported):
            self.table.warnings.append(
                f"column {self.table.shown(column)} may count identical units; "
                f"name it in {flag}, or give {flag} none"
            )

    def _all_questions(self) -> str:
        """One message with each question once, and then the warnings. It names the file once."""
        table = self.table
        first, *others = dict.fromkeys(self._questions)
        lines = [first]
        lines += [question.removeprefix(table.source).lstrip(",: ") for question in others]
        # A wrong guess at the row of headings could be the cause of all the questions.
        headings_end_below_top = table.heading_number is not None and table.heading_number > 1
        if headings_end_below_top and self.options["header_row"] is None:
            lines.append(
                f"the headings were taken to end in row {table.heading_number}; "
                f"if that is wrong, give {header_row_advice(table.flags)}"
            )
        return "\n  also: ".join([*lines, *table.warnings])


def _with_count_first(chosen: list[tuple[str, int]]) -> list[tuple[str, int]]:
    """The count can drop rows, so it must be settled before any other column is parsed."""
    counts = [(name, column) for name, column in chosen if name == "count"]
    others = [(name, column) for name, column in chosen if name != "count"]
    return counts + others
