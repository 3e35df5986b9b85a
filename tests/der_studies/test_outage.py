"""Outage studies: against a literal loop, linear programs, SciPy's estimator and REopt's site."""

import json
from dataclasses import replace

import numpy as np
import oracles
import pandas as pd
import pytest
from playing import same
from scipy import stats

from der_env import Fleet, Requests, outage_study
from der_studies.outage.rules import with_reserve
from der_studies.outage.simulation import OutageSimulation
from der_studies.outage.site import Site
from der_studies.outage.survival import SurvivalCurve

RULES = ["fuel-first", "time-to-go", "reserve"]
BATTERY = Fleet([10], [25])
SITE = Fleet([4, 3], [12, 40], charge_efficiency=[0.8, 0])
pytestmark = pytest.mark.filterwarnings("error")


def quick(fleet, demand, **options):
    return outage_study(fleet, demand, **{"ceiling_starts": 0} | options)


def sunny_days(days, mean_kw=1.0, swing_kw=3.2):
    """A load with an evening peak that ``SITE``'s generator can't meet alone, less solar."""
    hours = np.arange(24 * days)
    noise = np.random.default_rng(0).normal(0, 0.7, hours.size)
    return mean_kw + swing_kw * np.cos(2 * np.pi * (hours - 20) / 24) + noise


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "dt"), [(0, 1.0), (1, 0.5), (2, 0.25), (3, 2.0)])
def test_each_rule_is_the_literal_loop_and_none_outlasts_the_linear_program(seed, dt):
    rng = np.random.default_rng(seed)
    power, efficiency = rng.uniform(1, 2, 5), rng.uniform(0.8, 1, 5)
    capacity, gain = dt * rng.uniform(2, 9, 5), np.array([0.9, 0, 0.6, 0, 0.75])
    energy, charge = capacity * rng.uniform(0.5, 1, 5), rng.uniform(0, 1, 40)
    load, solar, reserve = rng.uniform(2, 9, 40), 12 * rng.random(40) ** 3, 1.3 * dt
    minimum = capacity * rng.uniform(0, 0.3, 5)
    fleet = Fleet(power, energy, efficiency, capacity_kwh=capacity, charge_efficiency=gain)
    with pytest.warns(UserWarning, match="has an efficiency of|below a store's minimum"):
        study = outage_study(
            fleet,
            Requests(load, dt),
            supply=solar,
            hours=24 * dt,
            critical_share=0.8,
            starting_charge=charge,
            minimum_kwh=minimum,
            reserve_hours=reserve,
            ceiling_starts=40,
        )

    for start in range(40):
        usable = np.maximum(charge[start] * (capacity + minimum) - minimum, 0)
        held = efficiency * np.where(gain > 0, usable, energy)
        requests = (0.8 * load - solar)[start : start + 24]
        full, round_trip = efficiency * capacity, efficiency * gain
        for rule in RULES:
            hours = oracles.outage_hours(rule, power, held, full, round_trip, requests, dt, reserve)
            assert study.survival_hours[rule][start] == pytest.approx(hours, abs=1e-6)
            assert study.survival_hours[rule][start] <= study.ceiling_hours[start]
        if start % 20 == 0:
            best = oracles.crossing_survival(power, held, requests, dt, full, round_trip)
            assert study.ceiling_hours[start] == pytest.approx(best, abs=1e-4)
    assert len({hours.sum() for hours in study.survival_hours.values()}) == 3


def test_a_case_worked_by_hand():
    """A battery of 2 kW and 2 kWh, and a generator of 1 kW and 3 kWh, with sun in hour 2.

    Fuel-first burns 2 kWh and wastes the sun, so 3 kWh are left for the rest. The reserve rule
    takes those 2 kWh from the battery, which the sun then refills.
    """
    fleet = Fleet([2, 1], [2, 3], charge_efficiency=[1, 0])
    study = outage_study(fleet, [1, 1, -2] + [1] * 9, reserve_hours=0, ceiling_starts=1)
    assert study.survival_hours["fuel-first"][0] == pytest.approx(6)
    assert study.survival_hours["reserve"][0] == pytest.approx(8) == study.ceiling_hours[0]


