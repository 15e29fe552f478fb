"""How built-in moments were made."""

from dataclasses import dataclass

import pandas as pd
from pytensor.tensor import TensorVariable

from pymc_bel._tensor.labels import labelled


@dataclass(frozen=True, eq=False)
class Recipe:
    """The checked tensors, with their rows paired. The moments carry it as ``tag.recipe``."""

    family: str
    X: TensorVariable
    beta: TensorVariable  # For the mean, mu.
    y: TensorVariable | None = None
    Z: TensorVariable | None = None
    offset: TensorVariable | None = None  # A scalar or a vector.
    quantile: float = 0.5
    index: pd.Index | None = None

    @property
    def eta(self) -> TensorVariable:
        """The linear predictor."""
        eta = self.X @ self.beta
        return eta if self.offset is None else eta + self.offset

    def attach(self, G: TensorVariable) -> TensorVariable:
        G.tag.recipe = self
        return labelled(G, self.index)
