"""Cutting the rows of a time series into blocks."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._fitting.options import Options
from pymc_bel._fitting.scaling import Scaling
from pymc_bel._numba.jit import interruptible
from pymc_bel._tables import Design, check
from pymc_bel._units.series import check_length, choose_length, is_automatic


def _blocked(design: Design, length: int) -> Design:
    assert design.periods is not None
    groups = design.periods // length
    labels = pd.RangeIndex(groups.max() + 1, name="block")
    return replace(design, groups=groups, group_labels=labels, block_length=length)


@interruptible
def with_blocks(design: Design, options: Options, length: Any) -> Design:
    """Return the design with blocks as its groups, of the length given or of one that suits."""
    assert design.periods is not None
    check_length(length, int(np.max(design.periods)) + 1)
    if is_automatic(length):
        periods = _blocked(design, 1)
        check(periods, options.family, options.leniency)
        equations = Scaling.learn(periods, options).equations(periods, options)
        length = choose_length(equations.moments(equations.rough_estimate), options.blended)
    design = _blocked(design, int(length))
    check(design, options.family, options.leniency)
    return design
