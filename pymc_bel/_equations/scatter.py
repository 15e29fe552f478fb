"""The variance of each unit's moments, and the trust and the normal part that follow from it.

A unit is a row or a cluster. Its own residual is too small by its leverage h, and is no guide when
h is near one. So its variance is ``own + h max(own, pooled)``, where ``own`` is the squared
residual over 1 - h, and ``pooled`` is what the other units suggest. For a cluster these are
matrices, and ``own`` is Bell and McCaffrey's (2002).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from pymc_bel._equations.anchor import Anchor, dispersion
from pymc_bel._equations.families.record import Family
from pymc_bel._solver.blended import trust_of
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import leverages, over, sum_by, triangle

ALONE = 1e-8  # A residual is rounding error if its leverage is this near to one.


class Scatter(NamedTuple):
    trust: Array  # In each unit.
    root: Array  # Of the matrix of the normal part.


class _Pieces(NamedTuple):
    """Each unit's variance, as a sum of ``weights * v v'`` over some of the ``vectors`` v."""

    vectors: Array
    weights: Array
    units: np.ndarray | None  # Whose each is; None if they come one to a unit.


def _joined(parts: Sequence[tuple]) -> _Pieces:
    return _Pieces(*map(np.concatenate, zip(*parts, strict=True)))


def _restored(squares: Array, leverage: Array) -> Array:
    return np.where(leverage < 1 - ALONE, squares / np.maximum(1 - leverage, ALONE), 0.0)


def _finish(pieces: _Pieces, repeats: Array, floor: Array, freedom: float) -> Scatter:
    """Weigh each unit by its leverage in the scatter, which counts as ``floor`` at least."""
    vectors, weights, units = pieces
    counts = repeats if units is None else repeats[units]
    shares = weights * leverages(vectors, triangle(vectors, counts * weights))
    trust = trust_of(np.maximum(shares if units is None else np.bincount(units, shares), floor))
    normal = 1 - (trust if units is None else trust[units])
    # The variances are estimates, so the normal is widened to the 95% interval of Student's t.
    widening = special.stdtrit(max(freedom, 1.0), 0.975) / special.ndtri(0.975)
    return Scatter(trust, widening * triangle(vectors, counts * weights * normal))


def _cluster_pieces(
    basis: Array, scores: Array, loads: Array, groups: np.ndarray, pulled: Array, model: Array
) -> _Pieces:
    """Work in a ``basis`` that makes the Hessian the identity.

    ``scores`` and ``loads`` are each cluster's moments, and what a shared error adds to them.
    ``pulled`` is the share of its leverage that no ridge took, and ``model`` holds the variances
    of a row's own error and of the shared one.
    """
    order, sizes = np.argsort(groups, kind="stable"), np.bincount(groups)
    firsts, parts, expected = np.cumsum(sizes) - sizes, [], 0.0
    for size in np.unique(sizes):
        these = np.flatnonzero(sizes == size)
        rows = basis[order[firsts[these, None] + np.arange(size)]]
        _, roots, axes = np.linalg.svd(rows, full_matrices=False)
        score, load = (np.einsum("gkq,gq->gk", axes, x[these]) for x in (scores, loads))
        pooled = model[0] * roots**2 + model[1] * load**2
        expected += (pooled * (1 - pulled[these, None] * roots**2)).sum()
        parts.append((these, roots**2, axes, score, load, pooled))
    # The clusters may vary more than errors with one shared part explain.
    least = max(1.0, np.square(scores).sum() / max(expected, ALONE))
    found = []
    for these, h, axes, score, load, pooled in parts:
        own = np.sign(score) * np.sqrt(_restored(score**2, pulled[these, None] * h))
        factor = np.maximum((h * own**2).sum(axis=1) / ((h * pooled).sum(axis=1) + 1e-300), least)
        for along, weights in [(own, np.ones(these.size)), (np.sqrt(h) * load, factor * model[1])]:
            found.append((np.einsum("gk,gkq->gq", along, axes), weights, these))
        weights = (factor[:, None] * model[0] * h**2).ravel()
        found.append((axes.reshape(weights.size, -1), weights, np.repeat(these, h.shape[1])))
    return _joined(found)


def _correlation(errors: Array, counts: Array, groups: np.ndarray) -> float:
    """Return the correlation between two errors of one cluster."""
    sizes, squares = np.bincount(groups, counts), counts @ errors**2
    products = np.square(np.bincount(groups, counts * errors)).sum() - squares
    pairs = sizes @ (sizes - 1)
    return float(np.clip(products * sizes.sum() / (pairs * squares), 0, 0.99)) if pairs else 0.0


def regression_scatter(
    Z: Array, anchor: Anchor, counts: Array, groups: np.ndarray | None, family: Family
) -> Scatter:
    """Blend the moments ``z_i residual_i``."""
    R = triangle(Z, counts * anchor.slopes)
    h = pulled = np.minimum(anchor.slopes * leverages(Z, R), 1.0)
    if anchor.ridge.any():
        ridged = triangle(np.vstack([R, np.eye(len(R))]), np.append(np.ones(len(R)), anchor.ridge))
        pulled = anchor.slopes * leverages(Z, ridged)
    noise = dispersion(anchor, counts, pulled, family) if family.smooth else 1.0
    pooled, doubt = noise * anchor.variances, h
    if family.bounded or not family.smooth:
        # Where an event is rare, rows tell of the variance only as often as it happens.
        doubt = np.clip(h * noise / (4 * anchor.variances), h, 1.0)
    residuals, borrowed = anchor.residuals * np.sqrt(1 - doubt + h), (doubt - h) * pooled
    if groups is None:
        own, v = _restored(residuals**2, pulled), anchor.variances
        if family.overdispersed:  # Large counts may then vary more than one factor allows.
            excess = (
                counts @ ((own - v) / (v + 0.02 * np.average(v, weights=counts))) / (counts @ v)
            )
            pooled = np.maximum(pooled, v + excess * v**2)
        pieces = _Pieces(Z, own + h * np.maximum(own, pooled) + borrowed, None)
        return _finish(pieces, counts, doubt, counts.sum() - len(R))

    basis, shared = over(Z, R), _correlation(anchor.residuals / np.sqrt(pooled), counts, groups)
    alone = np.average(pooled, weights=counts) / np.average(anchor.slopes, weights=counts)
    pieces = _cluster_pieces(
        np.sqrt(counts * anchor.slopes)[:, None] * basis,
        sum_by(groups, (counts * residuals)[:, None] * basis),
        sum_by(groups, (counts * np.sqrt(pooled))[:, None] * basis),
        groups,
        np.bincount(groups, counts * pulled) / (np.bincount(groups, counts * h) + 1e-300),
        np.array([(1 - shared) * alone, shared]),
    )
    extra = (basis, counts * borrowed, groups)
    pieces = _joined([pieces, extra])
    floor = np.zeros(groups.max() + 1)
    np.maximum.at(floor, groups, doubt)
    trust, root = _finish(pieces, np.ones(floor.size), floor, floor.size - 1)
    return Scatter(trust, root @ R)


def mean_scatter(X: Array, counts: Array, groups: np.ndarray | None) -> Scatter:
    """Blend the moments ``x_i - theta``. No unit decides a mean alone, so nothing is pooled."""
    deviations, h = X - np.average(X, axis=0, weights=counts), np.full(len(X), 1 / counts.sum())
    if groups is not None:
        deviations, h = (
            sum_by(groups, counts[:, None] * deviations),
            np.bincount(groups, counts * h),
        )
        counts = np.ones(h.size)
    return _finish(_Pieces(deviations, (1 + h) / (1 - h), None), counts, h, counts.sum() - 1)
