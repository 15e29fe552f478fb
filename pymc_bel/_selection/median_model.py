"""The rule "spike_slab": the data's evidence, weighed under a prior that allows exact zeros."""

import math

import numpy as np

from pymc_bel._likelihood.equations import Equations
from pymc_bel._mcmc.sampling import SHORT_DRAWS, SHORT_TUNE, sample
from pymc_bel._priors.prior import Prior
from pymc_bel._selection.ledoit_wolf import steady_precision
from pymc_bel._selection.light_tails import kurtosis
from pymc_bel._selection.rules import Candidates, Verdict
from pymc_bel._selection.signs import sign_probabilities
from pymc_bel._selection.subsets import project, sample_subsets
from pymc_bel._utils.arrays import Array

DRAWS = 4000


def median_model(
    equations: Equations, candidates: Candidates, seed: np.random.SeedSequence
) -> tuple[Verdict, Array]:
    """Keep the coefficients that are more probably in than out (Barbieri and Berger 2004).

    Also return draws of all the scaled parameters, over all subsets, projected on the kept ones.
    """
    centre_seed, subsets_seed = seed.spawn(2)
    first = equations.X.shape[1] - len(candidates.blocks)  # One if there is an intercept.
    blocks = np.full(equations.X.shape[1], -1)
    labels = candidates.blocks[candidates.penalized]
    blocks[first:][candidates.penalized] = np.unique(labels, return_inverse=True)[1]

    centre, precision = _centre(equations, centre_seed), steady_precision(equations)
    slab = math.sqrt(equations.size) / 2  # Half the standard error that one observation gives.
    rng = np.random.default_rng(subsets_seed)
    draws = sample_subsets(centre, precision, blocks, slab, DRAWS, rng)
    kept = (draws != 0).mean(axis=0) > 0.5
    verdict = Verdict(kept[first:], draws[:, first:] != 0, signs=sign_probabilities(draws)[first:])
    return verdict, project(draws, precision, kept)


def _centre(equations: Equations, seed: np.random.SeedSequence) -> Array:
    """Return the likelihood's mode, or its mean where that is the better estimate.

    The two differ by a term in the residuals' cubes, which fades as rows are added. It cancels
    part of the error of least squares if the tails are lighter than normal, and else adds to it.
    """
    mode = equations.approximation.mean
    if not kurtosis(equations) < 3 - math.sqrt(24 / equations.size):  # By one standard error.
        return mode
    flat = Prior("flat", 1.0, np.zeros(mode.size, bool))
    run = sample(equations, flat, draws=SHORT_DRAWS, tune=SHORT_TUNE, chains=1, seed=seed)
    return run.theta[0].mean(axis=0)
