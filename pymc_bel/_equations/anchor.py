"""The estimate at which a blended likelihood is fixed, and the residuals' line through it."""

import math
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


def anchor_at(data: Data, theta: Array, ridge: Array) -> Anchor:
    """Take the tangent of a smooth family's residuals."""
    values, slopes = theta @ data.regressors, np.empty(data.y.size)
    values += data.offset if data.offset.size else 0.0
    fill_residuals(data.family, data.quantile, data.y, values, slopes)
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


def _climb(data: Data, family: Family, theta: Array, ridge: Array) -> tuple[Anchor, Array]:
    """Minimise the deviance plus the ridge by Newton's method; return the last Hessian's root."""
    X, offset = data.regressors.T, data.offset if data.offset.size else 0.0

    def cost(theta: Array) -> float:
        loss = family.loss(data.y, X @ theta + offset, data.quantile)
        return float(data.counts @ loss + ridge @ theta**2)

    for _ in range(200):
        anchor = anchor_at(data, theta, ridge)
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
    ridge penalty, of the size that the evidence favours (MacKay 1992).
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
    for _ in range(40):
        anchor, R = _climb(data, family, theta, strength * units)
        theta, held = anchor.theta, anchor.ridge * leverages(np.eye(theta.size), R)
        noise = dispersion(anchor, counts, anchor.slopes * leverages(X, R), family)
        wanted = (1 - held)[columns].sum() / (units @ theta**2 + 1e-300)
        last, strength = strength, noise * min(max(wanted, WEAKEST_RIDGE), strongest)
        if abs(math.log(strength / last)) < 0.02:
            break
    return anchor
