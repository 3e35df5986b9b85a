"""Write a made-up fleet, a year of demand and generators, for trying the commands."""

import csv
import sys
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "data")
folder.mkdir(parents=True, exist_ok=True)
rng = np.random.default_rng(0)

with open(folder / "fleet.csv", "x", newline="") as file:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["Name", "Area", "Power (kW)", "Capacity (kWh)", "SoC (%)", "Efficiency"])
    for k in range(12):
        power = 50 * rng.integers(2, 13)
        capacity = power * rng.choice([1, 2, 4, 8])
        state = [rng.integers(60, 101), rng.choice([0.9, 0.93, 0.96])]
        writer.writerow([f"Battery {k + 1}", ["North", "South"][k % 2], power, capacity, *state])

hours = np.arange(365 * 24)
summer = 1.5 * np.exp(-(((hours / 24 - 200) / 70) ** 2))
evening = 3 * np.cos((hours - 18) * np.pi / 12)
weather = np.repeat(rng.normal(0, 0.6, 365), 24) + rng.normal(0, 0.35, hours.size)
with open(folder / "demand.csv", "x", newline="") as file:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["Time", "Demand (MW)"])
    for hour, demand in enumerate(10 + summer + evening + weather):
        time = datetime(2025, 1, 1) + timedelta(hours=hour)
        writer.writerow([f"{time:%Y-%m-%d %H:%M}", f"{demand:.2f}"])

with open(folder / "generators.csv", "x", newline="") as file:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["name", "capacity_mw", "count", "mttf_hours", "mttr_hours"])
    writer.writerow(["Gas turbine", 3.5, 3, 1200, 50])
    writer.writerow(["Engine", 1.5, 4, 700, 30])
    writer.writerow(["Hydro", 1, 2, 2000, 20])
print(f"Wrote fleet.csv, demand.csv and generators.csv in {folder}")
