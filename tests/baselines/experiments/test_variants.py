"""What tells one variant of a learner from another: its parameters, its envs and its code."""

import json
import sys
from dataclasses import replace

import numpy as np
import pytest
from playing import same
from trials import brief_trial, finished_trial, linear_rule, step_through, stored

from baselines import compare
from baselines.experiments import trial_file
from baselines.experiments.boards import make_boards
from baselines.experiments.comparing import Results
from baselines.experiments.ladder import record
from baselines.experiments.params import in_a_folders_name
from baselines.experiments.result import Point
from der_cli.train.config import parse_grid


def test_a_value_is_a_literal_or_text_and_brackets_and_quotes_protect_commas():
    listed = "1e-3, 64,relu,None,True,(64,32),[1,[2,3]],{'a':1,'b':2},'7','x,y',a/b.pt,2024-01-05"
    values = [1e-3, 64, "relu", None, True, (64, 32), [1, [2, 3]], {"a": 1, "b": 2}, "7", "x,y"]
    grid = parse_grid([f"my-rate={listed}"])
    assert repr(grid) == repr({"my_rate": [*values, "a/b.pt", "2024-01-05"]})


def test_only_equal_parameters_share_a_folders_name():
    assert in_a_folders_name({"rate": 0.001, "hidden": 128.0}) == "hidden=128,rate=0.001"
    values = [
        1,
        "1",
        True,
        "True",
        "a/b",
        "a_b",
        "../b",
        [1],
        "[1]",
        "λ",
        "μ",
        "x" * 300,
        "x" * 301,
    ]
    names = {in_a_folders_name({"v": value}) for value in values}
    assert len(names) == len(values)
    assert all(name.isascii() and "/" not in name and len(name) < 100 for name in names)


def test_runs_share_a_row_only_if_their_parameters_are_equal(tmp_path):
    gains = [1, np.float64(1.0), True, "1", None]
    for seed, gain in enumerate(gains):
        finished_trial(tmp_path / str(seed), seed=seed, params={"gain": gain, "hidden": (8, 8)})
    finished_trial(tmp_path / "default", seed=9, params={"hidden": [8, 8]})
    results = compare(tmp_path)
    assert results.to_frame().learner.value_counts().to_dict() == {
        "mine (gain=1)": 2,
        "mine (gain=True)": 1,
        "mine (gain='1')": 1,
        "mine (gain=None)": 1,
        "mine": 1,
    }
    assert '"{""gain"": null, ""hidden"": [8, 8]}"' in results.table("csv")
    with pytest.raises(ValueError, match="net can't be recorded"):
        brief_trial(tmp_path / "other", params={"net": object()})


def test_a_grid_is_ranked_by_validation_and_a_large_one_has_few_differences(tmp_path):
    run = trial_file.read(finished_trial(tmp_path)).as_result(tmp_path)
    runs = [
        replace(
            run, params={"k": k}, score=k / 10, mean_return=k, curve=(Point(100, 1 - k / 10, -k),)
        )
        for k in range(9)
    ]
    results = Results(make_boards(runs, references=[]))
    first_row = results.table().splitlines()[4].split()
    assert first_row[:-1] == ["mine", "(k=0)", "1", "100", "1.0000", "0.00", "0.0000"]
    assert results.table().count("mine (k=1)") == 2 and len(results.differences()) == 9 * 8 / 2
    assert "different versions" not in results.table()
    edited = [replace(run, code_sha256={"mine.py": str(k)}) for k, run in enumerate(runs)]
    assert (
        "variants of mine ran different versions of mine.py"
        in Results(make_boards(edited, [])).table()
    )
    assert "validation" not in Results(make_boards(runs[:1], references=[])).table()


def test_a_card_has_a_column_for_each_variant_with_its_own_failures(tmp_path):
    env = "DERFleetDense-v0"
    for gain in (1, 14):
        finished_trial(
            tmp_path / env / f"mine-gain={gain}-seed0", gain, env=env, params={"gain": gain}
        )
    record.write(tmp_path, [record.Failure("DERFleetSizeEasy-v0", "mine-gain=14", 0, "too wide")])
    results = compare(tmp_path, reference=False)
    assert "mine (gain=14) has no result on SizeEasy: too wide" in results.table()
    _, _, in_validation = results.table().partition("in validation")
    assert all(f"{score:.3f}" in in_validation for score in results.to_frame().validation_score)


@pytest.mark.parametrize("env_is_reported", [False, True])
def test_env_arguments_change_the_training_alone_and_the_table_says_so(tmp_path, env_is_reported):
    with brief_trial(tmp_path / "eased") as trial:
        single = trial.make(mean_kw_per_device=0.3, sd_kw_per_device=0, n_devices=10)
        single.reset()
        assert single.unwrapped.requests_kw[0] == pytest.approx(3)
        envs = trial.make_vec(
            10, mean_kw_per_device=0.4, regret="reward", reward_noise=1, horizon_hours=5
        )
        step_through(trial, env=envs if env_is_reported else None)
    eased, plain = stored(tmp_path / "eased"), stored(finished_trial(tmp_path / "plain", seed=1))
    same(eased["returns"], plain["returns"])
    assert eased["curve"] == plain["curve"] and "n_devices" not in eased["training_args"]
    table = compare(tmp_path).table()
    assert "trained in envs with mean_kw_per_device=0.3 or 0.4 and sd_kw_per_device=0 and" in table
    assert "not the same in all its runs" in table and "so it is not model-free" in table


@pytest.mark.parametrize(
    ("env", "arguments", "message"),
    [
        ("DERFleet-v0", {"n_devices": 12}, "n_devices can't change"),
        ("DERFleet-v0", {"distractors": 3}, "distractors can't change"),
        ("DERFleet-v0", {"time_to_go_hours": (0, 30)}, "time_scale_hours"),
        ("DERFleetNoiseHard-v0", {"reward_noise": 0}, "reward_noise can't change"),
        ("DERFleetDataHard-v0", {"mean_kw_per_device": 0.3}, "would add new ones"),
        ("DERFleetHorizonHard-v0", {"horizon_hours": 2}, "length of an episode"),
    ],
)
def test_arguments_that_change_the_spaces_or_a_rung_are_refused(tmp_path, env, arguments, message):
    with pytest.raises(ValueError, match=message), brief_trial(tmp_path, env=env) as trial:
        trial.make_vec(2, **arguments)


def test_an_edit_to_any_module_of_the_users_is_noticed(tmp_path, monkeypatch):
    config = tmp_path / "deep/down/my_config.py"
    config.parent.mkdir(parents=True)
    monkeypatch.syspath_prepend(config.parent)
    for seed, gain in enumerate((1, 14)):
        config.write_text(f"GAIN = {gain}")
        with brief_trial(tmp_path / f"runs/{seed}", seed=seed) as trial:
            chosen = __import__("my_config").GAIN
            step_through(trial, lambda obs, chosen=chosen: linear_rule(obs, chosen))
            config.write_text("GAIN = 'edited during the run'")
        again = finished_trial(tmp_path / f"not-reloaded/{seed}")
        assert stored(again)["code_sha256"] == stored(tmp_path / f"runs/{seed}")["code_sha256"]
        del sys.modules["my_config"]
    (caveat,) = compare(tmp_path / "runs").to_dict()["tables"][0]["learners"][0]["caveats"]
    assert caveat.startswith("has runs that used different") and caveat.endswith("my_config.py")
    hashed = json.dumps(stored(tmp_path / "runs/0")["code_sha256"])
    assert not any(name in hashed for name in ("numpy", "json/", "der_env/env.py", "trial_file"))
