"""The solver behind a step."""

import numpy as np
import pytest

from der_env.kernels.balance import find_shift


@pytest.mark.parametrize("shape", ["random", "ties", "sorted", "six decades", "staircase"])
def test_the_solver_is_exact_in_a_bounded_number_of_passes(shape):
    rng, n = np.random.default_rng(0), 5000
    power, want, cap = rng.uniform(0.1, 1, (3, n))
    if shape == "ties":
        power, want, cap = np.full((3, n), 0.3)
    if shape in ("sorted", "staircase"):
        want.sort()
    if shape in ("six decades", "staircase"):
        power = np.geomspace(1e6, 1, n)
    if shape == "staircase":
        cap = np.full(n, 1e-7)
    passes = []
    for target in np.array([1e-6, 0.01, 0.3, 0.7, 0.999999]) * (power @ cap):
        shift, count = find_shift(power, want, cap, target, -1.0, 1.0, 0.0)
        assert power @ np.clip(want + shift, 0, cap) == pytest.approx(target, rel=1e-6)
        passes.append(count)
    assert max(passes) <= (60 if shape == "staircase" else 25)
