"""Tables of generators."""

import numpy as np
import pytest

from der_env import read_generators


@pytest.mark.parametrize(
    "content",
    [
        "name,capacity_mw,mttf_hours,mttr_hours\nA,50,960,40\nA,50,960,40",
        "Unit,Size (MW),Units,FOR (%),MTTR (h)\nA,50,2,4,40",
        "Name;PMax MW;PMin MW;Number of units;FOR;MTTF Hr;MTTR Hr\nA;50;9;2;0,04;960;40",
        "id,kW,count,Forced outage rate,Mean time to repair (min)\nA,50000,2,0.04,2400",
    ],
)
def test_spellings(file, content):
    found = read_generators(file(content))
    assert found.units(1.0) == pytest.approx(np.array([[50_000, 1 / 960, 1 / 40]] * 2))
    assert found.names[0] == "A"


def test_a_unit_that_never_fails(file):
    for content in ("MW,FOR,MTTR h\n1,0,5", "MW,MTTF h,MTTR h\n1,inf,5"):
        assert read_generators(file(content)).mttf_hours == np.inf


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("MW,FOR\n1,0.1", "how long outages last.*MTTR"),
        ("MW,MTTF h\n1,9", "--mttr-column"),
        ("MW,MTBF h,MTTR h\n1,9,1", "MTBF is MTTF"),
        ("MW,MTTF,MTTR\n1,9,1", "--generator-time-unit"),
        ("MW,FOR,MTTR h\n1,0.8,1", "--outage-rate-unit"),
        ("MW,FOR,MTTF h,MTTR h\n1,0.2,9,1", r"MTTR / \(MTTF"),
        ("MW,MTTF h,MTTR h\n1,,1", "row 2.*empty"),
        ("MW,MTTF h,MTTR h,count\n1,9,1,1.5", "whole number"),
        ("Total MW,count,MTTF h,MTTR h\n1,2,9,1", "one unit's"),
        ("name,MW,MTTF h,MTTR h\nA,1,9,1\nTotal,1,9,1", "totals row"),
        ("MW,MTTF h,MTTR h,count\n1,9,1,1000000", "above the limit"),
    ],
)
def test_what_is_refused(file, content, message):
    with pytest.raises(ValueError, match=message):
        read_generators(file(content))
