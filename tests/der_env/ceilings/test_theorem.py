"""Property tests: against linear programs, and of each claim in the theorem."""

import itertools

import numpy as np
import oracles
import pytest
from hypothesis import given
from hypothesis import strategies as st
from playing import fixed, steps, total

from baselines import make_agent
from der_env import CapabilityCurve, Fleet, optimal_schedule


def amounts(low, high):
    """Round numbers, which bring ties, and others."""
    return st.integers(low, high).map(float) | st.integers(low * 997, high * 997).map(
        lambda k: k / 997
    )


@st.composite
def fleets(draw):
    devices = draw(st.lists(st.tuples(amounts(1, 5), amounts(0, 6)), min_size=1, max_size=6))
    power, hours = np.array(devices).T
    return power, power * hours


@st.composite
def episodes(draw):
    power, energy = draw(fleets())
    requests = draw(st.lists(amounts(0, int(power.sum()) + 1), min_size=1, max_size=10))
    return power, energy, np.array(requests), draw(st.sampled_from([0.25, 0.5, 1.0, 2.0]))


def rivals(env, seed):
    return make_agent(["random", "random", "pop", "lpf"][seed % 4], env, seed=seed)


@given(episodes())
def test_agent_and_ceiling_match_a_linear_program(episode):
    best, env = pytest.approx(oracles.survival(*episode), abs=1e-4), fixed(*episode)
    assert total(env, "optimal") == best
    assert env.unwrapped.ceiling_hours() == best


@given(episodes())
def test_unserved_energy_matches_a_linear_program(episode):
    least = pytest.approx(oracles.unserved(*episode), abs=1e-4)
    env = fixed(*episode, env_id="DERFleetUnserved-v0")
    played = list(steps(env))
    assert len(played) == len(episode[2])
    assert -sum(reward for reward, _, _ in played) == least
    assert played[-1][1]["unserved_kwh"] == least
    assert played[-1][1]["survival_hours"] == pytest.approx(env.unwrapped.ceiling_hours(), abs=1e-4)


@given(episodes())
def test_order_is_preserved_and_ties_stay_tied(episode):
    power, energy = episode[:2]
    before = energy / power
    for _, _, energy in steps(fixed(*episode, horizon_hours=None)):
        after = energy / power
        # Beyond the observation's scale, which is at least 10 h, devices look alike.
        ahead, tied = before[:, None] > before, np.abs(before[:, None] - before) < 1e-12
        assert (after[:, None] >= after - 2e-6)[ahead].all()
        assert (np.abs(after[:, None] - after) < 2e-6)[tied].all()
        before = after


@given(episodes(), st.integers(0, 1000))
def test_no_actions_keep_more_devices_or_power_or_live_longer(episode, seed):
    power, dt = episode[0], episode[3]
    env = fixed(*episode)
    best, other = list(steps(env)), list(steps(env, rivals(env, seed)))
    for (_, info, energy), (reward, _, rival_energy) in zip(best, other, strict=False):
        if reward == dt:
            rival_live = rival_energy / power > 1e-5
            assert (energy[rival_live] > 0).all()
            assert info["available_kw"] >= power[rival_live].sum() - 1e-9
    assert other[-1][1]["survival_hours"] <= best[-1][1]["survival_hours"] + 1e-4


@given(episodes(), st.sampled_from([2, 3, 7, 12]))
def test_the_optimal_result_is_the_same_at_any_step(episode, parts):
    *rest, dt = episode
    fine = fixed(*rest, dt / parts, request_hours=dt)
    assert total(fine) == pytest.approx(total(fixed(*episode)), abs=1e-4)


@given(episodes(), st.integers(0, 1000))
def test_energy_is_conserved_under_any_action(episode, seed):
    power, before, requests, _ = episode
    env = fixed(*episode)
    for request, (hours, info, after) in zip(requests, steps(env, rivals(env, seed)), strict=False):
        dispatch = info["dispatch_kw"]
        assert ((dispatch >= 0) & (dispatch <= power) & (after >= 0)).all()
        assert before - after == pytest.approx(dispatch * hours, abs=1e-9)
        assert dispatch.sum() * hours == pytest.approx(request * hours, rel=2e-5)
        assert info["available_kw"] == pytest.approx(power[after > 0].sum())
        before = after


@pytest.mark.slow
@given(episodes(), amounts(1, 9))
def test_the_engineers_answers_match_linear_programs(episode, hours):
    power, energy, requests, dt = episode
    curve, least = CapabilityCurve(Fleet(power, energy)), oracles.unserved(*episode)
    assert curve.unserved_kwh(requests, dt) == pytest.approx(least, abs=1e-4)
    assert curve.survival_hours(requests, dt) == pytest.approx(oracles.survival(*episode), abs=1e-4)
    if not 1e-9 < least < 1e-4:
        assert curve.can_meet(requests, dt) == (least < 1e-6)
    assert curve.max_power_kw(hours) == pytest.approx(
        oracles.max_multiple(power, energy, [1], hours)
    )
    multiple = oracles.max_multiple(*episode) if requests.any() else np.inf
    assert curve.max_multiple(requests, dt) == pytest.approx(multiple)

    schedule = optimal_schedule(Fleet(power, energy), requests, dt)
    assert ((schedule >= 0) & (schedule <= power)).all()
    assert (schedule.sum(axis=0) * dt <= energy + 1e-9).all()
    assert (schedule.sum(axis=1) <= requests + 1e-9).all()
    assert (requests.sum() - schedule.sum()) * dt == pytest.approx(least, abs=1e-6)


@pytest.mark.slow
@given(fleets(), fleets(), st.integers(0, 1000))
def test_comparing_fleets_matches_linear_programs(a, b, seed):
    ours, theirs = CapabilityCurve(Fleet(*a)), CapabilityCurve(Fleet(*b))
    assert ours.covers(ours)
    request = ours.counterexample(theirs)
    assert ours.covers(theirs) == (request is None)
    if request is None:
        for requests in np.random.default_rng(seed).uniform(0.01, 1, (3, 8)) ** 3:
            assert (
                oracles.max_multiple(*a, requests, 1)
                >= oracles.max_multiple(*b, requests, 1) - 1e-6
            )
    else:
        assert oracles.unserved(*b, request.request_kw, request.step_hours) < 1e-7
        assert oracles.unserved(*a, request.request_kw, request.step_hours) > 1e-7


def test_more_power_and_more_energy_is_not_always_more_capable():
    lopsided = CapabilityCurve(Fleet([10, 1], [1, 30]))
    even = CapabilityCurve(Fleet([5], [20]))
    assert not any(a.covers(b) for a, b in itertools.permutations([lopsided, even]))


def test_a_long_trace_agrees_with_the_agent():
    rng = np.random.default_rng(0)
    power = rng.uniform(0.5, 1.5, 30)
    env = fixed(power, power * rng.uniform(0, 100, 30), rng.uniform(0, 2, 5000) ** 4, 0.25)
    assert total(env) == pytest.approx(env.unwrapped.ceiling_hours(), abs=1e-3)
    assert 100 < env.unwrapped.ceiling_hours() < 1250
