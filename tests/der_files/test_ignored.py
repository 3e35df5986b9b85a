"""Reserves, statuses, weather-dependent generators, and the surplus under a firm supply."""

import json
from contextlib import nullcontext
from importlib.resources import files

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from playing import ROOT, same

import der_env
from baselines import evaluate
from der_env import read_fleet, read_generators

DATA = ROOT / "examples" / "data"
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize(
    ("content", "energy", "capacity"),
    [
        ("kW,capacity_kwh,soc,keep\n1,10,0.8,0.2\n1,10,0.1,0.5", [6, 0], [8, 5]),
        ("kW,kWh,keep (%)\n1,10,20\n1,20,0", [8, 20], [8, 20]),
        ("kW,hours,keep\n5,2,0.1\n5,4,1", [9, 0], [9, 0]),
        ("kW,stored kWh,capacity kWh,keep (Wh)\n1,7,10,2000\n1,4,5,0", [5, 4], [8, 5]),
    ],
)
def test_a_reserve_comes_off_the_energy_and_the_capacity(file, content, energy, capacity):
    is_below = "0.1,0.5" in content
    with pytest.warns(UserWarning, match="below the minimum") if is_below else nullcontext():
        fleet = read_fleet(file(content), reserve_column="keep")
    assert [*fleet.energy_kwh, *fleet.capacity_kwh] == pytest.approx(energy + capacity)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("kW,stored kWh,keep\n1,7,0.2", "share of the capacity"),
        ("kW,kWh,keep (%)\n1,7,120", "at most 100%"),
        ("kW,kWh,keep\n1,7,0.2\n1,7,", "empty in 1 of 2 rows"),
        ("kW,capacity kWh,keep kWh\n1,7,8", "at most the capacity"),
    ],
)
def test_a_reserve_that_makes_no_sense(file, content, message):
    with pytest.raises(ValueError, match=message):
        read_fleet(file(content), reserve_column="keep")


@pytest.mark.parametrize(
    ("heading", "cells", "option"),
    [
        ("Backup Reserve (%)", (20, 30), "--minimum-column"),
        ("Reserve SoC", (0.2, 0.3), "--minimum-column"),
        ("SOCmin", (0.2, 0), "--minimum-column"),
        ("Minimum state of charge", ("20%", "5%"), "--minimum-column"),
        ("DoD", (80, 90), "--minimum-column"),
        ("Online", (1, 0), "--where"),
        ("In service", ("yes", "no"), "--where"),
        ("Status", ("Retired", "Retired"), "--where"),
        ("min_soc", (0, 0), None),
        ("DoD", (100, 100), None),
        ("Spinning Reserve", ("Y", "N"), None),
        ("Status", ("OP", "OP"), None),
        ("State", ("CA", "TX"), None),
        ("Online date", ("2020-01-05", "2021-03-04"), None),
        ("Online year", (2020, 2021), None),
    ],
)
def test_unused_columns_that_matter_are_warned_of(file, heading, cells, option):
    path = file(f"kW,capacity_kwh,{heading}\n" + "".join(f"1,2,{cell}\n" for cell in cells))
    if option is None:
        same(read_fleet(path).energy_kwh, [2, 2])
        return
    with pytest.warns(UserWarning, match=option):
        same(read_fleet(path).energy_kwh, [2, 2])


def test_wind_and_solar_are_found_by_fuel_or_else_by_name(file):
    rows = "name,MW,units,mttf_hours,mttr_hours{}\nWind Gap,100,1,900,9{}\nWindsor,50,1,900,9{}\n"
    rows += "Solar 2,20,3,900,9{}"
    with pytest.warns(UserWarning, match="160 MW of wind or solar, in 2 rows"):
        read_generators(file(rows.format("", "", "", "")))
    with pytest.warns(UserWarning, match='60 MW .* 1 row,.*"Fuel!=SUN"'):
        read_generators(file(rows.format(",Fuel", ",Coal", ",Gas", ",SUN")))


