"""``--fill``, ``--across``, blocks of days, and ``der-bench convert``."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playing import same

from der_env import read_request_windows, read_requests
from der_env.model.requests import instants_of

STUDIES = Path(__file__).parent / "studies"
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def hourly(heading, *cells, first="2031-08-12"):
    """A cell of None is a missing row."""
    times = pd.date_range(first, periods=len(cells), freq="h")
    rows = (f"{t},{cell}" for t, cell in zip(times, cells, strict=True) if cell is not None)
    return "\n".join([heading, *rows]) + "\n"


GAPPY = hourly("time,kW", 2, "", 6, 6, None, None, 0, 1, "n/a", 3)


@pytest.mark.parametrize(
    ("content", "options", "kw"),
    [
        (GAPPY, {"fill": "zero"}, [2, 0, 6, 6, 0, 0, 0, 1, 0, 3]),
        (GAPPY, {"fill": "linear"}, [2, 4, 6, 6, 4, 2, 0, 1, 2, 3]),
        (GAPPY, {"fill": "linear", "resample": "2h"}, [3, 6, 3, 0.5, 2.5]),
        (GAPPY, {"fill": "linear", "start": "2031-08-12 04:00", "hours": 2}, [4, 2]),
        (
            hourly("time,a kW,b kW", "1,10", ",20", "3,"),
            {"fill": "zero", "column": "all"},
            [11, 20, 3],
        ),
        (hourly("time,kW", 1, "", 3, "", 5), {"fill": "zero"}, [1, 0, 3, 0, 5]),
        (
            hourly("time,kW", 1, None, 3, None, 5),
            {"fill": "zero", "request_hours": 1},
            [1, 0, 3, 0, 5],
        ),
        (
            hourly("time,kWh", 10, 11, "", None, 17, 18),
            {"fill": "linear", "readings": "cumulative"},
            [1, 2, 2, 2, 1],
        ),
        ("kW\n\n1\n2\n\n4\n", {"fill": "zero"}, [0, 1, 2, 0, 4]),
        ("kW\n1\n2\n\n4\n", {"fill": "linear"}, [1, 2, 3, 4]),
        (hourly("time,kW", 0, 0, *[None] * 24, 25, 25), {"fill": "linear"}, [0, *range(26), 25]),
        (hourly("time,kW", 1, 2, *[""] * 25, 3), {"fill": "linear", "hours": 2}, [1, 2]),
    ],
)
def test_gaps_are_filled(file, content, options, kw):
    found = read_requests(file(content), **options)
    assert list(found.request_kw) == pytest.approx(kw) and found.times is None


def test_it_says_how_many_it_filled_in_the_window(file):
    said = []
    read_requests(file(GAPPY), fill="zero", explain=said.append)
    read_requests(file(GAPPY), fill="linear", hours=5, explain=said.append)
    assert "filled 2 empty or unreadable cells and 2 missing rows with zero" in said[0]
    assert "filled 1 empty or unreadable cell and 1 missing row by linear" in said[1]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (hourly("time,kW", 1, 2, *[""] * 25, 3), {"fill": "linear"}, "row 4.*at most a day"),
        (hourly("time,kW", 1, 2, *[None] * 25, 3, 4), {"fill": "linear"}, "missing.*at most a day"),
        (hourly("time,kW", 1, 2, *[""] * 13, *[None] * 12, 3), {"fill": "linear"}, "at most a day"),
        (hourly("time,kW", "", 2, 3), {"fill": "linear"}, "row 2.*on each side"),
        (hourly("time,kW", 1, 2, None, 3, 4), {}, "rows are missing; give --fill"),
        (
            hourly("time,kW,note", "1,a", "2,b"),
            {"fill": "zero", "column": "note", "unit": "kW"},
            "no number",
        ),
        (hourly("time,kWh", 1, "", 3), {"fill": "zero", "readings": "cumulative"}, "--fill linear"),
        (GAPPY, {"fill": "mean"}, "--fill takes zero, linear"),
    ],
)
def test_what_cannot_be_filled(file, content, options, message):
    with pytest.raises(ValueError, match=message):
        read_requests(file(content), **options)


def test_fill_leaves_skipped_days_and_skipped_hours_alone(file):
    leap = hourly("time,kW", 1, 2, *[None] * 24, 3, 4, first="2032-02-28 22:00")
    same(read_requests(file(leap), fill="zero").request_kw, [1, 2, 3, 4])
    spring = file(hourly("time,kW", 1, 2, None, 3, 4, first="2031-03-30"))
    same(read_requests(spring, fill="zero", timezone="Europe/Paris").request_kw, [1, 2, 3, 4])
    with pytest.warns(UserWarning, match="if the clocks skipped it"):
        assert len(read_requests(spring, fill="zero")) == 5


def test_filled_windows_are_not_left_out(file):
    path = file(hourly("time,kW", *[1] * 10, "", *[1] * 37))
    counts = [
        len(read_request_windows(path, hours=4, split="2031-08-13", fill=fill)[0])
        for fill in (None, "linear")
    ]
    assert counts == [17, 21]


def test_a_column_that_begins_late_is_found(file):
    path = file(hourly("time,a (kW),b (kW)", *["1,MISSING"] * 1100, "1,5"))
    same(read_requests(path, column="all", fill="zero").request_kw[-2:], [1, 6])


def days(headings, before="Date", dates=("2031-08-12", "2031-08-13"), after=("", "")):
    """Two days whose values count up from 0."""
    count = len(headings)
    rows = [
        ",".join([day, *map(str, range(k * count, (k + 1) * count))]) + after[1]
        for k, day in enumerate(dates)
    ]
    return "\n".join([",".join([before, *map(str, headings)]) + after[0], *rows])


HALF_HOURS = pd.date_range("2031-01-01", periods=49, freq="30min")
HOURS = range(1, 25)


@pytest.mark.parametrize(
    ("content", "options", "step_hours", "factor"),
    [
        (days(HOURS), {"unit": "MW"}, 1, 1000),
        (days([f"HE{h:02} (kW)" for h in HOURS]), {}, 1, 1),
        (days([f"Hour {h}" for h in range(24)]), {"unit": "kW"}, 1, 1),
        (days(HALF_HOURS[1:].strftime("%H:%M")), {"unit": "kWh", "readings": "interval"}, 0.5, 2),
        (days(HALF_HOURS[:-1].strftime("%I:%M %p")), {"unit": "kW"}, 0.5, 1),
        (days(HALF_HOURS[1:].strftime("kWh_%H%M")), {"readings": "interval"}, 0.5, 2),
        (
            days(HOURS, "Account,Date", ("77,2031-08-12", "77,2031-08-13"), (",Total,25", ",9,")),
            {"unit": "kW"},
            1,
            1,
        ),
        (days(["night", "morning", "noon", "evening"]), {"unit": "kW"}, 6, 1),
    ],
)
def test_a_row_for_each_day(file, content, options, step_hours, factor):
    found = read_requests(file(content), across=True, **options)
    same(found.request_kw, factor * np.arange(48 / step_hours))
    assert (found.step_hours, str(found.start)) == (step_hours, "2031-08-12 00:00:00")


def test_days_from_a_frame_or_a_workbook_in_any_order(book):
    values = np.arange(48.0).reshape(2, 24)[::-1]
    frame = pd.DataFrame(values, pd.to_datetime(["2031-08-13", "2031-08-12"]).rename("Date"), HOURS)
    rows = [["Date", *HOURS], *([day.to_pydatetime(), *row] for day, row in frame.iterrows())]
    for given in (frame, book(Load=rows)):
        same(read_requests(given, across=True, unit="kW").request_kw, np.arange(48))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (days(range(7, 19)), {}, "'7' to '18' are not a whole day's"),
        (days(sorted(map(str, HOURS))), {}, "not a whole day's intervals in order"),
        (days(range(1, 26)), {}, "25 columns of numbers"),
        (days(HOURS).replace(",30,", ",,"), {}, "row 3, column '7': the cell is empty"),
        (days(HOURS, dates=("2031-08-12", "2031-08-15")), {}, "rows are missing"),
        (days(HOURS, "Zone,Date", ("N,2031-08-12", "S,2031-08-12")), {}, '--where "Zone='),
        (hourly("time,a,b", "1,2", "3,4"), {}, "a row for each day"),
        (days(HOURS), {"stamps": "end"}, "leave out --stamps"),
    ],
)
def test_what_across_refuses(file, content, options, message):
    with pytest.raises(ValueError, match=message):
        read_requests(file(content), across=True, unit="kW", **options)


def test_numbered_columns_beside_times_of_day_are_no_day(file):
    buses = hourly("time," + ",".join(map(str, HOURS)), *[",".join("1" * 24)] * 3)
    same(read_requests(file(buses), column="all", unit="kW").request_kw, [24] * 3)


def test_blocks_are_joined_only_if_their_times_follow(file):
    first = hourly("Meter A\ntime,kW", 1, 2)
    following = hourly("Later\ntime,kW", 3, 4, first="2031-08-12 02:00")
    same(read_requests(file(first + following)).request_kw, [1, 2, 3, 4])
    for second in (hourly("Meter B\ntime,kW", 3, 4), "B\ntime,kW\n2031-08-12 00:30,3\n"):
        with pytest.raises(ValueError, match=r"two tables.*rows 2 and 6.*--requests-header-row"):
            read_requests(file(first + second))
    with pytest.raises(ValueError, match="two tables"):
        read_requests(file("A\ntime,kW\n22:00,1\n23:00,2\nB\ntime,kW\n00:00,3\n01:00,4"))


@pytest.fixture
def convert(bench, tmp_path):
    def run(source, *flags):
        status, _, said = bench("convert", source, *flags, "--out", tmp_path / "new" / "clean.csv")
        assert status == 0, said
        return read_requests(tmp_path / "new" / "clean.csv", surplus=True)

    return run


def test_convert_reads_a_file_with_a_legend(convert):
    found = convert(STUDIES / "pvgis_style.csv", "--column", "P", "--unit", "W")
    assert (len(found), found.request_kw.sum(), str(found.start)) == (24, 18, "2031-06-02 00:00:00")


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ((STUDIES / "demand_paris.csv").read_text(), {"timezone": "Europe/Paris"}),
        ((STUDIES / "demand_paris.csv").read_text(), {}),
        ((STUDIES / "december_solar.csv").read_text(), {}),
        (hourly("time,MW", *range(24), first="2031-08-12 01:00"), {"stamps": "start"}),
        ("time;kWh\n23:30;1,5\n23:45;2,25\n00:00;-1", {}),
        ("0.125\n1.125\n", {"unit": "kW"}),
        ("kW\n1\n2\n3\n", {"request_hours": 1 / 60}),
    ],
)
def test_what_convert_writes_reads_back_with_no_option(convert, file, content, options):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    before = read_requests(file(content), surplus=True, **options)
    after = convert(file(content), *flags, "--scale", -2)
    assert list(after.request_kw) == pytest.approx(-2 * before.request_kw)
    assert after.step_hours == before.step_hours
    same(after.clock_hours(), before.clock_hours())
    same(after.wall_times(), before.wall_times())
    same(instants_of(after), instants_of(before))
    same(after.origin.month_days, before.origin.month_days)


def test_convert_loses_nothing(bench, file, tmp_path):
    source = file(GAPPY)
    assert "won't be overwritten" in bench("convert", source, "--fill", "zero", "--out", source)[2]
    for flags in ([], ["--fill", "zero", "--scale", "nan"]):
        assert bench("convert", source, *flags, "--out", tmp_path / "clean.csv")[0] == 1
    assert source.read_text() == GAPPY and list(tmp_path.iterdir()) == [source]


def frame(times, kw):
    return pd.DataFrame({"time": times, "load_kw": kw})


@pytest.mark.parametrize("first", ["2023-03-25 20:00", "2023-10-28 20:00"])
@pytest.mark.parametrize("with_offsets", [False, True])
def test_start_finds_its_hour_in_a_gap_that_holds_a_clock_change(first, with_offsets):
    times = pd.date_range(first, periods=20, freq="h", tz="Europe/Berlin")
    kept, five = np.r_[0:5, 12:20], times.hour.tolist().index(5)
    stamps = (times if with_offsets else times.tz_localize(None))[kept].astype(str)
    options = {"timezone": "Europe/Berlin", "fill": "linear", "hours": 1}
    found = read_requests(frame(stamps, kept), start=str(times[five])[:16], **options)
    assert found.start.hour == 5 and found.request_kw == pytest.approx([five])


def test_one_late_stamp_does_not_stop_a_sparse_file_from_being_filled():
    times = pd.date_range("2023-01-01", periods=48, freq="h")
    times = times[~np.isin(times.hour % 8, (3, 4, 5))].to_numpy().copy()
    times[-2] += np.timedelta64(1, "s")
    found = read_requests(frame(times, 10.0), fill="zero", resample="8h")
    assert found.request_kw == pytest.approx([6.25] * 6, abs=1e-3)


def test_days_of_24_hours_through_a_clock_change_can_be_read_back(bench, tmp_path):
    times = pd.date_range("2023-03-24", periods=120, freq="h", tz="Europe/Berlin")
    frame(times, np.arange(120) // 24).to_csv(tmp_path / "a.csv", index=False)
    bench("convert", tmp_path / "a.csv", "--resample", "24h", "--out", tmp_path / "b.csv")
    found = read_requests(tmp_path / "b.csv")
    assert found.step_hours == 24 and found.request_kw.tolist() == [0, 1, 2, 3, 4]


def test_a_percentage_that_is_given_a_unit_of_power_is_warned_of():
    shares = pd.DataFrame({"capacity factor (%)": [20, 50]})
    with pytest.warns(UserWarning, match="each 1% count as one 50 kW"):
        assert read_requests(shares, column=1, unit="50 kW").request_kw.tolist() == [1000, 2500]


def test_one_meters_reset_is_not_hidden_by_the_others():
    times = pd.date_range("2023-01-01", periods=4, freq="h")
    meters = pd.DataFrame({"time": times, "a_kwh": [100, 200, 300, 400], "b_kwh": [40, 50, 0, 10]})
    with pytest.raises(ValueError, match=r"'b_kwh': the running total falls"):
        read_requests(meters, column="all", readings="cumulative")
    exporting = meters.assign(b_kwh=[0, -10, -10, -30])
    found = read_requests(exporting, column="all", readings="cumulative")
    assert found.request_kw.tolist() == [90, 100, 80]


def test_a_missing_day_in_a_file_without_years_is_warned_of():
    def days(*month_days):
        month, day = np.repeat(month_days, 24, axis=0).T
        hour = np.tile(np.arange(24), len(month_days))
        return pd.DataFrame({"month": month, "day": day, "hour": hour, "load_kw": 1.0})

    assert len(read_requests(days((2, 28), (3, 1)))) == len(read_requests(days((12, 31), (1, 1))))
    with pytest.warns(UserWarning, match="4 January follows 2 January"):
        read_requests(days((1, 1), (1, 2), (1, 4)))


def test_fill_works_on_days_that_have_no_date(file):
    headings = [f"{hour:02}:00" for hour in range(24)]
    whole_day, day_with_a_gap = ["1"] * 24, ["2"] * 23 + [""]
    content = "".join(",".join(row) + "\n" for row in [headings, whole_day, day_with_a_gap])
    options = {"across": True, "fill": "zero", "unit": "kW"}
    with pytest.raises(ValueError, match="give --header-row 1"):
        read_requests(file(content), **options)
    requests = read_requests(file(content), header_row=1, **options)
    assert requests.request_kw.tolist() == [1] * 24 + [2] * 23 + [0]


@pytest.mark.parametrize("fill", [None, "zero"])
def test_an_empty_day_among_days_that_have_no_date_is_not_dropped(file, fill):
    headings = [f"h{hour}" for hour in range(1, 25)]
    days = [[value] * 24 for value in ("1", "2", "", "4", "5")]
    content = "".join(",".join(row) + "\n" for row in [headings, *days])
    with pytest.raises(ValueError, match=r"row 5.*the empty row before it.*or write its values"):
        read_requests(file(content), across=True, unit="kW", fill=fill)
