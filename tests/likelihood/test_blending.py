"""The blended likelihood against its own formula, against plain EL, and against sandwiches."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from pymc_bel._mcmc.density import log_posterior
from pymc_bel._moments.expansion import Shrinking
from pymc_bel._moments.families import table
from pymc_bel._priors.prior import Prior
from pymc_bel._solver.solution import solve
from pymc_bel._tensor.kernels import symbolic_rows
from tests.likelihoods import likelihood_of, model_of

FAMILIES = {name: family for name, family in table.FAMILIES.items() if name != "own"}

TRUTH = np.array([0.3, 0.5, -0.4])


def draw(family, n, seed=0):
    rng = np.random.default_rng(seed)
    X = np.column_stack([np.ones(n), rng.uniform(-1.7, 1.7, (n, 2))])
    record, noise = FAMILIES[family], rng.exponential(size=n) - 1
    mean = record.inverse_link(X @ TRUTH)
    if not record.regression:
        return X[:, 1:] + noise[:, None], None
    if record.multiplicative:
        return X, mean * (1 + noise)
    if record.proportion and not record.binary:
        return X, rng.binomial(3, mean) / 3
    if record.bounded:
        return X, 1.0 * (rng.random(n) < mean if record.binary else rng.poisson(mean))
    return X, mean + noise


def density(equations):
    """Return the chain's log likelihood and gradient, as a function."""
    normal = equations.normal
    flat = Prior("flat", 1.0, np.zeros(normal.mean.size, bool)).settled(normal, proper=False)
    target = model_of(equations, flat).posterior(1.0)
    return lambda theta: log_posterior(target, np.array(theta))[:2]


def away(equations, distance):
    normal = equations.normal
    return normal.mean + distance * normal.standard_errors * np.resize([1, -1], normal.mean.size)


def test_a_linear_model_follows_the_formula_of_the_manual():
    X, y = draw("gaussian", 40)
    X[0, 1] = 9.0
    fit = sm.OLS(y, X).fit()
    h = fit.get_influence().hat_matrix_diag
    own = fit.resid**2 / (1 - h)
    v = own + h * np.maximum(own, fit.scale)
    m = v * (X @ np.linalg.inv(X.T * v @ X) * X).sum(axis=1)
    a = np.maximum((1 - np.maximum(m, h)) ** 12, 1e-4)
    widening = (stats.t.ppf(0.975, 37) / stats.norm.ppf(0.975)) ** 2
    equations = likelihood_of(X, y, blended=True)
    for distance in (0.5, 2.0, 4.0):
        theta = away(equations, distance)

        def dual(multiplier, errors=y - X @ theta):
            t = X @ multiplier
            z = np.maximum(1 + a * t * errors, 1e-300)
            return widening * (1 - a) * v @ t**2 / 2 - np.sum(np.log(z) / a)

        options = {"xatol": 1e-9, "fatol": 1e-11}
        best = optimize.minimize(dual, np.zeros(3), method="Nelder-Mead", options=options)
        assert density(equations)(theta)[0] == pytest.approx(best.fun, rel=2e-4)


def variants():
    for family in FAMILIES:
        for n in (60, 3000):  # With few rows a curved residual gives way to its line.
            yield pytest.param(family, n, {}, id=f"{family}-{n}")
        extras = {"groups": np.arange(600) % 150, "weights": np.arange(600) % 3 + 1.0}
        if FAMILIES[family].regression:
            extras["offset"] = np.cos(np.arange(600)) / 5
        yield pytest.param(family, 600, extras, id=f"{family}-grouped")
    yield pytest.param("gaussian", 300, {"adaptive": True}, id="adaptive")
    for family in ("gaussian", "poisson", "quantile"):
        yield pytest.param(family, 2000, {"partialled": True}, id=f"{family}-instruments")


@pytest.mark.parametrize(("family", "n", "extras"), list(variants()))
def test_the_gradient_and_the_tensor_form_agree_with_the_value(family, n, extras):
    import pytensor.tensor as pt

    X, y = draw(family, n)
    if extras.get("partialled"):
        noise = np.random.default_rng(1).normal(size=(n, 2))
        extras = extras | {"instruments": np.column_stack([X[:, :2], X[:, 2:] + noise])}
    equations = likelihood_of(X, y, family, blended=True, **extras)
    theta, at = away(equations, 1.0), density(equations)
    value, gradient = at(theta)
    normal = equations.normal
    quadratic = (theta - normal.mean) @ normal.precision @ (theta - normal.mean)
    assert -2 * value == pytest.approx(quadratic + normal.misfit, rel=0.5)
    if equations.kernel.smooth:
        steps = np.diag(1e-2 * normal.scales)
        slopes = [(at(theta + step)[0] - at(theta - step)[0]) / 2 for step in steps]
        assert_allclose(steps @ gradient, slopes, atol=2e-6, rtol=1e-3)
    G, counts = symbolic_rows(equations.kernel, pt.as_tensor(theta))
    (rows,) = equations.rows(theta)
    expected = (rows.scale * rows.columns).T - rows.shift
    assert_allclose(G.eval(mode="FAST_COMPILE"), expected, atol=1e-10)
    assert_allclose(counts, rows.counts)


