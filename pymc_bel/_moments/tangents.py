"""The moments' first-order expansion about their estimate, in three forms.

Each is ``gain * tangent(evaluate, theta) + level * evaluate(centre)``. They take tensors too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from pymc_bel._utils.arrays import Array

MOST_STORED = 4_000_000  # Derivatives: rows times constraints times parameters.
STEP = 0.05  # Of central differences, in standard errors.


@dataclass(frozen=True, eq=False)
class Stored:
    """Each row's derivatives, held in memory."""

    centre: Array
    slopes: Array  # A row for each parameter, of the moments laid out column by column.
    constraints: int
    gain: ClassVar[float] = 1.0
    level: ClassVar[float] = 1.0

    @classmethod
    def of(cls, evaluate: Callable[[Array], Array], centre: Array, axes: Array) -> Self:
        """Take central differences along ``axes``, which are one standard error long."""
        changes = [evaluate(centre + x).T.copy() - evaluate(centre - x).T for x in STEP * axes]
        flat = np.reshape(changes, (len(axes), -1)) / (2 * STEP)
        return cls(centre, np.linalg.solve(axes, flat), len(changes[0]))

    def __call__(self, evaluate: Any, theta: Any) -> Any:
        return ((theta - self.centre) @ self.slopes).reshape((self.constraints, -1)).T

    def pull(self, weights: Array, vector: Array) -> Array:
        return self.slopes.reshape(-1, len(vector), len(weights)) @ weights @ vector


@dataclass(frozen=True, eq=False)
class Differenced:
    """A short step towards ``theta``, stretched. It takes no memory, but one more evaluation."""

    centre: Array
    gain: ClassVar[float] = 1e3
    level: ClassVar[float] = 1 - gain

    def __call__(self, evaluate: Any, theta: Any) -> Any:
        return evaluate(self.centre + (theta - self.centre) / self.gain)


@dataclass(frozen=True, eq=False)
class Proportional:
    """For step functions, of which only the sum has a trend.

    Each row gets the share of that trend that it has of the scatter, as a score's would.
    """

    centre: Array
    rows: Array  # The moments there.
    trend: Array  # The inverse of the rows' scatter, times the Jacobian of their sum.
    gain: ClassVar[float] = 1.0
    level: ClassVar[float] = 1.0

    def __call__(self, evaluate: Any, theta: Any) -> Any:
        return ((theta - self.centre) @ self.trend.T @ self.rows.T)[:, None] * self.rows

    def pull(self, weights: Array, vector: Array) -> Array:
        return (weights * (self.rows @ vector)) @ self.rows @ self.trend


Tangent = Stored | Differenced | Proportional
