"""The nearest minimum of the statistic, with some quantities held at given values.

The method is BFGS on the surface where they have those values. It works in axes along which the
statistic's curvature is about one, so that the data's units do not matter.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymc_bel._profile.problem import Problem
from pymc_bel._profile.quantities import Quantity, gradients_of, values_of
from pymc_bel._profile.search.domain import Domain, shortest
from pymc_bel._profile.statistic import Evaluation, evaluate
from pymc_bel._utils.arrays import Array

TOLERANCE = 1e-11  # On the fall of the statistic that one more step promises.
NOISE = 1e-7  # A promise this small may be lost in rounding.
# A step closes at most this share of the gap to a bound. At a scale of zero the moments often
# have no slope in it, and a search that landed there could not leave.
NEAR = 0.9
SLACKS = (1.0, 1e-1, 1e-2, 1e-3, 1e-5, 1e-8)


class Goal(NamedTuple):
    quantities: Sequence[Quantity] = ()
    values: Array = np.zeros(0)
    errors: Array = np.zeros(0)  # Rough standard errors, which set the tolerance.

    def at(self, values: Array) -> "Goal":
        return self._replace(values=np.asarray(values, dtype=float))


class Station(NamedTuple):
    """Where a descent ended."""

    x: Array
    value: float
    axes: Array  # In columns, about one standard error long.
    slopes: Array  # Of the least value, in the goal's values.
    converged: bool
    heaviest: float = 1.0  # The largest n w_i.


def axes_at(domain: Domain, here: Evaluation) -> Array:
    reach = 10 * np.maximum(domain.gaps(here.x), domain.widths)
    root = np.nan_to_num(np.vstack([here.root, domain.walls / reach[:, None]]), posinf=0, neginf=0)
    lengths = np.linalg.norm(root, axis=0)
    lengths = np.where(lengths > 0, lengths, 1 / domain.scales)
    padding = np.zeros((max(here.x.size - len(root), 0), here.x.size))
    _, sizes, turn = np.linalg.svd(np.vstack([root, padding]) / lengths, full_matrices=False)
    return turn.T / np.maximum(sizes, 1e-13) / lengths[:, None]


def place(domain: Domain, goal: Goal, x: Array, axes: Array) -> Array | None:
    """Return a point near ``x`` that meets the goal, by Newton's method; None if there is none."""
    miss = goal.values - values_of(goal.quantities, x)
    for _ in range(60):
        if (np.abs(miss) <= 1e-10 * goal.errors).all():
            return x
        slopes = gradients_of(goal.quantities, x)
        if not (np.isfinite(slopes).all() and np.isfinite(miss).all()):
            return None
        rounding = 1e-14 * (np.abs(slopes) @ np.abs(x) + np.abs(goal.values))
        if (np.abs(miss) <= 1e-10 * goal.errors + rounding).all():
            return x
        gaps, size = domain.gaps(x), np.linalg.norm(miss / goal.errors)
        for share, near in [(1.0, NEAR), *((0.25**k, 1.0) for k in range(6))]:
            step = shortest(slopes @ axes, share * miss, domain.walls @ axes, -near * gaps)
            if step is not None:
                left = goal.values - values_of(goal.quantities, x + axes @ step.move)
                if np.linalg.norm(left / goal.errors) < (1 - share / 10) * size:
                    x, miss = x + axes @ step.move, left
                    break
        else:
            return None
    return None


def _updated(factor: Array, move: Array, change: Array) -> Array:
    """Return a root of BFGS's next inverse Hessian, from a step and the gradient's change.

    Both are in the coordinates of ``factor``. Powell's damping keeps the curvature positive.
    """
    length, curvature = move @ move, move @ change
    if not (length > 0 and np.isfinite(curvature)):
        return factor
    if curvature < 0.2 * length:
        share = 0.8 * length / (length - curvature)
        change, curvature = share * change + (1 - share) * move, 0.2 * length
    return factor + np.outer(
        factor @ move, move / math.sqrt(length * curvature) - change / curvature
    )


