"""What trying points tells of a block's moments: their scales, jumps and blind directions."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from pymc_bel._likelihood.approximation import whitener
from pymc_bel._profile.problem import Terms
from pymc_bel._profile.quantities import Function
from pymc_bel._profile.search.domain import Domain
from pymc_bel._profile.statistic import scatter_whitener
from pymc_bel._solver.rows import total
from pymc_bel._utils.arrays import Array

# A smaller coordinate is taken as zero. A search on the log scale stops anywhere below this when
# its root lies on the bound, and such a size tells nothing of the units.
NEGLIGIBLE = 1e-50


def measure_scales(terms: Terms, walls: Array, floors: Array, x: Array) -> Array:
    """Return how far each coordinate goes, within bounds, to move the moments a standard error."""
    maps = [whitener(term.rows) for term in terms(x)]

    def sums(x: Array) -> Array:
        return np.concatenate([W @ total(t.rows) for W, t in zip(maps, terms(x), strict=True)])

    here, gaps, scales = sums(x), np.maximum(walls @ x - floors, 0.0), np.empty(x.size)
    for j, way in enumerate(np.eye(x.size)):
        up, down = (
            np.min(gaps[a > 0] / a[a > 0], initial=np.inf) for a in (-walls @ way, walls @ way)
        )
        sign = 1 if up >= down else -1
        most = float(max(up, down)) / 4 or np.inf  # In a corner no coordinate can move alone.
        guess = min(0.1 * (abs(x[j]) if abs(x[j]) > NEGLIGIBLE else 1.0), most)
        step, low, high = guess, 0.0, np.inf
        for _ in range(40):
            size = np.linalg.norm(sums(x + sign * step * way) - here)
            if 0.5 < size < 2 or (size <= 0.5 and step >= most) or high < 2 * low:
                break
            low, high = (step, high) if size <= 0.5 else (low, step)
            step = min(step * np.clip(1 / size, 1e-4, 1e4) if size < np.inf else step / 100, most)
            step = np.sqrt(low * high) if low > 0 and high < np.inf else step
        else:
            step = guess  # The moments hardly respond to it.
        scales[j] = step
    return scales


def nearby(domain: Domain, x: Array, length: float, seed: int = 0) -> Array:
    """Return a point in no special direction from ``x``; always the same one."""
    way = np.random.default_rng(seed).uniform(0.5, 1, x.size) * (-1) ** np.arange(x.size)
    return domain.inside(x + length * way * domain.scales)


def has_jumps(terms: Terms, domain: Domain, x: Array) -> bool:
    """Halve a segment towards its sharpest bend. Only a jump survives that."""

    def cells(x: Array) -> Array:
        return np.concatenate([term.rows.columns.ravel() for term in terms(x)])

    spreads = [np.abs(term.rows.columns).mean(axis=1) for term in terms(x)]
    units = np.concatenate(
        [np.repeat(s, t.rows.counts.size) for s, t in zip(spreads, terms(x), strict=True)]
    )

    def bend(left: Array, middle: Array, right: Array) -> float:
        sizes = np.abs(left - 2 * middle + right) / (units + np.abs(left) + np.abs(right))
        return float(np.max(sizes, initial=0.0, where=np.isfinite(sizes)))

    for length in (2.0, 20.0):
        low, high = nearby(domain, x, -length), nearby(domain, x, length, seed=1)
        left, middle, right = cells(low), cells((low + high) / 2), cells(high)
        for _ in range(24):
            if bend(left, middle, right) < 1e-4:
                break
            centre = (low + high) / 2
            first, second = cells((low + centre) / 2), cells((centre + high) / 2)
            if bend(left, first, middle) > bend(middle, second, right):
                high, middle, right = centre, first, middle
            else:
                low, left, middle = centre, middle, second
        else:
            return True
    return False


def sensitivity(terms: Terms, x: Array) -> Array:
    """Return the Jacobian of the summed moments, in standard errors."""
    rows = []
    for term in terms(x):
        ones = np.ones(term.rows.counts.size)
        rows += [term.pull(ones, row) for row in scatter_whitener(term.rows, ones)]
    return np.reshape(rows, (len(rows), x.size))


def blind_directions(jacobian: Array) -> Array:
    """Return, in orthonormal columns, the moves that a scaled Jacobian does not see."""
    return linalg.null_space(np.nan_to_num(jacobian), rcond=1e-10)


def curved_coordinates(functions: Sequence[Function], domain: Domain, x: Array) -> np.ndarray:
    """Count, for each coordinate, the functions that are not straight along it."""
    found = np.zeros(x.size, dtype=int)
    for j, step in enumerate(np.diag(domain.scales / 20)):
        for function in functions:
            left, middle, right = (function.values(x + k * step) for k in (-1, 0, 1))
            slack = 1e-7 * np.abs(right - left) + 1e-13 * np.abs(middle)
            found[j] += (np.abs(left - 2 * middle + right) > slack).any()
    return found
