"""The SCAD penalty of Fan and Li (2001), and the density exp(-strength * penalty).

The formulas use arithmetic alone, so that NumPy, Numba and PyTensor all run the same lines.
"""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

from pymc_bel._core.jit import Array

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


def scad_draws(
    rng: np.random.Generator, gamma: Array, a: Array, strength: Array, bound: Array
) -> Array:
    """Draw one value for each element of the parameters, which have one shape.

    The penalty is concave, so the chord to where it flattens gives an exponential envelope, under
    which at least half of all proposals are accepted.
    """
    knee = np.minimum(bound, a * gamma)
    drop = strength * scad_penalty(knee, gamma, a)
    peak, plateau = -np.expm1(-drop) * knee / drop, (bound - knee) * np.exp(-drop)
    sizes = np.full(gamma.shape, np.nan)
    while np.isnan(sizes).any():
        piece, place, height = rng.random((3, *gamma.shape))
        on_peak = piece * (peak + plateau) < peak
        fall = -np.log1p(place * np.expm1(-drop))
        trial = np.where(on_peak, knee * fall / drop, knee + place * (bound - knee))
        excess = np.where(on_peak, strength * scad_penalty(trial, gamma, a) - fall, 0.0)
        sizes = np.where(np.isnan(sizes) & (height < np.exp(-excess)), trial, sizes)
    return sizes * rng.choice([-1.0, 1.0], gamma.shape)
