import numpy as np
import pandas as pd
import pytest

import pymc_bel as bel


@pytest.fixture(scope="session")
def prostate():
    return bel.datasets.load_prostate()


@pytest.fixture(scope="session")
def fit(prostate):
    return bel.fit("lpsa ~ .", prostate, random_seed=1)


@pytest.fixture(scope="session")
def sparse():
    """Two of five predictors matter. None is centred."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(3, 1, (200, 5)), columns=list("abcde"))
    return X.assign(y=4 + 2 * X["a"] - X["b"] + rng.normal(size=200))


@pytest.fixture(scope="session")
def instrumented():
    """Only x1 matters, but x2 predicts well, because it shares the error."""
    rng = np.random.default_rng(1)
    Z, error = rng.normal(size=(1000, 3)), rng.normal(size=1000)
    x1 = Z[:, 0] + 0.5 * Z[:, 2] + 0.5 * error + rng.normal(size=1000)
    x2 = Z[:, 1] + error
    return pd.DataFrame(Z, columns=["z1", "z2", "z3"]).assign(x1=x1, x2=x2, y=1 + x1 + error)
