"""Scoring agents."""

import gymnasium as gym
import numpy as np
import pytest
from playing import same, total

from baselines import evaluate, make_agent
from baselines.scoring.scores import Comparison
from der_env import Fleet
from der_env.episodes.arguments import scenario_for


def by_time_to_go(obs):
    assert obs.shape == (21,)
    return 4 * (obs[:10] - obs[:10].mean())


class OneAtATime:
    def predict(self, obs):
        return by_time_to_go(obs), None


class Counting:
    """Has memory, which it keeps in SB3's state."""

    def predict(self, obs, state=None, episode_start=None, deterministic=False):
        assert deterministic and (state is None) == episode_start.all()
        count = np.zeros(len(obs)) if state is None else state[0] + 1
        return np.sin(count[:, None] + np.arange(10)), (count,)


@pytest.mark.slow
def test_every_kind_of_agent_plays_the_same_episodes_in_any_batch_size():
    agents = ["optimal", "lpf", "random", "pretrained", by_time_to_go, OneAtATime(), Counting()]
    whole = evaluate(agents, episodes=23, seed=5)
    for size in (1, 10):
        parts = evaluate(agents, gym.make("DERFleet-v0"), episodes=23, seed=5, batch_size=size)
        same(list(parts.returns.values()), list(whole.returns.values()))
        assert parts.to_dict() == whole.to_dict()
    same(whole.returns["by_time_to_go"], whole.returns["OneAtATime"])
    env = gym.make("DERFleet-v0")
    assert whole.returns["lpf"] == pytest.approx([total(env, "lpf", 5 + k) for k in range(23)])


@pytest.mark.slow
def test_the_default_scenario_agrees_with_a_separate_implementation():
    scores = evaluate(["optimal", "pop", "lpf"], episodes=10_000).scores
    means = [score["survival_hours"] for score in scores.values()]
    assert means == pytest.approx([18.8, 17.1, 15.1], abs=0.2)
    assert scores["optimal"]["gap_closed"] == pytest.approx(1, abs=1e-5)
    assert scores["pop"]["gap_closed_ci"] == [0, 0]


@pytest.mark.slow
def test_intervals_are_paired_and_agree_with_scipy():
    from scipy.stats import bootstrap

    rng = np.random.default_rng(1)
    pop = rng.normal(100, 20, 400)
    ceiling = pop + rng.uniform(0, 2, 400)
    agent = pop + (ceiling - pop) * rng.uniform(0, 1, 400)
    result = Comparison(scenario_for("DERFleet-v0"), 0, ceiling, {"a": agent}, {"pop": pop})

    def gap(agent, pop, ceiling):
        return (agent.mean() - pop.mean()) / (ceiling.mean() - pop.mean())

    expected = bootstrap(
        (agent, pop, ceiling), gap, paired=True, method="percentile", random_state=rng
    )
    assert result.scores["a"]["gap_closed"] == pytest.approx(gap(agent, pop, ceiling))
    assert result.scores["a"]["gap_closed_ci"] == pytest.approx(
        expected.confidence_interval, abs=0.004
    )


def test_gap_closed_is_undefined_where_pop_reaches_the_ceiling():
    result = evaluate("optimal", fleet=Fleet([1], [2.5]), requests=[1] * 5, episodes=3)
    assert result.scores["optimal"]["gap_closed"] is None
    assert "undefined" in str(result)


def test_unserved_energy_is_scored_by_its_own_measure():
    summary = evaluate(None, "DERFleetUnserved-v0", episodes=100).to_dict()
    scores = summary["agents"]
    assert scores["optimal"]["unserved_kwh"] == pytest.approx(
        summary["least_unserved_kwh"], abs=1e-4
    )
    assert scores["pop"]["unserved_kwh"] > scores["optimal"]["unserved_kwh"] > 0


def test_what_evaluate_refuses():
    with pytest.raises(ValueError, match="shape"):
        evaluate(lambda obs: 0.0, episodes=2)
    with pytest.raises(TypeError, match="predict"):
        evaluate(3, episodes=2)
    with pytest.raises(TypeError, match="der-fleet env"):
        make_agent("pop", gym.make("CartPole-v1"))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["optimal", "lpf", "pop", "random", "pretrained"])
def test_agents_work_in_sb3s_evaluate_policy(name):
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.evaluation import evaluate_policy

    envs = make_vec_env("DERFleet-v0", 3, seed=0)
    returns, _ = evaluate_policy(make_agent(name, envs), envs, 3, return_episode_rewards=True)
    assert sorted(returns) == pytest.approx(
        sorted(evaluate(name, episodes=3).returns[name]), abs=1e-4
    )


@pytest.mark.slow
def test_the_shipped_weights_reach_their_targets():
    assert evaluate("pretrained", episodes=2000).scores["pretrained"]["gap_closed"] >= 0.99
    for env_id in ("DERFleetHighVariance-v0", "DERFleetLowVariance-v0"):  # 1000 devices each
        large = evaluate("pretrained", env_id, episodes=16)
        assert large.scores["pretrained"]["gap_closed"] >= 0.99
    unserved = evaluate("pretrained", "DERFleetUnserved-v0", episodes=500)
    assert unserved.scores["pretrained"]["gap_closed_ci"][0] > 0.9
