"""Choosing columns: sure ones are quiet, unsure ones warn, and open ones are all asked at once."""

import warnings

import pytest
from playing import ROOT, same

from der_env import read_fleet, read_generators, read_requests

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

HOURS = "2025-02-03 07:00", "2025-02-03 08:00"
AT_EIGHT = {"each_power": "11kW", "start": "2025-02-03 20:00"}


def series(headings, *rows):
    return f"time,{headings}\n" + "".join(
        f"{t},{row}\n" for t, row in zip(HOURS, rows, strict=True)
    )


def size(read):
    if hasattr(read, "request_kw"):
        return read.request_kw.sum()
    return read.total_kw if hasattr(read, "total_kw") else read.energy_kwh.sum()


# The file, its options, the warning and what is read with it; the options that settle it, and then.
UNSURE = {
    "a familiar word with no unit": (
        read_fleet,
        "site,kW,capacity,usable\nA,2,2,9.5\nB,3,3,7",
        {"energy_unit": "kWh"},
        r"capacity is taken from column 'capacity' \(2, 3\), but could be 'usable' \(9.5, 7\); "
        "say which with --capacity-column",
        5,
        {"capacity_column": "usable", "count_column": "none"},
        16.5,
    ),
    "a unit with no familiar word": (
        read_fleet,
        "kW,Throughput kWh,tank\n2,900,4.5",
        {},
        "stored energy.*could be 'tank'.*--energy-column",
        900,
        {"energy_column": "tank", "energy_unit": "kWh", "count_column": "none"},
        4.5,
    ),
    "a rival that the names would hide": (
        read_generators,
        "Peak,Initial Power MW,mttf_hours,mttr_hours\n70,20,990,10",
        {},
        r"could be 'Peak' \(70\).*--generator-capacity-column",
        20_000,
        {"generator_capacity_column": "Peak", "generator_unit": "MW"},
        70_000,
    ),
    "demand": (
        read_requests,
        series("PV (kW),TSD", "1,30.5", "2,31"),
        {},
        "demand is taken from column 'PV.*could be 'TSD'.*--column",
        3,
        {"column": "TSD", "unit": "kW"},
        61.5,
    ),
    "a count by its heading": (
        read_fleet,
        "kW,kWh,units,a,b,c\n2,4,3,.5,.5,.5\n1,5,0,.5,.5,.5",
        {},
        r"'units' \(3, 0\) may count identical units.*--count-column",
        9,
        {"count_column": "units"},
        12,
    ),
    "a count by its values": (
        read_generators,
        "Capacity MW,Blöcke,mttf_hours,mttr_hours\n5,2,990,10\n7,0,990,10",
        {},
        "'Blöcke'.*--generator-count-column",
        12_000,
        {"generator_count_column": "Blöcke"},
        10_000,
    ),
    "times beside departures": (
        read_fleet,
        "kWh,opened,departure\n4,2025-02-03 19:00,2025-02-04 07:00\n"
        "5,2025-02-09 19:00,2025-02-10 07:00",
        AT_EIGHT,
        "'opened'.*holds times, and is not used.*--where",
        9,
        {"where": "opened<=2025-02-03 20:00"},
        4,
    ),
    "characters against a unit": (
        read_requests,
        series("実績(万kW)", 3, 4).encode("cp932"),
        {"encoding": "gbk"},
        "unknown characters stand against 'kW'.*--encoding",
        7,
        {"unit": "10000 kW"},
        70_000,
    ),
    "a zone with no unit": (
        read_requests,
        series("North kW,South kW,Islands", "1,2,4.5", "1,2,4"),
        {"column": "all"},
        "--column all leaves out 'Islands'",
        6,
        {"column": [2, 3, 4], "unit": "kW"},
        14.5,
    ),
    "hours that may begin or end": (
        read_requests,
        "Year,Month,Day,Hour,kW\n2025,2,3,6,1\n2025,2,3,7,2",
        {},
        "'Hour' is read as starts.*--stamps",
        3,
        {"stamps": "end"},
        3,
    ),
}


@pytest.mark.parametrize("case", UNSURE.values(), ids=UNSURE)
def test_an_unsure_choice_names_its_rival_and_the_option_that_settles_it(file, case):
    read, content, options, warning, before, settling, after = case
    with pytest.warns(UserWarning, match=warning) as caught:
        assert size(read(file(content), **options)) == before
    assert [each.filename for each in caught] == [__file__]
    assert size(read(file(content), **options | settling)) == after


