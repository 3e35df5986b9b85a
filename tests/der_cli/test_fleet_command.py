"""der-bench fleet, and the real files through the command line."""

import csv
import json

import pytest


@pytest.mark.slow
def test_answers_plot_and_schedule(bench, tmp_path):
    a, b, r, out = (tmp_path / name for name in ("a.csv", "$b^{$.csv", "r.csv", "out"))
    a.write_text('name,kW,kWh\n=1+1,10,40\n"\x1b[31m<b>",10,20\n')
    b.write_text("kW,kWh\n30,15\n")
    r.write_text("kW\n10\n10\n10\n25\n15\n")
    line = ["fleet", "--fleet", a, "--requests", r, "--versus", b, "--duration", 3]
    status, printed, said = bench(*line, "--json", "--out", out)
    answers = json.loads(printed)
    assert status == 0 and "2 devices, 20 kW, 60 kWh" in said
    request = answers["request"]
    assert (request["can_be_met"], request["survival_hours"]) == (False, 3)
    assert (request["unserved_kwh"], request["max_multiple"]) == pytest.approx((10, 0.8))
    assert answers["constant_power"] == [{"hours": 3, "power_kw": pytest.approx(50 / 3)}]
    example = answers["this_versus_other"]["counterexample"]
    assert example == {"request_kw": 30, "hours": 0.5, "fails_at_hours": 0}
    headings, *rows = csv.reader((out / "schedule.csv").read_text().splitlines())
    assert headings[3:] == ["'=1+1", "\\x1b[31m<b>"]
    assert [[float(cell) for cell in row[2:]] for row in rows] == [
        [0, 10, 0],
        [0, 10, 0],
        [0, 5, 5],
        [5, 10, 10],
        [5, 5, 5],
    ]
    assert (out / "capability.png").read_bytes().startswith(b"\x89PNG")
    assert "fails after 3.0000 h" in bench(*line)[1]


RAW = ["--sheet", "Operable", "--power-column", "Maximum Discharge Rate (MW)"]
RAW += ["--where", "State=CA", "--where", "Status=OP", "--where", "Technology=Batteries"]
RAW += ["--start", "2022-09-06 20:00", "--hours", 12, "--firm", 41000]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fleet", "requests", "options"),
    [
        ("california_fleet.csv", "california_heatwave.csv", []),
        ("3_4_Energy_Storage_Y2024.xlsx", "eia930_CISO.csv", RAW),
    ],
)
def test_california(bench, data, fleet, requests, options):
    line = ["--fleet", data / fleet, "--requests", data / requests, *options, "--json"]
    _, out, said = bench("run", *line)
    assert "222 devices, 11,292.3 MW, 40,151.2 MWh" in said
    scores = json.loads(out)
    hours = [scores["agents"][name]["survival_hours"] for name in ("optimal", "pop", "lpf")]
    assert [scores["ceiling_hours"], *hours] == pytest.approx([6.0956, 6.0956, 4.6589, 4], abs=1e-4)
    unserved = json.loads(bench("fleet", *line)[1])["request"]["unserved_kwh"]
    assert unserved == pytest.approx(27_243_800, abs=50)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "facts"),
    [
        ("smard_2023_hourly.csv", ["--column", "Gesamt"], [8760, 1, 16_430.5e3, 99_991_463.5e3]),
        (
            "gb_demanddata_2022.csv",
            ["--column", "ND", "--unit", "MW"],
            [17520, 0.5, 46_147e3, 233_211_251.5e3],
        ),
    ],
)
def test_real_demand(bench, data, name, options, facts):
    line = ["--fleet", data / "california_fleet.csv", "--requests", data / name, *options]
    request = json.loads(bench("fleet", *line, "--json")[1])["request"]
    found = [request[key] for key in ("steps", "step_hours", "peak_kw", "energy_kwh")]
    assert found == pytest.approx(facts, rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("smard_2023_hourly.csv", [], "--column"),
        ("smard_2023_hourly.csv", ["--column", "Residuallast"], "negative"),
        ("gb_demanddata_2022.csv", ["--column", "ND"], "--unit"),
        ("eia930_CISO.csv", [], "row 1062"),
    ],
)
def test_real_demand_is_never_guessed(bench, data, name, options, message):
    status, out, said = bench("run", "--requests", data / name, *options)
    assert (status, out) == (1, "") and message in said


@pytest.mark.slow
def test_real_net_load_charges_the_fleet(bench, data):
    line = ["--fleet", data / "california_fleet.csv", "--requests", data / "smard_2023_hourly.csv"]
    line += ["--column", "Residuallast", "--hours", 72, "--env", "DERFleetRecharge-v0", "--json"]
    scores = json.loads(bench("run", *line)[1])
    assert 12 < scores["agents"]["time-to-go"]["survival_hours"] <= scores["ceiling_hours"] + 1e-4
