import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import pymc_bel as bel
from tests import reference


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        pytest.param({"prior": "scad", "calibrate": 0.5, "offset": "c"}, marks=pytest.mark.slow),
        pytest.param({"gamma": "hyper", "intercept": False}, marks=pytest.mark.slow),
        pytest.param({"prior": "horseshoe", "groups": np.arange(200) // 2}, marks=pytest.mark.slow),
    ],
)
def test_the_model_of_a_loaded_fit_has_its_posterior(sparse, tmp_path, keywords):
    data = sparse.assign(a=100 * sparse["a"], y=sparse["y"] - 5)
    bel.fit("y ~ a + b + d", data, random_seed=1, **keywords).save(tmp_path / "fit.nc")
    fit = bel.load(tmp_path / "fit.nc")
    assert fit.model is fit.model
    idata = pm.sample(model=fit.model, chains=2, cores=1, random_seed=1, progressbar=False)
    names = [name for name in ("intercept", "beta", "gamma") if name in fit.idata.posterior]
    draws, table = np.dstack([idata.posterior[name] for name in names]), fit.summary()
    reference.assert_mean(draws, table["mean"].to_numpy(), table["ess_bulk"].to_numpy())
    assert_allclose(draws.std(axis=(0, 1)), table["sd"], rtol=0.15)
    assert bel.select(idata).selected == fit.select("interval").selected
