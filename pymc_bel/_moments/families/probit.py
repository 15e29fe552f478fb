"""Probit regression: ``residual = y m(eta) - (1 - y) m(-eta)``, with ``m = phi / Phi``."""

import math
from typing import Any

from scipy import special

from pymc_bel._moments.families.record import Family
from pymc_bel._numba.jit import compiled, inlined
from pymc_bel._utils.arrays import Array

CODE = 3


@compiled
def _mills(x: float) -> float:
    if x < -30:
        return -x - 1 / x + 2 / x**3 - 10 / x**5
    return math.sqrt(2 / math.pi) * math.exp(-x * x / 2) / math.erfc(-x / math.sqrt(2))


@inlined
def residual(y: float, eta: float, quantile: float) -> tuple[float, float]:
    up, down = _mills(eta), _mills(-eta)
    return y * up - (1 - y) * down, -y * up * (up + eta) - (1 - y) * down * (down - eta)


def _expression(y: Any, eta: Any, quantile: float) -> Any:
    import pytensor.tensor as pt

    def mills(x: Any) -> Any:
        # Beyond 20 it is zero to double precision, and erfcx would overflow in the gradient.
        return (2 / pt.pi) ** 0.5 / pt.erfcx(-pt.minimum(x, 20.0) / 2**0.5)

    return y * mills(eta) - (1 - y) * mills(-eta)


def _deviance(y: Array, eta: Array, quantile: float) -> Array:
    return -2 * (y * special.log_ndtr(eta) + (1 - y) * special.log_ndtr(-eta))


FAMILY = Family(
    name="probit",
    code=CODE,
    title="probit",
    residual=residual,
    expression=_expression,
    loss=_deviance,
    inverse_link=special.ndtr,
    link=special.ndtri,
    support=(0.0, 1.0),
    allowed="0 or 1",
    advice='Recode it; or use family="binomial" for fractions, and with trials= for counts.',
    separated="the two outcomes",
    binary=True,
)
