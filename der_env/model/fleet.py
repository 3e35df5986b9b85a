"""A fleet of batteries: each device's limits, and its state at the start of an episode."""

import warnings
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from der_env.arrays import Flags, Floats
from der_env.model import checks, frames, plain
from der_env.model.frames import HoursLike

if TYPE_CHECKING:
    import pandas as pd

# Round-off must not move a departure that is exactly on a step boundary to the boundary before.
_BOUNDARY_TOLERANCE_STEPS = 1e-6

DATA_SHEET_FIELDS = {
    "charge_power_kw": "the charge rating",
    "standby_kw": "the standby power",
    "no_load_kw": "the fuel that is burned at no load",
}
"""The fields that an ideal device lacks, with their meanings. Only some studies model them."""


@dataclass(frozen=True, eq=False, init=False)
class Fleet:
    """Batteries or other stores, any generators with a tank, and their state at the start.

    ``power_kw`` has an entry for each device. Every other numeric argument takes either an entry
    for each device, or one number for all. A pandas Series of powers, energies or times is read in
    the unit that its name gives: a Series named "Power (MW)" is converted to kW.

    A fleet can't be changed, but ``dataclasses.replace`` makes a changed copy. ``len(fleet)`` is
    the number of devices.

    Args:
        power_kw: Each device's rating, above zero.
        energy_kwh: Each device's stored energy. Zero is an empty device.
        efficiency: The share of stored energy that can be delivered, in (0, 1].
        names: A label for each device, for messages, plots and schedules.
        departure_hours: When each device leaves, in hours from the start of the episode or as
            timedeltas. A device with ``inf`` or ``NaT`` never leaves. Only
            ``DERFleetDepartures-v0`` accepts departures.
        capacity_kwh: Each device's stored energy when it is full, for the env ids that charge. It
            is at least ``energy_kwh``, which is also its default.
        charge_efficiency: The share of absorbed energy that is stored, from 0 to 1, wherever
            devices charge. A device with 0 never charges: it is a generator with a tank of fuel.
        charge_power_kw: The most power that each store can absorb. By default, that is its rating.
            ``dispatch`` and the outage and adequacy studies model it.
        standby_kw: The power that each device draws all the time. An outage study adds it to the
            critical load.
        no_load_kw: What each generator's tank loses in an hour of running, besides its output. It
            must be 0 for a store. Only an outage study models it. An env or a study warns if a
            fleet has one of these three fields that it doesn't model.

    Attributes:
        power_kw: The ratings. Like every array here, it is read-only, with a float for each device.
        energy_kwh: The stored energies.
        efficiency: The efficiencies of discharging.
        names: The labels as text, or ``None`` if none were given.
        departure_hours: The times of departure, or ``None`` if none were given.
        capacity_kwh: The stored energies when full.
        charge_efficiency: The efficiencies of charging.
        charge_power_kw: The charge ratings, or ``None`` if none were given.
        standby_kw: The standby powers.
        no_load_kw: The fuel that is burned at no load.

    Raises:
        ValueError: If there are no devices or over 10 million, if the lengths differ, or if a value
            is not a number in its range. Also if a Series is named for the wrong kind of unit, or
            if two Series list the same devices in different orders.

    Example:
        >>> Fleet(power_kw=[10, 10], energy_kwh=[40, 20])
        <Fleet of 2 devices, 20 kW, 60 kWh>
    """

    power_kw: Floats
    energy_kwh: Floats
    efficiency: Floats
    names: tuple[str, ...] | None
    departure_hours: Floats | None
    capacity_kwh: Floats
    charge_efficiency: Floats
    charge_power_kw: Floats | None
    standby_kw: Floats
    no_load_kw: Floats

    def __init__(
        self,
        power_kw: ArrayLike,
        energy_kwh: ArrayLike,
        efficiency: ArrayLike = 1.0,
        *,
        names: Iterable[object] | None = None,
        departure_hours: HoursLike | None = None,
        capacity_kwh: ArrayLike | None = None,
        charge_efficiency: ArrayLike = 1.0,
        charge_power_kw: ArrayLike | None = None,
        standby_kw: ArrayLike = 0.0,
        no_load_kw: ArrayLike = 0.0,
    ) -> None:
        frames.check_aligned(
            [
                power_kw,
                energy_kwh,
                efficiency,
                names,
                departure_hours,
                capacity_kwh,
                charge_efficiency,
                charge_power_kw,
                standby_kw,
                no_load_kw,
            ]
        )
        ratings = frames.in_model_unit("power_kw", power_kw, "power")
        energies = frames.in_model_unit("energy_kwh", energy_kwh, "energy")
        capacities = frames.in_model_unit("capacity_kwh", capacity_kwh, "energy")
        departures = frames.in_model_unit("departure_hours", departure_hours, "time")
        n_devices = _count_devices(ratings)
        labels = _checked_names(names, n_devices)
        object.__setattr__(self, "names", labels)

        def store(
            name: str, given: object, rule: str, *, least: float | Floats, most: float
        ) -> None:
            """Check an argument, and set the field of the same name."""
            values = checks.vector(name, given, n_devices)
            in_range = (values >= least) & (values <= most)
            checks.require(name, values, in_range, rule, labels=labels)
            object.__setattr__(self, name, values)

        largest = checks.MAX_VALUE
        finite = f"finite (at most {largest:g})"
        store(
            "power_kw",
            ratings,
            f"above zero and {finite}",
            least=checks.MIN_RATING_KW,
            most=largest,
        )
        store("energy_kwh", energies, f"zero or more and {finite}", least=0.0, most=largest)
        store("efficiency", efficiency, "in (0, 1]", least=checks.MIN_EFFICIENCY, most=1.0)
        never_charges = checks.vector("charge_efficiency", charge_efficiency, n_devices) == 0
        store(
            "charge_efficiency",
            charge_efficiency,
            "in (0, 1], or 0 for a generator that never charges",
            least=np.where(never_charges, 0.0, checks.MIN_EFFICIENCY),
            most=1.0,
        )
        store(
            "capacity_kwh",
            self.energy_kwh if capacities is None else capacities,
            f"at least energy_kwh and {finite}",
            least=self.energy_kwh,
            most=largest,
        )
        if departures is None:
            object.__setattr__(self, "departure_hours", None)
        else:
            store("departure_hours", departures, "zero or more", least=0.0, most=np.inf)

        def store_power(name: str, given: object) -> None:
            given_kw = frames.in_model_unit(name, given, "power")
            store(name, given_kw, f"zero or more and {finite}", least=0.0, most=largest)

        if charge_power_kw is None:
            object.__setattr__(self, "charge_power_kw", None)
        else:
            store_power("charge_power_kw", charge_power_kw)
        store_power("standby_kw", standby_kw)
        store_power("no_load_kw", no_load_kw)
        rule = "0 except for a generator, whose charge_efficiency is 0"
        burns_no_fuel = self.no_load_kw == 0
        checks.require(
            "no_load_kw", self.no_load_kw, never_charges | burns_no_fuel, rule, labels=labels
        )

    def __setstate__(self, state: dict[str, object]) -> None:
        """Unpickle a fleet. Up to 0.4.0, its devices were ideal."""
        zeros = checks.vector("standby_kw", 0.0, np.asarray(state["power_kw"]).size)
        ideal = {"charge_power_kw": None, "standby_kw": zeros, "no_load_kw": zeros}
        vars(self).update(ideal | state)

    def __len__(self) -> int:
        return self.power_kw.size

    def __repr__(self) -> str:
        return (
            f"<Fleet of {len(self)} devices, {self.power_kw.sum():g} kW, "
            f"{self.energy_kwh.sum():g} kWh>"
        )

    @property
    def time_to_go_hours(self) -> Floats:
        """How long each device can run at its rating: ``efficiency * energy_kwh / power_kw``."""
        return self.efficiency * self.energy_kwh / self.power_kw

    def to_frame(self) -> "pd.DataFrame":
        """The fleet as a table, which ``read_fleet`` reads back.

        Returns:
            A pandas DataFrame with a row for each device, and a column for each array that the
            fleet has. If the devices have names, the names are its index.
        """
        import pandas as pd

        index = None if self.names is None else pd.Index(self.names, name="name")
        return pd.DataFrame(arrays_of(self), index)

    def to_dict(self) -> dict[str, Any]:
        """The fleet in a form that JSON can hold, as a saved spec or a Minari dataset needs.

        Returns:
            A dict with a list for each attribute that the fleet has, and a ``format_version``.
            ``from_dict`` reads it back, and envs accept it as ``fleet``. JSON has no infinity, so a
            device that never leaves has ``None`` in ``departure_hours``.
        """
        form: dict[str, Any] = dict(plain.VERSION)
        form |= {name: values.tolist() for name, values in arrays_of(self).items()}
        if self.names is not None:
            form["names"] = list(self.names)
        if self.departure_hours is not None:
            form["departure_hours"] = [
                hours if hours < np.inf else None for hours in self.departure_hours.tolist()
            ]
        return form

    @classmethod
    def from_dict(cls, given: Mapping[str, Any]) -> "Fleet":
        """Make a fleet from the form that ``to_dict`` gives.

        Args:
            given: The arguments of ``Fleet``, by name. Only ``power_kw`` and ``energy_kwh`` are
                needed. ``None`` in a list of ``departure_hours`` is a device that never leaves.

        Returns:
            The fleet.

        Raises:
            ValueError: If an entry is missing, unknown or invalid, or if ``format_version`` is
                given and is not 1.
        """
        needed = ["power_kw", "energy_kwh"]
        optional = [field.name for field in fields(cls) if field.name not in needed]
        arguments = plain.entries("fleet", given, needed, optional)
        departures = arguments.get("departure_hours")
        if isinstance(departures, list):
            arguments["departure_hours"] = [
                np.inf if hours is None else hours for hours in departures
            ]
        return cls(**arguments)


