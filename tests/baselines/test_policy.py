"""The set policy."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from playing import same
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from baselines import SetPolicy, make_agent
from der_env.sb3 import DERFleetVecEnv

pytestmark = pytest.mark.slow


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


def appending(count):
    space = gym.spaces.Box(0, 1, (21 + count,))
    env = gym.make("DERFleet-v0")
    return gym.wrappers.TransformObservation(env, lambda obs: np.pad(obs, (0, count)), space)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: VecNormalize(DERFleetVecEnv(num_envs=8)), "norm_obs=False"),
        (lambda: VecNormalize(DERFleetVecEnv(num_envs=1)), "norm_obs=False"),
        (lambda: gym.wrappers.NormalizeObservation(gym.make("DERFleet-v0")), "rescaled"),
        (lambda: VecFrameStack(DERFleetVecEnv(), 2), "own spaces"),
        (lambda: appending(10), "'appended': k"),
    ],
)
def test_wrappers_that_it_cannot_read_are_refused_at_once(make, message):
    steps = []
    with pytest.raises(ValueError, match=message):
        PPO(SetPolicy, make(), seed=0).learn(100, lambda *_: steps.append(1) or True)
    assert len(steps) <= 2


def test_it_takes_appended_values_and_normalised_rewards(tmp_path):
    env = VecNormalize(DummyVecEnv([lambda: appending(10)]), norm_obs=False)
    model = PPO(SetPolicy, env, n_steps=64, policy_kwargs={"appended": 10}).learn(64)
    torch.nn.init.normal_(model.policy.mlp_extractor.action.weight, std=0.1)
    obs = np.float32([0.5] * 10 + [1] * 10 + [0.2] + list(np.linspace(0, 1, 10)))
    model.save(tmp_path / "model")
    action = PPO.load(tmp_path / "model").predict(obs, deterministic=True)[0]
    assert np.ptp(action) < 1e-6  # the devices are alike, so the ten values are no block
    obs[21:] = 0
    assert abs(model.predict(obs, deterministic=True)[0][0] - action[0]) > 1e-5


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("dynamo", [False, True])
def test_it_exports_to_onnx_with_a_free_batch_size(tmp_path, monkeypatch, dynamo):
    import onnxruntime

    monkeypatch.setattr(torch.distributions.Distribution, "_validate_args", True)  # torch's default

    class Exported(torch.nn.Module):
        def __init__(self, policy):
            super().__init__()
            self.policy = policy

        def forward(self, obs):
            return self.policy(obs, deterministic=True)

    module = Exported(PPO(SetPolicy, gym.make("DERFleet-v0"), seed=0).policy).eval()
    torch.nn.init.normal_(module.policy.mlp_extractor.action.weight, std=0.1)
    free = {"dynamic_shapes": [{0: "batch"}]} if dynamo else {"dynamic_axes": {"obs": {0: "batch"}}}
    path = str(tmp_path / "policy.onnx")
    torch.onnx.export(
        module, (torch.randn(2, 21),), path, input_names=["obs"], dynamo=dynamo, **free
    )
    for size in (1, 5):
        obs = torch.rand(size, 21)
        found = onnxruntime.InferenceSession(path).run(None, {"obs": obs.numpy()})
        for ours, theirs in zip(module(obs), found, strict=True):
            assert theirs == pytest.approx(ours.detach().numpy(), abs=1e-5)
