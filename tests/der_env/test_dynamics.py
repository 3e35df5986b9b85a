"""The plain dynamics, against the oracles and against steps that were worked by hand."""

import numpy as np
import oracles
import pytest
from awkward import FIVE_IDS, TASKS, awkward_episode
from playing import python

from der_env import Fleet, dynamics
from der_env.model.tasks import SURVIVAL, UNSERVED


def optimal_return(task, episode):
    params, state = episode.begin()
    total = 0.0
    for request in episode.requests:
        action = dynamics.optimal_action(params, state.x, request)
        state, outcome = dynamics.step(task, params, state, action, request)
        total += outcome.reward
        if outcome.terminated:
            break
    return total


@pytest.mark.parametrize("seed", range(30))
def test_the_optimal_action_and_the_ceilings_match_linear_programs(seed):
    episode = awkward_episode("DERFleet-v0", seed)
    fleet, requests, dt, _ = episode
    p, x = fleet.power_kw, fleet.time_to_go_hours
    longest = pytest.approx(oracles.survival(p, p * x, requests, dt), abs=1e-7)
    assert dynamics.ceiling_hours(p, x, requests, dt) == longest
    assert optimal_return(SURVIVAL, episode) == longest
    least = pytest.approx(oracles.unserved(p, p * x, requests, dt), abs=1e-7 * p.sum())
    assert dynamics.least_unserved_kwh(p, x, requests, dt) == least
    assert -optimal_return(UNSERVED, episode) == least


@pytest.mark.parametrize("env_id", FIVE_IDS)
def test_trying_every_corner_and_bisecting_give_the_same_step(env_id, monkeypatch):
    for seed in range(20):
        episode = awkward_episode(env_id, seed)
        params, state = episode.begin()
        for action, request in zip(episode.actions.astype(float), episode.requests, strict=True):
            outcomes = []
            for few_devices in (0, 100):
                monkeypatch.setattr(dynamics, "_FEW_DEVICES", few_devices)
                after, outcome = dynamics.step(TASKS[env_id], params, state, action, request)
                outcomes.append([*outcome.u / params.p.sum(), float(after.survival_hours)])
            assert outcomes[0] == pytest.approx(outcomes[1], abs=1e-12)
            state = after


def test_requests_may_hold_for_different_times():
    p, x, requests = np.array([1.0, 2.0]), np.array([1.0, 4.0]), np.array([9.0, 2.5, 0.0, 3.0])
    hours = np.array([0, 1, 2, 4])  # the first device has 0.5 kWh left for the last request
    assert dynamics.ceiling_hours(p, x, requests, hours) == pytest.approx(3.5)
    assert dynamics.least_unserved_kwh(p, x, requests, hours) == pytest.approx(2.5 + 12 - 9)


@pytest.mark.parametrize("env_id", FIVE_IDS)
def test_each_step_matches_a_literal_one_and_a_failure_matches_a_linear_program(env_id):
    task, met, failed = TASKS[env_id], 0, 0
    for seed in range(20):
        episode = awkward_episode(env_id, seed)
        fleet, requests, dt, actions = episode
        p, gain = fleet.power_kw, fleet.efficiency * fleet.charge_efficiency
        energy, capacity = fleet.efficiency * [fleet.energy_kwh, fleet.capacity_kwh]
        leaves = np.inf if fleet.departure_hours is None else fleet.departure_hours
        params, state = episode.begin()
        for k, (action, request) in enumerate(zip(actions.astype(float), requests, strict=True)):
            energy = np.maximum(energy, 0) * ((k + 1) * dt <= leaves + 1e-9)
            assert p * state.x == pytest.approx(energy, abs=1e-9 * p.sum())
            state, outcome = dynamics.step(task, params, state, action, request)
            if state.unserved_kwh:
                tau = oracles.survival(p, energy, [request], dt)
                assert state.survival_hours == pytest.approx(k * dt + tau, abs=1e-7) and tau < dt
                failed += 1
                break
            given = p, energy, capacity, gain, action, request, dt, task.cross_charges
            output, energy = oracles.literal_step(*given)
            assert outcome.u == pytest.approx(output, abs=1e-9 * p.sum())
            assert outcome.u.sum() >= request - 1e-12 * p.sum()
            met += 1
    assert met > 30 and failed > 3


@pytest.mark.parametrize(
    ("task", "outputs", "reward", "left_kwh"),
    [(SURVIVAL, [5, 20], 0.4, [0, 72]), (UNSERVED, [2, 20], -3, [0, 60])],
)
def test_a_step_that_falls_short(task, outputs, reward, left_kwh):
    """With 2 + 20 τ = 25 τ, the request is met for 0.4 h."""
    fleet = Fleet([10, 20], [2, 80])
    params = dynamics.Parameters.of(fleet, dt=1.0, steps=2)
    state = dynamics.start(params, fleet.time_to_go_hours)
    state, outcome = dynamics.step(task, params, state, np.array([-1.0, -1.0]), 25.0)
    assert outcome.u == pytest.approx(outputs) and outcome.reward == pytest.approx(reward)
    assert params.p * state.x == pytest.approx(left_kwh)
    assert (state.survival_hours, state.unserved_kwh) == pytest.approx((0.4, 3))
    assert (outcome.terminated, outcome.truncated) == (task is SURVIVAL, False)


@pytest.mark.parametrize(("miss", "hours"), [(0, 4), (1e-12, 0)])
def test_only_round_off_is_overlooked(miss, hours):
    episode = awkward_episode("DERFleet-v0", 0)._replace(
        fleet=Fleet([0.1, 0.7], [0.3, 2.1]), requests=np.array([0.8 + miss, 0.8, 0.8, 0]), dt=1.0
    )
    params, state = episode.begin()
    assert optimal_return(SURVIVAL, episode) == hours
    assert dynamics.ceiling_hours(params.p, state.x, episode.requests, 1.0) == hours


@pytest.mark.slow
def test_it_needs_neither_numba_nor_jax_nor_memory_for_every_pair_of_devices():
    code = """
import sys, tracemalloc, numpy as np
from der_env import Fleet, dynamics
from der_env.model.tasks import SURVIVAL
n, rng = 20_000, np.random.default_rng(0)
params = dynamics.Parameters.of(Fleet(rng.uniform(1, 2, n), rng.uniform(0, 9, n)), 1.0, 2)
tracemalloc.start()
action = dynamics.optimal_action(params, params.X, n / 2)
dynamics.step(SURVIVAL, params, dynamics.start(params, params.X), action, n / 2)
dynamics.ceiling_hours(params.p, params.X, np.full(2, n / 2), 1.0)
print(tracemalloc.get_traced_memory()[1] < 300 * n, "numba" in sys.modules, "jax" in sys.modules)
"""
    assert python(code) == "True False False"
