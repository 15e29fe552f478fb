"""Vector registers give NumPy's results, whatever the processor offers."""

import os
import platform
import subprocess
import sys

import numba
import numpy as np
import pytest

from pymc_bel._numba.lanes import WIDTH, add_totals, load, spread, store


@numba.njit
def exercise(matrix, column, out, totals):
    a, b = load(matrix, 0, column), load(matrix, 1, column)
    c, d = load(matrix, 2, column), load(matrix, 3, column)
    store(out, 0, column, a * b + spread(3.0))
    add_totals(totals, 0, 1, (a, b, c, d))


def test_against_numpy():
    matrix = np.random.default_rng(0).integers(-999, 999, (4, 19)).astype(float)
    for column in range(4):  # most of these are not aligned
        out, totals = np.zeros((1, 19)), np.ones((1, 6))
        exercise(matrix, column, out, totals)
        window, expected = slice(column, column + WIDTH), np.zeros(19)
        expected[window] = matrix[0, window] * matrix[1, window] + 3
        assert np.array_equal(out[0], expected)
        assert np.array_equal(totals[0], [1, *(1 + matrix[:, window].sum(axis=1)), 1])


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="names x86 features")
@pytest.mark.parametrize(("name", "features"), [("generic", ""), ("nehalem", "+sse4.2,-avx")])
def test_on_narrow_processors(name, features):
    environment = os.environ | {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features}
    command = [sys.executable, __file__]
    assert subprocess.check_output(command, env=environment, text=True).split() == ["4"]


if __name__ == "__main__":
    test_against_numpy()
    print(WIDTH)
