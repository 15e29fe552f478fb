"""Triangles and moments of many rows, which take short cuts, against NumPy on all at once."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pymc_bel._utils.column_summary import ColumnSummary
from pymc_bel._utils.linear_algebra import leverages, regress, triangle


@pytest.mark.parametrize("gap", [1.0, 1e-2, 1e-7])
@pytest.mark.parametrize("unit", [1.0, 1e-170, 1e170])
def test_a_triangle_keeps_its_digits_however_collinear_the_columns(gap, unit):
    rng = np.random.default_rng(0)
    X, weights = rng.normal(size=(7000, 4)), rng.uniform(0.5, 2, 7000)
    X[:, 3] = X[:, 2] + gap * X[:, 3]
    Q, R = np.linalg.qr(np.sqrt(weights)[:, None] * X)
    found = triangle(unit * X, weights)
    assert_allclose(np.diag(found) / unit, np.abs(np.diag(R)), rtol=1e-8)
    assert_allclose(weights * leverages(unit * X, found), np.square(Q).sum(axis=1), rtol=1e-6)
    assert_allclose(regress(X, X @ np.ones((4, 1)), weights), 1, rtol=1e-6)


def test_merged_moments_are_those_of_the_repeated_rows():
    rng = np.random.default_rng(0)
    X, counts = rng.normal(size=(40_000, 3)) * [1, 0, 5] + [1e6, 0.1, 0], rng.integers(1, 4, 40_000)
    found = ColumnSummary.of(1.0 * counts[:1], X[:1]).merge(
        ColumnSummary.of(1.0 * counts[1:], X[1:])
    )
    repeated, rows = X.repeat(counts, axis=0), found.stand_ins(5)
    assert_allclose(found.deviations(1), repeated.std(axis=0, ddof=1), atol=1e-10)
    assert_allclose(rows.mean(axis=0), repeated.mean(axis=0))
    assert_allclose(np.cov(rows.T, ddof=0), np.cov(repeated.T, ddof=0), atol=1e-8)
    assert (rows[:, 1] == 0.1).all()
