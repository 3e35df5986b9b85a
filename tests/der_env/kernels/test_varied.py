"""DERFleetVaried-v0's laws, and DERFleetUnserved-v1's."""

import gymnasium as gym
import numpy as np
import pytest
from playing import same

from baselines import evaluate


def test_the_laws_differ_from_episode_to_episode():
    envs, usual = gym.make_vec("DERFleetVaried-v0", 3000), gym.make_vec("DERFleet-v0", 3000)
    assert (envs.observation_space, envs.action_space) == (
        usual.observation_space,
        usual.action_space,
    )
    seen = envs.scenario.decode(envs.reset(seed=0)[0])
    assert envs.scenario.time_scale_hours == 10

    def spans(values, low, high):
        return np.quantile(values, 0.05) < low and np.quantile(values, 0.95) > high

    assert spans(seen["rating"].min(axis=1), 0.03, 0.7)
    assert spans(seen["time_to_go"].max(axis=1), 2.5, 9)
    assert np.mean([len(set(row)) <= 5 for row in seen["time_to_go"]]) == pytest.approx(
        0.4, abs=0.03
    )
    share = envs.requests_kw / np.array([[fleet.power_kw.sum()] for fleet in envs.fleet])
    assert share.min() == 0 and share.max() == pytest.approx(1)
    assert spans(share.mean(axis=1), 0.13, 0.45)
    apart = share - share.mean(axis=1, keepdims=True)
    variance = (apart**2).mean(axis=1)
    assert spans((apart[:, 1:] * apart[:, :-1]).mean(axis=1) / variance, -0.1, 0.85)  # memory
    assert spans((apart**3).mean(axis=1) / variance**1.5, 0, 2.5)  # spikes
    daily = (apart[:, 24:] * apart[:, :24]).mean(axis=1) / variance > 0.9
    assert daily.mean() == pytest.approx(0.25, abs=0.03)


def test_the_ceiling_is_reached_and_a_planner_gets_another_future():
    result = evaluate(["optimal", "pop"], "DERFleetVaried-v0", episodes=500)
    assert result.returns["optimal"] == pytest.approx(result.ceiling, abs=1e-4)
    assert result.scores["pop"]["share_of_ceiling"] < 0.96
    envs = gym.make_vec("DERFleetVaried-v0", 200)
    envs.reset(seed=0)
    envs.step(np.zeros((200, 10)))
    truth, guess = envs.requests_kw, envs.redrawn_copy(0).requests_kw
    same(truth[:, 0], guess[:, 0])
    assert (truth != guess).any(axis=1).all()
    assert np.corrcoef(truth.mean(axis=1), guess.mean(axis=1))[0, 1] > 0.8  # under the same laws


def test_pop_falls_well_short_on_unserved_v1():
    result = evaluate(["optimal", "pop", "pretrained"], "DERFleetUnserved-v1", episodes=2000)
    found = [score["unserved_kwh"] for score in result.scores.values()]
    assert found == pytest.approx([1.75, 2.64, 1.75], abs=0.01)
