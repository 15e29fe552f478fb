"""Logistic regression: ``residual = y - expit(eta)``."""

import math
from typing import Any

from scipy import special

from pymc_bel._moments.families.record import Family
from pymc_bel._numba.jit import inlined
from pymc_bel._utils.arrays import Array

CODE = 2


@inlined
def residual(y: float, eta: float, quantile: float) -> tuple[float, float]:
    mean = 1 / (1 + math.exp(-eta))
    return y - mean, mean * (mean - 1)


def _expression(y: Any, eta: Any, quantile: float) -> Any:
    import pytensor.tensor as pt

    return y - pt.sigmoid(eta)


def _deviance(y: Array, eta: Array, quantile: float) -> Array:
    return -2 * (y * special.log_expit(eta) + (1 - y) * special.log_expit(-eta))


FAMILY = Family(
    name="logistic",
    code=CODE,
    title="logistic",
    residual=residual,
    expression=_expression,
    loss=_deviance,
    inverse_link=special.expit,
    link=special.logit,
    support=(0.0, 1.0),
    allowed="0 or 1",
    advice='Recode it; or use family="binomial" for fractions, and with trials= for counts.',
    separated="the two outcomes",
    binary=True,
)
