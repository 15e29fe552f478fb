"""The log posterior and its gradient, compiled."""

import math
from typing import NamedTuple

import numpy as np

from pymc_bel._moments.kernel import Data, collect, pull_back, rows_at
from pymc_bel._numba.calls import call_back
from pymc_bel._numba.jit import compiled, inlined
from pymc_bel._numba.kernels import add_multiple, dot, set_multiple
from pymc_bel._priors.record import Penalty
from pymc_bel._priors.table import log_prior
from pymc_bel._solver.ascent import SOLVED
from pymc_bel._solver.likelihoods import TOLERANCE, solve_rows
from pymc_bel._solver.plain import MAX_ITER
from pymc_bel._solver.rows import plain_rows, project
from pymc_bel._utils.arrays import Array

ROWS, PULL = 0, 1  # What a `Callee` can be asked.


class ChainTarget(NamedTuple):
    """A model's constants, and last the four arrays that a chain updates in place."""

    data: Data
    # The address and the handle of a `Callee` that gives the rows; zeros if ``data`` does.
    callback: tuple[int, int]
    # A surrogate has no data. Its likelihood is normal: these rows of precision, and last the mean.
    normal: Array
    solver: int
    tilted: bool
    adjustment: float
    power: float
    penalty: Penalty
    conditional: bool  # Whether the prior is taken as normal, given its mixing variances.
    gamma: Array  # Of length one.
    scales: Array
    extra: Array  # The conditional prior's precisions.
    multiplier: Array  # The last solution, from which the next solve starts.


@inlined
def prior_part(target: ChainTarget, theta: Array, gradient: Array) -> float:
    """Return the prior's share of the log posterior, and add its gradient."""
    value = 0.0
    if target.conditional:
        for j in range(theta.size):
            value -= target.extra[j] * theta[j] ** 2 / 2
            gradient[j] -= target.extra[j] * theta[j]
    else:
        value = log_prior(target.penalty, target.gamma[0], target.scales, theta, gradient)
    return value


@compiled
def _pull(
    target: ChainTarget, theta: Array, slopes: Array, shares: Array, vector: Array, out: Array
) -> None:
    address, handle = target.callback
    if not address:
        pull_back(target.data, target.data.adapted, slopes, target.adjustment, shares, vector, out)
        return
    own = np.empty(slopes.size)
    for i in range(own.size):
        own[i] = shares[i] + target.adjustment * shares[shares.size - 1]
    call_back(address, handle, PULL, theta, own, vector, out)


@compiled
def log_posterior(target: ChainTarget, theta: Array) -> tuple[float, Array, int]:
    data, multiplier, adjustment = target.data, target.multiplier, target.adjustment
    slopes, gradient = np.empty(data.counts.size), np.zeros(theta.size)
    if target.normal.size:
        offsets = target.normal[theta.size].copy()
        add_multiple(offsets, -1.0, theta)
        for j in range(theta.size):
            gradient[j] = target.power * dot(target.normal[j], offsets)
        value = -dot(gradient, offsets) / 2
        return value + prior_part(target, theta, gradient), gradient, SOLVED
    address, handle = target.callback
    if address:
        rows = plain_rows(np.empty((multiplier.size, slopes.size)), data.counts)
        call_back(address, handle, ROWS, theta, slopes, multiplier, rows.columns)
    else:
        rows = rows_at(data, data.adapted, theta, slopes)
    rows = collect(data, rows, adjustment)
    ratios = np.empty(rows.counts.size)
    status, log_ratio, lean = solve_rows(
        target.solver, rows, TOLERANCE, MAX_ITER, multiplier, ratios
    )
    if status != SOLVED:
        return -math.inf, gradient, status
    if data.smooth:
        if target.tilted:
            _pull(target, theta, slopes, ratios, lean, gradient)
            along = np.empty(ratios.size)
            project(rows, lean, along)
            for i in range(ratios.size):
                ratios[i] += ratios[i] * along[i] - 1
        _pull(target, theta, slopes, ratios, multiplier, gradient)
        set_multiple(gradient, -target.power, gradient)
    return target.power * log_ratio + prior_part(target, theta, gradient), gradient, status
