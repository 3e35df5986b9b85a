"""Rounding: the same answer at any hour, and no agent beyond the ceiling."""

import json

import gymnasium as gym
import numpy as np
import pytest
from playing import fixed, total

from baselines import evaluate
from der_env import CapabilityCurve, Fleet

RULES = ["time-to-go", "pop", "lpf"]


def year(at_hour, *requests, per_hour=1):
    trace = np.zeros(8760 * per_hour)
    trace[at_hour * per_hour :][: len(requests)] = requests
    return trace


def play(agents, power, energy, requests, dt=1.0, env_id="DERFleet-v0"):
    fleet = Fleet(power, energy)
    return evaluate(agents, env_id, episodes=1, fleet=fleet, requests=requests, step_hours=dt)


@pytest.mark.slow
@pytest.mark.parametrize("hour", [10, 8500])
def test_a_miss_in_january_is_a_miss_in_december(bench, tmp_path, hour):
    (tmp_path / "f.csv").write_text("MW,MWh\n200,100\n")
    (tmp_path / "r.csv").write_text("MW\n" + "\n".join(map(str, year(hour, 100.15))))
    line = ["--fleet", tmp_path / "f.csv", "--requests", tmp_path / "r.csv", "--json"]
    answer = json.loads(bench("fleet", *line)[1])["request"]
    assert not answer["can_be_met"] and answer["unserved_kwh"] == pytest.approx(150)
    scores = json.loads(bench("run", *line, "--agents", "optimal")[1])
    found = (
        answer["survival_hours"],
        scores["ceiling_hours"],
        scores["agents"]["optimal"]["survival_hours"],
    )
    assert found == pytest.approx([hour + 100 / 100.15] * 3, abs=1e-9)


@pytest.mark.slow
def test_a_request_above_the_available_power_is_never_met():
    equal_shares = np.zeros(2, np.float32)
    for request in (10.1, 10 + 1e-6):
        env = fixed([9, 1], [50, 0.9 / 12], year(8000, request, per_hour=12), 1 / 12).unwrapped
        env.reset()
        terminated = truncated = False
        while not (terminated or truncated):
            _, _, terminated, truncated, info = env.step(equal_shares)
        assert [env.ceiling_hours(), info["survival_hours"]] == pytest.approx([8000] * 2, abs=1e-9)


@pytest.mark.parametrize("hour", [0, 8700])
@pytest.mark.parametrize("miss", [1e-8, 1e-7, 1e-6, 1e-5])
def test_the_curve_forgives_only_round_off(hour, miss):
    curve = CapabilityCurve(Fleet([1, 1], [1 - miss, 5]))
    assert curve.survival_hours(year(hour, 2)) == pytest.approx(hour + 1 - miss, abs=1e-10)
    assert curve.unserved_kwh(year(hour, 2)) == pytest.approx(miss, rel=1e-3)
    assert CapabilityCurve(Fleet([0.1, 0.7], [0.3, 2.1])).can_meet(year(hour, 0.8, 0.8, 0.8))


@pytest.mark.parametrize(
    "env_id",
    ["DERFleet-v0", "DERFleetUnserved-v0", "DERFleetRecharge-v0", "DERFleetCrossCharge-v0"],
)
@pytest.mark.parametrize("miss", [0, 1e-9, 1e-7, 1.9e-6, 3e-6, 5e-6, 3e-5, 9e-5, 1e-3])
def test_no_agent_outlasts_the_ceiling_and_the_rule_reaches_it(env_id, miss):
    """The long-lasting device widens what the env takes for rounding to its limit of 1e-4."""
    result = play(RULES, [1, 1], [500, 2 - miss], [0.5, 2, 0, 2, *[0] * 500], env_id=env_id)
    assert max(returns[0] for returns in result.returns.values()) <= result.ceiling[0] + 1e-12
    if "Cross" in env_id and miss > 1e-4:  # too much to forgive, but the long device can make it up
        assert (result.returns["time-to-go"][0], result.ceiling[0]) == pytest.approx((3.999, 504))
    else:
        assert result.returns["time-to-go"] == pytest.approx(result.ceiling, abs=1e-5)


class Misplacing:
    """Takes ``share`` of the first request from the second device, and then runs both flat out."""

    def __init__(self, share):
        self.actions = iter([[1 - 2 * share, 2 * share - 1]])

    def predict(self, obs):
        return np.float32(next(self.actions, [1, 1])), None


@pytest.mark.parametrize(("share", "hours"), [(1e-4, 1000), (3e-4, 2 - 3e-4)])
def test_at_most_a_ten_thousandth_of_a_step_is_forgiven(share, hours):
    env = fixed([1, 1], [900, 1], [1, 2, *[0] * 998])
    assert total(env, Misplacing(share)) == pytest.approx(hours, abs=1e-6)


def test_forgiven_energy_takes_no_agent_past_the_ceiling():
    """The first device ends up with 5e-5 kWh that a true dispatch would have spent."""
    requests = [1, 2, *[1] * 898, 3e-5, 0, 0]
    env = fixed([1, 1], [900, 1], requests)
    assert total(env, Misplacing(5e-5)) == pytest.approx(900) == env.unwrapped.ceiling_hours()
    env = fixed([1, 1], [900, 1], requests, env_id="DERFleetUnserved-v0")
    assert -total(env, Misplacing(5e-5)) >= env.unwrapped.least_unserved_kwh() > 0


def test_nor_does_it_in_a_step_that_fails_anyway():
    env = fixed([1, 1], [900, 1], [1, 2, 0.5, *[1] * 899])
    assert total(env, Misplacing(5e-5)) <= env.unwrapped.ceiling_hours() == pytest.approx(900.5)


def test_a_near_miss_in_one_env_leaves_the_others_alone():
    envs = gym.make_vec(
        "DERFleet-v0", 4, fleet=Fleet([1, 1], [900, 1]), requests=[1, 2, *[0] * 998]
    )
    envs.reset()
    envs.step(np.float32([Misplacing(share).predict(None)[0] for share in (0, 1e-5, 0.5, 2e-5)]))
    obs, reward, terminated, _, _ = envs.step(np.ones((4, 2)))
    assert (list(reward), list(terminated)) == ([1, 1, 0.5, 1], [False, False, True, False])
    assert 900 * obs[:, 0] == pytest.approx([898, 898, 899, 898], abs=1e-3)


@pytest.mark.slow
def test_a_reserve_is_whole_after_a_year():
    """One device follows the request. The other is needed, to its last drop, only at the end."""
    result = play("optimal", [3, 2], [27_000, 0.5], [*[2.9] * 35_036, 5, 0, 0, 0], 0.25)
    assert [result.returns["optimal"][0], result.ceiling[0]] == [8760, 8760]


@pytest.mark.slow
def test_optimal_reaches_the_ceiling_of_a_random_year():
    rng = np.random.default_rng(0)
    power = rng.uniform(0.5, 1.5, 8)
    result = play(
        "optimal", power, power * rng.uniform(1, 2000, 8), rng.uniform(0, 1.6, 35_040) ** 2.5, 0.25
    )
    assert 5000 < result.ceiling[0] < 8760
    assert result.returns["optimal"] == pytest.approx(result.ceiling, abs=1e-4)
