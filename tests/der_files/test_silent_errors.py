"""Small files that once gave a plausible wrong answer, or advice that led nowhere."""

import json
import re
import shlex
from pathlib import Path

import pytest

STUDY = "adequacy --fleet fleet.csv --generators gens.csv --years 200 --requests "
SESSIONS = 'fleet --fleet sessions.csv --each-power 7kW --departure-column "End Time" '
SESSIONS += '--start "2031-06-01 20:00"'
LATE = 'late_demand.csv --supply late_solar.csv --start "2031-07-14 00:00" --hours 24'
ONE_FILE = "load_wind_solar.csv --column Load --supply load_wind_solar.csv"
ACROSS = "fleet --fleet fleet.csv --requests day_per_row.csv --column all --unit MW"


@pytest.fixture
def run(bench, monkeypatch):
    """Runs a line among the files, and returns its JSON, or None if it stopped, and its stderr."""
    monkeypatch.chdir(Path(__file__).parent / "studies")

    def run_line(line):
        status, out, said = bench(*shlex.split(line), "--json")
        return json.loads(out) if status == 0 else None, said

    return run_line


def warnings_in(said):
    return [line for line in said.splitlines() if "warning:" in line and "free energy" not in line]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (STUDY + "demand_minus7.csv --supply solar_utc.csv", "cover different instants"),
        (STUDY + "demand.csv --supply december_solar.csv", "no step at 00:00 on 2 June"),
        (STUDY + "december_solar.csv --supply solar_watts.csv", "2 June where .* 9 December"),
        (STUDY + ONE_FILE, r"columns 'Wind' \(number 3\), 'Solar' .* supply.*--supply-column"),
        (STUDY + ONE_FILE + " --supply-column all", "(?s)'Wind'.*--supply-unit.*'Solar'"),
        (STUDY + ONE_FILE + " --supply-column Load", "demand's own column"),
        (STUDY + "solar_watts.csv --supply solar_watts.csv", "demand's own column"),
        (STUDY + "demand.csv --supply wind_15min.csv", "--resample 1h"),
        (STUDY + "demand.csv --supply solar_gap.csv", r"\(MW\)': the cell is empty.*--fill"),
        (STUDY + "demand.csv --supply solar_watts.csv --supply-unit kW", "in W, but --supply-unit"),
        (ACROSS, "--across"),
        ("fleet --fleet some_efficiencies.csv", "empty in 2 of 3 rows.*--efficiency-column none"),
        ("fleet --fleet capacity_is_mw.csv", r"--power-column \(it could be 'Capacity'\)"),
        (SESSIONS, "--date-column .* could be 'End Date'"),
        ("fleet --fleet fleet.csv --requests empty_is_zero.csv", r"\)': the cell is empty.*--fill"),
    ],
)
def test_it_stops_and_says_what_to_do(run, line, message):
    found, said = run(line)
    assert found is None and re.search(message, said.partition("error: ")[2]), said
    assert "'lat' or" not in said


@pytest.mark.parametrize(
    ("files", "supply_mwh", "net_peak_mw"),
    [
        ("demand_minus7.csv --supply solar_minus7.csv", 30, 14),
        ("demand_minus7.csv --supply solar_utc_same_instants.csv", 30, 14),
        (ONE_FILE + " --supply-column all --supply-unit MW", 114, 11.5),
        (LATE + " --supply-column all", 108, 9.5),
        ("late_demand.csv --supply late_solar.csv --supply-column all", 108, 9.5),
        (
            "demand.csv --supply wind_no_unit.csv --supply solar_watts.csv --supply-unit kW",
            12.03,
            14,
        ),
        ("demand_paris.csv --supply wind_utc.csv --timezone Europe/Paris", 72, 12),
        ("demand.csv --supply wind_15min.csv --resample 1h", 72, 11.25),
        ("demand.csv --supply solar_gap.csv --fill zero", 33, 14),
    ],
)
def test_a_study_takes_off_the_right_supply_quietly(run, files, supply_mwh, net_peak_mw):
    found, said = run(STUDY + files)
    assert found["inputs"]["supply_kwh"] == pytest.approx(1000 * supply_mwh)
    assert found["inputs"]["net_peak_kw"] == pytest.approx(1000 * net_peak_mw)
    assert not warnings_in(said) and "the supply is column" in said


