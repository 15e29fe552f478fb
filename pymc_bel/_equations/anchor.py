"""The estimate at which a blended likelihood is fixed, and the residuals' line through it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from pymc_bel._equations.compiled import Data
from pymc_bel._equations.families.record import Family
from pymc_bel._equations.families.table import fill_residuals
from pymc_bel._equations.separation import check_overlap
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import leverages, regress, triangle
from pymc_bel._utils.statistics import spread

WEAKEST_RIDGE = 2.5**-2  # The precision of a standardised coefficient (Gelman et al. 2008).
WIDE = 0.5  # The standard error of a linear predictor from which a tangent stops serving.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)


class Anchor(NamedTuple):
    """Near ``theta``, the residuals are ``residuals - slopes * X (t - theta)``."""

    theta: Array
    residuals: Array
    slopes: Array
    variances: Array  # Of the residuals, by the family's own model, up to a common factor.
    ridge: Array  # The precisions that held ``theta`` back, in the units of the slopes.


class Shrinking(NamedTuple):
    """Which coefficients have a prior that shrinks them, and the most that an anchor may."""

    columns: np.ndarray
    strongest: float = math.inf


def _averaged(
    function: Callable[[Array], Array], data: Data, theta: Array, spreads: Array | None
) -> Array:
    """Average a function of the linear predictor over normal errors of these ``spreads``."""
    eta = theta @ data.regressors + (data.offset if data.offset.size else 0.0)
    if spreads is None:
        return function(eta)
    parts = (w * function(eta + x * spreads) for x, w in zip(_NODES, _WEIGHTS, strict=True))
    return sum(parts) / _WEIGHTS.sum()


def anchor_at(data: Data, theta: Array, ridge: Array, spreads: Array | None = None) -> Anchor:
    """Take the tangent of a smooth family's residuals, or its average over ``spreads``."""

    def tangent(eta: Array) -> Array:
        both = np.array([eta, eta])
        fill_residuals(data.family, data.quantile, data.y, both[0], both[1])
        return both

    values, slopes = _averaged(tangent, data, theta, spreads)
    slopes = np.maximum(-slopes, 1e-12 * np.abs(slopes).max())
    return Anchor(theta, values, slopes, slopes, ridge)


def dispersion(anchor: Anchor, counts: Array, own: Array, family: Family) -> float:
    """Return the factor on the variances. ``own`` is each row's share in its own fitted value."""
    if family.binary:
        return 1.0
    return float(counts @ anchor.residuals**2 / (counts @ (anchor.variances * (1 - own))))


def least_squares(X: Array, Z: Array | None, y: Array, counts: Array) -> Array:
    """Return the estimate of least squares, in two stages if there are instruments."""
    fitted = X if Z is None else Z @ regress(Z, X, counts)
    return regress(fitted, y[:, None], counts)[:, 0]


def _climb(
    data: Data, family: Family, theta: Array, ridge: Array, spreads: Array | None = None
) -> tuple[Anchor, Array]:
    """Minimise the deviance plus the ridge by Newton's method; return the last Hessian's root."""
    X = data.regressors.T

    def cost(theta: Array) -> float:
        loss = _averaged(lambda eta: family.loss(data.y, eta, data.quantile), data, theta, spreads)
        return float(data.counts @ loss + ridge @ theta**2)

    for _ in range(200):
        anchor = anchor_at(data, theta, ridge, spreads)
        R = triangle(X, data.counts * anchor.slopes)
        R = triangle(np.vstack([R, np.eye(theta.size)]), np.append(np.ones(theta.size), ridge))
        pull = (data.counts * anchor.residuals) @ X - ridge * theta
        step, level = linalg.cho_solve((R, False), pull, check_finite=False), cost(theta)
        if not pull @ step > 1e-13 * level:
            break
        theta = next(
            (trial for k in range(60) if cost(trial := theta + step / 2**k) < level), theta
        )
        if theta is anchor.theta:
            break
    return anchor, R


@np.errstate(over="ignore", invalid="ignore")
def climb(data: Data, family: Family, shrinking: Shrinking | None) -> Anchor:
    """Find the anchor of a smooth family whose residual is not linear.

    Under a flat prior that is the maximum of the quasi-likelihood. A prior that shrinks moves the
    posterior away from there, and under separation there is no maximum. So the anchor then has a
    ridge penalty, of the size that the evidence favours (MacKay 1992). Where a linear predictor is
    poorly known, the likelihood is steep on one side and flat on the other. The tangent is then
    averaged over that doubt, as a variational fit would, which keeps the normal off the steep side.
    """
    X, counts = data.regressors.T, data.counts
    columns = np.zeros(X.shape[1], bool) if shrinking is None else shrinking.columns
    if family.bounded and not columns.all():
        check_overlap(X[:, ~columns], data.y, family)
    middle = (data.y + np.average(data.y, weights=counts)) / 2
    target = family.link(middle) - (data.offset if data.offset.size else 0.0)
    theta = least_squares(X, None, target, counts)
    if shrinking is None or not columns.any():
        return _climb(data, family, theta, np.zeros(theta.size))[0]
    units = columns * np.array([spread(column, counts) ** 2 for column in X.T])
    strongest, strength = min(max(shrinking.strongest, WEAKEST_RIDGE), 1e4), 1.0
    spreads = None
    for _ in range(40):
        anchor, R = _climb(data, family, theta, strength * units, spreads)
        theta, held = anchor.theta, anchor.ridge * leverages(np.eye(theta.size), R)
        variances = leverages(X, R)
        noise = dispersion(anchor, counts, anchor.slopes * variances, family)
        wanted = (1 - held)[columns].sum() / (units @ theta**2 + 1e-300)
        last, strength = strength, noise * min(max(wanted, WEAKEST_RIDGE), strongest)
        change, errors = abs(math.log(strength / last)), np.sqrt(noise * variances)
        if spreads is not None or errors.max() > WIDE:
            before = np.minimum(errors, WIDE) if spreads is None else spreads
            ratios = np.clip((errors + 0.01) / (before + 0.01), 0.25, 4.0)
            change = max(change, np.abs(np.log(ratios)).max() / 5, spreads is None)
            spreads = before * ratios ** (1 / (2 + before / 2))
        if change < 0.02:
            break
    return anchor
