"""The built-in moments: instruments times a family's residual, or rows less their mean."""

from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pymc_bel._moments.adaptive import adapt
from pymc_bel._moments.compiled import Compiled
from pymc_bel._moments.families.record import Family
from pymc_bel._moments.families.table import FAMILIES
from pymc_bel._moments.kernel import Data
from pymc_bel._moments.protocol import Shape
from pymc_bel._units.units import Units
from pymc_bel._utils.arrays import Array


def _own(array: NDArray | None, dtype: type = float) -> NDArray:
    return np.require(() if array is None else array, dtype, ["C", "W"])


@dataclass(frozen=True, eq=False)
class Regression:
    """``X`` and ``instruments`` hold any intercept column first. Fortran order avoids a copy."""

    X: Array
    y: Array | None = None
    family: str = "gaussian"
    quantile: float = 0.5
    offset: Array | None = None
    instruments: Array | None = None
    adaptive: bool = False  # Whether to learn the errors' score, and use it for the residual.
    units: Units = field(default_factory=Units)

    @property
    def record(self) -> Family:
        return FAMILIES[self.family]

    @property
    def smooth(self) -> bool:
        return self.record.smooth

    @property
    def shape(self) -> Shape:
        Z = self.X if self.instruments is None else self.instruments
        return Shape(*Z.shape, self.X.shape[1])  # type: ignore[call-arg]

    @property
    def net_response(self) -> Array:
        """The response less any offset."""
        return np.asarray(self.y, float) - (0.0 if self.offset is None else self.offset)

    @cached_property
    def data(self) -> Data:
        regressors, groups = _own(self.X.T), _own(self.units.groups, np.int64)
        counts = np.ones(len(self.X)) if self.units.weights is None else _own(self.units.weights)
        units = self.units.number(len(self.X))
        return Data(
            family=self.record.code,
            smooth=self.smooth,
            quantile=float(self.quantile),
            regressors=regressors,
            instruments=regressors if self.instruments is None else _own(self.instruments.T),
            y=_own(self.y),
            offset=_own(self.offset),
            counts=counts,
            groups=groups,
            group_counts=np.ones(units if groups.size else 0),
            mixing=np.empty((3, 0)),
            units=units,
            adapted=adapt(self.X, self.net_response, counts) if self.adaptive else None,
        )

    def kernel(self, groups: np.ndarray | None = None) -> Compiled:
        return Compiled(self.data).regrouped(groups)

    def in_basis(self, basis: Array) -> Self:
        X = (basis.T @ self.X.T).T if self.record.regression else self.X / basis.diagonal()
        return replace(self, X=np.asfortranarray(X))

    def view(self, rows: slice) -> Self:
        """Take some rows, none of which are grouped."""
        arrays = {name: getattr(self, name) for name in ("X", "y", "offset", "instruments")}
        weights = None if self.units.weights is None else self.units.weights[rows]
        views = {name: array[rows] for name, array in arrays.items() if array is not None}
        return replace(self, units=replace(self.units, weights=weights), **views)

    def emptied(self) -> Self:
        return deepcopy(replace(self.view(slice(0)), units=self.units.emptied()))

    def loss(self, theta: Array) -> Array:
        """Return each row's squared error, deviance or check loss."""
        if self.y is None:
            return self.record.loss(self.X, theta, self.quantile)
        eta = self.X @ theta + (0.0 if self.offset is None else self.offset)
        return self.record.loss(self.y, eta, self.quantile)
