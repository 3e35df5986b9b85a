"""Choosing an episode, changing the laws, and copies for planners."""

import copy
import json
from datetime import datetime

import gymnasium as gym
import numpy as np
import pytest
from playing import ROOT, SMALL_IDS, same, total
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv

from baselines import make_agent
from der_env import Fleet, Requests, read_request_windows
from der_env.differentiable import DifferentiableEnv
from der_env.multi_agent import parallel_env
from der_env.sb3 import DERFleetVecEnv

pytestmark = pytest.mark.slow

PAIR = Fleet([10, 10], [40, 20], names=["a", "b"])


@pytest.fixture(scope="module")
def windows():
    path = ROOT / "examples/data/demand.csv"
    return read_request_windows(path, firm="13 MW", hours=12, split="2025-08-01")[1]


def finish(env, obs):
    agent, done = make_agent("time-to-go", env), False
    while not done:
        obs, _, terminated, truncated, info = env.step(agent.predict(obs)[0])
        done = terminated or truncated
    return info["survival_hours"]


@pytest.mark.parametrize(
    ("requests", "hours"),
    [([10, 10, 25], 2), ([1] * 3, 3), ([1] * 70, 60), (Requests([10, 5], step_hours=4), 8)],
)
def test_options_choose_one_episode(requests, hours):
    env, plain = (gym.make("DERFleet-v0", n_devices=2, render_mode="ansi") for _ in range(2))
    obs, _ = env.reset(seed=1, options={"fleet": PAIR, "requests": requests})
    assert finish(env, obs) == pytest.approx(hours) == env.unwrapped.ceiling_hours()
    assert env.unwrapped.fleet.names == ("a", "b") and f"{hours:.2f} h" in env.render()
    plain.reset(seed=1)
    same(env.reset()[0], plain.reset()[0])
    same(env.unwrapped.requests_kw, plain.unwrapped.requests_kw)


@pytest.mark.parametrize("env_id", SMALL_IDS)
def test_an_episode_can_be_played_again_from_its_parts(env_id):
    env = gym.make(env_id, step_hours=0.5, efficiency=0.8)
    first = finish(env, env.reset(seed=3)[0])
    options = {"fleet": env.unwrapped.fleet, "requests": env.unwrapped.requests_kw}
    assert finish(env, env.reset(seed=4, options=options)[0]) == pytest.approx(first, abs=1e-4)


def test_windows_by_number(windows):
    env = gym.make("DERFleet-v0", requests=windows).unwrapped
    for options in ({"window": 0}, {"window": len(windows) - 1}, None):
        env.reset(seed=0, options=options)
        assert options is None or env.window == options["window"]
        hour = (env.start_time - datetime(2025, 1, 1)).total_seconds() / 3600
        same(env.requests_kw, windows.series.request_kw[int(hour) :][:12])
    fresh = gym.make("DERFleet-v0", requests=windows).unwrapped
    fresh.reset(seed=0)
    assert env.window == fresh.window != len(windows) - 1  # an option holds for one episode
    envs = gym.make_vec("DERFleet-v0", 3, requests=windows)
    envs.reset(options={"window": [5, 0, 2]})
    assert envs.window == (5, 0, 2) and envs.start_time[1] >= datetime(2025, 8, 1)
    for_sb3 = DERFleetVecEnv(num_envs=2, requests=windows)
    for_sb3.set_options([{"window": 4}, {"window": 7}])
    for_sb3.reset()
    assert for_sb3.get_attr("window") == [4, 7]
    for bad in (-1, len(windows), 1.5):
        with pytest.raises(ValueError, match="window"):
            env.reset(options={"window": bad})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fleet": Fleet([1], [1])}, "n_devices=1"),
        ({"fleet": Fleet([1, 1], [1, 30])}, "time_scale_hours=30"),
        ({"requests": Requests([1], 0.4)}, "whole multiple"),
        ({"requests": [-1]}, "zero or more"),
        ({"window": 0}, "read_request_windows"),
    ],
)
def test_a_refused_option_leaves_the_episode_running(options, message):
    env = gym.make("DERFleet-v0", n_devices=2).unwrapped
    obs, _ = env.reset(seed=0)
    with pytest.raises(ValueError, match=message):
        env.reset(seed=5, options=options)
    assert finish(env, obs) == total(env)


