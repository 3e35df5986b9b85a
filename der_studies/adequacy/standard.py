"""A reliability standard, such as 2.4 hours or 0.1 days of lost load a year."""

import re
from dataclasses import dataclass

import numpy as np

from der_studies.adequacy.grid import Grid
from der_studies.adequacy.kernels.passes import DAYS, HOURS

_AMOUNT_AND_UNIT = re.compile(r"(?P<amount>\d*\.?\d+(?:e-?\d+)?) *(?P<unit>h|hours?|d|days?)")
_ROUNDING = 1e-12  # so that a risk which equals the standard meets it


@dataclass(frozen=True)
class Standard:
    """The most loss of load that a system may have.

    Attributes:
        entry: What it limits, as an entry of a pass's outcome: ``HOURS`` or ``DAYS``.
        most_in_year: The limit.
        most_in_pass: The limit for a whole pass, which may span several years.
    """

    entry: int
    most_in_year: float
    most_in_pass: float

    @classmethod
    def of(cls, text: object, grid: Grid) -> "Standard":
        """From the argument ``target``, such as ``"2.4h"``."""
        match = _AMOUNT_AND_UNIT.fullmatch(text.strip().lower()) if isinstance(text, str) else None
        if not match or float(match["amount"]) == 0:
            raise ValueError(
                "target must be the hours or the days of lost load a year, above zero and with "
                f"their unit, as in '2.4h' or '0.1d'; got {text!r}"
            )
        calendar, most_in_year = grid.calendar, float(match["amount"])
        most_in_pass = most_in_year * calendar.years_in_pass * (1 + _ROUNDING)
        if match["unit"].startswith("h"):
            standard = cls(HOURS, most_in_year, most_in_pass)
            if_always_short = float(calendar.hours.sum())
        else:
            standard = cls(DAYS, most_in_year, most_in_pass)
            days_in_step = max(1.0, grid.step_hours / 24)
            if_always_short = np.unique(calendar.day_of_step).size * days_in_step
        if most_in_pass >= if_always_short:
            raise ValueError(f"the target {text} would be met even if every step were short")
        return standard
