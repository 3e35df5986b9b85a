"""Reading fleets and requests: each variant gives the clean result, or names the cause."""

import zipfile
from datetime import datetime, timedelta

import gymnasium as gym
import numpy as np
import openpyxl
import pytest
from playing import same, total

from der_env import read_fleet, read_request_windows, read_requests

CLEAN = "name,power_kw,energy_kwh\nCafé,1250.5,2501\nB,300,1200\n"
FLEETS = {
    "clean": CLEAN,
    "bom and crlf": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "bare cr": CLEAN.replace("\n", "\r"),
    "utf-16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.encode("cp1252"),
    "excel's hint": "sep=|\n" + CLEAN.replace(",", "|"),
    "title": "Battery power and energy, 2024\nSource,Ops\n,,\n" + CLEAN + "\n,,\nSource: ops\n",
    "german": "Name;Leistung [kW];Kapazität [kWh]\nCafé;1.250,5;2.501\nB;300;1.200\n",
    "french": "Nom;Puissance (kW);Énergie (kWh)\nCafé;1\u202f250,5;2 501\nB;300;1 200\n",
    "thousands": 'NAME,POWER KW,ENERGY KWH\nCafé,"1,250.5","2,501"\nB,300,"1,200"\n',
    "mixed units": "name,PowerMW,Energy (Wh)\nCafé,1.2505,2501000\nB,0.3,1.2e6\n",
    "split units": "name,Power (k W),Energy (Mega-Watt hours)\nCafé,1250.5,2.501\nB,300,1.2\n",
    "unit row": "name,power,energy\n-,MW,[MWh]\nCafé,1.2505,2.501\nB,0.3,1.2\n",
    "units in cells": "name,power,energy\nCafé,1250.5 kW,2501 kWh\nB,300 kW,1200 kWh\n",
    "percent": "name,kW,Capacity (kWh),State of charge\nCafé,1250.5,5002,50\nB,300,1200,100\n",
    "percent signs": "name,kW,Capacity (kWh),SoC\nCafé,1250.5,5002,50%\nB,300,120000,1%\n",
    "fraction": "name,kW,Capacity (kWh),soc\nCafé,1250.5,5002,0.5\nB,300,1200,1\n",
    "duration": "name,kW,Duration (min)\nCafé,1250.5,120\nB,300,240\n",
    "charge rate": "name,Charge (kW),Discharge (kW),kWh,Cost ($/kWh)\n"
    "Café,1,1250.5,2501,9\nB,1,300,1200,9\n",
}


@pytest.mark.parametrize("content", FLEETS.values(), ids=FLEETS)
def test_fleet_variants(file, content):
    fleet = read_fleet(file(content))
    assert fleet.power_kw == pytest.approx([1250.5, 300])
    assert fleet.energy_kwh == pytest.approx([2501, 1200])
    assert fleet.names == ("Café", "B")


