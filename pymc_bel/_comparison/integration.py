"""The log of a density's integral: by bridge sampling given draws, else by importance sampling."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import optimize, special

from pymc_bel._comparison.proposal import TAILS, LogDensity, Mixture, StudentT
from pymc_bel._mcmc.checks.convergence import MAX_R_HAT, diagnose
from pymc_bel._utils.arrays import Array

FEWEST_EFFECTIVE = 100  # With fewer effective draws, the error cannot itself be trusted.
LARGEST_ERROR = 0.1
ROUNDS = 12  # Of adapting a proposal, at most.


class Integral(NamedTuple):
    log_value: float
    error: float  # The Monte Carlo standard error of `log_value`.
    doubt: str = ""  # Why the two may be wrong, and the cure.


@np.errstate(all="ignore")
def _log_weights(log_density: LogDensity, proposal: Mixture, points: Array) -> Array:
    return np.array([log_density(x) for x in points]) - proposal.log_density(points)


def _effective(log_weights: Array) -> float:
    if not np.isfinite(log_weights).any():
        return 0.0
    return float(1 / np.square(special.softmax(log_weights)).sum())


def _average(log_weights: Array) -> Integral:
    """Return the importance sampling estimate from independent draws."""
    count, effective = len(log_weights), _effective(log_weights)
    if not effective:
        return Integral(-math.inf, math.inf, "no proposal had any likelihood")
    doubt = f"only {effective:.0f} of {count} proposals count. Raise draws, or drop moments"
    return Integral(
        float(special.logsumexp(log_weights)) - math.log(count),
        math.sqrt(max(1 / effective - 1 / count, 0.0)),
        doubt if effective < FEWEST_EFFECTIVE else "",
    )


def _bridge(at_draws: Array, at_proposals: Array, effective: float) -> Integral:
    """Solve Meng and Wong's (1996) equation. The error is Frühwirth-Schnatter's (2004)."""
    odds = math.log(effective / len(at_proposals))

    def sides(log_value: float) -> tuple[Array, Array]:
        shift = odds - log_value
        return -np.logaddexp(0, at_draws + shift), -np.logaddexp(0, -at_proposals - shift)

    def imbalance(log_value: float) -> float:
        left, right = (special.logsumexp(x) - math.log(len(x)) for x in sides(log_value))
        return left + odds - right

    both = np.append(at_draws, at_proposals[np.isfinite(at_proposals)])
    root = optimize.brentq(imbalance, both.min() - 50, both.max() + 50, maxiter=2000)
    left, right = (len(x) * special.softmax(x) for x in sides(root))
    return Integral(root, math.sqrt(left.var() / effective + right.var() / len(right)))


def bridge_sampling(log_density: LogDensity, draws: Array, rng: Generator) -> Integral:
    """Integrate with draws of shape (chains, draws, parameters) from the normalised density.

    The first half of each chain shapes the proposal, and only the second meets it: draws that did
    both would bias the result.
    """
    chains, length, size = draws.shape
    early, late = (part.reshape(-1, size) for part in np.split(draws, [length // 2], axis=1))
    if length < 50 or len(np.unique(early, axis=0)) <= 2 * size:
        raise ValueError(
            f"{chains} chains of {length} draws are too few, or moved too seldom, for {size} "
            "parameters. Sample for longer."
        )
    proposal = Mixture.around(StudentT.of_points(early, np.full(len(early), 1 / len(early))))
    at_draws = _log_weights(log_density, proposal, late)
    if not np.isfinite(at_draws).all():
        raise ValueError(
            "Some draws have no density under the model, so they are not from its posterior. Pair "
            "each model with its own draws, made after any pm.set_data."
        )
    at_proposals = _log_weights(log_density, proposal, proposal.draw(len(late), rng))
    if not np.isfinite(at_proposals).any():
        raise ValueError("The posterior fills no volume. Remove parameters that others determine.")
    effective = np.nan_to_num(diagnose(at_draws.reshape(chains, -1, 1)).ess[0], nan=1.0)
    found = _bridge(at_draws, at_proposals, min(effective, len(late)))

    # Importance sampling does not rest on the draws being right, and seldom errs upwards.
    plain, mixing = _average(at_proposals), diagnose(draws)
    gap = (plain.log_value - found.log_value) / math.hypot(plain.error, found.error)
    if not mixing.r_hat.max() <= MAX_R_HAT or effective < FEWEST_EFFECTIVE / 2:
        doubt = f"its chains have not mixed ({mixing}). Sample for longer"
    elif gap > 4 or (gap < -5 and not plain.doubt):
        doubt = (
            f"importance sampling gives {plain.log_value:.2f} and bridge sampling "
            f"{found.log_value:.2f}, so the draws miss part of the posterior or are another "
            "model's. Sample this model again, for longer"
        )
    elif found.error > LARGEST_ERROR:
        doubt = "its posterior is far from normal. Sample for longer, or reparametrise it"
    else:
        doubt = ""
    return found._replace(doubt=doubt)


def importance_sampling(
    log_density: LogDensity, guess: StudentT, prior: StudentT, count: int, rng: Generator
) -> Integral:
    """Integrate a prior times a likelihood ratio, adapting the proposal from a guess.

    The ratio is at most one, so keeping the prior in the proposal bounds the weights. It also
    finds the mass that weak instruments leave far from the peak.
    """
    shape, kept = guess, (guess._replace(freedom=TAILS), prior)
    pilot = 300 + 40 * guess.centre.size
    for _ in range(ROUNDS):
        proposal = Mixture.around(shape, *kept)
        points = proposal.draw(pilot, rng)
        log_weights = _log_weights(log_density, proposal, points)
        if np.isfinite(log_weights).sum() <= pilot / 8:
            shape = shape._replace(root=shape.root / 2)
            continue
        if _effective(log_weights) > pilot / 2:
            break
        while _effective(log_weights) < pilot / 8:  # A few points must not decide the next shape.
            log_weights = 0.8 * log_weights
        shape = StudentT.of_points(points, special.softmax(log_weights))
    proposal = Mixture.around(shape, *kept)
    return _average(_log_weights(log_density, proposal, proposal.draw(count, rng)))