def _quasi_newton(
    problem: Problem, goal: Goal, here: Evaluation, axes: Array, slack: float
) -> tuple[Evaluation, Array, bool]:
    """Return the last point, the goal's multipliers, and whether the point is a minimum."""
    domain, factor, multipliers = problem.domain, axes, 0 * goal.values
    slopes = gradients_of(goal.quantities, here.x)
    for _ in range(60 + 2 * here.x.size):
        gradient, gaps = here.gradient @ factor, domain.gaps(here.x)
        if not (np.isfinite(gradient).all() and np.isfinite(slopes).all()):
            break
        equations, walls = slopes @ factor, domain.walls @ factor
        step = shortest(equations, equations @ gradient, walls, walls @ gradient - gaps)
        if step is None:
            break
        move, multipliers = step.move - gradient, step.multipliers
        promise = -(gradient - multipliers @ equations) @ move
        if promise < TOLERANCE * (1 + here.value):
            return here, multipliers, True
        length = NEAR if (walls @ move < -NEAR * gaps).any() else 1.0
        for _ in range(4 if promise < NOISE else 40):
            x = place(domain, goal, here.x + length * factor @ move, axes)
            there = None if x is None else evaluate(problem.terms, x, slack)
            if there and there.value < here.value - 1e-4 * length * promise:
                break
            length *= 0.3
        else:
            return here, multipliers, bool(promise < NOISE * (1 + here.value))
        turned = gradients_of(goal.quantities, there.x)
        change = there.gradient - here.gradient - multipliers @ (turned - slopes)
        # What the change has across the surface says nothing of the curvature along it.
        change = change @ factor
        across = shortest(equations, equations @ change, walls[:0], gaps[:0])
        assert across is not None
        factor, here, slopes = _updated(factor, length * move, change - across.move), there, turned
    return here, multipliers, False


def descend(
    problem: Problem, goal: Goal, x: Array, axes: Array | None = None, slack: float = 0.0
) -> Station | None:
    """Start from a point that meets the goal; return None if it is outside the hull.

    ``axes`` that were found close by save the cost of new ones.
    """
    here = evaluate(problem.terms, x, slack)
    if here.value == math.inf:
        return None
    for _ in range(8):
        axes = axes_at(problem.domain, here) if axes is None else axes
        start, (here, multipliers, converged) = (
            here,
            _quasi_newton(problem, goal, here, axes, slack),
        )
        if start.value - here.value < (0.3 if converged else NOISE):
            break
        last, axes, converged = axes, None, False  # It has come far enough to measure again.
    heaviest = max(part.ratios.max() for part in here.solved)
    axes = last if axes is None else axes
    return Station(here.x, here.value, axes, 2 * multipliers, converged, heaviest)


def descend_from_anywhere(problem: Problem, goal: Goal, x: Array) -> Station | None:
    """Descend, after drawing a start outside the hull in by likelihoods of ever less slack."""
    for slack in SLACKS:
        if (found := descend(problem, goal, x)) is not None:
            return found
        if (relaxed := descend(problem, goal, x, slack=slack)) is None:
            return None
        x = relaxed.x
    return descend(problem, goal, x)


def start_from(domain: Domain, station: Station, goal: Goal) -> Array | None:
    """Predict the minimum for a new goal from that for an old one."""
    for x in (domain.inside(station.x), station.x):
        if (placed := place(domain, goal, x, station.axes)) is not None or not domain.floors.size:
            break
    return placed


def advance(problem: Problem, station: Station, goal: Goal, x: Array) -> Station | None:
    """Descend from `start_from`'s point; return None unless that reaches a minimum."""
    close = np.linalg.norm(np.linalg.solve(station.axes, x - station.x)) < 0.5
    found = descend(problem, goal, x, station.axes if close else None)
    if found is None and problem.domain.touching(station.x).any():  # The hull may end at the wall.
        back = place(problem.domain, goal, station.x, station.axes)
        found = None if back is None else descend(problem, goal, back)
    return found if found is not None and found.converged else None
