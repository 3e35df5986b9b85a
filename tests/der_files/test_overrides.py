"""The options that replace a guess, and the layouts and clocks that once were guessed wrongly."""

import json
from datetime import datetime, time

import pandas as pd
import pytest
from playing import same

from der_env import read_fleet, read_generators, read_request_windows, read_requests

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def day(heading, *values, date="2025-02-03"):
    return heading + "\n" + "".join(f"{date} {k:02}:00,{v}\n" for k, v in enumerate(values))


@pytest.mark.parametrize(
    ("content", "rows", "second"),
    [
        (
            day("In\nwhen,In (kW),ok", "1,", "2,") + day("Out\nTime,Out (kW),ok", "7,", "8,"),
            (2, 6),
            [7, 8],
        ),
        (
            day("---\nA\ntime,kW", 1, 2) + day("---\nB\ntime,kW", 7, 8, date="2025-02-04"),
            (3, 8),
            [7, 8],
        ),
        (day("time,kW", 1, 2) + day("time,MW", 7, 8, date="2025-02-04"), (1, 4), [7000, 8000]),
    ],
)
def test_of_two_tables_the_header_row_chooses_one(file, content, rows, second):
    with pytest.raises(
        ValueError, match=f"two tables.* rows {rows[0]} and {rows[1]}.*--header-row"
    ):
        read_requests(file(content))
    same(read_requests(file(content), header_row=rows[0]).request_kw, [1, 2])
    same(read_requests(file(content), header_row=rows[1]).request_kw, second)


def test_header_row(file, book):
    joined = file(day("time,kW", 1, 2) + "time,kW\n2025-02-03 02:00,3\n")
    same(read_requests(joined, header_row=1).request_kw, [1, 2, 3])
    numbered = file("101;102\n5;6\n")
    same(read_requests(numbered, header_row="1", column="102", unit="kW").request_kw, [6])
    same(read_requests(numbered, header_row="none", column=2, unit="kW").request_kw, [102, 6])
    workbook = book(
        a=[["Power kW", "Energy kWh"], [], ["MW", "mttf_hours", "mttr_hours"], [2, 9, 1]]
    )
    assert read_generators(workbook, header_row=3).total_kw == 2000
    for wrong in (0, 2, 99, "top", 1.5):
        with pytest.raises(ValueError, match="--header-row takes"):
            read_generators(workbook, header_row=wrong)
    with pytest.raises(ValueError, match="its own headings"):
        read_fleet(pd.DataFrame({"kW": [1], "kWh": [2]}), header_row=1)


@pytest.mark.parametrize(
    ("given", "mark"), [("space", "   "), (":", ":"), ("tab", "\t"), (";", ";")]
)
def test_delimiter(file, book, given, mark):
    path = file(" name kW kWh\nA 1.5 3\nB 2 4\n".replace(" ", mark).removeprefix(mark))
    same(read_fleet(path, delimiter=given).energy_kwh, [3, 4])
    with pytest.raises(ValueError, match=r"--header-row \(header_row=\) or --delimiter"):
        read_fleet(path, delimiter="|")
    with pytest.raises(ValueError, match="--delimiter takes"):
        read_fleet(path, delimiter=mark + "x")
    with pytest.raises(ValueError, match="--delimiter is for text"):
        read_fleet(book(a=[["kW", "kWh"], [1, 2]]), delimiter=given)


def test_each_file_has_its_own_overrides_in_a_command(bench, tmp_path):
    (tmp_path / "f").write_text("1:1\nkW:kWh\n9:90\n")
    (tmp_path / "r").write_text("a,b,at,x kW,y kW\n2025-02-03,2025-02-04,07:00,1,2\n")
    line = ["fleet", "--fleet", tmp_path / "f", "--requests", tmp_path / "r", "--json"]
    line += ["--fleet-delimiter", ":", "--header-row", 1, "--fleet-header-row", 2]
    status, out, said = bench(*line, "--date-column", "b", "--column", "x", "--column", "y")
    assert status == 0 and "from 2025-02-04 07:00:00, peak 3 kW" in said
    assert json.loads(out)["files"]["column"] == ["x", "y"]


SESSIONS = """car,In day,Arrival,Out day,Departure,kWh
left,28/01/2025,18:00,29/01/2025,07:00,1
here,03/02/2025,18:30,05/02/2025,06:00,2
later,03/02/2025,21:00,04/02/2025,07:00,4
"""


