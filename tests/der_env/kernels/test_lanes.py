"""Blocks of devices, against NumPy."""

import numba
import numpy as np
import pytest
from playing import same

from der_env.kernels.machine.lanes import blocks, highest, load, store, total, where, zeros


@numba.njit
def mixed(a, b, out):
    summed, top = zeros(), zeros()
    for i in blocks(a.size):
        x, y = load(a, i), load(b, i)
        store(out, i, where(x < y, (1.0 - x) / 2.0, x * y))
        summed += x
        top = where(y > top, y, top)
    return total(summed), highest(top)


@pytest.mark.parametrize("n", [1, 7, 8, 9, 16, 29])
def test_lanes_stop_at_the_last_device(n):
    a, b = np.random.default_rng(n).uniform(0, 1, (2, 40))
    a[n:], b[n:] = np.nan, 9
    b, out = b.astype(np.float32), np.full(40, -1, np.float32)
    assert mixed(a[:n], b[:n], out[:n]) == pytest.approx((a[:n].sum(), b[:n].max()))
    same(out[:n], np.where(a < b, (1 - a) / 2, a * b)[:n].astype(np.float32))
    assert (out[n:] == -1).all()
