"""One pass over a part's rows for many parameter values, as matrix products on small tiles."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from pymc_bel._moments.families import gaussian, mean
from pymc_bel._moments.kernel import Adapted, Data, mixed_residuals
from pymc_bel._numba.jit import compiled
from pymc_bel._numba.kernels import add_multiple
from pymc_bel._solver.terms import add_terms
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import row_chunks
from pymc_bel._utils.parallel import checkpoint

CELLS = 16_384  # Rows times points in a tile, a few of which stay in the second-level cache.
FEWEST_ROWS, MOST_ROWS = 512, 4096

# What turns x'theta into the residual: the first arguments of `mixed_residuals`.
Link = tuple[int, float, Array, Array, Array]
Counting = tuple[Array, np.ndarray, Array]  # Of rows, their groups if any, and of those.


def _taken(data: Data, rows: slice | np.ndarray) -> Data:
    def cut(array: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(array[..., rows]) if array.size else array

    regressors, counts, adapted = cut(data.regressors), cut(data.counts), data.adapted
    if adapted is not None:
        adapted = adapted._replace(levels=cut(adapted.levels), falls=cut(adapted.falls))
    return data._replace(
        regressors=regressors,
        instruments=regressors if data.instruments is data.regressors else cut(data.instruments),
        y=cut(data.y),
        offset=cut(data.offset),
        counts=counts,
        mixing=cut(data.mixing),
        units=counts.size,
        adapted=adapted,
    )


def tiles(data: Data, length: int = MOST_ROWS) -> Iterator[Data]:
    """Cut a part into smaller ones. Each cluster stays whole, and has its rows side by side."""
    size = data.counts.size
    if not data.groups.size:
        for start in range(0, size, length):
            checkpoint()
            yield _taken(data, slice(start, start + length))
        return
    order = np.argsort(data.groups, kind="stable")
    starts = np.append(np.flatnonzero(np.diff(data.groups[order], prepend=-1)), size)
    cuts = np.unique(np.searchsorted(starts, np.append(np.arange(0, size, length), size)))
    for first, last in pairwise(cuts.tolist()):
        checkpoint()
        yield _taken(data, order[starts[first] : starts[last]])._replace(
            groups=np.repeat(np.arange(last - first), np.diff(starts[first : last + 1])),
            group_counts=data.group_counts[data.groups[order[starts[first:last]]]],
            units=last - first,
        )


def _parts(tile: Data, link: Link) -> tuple[Array, Array]:
    """Factor a regression's moments, as `rows_at` has them, into a sum of parts.

    A part is its columns times a factor for each row. That is theta and a one, times its lines.
    Unless the family is a line itself, the first factor has yet to go through the link.
    """
    size, adapted = tile.y.size, tile.adapted
    columns = np.empty((1 if adapted is None else 2, *tile.instruments.shape))
    lines = np.zeros((len(columns), len(tile.regressors) + 1, size))
    columns[0], lines[0, :-1] = tile.instruments, tile.regressors
    if tile.family == gaussian.CODE:
        mixed_residuals(*link, lines[0, -1], slopes := np.zeros(size))
        lines[0, :-1] *= slopes
    if adapted is not None:
        columns[1] = _scored(tile.instruments, adapted)
        columns[0] -= columns[1]
        lines[1, :-1], lines[1, -1] = -adapted.falls, adapted.levels
    return columns, lines


def _scored(instruments: Array, adapted: Adapted) -> Array:
    """Return the part of the instruments that multiplies the score, and not the residual."""
    return (instruments - adapted.centre[:, None]) * (adapted.plain == 0)[:, None]


def jacobian(data: Data, theta: Array) -> Array:
    """Return the derivatives of a regression's summed moments."""
    values, slopes = theta @ data.regressors, np.empty(data.y.size)
    mixed_residuals(data.family, data.quantile, data.y, data.offset, data.mixing, values, slopes)
    counts = data.counts * (data.group_counts[data.groups] if data.groups.size else 1.0)
    out = np.zeros((len(data.instruments), theta.size))
    for rows in row_chunks(counts.size):
        columns = data.instruments[:, rows]
        if data.adapted is not None:
            columns = columns - (scored := _scored(columns, data.adapted))
            out -= (scored * counts[rows]) @ data.adapted.falls[:, rows].T
        out += (columns * (counts[rows] * slopes[rows])) @ data.regressors[:, rows].T
    return out


