"""The regularised horseshoe (Piironen and Vehtari 2017).

A coefficient is normal with precision ``1 / s^2 + 1 / bound^2``, and its local scale s is
half-Cauchy with scale ``1 / gamma``.
"""

import math
from typing import Any

from numpy.random import Generator

from pymc_bel._numba.jit import compiled, inlined
from pymc_bel._priors.record import Penalty, PriorKind, Variable

CODE = 2


@compiled
def precision(scale: float, slab: float) -> float:
    return 1 / (scale * scale) + 1 / (slab * slab)


@inlined
def log_normaliser(gamma: float, scale: float) -> float:
    """Return the local scale's log density."""
    return math.log(gamma) - math.log1p((gamma * scale) ** 2)


@compiled
def draw_scale(penalty: Penalty, gamma: float, scale: float, b: float, rng: Generator) -> float:
    """Move a local scale by Metropolis steps on its logarithm."""
    level = -math.inf
    for i in range(7):  # The first pass sets the level.
        trial = scale * math.exp(min(i, 1) * 1.8 * rng.standard_normal())
        steepness = precision(trial, penalty.bound)
        value = math.log(trial) + math.log(steepness) / 2 - steepness * b**2 / 2
        value += log_normaliser(gamma, trial)
        if math.log(rng.random()) < value - level:
            scale, level = trial, value
    return scale


def _variable(wanted: Variable) -> Any:
    name, gamma, penalty, units, shape, dists = wanted
    local = dists.HalfCauchy("local_scale", 1, **shape)
    return dists.Normal(
        name, 0, units * ((gamma / local) ** 2 + penalty.bound**-2) ** -0.5, **shape
    )


KIND = PriorKind(
    "horseshoe",
    CODE,
    _variable,
    lambda estimates: {"bound": estimates.reach},
    l1_ratio=0.0,
    local_scales=True,
    narrowest=20.0,
)
