"""The reference posteriors, their data as modelled, and comparison within Monte Carlo error."""

import json
import os
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest

from pymc_bel import datasets

DATA = Path(__file__).parent / "data"
POSTERIORS = json.loads((DATA / "posteriors.json").read_text())


def standardise(table):
    return (table - table.mean()) / table.std()


def load(name):
    """Return X and y (None for the mean). The wage data come from the path in BEL_WAGE_CSV."""
    if name == "prostate":
        table = datasets.load_prostate()
        return standardise(table.drop(columns="lpsa")), table.lpsa - table.lpsa.mean()
    if name == "ozone":
        table = datasets.load_ozone().dropna().drop(columns=["month", "weekday"])
        table = standardise(table.assign(visibility=np.sqrt(table.visibility)))
        return table.drop(columns="ozone"), table.ozone
    if name == "wage":
        if "BEL_WAGE_CSV" not in os.environ:
            pytest.skip("set BEL_WAGE_CSV to the path of the wage data")
        table = standardise(pd.read_csv(os.environ["BEL_WAGE_CSV"]).drop(columns="PERSONID"))
        return table.drop(columns="LOGWAGE"), table.LOGWAGE
    table = pd.read_csv(DATA / f"{name}.csv")
    return (table.drop(columns="y"), table.y) if "y" in table else (table, None)


def each(statistic, draws, **options):
    """Apply an ArviZ diagnostic to each coordinate of (chain, draw, coordinate) draws."""
    return np.array([np.asarray(statistic(x, **options)).item() for x in np.moveaxis(draws, 2, 0)])


def assert_mean(values, expected, reference_ess=np.inf, sigmas=4.5):
    """Check the expectation of each coordinate against the errors of both sides."""
    values = np.asarray(values, dtype=float)
    ess = each(az.ess, values, method="mean")
    error = values.std(axis=(0, 1)) * np.sqrt(1 / ess + 1 / reference_ess)
    np.testing.assert_array_less(np.abs(values.mean(axis=(0, 1)) - expected), sigmas * error)


def assert_matches(draws, key):
    """Check means, standard deviations and 95% intervals against a reference posterior."""
    reference, draws = POSTERIORS[key], np.asarray(draws)
    ess = reference["ess"]
    assert_mean(draws, reference["mean"], ess)
    assert_mean((draws - reference["mean"]) ** 2, np.square(reference["sd"]), ess / 2, sigmas=5)
    for end, share in (("q025", 0.025), ("q975", 0.975)):
        below = (draws < reference[end]).astype(float)
        effective = np.minimum(each(az.ess, below, method="mean"), below[..., 0].size)
        error = np.sqrt(0.025 * 0.975 * (1 / effective + 2 / ess))
        np.testing.assert_array_less(np.abs(below.mean(axis=(0, 1)) - share), 5 * error)


def assert_mixes(draws):
    assert each(az.ess, np.asarray(draws)).min() >= 400
    assert each(az.rhat, np.asarray(draws)).max() <= 1.01
