import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_bel as bel
from pymc_bel._likelihood.independence import independence_p_value
from pymc_bel._mcmc.density import log_posterior
from pymc_bel._moments.score import fit_score
from pymc_bel._priors.prior import Prior
from tests.likelihoods import likelihood_of, model_of

pytestmark = pytest.mark.filterwarnings("error::pymc_bel.BELWarning")

QUICK = {"chains": 2, "draws": 1000, "tune": 100, "n_jobs": 1, "progressbar": False}
ERRORS = {
    "normal": lambda rng, n: rng.normal(0, 3, n),
    "bimodal": lambda rng, n: rng.normal(rng.choice([-3, 3], n)),
    "t3": lambda rng, n: rng.standard_t(3, n),
    "skewed": lambda rng, n: rng.exponential(3, n) - 3,
}


def draw(errors, n=200, p=3, seed=0):
    """Return predictors of mean one, and a response with intercept 0 and slopes 1, 2, ..."""
    rng = np.random.default_rng(seed)
    X = rng.normal(1, 1, (n, p))
    return X, X @ np.arange(1, p + 1) + ERRORS[errors](rng, n)


def with_ones(X):
    return np.column_stack([np.ones(len(X)), X])


def estimate(X, y, **keywords):
    found = likelihood_of(X, y, adaptive=True, **keywords).normal
    return np.array([found.mean, found.standard_errors])


@pytest.mark.parametrize(
    ("errors", "score"),
    [("t3", lambda e: 4 * e / (3 + e**2)), ("bimodal", lambda e: e - 3 * np.tanh(3 * e))],
)
def test_fitted_score_is_close_to_the_true_one(errors, score):
    e = ERRORS[errors](np.random.default_rng(0), 20_000)
    fitted = fit_score(e - e.mean(), np.ones(e.size))(e - e.mean()) / e.var()
    assert np.mean((fitted - score(e)) ** 2) < 0.05 * np.mean(score(e) ** 2)


def test_score_has_the_derivative_and_integral_that_it_claims():
    e = ERRORS["skewed"](np.random.default_rng(0), 300)
    score, h = fit_score(e - e.mean(), np.ones(e.size)), 1e-5
    for function, slope in [(score.integral, score), (score, score.derivative)]:
        differences = (function(e + h) - function(e - h)) / (2 * h)
        np.testing.assert_allclose(differences, slope(e), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    ("errors", "most"), [("bimodal", 0.25), ("skewed", 0.3), ("t3", 0.7), ("normal", 1.1)]
)
def test_estimates_beat_least_squares_and_know_their_error(errors, most):
    ours, theirs, z = [], [], []
    for seed in range(40):
        X, y = draw(errors, p=10, seed=seed)
        mean, error = estimate(with_ones(X), y)
        ours.append(mean[1:] - np.arange(1, 11))
        theirs.append(np.linalg.lstsq(with_ones(X), y)[0][1:] - np.arange(1, 11))
        z.append(ours[-1] / error[1:])
    assert np.square(ours).sum() < most * np.square(theirs).sum()
    assert np.mean(np.abs(z) < 1.96) > 0.9  # 0.95, less four standard errors.


def test_the_level_is_the_mean_with_the_error_of_a_mean():
    X, y = draw("skewed", n=1000)
    mean, error = estimate(with_ones(X - X.mean(axis=0)), y)
    assert mean[0] == pytest.approx(y.mean())
    assert error[0] == pytest.approx((y - X @ mean[1:]).std() / np.sqrt(1000), rel=0.01)


def test_without_an_intercept_both_the_mean_and_the_shape_inform():
    rng = np.random.default_rng(1)
    x = rng.normal(3, 1, 20_000)
    mean, error = estimate(x[:, None], 2 * x + ERRORS["bimodal"](rng, x.size))
    # The information is var(x) I + mean(x)^2 / var(e), with I = 0.97 for these errors.
    assert error[0] == pytest.approx((x.size * (0.97 + 9 / 10)) ** -0.5, rel=0.03)
    assert abs(mean[0] - 2) < 4 * error[0]


def test_one_wild_response_does_not_move_the_slopes():
    X, y = draw("normal")
    y[0] += 1e3
    mean, error = estimate(with_ones(X), y)
    assert np.all(error[1:] < 0.35)  # Least squares has 0.21 without the outlier, 5 with it.
    assert np.all(np.abs(mean[1:] - [1, 2, 3]) < 4 * error[1:])


def test_units_signs_order_and_offsets_change_nothing():
    X, y = draw("skewed")
    X, units, offset = with_ones(X), np.array([1, 1e6, -1e-6, 3]), np.linspace(0, 1e-3, 200)
    mean, error = estimate((X * units)[::-1], -1e-4 * y[::-1] + offset, offset=offset)
    changed = [mean * units / -1e-4, error * np.abs(units) / 1e-4]
    np.testing.assert_allclose(changed, estimate(X, y), atol=1e-5)


def test_weights_are_repeated_rows():
    X, y = draw("bimodal")
    X, counts = with_ones(X), np.random.default_rng(1).integers(0, 4, len(y))
    repeated = estimate(np.repeat(X, counts, axis=0), np.repeat(y, counts))
    np.testing.assert_allclose(estimate(X, y, weights=counts * 1.0), repeated, atol=1e-5)


def test_normal_errors_keep_the_linear_moments():
    X, y = draw("normal")
    adaptive = likelihood_of(X, y, adaptive=True)
    np.testing.assert_array_equal(adaptive.stated(X[0]), likelihood_of(X, y).stated(X[0]))


