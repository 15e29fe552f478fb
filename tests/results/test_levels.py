"""Effects do not depend on how a column's levels are stored."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymc_bel as bel

CODES = np.arange(200) % 3


@pytest.mark.parametrize(
    "levels",
    [
        pd.interval_range(0, 3),
        pd.date_range("2020", periods=3),
        pd.period_range("2020", periods=3, freq="Q"),
    ],
)
def test_levels_may_be_intervals_or_dates(sparse, tmp_path, levels):
    data = sparse.assign(f=pd.Categorical.from_codes(CODES, levels))
    fit = bel.fit("y ~ a + f", data, chains=2, random_seed=1)
    fit.save(tmp_path / "fit.nc")
    for each in (fit, bel.load(tmp_path / "fit.nc")):
        assert_allclose(each.effects()["mean"], fit.coef)
        assert_allclose(each.effects("a", at={"f": levels[1]})["mean"], fit.coef["a"])


@pytest.mark.parametrize("dtype", ["float16", ">f8"])
def test_any_numbers_may_group_the_rows(sparse, dtype):
    fit = bel.fit("y ~ a + log(f)", sparse.assign(f=(CODES + 1).astype(dtype)), random_seed=1)
    assert_allclose(fit.effects("a", by="f")["mean"], [fit.coef["a"]] * 3)
