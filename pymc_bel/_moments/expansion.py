"""A regression's estimate, at which the blend is fixed, and the residuals' tangent there."""

import math
from collections.abc import Callable
from operator import truediv
from typing import NamedTuple

import numpy as np
from scipy import linalg

from pymc_bel._moments.families.record import Family
from pymc_bel._moments.families.table import BY_CODE, fill_residuals
from pymc_bel._moments.kernel import Data
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.column_summary import ColumnSummary
from pymc_bel._utils.linear_algebra import coefficients, leverages, stacked, triangle
from pymc_bel._utils.parts import Parts, Whole, add

WEAKEST_RIDGE = 2.5**-2  # The precision of a standardised coefficient (Gelman et al. 2008).
WIDE = 0.5  # The standard error of a linear predictor from which a tangent stops serving.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)


class Expansion(NamedTuple):
    """Near ``theta``, the residuals are ``residuals - slopes * X (t - theta)``."""

    theta: Array
    residuals: Array
    slopes: Array
    variances: Array  # Of the residuals, by the family's own model, up to a common factor.
    ridge: Array  # A root of the precision that held ``theta`` back, in the units of the slopes.
    slack: Array | None = None  # A fraction's ``y (1 - y)``; see `dispersion_sums`.


class Expanded(NamedTuple):
    """Rows whose moments are ``Z[i]`` times a residual."""

    data: Data
    Z: Array
    expansion: Expansion


def expanded_at(data: Data, theta: Array) -> Expanded:
    return Expanded(data, data.instruments.T, expansion_at(data, theta, 0 * theta))


class Shrinking(NamedTuple):
    """Which coefficients have a prior that shrinks them, and the most that the ridge may."""

    columns: np.ndarray
    strongest: float = math.inf
    invariant: bool = False  # Whether the ridge is on their part of the linear predictor.


def _averaged(
    function: Callable[[Array], Array], data: Data, theta: Array, spreads: Array | None
) -> Array:
    """Average a function of the linear predictor over normal errors of these ``spreads``."""
    eta = theta @ data.regressors + offset_of(data)
    if spreads is None:
        return function(eta)
    parts = (w * function(eta + x * spreads) for x, w in zip(_NODES, _WEIGHTS, strict=True))
    return np.asarray(sum(parts)) / _WEIGHTS.sum()


def expansion_at(data: Data, theta: Array, ridge: Array, spreads: Array | None = None) -> Expansion:
    """Take the tangent of a smooth family's residuals, or its average over ``spreads``."""

    def tangent(eta: Array) -> Array:
        both = np.array([eta, eta])
        fill_residuals(data.family, data.quantile, data.y, both[0], both[1])
        return both

    values, slopes = _averaged(tangent, data, theta, spreads)
    slopes = np.maximum(-slopes, 1e-12 * np.abs(slopes).max())
    family, variances = BY_CODE[data.family], slopes
    if family.variance is not None:
        variances = _averaged(family.variance, data, theta, spreads)
    slack = data.y * (1 - data.y) if family.proportion and not family.binary else None
    return Expansion(theta, values, slopes, variances, ridge, slack)


def dispersion_sums(expansion: Expansion, counts: Array, own: Array) -> tuple:
    """Return the two sums whose ratio is the factor on the variances, unless the family fixes it.

    ``own`` is each row's share in its own fitted value. A fraction's ``p (1 - p)`` is its variance
    plus the mean of ``y (1 - y)``. Taken so, the factor is at most one, and is one for zeros and
    ones, even if they are separated and no residual is left.
    """
    squares = counts @ expansion.residuals**2
    if expansion.slack is not None:
        return squares, squares + counts @ (expansion.slack * (1 - own))
    return squares, counts @ (expansion.variances * (1 - own))


def offset_of(data: Data) -> Array | float:
    """Return the rows' offsets, or zero if they have none."""
    return data.offset if data.offset.size else 0.0


def _with_target(data: Data, family: Family, mean: float | None, size: int) -> Array:
    """Return the triangle of any instruments, the regressors, and the linear fit's target."""
    target = data.y if mean is None else family.link((data.y + mean) / 2)
    beside = (target - offset_of(data))[:, None]
    if size:
        return triangle(data.instruments.T, data.counts, np.hstack([data.regressors.T, beside]))
    return triangle(data.regressors.T, data.counts, beside)


