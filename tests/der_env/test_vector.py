"""The vector env and the VecEnv, against single envs."""

import copy
import functools
import multiprocessing
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as wrappers
from playing import IDS, SMALL_IDS, same

from der_env import Fleet

MAKE = functools.partial(gym.make, "der_env:DERFleet-v0")


def actions(envs, count):
    shape = (count, envs.num_envs, envs.action_space.shape[-1])
    return np.random.default_rng(0).uniform(-1.2, 1.2, shape).astype(np.float32)


def same_infos(ours, theirs):
    assert ours.keys() == theirs.keys()
    for key in (key for key in ours if not key.startswith("_")):
        mask = ours[f"_{key}"]
        same(mask, theirs[f"_{key}"])
        if key == "final_info":
            same_infos(ours[key], theirs[key])
        else:
            same(list(ours[key][mask]), list(theirs[key][mask]))


def follow(env_id, mode, count, **arguments):
    ours = gym.make_vec(env_id, 4, autoreset_mode=mode, **arguments)
    make = functools.partial(gym.make, env_id, **arguments)
    theirs = gym.vector.SyncVectorEnv([make] * 4, autoreset_mode=mode)
    assert type(ours).__name__ == "DERFleetVectorEnv" and ours.metadata["autoreset_mode"] is mode
    same(ours.reset(seed=7)[0], theirs.reset(seed=7)[0])
    ends = 0
    for action in actions(ours, count):
        a, b = ours.step(action), theirs.step(action)
        for x, y in zip(a[:4], b[:4], strict=True):
            same(x, y)
            assert x.dtype == y.dtype
        same_infos(a[4], b[4])
        done = a[2] | a[3]
        ends += done.sum()
        if mode is AutoresetMode.DISABLED and done.any():
            a, b = (envs.reset(options={"reset_mask": done}) for envs in (ours, theirs))
            same(a[0], b[0])
            same_infos(a[1], b[1])
    assert ends >= 4
    same(ours.ceiling_hours(), [env.unwrapped.ceiling_hours() for env in theirs.envs])


@pytest.mark.slow
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("env_id", IDS)
def test_matches_single_envs_across_resets(env_id, mode):
    follow(env_id, mode, 130 if "charge" in env_id.lower() else 60)


@pytest.mark.parametrize(
    "arguments",
    [
        {"max_episode_steps": 16},
        {"fleet": Fleet([1, 2], [3, 3]), "requests": [1, 3, 2, 1]},
        {"fleet": lambda rng: Fleet([1, 2], rng.uniform(0, 3, 2))},
        {"requests": lambda rng, fleet, hours: rng.uniform(0, 6, hours.size)},
    ],
)
def test_matches_single_envs_with_arguments(arguments):
    follow("DERFleet-v0", AutoresetMode.NEXT_STEP, 60, **arguments)


@pytest.mark.slow
@pytest.mark.parametrize("env_id", SMALL_IDS)
def test_the_vec_env_matches_sb3s_own(env_id):
    from stable_baselines3.common.vec_env import DummyVecEnv

    from der_env.sb3 import DERFleetVecEnv

    ours, theirs = DERFleetVecEnv(env_id, 3), DummyVecEnv([lambda: gym.make(env_id)] * 3)
    for envs in (ours, theirs):
        envs.seed(4)
    same(ours.reset(), theirs.reset())
    kept = []
    for action in actions(ours, 130):
        a, b = ours.step(action), theirs.step(action)
        kept.append((a, b))
    for a, b in kept:  # compared only now, since PPO keeps the arrays
        for x, y in zip(a[:3], b[:3], strict=True):
            same(x, y)
        for mine, other in zip(a[3], b[3], strict=True):
            assert mine.keys() - {"episode"} == other.keys()
            for key in other:
                same(mine[key], other[key])
    ceilings = [env.unwrapped.ceiling_hours() for env in theirs.envs]
    assert ours.env_method("ceiling_hours", indices=[2, 0]) == [ceilings[2], ceilings[0]]


@pytest.mark.slow
def test_workers_under_spawn():
    from stable_baselines3.common.vec_env import SubprocVecEnv

    native = gym.make_vec("DERFleet-v0", 2)
    first, action = native.reset(seed=1)[0], actions(native, 1)[0]
    second = native.step(action)[0]
    envs = gym.vector.AsyncVectorEnv([MAKE] * 2, context="spawn")
    same([envs.reset(seed=1)[0], envs.step(action)[0]], [first, second])
    envs.close()
    envs = SubprocVecEnv([MAKE], start_method="spawn")  # only one, since each imports torch
    envs.seed(1)
    same([envs.reset(), envs.step(action[:1])[0]], [first[:1], second[:1]])
    envs.close()


