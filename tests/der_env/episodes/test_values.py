"""True values, against a hand-worked case and futures that are played out."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from playing import ROOT, fixed, same

from baselines import make_agent
from der_env import Fleet, read_request_windows

ACTIONS = [[1, -1], [0, 0], [-1, 1]]
UNEVEN = Fleet([1, 1, 2, 1], [1.1, 1.6, 6, 6])


@pytest.mark.parametrize(
    ("env_id", "gamma", "q"),
    [
        ("DERFleet-v0", 1, [3, 1.5, 1]),
        ("DERFleet-v0", 0.5, [1.75, 1.25, 1]),
        ("DERFleet-v0", 0, [1, 1, 1]),
        ("DERFleetUnserved-v1", 1, [0, -0.5, -1]),
        ("DERFleetUnserved-v1", 0.5, [0, -0.25, -0.5]),
    ],
)
def test_two_devices_by_hand(env_id, gamma, q):
    """Of 3 h and 1 h, at 1 kW each. The second request needs both, for the whole hour."""
    env = fixed([1, 1], [3, 1], [1, 2, 1], env_id=env_id, regret="reward").unwrapped
    env.reset()
    values = env.true_values(ACTIONS, gamma)
    assert [values.v, *values.q, *values.advantage] == pytest.approx(
        [q[0], *q, *np.subtract(q, q[0])]
    )
    assert not np.any([values.v_error, *values.q_error, *values.advantage_error])


def test_a_random_future_by_hand():
    """One device of 1 kW has 0.5 kWh, and the last request is N(0.5, 0.1): E[min(1, 0.5 / r)]."""
    laws = {"mean_kw_per_device": 0.5, "sd_kw_per_device": 0.1, "horizon_hours": 2}
    env = gym.make("DERFleet-v0", fleet=Fleet([1], [1]), **laws).unwrapped
    env.reset(seed=0)
    r = np.linspace(0.001, 1, 10_000)
    density = np.exp(-50 * (r - 0.5) ** 2)
    expected = 1 + 0.9 * np.average(np.minimum(1, (1 - env.requests_kw[0]) / r), weights=density)
    values = env.true_values(gamma=0.9, futures=100_000, seed=0)
    assert abs(values.v - expected) < 3 * values.v_error < 0.002 and values.q.size == 0


def played_out(env, action, gamma):
    agent, total, weight, done = make_agent("optimal", env), 0, 1, False
    while not done:
        obs, reward, terminated, truncated, _ = env.step(action)
        total, weight, done = total + weight * reward, weight * gamma, terminated or truncated
        action = agent.predict(obs)[0]
    return total


def underway(env_id, seed, **arguments):
    env = gym.make(env_id, fleet=UNEVEN, step_hours=0.5, **arguments).unwrapped
    obs = env.reset(seed=seed)[0]
    for _ in range(3):
        obs = env.step(np.zeros(env.n_devices))[0]
    best = make_agent("optimal", env).predict(obs)[0]
    return env, np.array([best, -best])


@pytest.mark.slow
@pytest.mark.parametrize("env_id", ["DERFleet-v0", "DERFleetUnserved-v1", "DERFleetVaried-v0"])
def test_values_match_futures_that_are_played_out(env_id):
    laws = {} if "Varied" in env_id else {"mean_kw_per_device": 0.5, "sd_kw_per_device": 0.3}
    env, actions = underway(env_id, 4, horizon_hours=8, **laws)
    values = env.true_values(actions, 0.9, futures=20_000, seed=0)
    played = np.array(
        [[played_out(env.redrawn_copy(k), a, 0.9) for a in actions] for k in range(250)]
    )
    lost = played[:, 1] - played[:, 0]
    for ours, theirs in (
        (values.v, played[:, 0]),
        (values.q[1], played[:, 1]),
        (values.advantage[1], lost),
    ):
        assert abs(ours - theirs.mean()) < 3.5 * theirs.std() / 250**0.5
    assert values.advantage[1] < -0.01 and values.advantage[0] == pytest.approx(0, abs=1e-6)
    errors = np.array([values.v_error, values.q_error[1], values.advantage_error[1]])
    assert errors * 20_000**0.5 == pytest.approx([*played.std(axis=0), lost.std()], rel=0.3)


@pytest.mark.parametrize("env_id", ["DERFleet-v0", "DERFleetUnserved-v1"])
@pytest.mark.parametrize("gamma", [1, 0.8])
def test_on_a_fixed_trace_they_are_exact(env_id, gamma):
    requests = [1, 1.5, 4.6, 0, 4.4, 1, 3, 2]
    env, actions = underway(env_id, 0, requests=requests, request_hours=1)
    expected = [played_out(copy.deepcopy(env), action, gamma) for action in actions]
    assert env.true_values(actions, gamma).q == pytest.approx(expected, abs=1e-5)
    assert expected[1] < expected[0] - 0.01


def test_it_reads_no_future_and_leaves_the_env_as_it_was():
    env, actions = underway("DERFleetVaried-v0", 2, regret="info")
    twin, values = copy.deepcopy(env), env.true_values(actions, seed=5)
    same(env.redrawn_copy(9).true_values(actions, seed=5).q, values.q)
    assert env.true_values().v != env.true_values().v
    same(env.step(actions[1])[4]["regret"], twin.step(actions[1])[4]["regret"])
    same(env.requests_kw, twin.requests_kw)
    same(env.reset()[0], twin.reset()[0])
    assert env.np_random.random() == twin.np_random.random()


def test_the_running_episodes_laws_count_and_an_ended_one_is_worth_nothing():
    env, actions = underway("DERFleet-v0", 0)
    before = env.true_values(actions[1], seed=0)
    env.change_laws(mean_kw_per_device=0.6, horizon_hours=5)
    same(env.true_values(actions[1], seed=0).q, before.q)
    played_out(env, actions[0], 1)
    assert env.true_values().v == 0
    with pytest.raises(gym.error.ResetNeeded):
        env.true_values(actions)


def windows():
    path = ROOT / "examples/data/demand.csv"
    return read_request_windows(path, firm="14 MW", hours=6, split="2025-08-01")[0]


@pytest.mark.parametrize(
    ("arguments", "asked", "message"),
    [
        ({"id": "DERFleetRecharge-v0"}, {}, "optimal for every future"),
        ({"scenario": "spikes"}, {}, "which a sampler can't give"),
        ({"requests": windows}, {}, "which windows of a series can't give"),
        ({}, {"gamma": 1.1}, "gamma"),
        ({}, {"futures": 1}, "futures"),
        ({}, {"futures": 10**11}, "could take"),
        ({}, {"actions": np.zeros((2, 3))}, "shape"),
        ({}, {"actions": np.full((2, 10), np.nan)}, "finite"),
    ],
)
def test_what_is_refused(arguments, asked, message):
    made = {name: value() if callable(value) else value for name, value in arguments.items()}
    env = gym.make(**{"id": "DERFleet-v0"} | made).unwrapped
    env.reset(seed=0)
    with pytest.raises(ValueError, match=message):
        env.true_values(**asked)