def linear_fit(parts: Parts, family: Family, mean: float | None = None, size: int = 0) -> Array:
    """Return least squares; in two stages, if the ``size`` of other instruments is given.

    Given the response's ``mean``, fit the link of a response that is kept off its ends.
    """
    R = parts.reduce(stacked, _with_target, family, mean, size)
    if size:
        R = np.linalg.qr(R[:size, size:], mode="r")
    return coefficients(R, R.shape[1] - 1)[:, 0]


def first_guess(data: Data, family: Family) -> Array:
    """Return where the search for the estimate begins, whatever the units of the response."""
    if family.multiplicative:
        return locate(Whole(data), family, None)[0]
    return family.start(data.regressors.T, data.y - offset_of(data), data.counts, data.quantile)


class _Blurred(NamedTuple):
    """Rows, and the doubt about their linear predictors over which a tangent is averaged."""

    data: Data
    spreads: Array | None = None


class _Slope(NamedTuple):
    """The deviance at some point, with the root of half its Hessian and half its fall."""

    level: float
    root: Array
    pull: Array

    @classmethod
    @np.errstate(over="ignore", invalid="ignore")
    def of(cls, rows: _Blurred, family: Family, theta: Array) -> "_Slope":
        (data, spreads), X = rows, rows.data.regressors.T
        loss = _averaged(lambda eta: family.loss(data.y, eta, data.quantile), data, theta, spreads)
        if not math.isfinite(level := float(data.counts @ loss)):
            return cls(math.inf, np.eye(theta.size), 0 * theta)
        expansion = expansion_at(data, theta, 0 * theta, spreads)
        root = triangle(X, data.counts * expansion.slopes)
        return cls(level, root, (data.counts * expansion.residuals) @ X)

    def merge(self, other: "_Slope") -> "_Slope":
        root = stacked(self.root, other.root)
        return _Slope(self.level + other.level, root, self.pull + other.pull)


def ridged(R: Array, ridge: Array) -> Array:
    """Return the root of R'R with the square of ``ridge`` added."""
    return stacked(R, ridge)


def _ridge_axes(moments: ColumnSummary, shrinking: Shrinking) -> Array:
    """Return the rows that take coefficients to the standardised ones that a ridge shrinks."""
    columns = shrinking.columns
    if not shrinking.invariant:
        # A constant column, such as the user's own intercept, has its size in place of a spread.
        spreads = np.where(moments.low < moments.high, moments.deviations(1), moments.high)
        return np.diag(spreads[:-1])[columns]
    order = np.argsort(columns, kind="stable")
    rows = np.vstack([moments.root / math.sqrt(moments.weight), moments.mean])
    R = np.linalg.qr(rows[:, order], mode="r")
    return R[columns[order]][:, np.argsort(order)]


def _climb(
    parts: Parts, family: Family, theta: Array, ridge: Array, here: _Slope | None, most: int = 200
) -> tuple[Array, _Slope]:
    """Minimise the deviance plus the ridge by Newton's method, with a pass for each step."""
    here = here or parts.reduce(_Slope.merge, _Slope.of, family, theta)
    ridge = np.atleast_2d(ridge)
    for _ in range(most):
        held = ridge @ theta
        pull, level = here.pull - held @ ridge, here.level + held @ held
        step = linalg.cho_solve((ridged(here.root, ridge), False), pull, check_finite=False)
        for halvings in range(60):
            if not pull @ step > 1e-13 * level * 2**halvings:
                return theta, here
            trial = theta + step / 2**halvings
            there = parts.reduce(_Slope.merge, _Slope.of, family, trial)
            if there.level + np.square(ridge @ trial).sum() < level:
                theta, here = trial, there
                break
        else:
            break
    return theta, here


def _moments(data: Data) -> ColumnSummary:
    return ColumnSummary.of(data.counts, data.regressors.T, data.y)


def _dispersion_sums(rows: _Blurred, theta: Array, R: Array) -> tuple:
    data, expansion = rows.data, expansion_at(rows.data, theta, 0 * theta, rows.spreads)
    return dispersion_sums(
        expansion, data.counts, expansion.slopes * leverages(data.regressors.T, R)
    )


