"""One pass over a part's rows for many parameter values, as matrix products on small tiles."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from pymc_bel._moments.families import gaussian, mean
from pymc_bel._moments.kernel import Adapted, Data, mixed_residuals
from pymc_bel._numba.jit import compiled
from pymc_bel._solver.terms import add_terms
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import row_chunks
from pymc_bel._utils.parallel import checkpoint

CELLS = 16_384  # Rows times points in a tile, a few of which stay in the second-level cache.
FEWEST_ROWS, MOST_ROWS = 512, 4096

# The moments are a sum of parts: columns, times a factor for each point and row.
Part = tuple[Array, Callable[[Array], Array]]


@compiled
def _fill_residuals(
    family: int, quantile: float, y: Array, offset: Array, mixing: Array, values: Array
) -> None:
    slopes = np.empty(y.size)
    for b in range(values.shape[0]):
        mixed_residuals(family, quantile, y, offset, mixing, values[b], slopes)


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


def _linear(levels: Array, slopes: Array) -> Callable[[Array], Array]:
    matrix = np.vstack([slopes, levels])
    return lambda points: points @ matrix


def _parts(tile: Data) -> list[Part]:
    """Factor a regression's moments, as `rows_at` has them. A point is theta and then a one."""
    fields = tile.family, tile.quantile, tile.y, tile.offset, tile.mixing

    def residuals(points: Array) -> Array:
        values = points[:, :-1] @ tile.regressors
        _fill_residuals(*fields, values)
        return values

    factor: Callable[[Array], Array] = residuals
    if tile.family == gaussian.CODE:  # A line, so the product can give the residual itself.
        levels, slopes = np.zeros((2, tile.y.size))
        mixed_residuals(*fields, levels, slopes)
        factor = _linear(levels, slopes * tile.regressors)
    if (adapted := tile.adapted) is None:
        return [(tile.instruments, factor)]
    scored = _scored(tile.instruments, adapted)
    return [(tile.instruments - scored, factor), (scored, _linear(adapted.levels, -adapted.falls))]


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


def _weights(tile: Data, products: Array, tallies: Array) -> Array:
    """Overwrite each row's z - 1 with its weight in the gradient, and add to the tallies."""
    if not tile.groups.size:
        add_terms(products, tile.counts, tallies)
        return products
    products *= tile.counts
    sums = np.add.reduceat(products, np.searchsorted(tile.groups, np.arange(tile.units)), axis=1)
    add_terms(sums, tile.group_counts, tallies)
    return np.multiply(sums.take(tile.groups, axis=1), tile.counts, out=products)


def _mean_gradients(tile: Data, thetas: Array, multipliers: Array, tallies: Array) -> Array:
    gains = tile.mixing[0] if tile.mixing.size else np.ones(tile.counts.size)
    products = multipliers @ tile.instruments
    products -= np.outer((multipliers * thetas).sum(axis=1), gains)
    weights = _weights(tile, products, tallies)
    return weights @ tile.instruments.T - (weights @ gains)[:, None] * thetas


@np.errstate(all="ignore")
def dual_terms(data: Data, thetas: Array, multipliers: Array) -> tuple[Array, Array]:
    """Return the tallies of `add_terms`, and the dual's gradient, for each pair of rows given."""
    count = len(thetas)
    tallies, gradients = np.zeros((count, 4)), np.zeros(multipliers.shape)
    points = np.column_stack([thetas, np.ones(count)])
    for tile in tiles(data, min(max(CELLS // count, FEWEST_ROWS), MOST_ROWS)):
        step = -(-count // max(round(count * tile.counts.size / CELLS), 1))
        spans = [slice(start, start + step) for start in range(0, count, step)]
        if data.family == mean.CODE:
            for span in spans:
                gradients[span] += _mean_gradients(
                    tile, thetas[span], multipliers[span], tallies[span]
                )
            continue
        parts = _parts(tile)
        for span in spans:
            factors = [factor(points[span]) for _, factor in parts]
            products, *others = (multipliers[span] @ columns for columns, _ in parts)
            products *= factors[0]
            for other, values in zip(others, factors[1:], strict=True):
                products += other * values
            weights = _weights(tile, products, tallies[span])
            for (columns, _), values in zip(parts, factors, strict=True):
                values *= weights
                gradients[span] += values @ columns.T
    return tallies, gradients
