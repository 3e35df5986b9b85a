"""The energy at risk of an action and of an episode, against the definition and linear programs."""

import pickle

import gymnasium as gym
import numpy as np
import oracles
import pytest
from playing import fixed
from scipy.optimize import linprog

from baselines import make_agent
from der_env import Fleet, dynamics
from der_env.episodes.exposure import Exposure
from der_env.episodes.view import batch_of
from der_env.model.tasks import SURVIVAL


def gaps(power, own_hours, optimal_hours, dt):
    """F*(k) - F(k) for k = 0, 1, 2 and so on, until every device has run out."""
    hours = dt * np.arange(own_hours.max() // dt + 2)[:, None]
    return (np.minimum(optimal_hours, hours) - np.minimum(own_hours, hours)) @ power


def optimal_step(power, hours, request, dt):
    """The times-to-go after the water level has fallen far enough, which bisection finds."""
    low, high = -dt, hours.max()
    for _ in range(60):
        level = (low + high) / 2
        used = np.clip(hours - level, 0, np.minimum(hours, dt))
        low, high = (level, high) if power @ used > request * dt else (low, level)
    return hours - used


def random_env(seed, env_id="DERFleet-v0", **arguments):
    """The sizes and steps reach both ways of finding an episode's largest gap."""
    rng = np.random.default_rng(seed)
    n, dt = rng.choice([2, 3, 9, 30]), rng.choice([0.25, 1.0, 3.0])
    power = rng.uniform(0.1, 2, n)
    hours = rng.uniform(0, 10, n) if seed % 2 else rng.integers(0, 11, n).astype(float)
    requests = rng.uniform(0, 0.7, 6) * power.sum() * (rng.random(6) < 0.9)
    env = fixed(power, power * hours, requests, dt, env_id, **arguments)
    env.reset(seed=0)
    return env, rng, power, requests, dt


def test_an_action_by_hand():
    """Sharing 1 kW leaves 2.5 h and 0.5 h, so 2 kW for an hour is 0.5 kWh too much."""
    env = fixed([1, 1], [3, 1], [1, 0, 2], energy_at_risk="reward")
    assert env.reset()[1]["energy_at_risk_kwh"] == 0
    steps = [env.step(np.zeros(2)) for _ in range(3)]
    assert [reward for _, reward, *_ in steps] == [-0.5, 0, 0] and steps[-1][2]
    assert [info["energy_at_risk_kwh"] for *_, info in steps] == [0.5, 0, 0]


@pytest.mark.parametrize("env_id", ["DERFleet-v0", "DERFleetUnserved-v1"])
def test_actions_and_episodes_follow_the_definition(env_id):
    exposed = 0
    for seed in range(40):
        env, rng, power, requests, dt = random_env(seed, env_id, energy_at_risk="info")
        exposure = Exposure(batch_of(env.unwrapped))
        optimal = before = env.unwrapped.energy_kwh / power
        first_kwh, worst, has_failed = power @ before, (0.0, 0, 0), False
        for step, request in enumerate(requests, 1):
            *_, terminated, _, info = env.step(rng.uniform(-1, 1, power.size))
            exposure.step()
            own = env.unwrapped.energy_kwh / power
            falls_short = power @ np.minimum(before, dt) < request * dt
            has_failed |= falls_short
            best = optimal_step(power, before, request, dt)
            expected = 0 if falls_short else gaps(power, own, best, dt).max()
            assert info["energy_at_risk_kwh"] == pytest.approx(expected, abs=1e-9)
            if not has_failed:
                optimal = optimal_step(power, optimal, request, dt)
                gap = gaps(power, own, optimal, dt)
                plain = dynamics.energy_at_risk_kwh(power, own, optimal, dt)
                assert plain == pytest.approx(gap.max(), abs=1e-9)
                if gap.max() > worst[0] + 1e-9:
                    worst = gap.max(), step, np.argmax(gap > gap.max() - 1e-9)
            before = own
            if terminated:
                break

        moment = exposure.moment(0)
        assert exposure.shares(np.array([0])) == pytest.approx(worst[0] / first_kwh, abs=1e-9)
        if worst[0]:
            exposed += 1
            assert (moment.past_kw.size, moment.witness_steps) == worst[1:]
    assert exposed > 25


def most_that_a_future_forces(power, own_hours, optimal_hours, dt, steps):
    """The most that the own fleet must leave unserved, of any future that the optimal one meets.

    The least unserved energy of a future is a minimum cut, which takes some of its steps. Their
    order doesn't matter. So for each number of steps, a linear program finds the most that the
    optimal fleet can give in those, and another finds what the own fleet leaves of that future.
    """
    losses = []
    for count in range(1, steps + 1):
        by_device = np.tile(np.eye(power.size), count)
        bounds = [(0, kw * dt) for kw in power] * count
        given = linprog(-np.ones(len(bounds)), by_device, power * optimal_hours, bounds=bounds).x
        future = given.reshape(count, -1).sum(axis=1) / dt
        losses.append(oracles.unserved(power, power * own_hours, future, dt))
    return max(losses)


@pytest.mark.parametrize("seed", range(8))
def test_linear_programs_confirm_the_witness_and_find_no_worse_future(seed):
    rng = np.random.default_rng(seed)
    power, hours, dt = rng.uniform(0.2, 2, 4), rng.uniform(0.5, 4, 4), (1.0, 0.75)[seed % 2]
    env = fixed(power, power * hours, rng.uniform(0.2, 0.5, 2) * power.sum(), dt)
    env.reset()
    exposure = Exposure(batch_of(env.unwrapped))
    for _ in range(2):
        env.step(rng.uniform(-1, 1, 4) - hours / 2)
        exposure.step()
    moment = exposure.moment(0)
    own, optimal, k = moment.time_to_go_hours, moment.optimal_time_to_go_hours, moment.witness_steps

    def unserved(hours, future):
        return oracles.unserved(power, power * hours, future, dt)

    witness = np.full(k, power @ np.minimum(optimal, k * dt) / (k * dt))
    assert unserved(own, witness) == pytest.approx(moment.risk_kwh) and moment.risk_kwh > 0.01
    # With foresight and from the start, it can be met, and nothing larger can.
    assert unserved(hours, [*moment.past_kw, *witness]) < 1e-7
    assert unserved(hours, [*moment.past_kw, *1.001 * witness]) > 1e-5

    assert most_that_a_future_forces(power, own, optimal, dt, 7) == pytest.approx(moment.risk_kwh)
    for _ in range(10):  # these may be too much for the optimal fleet as well
        future = rng.uniform(0, power.sum(), rng.integers(1, 8))
        assert unserved(own, future) - unserved(optimal, future) <= moment.risk_kwh + 1e-7


def test_the_optimal_agent_risks_nothing_even_where_it_cannot_see_how_long_devices_last():
    env = fixed([1, 2, 1, 1], [1e6, 80, 10.5, 2], [1.5, 4.5, 0.5, 3], energy_at_risk="info")
    agent, (obs, _) = make_agent("optimal", env), env.reset()
    exposure = Exposure(batch_of(env.unwrapped))
    for _ in range(4):
        obs, *_, info = env.step(agent.predict(obs)[0])
        exposure.step()
        assert info["energy_at_risk_kwh"] < 1e-5
    assert exposure.moment(0).risk_kwh < 1e-5


def test_no_future_longer_than_the_time_scale_counts():
    """Draining the 12 h device in place of the 50 h one shows only in futures of over 11 h."""
    for scale_hours, risk_kwh in ((10, 0), (50, 1)):
        env = fixed([1, 1], [50, 12], [1], energy_at_risk="info", time_scale_hours=scale_hours)
        env.reset()
        exposure = Exposure(batch_of(env.unwrapped))
        assert env.step([-1, 1])[-1]["energy_at_risk_kwh"] == risk_kwh
        exposure.step()
        assert exposure.moment(0).risk_kwh == risk_kwh


def test_the_kernel_and_the_plain_dynamics_agree_on_a_large_fleet():
    env = gym.make("DERFleet-v0", n_devices=300, step_hours=0.1, energy_at_risk="info").unwrapped
    env.reset(seed=0)
    params = dynamics.Parameters.of(env.fleet, 0.1, 480)
    *_, info = env.step(np.random.default_rng(0).uniform(-1, 1, 300))
    request = info["dispatch_kw"].sum()
    action = dynamics.optimal_action(params, params.X, request)
    best, _ = dynamics.step(SURVIVAL, params, dynamics.start(params, params.X), action, request)
    plain = dynamics.energy_at_risk_kwh(params.p, env.energy_kwh / params.p, best.x, 0.1)
    assert info["energy_at_risk_kwh"] == pytest.approx(plain) and plain > 1


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_vector_env_gives_what_single_envs_give(mode):
    options = {"energy_at_risk": "reward", "regret": "info", "mean_kw_per_device": 0.4}
    ours = gym.make_vec("DERFleet-v0", 3, autoreset_mode=mode, **options)
    sync = {"vectorization_mode": "sync", "vector_kwargs": {"autoreset_mode": mode}}
    theirs = gym.make_vec("DERFleet-v0", 3, **sync, **options)
    ours.reset(seed=1), theirs.reset(seed=1)
    ours, rng, ended = pickle.loads(pickle.dumps(ours)), np.random.default_rng(0), 0
    for _ in range(25):
        action = rng.uniform(-1, 1, (3, 10)).astype(np.float32)
        (_, reward, done, _, info), (_, expected, *_, expected_info) = (
            envs.step(action) for envs in (ours, theirs)
        )
        assert reward == pytest.approx(expected)
        assert info["energy_at_risk_kwh"] == pytest.approx(expected_info["energy_at_risk_kwh"])
        ended += done.sum()
    assert ended > 3


def test_it_does_not_depend_on_the_future_or_change_the_reward_unasked():
    seen = []
    for future in ([0, 0], [2, 2]):
        env = fixed([1, 1], [3, 1], [1, *future], energy_at_risk="info", regret="info")
        env.reset()
        _, reward, *_, info = env.step(np.zeros(2))
        seen.append((reward, info["energy_at_risk_kwh"], info["regret"] > 0))
    assert seen == [(1, 0.5, False), (1, 0.5, True)]


@pytest.mark.parametrize(
    ("env_id", "arguments", "message"),
    [
        ("DERFleet-v0", {"energy_at_risk": True}, "must be 'info', 'reward' or None"),
        ("DERFleet-v0", {"energy_at_risk": "reward", "regret": "reward"}, "can't both be"),
        ("DERFleetDense-v0", {"energy_at_risk": "reward"}, "DERFleetDense-v0 has regret='reward'"),
        ("DERFleetRecharge-v0", {"energy_at_risk": "info"}, "optimal for every future"),
    ],
)
def test_refusals(env_id, arguments, message):
    with pytest.raises(ValueError, match=message):
        gym.make(env_id, **arguments)


def test_it_cannot_be_switched_on_in_a_live_env_but_outlasts_other_changes():
    with pytest.raises(ValueError, match="energy_at_risk can't change"):
        gym.make("DERFleet-v0").unwrapped.energy_at_risk = "info"
    env = gym.make("DERFleet-v0", energy_at_risk="reward").unwrapped
    env.reset(options={"fleet": Fleet(np.ones(10), np.arange(10)), "requests": [1]})
    assert env.step(np.zeros(10))[1] == pytest.approx(-8 / 9)  # only the last device should run