def _doubts(rows: _Blurred, R: Array, noise: float) -> tuple[Array, Array, Array]:
    """Return the linear predictors' standard errors, the spreads so far, and the two's ratios."""
    errors = np.sqrt(noise * leverages(rows.data.regressors.T, R))
    before = np.minimum(errors, WIDE) if rows.spreads is None else rows.spreads
    return errors, before, np.clip((errors + 0.01) / (before + 0.01), 0.25, 4.0)


def _largest_doubts(rows: _Blurred, R: Array, noise: float) -> Array:
    errors, _, ratios = _doubts(rows, R, noise)
    return np.array([errors.max(), np.abs(np.log(ratios)).max()])


def _blurred(rows: _Blurred, R: Array, noise: float) -> _Blurred:
    _, before, ratios = _doubts(rows, R, noise)
    return _Blurred(rows.data, before * ratios ** (1 / (2 + before / 2)))


def _expanded(rows: _Blurred, theta: Array, ridge: Array) -> Expanded:
    data, spreads = rows
    return Expanded(data, data.instruments.T, expansion_at(data, theta, ridge, spreads))


@np.errstate(over="ignore", invalid="ignore")
def locate(parts: Parts, family: Family, shrinking: Shrinking | None) -> tuple[Array, Parts]:
    """Find the expansion of a smooth family, and turn parts that are `Data` into `Expanded` ones.

    Under a flat prior that is the maximum of the quasi-likelihood. A prior that shrinks moves the
    posterior away from there, and under separation there is no maximum. So a curved residual's
    expansion then has a ridge penalty, of the size that the evidence favours (MacKay 1992). Where a
    linear predictor is poorly known, the likelihood is steep on one side and flat on the other. The
    tangent is then averaged over that doubt, as a variational fit would, which keeps the normal off
    the steep side.
    """
    rows = parts.map(_Blurred)
    if family.least_squares:
        theta = linear_fit(parts, family)
        return theta, rows.map(_expanded, theta, 0 * theta)
    moments = parts.reduce(ColumnSummary.merge, _moments)
    theta = linear_fit(parts, family, moments.mean[-1])
    if shrinking is None or not shrinking.columns.any():
        theta = _climb(rows, family, theta, 0 * theta, None)[0]
        return theta, rows.map(_expanded, theta, 0 * theta)
    axes, here, blurring = _ridge_axes(moments, shrinking), None, False
    strongest, strength = min(max(shrinking.strongest, WEAKEST_RIDGE), 1e4), 1.0
    for _ in range(40):
        ridge, used = math.sqrt(strength) * axes, rows
        theta, here = _climb(rows, family, theta, ridge, here)
        R = ridged(here.root, ridge)
        held = leverages(ridge, R)
        noise = 1.0 if family.binary else truediv(*rows.reduce(add, _dispersion_sums, theta, R))
        wanted = (1 - held).sum() / (np.square(axes @ theta).sum() + 1e-300)
        last, strength = strength, noise * min(max(wanted, WEAKEST_RIDGE), strongest)
        change = abs(math.log(strength / last))
        error, gap = rows.reduce(np.maximum, _largest_doubts, R, noise)
        if blurring or error > WIDE:
            change = max(change, gap / 5, not blurring)
            rows, here, blurring = rows.map(_blurred, R, noise), None, True
        if change < 0.02:
            break
    return theta, used.map(_expanded, theta, ridge)


def _largest_move(data: Data, step: Array) -> float:
    return float(np.abs(step @ data.regressors).max())


@np.errstate(all="ignore")
def runs_off(parts: Parts, family: Family) -> bool:
    """Tell whether the maximum of the quasi-likelihood is at infinity, from sums alone.

    Near a finite maximum Newton's steps vanish quadratically. Under separation each one moves the
    separated rows' linear predictor about as far as the last.
    """
    moments = parts.reduce(ColumnSummary.merge, _moments)
    if not np.isin([moments.low[-1], moments.high[-1]], family.support).any():
        return False
    theta = linear_fit(parts, family, moments.mean[-1])
    rows = parts.map(_Blurred)
    theta, here = _climb(rows, family, theta, 0 * theta, None, most=25)
    theta = theta + linalg.cho_solve((here.root, False), here.pull, check_finite=False)
    here = rows.reduce(_Slope.merge, _Slope.of, family, theta)
    step = linalg.cho_solve((here.root, False), here.pull, check_finite=False)
    return not (math.isfinite(here.level) and parts.reduce(max, _largest_move, step) < 0.02)
