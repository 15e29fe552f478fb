"""The `Moments` of a `Model`."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from pymc_bel._moments.function import Function
from pymc_bel._moments.outcomes.model import Model
from pymc_bel._moments.protocol import Shape
from pymc_bel._units.units import Units
from pymc_bel._utils.arrays import Array


@dataclass(frozen=True, eq=False)
class InBasis:
    """A model's rows, as a function of parameters that ``basis`` maps to the model's own."""

    model: Model
    basis: sparse.csr_array

    def __call__(self, theta: Array) -> Array:
        return self.model.rows(self.basis @ theta)


@dataclass(frozen=True, eq=False)
class Scores(Function):
    """A `Function` of which more is known: a likelihood to climb, and the rows' information."""

    evaluate: InBasis

    @classmethod
    def of(cls, model: Model, basis: sparse.csr_array, units: Units) -> Self:
        rows, size = model.X.shape
        scales = np.full(size, model.weights.sum() ** -0.5)
        shape = Shape(rows, size, size)
        return cls(InBasis(model, basis), shape, np.zeros(size), scales, units=units)

    @property
    def model(self) -> Model:
        return self.evaluate.model

    @property
    def basis(self) -> sparse.csr_array:
        return self.evaluate.basis

    def in_basis(self, basis: Any) -> Self:
        basis = sparse.csr_array(self.basis @ sparse.csr_array(basis))
        scales = (self.model.weights.sum() * basis.power(2).sum(axis=0)) ** -0.5
        return replace(self, evaluate=InBasis(self.model, basis), scales=scales)

    def log_likelihood(self, theta: Array) -> float:
        return self.model.log_likelihood(self.basis @ theta)

    def design_at(self, theta: Array | None) -> Array:
        """Return rows whose square is about the information: there, or else without predictors."""
        model = self.model
        vectors, weights = model.pieces(model.null() if theta is None else self.basis @ theta)
        return np.concatenate(np.sqrt(weights * model.weights)[..., None] * vectors) @ self.basis
