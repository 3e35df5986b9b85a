"""Devices that charge each other: the step, the rules and the ceiling."""

import gymnasium as gym
import numpy as np
import oracles
import pytest
from playing import python, same, steps, total

from baselines import evaluate, make_agent
from baselines.agents.names import PRETRAINED
from der_env import Fleet

CROSSING, ONE_WAY = "DERFleetCrossCharge-v0", "DERFleetRecharge-v0"


def test_a_long_store_refills_a_short_one_between_two_peaks():
    given = {"fleet": Fleet([2, 1], [2, 100]), "requests": [3, 0, 0, 3]}
    one_way, crossing = gym.make(ONE_WAY, **given), gym.make(CROSSING, **given)
    assert total(one_way) == total(crossing) == 3 == one_way.unwrapped.ceiling_hours()
    assert total(crossing, "heuristic") == 4 == crossing.unwrapped.ceiling_hours()
    flows = [info["dispatch_kw"] for _, info, _ in steps(crossing, "heuristic")]
    assert np.array(flows) == pytest.approx(np.array([[2, 1], [-1, 1], [-1, 1], [2, 1]]))


@pytest.mark.parametrize("name", ["time-to-go", "pop", "lpf"])
def test_the_one_way_rules_never_cross_charge_and_last_as_they_do_without_it(name):
    env = gym.make(CROSSING, net_load=(0.1, 0.3, 0.1))
    for seed in range(15):
        played = list(steps(env, name, seed))
        inner = env.unwrapped
        for request, (_, info, _) in zip(inner.requests_kw, played, strict=False):
            assert (info["dispatch_kw"] * request >= 0).all()
        one_way = gym.make(ONE_WAY, fleet=inner.fleet, requests=inner.requests_kw)
        assert played[-1][1]["survival_hours"] == pytest.approx(total(one_way, name), abs=1e-3)


@pytest.mark.slow
def test_the_ceiling_matches_an_independent_program():
    gained = 0
    for seed in range(10):
        dt, arguments = [1, 0.5][seed % 2], {"time_to_go_hours": (0.3, 60), "horizon_hours": 16}
        env = gym.make(CROSSING, n_devices=3, step_hours=dt, net_load=(0.3, 0.2, 0.3), **arguments)
        env.reset(seed=seed)
        f, requests = env.unwrapped.fleet, env.unwrapped.requests_kw
        given = f.power_kw, f.energy_kwh, requests, dt
        best = oracles.crossing_survival(*given, f.capacity_kwh, f.charge_efficiency)
        assert env.unwrapped.ceiling_hours() == pytest.approx(best, abs=1e-5)
        gained += best > oracles.survival(*given, None, f.capacity_kwh, f.charge_efficiency) + 0.1
    assert gained >= 3


def test_drawn_fleets_run_from_short_and_efficient_to_long_and_lossy():
    envs = gym.make_vec(CROSSING, 200)
    envs.reset(seed=0)
    hours = np.array([fleet.time_to_go_hours for fleet in envs.fleet])
    grade = np.log(hours) / np.log(150)
    same(np.floor(10 * grade), np.tile(np.arange(10), (200, 1)))
    gains = np.array([fleet.charge_efficiency for fleet in envs.fleet])
    assert gains == pytest.approx(0.95 - 0.45 * grade)


@pytest.mark.slow
def test_no_step_of_a_drawn_episode_waits_for_the_solver():
    code = f"""import sys, gymnasium as gym, der_env
envs = gym.make_vec({CROSSING!r}, 1024)
envs.reset(seed=0), envs.action_space.seed(0)
for _ in range(300):
    envs.step(envs.action_space.sample())
print("highspy" in sys.modules)"""
    assert python(code) == "False"


@pytest.mark.slow
def test_no_agent_outlasts_the_ceiling_and_cross_charging_pays():
    names = ["pretrained", "heuristic", "time-to-go", "pop", "lpf", "random"]
    result = evaluate(names, CROSSING, episodes=20)
    for returns in result.returns.values():
        assert (returns <= result.ceiling + 1e-4).all()
    assert result.ceiling.mean() > 1.15 * result.returns["time-to-go"].mean()
    assert result.scores["heuristic"]["beyond_time_to_go"] > 0.6
    assert result.scores["pretrained"]["over_heuristic_hours_ci"][0] > 0


@pytest.mark.parametrize(("run", "env_id"), [("recharge", CROSSING), ("cross-charge", ONE_WAY)])
def test_a_run_is_refused_where_the_same_spaces_mean_something_else(run, env_id):
    with pytest.raises(ValueError, match="an action means something else"):
        make_agent(PRETRAINED / run, gym.make(env_id))
