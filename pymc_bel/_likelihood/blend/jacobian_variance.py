"""The variance of each unit's moments, when nothing is known of them but values and slopes.

With J a unit's Jacobian and K the map from the summed moments to the estimate, H = J K is its
leverage. Its moments g are restored to ``(1 - H)^(-1/2) g`` (Kauermann and Carroll 2001). To that
is added ``J C J'``, which is what the estimate's covariance C does to them, and at least H times
their own square. For a regression this is `residual_variance`, with the sandwich for its pooling.

The derivatives are read one parameter at a time, and never held together.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pymc_bel._likelihood.blend.shares import Pieces, Variances
from pymc_bel._moments.summed import Summed
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import row_chunks
from pymc_bel._utils.parts import Parts, add

STEP = 1e-3  # Of forward differences, in standard errors.
NOTABLE = 0.05  # The leverage from which a unit's whole matrix H counts, not only its size along g.
ALONE = 0.99  # The leverage from which a unit is said to decide a parameter.
TERMS = 300  # Of the series for the inverse root, which meets it up to a leverage near `ALONE`.


class Frame(NamedTuple):
    """Coordinates in which the summed moments, and the estimate, have the covariance 1."""

    theta: Array
    axes: Array  # A move of the parameters in each row.
    whitener: Array
    jacobian: Array  # Of the whitened sum, along the axes. Its columns are orthonormal.
    mixing: Array | None = None  # Along each axis; see `continuous_updating`.


@dataclass(frozen=True, eq=False)
class _Linearised:
    part: object
    kernel: Summed
    frame: Frame

    def centre(self) -> Array:
        return self.kernel.rows(self.frame.theta).columns

    def slopes(self, centre: Array) -> Iterator[Array]:
        for k, axis in enumerate(self.frame.axes):
            change = self.kernel.rows(self.frame.theta + STEP * axis).columns
            change -= centre
            change /= STEP
            if self.frame.mixing is not None:
                for some in row_chunks(centre.shape[1]):
                    change[:, some] -= self.frame.mixing[k] @ centre[:, some]
            yield change
            del change


class _Restored(NamedTuple):
    rows: _Linearised
    factors: Array  # On the square of each unit's moments; zero for the notable ones.
    notable: np.ndarray
    own: Array  # Their restored moments.
    leverages: Array  # Along each unit's moments.
    own_excess: Array  # The leverage times the squared length of the restored moments.
    pooled: Array  # The trace of J C J'.
    sums: tuple[float, float]  # The trace of the restored sandwich, and the number of observations.


@dataclass(frozen=True, eq=False)
class _Streamed:
    restored: _Restored
    weights: Array  # Of J C J'.

    def __iter__(self) -> Iterator[Pieces]:
        rows, factors, notable, own, *_ = self.restored
        centre = rows.centre()
        yield Pieces(centre.T, factors, None)
        for change in rows.slopes(centre):
            yield Pieces(change.T, self.weights, None)
            del change
        centre[:, notable] = own.T
        yield Pieces(centre.T, 1.0 * (factors == 0), None)


def _inverse_root_times(H: Array, g: Array) -> Array:
    """Return ``(1 - H)^(-1/2) g`` for stacks of each, by the binomial series."""
    radii = np.abs(np.linalg.eigvals(H)).max(axis=1, initial=0.0)
    H = H * (ALONE / np.maximum(radii, ALONE))[:, None, None]
    total = term = g[..., None]
    for k in range(1, TERMS):
        total = total + (term := (1 - 0.5 / k) * (H @ term))
    return total[..., 0]


def _restored(rows: _Linearised) -> _Restored:
    (_, _, W, A, _), centre, counts = rows.frame, rows.centre(), rows.kernel.counts
    squares, moved, along, traces, pooled = np.zeros((5, counts.size))
    slopes = rows.slopes(centre)
    for k in range(A.shape[1]):
        change = next(slopes)  # `enumerate` would hold on to the last one.
        for some in row_chunks(counts.size):
            g, d = W @ centre[:, some], W @ change[:, some]
            pull = A[:, k] @ g
            squares[some] = np.einsum("ji,ji->i", g, g)
            moved[some] += pull**2
            along[some] += pull * np.einsum("ji,ji->i", g, d)
            traces[some] += A[:, k] @ d
            pooled[some] += np.einsum("ji,ji->i", d, d)
        del change, g, d
    h = np.clip(along / (squares + 1e-300), 0.0, ALONE)
    factors, notable = 1 / (1 - h), np.flatnonzero(traces > NOTABLE)
    excess, own = h * factors * squares, np.empty((0, len(centre)))
    if notable.size:
        H = np.dstack([(W @ change[:, notable]).T for change in rows.slopes(centre)]) @ A.T
        if (alone := np.isclose(np.linalg.eigvals(H), 1, rtol=0, atol=1 - ALONE).any(1)).any():
            raise ValueError(
                f"Row or group {notable[alone.argmax()]} (counting from 0) alone decides a "
                "parameter, so the moments cannot tell its variance. Merge it with another level, "
                "or leave that parameter and its moment out."
            )
        white = _inverse_root_times(H, (W @ centre[:, notable]).T)
        excess[notable] = np.einsum("ui,uij,uj->u", white, H, white)
        own, factors[notable] = white @ np.linalg.pinv(W).T, 0.0
        moved[notable] = np.square(white @ A).sum(axis=1)
    trace = float(counts @ (moved * np.where(factors == 0, 1.0, factors)))
    return _Restored(rows, factors, notable, own, h, excess, pooled, (trace, float(counts.sum())))


def _sums(restored: _Restored) -> tuple[float, float]:
    return restored.sums


def _variances(restored: _Restored, inflation: float) -> Variances:
    weights = np.maximum(restored.own_excess / (restored.pooled + 1e-300), inflation)
    counts = restored.rows.kernel.counts
    return Variances(restored.rows.part, _Streamed(restored, weights), counts, restored.leverages)


def _linearised(pair: tuple[object, Summed], frame: Frame) -> _Restored:
    return _restored(_Linearised(*pair, frame))


def jacobian_variances(parts: Parts, frame: Frame) -> tuple[Parts, float]:
    """From pairs of a part and a smooth kernel, return `Variances` and the sample's size."""
    restored = parts.map(_linearised, frame)
    trace, size = restored.reduce(add, _sums)
    return restored.map(_variances, trace / len(frame.axes)), size
