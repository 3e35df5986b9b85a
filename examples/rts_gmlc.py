"""What storage is worth on the RTS-GMLC test system, by duration. It needs the ``data`` extra.

The data are provided by the National Renewable Energy Laboratory (NREL), which Alliance for
Sustainable Energy, LLC operates for the U.S. Department of Energy. Its licence asks that you credit
DOE/NREL/ALLIANCE in any publication that results from them.
"""

from importlib.resources import files
from pathlib import Path

import der_env

DATA = Path(str(files("dispatches_data.packages.rts_gmlc")))
RATING_KW = 1_000_000
DURATIONS_HOURS = (1, 2, 4, 8)
KW_PER_MW = 1000


def profile(name: str) -> der_env.Requests:
    """The day-ahead series in the folder ``name``, summed over all its areas or plants."""
    (path,) = (DATA / "timeseries_data_files" / name).glob("DAY_AHEAD_*.csv")
    return der_env.read_requests(path, column="all", unit="MW")


# Only thermal units fail at random here. Wind, solar and hydro come in as fixed series of supply.
generators = der_env.read_generators(
    DATA / "SourceData" / "gen.csv",
    where={"Unit Type": ["CT", "CC", "STEAM", "NUCLEAR"]},
    generator_capacity_column="PMax MW",
    outage_rate_column="none",  # use the mean times to failure and to repair instead
)
demand = profile("Load")
supply = [profile(name) for name in ("WIND", "PV", "RTPV", "Hydro")]

if __name__ == "__main__":
    print("1,000 MW of storage with a round trip of 85%, at 2.4 h of lost load a year")
    for hours in DURATIONS_HOURS:
        fleet = der_env.Fleet(power_kw=[RATING_KW], energy_kwh=[RATING_KW * hours])
        study = der_env.adequacy_study(
            fleet, demand, generators, supply=supply, target="2.4h", round_trip=0.85
        )
        target = study.to_dict()["target"]
        credit_mw = target["credit_kw"] / KW_PER_MW
        low_mw, high_mw = (kw / KW_PER_MW for kw in target["credit_kw_ci"])
        print(f"{hours} h: a credit of {credit_mw:.0f} [{low_mw:.0f}, {high_mw:.0f}] MW")
    # This figure doesn't depend on the fleet, so the last study's will do.
    spare_mw = target["shift_without_fleet_kw"] / KW_PER_MW
    print(f"Alone, the system carries {spare_mw:,.0f} MW more demand.")
    print("Data: DOE/NREL/ALLIANCE.")
