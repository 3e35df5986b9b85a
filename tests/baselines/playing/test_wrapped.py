"""Scoring through wrappers, against a plain loop over the same env."""

import copy
import functools
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from playing import ROOT, same
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize

from baselines import evaluate, make_agent
from der_env import read_request_windows
from der_env.sb3 import DERFleetVecEnv

pytestmark = pytest.mark.slow

MAKE = functools.partial(gym.make, "der_env:DERFleet-v0")
COUNT = 7


def by_hand(policy, make, count=COUNT):
    hours = []
    for seed in range(count):
        env = make()
        obs, done = env.reset(seed=seed)[0], False
        while not done:
            obs, _, terminated, truncated, info = env.step(policy(obs))
            done = terminated or truncated
        hours.append(info["survival_hours"])
    return pytest.approx(hours, abs=1e-4)


def scored(agent, env, **options):
    return evaluate({"a": agent}, env, **{"episodes": COUNT} | options).returns["a"]


def longest_first(obs):
    return 4 * (obs[:10] - obs[:10].mean())


class Discrete(gym.ActionWrapper):
    action_space = gym.spaces.Discrete(10)

    def action(self, device):
        return np.eye(10)[device]


def forecasting():
    env = MAKE()  # the function holds the env itself, so it would be blind in a copy
    space = gym.spaces.Dict(now=env.observation_space, peak=gym.spaces.Box(0, 99, (1,)))
    return wrappers.TransformObservation(
        env, lambda obs: {"now": obs, "peak": np.float32([env.unwrapped.requests_kw.max()])}, space
    )


WRAPPED = {
    "stack": (lambda: wrappers.FrameStackObservation(MAKE(), 3), lambda obs: longest_first(obs[0])),
    "discrete": (lambda: Discrete(MAKE()), lambda obs: obs[:10].argmax()),
    "shaped": (lambda: wrappers.TransformReward(MAKE(), lambda r: -5 * r), longest_first),
    "forecast": (forecasting, lambda obs: longest_first(obs["now"]) * (obs["peak"] - 3.7)),
    "limit": (lambda: Discrete(MAKE(max_episode_steps=16)), lambda obs: obs[:10].argmin()),
}
VECTORS = {
    "single": lambda make: make(),
    "sync": lambda make: gym.vector.SyncVectorEnv([make] * 3),
    "no autoreset": lambda make: gym.vector.SyncVectorEnv([make] * 3, autoreset_mode="Disabled"),
    "dummy": lambda make: make_vec_env(make, 3),
}


@pytest.mark.parametrize("vector", VECTORS.values(), ids=VECTORS)
@pytest.mark.parametrize(("make", "policy"), WRAPPED.values(), ids=WRAPPED)
def test_an_agent_plays_through_wrappers_and_named_ones_on_the_bare_env(vector, make, policy):
    result = evaluate({"a": policy, "optimal": "optimal"}, vector(make), episodes=COUNT)
    assert result.returns["a"] == by_hand(policy, make)
    assert result.returns["optimal"] == pytest.approx(result.ceiling, abs=1e-4)


LIMITED = {
    "argument": lambda: "DERFleet-v0",
    "single": lambda: MAKE(max_episode_steps=5),
    "native": lambda: gym.make_vec("DERFleet-v0", 2, max_episode_steps=5),
    "ours for sb3": lambda: DERFleetVecEnv(num_envs=2, max_episode_steps=5),
    "dummy": lambda: DummyVecEnv([lambda: MAKE(max_episode_steps=5)]),
    "async": lambda: gym.make_vec(
        "DERFleet-v0", 2, vectorization_mode="async", max_episode_steps=5
    ),
}


@pytest.mark.parametrize("make", LIMITED.values(), ids=LIMITED)
@pytest.mark.filterwarnings("ignore:.*plays in a stand-in")
def test_a_step_limit_holds_for_all(make):
    env = make()
    given = {"max_episode_steps": 5} if isinstance(env, str) else {}
    result = evaluate(["pop", longest_first], env, episodes=COUNT, **given)
    same([result.ceiling, *result.returns.values()], np.full((3, COUNT), 5))
    assert "cut at 5 steps" in str(result)


