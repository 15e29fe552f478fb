import numpy as np
import pymc as pm
import pytensor
import pytest

import pymc_bel as bel
from pymc_bel._likelihood.calibration import calibrated_power
from tests import reference
from tests.model.helpers import INTERPRETED, draw
from tests.quadrature import Grid

X = np.random.default_rng(0).exponential(size=(24, 2))
MU = np.array([0.9, 1.1])


def term_at(model, mu=MU):
    return model.compile_fn(model.potentiallogp, mode="FAST_COMPILE")({"mu": mu})


def mean_model(X=X, sigma=1.0, **options):
    with pm.Model() as model:
        bel.EmpiricalLikelihood("el", X - pm.Normal("mu", 1, sigma, shape=X.shape[1]), **options)
    return model


@pytest.mark.parametrize("likelihood", ["el", "tilted", "adjusted"])
@pytest.mark.filterwarnings("ignore:.*levels off")
def test_the_term_is_the_log_ratio(likelihood):
    counts, groups = np.arange(24) % 4, np.repeat(list("abcdefghijkl"), 2)
    G = X - MU
    summed = (counts[:, None] * G).reshape(12, 2, 2).sum(axis=1)
    for options, rows in (
        ({}, G),
        ({"weights": counts}, np.repeat(G, counts, axis=0)),
        ({"weights": counts, "groups": groups}, summed),
    ):
        model = mean_model(sigma=0.1, likelihood=likelihood, **options)
        assert term_at(model) == pytest.approx(bel.solve(rows, likelihood=likelihood).log_ratio)


def test_calibration_tempers_the_term():
    exact = bel.solve(X - MU).log_ratio
    assert term_at(mean_model(calibrate=0.4)) == pytest.approx(0.4 * exact)
    power = calibrated_power(X - X.mean(axis=0), None)
    assert term_at(mean_model(calibrate=True)) == pytest.approx(power * exact)


def test_outside_the_hull_the_term_has_no_mass_and_slopes_inwards():
    near, far = (term_at(mean_model(), np.full(2, mu)) for mu in (-1.0, -5.0))
    assert -np.inf < far < near < -1e10


def test_set_data_with_other_rows_and_columns():
    with pm.Model(coords={"column": [0, 1]}):
        data, mu = pm.Data("X", X), pm.Normal("mu", 0, 100, dims="column")
        bel.EmpiricalLikelihood("el", bel.moments.mean(data, mu))
        new = 50 + X.reshape(-1, 1)
        pm.modelcontext(None).set_dim("column", 1, [0])
        pm.set_data({"X": new})
        found = draw(**INTERPRETED).posterior["mu"]
    Grid(lambda mu: new - mu, (50.2, 53)).check(found, 0.0)


def test_a_calibration_does_not_outlive_its_data():
    with pm.Model() as model:
        bel.EmpiricalLikelihood("el", pm.Data("X", X) - pm.Normal("mu", shape=2), calibrate=True)
        power = calibrated_power(X - X.mean(axis=0))
        assert term_at(model, mu=X.mean(axis=0) + 0.1) == pytest.approx(
            power * bel.solve(X - X.mean(axis=0) - 0.1).log_ratio
        )
        pm.set_data({"X": X[:12]})
        with pytest.raises(ValueError, match="Build the model again"):
            term_at(model)


def test_the_model_can_still_be_transformed():
    with mean_model() as model:
        pm.Normal("later", model["mu"].sum(), 1)
    assert term_at(pm.observe(model, {"later": 2.0})) == pytest.approx(term_at(model))


@pytest.mark.slow
def test_map_and_hessian():
    table, _ = reference.load("skewed_mean")
    with pm.Model():
        mu = pm.Flat("mu", shape=20)
        bel.EmpiricalLikelihood("el", bel.moments.mean(table, mu))
        point = pm.find_MAP(progressbar=False)
        hessian = pm.find_hessian({"mu": table.mean().to_numpy()}, negate_output=False)
    np.testing.assert_allclose(point["mu"], table.mean(), atol=1e-3)
    np.testing.assert_allclose(-hessian, len(table) * np.linalg.inv(table.cov(ddof=0)), atol=1e-6)


def test_float32_models():
    with pytensor.config.change_flags(floatX="float32"), pm.Model():
        bel.EmpiricalLikelihood("el", bel.moments.mean(X[:, 0], pm.Laplace("mu", 0, 1)))
        found = draw(500, 300, **INTERPRETED).posterior["mu"]
    assert found.dtype == "float32"
    grid = Grid(lambda mu: X[:, 0] - mu, (0.2, 4.0))
    grid.check(found, -grid.points[:, 0])


def test_adjusted_el_warns_when_its_plateau_holds_the_mass():
    with pytest.warns(bel.BELWarning, match="levels off"):
        mean_model(np.random.default_rng(0).normal(size=(40, 12)), 5.0, likelihood="adjusted")


@pytest.mark.parametrize(
    ("moments", "options", "message"),
    [
        (lambda mu: np.where(X[3, 1] == X, np.nan, X) - mu, {}, "NaN in row 3, column 1"),
        (lambda mu: X[:2] - mu, {}, "2 rows for 2 constraints"),
        (lambda mu: X[:, :1] - X[:, 1] * mu[0], {}, "broadcast"),
        (lambda mu: pm.Data("wide", np.ones((9, 3))) - mu, {}, "shapes"),
        (lambda mu: X, {}, "no free variable"),
        (lambda mu: (X - mu).sum(), {}, "scalar"),
        (lambda mu: X - mu, {"groups": np.arange(24) % 2}, "2 groups for 2 constraints"),
        (lambda mu: X - mu, {"groups": [None, *range(23)]}, "no label in row 0"),
        (lambda mu: X - mu, {"weights": np.full(24, 0.5)}, "whole numbers"),
        (lambda mu: X - mu, {"weights": np.ones(5)}, "each of 24 rows"),
        (lambda mu: X - mu, {"calibrate": -1}, "calibrate"),
        (lambda mu: X - pm.Flat("flat"), {"likelihood": "adjusted"}, "improper"),
        (lambda mu: X - bel.SCAD("scad", 1.0, shape=2), {"likelihood": "adjusted"}, "improper"),
    ],
)
def test_bad_input_is_refused_when_the_model_is_built(moments, options, message):
    with pm.Model() as model, pytest.raises(ValueError, match=message):
        bel.EmpiricalLikelihood("el", moments(pm.Normal("mu", shape=2)), **options)
    assert not model.potentials
