"""A large table in memory, scaled one slice at a time instead of being copied whole."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pymc_bel._fitting.in_parts import likelihood_of, sample_in, scaled
from pymc_bel._fitting.options import Options
from pymc_bel._fitting.scaling import Scaling
from pymc_bel._likelihood.approximation import Approximation
from pymc_bel._mcmc.sampling import Run
from pymc_bel._priors.prior import Prior
from pymc_bel._tables import Design
from pymc_bel._utils.slices import Slices

LARGE, TALL = 2_000_000, 100  # The cells, and the rows for each column, from which this pays.
ROWS = 16_384
POOL = 512  # Draws of all chains between two reports of progress.


def suits_slices(design: Design, options: Options) -> bool:
    family = options.family_record
    return (
        design.X.size >= LARGE
        and len(design.X) >= TALL * design.X.shape[1]
        and options.blended
        and family.smooth
        and family.regression
        and options.moments == Options.moments
        and not options.prior_record.exact_zeros
        and design.groups is None
        and design.instruments is None
        and design.absorbed is None
    )


def _view(design: Design, rows: slice) -> Design:
    arrays = {name: getattr(design, name) for name in ("X", "y", "offset", "weights", "rows")}
    return replace(design, **{name: a[rows] for name, a in arrays.items() if a is not None})


def sample_slices(
    design: Design,
    options: Options,
    scaling: Scaling,
    prior: Prior,
    seed: np.random.SeedSequence,
    n_jobs: int,
    progress: Callable[[int, int], None] | None,
) -> tuple[Run, Approximation] | None:
    """Return None if sums do not serve. The whole table then gives draws, or the exact reason."""
    views = [_view(design, slice(start, start + ROWS)) for start in range(0, len(design.X), ROWS)]
    parts = Slices(views, n_jobs).map(scaled, scaling, options)
    try:
        blocks, normal, _ = likelihood_of(parts, design, options)
        run = sample_in(blocks, normal, prior, design, options, seed, progress=progress, pool=POOL)
    except ValueError:
        return None
    return run, normal
