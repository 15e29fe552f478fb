"""Checking the effects that Student's t errors find against the moments of a linear model.

That working likelihood takes the errors to be independent of the predictors. Where their spread
depends on one, it mistakes noisy rows for an effect, or a shift of the mode for one of the mean.
The moments ``x (y - x'b)`` assume no such thing, so there they decide.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special

from pymc_bel._mcmc.subsets.structure import Structure
from pymc_bel._moments.regression import Regression
from pymc_bel._selection.sets.credible_sets import CredibleSet
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.frequencies import power_of_repeats

DEPENDENT = 3.0  # Standard errors, from which the spread is said to depend on a predictor.
SLAB = 5.0  # The prior standard deviation of an effect, in its standard errors.
SURE = 0.995  # The moments' probability, from which an effect is left as it is.


class Doubt(NamedTuple):
    members: np.ndarray
    probability: float  # That the effect is one on the mean.


def _groups(
    sets: Sequence[CredibleSet], kept: np.ndarray, structure: Structure
) -> tuple[list[np.ndarray], np.ndarray]:
    """Return the coefficients that carry each effect, and mark those that are only adjusted for."""
    groups, alone, free = [each.members for each in sets], kept.copy(), structure.blocks < 0
    for members in groups:
        alone[members] = False
    groups += [structure.members[b] for b in np.unique(structure.blocks[alone & ~free])]
    for members in groups:
        free[structure.needed_by(members)] = True
    return [members for members in groups if not free[members[0]]], free


def _dependence(loads: Array, errors: Array) -> float:
    """Return the larger z score of the errors' sizes on a column and on its square.

    Sizes are ranked, so that outliers alone are no evidence.
    """
    ranks = pd.Series(np.abs(errors - np.median(errors))).rank().to_numpy() / (errors.size + 1)
    scores, columns = special.ndtri((1 + ranks) / 2) ** 2, np.array([loads, loads**2])
    columns -= columns.mean(axis=1, keepdims=True)
    spreads = np.linalg.norm(columns, axis=1) * scores.std()
    linear, square = columns @ scores / np.where(spreads > 0, spreads, np.inf)
    return float(max(abs(linear), square))


def _robust_score(estimate: float, loads: Array, errors: Array, counts: Array) -> float:
    """Return the estimate over its sandwich error, as a normal score.

    It has Satterthwaite's degrees of freedom, which are few if few rows carry the column.
    """
    freedom = (counts @ loads**2) ** 2 / (counts @ loads**4)
    ratio = estimate / math.sqrt(counts @ (loads * errors) ** 2)
    return float(-special.ndtri(max(special.stdtr(freedom, -ratio), 1e-300)))


def doubts(
    moments: Regression,
    draws: sparse.csc_array,
    structure: Structure,
    sets: Sequence[CredibleSet],
    kept: np.ndarray,
) -> list[Doubt]:
    """Judge each set, and each kept block outside them, by its part of the fitted values.

    These parts are the predictors of one small regression, whose moments give Wakefield's (2009)
    Bayes factor. A block's prior odds are those of the draws' share of blocks that are in.
    """
    (groups, free), X, mean = _groups(sets, kept, structure), moments.X, draws.mean(axis=0)
    if not groups:
        return []
    counts = moments.data.counts * power_of_repeats(X, moments.data.y, moments.data.counts)
    parts = np.column_stack([X[:, members] @ mean[members] for members in groups])
    roots, columns = np.sqrt(counts), np.column_stack([parts, X[:, free]])
    columns /= np.linalg.norm(columns, axis=0) + 1e-300
    response = moments.net_response - X @ mean + parts.sum(axis=1)
    loads = np.linalg.pinv(roots[:, None] * columns) / roots  # Of one copy of each row.
    estimates = loads @ (counts * response)
    spared = (1 - np.minimum(counts, 1) * np.sum(columns * loads.T, axis=1)).clip(min=1e-6)
    errors, found = response - columns @ estimates, []
    share = np.mean((draws != 0).mean(axis=0)[structure.blocks >= 0])
    for members, own, estimate in zip(groups, loads, estimates, strict=False):
        if _dependence(own, errors / np.sqrt(spared)) > DEPENDENT:
            score = max(_robust_score(estimate, own, errors / spared, counts), 0.0)
            odds = min(share * np.unique(structure.blocks[members]).size, 1.0)
            evidence = score**2 / (1 + SLAB**-2) / 2 - math.log(1 + SLAB**2) / 2
            found.append(Doubt(members, float(special.expit(math.log(odds) + evidence))))
    return [each for each in found if each.probability < SURE]


def corrected(draws: sparse.csc_array, found: Sequence[Doubt]) -> sparse.csc_array:
    """Zero each doubted effect in all but its probability's share of draws, evenly spaced."""
    chances, entries = np.ones(draws.shape[1]), draws.tocoo()
    for members, probability in found:
        chances[members] = probability
    own = chances[entries.col]
    stays = np.floor((entries.row + 1) * own) > np.floor(entries.row * own)
    places = entries.row[stays], entries.col[stays]
    return sparse.csc_array((entries.data[stays], places), shape=draws.shape)
