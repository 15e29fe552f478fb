"""The rows of a `Kernel` as a tensor expression."""

from collections.abc import Callable
from typing import Any

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_bel._moments.compiled import Compiled
from pymc_bel._moments.expansion import offset_of
from pymc_bel._moments.families.table import BY_CODE
from pymc_bel._moments.kernel import Data
from pymc_bel._moments.protocol import Kernel
from pymc_bel._moments.summed import Summed
from pymc_bel._tensor.adaptive import adapted_moments
from pymc_bel._utils.arrays import Array


def symbolic_rows(
    kernel: Kernel, theta: TensorVariable, express: Callable[[Any], Any] | None = None
) -> tuple[TensorVariable, Array]:
    """Return the units' moments at ``theta``, and their counts.

    Moments that are not built in need ``express``, which gives their rows as a tensor.
    """
    if isinstance(kernel, Compiled):
        return _built_in(kernel.data, theta)
    assert isinstance(kernel, Summed)
    sums = pt.zeros((kernel.counts.size, kernel.constraints), dtype="float64")
    sums = sums if kernel.constants is None else pt.as_tensor(kernel.constants.T.copy())
    if kernel.trend is not None:
        sums += kernel.sizes[:, None] * pt.dot(kernel.trend, theta)[None, :]
    if kernel.curved:
        assert express is not None
        entries = kernel.matrix.tocoo()
        units, rows = (index.astype("int64") for index in entries.coords)
        sums = sums[units].inc(kernel.curved * entries.data[:, None] * express(theta)[rows])
    return sums, kernel.counts


def _built_in(data: Data, theta: TensorVariable) -> tuple[TensorVariable, Array]:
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
