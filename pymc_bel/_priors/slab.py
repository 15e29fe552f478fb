"""The spike-and-slab prior's mathematics.

Each block of coefficients has a switch. A block is exactly zero unless its own switch is on, or
that of a block that needs it. The share of switches that are on is Beta(``frequency``, ``rarity``).
A block that is not zero is Student's t with ``tails`` degrees of freedom and squared scale g. All
blocks share g, which is ``firmness scale^2`` over a chi-squared on ``firmness`` degrees of freedom.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from pymc_bel._numba.jit import compiled, inlined
from pymc_bel._utils.arrays import Array

PRESUMED_ON = 4.0  # Switches. About what the intervals of many weak effects need.
HEAVIEST = 2.0  # The most that heavy tails multiply those by. More would let false signs through.
WEAK = 2.0  # Standard errors, as a root mean square.


class Slab(NamedTuple):
    """The prior's constants, for compiled code."""

    blocks: NDArray[np.int64]  # Each coefficient's block, or -1 if it is not penalised.
    scale: float
    rarity: float
    free_precision: float  # Of the normal prior on coefficients that are not penalised.
    capacity: int  # The most coefficients that may differ from zero.
    tails: float
    firmness: float
    frequency: float = 1.0


def frequency_for(estimates: Array, heaviness: float) -> float:
    """Return ``frequency`` for estimates that are given in their standard errors.

    Where they are `WEAK`, the data cannot tell many small effects from none, so the prior must not
    settle on none. It then counts some switches as on. Clear effects leave the share uniform.
    Under heavy tails most samples understate the standard errors, so their `heaviness` adds more.
    """
    mean_square = float(estimates @ estimates) / max(estimates.size, 1)
    return 1 + PRESUMED_ON * min(heaviness, HEAVIEST) * WEAK**2 / max(mean_square, WEAK**2)


@inlined
def log_odds(slab: Slab, others_on: int, switches: int) -> float:
    """Return the prior log odds that a switch is on, given how many of the others are."""
    return math.log((others_on + slab.frequency) / (switches - others_on - 1 + slab.rarity))


@inlined
def prior_precision(tails: float, g: float, rng: Generator) -> float:
    """Draw what `draw_precisions` would for a block that is zero."""
    return 2 * rng.standard_gamma(tails / 2) / tails / g


@compiled
def draw_precisions(slab: Slab, g: float, phi: Array, rng: Generator, out: Array) -> float:
    """Write the slab as a normal, by drawing its mixing variances. Return the next g."""
    count = 0
    for j in range(slab.blocks.size):  # `max` of an array takes long to compile.
        count = max(count, slab.blocks[j] + 1)
    squares, sizes, local = np.zeros(count), np.zeros(count), np.empty(count)
    for j in range(phi.size):
        if slab.blocks[j] >= 0 and phi[j] != 0:
            squares[slab.blocks[j]] += phi[j] ** 2
            sizes[slab.blocks[j]] += 1
    total, freedom = slab.firmness * slab.scale**2, slab.firmness
    for b in range(count):
        shape = (slab.tails + sizes[b]) / 2
        local[b] = 2 * rng.standard_gamma(shape) / (slab.tails + squares[b] / g)
        total += local[b] * squares[b]
        freedom += sizes[b]
    g = total / (2 * rng.standard_gamma(freedom / 2))
    for j in range(phi.size):
        out[j] = slab.free_precision if slab.blocks[j] < 0 else local[slab.blocks[j]] / g
    return g