@pytest.mark.slow
def test_the_answers_for_reopts_site(data):
    load, factor, stored = (
        np.loadtxt(data / "reopt" / f"{name}.txt")
        for name in ("Load", "offline_pv_prod_factor", "StoredEnergy")
    )
    given = {"supply": 408.129 * factor, "starting_charge": stored / 616.119}
    alone = quick(Fleet([101.605], [616.119], charge_efficiency=0.829), load, **given)
    fleet = Fleet([101.605, 200], [616.119, 3086.42], charge_efficiency=[0.829, 0])
    both = outage_study(fleet, load, **given, ceiling_starts=10)
    assert both.reserve_hours == 0.5 and alone.reserve_hours is None
    for study, rule, answers in [
        (alone, "reserve", (0, 10.23, 78, 0.0009)),
        (both, "fuel-first", (30, 82.22, 154, 0.6723)),
        (both, "time-to-go", (36, 99.94, 178, 0.8477)),
        (both, "reserve", (36, 134.07, 265, 0.9108)),
    ]:
        whole = np.floor(study.survival_hours[rule])
        chance = round(study.chance(rule, 72), 4)
        assert (whole.min(), whole.mean().round(2), whole.max(), chance) == answers


@pytest.mark.slow
def test_the_reserve_is_chosen_by_the_chance_and_then_by_the_mean():
    demand = sunny_days(365, mean_kw=0.3, swing_kw=2.3)
    study = quick(SITE, demand, goal_hours=48)
    options = {"supply": (), "critical_share": 1, "starting_charge": None, "minimum_kwh": 0}
    site = Site.of(SITE, Requests(demand), longest_steps=336, **options)
    figures = {}
    for hours in (0.0, 0.25, 0.5, 1.0, 2.0, 4.0):
        lasted = OutageSimulation(site, threads=1).play(with_reserve(hours)).survival_hours
        figures[hours] = (lasted >= 48).mean(), lasted.mean()
    best_by_mean = max(figures, key=lambda hours: figures[hours][1])
    assert study.reserve_hours == max(figures, key=figures.get) != best_by_mean
    assert study.chance("reserve", 48) == figures[study.reserve_hours][0]
    assert "on this same series" in repr(study) and "Beware: at this site" not in repr(study)
    # Every reserve lasts so short a goal, and so the mean decides.
    assert quick(SITE, demand, goal_hours=1).reserve_hours == best_by_mean


def test_time_to_go_is_kept_if_no_reserve_does_better():
    study = quick(SITE, np.full(200, 5.0))
    assert study.reserve_hours is None and "follow that rule" in repr(study)
    same(study.survival_hours["reserve"], study.survival_hours["time-to-go"])


def test_a_poor_reserve_that_is_given_is_not_advised():
    study = quick(SITE, sunny_days(30), reserve_hours=0, goal_hours=24)
    assert study.chance(study.best_rule, 24) > study.chance("reserve", 24)
    assert f"The best rule is {study.best_rule}" in repr(study) and "follow that rule" in repr(
        study
    )
    assert "0 h (given)" in repr(study) and "same series" not in repr(study)


@pytest.mark.parametrize(
    ("hours", "wraps"),
    [(8760, True), (8784, True), (17544, True), (8761, False), (8736, False), (8808, False)],
)
def test_only_whole_years_wrap_round(hours, wraps):
    study = quick(BATTERY, np.full(hours, 10.0))
    assert study.survival_hours["reserve"][-1] == (2.5 if wraps else 1)
    assert study.to_dict()["wraps_round"] == wraps