def threaded(threads):
    envs = gym.make_vec("der_env:DERFleetHighVariance-v0", 70)
    envs.unwrapped._batch.threads = threads  # whatever this machine's cores
    envs.reset(seed=0)
    return [envs.step(action)[4]["dispatch_kw"] for action in actions(envs, 25)]


@pytest.mark.slow
@pytest.mark.parametrize("start", multiprocessing.get_all_start_methods())
def test_threads_change_nothing_and_are_safe_in_workers(start):
    expected = threaded(1)
    same(threaded(3), expected)  # so the parent has live threads before the child begins
    with warnings.catch_warnings(), multiprocessing.get_context(start).Pool(1) as pool:
        same(pool.apply_async(threaded, (2,)).get(timeout=100), expected)


@pytest.mark.parametrize("threads", [1, 2])
def test_one_bad_action_leaves_every_env_as_it_was(threads):
    envs = gym.make_vec("DERFleetHighVariance-v0", 50)
    envs._batch.threads = threads
    envs.reset(seed=0)
    before, action = envs.energy_kwh, actions(envs, 1)[0]
    action[49, 500] = np.nan
    with pytest.raises(ValueError, match="device 500 of env 49"):
        envs.step(action)
    same(envs.energy_kwh, before)


def test_threads_are_used_only_where_they_pay(monkeypatch):
    monkeypatch.setattr("der_env.kernels.machine.threads.cores", lambda: 3)
    used = [
        gym.make_vec("DERFleetHighVariance-v0", n, threads=8)._batch.threads
        for n in (64, 256, 1024)
    ]
    assert used == [1, 2, 3]


def test_after_an_end():
    short = {"fleet": Fleet([1], [1]), "requests": [1]}
    envs = gym.make_vec("DERFleet-v0", 2, **short)
    envs.reset()
    envs.step(np.zeros((2, 1)))
    same(envs.step(np.full((2, 1), np.nan))[1], [0, 0])  # the action is ignored
    envs = gym.make_vec("DERFleet-v0", 2, autoreset_mode="Disabled", **short)
    envs.reset()
    envs.step(np.zeros((2, 1)))
    options = {"reset_mask": np.array([True, False])}
    envs.reset(options=options)
    assert "reset_mask" in options
    with pytest.raises(gym.error.ResetNeeded, match="env 1"):
        envs.step(np.zeros((2, 1)))


@pytest.mark.slow
def test_gymnasiums_wrappers_work_on_top(tmp_path):
    envs = gym.make_vec("DERFleet-v0", 2, render_mode="rgb_array", time_to_go_hours=(0, 1))
    if hasattr(wrappers, "RecordVideo"):  # new in Gymnasium 1.2.1
        envs = wrappers.RecordVideo(envs, str(tmp_path / "v"), episode_trigger=lambda k: k == 0)
    envs = wrappers.NormalizeObservation(wrappers.RecordEpisodeStatistics(envs))
    envs = wrappers.DictInfoToList(envs)
    envs.reset(seed=0)
    ended = [i for a in actions(envs, 8) for i in envs.step(a)[4] if "episode" in i]
    envs.close()
    assert ended and all(i["episode"]["r"] == pytest.approx(i["survival_hours"]) for i in ended)
    assert not hasattr(wrappers, "RecordVideo") or list(tmp_path.glob("v/*.mp4"))


@pytest.mark.slow
def test_copies_continue_identically():
    envs = gym.make_vec("DERFleet-v0", 3)
    envs.reset(seed=[5, 9, 5])
    copies = [copy.deepcopy(envs), pickle.loads(pickle.dumps(envs))]
    for action in actions(envs, 40):
        same([envs.step(action)[0]] * 2, [other.step(action)[0] for other in copies])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"num_envs": 0}, "num_envs"),
        ({"num_envs": 10**6, "n_devices": 10**6}, "limit"),
        ({"num_envs": 10**4, "horizon_hours": 10**7}, "limit"),
        ({"autoreset_mode": "next"}, "autoreset_mode"),
        ({"threads": 0}, "threads"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        gym.make_vec("DERFleet-v0", **arguments)
