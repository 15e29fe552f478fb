"""The normal approximation from exact slopes, at one pass over the blocks for each step.

It serves smooth regressions with as many constraints as parameters. The secants of `approximate`
serve any moments, but read the rows several times for each parameter.
"""

import numpy as np
from scipy import linalg

from pymc_bel._likelihood.approximation import Approximation, whitener_of
from pymc_bel._likelihood.blend.expansion import offset_of
from pymc_bel._likelihood.blocks import Blocks, Sums
from pymc_bel._moments.families.table import fill_residuals
from pymc_bel._moments.kernel import Data, moment_fields
from pymc_bel._solver.hessian import weighted_gram
from pymc_bel._solver.rows import Rows, total
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import row_chunks

MOST_PASSES = 60
CLOSE = 1e-6  # In standard errors.


@np.errstate(all="ignore")
def moment_sums(data: Data, theta: Array) -> Sums:
    """Return the sums of the moments, of their outer products, and of their Jacobians."""
    rows, size = Rows(*moment_fields(data, theta)), theta.size
    lower = np.tril(weighted_gram(rows, np.ones(rows.counts.size))[:size, :size])
    values, slopes = theta @ data.regressors, np.empty(data.y.size)
    values += offset_of(data)
    fill_residuals(data.family, data.quantile, data.y, values, slopes)
    if data.mixing.size:
        slopes = data.mixing[0] * slopes + data.mixing[2]
    slopes *= data.counts * (data.group_counts[data.groups] if data.groups.size else 1.0)
    jacobian = np.zeros((size, size))
    for part in row_chunks(slopes.size):
        jacobian += (data.instruments[:, part] * slopes[part]) @ data.regressors[:, part].T
    return total(rows), lower + np.tril(lower, -1).T, jacobian


@np.errstate(all="ignore")
def newton(blocks: Blocks, start: Array) -> Approximation | None:
    """Find the root of the summed moments; None if there is no single one to be found."""
    theta, step = np.array(start, dtype=float), None
    sums, scatter, jacobian = blocks.sum(moment_sums, theta)
    for _ in range(MOST_PASSES):
        if step is None:
            W = whitener_of(scatter)
            here, slope = W @ sums, W @ jacobian
            if len(W) < theta.size or not np.isfinite(slope).all():
                return None
            lengths = np.linalg.norm(slope, axis=0)
            if not lengths.all() or linalg.svdvals(slope / lengths)[-1] < 1e-9:
                return None
            if here @ here < CLOSE**2:
                return Approximation(theta, slope.T @ slope, float(here @ here), len(W), True, True)
            step = -np.linalg.solve(slope / lengths, here) / lengths
        there = blocks.sum(moment_sums, theta + step)
        if np.sum((W @ there[0]) ** 2) < here @ here:
            theta, step, (sums, scatter, jacobian) = theta + step, None, there
        elif here @ here < 1e4 * CLOSE**2:  # The rest is rounding error.
            return Approximation(theta, slope.T @ slope, float(here @ here), len(W), True, True)
        else:
            step = step / 2
    return None
