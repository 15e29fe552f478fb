"""Nonlinear least squares under weak priors; benchmarks/curves.py has more, on real data."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy.optimize import curve_fit

import pymc_bel as bel
from tests.model.helpers import INTERPRETED, draw

pytestmark = pytest.mark.filterwarnings("error::pymc_bel.BELWarning")


def saturating(m, x, top, half):
    return top * x / (half + x), [x / (half + x), -top * x / (half + x) ** 2]


def rise(m, x, top, rate):
    return top * (1 - m.exp(-rate * x)), [1 - m.exp(-rate * x), top * x * m.exp(-rate * x)]


def growth(m, x, top, middle, scale):
    share = 1 / (1 + m.exp((middle - x) / scale))
    slope = share * (1 - share)
    return top * share, [share, slope, slope * (middle - x)]


# The curve, x, the true parameters, the noise and the priors' scales.
CURVES = {
    "saturating": (saturating, np.repeat(np.geomspace(0.02, 1.1, 6), 2), [210, 0.06], 10, [500, 1]),
    "rise": (rise, np.linspace(80, 760, 14), [240, 5.5e-4], 0.1, [1e3, 1]),
    "growth": (growth, np.tile(np.linspace(120, 1600, 7), 5), [190, 730, 350], 20, [1e3] * 3),
}


def model_and_solution(name, prior=pm.HalfNormal, jiggle=0.0, **options):
    shape, x, truth, noise, scales = CURVES[name]
    y = shape(np, x, *truth)[0] + noise * np.random.default_rng(0).normal(size=x.size)
    solution, covariance = curve_fit(lambda x, *b: shape(np, x, *b)[0], x, y, truth)
    with pm.Model() as model:
        curve, slopes = shape(pt, x, *(prior(f"b{j}", sigma=s) for j, s in enumerate(scales)))
        residuals = y * (1 + jiggle) - curve
        bel.EmpiricalLikelihood("el", pt.stack([residuals * s for s in slopes], axis=1), **options)
    return model, solution, np.sqrt(np.diag(covariance))


@pytest.mark.parametrize("name", CURVES)
@pytest.mark.parametrize(("prior", "jiggle"), [(pm.HalfNormal, 0.0), (pm.Normal, 1e-13)])
def test_the_step_finds_least_squares(name, prior, jiggle):
    model, solution, errors = model_and_solution(name, prior, jiggle)
    (mode,) = bel.NormalApproxMH(model=model, **INTERPRETED).starter.modes
    found = np.exp(mode.mean) if prior is pm.HalfNormal else mode.mean
    np.testing.assert_array_less(abs(found - solution), 0.01 * errors)


@pytest.mark.parametrize("claim", [True, False])
def test_the_draws_stay_there(claim):
    model, solution, errors = model_and_solution("saturating", claim=claim)
    found = draw(100, 100, model=model, nuts_sampler="pymc", **INTERPRETED).posterior
    medians = [found[name].median() for name in ("b0", "b1")]
    np.testing.assert_array_less(abs(medians - solution), errors)


def test_improper_priors_do_not_favour_a_flat_curve():
    x = np.linspace(0, 5, 80)
    y = 3 * np.exp(-0.7 * x) + 0.1 * np.random.default_rng(0).normal(size=80)
    with pm.Model():
        size, decay = pm.Flat("size"), pt.exp(-pm.HalfFlat("rate") * x)
        bel.EmpiricalLikelihood("el", ((y - size * decay) * decay)[:, None] * np.vander(x, 2))
        (mode,) = bel.NormalApproxMH(**INTERPRETED).starter.modes
    solution = curve_fit(lambda x, a, b: a * np.exp(-np.exp(b) * x), x, y)[0]
    np.testing.assert_allclose(mode.mean, solution, rtol=1e-4)


@pytest.mark.slow
def test_steps_beside_smooth_moments_count_as_solved():
    x, t = np.random.default_rng(0).normal(5, 1, 80), np.linspace(0, 5, 80)
    X, y = np.c_[np.ones(80), t], 1.0 * (x + t > 7.5)
    with pm.Model():
        b, c = (pm.Normal(name, 0, 10, shape=2) for name in "bc")
        bel.EmpiricalLikelihood("smooth", bel.moments.logistic(X, y, b))
        bel.EmpiricalLikelihood("steps", bel.moments.quantile(X, x, c))
        (mode,) = bel.NormalApproxMH(**INTERPRETED).starter.modes
    assert abs(np.mean(x < X @ mode.mean[2:]) - 0.5) < 0.06


def test_a_curve_with_no_best_fit_is_reported():
    x = np.linspace(1, 10, 40)
    y = x + 0.01 * x**2 + 0.3 * np.random.default_rng(0).normal(size=40)  # It bends the wrong way.
    with pm.Model():
        curve, slopes = saturating(pt, x, pm.HalfNormal("top", 1e3), pm.HalfNormal("half", 1e3))
        bel.EmpiricalLikelihood("el", pt.stack([(y - curve) * s for s in slopes], axis=1))
        with pytest.raises(
            (bel.BELWarning, pm.exceptions.SamplingError), match="could not find the solution"
        ):
            bel.NormalApproxMH(**INTERPRETED)