def test_an_outage_that_wraps_round_meets_the_first_steps():
    demand = np.zeros(8760)
    demand[1] = 11
    study = outage_study(BATTERY, demand, hours=5, ceiling_starts=8760)
    assert study.survival_hours["reserve"][-3:].tolist() == [4, 3, 2]
    assert study.ceiling_hours[-3:].tolist() == [4, 3, 2]


def test_the_end_of_a_series_is_no_failure():
    study = quick(BATTERY, np.full(6, 5.0))  # every outage would last 5 h
    figures = study.to_dict()["rules"]["reserve"]
    assert (figures["least_hours"], figures["mean_hours"]) == (5, 5)
    assert figures["reached_end_of_series"] == 5 and not figures["mean_is_lower_bound"]
    assert [study.chance("reserve", hours) for hours in (4, 5, 5.1, 999)] == [1, 1, 0, 0]


def test_what_was_not_seen_is_unknown():
    study = outage_study(BATTERY, np.zeros(30))
    assert study.chance("reserve", 30) == 1 and study.worst_outage is None
    with pytest.raises(ValueError, match="unknown"):
        study.chance("reserve", 48)
    assert "at least 30.0" in repr(study) and "none failed" in repr(study)
    chances = study.to_dict()["rules"]["reserve"]["chances"]
    assert [entry["chance"] for entry in chances] == [1, 1, 1, None, None, None]
    json.dumps(study.to_dict(), allow_nan=False)


def test_the_curve_is_scipys_kaplan_meier_estimate():
    rng = np.random.default_rng(0)
    true_hours, window_hours = rng.integers(0, 30, 200) * 1.0, rng.integers(1, 60, 200) * 1.0
    seen = np.minimum(true_hours, window_hours)
    is_cut = true_hours >= window_hours
    # SciPy puts an end after a failure at the same time. Here it comes before.
    expected = stats.ecdf(stats.CensoredData.right_censored(seen - 0.5 * is_cut, is_cut)).sf
    curve = SurvivalCurve.of(seen, window_hours)
    chances = expected.evaluate(np.arange(1, 32) - 0.25)
    assert [curve.chance(hours) for hours in range(1, 32)] == pytest.approx(chances)
    assert curve.mean_hours == pytest.approx(chances.sum())


def test_each_multiple_is_just_enough():
    demand, goal = sunny_days(20), {"goal_hours": 36, "reserve_hours": 1}
    needs = quick(SITE, demand, chance=0.9, **goal).to_dict()["sizing"]["rules"]

    def chance(rule, stores=1.0, fuel=1.0):
        fleet = Fleet([4 * stores, 3], [12 * stores, 40 * fuel], charge_efficiency=[0.8, 0])
        return quick(fleet, demand, **goal).chance(rule, 36)

    for rule in RULES:
        stores, fuel = needs[rule]["stores_multiple"], needs[rule]["fuel_multiple"]
        assert chance(rule, stores=stores) >= 0.9 > chance(rule, stores=stores - 0.01)
        if fuel is None:
            assert chance(rule, fuel=100) < 0.9
        else:
            assert chance(rule, fuel=fuel) >= 0.9 > chance(rule, fuel=fuel - 0.01)


def test_multiples_worked_by_hand():
    def needs(fleet, load_kw):
        study = quick(fleet, np.full(100, load_kw), goal_hours=20, chance=1)
        row = study.to_dict()["sizing"]["rules"]["time-to-go"]
        assert ("Fuel adds no power" in repr(study)) == (load_kw == 8)
        return row["stores_multiple"], row["fuel_multiple"]

    assert needs(BATTERY, 5.0) == (4, None)  # 100 kWh, and there is no fuel to multiply
    assert needs(SITE, 2.0) == (0, 0.7)  # 40 kWh: the tank alone, or the battery and 28 kWh
    assert needs(SITE, 8.0) == (10, None)  # 160 kWh, and no fuel makes 7 kW into 8


