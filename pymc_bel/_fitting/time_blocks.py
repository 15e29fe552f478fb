"""Cutting the rows of a time series into blocks."""

from typing import Any

import numpy as np

from pymc_bel._fitting.dataset import whole
from pymc_bel._fitting.estimation import likelihood_of, scaling_of
from pymc_bel._fitting.options import Options
from pymc_bel._numba.jit import interruptible
from pymc_bel._tables import Design, check
from pymc_bel._tables.units import in_blocks
from pymc_bel._units.series import check_length, choose_length, is_automatic


@interruptible
def with_blocks(design: Design, options: Options, length: Any) -> Design:
    """Return the design with blocks as its groups, of the length given or of one that suits."""
    assert design.periods is not None
    check_length(length, int(np.max(design.periods)) + 1)
    if is_automatic(length):
        periods = in_blocks(design, 1)
        check(periods, options.family, options.leniency)
        data = whole(periods)
        likelihood = likelihood_of(data, scaling_of(data, options), options)
        length = choose_length(likelihood.stated(likelihood.rough_estimate), options.blended)
    design = in_blocks(design, int(length))
    check(design, options.family, options.leniency)
    return design
