"""From each unit's variance to the trust in it, and the normal part that takes up the rest."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import special

from pymc_bel._likelihood.blend.expansion import Expanded
from pymc_bel._solver.blended import trust_of
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import leverages, stacked, triangle
from pymc_bel._utils.parts import Parts, only


class Scatter(NamedTuple):
    trust: Array  # In each unit.
    root: Array  # Of the matrix of the normal part.
    least: float  # The least trust, in the units of all parts.


class Trusted(NamedTuple):
    """`Scatter` for many parts."""

    parts: Parts  # Of pairs: the `Expanded` rows, and the trust in their units.
    root: Array
    least: float
    design: Array  # The triangle of a regression's rows, weighted by their slopes.

    def scatter(self) -> Scatter:
        """Return the scatter of rows that are in one part."""
        return Scatter(only(self.parts)[1], self.root, self.least)


class Pieces(NamedTuple):
    """Each unit's variance, as a sum of ``weights * v v'`` over some of the ``vectors`` v."""

    vectors: Array
    weights: Array
    units: np.ndarray | None  # Whose each is; None if they come one to a unit.


class Units(NamedTuple):
    rows: Expanded | None
    pieces: Pieces
    counts: Array | float  # How often each piece is repeated.
    floor: Array  # What each unit's leverage in the scatter counts as, at least.


def join_pieces(parts: Sequence[tuple]) -> Pieces:
    return Pieces(*map(np.concatenate, zip(*parts, strict=True)))


def _root(units: Units, share: Array | float = 1.0) -> Array:
    return triangle(units.pieces.vectors, units.counts * units.pieces.weights * share)


def _with_trust(units: Units, whole: Array) -> tuple[Units, Array]:
    vectors, weights, owners = units.pieces
    shares = weights * leverages(vectors, whole)
    shares = shares if owners is None else np.bincount(owners, shares)
    return units, trust_of(np.maximum(shares, units.floor))


def _normal_part(part: tuple[Units, Array]) -> tuple[Array, float]:
    units, trust = part
    owners = units.pieces.units
    return _root(units, 1 - (trust if owners is None else trust[owners])), float(trust.min())


def _merge_normal_parts(left: tuple, right: tuple) -> tuple[Array, float]:
    return stacked(left[0], right[0]), min(left[1], right[1])


def _rows_and_trust(part: tuple[Units, Array]) -> tuple[Expanded | None, Array]:
    return part[0].rows, part[1]


def widening(freedom: float) -> float:
    """The variances are estimates, so the normal is widened to the 95% interval of Student's t."""
    return float(special.stdtrit(max(freedom, 1.0), 0.975) / special.ndtri(0.975))


def weigh(units: Parts, freedom: float, design: Array) -> Trusted:
    """Weigh each unit by its leverage in the scatter."""
    whole = units.reduce(stacked, _root)
    trusted = units.map(_with_trust, whole)
    root, least = trusted.reduce(_merge_normal_parts, _normal_part)
    return Trusted(trusted.map(_rows_and_trust), widening(freedom) * root, least, design)


def averaged(scatters: Sequence[Scatter]) -> list[Scatter]:
    """Give several groupings of the same rows one normal part, the mean of theirs."""
    if len(scatters) == 1:
        return list(scatters)
    root = reduce(stacked, [each.root for each in scatters]) / np.sqrt(len(scatters))
    least = min(each.least for each in scatters)
    return [Scatter(each.trust, root, least) for each in scatters]
