"""The lean compiler against Python, on what it lowers in its own way."""

import gc
import os
import subprocess
import sys
import weakref
from typing import NamedTuple

import numpy as np
import pytest

from pymc_bel._numba import jit
from pymc_bel._numba.jit import compiled, deferred


class Pair(NamedTuple):
    matrix: np.ndarray
    places: np.ndarray


@compiled
def cells(pair, start, stop, step):
    matrix, places = pair
    out, tally = np.ones((2, matrix.shape[1])), np.zeros(3, np.int64)
    for i in range(start, stop):
        for j in range(start, stop, step):
            out[-1, j] += matrix[i, places[j]] / 2 - i // 2 + j % 3
            tally[i] += 1
        out[0, np.uint64(1)] = i
    return out, tally


@compiled
def views(pair, k):
    row = pair.matrix[0]
    for i in range(k):
        row = pair.matrix[i].copy() if i % 2 else pair.matrix[i]
    borrowed = pair.matrix[1, 1:]
    return row, borrowed, pair.places


@deferred
def seldom(values, scale) -> tuple[int, float]:
    if scale < 0:
        raise ValueError("negative")
    return values.size, scale * values[-1]


@compiled
def branch(values, scale):
    return seldom(values, scale) if scale else (0, 0.0)


@deferred
def misdeclared(values) -> float:
    return values


@compiled
def calls_misdeclared(values):
    return misdeclared(values)


def pair():
    return Pair(np.arange(12.0).reshape(3, 4), np.array([3, -1, 0, -4]))


@pytest.mark.parametrize("limits", [(0, 3, 1), (-3, 2, 2), (2, 2, 1), (2, -1, -1), (-2, 1, -1)])
def test_cells_and_loops(limits):
    for found, expected in zip(cells(pair(), *limits), cells.py_func(pair(), *limits), strict=True):
        np.testing.assert_array_equal(found, expected, strict=True)


@pytest.mark.parametrize("k", range(4))
def test_arguments_live_exactly_as_long_as_their_views(k):
    given = Pair(pair().matrix.copy(), pair().places)
    watched = [weakref.ref(array) for array in given]
    found = views(given, k)
    del given
    gc.collect(0)
    assert all(array() is not None for array in watched)
    assert all(map(np.array_equal, found, views.py_func(pair(), k)))
    del found
    assert all(array() is None for array in watched)


def test_a_deferred_function_waits_for_its_first_call():
    assert branch(np.arange(3.0), 0.0) == (0, 0.0)
    assert jit.lean is None or not seldom.body.overloads
    assert branch(np.arange(3.0), 1.5) == (3, 3.0)
    with pytest.raises(ValueError, match="negative"):
        branch(np.arange(3.0), -1.0)


@pytest.mark.skipif(jit.lean is None, reason="Numba's own compiler does not read annotations.")
def test_an_error_in_compiling_a_deferred_function_reaches_python():
    with pytest.raises(Exception, match="No conversion from array"):
        calls_misdeclared(np.zeros(1))


@pytest.mark.slow
def test_a_callers_own_copy_of_a_function_serves_no_other(tmp_path):
    """The tilted solver holds a copy of `dot` from which LLVM has dropped unused arguments."""
    code = (
        "import numpy as np, pymc_bel as bel; from pymc_bel._numba.kernels import dot; "
        "bel.solve([-1.0, 3.0], likelihood='tilted'); print(dot(np.ones(3), np.arange(3.0)))"
    )
    empty = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert subprocess.check_output([sys.executable, "-c", code], env=empty).strip() == b"3.0"