@pytest.mark.parametrize("family", FAMILIES)
def test_it_tends_to_plain_el(family):
    gaps = []
    for n in (200, 2000, 40_000):
        equations = likelihood_of(*draw(family, n), family, blended=True)
        points = [away(equations, distance) for distance in (-2, -1, 1, 2)]
        plain = [solve(equations.stated(theta)).log_ratio for theta in points]
        gaps.append(np.abs(np.subtract([density(equations)(x)[0] for x in points], plain)).max())
    assert gaps[2] < min(gaps[0] / 10, 0.03 if FAMILIES[family].smooth else 0.1)


@pytest.mark.parametrize("groups", [None, np.arange(80) // 4])
@pytest.mark.parametrize("family", ["gaussian", "logistic", "quantile"])
def test_it_is_free_of_units(family, groups):
    X, y = draw(family, 80)
    change = np.array([[1, 40, 0], [0, 1e6, 1e-7], [0, 0, 1e-6]])
    unit = 1e5 if FAMILIES[family].loss_degree else 1.0
    first = likelihood_of(X, y, family, groups=groups, blended=True)
    second = likelihood_of(X @ change, unit * y, family, groups=groups, blended=True)
    theta = away(first, 1.5)
    moved = unit * np.linalg.solve(change, theta)
    assert density(second)(moved)[0] == pytest.approx(density(first)(theta)[0], rel=1e-3)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("groups", [None, np.arange(90) // 3])
def test_weights_equal_repeated_rows(family, groups):
    (X, y), counts = draw(family, 90), np.arange(90) % 4 + 1
    rows = np.repeat(np.arange(90), counts)
    weighted = likelihood_of(X, y, family, groups=groups, weights=1.0 * counts, blended=True)
    y, groups = (None if part is None else part[rows] for part in (y, groups))
    repeated = likelihood_of(X[rows], y, family, groups=groups, blended=True)
    theta = away(weighted, 1.5)
    tolerance = 1e-5 if FAMILIES[family].smooth else 0.02
    assert density(repeated)(theta)[0] == pytest.approx(density(weighted)(theta)[0], rel=tolerance)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_clusters_of_one_are_rows(family):
    X, y = draw(family, 50)
    rows, clusters = (
        likelihood_of(X, y, family, groups=g, blended=True) for g in (None, np.arange(50))
    )
    errors = clusters.normal.standard_errors
    assert_allclose(errors, rows.normal.standard_errors, rtol=0.03)


def test_a_level_of_one_row_gets_the_error_of_a_prediction():
    X, y = draw("gaussian", 200)
    X = np.column_stack([X, np.arange(200) == 0])
    errors = likelihood_of(X, y, blended=True).normal.standard_errors
    assert errors[3] == pytest.approx(sm.OLS(y, X).fit().bse[3], rel=0.03)


@pytest.mark.parametrize(("family", "rows"), [("logistic", 400), ("logistic", 30), ("poisson", 40)])
def test_a_separated_level_is_bounded_as_the_exact_likelihood_bounds_it(family, rows):
    X, y = draw(family, 2000)
    level = np.arange(2000) < rows
    X, y = np.column_stack([X, level]), y * ~level
    shrinking = Shrinking(np.arange(4) > 0)
    equations = likelihood_of(X, y, family, blended=True, shrinking=shrinking)
    normal, ridge = (
        equations.normal,
        np.square(equations.expansions.parts.part.expansion.ridge).sum(axis=0),
    )
    covariance = np.linalg.inv(normal.precision + np.diag(ridge))
    mean = covariance @ normal.precision @ normal.mean
    grid = np.linspace(-200, 5, 4000)
    eta = (X[level, :3] @ mean[:3])[:, None] + grid
    exact = special.softmax(
        -(FAMILIES[family].loss(0, eta, 0.5).sum(axis=0) + ridge[3] * grid**2) / 2
    )
    upper = np.interp(0.975, exact.cumsum(), grid)
    assert mean[3] + 1.96 * np.sqrt(covariance[3, 3]) == pytest.approx(upper, abs=1.0)
