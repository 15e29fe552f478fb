"""Moments of which only the values are known: a user's NumPy function, or a PyTensor graph."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from pymc_bel._moments.protocol import Shape
from pymc_bel._moments.summed import Summed
from pymc_bel._units.units import Units
from pymc_bel._utils.arrays import Array

# Takes all parameters in one vector. Its result has a row for each observation, and is only read.
Evaluate = Callable[[Array], Array]
FIRST_SCALE = 0.01  # A guess at a standard error, beside a start's size or 1. It sets first steps.


@dataclass(frozen=True, eq=False)
class Restated:
    """Some columns of a function, of rescaled parameters. It takes tensors if the function does."""

    function: Callable[[Any], Any]
    factors: Array | None = None
    columns: np.ndarray | None = None

    def __call__(self, theta: Any) -> Any:
        G = self.function(theta if self.factors is None else theta * self.factors)
        return G if self.columns is None else G[:, self.columns]


@dataclass(frozen=True, eq=False)
class Function:
    evaluate: Evaluate
    shape: Shape
    start: Array  # Where the search for the estimate begins.
    scales: Array  # About each parameter's standard error, given the others.
    smooth: bool = True
    units: Units = field(default_factory=Units)

    @classmethod
    def starting(cls, evaluate: Evaluate, shape: Shape, start: Array, units: Units) -> Self:
        """For moments that have not been solved yet."""
        return cls(evaluate, shape, start, FIRST_SCALE * np.maximum(np.abs(start), 1), units=units)

    @property
    def updating(self) -> bool:
        """Whether slopes and the estimate are those of `continuous_updating`."""
        return self.smooth and self.shape.constraints > self.shape.parameters

    def kernel(self, groups: np.ndarray | None = None) -> Summed:
        units = self.units if groups is None else self.units.regrouped(groups)
        matrix, counts = units.summing(self.shape.rows)
        return Summed(
            self.evaluate, matrix, counts, self.shape.constraints, self.scales, self.smooth
        )

    def in_basis(self, basis: Array) -> Self:
        """The basis is diagonal."""
        factors = basis.diagonal()
        start, scales = self.start / factors, self.scales / factors
        return replace(self, evaluate=Restated(self.evaluate, factors), start=start, scales=scales)

    def with_columns(self, columns: np.ndarray) -> Self:
        """Keep some of the constraints."""
        shape = self.shape._replace(constraints=len(columns))
        return replace(self, evaluate=Restated(self.evaluate, columns=columns), shape=shape)

    @property
    def source(self) -> Any:
        """The first function, before it was `Restated`."""
        step = self.evaluate
        while isinstance(step, Restated):
            step = step.function
        return step

    def restating(self, function: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """Do to another form of the `source`, such as a graph, what was done to that."""

        def rebuilt(step: Any) -> Callable[[Any], Any]:
            last = not isinstance(step, Restated)
            return function if last else replace(step, function=rebuilt(step.function))

        return rebuilt(self.evaluate)

    def emptied(self) -> Self:
        shape = self.shape._replace(rows=0)
        return replace(self, evaluate=np.empty_like, shape=shape, units=self.units.emptied())
