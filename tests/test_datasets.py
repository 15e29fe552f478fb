import numpy as np

import pymc_bel as bel


def test_prostate():
    data = bel.datasets.load_prostate()
    assert data.shape == (97, 9)
    assert data.columns[-1] == "lpsa"
    assert round(data.lweight[31], 2) == 6.11
    assert np.isfinite(data.to_numpy(float)).all()


def test_ozone_keeps_its_missing_values():
    data = bel.datasets.load_ozone()
    assert data.shape == (366, 13)
    assert len(data.dropna()) == 203


def test_each_call_gives_a_fresh_table():
    first = bel.datasets.load_prostate()
    first.loc[0, "age"] = -1
    assert bel.datasets.load_prostate().age[0] == 50
