"""Empirical likelihood of a moment matrix: NumPy in, NumPy out."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pymc_bel._solver.adjusted import adjustment
from pymc_bel._solver.ascent import FAILED, SOLVED
from pymc_bel._solver.likelihoods import (
    LikelihoodName,
    check_likelihood,
    solve_matrix,
    solver_address,
)
from pymc_bel._solver.plain import MAX_ITER
from pymc_bel._utils.arguments import as_counts, as_floats, check_finite
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.errors import warn


@dataclass(frozen=True, eq=False)
class Solution:
    """The result of `solve`.

    Attributes
    ----------
    log_ratio : float
        The sum of ``log(n w_i)``. Minus infinity unless ``feasible``.
    multiplier : ndarray of shape (q,)
        The Lagrange multiplier; one of many if constraints are redundant. Zero unless
        ``feasible``.
    weights : ndarray of shape (n,)
        The probability on each row, all its repeats together. Zero unless ``feasible``. Under
        adjusted EL the added row holds the rest of the probability.
    feasible : bool
        Whether positive weights that meet the constraints were found.
    converged : bool
        Whether the solver reached a verdict. If it did and ``feasible`` is False, zero is on or
        outside the rows' convex hull.

    Examples
    --------
    >>> import pymc_bel as bel
    >>> outside = bel.solve([1.0, 2.0, 3.0])
    >>> outside.log_ratio, outside.feasible, outside.converged
    (-inf, False, True)
    """

    log_ratio: float
    multiplier: Array
    weights: Array
    feasible: bool
    converged: bool


def solve(
    G: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    likelihood: LikelihoodName = "el",
    max_iter: int = MAX_ITER,
) -> Solution:
    """Compute the empirical likelihood that the rows of ``G`` have mean zero.

    The units of the columns and redundant constraints do not matter.

    Parameters
    ----------
    G : array_like of shape (n, q) or (n,)
        One row for each observation, one column for each constraint.
    weights : array_like of shape (n,), optional
        Frequency weights: how often each row occurs.
    likelihood : {"el", "tilted", "adjusted"}
        Plain, exponentially tilted or adjusted empirical likelihood.
    max_iter : int
        Iterations after which the solver gives up, with a warning.

    Returns
    -------
    Solution

    Examples
    --------
    >>> import pymc_bel as bel
    >>> solution = bel.solve([-1.0, 3.0])
    >>> solution.weights
    array([0.75, 0.25])
    >>> round(solution.log_ratio, 4)
    -0.2877
    """
    check_likelihood(likelihood)
    given = as_floats(G, "G")
    if given.ndim not in (1, 2) or given.size == 0:
        raise ValueError(
            f"G has shape {given.shape}. Give a matrix with a row for each observation and a "
            "column for each constraint, or a vector for one constraint."
        )
    n = len(given)
    matrix = given = given if given.ndim == 2 else given[:, None]
    if weights is None:
        counts, size = np.empty(n), float(n)
        counts.fill(1.0)  # `np.ones` would be a twentieth of a small solve.
    else:
        check_finite(given, "G", getattr(G, "columns", None))
        counts = as_counts(weights, n)
        occurs = counts > 0
        matrix, counts, size = matrix[occurs], counts[occurs], counts.sum()
    if likelihood == "adjusted":
        matrix = np.vstack([matrix, adjustment(size) * (counts @ matrix)])
        counts, size = np.append(counts, 1.0), size + 1

    status, log_ratio, multiplier, probabilities = solve_matrix(
        solver_address(likelihood == "tilted"), matrix, counts, True, max_iter, 1 / size
    )
    if status != SOLVED:  # A cell that is not finite always ends here.
        check_finite(given, "G", getattr(G, "columns", None))
    if status == FAILED:
        warn(
            f"The solver did not converge in {max_iter} iterations, so it is unknown whether the "
            "constraints can be met. Raise max_iter."
        )
    if weights is not None:
        probabilities, kept = np.zeros(n), probabilities * counts
        probabilities[occurs] = kept[: occurs.sum()]
    elif likelihood == "adjusted":
        probabilities = probabilities[:n]
    solution = object.__new__(Solution)  # A frozen class's own way would be another twentieth.
    vars(solution).update(
        log_ratio=log_ratio,
        multiplier=multiplier,
        weights=probabilities,
        feasible=status == SOLVED,
        converged=status != FAILED,
    )
    return solution
