"""The calls that TorchRL and RLlib make."""

import gymnasium as gym
import pytest
from playing import same

from der_env.env import DERFleetEnv


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_torchrl():
    from torchrl.envs import GymEnv, check_env_specs

    env = GymEnv("DERFleet-v0", n_devices=4)
    check_env_specs(env)
    rollout = env.rollout(100)["next"]
    assert rollout["observation"].shape[1:] == (9,) and rollout["done"][-1]
    assert rollout["reward"].sum() <= env.unwrapped.ceiling_hours() + 1e-4


def test_rllib():
    class EnvContext(dict):
        worker_index = 0

    def create(**_):  # RLlib registers a function like this, and vectorises it
        return DERFleetEnv(
            EnvContext(env_id="DERFleetRecharge-v0", n_devices=3, render_mode="ansi")
        )

    spec = gym.envs.registration.EnvSpec("rllib-env-v0", create)
    envs = gym.make_vec(spec, 2, vectorization_mode="sync")
    same(
        envs.reset(seed=0)[0], gym.make_vec("DERFleetRecharge-v0", 2, n_devices=3).reset(seed=0)[0]
    )
    same(DERFleetEnv({}).reset(seed=0)[0], gym.make("DERFleet-v0").reset(seed=0)[0])
    with pytest.raises(TypeError, match="did you mean 'n_devices'"):
        DERFleetEnv({"n_device": 3})
