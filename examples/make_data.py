"""Write a made-up fleet, a year of demand and generators, for trying the commands.

``python examples/make_data.py FOLDER`` writes three CSV files, and overwrites none.
"""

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
        area = "North" if k % 2 == 0 else "South"
        power_kw = 50 * rng.integers(2, 13)
        duration_hours = rng.choice([1, 2, 4, 8])
        capacity_kwh = power_kw * duration_hours
        soc_percent = rng.integers(60, 101)
        efficiency = rng.choice([0.9, 0.93, 0.96])
        writer.writerow([f"Battery {k + 1}", area, power_kw, capacity_kwh, soc_percent, efficiency])

hours = np.arange(365 * 24)
base_mw = 10
summer_mw = 1.5 * np.exp(-(((hours / 24 - 200) / 70) ** 2))  # a hump around day 200
evening_mw = 3 * np.cos((hours - 18) * np.pi / 12)  # a daily cycle that peaks at 18:00
daily_noise_mw = np.repeat(rng.normal(0, 0.6, 365), 24)
hourly_noise_mw = rng.normal(0, 0.35, hours.size)
weather_mw = daily_noise_mw + hourly_noise_mw
demand_mw = base_mw + summer_mw + evening_mw + weather_mw
with open(folder / "demand.csv", "x", newline="") as file:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["Time", "Demand (MW)"])
    for hour, value_mw in enumerate(demand_mw):
        time = datetime(2025, 1, 1) + timedelta(hours=hour)
        writer.writerow([f"{time:%Y-%m-%d %H:%M}", f"{value_mw:.2f}"])

with open(folder / "generators.csv", "x", newline="") as file:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["name", "capacity_mw", "count", "mttf_hours", "mttr_hours"])
    writer.writerow(["Gas turbine", 3.5, 3, 1200, 50])
    writer.writerow(["Engine", 1.5, 4, 700, 30])
    writer.writerow(["Hydro", 1, 2, 2000, 20])
print(f"Wrote fleet.csv, demand.csv and generators.csv in {folder}")
