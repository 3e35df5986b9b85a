"""Files of real sites, in small: typical years, zones, and devices as data sheets give them."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playing import same

from der_env import Fleet, Requests, outage_study, read_fleet, read_generators, read_requests

SITES = Path(__file__).parent / "sites"
OUTAGE = "outage --fleet fleet.csv --requests load.csv --ceiling-starts 0 --hours 24"
BATTERY = Fleet([5], [5])


@pytest.fixture
def run(bench, monkeypatch):
    """Runs an outage study in a site's folder. Returns its JSON or None, and what it said."""

    def run_in(site, flags=""):
        monkeypatch.chdir(SITES / site)
        status, out, said = bench(*shlex.split(f"{OUTAGE} {flags}"), "--json")
        return json.loads(out) if status == 0 else None, said

    return run_in


@pytest.mark.parametrize(
    ("site", "flags"),
    [
        ("utc_in_preamble", "--supply-unit kW --timezone Europe/Berlin"),
        ("compact_utc_stamps", "--supply-column P --supply-unit W --timezone America/Denver"),
    ],
)
def test_a_supply_in_utc_meets_the_load(run, site, flags):
    found, said = run(site, f"--supply sun.csv {flags}")
    assert found["rules"]["reserve"]["least_hours"] is None and "warning" not in said


@pytest.mark.parametrize(
    ("site", "flags", "message"),
    [
        ("month_without_day", "--supply ../typical_year/sun.csv", "January where .* August"),
        ("all_adds_imports", "--column Consumed --supply load.csv --supply-column all", "twice"),
        ("all_adds_dc_and_ac", "--supply sun.csv --supply-column all --supply-unit W", "twice"),
        ("typical_year", "--supply sun.csv", "clock changes with the seasons.*--timezone"),
        ("typical_year", "--supply sun.csv --supply-timezone Mars", "--supply-timezone 'Mars'"),
    ],
)
def test_it_stops_and_asks(run, site, flags, message):
    found, said = run(site, flags)
    assert found is None and re.search(message, said.partition("error: ")[2]), said


@pytest.mark.parametrize(
    ("site", "flags", "message"),
    [
        ("generator_by_type", "--supply sun.csv", "'Diesel generator'.*charging efficiency of 0"),
        ("below_minimum", "--reserve-column 'Min SoC'", "below the minimum in 1 device"),
        ("upper_limit", "", "upper limit on the charge"),
    ],
)
def test_it_warns(run, site, flags, message):
    found, said = run(site, flags)
    assert found and re.search(f"warning: .*{message}", said)


@pytest.mark.parametrize(
    ("site", "flags", "hours"),
    [
        ("charge_rating", "--supply sun.csv --starting-charge 0 --start '2025-07-01 08:00'", 4),
        ("standby", "", 10 / 1.1),
    ],
)
def test_the_first_outage(run, tmp_path, site, flags, hours):
    run(site, f"{flags} --out {tmp_path / 'out'}")
    first = pd.read_csv(tmp_path / "out" / "starts.csv").filter(like="reserve").iloc[0, 0]
    assert first == pytest.approx(hours, abs=1e-3)


@pytest.mark.parametrize(
    "flags", ["--timezone America/New_York", "--requests load_from_august.csv"]
)
def test_a_typical_year_serves_a_dated_demand(run, flags):
    found, said = run("typical_year", f"--supply sun.csv {flags}")
    assert found["inputs"]["supply_kwh"] == 2760 and "warning" not in said


def test_a_depth_of_discharge_is_the_share_that_may_be_used():
    path = SITES / "depth_of_discharge" / "fleet.csv"
    assert read_fleet(path, minimum_column="DoD").energy_kwh == pytest.approx([8])
    with pytest.raises(ValueError, match="another name"):
        read_fleet(path, minimum_column="DoD", reserve_column="DoD")


def test_a_generator_that_never_fails_is_warned_of():
    with pytest.warns(UserWarning, match="45 MW, in 1 row, never fails"):
        read_generators(SITES / "never_fails" / "generators.csv")


@pytest.mark.parametrize(
    ("site", "options", "steps", "kwh"),
    [
        ("zone_on_some_rows", {"timezone": "Europe/Paris"}, 6, 75_000),
        ("across_decimal_comma", {"across": True, "unit": "kWh"}, 48, 6),
        ("overlapping_downloads", {}, 96, 100.8),
    ],
)
def test_a_series_that_was_refused(site, options, steps, kwh):
    found = read_requests(SITES / site / "load.csv", **options)
    assert (len(found), found.request_kw.sum()) == (steps, pytest.approx(kwh))


def test_offsets_on_some_rows_must_be_those_of_the_zone():
    with pytest.raises(ValueError, match="is not a time in Europe/London"):
        read_requests(SITES / "zone_on_some_rows" / "load.csv", timezone="Europe/London")


