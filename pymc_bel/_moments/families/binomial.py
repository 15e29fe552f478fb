"""Fractions: ``residual = y - expit(eta)``, with y in [0, 1] (Papke and Wooldridge 1996).

The moments are the logistic ones. The variance is ``p (1 - p)`` times a factor that is learned.
"""

from dataclasses import replace

from scipy import special

from pymc_bel._moments.families import logistic
from pymc_bel._utils.arrays import Array


def _deviance(y: Array, eta: Array, quantile: float) -> Array:
    return logistic.FAMILY.loss(y, eta, quantile) - 2 * (special.entr(y) + special.entr(1 - y))


FAMILY = replace(
    logistic.FAMILY,
    name="binomial",
    code=6,
    title="binomial",
    loss=_deviance,
    allowed="between 0 and 1",
    advice="For counts of successes, pass trials=; for percentages, divide by 100.",
    separated="the responses of 0, or of 1, from the rest",
    binary=False,
)
