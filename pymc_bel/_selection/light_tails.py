"""Errors with lighter tails than the normal's, for which least squares wastes evidence."""

import math
from dataclasses import replace

import numpy as np

from pymc_bel._likelihood.independence import LEVEL, independence_p_value
from pymc_bel._likelihood.likelihood import Likelihood
from pymc_bel._moments.adaptive import obstacle
from pymc_bel._utils.parts import Whole

LIGHT = 2.5  # A kurtosis; the normal's is 3, and the uniform's 1.8.


def kurtosis(likelihood: Likelihood) -> float:
    """Return that of the residuals; NaN unless this is least squares on independent rows alone."""
    moments = likelihood.regression
    if moments is None or moments.units.groupings or moments.instruments is not None:
        return math.nan
    if not moments.record.least_squares or moments.data.adapted is not None or likelihood.move:
        return math.nan
    squares = moments.loss(likelihood.rough_estimate)
    squares /= np.average(squares, weights=moments.units.weights)
    return float(np.average(squares**2, weights=moments.units.weights))


def sharpened(likelihood: Likelihood) -> Likelihood:
    """Use adaptive moments if the tails are light, they gain, and the data bear their assumption.

    Given that some coefficients are zero, empirical likelihood weighs rows by their residuals.
    With such errors that makes it less accurate than least squares on the same subset.
    """
    moments = likelihood.moments
    if not kurtosis(likelihood) < LIGHT or moments.adaptive or moments.units.freedom < 1:
        return likelihood
    if obstacle(moments.net_response, moments.data.counts, moments.shape.parameters):
        return likelihood
    adaptive = replace(likelihood, parts=Whole(replace(moments, adaptive=True)))
    suits = adaptive.moments.data.adapted is not None and independence_p_value(adaptive) > LEVEL
    return adaptive if suits else likelihood
