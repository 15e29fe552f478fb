"""Derived quantities: parameters that are means of functions of the others.

Let g(theta) be some columns of the moments, and let the other columns h(theta, mu) be as many as
the parameters mu, which enter no column of g. Empirical likelihood has no term for the size of the
moments' scatter. So integrating mu out multiplies the posterior of theta by the root determinant
of h's scatter, and leaves a hole wherever that vanishes, as a g-formula's does at no effect.

Here theta has the likelihood of g alone, and mu a distribution given theta, which integrates to
one. With w the weights that give g a mean of zero, mu solves

    sum(w h(theta, mu)) + noise = 0.

The noise has the variance and the skewness of a Dirichlet-weighted sum of what g leaves unexplained
in h. It is zero for a constant column, such as a contrast. The prior on mu multiplies all this.

To use it::

    derived = find_derived(moments, start)  # None: sample the moments as they are.
    draws = ...  # Of theta[derived.others], from the moments `derived.inner`.
    draws, sources = derived.complete(draws, rng, log_prior)

Under a survey's design, a series or two-way clusters, ``moments`` should give `unit_rows`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.optimize import root

from pymc_bel._likelihood.approximation import Approximation, Moments, approximate
from pymc_bel._likelihood.derived_noise import Noise, Projection
from pymc_bel._likelihood.search.roots import FAR, trial_starts
from pymc_bel._likelihood.triangle import Layer, dependence, layers_of
from pymc_bel._solver.rows import Rows, plain_rows, write_out
from pymc_bel._units.units import Units
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.errors import warn
from pymc_bel._utils.linear_algebra import sum_by

# Columns stay in the likelihood if their scatter moves no parameter by more standard errors. A
# variance or a correlation from 100 rows moves them by about 0.1.
NEGLIGIBLE = 0.15
# The least noise, in standard errors. It only keeps a Cholesky factor in being.
LEAST_NOISE = 1e-5
FEWEST_SURVIVORS = 0.1  # The share of the draws that a prior may leave in effect, unremarked.

# From the numbers of some parameters, and of the columns that hold no others, to their estimate.
Estimator = Callable[[np.ndarray, np.ndarray], Approximation | None]


def unit_rows(G: Any, units: Units, xp: Any = np, sum_by: Callable = sum_by) -> tuple[Any, Array]:
    """Return rows and counts with the weighted sum of ``G``, and its variance as their scatter.

    ``G`` has a row for each observation in groups. Two ways of clustering add their variances,
    which is on the safe side.
    """
    G = G if units.weights is None else units.weights[:, None] * G
    totals, size = (
        [sum_by(x, G) for x in units.groupings],
        sum(x.max() + 1 for x in units.groupings),
    )
    if units.strata is not None:
        return units.strata.deviations(totals[0], sum_by) + totals[0].mean(axis=0), np.ones(size)
    if units.crossed:
        deviations = xp.concatenate([each - each.mean(axis=0) for each in totals])
        return deviations + G.sum(axis=0) / size, np.ones(size)
    return xp.concatenate(totals), np.full(size, 1 / len(totals))


def _matrix(moments: Moments, theta: Array) -> tuple[Array, Array]:
    (rows,) = moments(theta)
    return write_out(rows).T, rows.counts


def _inner(
    moments: Moments, theta: Array, parameters: np.ndarray, columns: np.ndarray, values: Array
) -> list[Rows]:
    theta = theta.copy()
    theta[parameters] = values
    G, counts = _matrix(moments, theta)
    return [plain_rows(np.ascontiguousarray(G.T[columns]), counts)]


@dataclass(frozen=True, eq=False)
class Derived:
    """The derived parameters of some moments, and their distribution given the others."""

    moments: Moments  # All the columns, of one term, as a function of all the parameters.
    layers: Sequence[Layer]
    kept: np.ndarray  # The columns g.
    centre: Array  # The estimate of all the parameters.
    axes: Array  # A root of the covariance of the others, with rows of zeros for the derived.
    slopes: Array  # Of the derived in all the parameters, at the estimate.
    spread: Array  # A root of their covariance, made regular.
    whitener: Array  # Takes the sums of h to units of `spread`.
    power: float = 1.0  # That of the likelihood. Set it with `dataclasses.replace`.

    @cached_property
    def parameters(self) -> np.ndarray:
        return np.concatenate([layer.parameters for layer in self.layers])

    @cached_property
    def columns(self) -> np.ndarray:
        return np.concatenate([layer.columns for layer in self.layers])

    @cached_property
    def others(self) -> np.ndarray:
        return np.delete(np.arange(self.centre.size), self.parameters)

    @property
    def inner(self) -> Moments:
        """The columns g, as a function of the `others` alone."""
        return partial(_inner, self.moments, self.centre, self.others, self.kept)

    @cached_property
    def noise(self) -> Noise:
        """The noise at the estimate."""
        G, counts = _matrix(self.moments, self.centre)
        h = G[:, self.columns] @ self.whitener.T
        return Projection(G[:, self.kept], counts).noise(h, LEAST_NOISE, self.power)

    @property
    def is_singular(self) -> bool:
        """Whether the other parameters fix some function of the derived ones exactly."""
        return bool(np.linalg.norm(self.noise.factor, -2) < 2 * LEAST_NOISE)

    @property
    def root(self) -> Array:
        """A root of the sandwich covariance of all the parameters, the noise's columns last."""
        axes = np.hstack([self.axes, np.zeros((self.centre.size, self.parameters.size))])
        axes[self.parameters] = np.hstack(
            [self.slopes @ self.axes, -self.spread @ self.noise.factor]
        )
        return axes

    def _solve(
        self, theta: Array, h: Array, weights: Array, noise: Any, tolerance: float
    ) -> tuple[Array, Array]:
        """Solve for the derived entries from where h is, by Broyden's method or else Powell's."""

        def gap_at(move: Array) -> Array:
            nonlocal h
            theta[self.parameters] = start + self.spread @ move
            h = _matrix(self.moments, theta)[0][:, self.columns] @ self.whitener.T
            return weights @ h + noise

        start, gap = theta[self.parameters], weights @ h + noise
        move, inverse = np.zeros(start.size), np.eye(start.size)
        for _ in range(12 + 2 * start.size):
            if not np.abs(gap).max() > tolerance:
                break
            step, before = -inverse @ gap, gap
            gap = gap_at(move := move + step)
            back = inverse @ (gap - before)
            inverse = inverse + np.outer(step - back, step @ inverse) / (step @ back)
        if not np.abs(gap).max() < 1e-2:  # Single precision may come no nearer.
            gap = gap_at(root(gap_at, 0 * start, options={"eps": 1e-6, "maxfev": 50}).x)
        if not np.abs(gap).max() < 1e-2:
            raise np.linalg.LinAlgError
        return theta, h

    def _settled(self, theta: Array) -> tuple[Array, Array, Projection]:
        """Return ``theta`` with the derived entries that no noise would give, and h there."""
        theta = theta.copy()
        theta[self.parameters] = self.centre[self.parameters] + self.slopes @ (theta - self.centre)
        G, counts = _matrix(self.moments, theta)
        if not np.isfinite(G).all():
            theta[self.parameters] = self.centre[self.parameters]
            G, counts = _matrix(self.moments, theta)
        projection, h = Projection(G[:, self.kept], counts), G[:, self.columns] @ self.whitener.T
        return *self._solve(theta, h, projection.weights, 0.0, 1e-3), projection

    @np.errstate(all="ignore")
    def given(self, theta: Array, normals: Array) -> Array:
        """Return ``theta`` with its derived entries drawn by standard ``normals``, one for each.

        They are NaN if the equations have no solution, as outside a parameter's range.
        """
        try:
            theta, h, projection = self._settled(theta)
            noise = projection.noise(h, LEAST_NOISE, self.power).draw(normals)
            return self._solve(theta, h, projection.weights, noise, LEAST_NOISE)[0]
        except np.linalg.LinAlgError:
            return np.where(np.isin(np.arange(theta.size), self.parameters), np.nan, theta)

    def complete(
        self,
        draws: Array,
        rng: np.random.Generator,
        log_prior: Callable[[Array], float] | None = None,
    ) -> tuple[Array, np.ndarray]:
        """Return one chain's draws of all the parameters, from its rows of the `others`.

        ``log_prior`` takes all the parameters, and is what the prior has that the chain left out.
        The draws are resampled by it, in order; the second result is the row that each came from.
        """
        whole = np.tile(self.centre, (len(draws), 1))
        whole[:, self.others] = draws
        whole = np.array([self.given(x, rng.standard_normal(self.parameters.size)) for x in whole])
        solved = np.isfinite(whole).all(axis=1)
        logs = np.where(solved, 0.0, -np.inf)
        if log_prior is not None:
            logs[solved] = [log_prior(x) for x in whole[solved]]
        if not logs.max() > -np.inf:
            raise ValueError(
                f"Columns {sorted(self.columns.tolist())} of the moments have no solution that the "
                "prior allows, at any draw. Check those columns, and the prior's units."
            )
        weights = np.exp(logs - logs.max())
        if (share := weights.mean() ** 2 / np.mean(weights**2)) < FEWEST_SURVIVORS:
            warn(
                f"The prior on the derived quantities leaves in effect {share:.1%} of the draws. "
                "Take more draws, widen that prior, or write the moments in a model block."
            )
        ends = np.cumsum(weights) / weights.mean()
        sources = np.searchsorted(ends, np.arange(len(draws)) + rng.uniform(1e-6, 1 - 1e-6))
        return whole[sources], sources

    @np.errstate(all="ignore")
    def distortion(self) -> float:
        """Return about how many standard errors the scatter of h would move some parameter.

        It is measured in the columns' units and in the parameters'. A change of scale shows in
        one of them only, and a collapse in both.
        """

        def log_volumes(theta: Array) -> Array:
            try:
                theta, h, projection = self._settled(theta)
                factor = projection.noise(h, LEAST_NOISE, 1.0).factor
            except np.linalg.LinAlgError:  # A variance has met its bound, say. That is no hole.
                return np.full(2, np.nan)
            steps = np.zeros((self.parameters.size, theta.size))
            steps[:, self.parameters] = self.spread.T / 100
            slopes = _slopes(self.moments, theta, steps, self.columns, projection.weights)
            return np.log(np.diag(factor)).sum() - np.array([0, np.linalg.slogdet(slopes)[1]])

        ways = self.root[:, : self.axes.shape[1]]
        lengths = np.linalg.norm(ways, axis=1, keepdims=True)
        moves = (2 * ways / lengths)[lengths[:, 0] > 0] @ self.axes.T
        volumes = np.array([log_volumes(self.centre + x) for x in (0.0, *moves, *-moves)])
        return float(np.nan_to_num(np.abs(volumes - volumes[0])).max(axis=0).min() / 2)


