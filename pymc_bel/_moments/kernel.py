"""The built-in moment conditions in compiled form, with the chain rule back to the parameters.

A regression's moments are ``instruments_i * residual(y_i, x_i'theta + offset_i)``. Adaptive
moments are ``(x_i - centre) * score_i + centre * residual_i``.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pymc_bel._moments.families import mean
from pymc_bel._moments.families.table import fill_residuals
from pymc_bel._numba.jit import compiled, deferred, inlined
from pymc_bel._numba.kernels import add_multiple, combine, contract, dot
from pymc_bel._solver.rows import Rows, plain_rows
from pymc_bel._utils.arrays import Array


class Adapted(NamedTuple):
    """A second residual for each row, its score, which is ``levels - theta @ falls``.

    Adaptive moments learn one. With instruments it serves the controls.
    """

    centre: Array
    levels: Array
    falls: Array
    plain: Array  # One for each constraint that takes the residual all the same, else zero.


class Data(NamedTuple):
    """Matrices are transposed. Optional vectors are empty where absent."""

    family: int
    smooth: bool
    quantile: float
    regressors: Array
    instruments: Array
    y: Array
    offset: Array
    counts: Array
    groups: NDArray[np.int64]
    group_counts: Array  # How often each group is counted.
    # Three rows, by which a residual e becomes ``[0] e + [1] + [2] eta``; or none.
    mixing: Array
    units: int  # Independent rows of the moment matrix: the groups, or else the rows.
    # Functions take this as an argument of its own, since Numba then drops the branches that a
    # None rules out: other fits neither compile nor run them.
    adapted: Adapted | None


NO_DATA = Data(
    family=mean.CODE,
    smooth=True,
    quantile=0.5,
    regressors=np.zeros((0, 0)),
    instruments=np.zeros((0, 0)),
    y=np.zeros(0),
    offset=np.zeros(0),
    counts=np.zeros(0),
    groups=np.zeros(0, np.int64),
    group_counts=np.zeros(0),
    mixing=np.zeros((3, 0)),
    units=0,
    adapted=None,
)


@inlined
def mixed_residuals(
    family: int,
    quantile: float,
    y: Array,
    offset: Array,
    mixing: Array,
    values: Array,
    slopes: Array,
) -> None:
    """Overwrite x'theta with the residual, and set ``slopes`` to its derivative."""
    if offset.size:
        add_multiple(values, 1.0, offset)
    eta = values.copy() if mixing.size else values
    fill_residuals(family, quantile, y, values, slopes)
    if mixing.size:
        gain, level, lean = mixing[0], mixing[1], mixing[2]
        for i in range(y.size):
            values[i] = gain[i] * values[i] + level[i] + lean[i] * eta[i]
            slopes[i] = gain[i] * slopes[i] + lean[i]


@compiled
def rows_at(data: Data, adapted: Adapted | None, theta: Array, slopes: Array) -> Rows:
    """Return each row's moments, and fill ``slopes`` for `pull_back`."""
    q, n = data.instruments.shape
    if data.family == mean.CODE:
        if not data.mixing.size:
            return Rows(data.instruments, np.ones(n), theta, data.counts)
        columns = data.instruments.copy()
        for j in range(q):
            add_multiple(columns[j], -theta[j], data.mixing[0])
        return plain_rows(columns, data.counts)
    residuals = np.empty(n)
    combine(data.regressors, theta, residuals)
    mixed_residuals(data.family, data.quantile, data.y, data.offset, data.mixing, residuals, slopes)
    if adapted is not None:
        scores, columns = np.empty(n), np.empty((q, n))
        combine(adapted.falls, -theta, scores)
        add_multiple(scores, 1.0, adapted.levels)
        for j in range(q):
            column, centre = data.instruments[j], adapted.centre[j]
            taken = residuals if adapted.plain[j] else scores
            for i in range(n):
                columns[j, i] = (column[i] - centre) * taken[i] + centre * residuals[i]
        return plain_rows(columns, data.counts)
    return Rows(data.instruments, residuals, np.zeros(q), data.counts)


@deferred
def _add_up(data: Data, rows: Rows, adjustment: float, columns: Array, counts: Array) -> None:
    (q, n), size, grouped = rows.columns.shape, counts.size, data.groups.size > 0
    for g in range(data.group_counts.size):
        counts[g] = data.group_counts[g]
    for j in range(q):
        whole = 0.0
        for i in range(n):
            value = rows.scale[i] * rows.columns[j, i] - rows.shift[j]
            whole += rows.counts[i] * value
            if grouped:
                columns[j, data.groups[i]] += rows.counts[i] * value
            else:
                columns[j, i], counts[i] = value, rows.counts[i]
        columns[j, size - 1] += adjustment * whole


@compiled
def collect(data: Data, rows: Rows, adjustment: float) -> Rows:
    """Sum the rows within groups, and append ``adjustment`` times their sum unless it is zero."""
    if data.groups.size == 0 and adjustment == 0:
        return rows
    size = data.units + (adjustment != 0)
    columns, counts = np.zeros((rows.shift.size, size)), np.ones(size)
    _add_up(data, rows, adjustment, columns, counts)
    return plain_rows(columns, counts)


@compiled
def collect_at(data: Data, theta: Array, slopes: Array) -> tuple[Array, Array, Array, Array]:
    """Return the fields of the collected `Rows`, for Python; see `jit.interruptible`."""
    rows = collect(data, rows_at(data, data.adapted, theta, slopes), 0.0)
    return rows.columns, rows.scale, rows.shift, rows.counts


@compiled
def pull_back(
    data: Data,
    adapted: Adapted | None,
    slopes: Array,
    adjustment: float,
    shares: Array,
    vector: Array,
    out: Array,
) -> None:
    """Add to ``out`` the gradient in theta of sum(counts * shares * G vector), G as collected."""
    n, counts, groups = data.counts.size, data.counts, data.groups
    weights, extra = np.empty(n), adjustment * shares[shares.size - 1]
    if groups.size:
        for i in range(n):
            weights[i] = counts[i] * (data.group_counts[groups[i]] * shares[groups[i]] + extra)
    else:
        for i in range(n):
            weights[i] = counts[i] * (shares[i] + extra)
    if data.family == mean.CODE:
        add_multiple(out, -dot(weights, data.mixing[0] if data.mixing.size else np.ones(n)), vector)
        return
    along, gradient = np.empty(n), np.empty(out.size)
    combine(data.instruments, vector, along)
    if adapted is not None:
        level, by_residual = dot(adapted.centre, vector), np.empty(n)
        combine(data.instruments, adapted.plain * vector, by_residual)
        for i in range(n):
            by_residual[i] += level
            along[i] = weights[i] * (along[i] - by_residual[i])
        contract(adapted.falls, along, gradient)
        add_multiple(out, -1.0, gradient)
        along = by_residual
    for i in range(n):
        weights[i] *= along[i] * slopes[i]
    contract(data.regressors, weights, gradient)
    add_multiple(out, 1.0, gradient)
