"""pandas objects, in and out."""

import io

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from playing import python, same

from baselines import evaluate, play_episode
from der_env import CapabilityCurve, Fleet, Requests, optimal_schedule, read_fleet, read_requests

TIMES = pd.date_range("2031-08-12 14:00", periods=6, freq="15min")
FLEET = Fleet([1000, 1000], [750, 250], names=["a", "b"])


@pytest.mark.parametrize(
    "series",
    [
        pd.Series(1000.0, TIMES),
        pd.Series(1.0, TIMES.tz_localize("Europe/Berlin"), name="Load (MW)"),
        pd.Series(250, TIMES.to_period("15min"), name="usage_kwh"),
        pd.Series(1000, TIMES - TIMES[0], dtype="Int64"),
    ],
)
def test_a_series_keeps_its_step_and_unit_everywhere(series):
    assert CapabilityCurve(FLEET).survival_hours(series) == 1
    same(optimal_schedule(FLEET, series).sum(axis=1), [1000] * 4 + [0, 0])
    assert evaluate("optimal", fleet=FLEET, requests=series, episodes=1).ceiling == 1
    for found in (Requests(series), read_requests(series, unit=None if series.name else "kW")):
        assert (list(found.request_kw), found.step_hours) == ([1000] * 6, 0.25)
        assert isinstance(series.index, pd.TimedeltaIndex) or found.start.hour == 14


@pytest.mark.parametrize(
    ("series", "message"),
    [
        (pd.Series(1, TIMES.delete(2)), "14:45:00 follows.*gap"),
        (pd.Series(1, TIMES[::-1]), "sort_index"),
        (pd.Series(1, TIMES.astype(str)), "no pandas time"),
        (pd.Series([1, np.nan], TIMES[:2]), "finite"),
        (pd.Series(1, TIMES, name="1000 kW"), "rename"),
        (pd.Series(np.arange(6) + 900, TIMES, name="kWh"), "running total"),
        (pd.Series([1, 2], name="kWh"), "no step"),
        (pd.Series(TIMES), "holds times"),
    ],
)
def test_a_doubtful_series_is_refused(series, message):
    with pytest.raises(ValueError, match=message):
        gym.make("DERFleet-v0", requests=series)


def test_a_fleet_from_columns():
    stays = pd.to_timedelta(["90min", None])
    frame = pd.DataFrame({"Power (MW)": [1, 2], "kWh": [3, 4], "departure": stays}, ["a", "b"])
    for given in (frame["departure"], stays.to_numpy(), [stays[0].to_pytimedelta(), pd.NaT]):
        fleet = Fleet(frame["Power (MW)"], frame["kWh"], departure_hours=given)
        same([fleet.power_kw, fleet.departure_hours], [[1000, 2000], [1.5, np.inf]])
    assert read_fleet(frame).to_dict() == fleet.to_dict() | {"names": ["a", "b"]}
    with pytest.raises(ValueError, match="different orders"):
        Fleet(frame["Power (MW)"], frame["kWh"][::-1])
    with pytest.raises(ValueError, match="holds times"):
        Fleet([1], [1], departure_hours=TIMES[:1])


def test_frames_and_open_files_read_back():
    fleet = Fleet([1, 2], [3, 0], 0.9, names="ab", departure_hours=[np.inf, 2], capacity_kwh=5)
    frame = fleet.to_frame()
    for given in (frame, io.StringIO(frame.to_csv()), io.BytesIO(frame.to_csv().encode("utf-16"))):
        assert read_fleet(given).to_dict() == fleet.to_dict()
    for requests in (Requests(pd.Series(range(6), TIMES)), Requests([1, 2], 0.5)):
        again = read_requests(requests.to_frame())
        assert again.to_frame().equals(requests.to_frame())


AUTUMN = "time,kW\n" + "".join(
    f"2031-10-26 0{hour}:00,{100 + k}\n" for k, hour in enumerate("1223")
)


def test_schedules_keep_the_files_times_and_the_devices_names(bench, tmp_path):
    frame = optimal_schedule(FLEET, read_requests(io.StringIO(AUTUMN)), as_frame=True)
    assert (list(frame), list(frame.index.hour), list(frame["a"])) == (
        ["a", "b"],
        [1, 2, 2, 3],
        pytest.approx([100, 101, 102, 103]),
    )
    (tmp_path / "r.csv").write_text(AUTUMN)
    FLEET.to_frame().to_csv(tmp_path / "f.csv")
    bench(
        "fleet",
        "--fleet",
        tmp_path / "f.csv",
        "--requests",
        tmp_path / "r.csv",
        "--out",
        tmp_path / "o",
    )
    saved = pd.read_csv(tmp_path / "o/schedule.csv", parse_dates=["start_time"])
    assert list(saved) == ["start_hours", "request_kw", "unserved_kw", "a", "b", "start_time"]
    assert list(saved["start_time"]) == list(frame.index)


@pytest.mark.parametrize("wrapped", [False, True])
def test_an_episode_as_a_frame(wrapped):
    env = gym.make("DERFleet-v0", fleet=FLEET, requests=pd.Series(800, TIMES))
    env = gym.wrappers.RescaleAction(env, np.float32(0), np.float32(1)) if wrapped else env
    frame = play_episode(lambda obs: np.float32([1, 0 if wrapped else -1]), env)
    assert list(frame.index) == list(TIMES) and list(frame["met_hours"]) == [0.25] * 5 + [0]
    assert list(frame["a energy_kwh"]) == pytest.approx([750, 550, 350, 150, 0, 0])
    assert list(frame["b output_kw"]) == pytest.approx([0, 0, 0, 200, 800, 0])


def test_a_comparison_as_frames_and_in_a_notebook():
    result = evaluate({"<b>": "lpf", "pop": "pop"}, episodes=9, seed=4)
    assert (
        result.to_frame().loc["<b>", "gap_closed_high"] == result.scores["<b>"]["gap_closed_ci"][1]
    )
    assert result.returns_frame().loc[5, "pop"] == result.returns["pop"][1]
    assert "<td>&lt;b&gt;</td>" in result._repr_html_()


@pytest.mark.slow
def test_pandas_loads_only_when_it_is_used():
    code = (
        "import sys, baselines; baselines.evaluate('pop', episodes=2, requests=[1]); "
        "print('pandas' in sys.modules)"
    )
    assert python(code) == "False"
