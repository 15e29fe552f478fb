"""Fitting the normal approximation where the posterior lies, and judging whether it can propose."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator, default_rng

from pymc_bel._likelihood.approximation import Approximation
from pymc_bel._likelihood.batches import Guide, gradients, guide_at, log_ratios
from pymc_bel._likelihood.likelihood import MANY_COLUMNS, Likelihood
from pymc_bel._mcmc.chain import Chain
from pymc_bel._mcmc.model import FAR, HEAVIEST
from pymc_bel._mcmc.outline import Outline
from pymc_bel._solver.ascent import FAILED, SOLVED
from pymc_bel._utils.arrays import Array

TOLERANCE = 1e-4  # On a proposal's log ratio, and so on the relative error of its weight.
MAX_ITER = 100  # A point that needs more is better left to the solver of single points.
TUNE, WEIGHED = 400, 100  # Draws of the surrogate: to tune it, and to weigh.
ROUNDS = 6
NEAR = 10.0  # Standard errors, over which one guide holds.
LEAST_ACCEPTANCE = 0.4
LEAST_MEASURABLE = 0.08  # An acceptance that `WEIGHED` draws can still tell from none.
FAR_FROM_NORMAL = (
    "The likelihood is too far from normal to be sampled in a few passes over the rows, and a fit "
    "on Dask has no slower sampler. Look for outliers, rare levels, weak instruments or too few "
    "clusters, or fit a sample of the rows in memory."
)


class LowAcceptanceError(Exception):
    """The posterior is too far from normal for proposals that are evaluated together."""


class Pilot(NamedTuple):
    outline: Outline  # With the approximation that proposes.
    guide: Guide
    acceptance: float

    def chain(self, gamma: float, rng: Generator) -> Chain:
        """Return a tuned chain on the surrogate, whose draws are all but independent."""
        chain = self.outline.chain(self.outline.surrogate(gamma), rng)
        chain.run(TUNE, tune=True)
        chain.tuner.repeats *= 6 if chain.learns else 3
        return chain

    def weigh(self, likelihood: Likelihood, thetas: Array) -> tuple[Array, np.ndarray]:
        """Return the log of the posterior over the surrogate, and the solver's verdicts."""
        normal = self.outline.approximation
        found = log_ratios(likelihood, thetas, self.guide, tolerance=TOLERANCE, max_iter=MAX_ITER)
        if (found.status == FAILED).any():
            raise LowAcceptanceError
        offsets = thetas - normal.mean
        squares = np.einsum("bj,bj->b", offsets @ normal.precision, offsets)
        return self.outline.power * (found.values + squares / 2), found.status


def acceptance_of(log_weights: Array) -> float:
    """Return the effective share of some proposals (Kish 1965)."""
    if not np.isfinite(top := log_weights.max()):
        return 0.0
    weights = np.exp(log_weights - top)
    return float(weights.mean() ** 2 / (weights**2).mean())


def least_acceptance(likelihood: Likelihood) -> float:
    """Return that below which single proposals serve better.

    Each of those needs Hessians, whose cost beside a batch's grows with the number of constraints.
    """
    share = min(MANY_COLUMNS / likelihood.moments.shape.constraints, 1.0)
    return max(share * LEAST_ACCEPTANCE, LEAST_MEASURABLE)


def _moved_far(likelihood: Likelihood, guide: Guide) -> Guide:
    """Solve at the centre alone, so that its neighbours start from a multiplier that serves."""
    found = log_ratios(likelihood, guide.centre, guide, tolerance=TOLERANCE, max_iter=3 * MAX_ITER)
    if found.status[0] != SOLVED:
        raise LowAcceptanceError
    return guide_at(likelihood, guide.centre, found.multipliers[0])


def _refit(
    likelihood: Likelihood, normal: Approximation, guide: Guide, draws: Array, rng: Generator
) -> tuple[Approximation, Guide]:
    """Take secants of the gradient and of the multiplier about the guide's centre.

    They end where the draws lie, which with many parameters is far from it, on axes that are
    turned at random (Genz and Monahan 1998). One parameter gets the nodes of Gauss and Hermite.
    """
    size = normal.mean.size
    turn = np.linalg.qr(rng.standard_normal((size, size)))[0]
    factor = np.linalg.cholesky(normal.precision) @ turn
    span = math.sqrt(2 + (((draws - guide.centre) @ factor) ** 2).sum(axis=1).mean())
    axes = np.linalg.inv(factor)
    points = guide.centre + span * np.vstack([axes, -axes, np.zeros(size)])
    found = log_ratios(likelihood, points, guide, tolerance=TOLERANCE, max_iter=MAX_ITER)
    if (found.status != SOLVED).any():
        raise LowAcceptanceError

    def fitted(values: Array) -> tuple[Array, Array]:
        """Return the mean over the approximation, and the slope along each axis."""
        up, down, middle = values[:size], values[size:-1], values[-1]
        return middle + (up + down - 2 * middle).sum(axis=0) / 2 / span**2, (up - down) / 2 / span

    pull, bend = fitted(gradients(likelihood, points, found.multipliers) @ axes.T)
    values, vectors = np.linalg.eigh(-(bend + bend.T) / 2)
    values = np.maximum(values, 0.05)
    mean = guide.centre + (pull @ vectors / values) @ vectors.T @ axes
    root = factor @ vectors * np.sqrt(values)
    multiplier, slopes = fitted(found.multipliers)
    guide = guide_at(likelihood, guide.centre, found.multipliers[-1])
    return (
        replace(normal, mean=mean, precision=root @ root.T),
        guide._replace(multiplier=multiplier, slopes=factor @ slopes),
    )


def run_pilot(likelihood: Likelihood, outline: Outline, gamma: float) -> Pilot:
    """Return proposals for this posterior, or raise `LowAcceptanceError`.

    A strong prior holds the posterior away from the estimate, so the fit follows it there. Draws
    of the surrogate then test its body. Points far out along each parameter test its tails, where
    proposals would seldom go to find that mass is missing.
    """
    rng, size = default_rng(0), outline.approximation.mean.size
    found = Pilot(outline, guide_at(likelihood, outline.approximation.mean), 0.0)
    for done in range(ROUNDS + 1):
        draws = found.chain(gamma, rng).run(3 * WEIGHED, tune=False).positions
        centre, normal = draws.mean(axis=0), found.outline.approximation
        moved, guide = centre - found.guide.centre, found.guide
        if done == ROUNDS or (done and moved @ normal.precision @ moved < 4 + size / outline.power):
            break
        guide = guide._replace(centre=centre, multiplier=guide.guesses(centre))
        if moved @ normal.precision @ moved > NEAR**2:
            guide = _moved_far(likelihood, guide)
        try:
            normal, guide = _refit(likelihood, normal, guide, draws, rng)
        except np.linalg.LinAlgError:
            raise LowAcceptanceError from None
        found = Pilot(replace(outline, approximation=normal), guide, 0.0)
    covariance = np.atleast_2d(np.cov(draws.T))
    reach = FAR * covariance / np.sqrt(np.diag(covariance) + 1e-300)[:, None]
    points = np.vstack([draws[:WEIGHED], centre, centre + reach, centre - reach])
    body, (middle, *far) = np.split(found.weigh(likelihood, points)[0], [WEIGHED])
    acceptance = acceptance_of(body)
    heavy = max(far) > max(np.median(body), middle) + HEAVIEST
    if heavy or acceptance < least_acceptance(likelihood):
        raise LowAcceptanceError
    return found._replace(acceptance=acceptance)
