"""Finding a parameter value at which zero is inside the moments' convex hull."""

from dataclasses import replace

import numpy as np

from pymc_bel._likelihood.approximation import Approximation, Moments
from pymc_bel._solver.likelihoods import solve_rows, solver_address
from pymc_bel._solver.plain import MAX_ITER
from pymc_bel._solver.rows import Rows, plain_rows, total, write_out
from pymc_bel._utils.arrays import Array

NO_FEASIBLE_POINT = (
    "No feasible point was found: at every parameter value tried, zero is outside the convex hull "
    "of the moments, so the empirical likelihood is zero. Check that the constraints can all hold "
    "at once and that the priors allow such values. If so, try fewer constraints, more rows, or "
    'likelihood="adjusted", which is positive everywhere.'
)


def log_ratio_of(rows: Rows, slack: float = 0.0) -> float:
    """Solve plain EL. Slack adds a row, ``-slack`` times the mean, which puts zero in the hull."""
    if slack:
        extra = -slack * total(rows) / rows.counts.sum()
        rows = plain_rows(np.column_stack([write_out(rows), extra]), np.append(rows.counts, 1.0))
    q, n = rows.columns.shape
    return solve_rows(solver_address(False), rows, 1e-12, MAX_ITER, np.zeros(q), np.empty(n))[1]


def inside_hull(
    moments: Moments, approximation: Approximation, *, try_hard: bool = True
) -> Approximation | None:
    """Return the approximation with a feasible centre, or None if none can be found.

    The GMM estimate can be infeasible when there are more constraints than parameters. It is then
    drawn in by maximising adjusted likelihoods of ever less slack.
    """

    def log_ratio(theta: Array, slack: float) -> float:
        return sum(log_ratio_of(rows, slack) for rows in moments(theta))

    theta = approximation.mean
    if np.isfinite(log_ratio(theta, 0.0)):
        return approximation
    if not (try_hard and theta.size):
        return None
    from scipy.optimize import minimize

    scale = approximation.scales
    for slack in (1.0, 1e-2, 1e-4):
        with np.errstate(all="ignore"):
            move = minimize(
                lambda u, theta=theta, slack=slack: -log_ratio(theta + scale * u, slack),
                np.zeros_like(theta),
                method="Nelder-Mead",
                options={
                    "initial_simplex": np.vstack([np.zeros_like(theta), np.eye(theta.size)]),
                    "maxfev": min(200 * theta.size, 2000),
                    "adaptive": theta.size > 1,
                },
            ).x
        theta = theta + scale * move
        if np.isfinite(log_ratio(theta, 0.0)):
            return replace(approximation, mean=theta)
    return None
