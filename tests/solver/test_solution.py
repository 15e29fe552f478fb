import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import optimize, special

import pymc_bel as bel
from pymc_bel._solver import hessian
from pymc_bel._solver.rows import Rows
from tests.reference import DATA

CASES = {case["name"]: case for case in json.loads((DATA / "log_ratio.json").read_text())}
LIKELIHOODS = ("el", "tilted")
seeded = settings(max_examples=300, derandomize=True, deadline=None, database=None)


@st.composite
def matrices(draw, whole=False):
    """Small matrices, about half of them feasible. Whole numbers often put zero on an edge."""
    q = draw(st.integers(1, 6))
    n = q + draw(st.integers(1, 30))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    if whole:
        return rng.integers(-1, draw(st.integers(2, 4)), (n, q)).astype(float), rng
    return rng.standard_t(draw(st.sampled_from([1, 3, 30])), (n, q)) + draw(st.floats(0, 1)), rng


def inside_by_linear_program(G):
    """Maximise the smallest weight among those that meet the constraints."""
    n, q = G.shape
    constraints = np.vstack([G.T, np.ones(n)])
    equalities = np.column_stack([constraints, constraints.sum(axis=1)])
    found = optimize.linprog(-np.eye(n + 1)[-1], A_eq=equalities, b_eq=np.eye(q + 1)[-1])
    return found.status == 0 and -found.fun > 1e-9


def mixing_matrix(rng, q):
    rotation = np.linalg.qr(rng.normal(size=(q, q)))[0]
    return rotation * rng.uniform(1, 30, q) @ rotation * 10.0 ** rng.integers(-100, 100, q)


@pytest.mark.parametrize("name", CASES)
def test_reference_values(name):
    expected, solution = CASES[name]["log_ratio"], bel.solve(CASES[name]["moments"])
    assert solution.converged
    assert solution.feasible == (expected is not None)
    expected = -np.inf if expected is None else expected
    assert solution.log_ratio == pytest.approx(expected, rel=1e-9, abs=1e-9)
    assert bel.solve(CASES[name]["moments"], likelihood="tilted").feasible == solution.feasible


@seeded
@given(matrices(), st.sampled_from(LIKELIHOODS))
def test_weights_are_a_distribution_that_meets_the_constraints(case, likelihood):
    G, _ = case
    solution = bel.solve(G, likelihood=likelihood)
    assert solution.converged
    assume(solution.feasible)
    w, exponents = solution.weights, G @ solution.multiplier
    assert w.sum() == pytest.approx(1, abs=1e-8)
    np.testing.assert_array_less(np.abs(w @ G), 1e-8 * np.abs(G).max(axis=0))
    log_w = (
        special.log_softmax(exponents)
        if likelihood == "tilted"
        else -np.log(len(G) * (1 + exponents))
    )
    np.testing.assert_allclose(w, np.exp(log_w), rtol=1e-6, atol=1e-12)
    assert solution.log_ratio == pytest.approx((log_w + np.log(len(G))).sum(), rel=1e-6, abs=1e-8)


@seeded
@given(st.booleans().flatmap(matrices), st.sampled_from(LIKELIHOODS))
def test_invariant_to_row_order_linear_maps_and_redundancy(case, likelihood):
    G, rng = case
    q = G.shape[1]
    expected = pytest.approx(bel.solve(G, likelihood=likelihood).log_ratio, rel=1e-6, abs=1e-6)
    redundant = np.hstack([G, G @ rng.normal(size=(q, 2)), np.zeros((len(G), 1))])
    for changed in (rng.permutation(G), G @ mixing_matrix(rng, q), redundant):
        assert bel.solve(changed, likelihood=likelihood).log_ratio == expected


@seeded
@given(st.booleans().flatmap(matrices))
def test_feasibility_agrees_with_a_linear_program(case):
    solution = bel.solve(case[0])
    assert solution.converged
    assert solution.feasible == inside_by_linear_program(case[0])
    assert np.isfinite(solution.log_ratio) == solution.feasible


@pytest.mark.parametrize("gap", [1e-3, 1e-10, 1e-40, 1e-200])
def test_two_points_have_a_closed_form(gap):
    expected = np.log(4) + np.log(gap) - 2 * np.log1p(gap)
    for likelihood in LIKELIHOODS[: 1 + (gap > 1e-100)]:
        assert bel.solve([-gap, 1], likelihood=likelihood).log_ratio == pytest.approx(expected)


@pytest.mark.parametrize("scale", [1e-300, 1e-160, 1e160, 1e300])
def test_units_whose_squares_overflow(scale):
    G = np.array(CASES["plain"]["moments"]) * [scale, 1, scale]
    assert bel.solve(G).log_ratio == pytest.approx(CASES["plain"]["log_ratio"])


@pytest.mark.parametrize("size", [1e9, 1e13, 1e18])
def test_an_outlier_does_not_hide_the_other_rows(size):
    G = np.array(CASES["plain"]["moments"])
    G[0] = [size, 0, 0]
    expected = bel.solve(G).log_ratio
    turned = G @ np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    assert np.isfinite(expected)
    assert bel.solve(turned).log_ratio == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("n", [257, 2049, 5000])
def test_many_rows_agree_with_a_general_optimiser(n):
    G = np.random.default_rng(n).uniform(-1, 1, (n, 7)) + 0.02
    found = optimize.root(lambda m: G.T @ (1 / (1 + G @ m)), np.zeros(7))
    assert bel.solve(G).log_ratio == pytest.approx(-np.log1p(G @ found.x).sum())


