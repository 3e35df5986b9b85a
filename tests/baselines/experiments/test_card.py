"""The report card that ``compare`` makes of results on the ladder."""

import json

import pytest
from scipy import stats
from trials import brief_trial, finished_trial, linear_rule, step_through, stored

from baselines import compare
from baselines.experiments.ladder import record
from baselines.experiments.ladder.record import Failure
from baselines.experiments.ladder.rungs import rungs_named

DENSE, NOISE, DATA = "DERFleetDense-v0", "DERFleetNoiseHard-v0", "DERFleetDataHard-v0"


def climb(folder, envs=(DENSE, NOISE), seeds=(0,), failures=None, **arguments):
    """Trials as a ladder stores them. With ``failures``, even none, the folder is a ladder's."""
    for env in envs:
        for seed in seeds:
            path = folder / env / f"mine-seed{seed}"
            finished_trial(path, gain=1.0 + seed, env=env, seed=seed, **arguments)
    if failures is not None:
        record.write(folder, failures)
    return folder


def cells(results):
    """The first table's rows, by their first cell."""
    table = results.table("markdown").split("\n\n")[1]
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines()]
    return {row[0]: row[1:] for row in rows}


@pytest.mark.slow
def test_a_cell_is_the_mean_over_seeds_or_a_dash_with_its_reason(tmp_path):
    failures = [Failure("DERFleetSizeEasy-v0", "mine", seed, "KeyError: 'w'") for seed in (0, 1, 2)]
    failures.append(Failure(DATA, "mine", 2, "it diverged"))
    failures.append(Failure(DENSE, "mine", 0, "an attempt that has since succeeded"))
    failures.append(Failure(DENSE, "apg-priority", 0, "it takes no regret"))
    climb(tmp_path, [DENSE], seeds=(0, 1, 2), failures=failures)
    climb(tmp_path, [DATA], seeds=(0, 1))
    (tmp_path / DATA / "mine-seed2.failed.log").write_text("its output")
    results = compare(tmp_path)

    scores = [stored(tmp_path / DENSE / f"mine-seed{seed}")["score"] for seed in range(3)]
    low, high = stats.ttest_1samp(scores, 0).confidence_interval()
    card = cells(results)
    assert list(card) == ["rung", "---", "Dense", "SizeEasy", "DataHard"]
    assert card["rung"] == ["mine", "apg-priority"]
    assert card["Dense"] == [f"{sum(scores) / 3:.3f} ± {(high - low) / 2:.3f}", "–"]
    assert card["SizeEasy"] == ["–", "not run"]
    assert card["DataHard"][0].endswith("(only 2 seeds)")

    text = str(results)
    assert "mine has no result on SizeEasy: KeyError: 'w'" in text
    assert "mine has no result on DataHard (seed 2): it diverged" in text
    assert "since succeeded" not in text and "are left out: " not in text
    assert "Scoring lifts that limit" in text and "no claim about DERFleet-v0" in text
    assert "left out where they were scored on other test episodes" in text
    assert len(results.to_dict()["card"]["failures"]) == 5
    assert "it diverged" in results.unfinished_note  # which goes with a CSV table
    assert r"$\pm$" in results.table("latex") and results.table("latex").isascii()

    drawn = [text.get_text() for text in results.plot_card().axes[0].texts]
    assert drawn[:2] == [card["Dense"][0], "–"] and drawn[2].endswith("\n(only 2 seeds)")


@pytest.mark.slow
def test_the_last_row_has_the_ladders_references_and_an_ordinary_sweep_keeps_its_own(tmp_path):
    climb(tmp_path / "ladder", [DENSE, "DERFleet-v0"], failures=[], episodes=2000)
    finished_trial(tmp_path / "sweep/mine-seed0", budget=200, episodes=2000)
    results = compare(tmp_path)
    card = cells(results)
    assert card["rung"][0] == "mine" and "ppo-mlp" in card["rung"]
    assert results.plot_card().axes[0].get_xticklabels()[0].get_text() == "mine\n100 steps"
    assert list(card)[2:] == ["Dense", "Survival"]
    assert "The budgets are unequal" in str(results)

    frame = results.to_frame()
    steps = frame[frame.learner == "ppo-mlp"].groupby("env").steps.max() // 10**6
    assert steps.to_dict() == {DENSE: 1, "DERFleet-v0, on the ladder": 1, "DERFleet-v0": 2}
    assert frame[~frame.reference].groupby("env").steps.max()["DERFleet-v0"] == 200