def test_a_step_limit_holds_for_unserved_energy():
    cut = evaluate("optimal", "DERFleetUnserved-v0", episodes=50, max_episode_steps=15)
    short = evaluate("optimal", "DERFleetUnserved-v0", episodes=50, horizon_hours=15)
    same([cut.ceiling, cut.returns["optimal"]], [short.ceiling, short.returns["optimal"]])
    assert cut.ceiling.min() < 0


@pytest.mark.filterwarnings("ignore:.*has seen only")
@pytest.mark.parametrize("native", [False, True])
def test_statistics_are_frozen_and_the_env_is_left_as_it_was(native):
    env = wrappers.NormalizeObservation(MAKE())
    if native:
        env = wrappers.vector.NormalizeObservation(gym.make_vec("DERFleet-v0", 3))
    action = np.zeros(env.action_space.shape)
    env.reset(seed=99)
    for _ in range(5):
        env.step(action)
    twin, stats = copy.deepcopy(env), copy.deepcopy(env.obs_rms)

    def frozen(obs):
        return longest_first((obs - stats.mean) / np.sqrt(stats.var + 1e-8))

    assert scored(longest_first, env) == by_hand(frozen, MAKE)
    same(env.step(action)[0], twin.step(action)[0])
    same(env.reset()[0], twin.reset()[0])


def test_a_monitors_file_gets_no_scoring_episodes(tmp_path):
    envs = make_vec_env(MAKE, 1, monitor_dir=tmp_path, wrapper_class=Discrete)
    scored(lambda obs: 0, envs)
    assert len((tmp_path / "0.monitor.csv").read_text().splitlines()) == 2


class Impatient(gym.Wrapper):
    def step(self, action):
        obs, reward, terminated, truncated, info = self.env.step(action)
        return obs, reward, terminated or obs[0] < 0.2, truncated, info


class OwnSeed(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=0)


class Twice(gym.Wrapper):
    def step(self, action):
        first = self.env.step(action)
        return first if first[2] or first[3] else self.env.step(action)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Impatient(MAKE()), "ends episodes early"),
        (lambda: DummyVecEnv([lambda: Impatient(MAKE())] * 2), "ends episodes early"),
        (lambda: OwnSeed(MAKE()), "changes which episode"),
        (lambda: wrappers.TimeLimit(Twice(MAKE()), 3), "several steps"),
        (lambda: DummyVecEnv([MAKE, lambda: MAKE(mean_kw_per_device=0.3)]), "differ"),
        (lambda: DummyVecEnv([MAKE, lambda: Twice(MAKE())]), "differ"),
        (
            lambda: gym.vector.AsyncVectorEnv([lambda: Twice(MAKE())]),
            "Twice runs in another process",
        ),
    ],
)
def test_what_cannot_be_scored_faithfully_is_refused(make, message):
    with pytest.raises(ValueError, match=f"{message}.* Pass "):
        scored(longest_first, make())


def trained(env, algorithm=PPO):
    settings = {"n_steps": 32, "batch_size": 32} if algorithm is PPO else {"learning_starts": 120}
    model = algorithm("MlpPolicy", env, seed=0, **settings).learn(128)
    if algorithm is PPO:
        model.policy.action_net.weight.data *= 100  # so that its observations matter
    return model


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_a_models_own_normalisation_is_applied(tmp_path, algorithm):
    env = VecNormalize(DERFleetVecEnv(num_envs=4))
    model, before = trained(env, algorithm), pickle.dumps(env)
    true = by_hand(lambda obs: model.predict(env.normalize_obs(obs), deterministic=True)[0], MAKE)
    assert scored(lambda obs: model.predict(obs, deterministic=True)[0], "DERFleet-v0") != true
    for where in ("DERFleet-v0", env, VecNormalize(make_vec_env(MAKE, 2))):
        assert scored(model, where) == true
    assert pickle.dumps(env) == before

    path = tmp_path / "rl_model_128_steps.zip"
    model.save(path)
    for lost in (path, algorithm.load(path)):
        with pytest.raises(ValueError, match="statistics are missing"):
            scored(lost, "DERFleet-v0", trust_pickle=True)
    assert scored(path, env, trust_pickle=True) == true
    for name in ("vecnormalize.pkl", "rl_model_vecnormalize_128_steps.pkl"):
        env.save(tmp_path / name)
        assert scored(path, "DERFleet-v0", trust_pickle=True) == true
        assert scored(make_agent(path, env, trust_pickle=True), env) == true
        (tmp_path / name).rename(tmp_path / "kept")

    plain = trained(DERFleetVecEnv(num_envs=4), algorithm)  # another model's statistics are no use
    plain.save(tmp_path / "plain.zip")
    env.save(tmp_path / "vecnormalize.pkl")
    same(
        scored(tmp_path / "plain.zip", "DERFleet-v0", trust_pickle=True),
        scored(plain, "DERFleet-v0"),
    )


