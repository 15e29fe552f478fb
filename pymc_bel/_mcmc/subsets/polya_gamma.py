"""Polya-Gamma variables, given which a logistic likelihood is normal.

The sampler is the exact one of Polson, Scott and Windle (2013): it proposes from the first term of
an alternating series for the density, and sums as many more as it takes to decide.
"""

import math

from numpy.random import Generator

from pymc_bel._numba.jit import compiled

CUT = 0.64  # Where the series for small values gives way to that for large ones.
TERMS = 20  # Of the sum for a fractional shape. The rest hold a thousandth of its variance or less.


@compiled
def _term(n: int, x: float) -> float:
    k = n + 0.5
    if x > CUT:
        return math.pi * k * math.exp(-((k * math.pi) ** 2) * x / 2)
    return math.pi * k * (2 / math.pi / x) ** 1.5 * math.exp(-2 * k * k / x)


@compiled
def _below_cut(z: float, rng: Generator) -> float:
    """Draw an inverse Gaussian of mean 1 / z and shape 1, given that it is under `CUT`."""
    while z * CUT >= 1:
        x = rng.wald(1 / z, 1.0)
        if x < CUT:
            return x
    while True:
        e = rng.standard_exponential()
        x = CUT / (1 + CUT * e) ** 2
        if rng.random() < math.exp(-(e * e * CUT + z * z * x) / 2):
            return x


@compiled
def polya_gamma(eta: float, rng: Generator) -> float:
    """Draw from PG(1, eta)."""
    z = min(abs(eta) / 2, 300.0)
    rate, root = math.pi**2 / 8 + z * z / 2, math.sqrt(2 * CUT)
    above = math.pi / 2 / rate * math.exp(-rate * CUT)
    below = math.exp(-z) * math.erfc((1 - CUT * z) / root)
    below += math.exp(z) * math.erfc((1 + CUT * z) / root)
    while True:
        if rng.random() * (above + below) < above:
            x = CUT + rng.standard_exponential() / rate
        else:
            x = _below_cut(z, rng)
        total, n = _term(0, x), 0
        level = rng.random() * total
        while True:
            n += 1
            total += -_term(n, x) if n % 2 else _term(n, x)
            if n % 2 and level <= total:
                return x / 4
            if not n % 2 and level > total:
                break


@compiled
def polya_gamma_sum(shape: float, eta: float, rng: Generator) -> float:
    """Draw from PG(shape, eta). A fraction is a sum of gammas, with the mean of all but `TERMS`."""
    total, fraction = 0.0, shape % 1
    for _ in range(int(shape)):
        total += polya_gamma(eta, rng)
    if fraction:
        total += fraction * (math.tanh(eta / 2) / (2 * eta) if abs(eta) > 1e-8 else 0.25)
        for k in range(TERMS):
            divisor = 2 * (math.pi * (k + 0.5)) ** 2 + eta**2 / 2
            total += (rng.standard_gamma(fraction) - fraction) / divisor
    return total
