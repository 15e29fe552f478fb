"""Polya-Gamma variables, given which a logistic likelihood is normal.

The sampler is the exact one of Polson, Scott and Windle (2013): it proposes from the first term of
an alternating series for the density, and sums as many more as it takes to decide.
"""

import math

from numpy.random import Generator

from pymc_bel._numba.jit import inlined

CUT = 0.64  # Where the series for small values gives way to that for large ones.
LEVY_MASS = 2 * math.erfc((2 * CUT) ** -0.5)  # Of the first term under `CUT`, where z = 0.
SURE = 0.994  # The density is nowhere a smaller share of its first term.
TERMS = 20  # Of the sum for a fractional shape. The rest hold a thousandth of its variance or less.


@inlined
def _within_series(x: float, level: float) -> bool:
    """Tell whether the density at x, over its first term, exceeds a level."""
    total, n = 1.0, 0
    while level > SURE:
        n += 1
        term = (2 * n + 1) * math.exp(-n * (n + 1) * (math.pi**2 * x / 2 if x > CUT else 2 / x))
        total += -term if n % 2 else term
        if (level <= total) == bool(n % 2):
            return level <= total
    return True


@inlined
def polya_gamma(eta: float, rng: Generator) -> float:
    """Draw from PG(1, eta).

    Under `CUT` the first term is an inverse Gaussian density. That is its own envelope if its mean
    is there too, and otherwise has the one for z = 0.
    """
    z = min(abs(eta) / 2, 300.0)
    rate, steep = math.pi**2 / 8 + z * z / 2, z * CUT >= 1
    above = math.pi / 2 / rate * math.exp(-rate * CUT)
    below = 2 * math.exp(-z) if steep else LEVY_MASS
    while True:
        if rng.random() * (above + below) < above:
            x, kept = CUT + rng.standard_exponential() / rate, True
        elif steep:
            x = rng.wald(1 / z, 1.0)
            kept = x < CUT
        else:
            e = rng.standard_exponential()
            while e * e * CUT > 2 * rng.standard_exponential():
                e = rng.standard_exponential()
            x = CUT / (1 + CUT * e) ** 2
            kept = z * z * x < 2 * rng.standard_exponential()
        if kept and _within_series(x, rng.random()):
            return x / 4


@inlined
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
