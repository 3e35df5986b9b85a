"""Charge ratings, standby and no-load fuel: against a literal loop and a linear program."""

import json
import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import oracles
import pytest
from playing import same

import der_env
from der_env import Fleet, Generators, Requests, adequacy_study, dispatch, outage_study

RULES = ["fuel-first", "time-to-go", "reserve", "cycle"]
# A battery of 4 kW and 8 kWh, and a generator of 4 kW whose tank loses 1 kW more while it runs.
SITE = Fleet([4, 4], [8, 20], charge_efficiency=[1, 0], no_load_kw=[0, 1])
pytestmark = pytest.mark.filterwarnings("error")


def quick(fleet, demand, **options):
    return outage_study(fleet, demand, **{"ceiling_starts": 0} | options)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "dt"), [(0, 1.0), (1, 0.5), (2, 0.25), (3, 2.0)])
def test_each_rule_is_the_literal_loop_and_none_outlasts_the_linear_program(seed, dt):
    rng = np.random.default_rng(seed)
    power, efficiency = rng.uniform(1, 2, 5), rng.uniform(0.8, 1, 5)
    capacity, gain = dt * rng.uniform(3, 12, 5), np.array([0.9, 0, 0.6, 0, 0.75])
    energy, standby = capacity * rng.uniform(0.5, 1, 5), rng.uniform(0, 0.1, 5)
    charge_power = power * np.array([0.4, 0, 1.7, 1, 0.0 if seed % 2 else 0.8])
    no_load = np.where(gain == 0, power * rng.uniform(0.1, 0.4, 5), 0)
    load, solar, reserve = rng.uniform(2, 7, 30), 10 * rng.random(30) ** 4, 1.3 * dt
    real = {"charge_power_kw": charge_power, "standby_kw": standby, "no_load_kw": no_load}
    fleet = Fleet(power, energy, efficiency, capacity_kwh=capacity, charge_efficiency=gain, **real)
    options = {"hours": 24 * dt, "critical_share": 0.8, "reserve_hours": reserve}
    with pytest.warns(UserWarning, match="has an efficiency of|looks like solar"):
        study = outage_study(fleet, Requests(load, dt), supply=solar, ceiling_starts=30, **options)

    held, full, round_trip = efficiency * energy, efficiency * capacity, efficiency * gain
    columns = (power, held, full, round_trip, charge_power, efficiency * no_load)
    names = ("power", "energy", "capacity", "gain", "charge_power", "no_load")
    devices = [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]
    for start in range(30):
        requests = (0.8 * load + standby.sum() - solar)[start : start + 24]
        for rule in RULES:
            hours = oracles.real_outage_hours(rule, devices, requests, dt, reserve)
            assert study.survival_hours[rule][start] == pytest.approx(hours, abs=1e-6), rule
            assert hours <= study.ceiling_hours[start] + 1e-6
        if start % 15 == 0:
            at_best = power / (power + efficiency * no_load)
            site = (power, at_best * held, requests, dt, at_best * full, round_trip, charge_power)
            best = oracles.crossing_survival(*site)
            assert study.ceiling_hours[start] == pytest.approx(best, abs=1e-4)
    assert len({hours.sum() for hours in study.survival_hours.values()}) == 4


def test_no_load_fuel_by_hand():
    """For a load of 1 kW, the tank lasts 10 h. Run at 4 kW, it gives 16 kWh in four hours."""
    study = outage_study(SITE, np.ones(60), reserve_hours=0, goal_hours=20, ceiling_starts=1)
    first = {rule: hours[0] for rule, hours in study.survival_hours.items()}
    assert (first["fuel-first"], first["reserve"], first["cycle"]) == pytest.approx((18, 18, 24))
    assert study.ceiling_hours[0] == pytest.approx(24)
    assert (study.best_rule, study.cycle_reserve_hours, study.reserve_hours) == ("cycle", 0, 0)
    assert "follow the cycle rule" in repr(study) and "fuel that a generator" not in repr(study)
    assert json.loads(json.dumps(study.to_dict()))["best_rule"] == "cycle"
    assert "cycle" not in quick(replace(SITE, no_load_kw=0), np.ones(60)).survival_hours


@pytest.mark.slow
def test_the_answers_for_reopts_site(data):
    load, factor, stored = (
        np.loadtxt(data / "reopt" / f"{name}.txt")
        for name in ("Load", "offline_pv_prod_factor", "StoredEnergy")
    )
    sizes = [101.605, 200], [616.119, 3086.42]
    fleet = Fleet(*sizes, charge_efficiency=[0.829, 0], no_load_kw=[0, 50])
    given = {"supply": 408.129 * factor, "starting_charge": stored / 616.119, "reserve_hours": 0}
    study = quick(fleet, load, **given)
    answers = {"fuel-first": (51.7, 0.142), "reserve": (72.3, 0.462), "cycle": (92.3, 0.686)}
    for rule, answer in answers.items():
        mean_hours = np.floor(study.survival_hours[rule]).mean()
        assert (mean_hours.round(1), round(study.chance(rule, 72), 3)) == answer
    assert study.best_rule == "cycle"


