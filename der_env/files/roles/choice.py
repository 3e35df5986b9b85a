"""The one step that decides a table's columns, and asks all that is open about them at once."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from der_env.files.roles.columns import Columns, Match
from der_env.files.roles.kinds import FileKind
from der_env.files.roles.rivals import may_count, rivals
from der_env.files.roles.units import settle_unit
from der_env.files.roles.vocabulary import Role, as_real
from der_env.files.tables.numbers import NumberReader
from der_env.files.tables.table import Table, header_row_advice
from der_env.files.times.time_columns import holds_times
from der_env.files.where import filter_rows
from der_env.model.headings import fold

Column = str | int | None
_FLAGS = {"true", "false", "yes", "no", "y", "n"}


def open_table(kind: FileKind, options: Mapping[str, Any]) -> Table:
    """The rows that ``--where`` keeps. ``options`` are a reader's arguments, by name."""
    table = kind.read(options)
    filter_rows(table)
    return table


def _is_flag(table: Table, column: int) -> bool:
    cells = table.sample(column, 100)
    return {fold(c) for c in cells} - {""} <= _FLAGS and (any(cells) or isinstance(cells[0], bool))


class Choice:
    """``found`` has each role's columns so far: several while it is open, none for a wrong name."""

    def __init__(self, table: Table, roles: dict[str, Role], **instead: Any) -> None:
        self.table, self.roles, self.options = table, roles, {**table.options, **instead}
        self.found: dict[str, list[int]] = {}
        self.ruled_out: list[int] = []  # columns that must not be offered for any role
        self._questions: list[str] = []
        self._open: set[str] = set()
        for name, role in roles.items():
            given = self.options[role.argument]
            if given is not None and str(given).lower() != "none":
                self.found[name] = []
                for each in given if name == "values" else [given]:
                    with self.asking():
                        self.found[name].append(table.find(each, self.table.flag(role.argument)))

    @contextlib.contextmanager
    def asking(self) -> Iterator[None]:
        """An error within this becomes one of the questions."""
        try:
            yield
        except ValueError as error:
            self._questions.append(str(error))

    def ask(self, problem: str, column: int | None = None) -> None:
        self._questions.append(str(self.table.error(problem, column)))

    def stated(self, name: str) -> bool:
        """Whether the user named this role's column, or turned it off."""
        return self.options[self.roles[name].argument] is not None

    def column(self, name: str) -> int | None:
        found = self.found.get(name, [])
        return found[0] if len(found) == 1 else None

    @property
    def unused(self) -> list[int]:
        used = {k for columns in self.found.values() for k in columns}
        return [k for k in range(len(self.table.headings)) if k not in used]

    def search(self, name: str, keep: Callable[[int], object] = lambda k: True) -> None:
        """Look for a role's column by its heading. Failing all else, an apparent power will do."""
        role, table = self.roles[name], self.table
        fit = [k for k in self.unused if role.fits(table.headings[k])]
        if not fit and role.kinds == "power":
            fit = [k for k in self.unused if role.fits(as_real(table.headings[k]))]
        fit = [k for k in fit if keep(k) and not _is_flag(table, k)]
        self.offer(name, [k for k in fit if name == "departure" or table.holds_numbers(k)] or fit)

    def offer(self, name: str, columns: list[int], more: str = "") -> None:
        """The candidates for a role that the user left open."""
        role = self.roles[name]
        if columns and not self.stated(name):
            self.found[name] = columns
            self._open.update([name] * (len(columns) > 1))
            unitless = not any(self.table.headings[k].unit for k in columns)
            if role.kinds not in ("", "share") and unitless and not self.options[role.unit]:
                more += f", and its unit with {self.table.flag(role.unit)}"
            with self.asking():
                self.table.only(columns, f"be {role.words}", self.table.flag(role.argument) + more)

    def need(self, *names: str, advice: str = "", likely: Sequence[int] = ()) -> None:
        """Ask for one of these roles, if the file has none of them.

        The question offers the ``likely`` columns, or else any unused ones that could fit.
        """
        if self.found.keys().isdisjoint(names):
            roles = [self.roles[name] for name in names]
            fit = sorted({k for role in roles for k in rivals(self.table, self.unused, role)})
            missing = f"no column gives {' or '.join(role.words for role in roles)}"
            options = " or ".join(self.table.flag(role.argument) for role in roles)
            offered = self.table.listing(likely or fit)
            self.ask(f"{missing}; choose one with {options} ({offered}){advice}")

    def _doubt(self, role: Role, column: int) -> list[int]:
        table, option = self.table, self.table.flag(role.argument)
        table.unsure[column] = f"is this {role.words}? If not, name another in {option}."
        off = [k for r in self.roles.values() if r.kinds == "share" for k in table.headed(r.fits)]
        off += self.ruled_out
        if others := rivals(table, [k for k in self.unused if k not in off], role):
            could = f"could be {' or '.join(map(table.shown, others[:5]))}"
            table.unsure[column] += f" It {could}."
            table.rivalled.add(column)
            taken = f"{role.words} is taken from column {table.shown(column)}"
            table.doubts.append(f"{taken}, but {could}; say which with {option}")
        return others

    def _match(self, name: str, column: int, reader: NumberReader, rivalling: set[int]) -> Match:
        table, role, heading = self.table, self.roles[name], self.table.headings[column]
        values, in_cells = reader.read(column)
        has_unit = role.kinds in ("", "share") or (in_cells or heading).kind in role.kinds.split()
        sure = self.stated(name) or (has_unit and (not heading.words or role.says(heading)))
        if not sure:
            rivalling.update(self._doubt(role, column))
        unit = settle_unit(table, column, role, in_cells, values) if role.kinds else None
        return Match(name, column, unit, sure, values)

    def settle(self, numbers: list[int] | None = None) -> Columns:
        """Raises if anything is open. The columns of ``numbers`` may show the decimal mark."""
        table, matches, rivalling = self.table, [], set[int]()
        pairs = [(n, k) for n in self.roles if n not in self._open for k in self.found.get(n, ())]
        if len({k for _, k in pairs}) < len(pairs):
            self.ask("the column options give one column two meanings")
        reader = NumberReader(table, numbers or [k for _, k in pairs], self.options["decimal"])
        for name, column in sorted(pairs, key=lambda pair: pair[0] != "count"):
            if name in ("time", "date") or (name == "departure" and holds_times(table, column)):
                continue
            with self.asking():
                matches.append(match := self._match(name, column, reader, rivalling))
                if name == "count" and not (some := match.values != 0).all() and some.any():
                    table.note(f"{(~some).sum():,} rows count no units, and were left out")
                    table.keep(some)
                    matches[-1] = replace(match, values=match.values[some])
        if "count" in self.roles and "count" not in self.found and not self.stated("count"):
            option = table.flag(self.roles["count"].argument)
            for k in may_count(table, [k for k in self.unused if k not in rivalling]):
                advice = f"name it in {option}, or give {option} none"
                table.doubts.append(f"column {table.shown(k)} may count identical units; {advice}")
        if questions := list(dict.fromkeys(self._questions)):
            others = [text.removeprefix(table.source).lstrip(",: ") for text in questions[1:]]
            if (table.heading_number or 1) > 1 and self.options["header_row"] is None:
                taken = f"the headings were taken to end in row {table.heading_number}"
                others.append(f"{taken}; if that is wrong, give {header_row_advice(table.flags)}")
            raise ValueError("\n  also: ".join([questions[0], *others, *table.doubts]))
        return Columns(table, self.roles, matches, self.unused)
