"""``der_env.dispatch``: against hand-worked cases, a root finder, and ``optimal_schedule``."""

import numpy as np
import pytest
from scipy.optimize import brentq

from der_env import Fleet, dispatch, optimal_schedule

pytestmark = pytest.mark.filterwarnings("error")


def random_fleet(rng, n=30):
    power, efficiency = rng.uniform(1, 5, n), rng.uniform(0.8, 1, n)
    capacity = power * rng.uniform(0.01, 4, n)
    return Fleet(
        power,
        capacity * rng.uniform(-0.1, 1.1, n).clip(0, 1),
        efficiency,
        capacity_kwh=capacity,
        charge_efficiency=rng.uniform(0.5, 1, n) * (rng.random(n) > 0.2),
    )


def test_the_step_decides_what_can_be_held():
    fleet = Fleet([10], [5])
    assert dispatch(fleet, 8, 0.25).output_kw == pytest.approx([8])
    assert dispatch(fleet, 8, 0.25).short_kw == 0
    assert dispatch(fleet, 8, 1).output_kw == pytest.approx([5])
    assert dispatch(fleet, 8, 1).short_kw == pytest.approx(3)
    with pytest.raises(TypeError, match="hours"):
        dispatch(fleet, 8)


def test_charging_fills_the_emptiest_store_and_never_a_generator():
    fleet = Fleet([10, 10, 10], [10, 30, 0], capacity_kwh=40, charge_efficiency=[0.5, 1, 0])
    assert dispatch(fleet, -12, 0.1).output_kw == pytest.approx([-10, -2, 0])
    too_much = dispatch(fleet, -25, 0.1)
    assert too_much.output_kw == pytest.approx([-10, -10, 0]) and too_much.short_kw == -5
    assert dispatch(Fleet([1], [1]), -3, 1).short_kw == -3  # with no capacity given, it is full
    assert not np.signbit(dispatch(fleet, 0, 1).output_kw).any()


@pytest.mark.parametrize("hours", [0.1 / 3600, 4 / 3600, 1.0])
@pytest.mark.parametrize("blend", [None, 1.5])
def test_it_is_the_formula_at_the_level_that_a_root_finder_gives(hours, blend):
    rng = np.random.default_rng(0)
    for _ in range(40):
        fleet = random_fleet(rng)
        p, x, span = fleet.power_kw, fleet.time_to_go_hours, blend or hours
        request = rng.uniform(-1, 1) * p.sum()
        if request > 0:
            height, slope, cap = x, 1.0, np.minimum(x / hours, 1)
        else:
            charges = fleet.charge_efficiency > 0
            gain = np.where(charges, fleet.charge_efficiency, 1)
            room_kw = (fleet.capacity_kwh - fleet.energy_kwh) / (gain * hours)
            height, slope = -x, 1 / (gain * fleet.efficiency)
            cap = np.minimum(room_kw / p, 1) * charges

        def at(level, p=p, height=height, slope=slope, cap=cap, span=span):
            return p * np.clip(slope * (height - level) / span, 0, cap)

        met = min(abs(request), p @ cap - 1e-9)
        level = brentq(lambda level, met=met: at(level).sum() - met, -20, 20, xtol=1e-15)
        answer = dispatch(fleet, request, hours, blend)
        assert answer.output_kw == pytest.approx(np.sign(request) * at(level), abs=1e-6)
        assert answer.output_kw.sum() + answer.short_kw == pytest.approx(request, abs=1e-7)
        assert (answer.short_kw == 0) == (abs(request) < p @ cap)
        assert (np.abs(answer.output_kw) <= p).all()


def test_an_unlimited_tank_still_meets_the_request():
    fleet = Fleet([10, 10], [20, 1e15], charge_efficiency=[0.9, 0])
    assert dispatch(fleet, 3.3, 4 / 3600).output_kw == pytest.approx([0, 3.3], abs=1e-5)


def test_it_is_the_first_row_of_the_optimal_schedule():
    fleet = random_fleet(np.random.default_rng(1))
    assert (dispatch(fleet, 30, 0.5).output_kw == optimal_schedule(fleet, [30], 0.5)[0]).all()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((np.nan, 1), "request_kw"),
        (([1, 2], 1), "request_kw"),
        ((1, 0.05 / 3600), "at least 0.1 s"),
        ((1, 1, 0.5), "must be at least the step"),
    ],
)
def test_bad_numbers_are_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        dispatch(Fleet([1], [1]), *arguments)


def test_a_fleet_that_the_rule_does_not_fit_is_refused():
    with pytest.raises(ValueError, match="without departure_hours"):
        dispatch(Fleet([1], [1], departure_hours=[2]), 1, 1)
    with pytest.raises(TypeError, match="Fleet"):
        dispatch([1, 2], 1, 1)
