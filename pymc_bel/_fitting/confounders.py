"""The controls that predict a treatment, as in double selection (Belloni et al. 2014).

Shrinking or dropping such a control hands its effect to the treatment, however weakly it predicts
the response. So these controls are found first, without the response, and are then left alone.
"""

import numpy as np
from numpy.random import SeedSequence
from scipy import sparse

from pymc_bel._mcmc.subsets.chains import Lengths, run_chains
from pymc_bel._mcmc.subsets.samplers import Approximate, Working
from pymc_bel._mcmc.subsets.structure import Structure
from pymc_bel._moments.regression import Regression
from pymc_bel._units.units import Units
from pymc_bel._utils.arrays import Array

LENGTHS = Lengths(draws=500, tune=200, chains=2, patience=0.0)
SPARE_ROWS = 200  # With as many beyond the coefficients, the errors' variance counts as known.
NORMAL = (100.0,)  # Degrees of freedom. Longer tails would take a rare treatment for outliers.
LEFT_OVER = 1.0  # Of the fitted treatment's sum of squares, in variances of one error.


def confounders(
    X: Array,
    treatment: Array,
    counts: Array,
    rows: int,
    free: np.ndarray,
    most: int,
    seed: SeedSequence,
) -> list[int]:
    """Return at most ``most`` columns that, with the ``free`` ones, give the fitted treatment.

    The treatment is fitted by the spike-and-slab average, in which columns that stand in for each
    other all count a little. Columns are then taken one by one until they span that fit.
    ``X`` may hold stand-ins with the covariances of many more ``rows``.
    """
    structure = Structure.build(~free, np.arange(free.size), {})
    roots = np.sqrt(counts)
    columns, target = roots[:, None] * X, roots * treatment
    sampler: Approximate | Working
    if rows == len(X) < X.shape[1] + SPARE_ROWS:
        sampler = Working.build(
            Regression(X, treatment, units=Units(weights=counts)), structure, tails=NORMAL
        )
    else:
        estimate = np.linalg.lstsq(columns, target)[0]
        variance = np.sum((target - columns @ estimate) ** 2) / (counts.sum() - free.size)
        normal, same = (
            (estimate, columns.T @ columns / variance),
            sparse.eye_array(free.size).tocsc(),
        )
        sampler = Approximate.build(same, structure, normal, counts.sum())
    fitted = columns @ run_chains(sampler, LENGTHS, seed)[0].mean(axis=(0, 1))
    enough = LEFT_OVER * np.sum((target - fitted) ** 2) / counts.sum()

    taken: list[int] = []
    waiting = np.flatnonzero(free).tolist()
    floors = 1e-10 * np.einsum("ij,ij->j", columns, columns)
    while waiting or (len(taken) < most and fitted @ fitted > enough):
        squares = np.einsum("ij,ij->j", columns, columns)
        gains = np.where(squares > floors, (fitted @ columns) ** 2 / (squares + floors), 0.0)
        j = waiting.pop() if waiting else int(gains.argmax())
        if not free[j]:
            if not gains[j] > 0:
                break
            taken.append(j)
        direction = columns[:, j] / np.sqrt(squares[j] + floors[j])
        fitted -= direction * (direction @ fitted)
        columns -= np.outer(direction, direction @ columns)
    return taken
