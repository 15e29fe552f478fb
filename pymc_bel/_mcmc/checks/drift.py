"""A check that draws lie about the estimate, or else that the prior has moved them.

Some likelihoods level off far from their peak, as those of instruments and of saturating curves
do. The room out there can outweigh the peak, and chains that go there mix well and look healthy.
"""

from collections.abc import Callable, Sequence

import numpy as np

from pymc_bel._utils.arrays import Array
from pymc_bel._utils.errors import warn

# Draws are far if this share of them lies so many standard errors to one side of the estimate.
FAR = ((0.5, 3.0), (0.2, 6.0))
# A prior that pulls a normal likelihood three standard errors gains 9 or more in log density.
# Empirical likelihood has heavier tails, so less will do.
PULL = 2.0


def check_drift(
    draws: Array,
    estimate: Array,
    errors: Array,
    log_prior: Callable[[Array], float],
    names: Sequence[str],
    cure: str,
) -> bool:
    """Tell, and warn, if the draws are far from the estimate and the prior is no higher there.

    The last axis of ``draws`` runs over the parameters. ``errors`` are the estimate's standard
    errors, ``log_prior`` is all of the log density but the empirical likelihood, and ``cure`` is
    the warning's last sentence.
    """
    draws = draws.reshape(-1, estimate.size)
    offsets = (draws - estimate) / errors
    for share, limit in FAR:
        reach = np.array([np.quantile(side * offsets, 1 - share, axis=0) for side in (1, -1)])
        side, worst = divmod(int(reach.argmax()), estimate.size)
        if not reach[side, worst] > limit:
            continue
        far = (-1) ** side * offsets[:, worst] > limit
        if log_prior(np.median(draws[far], axis=0)) < log_prior(estimate) + PULL:
            warn(
                f"The draws lie far from the estimate, and no prior explains it: {share:.0%} of "
                f"those of {names[worst]} are {reach[side, worst]:.3g} or more standard errors "
                "from where the moment conditions are solved. Either the likelihood levels off "
                "out there, and the posterior reflects the width of the priors more than the "
                f"data, or the chains have not converged. {cure}"
            )
            return True
    return False