def test_dates_beside_times_of_day(file, book):
    options = {"each_power": "7kW", "start": "2025-02-03 20:00"}
    with pytest.warns(UserWarning, match="holds times, and is not used.*--date-column"):
        read_fleet(file(SESSIONS), where="car!=later", **options)
    present = ["In day+Arrival<=2025-02-03 20:00", "Out day+Departure>2025-02-03 20:00"]
    fleet = read_fleet(file(SESSIONS), date_column="Out day", where=present, **options)
    assert (fleet.names, *fleet.departure_hours) == (("here",), 34)

    named = file(SESSIONS.replace("In day", "Arrival day"))
    with pytest.raises(ValueError, match=r'row 4.*arrives after.*"Arrival day\+Arrival<=2025'):
        read_fleet(named, date_column="Out day", **options)
    fleet = read_fleet(named, date_column="Out day", where="car!=later", **options)
    same(fleet.departure_hours, [0, 34])
    cells = book(a=[["kWh", "day", "departure"], [1, datetime(2025, 2, 5), time(6)]])
    same(read_fleet(cells, date_column="day", **options).departure_hours, [34])
    with pytest.raises(ValueError, match="--date-column needs times of day"):
        read_fleet(file("kW,kWh,day\n1,1,2025-02-03"), date_column="day")
    with pytest.raises(ValueError, match="--date-column takes bare dates"):
        read_requests(file(day("time,kW", 1, 2)), date_column="time")


LOG = """id;kW;kWh;seen;Size <1MW
a;1;-0,5;2025-02-03T10:00:00+01:00;yes
b;1;0;2025-02-03T11:00:00+01:00;yes
c;1;1.200,5;2025-02-03T12:00:00+01:00;no
"""


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        (["kWh>=0"], "bc"),
        (["kWh > 0"], "c"),
        (["kWh>=0", "kWh<1200.5"], "b"),
        (["kWh>-0.1", "kWh<=1200.5"], "bc"),
        (["seen>2025-02-03 10:00"], "bc"),
        (["seen>=2025-02-03T11:00Z"], "c"),
        (["Size <1MW=yes", "seen>3 Feb 2025 10:30"], "b"),
    ],
)
def test_where_compares_numbers_and_times(file, where, kept):
    assert read_fleet(file(LOG), where=where).names == tuple(kept)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("kWh>1,5", "not a number such as 1.5"),
        ("id<c", "holds no times"),
        ("seen>5", "not a clear date"),
        ("seen>10:00", "only one of it and '10:00' has a date"),
        ("kWh>5000", "leaves no rows"),
        ("kWh", "--where takes"),
        ("kW>0", "row 5.*holds '', so --where can't decide"),
    ],
)
def test_where_refuses_what_it_cannot_compare(file, where, message):
    path = file(LOG + "d;;1;2025-02-03T13:00:00+01:00;no\n")
    with pytest.raises(ValueError, match=message):
        read_fleet(path, where=where)
    assert read_fleet(path, where=["kW>0", "kW!=", "kWh>0"]).names == ("c",)


def test_columns_add_up(file):
    zones = file(day("time,North (kW),South (MW),Price ($)", "1,2,9", "3,4,9"))
    for column in ("all", ["North", "South"], (3, 2), ["ALL"]):
        same(read_requests(zones, column=column).request_kw, [2001, 4003])
    train, _ = read_request_windows(zones, column="all", hours=1, split="2025-02-03 01:00")
    same(train.series.request_kw, [2001, 4003])
    with pytest.raises(ValueError, match="'all', to add up"):
        read_requests(zones)
    tariffs = file(day("time,Day kWh,Night kWh", "100,500", "102,500", "102,503"))
    same(read_requests(tariffs, column="all", readings="cumulative").request_kw, [2, 3])
    same(read_requests(file(day("time,All kW,West kW", "5,1")), column="all").request_kw, [5])


@pytest.mark.parametrize(
    ("content", "column", "message"),
    [
        (day("time,a kW,b kW,c kW", "1,3,2", "2,7,5"), "all", "'b kW'.*total of the others"),
        (day("time,a kW,Total kW", "1,3", "2,7"), "all", "'Total kW'.*total of the others"),
        (day("time,a kW,b kWh", "1,3", "2,7"), "all", "add power to energy"),
        (day("time,a kW,b kW", "1,3", "2,"), "all", "row 3, column 'b kW'.*empty"),
        (day("time,a kW,b kW", "1,3", "2,7"), ["a", 2], "two meanings"),
        (day("time,a,b", "x,y", "x,y"), "all", "finds no demand"),
    ],
)
def test_columns_that_do_not_add_up(file, content, column, message):
    with pytest.raises(ValueError, match=message):
        read_requests(file(content), column=column)