@compiled
def _weigh(counting: Counting, products: Array, tallies: Array) -> None:
    """Overwrite each row's z - 1 with its weight in the gradient, and add to the tallies."""
    counts, groups, group_counts = counting
    if not groups.size:
        add_terms(products, counts, tallies)
        return
    sums = np.zeros((len(products), group_counts.size))
    for b in range(len(products)):
        for i in range(counts.size):
            sums[b, groups[i]] += counts[i] * products[b, i]
    add_terms(sums, group_counts, tallies)
    for b in range(len(products)):
        for i in range(counts.size):
            products[b, i] = counts[i] * sums[b, groups[i]]


def _add_mean_terms(
    tile: Data, thetas: Array, multipliers: Array, tallies: Array, gradients: Array
) -> None:
    gains = tile.mixing[0] if tile.mixing.size else np.ones(tile.counts.size)
    weights = multipliers @ tile.instruments
    weights -= np.outer((multipliers * thetas).sum(axis=1), gains)
    _weigh((tile.counts, tile.groups, tile.group_counts), weights, tallies)
    gradients += weights @ tile.instruments.T - (weights @ gains)[:, None] * thetas


@compiled
def _add_terms(
    parts: tuple[Array, Array],
    link: Link,
    counting: Counting,
    points: Array,
    multipliers: Array,
    tallies: Array,
    gradients: Array,
) -> None:
    """Work through the points a few at a time, without Python, so that threads do not queue."""
    (columns, lines), (family, quantile, y, offset, mixing) = parts, link
    count, size = len(points), y.size
    step = -(-count // max(round(count * size / CELLS), 1))
    scratch, slopes = np.empty((len(columns) + 1, step, size)), np.empty(size)
    for start in range(0, count, step):
        stop = min(start + step, count)
        weights, along = np.zeros((stop - start, size)), scratch[-1][: stop - start]
        for k in range(len(columns)):
            factors = np.dot(points[start:stop], lines[k], scratch[k][: stop - start])
            np.dot(multipliers[start:stop], columns[k], along)
            for b in range(stop - start):
                if k == 0 and family != gaussian.CODE:
                    mixed_residuals(family, quantile, y, offset, mixing, factors[b], slopes)
                for i in range(size):
                    weights[b, i] += along[b, i] * factors[b, i]
        _weigh(counting, weights, tallies[start:stop])
        for k in range(len(columns)):
            for b in range(stop - start):
                for i in range(size):
                    along[b, i] = weights[b, i] * scratch[k, b, i]
            found = np.dot(along, columns[k].T, np.empty((stop - start, columns.shape[1])))
            for b in range(stop - start):
                add_multiple(gradients[start + b], 1.0, found[b])


@np.errstate(all="ignore")
def dual_terms(data: Data, thetas: Array, multipliers: Array) -> tuple[Array, Array]:
    """Return the tallies of `add_terms`, and the dual's gradient, for each pair of rows given."""
    count, multipliers = len(thetas), np.array(multipliers, order="C")
    sums = np.zeros((count, 4)), np.zeros(multipliers.shape)
    points = np.ones((count, thetas.shape[1] + 1))
    points[:, :-1] = thetas
    for tile in tiles(data, min(max(CELLS // count, FEWEST_ROWS), MOST_ROWS)):
        if data.family == mean.CODE:
            _add_mean_terms(tile, thetas, multipliers, *sums)
            continue
        link = tile.family, tile.quantile, tile.y, tile.offset, tile.mixing
        counting = tile.counts, tile.groups, tile.group_counts
        _add_terms(_parts(tile, link), link, counting, points, multipliers, *sums)
    return sums
