"""Minus twice the log ratio at one point, with its gradient and an estimate of its curvature."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pymc_bel._likelihood.approximation import whitener_of
from pymc_bel._profile.problem import Term, Terms
from pymc_bel._solver.ascent import INFEASIBLE, SOLVED
from pymc_bel._solver.hessian import weighted_gram
from pymc_bel._solver.likelihoods import EXACT, solve_rows, solver_address
from pymc_bel._solver.plain import MAX_ITER
from pymc_bel._solver.rows import Rows, plain_rows, project, total, write_out
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import triangle


def scatter_whitener(rows: Rows, ratios: Array) -> Array:
    """Return W with W'W the inverse of ``sum(counts * ratios**2 * g g')``, on its span."""
    q = len(rows.columns)
    scatter = weighted_gram(rows, ratios)[:q, :q]
    W = whitener_of(scatter)
    if not np.isfinite(W).all() or (len(W) == q and np.sum(W**2 * np.diag(scatter)) < 1e10):
        return W
    R = triangle(write_out(rows).T, rows.counts * ratios**2)  # Squares have lost too many digits.
    scale = np.linalg.norm(R, axis=0)
    scale[scale == 0] = 1.0
    _, sizes, axes = np.linalg.svd(R / scale)
    return axes[sizes > 1e-11] / sizes[sizes > 1e-11, None] / scale


class Solved:
    """One term's dual. ``slack`` is as in `log_ratio_of`: it puts zero inside the hull."""

    def __init__(self, term: Term, slack: float) -> None:
        self.term, rows = term, term.rows
        self.factor = term.adjustment or -slack / rows.counts.sum()
        if self.factor:
            columns = np.column_stack([write_out(rows), self.factor * total(rows)])
            rows = plain_rows(columns, np.append(rows.counts, 1.0))
        q, n = rows.columns.shape
        self.rows, self.multiplier, self.ratios = rows, np.zeros(q), np.empty(n)
        self.tilted = term.tilted and not slack
        self.status, self.log_ratio, self.lean = solve_rows(
            solver_address(self.tilted), rows, EXACT * n, MAX_ITER, self.multiplier, self.ratios
        )

    def pull(self, shares: Array, vector: Array) -> Array:
        if self.factor:
            shares = shares[:-1] + self.factor * shares[-1]
        return self.term.pull(shares, np.ascontiguousarray(vector))

    def gradient(self) -> Array:
        """Return that of minus the log ratio; see `solve_tilted`."""
        if not self.tilted:
            return self.pull(self.ratios, self.multiplier)
        along = np.empty(self.ratios.size)
        project(self.rows, self.lean, along)
        shares = self.ratios * (1 + along) - 1
        return self.pull(self.ratios, self.lean) + self.pull(shares, self.multiplier)

    def root(self) -> list[Array]:
        return [self.pull(self.ratios, row) for row in scatter_whitener(self.rows, self.ratios)]


@dataclass(frozen=True, eq=False)
class Evaluation:
    x: Array
    solved: Sequence[Solved] = field(repr=False)

    @cached_property
    def value(self) -> float:
        """The statistic: infinite outside the hull, and where the solver has failed."""
        value = -2 * sum(part.log_ratio for part in self.solved)
        return value if all(part.status == SOLVED for part in self.solved) else math.inf

    @property
    def outside(self) -> bool:
        """Whether the solver proved that the ratio is zero."""
        return any(part.status == INFEASIBLE for part in self.solved)

    @cached_property
    def gradient(self) -> Array:
        """That of half the statistic."""
        return np.sum([part.gradient() for part in self.solved], axis=0)

    @cached_property
    def root(self) -> Array:
        """A row for each independent constraint. Its square is near half the Hessian."""
        rows = [row for part in self.solved for row in part.root()]
        return np.reshape(rows, (len(rows), self.x.size))


def evaluate(terms: Terms, x: Array, slack: float = 0.0) -> Evaluation:
    return Evaluation(x, [Solved(term, slack) for term in terms(x)])
