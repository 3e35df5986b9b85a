"""``batched=True`` and ``from_torch`` give the scores of a plain loop, in far fewer calls."""

import gymnasium as gym
import numpy as np
import pytest
from playing import same

from baselines import evaluate, from_torch, make_agent


def rule(obs):
    return 8 * obs[..., :10] - 4 * obs[..., -1:]


def plain_loop(act, episodes, **arguments):
    env, returns = gym.make("DERFleet-v0", **arguments), []
    for seed in range(episodes):
        obs, _ = env.reset(seed=seed)
        done, step = False, 0
        while not done:
            obs, _, terminated, truncated, info = env.step(act(obs, step))
            done, step = terminated or truncated, step + 1
        returns.append(info["survival_hours"])
    return returns


def seven_envs_for_sb3():
    from der_env.sb3 import DERFleetVecEnv

    return DERFleetVecEnv(num_envs=7)


@pytest.mark.parametrize(
    ("make", "rows"),
    [
        (lambda: "DERFleet-v0", 30),
        (lambda: gym.make("DERFleet-v0"), 1),
        (lambda: gym.make_vec("DERFleet-v0", 8), 8),
        pytest.param(seven_envs_for_sb3, 7, marks=pytest.mark.slow),
    ],
)
def test_a_batched_function_gets_every_env_and_the_same_score(make, rows):
    shapes = set()

    def agent(obs):
        shapes.add(obs.shape)
        return rule(obs)

    result = evaluate([agent, "optimal"], make(), episodes=30, batched=True)
    assert shapes == {(rows, 21)}
    same(result.returns["agent"], plain_loop(lambda obs, _: rule(obs), 30))


def test_a_batched_function_keeps_its_state_and_the_step_limit():
    def agent(obs, state=0):
        return rule(obs) * (-1) ** state, state + 1

    result = evaluate(agent, episodes=9, batch_size=4, batched=True, max_episode_steps=15)
    expected = plain_loop(lambda obs, step: rule(obs) * (-1) ** step, 9, max_episode_steps=15)
    same(result.returns["agent"], expected)


def test_a_function_that_is_wrongly_called_batched_is_refused():
    with pytest.raises(ValueError, match="a batched agent takes a row for each env"):
        evaluate(lambda obs: obs[:10], episodes=30, batched=True)
    with pytest.raises(TypeError, match="batched must be True or False"):
        evaluate(rule, batched="yes")


@pytest.fixture
def module():
    import torch

    class Rule(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.gain = torch.nn.Parameter(torch.tensor(8.0))
            self.dropout, self.frozen = torch.nn.Dropout(0.5), torch.nn.Identity().eval()
            self.seen = set()

        def forward(self, obs):
            self.seen.add((len(obs), obs.dtype, torch.is_grad_enabled()))
            return self.dropout(self.gain * obs[:, :10] - 4 * obs[:, -1:])

    return Rule()


@pytest.mark.slow
def test_a_module_plays_in_batches_in_eval_mode_and_is_left_as_it_was(module):
    import torch

    result = evaluate({"module": from_torch(module)}, episodes=30)
    same(result.returns["module"], plain_loop(lambda obs, _: rule(obs), 30))
    assert module.seen == {(30, torch.float32, False)}
    assert module.training and module.dropout.training and not module.frozen.training


@pytest.mark.slow
def test_a_modules_agent_takes_one_observation_and_follows_the_weights(module):
    import torch

    agent = from_torch(module.double())
    obs, _ = gym.make("DERFleet-v0").reset(seed=0)
    module.gain.data.fill_(2.0)
    action, state = agent.predict(obs)
    assert action == pytest.approx(2 * obs[:10] - 4 * obs[-1], abs=1e-6) and state is None
    assert module.seen == {(1, torch.float64, False)}


@pytest.mark.slow
def test_a_module_with_its_own_modes_inside_data_parallel():
    import torch

    class Noisy(torch.nn.Module):
        is_noisy = True

        def train(self, mode=True):
            self.is_noisy = mode
            return super().train(mode)

        def forward(self, obs, deterministic=False):
            assert deterministic and not self.is_noisy
            return rule(obs)

    module = Noisy()
    evaluate(from_torch(torch.nn.DataParallel(module)), episodes=2)
    assert module.is_noisy


@pytest.mark.slow
def test_a_recurrent_module_gets_its_state_back():
    import torch

    class Alternating(torch.nn.Module):
        def forward(self, obs, state, episode_start):
            assert episode_start.all() == (state is None)
            sign = torch.ones(len(obs), 1) if state is None else -state
            return sign * rule(obs), sign

    result = evaluate({"module": from_torch(Alternating())}, episodes=9, batch_size=4)
    same(result.returns["module"], plain_loop(lambda obs, step: rule(obs) * (-1) ** step, 9))


@pytest.mark.slow
def test_what_is_no_module_of_actions_is_refused():
    import torch

    class ActorCritic(torch.nn.Module):
        def forward(self, obs):
            return obs[:, :10], obs[:, 0]

    with pytest.raises(TypeError, match=r"returned a tuple.*such as the actor"):
        evaluate(from_torch(ActorCritic()), episodes=2)
    with pytest.raises(TypeError, match=r"takes a torch\.nn\.Module, got a function"):
        from_torch(rule)


def test_the_linear_agent_is_its_formula_and_is_nearly_optimal():
    env = gym.make("DERFleet-v0")
    obs, _ = env.reset(seed=3)
    action, _ = make_agent("linear", env).predict(obs)
    assert action == pytest.approx(np.clip(14 * (obs[:10] - obs[:10].mean()), -1, 1), abs=1e-5)
    assert 0.98 < evaluate("linear", episodes=500).scores["linear"]["gap_closed"] < 1
