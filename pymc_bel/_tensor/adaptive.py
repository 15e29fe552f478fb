"""Adaptive moments as a tensor expression."""

from pytensor.tensor import TensorVariable

from pymc_bel._moments.kernel import Adapted


def adapted_moments(
    adapted: Adapted | None, X: TensorVariable, residuals: TensorVariable, theta: TensorVariable
) -> TensorVariable:
    """Return the moments that were learned; where nothing was, the linear ones."""
    if adapted is None:
        return X * residuals[:, None]
    scores = adapted.levels - theta @ adapted.falls
    return (X - adapted.centre) * scores[:, None] + residuals[:, None] * adapted.centre
