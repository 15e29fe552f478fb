"""What the dual solvers share: their verdicts, and the search along a direction."""

import math

from pymc_bel._core.jit import Array, compiled, vectorised

FAILED = 0  # Neither a solution nor a proof that there is none was reached.
SOLVED = 1
INFEASIBLE = 2  # Zero is not inside the rows' convex hull, or a row is not finite.


@vectorised
def _along(slopes: Array, inverse: Array, counts: Array) -> tuple[float, float, float, float]:
    first = second = lowest = highest = 0.0
    for i in range(slopes.size):
        relative = slopes[i] * inverse[i]
        first += counts[i] * relative
        second += counts[i] * relative * relative
        lowest = lowest if lowest < relative else relative
        highest = highest if highest > relative else relative
    return first, second, lowest, highest


@vectorised
def _advance(step: float, slopes: Array, z: Array, inverse: Array) -> None:
    for i in range(z.size):
        z[i] += step * slopes[i]
        inverse[i] = 1.0 / z[i]


@compiled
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
    lowest = 1e300
    for i in range(left.size):
        product = left[i] * right[i]
        lowest = lowest if lowest < product else product
    return lowest