def _slopes(
    moments: Moments, theta: Array, steps: Array, columns: np.ndarray, weights: Array
) -> Array:
    """Return the change in the weighted sums of some columns, over each step."""
    changes = (_matrix(moments, theta + x)[0] - _matrix(moments, theta - x)[0] for x in steps)
    return np.array([weights @ change[:, columns] / 2 for change in changes]).T


def _solve_layer(moments: Moments, theta: Array, layer: Layer, weights: Array) -> Array:
    def sums(values: Array) -> Array:
        return _inner(moments, theta, *layer, values)[0].columns @ weights

    start, theta = theta[layer.parameters], theta.copy()
    for trial in (*trial_starts(start), *(start + distance for distance in FAR)):
        values = root(sums, trial, options={"eps": 1e-8, "xtol": 1e-12}).x
        gap, nearby = sums(values), sums(values + 1e-3 * (np.abs(values) + 1e-3))
        if np.linalg.norm(gap) < 1e-2 * np.linalg.norm(nearby - gap):
            theta[layer.parameters] = values
            return theta
    raise np.linalg.LinAlgError


def _regular_root(covariance: Array) -> Array:
    """Return a Cholesky factor, doubling the variance of what earlier parameters determine."""
    factor = np.zeros_like(covariance)
    for j, variance in enumerate(np.diag(covariance)):
        left = covariance[j:, j] - factor[j:] @ factor[j]
        if left[0] > 1e-8 * variance:
            factor[j:, j] = left / np.sqrt(left[0])
        else:
            factor[j, j] = np.sqrt(variance)
    return factor


