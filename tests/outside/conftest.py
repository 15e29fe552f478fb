import numpy as np
import pandas as pd
import pytest
from scipy import special


@pytest.fixture(scope="package")
def people():
    """6,000 rows in clusters of five, with a response for each family."""
    rng, n = np.random.default_rng(1), 6000
    table = pd.DataFrame(rng.normal([1, 0, 0], size=(n, 3)), columns=["a", "b", "c"])
    table = table.assign(g=rng.choice(list("uvw"), n), town=np.arange(n) % 1200)
    table["c"] += table["a"] / 2
    eta = 0.5 * table["a"] - 0.5 * table["b"] + 0.2 * table["c"] - 0.5
    return table.assign(
        y=eta + rng.normal(size=n) * np.sqrt(0.5 + table["b"] ** 2 / 2),
        event=1 * (rng.random(n) < special.expit(eta)),
        count=rng.poisson(np.exp(eta)),
        cost=rng.gamma(2, np.exp(eta) / 2),
        wins=rng.binomial(1 + np.arange(n) % 4, special.expit(eta)),
        games=1 + np.arange(n) % 4,
        exposure=np.sin(np.arange(n)),
    )