def test_the_wind_and_solar_of_rts_gmlc():
    path = files("dispatches_data.packages.rts_gmlc") / "SourceData" / "gen.csv"
    table = pd.read_csv(path).query("`PMax MW` > 0")
    weather_mw = table[table["Fuel"].isin(["Wind", "Solar"])]["PMax MW"].sum()
    with (
        pytest.warns(UserWarning, match="never fails"),
        pytest.warns(UserWarning, match=f"{weather_mw:,.1f} MW of wind or solar"),
    ):
        read_generators(table, generator_capacity_column="PMax MW", outage_rate_column="none")


def test_python_and_the_shell_agree_on_what_a_firm_supply_leaves_to_charge_from(bench):
    options = {"firm": "12.5MW", "start": "2025-07-20 00:00", "hours": 72}
    flags = [f"--{name}={value}" for name, value in options.items()]
    flags += ["--fleet", DATA / "fleet.csv", "--requests", DATA / "demand.csv", "--agents", "pop"]
    shell = json.loads(bench("run", "--env", "DERFleetRecharge-v0", *flags, "--json")[1])
    floored = der_env.read_requests(DATA / "demand.csv", **options)
    assert floored.request_kw.min() == 0

    def ceiling(requests):
        arguments = {"fleet": DATA / "fleet.csv", "requests": requests, "episodes": 1}
        return evaluate("pop", "DERFleetRecharge-v0", **arguments).ceiling[0]

    assert ceiling(floored) == ceiling(floored.to_dict()) == shell["ceiling_hours"]
    assert ceiling(floored.request_kw) < shell["ceiling_hours"]
    same(
        gym.make("DERFleet-v0", requests=floored).unwrapped.scenario.windows.series.request_kw,
        floored.request_kw,
    )


def test_windows_keep_their_surplus_too():
    options = {"firm": "12.5MW", "hours": 24, "split": "2025-08-01"}
    system = DATA / "demand.csv", DATA / "generators.csv"
    for make in (
        lambda **more: der_env.read_request_windows(system[0], **options, **more)[0],
        lambda **more: der_env.shortfall_windows(*system, events=20, **more)[0],
    ):
        played = []
        for windows in (make(), make(surplus=True)):
            env = gym.make("DERFleetRecharge-v0", requests=windows).unwrapped
            env.reset(seed=1)
            played.append(env.requests_kw)
        same(*played)
        assert played[0].min() < 0


@pytest.mark.filterwarnings("ignore:.*free energy")
def test_a_study_takes_firm_as_a_supply_and_reads_its_file_once(bench, monkeypatch):
    from der_files import requests

    paths = [DATA / f"{name}.csv" for name in ("fleet", "demand", "generators")]
    with_supply = der_env.adequacy_study(*paths, years=50, supply=np.full(8760, 9000.0)).to_dict()
    floored = der_env.read_requests(paths[1], firm="9MW")
    in_python = der_env.adequacy_study(paths[0], floored, paths[2], years=50).to_dict()
    readings, read = [], requests.read_series
    monkeypatch.setattr(requests, "read_series", lambda *a: readings.append(1) or read(*a))
    flags = ["--fleet", paths[0], "--requests", paths[1], "--generators", paths[2], "--years", 50]
    shell = json.loads(bench("adequacy", *flags, "--firm", "9MW", "--json")[1])
    assert len(readings) == 1
    for key in ("demand_kwh", "supply_kwh", "peak_kw", "net_peak_kw"):
        expected = pytest.approx(with_supply["inputs"][key])
        assert in_python["inputs"][key] == expected and shell["inputs"][key] == expected


@pytest.mark.parametrize("heading", ["min_soc", "soc_min", "Min SoC", "min state of charge"])
def test_min_in_a_reserves_heading_is_not_minutes(heading):
    table = pd.DataFrame({"power_kw": 10, "capacity_kwh": 100, "SoC (%)": 80, heading: [0.2]})
    with pytest.warns(UserWarning, match="--minimum-column"):
        read_fleet(table)
    assert read_fleet(table, reserve_column=heading).energy_kwh == pytest.approx([60])
