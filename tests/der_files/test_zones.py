"""Time zones: reading them, counting days in them, and pairing series by them."""

import dataclasses
import io
import json
import pickle
import warnings
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from playing import same

from der_env import (
    Fleet,
    Generators,
    Requests,
    adequacy_study,
    read_fleet,
    read_request_windows,
    read_requests,
)
from der_env.model.requests import instants_of
from der_studies.adequacy.grid import Grid

LA = "America/Los_Angeles"
NOTHING, FIRM = Fleet([1], [0], capacity_kwh=0), Generators([100], np.inf, 1)
# Over the night on which Los Angeles puts its clocks back.
AUTUMN = pd.date_range("2031-11-01 12:00", periods=48, freq="h", tz="UTC")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def text(heading, stamps, values=None):
    values = range(len(stamps)) if values is None else values
    rows = (f"{stamp},{value}" for stamp, value in zip(stamps, values, strict=True))
    return io.StringIO("\n".join([f"{heading},kW", *rows]))


def naive(times):
    return times.tz_localize(None)


def study(demand, **options):
    return adequacy_study(NOTHING, demand, FIRM, years=1, **options).to_dict()


WAYS_TO_STATE_A_ZONE = {
    "offsets": ("time", [t.isoformat() for t in AUTUMN.tz_convert("Asia/Kolkata")]),
    "changing offsets": ("time", [t.isoformat() for t in AUTUMN.tz_convert(LA)]),
    "abbreviations": ("time", AUTUMN.tz_convert("America/New_York").strftime("%Y-%m-%d %H:%M %Z")),
    "Z": ("time", AUTUMN.strftime("%Y-%m-%dT%H:%MZ")),
    "heading": ("Time (UTC)", naive(AUTUMN)),
    "glued heading": ("HourUTC", naive(AUTUMN)),
    "lower-case heading": ("utc_timestamp", naive(AUTUMN)),
    "heading with an offset": ("Time (GMT+10)", naive(AUTUMN) + pd.Timedelta(hours=10)),
    "heading with minutes": ("Time UTC-03:30", naive(AUTUMN) - pd.Timedelta(hours=3.5)),
    "ends": ("Interval End (UTC)", naive(AUTUMN) + pd.Timedelta(hours=1)),
    "Unix time": ("time", [int(t.timestamp()) for t in AUTUMN]),
}


@pytest.mark.parametrize(
    ("heading", "stamps"), WAYS_TO_STATE_A_ZONE.values(), ids=WAYS_TO_STATE_A_ZONE
)
def test_a_stated_zone_gives_instants_and_timezone_only_changes_the_clock(heading, stamps):
    same(instants_of(read_requests(text(heading, stamps))), naive(AUTUMN))
    said = []
    local = read_requests(text(heading, stamps), timezone=LA, explain=said.append)
    same(instants_of(local), naive(AUTUMN))
    same(local.wall_times(), naive(AUTUMN.tz_convert(LA)))
    assert f"days and times of day are those of {LA}" in said[0]


@pytest.mark.parametrize("heading", ["time", "Time (GMT/BST)", "Time (UTC+1/+2)", "Cutcher time"])
def test_other_headings_state_no_zone(heading):
    assert instants_of(read_requests(text(heading, naive(AUTUMN)))) is None


def test_a_heading_that_the_times_contradict_is_warned_of():
    with pytest.warns(UserWarning, match="should be in UTC-08:00.*local times"):
        found = read_requests(text("Time (UTC-08:00)", naive(AUTUMN.tz_convert(LA))), timezone=LA)
    same(instants_of(found), naive(AUTUMN))


def test_timezone_settles_an_abbreviation_with_two_meanings():
    stamps = AUTUMN.tz_convert("Asia/Shanghai").strftime("%Y-%m-%d %H:%M CST")
    same(instants_of(read_requests(text("time", stamps), timezone="Asia/Shanghai")), naive(AUTUMN))
    said = []
    read_requests(text("time", stamps), explain=said.append)
    assert "CST is read as UTC-06:00" in said[0]


@pytest.mark.parametrize("first", ["2031-03-29", "2031-10-25"])
def test_numbered_periods_get_their_instants_from_timezone(first):
    end = pd.Timestamp(first) + pd.Timedelta(days=3)
    times = pd.date_range(first, end, freq="30min", tz="Europe/London", inclusive="left")
    periods = pd.Series(1, times).groupby(times.date).cumsum()
    stamps = [f"{t.date()},{k}" for t, k in periods.items()]
    found = read_requests(text("date,period", stamps), timezone="Europe/London")
    same(instants_of(found), naive(times.tz_convert("UTC")))
    same(found.wall_times(), naive(times))


def test_numbered_hours_that_ignore_the_zones_clock_changes_are_warned_of():
    stamps = [f"2031-03-{day},{hour}" for day in (29, 30, 31) for hour in range(1, 25)]
    with pytest.warns(UserWarning, match="don't follow the clock changes.*UTC\\+01:00"):
        read_requests(text("date,hour", stamps), timezone="Europe/Paris")


