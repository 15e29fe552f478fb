"""The normal approximation from the slopes of smooth moments, at one pass for each step.

The secants of `approximate` serve any moments, but read the rows several times for each parameter.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from pymc_bel._likelihood.approximation import Approximation
from pymc_bel._moments.protocol import Kernel
from pymc_bel._solver.hessian import weighted_gram
from pymc_bel._solver.rows import Rows, total
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import whitener_of

MOST_PASSES = 60
CLOSE = 1e-6  # In standard errors.

# Makes one pass: adds up ``function(kernel, *small)`` over the kernels of all parts.
Summing = Callable[..., tuple[Array, ...]]


def scatter_of(rows: Rows) -> Array:
    size = len(rows.columns)
    lower = np.tril(weighted_gram(rows, np.ones(rows.counts.size))[:size, :size])
    return lower + np.tril(lower, -1).T


def level_sums(kernel: Kernel, theta: Array) -> tuple[Array, Array]:
    rows = kernel.rows(theta)
    return total(rows), scatter_of(rows)


@np.errstate(all="ignore")
def moment_sums(kernel: Kernel, theta: Array) -> tuple[Array, Array, Array]:
    """Return the sums of the moments, of their outer products, and of their Jacobians."""
    return *level_sums(kernel, theta), kernel.jacobian(theta)


@np.errstate(all="ignore")
def newton(summing: Summing, start: Array) -> Approximation | None:
    """Find the iterated GMM estimate; None if there is no single one to be found."""
    theta, step = np.array(start, dtype=float), None
    sums, scatter, jacobian = summing(moment_sums, theta)
    for _ in range(MOST_PASSES):
        if step is None:
            W = whitener_of(scatter)
            here, slope = W @ sums, W @ jacobian
            if len(W) < theta.size or not np.isfinite(slope).all():
                return None
            lengths = np.linalg.norm(slope, axis=0)
            if not lengths.all() or linalg.svdvals(slope / lengths)[-1] < 1e-9:
                return None
            step = -np.linalg.lstsq(slope / lengths, here)[0] / lengths
            gain = np.linalg.norm(slope @ step)
            found = Approximation(theta, slope.T @ slope, float(here @ here), len(W), True, True)
            if gain < CLOSE:
                return found
        there = summing(moment_sums, theta + step)
        if np.sum((W @ there[0]) ** 2) < here @ here:
            theta, step, (sums, scatter, jacobian) = theta + step, None, there
        elif gain < 1e3 * CLOSE:  # The rest is rounding error.
            return found
        else:
            step = step / 2
    return None
