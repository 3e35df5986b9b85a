"""What storage is worth on the RTS-GMLC test system, by duration. It needs the ``data`` extra.

The data are provided by the National Renewable Energy Laboratory (NREL), which Alliance for
Sustainable Energy, LLC operates for the U.S. Department of Energy. Its licence asks that you credit
DOE/NREL/ALLIANCE in any publication that results from them.
"""

from importlib.resources import files
from pathlib import Path

import der_env

DATA = Path(str(files("dispatches_data.packages.rts_gmlc")))
RATING_KW, HOURS = 1_000_000, (1, 2, 4, 8)


def profile(name: str) -> der_env.Requests:
    (path,) = (DATA / "timeseries_data_files" / name).glob("DAY_AHEAD_*.csv")
    return der_env.read_requests(path, column="all", unit="MW")


generators = der_env.read_generators(
    DATA / "SourceData" / "gen.csv",
    where={"Unit Type": ["CT", "CC", "STEAM", "NUCLEAR"]},
    generator_capacity_column="PMax MW",
    outage_rate_column="none",
)
demand, supply = profile("Load"), [profile(name) for name in ("WIND", "PV", "RTPV", "Hydro")]

if __name__ == "__main__":
    print("1,000 MW of storage with a round trip of 85%, at 2.4 h of lost load a year")
    for hours in HOURS:
        fleet = der_env.Fleet([RATING_KW], [RATING_KW * hours])
        study = der_env.adequacy_study(
            fleet, demand, generators, supply=supply, target="2.4h", round_trip=0.85
        )
        target = study.to_dict()["target"]
        credit, low, high = (kw / 1000 for kw in (target["credit_kw"], *target["credit_kw_ci"]))
        print(f"{hours} h: a credit of {credit:.0f} [{low:.0f}, {high:.0f}] MW")
    print(
        f"Alone, the system carries {target['shift_without_fleet_kw'] / 1000:,.0f} MW more demand."
    )
    print("Data: DOE/NREL/ALLIANCE.")
