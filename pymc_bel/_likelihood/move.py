"""A change of parameters that carries a likelihood to another estimate and covariance."""

from dataclasses import dataclass

import numpy as np

from pymc_bel._moments.compiled import Compiled
from pymc_bel._moments.expansion import offset_of
from pymc_bel._utils.arrays import Array


@dataclass(frozen=True, eq=False)
class Move:
    """The moved likelihood at ``theta`` is the sample's own at ``self(theta)``."""

    origin: Array  # The sample's own estimate.
    centre: Array  # The new one.
    matrix: Array

    def __call__(self, theta: Array) -> Array:
        return self.origin + (theta - self.centre) @ self.matrix.T

    def in_basis(self, basis: Array) -> "Move":
        """Take new parameters, which ``basis`` maps to the present ones."""
        inverse = np.linalg.inv(basis)
        return Move(inverse @ self.origin, inverse @ self.centre, inverse @ self.matrix @ basis)


def moved(kernel: Compiled, axes: Array, shift: Array) -> Compiled:
    """Return the kernel whose rows at ``theta`` are this one's at ``shift + theta @ axes``."""
    data, scores = kernel.data, kernel.data.adapted
    if scores is not None:
        levels = scores.levels - shift @ scores.falls
        scores = scores._replace(levels=levels, falls=axes @ scores.falls)
    offset = shift @ data.regressors + offset_of(data)
    return Compiled(data._replace(regressors=axes @ data.regressors, offset=offset, adapted=scores))
