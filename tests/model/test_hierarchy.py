"""Hierarchical priors whose scale may be near zero."""

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import pymc_bel as bel
from tests import reference
from tests.model.helpers import draw


def test_a_funnel_against_quadrature():
    """With a term for each group, the groups' means can be integrated out one by one."""
    samples = np.random.default_rng(0).normal(size=(3, 40))
    with pm.Model():
        means = pm.Normal("means", 0.1, pm.HalfNormal("tau", 0.3), shape=3)
        for j, sample in enumerate(samples):
            bel.EmpiricalLikelihood(f"el{j}", sample - means[j])
        found = draw(600, 200).posterior["tau"].values[..., None]

    axis, taus = np.linspace(-1.2, 1.2, 481), np.arange(0.5, 300) / 200
    points = 0.1 + taus[:, None] * stats.norm.ppf(np.arange(0.5, 2000) / 2000)
    heights = -(taus**2) / (2 * 0.3**2)
    for sample in samples:
        ratios = np.exp([bel.solve(sample - mu).log_ratio for mu in axis])
        heights += np.log(np.interp(points, axis, ratios, 0, 0).mean(axis=1))
    chances = special.softmax(heights)
    reference.assert_mean(found, chances @ taus)
    reference.assert_mean(1.0 * (found < 0.02), chances[taus < 0.02].sum())


@pytest.mark.slow
def test_a_parameter_for_each_row_mixes():
    rng = np.random.default_rng(0)
    x, variances = rng.normal(size=40), rng.uniform(0.5, 1.2, 40)
    y = 12 + 2 * x + rng.normal(0, np.sqrt(0.5 + variances))
    with pm.Model():
        b = pm.Normal("b", 0, 20, shape=2)
        means = pm.Normal("means", b[0] + b[1] * x, pm.HalfNormal("tau", 5), shape=40)
        moments = pm.math.stack([y - means, (y - means) ** 2 / variances - 1], axis=1)
        bel.EmpiricalLikelihood("el", moments)
        with pytest.warns(bel.BELWarning, match="cannot tell apart the unknowns in means"):
            tau = draw().posterior["tau"].values[..., None]
    assert reference.each(reference.az.ess, tau) > 100
    assert reference.each(reference.az.rhat, tau) < 1.03
