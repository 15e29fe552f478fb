"""A table to spread over partitions, and the comparison of two fits of it."""

import numpy as np
import pandas as pd

QUICK = {"draws": 400, "tune": 100, "chains": 2, "n_jobs": 1, "random_seed": 1}


def table(n):
    """The errors are skewed and of unequal variance. Only the last rows have the site "alone"."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "z", "noise"])
    data["site"] = np.where(np.arange(n) >= n - 60, "alone", rng.choice(["east", "north"], n))
    data["firm"], data["w"] = np.arange(n) // 5, rng.integers(1, 4, n)
    data["exposure"] = rng.uniform(-1, 0, n)
    eta = 0.5 * data["x"] - 0.3 * data["z"] + (data["site"] == "alone")
    errors = (rng.gamma(4, size=n) - 4) / 2 * (1 + np.abs(data["x"]) / 2)
    data["y"] = 1 + eta + errors + rng.normal(size=n // 5).repeat(5)
    data["event"] = rng.logistic(size=n) < eta
    data["count"] = rng.poisson(np.exp(eta + data["exposure"]))
    return data


def assert_same_posterior(found, expected):
    """Allow four Monte Carlo errors in each mean, and five in each standard deviation."""
    first, second = found.summary(), expected.summary()
    assert first.index.equals(second.index)
    error = np.sqrt(sum(1 / np.minimum(s["ess_bulk"], 800) for s in (first, second)))
    assert (np.abs(first["mean"] - second["mean"]) < 4 * error * second["sd"]).all()
    assert (np.abs(np.log(first["sd"] / second["sd"])) < 5 * error / np.sqrt(2)).all()
