"""The rule "spike_slab": the data's evidence, weighed under a prior that allows exact zeros."""

import math

import numpy as np
from scipy import sparse

from pymc_bel._likelihood.likelihood import Likelihood
from pymc_bel._mcmc.sampling import SHORT_DRAWS, SHORT_TUNE, Settings, sample
from pymc_bel._mcmc.subsets.structure import Structure
from pymc_bel._priors.prior import Prior
from pymc_bel._selection.ledoit_wolf import shrunk_precision
from pymc_bel._selection.light_tails import kurtosis
from pymc_bel._selection.rules import Candidates, Verdict
from pymc_bel._selection.sets.credible_sets import Alternatives
from pymc_bel._selection.sets.purity import design_columns
from pymc_bel._selection.signs import project, sign_probabilities
from pymc_bel._selection.subsets import sample_subsets
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import square_root

DRAWS = 4000


def median_model(
    likelihood: Likelihood, candidates: Candidates, seed: np.random.SeedSequence
) -> tuple[Verdict, Array]:
    """Keep the coefficients that are more probably in than out (Barbieri and Berger 2004).

    Also return draws of all the scaled parameters, over all subsets, projected on the kept ones.
    """
    centre_seed, subsets_seed = seed.spawn(2)
    first = likelihood.moments.shape.parameters - len(
        candidates.blocks
    )  # One if there is an intercept.
    blocks = np.full(likelihood.moments.shape.parameters, -1)
    labels = candidates.blocks[candidates.penalized]
    blocks[first:][candidates.penalized] = np.unique(labels, return_inverse=True)[1]

    centre, precision = _centre(likelihood, centre_seed), shrunk_precision(likelihood)
    slab = math.sqrt(likelihood.size) / 2  # Half the standard error that one observation gives.
    rng = np.random.default_rng(subsets_seed)
    draws = sample_subsets(centre, precision, blocks, slab, DRAWS, rng)
    kept = (draws != 0).mean(axis=0) > 0.5
    held, root = sparse.csc_array(draws), square_root(precision)
    structure, same = Structure(blocks, {}), sparse.eye_array(blocks.size, format="csc")
    sets = Alternatives(held != 0, structure, design_columns(likelihood, same, root, blocks < 0))
    verdict = Verdict(kept, held != 0, signs=sign_probabilities(draws), sets=sets.credible())
    return verdict.at(np.arange(first, kept.size)), project(held, root, kept).toarray()


def _centre(likelihood: Likelihood, seed: np.random.SeedSequence) -> Array:
    """Return the likelihood's mode, or its mean where that is the better estimate.

    The two differ by a term in the residuals' cubes, which fades as rows are added. It cancels
    part of the error of least squares if the tails are lighter than normal, and else adds to it.
    """
    mode = likelihood.normal.mean
    if not kurtosis(likelihood) < 3 - math.sqrt(24 / likelihood.size):  # By one standard error.
        return mode
    flat = Prior("flat", 1.0, np.zeros(mode.size, bool))
    run = sample(likelihood, flat, Settings(SHORT_DRAWS, SHORT_TUNE, 1, seed))
    return run.theta[0].mean(axis=0)
