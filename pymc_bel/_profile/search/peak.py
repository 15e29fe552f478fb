"""The maximum empirical likelihood estimate."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymc_bel._likelihood.search.hull import NO_FEASIBLE_POINT
from pymc_bel._profile.problem import Problem
from pymc_bel._profile.quantities import Quantity, gradients_of, values_of
from pymc_bel._profile.search.descent import Goal, Station, axes_at, descend_from_anywhere
from pymc_bel._profile.statistic import evaluate
from pymc_bel._utils.arrays import Array

SAME = 1e-5  # Statistics that differ by less are one.
NO_ESTIMATE = (
    "No finite estimate was found: the empirical likelihood keeps rising as a parameter runs off, "
    "or the moment conditions have no solution. Look for separation, for instruments that are "
    "unrelated to the predictors, or for a curve whose bend the data do not reach. In a model "
    "block, initvals near the solution help the search."
)


class Peak(NamedTuple):
    best: Station
    rivals: Sequence[Station]  # Other local maxima of the likelihood.
    spare: int  # Independent constraints, less parameters.
    inner: Array  # The estimate, or a point close to it that is on no bound.

    def goal(self, quantities: Sequence[Quantity]) -> Goal:
        """Hold quantities at their estimates. One that does not vary has an error of zero."""
        errors = np.linalg.norm(gradients_of(quantities, self.inner) @ self.best.axes, axis=1)
        return Goal(quantities, values_of(quantities, self.best.x), errors)

    def check(self, station: Station) -> None:
        """Refuse to go on from an estimate that a later search has beaten."""
        if station.value < self.best.value - SAME * (1 + self.best.value):
            raise RuntimeError(
                "The search came upon parameters of higher likelihood than the estimate, so the "
                "estimate is only a local maximum and its tests do not hold. The moments identify "
                "the parameters weakly. In a model block, try other initvals."
            )


def _flat_places(problem: Problem, best: Station) -> list[Array]:
    """Return far points at which the statistic is much lower than its curvature foretells."""
    ways = best.axes @ best.axes.T / np.linalg.norm(best.axes, axis=1)
    found = []
    for side in (1, -1):
        for length in (3, 10, 40):
            points = [problem.domain.inside(best.x + side * length * way) for way in ways.T]
            rise, j = min((evaluate(problem.terms, x).value, j) for j, x in enumerate(points))
            if rise - best.value < min(length**2 / 3, 30):
                found.append(points[j])
    return found


def find_peak(problem: Problem) -> Peak:
    domain = problem.domain

    def climb(starts: Sequence[Array]) -> list[Station]:
        ends = [descend_from_anywhere(problem, Goal(), domain.inside(x)) for x in starts]
        return [end for end in ends if end is not None]

    if not (ends := climb(problem.starts)):
        raise ValueError(NO_FEASIBLE_POINT)
    lowest = min(ends, key=lambda end: end.value)
    if lowest.value > SAME:  # Only a statistic of zero is sure to be the least.
        ends += climb(_flat_places(problem, ends[0] if ends[0].converged else lowest))
    least = min(end.value for end in ends)
    minima: list[Station] = []
    for end in sorted(ends, key=lambda end: end.value > least + SAME):
        apart = (np.linalg.norm(np.linalg.solve(m.axes, end.x - m.x)) > 0.05 for m in minima)
        if end.converged and all(apart):
            minima.append(end)
    if not minima or minima[0].value > least + SAME:
        raise ValueError(NO_ESTIMATE)
    best = minima[0]
    here = evaluate(problem.terms, domain.inside(best.x))
    here = here if np.isfinite(here.value) else evaluate(problem.terms, best.x)
    spare = len(here.root) - best.x.size
    if spare < 0 or (not spare and best.value > SAME and not domain.touching(best.x).any()):
        raise ValueError(NO_ESTIMATE)
    return Peak(best._replace(axes=axes_at(domain, here)), minima[1:], spare, here.x)
