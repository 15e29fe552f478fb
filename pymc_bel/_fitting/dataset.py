"""Where a fit's rows are: in one table, in slices of a large one, or in Dask's partitions."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from pymc_bel._fitting.options import Options
from pymc_bel._fitting.own_moments import moments_in_memory
from pymc_bel._moments.regression import Regression
from pymc_bel._tables import Design
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.parts import Parts, Whole, only
from pymc_bel._utils.slices import Slices

LARGE, TALL = 2_000_000, 100  # The cells, and the rows for each column, from which slices pay.
ROWS = 16_384


class Dataset(NamedTuple):
    design: Design  # It has no rows if they are on Dask.
    parts: Parts  # A design for each; or, if the moments are a user's own, those `Moments`.
    summary: Design  # Rows with the means and covariances of all.


def _suits_slices(X: Array, design: Design, options: Options) -> bool:
    """Slices are scaled one at a time, which saves a copy of the table."""
    large = X.size >= LARGE and len(X) >= TALL * X.shape[1]
    apart = design.groups is None and design.instruments is None and design.absorbed is None
    apart = apart and design.outside is None
    plain = options.moments == Options.moments and options.family_record.smooth
    return large and apart and plain and options.blended and not options.prior_record.exact_zeros


def _view(design: Design, rows: slice) -> Design:
    arrays = {name: getattr(design, name) for name in ("X", "y", "offset", "weights", "rows")}
    return replace(design, **{name: a[rows] for name, a in arrays.items() if a is not None})


def whole(design: Design) -> Dataset:
    return Dataset(
        design, Whole(design) if design.own is None else moments_in_memory(design), design
    )


def in_memory(design: Design, options: Options, threads: int = 1) -> Dataset:
    data = whole(design)
    view: Callable[[slice], Design | Regression]
    if isinstance(part := only(data.parts), Regression):
        view = part.view
    elif options.family_record.regression:
        view = partial(_view, design)
    else:
        return data
    if not _suits_slices(part.X, design, options):
        return data
    views = [view(slice(start, start + ROWS)) for start in range(0, len(part.X), ROWS)]
    return data._replace(parts=Slices(views, threads))
