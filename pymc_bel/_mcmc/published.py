"""Algorithms 1 and 2 of Cheng and Zhao, with their errata mended."""

from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from pymc_bel._mcmc.transitions import Density, Move, State, metropolis, whiten
from pymc_bel._mcmc.tuning import Tuner
from pymc_bel._priors.convex import mixing_variance
from pymc_bel._priors.scad import scad_slope
from pymc_bel._utils.arrays import Array


class Shrinkage(NamedTuple):
    """What is known of each coordinate's prior: a normal factor, and a SCAD factor.

    A Laplace prior is a SCAD prior whose ``gamma`` is out of reach.
    """

    location: Any
    precision: Any
    gamma: Any
    a: Any
    strength: Any

    def rates(self, distances: Array) -> Array:
        """Return the rates of the Laplace densities that touch the SCAD factors there."""
        return self.strength * scad_slope(distances, self.gamma, self.a)


def random_walk(
    evaluate: Density, target: Any, state: State, step_size: float, rng: Generator
) -> tuple[State, Move]:
    """Algorithm 1: step along a random direction (40%), one axis (30%) or two axes (30%)."""
    size, kind = state.position.size, rng.random()
    if kind < 0.4:
        step = rng.standard_normal(size)
        step *= rng.standard_normal() / np.linalg.norm(step)
    else:
        step = np.zeros(size)
        axes = rng.permutation(size)[: 1 if kind < 0.7 else 2]
        step[axes] = rng.standard_normal(axes.size)
    position = state.position + step_size * step
    log_density, gradient, status = evaluate(target, position)
    state, acceptance = metropolis(state, State(position, log_density, gradient), 0.0, rng)
    return state, Move(acceptance, 1, status)


def _mixing_precisions(rates: Array, distances: Array, rng: Generator) -> Array:
    pairs = zip(rates, distances, strict=True)
    return np.array([1 / mixing_variance(r, d, rng) if r > 0 else 0.0 for r, d in pairs])


def _log_normal(position: Array, mean: Array, factor: Array) -> float:
    white = whiten(position, mean, factor)
    return float(np.log(np.diag(factor)).sum() - white @ white / 2)


def normal_proposal(
    evaluate: Density, target: Any, state: State, tuner: Tuner, prior: Shrinkage, rng: Generator
) -> tuple[State, Move]:
    """Algorithm 2: draw each 1 / tau^2, then propose from the normal posterior given them.

    The reverse move reuses a coordinate's tau^2 if the prior has the same rate at both ends, which
    for a Laplace prior is always and gives the paper's ratio. Otherwise, as can happen with SCAD,
    the reverse move draws its own at the proposed point. Either way the target is exact.
    """
    distances = np.abs(state.position - prior.location)
    rates = prior.rates(distances)
    forward = _mixing_precisions(rates, distances, rng)
    mean, factor = tuner.reference(prior.precision + forward, prior.location)
    position = mean + np.linalg.solve(factor.T, rng.standard_normal(mean.size))
    correction = -_log_normal(position, mean, factor)

    reached = np.abs(position - prior.location)
    new_rates = prior.rates(reached)
    shared = new_rates == rates
    # The change in the log density of a shared tau^2, given its coefficient.
    correction += (
        rates * (reached - distances) - forward * (reached**2 - distances**2) / 2
    ) @ shared
    if not shared.all():
        backward = np.where(shared, forward, _mixing_precisions(new_rates, reached, rng))
        mean, factor = tuner.reference(prior.precision + backward, prior.location)
    correction += _log_normal(state.position, mean, factor)
    log_density, gradient, status = evaluate(target, position)
    state, acceptance = metropolis(state, State(position, log_density, gradient), correction, rng)
    return state, Move(acceptance, 1, status)