@pytest.mark.parametrize("q", [1, 3, 4, 8, 9, 21])
@pytest.mark.parametrize("n", [31, 256, 259, 600])
def test_the_hessian_and_its_inverse_agree_with_numpy(n, q):
    rng = np.random.default_rng([n, q])
    units = 10.0 ** rng.integers(-50, 50, q)
    columns, shift = rng.normal(size=(q, n)) * units[:, None], rng.normal(size=q) * units
    scale, counts, weights = rng.uniform(1, 3, (3, n))
    G = (columns * scale).T - shift
    expected = (G.T * counts * weights**2) @ G / np.outer(units, units)
    found = hessian.weighted_gram(Rows(columns, scale, shift, counts), weights)
    unitless = found[:q, :q] / np.outer(units, units)
    np.testing.assert_allclose(np.tril(unitless), np.tril(expected), rtol=1e-10)
    assert hessian.invert(found, q, 1e-7)
    inverse = found[:q, :q] * np.outer(units, units)
    np.testing.assert_allclose(inverse @ expected, np.eye(q), atol=1e-10)


@pytest.mark.parametrize("likelihood", [*LIKELIHOODS, "adjusted"])
def test_frequency_weights_equal_repeated_rows(likelihood):
    rng = np.random.default_rng(1)
    G, counts = rng.normal(0.3, 1, (40, 3)), rng.integers(0, 4, 40)
    weighted = bel.solve(G, weights=counts, likelihood=likelihood)
    repeated = bel.solve(np.repeat(G, counts, axis=0), likelihood=likelihood)
    assert weighted.log_ratio == pytest.approx(repeated.log_ratio)
    rows = np.repeat(np.arange(40), counts)
    np.testing.assert_allclose(
        weighted.weights, np.bincount(rows, repeated.weights, 40), atol=1e-10
    )


def test_a_row_of_weight_zero_does_not_widen_the_hull():
    assert not bel.solve([-1, 1, 2], weights=[0, 1, 1]).feasible


def test_adjusted_is_plain_with_the_published_row_and_finite_outside():
    G = np.array(CASES["outside_diagonally"]["moments"])
    extended = np.vstack([G, -np.log(len(G)) / 2 * G.mean(axis=0)])
    adjusted = bel.solve(G, likelihood="adjusted")
    assert adjusted.feasible
    assert adjusted.log_ratio == pytest.approx(bel.solve(extended).log_ratio)


def test_failure_is_reported_and_is_not_a_verdict():
    with pytest.warns(bel.BELWarning, match="did not converge"):
        solution = bel.solve(CASES["near_edge_1e-9"]["moments"], max_iter=1)
    assert not solution.converged
    assert not solution.feasible


def test_any_layout_is_read_and_left_unchanged():
    G = np.array(CASES["plain"]["moments"])
    frozen = G.copy()
    frozen.flags.writeable = False
    for given_as in (
        frozen,
        np.asfortranarray(G),
        np.repeat(G, 2, axis=0)[::2],
        pd.DataFrame(G).convert_dtypes(),
    ):
        assert bel.solve(given_as).log_ratio == pytest.approx(CASES["plain"]["log_ratio"])
        np.testing.assert_array_equal(np.asarray(given_as, dtype=float), G)


@pytest.mark.parametrize(
    ("G", "options", "message"),
    [
        ([[1, -1], [2, np.nan], [-1, 1]], {}, "NaN in row 1, column 1"),
        (pd.DataFrame({"age": [1, -1, np.inf]}), {}, "infinity in row 2, column 'age'"),
        (pd.DataFrame({"a": [1, None, -1], "b": 1.0}).convert_dtypes(), {}, "NaN in row 1"),
        (np.ma.masked_equal([1, -99, -1], -99), {}, "NaN in row 1"),
        (np.empty((0, 2)), {}, "shape"),
        (np.ones((2, 2, 2)), {}, "shape"),
        ([1j, -1], {}, "real numbers"),
        (["1,5", "2"], {}, "real numbers"),
        ([1, -1], {"weights": [0.5, 1]}, "whole numbers"),
        ([1, -1], {"weights": [1]}, "each of 2 rows"),
        ([1, -1], {"likelihood": "et"}, "likelihood must be"),
    ],
)
def test_bad_input_is_named(G, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bel.solve(G, **options)


@pytest.mark.parametrize(("level", "dtype"), [(1e5, float), (1e7, float), (0, np.float32)])
def test_a_constraint_that_is_redundant_but_for_rounding(level, dtype):
    for seed in range(20):
        Z = (np.random.default_rng(seed).normal(size=(100, 2)) + level).astype(dtype)
        mu = Z.mean(axis=0) + dtype(0.1)
        with_sum = np.c_[Z, Z.sum(axis=1)] - np.append(mu, mu.sum())
        assert bel.solve(with_sum).log_ratio == pytest.approx(bel.solve(Z - mu).log_ratio, rel=1e-5)


@pytest.mark.parametrize("gap", [1e-6, 1e-9])
def test_tilting_converges_near_an_oblique_face(gap):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        G = rng.normal(size=(15, 3))
        G[:, 0], G[:3] = np.abs(G[:, 0]), [[-gap, 1, 0], [-gap, -1, 1], [-gap, -1, -1]]
        turned = bel.solve(G @ rng.normal(size=(3, 3)), likelihood="tilted")
        assert turned.log_ratio == pytest.approx(
            bel.solve(G, likelihood="tilted").log_ratio, rel=1e-4
        )