@pytest.mark.parametrize(
    ("read", "content", "options"),
    [
        (read_fleet, "id,Rated power (kW),Energy (kWh),Latitude,Year\n7,1,2,51.5,2019", {}),
        (read_fleet, "name,kW,kWh,efficiency,cycles,Postcode\nA,1,2,0.9,310,10115", {}),
        (read_fleet, "name,Inverter kW,kWh,siteID,StationId\nA,1,2,7,8", {}),
        (read_fleet, ",kW,kWh,n\n0,1,2,1\n1,1,2,1\n2,1,2,1", {}),
        (
            read_fleet,
            "power,energy,Cost ($),Year\n1,2,3,2020",
            {"power_unit": "W", "energy_unit": "Wh"},
        ),
        (
            read_fleet,
            "kWh,plug in,done,plug out\n4,2025-02-03 19:00,2025-02-03 23:00,2025-02-04 07:00",
            AT_EIGHT,
        ),
        (read_requests, series("Load (MW),humidity", "1,50", "2,60"), {}),
        (read_requests, series("需要(万kW)", 1, 2), {}),
        (read_generators, "Size MW,mttf_hours,mttr_hours,heat rate\n5,990,10,9.7", {}),
    ],
)
def test_a_clean_file_is_quiet(file, read, content, options):
    assert size(read(file(content), **options)) > 0


def test_a_command_marks_a_warning_and_the_examples_have_none(bench, file):
    with warnings.catch_warnings(action="always"):
        status, _, said = bench("fleet", "--fleet", file("kW,kWh,n\n1,2,3"))
    assert status == 0 and said.splitlines()[-1].startswith("warning: ") and ".py" not in said
    files = [f"--{k}={ROOT}/examples/data/{k}.csv" for k in ("fleet", "generators")]
    line = ["adequacy", *files, "--requests", ROOT / "examples/data/demand.csv", "--years", 100]
    status, _, said = bench(*line)
    assert status == 0 and "warning" not in said


@pytest.mark.parametrize(
    ("read", "content", "named", "options", "total"),
    [
        (
            read_fleet,
            "power,output,capacity,SoC,RTE,qty,departure\n1,2,8,.5,.9,2,07:00\n1,2,8,50,.9,1,08:00",
            "power-column power-unit energy-unit share-unit efficiency-column count-column start",
            {"power_column": 1, "power_unit": "kW", "energy_unit": "kWh", "soc_column": "none"}
            | {
                "efficiency_column": "RTE",
                "count_column": "qty",
                "start": "06:00",
                "capacity_column": 3,
            },
            24,
        ),
        (
            read_generators,
            "block,mttr,eq_for\n50,10,0.01",
            "generator-capacity-column outage-rate-column generator-time-unit",
            {"generator_capacity_column": 1, "generator_unit": "kW", "outage_rate_column": 3}
            | {"generator_time_unit": "h"},
            50,
        ),
        (
            read_requests,
            "d1,t1,d2,t2,a,b\n2025-02-03,07:00,2025-02-03,08:00,1,5\n2025-02-03,08:00,2025-02-03,09:00,2,6",
            "column unit time-column date-column",
            {"column": "b", "unit": "kW", "time_column": "t1", "date_column": "d1"},
            11,
        ),
    ],
)
def test_every_open_question_is_asked_at_once(file, read, content, named, options, total):
    with pytest.raises(ValueError) as stop:
        read(file(content))
    assert [name for name in named.split() if f"--{name}" not in str(stop.value)] == []
    assert size(read(file(content), **options)) == total


@pytest.mark.parametrize(
    ("read", "content", "option"),
    [
        (
            read_fleet,
            "Initial Power kW,Limit,kWh\n5,9.5,1\n0,9,1",
            "--power-column.*'Limit'.*--where",
        ),
        (read_requests, series("Solar kW", 1, "off"), "--column.*--start"),
    ],
)
def test_a_bad_cell_in_an_unsure_column_questions_the_column_first(file, read, content, option):
    with pytest.raises(ValueError, match=f"row 3, column .*: is this the .*{option}"):
        read(file(content))
    with pytest.raises(ValueError, match=r"row 3, column 'kW': the rating must"):
        read_fleet(file("kW,kWh\n1,1\n0,1"))


@pytest.mark.parametrize("heading", ["Rating MVA", "Power (kVA)"])
def test_an_apparent_power_does_if_nothing_else_does(file, heading):
    path = file(f"Site,{heading},kWh\nPower plant,4,8")
    same(read_fleet(path, power_unit="kW").power_kw, [4])
    same(read_fleet(path, each_power="2kW", count_column="none").power_kw, [2])
    with pytest.raises(ValueError, match="--power-unit"):
        read_fleet(path)
    same(read_fleet(file(f"{heading},kW,kWh\n4,3,8")).power_kw, [3])
    same(read_requests(file(series("Load (MVA)", 1, 2)), unit="kW").request_kw, [1, 2])


@pytest.mark.parametrize(
    "outages",
    ["FOR,mttf_hours,mttr_hours\n0,0,0", "FOR,mttr_hours\n0,", "mttf_hours,mttr_hours\n0,0"],
)
def test_a_unit_with_no_outages_never_fails(file, outages):
    headings, row = outages.split("\n")
    with pytest.warns(UserWarning, match="5,000 kW, in 1 row, never fails"):
        assert read_generators(file(f"MW,{headings}\n5,{row}")).mttf_hours[0] == float("inf")
    assert read_generators(file("MW,mttf_hours,mttr_hours\n5,never,0")).mttf_hours[0] > 1e99
    with pytest.raises(ValueError, match="the MTTR must be above zero"):
        read_generators(file("MW,FOR,mttr_hours\n5,0.1,0"))
