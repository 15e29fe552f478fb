"""The SCAD penalty of Fan and Li (2001), and the density exp(-strength * penalty).

The formulas use arithmetic alone, so that NumPy, Numba and PyTensor all run the same lines.
"""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable
from numpy.random import Generator

from pymc_bel._numba.jit import deferred
from pymc_bel._priors.record import Estimates, Penalty, PriorKind, Variable

CODE = 1

_nodes, _weights = np.polynomial.legendre.leggauss(32)
NODES, WEIGHTS = (_nodes + 1) / 2, _weights / 2


@register_jitable
def _least(left: Any, right: Any) -> Any:
    return (left < right) * left + (left >= right) * right


@register_jitable
def scad_penalty(size: Any, gamma: Any, a: Any) -> Any:
    """Return P(size): linear up to gamma, quadratic up to a * gamma, then flat."""
    linear = _least(size, gamma)
    curved = _least(size, a * gamma) - linear
    return gamma * (linear + curved) - curved * curved / (2 * (a - 1))


@register_jitable
def scad_slope(size: Any, gamma: Any, a: Any) -> Any:
    """Return P'(size)."""
    return _least(gamma, (a * gamma - _least(size, a * gamma)) / (a - 1))


@register_jitable
def scad_mass(node: Any, gamma: Any, a: Any, strength: Any, bound: Any) -> Any:
    """Return the function whose `WEIGHTS`-sum over `NODES` is the mass on [-bound, bound].

    The linear and flat pieces are exact. The curved one is Dawson's integral, which neither Numba
    nor PyTensor has; Gauss-Legendre quadrature gives it to rounding error.
    """
    first, second = _least(bound, gamma), _least(bound, a * gamma)
    linear = (1 - math.e ** (-strength * gamma * first)) / (strength * gamma)
    curved = math.e ** (-strength * scad_penalty(first + node * (second - first), gamma, a))
    flat = math.e ** (-strength * scad_penalty(second, gamma, a))
    return 2 * (linear + (second - first) * curved + (bound - second) * flat)


@register_jitable
def scad_draw(rng: Generator, gamma: float, a: float, strength: float, bound: float) -> float:
    """Draw one value by rejection.

    The penalty is concave, so the chord to where it flattens gives an exponential envelope, under
    which at least half of all proposals are accepted.
    """
    if bound == math.inf:
        raise ValueError("SCAD is improper without a bound, so it has no draws. Pass bound=.")
    if not (gamma > 0 and a > 2 and strength > 0 and bound > 0):
        raise ValueError("SCAD needs gamma > 0, a > 2, strength > 0 and bound > 0.")
    knee = min(bound, a * gamma)
    drop = strength * scad_penalty(knee, gamma, a)
    peak, plateau = -math.expm1(-drop) * knee / drop, (bound - knee) * math.exp(-drop)
    sign = 1.0 if rng.random() < 0.5 else -1.0
    while True:
        if rng.random() * (peak + plateau) > peak:
            return sign * (knee + rng.random() * (bound - knee))
        fall = -math.log1p(rng.random() * math.expm1(-drop))
        size = knee * fall / drop
        if rng.random() < math.exp(fall - strength * scad_penalty(size, gamma, a)):
            return sign * size


@deferred
def log_density(penalty: Penalty, gamma: float, b: float) -> tuple[float, float]:
    """Return a coefficient's log density less `log_normaliser`, and its slope."""
    value = -penalty.strength * scad_penalty(abs(b), gamma, penalty.a)
    slope = -math.copysign(penalty.strength * scad_slope(abs(b), gamma, penalty.a), b)
    return -math.inf if abs(b) > penalty.bound else value, slope


@deferred
def log_normaliser(penalty: Penalty, gamma: float) -> float:
    mass = 0.0
    for i in range(NODES.size):
        mass += WEIGHTS[i] * scad_mass(NODES[i], gamma, penalty.a, penalty.strength, penalty.bound)
    return -math.log(mass)


def _constants(estimates: Estimates) -> dict[str, Any]:
    information = float(np.median(estimates.errors[estimates.blocks >= 0] ** -2))
    return {
        "bound": estimates.reach if estimates.learned or estimates.proper else None,
        "strength": information if estimates.learned else 1.0,
    }


def _variable(wanted: Variable) -> Any:
    name, gamma, penalty, units, shape, dists = wanted
    bound = None if penalty.bound == math.inf else penalty.bound * units
    return dists.SCAD(name, gamma * units, penalty.a, penalty.strength / units**2, bound, **shape)


KIND = PriorKind(
    "scad",
    CODE,
    _variable,
    _constants,
    keywords=("gamma", "a", "strength"),
    normal_mixture=False,
    narrowest=20.0,
)
