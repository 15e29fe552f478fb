"""A few treated clusters borrow the covariance of the others' errors."""

import numpy as np
import pandas as pd
import pytest

from pymc_bel._fitting.dataset import whole
from pymc_bel._fitting.estimation import likelihood_of
from pymc_bel._fitting.options import Options
from pymc_bel._fitting.scaling import Scaling
from pymc_bel._tables import from_formula

FLAT = Options(prior="flat")


def panel(rng, states, years, serial, treated):
    """Return a placebo law, and the covariance of a state's errors."""
    covariance = serial ** np.abs(np.subtract.outer(range(years), range(years)))
    data = pd.DataFrame({"s": np.arange(states).repeat(years), "t": np.tile(range(years), states)})
    data["treated"], data["post"] = 1 * (data.s < treated), 1 * (data.t >= years // 2)
    errors = rng.multivariate_normal(np.zeros(years), covariance, states).ravel()
    return data.assign(law=data.treated * data.post, y=errors), covariance


def law(formula, data, groups="s"):
    """Return the estimate and the standard deviation of the likelihood's normal approximation."""
    design = from_formula(formula, data, groups=groups, leniency=FLAT.leniency)
    scaling = Scaling.learn(design, FLAT)
    normal, j = likelihood_of(whole(design), scaling, FLAT).normal, design.names.index("law")
    place = j + design.intercept
    return scaling.units[j] * np.array([normal.mean[place], normal.standard_errors[place]])


@pytest.mark.parametrize(
    ("terms", "shuffled", "groups"),
    [
        ("law | s + t", True, "s"),
        ("law | s + t", True, ["s", "t"]),
        ("law + C(s) + C(t)", True, "s"),
        ("law + treated + post", True, "s"),
        ("law | s", False, "s"),
    ],
)
def test_one_treated_cluster_has_the_variance_that_all_have(terms, shuffled, groups):
    rng, found = np.random.default_rng(0), []
    for _ in range(10):
        data, covariance = panel(rng, 40, 12, 0.8, 1)
        data = data.sample(frac=1, random_state=rng) if shuffled else data
        found.append(law(f"y ~ {terms}", data, groups)[1])
    change = np.repeat([-1, 1], 6) / 6
    # Each has an error of 11%. Errors taken as independent give 0.56 of the truth.
    assert 0.9 < np.mean(found) / np.sqrt(change @ covariance @ change) < 1.25


def test_two_treated_clusters_that_agree_by_chance_are_not_taken_as_exact():
    rng, found = np.random.default_rng(0), []
    for _ in range(10):
        data, covariance = panel(rng, 40, 12, 0.8, 2)
        data.loc[data.s == 1, "y"] = data.y[data.s == 0].to_numpy()
        found.append(law("y ~ law | s + t", data)[1])
    change = np.repeat([-1, 1], 6) / 6
    # Their leverage alone would lend them 0.69 of the true standard deviation.
    assert np.mean(found) > 0.75 * np.sqrt(change @ covariance @ change / 2)