@pytest.mark.parametrize(
    ("content", "message", "option", "energy"),
    [
        ("power,kWh\n1,2", "column 'power'.*--power-unit", {"power_unit": "MW"}, [2]),
        ("kW,a kWh,b kWh\n1,2,3", "'a kWh'.*'b kWh'.*--energy-column", {"energy_column": 3}, [3]),
        ("kW;kWh\n1;1.200", "row 2, column 'kWh'.*--decimal", {"decimal": ","}, [1200]),
        ('kW,kWh\n1,"1,200"', "row 2.*--decimal", {"decimal": "."}, [1200]),
        ("id,kW,kWh\nA,1,2\nTotal,1,2", "row 3.*id!=Total", {"where": "id!=total"}, [2]),
        ("id,kW,kWh\nA,1,2\nB,2,2\n,3,4", "row 4.*totals", {"where": ["id!="]}, [2, 2]),
        ("id,kW,kWh\nA,1,2\nB,0,2", "row 3, column 'kW'.*above zero", {"where": {"id": "a"}}, [2]),
        (
            "kW,Capacity kWh,soc\n1,8,0.5\n1,8,50",
            "--share-unit",
            {"share_unit": "percent"},
            [0.04, 4],
        ),
        ("kW,Capacity kWh,soc %\n1,8,0.5", "--share-unit", {"share_unit": "fraction"}, [4]),
        ("kW,Energy kWh,soc\n1,8,0.5", "--capacity-column", {"capacity_column": "energy"}, [4]),
        (
            "kW,kWh,Round-trip efficiency\n1,8,90",
            "--efficiency-column",
            {"efficiency_column": 3},
            [8],
        ),
        ("kW,Capacity kWh,Fill %\n1,8,50", "--soc-column", {"soc_column": "fill"}, [4]),
        ("kW,kWh,Qty\n1,8,3", "--count-column", {"count_column": "qty"}, [24]),
        ("kW,Min kWh,Capacity kWh\n1,1,8", "--capacity-column", {"capacity_column": 3}, [8]),
        (
            "kW,kWh\n1,1\n1,1\n1,1\n1,1\n4,4",
            "row 6.*totals",
            {"name_column": "none"},
            [1] * 4 + [4],
        ),
        ("kW,Energy (1000 kWh)\n1,8", "--energy-unit", {"energy_unit": "MWh"}, [8000]),
        (
            "1;2\n3;4",
            "--power-column",
            {"power_column": 1, "energy_column": 2, "power_unit": "kW", "energy_unit": "kWh"},
            [2, 4],
        ),
        (
            "name,kW,kWh\nСевер,1,2".encode("cp1251"),
            "row 2.*--encoding",
            {"encoding": "cp1251"},
            [2],
        ),
    ],
)
def test_an_open_fleet_names_the_option_that_settles_it(file, content, message, option, energy):
    with pytest.raises(ValueError, match=f"input.csv.*{message}"):
        read_fleet(file(content))
    assert read_fleet(file(content), **option).energy_kwh == pytest.approx(energy)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("kW,kWh\n", "no rows"),
        ("kW,kWh\n1,-2", "row 2, column 'kWh'.*zero or more"),
        ("kW,kWh\n1,2\n1,", "row 3.*empty"),
        ("kW,kWh\n1,n/a\n1,2", "row 2.*'n/a'"),
        ("name,kW,kWh\nA,n/a,n/a\nB,1,2", "row 2.*'n/a'"),
        ("kW,kWh\n1,2\n1,nan", "row 3"),
        ("kW,kWh\n1,2\n1,1_0", "row 3"),
        ("kW,kWh\n1,2\n1,2\n1,1,200", "row 4.*3 cells"),
        ("kW;kWh\n1;1.5\n1;2,5", "row 3"),
        ('name,kW,kWh\n"A,1,2\nB,1,2\n', "row 2.*never closed"),
        ("kW,energy\n1,2 kWh\n1,2 MWh", "one known unit"),
        ("kW,kWh,efficiency\n1,2,0.9\n1,2,1.2", "row 3"),
        ("kW,Energy kWh,Capacity kWh\n1,3,2", "at most the capacity"),
        (b"PK\x03\x04broken", "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0", "old .xls"),
    ],
)
def test_a_broken_fleet_names_the_cause(file, content, message):
    with pytest.raises(ValueError, match=message):
        read_fleet(file(content))


def series(style, first=datetime(2024, 3, 13, 23), values=(1500.5, 2000, 0, 30), minutes=30):
    times = (first + timedelta(minutes=minutes * k) for k in range(len(values)))
    return "".join(f"{time:{style}},{value}\n" for time, value in zip(times, values, strict=True))


STYLES = ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%SZ", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p"]
STYLES += [
    "%d.%m.%y %H:%M:%S",
    '"%a, %b %d, %Y %H:%M"',
    "%d-%b-%Y %H:%M UTC",
    "%Y-%m-%d %H:%M CET",
    "%Y%m%d%H%M",
    "%H:%M",
]
REQUESTS = {style: "Time,Load (kW)\n" + series(style) for style in STYLES} | {
    "date and time": "Date,Time,Load kW\n" + series("%d/%m/%Y,%H:%M"),
    "newest first": "time,kw\n" + "".join(reversed(series(STYLES[0]).splitlines(True))),
    "energy": "time,Consumption (kWh)\n" + series(STYLES[0], values=(750.25, 1000, 0, 15)),
    "total": "Report\n\ntime,kw\n" + series(STYLES[0]) + "\nTotal,3530.5\n",
    "elapsed": "Time (h),MW\n0,1.5005\n0.5,2\n1,0\n1.5,0.03",
    "unix": "timestamp,kW\n1700000000,1500.5\n1700001800,2000\n1700003600,0\n1700005400,30",
    "offsets": "time;kW\n2024-03-31 01:00+01:00;1500,5\n2024-03-31 01:30+01:00;2000\n"
    "2024-03-31 03:00+02:00;0\n2024-03-31 03:30+02:00;30",
    "a stray semicolon": "Report\nTime;kW\n0:00;1500,5;\n0:30;2000,0\n1:00;0,0\n1:30;30,0",
    "clocks go back": "time,kW\n2024-10-27 02:00,1500.5\n2024-10-27 02:30,2000\n"
    "2024-10-27 02:00,0\n2024-10-27 02:30,30",
}


