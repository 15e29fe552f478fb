"""Subsets under a fit's own likelihood.

A sweep under the likelihood's normal approximation proposes a subset. The coefficients go along,
by keeping their distance from that approximation's mean, in its standard deviations. This is
reversible for the approximation, so Metropolis-Hastings on the ratio of the two likelihoods makes
it exact. A move within the subset follows.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from pymc_bel._mcmc.density import ChainTarget, log_posterior
from pymc_bel._mcmc.subsets.active import Normal
from pymc_bel._mcmc.subsets.moves import Integers, Position, SubsetSpace, count_claims, sweep
from pymc_bel._mcmc.transitions import (
    State,
    crank_nicolson,
    hamiltonian,
    metropolis,
    reference,
    tuned_step_size,
    whiten,
)
from pymc_bel._numba.jit import compiled
from pymc_bel._numba.kernels import add_multiple, dot, solve_upper
from pymc_bel._priors.slab import draw_precisions
from pymc_bel._solver.ascent import FAILED, INFEASIBLE
from pymc_bel._utils.arrays import Array

HOT = 0.2  # The share of proposals from a flattened approximation, for a likelihood's long tails.
LEAST_STEP = 0.1
WANTED = 0.45  # The acceptance rate below which sweeps are cut short.


class Subset(NamedTuple):
    """The posterior of the coefficients that are in, given the slab's variances."""

    target: ChainTarget  # With a flat prior.
    basis: Array  # What each coefficient adds to the target's parameters, and last their origin.
    members: Integers
    precisions: Array


@compiled
def _evaluate(subset: Subset, position: Array) -> tuple[float, Array, int]:
    theta, gradient = subset.basis[-1].copy(), np.empty(position.size)
    for s in range(position.size):
        add_multiple(theta, position[s], subset.basis[subset.members[s]])
    value, slope, status = log_posterior(subset.target, theta)
    for s in range(position.size):
        gradient[s] = dot(subset.basis[subset.members[s]], slope)
    return (
        value + _add_slab(subset.members, subset.precisions, position, 1.0, gradient),
        gradient,
        status,
    )


@compiled
def _add_slab(
    members: Integers, precisions: Array, position: Array, sign: float, gradient: Array
) -> float:
    """Return the slab's exponent times ``sign``, and add its gradient."""
    value = 0.0
    for s in range(position.size):
        gradient[s] -= sign * precisions[members[s]] * position[s]
        value -= sign * precisions[members[s]] * position[s] ** 2 / 2
    return value


@compiled
def _members(space: SubsetSpace, on: np.ndarray) -> Integers:
    claims, count = count_claims(space, on), 0
    for j in range(claims.size):
        if claims[j]:
            claims[count] = j
            count += 1
    return claims[:count]


@compiled
def _approximate(normal: Normal, precisions: Array, members: Integers) -> tuple[Array, Array]:
    """Return the mean and the Cholesky factor of the members' approximate posterior."""
    k = members.size
    matrix, pull, extra, zeros = np.empty((k, k)), np.empty(k), np.empty(k), np.zeros(k)
    for s in range(k):
        pull[s], extra[s] = normal.heat * normal.pull[members[s]], precisions[members[s]]
        for t in range(k):
            matrix[s, t] = normal.heat * normal.matrix[members[s], members[t]]
    return reference(matrix, zeros, pull, extra, zeros)


@compiled
def _approximate_density(
    normal: Normal, centre: Array, precisions: Array, members: Integers, position: Array
) -> float:
    gap, value = centre.copy(), 0.0
    for s in range(members.size):
        gap[members[s]] -= position[s]
    for j in range(gap.size):
        value -= normal.heat * gap[j] * dot(normal.matrix[j], gap) / 2
    return value + _add_slab(members, precisions, position, 1.0, np.zeros(members.size))


