"""Draws of the mean response, averaged over rows, at a cost that many rows hardly raise."""

from functools import cached_property

import numpy as np

from pymc_bel._moments.families.record import Family, identity
from pymc_bel._results.effects.resampling import Resampling
from pymc_bel._utils.arrays import Array

CELLS = 4_000_000  # Rows times draws at which a curved link is evaluated.
FEWEST_ROWS = 200
STEP = 1e-4  # Of the linear predictor, in a central difference.
PILOT_DRAWS = 16


class Average:
    """The weighted average of ``inverse_link(X theta + shift)`` for each draw of theta.

    A change is a matrix that is added to the columns of ``X`` at some ``places``.

    With more rows than ``cells`` allows, all of them give the average and its gradient at the
    posterior mean, on the scale of the link. Only the curvature comes from a sample of them.

    With a ``resampling``, each draw has its own weights.
    """

    def __init__(
        self,
        family: Family,
        X: Array,
        shift: Array,
        weights: Array,
        draws: Array,
        cells: int,
        resampling: Resampling | None = None,
    ) -> None:
        self._resampling = resampling
        self._family, self._X, self._shift, self._draws = family, X, shift, draws
        self._weights, self._most = weights / weights.sum(), max(cells // len(draws), FEWEST_ROWS)
        self.linear = family.inverse_link is identity

    @cached_property
    def level(self) -> Array:
        """The average of the rows as they are."""
        if self.linear:
            return self._along(self._draws, self._X) + self._means(self._shift[:, None])[..., 0]
        return self._curved(np.arange(0), np.empty((len(self._X), 0)), slice(None))

    def after(self, places: np.ndarray, change: Array) -> Array:
        """Return the average after a change."""
        if self.linear:
            return self.level + self.slope(places, change)
        values, moved = self.level.copy(), self._draws[:, places].any(axis=1)
        values[moved] = self._curved(places, change, slice(None) if moved.all() else moved)
        return values

    def slope(self, places: np.ndarray, change: Array) -> Array:
        """Return the average's derivative in the direction of a change."""
        beta = self._draws[:, places]
        if self.linear:
            return self._along(beta, change)
        step = STEP / ((np.abs(change) @ np.abs(beta).max(axis=0)).max() or 1.0)
        return (self.after(places, step * change) - self.after(places, -step * change)) / (2 * step)

    def _means(self, columns: Array) -> Array:
        if self._resampling is None:
            return self._weights @ columns
        return self._resampling.means(self._weights, columns)

    def _along(self, coefficients: Array, columns: Array) -> Array:
        means = self._means(columns)
        return (
            coefficients @ means if means.ndim == 1 else np.einsum("dj,dj->d", coefficients, means)
        )

    @cached_property
    def _shares(self) -> Array:
        assert self._resampling is not None
        return self._resampling.shares(self._weights)

    def _curved(self, places: np.ndarray, change: Array, draws: slice | np.ndarray) -> Array:
        (rows, shares), family = self._sample, self._family
        eta = change[rows] @ self._draws[:, places][draws].T
        eta += self._eta[:, draws]
        if self._resampling is not None and len(self._X) <= self._most:
            return np.einsum("id,id->d", self._shares[:, draws], family.inverse_link(eta))
        values = shares @ family.inverse_link(eta)
        if len(self._X) <= self._most:
            return values
        mean = self._draws.mean(axis=0)
        centre = self._centre + change @ mean[places]
        with np.errstate(all="ignore"):  # An average at an end of its range stays there.
            whole, pull = self._tangent(centre, self._weights)
            sampled, sampled_pull = self._tangent(centre[rows], shares)
            pull[rows] -= sampled_pull
            gradient = pull @ self._X
            gradient[places] += pull @ change
            missed = whole - sampled + self._draws[draws] @ gradient - mean @ gradient
            if self._resampling is not None:
                missed += (
                    family.link(self._means(family.inverse_link(centre)[:, None])[draws, 0]) - whole
                )
            mended = family.inverse_link(family.link(values) + missed)
        return np.where(np.isfinite(mended), mended, values)

    def _tangent(self, eta: Array, weights: Array) -> tuple[Array, Array]:
        """Return the link of an average, and its derivative in each row's linear predictor."""
        linked = self._family.link(weights @ self._family.inverse_link(eta))
        return linked, weights * derivative(self._family, eta) / derivative(self._family, linked)

    @cached_property
    def _centre(self) -> Array:
        return self._X @ self._draws.mean(axis=0) + self._shift

    @cached_property
    def _eta(self) -> Array:
        rows = self._sample[0]
        return self._X[rows] @ self._draws.T + self._shift[rows, None]

    @cached_property
    def _sample(self) -> tuple[np.ndarray, Array]:
        """Pick rows systematically, the more often the more curvature they may bring."""
        if len(self._X) <= self._most:
            return np.arange(len(self._X)), self._weights
        pilot = self._draws[:: max(len(self._draws) // PILOT_DRAWS, 1)]
        sizes = sum((self._X @ theta + self._shift - self._centre) ** 2 for theta in pilot)
        sizes = sizes * derivative(self._family, self._centre)
        sizes = sizes + (self._weights @ sizes or 1.0)
        order = np.argsort(self._centre)
        reach = np.cumsum((self._weights * sizes)[order])
        marks = (np.arange(self._most) + 0.5) / self._most * reach[-1]
        rows, hits = np.unique(order[np.searchsorted(reach, marks)], return_counts=True)
        return rows, hits / sizes[rows] / np.sum(hits / sizes[rows])


def derivative(family: Family, eta: Array) -> Array:
    """Return the slope of the inverse link."""
    return (family.inverse_link(eta + STEP) - family.inverse_link(eta - STEP)) / (2 * STEP)
