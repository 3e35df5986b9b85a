"""Generating units that fail and are repaired at random."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from der_env.kernels.machine.arrays import Floats
from der_env.model import checks, frames

MAX_UNITS = 100_000


@dataclass(frozen=True, eq=False, init=False)
class Generators:
    """Kinds of unit, each of which is up or down. The last three take one number for all.

    Args:
        capacity_kw: Of one unit.
        mttf_hours: The mean time from a repair to the next failure; ``inf`` for never.
        mttr_hours: The mean time to repair.
        count: How many such units there are. Each fails by itself.
    """

    capacity_kw: Floats
    mttf_hours: Floats
    mttr_hours: Floats
    count: Floats
    names: tuple[str, ...] | None

    def __init__(
        self,
        capacity_kw: ArrayLike,
        mttf_hours: ArrayLike,
        mttr_hours: ArrayLike,
        count: ArrayLike = 1,
        *,
        names: Sequence[str] | None = None,
    ) -> None:
        frames.check_aligned([capacity_kw, mttf_hours, mttr_hours, count, names])
        capacity = checks.vector(
            "capacity_kw", frames.device_values("capacity_kw", capacity_kw, "power")
        )
        labels = None if names is None else tuple(map(str, names))
        if not capacity.size or len(labels or capacity) != capacity.size:
            raise ValueError(
                "generators need at least one capacity, and as many names as capacities"
            )
        object.__setattr__(self, "names", labels)
        for name, given, most in (
            ("capacity_kw", capacity, checks.MAX_VALUE),
            ("mttf_hours", frames.device_values("mttf_hours", mttf_hours, "time"), np.inf),
            (
                "mttr_hours",
                frames.device_values("mttr_hours", mttr_hours, "time"),
                checks.MAX_VALUE,
            ),
            ("count", count, checks.MAX_VALUE),
        ):
            values = checks.vector(name, given, capacity.size)
            good, rule = (
                (values > 0) & (values <= most),
                "above zero" + " and finite" * (most < np.inf),
            )
            if name == "count":
                good, rule = good & (values == np.floor(values)), "a whole number above zero"
            checks.require(name, values, good, rule, "generator", labels)
            object.__setattr__(self, name, values)
        checks.within_limit("the number of generating units", self.count.sum(), MAX_UNITS)

    def __len__(self) -> int:
        return int(self.count.sum())

    def __repr__(self) -> str:
        return f"<Generators: {len(self)} units, {self.total_kw:g} kW>"

    @property
    def total_kw(self) -> float:
        return float(self.capacity_kw @ self.count)

    def units(self, step_hours: float) -> Floats:
        """For each unit: its capacity, and its chances in a step to fail and to be repaired."""
        for name, hours in (("mttf_hours", self.mttf_hours), ("mttr_hours", self.mttr_hours)):
            rule = f"at least the demand's step of {step_hours:g} h"
            good = (hours >= step_hours * (1 - 1e-9)) | np.isinf(self.mttf_hours)
            checks.require(name, hours, good, rule, "generator", self.names)
        chances = np.minimum(step_hours / np.array([self.mttf_hours, self.mttr_hours]), 1.0)
        return np.column_stack([self.capacity_kw, *chances]).repeat(self.count.astype(int), axis=0)