def test_a_larger_scale_makes_room_for_longer_fleets():
    env = gym.make("DERFleet-v0", n_devices=2, time_scale_hours=40)
    obs, _ = env.reset(options={"fleet": Fleet([1, 1], [30, 12]), "requests": [1] * 18 + [2] * 13})
    assert finish(env, obs) == pytest.approx(30)
    env.unwrapped.fleet = lambda rng: Fleet([1, 1], [1, 45])
    with pytest.raises(ValueError, match="time_scale_hours=45"):
        env.reset()


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_an_unknown_option_gets_a_warning(make):
    with pytest.warns(UserWarning, match="ignores the option 'windw'; did you mean 'window'"):
        make("DERFleet-v0").reset(options={"windw": 1})


class Decorated(gym.Wrapper):
    @np.errstate(all="warn")
    def reset(self, **arguments):
        return super().reset(**arguments)


MAKERS = {
    "sb3's, decorated": lambda: DummyVecEnv(
        [lambda: Monitor(Decorated(gym.make("DERFleet-v0")))] * 2
    ),
    "native": lambda: gym.make_vec("DERFleet-v0", 2),
    "sync": lambda: gym.make_vec("DERFleet-v0", 2, vectorization_mode="sync"),
    "ours for sb3": lambda: DERFleetVecEnv(num_envs=2),
    "sb3's": lambda: make_vec_env("DERFleet-v0", 2),
}


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_set_attr_changes_the_coming_episodes(make):
    envs = make()
    envs.reset()
    before = envs.get_attr("requests_kw")
    assert list(envs.get_attr("mean_kw_per_device")) == [0.2, 0.2]
    for name, value in (("mean_kw_per_device", 0.5), ("sd_kw_per_device", 0), ("horizon_hours", 7)):
        envs.set_attr(name, value)
    same(envs.get_attr("requests_kw"), before)
    for _ in range(50):
        envs.step(np.zeros((2, 10), np.float32))
    same(envs.get_attr("requests_kw"), np.full((2, 7), 5))
    assert list(envs.get_attr("mean_kw_per_device")) == [0.5, 0.5]
    assert [len(fleet) for fleet in envs.get_attr("fleet")] == [10, 10]


@pytest.mark.parametrize("make", [parallel_env, DifferentiableEnv])
def test_a_law_can_be_set_on_an_env_that_holds_another(make):
    env = make()
    env.mean_kw_per_device, env.fleet = 0.5, Fleet(np.ones(10), np.full(10, 2))
    env.change_laws(sd_kw_per_device=0)
    env.reset(seed=0)
    assert (env.mean_kw_per_device, env.sd_kw_per_device, env.ceiling_hours()) == (0.5, 0, 4)
    with pytest.raises(ValueError, match="n_devices can't change"):
        env.n_devices = 3


def test_a_change_in_mid_episode_gives_what_single_envs_give(windows):
    ours = gym.make_vec("DERFleetRecharge-v0", 3, horizon_hours=20, time_to_go_hours=(0, 3))
    theirs = gym.vector.SyncVectorEnv(
        [lambda: gym.make("DERFleetRecharge-v0", horizon_hours=20, time_to_go_hours=(0, 3))] * 3
    )
    same(ours.reset(seed=0)[0], theirs.reset(seed=0)[0])
    for requests in (windows, lambda rng, fleet, hours: rng.normal(0, 2, hours.size), None):
        for envs in (ours, theirs):
            envs.set_attr("requests", requests)
        for action in np.random.default_rng(0).uniform(-1, 1, (25, 3, 10)):
            same(ours.step(action)[0], theirs.step(action)[0])
        same(ours.ceiling_hours(), theirs.call("ceiling_hours"))


def test_what_a_curriculum_may_not_do():
    envs = DERFleetVecEnv(num_envs=2)
    for name, value, message in (
        ("n_devices", 11, "can't change"),
        ("step_hours", 0.5, "can't change"),
        ("time_to_go_hours", (0, 20), "time_scale_hours=20"),
        ("net_load", (0, 1, 1), "no effect"),
        ("mean_kw_per_device", -1, "mean_kw_per_device"),
    ):
        with pytest.raises(ValueError, match=message):
            envs.set_attr(name, value)
    assert envs.get_attr("time_to_go_hours") == [(0, 10)] * 2
    with pytest.warns(UserWarning, match="did you mean 'mean_kw_per_device'"):
        envs.set_attr("mean_kw_per_devic", 1)

    class Own(gym.Wrapper):
        pass

    env = Own(gym.make("DERFleet-v0"))
    env.mean_kw_per_device = 0.5
    with pytest.warns(UserWarning, match="set on Own, where it changes no episode"):
        env.reset()