def test_the_size_to_buy_counts_the_minimum_charge_and_the_losses():
    """A battery of 100 kWh keeps 20, and delivers 90% of the rest. So it lasts 7.2 h."""
    options = {"minimum_kwh": 20, "goal_hours": 14.4, "chance": 1}
    study = quick(Fleet([10], [80], efficiency=0.9), np.full(48, 10.0), **options)
    assert "2.00 times (20 kW, 200 kWh)" in repr(study)


@pytest.mark.slow
def test_the_reserve_is_chosen_again_for_another_size():
    """A small reserve saves the most fuel, but only a larger one meets nearly every peak."""
    demand, goal = sunny_days(20, mean_kw=0.3, swing_kw=2.3), {"goal_hours": 100}
    study = quick(SITE, demand, chance=0.99, **goal)
    row = study.to_dict()["sizing"]["rules"]["reserve"]
    assert row["reserve_hours_with_fuel"] != study.reserve_hours
    assert (
        f"* With this fuel, the site needs a reserve of {row['reserve_hours_with_fuel']:g} h"
        in repr(study)
    )
    assert "With this fuel" not in repr(quick(SITE, demand, chance=0.5, reserve_hours=1, **goal))
    for fuel, is_enough in ((row["fuel_multiple"], True), (row["fuel_multiple"] - 0.01, False)):
        larger = replace(SITE, energy_kwh=[12, 40 * fuel], capacity_kwh=None)
        assert (quick(larger, demand, **goal).chance("reserve", 100) >= 0.99) == is_enough


def test_a_rounded_step_still_reaches_the_goal():
    study = quick(SITE, Requests(np.full(240, 0.1), step_hours=0.333333), hours=72, chance=0.9)
    assert study.chance("reserve", 72) == 1 and "not enough" not in repr(study)


