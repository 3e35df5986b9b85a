"""The adequacy study beside ASSETRA, on IEEE RTS-79 with five stores and one thread.

It needs the ``dev`` extra, and ``pip install assetra``. Exits with status 1 if a target is missed.
"""

import os

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"

import sys
import warnings

import gen_adequacy
import numpy as np
import pandas as pd
import xarray as xr
from assetra.contribution import EffectiveLoadCarryingCapability
from assetra.metrics import ExpectedUnservedEnergy
from assetra.simulation import ProbabilisticSimulation
from assetra.system import EnergySystem, EnergySystemBuilder
from assetra.units import DemandUnit, StochasticUnit, StorageUnit
from speed import median_seconds

import der_env
from der_studies.adequacy.grid import Grid
from der_studies.adequacy.simulation import AdequacySimulation

warnings.filterwarnings("ignore", "Converting non-nanosecond")  # ASSETRA's own times
RTS = gen_adequacy.ieee_rts()
STORES_MWH = (240, 187.5, 135, 82.5, 30)
TIMES = pd.date_range("2001-01-01", periods=RTS.load_profile.size, freq="h")


def system(grid: bool, stores: bool) -> EnergySystem:
    def hourly(values: object) -> xr.DataArray:
        return xr.DataArray(np.zeros(TIMES.size) + values, {"time": TIMES})

    builder = EnergySystemBuilder()
    if grid:
        builder.add_unit(DemandUnit(0, hourly(RTS.load_profile)))
        for k, unit in enumerate(u for u in RTS.gen_list for _ in range(u.unit_count)):
            size, rate = unit.unit_capacity, 1 - unit.unit_availability
            builder.add_unit(StochasticUnit(1 + k, size, hourly(size), hourly(rate)))
    for k, mwh in enumerate(STORES_MWH if stores else ()):
        builder.add_unit(StorageUnit(100 + k, 60, 60, 60, mwh, 1.0))
    return builder.build()


def their_years() -> None:
    simulation = ProbabilisticSimulation(TIMES[0], TIMES[-1], 100)
    simulation.assign_energy_system(WHOLE)
    simulation.run()
    ExpectedUnservedEnergy(simulation).evaluate()


def their_elcc() -> None:
    simulation = ProbabilisticSimulation(TIMES[0], TIMES[-1], 100)
    EffectiveLoadCarryingCapability(BARE, simulation, ExpectedUnservedEnergy).evaluate(STORES)


WHOLE, BARE, STORES = system(True, True), system(True, False), system(False, True)
rows = [
    (u.unit_capacity * 1e3, 1 / u.unit_fail_rate, 1 / u.unit_repair_rate, u.unit_count)
    for u in RTS.gen_list
]
grid = Grid.of(1000 * RTS.load_profile, der_env.Generators(*zip(*rows, strict=True)))
fleet = der_env.Fleet([60_000] * 5, 1000 * np.array(STORES_MWH))

ours, theirs, study, elcc, target = median_seconds(
    lambda: AdequacySimulation(grid, [fleet], 30_000, 0).assess(),
    their_years,
    lambda: der_env.adequacy_study(fleet, grid.demand, grid.generators),
    their_elcc,
    lambda: der_env.adequacy_study(fleet, grid.demand, grid.generators, target="2.4h"),
    rounds=3,
)
ratio = (30_000 / ours) / (100 / theirs)
print(
    f"years a second: {30_000 / ours:,.0f} against {100 / theirs:.0f}, {ratio:.0f} × (target ≥ 300)"
)
print(
    f"10,000 years with both credits: {study:.2f} s, against {elcc:.2f} s for ELCC from 100 years"
)
print(f"with a target: {target:.2f} s, {target / study:.1f} × as long (target ≤ 3)")
sys.exit(ratio < 300 or study >= elcc or target > 3 * study)
