"""Files as grid operators, meters and planning models write them."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import der_env

FOLDER = Path(__file__).parent / "cases"
CASES = json.loads((FOLDER / "cases.json").read_text())


def check(case, options):
    found = getattr(der_env, case["reader"])(FOLDER / case["file"], **options)
    for name, right in case["right"].items():
        value = getattr(found, name)
        assert str(value) == right if name == "start" else value == pytest.approx(right), name


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_stored_case(case):
    if case["file"] == "transposed.csv":
        with pytest.raises(ValueError, match="times run across the rows"):
            check(case, case["options"])
        return
    if "stops" in case:
        with pytest.raises(ValueError, match=case["stops"]):
            check(case, case["options"])
    if "warns" in case:
        with pytest.warns(UserWarning) as caught:
            check(case if "then" not in case else case | {"right": {}}, case["options"])
        assert re.search(case["warns"], str(caught[0].message))
    if "then" in case or not case.keys() & {"stops", "warns"}:
        with warnings.catch_warnings(action="error"):
            check(case, case["options"] | case.get("then", {}))
    if needed := case.get("never_silently_wrong_without"):
        with pytest.raises(ValueError, match=f"--{needed.replace('_', '-')}"):
            check(case, {name: value for name, value in case["options"].items() if name != needed})


def rows(*lines):
    return "\n".join(lines) + "\n"


def hourly(heading, first="2031-08-12 14:00", values=(1, 2, 3), style="%Y-%m-%d %H:%M", step="1h"):
    times = pd.date_range(first, periods=len(values), freq=step).strftime(style)
    return rows(heading, *(f"{time},{value}" for time, value in zip(times, values, strict=True)))


DAY = [k % 5 for k in range(24)]
NOON = "2031-08-12 14:00:00"
# Each gives 1, 2 and 3 kW, an hour each, from 14:00.
SPELLINGS = {
    "interval end": (hourly("IntervalEnd,kW", "2031-08-12 15:00"), {}),
    "glued": (hourly("PERIODENDING,kW", "2031-08-12 15:00"), {}),
    "chinese": (hourly("time,负荷(万千瓦)", values=(1e-4, 2e-4, 3e-4)), {}),
    "a multiplier in the row of units": (hourly("time,Load\n,1000 W"), {"unit": "kW"}),
    "told": (hourly("time,kW", "2031-08-12 15:00"), {"stamps": "end"}),
    "start and end": (
        rows("Date,From,To,kW", *(f"2031-08-12,{h}:00,{h + 1}:00,{h - 13}" for h in (14, 15, 16))),
        {},
    ),
    "date and end": (
        rows("Date,Hour Ending,kW", *(f"8/12/2031,{h}:00,{h - 14}" for h in (15, 16, 17))),
        {"date_order": "mdy"},
    ),
    "numbered ends": (rows("Date,HE,kW", *(f"2031-08-12,{h},{h - 14}" for h in (15, 16, 17))), {}),
    "numbered starts": (
        rows("Date,Hour Beginning,kW", *(f"2031-08-12,{h},{h - 13}" for h in (14, 15, 16))),
        {},
    ),
    "tight range": (
        rows("time,kW", *(f"2031-08-12 {h}:00-{h + 1}:00,{h - 13}" for h in (14, 15, 16))),
        {},
    ),
    "dash range": (
        rows(
            "Date,Interval,kW", *(f"2031-08-12,{h}:00 – {h + 1}:00,{h - 13}" for h in (14, 15, 16))
        ),
        {},
    ),
    "german parts": (
        rows("Tag;Monat;Jahr;Uhrzeit;kW", *(f"12;8;2031;{h}:00;{h - 13}" for h in (14, 15, 16))),
        {},
    ),
    "month names": (
        rows(
            "Year,Month,Day,Hour,Minute,kW", *(f"2031,Aug,12,{h},0,{h - 13}" for h in (14, 15, 16))
        ),
        {},
    ),
    "compact": (hourly("time,kW", style="%Y%m%dT%HZ"), {}),
    "shuffled": (
        rows("time,kW", "2031-08-12 15:00,2", "2031-08-12 14:00,1", "2031-08-12 16:00,3"),
        {},
    ),
    "early and late": (
        rows("time,kW", "2031-08-12 13:59:58,1", "2031-08-12 15:00:07,2", "2031-08-12 15:59:59,3"),
        {},
    ),
    "a year for a heading": (hourly("timestamp,2031"), {"unit": "kW"}),
    "metadata": (rows("Source,Site,Latitude", "Model,17,39.7") + hourly("Time,Load (kW)"), {}),
    "korean": (hourly("time,수요(만W)", values=(0.1, 0.2, 0.3)), {}),
    "multiplier": (hourly("time,Load (x100 W)", values=(10, 20, 30)), {"unit": "100 W"}),
    "price": (
        rows(
            "time,Price (EUR/MWh),Load", *(f"2031-08-12 {h}:00,50,{h - 13}" for h in (14, 15, 16))
        ),
        {"unit": "kW"},
    ),
    "register": (
        hourly("time,Reading (Wh)", values=(0, 1000, 3000, 6000)),
        {"readings": "cumulative"},
    ),
}


@pytest.mark.parametrize(("content", "options"), SPELLINGS.values(), ids=SPELLINGS)
def test_other_spellings(file, content, options):
    said = []
    found = der_env.read_requests(file(content), **options, explain=said.append)
    assert (list(found.request_kw), found.step_hours, str(found.start)) == (
        pytest.approx([1, 2, 3]),
        1,
        NOON,
    )
    assert "readings" in options or re.search("start of its|end of its", said[0])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (hourly("time,kW", "2031-01-01 01:00", DAY), {}, "--stamps end"),
        (rows("time,kW", "2031-01-01 23:00,1", "2031-01-01 24:00,2"), {}, "24:00.*--stamps"),
        (
            rows("time,kW", "2031-01-01 23:00,1", "2031-01-01 00:00,2", "2031-01-02 01:00,3"),
            {},
            "--stamps",
        ),
        (hourly("time,kWh", values=(9990, 9992, 9995, 9999, 2, 5)), {}, "--readings"),
        (hourly("time,kWh", values=(100, 100, 101, 101)), {}, "--readings"),
        ("Times are hour ending\n" + hourly("time,kW"), {}, "--stamps"),
        (rows("Date,Hour,kW", "2031-01-01,14,1", "2031-01-01,15,2"), {}, "--stamps"),
        (hourly("time,kWh", values=[k % 24 for k in range(72)]), {}, "--readings"),
        (hourly("time,kWh", values=(7, 8, 2, 3)), {"readings": "cumulative"}, "row 4.*falls"),
        (hourly("time,kW"), {"readings": "cumulative"}, "readings of energy"),
        *[
            (hourly(f"time,{heading}"), options, "multiplier beside kW.*'1000 kW'")
            for heading in (
                "Load (1000 kW)",
                "kW x 1000",
                "Load ['000 kW]",
                "10³ kW",
                "Tsd. kW",
                "Load (0.1 kW)",
                "kW (000s)",
                "Load (k kW)",
                "thousand kW",
            )
            for options in ({}, {"unit": "kW"})
        ],
        (rows("Date,00:00,01:00,02:00,03:00", "2031-01-01,1,2,3,4"), {}, "across the rows"),
        (hourly("time,kWh", values=(1, "", 2, "", 3, "")), {}, "row 3.*empty"),
        (
            hourly("time,kW", values=DAY).replace("2031-08-12 20:00,1\n", ""),
            {"resample": "2h"},
            "missing",
        ),
        (hourly("time,kW") + "2031-08-12 16:10,1\n", {}, "uneven.*--resample"),
        (hourly("time,kW"), {"resample": "15"}, "15min"),
        ("kW\n1\n", {"stamps": "end"}, "no times"),
    ],
)
def test_what_is_open_is_asked(file, content, options, message):
    with pytest.raises(ValueError, match=message):
        der_env.read_requests(file(content), **options)


@pytest.mark.parametrize("stamps", ["start", "end"])
@pytest.mark.parametrize("unit", ["kW", "kWh"])
def test_resampling_matches_a_second_by_second_sum(file, unit, stamps):
    rng = np.random.default_rng(0)
    edges = np.concatenate([[0], np.sort(rng.choice(7199, 30, replace=False) + 1), [7200]])
    power, lengths = rng.uniform(0, 9, 31), np.diff(edges)
    times = pd.Timestamp(NOON) + pd.to_timedelta(
        edges[:-1] if stamps == "start" else edges[1:], "s"
    )
    series = pd.Series(power * (lengths / 3600 if unit == "kWh" else 1), times, name=unit)
    found = der_env.read_requests(file(series.to_csv()), resample="15min", stamps=stamps)
    assert found.request_kw == pytest.approx(power.repeat(lengths).reshape(8, 900).mean(axis=1))
    assert (found.step_hours, str(found.start)) == (0.25, NOON)


@pytest.mark.parametrize("first", ["2031-03-08 22:00", "2031-11-01 22:00"])
@pytest.mark.parametrize("named_after_start", [True, False])
def test_ends_across_a_clock_change(file, first, named_after_start):
    starts = pd.date_range(first, periods=8, freq="h", tz="America/Chicago")
    hour = pd.Timedelta(hours=1)
    ends = (
        starts.tz_localize(None) + hour if named_after_start else (starts + hour).tz_localize(None)
    )
    path = file(pd.Series(range(8), ends.rename("Hour Ending"), name="kW").to_csv())
    found = der_env.read_requests(path, timezone="America/Chicago")
    assert (list(found.request_kw), str(found.start)) == (list(range(8)), f"{first}:00")


FLEET = "name,kW,kWh,{}\na,1,2,{}\nb,1,2,\n"


@pytest.mark.parametrize(
    ("heading", "cell", "options", "hours"),
    [
        ("Plug-out time", "07:30", {}, 13.5),
        ("unplugged_at", "30.03.2031 06:00", {}, 12),
        ("PlugOut", "2031-03-30 06:00", {"timezone": "Europe/Berlin"}, 11),
        ("Departure", "2031-03-29T21:00+01:00", {}, 3),
        ("Departure", "2031-03-29 12:00", {}, 0),
    ],
)
def test_plug_out_times(file, heading, cell, options, hours):
    path = file(FLEET.format(heading, cell))
    fleet = der_env.read_fleet(path, start="2031-03-29 18:00", **options)
    assert list(fleet.departure_hours) == [hours, np.inf]
    with pytest.raises(ValueError, match="--start"):
        der_env.read_fleet(path)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (
            "kW,kWh,Arrival,Departure\n1,2,19:00,07:00",
            {"start": "2031-01-01 18:00"},
            "arrives after",
        ),
        (
            "kW,kWh,Session start,Session end\n1,2,2031-01-01 17:00,2031-01-01 19:00",
            {},
            "--departure-column",
        ),
        (
            "kW,max_hours\n1,2",
            {"energy_column": "max_hours", "energy_unit": "MWh"},
            "--duration-column",
        ),
        (
            "p_nom,max_hours,state_of_charge_initial\n1,2,0",
            {},
            "--energy-column.*--soc-column none",
        ),
        ("p_nom,p_nom_opt,max_hours\n0,5,2", {}, "'p_nom_opt'.*--power-column"),
        ("kW,kWh,Time out\n1,2,2031-01-01 19:00", {}, "--departure-column"),
        ("kW,kWh\n1,2", {"each_duration": "2h"}, "leave out --each-duration"),
        ("kW,kWh\n1,2", {"each_power": "7kW"}, "leave out --each-power"),
        ("kWh\n2", {"each_power": "7"}, "such as 7kW"),
        ("Site,Tariff (p/kWh),Size,kW\nA,9,4,1", {}, r"\(it could be 'Size'\)"),
        ("Area,kW,kWh\nA,1,2\n#N/A,1,2", {"where": "Area=A"}, "row 3.*can't decide"),
    ],
)
def test_an_open_fleet_is_asked_about(file, content, options, message):
    with pytest.raises(ValueError, match=message):
        der_env.read_fleet(file(content), **options)


def test_the_heading_that_pandas_gives_an_unnamed_series(file):
    path = file(pd.Series([410.0, 455.5]).to_csv(index=False))
    assert list(der_env.read_requests(path, unit="kW").request_kw) == [410, 455.5]


def test_one_value_for_each_device(file):
    fleet = der_env.read_fleet(file("Capacity kWh,SoC\n40,0.5"), each_power="7000 W")
    assert (fleet.power_kw, fleet.energy_kwh) == (7, 20)
    assert der_env.read_fleet(file("kWh\n30"), each_duration="90min").power_kw == 20


def test_where_for_one_file_and_each_file_is_parsed_once(bench, monkeypatch):
    parsed, read = [], pd.read_csv
    monkeypatch.setattr(pd, "read_csv", lambda *a, **k: parsed.append(1) or read(*a, **k))
    line = [
        "fleet",
        "--fleet",
        FOLDER / "where_fleet.csv",
        "--requests",
        FOLDER / "where_zones.csv",
        "--json",
    ]
    assert "--requests-where" in bench(*line, "--where", "Name=HILL")[2]
    parsed.clear()
    line += [
        "--requests-where",
        "Name=HILL",
        "--fleet-where",
        "name!=Ash",
        "--where",
        "power_mw!=8.0",
    ]
    answers = json.loads(bench(*line, "--versus-where", "name=Ash")[1])
    assert (answers["power_kw"], answers["request"]["peak_kw"], len(parsed)) == (97_000, 610_000, 2)
