"""The roles that a column can play in each kind of file.

Each kind of file has a dict of its roles, by the names that the rest of the readers use for them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from der_env.model.headings import Heading
from der_files.roles import vocabulary


def _no_heading(heading: Heading) -> bool:
    return False


def _any_heading(heading: Heading) -> bool:
    return True


@dataclass(frozen=True, kw_only=True)
class Role:
    """What a column can mean.

    Attributes:
        words: How messages name the role.
        column_argument: The reader's argument that names the role's column.
        fits: Whether a heading makes its column a candidate. By default none does, so only the user
            can give a column this role.
        is_named_by: Whether the words of a heading that fits name the role too. It is needed where
            a unit alone makes a heading fit.
        unit_kinds: The kinds of unit that the column can be in. A count or a date has none.
        unit_argument: The reader's argument that gives the column's unit.
        unit_is_fallback: Whether that argument is only for columns that state no unit. If not, a
            column that states another unit is an error.
        holds: What the cells hold. Times are left for ``times/`` to read.
        takes_several_columns: Whether the user names a list of columns for the role.
        must_be_positive: Whether a value of zero is refused.
        if_off: For an optional role, what follows from turning its column off. It ends the advice
            "give --soc-column none to ...".
    """

    words: str
    column_argument: str
    fits: Callable[[Heading], bool] = _no_heading
    is_named_by: Callable[[Heading], bool] = _any_heading
    unit_kinds: tuple[str, ...] = ()
    unit_argument: str = ""
    unit_is_fallback: bool = False
    holds: Literal["numbers", "times", "numbers or times"] = "numbers"
    takes_several_columns: bool = False
    must_be_positive: bool = False
    if_off: str = ""

    @property
    def is_share(self) -> bool:
        """Whether its values are fractions or percentages."""
        return self.unit_kinds == ("share",)

    @property
    def needs_stated_unit(self) -> bool:
        """Whether the file or the user must give the unit. A share's values can show its unit."""
        return bool(self.unit_kinds) and not self.is_share


def _data_sheet_role(words: str, column_argument: str, fits: Callable[[Heading], bool]) -> Role:
    """A further power of a device. It is often in W, where the rating is in kW."""
    return Role(
        words=words,
        column_argument=column_argument,
        fits=fits,
        unit_kinds=("power",),
        unit_argument="power_unit",
        unit_is_fallback=True,
    )


DATA_SHEET = {
    "charge_power": _data_sheet_role(
        "the charge rating", "charge_power_column", vocabulary.says_charge_rating
    ),
    "standby": _data_sheet_role("the standby power", "standby_column", vocabulary.says_standby),
    "no_load": _data_sheet_role("the fuel at no load", "no_load_column", vocabulary.says_no_load),
}
FLEET = {
    "power": Role(
        words="the rating",
        column_argument="power_column",
        fits=vocabulary.fits_rating,
        is_named_by=vocabulary.says_rating,
        unit_kinds=("power",),
        unit_argument="power_unit",
        must_be_positive=True,
    ),
    "energy": Role(
        words="the stored energy",
        column_argument="energy_column",
        fits=vocabulary.fits_stored_energy,
        is_named_by=vocabulary.says_energy,
        unit_kinds=("energy",),
        unit_argument="energy_unit",
    ),
    "capacity": Role(
        words="the capacity",
        column_argument="capacity_column",
        fits=vocabulary.fits_capacity,
        unit_kinds=("energy",),
        unit_argument="energy_unit",
    ),
    "soc": Role(
        words="the state of charge",
        column_argument="soc_column",
        fits=vocabulary.fits_state_of_charge,
        unit_kinds=("share",),
        unit_argument="share_unit",
        if_off="start every device full",
    ),
    "minimum": Role(
        words="the minimum charge",
        column_argument="minimum_column",
        unit_kinds=("share",),
        unit_argument="share_unit",
        if_off="keep no minimum in any device (a device without one needs a 0 here)",
    ),
    "duration": Role(
        words="the duration",
        column_argument="duration_column",
        fits=vocabulary.fits_duration,
        unit_kinds=("time",),
        unit_argument="time_unit",
    ),
    "efficiency": Role(
        words="the efficiency",
        column_argument="efficiency_column",
        fits=vocabulary.fits_discharge_efficiency,
        unit_kinds=("share",),
        unit_argument="share_unit",
        must_be_positive=True,
        if_off="leave out this loss for every device",
    ),
    "charging": Role(
        words="the charging efficiency",
        column_argument="charge_efficiency_column",
        fits=vocabulary.fits_charge_efficiency,
        unit_kinds=("share",),
        unit_argument="share_unit",
        if_off="let every device charge without loss (a generator needs a 0 here)",
    ),
    "departure": Role(
        words="the departure",
        column_argument="departure_column",
        fits=vocabulary.fits_departure,
        unit_kinds=("time",),
        unit_argument="time_unit",
        holds="numbers or times",
    ),
    "date": Role(words="the departure's date", column_argument="date_column", holds="times"),
    "count": Role(
        words="the number of identical units",
        column_argument="count_column",
        fits=vocabulary.fits_device_count,
        if_off="take each row as one unit",
    ),
    **DATA_SHEET,
}
# This replaces the minimum charge's role where its heading has a unit such as kWh.
MINIMUM_AS_ENERGY = replace(FLEET["minimum"], unit_kinds=("energy",), unit_argument="energy_unit")

