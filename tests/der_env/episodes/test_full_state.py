"""The argument ``full_state``, which shows what the optimal value depends on."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from playing import SMALL_IDS, differentiable_env, fixed, same
from trials import brief_trial

from baselines import evaluate
from der_env import Fleet
from der_env.multi_agent import parallel_env


def test_by_hand():
    env = fixed([2, 4], [20, 40], [1, 1, 1, 1], full_state=True, rating_scale_kw=16)
    seen = [env.reset()[0], *(env.step(np.zeros(2))[0] for _ in range(4))]
    assert [obs[5:].tolist() for obs in seen] == [[0.25, hour / 4] for hour in range(5)]
    assert fixed([2, 4], [20, 40], [1], full_state=True).reset()[0][5] == 1


@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        *((env_id, {}) for env_id in [*SMALL_IDS, "DERFleetVaried-v0"]),
        ("DERFleetMemoryEasy-v0", {"distractors": 3, "step_hours": 0.5}),
    ],
)
def test_it_adds_two_values_and_changes_nothing_else(env_id, arguments):
    plain, full = (gym.make(env_id, full_state=each, **arguments) for each in (False, True))
    inner, place = (
        full.unwrapped,
        plain.observation_space.shape[0] - arguments.get("distractors", 0),
    )
    before, after = plain.reset(seed=2), full.reset(seed=2)
    for _ in range(5):
        same(np.delete(after[0], [place, place + 1]), before[0])
        parts = inner.scenario.decode(after[0])
        assert parts["largest_rating"] == after[0][place]
        assert parts["largest_rating"] == pytest.approx(inner.fleet.power_kw.max() / 1.5)
        assert parts["elapsed"] == pytest.approx(inner.elapsed_hours / inner.horizon_hours)
        before, after = plain.step(np.zeros(10)), full.step(np.zeros(10))
        assert before[1:4] == after[1:4]


def test_only_the_full_state_tells_apart_two_fleets_that_differ_in_scale():
    """A fleet half as large, with half the request, looks the same and has a smaller value."""

    def first_state(scale, seed, **arguments):
        fleet = Fleet(np.array([4, 2]) * scale, np.array([20, 6]) * scale)
        env = gym.make("DERFleet-v0", fleet=fleet, **arguments).unwrapped
        obs, _ = env.reset(seed=seed, options={"requests": [scale, *[1] * 47]})
        return obs, env.true_values().v

    (large, large_value), (small, small_value) = first_state(1, 0), first_state(0.5, 0)
    same(large, small)
    assert (large_value, small_value) == pytest.approx((26, 13.5))
    shown = [first_state(scale, 0, full_state=True, rating_scale_kw=4)[0] for scale in (1, 0.5)]
    assert [obs[-2] for obs in shown] == [1, 0.5]


def test_the_vector_and_pettingzoo_envs_show_what_a_single_env_does():
    envs = gym.make_vec("DERFleet-v0", 3, autoreset_mode="SameStep", full_state=True)
    singles = gym.vector.SyncVectorEnv(
        [lambda: gym.make("DERFleet-v0", full_state=True)] * 3, autoreset_mode="SameStep"
    )
    first, _ = envs.reset(seed=4)
    same(first, singles.reset(seed=4)[0])
    for _ in range(40):
        same(envs.step(np.zeros((3, 10)))[0], singles.step(np.zeros((3, 10)))[0])
    same(parallel_env(full_state=True).reset(seed=4)[0]["device_7"], first[0, [7, 17, 20, 21, 22]])


@pytest.mark.slow
def test_so_do_the_envs_for_torch():
    import torch

    from der_env.sb3 import DERFleetVecEnv

    env = gym.make("DERFleet-v0", full_state=True)
    check_env(env.unwrapped, skip_render_check=True)
    first, second = env.reset(seed=4)[0], env.step(np.zeros(10))[0]
    same(DERFleetVecEnv(seed=4, full_state=True).reset()[0], first)

    gradients = []
    for full_state in (False, True):
        envs = differentiable_env(full_state=full_state)
        action = torch.zeros(1, 10, requires_grad=True)
        envs.reset(seed=4)
        obs = envs.step(action)[0]
        gradients += torch.autograd.grad(obs.square().sum(), action)
    same(obs.detach()[0], second)
    assert gradients[0].any() and torch.equal(*gradients)


def test_the_scale_stays_when_the_fleets_change(tmp_path):
    env = gym.make("DERFleet-v0", full_state=True).unwrapped
    env.power_kw = 0.75
    assert pickle.loads(pickle.dumps(env)).reset()[0][21] == 0.5
    assert env.reset(options={"fleet": Fleet([0.375] * 10, [1] * 10)})[0][21] == 0.25
    with pytest.raises(
        ValueError, match=r"at most 1\.5 kW; make the env with rating_scale_kw=2\.0"
    ):
        env.power_kw = (0, 2)
    with pytest.raises(ValueError, match="full_state can't change"):
        env.full_state = False

    with (
        pytest.raises(RuntimeError, match="never"),
        brief_trial(tmp_path, full_state=True) as trial,
    ):
        assert trial.make(power_kw=0.75).reset()[0][21] == 0.5
        other_scale = gym.make("DERFleet-v0", full_state=True, power_kw=0.75)
        with pytest.raises(ValueError, match=r"rating_scale_kw is 0\.75, and the trial's is 1\.5"):
            trial.report("pop", env=other_scale)


def test_our_agents_skip_it_and_false_is_the_default():
    names = ["optimal", "pretrained"]
    plain, full = (evaluate(names, episodes=20, full_state=each) for each in (False, True))
    assert plain.scores == full.scores and "env_args" not in plain.to_dict()
    assert full.to_dict()["env_args"] == {"full_state": True}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"full_state": "no"}, "full_state must be True or False"),
        ({"rating_scale_kw": 2}, "no effect without full_state=True"),
        ({"full_state": True, "rating_scale_kw": 1}, "ratings of up to 1.5 kW"),
        ({"full_state": True, "rating_scale_kw": np.nan}, "rating_scale_kw"),
        ({"full_state": True, "fleet": lambda rng: Fleet([1], [1])}, "fleet sampler"),
    ],
)
def test_what_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        gym.make("DERFleet-v0", **arguments)
