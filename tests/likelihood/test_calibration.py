import numpy as np
import pytest

import pymc_bel as bel
from pymc_bel._likelihood.calibration import calibrated_power

QUICK = {"chains": 1, "draws": 200, "tune": 50, "n_jobs": 1, "progressbar": False}


@pytest.fixture
def G():
    return np.random.default_rng(0).exponential(size=(60, 4)) - 1


def test_power_compares_distances_with_and_without_each_row(G):
    rows = G - G.mean(axis=0)
    scatter = rows.T @ rows
    inside = sum(g @ np.linalg.solve(scatter, g) for g in rows)
    outside = sum(g @ np.linalg.solve(scatter - np.outer(g, g), g) for g in rows)
    assert calibrated_power(rows) == pytest.approx(inside / outside)


def test_equal_leverages_give_the_share_of_spare_rows():
    assert calibrated_power(np.vstack([np.eye(3), -np.eye(3)] * 2)) == pytest.approx(1 - 3 / 12)


def test_linear_maps_and_redundant_columns_change_nothing(G):
    mixed = G @ np.random.default_rng(1).normal(size=(4, 6)) * np.geomspace(1e-30, 1e30, 6)
    assert calibrated_power(np.c_[mixed, np.zeros(60)]) == pytest.approx(calibrated_power(G))


def test_weights_are_repeated_rows(G):
    counts = np.random.default_rng(2).integers(0, 4, len(G))
    repeated = np.repeat(G, counts, axis=0)
    assert calibrated_power(G, counts) == pytest.approx(calibrated_power(repeated))


def test_power_tends_to_one_at_the_rate_of_normal_theory():
    n, q = 100_000, 5
    power = calibrated_power(np.random.default_rng(3).normal(size=(n, q)))
    assert n * (1 - power) == pytest.approx(q + 2, rel=0.02)


def test_degenerate_moments_keep_the_power_in_range(G):
    assert calibrated_power(np.zeros((5, 2))) == 1
    assert calibrated_power(np.r_[G[:, :1], [[1e9]]]) == pytest.approx(0.2, abs=0.02)
    assert calibrated_power(G[:5] - G[:5].mean(axis=0)) == pytest.approx(0.2)


def test_the_prior_from_em_widens_with_the_likelihood():
    data = bel.datasets.load_prostate()
    plain, tempered = (bel.fit("lpsa ~ .", data, calibrate=c, random_seed=0) for c in (False, 0.25))
    np.testing.assert_array_equal(tempered.em_trace, plain.em_trace)
    assert tempered.gamma == pytest.approx(plain.gamma / 2)


@pytest.mark.filterwarnings("ignore::pymc_bel.BELWarning")
def test_calibration_mends_coverage_with_five_rows_a_predictor():
    rng, truth, covered = np.random.default_rng(4), np.arange(1.0, 11), {False: [], True: []}
    for seed in range(50):
        X = rng.normal(size=(50, 10))
        y = X @ truth + rng.normal(size=50)
        for calibrate, hits in covered.items():
            fit = bel.fit_linear(
                X, y, prior="flat", likelihood="el", calibrate=calibrate, random_seed=seed, **QUICK
            )
            lower, upper = np.quantile(fit.idata.posterior["beta"], [0.025, 0.975], axis=(0, 1))
            hits.append((lower < truth) & (truth < upper))
    # The standard error of each rate is about 0.013.
    assert 0.92 < np.mean(covered[True]) < 0.99
    assert np.mean(covered[True]) - np.mean(covered[False]) > 0.04
