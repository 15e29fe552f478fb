"""Errors with lighter tails than the normal's, for which least squares wastes evidence."""

import math
from dataclasses import replace

import numpy as np

from pymc_bel._likelihood.equations import Equations
from pymc_bel._moments.independence import LEVEL, independence_p_value

LIGHT = 2.5  # A kurtosis; the normal's is 3, and the uniform's 1.8.


def kurtosis(equations: Equations) -> float:
    """Return that of the residuals; NaN unless this is least squares on independent rows."""
    plain = equations.groups is None and equations.instruments is None
    if not equations.record.least_squares or equations.data.adapted is not None or not plain:
        return math.nan
    squares = equations.loss(
        equations.expansion.theta if equations.blended else equations.approximation.mean
    )
    squares /= np.average(squares, weights=equations.weights)
    return float(np.average(squares**2, weights=equations.weights))


def sharpened(equations: Equations) -> Equations:
    """Use adaptive moments if the tails are light, they gain, and the data bear their assumption.

    Given that some coefficients are zero, empirical likelihood weighs rows by their residuals.
    With such errors that makes it less accurate than least squares on the same subset.
    """
    if equations.adaptive or not kurtosis(equations) < LIGHT:
        return equations
    adaptive = replace(equations, adaptive=True)
    try:
        suits = adaptive.data.adapted is not None and independence_p_value(adaptive) > LEVEL
    except ValueError:  # Too few rows, or a discrete response.
        return equations
    return adaptive if suits else equations