@pytest.mark.parametrize(
    ("line", "kw", "kwh"),
    [
        ("minimum_charge.csv --reserve-column min_soc_pct", 10, 10),
        ("minimum_charge.csv --reserve-column none", 10, 17),
        ("one_offline.csv --where status=online", 5, 8),
        ("header_skipped.csv", 35_000, 110_000),
        ("some_efficiencies.csv --efficiency-column none", 510_000, 3_940_000),
        ("capacity_is_mw.csv --power-column Capacity --power-unit MW --each-duration 2h", 5e5, 1e6),
    ],
)
def test_a_fleet_is_read_quietly(run, line, kw, kwh):
    found, said = run(f"fleet --fleet {line}")
    assert (found["power_kw"], found["energy_kwh"]) == pytest.approx((kw, kwh))
    assert not warnings_in(said)


@pytest.mark.parametrize(
    ("line", "steps", "peak_kw", "kwh"),
    [
        (ACROSS + " --across", 72, 17_000, 852_000),
        ("fleet --fleet fleet.csv --requests daily_blocks.csv", 72, 3, 144),
        ("fleet --fleet fleet.csv --requests empty_is_zero.csv --fill zero", 24, 4, 54),
    ],
)
def test_requests_are_read_quietly(run, line, steps, peak_kw, kwh):
    found, said = run(line)
    request = found["request"]
    assert (request["steps"], request["peak_kw"], request["energy_kwh"]) == (steps, peak_kw, kwh)
    assert not warnings_in(said) and "from 2031-06-0" in said


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (STUDY + "demand.csv --supply negative_solar.csv", "negative overall.*--scale -1"),
        (STUDY + "demand.csv --supply solar_utc.csv", "by wall clock.*--timezone"),
        (
            STUDY + "demand.csv --supply pvgis_style.csv --supply-column P --supply-unit W",
            "is in UTC and the demand has no time zone.*--timezone",
        ),
        (STUDY + "demand_minus7.csv --supply demand.csv", "sounds like demand"),
        (
            STUDY + "demand.csv --generators gens_with_wind.csv",
            "16 MW of wind or solar.*--generators-where.*--supply",
        ),
        ("fleet --fleet minimum_charge.csv", "'min_soc_pct'.*--minimum-column"),
        ("fleet --fleet one_offline.csv", "'status' has several values.*--where"),
    ],
)
def test_what_is_ignored_or_assumed_is_warned_of(run, line, message):
    found, said = run(line)
    assert found and re.search(message, warnings_in(said)[0])


def advised(said, flag):
    return " ".join(re.findall(rf'{flag} "[^"]*"', said))


def test_the_advice_on_wind_and_solar_brings_the_shortfall_back(run):
    line = STUDY + "demand.csv --generators gens_with_wind.csv "
    wrong, said = run(line)
    right, said = run(line + advised(said, "--generators-where"))
    assert wrong["without_fleet"]["lole_hours"] == 0 and not warnings_in(said)
    assert right["without_fleet"]["lole_hours"] == pytest.approx(4.4, abs=0.4)


@pytest.mark.parametrize(
    ("line", "count"),
    [
        (SESSIONS + ' --date-column "End Date"', "the 1 device present"),
        (
            'fleet --fleet left_already.csv --each-power 7kW --start "2031-06-01 20:00"',
            "1 device present (of 3), 7 kW, 20 kWh",
        ),
    ],
)
def test_the_advice_on_sessions_keeps_the_one_car_that_is_present(run, line, count):
    said = run(line)[1]
    assert count in said
    scoring = line.replace("fleet", "run --env DERFleetDepartures-v0 --episodes 2 --agents pop", 1)
    found, said = run(f"{scoring} {advised(said, '--where')}")
    assert found and ".csv: 1 device, 7 kW, 20 kWh" in said


def test_the_fleet_command_says_that_it_does_not_recharge(run, bench):
    line = "fleet --fleet fleet.csv --requests demand.csv --firm 12MW"
    assert run(line)[0]["request"]["unused_surplus_kwh"] == 20 * 3000
    assert "doesn't recharge here, so 60 MWh of surplus" in bench(*line.split())[1]
    text = bench(*line.replace("12MW", "9MW").split())[1]
    assert "without recharging" in text and "surplus" not in text


def test_where_can_name_a_column_that_only_the_supply_has(run, tmp_path):
    rows = [f"2031-06-02 {h:02}:00,{site},{kw}" for h in range(24) for site, kw in ("A1", "B2")]
    (tmp_path / "sites.csv").write_text("\n".join(["time,site,Solar (kW)", *rows]))
    found, _ = run(STUDY + f"demand.csv --supply {tmp_path / 'sites.csv'} --where site=B")
    assert found["inputs"]["supply_kwh"] == pytest.approx(48)


def test_across_skips_the_series_that_have_times_of_day(run):
    found, _ = run(STUDY + "demand.csv --supply day_per_row.csv --supply-unit kW --across")
    assert found["inputs"]["supply_kwh"] == pytest.approx(24 * 11 + 4 * 5)
