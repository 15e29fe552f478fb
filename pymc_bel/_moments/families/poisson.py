"""Poisson regression: ``residual = y - exp(eta)``. It holds under over-dispersion too."""

import math
from typing import Any

import numpy as np
from scipy import special

from pymc_bel._moments.families.record import Family
from pymc_bel._numba.jit import inlined

CODE = 4


@inlined
def residual(y: float, eta: float, quantile: float) -> tuple[float, float]:
    mean = math.exp(eta)
    return y - mean, -mean


def _expression(y: Any, eta: Any, quantile: float) -> Any:
    return y - eta.exp()


FAMILY = Family(
    name="poisson",
    code=CODE,
    title="Poisson",
    residual=residual,
    expression=_expression,
    loss=lambda y, eta, quantile: 2 * special.kl_div(y, np.exp(eta)),
    inverse_link=np.exp,
    link=np.log,
    support=(0.0, math.inf),
    allowed="0 or more",
    separated="the zero counts from the rest",
    overdispersed=True,
)
