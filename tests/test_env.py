"""The single env: what Gymnasium and SB3 expect, its arguments, and bad input."""

import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from playing import IDS, SMALL_IDS, fixed, python, same, total

from baselines import make_agent
from der_env import Fleet, Requests


@pytest.mark.parametrize("env_id", IDS)
def test_both_checkers_pass_without_a_warning(env_id):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(env_id).unwrapped)
        check_for_sb3(gym.make(env_id))
    spec = gym.envs.registration.EnvSpec.from_json(gym.make(env_id).spec.to_json())
    same(gym.make(spec).reset(seed=1)[0], gym.make(env_id).reset(seed=1)[0])


def test_returns_are_plain_and_share_nothing():
    env = gym.make("DERFleet-v0")
    options, action = {"kept": 1}, np.full(10, 3, np.float32)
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
    assert options == {"kept": 1} and (action == 3).all()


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


def test_draws_follow_their_laws():
    from scipy.stats import kstest

    env = gym.make("DERFleetLowVariance-v0", horizon_hours=3000).unwrapped
    env.reset(seed=0)
    assert kstest(env.fleet.power_kw, "uniform", (0, 1.5)).pvalue > 0.01
    assert kstest(env.fleet.time_to_go_hours, "uniform", (0, 10)).pvalue > 0.01
    assert kstest((env.requests_kw - 200) / 20, "norm").pvalue > 0.01
    assert abs(np.corrcoef(env.requests_kw[1:], env.requests_kw[:-1])[0, 1]) < 0.06


def test_arguments_set_the_scenario():
    env = gym.make(
        "DERFleet-v0",
        n_devices=3,
        power_kw=2,
        time_to_go_hours=(20, 20),
        efficiency=0.5,
        mean_kw_per_device=1,
        sd_kw_per_device=0,
        step_hours=0.5,
        request_hours=2,
        horizon_hours=5,
    )
    env.reset()
    same(env.unwrapped.energy_kwh, [20, 20, 20])
    same(env.unwrapped.requests_kw, [3] * 10)
    assert total(env) == 5


def test_efficiency_is_applied_once():
    env = gym.make("DERFleet-v0", fleet=Fleet([1, 1], [4, 4], [0.5, 0.25]), requests=[1] * 9)
    assert total(env) == pytest.approx(3)


def test_users_samplers_get_the_episodes_generator():
    def fleet(rng):
        return Fleet(rng.uniform(1, 2, 4), [5] * 4)

    def requests(rng, fleet, hours):
        return fleet.power_kw.sum() * rng.uniform(0, 0.1) + hours

    env = gym.make("DERFleet-v0", fleet=fleet, requests=requests, step_hours=0.5, horizon_hours=9)
    assert total(env, seed=1) == total(env, seed=1) != total(env, seed=2)
    assert total(env) == pytest.approx(env.unwrapped.ceiling_hours(), abs=1e-4)
    assert np.diff(env.unwrapped.requests_kw)[:3] == pytest.approx([0, 1, 0])


def test_the_observation_shows_no_future():
    a, b = (fixed([1, 2], [3, 3], [1, later]) for later in (1, 9))
    same(a.reset()[0], b.reset()[0])
    same(a.reset()[0], np.float32([0.3, 0.15, 0.5, 1, 1 / 3]))


@pytest.mark.parametrize("env_id", SMALL_IDS)
def test_copies_continue_identically_after_rendering(env_id):
    env = gym.make(env_id, render_mode="rgb_array")
    env.reset(seed=3)
    env.step(np.zeros(10, np.float32))
    frame = env.render()
    assert (frame.shape, frame.dtype) == ((544, 960, 3), np.uint8)
    copies = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    same(copies[1].render(), frame)
    for action in np.random.default_rng(0).uniform(-1, 1, (60, 10)):
        results = [e.step(action) for e in (env, *copies)]
        same([results[0][0]] * 2, [result[0] for result in results[1:]])
        if any(results[0][2:4]):
            for e in (env, *copies):
                e.reset()
    assert not np.array_equal(env.render(), frame)