def test_standby_and_the_charge_rating_grow_with_the_stores():
    """For 20 h, m stores need 20 × (2 + 0.25 m) kWh, and hold 10 m. So m is 8, and not 4.5."""
    store = Fleet([5], [10], standby_kw=0.25)
    needs = quick(store, np.full(50, 2.0), goal_hours=20, chance=1).to_dict()["sizing"]["rules"]
    assert needs["reserve"]["stores_multiple"] == 8

    # In the one sunny hour, m stores take m kWh, and then they must give 3.
    slow = Fleet([5], [0], capacity_kwh=10, charge_power_kw=1)
    study = quick(slow, np.tile([-50, 3], 4380), goal_hours=2, hours=2, chance=0.5)
    assert study.survival_hours["reserve"][0] == pytest.approx(1 + 1 / 3)
    assert study.to_dict()["sizing"]["rules"]["reserve"]["stores_multiple"] == 3
    dim = quick(slow, np.tile([-2, 3], 4380), goal_hours=2, hours=2, chance=0.5)
    assert dim.to_dict()["sizing"]["rules"]["reserve"]["stores_multiple"] is None


@pytest.mark.parametrize("blend", [None, 1.5])
def test_dispatch_keeps_to_the_charge_ratings(blend):
    fleet = Fleet([5, 5, 5], [0, 4, 8], capacity_kwh=100, charge_power_kw=[3, 8, 0])
    assert dispatch(fleet, -2, 0.01, blend and 0.1).output_kw == pytest.approx([-2, 0, 0])
    assert dispatch(fleet, -10, 0.01, blend and 0.1).output_kw == pytest.approx([-3, -7, 0])
    too_much = dispatch(fleet, -15, 0.01, blend)
    assert too_much.output_kw == pytest.approx([-3, -8, 0]) and too_much.short_kw == pytest.approx(
        -4
    )
    assert dispatch(fleet, 10, 0.01, blend).output_kw == pytest.approx([0, 5, 5])


@pytest.mark.filterwarnings("ignore:.*free energy")
@pytest.mark.parametrize("agent", ["time-to-go", "pop", "lpf", "heuristic"])
@pytest.mark.parametrize(("charge_kw", "unserved_kwh"), [(None, 4), (1, 7), (6, 2), (0, 8)])
def test_an_adequacy_study_charges_at_the_charge_rating(agent, charge_kw, unserved_kwh):
    """A surplus of 9 kW for an hour, and then two hours that are 4 kW short."""
    fleet = Fleet([4], [0], capacity_kwh=10, charge_power_kw=charge_kw)
    study = adequacy_study(fleet, [1, 14, 14], Generators([10], np.inf, 1), years=1, agents=[agent])
    found = study.to_dict()
    for side in (found["with_fleet"], *found["agents"].values()):
        assert side["eue_kwh"] == pytest.approx(unserved_kwh)


@pytest.mark.parametrize("field", ["charge_power_kw", "standby_kw", "no_load_kw"])
def test_whatever_leaves_a_field_out_says_so(field):
    fleet = Fleet([4, 4], [8, 20], charge_efficiency=[0.9, 0], **{field: [0, 1]})
    uses = [
        lambda: gym.make("DERFleet-v0", fleet=fleet),
        lambda: der_env.optimal_schedule(fleet, [1.0]),
    ]
    if field != "charge_power_kw":
        uses.append(lambda: dispatch(fleet, 1, 1))
        uses.append(lambda: adequacy_study(fleet, [1, 1], Generators([10], np.inf, 1), years=1))
    for use in uses:
        with pytest.warns(UserWarning) as caught:
            use()
        assert any(f"has {field}, but" in str(each.message) for each in caught)


def test_the_fields_survive_every_form_of_a_fleet():
    fleet = replace(SITE, charge_power_kw=[2, 0], standby_kw=[0.1, 0])
    forms = [Fleet.from_dict(fleet.to_dict()), pickle.loads(pickle.dumps(fleet))]
    for again in (*forms, der_env.read_fleet(fleet.to_frame())):
        for field in ("charge_power_kw", "standby_kw", "no_load_kw"):
            same(getattr(again, field), getattr(fleet, field))
    assert "standby_kw" not in Fleet([1], [1]).to_dict()


@pytest.mark.parametrize(
    "bad", [{"no_load_kw": 1}, {"standby_kw": -1}, {"charge_power_kw": np.nan}]
)
def test_a_field_that_makes_no_sense_is_refused(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        Fleet([1], [1], **bad)


def test_the_rules_are_known_before_the_slow_stages():
    seen = []
    outage_study(SITE, np.ones(60), goal_hours=20, chance=0.9, ceiling_starts=1, so_far=seen.append)
    stages = [(bool(each["ceiling"]), bool(each["sizing"])) for each in (s.to_dict() for s in seen)]
    assert stages == [(False, False), (True, False)] and "cycle" in repr(seen[0])