@pytest.mark.parametrize("content", REQUESTS.values(), ids=REQUESTS)
def test_request_variants(file, content):
    requests = read_requests(file(content))
    assert requests.request_kw == pytest.approx([1500.5, 2000, 0, 30])
    assert requests.step_hours == 0.5


SPRING = "time,kW\n2024-03-31 00:00,1\n2024-03-31 01:00,2\n2024-03-31 03:00,3\n2024-03-31 04:00,4"
GAPPY = "time,kW\n" + series(STYLES[0], values=(1, "", 3, 4))


@pytest.mark.parametrize(
    ("content", "message", "option", "kw"),
    [
        ("1.5\n2\n", "--unit", {"unit": "MW"}, [1500, 2000]),
        ("1,5\n2,25\n", "--unit", {"unit": "kW"}, [1.5, 2.25]),
        ("kW\n1,500\n2,250\n", "--decimal", {"decimal": "."}, [1500, 2250]),
        ("kW\n1.500\n2.250\n", "--decimal", {"decimal": "."}, [1.5, 2.25]),
        ("kWh\n1\n2\n", "--request-hours", {"request_hours": 0.25}, [4, 8]),
        ("period,kW\n1,5\n2,6", "--request-hours", {"request_hours": 0.5}, [5, 6]),
        ("at,kW\nD1 0:15,5\nD1 0:30,6", "row 2.*not a date", {"time_column": "none"}, [5, 6]),
        ("a MW,b MW\n1,2", "--column", {"column": "b"}, [2000]),
        ("kW\n-1\n2", "row 2.*negative.*--firm 0", {"firm": 0}, [0, 2]),
        ("MW\n-1\n2", "negative", {"firm": "500 kW", "surplus": True}, [-1500, 1500]),
        ("date,kW\n01/02/2024,1\n02/02/2024,2", "--date-order", {"date_order": "dmy"}, [1, 2]),
        (SPRING, "row 4.*--timezone", {"timezone": "Europe/Berlin"}, [1, 2, 3, 4]),
        (GAPPY, "row 3.*empty.*--start", {"start": "2024-03-14", "hours": 1}, [3, 4]),
        (SPRING.replace("03-31", "06-12"), "row 4.*missing", {"hours": 2}, [1, 2]),
        (
            "time,area,kW\n00:00,a,1\n00:00,b,5\n01:00,a,2\n01:00,b,6",
            "row 3.*--where",
            {"where": "area=b"},
            [5, 6],
        ),
    ],
)
def test_open_requests_name_the_option_that_settles_them(file, content, message, option, kw):
    with pytest.raises(ValueError, match=f"input.csv.*{message}"):
        read_requests(file(content))
    assert read_requests(file(content), **option).request_kw == pytest.approx(kw)


@pytest.mark.parametrize(
    ("content", "option", "message"),
    [
        (SPRING, {"start": "2025-01-01"}, "no row is at"),
        (SPRING, {"start": "01/02/2024"}, "not a clear date"),
        (SPRING, {"start": "2024-03-31 03:00", "hours": 5}, "ends after 2 h"),
        (SPRING, {"hours": 1.5}, "whole multiple"),
        (SPRING, {"unit": "MW"}, "it is in kW"),
        (SPRING, {"firm": "1,500"}, "--firm"),
        (SPRING, {"timezone": "Nowhere"}, "--timezone"),
        ("kW\n1\n2\n\n3\n", {}, "row 5.*missing value"),
        ("kW\n\n2\n3\n", {}, "row 3.*missing value"),
        ("kW\nn/a\n1\n2\n", {}, "row 2"),
        ("n/a\n1\n2\n", {"unit": "kW"}, "row 1"),
        ("kW\n1\n2\n3\n4\n10\n", {}, "row 6.*total"),
        (
            "time,kW\n01/02/2024 00:00,1\n01/02/2024 01:00,1",
            {"start": "2024-01-02"},
            "--date-order",
        ),
    ],
)
def test_broken_requests_name_the_cause(file, content, option, message):
    with pytest.raises(ValueError, match=message):
        read_requests(file(content), **option)