# The roles of generators are searched for in this order.
GENERATORS = {
    "mttf": Role(
        words="the MTTF",
        column_argument="mttf_column",
        fits=vocabulary.fits_mttf,
        unit_kinds=("time",),
        unit_argument="generator_time_unit",
    ),
    "mttr": Role(
        words="the MTTR",
        column_argument="mttr_column",
        fits=vocabulary.fits_mttr,
        unit_kinds=("time",),
        unit_argument="generator_time_unit",
    ),
    "rate": Role(
        words="the forced outage rate",
        column_argument="outage_rate_column",
        fits=vocabulary.fits_outage_rate,
        unit_kinds=("share",),
        unit_argument="outage_rate_unit",
    ),
    "power": Role(
        words="a unit's capacity",
        column_argument="generator_capacity_column",
        fits=vocabulary.fits_generator_capacity,
        is_named_by=vocabulary.says_rating,
        unit_kinds=("power",),
        unit_argument="generator_unit",
        must_be_positive=True,
    ),
    "count": Role(
        words="the number of units",
        column_argument="generator_count_column",
        fits=vocabulary.fits_unit_count,
        if_off="take each row as one unit",
    ),
}


def _series_roles(
    words: str,
    fits: Callable[[Heading], bool],
    is_named_by: Callable[[Heading], bool],
    unit_is_fallback: bool = False,
) -> dict[str, Role]:
    """The roles of one kind of series. The arguments describe the role of its values."""
    return {
        "values": Role(
            words=words,
            column_argument="column",
            fits=fits,
            is_named_by=is_named_by,
            unit_kinds=("power", "energy"),
            unit_argument="unit",
            unit_is_fallback=unit_is_fallback,
            takes_several_columns=True,
        ),
        "time": Role(
            words="the time",
            column_argument="time_column",
            fits=vocabulary.fits_time,
            holds="times",
        ),
        "date": Role(words="the date", column_argument="date_column", holds="times"),
    }


DEMAND = _series_roles(
    "the demand", fits=vocabulary.fits_demand, is_named_by=vocabulary.says_demand
)
SUPPLY = _series_roles(
    "the supply",
    fits=vocabulary.fits_any_series,
    is_named_by=vocabulary.says_supply,
    unit_is_fallback=True,  # one --supply-unit serves several files, and some may state their own
)
ANY_SERIES = _series_roles(
    "the series", fits=vocabulary.fits_any_series, is_named_by=vocabulary.says_any_series
)
# A series of shares, where the others are of power or energy.
STARTING_CHARGE = ANY_SERIES | {
    "values": Role(
        words="the starting charge",
        column_argument="column",
        fits=vocabulary.fits_state_of_charge,
        unit_kinds=("share",),
        unit_argument="unit",
        takes_several_columns=True,  # as every series does, though its reader then wants one
    )
}
