"""Whole episodes in the fast engine, beside the same episodes in ``der_env.dynamics``."""

import functools
import os
from collections import Counter

import gymnasium as gym
import numpy as np
import pytest
from awkward import FIVE_IDS, TASKS, Episode, awkward_episode
from playing import ROOT, python

from der_env import Fleet, dynamics

EPISODES = int(os.environ.get("EXAMPLES", 100)) // 2
# Each is a share of the fleet's rating, or of the step.
ROUND_OFF = 1e-9
FLOAT32_ROUNDING = 1e-5  # what the engine's mending of near misses may add up to in an episode
MOST_FORGIVEN = 1e-4


def compare(scenario, params, state, requests, played, tolerance=ROUND_OFF):
    """Plays the dynamics beside the engine, and counts the kinds of step that were compared.

    ``played`` has the engine's first observation, and then for each step the action, the
    energies after it, and what ``step`` returned.
    """
    seen, (obs, *steps) = Counter(), played
    task, p, dt = scenario.task, params.p, params.dt
    scales = dynamics.Scales(*(getattr(scenario, name) or 1.0 for name in dynamics.Scales._fields))
    observe = functools.partial(dynamics.observe, scenario.layout, scales, params)
    kw, kwh, hours = ({"abs": tolerance * unit} for unit in (p.sum(), p.sum() * dt, dt))
    next_requests = [*requests[1:], np.nan]
    obs_tolerance = {"abs": max(tolerance, 2e-7)}
    assert obs == pytest.approx(observe(state, requests[0]), abs=1e-7)
    for k, (action, energy, obs, reward, terminated, truncated, info) in enumerate(steps):
        before, request = state, requests[k]
        state, outcome = dynamics.step(task, params, state, action.astype(float), request)

        short_kwh = state.unserved_kwh - before.unserved_kwh
        if tolerance > ROUND_OFF and 0 < short_kwh <= MOST_FORGIVEN * request * dt:
            seen["forgiven"] += info["survival_hours"] == pytest.approx((k + 1) * dt)
            break  # the two may part here, and the rules for that have tests of their own

        assert (terminated, truncated) == (outcome.terminated, outcome.truncated)
        assert reward == pytest.approx(outcome.reward, **kwh if task.physics.carries_on else hours)
        assert info["survival_hours"] == pytest.approx(state.survival_hours, **hours)
        if task.physics.carries_on:
            assert info["unserved_kwh"] == pytest.approx(state.unserved_kwh, **kwh)
        assert energy == pytest.approx(p * state.x, **kwh)
        shown = observe(state, request if terminated else next_requests[k])
        assert obs == pytest.approx(shown, **obs_tolerance)

        # These two jump when a device is left with a trace of energy, as rounding can do.
        if tolerance == ROUND_OFF:
            assert info["available_kw"] == pytest.approx(dynamics.available_kw(p, state.x), **kw)
        if tolerance == ROUND_OFF or not terminated:
            assert info["dispatch_kw"] == pytest.approx(outcome.u, **kw)

        held = before.x[before.x > 0]
        seen["tie"] += np.unique(held).size < held.size
        seen["empty device"] += held.size < p.size
        seen["zero request"] += request == 0
        seen["shortfall"] += short_kwh > 0
        seen["failure in mid-step"] += short_kwh > 0 and state.survival_hours > k * dt
        seen["horizon"] += truncated
        if task.surplus:
            seen["surplus"] += request < 0
            seen["spilled surplus"] += outcome.u.sum() > request + 1e-6
            seen["device filled"] += ((before.x < params.X) & (state.x == params.X)).any()
        if task.cross_charges:
            seen["cross-charging"] += outcome.u.min() < 0 < outcome.u.max()
    return seen


def compare_single(env_id, episode, choose=None, tolerance=ROUND_OFF, **arguments):
    env = gym.make(env_id, **episode.arguments(), disable_env_checker=True, **arguments).unwrapped
    params, state = episode.begin()
    played = [env.reset()[0]]
    for action, request in zip(episode.actions, episode.requests, strict=True):
        if choose:
            action = choose(params, env.energy_kwh / params.p, request).astype(np.float32)
        results = env.step(action)
        played.append((action, env.energy_kwh, *results))
        if results[2]:
            break
    return compare(env.scenario, params, state, episode.requests, played, tolerance)


