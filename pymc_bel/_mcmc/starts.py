"""Places for chains to start."""

from collections.abc import Callable

import numpy as np

from pymc_bel._utils.arrays import Array


def scatter(
    log_density: Callable[[Array], float], centre: Array, factor: Array, rng: np.random.Generator
) -> Array | None:
    """Draw a start somewhat wider than the posterior, so that R-hat can tell chains apart.

    ``factor`` is the Cholesky factor of the approximate precision. The spread shrinks until the
    draw is not far out in the tails. None means that no draw had any density.
    """
    floor = log_density(centre) - 4 * centre.size - 10
    for spread in 2.0 * 0.9 ** np.arange(150):
        start = centre + spread * np.linalg.solve(factor.T, rng.standard_normal(centre.size))
        if log_density(start) > floor:
            return start
    return None
