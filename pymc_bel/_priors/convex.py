"""The density that the LASSO and its relatives share.

For a block b of coefficients with factor f, and l the ``l1_ratio``, it is proportional to
``exp(-l gamma f |b| - (1 - l) gamma^2 |b|^2 / 2)``.
"""

import math
from typing import Any

from numpy.random import Generator

from pymc_bel._numba.jit import compiled, inlined
from pymc_bel._priors.record import Penalty, Variable
from pymc_bel._utils.arrays import Array

CODE = 0


@inlined
def log_density(
    penalty: Penalty, gamma: float, b: float, k: int, size: float
) -> tuple[float, float]:
    """Return the share of a coefficient in block ``k`` of length ``size``, and its slope."""
    steepness, kink = (1 - penalty.l1_ratio) * gamma * gamma, 0.0
    if size > 0:
        kink = penalty.l1_ratio * gamma * penalty.factors[k] / size
    return -(kink + steepness / 2) * b * b, -(kink + steepness) * b


@inlined
def draw_precisions(penalty: Penalty, gamma: float, sizes: Array, rng: Generator) -> None:
    """Overwrite each block's length with a draw of its precision as a normal prior."""
    for k in range(sizes.size):
        rate = penalty.l1_ratio * gamma * penalty.factors[k]
        mixing = 1 / mixing_variance(rate, sizes[k], rng) if rate > 0 else 0.0
        sizes[k] = mixing + (1 - penalty.l1_ratio) * gamma * gamma


@compiled
def draw_gamma(penalty: Penalty, gamma: float, sizes: Array, rng: Generator) -> float:
    """Draw each block's mixing variance, and then gamma^2 from its Gamma conditional."""
    shape, rate = penalty.gamma_shape, penalty.gamma_rate
    for k in penalty.blocks:
        shape += 0.5 if k >= 0 else 0.0
    for k in range(sizes.size):
        rate += (1 - penalty.l1_ratio) * sizes[k] ** 2 / 2
        if penalty.l1_ratio > 0:
            factor = penalty.l1_ratio * penalty.factors[k]
            shape += 0.5
            rate += factor * factor * mixing_variance(gamma * factor, sizes[k], rng) / 2
    return math.sqrt(rng.standard_gamma(shape) / rate)


def laplace(wanted: Variable) -> Any:
    """Return the PyMC form where each block is one coefficient, and all is kink."""
    name, gamma, penalty, units, shape, dists = wanted
    factors = penalty.factors[penalty.blocks[penalty.blocks >= 0]]
    return dists.Laplace(name, 0, units / factors / gamma, **shape)


def potential(label: str, wanted: Variable) -> Any:
    """Return the PyMC form in general: a flat variable, and the density as a potential."""
    import pytensor.tensor as pt

    name, gamma, penalty, units, shape, dists = wanted
    beta, blocks = dists.Flat(name, **shape), penalty.blocks[penalty.blocks >= 0]
    squares = pt.zeros(penalty.factors.size)[blocks].inc((gamma * beta / units) ** 2)
    share, sizes = penalty.l1_ratio, pt.sqrt(squares + 1e-200)
    cost = share * (sizes @ penalty.factors) + (1 - share) * squares.sum() / 2
    dists.Potential(label, units.size * pt.log(gamma) - cost)
    return beta


@compiled
def mixing_variance(rate: float, size: float, rng: Generator) -> float:
    """Draw tau^2 of the normal scale mixture exp(-rate |b|), given ``size`` = |b|.

    1 / tau^2 is inverse Gaussian. The method is Michael, Schucany and Haas's, in terms of tau^2,
    where it stays accurate as b goes to zero.
    """
    centre, spread = size / rate, 0.5 * (rng.standard_normal() / rate) ** 2
    root = centre + spread + math.sqrt(spread * (spread + 2 * centre))
    return root if rng.random() * (root + centre) < root else centre * centre / root
