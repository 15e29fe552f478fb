"""What the package asks of any moment conditions."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol, Self

import numpy as np

from pymc_bel._solver.rows import Rows
from pymc_bel._units.units import Units
from pymc_bel._utils.arrays import Array


class Kernel(Protocol):
    """Moments summed into units: the rows that the solver sees."""

    @property
    def smooth(self) -> bool: ...

    def rows(self, theta: Array) -> Rows: ...

    def pull(self, theta: Array, shares: Array, vector: Array) -> Array:
        """Return the gradient of ``sum(counts * shares * (G @ vector))``, G being the `rows`."""

    def jacobian(self, theta: Array) -> Array:
        """Return the derivatives of the rows' sum, with a column for each parameter."""

    def dual_terms(self, thetas: Array, multipliers: Array) -> tuple[Array, Array]:
        """Return the tallies of `add_terms`, and the dual's gradient, for each pair given."""

    def tiles(self) -> Iterable[Self]:
        """Cut the rows into pieces that suit the processor's cache, if they can be cut."""

    def counted(self, factor: float) -> Self:
        """Count each unit ``factor`` times as often, which multiplies the log ratio by that."""

    def shifted(self, constants: Array) -> Self:
        """Add a row of constants to each unit."""

    def constant(self, rows: Array, counts: Array) -> Self:
        """Return other units, which can be `joined` to these, whose moments never change."""

    def joined(self, others: Sequence[Self]) -> Self: ...


class Moments(Protocol):
    """Moment conditions, bound to the rows of one part."""

    @property
    def units(self) -> Units: ...

    @property
    def smooth(self) -> bool:
        """False for step functions, whose derivatives tell nothing."""

    @property
    def shape(self) -> "Shape": ...

    def kernel(self, groups: np.ndarray | None = None) -> Kernel:
        """Sum the rows within these groups, or else into the units."""

    def in_basis(self, basis: Array) -> Self:
        """Take new parameters, which ``basis`` maps to the present ones."""

    def emptied(self) -> Self:
        """Return moments of the same kind, with no rows."""


class Shape(NamedTuple):
    rows: int
    constraints: int
    parameters: int
