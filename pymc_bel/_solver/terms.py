"""The terms of the dual problem for many multipliers at once, in a loop that vectorises."""

import math

import numpy as np

from pymc_bel._numba.jit import inlined, vectorised
from pymc_bel._utils.arrays import Array

# A row whose z passes this has next to no weight: the multiplier is taken to grow without end.
RUNAWAY = 1e7
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_SERIES = tuple(2 / k for k in range(17, 0, -2))


@inlined
def _log(z: float) -> float:
    """Return the logarithm of a positive number to 1e-15. The C library's does not vectorise."""
    bits = np.float64(z).view(np.int64)
    exponent = (bits - _ROOT_HALF) >> 52
    fraction = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (fraction - 1.0) / (fraction + 1.0)
    x = s * s
    a, b, c, d, e, f, g, h, i = _SERIES
    series = (((((((a * x + b) * x + c) * x + d) * x + e) * x + f) * x + g) * x + h) * x + i
    return float(np.int32(exponent) * math.log(2.0) + s * series)


@vectorised
def add_terms(products: Array, counts: Array, tallies: Array) -> None:
    """Overwrite ``products[b, i]``, which is z - 1 for multiplier b and row i, with counts / z.

    Add to ``tallies[b]`` the sum of ``counts * log(z)``, and how many z are not positive, below
    one, and beyond `RUNAWAY`.
    """
    for b in range(products.shape[0]):
        value, outside, below, beyond = 0.0, 0.0, 0.0, 0.0
        for i in range(products.shape[1]):
            z = 1.0 + products[b, i]
            value += counts[i] * _log(z)
            outside += 1.0 if z <= 0.0 else 0.0
            below += 1.0 if z < 1.0 else 0.0
            beyond += 1.0 if z > RUNAWAY else 0.0
            products[b, i] = counts[i] / z
        tallies[b, 0] += value
        tallies[b, 1] += outside
        tallies[b, 2] += below
        tallies[b, 3] += beyond
