"""What a fit on Dask keeps of its data."""

from dataclasses import dataclass
from typing import NamedTuple

from pymc_bel._likelihood.approximation import Approximation
from pymc_bel._tables.design import Design
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.compatibility import IN_MEMORY


class Extent(NamedTuple):
    rows: int
    weight: int
    clusters: int


class Sketch(NamedTuple):
    """What selection needs of the rows, in the scaled parameters."""

    normal: Approximation  # To their likelihood, but with Hansen's J for its misfit.
    plain: Array  # The triangle of the design, with each row weighted by its share.
    fitted: Array  # The same with each row weighted by its count and its residual's slope.
    strengths: Array | None = None  # Each parameter's first-stage F; NaN unless instrumented.


@dataclass(frozen=True, eq=False)
class Rowless(Design):
    """A design whose arrays are empty, since its rows stayed on the workers."""

    extent: Extent = Extent(0, 0, 0)  # noqa: RUF009
    sketch: Sketch | None = None  # None until the likelihood is set up.

    @property
    def n_rows(self) -> int:
        return self.extent.rows

    @property
    def total_weight(self) -> int:
        return self.extent.weight

    @property
    def n_units(self) -> int:
        return self.extent.clusters or self.extent.weight


def require_rows(design: Design, what: str) -> None:
    """Refuse, by name, something that needs the rows of a fit that has none."""
    if isinstance(design, Rowless):
        raise ValueError(
            f"{what} needs the rows, and a fit on Dask keeps none. For it, {IN_MEMORY}."
        )
