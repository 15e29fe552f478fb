"""The `Scaling` of an outcome's parameters, among which there are several intercepts, or none."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from pymc_bel._fitting.options import Options
from pymc_bel._fitting.scaling import Scaling
from pymc_bel._tables import Design
from pymc_bel._tables.outcomes.layout import centres_and_scales, intercept_shifts, scores_of
from pymc_bel._utils.arrays import Array


@dataclass(frozen=True, eq=False)
class OutcomeScaling(Scaling):
    """``centre`` has a row for each intercept, or else one of zeros. Those are the first rows."""

    @classmethod
    def learn(cls, design: Design, options: Options) -> Self:
        centre, scale = centres_and_scales(design)
        shifts = intercept_shifts(design, centre)
        shifts = shifts if len(shifts) else np.zeros((1, scale.size))
        scale = scale if options.standardize else np.ones_like(scale)
        return cls(False, shifts, scale, 1 / scale, 0.0, 1.0)

    @property
    def _matrix(self) -> sparse.csr_array:
        shifts = sparse.coo_array(self.centre * self.units)
        shifts.resize((self.units.size,) * 2)
        return sparse.csr_array(sparse.diags_array(self.units) - shifts)

    def moments(self, design: Design, options: Options, reference: Design | None = None) -> Any:
        return scores_of(design).in_basis(self._matrix)

    def widened(self, columns: np.ndarray, size: int) -> Self:
        centre, scale = np.zeros((len(self.centre), size)), np.ones(size)
        centre[:, columns], scale[columns] = self.centre, self.scale
        return replace(self, centre=centre, scale=scale, units=1 / scale)

    def affine(self) -> tuple[Array, Array]:
        return self._matrix.toarray(), np.zeros(self.units.size)

    def to_user(self, theta: Array, *, overwrite: bool = False) -> Array:
        parameters = super().to_user(theta, overwrite=overwrite)
        parameters[..., : len(self.centre)] -= parameters @ self.centre.T
        return parameters

    def to_scaled(self, parameters: Array) -> Array:
        theta = parameters / self.units
        theta[..., : len(self.centre)] += parameters @ self.centre.T
        return theta

    def drop(self, parameters: Array, kept: np.ndarray) -> Array:
        return self.to_user(self.to_scaled(parameters) * kept) * kept


def read_scaling(**fields: Any) -> Scaling:
    """Build the right kind from a saved fit's fields."""
    return (OutcomeScaling if fields["centre"].ndim == 2 else Scaling)(**fields)
