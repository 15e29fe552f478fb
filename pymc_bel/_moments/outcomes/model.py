"""What the package asks of a family whose moments are the scores of a concave log likelihood."""

from types import SimpleNamespace
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import special

from pymc_bel._moments.families.record import Family
from pymc_bel._utils.arrays import Array

# The variance of a linear predictor up to which its doubt is not averaged over. Ordinary rows stay
# below it; those of a level in which some outcome never occurs do not.
SHARP = 1.0


class Information(NamedTuple):
    """A row's expected information is the sum, over its outcomes, of ``weights * v v'``."""

    vectors: Array  # (outcomes, rows, parameters): the score v that each outcome would give.
    weights: Array  # (outcomes, rows): how often it is expected.

    def total(self, counts: Array) -> Array:
        pairs = zip(self.vectors, self.weights * counts, strict=True)
        return np.asarray(sum(V.T * weights @ V for V, weights in pairs))


class Model(Protocol):
    """A family, bound to rows. ``X`` has a column for each parameter, any intercepts first."""

    @property
    def X(self) -> Any: ...

    @property
    def y(self) -> np.ndarray:
        """Numbers each row's outcome."""

    @property
    def weights(self) -> Array: ...

    @property
    def offset(self) -> Any: ...

    def null(self) -> Array:
        """Return the estimate without predictors."""

    def log_likelihood(self, theta: Array) -> float: ...

    def rows(self, theta: Any) -> Any:
        """Return each row's share in the score, as an array or a tensor."""

    def pieces(self, theta: Array) -> Information:
        """Return the rows' information roughly, and without any matrix of parameters squared."""

    def information(self, theta: Array) -> Information:
        """Return that of the rows, which adds up to the `curvature`."""

    def curvature(self, theta: Array) -> Array:
        """Return the information of all rows."""

    def blur(self, theta: Array, axes: Array) -> Array:
        """Return the offset that stands for averaging over normal errors along these axes."""


def functions_for(value: Any) -> Any:
    """Return NumPy's functions, or for a tensor PyTensor's of the same names."""
    if isinstance(value, np.ndarray):
        return SimpleNamespace(np=np, expit=special.expit, softmax=special.softmax)
    import pytensor.tensor as pt

    return SimpleNamespace(np=pt, expit=pt.sigmoid, softmax=pt.special.softmax)


def _unknown(*arguments: Any) -> Any:
    raise TypeError("This family has no single residual.")


def family(name: str, title: str) -> Family:
    """Return a record that keeps the code for one residual away."""
    return Family(name, -1, title, None, _unknown, _unknown, regression=False)
