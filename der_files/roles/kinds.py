"""The kinds of file that are read: the roles of their columns, and the flags that set them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from der_env.model.headings import Heading
from der_files.roles import definitions
from der_files.roles.definitions import Role
from der_files.roles.vocabulary import as_real_power
from der_files.tables.layout import read_table
from der_files.tables.table import Table


@dataclass(frozen=True)
class FileKind:
    """What a file is read as.

    Attributes:
        roles: What the file's columns can mean, by each role's name.
        flags: The command-line flag that messages name for a reader's argument. An argument that is
            not listed has the usual flag, such as ``--time-column`` for ``time_column``. The key
            ``own_header_row`` gives the form of ``--header-row`` that applies to this file alone.
    """

    roles: dict[str, Role]
    flags: Mapping[str, str] = field(default_factory=dict)

    @property
    def is_series(self) -> bool:
        """Whether its rows are intervals of time."""
        return "values" in self.roles

    def read(self, options: Mapping[str, Any]) -> Table:
        """The file's table, with all its rows. ``options`` are a reader's arguments, by name."""
        return read_table(options, self._count_recognised, self.flags, join_blocks=self.is_series)

    def _count_recognised(self, headings: list[Heading]) -> int:
        """How many of a row's cells fit some role. That tells the row of headings from a title."""
        return sum(
            any(role.fits(as_real_power(heading)) for role in self.roles.values())
            for heading in headings
        )


FLEET = FileKind(definitions.FLEET, {"own_header_row": "--fleet-header-row"})
GENERATORS = FileKind(definitions.GENERATORS, {"own_header_row": "--generators-header-row"})
DEMAND = FileKind(definitions.DEMAND, {"own_header_row": "--requests-header-row"})
ANY_SERIES = FileKind(definitions.ANY_SERIES)  # for der-bench convert
SUPPLY = FileKind(
    definitions.SUPPLY,
    {
        "column": "--supply-column",
        "unit": "--supply-unit",
        "sheet": "--supply-sheet",
        "time_column": "--supply-time-column",
        "stamps": "--supply-stamps",
        "timezone": "--supply-timezone",
        # A study has no flag to set these for a supply file alone.
        "header_row": "der-bench convert --header-row",
        "date_column": "der-bench convert --date-column",
        "readings": "der-bench convert --readings",
    },
)
STARTING_CHARGE = FileKind(
    definitions.STARTING_CHARGE,
    {"column": "--starting-charge-column", "unit": "--starting-charge-unit"},
)
