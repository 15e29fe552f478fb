"""The variance of each unit's moments, when they are instruments times a residual.

A unit is a row or a cluster. Its own residual is too small by its leverage h, and is no guide when
h is near one. So its variance is ``own + h max(own, pooled)``, where ``own`` is the squared
residual over 1 - h, and ``pooled`` is what the other units suggest. For a cluster these are
matrices, and ``own`` is Bell and McCaffrey's (2002).

Where a few clusters decide a direction, ``pooled`` is nearly all there is. So there it also holds
the covariance between periods, of `within_clusters`. And as two or three clusters may agree by
chance, its weight h goes a third of the way to one.

The rows come in `Parts`, each with clusters of its own. Every ``reduce`` is a pass over them.
"""

from collections.abc import Sequence
from operator import truediv
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pymc_bel._likelihood.blend.shares import Blend, Pieces, Variances, blend, join_pieces
from pymc_bel._likelihood.blend.within_clusters import period_errors
from pymc_bel._moments.expansion import Expanded, dispersion_sums, ridged
from pymc_bel._moments.families.record import Family
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import leverages, over, stacked, sum_by, triangle
from pymc_bel._utils.parts import Parts, Whole, add

ALONE = 1e-8  # A residual is rounding error if its leverage is this near to one.
FEW = (0.15, 0.3)  # The leverages at which a cluster starts to be one of few, and fully is.


def _restored(squares: Array, leverage: Array) -> Array:
    return np.where(leverage < 1 - ALONE, squares / np.maximum(1 - leverage, ALONE), 0.0)


class _Levered(NamedTuple):
    rows: Expanded
    h: Array
    pulled: Array  # The part of ``h`` that no ridge took.


class _Pooled(NamedTuple):
    rows: Expanded
    h: Array
    pulled: Array
    pooled: Array
    doubt: Array
    floor: Array  # See `Variances`.

    @property
    def residuals(self) -> Array:
        return self.rows.expansion.residuals * np.sqrt(1 - self.doubt + self.h)

    @property
    def own(self) -> Array:
        return _restored(self.residuals**2, self.pulled)

    @property
    def borrowed(self) -> Array:
        return (self.doubt - self.h) * self.pooled


def design_root(rows: Expanded) -> Array:
    return triangle(rows.Z, rows.data.counts * rows.expansion.slopes)


def _levered(rows: Expanded, R: Array) -> _Levered:
    _, Z, expansion = rows
    h = pulled = np.minimum(expansion.slopes * leverages(Z, R), 1.0)
    if expansion.ridge.any():
        pulled = expansion.slopes * leverages(Z, ridged(R, expansion.ridge))
    return _Levered(rows, h, pulled)


def _totals(part: _Levered) -> tuple:
    data, _, expansion = part.rows
    sums = dispersion_sums(expansion, data.counts, part.pulled)
    sizes = data.counts @ expansion.variances, data.counts @ np.abs(expansion.residuals)
    return data.counts.sum(), data.group_counts.size, *sizes, *sums


def heaviness_of(squares: float, absolute: float, size: float) -> float:
    """Return the residuals' variance over that of normal ones of the same mean size; at least one.

    A few large residuals let the estimate move far, next to the usual residual. The usual rows'
    scatter then swells away from their own best fit, and empirical likelihood, which has no term
    for its size, draws the mean past the estimate towards the outliers. So leverages count more by
    the square of this. The power was chosen on heavy-tailed tables.
    """
    return max(2 / np.pi * (squares / absolute) * (size / absolute), 1.0) if absolute > 0 else 1.0


def residual_sizes(rows: Expanded) -> tuple[float, float, float]:
    """Return the sums that `heaviness_of` takes."""
    counts, residuals = rows.data.counts, rows.expansion.residuals
    return float(counts @ residuals**2), float(counts @ np.abs(residuals)), float(counts.sum())


def _pooled(part: _Levered, family: Family, noise: float, heaviness: float) -> _Pooled:
    variances, doubt = part.rows.expansion.variances, part.h
    if family.bounded or not family.smooth:
        # Where an event is rare, rows tell of the variance only as often as it happens.
        doubt = np.clip(part.h * noise / (4 * variances), part.h, 1.0)
    return _Pooled(*part, noise * variances, doubt, doubt * heaviness**2)


