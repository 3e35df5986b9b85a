"""der-bench run and der-bench paper."""

import csv
import json

import pytest
from playing import same

from baselines import evaluate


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


def test_the_papers_experiment(bench, tmp_path):
    status, out, _ = bench("paper", "--episodes", 40, "--json", "--out", tmp_path)
    assert status == 0
    table = {"high_variance": ([18.7, 16.5, 14.2], 0.9), "low_variance": ([18.7, 17.4, 15.3], 0.35)}
    for name, (expected, three_errors) in table.items():
        scores = json.loads(out)[name]["agents"]
        means = [scores[agent]["survival_hours"] for agent in ("optimal", "pop", "lpf")]
        assert means == pytest.approx(expected, abs=three_errors)
        assert scores["optimal"]["gap_closed"] == pytest.approx(1, abs=1e-4)
        assert (tmp_path / f"{name}.png").stat().st_size > 10_000