def test_start_stays_on_the_files_own_clock():
    said, options = [], {"timezone": LA, "hours": 2}
    found = read_requests(
        text("Time (UTC)", naive(AUTUMN)), start="2031-11-01 20:00", explain=said.append, **options
    )
    assert (found.request_kw[0], found.start) == (8, datetime(2031, 11, 1, 13))
    assert "--start is on the file's own clock (UTC)" in said[0]
    found = read_requests(
        text("Time (UTC)", naive(AUTUMN)), start="2031-11-01 20:00-07:00", **options
    )
    assert (found.request_kw[0], found.start) == (15, datetime(2031, 11, 1, 20))


def test_windows_and_daily_means_follow_timezone():
    train, _ = read_request_windows(
        text("Time (UTC)", naive(AUTUMN)), hours=2, split="2031-11-02", timezone=LA
    )
    assert (train.starts[0], train.clock_hours[0]) == (1, 6)
    days = read_requests(text("Time (UTC)", naive(AUTUMN)), timezone="Asia/Tokyo", resample="1d")
    assert (days.start, list(days.request_kw)) == (datetime(2031, 11, 2), [np.arange(3, 27).mean()])


def test_one_afternoon_is_one_day():
    path = Path(__file__).parent / "studies" / "one_event_in_utc.csv"
    for zone, days, name in ((None, 2, "UTC"), (LA, 1, LA)):
        result = adequacy_study(NOTHING, read_requests(path, timezone=zone), FIRM, years=1)
        assert result.to_dict()["without_fleet"]["annual"]["lold_days"] == days
        assert result.to_dict()["inputs"]["timezone"] == name and f"those of {name}" in str(result)


def test_a_daily_series_keeps_its_days_across_a_clock_change():
    days = pd.date_range("2031-07-01", "2032-01-01", freq="D", tz=LA)
    series = pd.Series(50.0, days)
    series.iloc[-1] = 120
    ends = series.set_axis((naive(days) + pd.Timedelta(days=1)).tz_localize(LA).rename("end"))
    for found in (
        Requests(series),
        Requests(ends),
        Requests(series.to_numpy(), 24, datetime(2031, 7, 1, tzinfo=ZoneInfo(LA))),
        Requests.from_dict(json.loads(json.dumps(Requests(series).to_dict()))),
        read_requests(series.rename("kW")),
        read_requests(series.tz_localize(None).rename("kW"), timezone=LA),
    ):
        same(found.wall_times(), naive(days))
        same(instants_of(found), naive(days.tz_convert("UTC")))
        assert study(found)["without_fleet"]["by_year"]["2032"]["lold_days"] == 1
    assert list(Requests(series).to_frame().index) == list(days)


def test_daily_means_keep_their_days_across_a_clock_change():
    hours = pd.date_range("2031-10-30", periods=24 * 7, freq="h", tz=LA)
    demand = read_requests(pd.Series(120.0, hours, name="kW"), resample="1d")
    assert study(demand)["without_fleet"]["annual"]["lold_days"] == 7


def test_the_zone_survives_a_plain_form_and_a_pickle():
    found = read_requests(text("Time (UTC)", naive(AUTUMN)), timezone=LA)
    plain = json.loads(json.dumps(found.to_dict()))
    for again in (Requests.from_dict(plain), pickle.loads(pickle.dumps(found))):
        same(instants_of(again), naive(AUTUMN))
        same(again.wall_times(), found.wall_times())


def forms_of(series):
    """The same instants and values, in each form that a user may have them."""
    return {
        "Series in UTC": series,
        "local Series": series.tz_convert(LA),
        "Series with a heading": series.set_axis(naive(series.index).rename("time_utc")),
        "aware start": Requests(
            series.to_numpy(), 1, series.index[0].tz_convert(LA).to_pydatetime()
        ),
        "DataFrame": series.tz_convert("Asia/Tokyo").to_frame("kW"),
        "local file": read_requests(
            text("time", naive(series.index.tz_convert(LA)), series), timezone=LA
        ),
    }


DEMAND = pd.Series(200.0 + np.arange(48) % 7, AUTUMN)
SOLAR = pd.Series(np.arange(48.0) ** 2 % 11, AUTUMN)
DEMANDS, SUPPLIES = forms_of(DEMAND[5:40]), forms_of(SOLAR)
LATE_SUPPLIES = forms_of(SOLAR[5:40].shift(1, "h"))


@pytest.mark.parametrize("demand_form", DEMANDS)
@pytest.mark.parametrize("supply_form", SUPPLIES)
def test_series_with_zones_are_paired_by_instant(demand_form, supply_form):
    demand = DEMANDS[demand_form]
    grid = Grid.of(demand, FIRM, [SUPPLIES[supply_form]])
    same(grid.demand_kw, (DEMAND - SOLAR)[5:40])
    assert not grid.supply.warnings
    with pytest.raises(ValueError, match="different instants"):
        Grid.of(demand, FIRM, [LATE_SUPPLIES[supply_form]])


def test_the_same_wall_clock_in_two_zones_is_refused():
    wall = naive(AUTUMN)[:10]
    with pytest.raises(ValueError, match="different instants"):
        study(pd.Series(1.0, wall.tz_localize(LA)), supply=pd.Series(1.0, wall.tz_localize("UTC")))


