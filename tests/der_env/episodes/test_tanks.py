"""Generators with a tank, which are devices with ``charge_efficiency=0`` and never charge."""

import itertools
import warnings

import gymnasium as gym
import numpy as np
import oracles
import pytest
from playing import steps, total

from baselines import make_agent
from der_env import Fleet, Generators, Requests, adequacy_study, read_fleet

CROSSING, ONE_WAY = "DERFleetCrossCharge-v0", "DERFleetRecharge-v0"
AGENTS = ["time-to-go", "heuristic", "pop", "lpf", "mpc", "pretrained"]
FIRM = Generators([10], np.inf, 1)
pytestmark = pytest.mark.filterwarnings("error")


def site(battery_kwh=0.0, fuel_kwh=2.0):
    """A battery of 2 kW and 2 kWh, and a generator of 2 kW whose tank can hold 20 kWh."""
    return Fleet([2, 2], [battery_kwh, fuel_kwh], capacity_kwh=[2, 20], charge_efficiency=[1, 0])


@pytest.mark.parametrize("env_id", [ONE_WAY, CROSSING])
@pytest.mark.parametrize("agent", AGENTS)
def test_a_surplus_goes_to_the_battery_and_never_to_the_tank(env_id, agent):
    env = gym.make(env_id, fleet=site(), requests=[-2, -9, 1, 1, 1, 1, 1, 1])
    history = list(steps(env, agent))
    assert [info["dispatch_kw"][1] >= 0 for _, info, _ in history] == [True] * len(history)
    assert history[0][2][0] == pytest.approx(2, abs=1e-5)  # the first surplus filled the battery
    assert env.unwrapped.ceiling_hours() == pytest.approx(6)
    assert sum(reward for reward, _, _ in history) <= 6 + 1e-9


@pytest.mark.parametrize("env_id", [ONE_WAY, CROSSING])
def test_no_action_refuels_and_the_ceiling_is_that_of_a_linear_program(env_id):
    rng = np.random.default_rng(0)
    for seed in range(6):
        power, capacity = rng.uniform(1, 2, 4), rng.uniform(2, 8, 4)
        energy, gain = capacity * rng.uniform(0.3, 1, 4), np.array([0.9, 0, 0.6, 0])
        requests = rng.normal(1.5, 2.5, 24)
        fleet = Fleet(power, energy, capacity_kwh=capacity, charge_efficiency=gain)
        env = gym.make(env_id, fleet=fleet, requests=requests)
        fuel = np.array([energy] + [left for _, _, left in steps(env, "random", seed)])[:, 1::2]
        assert (np.diff(fuel, axis=0) <= 1e-12).all()
        if env_id == CROSSING:
            best = oracles.crossing_survival(power, energy, requests, 1.0, capacity, gain)
        else:
            best = oracles.survival(power, energy, requests, 1.0, capacity=capacity, gain=gain)
        assert env.unwrapped.ceiling_hours() == pytest.approx(best, abs=1e-4)


def test_a_generator_tops_up_the_battery_but_not_another_generator():
    fleet = Fleet([2, 1, 1], [0, 100, 0], capacity_kwh=[2, 100, 50], charge_efficiency=[1, 0, 0])
    env = gym.make(CROSSING, fleet=fleet, requests=[0, 0, 0, 3])
    flows = np.array([info["dispatch_kw"] for _, info, _ in steps(env, "heuristic")])
    assert flows == pytest.approx(np.array([[-1, 1, 0], [-1, 1, 0], [0, 0, 0], [2, 1, 0]]))


def test_mpc_spares_the_fuel_when_a_surplus_is_coming():
    requests = np.array([2, -2, 4, 0.0])
    env = gym.make(ONE_WAY, fleet=site(battery_kwh=2, fuel_kwh=3), requests=requests)

    clock = itertools.count()

    def forecast(obs, hours):
        return np.append(requests, np.zeros(9))[next(clock) + hours.astype(int)]

    assert total(env, "time-to-go") < 3
    assert total(env, make_agent("mpc", env, forecast=forecast, margin=0)) == 4