def test_periods_of_the_day_with_a_clock_change(file):
    days = {"2024-03-30": 48, "2024-03-31": 46, "2024-04-01": 48}
    rows = [f"{day},{k + 1},{k}\n" for day, count in days.items() for k in range(count)]
    path = file("Date,Period,kW\n" + "".join(rows))
    assert (len(read_requests(path)), read_requests(path).step_hours) == (142, 0.5)
    same(read_requests(path, start="2024-03-31 23:30", hours=1).request_kw, [45, 0])


def test_workbooks(book):
    times = [[datetime(2024, 1, 2, k), 5 * k] for k in range(3)]
    path = book(
        Fleet=[
            ["My fleet"],
            [],
            [None, "Unit", "MW", "MWh", "Efficiency"],
            [None, 7, 1, "2.5", 0.9],
        ],
        Load=[["When", "Demand (kW)"], *times],
    )
    with pytest.raises(ValueError, match="'Fleet', 'Load'; choose with --sheet"):
        read_fleet(path)
    fleet, requests = read_fleet(path, sheet="fleet"), read_requests(path, sheet="Load")
    assert (fleet.names, fleet.time_to_go_hours[0]) == (("7",), pytest.approx(2.25))
    assert (list(requests.request_kw), requests.start) == ([0, 5, 10], datetime(2024, 1, 2))


def test_a_sheet_of_notes_needs_no_option(book):
    path = book(Notes=[["Exported in 2024"]], Data=[["kW", "kWh"], [1, 2]])
    assert len(read_fleet(path)) == 1


def test_oversized_files_are_refused(book, tmp_path):
    path = book(Fleet=[["kW", "kWh"], [1, 2]])
    workbook = openpyxl.load_workbook(path)
    workbook["Fleet"]["XFD1000000"] = 1
    workbook.save(tmp_path / "far.xlsx")
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * 40_000_000)
    with open(tmp_path / "long.csv", "wb") as sparse:
        sparse.truncate(2**30)
    for name in ("input.xlsx", "far.xlsx", "long.csv"):
        with pytest.raises(ValueError, match="above the limit"):
            read_fleet(tmp_path / name)


def test_gym_make_reads_paths(tmp_path):
    (tmp_path / "f.csv").write_text("kW,kWh,Departure (h)\n1,9,1\n1,0.5,\n")
    (tmp_path / "r.csv").write_text("time,kW\n" + series(STYLES[0], values=[1] * 8))
    files = {"fleet": tmp_path / "f.csv", "requests": str(tmp_path / "r.csv")}
    assert total(gym.make("DERFleetDepartures-v0", **files)) == pytest.approx(1.5)
    assert total(gym.make("DERFleetDepartures-v0", **files, step_hours=0.1)) == pytest.approx(1.5)


def test_windows_have_demand_no_gap_and_share_no_day(file):
    demand = [100 + k if k % 24 > 15 else 0 for k in range(24 * 6)]  # the value tells the hour
    demand[42] = "MISSING"
    path = file("time,kW\n" + series(STYLES[0], datetime(2024, 1, 1), demand, 60))
    seen = []
    for windows in read_request_windows(path, hours=12, split="2024-01-04", firm=100):
        env = gym.make("DERFleet-v0", requests=windows).unwrapped
        starts = set()
        for seed in range(300):
            env.reset(seed=seed)
            first = int(env.requests_kw[0])
            same(env.requests_kw, np.maximum(np.array(demand[first : first + 12]) - 100, 0))
            starts.add(first)
        seen.append(starts)
    assert seen[0] == {*range(16, 24), *range(43, 48)}
    assert seen[1] == {*range(88, 96), *range(112, 120)}
    with pytest.raises(ValueError, match="from 2030-01-01, no window"):
        read_request_windows(path, hours=12, split="2030-01-01")
