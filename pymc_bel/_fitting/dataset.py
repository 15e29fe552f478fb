"""Where a fit's rows are: in one table, in slices of a large one, or in Dask's partitions."""

from dataclasses import replace
from typing import NamedTuple

from pymc_bel._fitting.options import Options
from pymc_bel._tables import Design
from pymc_bel._utils.parts import Parts, Whole
from pymc_bel._utils.slices import Slices

LARGE, TALL = 2_000_000, 100  # The cells, and the rows for each column, from which slices pay.
ROWS = 16_384


class Dataset(NamedTuple):
    design: Design  # It has no rows if they are on Dask.
    designs: Parts  # One for each part.
    summary: Design  # Rows with the means and covariances of all.


def _suits_slices(design: Design, options: Options) -> bool:
    """Slices are scaled one at a time, which saves a copy of the table."""
    family, units = options.family_record, design.units
    large = design.X.size >= LARGE and len(design.X) >= TALL * design.X.shape[1]
    summed = family.smooth and family.regression and options.moments == Options.moments
    apart = not units.groupings and design.instruments is None and design.absorbed is None
    return large and summed and apart and options.blended and not options.prior_record.exact_zeros


def _view(design: Design, rows: slice) -> Design:
    arrays = {name: getattr(design, name) for name in ("X", "y", "offset", "weights", "rows")}
    return replace(design, **{name: a[rows] for name, a in arrays.items() if a is not None})


def in_memory(design: Design, options: Options, threads: int = 1) -> Dataset:
    if not _suits_slices(design, options):
        return Dataset(design, Whole(design), design)
    views = [_view(design, slice(start, start + ROWS)) for start in range(0, len(design.X), ROWS)]
    return Dataset(design, Slices(views, threads), design)
