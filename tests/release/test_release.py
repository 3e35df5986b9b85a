"""Programs written against release 0.1.0, and what they stored, go on working."""

import json
import pickle
from pathlib import Path

import gymnasium as gym
import pytest
import record
from playing import total

from baselines import SetPolicy, evaluate, make_agent

RELEASE = Path(__file__).parent / "0.1.0"
RECORD = json.loads((RELEASE / "record.json").read_text())


@pytest.mark.parametrize("case", RECORD["episodes"])
def test_episodes_ceilings_and_returns(case):
    found = record.episodes(case)
    for name, values in RECORD["episodes"][case].items():
        assert found[name] == pytest.approx(values, rel=1e-5, abs=1e-9), name


def test_every_call_still_binds():
    now = record.signatures()
    for name, released in RECORD["signatures"].items():
        assert (now[name] is None) == (released is None), name
        if released is not None:
            in_order = [p for p in released if "POSITIONAL_OR" in p]
            assert now[name][: len(in_order)] == in_order, name
            kept = [p for p in released if "VAR_" not in p]
            assert set(kept) <= set(now[name]), name
            added = [p for p in now[name] if p not in released and "VAR_" not in p]
            assert not any("inspect._empty" in p for p in added), name
            for star in ("VAR_POSITIONAL", "VAR_KEYWORD"):
                assert star not in str(released) or star in str(now[name]), name


def test_every_flag_keeps_its_name_and_default():
    now = record.flags()
    for command, released in RECORD["flags"].items():
        assert released.items() <= now[command].items(), command


@pytest.mark.parametrize("env_id", RECORD["specs"])
def test_a_saved_spec_makes_the_same_envs(env_id):
    spec = gym.envs.registration.EnvSpec.from_json(RECORD["specs"][env_id])
    expected = pytest.approx(RECORD["episodes"][env_id]["seed 7"][:4])
    assert record.digest(gym.make(spec).reset(seed=7)[0]) == expected
    assert record.digest(gym.make_vec(spec, 2).reset(seed=7)[0][0]) == expected


def test_a_pickled_spec_keeps_its_fleet_and_requests():
    env = gym.make(pickle.loads((RELEASE / "spec.pickle").read_bytes()))
    assert total(env) == pytest.approx(3)


def test_an_sb3_zip_with_the_set_policy():
    from stable_baselines3 import PPO

    path = RELEASE / "set_policy.zip"
    model = PPO.load(path)
    assert type(model.policy) is SetPolicy
    agents = [model, make_agent(path, gym.make("DERFleet-v0"), trust_pickle=True)]
    for returns in evaluate(agents, episodes=12).returns.values():
        assert returns == pytest.approx(RECORD["zip"]["returns"], abs=1e-4)


def test_a_finished_run_scores_what_was_published_for_it():
    score = evaluate({"a": RELEASE / "finished_run"}, episodes=2000).scores["a"]
    assert [score["gap_closed"], *score["gap_closed_ci"]] == pytest.approx(
        [0.9968, 0.9951, 0.9981], abs=6e-5
    )