def test_text_rendering(capsys):
    fleet = Fleet([10, 10], [40, 20], names=["north\x1b[2J", "south"])
    env = gym.make("DERFleet-v0", fleet=fleet, requests=[10, 25], render_mode="ansi")
    total(env)
    text = env.render()
    assert "failed at 1.00 h" in text and "3.00 h" in text and "25.00 kW" in text
    assert "\x1b" not in text and "south" in text
    env = gym.make("DERFleetHighVariance-v0", render_mode="human")
    env.reset(seed=0)
    env.close()
    assert 20 < len(capsys.readouterr().out.splitlines()) < 30  # no screen, so it prints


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


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"power_kw": [1, 0]}, "power_kw.*device 1"),
        ({"power_kw": [1, -1]}, "power_kw.*device 1"),
        ({"power_kw": [np.inf, 1]}, "power_kw.*device 0"),
        ({"energy_kwh": [1, np.nan], "names": "ab"}, r"energy_kwh.*device 1 \('b'\)"),
        ({"energy_kwh": [-1, 1]}, "energy_kwh.*device 0"),
        ({"energy_kwh": [1]}, "energy_kwh has length 1"),
        ({"efficiency": [1, 1.1]}, "efficiency.*device 1"),
        ({"efficiency": 0}, "efficiency"),
        ({"power_kw": [], "energy_kwh": []}, "at least one device"),
        ({"power_kw": ["a", "b"]}, "power_kw must be a sequence of numbers"),
        ({"power_kw": [[1, 1]]}, "power_kw must be a flat"),
        ({"capacity_kwh": [1, 0.5]}, "capacity_kwh.*device 1"),
        ({"departure_hours": [np.nan, 1]}, "departure_hours.*device 0"),
    ],
)
def test_a_bad_fleet_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        Fleet(**{"power_kw": [1, 1], "energy_kwh": [1, 1]} | arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_device": 3}, "did you mean 'n_devices'"),
        ({"n_devices": 0}, "n_devices"),
        ({"n_devices": 2.5}, "n_devices"),
        ({"n_devices": 10**12}, "limit"),
        ({"horizon_hours": 1e12}, "limit"),
        ({"requests": range(10**10)}, "limit"),
        ({"step_hours": 0}, "step_hours"),
        ({"step_hours": np.nan}, "step_hours"),
        ({"step_hours": 0.4}, "whole multiple of step_hours"),
        ({"power_kw": (2, 1)}, "power_kw"),
        ({"power_kw": 0}, "power_kw"),
        ({"efficiency": 1.5}, "efficiency"),
        ({"sd_kw_per_device": -1}, "sd_kw_per_device"),
        ({"requests": []}, "requests is empty"),
        ({"requests": [1, -1]}, "requests.*step 1"),
        ({"requests": [1, np.inf]}, "requests.*step 1"),
        ({"requests": [1], "horizon_hours": 2}, "requests last 1 h"),
        ({"requests": Requests([1], 0.5), "request_hours": 1}, "0.5 h apart"),
        ({"requests": lambda rng, fleet, hours: [1]}, "1 values for 48"),
        ({"requests": lambda rng, fleet, hours: -hours}, "step 1"),
        ({"fleet": [1, 2]}, "fleet must be"),
        ({"fleet": Fleet([1], [1]), "n_devices": 2}, "n_devices differs"),
        ({"fleet": Fleet([1], [1]), "power_kw": 2}, "power_kw would have no effect"),
        ({"fleet": Fleet([1], [1], departure_hours=3)}, "DERFleetDepartures-v0"),
        ({"net_load": (0, 1, 1)}, "net_load would have no effect"),
    ],
)
def test_a_bad_argument_is_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gym.make("DERFleet-v0", **arguments).reset()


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
