"""Agents that keep state on themselves, and other reasons to doubt a score."""

import zipfile

import gymnasium as gym
import numpy as np
import pytest
from trials import brief_trial, linear_rule, step_through

from baselines import evaluate, from_torch, run_suite
from der_env.multi_agent import parallel_env

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

HIDDEN = "DERFleetMemoryHard-v0"
REPLAY = "played the same episodes twice, with different results"


class NeverForgets:
    """It tracks the hidden times-to-go from the first observation that it ever gets."""

    hours = None

    def __call__(self, obs):
        if self.hours is None:
            self.hours = obs[..., :10].copy()
        else:
            self.hours = np.maximum(self.hours - obs[..., 20:30] / 10, 0)
        return linear_rule(self.hours, gain=14)


class Remembers(NeverForgets):
    def reset(self):
        self.hours = None


def returns(agent, env=HIDDEN, episodes=12, **options):
    return evaluate({"mine": agent}, env, episodes=episodes, **options).returns["mine"]


def in_a_plain_loop(agent):
    env, found = gym.make(HIDDEN), []
    for seed in range(12):
        (obs, info), done = env.reset(seed=seed), False
        agent.reset()
        while not done:
            obs, _, terminated, truncated, info = env.step(agent(obs))
            done = terminated or truncated
        found.append(info["survival_hours"])
    return pytest.approx(found)


@pytest.mark.parametrize("options", [{}, {"batched": True}, {"batched": True, "batch_size": 5}])
def test_reset_is_called_as_episodes_begin(options):
    assert returns(Remembers(), **options) == in_a_plain_loop(Remembers())
    assert returns(Remembers(), gym.make_vec(HIDDEN, 3), **options) == in_a_plain_loop(Remembers())


@pytest.mark.slow
def test_so_is_that_of_a_torch_module():
    import torch

    class Module(torch.nn.Module):
        def reset(self):
            self.inner = Remembers()

        def forward(self, obs):
            return torch.tensor(self.inner(obs.numpy()))

    assert returns(from_torch(Module()), batch_size=5) == in_a_plain_loop(Remembers())


class NeedsAnArgument(NeverForgets):
    def reset(self, rows):
        raise AssertionError


@pytest.mark.parametrize("kind", [NeverForgets, NeedsAnArgument])
@pytest.mark.parametrize("batched", [False, True])
def test_state_that_is_never_cleared_gets_a_warning_that_stays_with_the_score(kind, batched):
    with pytest.warns(UserWarning, match=f"mine {REPLAY}") as caught:
        result = evaluate({"mine": kind(), "pop": "pop"}, HIDDEN, episodes=8, batched=batched)
    assert [each.filename for each in caught] == [__file__]
    assert f"Warning: mine {REPLAY}" in str(result) and len(result.to_dict()["warnings"]) == 1


def test_an_agent_that_cannot_play_again_keeps_its_score():
    script = iter([np.zeros(10)] * 3)
    with pytest.warns(UserWarning, match=REPLAY):
        assert returns(lambda obs: next(script), "DERFleet-v0", 1, horizon_hours=3) == [3]


def test_an_agent_that_acts_at_random_must_say_so():
    def agent(obs, rng=np.random.default_rng(0)):  # noqa: B008
        return rng.uniform(-1, 1, obs.shape[-1] // 2)

    with pytest.warns(UserWarning, match="If it samples, score its mean action"):
        returns(agent, "DERFleet-v0")
    assert "warnings" not in evaluate(agent, episodes=12, deterministic=False).to_dict()
    returns(agent, "DERFleet-v0", 3, deterministic=False, horizon_hours=1)


def test_devices_that_would_share_one_memory_get_a_warning():
    policy = type("Policy", (), {"reset": lambda _: None, "__call__": lambda _, own: own[..., :1]})
    with pytest.warns(UserWarning, match="all the devices share this one object"):
        returns(policy(), parallel_env(), 2)
    returns(policy(), parallel_env(), 2, batched=True)


@pytest.mark.slow
def test_the_suite_shows_a_warning_once(monkeypatch):
    monkeypatch.setattr("baselines.scoring.suite.ROWS", {"standard": 4, "3-devices": 4})

    def mine(obs, hidden=None):
        return np.zeros(obs.size // 2), 1

    with pytest.warns(UserWarning, match="not 'hidden'"):
        assert str(run_suite(mine)).count("Warning: mine returns a second value") == 1


def reset_in_turn(env, first_seed, count=25):
    for seed in range(first_seed, first_seed + count):
        env.reset(seed=seed)
    return env


@pytest.mark.parametrize(
    "make",
    [
        gym.make,
        lambda env_id: gym.make_vec(env_id, 3),
        lambda env_id: gym.make_vec(env_id, 3, "sync"),
    ],
)
def test_an_env_that_was_seeded_as_the_test_is_gets_a_warning(make):
    env = reset_in_turn(make("DERFleet-v0"), 0)
    with pytest.warns(UserWarning, match="reset 25 times with seeds below 10,000.*If mine learned"):
        returns(linear_rule, env)
    returns(linear_rule, env, seed=10**9)
    returns("optimal", env)
    returns(linear_rule, reset_in_turn(make("DERFleet-v0"), 10**9))


def test_innocent_seeds_get_none(tmp_path):
    scored_twice = gym.make("DERFleet-v0")
    for _ in range(2):
        returns(linear_rule, scored_twice, episodes=30)
    returns(linear_rule, reset_in_turn(gym.make_vec("DERFleet-v0", 64), 0, count=1))
    returns(linear_rule, reset_in_turn(gym.make("DERFleetDataHard-v0"), 0))
    with brief_trial(tmp_path) as trial:
        returns(linear_rule, reset_in_turn(trial.make(), 0))
        step_through(trial)


def test_an_sbx_model_plays_in_batches():
    shapes = set()

    def predict(self, obs, state=None, episode_start=None, deterministic=False):
        shapes.add(obs.shape)
        return linear_rule(obs), None

    model = type("PPO", (), {"__module__": "sbx.ppo.ppo", "predict": predict})()
    assert returns(model, "DERFleet-v0") == pytest.approx(returns(linear_rule, "DERFleet-v0"))
    assert shapes == {(12, 21)}


@pytest.mark.slow
def test_an_sbx_zip_is_named_for_what_it_is(tmp_path):
    with zipfile.ZipFile(tmp_path / "model.zip", "w") as archive:
        archive.writestr("data", "{}")
    with pytest.raises(ValueError, match=r"model of SBX.*evaluate\(sbx\.PPO\.load"):
        evaluate(tmp_path / "model.zip", trust_pickle=True)
