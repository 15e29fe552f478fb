"""The marginal likelihood of a restated fit: tilted EL under unit-information priors."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import linalg, optimize

from pymc_bel._comparison.integration import Integral, importance_sampling
from pymc_bel._comparison.proposal import LogDensity, StudentT
from pymc_bel._comparison.union import Restated
from pymc_bel._likelihood.approximation import approximate
from pymc_bel._likelihood.likelihood import Likelihood
from pymc_bel._likelihood.search.hull import inside_hull
from pymc_bel._solver.likelihoods import TOLERANCE, solve_rows, solver_address
from pymc_bel._solver.plain import MAX_ITER
from pymc_bel._solver.rows import Rows, write_out
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import over, triangle

NO_LIKELIHOOD = (
    "No weights on the rows were found that meet its moments, so its likelihood is zero. If a rare "
    "level is among the columns compared, merge it with another. Otherwise the data refute this "
    "model: leave it out."
)


def _tilted(rows: Rows) -> float:
    q, n = rows.columns.shape
    return solve_rows(solver_address(True), rows, TOLERANCE, MAX_ITER, np.zeros(q), np.empty(n))[1]


def _prior(coefficients: StudentT, rows: Rows, extra: int, scale: float) -> StudentT:
    """Give each parameter the information of one unit. ``rows`` are unshifted, at the estimate.

    The coefficients' prior comes from the fit without instruments, so that it is the same whichever
    are used. A freed moment's is about zero, with its spread in one unit given the other moments.
    """
    units, held = rows.counts.sum(), len(rows.columns) - extra
    spread = triangle(write_out(rows).T, rows.counts / units)[held:, held:]
    root = linalg.block_diag(math.sqrt(units) * coefficients.root, spread)
    return StudentT(np.append(coefficients.centre, np.zeros(extra)), scale * root)


@np.errstate(all="ignore")
def _climbed(log_density: LogDensity, proposal: StudentT) -> StudentT:
    """Move to the mode, which is far from the GMM estimate if the moments do not hold."""
    ceiling = 1e3 - log_density(proposal.centre)
    move = optimize.minimize(
        lambda u: min(-log_density(proposal.centre + u @ proposal.root), ceiling),
        np.zeros(proposal.centre.size),
        method="L-BFGS-B",
        options={"eps": 1e-3, "maxiter": 50},
    ).x
    return proposal._replace(centre=proposal.centre + move @ proposal.root)


def integrate_fit(restated: Restated, scale: float, count: int, rng: Generator) -> Integral:
    stated, guide, extra, power, _ = restated
    size = stated.shape.parameters
    if size:
        plain = Likelihood.of(guide).normal
        coefficients = StudentT.of_precision(plain.mean, plain.precision)
    else:  # Compiled code needs a column.
        coefficients = StudentT(np.empty(0), np.empty((0, 0)))
        stated = replace(stated, X=np.zeros((len(stated.X), 1)))
    likelihood = Likelihood.of(stated)

    def moments(theta: Array) -> list[Rows]:
        (rows,) = likelihood.rows(theta[:size] if size else np.zeros(1))
        shift = np.append(np.zeros(len(rows.shift) - extra), theta[size:])
        return [rows._replace(shift=rows.shift + shift)]

    found = approximate(moments, np.append(coefficients.centre, np.zeros(extra)))
    if found is None or (found := inside_hull(moments, found)) is None:
        raise ValueError(NO_LIKELIHOOD)
    if not found.mean.size:
        return Integral(power * _tilted(moments(found.mean)[0]), 0.0)
    unshifted = moments(np.append(found.mean[:size], np.zeros(extra)))[0]
    prior = _prior(coefficients, unshifted, extra, scale)
    inverse, peak = over(np.eye(size + extra), prior.root), prior.log_density(prior.centre[None])[0]

    def log_density(theta: Array) -> float:
        log_prior = peak - np.square((theta - prior.centre) @ inverse).sum() / 2
        return power * _tilted(moments(theta)[0]) + log_prior

    guess = StudentT.of_precision(found.mean, power * found.precision + inverse @ inverse.T)
    return importance_sampling(log_density, _climbed(log_density, guess), prior, count, rng)