def _excess(part: _Pooled, typical: float) -> tuple:
    v = part.rows.expansion.variances
    return (part.rows.data.counts @ ((part.own - v) / (v + 0.02 * typical)),)


def _row_units(part: _Pooled, excess: float | None) -> Variances:
    own, pooled, v = part.own, part.pooled, part.rows.expansion.variances
    if excess is not None:
        pooled = np.maximum(pooled, v + excess * v**2)
    weights = own + part.h * np.maximum(own, pooled) + part.borrowed
    return Variances(
        part.rows, [Pieces(part.rows.Z, weights, None)], part.rows.data.counts, part.floor
    )


def _error_sums(part: _Pooled) -> tuple:
    data, _, expansion = part.rows
    errors, counts = expansion.residuals / np.sqrt(part.pooled), data.counts
    sizes, squares = np.bincount(data.groups, counts), counts @ errors**2
    products = np.square(np.bincount(data.groups, counts * errors)).sum() - squares
    return squares, products, sizes @ (sizes - 1), counts @ part.pooled, counts @ expansion.slopes


def _error_model(parts: Parts, size: float) -> Array:
    """Return the variances of a row's own error, and of the one that its cluster shares."""
    squares, products, pairs, pooled, slopes = parts.reduce(add, _error_sums)
    shared = float(np.clip(products * size / (pairs * squares), 0, 0.99)) if pairs else 0.0
    return np.array([(1 - shared) * pooled / slopes, shared])


class _Clusters(NamedTuple):
    """Clusters along their own axes, in a basis that makes the Hessian the identity."""

    doubted: _Pooled
    basis: Array
    by_size: list[tuple]
    seen: float  # The squared length of their moments.
    expected: float  # The same, by the model of the errors.


def _period_loads(part: _Pooled, basis: Array, model: Array, labels: Sequence[np.ndarray]) -> Array:
    """Return what each component of the periods' errors adds to each cluster's moments."""
    (data, Z, expansion), spreads = part.rows, np.sqrt(part.pooled)
    errors, leverages = expansion.residuals / spreads, data.counts * part.h
    found = period_errors(errors, data.counts, data.groups, 1 - model[1], leverages, Z, labels)
    if found is None:
        return np.empty((data.units, 0, basis.shape[1]))
    size = found.root.shape[1]
    places = data.groups * size + found.periods, np.arange(len(basis))
    cells = sparse.csr_array((data.counts * spreads, places), (data.units * size, len(basis)))
    return found.root @ (cells @ basis).reshape(data.units, size, -1)


def _clusters(part: _Pooled, R: Array, model: Array) -> _Clusters:
    data, Z, expansion = part.rows
    basis, counts, groups = over(Z, R), data.counts, data.groups
    # Each cluster's moments, what a shared error adds to them, and its share of `pulled`.
    scores = sum_by(groups, (counts * part.residuals)[:, None] * basis)
    loads = sum_by(groups, (counts * np.sqrt(part.pooled))[:, None] * basis)
    pulled = np.bincount(groups, counts * part.pulled)
    pulled /= np.bincount(groups, counts * part.h) + 1e-300
    order, sizes = np.argsort(groups, kind="stable"), np.bincount(groups)
    firsts, by_size, expected = np.cumsum(sizes) - sizes, [], 0.0
    lengths = np.sqrt(counts * expansion.slopes)
    for size in np.unique(sizes):
        these = np.flatnonzero(sizes == size)
        rows = order[firsts[these, None] + np.arange(size)]
        _, roots, axes = np.linalg.svd(lengths[rows, None] * basis[rows], full_matrices=False)
        score, load = (np.einsum("gkq,gq->gk", axes, x[these]) for x in (scores, loads))
        pooled, taken = model[0] * roots**2 + model[1] * load**2, pulled[these, None] * roots**2
        expected += (pooled * (1 - taken)).sum()
        own = np.sign(score) * np.sqrt(_restored(score**2, taken))
        by_size.append((these, roots**2, axes, own, load, pooled))
    return _Clusters(part, basis, by_size, np.square(scores).sum(), expected)


def _spreads(clusters: _Clusters) -> tuple[float, float]:
    return clusters.seen, clusters.expected


