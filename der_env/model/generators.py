"""Generating units that fail and are repaired at random, for adequacy studies."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from der_env.arrays import Floats
from der_env.model import checks, frames
from der_env.model.frames import HoursLike

MAX_UNITS = 100_000
# A mean time that is shorter than the step by less than this share counts as one step.
_ROUNDING_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False, init=False)
class Generators:
    """Generating units, each of which is either fully available or out of service.

    ``capacity_kw`` has an entry for each kind of unit. The other numeric arguments take either an
    entry for each kind, or one number for all. The times may be timedeltas, and a pandas Series of
    capacities or times is read in the unit that its name gives.

    ``len(generators)`` is the number of units, not of kinds.

    Args:
        capacity_kw: The capacity of one unit of each kind.
        mttf_hours: The mean time to failure, counted from the last repair. A unit with ``inf``
            never fails.
        mttr_hours: The mean time to repair.
        count: How many units of each kind there are. Units fail independently of each other.
        names: A label for each kind, for messages.

    Attributes:
        capacity_kw: The capacities. Like every array here, it is read-only, with a float for each
            kind of unit.
        mttf_hours: The mean times to failure.
        mttr_hours: The mean times to repair.
        count: The numbers of units.
        names: The labels as text, or ``None`` if none were given.

    Raises:
        ValueError: If there are no units or over 100,000, if the lengths differ, if a value is not
            above zero, if a count is not whole, or if anything but ``mttf_hours`` is infinite.
            Also if a Series is named for the wrong kind of unit, or if two Series have the same
            labels in different orders.

    Example:
        >>> Generators(capacity_kw=[500, 200], mttf_hours=960, mttr_hours=40, count=[2, 3])
        <Generators: 5 units, 1600 kW>
    """

    capacity_kw: Floats
    mttf_hours: Floats
    mttr_hours: Floats
    count: Floats
    names: tuple[str, ...] | None

    def __init__(
        self,
        capacity_kw: ArrayLike,
        mttf_hours: HoursLike,
        mttr_hours: HoursLike,
        count: ArrayLike = 1,
        *,
        names: Iterable[object] | None = None,
    ) -> None:
        frames.check_aligned([capacity_kw, mttf_hours, mttr_hours, count, names])
        capacities = checks.vector(
            "capacity_kw", frames.in_model_unit("capacity_kw", capacity_kw, "power")
        )
        n_kinds = capacities.size
        labels = None if names is None else tuple(map(str, names))
        if n_kinds == 0 or (labels and len(labels) != n_kinds):
            raise ValueError(
                "generators need at least one capacity, and as many names as capacities"
            )
        object.__setattr__(self, "names", labels)
        times_to_failure = frames.in_model_unit("mttf_hours", mttf_hours, "time")
        times_to_repair = frames.in_model_unit("mttr_hours", mttr_hours, "time")

        def store(name: str, given: object, rule: str, *, most: float, whole: bool = False) -> None:
            """Check an argument, and set the field of the same name."""
            values = checks.vector(name, given, n_kinds)
            good = (values > 0) & (values <= most)
            if whole:
                good &= values == np.floor(values)
            checks.require(name, values, good, rule, item="generator", labels=labels)
            object.__setattr__(self, name, values)

        store("capacity_kw", capacities, "above zero and finite", most=checks.MAX_VALUE)
        store("mttf_hours", times_to_failure, "above zero", most=np.inf)
        store("mttr_hours", times_to_repair, "above zero and finite", most=checks.MAX_VALUE)
        store("count", count, "a whole number above zero", most=checks.MAX_VALUE, whole=True)
        checks.within_limit("the number of generating units", self.count.sum(), MAX_UNITS)

    def __len__(self) -> int:
        return int(self.count.sum())

    def __repr__(self) -> str:
        return f"<Generators: {len(self)} units, {self.total_kw:g} kW>"

    @property
    def total_kw(self) -> float:
        """The capacity of all the units together."""
        return float(self.capacity_kw @ self.count)

    def units(self, step_hours: float) -> Floats:
        """Each unit's capacity, and its chances of changing state in one step.

        Args:
            step_hours: The length of a step of the simulation.

        Returns:
            An array with a row for each unit, so that a kind has ``count`` rows. Its three columns
            are the capacity in kW, the probability that an available unit fails in a step, and the
            probability that a failed unit is repaired in a step. Each probability is the step over
            the mean time, and at most 1.

        Raises:
            ValueError: If a unit that can fail has a mean time that is shorter than the step.
        """
        never_fails = np.isinf(self.mttf_hours)
        shortest_hours = step_hours * (1 - _ROUNDING_TOLERANCE)
        rule = f"at least the demand's step of {step_hours:g} h"
        for name, hours in (("mttf_hours", self.mttf_hours), ("mttr_hours", self.mttr_hours)):
            good = (hours >= shortest_hours) | never_fails
            checks.require(name, hours, good, rule, item="generator", labels=self.names)
        failure_chance = np.minimum(step_hours / self.mttf_hours, 1.0)
        repair_chance = np.minimum(step_hours / self.mttr_hours, 1.0)
        kinds = np.column_stack([self.capacity_kw, failure_chance, repair_chance])
        return kinds.repeat(self.count.astype(int), axis=0)
