"""The JAX env in gymnax's wrappers and Rejax's trainers. ``make test-gymnax`` installs those."""

import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from trials import brief_trial, stored

from baselines import evaluate
from der_env import jax_env

pytestmark = pytest.mark.slow
wrappers = pytest.importorskip("gymnax.wrappers", reason="make test-gymnax runs these")
rejax = pytest.importorskip("rejax")

KEY = jax.random.key(0)


def test_the_log_wrapper_adds_up_the_survival_behind_the_flattening_wrapper():
    env, params = jax_env.make()
    wrapped = wrappers.LogWrapper(wrappers.FlattenObservationWrapper(env))
    assert wrapped.observation_space(params).shape == (21,)

    def play(key):
        def step(state, key):
            action = wrapped.action_space(params).sample(key)
            _, state, *_, info = wrapped.step(key, state, action, params)
            return state, info

        return jax.lax.scan(step, wrapped.reset(key, params)[1], jax.random.split(key, 100))[1]

    info = jax.jit(jax.vmap(play))(jax.random.split(KEY, 16))
    ends = np.array(info["returned_episode"])
    assert ends.sum() > 50
    assert np.allclose(info["returned_episode_returns"][ends], info["survival_hours"][ends])


def test_the_other_wrappers_step_it():
    env, params = jax_env.make(n_devices=3, horizon_hours=1, power_kw=1, time_to_go_hours=(2, 9))
    action = np.zeros(3, np.float32)

    single = wrappers.GymnaxToGymWrapper(env, params)
    assert single.observation_space.contains(np.array(single.reset(seed=1)[0]))
    assert single.step(single.action_space.sample())[1:4] == (1, False, True)

    vector = wrappers.GymnaxToVectorGymWrapper(env, 4, params)
    assert vector.reset(seed=1)[0].shape == (4, 7)
    assert vector.step(vector.action_space.sample())[1].tolist() == [1] * 4

    dm_env = wrappers.GymnaxToDmEnvWrapper(env)
    after = dm_env.step(KEY, dm_env.reset(KEY), action)
    assert after.reward == after.discount == 1  # the episode was truncated, and didn't fail

    legacy = wrappers.LegacyStepAPIWrapper(env)
    assert legacy.step(KEY, legacy.reset(KEY)[1], action)[2:4] == (1, True)


def test_the_manuals_recipe_learns(tmp_path):
    page = (Path(__file__).parents[2] / "docs/jax.md").read_text(encoding="utf-8")
    names = {}
    exec(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[-1], names)
    with brief_trial(tmp_path, budget=200_000, episodes=300, regret="reward") as trial:
        names["learn"](trial)
    assert stored(tmp_path)["score"] > 0.3


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("PPO", {"total_timesteps": 200_000, "num_steps": 32, "num_epochs": 4, "ent_coef": 0.0}),
        ("SAC", {"total_timesteps": 200_000, "num_epochs": 4, "learning_rate": 3e-3}),
    ],
)
def test_rejax_trains_with_its_own_loop(name, settings):
    env, params = jax_env.make("DERFleetDense-v0", legacy_step=True)
    common = {"num_envs": 64, "eval_freq": 100_000, "learning_rate": 2e-3, "gamma": 0.0}
    normalised = {"normalize_observations": True, "normalize_rewards": True}
    algo = getattr(rejax, name).create(env=env, env_params=params, **common | normalised | settings)
    train_state, (_, returns) = jax.jit(algo.train)(KEY)
    assert np.isfinite(returns).all() and returns[-1].mean() > returns[0].mean()

    # The mean of many sampled actions must do well in the Gymnasium env too.
    sample_many = jax.vmap(algo.make_act(train_state), (None, 0))
    keys = jax.random.split(KEY, 64)
    policy = jax.jit(jax.vmap(lambda obs: jnp.mean(sample_many(obs, keys), axis=0)))
    scores = evaluate({name: policy}, "DERFleet-v0", episodes=300, batched=True).scores
    print(name, scores[name]["gap_closed"])
    assert scores[name]["gap_closed"] > 0.3
