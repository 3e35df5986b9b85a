"""Write a made-up site with solar, a battery and a diesel generator, for an outage study.

``python examples/make_site.py FOLDER`` writes three CSV files, and overwrites none.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "site")
folder.mkdir(parents=True, exist_ok=True)
rng = np.random.default_rng(0)
times = pd.date_range("2025-01-01", periods=365 * 24, freq="h")
hour_of_day = times.hour.to_numpy() + 0.5  # the middle of each hour
summer = -np.cos(2 * np.pi * (times.day_of_year.to_numpy() + 10) / 365)  # 1 in June, -1 in December


def write(name: str, columns: dict[str, object]) -> None:
    table = pd.DataFrame(columns)
    table.to_csv(
        folder / name,
        mode="x",
        index=False,
        float_format="%.1f",
        date_format="%Y-%m-%d %H:%M",
        lineterminator="\n",
    )


def hump(peak_hour: float, width_hours: float) -> np.ndarray:
    return np.exp(-(((hour_of_day - peak_hour) / width_hours) ** 2))


# The generator can't meet the evening peak alone, so the battery must have some charge left then.
# Its data sheet says that it burns 4.5 litres an hour, and 0.25 more for each kW. So its tank of
# 800 litres holds 800 / 0.25 = 3,200 kWh, and its fuel at no load is 4.5 / 0.25 = 18 kW.
write(
    "fleet.csv",
    {
        "Name": ["Battery", "Diesel generator"],
        "Power (kW)": [100, 70],
        "Capacity (kWh)": [500, 3200],
        "Charge efficiency (%)": [88, 0],
        "Charge power (kW)": [80, 0],
        "Standby (W)": [800, 0],
        "No-load fuel (kW)": [0, 18],
    },
)

usual_kw = 35 + 25 * hump(9, 2.5) + 50 * hump(19, 2.5) - 6 * summer
load_kw = usual_kw * np.repeat(rng.normal(1, 0.08, 365), 24) + rng.normal(0, 4, times.size)
write("load.csv", {"Time": times, "Load (kW)": load_kw})

half_day_hours = 6 + 2 * summer
sun_height = np.maximum(1 - ((hour_of_day - 12) / half_day_hours) ** 2, 0)
clear_sky_kw = 140 * (0.8 + 0.2 * summer) * sun_height
sunshine = np.repeat(rng.beta(2.5, 1.3, 365), 24)  # each day's share of a clear sky's output
write("solar.csv", {"Time": times, "Solar (kW)": clear_sky_kw * sunshine})
print(f"Wrote fleet.csv, load.csv and solar.csv in {folder}")
