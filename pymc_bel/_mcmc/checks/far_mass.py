"""A check that affine moments hold no posterior mass far out, where the chains never went.

Far from the estimate, instrumental moments level off while their scatter grows, and with it the
room that every other coefficient has.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from pymc_bel._likelihood.approximation import Approximation, Moments, whitener
from pymc_bel._likelihood.search.hull import log_ratio_of
from pymc_bel._mcmc.checks.drift import PULL
from pymc_bel._solver.rows import total
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.errors import warn

DISTANCES = 8 * 2.0 ** np.arange(10)  # In standard errors.
HOPELESS = 0.9  # A log ratio that falls by this share of a normal one's fall is not levelling off.


@np.errstate(all="ignore")
def check_far_mass(
    moments: Moments,
    estimate: Approximation,
    powers: Sequence[float],
    log_prior: Callable[[Array], float],
    names: Sequence[str],
    cure: str,
) -> None:
    """Weigh cells along each parameter's profile against the peak, by Laplace's method."""
    centre, errors, size = estimate.mean, estimate.standard_errors, estimate.mean.size
    axes = np.diag(errors)
    sums = [[total(rows) for rows in moments(theta)] for theta in (centre, *(centre + axes))]
    jacobians = [np.array(term[1:]) - term[0] for term in zip(*sums, strict=True)]
    top = log_prior(centre)
    # The prior's own precision, which limits the room: its curvature over a long step.
    bends = np.array([2 * top - log_prior(centre + x) - log_prior(centre - x) for x in 30 * axes])
    bends = np.diag(np.clip(np.nan_to_num(bends / 900), 0, 1e6))

    def height_and_room(theta: Array) -> tuple[float, float]:
        height, precision = 0.0, bends
        for rows, jacobian, power in zip(moments(theta), jacobians, powers, strict=True):
            root = jacobian @ whitener(rows).T
            height, precision = (
                height + power * log_ratio_of(rows),
                precision + power * root @ root.T,
            )
        return height, -np.linalg.slogdet(precision)[1] / 2

    peak, room = height_and_room(centre)
    profiles = np.linalg.inv(estimate.precision * np.outer(errors, errors)) * errors
    for side, j in np.ndindex(2, size):
        for distance in DISTANCES:
            theta = centre + (-1) ** side * distance * profiles[j]
            prior, (height, far_room) = log_prior(theta) - top, height_and_room(theta)
            if not peak - height < HOPELESS * distance**2 / 2 or not -math.inf < prior < PULL:
                break
            if height + prior + far_room > peak + room:
                warn(
                    "Much of the posterior's mass lies far from the estimate, where the likelihood "
                    f"levels off: about {distance:.0f} standard errors or more away in {names[j]}. "
                    f"These draws describe the peak alone, and a longer run may not. {cure}"
                )
                return