def test_the_hand_rule_keeps_some_charge_beside_generators():
    fleet = Fleet([10] * 5, [40, 60, 80, 80, 100], charge_efficiency=[0.9, 0.8, 0.7, 0, 0])
    env = gym.make(ONE_WAY, fleet=fleet)
    lead = [total(env, "heuristic", seed) - total(env, "time-to-go", seed) for seed in range(20)]
    assert np.mean(lead) > 1


def test_drawn_fleets_may_never_charge():
    env = gym.make(ONE_WAY, charge_efficiency=0)
    energy = np.array([left for _, _, left in steps(env, "heuristic")])
    assert (np.diff(energy, axis=0) <= 0).all() and env.unwrapped.requests_kw[:24].min() < 0
    with pytest.raises(ValueError, match="charge_efficiency"):
        gym.make(ONE_WAY, charge_efficiency=1e-300)
    with pytest.raises(ValueError, match="or 0 for a generator"):
        Fleet([1], [1], charge_efficiency=1e-300)


def test_a_file_marks_a_generator_with_a_zero(tmp_path):
    path, notes = tmp_path / "site.csv", []
    path.write_text("name,power_kw,capacity_kwh,charge efficiency (%)\nA,5,10,90\nB,8,99,0\n")
    fleet = read_fleet(path, explain=notes.append)
    assert fleet.charge_efficiency.tolist() == [0.9, 0] and "1 generator with a tank" in notes[0]
    assert Fleet.from_dict(fleet.to_dict()).charge_efficiency.tolist() == [0.9, 0]


@pytest.mark.parametrize("options", [{}, {"warm_up": 2}, {"round_trip": 1.0}])
def test_an_adequacy_study_has_one_tank_for_each_pass(options):
    """Three shortfalls of 4 kWh each meet a battery of 2 kWh, refilled each time, and 3 kWh."""
    demand = [14, 8, 14, 8, 14, 8]
    agents = ["pop", "lpf", "heuristic"]
    with warnings.catch_warnings(record=True) as cautions:
        warnings.simplefilter("always")
        study = adequacy_study(site(2, 3), demand, FIRM, years=2, agents=agents, **options)
    for caution in cautions:  # burned fuel is no free energy, so only the battery's can count
        assert "with 1.8 kWh less" in str(caution.message)
    assert study.unserved_kwh["with_fleet"] == pytest.approx([3, 3])
    assert "1 store and 1 generator with a tank" in repr(study) and "not refilled" in repr(study)
    assert study.to_dict()["inputs"]["round_trip"] == [1, 1]


def test_an_adequacy_study_of_generators_alone_and_of_several_years():
    fleet = Fleet([2], [3], charge_efficiency=0)
    demand = Requests([12, 8, 12, 8], step_hours=4380)
    with pytest.warns(UserWarning, match="one tank of fuel for a whole pass, which is 2 years"):
        study = adequacy_study(fleet, demand, Generators([10], np.inf, 5000), years=2)
    assert study.unserved_kwh["with_fleet"][0] == pytest.approx(4 * 4380 - 3)
    assert "nothing in it charges" in repr(study)


@pytest.mark.parametrize(
    ("text", "warned"),
    [
        ("kW,kWh,Fuel (gal)\n10,27,\n8,150,30", ["every row counts as a store"]),
        ("kW,kWh,Diesel (L)\n10,27,0\n8,150,120", ["every row counts as a store"]),
        ("kW,Capacity (kWh or gal),Charge efficiency\n10,27,1\n8,30,0", ["no volume is converted"]),
        ("kW,kWh,Charge efficiency,Fuel (gal)\n10,27,1,\n8,150,0,30", []),
        ("kW,kWh,Fuel,Fuel cost,Tank (litres)\n10,27,none,1.5,200\n8,150,none,2.5,300", []),
    ],
)
def test_fuel_that_the_model_would_miss_gets_a_warning(tmp_path, text, warned):
    (tmp_path / "fleet.csv").write_text(text)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        read_fleet(tmp_path / "fleet.csv")
    assert len(caught) == len(warned)
    assert all(words in str(each.message) for words, each in zip(warned, caught, strict=True))
