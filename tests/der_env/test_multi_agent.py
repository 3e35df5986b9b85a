"""The PettingZoo env, against the single one."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test
from pettingzoo.utils import BaseParallelWrapper
from playing import SMALL_IDS, same

from baselines import evaluate
from der_env.multi_agent import parallel_env


@pytest.mark.filterwarnings("ignore:reset ignores the option")
@pytest.mark.parametrize("env_id", SMALL_IDS)
def test_pettingzoos_own_tests_pass_and_the_episodes_are_the_same(env_id):
    parallel_api_test(parallel_env(env_id), num_cycles=150)
    parallel_seed_test(lambda: parallel_env(env_id))
    env, single = parallel_env(env_id, n_devices=3), gym.make(env_id, n_devices=3)
    views, whole = env.reset(seed=2)[0], single.reset(seed=2)[0]
    rng = np.random.default_rng(0)
    while env.agents:
        same(env.state(), whole)
        blocks = len(env.scenario.task.blocks)
        same(views["device_1"], [*whole[1 : 3 * blocks : 3], *whole[3 * blocks :]])
        action = rng.uniform(-1, 1, (3, 1))
        views, rewards, _, _, infos = env.step(
            dict(reversed(list(zip(env.agents, action, strict=True))))
        )
        whole, reward, _, _, info = single.step(action[:, 0])
        assert set(rewards.values()) == {reward}
        assert infos["device_2"]["dispatch_kw"] == info["dispatch_kw"][2]
    assert env.ceiling_hours() == single.unwrapped.ceiling_hours()


def test_bad_actions_are_named():
    env = parallel_env(n_devices=2)
    env.reset(seed=0)
    for actions, message in (
        ({"device_0": 0}, "'device_1' is missing"),
        ({"device_0": 0, "device_1": [0, 0]}, "device_1 must be one number"),
        ({"device_0": np.nan, "device_1": 0}, "device 0 has NaN"),
    ):
        with pytest.raises(ValueError, match=message):
            env.step(actions)


class Batched:
    def predict(self, obs, deterministic=True):
        assert obs.ndim == 2
        return 2 * obs[:, :1] - 1, None


def test_evaluate_scores_a_policy_for_each_device():
    agents = {"one": lambda own: 2 * own[0] - 1, "many": Batched(), "optimal": "optimal"}
    result = evaluate(agents, parallel_env(max_episode_steps=20), episodes=20)
    central = evaluate({"a": lambda obs: 2 * obs[:10] - 1}, episodes=20, max_episode_steps=20)
    same([result.returns["one"], result.returns["many"]], [central.returns["a"]] * 2)
    assert result.returns["optimal"] == pytest.approx(central.ceiling)
    with pytest.raises(ValueError, match="BaseParallelWrapper"):
        evaluate("pop", BaseParallelWrapper(parallel_env()))


def copies(env):
    import supersuit

    one = supersuit.pettingzoo_env_to_vec_env_v1(env)
    return supersuit.concat_vec_envs_v1(one, 8, num_cpus=1, base_class="stable_baselines3")


@pytest.mark.slow
def test_supersuits_copies_of_a_seeded_env_play_different_episodes():
    env = parallel_env()
    env.reset(seed=0)
    envs = copies(env)
    firsts = np.array([envs.reset().reshape(8, -1) for _ in range(10)]).reshape(80, -1)
    assert len(np.unique(firsts, axis=0)) == 80
    same(envs.venv.reset(seed=3)[0], copies(env).venv.reset(seed=3)[0])
    same(copy.deepcopy(env).reset()[0]["device_0"], env.reset()[0]["device_0"])


@pytest.mark.slow
def test_torchrl_takes_it_with_a_group_map():
    from torchrl.envs import PettingZooWrapper

    env = parallel_env(n_devices=4)
    wrapped = PettingZooWrapper(env, group_map={"agents": env.possible_agents}, seed=0)
    assert wrapped.rollout(3)["next", "agents", "reward"].shape == (3, 4, 1)
