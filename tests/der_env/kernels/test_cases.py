"""Known answers: the stored cases, hand-worked steps, and episodes that rounding could decide."""

import json
from pathlib import Path

import numpy as np
import oracles
import pytest
from playing import fixed, total

CASES = json.loads((Path(__file__).parent / "dispatch.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_stored_case(case):
    episode = [case[key] for key in ("power_kw", "energy_kwh", "request_kw", "step_hours")]
    env = fixed(*episode)
    assert total(env, "optimal") == pytest.approx(case["survival_hours"], abs=1e-4)
    assert env.unwrapped.ceiling_hours() == pytest.approx(case["survival_hours"], abs=1e-4)
    env = fixed(*episode, env_id="DERFleetUnserved-v0")
    least = pytest.approx(case["unserved_kwh"], rel=1e-6, abs=1e-4)
    assert -total(env, "optimal") == least
    assert env.unwrapped.least_unserved_kwh() == least


@pytest.mark.parametrize(
    ("energy", "action", "request_kw", "dispatch", "hours"),
    [
        ([40, 80], [0, 0], 15, [5, 10], 1),  # a constant action is pop
        ([40, 80], [1, -0.5], 15, [10, 5], 1),  # a feasible dispatch stands
        ([40, 80], [1, -1], 16, [10, 6], 1),  # shifted up, the first is at its rating
        ([40, 80], [1, 0], 8, [6, 2], 1),  # shifted down by 0.4
        ([2, 80], [1, -1], 12, [2, 10], 1),  # the first holds only 2 kW for an hour
        ([2, 80], [-1, -1], 25, [5, 20], 0.4),  # 2 + 20 τ = 25 τ
        ([0, 80], [1, 1], 21, [0, 0], 0),
        ([40, 80], [1, 1], 0, [0, 0], 1),
    ],
)
def test_hand_worked_step(energy, action, request_kw, dispatch, hours):
    env = fixed([10, 20], energy, [request_kw, 0])
    env.reset()
    _, reward, terminated, _, info = env.step(np.float32(action))
    assert (reward, terminated) == (pytest.approx(hours), hours < 1)
    assert info["dispatch_kw"] == pytest.approx(dispatch)
    assert env.unwrapped.energy_kwh == pytest.approx(energy - hours * np.array(dispatch))


@pytest.mark.parametrize("seed", range(150))
def test_nothing_to_spare_is_survived_and_a_real_miss_is_not(seed):
    """Requests made by running each device until it is exactly empty."""
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 9)
    power = rng.integers(1, rng.choice([6, 200]), n) * rng.choice([0.1, 1, 1000])
    running = rng.permutation(30)[:, None] < rng.integers(1, 25, n)
    requests, energy = running @ power, power * running.sum(axis=0)
    step = rng.choice([1, 0.25, 1 / 6])
    env = fixed(power, energy, [*requests, 0], step, request_hours=1)
    assert total(env) == pytest.approx(31)
    assert env.unwrapped.ceiling_hours() == pytest.approx(31)
    env = fixed(power, energy * (1 - 1e-4), [*requests, 0], step, request_hours=1)
    assert total(env) < 30
    assert env.unwrapped.ceiling_hours() < 30


@pytest.mark.parametrize(
    ("power", "energy", "requests", "hours"),
    [
        ([1e6, 1], [1e7, 0.5], [1e6 + 1, 0], 0.5),  # a large request hides no small miss
        ([1e6, 1], [1e7, 5], [1e6 + 2, 0], 0),
        ([1e6, 1], [1e7, 1], [1e6, 1e6, 1e6 + 1, 0], 4),  # nor does it drain a small device
        ([1e6], [1e6], [1e6, 1, 1], 1),  # and leaves nothing behind
        ([0.1, 0.7], [0.3, 2.1], [0.8, 0.8, 0.8, 0], 4),
        ([1], [1 - 1e-7], [1, 0, 0, 1], 3),  # the env and the ceiling forgive alike
        ([1], [1 - 1e-5], [1, 0, 0, 1], 1 - 1e-5),
        ([1, 1], [3000, 1000], [1] * 2000 + [2] * 1000 + [0], 3001),
        ([1, 1], [1e9, 2], [1, 1, 2, 2, 2], 4),  # a time-to-go far beyond the horizon
    ],
)
def test_edges_of_the_tolerance(power, energy, requests, hours):
    env = fixed(power, energy, requests)
    assert total(env) == pytest.approx(hours, abs=1e-6)
    assert env.unwrapped.ceiling_hours() == pytest.approx(hours, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["pop", "lpf"])
def test_rivals_converge_to_the_papers_formulas(rule):
    errors = {1: [], 1 / 10: [], 1 / 100: []}
    for seed in range(5):
        rng = np.random.default_rng(seed)
        power = rng.uniform(0.1, 1.5, 8)
        energy, requests = power * rng.uniform(0, 4, 8), rng.uniform(0.5, 3, 14)
        literal = oracles.paper_rule(rule, power, energy, requests)
        for step, found in errors.items():
            env = fixed(power, energy, requests, step, request_hours=1)
            found.append(abs(total(env, rule) - literal))
    coarse, middle, fine = (np.mean(found) for found in errors.values())
    assert coarse > middle > fine
    assert fine < 0.01


def test_lpf_takes_equal_ratings_in_index_order():
    from playing import steps

    _, info, _ = next(steps(fixed([2, 1, 2], [9, 9, 9], [4]), "lpf"))
    assert info["dispatch_kw"] == pytest.approx([2, 1, 1])
