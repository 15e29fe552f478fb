"""Gibbs sampling of a normal likelihood under a prior that is a scale mixture of normals.

Given its mixing variances the posterior is normal. To draw from it at once takes a new Cholesky
factor each time. A sweep draws along one line after another, for the square of the size and not its
cube: along each coordinate, which suits what the prior holds, and then along the directions in
which collinear columns leave coordinates slow.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import linalg

from pymc_bel._mcmc.chain import Chain, Trace, update_scales_reversibly
from pymc_bel._mcmc.density import ChainTarget
from pymc_bel._mcmc.tuning import Tuner
from pymc_bel._numba.jit import compiled, vectorised
from pymc_bel._numba.kernels import add_multiple, dot
from pymc_bel._priors.table import draw_precisions
from pymc_bel._utils.arrays import Array

SLOW = 0.3  # A sweep of the coordinates renews about this share of a direction, or less.


class Lines(NamedTuple):
    directions: Array  # One to a row.
    forces: Array  # The likelihood's precision times each.


def slow_lines(precision: Array, extra: Array) -> Lines:
    """Return the eigenvectors of small curvature, where each coordinate has a curvature of one."""
    joint = precision + np.diag(extra)
    scale = np.sqrt(np.diag(joint))
    values, vectors = linalg.eigh(joint / np.outer(scale, scale), driver="evd")
    directions = np.ascontiguousarray(vectors[:, values < SLOW].T / scale)
    return Lines(directions, directions @ precision)


@vectorised
def _along(
    direction: Array, force: Array, extra: Array, theta: Array, centre: Array
) -> tuple[float, float]:
    """Return the slope and the curvature of minus the log density."""
    slope = curvature = 0.0
    for j in range(theta.size):
        held = extra[j] * direction[j]
        slope += force[j] * (theta[j] - centre[j]) + held * theta[j]
        curvature += (force[j] + held) * direction[j]
    return slope, curvature


@compiled
def _sweep(
    precision: Array, centre: Array, lines: Lines, extra: Array, theta: Array, rng: Generator
) -> None:
    """Visit the lines forwards or backwards, by the toss of a coin, which makes it reversible."""
    size, count = theta.size, theta.size + len(lines.directions)
    offsets, forwards = np.empty(size), rng.random() < 0.5
    for visit in range(count):
        k = visit if forwards else count - 1 - visit
        if k >= size:
            direction = lines.directions[k - size]
            slope, curvature = _along(direction, lines.forces[k - size], extra, theta, centre)
            step = (math.sqrt(curvature) * rng.standard_normal() - slope) / curvature
            add_multiple(theta, step, direction)
            continue
        if k == (0 if forwards else size - 1):
            for j in range(size):
                offsets[j] = theta[j] - centre[j]
        slope = dot(precision[k], offsets) + extra[k] * theta[k]
        curvature = precision[k, k] + extra[k]
        theta[k] += (math.sqrt(curvature) * rng.standard_normal() - slope) / curvature
        offsets[k] = theta[k] - centre[k]


@compiled
def _advance(
    target: ChainTarget,
    theta: Array,
    normal: tuple[Array, Array],
    lines: Lines,
    repeats: int,
    learns: bool | None,
    rng: Generator,
    trace: Trace,
) -> None:
    """Fill the trace. Any scales move before a sweep or after it, by the toss of a coin."""
    (precision, centre), extra = normal, target.extra
    for i in range(trace.gammas.size):
        for _ in range(repeats):
            first = learns is not None and rng.random() < 0.5
            for stage in range(2):
                if (stage == 1) == first:
                    gamma = target.gamma[0]
                    draw_precisions(target.penalty, gamma, target.scales, theta, rng, extra)
                    _sweep(precision, centre, lines, extra, theta, rng)
                elif learns is not None:
                    update_scales_reversibly(target, theta, rng)
        trace.gammas[i] = target.gamma[0]
        for j in range(theta.size):
            trace.positions[i, j], trace.scales[i, j] = theta[j], target.scales[j]
            trace.extras[i, j] = extra[j]


@dataclass(eq=False)
class GibbsTuner(Tuner):
    """Its approximation is the likelihood itself, so only the lines are fitted."""

    lines: Lines | None = None

    def _refit(self, positions: Array, gradients: Array, extra: Array) -> None:
        self.lines = slow_lines(self.precision, extra)


class GibbsChain(Chain):
    """A reversible chain on a surrogate."""

    tuner: GibbsTuner

    def _fill(self, trace: Trace, repeats: int, tune: bool) -> None:
        tuner, theta = self.tuner, self.state.position.copy()
        lines = tuner.lines = tuner.lines or slow_lines(tuner.precision, self.target.extra)
        normal, learns = (tuner.precision, tuner.centre), self.learns or None
        _advance(self.target, theta, normal, lines, repeats, learns, self.rng, trace)
        self._settle_at(theta)
