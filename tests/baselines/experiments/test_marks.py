"""What a trial notes of its learner, and how the tables mark it."""

import copy
import itertools
import json
import random

import gymnasium as gym
import numpy as np
import pytest
from trials import brief_trial, finished_trial, linear_rule, step_through, stored

from baselines import compare

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # as many learners do

MISNAMED = "name the parameter 'state', not 'hidden'"


def row_of(folder):
    return next(line for line in str(compare(folder)).splitlines() if line.startswith("mine"))


def misnamed_trial(folder, **arguments):
    with brief_trial(folder, **arguments) as trial:
        step_through(trial, lambda obs, hidden=None: (linear_rule(obs), obs))


def test_a_warning_is_stored_and_is_under_every_table(tmp_path):
    misnamed_trial(tmp_path / "a0")
    finished_trial(tmp_path / "a1", seed=1)
    finished_trial(tmp_path / "b0", name="other")
    assert [MISNAMED in each for each in stored(tmp_path / "a0")["warnings"]] == [True]
    assert stored(tmp_path / "a1")["warnings"] == []

    results = compare(tmp_path)
    for form, tables in {"text": 2, "markdown": 2, "latex": 2, "csv": 1}.items():
        assert results.table(form).count("has a warning in 1 run: mine returns") == tables
    assert row_of(tmp_path).startswith("mine (warning)") and "other (" not in str(results)
    assert json.dumps(results.to_dict()["tables"][0]["learners"]).count(MISNAMED) == 2


@pytest.mark.slow
def test_a_card_marks_the_rung_and_its_picture_has_the_warning(tmp_path):
    misnamed_trial(tmp_path / "a", env="DERFleetMemoryHard-v0")
    finished_trial(tmp_path / "b", env="DERFleetDense-v0")
    results = compare(tmp_path, reference=False)
    marked = [line.split()[0] for line in str(results).splitlines() if "(warning)" in line]
    assert marked == ["rung", "MemoryHard"] and MISNAMED in str(results)
    assert MISNAMED in results.plot_card().get_supxlabel().replace("\n", " ")


def test_stray_state_stays_marked_once_it_has_settled(tmp_path):
    """From its ninth step on, this agent does the same in every episode."""
    calls = itertools.count()
    with brief_trial(tmp_path) as trial:
        step_through(trial, lambda obs: linear_rule(obs, 5 if next(calls) < 8 else -5))
    assert ["twice" in each for each in stored(tmp_path)["warnings"]] == [True]


def test_statistics_that_have_since_seen_enough_are_not_marked(tmp_path):
    with (
        brief_trial(tmp_path, budget=200) as trial,
        pytest.warns(UserWarning, match="seen only 30"),
    ):
        envs = gym.wrappers.vector.NormalizeObservation(trial.make_vec(10))
        envs.reset()
        while not trial.done:
            for _ in range(2):
                envs.step(envs.action_space.sample())
            trial.report(linear_rule, envs, batched=True)
    assert stored(tmp_path)["warnings"] == []


def test_training_on_the_test_episodes_in_an_env_of_ones_own_is_marked(tmp_path):
    own = gym.make_vec("DERFleet-v0", 20)
    for seed in range(30):
        own.reset(seed=seed)
    with brief_trial(tmp_path) as trial:
        step_through(trial, env=own)
    assert "reset 30 times" in stored(tmp_path)["warnings"][0]


def started(env):
    env.reset()
    return env.unwrapped


LOOKS = [
    ("requests_kw", lambda trial: started(trial.make()).requests_kw),
    ("requests_kw", lambda trial: started(trial.make_vec(2)).requests_kw),
    ("requests_kw", lambda trial: copy.deepcopy(started(trial.make())).requests_kw),
    ("ceiling_hours", lambda trial: started(trial.make()).ceiling_hours()),
    ("ceiling_hours", lambda trial: started(trial.make_vec(2)).ceiling_hours()),
    ("least_unserved_kwh", lambda trial: started(trial.make()).least_unserved_kwh()),
    ("least_unserved_kwh", lambda trial: started(trial.make_vec(2)).least_unserved_kwh()),
    ("true_values", lambda trial: started(trial.make()).true_values(futures=2)),
    pytest.param(
        "ceiling_hours",
        lambda trial: started(trial.make_sb3(2)).env_method("ceiling_hours"),
        marks=pytest.mark.slow,
    ),
]


@pytest.mark.parametrize(("member", "look"), LOOKS)
def test_a_look_at_the_future_is_marked(tmp_path, member, look):
    with brief_trial(tmp_path) as trial:
        look(trial)
        step_through(trial)
    assert stored(tmp_path)["looked_ahead_with"] == [member]
    assert row_of(tmp_path).startswith("mine (looked ahead)")
    assert f"mine looked at the future with {member}, so" in str(compare(tmp_path))


@pytest.mark.parametrize("is_the_trials", [True, False])
@pytest.mark.parametrize("peeks", [True, False])
def test_so_is_one_that_comes_only_in_scoring(tmp_path, is_the_trials, peeks):
    with brief_trial(tmp_path) as trial:
        envs = trial.make_vec(20) if is_the_trials else gym.make_vec("DERFleet-v0", 20)
        step_through(
            trial, lambda obs: linear_rule(obs, envs.requests_kw.max() if peeks else 5), envs
        )
    assert stored(tmp_path)["looked_ahead_with"] == ["requests_kw"] * peeks


@pytest.mark.parametrize(("last_report", "is_stale"), [(950, False), (940, True)])
def test_a_report_long_before_the_last_step_is_marked(tmp_path, last_report, is_stale):
    with brief_trial(tmp_path, budget=1000) as trial:
        step_through(trial, steps=last_report)
        envs = started(trial.make_vec(10))
        while not trial.done:
            envs.step(envs.action_space.sample())
    assert stored(tmp_path)["last_report_steps"] == last_report
    assert row_of(tmp_path).startswith("mine (stale report)") == is_stale
    assert ("took up to 60 steps after its last report" in str(compare(tmp_path))) == is_stale


def test_a_score_keeps_two_decimals_however_wide_its_interval(tmp_path):
    for seed, gain in enumerate([0.1, 14]):
        finished_trial(tmp_path / str(seed), gain, seed=seed)
    score, low, high = row_of(tmp_path).translate({ord(c): None for c in "[],"}).split()[-6:-3]
    assert float(high) - float(low) > 10
    assert score == f"{compare(tmp_path).to_frame().score.mean():.2f}"


@pytest.mark.slow
def test_validation_takes_none_of_the_learners_random_numbers(tmp_path):
    import torch

    def draws():
        return torch.rand(()).item(), np.random.random(), random.random()  # noqa: NPY002

    def seed():
        torch.manual_seed(0), np.random.seed(0), random.seed(0)  # noqa: NPY002

    seed()
    expected = draws()
    with brief_trial(tmp_path) as trial:
        seed()
        step_through(trial, lambda obs: linear_rule(obs, sum(draws())))
        assert draws() == expected
