"""Markov transitions built on a normal approximation to the target.

They are exact whatever the approximation; a good one only makes them fast. Each is one function
that runs compiled, inside a built-in model's chain, or through ``py_func``, for a PyMC model.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.random import Generator

from pymc_bel._numba.jit import compiled, inlined
from pymc_bel._numba.kernels import add_multiple, cholesky, dot, solve_lower, solve_upper
from pymc_bel._solver.ascent import SOLVED
from pymc_bel._utils.arrays import Array

MAX_STEPS = 128  # In one trajectory.
TAILS = 6.0  # Degrees of freedom of the Student's t that `crank_nicolson` turns about.


class State(NamedTuple):
    position: Array
    log_density: float
    gradient: Array


class Move(NamedTuple):
    acceptance: float  # The probability that the proposal had.
    evaluations: int
    status: int  # The solver's verdict at the last point evaluated.


# Takes the target and a position; returns the log density, its gradient and the solver's status.
Density = Callable[[Any, Array], tuple[float, Array, int]]


@compiled
def reference(
    precision: Array, centre: Array, pull: Array, extra: Array, location: Array
) -> tuple[Array, Array]:
    """Return the mean, and the Cholesky factor of the precision, of a product of normals.

    One has the log density ``pull'd - d'precision d / 2`` in ``d = x - centre``. The other has
    independent components about ``location``, of precision ``extra``.
    """
    size = centre.size
    factor, mean = np.zeros((size, size)), np.empty(size)
    for attempt in range(20):
        for j in range(size):
            for k in range(j):
                factor[j, k] = precision[j, k]
            # Rounding can leave the matrix just short of positive definite.
            factor[j, j] = (precision[j, j] + extra[j]) * (1 + 1e-16 * 10.0**attempt) + 1e-200
            mean[j] = pull[j] + extra[j] * (location[j] - centre[j])
        if cholesky(factor):
            break
    solve_lower(factor, mean)
    solve_upper(factor, mean)
    add_multiple(mean, 1.0, centre)
    return mean, factor


@compiled
def whiten(position: Array, mean: Array, factor: Array) -> Array:
    out = np.zeros(position.size)
    for j in range(position.size):
        for k in range(j + 1):
            out[k] += factor[j, k] * (position[j] - mean[j])
    return out


@compiled
def _kick(momentum: Array, time: float, white: Array, gradient: Array, factor: Array) -> None:
    """Apply the force by which the target differs from the approximation."""
    force = gradient.copy()
    solve_lower(factor, force)
    for j in range(force.size):
        momentum[j] += time * (force[j] + white[j])


@compiled
def _rotate(
    white: Array, momentum: Array, angle: float, mean: Array, factor: Array, position: Array
) -> None:
    """Follow the approximation's own dynamics exactly, and fill in the new ``position``."""
    cos, sin = math.cos(angle), math.sin(angle)
    for j in range(white.size):
        white[j], momentum[j] = (
            cos * white[j] + sin * momentum[j],
            cos * momentum[j] - sin * white[j],
        )
        position[j] = white[j]
    solve_upper(factor, position)
    add_multiple(position, 1.0, mean)


@compiled
def _leap(
    white: Array,
    momentum: Array,
    time: float,
    gradient: Array,
    angle: float,
    mean: Array,
    factor: Array,
    position: Array,
) -> None:
    """Kick and rotate in one call, which is what counts when Python makes it."""
    _kick(momentum, time, white, gradient, factor)
    _rotate(white, momentum, angle, mean, factor, position)


@register_jitable
def metropolis(
    state: State, trial: State, correction: float, rng: Generator
) -> tuple[State, float]:
    """Accept or reject; ``correction`` is the log ratio of the proposal densities."""
    change = trial.log_density - state.log_density + correction
    acceptance = math.exp(min(change, 0.0)) if change > -math.inf else 0.0
    return (trial if rng.random() < acceptance else state), acceptance


@inlined
def hamiltonian(
    evaluate: Density,
    target: Any,
    state: State,
    mean: Array,
    factor: Array,
    step_size: float,
    rng: Generator,
) -> tuple[State, Move]:
    """Make one Hamiltonian move, integrating the normal approximation exactly.

    A quarter turn gives an independent draw from a normal target, so the trajectory's length is
    drawn around that. Now and then its steps are cut short, to get away from the steep edge of
    the hull.
    """
    length = 1.3 + 0.9 * rng.random()
    steps = min(math.ceil(length / step_size), MAX_STEPS)
    angle = min(length / steps, step_size)
    if rng.random() < 0.05:
        angle *= rng.random() ** 2
    white, momentum = whiten(state.position, mean, factor), rng.standard_normal(mean.size)
    kinetic = dot(momentum, momentum) / 2
    position, log_density, gradient = np.empty(mean.size), state.log_density, state.gradient
    status, taken = SOLVED, 0
    while taken < steps and log_density > -math.inf:
        _leap(
            white, momentum, angle if taken else angle / 2, gradient, angle, mean, factor, position
        )
        log_density, gradient, status = evaluate(target, position)
        taken += 1
    _kick(momentum, angle / 2, white, gradient, factor)
    kinetic -= dot(momentum, momentum) / 2
    state, acceptance = metropolis(state, State(position, log_density, gradient), kinetic, rng)
    return state, Move(acceptance, taken, status)


@inlined
def crank_nicolson(
    evaluate: Density,
    target: Any,
    state: State,
    mean: Array,
    factor: Array,
    step_size: float,
    rng: Generator,
) -> tuple[State, Move]:
    """Make one move without gradients: a turn that leaves a Student's t invariant.

    A quarter turn is nearly an independence proposal, and a small one is a random walk.
    """
    white, momentum = whiten(state.position, mean, factor), rng.standard_normal(mean.size)
    shape, before = (TAILS + mean.size) / 2, TAILS + dot(white, white)
    add_multiple(momentum, math.sqrt(before / 2 / rng.standard_gamma(shape)) - 1, momentum)
    angle = min(step_size * (0.2 + 1.6 * rng.random()), math.pi / 2)
    position = np.empty(mean.size)
    _rotate(white, momentum, angle, mean, factor, position)
    log_density, gradient, status = evaluate(target, position)
    correction = shape * math.log((TAILS + dot(white, white)) / before)
    state, acceptance = metropolis(state, State(position, log_density, gradient), correction, rng)
    return state, Move(acceptance, 1, status)


@register_jitable
def tuned_step_size(step_size: float, acceptance: float, smooth: bool, age: int) -> float:
    """Nudge the step size towards the best acceptance rate, less so as ``age`` grows."""
    wanted = 0.8 if smooth else 0.25
    return min(step_size * math.exp(1.5 * (acceptance - wanted) / (age + 5) ** 0.6), 3.0)
