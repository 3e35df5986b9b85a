"""Agents as torch, sb3-contrib and RL Zoo make them."""

import functools

import gymnasium as gym
import numpy as np
import pytest
import torch
from playing import same
from sb3_contrib import ARS
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from baselines import evaluate
from der_env.sb3 import DERFleetVecEnv

pytestmark = pytest.mark.slow


def good(obs):
    return 4 * (obs[:10] - obs[:10].mean())


class Noisy(torch.nn.Module):
    def forward(self, obs, deterministic=False):
        return good(obs) if deterministic else -good(obs)


class Remembering(torch.nn.Module):
    """It plays badly until it is given its state."""

    def forward(self, obs, state=None):
        return good(obs) if state else -good(obs), True


def remembering(obs, state=None):
    return Remembering().forward(obs, state)


class OwnCall(Remembering):
    def __call__(self, obs):
        return good(obs)


@pytest.mark.parametrize(
    ("module", "function"),
    [
        (Noisy(), good),
        (Noisy().__call__, good),
        (Remembering(), remembering),
        (functools.partial(Remembering()), remembering),
        (functools.partial(Noisy(), deterministic=False), lambda obs: -good(obs)),
        (OwnCall(), good),
    ],
)
def test_a_torch_module_is_given_what_its_forward_names(module, function):
    returns = evaluate({"module": module, "function": function}, episodes=10).returns
    same(returns["module"], returns["function"])


@pytest.mark.parametrize("policy", ["LinearPolicy", "MlpPolicy"])
def test_an_ars_zip(tmp_path, policy):
    model = ARS(policy, gym.make("DERFleet-v0"), zero_policy=False, seed=10**6).learn(50)
    model.save(tmp_path / "ars.zip")
    returns = evaluate([model, tmp_path / "ars.zip"], episodes=10, trust_pickle=True).returns
    same(*returns.values())


def test_a_normalised_checkpoint_of_rl_zoo(tmp_path):
    env = VecNormalize(DERFleetVecEnv(num_envs=16))
    model = PPO("MlpPolicy", env, n_steps=16, n_epochs=1, seed=10**6).learn(256)
    model.save(path := tmp_path / "rl_model_256_steps.zip")
    (tmp_path / "DERFleet-v0").mkdir()
    env.save(tmp_path / "DERFleet-v0" / "vecnormalize.pkl")
    returns = evaluate([model, path], episodes=10, trust_pickle=True).returns
    assert np.array_equal(*returns.values())
