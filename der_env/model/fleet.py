"""A fleet of batteries."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from der_env.kernels.machine.arrays import Floats
from der_env.model import checks, frames, plain


@dataclass(frozen=True, eq=False, init=False)
class Fleet:
    """Devices and their state at the start. Every argument but ``names`` becomes a read-only array.

    Args:
        power_kw: Each device's rating, above zero.
        energy_kwh: Each device's stored energy. Zero is an empty device.
        efficiency: The share of stored energy that can be delivered, in (0, 1].
        names: Labels for messages, plots and schedules.
        departure_hours: When each device leaves (``inf``: never). For ``DERFleetDepartures-v0``.
        capacity_kwh: Stored energy when full; by default ``energy_kwh``. For the ids that charge.
        charge_efficiency: The share of absorbed energy that is stored, in (0, 1]. Likewise.

    The efficiencies, departures and capacities take one number for all devices, or one each.
    Departures may be timedeltas, and a pandas Series is read in the unit that its name gives.
    """

    power_kw: Floats
    energy_kwh: Floats
    efficiency: Floats
    names: tuple[str, ...] | None
    departure_hours: Floats | None
    capacity_kwh: Floats
    charge_efficiency: Floats

    def __init__(
        self,
        power_kw: ArrayLike,
        energy_kwh: ArrayLike,
        efficiency: ArrayLike = 1.0,
        *,
        names: Sequence[str] | None = None,
        departure_hours: ArrayLike | None = None,
        capacity_kwh: ArrayLike | None = None,
        charge_efficiency: ArrayLike = 1.0,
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
            ]
        )
        power_kw = frames.device_values("power_kw", power_kw, "power")
        energy_kwh = frames.device_values("energy_kwh", energy_kwh, "energy")
        capacity_kwh = frames.device_values("capacity_kwh", capacity_kwh, "energy")
        departure_hours = frames.device_values("departure_hours", departure_hours, "time")
        n = checks.vector("power_kw", power_kw).size
        if n == 0:
            raise ValueError("power_kw is empty: a fleet needs at least one device")
        checks.within_limit("the number of devices", n, checks.MAX_DEVICES)
        labels = None if names is None else tuple(map(str, names))
        if labels is not None and len(labels) != n:
            raise ValueError(f"names has length {len(labels)}, but power_kw has length {n}")
        object.__setattr__(self, "names", labels)

        def keep(name: str, given: object, low: float | Floats, high: float, rule: str) -> None:
            values = checks.vector(name, given, n)
            checks.require(name, values, (values >= low) & (values <= high), rule, labels=labels)
            object.__setattr__(self, name, values)

        most, finite = checks.MAX_VALUE, f"finite (at most {checks.MAX_VALUE:g})"
        keep("power_kw", power_kw, checks.MIN_RATING_KW, most, f"above zero and {finite}")
        keep("energy_kwh", energy_kwh, 0.0, most, f"zero or more and {finite}")
        keep("efficiency", efficiency, 1e-12, 1.0, "in (0, 1]")
        keep("charge_efficiency", charge_efficiency, 1e-12, 1.0, "in (0, 1]")
        capacity = self.energy_kwh if capacity_kwh is None else capacity_kwh
        keep("capacity_kwh", capacity, self.energy_kwh, most, f"at least energy_kwh and {finite}")
        object.__setattr__(self, "departure_hours", None)
        if departure_hours is not None:
            keep("departure_hours", departure_hours, 0.0, np.inf, "zero or more")

    def __len__(self) -> int:
        return self.power_kw.size

    def __repr__(self) -> str:
        return (
            f"<Fleet of {len(self)} devices, {self.power_kw.sum():g} kW, "
            f"{self.energy_kwh.sum():g} kWh>"
        )

    @property
    def time_to_go_hours(self) -> Floats:
        """How long each device can run at its rating."""
        return self.efficiency * self.energy_kwh / self.power_kw

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each device, which ``read_fleet`` reads back."""
        import pandas as pd

        arrays = {
            field.name: getattr(self, field.name) for field in fields(self) if field.name != "names"
        }
        index = None if self.names is None else pd.Index(self.names, name="name")
        return pd.DataFrame(
            {name: array for name, array in arrays.items() if array is not None}, index
        )

    def to_dict(self) -> dict[str, Any]:
        """A form that JSON can hold, and so a saved spec or a Minari dataset. Envs accept it."""
        arrays = ("power_kw", "energy_kwh", "efficiency", "capacity_kwh", "charge_efficiency")
        found: dict[str, Any] = plain.VERSION | {
            name: getattr(self, name).tolist() for name in arrays
        }
        if self.names is not None:
            found["names"] = list(self.names)
        if self.departure_hours is not None:  # JSON has no infinity
            found["departure_hours"] = [
                h if h < np.inf else None for h in self.departure_hours.tolist()
            ]
        return found

    @classmethod
    def from_dict(cls, given: Mapping[str, Any]) -> "Fleet":
        names = [field.name for field in fields(cls)]
        found = plain.entries("fleet", given, names[:2], names[2:])
        if isinstance(leaves := found.get("departure_hours"), list):
            found["departure_hours"] = [np.inf if hours is None else hours for hours in leaves]
        return cls(**found)


def full_hours(fleet: Fleet) -> Floats:
    """Each device's time-to-go when it is full."""
    return fleet.efficiency * fleet.capacity_kwh / fleet.power_kw


def round_trip(fleet: Fleet) -> Floats:
    """The energy that each device delivers for each unit that it absorbs."""
    return fleet.efficiency * fleet.charge_efficiency
