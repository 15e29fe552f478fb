"""Gamma regression with a log link: ``residual = y exp(-eta) - 1``.

The response's spread is taken to grow as its mean does. No Gamma distribution is assumed.
"""

import math

import numpy as np

from pymc_bel._moments.families.record import Family
from pymc_bel._numba.jit import inlined
from pymc_bel._utils.arrays import Array


@inlined
def residual(y: float, eta: float, quantile: float) -> tuple[float, float]:
    ratio = y * math.exp(-eta)
    return ratio - 1, -ratio


def _deviance(y: Array, eta: Array, quantile: float) -> Array:
    gap = np.log(y) - eta
    return 2 * (np.expm1(gap) - gap)


FAMILY = Family(
    name="gamma",
    code=7,
    title="Gamma",
    residual=residual,
    expression=lambda y, eta, quantile: y * (-eta).exp() - 1,
    loss=_deviance,
    inverse_link=np.exp,
    link=np.log,
    support=(0.0, math.inf),
    interior=True,
    allowed="above 0",
    advice='Recode it; or use family="poisson", which has the same log link and takes zeros.',
    variance=np.ones_like,
    multiplicative=True,
)