def test_one_zone_or_one_set_of_dates_is_paired_with_a_warning():
    undated = read_requests(io.StringIO("kW\n" + "1\n" * 48))
    for supply, message in ((SOLAR.tz_localize(None), "wall clock"), (undated, "by position")):
        with pytest.warns(UserWarning, match=message) as caught:
            found = study(DEMAND, supply=supply)
        assert found["warnings"] == [str(caught[0].message)]
    with warnings.catch_warnings(action="error"):
        assert not study(DEMAND, supply=SOLAR.to_numpy())["warnings"]
        assert not study(DEMAND.to_numpy(), supply=SOLAR)["warnings"]


def test_a_supply_that_skips_what_the_demand_has_is_refused():
    times = pd.date_range("2032-02-28", periods=96, freq="h")
    with pytest.raises(ValueError, match="03-01T00:00:00 where the demand has 2032-02-29"):
        study(pd.Series(1.0, times[:72]), supply=pd.Series(1.0, times[times.day != 29]))


@pytest.mark.parametrize("leaves", ["2031-06-02 01:00", "01:00"])
def test_plug_out_times_in_utc(leaves):
    """At 17:00 in Los Angeles, it is midnight in UTC."""
    table = io.StringIO(f"kW,kWh,Departure (UTC)\n1,2,{leaves}")
    assert read_fleet(table, start="2031-06-01 17:00", timezone=LA).departure_hours == [1]


def test_a_start_that_means_two_moments_is_warned_of(bench, tmp_path):
    (tmp_path / "r.csv").write_text(text("Time (UTC)", naive(AUTUMN)).read())
    (tmp_path / "f.csv").write_text("kW,kWh,Departure\n1,2,2031-11-02 07:00")
    line = ["run", "--env", "DERFleetDepartures-v0", "--agents", "pop", "--timezone", LA]
    line += ["--fleet", tmp_path / "f.csv", "--requests", tmp_path / "r.csv", "--start"]
    with warnings.catch_warnings(action="default"):
        assert "give --start with its offset" in bench(*line, "2031-11-01 20:00")[2]
        assert "warning" not in bench(*line, "2031-11-01 20:00-07:00")[2]


def test_californias_risk_is_in_the_evening(data, bench, tmp_path):
    line = [data / "eia930_CISO.csv", "--fill", "linear", "--timezone", "UTC"]
    status, _, said = bench("convert", *line, "--out", tmp_path / "ciso.csv")
    assert status == 0 and "filled 14 empty or unreadable cells" in said
    demand = read_requests(tmp_path / "ciso.csv", timezone=LA)
    result = adequacy_study(NOTHING, demand, Generators([45e6], np.inf, 1), years=1)
    hours = demand.clock_hours()[result.shortfall_chance["without_fleet"] > 0]
    assert len(demand) == 43_848 and 15 <= np.median(hours) <= 18


@pytest.mark.parametrize("step", ["1h", "15min"])
def test_a_time_that_the_zone_skips_is_named_as_the_cause(tmp_path, step):
    times = pd.date_range("2025-03-29", "2025-03-31", freq=step)
    pd.DataFrame({"time": times, "demand (kW)": 5}).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(ValueError, match=r"2025-03-30 01:\d\d:00 doesn't exist in Europe/London"):
        read_requests(tmp_path / "a.csv", timezone="Europe/London")


def test_replace_works_on_requests_with_a_zone_or_a_surplus():
    read = read_requests(text("time", AUTUMN), firm=5)
    shorter = dataclasses.replace(read, request_kw=read.request_kw[:9] + 1)
    same(instants_of(shorter), instants_of(read)[:9])
    assert read.surplus_kw[0] == 5 and shorter.surplus_kw is None


def test_a_supply_in_the_demands_file_has_its_stamps(tmp_path):
    wind = 1000 * (np.arange(48) % 2)
    both = pd.DataFrame({"time": AUTUMN, "load_kw": wind + 1, "wind_kw": wind})
    both.to_csv(path := tmp_path / "both.csv", index=False)
    window = {"start": "2031-11-01 18:00", "hours": 24}
    demand = read_requests(path, column="load_kw", stamps="end", **window)
    assert Grid.of(demand, FIRM, path).demand_kw.tolist() == [1] * 24


def test_a_failed_pairing_says_that_only_one_series_has_a_zone():
    demand = read_requests(text("time", AUTUMN.tz_convert(LA)))
    with pytest.raises(ValueError, match="supply 1 has no time zone"):
        Grid.of(demand, FIRM, pd.Series(1.0, AUTUMN.tz_localize(None)))


def test_splitting_days_across_a_clock_change_is_warned_of():
    def split(first):
        days = pd.date_range(first, periods=5, freq="D", tz=LA)
        return read_requests(pd.Series(1.0, days, name="kW"), resample="1h")

    with pytest.warns(UserWarning, match="every day was split into 24 h"):
        split("2031-10-31")
    with warnings.catch_warnings(action="error"):
        split("2031-08-01")
