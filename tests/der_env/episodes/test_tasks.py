"""Departures and recharge: their dynamics, and their perfect-foresight ceiling."""

import gymnasium as gym
import numpy as np
import oracles
import pytest
from playing import same, steps, total

from baselines import evaluate, make_agent
from der_env import Fleet

LEAVING, CHARGING = "DERFleetDepartures-v0", "DERFleetRecharge-v0"


def test_a_device_leaves_with_its_energy():
    fleet = Fleet([1, 1], [3, 2], departure_hours=[np.inf, 2.5])  # 2.5 h is two whole steps
    env = gym.make(LEAVING, fleet=fleet, requests=[1] * 8)
    left = env.unwrapped.scenario.decode(env.reset()[0])["time_left"]
    assert left == pytest.approx([32, 2])
    played = list(steps(env, "pop"))
    assert [info["available_kw"] for _, info, _ in played[:2]] == [2, 1]
    same(played[1][2], [2, 0])
    assert total(env, "pop") == pytest.approx(4)
    assert total(env, "time-to-go") == pytest.approx(3.5)
    assert total(env, "heuristic") == pytest.approx(5) == env.unwrapped.ceiling_hours()


def test_departures_are_whole_hours_from_4_to_32():
    env = gym.make(LEAVING, n_devices=2000, step_hours=0.25)
    env.reset(seed=0)
    same(np.unique(env.unwrapped.fleet.departure_hours), np.arange(4, 33))


def test_hand_worked_charging():
    fleet = Fleet([2, 2], [1, 1], capacity_kwh=[1.5, 9], charge_efficiency=[0.5, 0.8])
    env = gym.make(CHARGING, fleet=fleet, requests=[-2, -9, 1])
    env.reset()
    _, reward, _, _, info = env.step([1, -1])  # the first has room for only 1 kWh from the grid
    assert (reward, list(info["dispatch_kw"])) == (1, pytest.approx([-1, -1]))
    assert env.unwrapped.energy_kwh == pytest.approx([1.5, 1.8])
    assert env.step([1, -1])[4]["dispatch_kw"] == pytest.approx([0, -2])  # the rest is spilled
    assert env.step([1, -1])[4]["dispatch_kw"] == pytest.approx([1, 0])  # none charges another


def test_time_to_go_charges_the_shortest_first():
    fleet = Fleet([1, 1, 1], [1, 1.2, 5], capacity_kwh=9, charge_efficiency=[0.5, 1, 1])
    _, _, energy = next(steps(gym.make(CHARGING, fleet=fleet, requests=[-1])))
    assert energy == pytest.approx([1.4, 1.4, 5])  # 0.8 kWh at a half, and 0.2 kWh


def test_charging_conserves_energy_and_absorbs_all_it_can():
    env = gym.make(CHARGING, step_hours=0.5)
    for seed in range(10):
        env.reset(seed=seed)
        fleet, requests = env.unwrapped.fleet, env.unwrapped.requests_kw
        before = fleet.energy_kwh
        same(before, fleet.capacity_kwh)
        for request, (hours, info, after) in zip(
            requests, steps(env, "random", seed), strict=False
        ):
            flow = info["dispatch_kw"]
            gain = fleet.charge_efficiency if request < 0 else 1
            assert (flow * request >= 0).all() and (after <= fleet.capacity_kwh).all()
            assert after == pytest.approx(before - flow * gain * hours)
            if request < 0:
                room = np.minimum(fleet.power_kw, (fleet.capacity_kwh - before) / gain / 0.5)
                assert -flow.sum() == pytest.approx(min(-request, room.sum()), abs=1e-9)
            before = after


def test_the_daily_cycle_follows_the_clock_that_the_agent_sees():
    envs = gym.make_vec(CHARGING, 4000)
    seen = envs.scenario.decode(envs.reset(seed=0)[0])
    noise = seen["request"] - seen["surplus"] - 0.05 + 0.24 * (2 * seen["clock_sin"] - 1)
    assert (noise.mean(), noise.std()) == pytest.approx((0, 0.1), abs=0.005)
    assert (seen["efficiency"].min(), seen["efficiency"].max()) == pytest.approx(
        (0.35, 0.95), abs=1e-3
    )
    assert (seen["capacity"].min(), seen["capacity"].max()) == pytest.approx((1, 10), abs=1e-2)


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.parametrize("env_id", [LEAVING, CHARGING])
def test_the_ceiling_matches_a_plain_linear_program(env_id, seed):
    arguments = {"departure_hours": (1, 12)} if env_id == LEAVING else {}
    dt = [1, 0.5][seed % 2]
    env = gym.make(
        env_id, n_devices=3, time_to_go_hours=(0.5, 4), horizon_hours=24, step_hours=dt, **arguments
    ).unwrapped
    env.reset(seed=seed)
    f = env.fleet
    extra = f.departure_hours, f.capacity_kwh, f.charge_efficiency
    best = oracles.survival(f.power_kw, f.energy_kwh, env.requests_kw, dt, *extra)
    assert env.ceiling_hours() == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("env_id", [LEAVING, CHARGING])
def test_with_nothing_leaving_or_charging_the_ceiling_is_the_analytic_one(env_id):
    plain = gym.make("DERFleet-v0").unwrapped
    for seed in range(30):
        plain.reset(seed=seed)
        f = plain.fleet
        fleet = Fleet(f.power_kw, f.energy_kwh, departure_hours=np.inf)
        env = gym.make(env_id, fleet=fleet, requests=plain.requests_kw)
        assert total(env) == pytest.approx(plain.ceiling_hours(), abs=1e-4)
        assert env.unwrapped.ceiling_hours() == pytest.approx(plain.ceiling_hours(), abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("env_id", [LEAVING, CHARGING])
def test_no_agent_exceeds_the_ceiling_and_the_better_ones_beat_the_rule(env_id):
    names = ["pretrained", "heuristic", "time-to-go", "pop", "lpf", "random"]
    result = evaluate(names, env_id, episodes=80)
    for returns in result.returns.values():
        assert (returns <= result.ceiling + 1e-4).all()
    for name in ("pretrained", "heuristic"):
        assert result.scores[name]["beyond_time_to_go_ci"][0] > 0.5
    lead = result.scores["pretrained"]["over_heuristic_hours_ci"]
    assert lead[0] > 0 if env_id == CHARGING else lead[1] > 0
    assert "perfect foresight" in str(result)
    with pytest.raises(ValueError, match="time-to-go"):
        make_agent("optimal", gym.make(env_id))


def test_too_large_a_linear_program_is_refused():
    env = gym.make(CHARGING, n_devices=5000).unwrapped
    env.reset(seed=0)
    with pytest.raises(ValueError, match="limit"):
        env.ceiling_hours()
