"""What the package needs to know of a family."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_bel._utils.arrays import Array
from pymc_bel._utils.statistics import spread


def identity(values: Array) -> Array:
    return values


def _zeros(X: Array, y: Array, counts: Array, quantile: float) -> Array:
    return np.zeros(X.shape[1])


@dataclass(frozen=True)
class Family:
    """The residual of the moments ``x_i residual(y_i, eta_i)``, and all that goes with it.

    A file of this folder whose ``FAMILY`` is such a record is all that a family takes.
    """

    name: str
    code: int  # Its name in compiled code.
    title: str  # As in "Poisson regression".
    # The residual and its slope in eta, from y, eta and the quantile; `inlined`.
    residual: Callable[[float, float, float], tuple[float, float]] | None
    expression: Callable[[Any, Any, float], Any]  # The residual again, for PyTensor.
    loss: Callable[[Array, Array, float], Array]  # Of each row, from y, eta and the quantile.
    inverse_link: Callable[[Array], Array] = identity
    link: Callable[[Array], Array] = identity
    # Where the search for the estimate begins, from X, y less any offset, counts and the quantile.
    start: Callable[[Array, Array, Array, float], Array] = _zeros
    keywords: tuple[str, ...] = ()
    # The range of the response. The link is infinite at its ends, so rows there can be separated.
    support: tuple[float, float] = (-math.inf, math.inf)
    interior: bool = False  # Whether the ends themselves are ruled out.
    allowed: str = "a number"  # That range in words.
    advice: str = "Recode it, or choose another family."  # For a response outside it.
    separated: str = "the responses at an end of their range from the rest"
    binary: bool = False  # Whether a fit's response takes the two ends alone.
    # The residual's variance up to a factor, from eta. None if that is minus its slope.
    variance: Callable[[Array], Array] | None = None
    overdispersed: bool = False  # Whether the variance v may grow as v + alpha v^2 does.
    # The power of the response's units in the loss; zero if coefficients do not carry those units.
    loss_degree: int = 0
    scale: Callable[[Array, Array], float] = spread  # Those units, from the response and counts.
    smooth: bool = True  # False for a step function, whose slope tells nothing.
    regression: bool = True  # False for the mean, whose moments are ``x_i - theta``.
    least_squares: bool = False  # Whether the residual is ``y - eta``.
    heavy_tails: bool = False  # Whether the blend allows for them, by the residuals' sizes.
    multiplicative: bool = False  # Whether it depends on ``y / exp(eta)`` alone, and has no units.
    unidentified: str = (
        "The moment conditions do not determine every coefficient. Look for nearly collinear "
        "columns, a perfect fit, or instruments unrelated to the predictors."
    )

    @property
    def bounded(self) -> bool:
        return self.support != (-math.inf, math.inf)

    @property
    def proportion(self) -> bool:
        return self.support == (0.0, 1.0)

    def outside(self, y: Array, *, strictly: bool) -> np.ndarray:
        """Flag responses out of range; ``strictly``, also fractions of a binary response."""
        if strictly and self.binary:
            return ~np.isin(y, self.support)
        beyond = (y < self.support[0]) | (y > self.support[1])
        return beyond | np.isin(y, self.support) if self.interior else beyond

    def at_an_end(self, y: Array) -> bool:
        """Tell whether all these responses sit at the same end of the range."""
        return bool(len(y)) and any((y == end).all() for end in self.support)