@np.errstate(all="ignore")
def linearise(
    moments: Moments, layers: Sequence[Layer], kept: np.ndarray, theta: Array, axes: Array
) -> Derived | None:
    """Solve for the layers at the others' estimate in ``theta``; None if that cannot be done."""
    parameters, columns = map(np.concatenate, zip(*layers, strict=True))
    G, counts = _matrix(moments, theta)

    def sums(theta: Array) -> Array:
        G = _matrix(moments, theta)[0]
        return Projection(G[:, kept], counts).weights @ G[:, columns]

    try:
        projection = Projection(G[:, kept], counts)
        for layer in layers:
            theta = _solve_layer(moments, theta, layer, projection.weights)
        sizes = 1e-4 * (np.abs(theta[parameters]) + 1e-2)
        steps = sizes[:, None] * np.eye(theta.size)[parameters]
        short, long = (
            _slopes(moments, theta, k * steps, columns, projection.weights) / (k * sizes)
            for k in (1, 10)
        )
        inverse = np.linalg.inv(short)
        if not np.allclose(np.linalg.eigvals(inverse @ long), 1, atol=0.05):  # A step function.
            return None
        changes = np.array([50 * (sums(theta + x) - sums(theta - x)) for x in axes.T / 100])
        moves, solved = -inverse @ changes.reshape(-1, columns.size).T, _matrix(moments, theta)[0]
        h = solved[:, columns] @ inverse.T
        units = np.sqrt(counts @ h**2 + np.square(moves).sum(axis=1))
        own = units[:, None] * projection.noise(h / units, 1e-7, 1.0).factor
        spread = _regular_root(moves @ moves.T + own @ own.T)
        errors = np.linalg.norm(axes, axis=1) + 1e-300
        slopes = moves @ np.linalg.pinv(axes / errors[:, None]) * (axes.any(axis=1) / errors)
        whitener = np.linalg.solve(spread, inverse).astype(float)
    except np.linalg.LinAlgError:
        return None
    # Probes about the start can miss that the columns g depend on these parameters after all.
    if not (np.isfinite(whitener).all() and np.array_equal(solved[:, kept], G[:, kept])):
        return None
    return Derived(moments, layers, kept, theta, axes, slopes, spread, whitener)


