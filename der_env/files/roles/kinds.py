"""The kinds of file that are read: the roles of their columns, and the flags that set them."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from der_env.files.roles import vocabulary
from der_env.files.roles.vocabulary import Role
from der_env.files.tables.layout import read_table
from der_env.files.tables.table import Table


@dataclass(frozen=True)
class FileKind:
    """What a file is read as.

    Attributes:
        roles: By name, what its columns can mean.
        flags: By reader's argument, the flag that messages name, unless it is ``--the-argument``.
            Under ``own_header_row``, the form of ``--header-row`` for this file alone.
    """

    roles: dict[str, Role]
    flags: Mapping[str, str] = field(default_factory=dict)

    @property
    def is_series(self) -> bool:
        """Whether its rows are intervals of time."""
        return "values" in self.roles

    def read(self, options: Mapping[str, Any]) -> Table:
        """The file's table, with all its rows. ``options`` are a reader's arguments, by name."""
        recognises = functools.partial(vocabulary.recognised, self.roles)
        return read_table(options, recognises, self.flags, join_blocks=self.is_series)


FLEET = FileKind(vocabulary.FLEET, {"own_header_row": "--fleet-header-row"})
GENERATORS = FileKind(vocabulary.GENERATORS, {"own_header_row": "--generators-header-row"})
DEMAND = FileKind(vocabulary.DEMAND, {"own_header_row": "--requests-header-row"})
ANY_SERIES = FileKind(vocabulary.ANY_SERIES)  # for der-bench convert
SUPPLY = FileKind(
    vocabulary.SUPPLY,
    {
        "column": "--supply-column",
        "unit": "--supply-unit",
        "sheet": "--supply-sheet",
        "time_column": "--supply-time-column",
        "stamps": "--supply-stamps",
        # A study has no flag to set these for a supply file alone.
        "header_row": "der-bench convert --header-row",
        "date_column": "der-bench convert --date-column",
        "readings": "der-bench convert --readings",
    },
)
