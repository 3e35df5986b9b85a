"""The suite, and the shipped generalist on it."""

import json

import gymnasium as gym
import numpy as np
import oracles
import pytest

import der_env
from baselines import evaluate, make_agent, run_suite
from baselines.scoring.suite import ROWS


@pytest.mark.slow
def test_the_command_gives_a_row_what_der_bench_run_does(bench, monkeypatch):
    """``tests/release`` holds every row's ceiling fixed, on all its episodes."""
    first_two = {row: ROWS[row] for row in ("standard", "heavy")}
    monkeypatch.setattr("baselines.scoring.suite.ROWS", first_two)
    status, out, _ = bench("suite", "--agents", "pop", "--json")
    found = json.loads(out)
    assert (status, found["format_version"], found["suite_version"]) == (0, 1, 1)
    rows = found["scenarios"]
    for row in rows.values():
        assert row["package_version"] == der_env.__version__

    heavy = rows["heavy"]
    line = ["--env-arg", "scenario=heavy", "--seed", heavy["seed"], "--agents", "pop"]
    assert json.loads(bench("run", *line, "--json")[1]).items() <= heavy.items()


@pytest.mark.slow
def test_the_generalists_targets_and_the_report(bench, tmp_path, monkeypatch):
    first_tenth = {row: episodes // 10 for row, episodes in ROWS.items()}
    monkeypatch.setattr("baselines.scoring.suite.ROWS", first_tenth)
    status, out, _ = bench(
        "suite", "--agents", "optimal,pretrained,pop", "--json", "--out", tmp_path
    )
    assert status == 0
    found = json.loads(out)
    rows = found["scenarios"]
    for row in rows.values():
        assert row["agents"]["optimal"]["gap_closed"] == pytest.approx(1, abs=1e-4)
        assert row["agents"]["pop"]["share_of_ceiling"] < 0.95
    gaps = [row["agents"]["pretrained"]["gap_closed"] for row in rows.values()]
    overall = found["agents"]["pretrained"]
    assert overall["mean_gap_closed"] == pytest.approx(np.mean(gaps)) and np.mean(gaps) >= 0.99
    assert overall["worst_gap_closed"] == pytest.approx(min(gaps)) and min(gaps) >= 0.97
    assert gaps[0] >= 0.995
    assert (tmp_path / "report.html").read_text().count('src="data:image/png') == 1


@pytest.mark.parametrize(
    "name",
    [pytest.param(row, marks=pytest.mark.slow) if row == "1000-devices" else row for row in ROWS],
)
def test_a_rows_env_has_the_ceiling_of_a_linear_program(name):
    env, usual = gym.make("DERFleet-v0", scenario=name).unwrapped, gym.make("DERFleet-v0").unwrapped
    env.reset(seed=0)
    if list(ROWS).index(name) < 8:
        assert (env.observation_space, env.time_scale_hours, env.step_hours) == (
            usual.observation_space,
            10,
            1,
        )
    fleet, dt = env.fleet, env.step_hours
    steps = int(env.ceiling_hours() / dt + 1e-9)
    met, missed = (
        oracles.unserved(fleet.power_kw, fleet.energy_kwh, env.requests_kw[:k], dt)
        for k in (steps, steps + 1)
    )
    assert met < 1e-6 < missed


@pytest.mark.slow
def test_an_agent_that_does_not_fit_a_row_gets_a_dash_and_no_overall_score(monkeypatch):
    from stable_baselines3 import PPO

    from baselines import SetPolicy

    monkeypatch.setattr(
        "baselines.scoring.suite.ROWS", {"standard": 30, "3-devices": 30, "40-hours": 10}
    )
    env = gym.make("DERFleet-v0")
    agents = {
        "mlp": PPO("MlpPolicy", env, seed=0),
        "ten": lambda obs: obs[:10],
        "set": PPO(SetPolicy, env, seed=0),
        "made": make_agent("optimal", env),  # for other constants than two of the rows have
    }
    result = run_suite(agents)
    assert {name: list(rows) for name, rows in result.misfits.items() if rows} == {
        "mlp": ["3-devices"],
        "ten": ["3-devices"],
    }
    assert result.scores["mlp"]["mean_gap_closed"] is None and "–" in str(result)
    assert result.scores["made"]["worst_gap_closed"] == pytest.approx(1, abs=1e-4)
    with pytest.raises(ZeroDivisionError):
        run_suite(lambda obs: 1 / 0)
    with pytest.raises(ValueError, match="did you mean 'heavy'"):
        gym.make("DERFleet-v0", scenario="hevy")


@pytest.mark.slow
def test_the_generalist_on_california(data):
    fleet = data / "california_fleet.csv"
    days = der_env.read_request_windows(
        data / "eia930_CISO.csv", firm="36000MW", hours=24, split="2022-01-01"
    )[1]
    for requests, count in ((data / "california_heatwave.csv", 1), (days, 300)):
        result = evaluate("pretrained", fleet=fleet, requests=requests, episodes=count)
        assert result.scores["pretrained"]["gap_closed"] >= 0.95
