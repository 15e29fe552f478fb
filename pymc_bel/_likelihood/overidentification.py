"""Hansen's test that more moments than parameters can hold at once."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from pymc_bel._likelihood.approximation import Approximation, Moments, approximate
from pymc_bel._likelihood.search.newton import Summing, level_sums, newton
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import whitener_of


class Misfit(NamedTuple):
    statistic: float
    df: int

    @property
    def p_value(self) -> float:
        return float(special.chdtrc(self.df, self.statistic)) if self.df > 0 else math.nan


def misfit_of(found: Approximation) -> Misfit:
    return Misfit(found.misfit, found.constraints - found.mean.size)


def hansen_j(summing: Summing, rows: Moments | None, start: Array) -> Misfit:
    """Return J at the iterated GMM estimate, which is found from ``rows`` if they are at hand.

    The scatter is not centred, as in Hansen (1982): centring rejects too often with many moments.
    """
    found = newton(summing, start) if rows is None else approximate(rows, start)
    sums, scatter = summing(level_sums, start if found is None else found.mean)
    white = whitener_of(scatter) @ sums
    return Misfit(float(np.sum(white**2)), white.size - start.size)