def test_copies_of_a_spring_sunday_are_dropped_in_a_given_zone():
    times = pd.date_range("2025-03-29", periods=71, freq="h", tz="Europe/Berlin").tz_localize(None)
    table = pd.DataFrame({"time": times.astype(str), "kW": np.arange(71.0) + 1})
    found = read_requests(pd.concat([table[:40], table[20:]]), timezone="Europe/Berlin")
    same(found.request_kw, table.kW)


# Pairing, step by step. Each supply's value spells its own month, day and hour.


def stamp(times):
    return np.asarray(10_000 * times.month + 100 * times.day + times.hour, float)


YEAR = pd.date_range("2019-01-01", periods=8760, freq="h")
TYPICAL = pd.DataFrame({"Month": YEAR.month, "Day": YEAR.day, "Hour": YEAR.hour, "kW": stamp(YEAR)})


def paired(supply, times):
    """The supply that a study takes off a demand of zero at these times."""
    demand = read_requests(
        pd.DataFrame({"time": times, "kW": 0.0}), timezone=times.tz and str(times.tz)
    )
    study = outage_study(BATTERY, demand, supply=supply, hours=1, ceiling_starts=0)
    return -study.requests.request_kw


def without_leap_day(stamps):
    return np.where(stamps // 100 == 229, stamps - 100, stamps)


@pytest.mark.parametrize(
    ("zone", "standard"),
    [
        ("America/New_York", "Etc/GMT+5"),
        ("Australia/Sydney", "Etc/GMT-10"),
        ("Europe/Dublin", "UTC"),
    ],
)
def test_a_typical_year_keeps_standard_time(zone, standard):
    times = pd.date_range("2023-08-01", "2024-08-01", freq="h", tz=zone)
    same(paired(TYPICAL, times), without_leap_day(stamp(times.tz_convert(standard))))
    summer = times[:48] if zone != "Australia/Sydney" else times[4000:4048]
    same(paired(TYPICAL, summer), stamp(summer.tz_convert(standard)))


def test_a_typical_year_whose_hours_are_ends():
    ends, times = TYPICAL.assign(Hour=YEAR.hour + 1), YEAR[:-24] + pd.DateOffset(years=2)
    with pytest.raises(ValueError, match="--supply-stamps end"):
        paired(ends, times)
    same(paired(read_requests(ends, stamps="end"), times), stamp(times))


def test_summer_time_that_may_be_hidden_is_warned_of():
    with pytest.warns(UserWarning, match="wrong if that is on summer time"):
        paired(TYPICAL, pd.date_range("2024-07-01", periods=48, freq="h"))
    with pytest.warns(UserWarning, match="as if UTC were local standard time"):
        paired(TYPICAL, pd.date_range("2024-07-01", periods=48, freq="h", tz="UTC"))


@pytest.mark.parametrize(("own_zone", "standard"), [("UTC", "UTC"), ("Europe/Berlin", "Etc/GMT-1")])
def test_a_dated_year_serves_another_on_its_own_clock(own_zone, standard):
    own = YEAR.tz_localize(standard)
    table = pd.DataFrame({"time": own.tz_convert(own_zone).tz_localize(None), "kW": stamp(own)})
    times = pd.date_range("2024-01-01", "2024-12-31", freq="h", tz="America/Denver")
    with pytest.raises(ValueError, match="--supply-typical"):
        paired(read_requests(table, timezone=own_zone), times)
    supply = read_requests(table, timezone=own_zone, typical=True)
    same(paired(supply, times), without_leap_day(stamp(times.tz_convert(standard))))


def test_a_typical_year_is_at_most_a_year():
    table = pd.DataFrame({"time": pd.date_range("2019-01-01", periods=400), "kW": 1.0})
    with pytest.raises(ValueError, match="longer than a year"):
        read_requests(table, typical=True)


def test_the_advice_for_a_clock_that_never_changes_leads_to_the_right_instants():
    table = pd.DataFrame({"time": YEAR, "kW": 1.0})
    with pytest.raises(ValueError, match=r"--timezone Etc/GMT\+5 for standard time"):
        read_requests(table, timezone="America/New_York")
    assert set(read_requests(table, timezone="Etc/GMT+5").zone.offset_seconds) == {-5 * 3600}


@pytest.mark.parametrize(
    ("line", "hours"),
    [
        ("# Units: time in UTC; output in kW", 0),
        ("Time zone: UTC-07:00", -7),
        ("All timestamps are GMT+1", 1),
        ("Exported at 09:30 UTC", None),
    ],
)
def test_a_plain_statement_of_the_zone_is_used(file, line, hours):
    found = read_requests(file(f"{line}\ntime,kW\n2025-07-01 00:00,1\n2025-07-01 01:00,2\n"))
    assert (found.zone and found.zone.offset_seconds[0] / 3600) == hours


def test_any_other_zone_above_the_headings_is_asked_about(run, tmp_path):
    text = (SITES / "utc_in_preamble" / "sun.csv").read_text()
    (tmp_path / "sun.csv").write_text(text.replace("time in UTC", "reference clock UTC"))
    flags = f"--supply {tmp_path / 'sun.csv'} --supply-unit kW --timezone Europe/Berlin"
    found, said = run("utc_in_preamble", flags)
    assert found is None and "name UTC" in said and "--supply-timezone" in said
    found, _ = run("utc_in_preamble", f"{flags} --supply-timezone UTC")
    assert found["rules"]["reserve"]["least_hours"] is None


@pytest.mark.parametrize(("shift", "centre"), [(0, 12), (3, 15), (4, 16), (-3, 9), (11, 23)])
def test_a_sun_that_shines_at_the_wrong_time_is_warned_of(recwarn, shift, centre):
    sun = np.roll(np.tile(np.cos(np.pi * (np.arange(24) - 11.5) / 12).clip(0), 5), shift)
    wind = np.random.default_rng(0).random(120)
    study = outage_study(BATTERY, Requests(np.ones(120)), supply=[wind, sun], ceiling_starts=0)
    assert study.to_dict()["inputs"]["solar_centre_hours"] == pytest.approx([centre])
    assert any("looks like solar" in str(w.message) for w in recwarn) == (not 10 <= centre <= 15.5)


# Data sheets


def test_a_data_sheets_columns_are_read_for_all_the_units_of_a_row(file):
    path = file(
        "name,Power (kW),kWh,Max charge (kW),Standby (W),No-load fuel (kW),charge_efficiency,n\n"
        "home,5,13,3.3,40,,0.9,10\nrack,50,100,,-,N/A,0.9,1\nset,20,300,,100,4,0,2\n"
    )
    fleet = read_fleet(path, count_column="n")
    assert fleet.charge_power_kw[:2] == pytest.approx([33, 50])
    assert [*fleet.standby_kw, *fleet.no_load_kw] == pytest.approx([0.4, 0, 0.2, 0, 0, 8])
    off = {f"{role}_column": "none" for role in ("charge_power", "standby", "no_load")}
    assert not read_fleet(path, count_column="n", **off).to_dict().keys() & {
        "standby_kw",
        "no_load_kw",
    }


@pytest.mark.parametrize("heading", ["No-load fuel (gal/h)", "Fuel at 1/4 load (L per hour)"])
def test_fuel_in_its_own_units_is_never_read_as_a_power(file, heading):
    path = file(f"name,kW,kWh,charge_efficiency,{heading}\nset,20,300,0,0.6\n")
    with pytest.warns(UserWarning, match="no fuel is burned at no load.*a / b"):
        read_fleet(path)
    with pytest.raises(ValueError, match=r"an amount of fuel.*a / b"):
        read_fleet(path, no_load_column=heading, power_unit="kW")


def test_a_change_of_the_clocks_is_not_taken_for_a_second_series():
    times = pd.date_range("2023-11-04", periods=72, freq="h", tz="America/Denver").tz_localize(None)
    table = pd.DataFrame({"time": times, "kW": 1.0, "cost": [f"${k}" for k in range(72)]})
    with pytest.raises(ValueError, match="a zone whose clocks change"):
        read_requests(table, timezone="Etc/GMT+7", resample="15min")


def test_the_suns_height_is_no_supply(run, tmp_path):
    text = (SITES / "compact_utc_stamps" / "sun.csv").read_text()
    (tmp_path / "sun.csv").write_text(text.replace("T2m", "H_sun"))
    found, said = run("compact_utc_stamps", f"--supply {tmp_path / 'sun.csv'} --supply-unit W")
    assert found is None and "could each be the supply" in said


@pytest.mark.parametrize(
    ("heading", "cell", "flag"),
    [
        ("Standby (kW)", 220, "standby"),  # a generator's standby rating
        ("Standby", 30, "standby"),
        ("No-load loss (W)", 30, "no_load"),  # which a store can't have
        ("Charge power (kW)", -5, "charge_power"),
    ],
)
def test_a_doubtful_column_is_left_out_with_a_warning(file, heading, cell, flag):
    path = file(f"name,Prime power (kW),kWh,{heading}\na,200,400,{cell}\n")
    with pytest.warns(UserWarning) as caught:
        assert read_fleet(path).to_dict() == Fleet([200], [400], names=["a"]).to_dict()
    assert f"--{flag.replace('_', '-')}-column none" in str(caught[-1].message)
    with pytest.raises(ValueError, match=re.escape(heading)):
        read_fleet(path, **{f"{flag}_column": heading})


def test_convert_refuses_at_once_what_could_not_be_read_back(bench, tmp_path):
    load, out = SITES / "typical_year" / "load_from_august.csv", tmp_path / "new.csv"
    status, _, said = bench("convert", load, "--resample", "2s", "--out", out)
    assert status and "would make 15,768,000 rows" in said and not out.exists()
