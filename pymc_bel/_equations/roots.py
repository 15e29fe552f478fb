"""A search for the solutions of moment conditions about which nothing is known."""

from collections.abc import Sequence

import numpy as np

from pymc_bel._equations.approximation import Approximation, Moments, approximate
from pymc_bel._equations.hull import inside_hull
from pymc_bel._solver.rows import total
from pymc_bel._utils.arrays import Array


def trial_starts(start: Array) -> list[Array]:
    """Return ``start`` and points about it in opposite pairs, the same ones every time."""
    offsets = np.random.default_rng(0).uniform(-1, 1, (2, start.size)) * [[1.0], [2.0]]
    return [start, *(start + sign * offset for offset in offsets for sign in (1, -1))]


@np.errstate(all="ignore")
def is_affine(moments: Moments, start: Array) -> bool:
    """Tell whether the summed moments change, and along straight lines, about ``start``."""
    sums = np.array([np.concatenate([total(r) for r in moments(t)]) for t in trial_starts(start)])
    bends = np.abs(sums[1::2] + sums[2::2] - 2 * sums[0]).max(axis=0)
    return bool(np.all(bends < 1e-5 * np.abs(sums[1::2] - sums[2::2]).max(axis=0) + 1e-300))


def feasible_estimates(
    moments: Moments, start: Array, powers: Sequence[float], *, every: bool = False
) -> list[Approximation]:
    """Return feasible estimates: the first found, or one from ``every`` start that yields one."""
    near = [start] if is_affine(moments, start) else trial_starts(start)
    # A scale on a log axis does not move the moments until it nears the data's units.
    far = [start + sign * distance for distance in (5, 10, 15, 22, 30) for sign in (1, -1)]
    found: list[Approximation] = []
    for k, theta in enumerate(near + far):
        if found and not (every and k < len(near)):
            break
        estimate = approximate(moments, theta, powers)
        if estimate and (feasible := inside_hull(moments, estimate, try_hard=k == 0)):
            found.append(feasible)
    return found
