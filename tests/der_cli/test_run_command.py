"""der-bench run and der-bench paper."""

import csv
import json

import gymnasium as gym
import pytest
from playing import ROOT, same

from baselines import evaluate

FLEET, DEMAND = ROOT / "examples/data/fleet.csv", ROOT / "examples/data/demand.csv"


@pytest.mark.slow
def test_run_prints_only_json_and_keeps_earlier_results(bench, tmp_path):
    line = ["run", "--agents", "optimal,lpf", "--episodes", 20, "--seed", 3, "--json"]
    status, out, _ = bench(*line, "--env-arg", "power_kw=(1,2)", "--out", tmp_path / "out")
    expected = evaluate(["optimal", "lpf"], episodes=20, seed=3, power_kw=(1, 2))
    assert (status, json.loads(out)) == (0, expected.to_dict())
    saved = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    rows = list(csv.DictReader(saved["episodes.csv"].decode().splitlines()))
    same([float(row["lpf_hours"]) for row in rows], expected.returns["lpf"])
    assert rows[0]["seed"] == "3" and saved["regret.png"].startswith(b"\x89PNG")
    status, out, err = bench(*line, "--out", tmp_path / "out")
    assert (status, out) == (1, "") and "already exists" in err
    assert saved == {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--agents", "optimol"], "did you mean 'optimal'"),
        (["--agents", ","], "at least one"),
        (["--env", "DERFleet-v9"], "unknown env"),
        (["--episodes", 0], "episodes"),
        (["--seed", -1], "seed"),
        (["--fleet", "absent.csv"], "absent.csv doesn't exist"),
        (["--firm", "3"], "--requests"),
        (["--env-arg", "n_devices"], "NAME=VALUE"),
        (["--env-arg", "n_devices=many"], "n_devices"),
    ],
)
def test_run_names_what_is_wrong(bench, arguments, message):
    status, out, err = bench("run", *arguments)
    assert (status, out) == (1, "") and message in err


@pytest.mark.slow
def test_the_papers_experiment(bench, tmp_path):
    status, out, _ = bench("paper", "--episodes", 20, "--json", "--out", tmp_path)
    assert status == 0
    table = {"high_variance": ([18.7, 16.5, 14.2], 0.9), "low_variance": ([18.7, 17.4, 15.3], 0.35)}
    for name, (expected, tolerance) in table.items():
        scores = json.loads(out)[name]["agents"]
        means = [scores[agent]["survival_hours"] for agent in ("optimal", "pop", "lpf")]
        assert means == pytest.approx(expected, abs=tolerance)
        assert scores["optimal"]["gap_closed"] == pytest.approx(1, abs=1e-4)
        assert (tmp_path / f"{name}.png").stat().st_size > 10_000


def test_scores_name_the_arguments_that_differ_from_the_ids(bench):
    line = ["run", "--episodes", 2, "--env-arg", "n_devices=10", "--env-arg", "power_kw=(0,1.5)"]
    assert bench(*line)[1].startswith("DERFleet-v0, 2 episodes")
    line += ["--env-arg", "mean_kw_per_device=0.5", "--step-hours", 0.5]
    assert bench(*line)[1].startswith("DERFleet-v0 (mean_kw_per_device=0.5, step_hours=0.5), 2")
    assert json.loads(bench(*line, "--json")[1])["env_args"] == {
        "mean_kw_per_device": 0.5,
        "step_hours": 0.5,
    }
    named = evaluate("pop", scenario="spikes", n_devices=4, episodes=2)
    assert str(named).startswith("DERFleet-v0 (spikes, n_devices=4), 2")
    env = gym.make("DERFleet-v0", fleet=FLEET)
    env.unwrapped.requests = [1, 2]
    changed = evaluate("pop", env, episodes=2).to_dict()
    assert changed["files"] == {"fleet": str(FLEET)}
    assert changed["env_args"].items() >= {"fleet": "12 devices", "requests": "2 requests"}.items()


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_scores_and_reports_name_their_files(bench, der_train, tmp_path):
    line = ["--fleet", FLEET, "--requests", DEMAND, "--firm", "14.5MW", "--hours", 6]
    files = {"fleet": str(FLEET), "requests": str(DEMAND), "firm": "14.5MW", "hours": 6}
    for command in ("run", "fleet"):
        assert json.loads(bench(command, *line, "--json")[1])["files"] == files
    table = der_train("run", *line, "--steps", 100, "--set=n_envs=32", "--out", tmp_path / "r")[1]
    assert json.loads((tmp_path / "r/scores.json").read_text())["files"] == files
    for text in (bench("run", *line)[1], table, (tmp_path / "r/report.html").read_text()):
        assert f"fleet={FLEET}, requests={DEMAND}" in text and "hours=6.0, firm=14.5MW" in text
