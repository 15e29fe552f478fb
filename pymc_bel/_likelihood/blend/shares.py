"""The blend: from each unit's variance to its empirical share, and the normal part that is left."""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pymc_bel._solver.blended import empirical_share
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import leverages, stacked, triangle
from pymc_bel._utils.parts import Parts

# A smaller share of curved moments changes little, and their tangent is quicker to sample.
LEAST_CURVED = 0.1


class Pieces(NamedTuple):
    """Each unit's variance, as a sum of ``weights * v v'`` over some of the ``vectors`` v."""

    vectors: Array
    weights: Array
    units: np.ndarray | None  # Whose each is; None if they come one to a unit.


class Variances(NamedTuple):
    """Of the units of one part."""

    rows: Any  # The part itself.
    pieces: Iterable[Pieces]  # They add up. They may be computed anew each time, to save memory.
    counts: Array | float  # How often each piece is repeated.
    floor: Array  # What each unit's leverage in the scatter counts as, at least.


class Blend(NamedTuple):
    parts: Parts  # Of pairs: a part, and the empirical share of each of its units.
    root: Array  # Of the matrix of the normal part.
    least: float  # The least share.
    whole: Array  # The root of all the units' variance.

    @property
    def curved(self) -> float:
        """How much of curved moments is kept beside their tangent.

        Bounded moments would let the log ratio level off, which the tangent does not.
        """
        return self.least if self.least >= LEAST_CURVED else 0.0


def join_pieces(parts: Sequence[tuple]) -> list[Pieces]:
    return [Pieces(*map(np.concatenate, zip(*parts, strict=True)))]


def _root(units: Variances, factors: Array | None = None) -> Array:
    def root(pieces: Pieces) -> Array:
        vectors, weights, owners = pieces
        if factors is not None:
            weights = weights * (factors if owners is None else factors[owners])
        return triangle(vectors, units.counts * weights)

    return reduce(stacked, map(root, units.pieces))


def _with_shares(units: Variances, whole: Array) -> tuple[Variances, Array]:
    def leverage(pieces: Pieces) -> Array:
        found = pieces.weights * leverages(pieces.vectors, whole)
        return found if pieces.units is None else np.bincount(pieces.units, found, units.floor.size)

    return units, empirical_share(np.maximum(sum(map(leverage, units.pieces)), units.floor))


def _normal_part(part: tuple[Variances, Array]) -> tuple[Array, float]:
    return _root(part[0], 1 - part[1]), float(part[1].min())


def _merge_normal_parts(left: tuple, right: tuple) -> tuple[Array, float]:
    return stacked(left[0], right[0]), min(left[1], right[1])


def _rows_and_shares(part: tuple[Variances, Array]) -> tuple[Any, Array]:
    return part[0].rows, part[1]


def widening(freedom: float) -> float:
    """The variances are estimates, so the normal is widened to the 95% interval of Student's t."""
    return float(special.stdtrit(max(freedom, 1.0), 0.975) / special.ndtri(0.975))


def blend(variances: Parts, freedom: float) -> Blend:
    """Weigh each unit by its leverage in the scatter of the moments, in two passes."""
    whole = variances.reduce(stacked, _root)
    weighed = variances.map(_with_shares, whole)
    root, least = weighed.reduce(_merge_normal_parts, _normal_part)
    return Blend(weighed.map(_rows_and_shares), widening(freedom) * root, least, whole)
