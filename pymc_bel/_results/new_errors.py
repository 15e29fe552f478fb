"""How far a new observation may lie from a linear fit, learnt from its weighted residuals.

A residual of leverage h is too small by the root of 1 - h, and a new row's error is larger by the
root of 1 + h. Both leverages come from the posterior variance of the row's mean, so that they
allow for shrinkage, and exist with more columns than rows. The k-th of n residuals stands at the
level k / (n + 1), which allows for the doubt about the quantiles as conformal prediction does.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import stdtrit

from pymc_bel._fitting.estimation import Posterior
from pymc_bel._fitting.options import Options
from pymc_bel._results.absorbed_variance import absorbed_errors
from pymc_bel._results.weights import row_weights
from pymc_bel._tables import Design
from pymc_bel._tables.partitioned.rowless import require_rows
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import leverages, row_chunks, triangle

LARGEST_LEVERAGE = 0.9
# EL weights favour the rows that a shrunken fit suits, and new rows get no such favour. So they may
# lower the residuals' mean size by a share of only this much over the root of n.
LARGEST_GAIN = 0.7


@dataclass(frozen=True, eq=False)
class Reach:
    """The ends of the interval about the mean, for a row of no leverage, and what widens it."""

    ends: Array
    root: Array  # A row's leverage is the squared length of its product with this.

    def around(self, X: Array, intercept: bool, absorbed: Array) -> Array:
        return np.outer(self.ends, np.sqrt(1 + _squares(X, self.root, intercept) + absorbed))


@dataclass(frozen=True, eq=False)
class NewErrors:
    """The quantile function of a new error."""

    levels: Array
    values: Array
    size: float  # The number of residuals, in effect.
    freedom: float
    root: Array

    @classmethod
    def learn(cls, design: Design, options: Options, posterior: Posterior) -> Self:
        if not options.family_record.least_squares:
            raise ValueError(
                'interval="prediction" is for linear models, whose residuals can be moved from '
                f'row to row, and not for family="{options.family}". Leave it out for the '
                "interval of the fitted value, or fit the two quantiles with quantile=."
            )
        require_rows(design, 'interval="prediction"')
        assert design.y is not None
        counts = np.ones(len(design.X)) if design.weights is None else design.weights
        residuals = design.y - fitted(design.X, design.offset, posterior.mean, design.intercept)
        root = (posterior.pooled - posterior.mean) / np.sqrt(len(posterior.pooled))
        root = np.linalg.qr(root, mode="r") if len(root) > root.shape[1] else root
        variances = _squares(design.X, root, design.intercept)
        taken = np.zeros(len(counts))
        if design.absorbed is not None:
            taken = absorbed_errors(design).leverages
        noise = counts @ (residuals**2 + variances) / (counts @ (1 - taken))
        own = np.minimum(variances / noise, _ceilings(design, counts))
        leverage = np.minimum(own + taken, LARGEST_LEVERAGE)
        if variances.any():  # Blending widens the posterior, and a new row's leverage with it.
            root = root * np.sqrt((counts @ own) / (counts @ variances))

        telling = np.flatnonzero(taken < 0.999)  # A row that alone links levels has no residual.
        values = residuals / np.sqrt(1 - leverage)
        order = telling[np.argsort(values[telling])]
        values, weights = values[order], _weights(design, options, posterior, counts)[order]
        repeated = design.groups is None and design.weights is not None
        size = counts[order].sum() if repeated else _effective(counts[order])
        plain, weighted = (np.average(abs(values), weights=w) for w in (counts[order], weights))
        values *= max(1, plain / (weighted or 1) / (1 + LARGEST_GAIN / np.sqrt(size)))
        halves = weights / (2 * counts[order] if repeated else 2)
        # Of each residual, the places of its first copy and of its last.
        places = np.cumsum(weights)[:, None] - np.column_stack([weights - halves, halves])
        levels = (places.ravel() / weights.sum() * size + 0.5) / (size + 1)
        freedom = size * (1 - np.average(leverage[order], weights=counts[order]))
        return cls(levels, values.repeat(2), size, freedom, root)

    def reach(self, prob: float) -> Reach:
        """Interpolate, and beyond the outermost residuals extrapolate, as Student's t would."""
        wanted, df = np.array([1 - prob, 1 + prob]) / 2, max(self.size - 1, 1)
        after = np.searchsorted(self.levels, wanted).clip(1, len(self.levels) - 1)
        near = np.unique([after - 1, after])
        scores, knots = stdtrit(df, wanted), stdtrit(df, self.levels[near])
        median = np.interp(0.5, self.levels, self.values)
        ends = np.interp(scores, knots, self.values[near]) - median
        ends *= np.maximum(scores / stdtrit(df, self.levels[[0, -1]]), 1)
        ends *= stdtrit(max(self.freedom, 1), wanted[1]) / scores[1]
        return Reach(median + ends, self.root)


def fitted(X: Array, shift: Array | None, theta: Array, intercept: bool) -> Array:
    """Return the linear predictor of one vector of parameters."""
    return X @ theta[int(intercept) :] + theta[0] * intercept + (0.0 if shift is None else shift)


def _squares(X: Array, root: Array, intercept: bool) -> Array:
    found = np.empty(len(X))
    for rows in row_chunks(len(X)):
        products = X[rows] @ root[:, int(intercept) :].T + root[:, 0] * intercept
        found[rows] = np.einsum("ij,ij->i", products, products)
    return found


def _ceilings(design: Design, counts: Array) -> Array | float:
    """Bound each row's leverage by what least squares would give it, with the rest of its group."""
    if design.wide:
        return LARGEST_LEVERAGE
    X = design.X - np.average(design.X, axis=0, weights=counts) * design.intercept
    plain = design.intercept / counts.sum() + (leverages(X, triangle(X, counts)) if X.size else 0)
    if design.groups is not None:
        plain = plain * np.bincount(design.groups, counts)[design.groups]
    return np.minimum(plain, LARGEST_LEVERAGE)


def _weights(design: Design, options: Options, posterior: Posterior, counts: Array) -> Array:
    """Return the rows' EL weights; or their plain ones, if the fit has none."""
    try:
        weights = row_weights(design, options, posterior).to_numpy()
    except ValueError:
        return counts
    return weights if design.groups is None else weights[design.groups] * counts


def _effective(weights: Array) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))
