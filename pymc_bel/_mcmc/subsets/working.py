"""Subsets under a working likelihood, for data with no more rows than coefficients.

Errors are Student's t with a learned scale and tail, or the response is Bernoulli. Given a weight
for each row either likelihood is normal, so that a Gibbs sampler is exact.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from pymc_bel._mcmc.subsets.active import Normal
from pymc_bel._mcmc.subsets.exchange import sparse_gibbs
from pymc_bel._mcmc.subsets.moves import Position, SubsetSpace
from pymc_bel._mcmc.subsets.polya_gamma import polya_gamma_sum
from pymc_bel._numba.jit import compiled
from pymc_bel._numba.kernels import add_multiple, log_sum
from pymc_bel._utils.arrays import Array

TAILS = (3.0, 5.0, 10.0, 30.0, 100.0)  # The degrees of freedom, all equally likely beforehand.
STRETCH = 0.6  # The standard deviation of the log of a factor that `_stretch` proposes.
RARE, FAR = 0.2, 0.5  # A share of rows, and a distance in a column's standard deviations.
LEAST_SCATTER = 1e-8  # Added to the errors' sum of squares, in units of the response's variance.


class Sample(NamedTuple):
    """The data. A continuous response has a variance of about one."""

    columns: Array  # A row for each coefficient.
    y: Array
    offset: Array
    counts: Array
    binary: bool
    intercept: bool  # Whether the first column is of ones.
    tails: Array  # The degrees of freedom that the errors may have.
    usual: Array  # For a binary response, the columns' `usual_values`.


def usual_values(columns: Array, intercept: bool) -> Array:
    """Return the median of each column of which few rows lie far from it, and NaN for the rest.

    Without an intercept to make up for it, only zero can serve.
    """
    usual = np.median(columns, axis=1) if intercept else np.zeros(len(columns))
    rare = np.mean(np.abs(columns - usual[:, None]) > FAR, axis=1) < RARE
    rare[0] &= not intercept
    return np.where(rare, usual, np.nan)


@compiled
def _predictor(sample: Sample, phi: Array) -> Array:
    eta = sample.offset.copy()
    for j in range(phi.size):
        if phi[j] != 0:
            add_multiple(eta, phi[j], sample.columns[j])
    return eta


@compiled
def _mean_error(sample: Sample, eta: Array, rng: Generator) -> float:
    """Draw the errors' mean. If they are skewed, Student's t centres them nearer their mode."""
    size, total, squares = 0.0, 0.0, 0.0
    for i in range(eta.size):
        count, error = sample.counts[i], sample.y[i] - eta[i]
        size, total, squares = size + count, total + count * error, squares + count * error**2
    return (total + math.sqrt(max(squares - total**2 / size, 0.0)) * rng.standard_normal()) / size


@compiled
def _draw_tail(sample: Sample, squares: Array, bases: Array, rng: Generator) -> float:
    """Draw the degrees of freedom, given the squares of the standardised errors."""
    best, chosen, size = -math.inf, 0.0, sample.counts.sum()
    for tail in sample.tails:
        each = math.lgamma((tail + 1) / 2) - math.lgamma(tail / 2) - math.log(tail) / 2
        value = -math.log(rng.standard_exponential())  # The largest with Gumbel noise is a draw.
        for i in range(squares.size):
            bases[i] = 1 + squares[i] * (1 / tail)
        value += size * each - (tail + 1) / 2 * log_sum(bases, sample.counts)
        if value > best:
            best, chosen = value, tail
    return chosen


@compiled
def _weigh(sample: Sample, eta: Array, variance: float, rng: Generator, normal: Normal) -> float:
    """Draw the rows' weights and pulls into ``normal``. Return the errors' next squared scale."""
    y, offset, counts, weights = sample.y, sample.offset, sample.counts, normal.weights
    if sample.binary:
        for i in range(y.size):
            weights[i] = polya_gamma_sum(counts[i], eta[i], rng)
            normal.pull[i] = counts[i] * (y[i] - 0.5) - weights[i] * offset[i]
        return variance
    squares = eta  # It is not needed again.
    for i in range(y.size):
        squares[i] = (y[i] - eta[i]) ** 2 / variance
    tail, scatter, size = _draw_tail(sample, squares, weights, rng), LEAST_SCATTER, 0.0
    for i in range(y.size):
        weights[i] = 2 * rng.standard_gamma(counts[i] * (tail + 1) / 2) / (tail + squares[i])
        scatter, size = scatter + weights[i] * squares[i] * variance, size + counts[i]
    variance = scatter / (2 * rng.standard_gamma(size / 2))
    for i in range(y.size):
        weights[i] /= variance
        normal.pull[i] = weights[i] * (y[i] - offset[i])
    return variance


@compiled
def _stretch(sample: Sample, at: Position, eta: Array, steps: Array, rng: Generator) -> None:
    """Scale the coefficients of rare predictors by Metropolis, without moving the usual rows.

    Where a few rows are nearly separated, Polya-Gamma weights allow only small steps.
    """
    phi, precisions = at.phi, at.precisions
    for j in range(phi.size):
        if phi[j] == 0 or math.isnan(sample.usual[j]):
            continue
        ratio = STRETCH * rng.standard_normal()  # The log of the factor is also the Jacobian's.
        change = phi[j] * math.expm1(ratio)
        shift = -change * sample.usual[j]  # Of the intercept.
        ratio -= precisions[j] * change * (phi[j] + change / 2)
        ratio -= precisions[0] * shift * (phi[0] + shift / 2)
        for i in range(eta.size):
            steps[i] = change * (sample.columns[j, i] - sample.usual[j])
            if steps[i] != 0:
                gain = sample.y[i] * steps[i] - np.logaddexp(0.0, eta[i] + steps[i])
                ratio += sample.counts[i] * (gain + np.logaddexp(0.0, eta[i]))
        if ratio > -rng.standard_exponential():
            phi[j] += change
            phi[0] += shift
            add_multiple(eta, 1.0, steps)


@compiled
def advance_working(
    sample: Sample,
    normal: Normal,
    space: SubsetSpace,
    visits: Array,
    at: Position,
    variance: float,
    thorough: float,
    repeats: int,
    rng: Generator,
    out: Array,
) -> float:
    """Fill the rows of ``out`` with draws. Return the errors' squared scale at the last.

    ``normal`` holds the columns, and is left with the last weights of the rows.
    """
    for i in range(len(out)):
        for _ in range(repeats):
            eta = _predictor(sample, at.phi)
            if sample.binary:
                _stretch(sample, at, eta, normal.pull, rng)
            variance = _weigh(sample, eta, variance, rng, normal)
            sparse_gibbs(normal, space, visits, at, thorough, rng)
        for j in range(at.phi.size):
            out[i, j] = at.phi[j]
        if sample.intercept and not sample.binary:
            out[i, 0] += _mean_error(sample, _predictor(sample, at.phi), rng)
    return variance