def test_a_models_own_statistics_reach_a_normaliser_under_other_wrappers():
    def stacked():
        return VecFrameStack(VecNormalize(DERFleetVecEnv(num_envs=4)), 2)

    env = stacked()
    model = trained(env)
    assert scored(model, stacked()) == pytest.approx(scored(model, env), abs=1e-4)


def test_stacked_frames_over_normalised_workers():
    normalised = VecNormalize(SubprocVecEnv([MAKE] * 2, start_method="fork"))
    env = VecFrameStack(normalised, 2)
    model, hours = trained(env), []
    found = scored(model, env)
    normalised.training = False
    for seed in range(COUNT):
        env.seed(seed)
        obs, done = env.reset(), [False]
        while not done[0]:
            obs, _, done, infos = env.step(model.predict(obs, deterministic=True)[0])
        hours.append(infos[0]["survival_hours"])
    env.close()
    assert found == pytest.approx(hours, abs=1e-4)
    with pytest.raises(ValueError, match=r"behind VecFrameStack.*model.get_env"):
        scored(model, "DERFleet-v0")


def test_a_model_is_not_scored_without_the_wrappers_that_it_learned_behind(tmp_path):
    model = trained(wrappers.RescaleObservation(MAKE(), np.float32(-1), np.float32(1)))
    model.save(tmp_path / "model.zip")
    for agent in (model, tmp_path / "model.zip"):
        with pytest.raises(ValueError, match="trained behind"):
            scored(agent, "DERFleet-v0", trust_pickle=True)
    same(
        scored(tmp_path / "model.zip", model.get_env(), trust_pickle=True),
        scored(model, model.get_env()),
    )
    coarse = wrappers.TransformAction(MAKE(), lambda a: a - 1.0, gym.spaces.MultiDiscrete([3] * 10))
    with pytest.raises(ValueError, match="action space MultiDiscrete"):
        scored(trained(coarse).policy, "DERFleet-v0")
    assert scored(trained(wrappers.TransformReward(MAKE(), abs)), "DERFleet-v0").min() > 0


@pytest.mark.usefixtures("undrawn")
def test_all_plays_each_held_out_window_once(bench, der_train, tmp_path):
    path = ROOT / "examples/data/demand.csv"
    windows = read_request_windows(path, firm="14.5 MW", hours=12, split="2025-08-01")[1]
    fleet = ROOT / "examples/data/fleet.csv"
    env, ceilings = MAKE(fleet=fleet, requests=windows), []
    for k in range(len(windows)):
        env.reset(options={"window": k})
        ceilings.append(env.unwrapped.ceiling_hours())
    bare = evaluate({"a": lambda obs: obs[:12]}, env, episodes="all", batch_size=10)
    same(bare.ceiling, ceilings)
    shaped = wrappers.TransformReward(env, abs)
    same(scored(lambda obs: obs[:12], shaped, episodes="all"), bare.returns["a"])

    line = [
        "--fleet",
        fleet,
        "--requests",
        path,
        "--firm",
        "14.5MW",
        "--hours",
        12,
        "--split",
        "2025-08-01",
        "--episodes",
        "all",
    ]
    printed = json.loads(bench("run", *line, "--json")[1])
    assert (
        der_train("run", *line, "--steps", 100, "--set=n_envs=32", "--out", tmp_path / "r")[0] == 0
    )
    for scores in (printed, json.loads((tmp_path / "r/scores.json").read_text())):
        assert (scores["episodes"], scores["ceiling_hours"]) == (
            len(windows),
            pytest.approx(np.mean(ceilings)),
        )
    assert "--split" in bench("run", "--episodes", "all")[2]
