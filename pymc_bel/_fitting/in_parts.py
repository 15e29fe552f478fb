"""From designs in many parts to draws, by sums alone: on Dask, and for large tables in memory."""

from typing import Any

import numpy as np

from pymc_bel._fitting.options import Options
from pymc_bel._fitting.penalized import shrinking
from pymc_bel._fitting.scaling import Scaling
from pymc_bel._likelihood.approximation import Approximation
from pymc_bel._likelihood.blend.expansion import locate
from pymc_bel._likelihood.blend.residual_variance import regression_scatter
from pymc_bel._likelihood.blend.rows import caution_of
from pymc_bel._likelihood.in_parts import InParts, blend, check_overlap_in
from pymc_bel._likelihood.newton import newton
from pymc_bel._mcmc.batch_sampling import sample_blocks
from pymc_bel._mcmc.sampling import Run
from pymc_bel._moments.kernel import Data
from pymc_bel._priors.prior import Prior
from pymc_bel._tables import Design
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.parts import Parts

BACKED = 0.1  # The least trust that blending may give a unit, if plain EL is to be used.


def scaled(design: Design, scaling: Scaling, options: Options) -> Data:
    return scaling.equations(design, options).data


def likelihood_of(
    parts: Parts, design: Design, options: Options
) -> tuple[InParts, Approximation, Array]:
    """Return the blocks whose plain EL is the likelihood of parts that are `scaled`.

    Also return its normal approximation, and the triangle of the design weighted by the slopes.
    """
    family, first = options.family_record, int(design.intercept)
    shrunk = shrinking(design, options) if options.blended else None
    free = np.ones(first + len(design.names), bool) if shrunk is None else ~shrunk.columns
    if free[first:].any():
        check_overlap_in(parts, family, free)
    theta, anchored = locate(parts, family, shrunk)
    trusted = regression_scatter(anchored, family)
    if options.blended:
        blocks = blend(trusted, family)
    elif trusted.least >= BACKED:
        blocks = InParts(parts.kept())
    else:
        raise ValueError(
            'likelihood="el" cannot be used on this Dask collection: one row or cluster all but '
            "decides some coefficient, as a rare level or an outlier does, and its interval would "
            'be falsely short. Use likelihood="blended".'
        )
    if (normal := newton(blocks, theta)) is None:
        raise ValueError(family.unidentified)
    return blocks, normal, trusted.design


def sample_in(
    blocks: InParts,
    normal: Approximation,
    prior: Prior,
    design: Design,
    options: Options,
    seed: np.random.SeedSequence,
    **settings: Any,
) -> Run:
    return sample_blocks(
        blocks,
        normal,
        prior.settled(normal, proper=False),
        power=float(options.calibrate or 1.0),
        caution=caution_of(design.n_constraints, design.n_units) if options.blended else None,
        draws=options.draws,
        tune=options.tune,
        chains=options.chains,
        seed=seed,
        **settings,
    )