@pytest.mark.parametrize("likelihood", ["el", "tilted", "adjusted"])
def test_compiled_density_and_gradient_match_the_tensor_moments(likelihood):
    X, y = draw("bimodal")
    counts = np.random.default_rng(1).integers(1, 3, len(y)) * 1.0
    equations = likelihood_of(X, y, weights=counts, adaptive=True)
    found = equations.normal
    flat = Prior("flat", 1.0, np.ones(3, bool)).settled(found, proper=False)
    target = model_of(equations, flat, likelihood, 1.0).posterior(1.0)
    theta = found.mean + found.standard_errors * [1, -2, 1]
    G = bel.moments.adaptive(X, y, theta, weights=counts).eval(mode="FAST_COMPILE")
    np.testing.assert_allclose(equations.stated(theta), G, atol=1e-9)

    def exact(theta):
        return bel.solve(equations.stated(theta), weights=counts, likelihood=likelihood).log_ratio

    value, gradient, _ = log_posterior(target, theta)
    assert value == pytest.approx(exact(theta), abs=1e-3 if likelihood == "tilted" else 1e-6)
    differences = [(exact(theta + h) - exact(theta - h)) / 2e-5 for h in 1e-5 * np.eye(3)]
    np.testing.assert_allclose(gradient, differences, rtol=2e-3)


def test_the_likelihood_vanishes_far_from_the_estimate():
    X, y = draw("t3")
    equations = likelihood_of(with_ones(X), y, adaptive=True)
    for direction in np.random.default_rng(0).normal(size=(20, 4)):
        assert bel.solve(equations.stated(1e4 * direction)).log_ratio < -200


@pytest.mark.parametrize("errors", ERRORS)
def test_independence_test_holds_its_level(errors):
    p_values = []
    for seed in range(60):
        X, y = draw(errors, n=100, seed=seed)
        p_values.append(independence_p_value(likelihood_of(with_ones(X), y, adaptive=True)))
    assert np.sum(np.array(p_values) < 0.05) <= stats.binom.ppf(0.999, 60, 0.05)


def test_a_model_block_warns_of_changing_spread_and_refuses_data_that_may_change():
    X, y = draw("normal")
    with pytest.warns(bel.BELWarning, match="spread or shape"):
        bel.moments.adaptive(X, (y - X @ [1, 2, 3]) * X[:, 0], np.zeros(3))
    with pm.Model(), pytest.raises(TypeError, match=r"not pm\.Data"):
        bel.moments.adaptive(X, pm.Data("y", y), np.zeros(3))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda X, y: {"X": X[:32], "y": y[:32]}, "30 more rows"),
        (lambda X, y: {"y": np.maximum(y, 6)}, "continuous errors"),
        (lambda X, y: {"y": X.sum(axis=1)}, "exact"),
        (lambda X, y: {"family": "quantile"}, "family"),
        (lambda X, y: {"instruments": X}, "instruments"),
        (lambda X, y: {"groups": np.arange(200) // 2}, "groups"),
    ],
)
def test_what_cannot_be_made_right_is_refused(change, message):
    X, y = draw("t3")
    with pytest.raises(ValueError, match=message):
        bel.fit_linear(**{"X": X, "y": y} | change(X, y), moments="adaptive", intercept=False)


@pytest.fixture(scope="module")
def fit():
    X, y = draw("bimodal", p=10)
    return bel.fit_linear(X[:100], y[:100], moments="adaptive", random_seed=0, **QUICK)


def test_the_posterior_stays_on_the_peak_with_ten_rows_a_predictor(fit):
    table = fit.summary().iloc[1:]
    assert table["sd"].mean() < 0.16  # Least squares has 0.34, and knowing the errors 0.11.
    assert np.all(np.abs(table["mean"] - np.arange(1, 11)) < 4 * table["sd"])
    assert "adaptive moments" in repr(fit)


def test_a_saved_fit_keeps_its_moments(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = bel.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit)
    np.testing.assert_allclose(loaded.weights, fit.weights)


def test_the_fits_model_has_its_likelihood():
    X, y = draw("bimodal", n=100)
    fit = bel.fit_linear(X, y, moments="adaptive", likelihood="el", random_seed=0, **QUICK)
    point = {"beta": fit.coef.to_numpy(), "intercept": fit.intercept}
    model = fit.model
    term = model.compile_logp(model.potentials, mode="FAST_COMPILE")(point)
    assert term == pytest.approx(np.log(100 * fit.weights).sum(), abs=1e-6)


def test_folds_learn_from_their_own_rows_however_few_are_held_out():
    X, y = draw("bimodal", n=100)
    noise = np.random.default_rng(1).normal(size=100)
    fit = bel.fit_linear(np.c_[X, noise], y, moments="adaptive", gamma=1, random_seed=0, **QUICK)
    assert set(fit.coef.index[:3]) <= set(fit.select("cv", n_jobs=1, progressbar=False).selected)


def test_a_fit_warns_of_changing_spread_and_says_when_it_stayed_linear():
    X, y = draw("normal")
    plain, fit = (
        bel.fit_linear(X, y, moments=moments, random_seed=0, **QUICK)
        for moments in ("linear", "adaptive")
    )
    assert fit.coef.equals(plain.coef)
    assert "no gain" in repr(fit)
    with pytest.warns(bel.BELWarning, match="heteroskedasticity"):
        bel.fit_linear(X, (y - X @ [1, 2, 3]) * X[:, 0], moments="adaptive", random_seed=0, **QUICK)
    with pytest.raises(ValueError, match='"linear" or "adaptive"'):
        bel.fit_linear(X, y, moments="cubic")
