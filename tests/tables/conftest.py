import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    n = 60
    return pd.DataFrame(
        {
            "y": rng.normal(size=n),
            "a": rng.normal(size=n),
            "b": rng.uniform(1, 2, size=n),
            "g": np.resize(["u", "v", "w"], n),
            "h": np.resize(["p", "p", "q", "q"], n),
        },
        index=pd.RangeIndex(100, 100 + n),
    )
