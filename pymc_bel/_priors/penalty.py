"""The built-in priors in compiled form: their densities, and the updates of their scales."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from pymc_bel._numba.jit import compiled
from pymc_bel._priors.scad import NODES, WEIGHTS, scad_mass, scad_penalty, scad_slope
from pymc_bel._utils.arrays import Array

CONVEX = 0  # exp(-l1_ratio gamma f |block| - (1 - l1_ratio) gamma^2 |block|^2 / 2)
SCAD = 1  # exp(-strength P(|b|)) on [-bound, bound]
HORSESHOE = 2  # Normal, of precision 1 / s^2 + 1 / bound^2, with s half-Cauchy of scale 1 / gamma


class Penalty(NamedTuple):
    """A prior's constants. ``gamma`` and the horseshoe's local ``scales`` are passed beside it."""

    kind: int
    blocks: NDArray[np.int64]  # Each coefficient's block, or -1 if it is not penalised.
    factors: Array  # Each block's f.
    l1_ratio: float
    a: float
    strength: float
    bound: float
    free_precision: float  # Of the normal prior on coefficients that are not penalised.
    gamma_shape: float  # Of the Gamma prior on gamma^2; zero holds gamma fixed.
    gamma_rate: float


@compiled
def mixing_variance(rate: float, size: float, rng: Generator) -> float:
    """Draw tau^2 of the normal scale mixture exp(-rate |b|), given ``size`` = |b|.

    1 / tau^2 is inverse Gaussian. The method is Michael, Schucany and Haas's, in terms of tau^2,
    where it stays accurate as b goes to zero.
    """
    centre, spread = size / rate, 0.5 * (rng.standard_normal() / rate) ** 2
    root = centre + spread + math.sqrt(spread * (spread + 2 * centre))
    return root if rng.random() * (root + centre) < root else centre * centre / root


@compiled
def _block_sizes(penalty: Penalty, theta: Array) -> Array:
    sizes = np.zeros(penalty.factors.size)
    for j in range(theta.size):
        if penalty.blocks[j] >= 0:
            sizes[penalty.blocks[j]] += theta[j] * theta[j]
    for k in range(sizes.size):
        sizes[k] = math.sqrt(sizes[k])
    return sizes


@compiled
def horseshoe_precision(scale: float, slab: float) -> float:
    return 1 / (scale * scale) + 1 / (slab * slab)


@compiled
def log_prior(penalty: Penalty, gamma: float, scales: Array, theta: Array, slope: Array) -> float:
    """Return the log density less `log_normaliser`, and add its gradient to ``slope``."""
    sizes = _block_sizes(penalty, theta)
    value = 0.0
    for j in range(theta.size):
        b, k = theta[j], penalty.blocks[j]
        if k >= 0 and penalty.kind == SCAD:
            value -= penalty.strength * scad_penalty(abs(b), gamma, penalty.a)
            slope[j] -= math.copysign(penalty.strength * scad_slope(abs(b), gamma, penalty.a), b)
            if abs(b) > penalty.bound:
                value = -math.inf
            continue
        kink = 0.0
        if k < 0:
            precision = penalty.free_precision
        elif penalty.kind == HORSESHOE:
            precision = horseshoe_precision(scales[j], penalty.bound)
        else:
            precision = (1 - penalty.l1_ratio) * gamma * gamma
            if sizes[k] > 0:
                kink = penalty.l1_ratio * gamma * penalty.factors[k] / sizes[k]
        value -= (kink + precision / 2) * b * b
        slope[j] -= (kink + precision) * b
    return value


@compiled
def draw_precisions(
    penalty: Penalty, gamma: float, scales: Array, theta: Array, rng: Generator, out: Array
) -> None:
    """Write a prior other than SCAD as a normal one, drawing a mixing variance for each kink."""
    mixing = _block_sizes(penalty, theta)
    for k in range(mixing.size):
        rate = penalty.l1_ratio * gamma * penalty.factors[k]
        mixing[k] = 1 / mixing_variance(rate, mixing[k], rng) if rate > 0 else 0.0
    for j in range(theta.size):
        if penalty.blocks[j] < 0:
            out[j] = penalty.free_precision
        elif penalty.kind == HORSESHOE:
            out[j] = horseshoe_precision(scales[j], penalty.bound)
        else:
            out[j] = mixing[penalty.blocks[j]] + (1 - penalty.l1_ratio) * gamma * gamma


@compiled
def log_normaliser(penalty: Penalty, gamma: float, scales: Array) -> float:
    """Return the rest of the log density, as far as it depends on gamma."""
    each = math.log(gamma)
    if penalty.kind == SCAD:
        mass = 0.0
        for i in range(NODES.size):
            mass += WEIGHTS[i] * scad_mass(
                NODES[i], gamma, penalty.a, penalty.strength, penalty.bound
            )
        each = -math.log(mass)
    value = 0.0
    for j in range(scales.size):
        if penalty.blocks[j] >= 0:
            value += each
            if penalty.kind == HORSESHOE:
                value -= math.log1p((gamma * scales[j]) ** 2)
    return value


@compiled
def mean_log_prior(penalty: Penalty, gamma: float, scales: Array, thetas: Array) -> float:
    """Return the log density averaged over draws: what EM maximises in gamma."""
    value, slope = 0.0, np.zeros(thetas.shape[1])
    for i in range(thetas.shape[0]):
        value += log_prior(penalty, gamma, scales[i], thetas[i], slope)
        value += log_normaliser(penalty, gamma, scales[i])
    return value / thetas.shape[0]


@compiled
def _conjugate_gamma(penalty: Penalty, gamma: float, theta: Array, rng: Generator) -> float:
    """Draw each block's mixing variance, and then gamma^2 from its Gamma conditional."""
    sizes = _block_sizes(penalty, theta)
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


@compiled
def update_gamma(
    penalty: Penalty, gamma: float, scales: Array, theta: Array, rng: Generator
) -> float:
    """Move gamma under its hyperprior: by Gibbs where that is conjugate, else by Metropolis."""
    if penalty.kind == CONVEX:
        for _ in range(4):
            gamma = _conjugate_gamma(penalty, gamma, theta, rng)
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
def update_scales(
    penalty: Penalty, gamma: float, scales: Array, theta: Array, rng: Generator
) -> None:
    """Move the horseshoe's local scales by Metropolis steps on their logarithms."""
    for j in range(theta.size):
        level = -math.inf
        for i in range(7 if penalty.blocks[j] >= 0 else 0):  # The first pass sets the level.
            trial = scales[j] * math.exp(min(i, 1) * 1.8 * rng.standard_normal())
            precision = horseshoe_precision(trial, penalty.bound)
            value = math.log(trial * math.sqrt(precision) / (1 + (gamma * trial) ** 2))
            value -= precision * theta[j] ** 2 / 2
            if math.log(rng.random()) < value - level:
                scales[j], level = trial, value