def assert_each_occurred(seen):
    assert min(seen.values()) > 0, seen


@pytest.mark.parametrize("env_id", FIVE_IDS)
def test_awkward_episodes(env_id):
    seen = Counter()
    for seed in range(EPISODES):
        seen.update(compare_single(env_id, awkward_episode(env_id, seed), full_state=seed % 3 == 0))
    assert_each_occurred(seen)


@pytest.mark.parametrize("env_id", FIVE_IDS)
def test_actions_that_meet_the_request_but_for_rounding(env_id):
    """The fleet has exactly enough for the requests, so the engine mends and forgives."""

    def optimal(params, x, request):
        action = dynamics.optimal_action(params, x, request)
        return (action + 1) / 2 if TASKS[env_id].cross_charges else action

    seen = Counter()
    for seed in range(EPISODES // 4):
        rng = np.random.default_rng(seed)
        # The first step levels the devices, and then those of each level must run out together.
        power, level = rng.uniform(0.5, 3, 9), rng.choice([1, 3], 9)
        shares = np.vstack([rng.uniform(0, 1, 9) * (level == 3), np.arange(5)[:, None] < level])
        fields = {"departure_hours": np.inf} if TASKS[env_id].physics.departs else {}
        fleet = Fleet(power, power * shares.sum(axis=0), **fields)
        episode = Episode(fleet, shares @ power, 1.0, np.zeros((6, 9)))
        seen.update(compare_single(env_id, episode, optimal, FLOAT32_ROUNDING))
    assert seen["forgiven"] > 0 and seen["empty device"] > 0


@pytest.mark.parametrize("env_id", FIVE_IDS)
def test_drawn_episodes_in_a_batch(env_id):
    """The engine steps 40 such envs at a time, so these envs are from both ends of two groups."""
    n_envs, compared = 43, (0, 39, 40, 42)
    arguments = {"step_hours": 0.5, "horizon_hours": 8, "time_to_go_hours": (0.1, 3)}
    envs = gym.make_vec(env_id, n_envs, render_mode="ansi", **arguments)
    scenario, (first_obs, _) = envs.scenario, envs.reset(seed=0)
    fleets, requests, rng = envs.fleet, envs.requests_kw, np.random.default_rng(0)
    played, running = {env: [first_obs[env]] for env in compared}, set(compared)
    while running:
        actions = rng.uniform(-1, 1, envs.action_space.shape).astype(np.float32)
        *results, info = envs.step(actions)
        for env in list(running):
            own_info = {key: values[env] for key, values in info.items()}
            played[env].append(
                (*(each[env] for each in (actions, envs.energy_kwh, *results)), own_info)
            )
            if results[2][env] or results[3][env]:
                running.remove(env)

    for env in compared:
        params, state = Episode(fleets[env], requests[env], 0.5, None).begin()
        if scenario.task.surplus:  # only the observation tells the time of day
            params = params._replace(clock_hours=clock_hours(scenario.decode(first_obs[env])))
        assert compare(scenario, params, state, requests[env], played[env])


def clock_hours(seen):
    return np.arctan2(seen["clock_sin"] - 0.5, seen["clock_cos"] - 0.5) * 12 / np.pi


@pytest.mark.slow
def test_all_that_again_with_bounds_checks():
    code = """
import numpy as np, pytest, test_against_dynamics as here
from der_env.kernels.balance import run_time, served
with pytest.raises(IndexError):
    run_time(np.ones(2), np.ones(1), 1.0, 1.0)
with pytest.raises(IndexError):  # in a loop over lanes
    served(np.ones(2), np.ones(2), np.ones(1), 1.0)
for env_id in here.FIVE_IDS:
    here.test_awkward_episodes(env_id)
    here.test_actions_that_meet_the_request_but_for_rounding(env_id)
    here.test_drawn_episodes_in_a_batch(env_id)
print("passed")
"""
    paths = os.pathsep.join(str(ROOT / path) for path in ("tests", "tests/der_env/kernels"))
    settings = {"NUMBA_BOUNDSCHECK": "1", "PYTHONPATH": paths}
    assert python(code, env=os.environ | settings) == "passed"
