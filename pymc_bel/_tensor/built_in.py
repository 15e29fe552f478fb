"""The rows of a built-in model as a tensor expression: `_moments.kernel` for PyTensor."""

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_bel._likelihood.blend.expansion import offset_of
from pymc_bel._moments.families.table import BY_CODE
from pymc_bel._moments.kernel import Data
from pymc_bel._tensor.adaptive import adapted_moments
from pymc_bel._utils.arrays import Array


def symbolic_rows(data: Data, theta: TensorVariable) -> tuple[TensorVariable, Array]:
    """Return the moments at ``theta``, summed within any groups, and each row's count."""
    family = BY_CODE[data.family]
    Z = pt.as_tensor(data.instruments.T.copy())
    if not family.regression:
        G = family.expression(
            Z, data.mixing[0][:, None] * theta if data.mixing.size else theta, 0.5
        )
    else:
        eta = theta @ data.regressors + offset_of(data)
        residuals = family.expression(pt.as_tensor(data.y), eta, data.quantile)
        if data.mixing.size:
            residuals = data.mixing[0] * residuals + data.mixing[1] + data.mixing[2] * eta
        G = adapted_moments(data.adapted, Z, residuals, theta)
        if data.adapted is not None and data.adapted.plain.any():
            G = pt.switch(data.adapted.plain, Z * residuals[:, None], G)
    if not data.groups.size:
        return G, data.counts
    sums = pt.zeros((data.units, len(data.instruments)), dtype=G.dtype)
    return sums[data.groups].inc(data.counts[:, None] * G), data.group_counts
