"""pandas objects as the arguments of ``Fleet``, ``Generators`` and ``Requests``.

pandas is slow to import. An argument can be a pandas object only if the caller has imported pandas
already, so this module recognises such objects without importing it.
"""

import logging
import os
import sys
from collections.abc import Sequence
from datetime import timedelta
from typing import TYPE_CHECKING, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from der_env.model import checks
from der_env.model.headings import Heading, Unit

if TYPE_CHECKING:
    import pandas as pd

# Lengths of time, as numbers of hours or as timedeltas.
HoursLike: TypeAlias = ArrayLike | timedelta | Sequence[timedelta]


def is_pandas(value: object, class_name: str) -> bool:
    """Whether the value is an instance of the pandas class with this name."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, getattr(pandas, class_name))


def is_series(value: object) -> TypeGuard["pd.Series"]:
    return is_pandas(value, "Series")


def is_table(value: object) -> bool:
    """Whether an argument is a path or a DataFrame, which one of the file readers must read."""
    return isinstance(value, str | os.PathLike) or is_pandas(value, "DataFrame")


def named_unit(argument: str, series: "pd.Series", *kinds: str) -> Unit | None:
    """The unit in a Series' name, or ``None`` if the name has no unit of these ``kinds``.

    Raises:
        ValueError: If the name has a multiplier, or a unit of power or energy that is not among
            the ``kinds``. To ignore such a name would probably misread the values.
    """
    heading = Heading.of("" if series.name is None else series.name)
    is_wrong_kind = heading.is_power_or_energy and heading.kind not in kinds
    if heading.multiplied or is_wrong_kind:
        raise ValueError(
            f"{argument} is a Series named {series.name!r}, which is not plainly a unit of "
            f"{kinds[0]}; if its values are in the argument's own unit, pass series.rename(None)"
        )
    unit = heading.unit
    if unit is None or unit.kind not in kinds:
        return None
    # A Series keeps its name when it is multiplied, so the name may be out of date.
    if unit.factor != 1:
        logging.getLogger("der_env").warning(
            f"{argument} is read in {unit.name}, from its name {series.name!r}. If you have "
            "converted it already, pass series.rename(None)."
        )
    return unit


def _holds_durations(given: object) -> bool:
    """Whether this is a timedelta or a collection of them. A list is judged by its first entry."""
    first = given[0] if isinstance(given, list | tuple) and given else given
    return checks.dtype_kind(first) == "m" or isinstance(first, timedelta)


def in_model_unit(argument: str, given: object, kind: str) -> object:
    """An argument of ``Fleet`` or ``Generators`` in kW, kWh or hours, ready to be checked.

    Only timedeltas and a Series with a unit in its name are converted. Anything else is returned as
    it is. ``kind`` is the kind of unit that the argument has: "power", "energy" or "time".
    """
    if kind == "time" and _holds_durations(given):
        import pandas as pd

        hours = np.asarray(pd.to_timedelta(given) / pd.Timedelta(hours=1))
        return np.where(np.isnan(hours), np.inf, hours)  # NaT stands for never
    unit = named_unit(argument, given, kind) if is_series(given) else None
    if unit is None:
        return given
    return checks.vector(argument, given) * unit.factor


def check_aligned(arguments: Sequence[object]) -> None:
    """Refuse Series with the same labels in different orders, since values are read by position."""
    indexes = [given.index for given in arguments if is_series(given)]
    for index in indexes[1:]:
        if not index.equals(indexes[0]) and set(index) == set(indexes[0]):
            raise ValueError(
                "the fleet's Series list the same devices in different orders; align them first"
            )