@compiled
def _carry(
    normal: Normal, precisions: Array, old: Integers, new: Integers, position: Array, rng: Generator
) -> Array:
    """Return the point of the new subset that corresponds to one of the old."""
    mean, factor = _approximate(normal, precisions, old)
    white, noise = whiten(position, mean, factor), rng.standard_normal(precisions.size)
    for s in range(old.size):
        noise[old[s]] = white[s]
    mean, factor = _approximate(normal, precisions, new)
    carried = np.empty(new.size)
    for s in range(new.size):
        carried[s] = noise[new[s]]
    solve_upper(factor, carried)
    add_multiple(carried, 1.0, mean)
    return carried


@compiled
def advance_corrected(
    target: ChainTarget,
    basis: Array,
    normal: Normal,
    centre: Array,
    space: SubsetSpace,
    at: Position,
    settings: Array,
    rough: bool | None,
    tune: bool,
    repeats: int,
    rng: Generator,
    out: Array,
    statistics: Array,
) -> None:
    """Fill the rows of ``out`` with draws, and those of ``statistics`` as `chain.STATISTICS` says.

    ``settings`` holds the step size, the share of a sweep in one proposal, and their age.
    ``rough`` is True for a likelihood without gradients, and else None.
    """
    precisions, members = at.precisions, _members(space, at.on)
    position = np.empty(members.size)
    for s in range(members.size):
        position[s] = at.phi[members[s]]
    value, gradient, status = _evaluate(Subset(target, basis, members, precisions), position)
    state = State(position, value, gradient)
    for i in range(len(out)):
        tally = statistics[i]
        for _ in range(repeats):
            position, value, gradient = state
            value += _add_slab(members, precisions, position, -1.0, gradient)
            at.g[0] = draw_precisions(space.slab, at.g[0], at.phi, rng, precisions)
            value += _add_slab(members, precisions, position, 1.0, gradient)
            state = State(position, value, gradient)

            hot, on, acceptance = rng.random() < HOT, at.on.copy(), 1.0
            heat = 0.2 + 0.8 * rng.random() if hot else 1.0
            guide = Normal(normal.matrix, normal.weights, normal.pull, heat * normal.heat)
            sweep(guide, space, on, precisions, settings[1] * heat**2, rng)
            proposed = _members(space, on)
            moved = proposed.size != members.size
            for s in range(min(proposed.size, members.size)):
                moved |= proposed[s] != members[s]
            if moved:
                trial = _carry(guide, precisions, members, proposed, position, rng)
                value, gradient, status = _evaluate(
                    Subset(target, basis, proposed, precisions), trial
                )
                correction = _approximate_density(guide, centre, precisions, members, position)
                correction -= _approximate_density(guide, centre, precisions, proposed, trial)
                state, acceptance = metropolis(
                    state, State(trial, value, gradient), correction, rng
                )
                tally[1] += 1
                tally[3] += status == FAILED
            if not moved or state.position is not position:
                members = proposed
                for b in range(on.size):
                    at.on[b] = on[b]

            mean, factor = _approximate(normal, precisions, members)
            subset = Subset(target, basis, members, precisions)
            if rough is None:
                state, move = hamiltonian(_evaluate, subset, state, mean, factor, settings[0], rng)
            else:
                state, move = crank_nicolson(
                    _evaluate, subset, state, mean, factor, settings[0], rng
                )
            for j in range(at.phi.size):
                at.phi[j] = 0.0
            for s in range(members.size):
                at.phi[members[s]] = state.position[s]

            if tune:
                age = int(settings[2])
                step_size = tuned_step_size(settings[0], move.acceptance, rough is None, age)
                settings[0] = max(step_size, LEAST_STEP)
                change = 0.0 if hot else (acceptance - WANTED) / (age + 5) ** 0.6
                settings[1], settings[2] = min(settings[1] * math.exp(change), 1.0), age + 1
            tally[0] += move.acceptance / repeats
            tally[1] += move.evaluations
            tally[2] += move.status == INFEASIBLE
            tally[3] += move.status == FAILED
        tally[4] = settings[0]
        for j in range(at.phi.size):
            out[i, j] = at.phi[j]
