"""The set policy."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from playing import same
from stable_baselines3 import PPO

from baselines import SetPolicy, make_agent


def test_the_set_policy_ignores_order_and_fleet_size(tmp_path):
    torch.manual_seed(0)
    small, large = (PPO(SetPolicy, gym.make("DERFleet-v0", n_devices=n)) for n in (10, 30))
    torch.nn.init.normal_(small.policy.mlp_extractor.action.weight, std=0.1)
    large.policy.load_state_dict(small.policy.state_dict())
    obs, order = small.env.reset()[0], np.random.default_rng(0).permutation(10).repeat(3)
    action = small.predict(obs, deterministic=True)[0]
    tripled = np.concatenate([obs[order], obs[10 + order], obs[20:]])
    assert action.std() > 1e-3
    assert large.predict(tripled, deterministic=True)[0] == pytest.approx(action[order], abs=1e-6)

    small.save(tmp_path / "model.zip")
    with pytest.raises(ValueError, match="trust-pickle"):
        make_agent(tmp_path / "model.zip", large.env)
    loaded = make_agent(tmp_path / "model.zip", large.env, trust_pickle=True)
    same(*(agent.predict(tripled, deterministic=True)[0] for agent in (loaded, large)))
    with pytest.raises(ValueError, match="doesn't fit"):
        make_agent(tmp_path / "model.zip", gym.make("DERFleetRecharge-v0"), trust_pickle=True)