def test_a_column_never_mixes_settings_or_ladders(tmp_path):
    climb(tmp_path / "a", failures=[])
    climb(tmp_path / "b", [DENSE], failures=[Failure(NOISE, "mine", 0, "no")])
    results = compare(tmp_path, reference=False)
    assert str(results).count("has no result") == 1
    card = cells(results)
    by_folder = {label[-2]: column for column, label in enumerate(card["rung"])}
    assert card["NoiseHard"][by_folder["b"]] == "–" != card["NoiseHard"][by_folder["a"]]

    climb(tmp_path / "c", [DENSE])
    climb(tmp_path / "c", [NOISE], budget=200)
    card = cells(compare(tmp_path / "c", reference=False))
    assert sorted(card["rung"]) == ["mine (100 steps)", "mine (200 steps)"]
    assert card["Dense"].count("not run") == card["NoiseHard"].count("not run") == 1


def test_a_ladder_pools_nothing_from_outside_it(tmp_path):
    climb(tmp_path / "ladder", [DENSE, "DERFleet-v0"], failures=[])
    finished_trial(tmp_path / "sweep/mine-seed1", seed=1)
    results = compare(tmp_path, reference=False)
    own_score = stored(tmp_path / "ladder/DERFleet-v0/mine-seed0")["score"]
    assert cells(results)["Survival"] == [f"{own_score:.3f}"]
    assert "DERFleet-v0, 40 test episodes" in str(results)


def test_two_versions_that_were_run_by_hand_get_a_column_each(tmp_path):
    climb(tmp_path / "a")
    climb(tmp_path / "b")
    card = cells(compare(tmp_path, reference=False))
    assert [label[-2] for label in card["rung"]] == ["a", "b"]
    assert "not run" not in card["Dense"] + card["NoiseHard"]


def test_a_column_of_mixed_code_is_marked_in_the_picture_too(tmp_path):
    for env in (DENSE, NOISE):
        with brief_trial(tmp_path / env / "mine-seed0", env=env) as trial:
            trial.code_sha256 = {"settings.py": env}
            step_through(trial)
    record.write(tmp_path, [])
    (heading,) = compare(tmp_path).plot_card().axes[0].get_xticklabels()
    assert heading.get_text() == "mine\n(mixed code)"


@pytest.mark.parametrize(
    "other",
    [
        {"env": NOISE, "reward_noise": 0},
        {"env": NOISE, "regret": "info"},
        {"env": "DERFleet-v0", "regret": "reward"},
        {"env": "DERFleet-v0", "budget": 200},
    ],
)
def test_a_run_with_other_arguments_is_not_on_the_card(tmp_path, other):
    climb(tmp_path, [DENSE])
    finished_trial(tmp_path / "other", **other)
    results = compare(tmp_path)
    assert results.to_dict()["card"] is None and len(results.to_dict()["tables"]) == 2
    with pytest.raises(ValueError, match="no report card"):
        results.plot_card()


def test_a_trial_on_a_data_rung_is_validated_and_scored_on_unseen_episodes(tmp_path):
    """That holds even in the learner's own env, which has the limit."""
    with brief_trial(tmp_path / "data", env=DATA) as trial:
        step_through(trial, env=trial.make_vec(4))
    limited, plain = stored(tmp_path / "data"), stored(finished_trial(tmp_path / "plain"))
    assert (limited["returns"], limited["curve"]) == (plain["returns"], plain["curve"])
    table = str(compare(tmp_path / "data"))
    assert "repeats the same 8 episodes" in table and "no claim about DERFleet-v0" in table


def test_a_trial_refuses_an_env_that_shows_more(tmp_path):
    import gymnasium as gym

    easier = gym.make("DERFleetMemoryHard-v0", meter_steps=1)
    with (
        pytest.raises(ValueError, match="meter_steps is 1, and the trial's is start"),
        brief_trial(tmp_path, env="DERFleetMemoryHard-v0") as trial,
    ):
        trial.report(linear_rule, easier)


def test_the_record_of_version_1_opens_and_a_damaged_one_is_an_error(tmp_path):
    climb(tmp_path, [DENSE])
    failure = {"env": NOISE, "learner": "mine", "seed": 0, "reason": "why"}
    content = {"format": "der-fleet-ladder", "format_version": 1, "failures": [failure]}
    path = tmp_path / "der-train-ladder.json"
    path.write_text(json.dumps(content))
    assert cells(compare(tmp_path))["NoiseHard"] == ["–"]
    for failures in (None, [{}], [failure | {"env": "x"}], [failure | {"reason": 1}]):
        path.write_text(json.dumps(content | {"failures": failures}))
        with pytest.raises(ValueError, match=r"der-train-ladder\.json is damaged"):
            compare(tmp_path)


def test_rungs_are_chosen_by_any_of_their_names():
    chosen = rungs_named(["DERFleet-v0", "memory", "NoiseHard", "size-easy", "noise-hard"])
    labels = ["NoiseHard", "SizeEasy", "MemoryEasy", "MemoryHard", "Survival"]
    assert [rung.label for rung in chosen] == labels
    with pytest.raises(ValueError, match="did you mean 'noise'"):
        rungs_named(["nois"])
