import numpy as np
import pytest
import statsmodels.formula.api as smf

import pymc_bel as bel


@pytest.mark.parametrize("prior", ["scad", "ridge", "adaptive_lasso", "horseshoe"])
def test_the_default_path_runs_from_least_squares_towards_zero(prostate, prior):
    path = bel.fit("lpsa ~ .", prostate, prior=prior, chains=1, random_seed=1).path()
    ols = smf.ols("lpsa ~ " + " + ".join(path.coef.columns), prostate).fit()
    assert (np.diff(path.gammas) > 0).all()
    assert ((path.coef.iloc[0] - ols.params[1:]).abs() < 0.75 * ols.bse[1:]).all()
    sizes = (path.coef * prostate.std()[path.coef.columns]).abs().drop(columns="lcavol").sum(axis=1)
    assert sizes.iloc[-1] < 0.5 * sizes.iloc[0]


@pytest.mark.parametrize("prior", ["lasso", "scad"])
def test_the_fit_lies_on_its_path(prostate, prior):
    fit = bel.fit("lpsa ~ .", prostate, prior=prior, random_seed=1)
    gap = fit.path([fit.gamma]).coef.iloc[0] - fit.coef
    assert (gap.abs() < 0.3 * fit.summary()["sd"][1:]).all()


def test_paths_do_not_depend_on_the_workers(fit):
    assert fit.path([9, 1], n_jobs=1).coef.equals(fit.path([1, 9], n_jobs=2).coef)


def test_rough_points_are_named(prostate):
    with pytest.warns(bel.BELWarning, match="Run longer"):
        fit = bel.fit("lpsa ~ .", prostate, draws=6, chains=1, random_seed=1)
    with pytest.warns(bel.BELWarning, match="mixed poorly at gamma = 2, 3"):
        fit.path([2, 3])


def test_bad_paths_are_refused(fit, sparse):
    for gammas in [[], [0, 1], [np.nan]]:
        with pytest.raises(ValueError, match="above 0"):
            fit.path(gammas)
    with pytest.raises(ValueError, match="penalises nothing"):
        bel.fit("y ~ a", sparse, prior="flat", random_seed=1).path()
