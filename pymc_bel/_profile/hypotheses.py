"""The least statistic that the other parameters allow, when some quantities are given."""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from pymc_bel._likelihood.search.hull import log_ratio_of
from pymc_bel._profile.problem import Problem
from pymc_bel._profile.quantities import gradients_of, values_of
from pymc_bel._profile.search.descent import (
    Goal,
    Station,
    advance,
    descend_from_anywhere,
    place,
    start_from,
)
from pymc_bel._profile.search.peak import SAME, Peak
from pymc_bel._profile.statistic import evaluate
from pymc_bel._solver.rows import plain_rows, write_out
from pymc_bel._utils.arrays import Array

# While no row has more than this many times its share of the weight, the statistic is close to
# a quadratic, and one search is enough.
HEAVY = 4.0
STARTS = 12
NOT_PROVED = (
    "No values of the other parameters were found that put zero inside the hull of the moments, so "
    "the statistic is given as infinite. That is not proved: it may be finite, though very large."
)


class Least(NamedTuple):
    value: float
    doubt: str = ""  # Why it may be too high.


def rank_of(peak: Peak, goal: Goal) -> int:
    """Count the independent restrictions."""
    slopes = gradients_of(goal.quantities, peak.inner) * np.linalg.norm(peak.best.axes, axis=1)
    slopes /= np.linalg.norm(slopes, axis=1, keepdims=True)
    return int(np.linalg.matrix_rank(slopes, tol=1e-10))


def _follow(problem: Problem, station: Station, goal: Goal) -> Station | None:
    """Track a minimum while the quantities move in a straight line to the goal."""
    origin = values_of(goal.quantities, station.x)
    distance = float(np.linalg.norm((goal.values - origin) / goal.errors))
    done, stride, failures = 0.0, 2 / max(distance, 2), 0
    while done < 1 and failures < 20:
        share = min(done + stride, 1.0)
        partway = goal if share == 1 else goal.at(origin + share * (goal.values - origin))
        x = start_from(problem.domain, station, partway)
        if x is None or (found := advance(problem, station, partway, x)) is None:
            stride, failures = (share - done) / 3, failures + 1
        else:
            station, done, stride = found, share, 1.5 * stride
    return station if done == 1 else None


def _scattered(problem: Problem, goal: Goal, x: Array, axes: Array, radii: Array) -> list[Array]:
    """Return points that meet the goal, at these distances from ``x``; always the same ones."""
    free = axes @ linalg.null_space(
        np.nan_to_num(gradients_of(goal.quantities, x) @ axes / goal.errors[:, None])
    )
    ways = np.random.default_rng(0).normal(size=(radii.size, free.shape[1]))
    ways[1::2] = -ways[:-1:2]
    moves = ways * (radii / np.linalg.norm(ways, axis=1).clip(1e-300))[:, None] @ free.T
    points = (place(problem.domain, goal, problem.domain.inside(x + move), axes) for move in moves)
    return [point for point in points if point is not None]


def improved(problem: Problem, peak: Peak, goal: Goal, known: Station) -> Station:
    """Look about a minimum for a lower one, if its weights are uneven enough to allow one."""
    if known.heaviest < HEAVY or rank_of(peak, goal) == known.x.size:
        return known
    radii = math.sqrt(max(known.value - peak.best.value, 1.0)) * np.geomspace(0.5, 4, STARTS)
    direct = start_from(problem.domain, peak.best, goal)
    centre = known.x if direct is None else direct
    for x in [centre, *_scattered(problem, goal, centre, peak.best.axes, radii)]:
        found = descend_from_anywhere(problem, goal, x)
        if found is not None and found.converged and found.value < known.value - SAME:
            known = found
    return known


def _beyond_hull(problem: Problem, points: list[Array]) -> bool:
    """Tell whether constraints that are the same at all these points cannot be met."""
    for terms in zip(*map(problem.terms, points), strict=True):
        first, *others = (write_out(term.rows) for term in terms)
        slack = 1e-9 * np.ptp(first, axis=1, keepdims=True) + 1e-12 * np.abs(first)
        fixed = np.all([(np.abs(other - first) <= slack).all(axis=1) for other in others], axis=0)
        if np.any(fixed) and not terms[0].adjustment:
            # A value on the hull's edge is met only to rounding.
            first[np.abs(first) < 1e-11 * np.abs(first).mean(axis=1, keepdims=True)] = 0.0
            rows = plain_rows(first[fixed], terms[0].rows.counts)
            if log_ratio_of(rows) == -math.inf:
                return True
    return False


def least_at(problem: Problem, peak: Peak, goal: Goal) -> Least | None:
    """Return the least statistic under a hypothesis; None if no parameters fulfil it."""
    summits, axes = [peak.best, *peak.rivals], peak.best.axes
    placed = [x for top in summits if (x := start_from(problem.domain, top, goal)) is not None]
    nuisance = peak.best.x.size - rank_of(peak, goal)
    if placed and not nuisance:
        values = [evaluate(problem.terms, x) for x in placed]
        if all(here.outside or _beyond_hull(problem, [here.x] * 2) for here in values):
            return Least(math.inf)
        ends = [Station(e.x, e.value, axes, goal.values, e.value < math.inf) for e in values]
    else:
        around = _scattered(problem, goal, placed[0], axes, np.arange(1.0, 5)) if placed else []
        if len(around) > 1 and _beyond_hull(problem, around):
            return Least(math.inf)
        ends = [end for top in summits if (end := _follow(problem, top, goal)) is not None]
        if not (ends or placed):
            return None
        if not ends:
            far = np.geomspace(1, 1e4, 100)
            trials = _scattered(problem, goal, placed[0], axes, far)
            trials.sort(key=lambda x: evaluate(problem.terms, x, 1e-3).value)
            found = (descend_from_anywhere(problem, goal, x) for x in [*placed, *trials[:STARTS]])
            ends = [end for end in found if end is not None]
        if not ends:  # A single line has been scanned from end to end, but no larger space can be.
            return Least(math.inf, "" if nuisance == 1 else NOT_PROVED)
    best = improved(problem, peak, goal, min(ends, key=lambda end: end.value))
    peak.check(best)
    if not best.converged:
        raise RuntimeError(
            "The search over the other parameters did not converge, so the statistic is unknown. "
            f"It is at most {best.value - peak.best.value:.4g}. Check that the moments are smooth "
            "and finite at these values, or test values nearer the estimate."
        )
    return Least(best.value)
