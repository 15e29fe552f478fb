"""The last net: a posterior's spread, held against its prior times the sandwich normal.

With few rows a sound posterior can be half or twice as wide as that, so only gross gaps are told.
`drift` does the same for its place.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import ndtri, softmax

from pymc_bel._likelihood.approximation import Approximation
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.errors import warn

GAP = 4.0  # The ratio of two spreads that is too large to let pass.
FEWEST_DRAWS = 100
PROBES = 7  # The draws through which the prior is followed.
STEPS = np.linspace(-10, 10, 21)  # Where it is, in the posterior's standard deviations.


def _allowed(
    draw: Array, way: Array, estimate: Approximation, log_prior: Callable[[Array], float]
) -> float:
    """Return how far from a draw the prior times the normal reaches along a way, in its lengths."""
    points = draw + STEPS[:, None] * way
    gaps = points - estimate.mean
    heights = [log_prior(x) for x in points] - np.sum(gaps @ estimate.precision * gaps, axis=1) / 2
    return float(np.sqrt(softmax(np.nan_to_num(heights, nan=-np.inf)) @ STEPS**2))


@np.errstate(all="ignore")
def check_spread(
    draws: Array,
    estimate: Approximation,
    log_prior_at: Callable[[int], Callable[[Array], float]],
    names: Sequence[str],
) -> bool:
    """Tell, and warn, if the draws, one a row, are far narrower or wider than they should be.

    ``log_prior_at(k)`` is all of the log density but the empirical likelihood, with any other
    variables as in draw k. No variance along a line through the draws can exceed, on average, that
    of the whole posterior, so a prior that explains a narrow posterior is narrow on such lines.
    """
    if len(draws) < FEWEST_DRAWS:
        return False
    errors, spreads = estimate.standard_errors, draws.std(axis=0)
    middles = np.ptp(np.quantile(draws, [0.25, 0.75], axis=0), axis=0) / (2 * ndtri(0.75))

    def tell(j: int, spread: float, what: str) -> bool:
        warn(
            f"The posterior of {names[j]} has a spread of {spread:.2g}, where the estimate's "
            f"sandwich standard error is {errors[j]:.2g}, and no prior explains that. Either "
            f"{what}, or the chains have not converged. Check R-hat, leave out moments that "
            "nearly repeat others, and compare with the intervals of bel.profile."
        )
        return True

    if middles[j := int(np.argmax(middles / errors))] > GAP * errors[j]:
        return tell(j, middles[j], "the likelihood levels off away from the estimate")
    centred, probes = draws - draws.mean(axis=0), np.linspace(0, len(draws) - 1, PROBES, dtype=int)
    for j in np.argsort(spreads / errors)[:2]:
        if 0 < GAP * spreads[j] < errors[j]:
            way = centred[:, j] @ centred / (len(draws) * spreads[j])
            reaches = [_allowed(draws[k], way, estimate, log_prior_at(k)) for k in probes]
            if np.median(reaches) > GAP:
                return tell(j, spreads[j], "some moments lose their scatter near the draws")
    return False
