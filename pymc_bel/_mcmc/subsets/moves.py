"""Moves between subsets under a normal likelihood, with the coefficients integrated out.

A move flips one switch, or a switch and that of a similar block. The second kind exchanges
collinear columns, and brings in two that matter only together. The moves come in random order,
so that a sweep is reversible, and can serve as a proposal for another likelihood.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from pymc_bel._mcmc.subsets.active import Active, Normal, draw, empty, enter, leave, without
from pymc_bel._numba.jit import compiled, inlined
from pymc_bel._priors.slab import Slab, draw_precisions, log_odds
from pymc_bel._utils.arrays import Array

Integers = NDArray[np.int64]


class SubsetSpace(NamedTuple):
    """The subsets. Switch b brings the coefficients ``needs[edges[b]:edges[b + 1]]``."""

    slab: Slab
    edges: Integers
    needs: Integers
    neighbours: Integers  # For each block, some that resemble it.
    largest: int  # The most coefficients that a switch brings.
    double_flips: int = 40  # About the most tries, in a sweep, to switch two on or off together.


class Position(NamedTuple):
    """Where a chain is. Moves change it in place."""

    on: NDArray[np.bool_]
    phi: Array  # The coefficients, in the basis in which the prior treats them alike.
    precisions: Array  # Of the slab, given its mixing variances.
    g: Array  # Of length one.


@inlined
def _flip(edges: Integers, needs: Integers, on: np.ndarray, claims: Integers, b: int) -> None:
    on[b] = not on[b]
    for i in range(edges[b], edges[b + 1]):
        claims[needs[i]] += 1 if on[b] else -1


@compiled
def count_claims(space: SubsetSpace, on: np.ndarray) -> Integers:
    """Count each coefficient's reasons to be in."""
    claims = np.zeros(space.slab.blocks.size, np.int64)
    for j in range(claims.size):
        claims[j] = space.slab.blocks[j] < 0
    for b in range(on.size):
        if on[b]:
            for i in range(space.edges[b], space.edges[b + 1]):
                claims[space.needs[i]] += 1
    return claims


@compiled
def sweep(
    normal: Normal,
    space: SubsetSpace,
    on: np.ndarray,
    precisions: Array,
    share: float,
    rng: Generator,
) -> Active:
    """Make this share of all moves on the switches. Return the posterior given the last subset."""
    claims, active = count_claims(space, on), empty(normal, space.slab.capacity)
    for j in range(claims.size):
        if claims[j]:
            enter(normal, active, j, precisions[j], True)
    moves, turns = np.empty(2 * on.size, np.int64), 0
    for b in range(on.size):
        if rng.random() < share:
            moves[turns], moves[turns + 1], turns = b, on.size + b, turns + 2
    work = np.empty(claims.size, np.int64), np.full(claims.size, -1)
    _make_moves(normal, space, on, precisions, claims, active, moves[:turns], work, rng)
    return active


@compiled
def _make_moves(
    normal: Normal,
    space: SubsetSpace,
    on: np.ndarray,
    precisions: Array,
    claims: Integers,
    active: Active,
    moves: Integers,
    work: tuple[Integers, Integers],
    rng: Generator,
) -> None:
    slab, edges, needs, neighbours, _, double_flips = space
    (changes, listed), places, switches, turns, lit = work, active.places, on.size, moves.size, 0
    for b in range(switches):
        lit += on[b]
    for turn in range(turns):
        pick = turn + int(rng.random() * (turns - turn))
        move, moves[pick] = moves[pick], moves[turn]
        first, second = move % switches, -1
        if move >= switches:
            second = neighbours[first, int(rng.random() * neighbours.shape[1])]
            alike = on[first] == on[second]
            if second == first or (alike and rng.random() * switches > double_flips):
                continue

        ratio, now, count, size = 0.0, lit, 0, active.size[0]
        for b in (first, second):
            if b >= 0:
                _flip(edges, needs, on, claims, b)
                ratio += (
                    log_odds(slab, now, switches) if on[b] else -log_odds(slab, now - 1, switches)
                )
                now += 1 if on[b] else -1
        for entering in (False, True):  # Those that leave go first, to make room.
            for b in (first, second):
                for i in range(edges[max(b, 0)], edges[b + 1]):
                    j = needs[i]
                    if (claims[j] > 0) == entering == (places[j] < 0) and listed[j] != turn:
                        changes[count], listed[j] = j, turn
                        count, size = count + 1, size + (1 if entering else -1)

        made, accepted = 0, False
        if size <= slab.capacity:
            made = max(count - 1, 0)  # The last change need not be made to be judged.
            for i in range(count):
                ratio += _toggle(normal, active, changes[i], precisions[changes[i]], i < made)
            accepted = ratio > 0 or rng.random() < math.exp(ratio)
        for i in range(made, count) if accepted else range(made - 1, -1, -1):
            _toggle(normal, active, changes[i], precisions[changes[i]], True)
        if accepted:
            lit = now
        else:
            for b in (first, second):
                if b >= 0:
                    _flip(edges, needs, on, claims, b)


@inlined
def _toggle(normal: Normal, active: Active, j: int, precision: float, commit: bool) -> float:
    if active.places[j] < 0:
        ratio = enter(normal, active, j, precision, commit)
    else:
        ratio = without(active, j, precision)
        if commit:
            leave(active, j)
    return ratio


@compiled
def gibbs(normal: Normal, space: SubsetSpace, at: Position, rng: Generator) -> None:
    """Update the slab's variances, the subset and the coefficients under a normal likelihood."""
    at.g[0] = draw_precisions(space.slab, at.g[0], at.phi, rng, at.precisions)
    draw(sweep(normal, space, at.on, at.precisions, 1.0, rng), rng, at.phi)


@compiled
def advance_normal(
    normal: Normal, space: SubsetSpace, at: Position, repeats: int, rng: Generator, out: Array
) -> None:
    """Fill the rows of ``out`` with draws."""
    for i in range(len(out)):
        for _ in range(repeats):
            gibbs(normal, space, at, rng)
        for j in range(at.phi.size):
            out[i, j] = at.phi[j]
