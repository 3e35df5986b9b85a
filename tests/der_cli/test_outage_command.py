"""``der-bench outage``: its files, its flags and its report."""

import json

import numpy as np
import pandas as pd
import pytest
from playing import ROOT

from der_env import Fleet, outage_study, read_requests
from der_studies.outage.plots import mean_hours_by_cell

SITE = ROOT / "examples" / "data" / "site"
FILES = ["--fleet", SITE / "fleet.csv", "--requests", SITE / "load.csv"]
DECEMBER = ["--start", "2025-12-01 00:00", "--supply", SITE / "solar.csv", "--ceiling-starts", 2]


@pytest.fixture
def unrendered(monkeypatch):
    """The report's figures are made, but not turned into pixels, which takes most of the time."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


@pytest.mark.slow
def test_the_folder_agrees_with_the_table_and_with_python(bench, tmp_path):
    options = ["--hours", 120, "--goal-hours", 60, "--critical-share", 0.9, "--chance", 0.95]
    options += ["--starting-charge", 0.5, "--out", tmp_path / "out"]
    status, text, _ = bench("outage", *FILES, *DECEMBER, *options)
    load = read_requests(SITE / "load.csv", start="2025-12-01")
    study = outage_study(
        SITE / "fleet.csv",
        load,
        supply=SITE / "solar.csv",
        hours=120,
        goal_hours=60,
        critical_share=0.9,
        chance=0.95,
        starting_charge=0.5,
        ceiling_starts=2,
    )
    saved = json.loads((tmp_path / "out/outage.json").read_text())
    assert status == 0 and saved.pop("files")["start"] == "2025-12-01 00:00"
    assert saved == study.to_dict() and saved["format_version"] == 1

    starts = pd.read_csv(tmp_path / "out/starts.csv", index_col="time")
    assert starts.to_numpy() == pytest.approx(study.to_frame().to_numpy(), nan_ok=True)
    assert starts["ceiling_hours"].count() == 2
    net = read_requests(tmp_path / "out/net_demand.csv", surplus=True)
    assert net.request_kw == pytest.approx(study.requests.request_kw) and net.start == load.start

    report = (tmp_path / "out/report.html").read_text()
    worst = starts.index[study.worst_outage.start].removesuffix(":00").replace("T", " ")
    for words in ("at no load", "minimum loads", "failures to start", "90% of the demand", worst):
        assert words in text and words in report
    assert report.count("<img") == 3
    assert "already" in bench("outage", *FILES, "--out", tmp_path / "out")[2]


@pytest.mark.slow
def test_a_starting_charge_is_read_from_a_column_of_the_demands_file(bench, tmp_path):
    fleet, site = tmp_path / "fleet.csv", tmp_path / "site.csv"
    fleet.write_text("power_kw,capacity_kwh\n10,20\n")
    rows = [f"2025-01-01 0{k}:00,10,{percent}\n" for k, percent in enumerate([25, 50, 100, 80])]
    site.write_text("Time,Load (kW),SoC (%)\n" + "".join(rows))
    line = ["--fleet", fleet, "--requests", site, "--starting-charge", site, "--json"]
    status, text, _ = bench("outage", *line, "--out", tmp_path / "out")
    assert status == 0 and json.loads(text)["rules"]["reserve"]["least_hours"] == 0.5
    lasted = pd.read_csv(tmp_path / "out/starts.csv")["reserve_survival_hours"]
    assert lasted.tolist() == [0.5, 1, 2, 1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("minutes", "flags", "expected_percents"),
    [
        (60, ["--stamps", "end"], [80, 80, 10, 40, 70, 20, 90, 30]),
        (15, ["--resample", "1h"], [80, 20]),
        (15, ["--resample", "1h", "--stamps", "end"], [80]),
        (60, ["--resample", "30min", "--start", "2025-01-01 06:00"], [30, 30, 50, 50]),
    ],
)
def test_an_outage_starts_with_the_charge_that_was_logged_then(
    bench, unrendered, tmp_path, minutes, flags, expected_percents
):
    """The battery lasts a quarter of an hour when it is full."""
    fleet, site = tmp_path / "fleet.csv", tmp_path / "site.csv"
    fleet.write_text("power_kw,capacity_kwh\n100,25\n")
    times = pd.date_range("2025-01-01", periods=8, freq=f"{minutes}min", name="Time")
    log = pd.DataFrame({"Load (kW)": 100, "SoC (%)": [80, 10, 40, 70, 20, 90, 30, 50]}, times)
    log.to_csv(site)
    line = ["--fleet", fleet, "--requests", site, "--starting-charge", site, *flags]
    assert bench("outage", *line, "--ceiling-starts", 0, "--out", tmp_path / "out")[0] == 0
    lasted = pd.read_csv(tmp_path / "out/starts.csv")["reserve_survival_hours"]
    assert (400 * lasted).tolist() == pytest.approx(expected_percents)


@pytest.mark.slow
def test_the_two_csv_files_have_the_same_distinct_times(bench, unrendered, tmp_path):
    times = pd.date_range("2024-11-03", periods=5, freq="h", tz="America/New_York", name="time")
    pd.Series(10, times, name="kW").to_csv(tmp_path / "load.csv")
    line = [*FILES[:2], "--requests", tmp_path / "load.csv", "--out", tmp_path / "out"]
    assert bench("outage", *line)[0] == 0
    starts = pd.read_csv(tmp_path / "out/starts.csv")["time"].tolist()
    assert starts == pd.read_csv(tmp_path / "out/net_demand.csv")["start_time"].tolist()
    assert starts[1:3] == ["2024-11-03T01:00:00-04:00", "2024-11-03T01:00:00-05:00"]


def test_an_unreadable_charge_is_named_in_its_own_row(bench, tmp_path):
    site = tmp_path / "site.csv"
    rows = [f"2025-01-01 0{k}:00,10,{cell}\n" for k, cell in enumerate([25, "lost", 90, 80])]
    site.write_text("Time,Load (kW),SoC (%)\n" + "".join(rows))
    line = [*FILES[:2], "--requests", site, "--starting-charge", site, "--stamps", "end"]
    assert "row 3, column 'SoC (%)': 'lost'" in bench("outage", *line)[2]


def test_a_starting_charge_and_a_set_point_count_the_minimum_charge(bench, tmp_path):
    fleet, load = tmp_path / "fleet.csv", tmp_path / "load.csv"
    fleet.write_text("name,kW,kWh,charge efficiency,Min (%)\nA,100,1000,1,20\nB,5,0,0,0\n")
    load.write_text("load_kw\n" + "10\n" * 100)
    line = ["--fleet", fleet, "--requests", load, "--reserve-column", "Min", "--reserve-hours", 1]
    study = json.loads(bench("outage", *line, "--starting-charge", 0.5, "--json")[1])
    assert study["rules"]["reserve"]["least_hours"] == pytest.approx(30)
    assert "A: a state of charge of 30%, or 300 kWh" in bench("outage", *line)[1]


@pytest.mark.slow
def test_the_example_site_has_a_safer_reserve_than_the_chosen_one(bench):
    line = [*FILES, "--supply", SITE / "solar.csv", "--hours", 72, "--ceiling-starts", 0]
    text = bench("outage", *line)[1]
    assert "a reserve of 1 h (chosen)" in text and "Consider a reserve of 2 h instead" in text


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (FILES[:2], "the load with --requests"),
        ([*FILES, "--starting-charge", "50%"], "a share such as 0.5, or a file"),
        ([*FILES, "--starting-charge", SITE / "solar.csv"], "it is in kW, not a fraction"),
        ([*FILES, "--starting-charge", 1, "--starting-charge-unit", "percent"], "needs a file"),
        ([*FILES, "--supply-unit", "kW"], "needs a file"),
        ([*FILES, "--split", "2025-06-01"], "No such option"),
    ],
)
def test_bad_flags_are_refused(bench, line, cause):
    status, text, error = bench("outage", *line)
    assert status != 0 and text == "" and cause in error


def test_the_map_leaves_blank_what_the_series_does_not_show():
    """From 31 January, 22:00. The battery lasts 2.5 h, and so outlasts the last two starts."""
    times = pd.date_range("2025-01-31 22:00", periods=5, freq="h")
    study = outage_study(Fleet([10], [25]), pd.Series(10.0, times, name="kW"), ceiling_starts=0)
    means = mean_hours_by_cell(study, "reserve")
    assert np.flatnonzero(~np.isnan(means)).tolist() == [22, 23, 24]
    assert means[22:25].tolist() == [2.5] * 3
