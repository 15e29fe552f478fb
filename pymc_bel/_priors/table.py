"""The table of priors, and the dispatch to their compiled forms."""

import math

import numpy as np
from numpy.random import Generator

from pymc_bel._numba.jit import compiled, inlined
from pymc_bel._priors import (
    adaptive_lasso,
    convex,
    elastic_net,
    flat,
    group_lasso,
    horseshoe,
    lasso,
    ridge,
    scad,
    spike_slab,
    student_t,
)
from pymc_bel._priors.record import Penalty, PriorKind
from pymc_bel._utils.arrays import Array

PRIORS: dict[str, PriorKind] = {
    kind.name: kind
    for kind in (
        student_t.KIND,
        lasso.KIND,
        scad.KIND,
        ridge.KIND,
        elastic_net.KIND,
        adaptive_lasso.KIND,
        group_lasso.KIND,
        horseshoe.KIND,
        spike_slab.KIND,
        flat.KIND,
    )
}


@compiled
def _block_sizes(penalty: Penalty, theta: Array) -> Array:
    sizes = np.zeros(penalty.factors.size)
    for j in range(theta.size):
        if penalty.blocks[j] >= 0:
            sizes[penalty.blocks[j]] += theta[j] * theta[j]
    for k in range(sizes.size):
        sizes[k] = math.sqrt(sizes[k])
    return sizes


@inlined
def _normal(precision: float, b: float) -> tuple[float, float]:
    return -precision / 2 * b * b, -precision * b


@compiled
def log_prior(penalty: Penalty, gamma: float, scales: Array, theta: Array, slope: Array) -> float:
    """Return the log density less `log_normaliser`, and add its gradient to ``slope``."""
    sizes = _block_sizes(penalty, theta)
    total = 0.0
    for j in range(theta.size):
        b, k = theta[j], penalty.blocks[j]
        if k < 0:
            value, rise = _normal(penalty.free_precision, b)
        elif penalty.code == convex.CODE:
            value, rise = convex.log_density(penalty, gamma, b, k, sizes[k])
        elif penalty.code == scad.CODE:
            value, rise = scad.log_density(penalty, gamma, b)
        elif penalty.code == horseshoe.CODE:
            value, rise = _normal(horseshoe.precision(scales[j], penalty.bound), b)
        elif penalty.code == student_t.CODE:
            value, rise = student_t.log_density(penalty, gamma, b, k)
        else:
            raise ValueError("The prior's code has no branch in log_prior.")
        total += value
        slope[j] += rise
    return total


@compiled
def log_normaliser(penalty: Penalty, gamma: float, scales: Array) -> float:
    """Return the rest of the log density, as far as it depends on gamma.

    Unless a branch says otherwise, gamma is the inverse of a scale.
    """
    each = scad.log_normaliser(penalty, gamma) if penalty.code == scad.CODE else math.log(gamma)
    total = 0.0
    for j in range(scales.size):
        if penalty.blocks[j] >= 0:
            local = penalty.code == horseshoe.CODE
            total += horseshoe.log_normaliser(gamma, scales[j]) if local else each
    return total


@compiled
def draw_precisions(
    penalty: Penalty, gamma: float, scales: Array, theta: Array, rng: Generator, out: Array
) -> None:
    """Write a ``normal_mixture`` as a normal prior, drawing a mixing variance for each kink."""
    by_block = _block_sizes(penalty, theta)
    if penalty.code == convex.CODE:
        convex.draw_precisions(penalty, gamma, by_block, rng)
    for j in range(theta.size):
        if penalty.blocks[j] < 0:
            out[j] = penalty.free_precision
        elif penalty.code == convex.CODE:
            out[j] = by_block[penalty.blocks[j]]
        elif penalty.code == horseshoe.CODE:
            out[j] = horseshoe.precision(scales[j], penalty.bound)
        elif penalty.code == student_t.CODE:
            out[j] = student_t.draw_precision(penalty, gamma, theta[j], penalty.blocks[j], rng)
        else:
            raise ValueError("The prior's code has no branch in draw_precisions.")


@compiled
def update_scales(
    penalty: Penalty, gamma: float, scales: Array, theta: Array, rng: Generator
) -> None:
    """Move the local scales, if the prior has any."""
    for j in range(theta.size):
        if penalty.blocks[j] >= 0 and penalty.code == horseshoe.CODE:
            scales[j] = horseshoe.draw_scale(penalty, gamma, scales[j], theta[j], rng)


@compiled
def update_gamma(
    penalty: Penalty, gamma: float, scales: Array, theta: Array, rng: Generator
) -> float:
    """Move gamma under its hyperprior: by Gibbs where that is conjugate, else by Metropolis."""
    if penalty.code == convex.CODE:
        sizes = _block_sizes(penalty, theta)
        for _ in range(4):
            gamma = convex.draw_gamma(penalty, gamma, sizes, rng)
        return gamma
    slope, level = np.zeros(theta.size), -math.inf
    for i in range(13):  # The first pass only sets the level.
        trial = gamma * math.exp(min(i, 1) * 0.4 ** (i % 3) * rng.standard_normal())
        value = 2 * penalty.gamma_shape * math.log(trial) - penalty.gamma_rate * trial * trial
        value += log_prior(penalty, trial, scales, theta, slope)
        value += log_normaliser(penalty, trial, scales)
        if math.log(rng.random()) < value - level:
            gamma, level = trial, value
    return gamma


@compiled
def mean_log_prior(penalty: Penalty, gamma: float, scales: Array, thetas: Array) -> float:
    """Return the log density averaged over draws: what EM maximises in gamma."""
    value, slope = 0.0, np.zeros(thetas.shape[1])
    for i in range(thetas.shape[0]):
        value += log_prior(penalty, gamma, scales[i], thetas[i], slope)
        value += log_normaliser(penalty, gamma, scales[i])
    return value / thetas.shape[0]
