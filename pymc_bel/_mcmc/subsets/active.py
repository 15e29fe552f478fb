"""The normal posterior of the coefficients that are in, kept up as they enter and leave.

It is held as a square root of its covariance, which loses half as many digits to collinear
columns as the covariance would. Only the rows of the precision that are in are ever formed.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from pymc_bel._numba.jit import compiled, inlined, vectorised
from pymc_bel._utils.arrays import Array


class Normal(NamedTuple):
    """The log likelihood ``heat (h'b - b'Pb / 2)``.

    Without ``weights``, P is ``matrix`` and h is ``pull``. With them, ``matrix`` has a row for
    each coefficient: P is ``matrix diag(weights) matrix'``, and h is ``matrix pull``.
    """

    matrix: Array
    weights: Array
    pull: Array
    heat: float


class Active(NamedTuple):
    """Coefficient ``members[s]`` is ``root[s] @ (white + standard normal noise)``."""

    size: NDArray[np.int64]  # Of length one. The arrays have room for more.
    members: NDArray[np.int64]
    places: NDArray[np.int64]  # Where each coefficient is among the members; -1 if it is out.
    root: Array
    white: Array
    weighted: Array  # Room for a row of the normal's matrix, times its weights.
    work: Array


@compiled
def empty(normal: Normal, capacity: int) -> Active:
    return Active(
        np.zeros(1, np.int64),
        np.zeros(capacity, np.int64),
        np.full(len(normal.matrix), -1),
        np.empty((capacity, capacity)),
        np.empty(capacity),
        np.empty(normal.weights.size),
        np.empty(capacity),
    )


@vectorised
def enter(normal: Normal, active: Active, j: int, precision: float, commit: bool) -> float:
    """Return the log Bayes factor of adding a coefficient; add it if ``commit``.

    A flat prior, of ``precision`` zero, has no Bayes factor, and gets zero.
    """
    matrix, weights, heat = normal.matrix, normal.weights, normal.heat
    root, white, weighted, overlap = active.root, active.white, active.weighted, active.work
    k, n = active.size[0], weights.size
    own, pull = (0.0, 0.0) if n else (matrix[j, j], normal.pull[j])
    for i in range(n):
        weighted[i] = weights[i] * matrix[j, i]
        own += weighted[i] * matrix[j, i]
        pull += normal.pull[i] * matrix[j, i]
    own, pull = heat * own, heat * pull
    for t in range(k):
        overlap[t] = 0.0
    for s in range(k):
        member = active.members[s]
        cross = 0.0 if n else matrix[j, member]
        for i in range(n):
            cross += weighted[i] * matrix[member, i]
        cross *= heat
        for t in range(k):
            overlap[t] += cross * root[s, t]
    left = own
    for t in range(k):
        left -= overlap[t] * overlap[t]
        pull -= overlap[t] * white[t]
    left = max(left, 1e-15 * own) + precision
    if commit:
        spread = 1 / math.sqrt(left)
        for s in range(k):
            along = 0.0
            for t in range(k):
                along += root[s, t] * overlap[t]
            root[s, k], root[k, s] = -along * spread, 0.0
        root[k, k], white[k] = spread, pull * spread
        active.members[k], active.places[j], active.size[0] = j, k, k + 1
    return (pull * pull / left + math.log(precision / left)) / 2 if precision > 0 else 0.0


@inlined
def _marginal(active: Active, j: int) -> tuple[float, float]:
    """Return a member's mean and variance."""
    place, mean, variance = active.places[j], 0.0, 0.0
    for t in range(active.size[0]):
        mean += active.root[place, t] * active.white[t]
        variance += active.root[place, t] ** 2
    return mean, variance


@inlined
def without(active: Active, j: int, precision: float) -> float:
    """Return the log Bayes factor of removing a member."""
    mean, variance = _marginal(active, j)
    return -(mean * mean / variance + math.log(precision * variance)) / 2


@compiled
def leave(active: Active, j: int) -> None:
    """Remove a member. A reflection turns its row onto the last axis, which is then cut off."""
    root, white, mirror = active.root, active.white, active.work
    k, place, last = active.size[0], active.places[j], active.size[0] - 1
    mean, variance = _marginal(active, j)
    for t in range(k):
        mirror[t] = root[place, t]
    length = math.copysign(math.sqrt(variance), mirror[last])
    mirror[last] += length
    factor = 1 / (length * mirror[last])
    along = factor * (mean + length * white[last])
    for t in range(k):
        white[t] -= along * mirror[t]
        root[place, t] = root[last, t]
    for s in range(last):
        along = 0.0
        for t in range(k):
            along += root[s, t] * mirror[t]
        along *= factor
        for t in range(k):
            root[s, t] -= along * mirror[t]
    active.members[place], active.places[active.members[last]] = active.members[last], place
    active.places[j], active.size[0] = -1, last


@inlined
def undo(active: Active) -> None:
    """Remove the member that entered last, if none has left since. The rest is as it was."""
    active.size[0] -= 1
    active.places[active.members[active.size[0]]] = -1


@compiled
def draw(active: Active, rng: Generator, out: Array) -> None:
    """Draw the members into ``out``, and zero the rest."""
    k = active.size[0]
    for j in range(out.size):
        out[j] = 0.0
    for t in range(k):
        active.work[t] = active.white[t] + rng.standard_normal()
    for s in range(k):
        total = 0.0
        for t in range(k):
            total += active.root[s, t] * active.work[t]
        out[active.members[s]] = total