@pytest.mark.parametrize("source", ["normal", "daily", "sampler", "windows"])
def test_a_planners_copy_has_the_same_past_and_another_future(source, windows):
    requests = {
        "sampler": lambda rng, fleet, hours: rng.uniform(0, 2, hours.size),
        "windows": windows,
    }
    fleet = {"power_kw": 1000} if source == "windows" else {}
    env_id = "DERFleetRecharge-v0" if source == "daily" else "DERFleet-v0"
    env = gym.make(env_id, requests=requests.get(source), step_hours=0.5, **fleet).unwrapped
    env.reset(seed=0, options={"window": 0} if source == "windows" else None)
    env.step(np.zeros(10))
    env.step(np.zeros(10))  # the second hour's request is now on show, for two steps
    truth, untouched = env.requests_kw, copy.deepcopy(env)
    copies = [env.redrawn_copy(seed) for seed in range(200)]
    futures = np.array([twin.requests_kw for twin in copies])
    assert (futures[:, :4] == truth[:4]).all() and (futures != truth).any(axis=1).mean() > 0.9
    assert (futures[:, 4] != truth[4]).mean() > 0.5
    same(env.redrawn_copy(7).requests_kw, futures[7])
    same(copies[0].energy_kwh, env.energy_kwh)
    assert not np.array_equal(copies[1].reset()[0], copy.deepcopy(env).reset()[0])
    same(env.step(np.zeros(10))[0], untouched.step(np.zeros(10))[0])
    if source == "normal":
        assert (futures[:, 4:].mean(), futures[:, 4:].std()) == pytest.approx((2, 0.8), abs=0.03)
    if source == "daily":  # only the noise is new
        assert np.std((futures.mean(axis=0) - truth)[4:] / env.fleet.power_kw.sum()) < 0.12


def test_a_fixed_trace_has_no_other_future():
    env = gym.make("DERFleet-v0", requests=[1, 2]).unwrapped
    env.reset()
    with pytest.raises(ValueError, match="one fixed trace"):
        env.redrawn_copy()


def test_plain_forms_survive_a_saved_spec(windows):
    fleet = Fleet([900, 500], [2000, 900], 0.9, names="ab", departure_hours=[np.inf, 3])
    for requests in (Requests([100, 900, 50], 0.5, datetime(2025, 1, 2, 3)), windows):
        env = gym.make("DERFleetDepartures-v0", fleet=fleet, requests=requests)
        plain = gym.make(
            "DERFleetDepartures-v0", fleet=fleet.to_dict(), requests=requests.to_dict()
        )
        text = json.dumps(json.loads(plain.spec.to_json()), allow_nan=False)
        again = gym.make(gym.envs.registration.EnvSpec.from_json(text))
        assert total(again) == total(env)
        assert again.unwrapped.start_time == env.unwrapped.start_time is not None
        assert again.unwrapped.fleet.to_dict() == env.unwrapped.fleet.to_dict()
    with pytest.raises(ValueError, match="did you mean 'energy_kwh'"):
        gym.make("DERFleet-v0", fleet={"power_kw": [1], "energy_kw": [1]})
    with pytest.raises(ValueError, match="format version 2"):
        Fleet.from_dict(fleet.to_dict() | {"format_version": 2})


@pytest.mark.parametrize("mode", ["rgb_array", "ansi", "human"])
def test_the_vec_env_renders_in_every_mode(mode, capsys):
    envs = DERFleetVecEnv(num_envs=2, seed=0, render_mode=mode)
    envs.reset()
    capsys.readouterr()
    shown = envs.render()
    if mode == "rgb_array":
        assert shown.shape == (2 * 544, 960, 3)
    else:
        text = shown or capsys.readouterr().out
        assert text.count("DERFleet-v0: 0.00 h") == (2 if mode == "ansi" else 1)