@pytest.mark.parametrize("step_hours", [1, 0.25])
@pytest.mark.parametrize(
    ("days", "wanted"), [(365, 100), (365, 365), (365, 366), (365, 74), (99, 100), (33, 100)]
)
def test_the_ceilings_starts_fall_at_every_time_of_day(days, wanted, step_hours):
    demand = Requests(np.zeros(round(24 * days / step_hours)), step_hours)
    starts = outage_study(BATTERY, demand, hours=1, ceiling_starts=wanted).ceiling_starts
    assert starts.size == wanted and np.ptp(np.diff(starts)) <= 1
    assert starts[0] == 0 and starts[-1] * step_hours >= 24 * days - 49
    in_sixths_of_day = np.bincount((starts * step_hours % 24 // 4).astype(int), minlength=6)
    assert in_sixths_of_day == pytest.approx(np.full(6, wanted / 6), rel=0.2)


def test_no_start_gets_two_ceilings():
    for wanted in range(35):
        starts = outage_study(BATTERY, np.zeros(30), hours=1, ceiling_starts=wanted).ceiling_starts
        assert np.unique(starts).size == starts.size == min(wanted, 30)


def test_a_share_of_the_load_is_taken_before_any_supply():
    load = Requests(np.full(50, 20.0 - 4), firm_kw=4)
    study = quick(BATTERY, load, critical_share=0.5, supply=np.ones(50))
    assert study.requests.request_kw[0] == 5 == study.survival_hours["reserve"][0]
    with pytest.warns(UserWarning, match="net of the site's own supply"):
        assert quick(BATTERY, [10, -4], critical_share=0.5).requests.request_kw.tolist() == [5, -4]


def test_the_starting_charge_is_paired_by_time_and_leaves_the_fuel_alone():
    times = pd.date_range("2025-03-01", periods=60, freq="h")
    demand = pd.Series(3.0, times[10:], name="Load (kW)")
    percent = pd.Series(np.arange(60.0) + 2, times, name="SoC (%)")
    study = quick(SITE, demand, starting_charge=percent)
    assert study.survival_hours["time-to-go"][0] == pytest.approx((0.12 * 12 + 40) / 3)
    assert quick(SITE, demand, starting_charge=0).survival_hours["reserve"][0] == pytest.approx(
        40 / 3
    )
    assert study.to_frame().index[0] == times[10]


def test_the_worst_outage_is_replayed():
    study = quick(SITE, sunny_days(20))
    worst, lasted = study.worst_outage, study.survival_hours["reserve"]
    assert worst.survival_hours == lasted[worst.start] == lasted[lasted < study.window_hours].min()
    assert worst.request_kw.size == int(worst.survival_hours) + 1
    assert (worst.request_kw > worst.most_kw).nonzero()[0].tolist() == [worst.request_kw.size - 1]
    assert (worst.stored_kwh[0], worst.fuel_kwh[0]) == (12, 40) and worst.fuel_kwh[-1] < 40


def test_threads_change_nothing_and_the_ceiling_is_beside_the_same_starts():
    one, two = (outage_study(SITE, sunny_days(10), ceiling_starts=4, threads=n) for n in (1, 2))
    assert one.to_dict() == two.to_dict() and one.ceiling_starts.size == 4
    for rule, figures in one.to_dict()["ceiling"]["rules"].items():
        assert figures["mean_hours"] == one.survival_hours[rule][one.ceiling_starts].mean()


def test_a_store_that_is_named_like_a_generator_gets_a_warning():
    with pytest.warns(UserWarning, match="'Diesel 1' counts as a store"):
        quick(replace(BATTERY, names=["Diesel 1"]), [1, 2])


def test_a_generator_that_loses_energy_gets_a_warning():
    with pytest.warns(UserWarning, match="20%, so its 40 kWh yield only 8 kWh"):
        study = quick(replace(SITE, efficiency=[0.9, 0.2]), [1, 2])
    assert "yield only 8 kWh" in repr(study)
    assert quick(replace(SITE, efficiency=[0.9, 1]), [1, 2]).to_dict()["warnings"] == []


def test_a_starting_charge_below_the_minimum_gets_a_warning():
    """The battery's minimum is a quarter of its capacity. The tank's minimum is no concern."""
    with pytest.warns(UserWarning, match="In 2 outages, the starting charge is below"):
        quick(SITE, np.ones(4), starting_charge=[0, 0.24, 0.25, 0.3], minimum_kwh=[4, 40])


@pytest.mark.parametrize(
    ("fleet", "options", "cause"),
    [
        (SITE, {"critical_share": 60}, "critical_share must be a number from 0 to 1"),
        (SITE, {"starting_charge": 50}, "starting_charge must be a number from 0 to 1"),
        (SITE, {"starting_charge": np.full(48, 50)}, "from 0 to 1, but step 0 has 50"),
        (SITE, {"starting_charge": [0.5]}, "it has 1 steps, and the demand 48"),
        (SITE, {"hours": 24, "goal_hours": 48}, "followed for only 24 h"),
        (SITE, {"hours": 2.5}, "whole multiple"),
        (SITE, {"chance": 95}, "chance must be a number from 0 to 1"),
        (SITE, {"chance": 0.9}, "a series of 48 h can't show the chance of lasting 72 h"),
        (BATTERY, {"reserve_hours": 1}, "needs both a store and a generator"),
        (Fleet([1], [1], charge_efficiency=0), {"starting_charge": 1}, "only generators"),
        (Fleet([1], [1], departure_hours=[3]), {}, "every store stays"),
        (Fleet(np.ones(20_000), 1), {}, "--ceiling-starts 0"),
    ],
)
def test_bad_arguments_are_refused(fleet, options, cause):
    with pytest.raises(ValueError, match=cause):
        outage_study(fleet, np.ones(48), **options)


def test_a_study_past_the_limit_is_refused():
    with pytest.raises(ValueError, match=r"10,596,096,000, above the limit.*--resample"):
        quick(BATTERY, Requests(np.ones(525_600), 1 / 60))
    with pytest.raises(ValueError, match="× devices is"):
        quick(Fleet(np.ones(4000), 1), np.ones(8760))
