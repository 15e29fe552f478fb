"""The blended likelihood in model blocks, beside that of fits."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import pymc_bel as bel
from tests.likelihoods import likelihood_of

RNG = np.random.default_rng(0)
X = np.column_stack([np.ones(60), RNG.exponential(size=(60, 2))])
Y = X @ [1, 0.5, 0] + RNG.normal(size=60) * (1 + X[:, 1] / 2)
Z = np.column_stack([X[:, :2], X[:, 2:] + RNG.normal(size=(60, 2))])


def log_likelihood(make, size=3, **keywords):
    with pm.Model() as model:
        beta = pm.Flat("beta", shape=size)
        bel.EmpiricalLikelihood("el", make(beta), likelihood="blended", **keywords)
    function = model.compile_logp(mode="FAST_COMPILE")
    return lambda theta: float(function({"beta": np.asarray(theta, float)}))


@pytest.mark.parametrize(
    ("make", "y", "keywords"),
    [
        (lambda b: bel.moments.linear(X, Y, b), Y, {}),
        (lambda b: bel.moments.linear(X, Y, b), Y, {"groups": np.arange(60) // 3}),
        (
            lambda b: bel.moments.logistic(X, Y > 1, b),
            Y > 1,
            {"family": "logistic", "weights": np.arange(60) % 3},
        ),
        (lambda b: bel.moments.quantile(X, Y, b), Y, {"family": "quantile"}),
    ],
)
def test_built_in_moments_get_the_likelihood_of_a_fit(make, y, keywords):
    fit = bel.fit_linear(X[:, 1:], y, prior="flat", chains=1, random_seed=0, **keywords)
    block = log_likelihood(make, **{k: v for k, v in keywords.items() if k != "family"})
    theirs = fit.model.compile_logp(mode="FAST_COMPILE")
    for theta in np.dstack([fit.idata.posterior[k] for k in ("intercept", "beta")])[0, :5]:
        assert block(theta) == pytest.approx(
            theirs({"intercept": theta[0], "beta": theta[1:]}), rel=2e-3
        )


def test_instruments_are_partialled_as_in_a_fit():
    equations = likelihood_of(X, Y, instruments=Z, blended=True, partialled=True)
    block, normal = (
        log_likelihood(lambda b: bel.moments.instrumental(X, Y, Z, b)),
        equations.normal,
    )
    step = np.array([0.0, 0.0, normal.standard_errors[2] / 3])
    ends = [block(equations.to_plain(normal.mean + k * step)) for k in (-1, 0, 1)]
    assert 2 * ends[1] - ends[0] - ends[2] == pytest.approx(
        step @ normal.precision @ step, rel=0.25
    )


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_moments_of_ones_own_have_about_the_curvature_of_built_in_ones(family):
    if family == "poisson":
        y, mean, model = np.round(np.abs(Y)), pt.exp, sm.families.Poisson()
    else:
        y, mean, model = Y, lambda eta: eta, sm.families.Gaussian()
    estimate = sm.GLM(y, X, model).fit().params
    own = log_likelihood(lambda b: X * (y - mean(X @ b))[:, None])
    precision = likelihood_of(X, y, family, blended=True).normal.precision
    assert own(estimate) == pytest.approx(0, abs=1e-6)
    for step in np.linalg.inv(np.linalg.cholesky(precision)):
        assert -own(estimate + step) - own(estimate - step) == pytest.approx(1, rel=0.3)


def test_a_mean_and_a_positive_scale_are_sampled():
    with pm.Model():
        mu, sigma = pm.Flat("mu"), pm.HalfFlat("sigma")
        G = pt.stack([Y - mu, (Y - mu) ** 2 - sigma**2], axis=1)
        bel.EmpiricalLikelihood("el", G, likelihood="blended")
        draws = pm.sample(600, tune=200, chains=1, random_seed=0, progressbar=False).posterior
    error = Y.std(ddof=1) / np.sqrt(60)
    assert_allclose(
        [draws["mu"].mean(), draws["sigma"].mean()], [Y.mean(), Y.std()], atol=error / 3
    )
    assert float(draws["mu"].std()) == pytest.approx(error, rel=0.2)


def test_new_data_and_what_has_no_estimate_are_refused():
    with pm.Model() as model:
        y = pm.Data("y", Y)
        bel.EmpiricalLikelihood("el", bel.moments.mean(y, pm.Flat("mu")), likelihood="blended")
        function = model.compile_logp(mode="FAST_COMPILE")
        assert function({"mu": Y.mean()}) == pytest.approx(0, abs=1e-8)
        pm.set_data({"y": Y + 1})
    with pytest.raises(ValueError, match="Build the model again"):
        function({"mu": Y.mean()})
    with pytest.raises(ValueError, match="Column 3 of X"):
        log_likelihood(lambda b: bel.moments.linear(np.c_[X, X[:, 1]], Y, b), 4)
    with pytest.raises(ValueError, match="1 moments for the 3 parameters"):
        log_likelihood(lambda b: Y - b.sum())
    with pytest.raises(ValueError, match="a matrix of moments"):
        bel.solve(X, likelihood="blended")


GROUPS = np.arange(60) // 6


@pytest.mark.parametrize(
    "make",
    [
        lambda b: bel.moments.linear(X, Y, b),
        lambda b: bel.moments.quantile(X, Y, b),
        lambda b: bel.moments.instrumental(X, Y, Z, b),
    ],
)
def test_arithmetic_on_built_in_moments_changes_nothing(make):
    plain = log_likelihood(make, groups=GROUPS)
    mapped = log_likelihood(lambda b: 2.0 * make(b)[:, ::-1], groups=GROUPS)
    assert mapped([1.2, 0.3, 0.1]) == pytest.approx(plain([1.2, 0.3, 0.1]))


def test_instruments_and_separated_outcomes_by_hand_are_the_built_in_ones():
    hits = 1.0 * (X[:, 2] > 1)
    for own, built_in in [
        (lambda b: Z * (Y - X @ b)[:, None], lambda b: bel.moments.instrumental(X, Y, Z, b)),
        (
            lambda b: X * (hits - pt.sigmoid(X @ b))[:, None],
            lambda b: bel.moments.logistic(X, hits, b),
        ),
    ]:
        found, expected = (log_likelihood(make)([1.2, 0.3, 0.1]) for make in (own, built_in))
        assert found == pytest.approx(expected, rel=1e-4)


def test_a_survey_gets_the_likelihood_of_a_fit():
    design = {"groups": GROUPS, "strata": GROUPS % 2, "sampling_weights": 1.5 + np.cos(Y)}
    fit = bel.fit_linear(X[:, 1:], Y, prior="flat", calibrate=True, random_seed=0, **design)
    block = log_likelihood(lambda b: bel.moments.linear(X, Y, b), calibrate=True, **design)
    point = {"intercept": 1.2, "beta": np.array([0.3, 0.1])}
    expected = fit.model.compile_logp(mode="FAST_COMPILE")(point)
    assert block([1.2, 0.3, 0.1]) == pytest.approx(expected, rel=2e-3)


def test_the_shares_of_a_simplex_are_blended_as_means():
    shares = 1.0 * (np.arange(60)[:, None] % 5 == [0, 1])
    with pm.Model() as model:
        p = pm.Dirichlet("p", np.ones(3))
        term = bel.EmpiricalLikelihood("el", shares - p[:2], likelihood="blended")
    expected = log_likelihood(lambda b: bel.moments.mean(shares, b), 2)([0.25, 0.1])
    found = model["el"].eval({p: [0.25, 0.1, 0.65]}, mode="FAST_COMPILE")
    assert term is model["el"]
    assert found == pytest.approx(expected, rel=0.08)