@pytest.mark.parametrize(
    "content",
    [
        "2025-02-03 00:00,SYSTEM LOAD,N,1.5\n2025-02-03 01:00,SYSTEM LOAD,N,2\n",
        "```csv\n" + day("time,load", 1.5, 2) + "```\n",
        "time,load\n２０２５／０２／０３ ００：００,１．５\n２０２５／０２／０３ ０１：００,２\n",
        "=====\nMeter\n=====\n" + day("time,load,note", "1.5,,", "2,,") + "=====\n",
        day("time,load", 1.5, 2) + day("time,load", 1.5, 2),
        "Datum;Uhrzeit;Last\n03,02,2025;00:00;1,5\n03,02,2025;01:00;2\n",
    ],
)
def test_layouts(file, content):
    requests = read_requests(file(content), unit="kW", date_order="dmy")
    assert (*requests.request_kw, requests.start) == (1.5, 2, datetime(2025, 2, 3))


def test_a_nul_byte_is_named_with_its_row(file):
    with pytest.raises(ValueError, match="row 3: a NUL byte"):
        read_fleet(file("kW,kWh\n1,2\n1\0,2\n"))


def test_only_rows_that_are_surely_copies_are_left_out(file):
    said = []
    read_requests(file(day("time,kW", 1, 2, 3) + day("time,kW", 1, 2)), explain=said.append)
    assert "2 rows were identical" in said[0]
    autumn = day("time,kW", 0, 0, 0, date="2025-10-26") + "2025-10-26 02:00,0\n"
    assert len(read_requests(file(autumn), timezone="Europe/Paris")) == 4
    dates_only = "date,kWh\n" + "2025-02-03,1\n" * 24 + "2025-02-04,1\n" * 24
    for content in (day("time,kW", 1, 2) + day("time,kW", 1, 9), autumn, dates_only):
        with pytest.raises(ValueError, match="a time repeats"):
            read_requests(file(content))


@pytest.mark.parametrize("options", [{}, {"resample": "2h"}, {"start": "2025-02-03 01:00"}])
def test_repeated_times_name_the_column_that_tells_series_apart(file, options):
    path = file(day("time,kW,meter", "1,7", "2,7") + day("time,kW,meter", "3,9", "4,9"))
    with pytest.raises(ValueError, match=r"'meter' holds '7', '9'.*--where .meter=7"):
        read_requests(path, **options)


def test_clocks_skip_only_in_the_other_half_of_the_year(file):
    back = (
        "time,kW\n2024-10-27 01:00,1\n2024-10-27 02:00,2\n2024-10-27 02:00,3\n2024-10-27 03:00,4\n"
    )
    spring, autumn = (f"{back}{d} 01:00,5\n{d} 03:00,6\n" for d in ("2025-03-30", "2025-10-26"))
    same(read_requests(file(spring), start="2025-03-30 01:00").request_kw, [5, 6])
    with pytest.raises(ValueError, match="rows are missing"):
        read_requests(file(autumn), start="2025-10-26 01:00")


def test_a_repeated_hour_whose_rows_are_sorted_by_the_clock(file):
    clocks = ["01:30", "02:00", "02:00", "02:30", "02:30", "03:00"]
    path = file("time,kW\n" + "".join(f"2025-10-26 {t},{k}\n" for k, t in enumerate(clocks)))
    with pytest.raises(ValueError, match="--timezone"):
        read_requests(path)
    same(read_requests(path, timezone="Europe/Paris").request_kw, [0, 1, 3, 2, 4, 5])


def test_the_order_of_dates_serves_where_in_a_fleet_without_departures(bench, file):
    line = ["fleet", "--fleet", file("kW,kWh,built\n1,1,01/02/2025\n2,2,02/01/2025")]
    line += ["--date-order", "dmy"]
    assert "1 device, 1 kW" in bench(*line, "--where", "built>2025-01-15")[2]
    assert "--date-order needs --requests" in bench(*line)[2]
