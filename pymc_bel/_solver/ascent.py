"""What the dual solvers share: their verdicts, and the search along a direction."""

import math

import numpy as np

from pymc_bel._numba.jit import inlined, vectorised
from pymc_bel._utils.arrays import Array

FAILED = 0  # Neither a solution nor a proof that there is none was reached.
SOLVED = 1
INFEASIBLE = 2  # Zero is not inside the rows' convex hull, or a row is not finite.


@vectorised
def _along(slopes: Array, inverse: Array, counts: Array) -> tuple[float, float, float, float]:
    """Return two derivatives along the slopes, and the extreme relative changes of z.

    Extremes of floats do not vectorise, but those of their bit patterns do. Read as signed
    integers, the largest is the highest float; read as unsigned, it is the most negative.
    """
    first = second = 0.0
    low, high = np.uint64(0), np.int64(0)
    for i in range(slopes.size):
        relative = slopes[i] * inverse[i]
        first += counts[i] * relative
        second += counts[i] * relative * relative
        low = max(low, np.float64(relative).view(np.uint64))
        high = max(high, np.float64(relative).view(np.int64))
    lowest, highest = np.uint64(low).view(np.float64), np.int64(high).view(np.float64)
    return first, second, min(0.0, float(lowest)), float(highest)


@vectorised
def _advance(step: float, slopes: Array, z: Array, inverse: Array) -> None:
    for i in range(z.size):
        z[i] += step * slopes[i]
        inverse[i] = 1.0 / z[i]


@inlined
def line_search(slopes: Array, counts: Array, z: Array, inverse: Array, tries: int) -> float:
    """Move ``z`` along ``slopes`` towards the top of sum(log z), and return the step taken.

    Each try is a Newton step, damped by the fastest relative fall of any z: that keeps every z
    positive and always gains. The step is infinite if slopes of one sign prove that there is no
    top, which is to say that zero is not inside the hull.
    """
    total = 0.0
    for _ in range(tries):
        first, second, lowest, highest = _along(slopes, inverse, counts)
        if not 0.0 < second < 1e300:
            break
        if lowest == 0.0 or highest == 0.0:
            return math.inf
        step = first / (second + max(-first * lowest, -first * highest))
        _advance(step, slopes, z, inverse)
        total += step
        if abs(step) * max(highest, -lowest) < 0.25:
            break
    return total


@vectorised
def smallest_product(left: Array, right: Array) -> float:
    """Return the least product of positive numbers, which their bit patterns order too."""
    low = np.float64(left[0] * right[0]).view(np.int64)
    for i in range(left.size):
        low = min(low, np.float64(left[i] * right[i]).view(np.int64))
    return float(np.int64(low).view(np.float64))