def _factors(h: Array, own: Array, pooled: Array, least: float) -> Array:
    """Return how many times more each cluster varies than is pooled, or ``least``."""
    return np.maximum((h * own**2).sum(axis=1) / ((h * pooled).sum(axis=1) + 1e-300), least)[
        :, None
    ]


def _cluster_units(
    clusters: _Clusters,
    model: Array,
    least: float,
    labels: Sequence[np.ndarray] | None,
    whole: bool,
) -> Variances:
    part, found, sizes = clusters.doubted, [], clusters.by_size
    periods = np.empty((part.rows.data.units, 0, clusters.basis.shape[1]))
    if whole and labels is not None and max(h.max() for _, h, *_ in sizes) > FEW[0]:
        periods = _period_loads(part, clusters.basis, model, labels)
    commons = [periods[these] @ axes.swapaxes(1, 2) for these, _, axes, *_ in sizes]
    # The periods' errors explain some of what ``least`` stands for.
    explained = sum(
        np.sum(x**2 * (1 - h[:, None])) for x, (_, h, *_) in zip(commons, sizes, strict=True)
    )
    rest = max(least / (1 + explained / max(clusters.expected, ALONE)), 1.0)
    for common, (these, h, axes, own, load, pooled) in zip(commons, sizes, strict=True):
        few = np.interp(h, FEW, [0, 1]) * (labels is not None)
        refined = few * _factors(h, own, pooled + np.square(common).sum(axis=1), rest)
        factor = refined + (1 - few) * _factors(h, own, pooled, least)
        lent = h + few * (1 - h).clip(min=0) / 3
        along = [own[:, None], (np.sqrt(factor * lent * model[1]) * load)[:, None]]
        vectors = np.hstack([*along, np.sqrt(refined * lent)[:, None] * common]) @ axes
        owners = these.repeat(vectors.shape[1])
        found.append((vectors.reshape(owners.size, -1), np.ones(owners.size), owners))
        weights = (factor * model[0] * h * lent).ravel()
        found.append((axes.reshape(weights.size, -1), weights, np.repeat(these, h.shape[1])))
    data = part.rows.data
    if (borrowed := part.borrowed).any():
        found.append((clusters.basis, data.counts * borrowed, data.groups))
    floor = np.zeros(data.units)
    np.maximum.at(floor, data.groups, part.floor)
    return Variances(part.rows, join_pieces(found), 1.0, floor)


def pooled_parts(
    rows: Parts, family: Family, least: float = 0.0
) -> tuple[Parts, Array, float, list[float]]:
    """Return `_Pooled` parts, the design's triangle, the dispersion, and three totals."""
    R = rows.reduce(stacked, design_root)
    levered = rows.map(_levered, R)
    size, count, variance, absolute, *sums = levered.reduce(add, _totals)
    noise = max(truediv(*sums), least) if family.smooth and not family.binary else 1.0
    heaviness = heaviness_of(sums[0], absolute, size) if family.heavy_tails else 1.0
    return levered.map(_pooled, family, noise, heaviness), R, noise, [size, count, variance]


def regression_blend(
    rows: Parts,
    family: Family,
    least_noise: float = 0.0,
    labels: Sequence[np.ndarray] | None = None,
) -> Blend:
    """Blend the moments of parts that are `Expanded`.

    ``labels`` are those of `Units` for clusters, and None for blocks of time, which pool less.
    """
    parts, R, noise, (size, count, variance) = pooled_parts(rows, family, least_noise)
    if not count:
        excess = None
        if (
            family.overdispersed and noise > 1
        ):  # Large counts may then vary more than one factor allows.
            excess = parts.reduce(add, _excess, variance / size)[0] / variance
        return blend(parts.map(_row_units, excess), size - len(R))
    model = _error_model(parts, size)
    clusters = parts.map(_clusters, R, model)
    seen, expected = clusters.reduce(add, _spreads)
    # The clusters may vary more than errors with one shared part explain.
    least = max(1.0, seen / max(expected, ALONE))
    units = clusters.map(_cluster_units, model, least, labels, isinstance(rows, Whole))
    found = blend(units, count - 1)
    return found._replace(root=found.root @ R, whole=found.whole @ R)
