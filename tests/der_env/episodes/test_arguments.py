"""The env's arguments, and the episodes that they draw."""

import gymnasium as gym
import numpy as np
import pytest
from playing import same, total

from der_env import Fleet, Requests


def test_draws_follow_their_laws():
    from scipy.stats import kstest

    env = gym.make("DERFleetLowVariance-v0", horizon_hours=3000).unwrapped
    env.reset(seed=0)
    assert kstest(env.fleet.power_kw, "uniform", (0, 1.5)).pvalue > 0.01
    assert kstest(env.fleet.time_to_go_hours, "uniform", (0, 10)).pvalue > 0.01
    assert kstest((env.requests_kw - 200) / 20, "norm").pvalue > 0.01
    assert abs(np.corrcoef(env.requests_kw[1:], env.requests_kw[:-1])[0, 1]) < 0.06


def test_arguments_set_the_scenario():
    env = gym.make(
        "DERFleet-v0",
        n_devices=3,
        power_kw=2,
        time_to_go_hours=(20, 20),
        efficiency=0.5,
        mean_kw_per_device=1,
        sd_kw_per_device=0,
        step_hours=0.5,
        request_hours=2,
        horizon_hours=5,
    )
    env.reset()
    same(env.unwrapped.energy_kwh, [20, 20, 20])
    same(env.unwrapped.requests_kw, [3] * 10)
    assert total(env) == 5


def test_efficiency_is_applied_once():
    env = gym.make("DERFleet-v0", fleet=Fleet([1, 1], [4, 4], [0.5, 0.25]), requests=[1] * 9)
    assert total(env) == pytest.approx(3)


def test_users_samplers_get_the_episodes_generator():
    def fleet(rng):
        return Fleet(rng.uniform(1, 2, 4), [5] * 4)

    def requests(rng, fleet, hours):
        return fleet.power_kw.sum() * rng.uniform(0, 0.1) + hours

    env = gym.make("DERFleet-v0", fleet=fleet, requests=requests, step_hours=0.5, horizon_hours=9)
    assert total(env, seed=1) == total(env, seed=1) != total(env, seed=2)
    assert total(env) == pytest.approx(env.unwrapped.ceiling_hours(), abs=1e-4)
    assert np.diff(env.unwrapped.requests_kw)[:3] == pytest.approx([0, 1, 0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_device": 3}, "did you mean 'n_devices'"),
        ({"n_devices": 0}, "n_devices"),
        ({"n_devices": 2.5}, "n_devices"),
        ({"n_devices": 10**12}, "limit"),
        ({"horizon_hours": 1e12}, "limit"),
        ({"requests": range(10**10)}, "limit"),
        ({"step_hours": 0}, "step_hours"),
        ({"step_hours": np.nan}, "step_hours"),
        ({"step_hours": 0.4}, "whole multiple of step_hours"),
        ({"power_kw": (2, 1)}, "power_kw"),
        ({"power_kw": 0}, "power_kw"),
        ({"efficiency": 1.5}, "efficiency"),
        ({"sd_kw_per_device": -1}, "sd_kw_per_device"),
        ({"requests": []}, "requests is empty"),
        ({"requests": [1, -1]}, "requests.*step 1"),
        ({"requests": [1, np.inf]}, "requests.*step 1"),
        ({"requests": [1], "horizon_hours": 2}, "requests last 1 h"),
        ({"requests": Requests([1], 0.5), "request_hours": 1}, "0.5 h apart"),
        ({"requests": lambda rng, fleet, hours: [1]}, "1 values for 48"),
        ({"requests": lambda rng, fleet, hours: -hours}, "step 1"),
        ({"fleet": [1, 2]}, "fleet must be"),
        ({"fleet": Fleet([1], [1]), "n_devices": 2}, "n_devices differs"),
        ({"fleet": Fleet([1], [1]), "power_kw": 2}, "power_kw would have no effect"),
        ({"fleet": Fleet([1], [1], departure_hours=3)}, "DERFleetDepartures-v0"),
        ({"net_load": (0, 1, 1)}, "net_load would have no effect"),
    ],
)
def test_a_bad_argument_is_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gym.make("DERFleet-v0", **arguments).reset()


def test_a_samplers_own_attributes_replace_no_argument():
    class Sampler:
        step_hours = 0.25

        def __call__(self, rng, fleet, hours):
            return hours * 0 + 1

    env = gym.make("DERFleet-v0", request_hours=2).unwrapped
    env.requests = Sampler()
    assert env.request_hours == 2
