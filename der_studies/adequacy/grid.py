"""The demand and the generators of a study, together."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from der_env.arrays import Floats
from der_env.kernels.balance import ROUNDOFF
from der_env.model.generators import Generators
from der_env.model.requests import Requests
from der_studies.adequacy.calendar import Calendar
from der_studies.adequacy.kernels import outages
from der_studies.given import (
    GivenGenerators,
    GivenSeries,
    GivenSupply,
    Supply,
    as_demand,
    as_generators,
)


@dataclass(frozen=True)
class Grid:
    """One area, with no network: all its generators can serve all its demand.

    Attributes:
        demand: The demand as it was given, which is already less any ``firm_kw``.
        generators: The generators as they were given.
        units: A row for each generating unit: its capacity, and its chances in a step to fail and
            to be repaired.
        demand_kw: The demand less all supply, which the generators and the fleet must meet.
        step_hours: The length of a step.
        supply: The supply at each step, and what was found in pairing it with the demand.
    """

    demand: Requests
    generators: Generators
    units: Floats
    demand_kw: Floats
    step_hours: float
    supply: Supply

    @classmethod
    def of(
        cls, requests: GivenSeries, generators: GivenGenerators, supply: GivenSupply = ()
    ) -> "Grid":
        """Reads and checks the arguments of those names to ``adequacy_study``."""
        demand, generators = as_demand(requests), as_generators(generators)
        step_hours = demand.step_hours or 1.0
        paired = Supply.of(supply, demand)
        return cls(
            demand,
            generators,
            units=generators.units(step_hours),
            demand_kw=demand.request_kw - paired.total_kw,
            step_hours=step_hours,
            supply=paired,
        )

    @property
    def steps(self) -> int:
        """How many steps a pass has."""
        return self.demand_kw.size

    @functools.cached_property
    def calendar(self) -> Calendar:
        return Calendar.of(self.demand)

    @functools.cached_property
    def roundoff_kw(self) -> float:
        """A shortfall no larger is round-off, as when demand equals the capacity that is up."""
        return ROUNDOFF * min(self.generators.total_kw, float(np.abs(self.demand_kw).max()))

    @property
    def size_kw(self) -> float:
        """The larger of the capacity and the peak demand, as a scale for tolerances."""
        return max(self.generators.total_kw, float(np.abs(self.demand_kw).max()))

    @property
    def is_certain(self) -> bool:
        """Whether no unit ever fails, so that every pass is the same."""
        _, chance_to_fail, _ = self.units.T
        return not chance_to_fail.any()

    @property
    def gross_kw(self) -> Floats:
        """The demand before any supply, firm or not, is taken off it."""
        return self.demand.request_kw + self.demand.firm_kw

    def gross_kwh(self, extra_kw: float = 0.0) -> Floats:
        """Each step's gross demand, with ``extra_kw`` added. Normalised EUE is a share of it."""
        return self.step_hours * np.maximum(self.gross_kw + extra_kw, 0.0)

    def new_draw_arrays(self) -> tuple[Floats, Floats]:
        """Room for a pass's requests, and for the highest request in each block of steps."""
        return np.empty(self.steps), np.empty(math.ceil(self.steps / outages.BLOCK_STEPS))

    def draw_pass(self, seed: int, index: int) -> tuple[Floats, float]:
        """One pass's requests (the demand less the capacity that is up), and the highest."""
        request_kw, block_peaks_kw = self.new_draw_arrays()
        peak_kw = outages.draw_pass(
            np.uint64(seed), index, self.units, self.demand_kw, request_kw, block_peaks_kw
        )
        return request_kw, peak_kw
