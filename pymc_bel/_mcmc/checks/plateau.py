"""A check that adjusted EL's floor does not hold posterior mass that the chains never saw.

Adjusted EL levels off far from the estimate instead of vanishing. With many parameters and few
rows, that low plateau times the prior's great volume can outweigh the peak, while chains that
start on the peak stay there and look healthy.
"""

import math

import numpy as np
from scipy import special

from pymc_bel._mcmc.density import ChainTarget, log_posterior
from pymc_bel._priors.table import log_prior
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.errors import warn

SAMPLES = 200


def _draw_near_prior(target: ChainTarget, scales: Array) -> tuple[Array, Array]:
    """Draw each coefficient from a histogram of its prior; return the draws and log densities."""
    rng, size = np.random.default_rng(0), scales.size
    draws, log_densities = np.empty((SAMPLES, size)), np.zeros(SAMPLES)
    for j, axis in enumerate(np.eye(size)):
        edges = scales[j] * np.append(0.0, np.geomspace(1e-2, 1e6, 80))
        widths, slope = np.diff(edges), np.zeros(size)
        heights = [
            log_prior(target.penalty, target.gamma[0], target.scales, middle * axis, slope)
            for middle in edges[:-1] + widths / 2
        ]
        chances = special.softmax(heights + np.log(widths))
        bins = rng.choice(widths.size, SAMPLES, p=chances)
        draws[:, j] = (edges[bins] + widths[bins] * rng.random(SAMPLES)) * rng.choice(
            [-1, 1], SAMPLES
        )
        log_densities += np.log(chances[bins] / widths[bins] / 2)
    return draws, log_densities


def check_plateau(target: ChainTarget, theta: Array) -> None:
    """Weigh the peak by a normal approximation, and all beyond it by importance sampling."""
    draws = theta.reshape(-1, theta.shape[-1])
    size = draws.shape[1]
    covariance = np.atleast_2d(np.cov(draws.T)) if len(draws) > 2 * size else np.zeros((1, 1))
    sign, log_volume = np.linalg.slogdet(2 * math.pi * math.e * covariance)
    if sign <= 0:
        return
    height = np.mean([log_posterior(target, x)[0] for x in draws[:: len(draws) // 50 + 1]])
    far, log_densities = _draw_near_prior(target, np.sqrt(np.diag(covariance)))
    offsets = np.vstack([draws, far]) - draws.mean(axis=0)
    distances = (offsets * np.linalg.solve(covariance, offsets.T).T).sum(axis=1)
    unseen = distances[len(draws) :] > distances[: len(draws)].max()
    log_weights = [log_posterior(target, x)[0] for x in far[unseen]] - log_densities[unseen]
    plateau = np.logaddexp.reduce(log_weights) - math.log(SAMPLES)
    warn_of_plateau(plateau - height - log_volume / 2)


def warn_of_plateau(log_odds: float) -> None:
    """Warn if the plateau has a noticeable share of the mass, given its odds against the peak."""
    if (share := special.expit(log_odds)) > 0.02:
        warn(
            f"Roughly {share:.0%} of the adjusted posterior lies far from the estimate, where "
            "adjusted EL levels off and chains seldom go. Draws will describe the peak alone. Use "
            'likelihood="el" (with calibrate=True for wider intervals), fewer parameters or a '
            "tighter prior."
        )