def axes_of(estimate: Approximation, parameters: np.ndarray, size: int) -> Array:
    """Return a root of an estimate's covariance where it has one, among ``size`` parameters."""
    scales = estimate.scales
    values, vectors = np.linalg.eigh(estimate.precision * np.outer(scales, scales))
    known = values > 1e-12
    axes = np.zeros((size, known.sum()))
    axes[parameters] = scales[:, None] * vectors[:, known] / np.sqrt(values[known])
    return axes


def find_derived(
    moments: Moments,
    start: Array,
    estimator: Estimator | None = None,
    eligible: np.ndarray | None = None,
    negligible: float = NEGLIGIBLE,
) -> Derived | None:
    """Return the derived parameters that would distort the posterior, or None if none would.

    ``moments`` gives one term: the independent units' rows and their counts. ``eligible`` flags
    the parameters that may be derived. Where all columns depend on all parameters, this costs one
    evaluation for each parameter.
    """
    pattern = dependence(lambda theta: _matrix(moments, theta)[0], start)
    layers = layers_of(pattern, np.ones(start.size, bool) if eligible is None else eligible)
    if not layers:
        return None
    parameters, columns = map(np.concatenate, zip(*layers, strict=True))
    others = np.delete(np.arange(start.size), parameters)
    kept = np.delete(np.arange(len(pattern)), columns)
    inner = partial(_inner, moments, start, others, kept)
    estimate = estimator(others, kept) if estimator else approximate(inner, start[others])
    if estimate is None:
        return None
    theta, axes = start.copy(), axes_of(estimate, others, start.size)
    theta[others] = estimate.mean
    for k, layer in enumerate(layers):
        if (derived := linearise(moments, [layer], kept, theta, axes)) is None:
            # Quantiles and the like are left in the likelihood, with all that they depend on.
            eligible = np.isin(np.arange(start.size), parameters)
            eligible[layer.parameters] = False
            return find_derived(moments, start, estimator, eligible, negligible)
        if derived.is_singular or not derived.distortion() < negligible:
            whole = linearise(moments, layers[k:], kept, derived.centre, axes)
            return whole and replace(whole, kept=np.sort(kept))
        theta, axes, kept = derived.centre, derived.root, np.append(kept, layer.columns)
    return None
