"""One pass over a block of rows for many parameter values, as matrix products on small tiles."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from pymc_bel._equations.compiled import Data, mixed_residuals
from pymc_bel._equations.families import gaussian, mean
from pymc_bel._numba.jit import compiled
from pymc_bel._solver.terms import add_terms
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.parallel import checkpoint

CELLS = 32_768  # Rows times points in a tile, a few of which stay in the second-level cache.
FEWEST_ROWS, MOST_ROWS = 256, 4096

Take = slice | np.ndarray
# The moments are a sum of parts: columns, times a factor for each point and row.
Part = tuple[Array, Callable[[Array], Array]]


@compiled
def _fill_residuals(
    family: int, quantile: float, y: Array, offset: Array, mixing: Array, values: Array
) -> None:
    slopes = np.empty(y.size)
    for b in range(values.shape[0]):
        mixed_residuals(family, quantile, y, offset, mixing, values[b], slopes)


def _cut(array: Array, rows: Take) -> Array:
    return np.ascontiguousarray(array[..., rows]) if array.size else array


def _tiles(data: Data, length: int) -> Iterator[tuple[Take, np.ndarray | None]]:
    """Yield some rows, and where among them each cluster starts. No cluster is cut."""
    size = data.counts.size
    if not data.groups.size:
        yield from ((slice(start, start + length), None) for start in range(0, size, length))
        return
    order = np.argsort(data.groups, kind="stable")
    starts = np.append(np.flatnonzero(np.diff(data.groups[order], prepend=-1)), size)
    cuts = np.unique(np.searchsorted(starts, np.append(np.arange(0, size, length), size)))
    for first, last in pairwise(cuts):
        yield order[starts[first] : starts[last]], starts[first:last] - starts[first]


def _linear(levels: Array, slopes: Array) -> Callable[[Array], Array]:
    matrix = np.vstack([slopes, levels])
    return lambda points: points @ matrix


def _parts(data: Data, rows: Take) -> list[Part]:
    """Factor a regression's moments, as `rows_at` has them. A point is theta and then a one."""
    regressors = _cut(data.regressors, rows)
    columns = regressors if data.instruments is data.regressors else _cut(data.instruments, rows)
    fields = (data.family, data.quantile, _cut(data.y, rows), _cut(data.offset, rows))
    mixing = _cut(data.mixing, rows)

    def residuals(points: Array) -> Array:
        values = points[:, :-1] @ regressors
        _fill_residuals(*fields, mixing, values)
        return values

    factor: Callable[[Array], Array] = residuals
    if data.family == gaussian.CODE:  # A line, so the product can give the residual itself.
        levels, slopes = np.zeros((2, regressors.shape[1]))
        mixed_residuals(*fields, mixing, levels, slopes)
        factor = _linear(levels, slopes * regressors)
    if (adapted := data.adapted) is None:
        return [(columns, factor)]
    scored = (columns - adapted.centre[:, None]) * (adapted.plain == 0)[:, None]
    scores = _linear(adapted.levels[rows], -adapted.falls[:, rows])
    return [(columns - scored, factor), (scored, scores)]


def _weigher(data: Data, rows: Take, starts: np.ndarray | None) -> Callable[[Array, Array], Array]:
    """Return the map from each row's z - 1 to its weight in the gradient. It adds to tallies."""
    counts = data.counts[rows]
    if starts is not None:
        repeats = data.group_counts[data.groups[rows][starts]]
        sizes = np.diff(starts, append=counts.size)

    def weigh(products: Array, tallies: Array) -> Array:
        if starts is None:
            add_terms(products, counts, tallies)
            return products
        products *= counts
        sums = np.add.reduceat(products, starts, axis=1)
        add_terms(sums, repeats, tallies)
        return np.multiply(np.repeat(sums, sizes, axis=1), counts, out=products)

    return weigh


@np.errstate(all="ignore")
def dual_terms(data: Data, thetas: Array, multipliers: Array) -> tuple[Array, Array]:
    """Return the tallies of `add_terms`, and the dual's gradient, for each pair of rows given."""
    count = len(thetas)
    tallies, gradients = np.zeros((count, 4)), np.zeros(multipliers.shape)
    points = np.column_stack([thetas, np.ones(count)])
    for rows, starts in _tiles(data, min(max(CELLS // count, FEWEST_ROWS), MOST_ROWS)):
        checkpoint()
        weigh, width = _weigher(data, rows, starts), data.counts[rows].size
        step = -(-count // max(round(count * width / CELLS), 1))
        spans = [slice(start, start + step) for start in range(0, count, step)]
        if data.family == mean.CODE:
            columns = _cut(data.instruments, rows)
            gains = data.mixing[0, rows] if data.mixing.size else np.ones(width)
            for span in spans:
                products = multipliers[span] @ columns
                products -= np.outer((multipliers[span] * thetas[span]).sum(axis=1), gains)
                weights = weigh(products, tallies[span])
                gradients[span] += weights @ columns.T - (weights @ gains)[:, None] * thetas[span]
            continue
        parts = _parts(data, rows)
        for span in spans:
            factors = [factor(points[span]) for _, factor in parts]
            products, *others = (multipliers[span] @ columns for columns, _ in parts)
            products *= factors[0]
            for other, values in zip(others, factors[1:], strict=True):
                products += other * values
            weights = weigh(products, tallies[span])
            for (columns, _), values in zip(parts, factors, strict=True):
                values *= weights
                gradients[span] += values @ columns.T
    return tallies, gradients
