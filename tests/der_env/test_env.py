"""The single env: what Gymnasium and SB3 expect, and bad actions."""

import copy
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from playing import IDS, fixed, python, same

from baselines import make_agent


@pytest.mark.slow
@pytest.mark.parametrize("env_id", IDS)
def test_both_checkers_pass_without_a_warning(env_id):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".*DERFleetUnserved-v0 is out of date")
        check_env(gym.make(env_id).unwrapped)
        check_for_sb3(gym.make(env_id))
    spec = gym.envs.registration.EnvSpec.from_json(gym.make(env_id).spec.to_json())
    same(gym.make(spec).reset(seed=1)[0], gym.make(env_id).reset(seed=1)[0])


def test_returns_are_plain_and_share_nothing():
    env = gym.make("DERFleet-v0")
    options, action = {"requests": [1] * 9}, np.full(10, 3, np.float32)
    obs, info = env.reset(seed=0, options=options)
    arrays = [obs, info["dispatch_kw"]]
    twin = copy.deepcopy(env)
    for _ in range(3):
        for array in (*arrays, env.unwrapped.energy_kwh, env.unwrapped.requests_kw):
            array[:] = -7
        obs, reward, terminated, truncated, info = env.step(action)
        assert (type(reward), type(terminated), type(truncated)) == (float, bool, bool)
        same(obs, twin.step(np.ones(10))[0])  # which also shows that 3 was clipped
        assert all((array == -7).all() for array in arrays)
        arrays += [obs, info["dispatch_kw"]]
    assert options == {"requests": [1] * 9} and (action == 3).all()


def test_a_seed_fixes_the_episode_and_no_global_generator_is_used():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    env, fine = gym.make("DERFleet-v0"), gym.make("DERFleet-v0", step_hours=0.25)
    first = env.reset(seed=5)[0], env.reset()[0]
    same(first, (env.reset(seed=5)[0], env.reset()[0]))
    assert not np.array_equal(*first)
    assert not np.array_equal(first[1], env.reset(seed=6)[0])
    fine.reset(seed=6)
    same(fine.unwrapped.requests_kw, env.unwrapped.requests_kw.repeat(4))
    same(before, np.random.get_state()[1])  # noqa: NPY002
    assert not np.array_equal(*(gym.make("DERFleet-v0").reset()[0] for _ in range(2)))


def test_the_random_agent_has_its_own_stream():
    env = gym.make("DERFleetHighVariance-v0")
    obs, _ = env.reset(seed=0)
    action, _ = make_agent("random", env, seed=0).predict(obs)
    assert np.abs(np.corrcoef([action, obs[:1000], obs[1000:2000]])[0, 1:]).max() < 0.12


def test_the_observation_shows_no_future():
    a, b = (fixed([1, 2], [3, 3], [1, later]) for later in (1, 9))
    same(a.reset()[0], b.reset()[0])
    same(a.reset()[0], np.float32([0.3, 0.15, 0.5, 1, 1 / 3]))


@pytest.mark.slow
def test_importing_and_stepping_load_only_what_they_use():
    code = """
import sys, gymnasium as gym, der_env
print(sorted({"numba", "scipy", "matplotlib"} & set(sys.modules)))
import baselines
env = gym.make("der_env:DERFleet-v0", render_mode="rgb_array")
env.step(baselines.make_agent("pretrained", env).predict(env.reset()[0])[0])
print(sorted({"torch", "stable_baselines3", "matplotlib", "train"} & set(sys.modules)))
"""
    assert python(code).split() == ["[]", "[]"]


@pytest.mark.parametrize("n", [3, 100])  # below and above the width of a vectorised loop
def test_a_refused_action_changes_nothing(n):
    env, twin = (gym.make("DERFleet-v0", n_devices=n) for _ in range(2))
    for e in (env, twin):
        e.reset(seed=0)
    for bad in (np.nan, np.inf, -np.inf):
        for dtype in (np.float32, np.float64):
            action = np.zeros(n, dtype)
            action[2] = bad
            with pytest.raises(ValueError, match=r"action.*device 2"):
                env.step(action)
    for action in (np.zeros(n + 1), np.zeros((1, n)), 0.0, None, ["a"] * n):
        with pytest.raises(ValueError, match="action"):
            env.step(action)
    same(env.step([1e300] * n)[0], twin.step(np.ones(n, int))[0])


def test_a_step_outside_an_episode_is_refused():
    env = fixed([1], [0], [0])  # an empty device is valid
    with pytest.raises(gym.error.ResetNeeded):
        env.unwrapped.ceiling_hours()
    env.reset()
    assert env.step([0])[1:4] == (1.0, False, True)
    with pytest.raises(gym.error.ResetNeeded, match="reset"):
        env.step([0])