def _count_devices(power_kw: object) -> int:
    n_devices = checks.vector("power_kw", power_kw).size
    if n_devices == 0:
        raise ValueError("power_kw is empty: a fleet needs at least one device")
    checks.within_limit("the number of devices", n_devices, checks.MAX_DEVICES)
    return n_devices


def _checked_names(names: Iterable[object] | None, n_devices: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    labels = tuple(map(str, names))
    if len(labels) != n_devices:
        raise ValueError(f"names has length {len(labels)}, but power_kw has length {n_devices}")
    return labels


def arrays_of(fleet: Fleet) -> dict[str, Floats]:
    """The arrays that a fleet has, by name. With its names, they make the same fleet again."""
    arrays = {}
    for field in fields(fleet):
        values = getattr(fleet, field.name)
        is_left_out = field.name in ("standby_kw", "no_load_kw") and not values.any()
        if isinstance(values, np.ndarray) and not is_left_out:
            arrays[field.name] = values
    return arrays


def charge_rating_kw(fleet: Fleet) -> Floats:
    """The most power that each store can absorb. A generator absorbs none, whatever it has here."""
    return fleet.power_kw if fleet.charge_power_kw is None else fleet.charge_power_kw


def has_field(fleet: Fleet, name: str) -> bool:
    """Whether one of the ``DATA_SHEET_FIELDS`` makes any device differ from an ideal one."""
    if name != "charge_power_kw":
        return bool(getattr(fleet, name).any())
    if fleet.charge_power_kw is None:
        return False
    return bool(((fleet.charge_power_kw != fleet.power_kw) & is_store(fleet)).any())


def unmodelled(fleet: Fleet, user: str, modelled: Collection[str] = ()) -> list[str]:
    """A warning for each of the ``DATA_SHEET_FIELDS`` that the fleet has, and ``user`` ignores."""
    return [
        f"The fleet has {name}, but {user} doesn't model {meaning}, and leaves it out."
        for name, meaning in DATA_SHEET_FIELDS.items()
        if name not in modelled and has_field(fleet, name)
    ]


def warn_of_unmodelled(fleet: Fleet, user: str, modelled: Collection[str] = ()) -> None:
    for message in unmodelled(fleet, user, modelled):
        warnings.warn(message, stacklevel=3)


def full_hours(fleet: Fleet) -> Floats:
    """Each device's time-to-go when it is full."""
    return fleet.efficiency * fleet.capacity_kwh / fleet.power_kw


def round_trip(fleet: Fleet) -> Floats:
    """The energy that each device delivers for each unit that it absorbs."""
    return fleet.efficiency * fleet.charge_efficiency


def steps_stayed(fleet: Fleet, step_hours: float) -> Floats | None:
    """The whole steps for which each device stays, or ``None`` if no departures are stated."""
    if fleet.departure_hours is None:
        return None
    return np.floor(fleet.departure_hours / step_hours + _BOUNDARY_TOLERANCE_STEPS)


def is_store(fleet: Fleet) -> Flags:
    """Whether each device can charge. A device that can't is a generator with a tank."""
    return fleet.charge_efficiency > 0


def round_trip_range(fleet: Fleet) -> list[float] | None:
    """The stores' lowest and highest round trip, or ``None`` if the fleet has no stores."""
    round_trips = round_trip(fleet)[is_store(fleet)]
    return [float(round_trips.min()), float(round_trips.max())] if round_trips.size else None


def has_departures(fleet: Fleet) -> bool:
    """Whether any device ever leaves."""
    return fleet.departure_hours is not None and bool(np.isfinite(fleet.departure_hours).any())
